"""The general model that the engine sees: manifolds g, e and f, with H, Q and μ in blocks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


class Diagonal(Mapping[str, np.ndarray]):
    """An operator by manifold, made dense only on request: a large aggregate has one for every site."""

    def __init__(self, diagonals: dict[str, np.ndarray]) -> None:
        self.diagonals = diagonals

    def __getitem__(self, manifold: str) -> np.ndarray:
        return np.diag(self.diagonals[manifold])

    def __iter__(self) -> Iterator[str]:
        return iter(self.diagonals)

    def __len__(self) -> int:
        return len(self.diagonals)


@dataclass(frozen=True)
class Coupling:
    """One independent bath coordinate, coupled through the operator Q."""

    operator: Mapping[str, np.ndarray]  # Q_uu for each manifold of the model
    shares: dict[int, float]  # its C(t) is Σ share × C(t) of the bath at that position in the point's list

    def support(self, manifold: str) -> tuple[np.ndarray, np.ndarray]:
        """Which states Q acts on, as a mask, and Q among those."""
        if isinstance(self.operator, Diagonal):
            diagonal = self.operator.diagonals[manifold]
            return diagonal != 0, np.diag(diagonal[diagonal != 0])
        states = np.asarray(self.operator[manifold].any(axis=1))
        return states, self.operator[manifold][np.ix_(states, states)]

    def levels(self, manifold: str) -> np.ndarray:
        """The eigenvalues that Q has, not counting how often."""
        states, q = self.support(manifold)
        return np.append(np.linalg.eigvalsh(q), [] if states.all() else 0.0)

    @cached_property
    def size(self) -> float:
        """The largest row sum of |Q| in g and e. A forecast builds no f."""
        return max(float(np.abs(self.support(manifold)[1]).sum(axis=1).max(initial=0)) for manifold in "ge")


@dataclass(frozen=True, eq=False)
class Model:
    """Energies are in cm⁻¹. A model without doubly excited states has no key "f" and no `mu_fe`."""

    hamiltonian: dict[str, np.ndarray]  # H_uu, less the scalar offset of manifold u
    couplings: tuple[Coupling, ...]
    mu_eg: np.ndarray  # [axis, N_e, N_g]: one axis for scalar dipoles, else x, y, z
    mu_fe: np.ndarray | None  # [axis, N_f, N_e]
    site_operators: np.ndarray | None = None  # [site, N_e, N_g]: `mu_eg` of a unit dipole on each site
    chirality: np.ndarray | None = None  # [m, n]: (r_m − r_n)·(μ_m × μ_n); both None without positions
    common: dict[int, float] = field(default_factory=dict)  # the `shares` of the split-off common mode
