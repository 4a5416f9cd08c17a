"""The singly excited manifold seen site by site: to start a density on it, and to read one off."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heomcore._model.vibrations import Oscillators


@dataclass(frozen=True, eq=False)
class Sites:
    """The states of e are these sites, each with all states of the oscillators."""

    hamiltonian: np.ndarray  # the electronic one
    oscillators: Oscillators

    def __len__(self) -> int:
        return len(self.hamiltonian)

    @cached_property
    def excitons(self) -> np.ndarray:
        """As columns, from the lowest."""
        return np.linalg.eigh(self.hamiltonian)[1]

    @cached_property
    def operators(self) -> np.ndarray:
        """B†_m as [site, e, g]."""
        operators: np.ndarray = np.einsum("mn,mvw->mnvw", np.eye(len(self)), self._vertical)
        return operators.reshape(len(self), -1, self.oscillators.size)

    def excited(self, density: np.ndarray, ground: np.ndarray) -> np.ndarray:
        """Σ density[m, n] B†_m ρ B_n for each ADO ρ of g, as [ado, ket, bra]."""
        lifted = self._vertical.reshape(-1, self.oscillators.size)
        return np.asarray(np.kron(density, np.ones(ground.shape[1:])) * (lifted @ ground @ lifted.T))

    def reduced(self, densities: np.ndarray) -> np.ndarray:
        """The trace over the oscillators, from [..., ket, bra] to [..., site, site]."""
        size = self.oscillators.size
        blocks = densities.reshape(*densities.shape[:-2], len(self), size, len(self), size)
        # Each site has its own displaced states, so between two sites the trace takes their overlaps.
        overlaps = np.einsum("mvg,nwg->mvnw", self._vertical, self._vertical, optimize=True)
        overlaps[range(len(self)), :, range(len(self))] = np.eye(size)
        return np.asarray(np.einsum("...mvnw,mvnw->...mn", blocks, overlaps))

    @cached_property
    def _vertical(self) -> np.ndarray:
        """⟨v, with this site excited | w, in g⟩ as [site, v, w]."""
        return np.array([self.oscillators.overlaps(raised=site) for site in range(len(self))])
