"""Systems in their whole Hilbert space, with no division into blocks."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, expm

from references.diagrams import BOLTZMANN, Step


class System(NamedTuple):
    hamiltonian: np.ndarray
    raising: np.ndarray  # μ₊ along each of the four fields
    excitations: np.ndarray  # of each basis state
    occupations: tuple[np.ndarray, ...] = ()  # b†b of each site

    def in_frame(self, reference: float) -> np.ndarray:
        return self.hamiltonian - reference * np.diag(self.excitations)

    def boltzmann(self, excitations: int, temperature: float) -> np.ndarray:
        """The thermal state of one manifold, without a bath."""
        inside = np.ix_(*2 * [self.excitations == excitations])
        block = self.hamiltonian[inside]
        state = np.zeros(self.hamiltonian.shape, dtype=complex)
        lowest = np.linalg.eigvalsh(block)[0] * np.eye(len(block))
        state[inside] = expm((lowest - block) / (BOLTZMANN * temperature))
        return state / np.trace(state)

    def interact(self, step: Step, field: int, states: np.ndarray) -> np.ndarray:
        up = self.raising[field]
        operator = up if step.change > 0 else up.conj().T
        return operator @ states if step.side == "ket" else states @ operator.conj().T

    def detect(self, field: int, states: np.ndarray) -> np.ndarray:
        """tr(μ₋ ρ)."""
        return np.einsum("ij,...ij->...", self.raising[field].conj(), states)


def aggregate(
    hamiltonian: ArrayLike,
    dipoles: ArrayLike,
    U: ArrayLike = 0.0,
    *,
    anharmonicity: ArrayLike = 0.0,
    dipole_ratio: ArrayLike | None = None,
) -> System:
    """All states of two-level sites, or with a `dipole_ratio` of three-level sites.

    `dipoles` has one number a site, or a row for each field.
    """
    count, levels = len(hamiltonian), 2 if dipole_ratio is None else 3
    ratios = np.broadcast_to(dipole_ratio or 0.0, count)

    def on(site: int, matrix: np.ndarray) -> np.ndarray:
        return reduce(
            np.kron, [matrix[:levels, :levels] if m == site else np.eye(levels) for m in range(count)]
        )

    create = np.array([on(site, np.diag([1, ratios[site]], k=-1)) for site in range(count)])
    occupations = np.array([on(site, np.diag([0.0, 1, 2])) for site in range(count)])
    overtones = np.array([on(site, np.diag([0.0, 0, 1])) for site in range(count)])
    energies, interactions = np.diagonal(hamiltonian), np.triu(np.broadcast_to(U, (count, count)), k=1)
    whole = np.einsum("mn,mij,nkj->ik", hamiltonian - np.diag(energies), create, create)
    whole = whole + np.tensordot(energies, occupations, 1)
    whole = whole - np.tensordot(np.broadcast_to(anharmonicity, count), overtones, 1)
    whole = whole + np.einsum("mn,mij,njk->ik", interactions, occupations, occupations)
    raising = np.tensordot(np.broadcast_to(dipoles, (4, count)), create, axes=1)
    return System(whole, raising, np.diag(occupations.sum(axis=0)), tuple(occupations))


def with_vibration(system: System, site: int, frequency: float, huang_rhys: float, levels: int) -> System:
    """Adds a mode in the undisplaced oscillator's states, so that the site's energy stays vertical."""
    lower, same = np.diag(np.sqrt(np.arange(1, levels)), k=1), np.eye(levels)
    hamiltonian = (
        np.kron(system.hamiltonian, same)
        + np.kron(np.eye(len(system.hamiltonian)), frequency * lower.T @ lower)
        + np.kron(system.occupations[site], frequency * np.sqrt(huang_rhys) * (lower + lower.T))
    )
    occupations = tuple(np.kron(occupation, same) for occupation in system.occupations)
    return System(
        hamiltonian, np.kron(system.raising, same), np.repeat(system.excitations, levels), occupations
    )


def from_blocks(blocks: Mapping[str, ArrayLike]) -> System:
    """Joins H_gg, H_ee, H_ff, mu_eg and mu_fe."""
    diagonal = [blocks[name] for name in ("H_gg", "H_ee", "H_ff")]
    excitations = np.repeat([0, 1, 2], [len(block) for block in diagonal])
    raising = np.zeros((4, len(excitations), len(excitations)), dtype=complex)
    for lower, name in enumerate(("mu_eg", "mu_fe")):
        raising[:, *np.ix_(excitations == lower + 1, excitations == lower)] = blocks[name]
    return System(block_diag(*diagonal), raising, excitations)
