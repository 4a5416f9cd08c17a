"""The thermal equilibrium of one manifold of the system with its baths.

Where no bath acts on the manifold, as is usual for the ground state, this is the Boltzmann state of H.
Otherwise system and baths are correlated, and the equilibrium is a null vector of the block's generator:

    G ρ_eq = 0

The module `stationary` finds it, as a correction to a first guess.

That null vector need not be unique. A *sector* is a set of states that neither H nor any coupling operator Q
connects to the others, such as an uncoupled site. Each sector keeps its population for ever. So the first
guess gives each sector the weight exp(−βF) of its free energy F, and the solver keeps those weights.

A gap can also be *beyond the baths*, where their spectrum has ended. The true rates across it are then
smaller than the error of any expansion, and that error would decide the populations. Since an equilibrium
does not depend on how fast it is reached, slow transfers with detailed balance are added across such gaps.
"""

from dataclasses import replace

import numpy as np

from heomcore._heom.hierarchy import Hierarchy
from heomcore._heom.modes import HierarchyModes
from heomcore._heom.stationary import LinearMap, accumulated, at_root, steady_state
from heomcore._model.expansion import Expansion
from heomcore._model.jumps import regularizing_rate
from heomcore._model.model import Model
from heomcore._spectroscopy.tolerance import least_noise
from heomcore._units import BOLTZMANN

_WEAK_COUPLING = 0.2  # an entry of H below this × √tolerance × kT does not join two sectors
_CONNECTED = 1e-7  # relative to the largest entry of H or Q: anything smaller is rounding
_COUPLING_NODES = 5  # the fewest Gauss nodes in the integral for a free energy

Sectors = list[np.ndarray]
"""For each sector, a matrix whose orthonormal columns span it."""


def thermal_state(
    model: Model, hierarchy: Hierarchy, manifold: str, temperature: float, tolerance: float
) -> np.ndarray:
    """Return the equilibrium [ado, ket, bra] of the manifold "g" or "e", with unit trace. T is in K.

    If jumps act within the manifold, it is the stationary state to which they lead that equilibrium.
    """
    if manifold in model.loss_operators:
        thermal = thermal_state(replace(model, jumps=()), hierarchy, manifold, temperature, tolerance)
        z = regularizing_rate(model.loss_operators[manifold], tolerance)
        state = accumulated(model, hierarchy, manifold, thermal, z, tolerance)
        return np.asarray(state / state[hierarchy.fock.physical].trace(axis1=1, axis2=2).sum())
    beta, hamiltonian, modes = 1 / (BOLTZMANN * temperature), model.hamiltonian[manifold], hierarchy.modes
    coupled = {group.coupling for group in modes.groups} | set(np.flatnonzero(modes.white_noise))
    operators = [model.couplings[j].operator[manifold] for j in sorted(coupled)]
    if not any(q.any() for q in operators):
        return at_root(_boltzmann(hamiltonian, beta), hierarchy)

    # A very weak coupling relaxes too slowly for the solver to see, and it barely shifts the equilibrium. So
    # the states that it joins count as separate sectors, whose free energies decide their populations.
    is_weak = np.abs(hamiltonian) < _WEAK_COUPLING * np.sqrt(tolerance) / beta
    np.fill_diagonal(is_weak, False)
    cut = replace(model, hamiltonian={**model.hamiltonian, manifold: np.where(is_weak, 0, hamiltonian)})
    sectors = _sectors(cut.hamiltonian[manifold], operators)
    free_energies = _free_energies(cut, hierarchy, manifold, beta, sectors, tolerance)
    weights = np.exp(-beta * (free_energies - free_energies.min()))
    guess = np.tensordot(weights / weights.sum(), _sector_states(cut, modes, manifold, beta, sectors), 1)
    transfers = _across_wide_gaps(cut, modes, manifold, beta, sectors, tolerance)
    return steady_state(model, hierarchy, manifold, guess, tolerance, transfers)


def _boltzmann(hamiltonian: np.ndarray, beta: float) -> np.ndarray:
    """Return exp(−βH) with unit trace."""
    levels, vectors = np.linalg.eigh(hamiltonian)
    weights = np.exp(-beta * (levels - levels[0]))
    return np.asarray((vectors * weights / weights.sum()) @ vectors.conj().T)


def _sectors(hamiltonian: np.ndarray, operators: list[np.ndarray]) -> Sectors:
    """Find the subspaces that H and all Q leave closed."""
    from scipy.sparse.csgraph import connected_components

    scaled = [m / np.abs(m).max() for m in (hamiltonian, *operators) if m.any()]
    # Each eigenvector of a random combination of these matrices lies within one sector.
    vectors = np.linalg.eigh(np.tensordot(np.random.default_rng(0).uniform(1, 2, len(scaled)), scaled, 1))[1]
    joined = sum(np.abs(vectors.conj().T @ m @ vectors) for m in scaled) > _CONNECTED
    count, labels = connected_components(joined)
    return [vectors[:, labels == label] for label in range(count)]


def _relaxed_hamiltonian(model: Model, modes: HierarchyModes, manifold: str) -> np.ndarray:
    """Return H − Σ λQ², with the reorganization energies λ. Its Boltzmann state is exact if [H, Q] = 0."""
    terms = ((group.integral(), model.couplings[group.coupling].operator[manifold]) for group in modes.groups)
    shifts = (integral.imag * (q @ q) for integral, q in terms)  # the imaginary part is −λ
    return np.asarray(model.hamiltonian[manifold] + sum(shifts))


def _sector_states(
    model: Model, modes: HierarchyModes, manifold: str, beta: float, sectors: Sectors
) -> list[np.ndarray]:
    """Return a first guess at the density of each sector, with unit trace."""
    relaxed = _relaxed_hamiltonian(model, modes, manifold)
    return [s @ _boltzmann(s.conj().T @ relaxed @ s, beta) @ s.conj().T for s in sectors]


def _across_wide_gaps(
    model: Model, modes: HierarchyModes, manifold: str, beta: float, sectors: Sectors, tolerance: float
) -> LinearMap:
    """Return Lindblad terms for the gaps at which the baths' spectrum has ended, as a map on ADOs.

    Between eigenstates a and b of one sector, with a gap ω = E_a − E_b of over kT, the rates in cm⁻¹ are

        k_a→b = 2 Σ_baths |Q_ab|² max(S_least − S(ω), 0),    k_b→a = exp(−βω) k_a→b.

    These are the golden rule's for a spectrum S that is raised to the `least_noise`. Mostly they are all 0.
    """
    relaxed = _relaxed_hamiltonian(model, modes, manifold)
    of_sectors = [np.linalg.eigh(s.conj().T @ relaxed @ s) for s in sectors]
    levels = np.concatenate([each.eigenvalues for each in of_sectors])
    states = np.hstack([s @ each.eigenvectors for s, each in zip(sectors, of_sectors, strict=True)])
    gaps = levels[:, None] - levels
    is_wide, rates = beta * gaps > 1, np.zeros(gaps.shape)  # rates[a, b] leads from a to b
    for number, white_noise in enumerate(modes.white_noise):
        terms = [term for group in modes.groups if group.coupling == number for term in group.terms]
        amplitudes, decay_rates = np.array(terms, complex).reshape(-1, 2).T
        noise = Expansion(amplitudes, decay_rates, white_noise).spectrum(gaps[is_wide])
        touched, q = model.couplings[number].support(manifold)
        strengths = np.abs(states[touched].conj().T @ q @ states[touched])[is_wide] ** 2
        rates[is_wide] += 2 * strengths * np.maximum(least_noise(tolerance) - noise, 0)
    rates += (rates * np.exp(-beta * np.abs(gaps))).T
    leaving, diagonal = rates.sum(axis=1), np.arange(len(levels))

    def transfers(ados: np.ndarray) -> np.ndarray:
        among_states = states.conj().T @ ados @ states
        change = -(leaving[:, None] + leaving) / 2 * among_states
        change[:, diagonal, diagonal] += among_states[:, diagonal, diagonal] @ rates
        return np.asarray(states @ change @ states.conj().T)

    return transfers if rates.any() else np.zeros_like


def _free_energies(
    model: Model, hierarchy: Hierarchy, manifold: str, beta: float, sectors: Sectors, tolerance: float
) -> np.ndarray:
    """Return the free energy of each sector with the baths, in cm⁻¹.

    It comes from switching the baths on. With C(t) scaled by η, dF/dη = ⟨H_SB⟩ / 2η, and the coupling energy
    ⟨H_SB⟩ is held in the ADOs with one quantum. The integral from η = 0 to 1 is a Gauss rule, with one steady
    state at each node. Sectors of one state need no integral, and nor does a single sector.
    """

    def without_baths(hamiltonian: np.ndarray) -> np.ndarray:
        levels = [np.linalg.eigvalsh(s.conj().T @ hamiltonian @ s) for s in sectors]
        return np.array([-np.logaddexp.reduce(-beta * energies) / beta for energies in levels])

    modes = hierarchy.modes
    if len(sectors) == 1 or all(sector.shape[1] == 1 for sector in sectors):
        return without_baths(_relaxed_hamiltonian(model, modes, manifold))

    energies = without_baths(model.hamiltonian[manifold])
    nodes, node_weights = np.polynomial.legendre.leggauss(_COUPLING_NODES + int(-np.log10(tolerance)) // 2)
    for eta, weight in zip((nodes + 1) / 2, node_weights / 2, strict=True):
        weaker = replace(hierarchy, modes=modes.scaled(eta))
        guess = np.sum(_sector_states(model, weaker.modes, manifold, beta, sectors), axis=0)
        transfers = _across_wide_gaps(model, weaker.modes, manifold, beta, sectors, tolerance)
        state = hierarchy.fock.to_usual(steady_state(model, weaker, manifold, guess, tolerance, transfers))
        for ado in np.flatnonzero(hierarchy.occupations.sum(axis=1) == 1):
            mode = hierarchy.occupations[ado].argmax()
            q = model.couplings[modes.couplings[mode]].operator[manifold]
            coupling = weaker.modes.equations.action[mode] * q
            coupling_energies = [np.trace(s.conj().T @ coupling @ state[ado] @ s).real for s in sectors]
            energies += weight * np.array(coupling_energies) / (2 * eta)
    return energies
