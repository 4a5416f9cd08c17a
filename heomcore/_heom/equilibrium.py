"""Stationary states of one manifold of the system with its baths: above all, the thermal equilibrium.

Where no bath acts on the manifold, as is usual for the ground state, this is the Boltzmann state of H.
Otherwise system and baths are correlated, and the equilibrium is a null vector of the block's generator:

    G ρ_eq = 0

It is found by a Krylov solver, as a correction to a first guess.

That null vector need not be unique. A *sector* is a set of states that neither H nor any coupling operator Q
connects to the others, such as an uncoupled site. Each sector keeps its population for ever. So the first
guess gives each sector the weight exp(−βF) of its free energy F, and the solver keeps those weights.

With jumps, a manifold has no thermal equilibrium. The same solver then gives the state that a steady supply
builds up, which the function `accumulated` returns.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from heomcore._heom.generator import Generator, block_generator
from heomcore._heom.hierarchy import Hierarchy
from heomcore._heom.modes import HierarchyModes
from heomcore._heom.propagator import StepControl, product, propagate
from heomcore._model.jumps import regularizing_rate
from heomcore._model.model import Model
from heomcore._spectroscopy.pulse_nodes import gauss_legendre
from heomcore._units import BOLTZMANN, RAD_PER_FS

_WEAK_COUPLING = 0.2  # an entry of H below this × √tolerance × kT does not join two sectors
_CONNECTED = 1e-7  # relative to the largest entry of H or Q: anything smaller is rounding
_COUPLING_NODES = 5  # the fewest Gauss nodes in the integral for a free energy
_SLOWEST_RATE = 1e-5  # in cm⁻¹: any relaxation that is at least this fast is completed to the tolerance
_LEAST_RESIDUAL = 1e-11  # in cm⁻¹: rounding allows no less
_RESIDUAL_SHARE = 0.01  # of the tolerance, for each of the many `accumulated` states that emission adds up
_EXTRA_DAMPING = 10.0  # in cm⁻¹: it makes the preconditioner invertible
_LAP_FS = 300.0  # the time of one propagation, within which the fast motion should die out
_CYCLES, _PROPAGATED_CYCLES = 200, 25  # the solver's most restarts: with products, and with propagations

LinearMap = Callable[[np.ndarray], np.ndarray]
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
        return _at_root(_boltzmann(hamiltonian, beta), hierarchy)

    # A very weak coupling relaxes too slowly for the solver to see, and it barely shifts the equilibrium. So
    # the states that it joins count as separate sectors, whose free energies decide their populations.
    is_weak = np.abs(hamiltonian) < _WEAK_COUPLING * np.sqrt(tolerance) / beta
    np.fill_diagonal(is_weak, False)
    cut = replace(model, hamiltonian={**model.hamiltonian, manifold: np.where(is_weak, 0, hamiltonian)})
    sectors = _sectors(cut.hamiltonian[manifold], operators)
    free_energies = _free_energies(cut, hierarchy, manifold, beta, sectors, tolerance)
    weights = np.exp(-beta * (free_energies - free_energies.min()))
    guess = np.tensordot(weights / weights.sum(), _sector_states(cut, modes, manifold, beta, sectors), 1)
    return _steady_state(model, hierarchy, manifold, guess, tolerance)


def _boltzmann(hamiltonian: np.ndarray, beta: float) -> np.ndarray:
    """Return exp(−βH) with unit trace."""
    levels, vectors = np.linalg.eigh(hamiltonian)
    weights = np.exp(-beta * (levels - levels[0]))
    return np.asarray((vectors * weights / weights.sum()) @ vectors.conj().T)


def _at_root(density: np.ndarray, hierarchy: Hierarchy) -> np.ndarray:
    """Return the state in which the system has this density, and is not correlated with the baths."""
    state = np.zeros((len(hierarchy), *density.shape), complex)
    state[0] = density
    return state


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
        state = hierarchy.fock.to_usual(_steady_state(model, weaker, manifold, guess, tolerance))
        for ado in np.flatnonzero(hierarchy.occupations.sum(axis=1) == 1):
            mode = hierarchy.occupations[ado].argmax()
            q = model.couplings[modes.couplings[mode]].operator[manifold]
            coupling = weaker.modes.equations.action[mode] * q
            coupling_energies = [np.trace(s.conj().T @ coupling @ state[ado] @ s).real for s in sectors]
            energies += weight * np.array(coupling_energies) / (2 * eta)
    return energies


def _steady_state(
    model: Model, hierarchy: Hierarchy, manifold: str, density: np.ndarray, tolerance: float
) -> np.ndarray:
    """Return the stationary state [ado, ket, bra] that a system with this initial `density` relaxes to."""
    start = _at_root(density, hierarchy)
    state, _ = _replenished(model, hierarchy, manifold, start, 0.0, _SLOWEST_RATE * tolerance)
    return np.asarray((state + hierarchy.fock.dagger(state)) / 2)


def accumulated(
    model: Model, hierarchy: Hierarchy, manifold: str, state: np.ndarray, z: complex, tolerance: float
) -> np.ndarray:
    """Return ∫₀^∞ exp(−zt) exp(Gt) dt on a `state` [ado, ket, bra], for a rate z in cm⁻¹.

    z must not be 0, since a part of the state may never decay: see `regularizing_rate`.
    """
    trace = state[hierarchy.fock.physical].trace(axis1=1, axis2=2).sum()
    residual = _RESIDUAL_SHARE * tolerance * abs(z)
    steady, supply = _replenished(model, hierarchy, manifold, state / trace, z, residual)
    return np.asarray(steady * trace / supply)


def _replenished(
    model: Model, hierarchy: Hierarchy, manifold: str, start: np.ndarray, z: complex, residual: float
) -> tuple[np.ndarray, complex]:
    """Return the stationary state ρ of a block in which all that is lost comes back as the state `start`.

        (G − z) ρ + s × start = 0,    with  s = −tr (G − z) ρ

    The rate s of the supply is returned too. Both states have unit trace, unless nothing is lost.
    `residual` is the rate in cm⁻¹ to which the equation is solved.

    There are two methods, and the second is tried if the first fails. Weak coupling suits a preconditioner
    that leaves the coupling out. A strong mode, which is one in its Fock basis, suits short propagations.
    """
    generator, flat_start = block_generator(model, hierarchy, 2 * manifold), start.reshape(1, len(start), -1)
    residual, has_strong_mode = max(residual, _LEAST_RESIDUAL), len(hierarchy.modes.fock_pairs) > 0
    is_lossy, diagonal = bool(z), np.eye(start.shape[-1]).ravel()

    def lost(change: np.ndarray) -> complex:
        return -complex(change[0, hierarchy.fock.physical].sum(axis=0) @ diagonal) * is_lossy

    def closed(rate: LinearMap) -> LinearMap:
        return lambda vectors: (change := rate(vectors)) + lost(change) * flat_start

    def exact_rate(vectors: np.ndarray) -> np.ndarray:
        return np.asarray(product(generator, vectors) - z * vectors)

    for by_propagation in (has_strong_mode, not has_strong_mode):
        if by_propagation:
            rate: LinearMap = partial(_mean_rate, generator, z, residual)
            state = _null_vector(closed(rate), np.asarray, start, residual, _PROPAGATED_CYCLES)
        else:
            rate, inverse = exact_rate, _uncoupled_inverse(model.hamiltonian[manifold], hierarchy)
            state = _null_vector(closed(rate), inverse, start, residual, _CYCLES)
        if state is not None:
            supply = lost(rate(vectors := state.reshape(flat_start.shape)))
            if by_propagation and is_lossy:  # that state has the supply once a lap, and not all the time
                state = _mean_over_lap(generator, z, residual, vectors).reshape(start.shape)
            return state, supply
    raise ArithmeticError(f"the hierarchy's {manifold}{manifold} block reaches no steady state")


def _null_vector(
    rate: LinearMap, precondition: LinearMap, start: np.ndarray, residual: float, cycles: int
) -> np.ndarray | None:
    """Solve rate(start + precondition(x)) = 0 for x, and return that state, or None if the solver fails.

    `rate` acts on [1, ado, element], and `precondition` on [ado, ket, bra]. The solver builds x from values
    of `rate`, which have no trace in any sector. So each sector keeps the population that it has in `start`.
    """
    from scipy.sparse.linalg import LinearOperator, gcrotmk

    def flat_rate(state: np.ndarray) -> np.ndarray:
        return rate(state.reshape(1, len(state), -1)).ravel()

    shape = start.size, start.size
    operator = LinearOperator(shape, lambda x: flat_rate(precondition(x.reshape(start.shape))), dtype=complex)
    solution, unfinished = gcrotmk(operator, -flat_rate(start), rtol=0, atol=residual, m=40, maxiter=cycles)
    state = start + precondition(solution.reshape(start.shape))
    return state if not unfinished or np.abs(flat_rate(state)).max() < 100 * residual else None


def _uncoupled_inverse(hamiltonian: np.ndarray, hierarchy: Hierarchy) -> LinearMap:
    """Return the inverse of the generator without the coupling of system and modes, slightly damped.

    In the eigenbasis of H, that generator is the sum of a diagonal matrix on the elements and a sparse one on
    the ADOs, which is cheap to factorise.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    levels, vectors = np.linalg.eigh(hamiltonian)
    target, source, matrix, factor = hierarchy.links
    scalar = matrix == 2 * hierarchy.modes.count  # the links that do not involve Q
    modes = sparse.csc_array((factor[scalar], (target[scalar], source[scalar])), shape=(len(hierarchy),) * 2)
    modes = modes - sparse.diags_array(hierarchy.decay + _EXTRA_DAMPING)
    gaps = np.subtract.outer(levels, levels).ravel()
    solver = splu(sparse.kronsum(sparse.diags_array(-1j * gaps), modes, format="csc"))

    def inverse(state: np.ndarray) -> np.ndarray:
        solved = solver.solve((vectors.conj().T @ state @ vectors).ravel())
        return np.asarray(vectors @ solved.reshape(state.shape) @ vectors.conj().T)

    return inverse


def _mean_rate(generator: Generator, z: complex, residual: float, vectors: np.ndarray) -> np.ndarray:
    """Return (exp((G − z)t) − 1) / t times `vectors`, for a short time t.

    This operator has the null vectors of G − z. But all fast motion dies out within t, and then has the same
    eigenvalue −1/t, so only the slow motion takes iterations of the solver.
    """
    lap = _LAP_FS * RAD_PER_FS
    (later,) = propagate(generator, vectors, np.array([_LAP_FS]), StepControl(residual * lap / 100))
    return np.asarray((np.exp(-z * lap) * later.states[0] - vectors) / lap)


def _mean_over_lap(generator: Generator, z: complex, residual: float, vectors: np.ndarray) -> np.ndarray:
    """Return the mean of exp((G − z)t) times `vectors` over the time of `_mean_rate`, by Gauss's rule."""
    times, weights = gauss_legendre(0, _LAP_FS, 2 * generator.ellipse()[0] + abs(z))
    weights = weights / _LAP_FS * np.exp(-z * RAD_PER_FS * times)
    pieces = propagate(generator, vectors, times, StepControl(residual * _LAP_FS * RAD_PER_FS))
    return np.asarray(sum(np.tensordot(weights[piece.times], piece.states, 1) for piece in pieces))
