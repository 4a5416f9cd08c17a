"""The thinned time grids of a convergence probe, and its cost."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from heomcore._chain.function import Terms, TimeFunction
from heomcore._chain.stage import Setup, Stage, cost_in_memory
from heomcore._response.axes import Delays
from heomcore._response.cost import Cost, ProblemSize

_SAMPLES = {"t1": 8, "t2": 6, "t3": 28, "dq_t1": 2, "dq_t2": 14}


def thinned(time: Delays, dephasing: float = np.inf) -> Delays:
    """`dephasing` is the time in fs within which the fastest coherence decays."""
    return Delays({name: _thin(np.unique(grid), _SAMPLES[name], dephasing) for name, grid in time.items()})


def _thin(grid: np.ndarray, count: int, dephasing: float) -> np.ndarray:
    """The first time, then a geometric series: errors peak before the dephasing time, or in late echoes."""
    if len(grid) <= count:
        return grid
    span = grid[-1] - grid[0]
    wanted = grid[0] + np.geomspace(span, min(span / (4 * count), 2 * dephasing / count), count - 1)[::-1]
    nearest = np.append(0, np.abs(grid[:, None] - wanted).argmin(axis=0))
    steps = np.arange(count)  # where two fall on one point of the grid, the later moves on
    return grid[np.minimum(np.maximum.accumulate(nearest - steps), len(grid) - count) + steps]


def scalar_chains(functions: Sequence[TimeFunction], time: Delays, *, doubles: bool) -> list[Stage[Terms]]:
    return [function.chain(Setup(doubles), time, np.ones((1,) * 5)) for function in functions]


@lru_cache(maxsize=256)  # the points of a large sweep share their sizes
def probe_cost(size: ProblemSize, functions: tuple[TimeFunction, ...], time: Delays) -> Cost:
    chains = scalar_chains(functions, thinned(time), doubles=size.states[2] > 0)
    return cost_in_memory(chains, replace(size, axes=1, compressed=False))
