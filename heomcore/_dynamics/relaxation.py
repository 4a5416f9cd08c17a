"""The stationary state that a given state relaxes to, by Krylov methods that keep each sector's trace."""

from collections.abc import Callable

import numpy as np

from heomcore._dynamics.generator import Generator, block_generator
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.propagator import StepControl, product, propagate
from heomcore._model.blocks import Model
from heomcore._units import RAD_PER_FS

_EXTRA_DAMPING = 10.0  # cm⁻¹
_SLOWEST_RATE = 1e-5  # cm⁻¹: relaxation at least this fast is completed to the tolerance
_LAP_FS = 300.0

Map = Callable[[np.ndarray], np.ndarray]


class NoSteadyStateError(ArithmeticError):
    def __init__(self, manifold: str) -> None:
        super().__init__(f"the hierarchy's {manifold}{manifold} block reaches no steady state")


def relax(
    model: Model, hierarchy: Hierarchy, manifold: str, start: np.ndarray, tolerance: float
) -> np.ndarray:
    """Weak coupling suits a preconditioner that leaves the coupling out. A strong mode needs propagation."""
    generator = block_generator(model, hierarchy, 2 * manifold)
    residual = max(_SLOWEST_RATE * tolerance, 1e-11)

    def preconditioned() -> np.ndarray | None:
        def rate(state: np.ndarray) -> np.ndarray:
            return product(generator, state.reshape(1, len(state), -1))

        return _null_vector(
            rate, _uncoupled_inverse(model.hamiltonian[manifold], hierarchy), start, residual, 200
        )

    def propagated() -> np.ndarray | None:
        return _null_vector(_mean_rate(generator, residual), lambda state: state, start, residual, 25)

    has_strong_mode = len(hierarchy.modes.fock_pairs) > 0
    for method in (propagated, preconditioned) if has_strong_mode else (preconditioned, propagated):
        if (state := method()) is not None:
            hermitian: np.ndarray = (state + hierarchy.fock.dagger(state)) / 2
            return hermitian
    raise NoSteadyStateError(manifold)


def _null_vector(
    rate: Map, precondition: Map, start: np.ndarray, residual: float, cycles: int
) -> np.ndarray | None:
    from scipy.sparse.linalg import LinearOperator, gcrotmk

    operator = LinearOperator(
        (start.size, start.size),
        lambda flat: rate(precondition(flat.reshape(start.shape))).ravel(),
        dtype=complex,
    )
    solution, unfinished = gcrotmk(
        operator, -rate(start).ravel(), rtol=0, atol=residual, m=40, maxiter=cycles
    )
    state = start + precondition(solution.reshape(start.shape))
    return state if not unfinished or np.abs(rate(state)).max() < 100 * residual else None


def _uncoupled_inverse(hamiltonian: np.ndarray, hierarchy: Hierarchy) -> Map:
    """Of the generator without the coupling of system and modes, and with a little more damping."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    levels, vectors = np.linalg.eigh(hamiltonian)
    target, source, matrix, factor = hierarchy.links
    free = matrix == 2 * hierarchy.modes.count
    modes = sparse.csc_array((factor[free], (target[free], source[free])), shape=(len(hierarchy),) * 2)
    modes = modes - sparse.diags_array(hierarchy.decay + _EXTRA_DAMPING)
    gaps = np.subtract.outer(levels, levels).ravel()
    solver = splu(sparse.kronsum(sparse.diags_array(-1j * gaps), modes, format="csc"))

    def inverse(state: np.ndarray) -> np.ndarray:
        solved = solver.solve((vectors.conj().T @ state @ vectors).ravel())
        in_sites: np.ndarray = vectors @ solved.reshape(state.shape) @ vectors.conj().T
        return in_sites

    return inverse


def _mean_rate(generator: Generator, residual: float) -> Map:
    """(exp(Gt) − 1)/t. Within t all fast motion dies out, so only the slow modes need iterations."""
    lap = _LAP_FS * RAD_PER_FS

    def rate(state: np.ndarray) -> np.ndarray:
        vectors = state.reshape(1, len(state), -1)
        (later,) = propagate(generator, vectors, np.array([_LAP_FS]), StepControl(residual * lap / 100))
        change: np.ndarray = (later.states[0] - vectors) / lap
        return change

    return rate
