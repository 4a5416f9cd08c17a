"""The thinned time grids of a convergence probe, and its cost."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from heomcore._response.cost import Cost, Scale

_SAMPLES = {"t1": 8, "t2": 6, "t3": 28, "dq_t1": 2, "dq_t2": 14}


def thinned(time: Mapping[str, np.ndarray], dephasing: float = np.inf) -> dict[str, np.ndarray]:
    """`dephasing` is the time in fs within which the fastest coherence decays."""
    return {name: _thin(np.unique(grid), _SAMPLES[name], dephasing) for name, grid in time.items()}


def _thin(grid: np.ndarray, count: int, dephasing: float) -> np.ndarray:
    """The first time, then a geometric series: errors peak before the dephasing time, or in late echoes."""
    if len(grid) <= count:
        return grid
    span = grid[-1] - grid[0]
    wanted = grid[0] + np.geomspace(span, min(span / (4 * count), 2 * dephasing / count), count - 1)[::-1]
    nearest = np.append(0, np.abs(grid[:, None] - wanted).argmin(axis=0))
    steps = np.arange(count)  # where two fall on one point of the grid, the later moves on
    return grid[np.minimum(np.maximum.accumulate(nearest - steps), len(grid) - count) + steps]


def probe_cost(scale: Scale, names: Sequence[str], time: Mapping[str, np.ndarray]) -> Cost:
    return replace(scale, axes=1).chain(names, thinned(time), probe=True)
