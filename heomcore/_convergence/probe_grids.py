"""What makes a convergence probe cheap: thinned time grids and a compressed t1. And what it then costs.

A probe covers the whole span of every delay, because errors can peak anywhere in it, but on few times. The
largest saving is along t1. Every state of that trajectory must be propagated along t2, so a probe keeps only
a few combinations of those states.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from heomcore._heom.compression import combined
from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.engine import Trajectory
from heomcore._spectroscopy.stage import Setup, cost_in_memory
from heomcore._spectroscopy.time_function import TimeFunction
from heomcore._spectroscopy.time_grids import Delays
from heomcore._units import RAD_PER_FS

_WAITING_TIMES = {"t2": 6, "dq_t1": 2}  # how many a probe keeps of the delays that are not transformed
_FEWEST_TIMES, _MOST_TIMES = 16, 160  # the number of times it aims for along a transformed delay
# The vectors kept of the t1 trajectory; each further axis of the dipoles adds half as many. A probe is blind
# to errors in what they miss. On 70 tuning models, 8 showed at least 0.83 of the change between two
# hierarchies. But zero-phonon lines magnify the faint late times, and there 8 showed as little as 0.55.
_T1_VECTORS, _T1_VECTORS_OF_NARROW_LINES = 8, 12
_TYPICAL_TIMES = _WAITING_TIMES | {"t1": _T1_VECTORS, "t3": 56, "dq_t2": 56}  # for the cost of a probe


def thinned(time: Delays, dephasing: float, span: float, *, may_fold: bool) -> Delays:
    """Return the grids of a probe, from those of the study.

    A delay that is Fourier transformed keeps an even step, short enough to hold a `span` of frequencies in
    cm⁻¹. With `may_fold`, a very long grid gets a longer step, which folds its spectrum. Such a spectrum has
    sharp lines, whose heights and errors folding hardly changes. `dephasing` is the time in fs within which
    the fastest coherence decays.
    """
    grids = {}
    for delay, grid in time.items():
        if delay in _WAITING_TIMES or len(grid) == 1:
            grids[delay] = _geometric_subset(np.unique(grid), _WAITING_TIMES.get(delay, 1), dephasing)
        else:
            stride = min(2 * np.pi / (RAD_PER_FS * max(span, 1e-9) * grid[1]), len(grid) / _FEWEST_TIMES)
            grids[delay] = grid[:: max(int(stride), may_fold * len(grid) // _MOST_TIMES, 1)]
    return Delays(grids)


def _geometric_subset(grid: np.ndarray, count: int, dephasing: float) -> np.ndarray:
    """Return `count` times of an ascending grid: the first, and then about a geometric series to the last.

    Errors peak either before the dephasing time or in late echoes, and such a series samples both.
    """
    if len(grid) <= count:
        return grid
    span = grid[-1] - grid[0]
    wanted = grid[0] + np.geomspace(span, min(span / (4 * count), 2 * dephasing / count), count - 1)[::-1]
    nearest = np.append(0, np.abs(grid[:, None] - wanted).argmin(axis=0))
    steps = np.arange(count)  # where two fall on one point of the grid, the later moves on to the next
    return grid[np.minimum(np.maximum.accumulate(nearest - steps), len(grid) - count) + steps]


@dataclass
class T1Compression:
    """Projects a trajectory along t1 on a few functions of t1, its leading singular vectors.

    Without an `accuracy` there is a fixed number of functions. They are found on the first hierarchy and kept
    for all later ones. They miss a little of the response, but the same little each time, so that the
    difference between two hierarchies stays sharp. With an `accuracy`, each hierarchy gets as many functions
    as that needs, which lets probes of different problems be compared.
    """

    accuracy: float | None = None
    has_narrow_lines: bool = False  # whether a bath has no pure dephasing
    functions: np.ndarray | None = None  # [time × axis, function], with orthonormal columns

    def __call__(self, trajectory: Trajectory) -> Trajectory:
        """Return the projection of an uncompressed trajectory, one whose basis is its states."""
        states, axes = trajectory.basis, trajectory.coefficients.shape[1]
        count = (_T1_VECTORS_OF_NARROW_LINES if self.has_narrow_lines else _T1_VECTORS) * (axes + 1) // 2
        if len(states) <= count:
            return trajectory
        if self.functions is None or self.accuracy:
            self.functions = self._leading_functions(states, axes, count)
        sizes = np.abs(self.functions).max(axis=0)  # a basis vector is as large as its largest contribution
        basis = combined((self.functions * sizes).conj().T, states)
        coefficients = trajectory.coefficients @ (self.functions / sizes).astype(states.dtype)
        return replace(trajectory, coefficients=coefficients, basis=basis)

    def _leading_functions(self, states: np.ndarray, axes: int, count: int) -> np.ndarray:
        """Return t1 = 0 by itself, which pump–probe needs exactly, then singular vectors of later times."""
        later = states[axes:].reshape(len(states) - axes, states.shape[1], -1).astype(complex)
        if not self.accuracy:  # the huge ADOs of a strong, cold bath would crowd out the density matrix
            later /= np.maximum(np.linalg.norm(later, axis=2).max(axis=0), 1)[:, None]
        rows = later.reshape(len(later), -1)
        squares, vectors = np.linalg.eigh(rows @ rows.conj().T)
        rank = max(int((squares > self.accuracy**2).sum()), 1) if self.accuracy else count - axes
        functions = np.zeros((len(states), axes + rank), complex)
        functions[:axes, :axes], functions[axes:, axes:] = np.eye(axes), vectors[:, -rank:]
        return functions


def run_cost(size: ProblemSize, functions: Sequence[TimeFunction], time: Delays) -> Cost:
    """Estimate the cost of computing these time functions in memory, at one polarization."""
    setup = Setup.sized(*size.states[1:], size.axes, size.skips_fe)
    return cost_in_memory([function.chain(setup, time, np.ones((1,) * 5)) for function in functions], size)


@lru_cache(maxsize=256)  # the points of a large sweep share their sizes
def probe_cost(size: ProblemSize, functions: tuple[TimeFunction, ...], time: Delays) -> Cost:
    """Estimate the cost of one probe of one model, with one direction of the dipoles."""
    grids = {name: _geometric_subset(np.unique(time[name]), _TYPICAL_TIMES[name], np.inf) for name in time}
    return run_cost(replace(size, axes=1, compressed=False), functions, Delays(grids))
