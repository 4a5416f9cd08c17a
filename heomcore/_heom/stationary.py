"""Solving for the stationary states of the blocks gg and ee, whose generator is G.

    steady_state    G ρ = 0                      what a state relaxes to, if nothing is lost
    accumulated     (z − G) ρ = a given state    what a steady supply builds up, under a further damping z

The second becomes an equation like the first once all that is lost is fed back as the given state. So both
are a null vector, which a Krylov solver finds as a correction to the state that it starts from.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from heomcore._heom.block import block_generator
from heomcore._heom.generator import Generator
from heomcore._heom.hierarchy import Hierarchy
from heomcore._heom.propagator import StepControl, product, propagate
from heomcore._model.model import Model
from heomcore._spectroscopy.time_integral import gauss_legendre
from heomcore._units import RAD_PER_FS

_SLOWEST_RATE = 1e-5  # in cm⁻¹: any relaxation that is at least this fast is completed to the tolerance
_LEAST_RESIDUAL = 1e-11  # in cm⁻¹: rounding allows no less
_RESIDUAL_SHARE = 0.01  # of the tolerance, for each of the many `accumulated` states that emission adds up
_PRECONDITIONER_DAMPING = 10.0  # in cm⁻¹: it makes the preconditioner invertible
_LAP_FS = 300.0  # the time of one propagation, within which the fast motion should die out
_CYCLES, _PROPAGATED_CYCLES = 200, 25  # the solver's most restarts: with products, and with propagations

LinearMap = Callable[[np.ndarray], np.ndarray]


def at_root(density: np.ndarray, hierarchy: Hierarchy) -> np.ndarray:
    """Return the state in which the system has this density, and is not correlated with the baths."""
    state = np.zeros((len(hierarchy), *density.shape), complex)
    state[0] = density
    return state


def steady_state(
    model: Model,
    hierarchy: Hierarchy,
    manifold: str,
    density: np.ndarray,
    tolerance: float,
    transfers: LinearMap = np.zeros_like,
) -> np.ndarray:
    """Return the stationary state [ado, ket, bra] that a system with this initial `density` relaxes to.

    `transfers` is a slow addition to G, which acts on [..., ket, bra] and keeps the trace.
    """
    start = at_root(density, hierarchy)
    state, _ = _replenished(model, hierarchy, manifold, start, 0.0, _SLOWEST_RATE * tolerance, transfers)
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
    model: Model,
    hierarchy: Hierarchy,
    manifold: str,
    start: np.ndarray,
    z: complex,
    residual: float,
    transfers: LinearMap = np.zeros_like,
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
        def whole(vectors: np.ndarray) -> np.ndarray:
            change = rate(vectors) + transfers(vectors.reshape(start.shape)).reshape(vectors.shape)
            return np.asarray(change + lost(change) * flat_start)

        return whole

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
    modes = modes - sparse.diags_array(hierarchy.decay + _PRECONDITIONER_DAMPING)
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
