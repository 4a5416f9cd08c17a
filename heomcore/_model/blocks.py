"""The general model that the engine sees: manifolds g, e and f, with H, Q and μ in blocks."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Coupling:
    """One independent bath coordinate, coupled through the operator Q."""

    operator: dict[str, np.ndarray]  # Q_uu for each manifold of the model
    shares: dict[int, float]  # its C(t) is Σ share × C(t) of the bath at that position in the point's list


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
