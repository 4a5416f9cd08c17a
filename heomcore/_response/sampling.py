"""The thinned time grids of a convergence probe, and its cost."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from heomcore._response.cost import Cost, Scale

_SAMPLES = {"t1": 8, "t2": 6, "t3": 28, "dq_t1": 2, "dq_t2": 14}


def thinned(time: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: _thin(np.unique(grid), _SAMPLES[name]) for name, grid in time.items()}


def _thin(grid: np.ndarray, count: int) -> np.ndarray:
    """Both ends, and between them denser at early times, where signals are large."""
    if len(grid) <= count:
        return grid
    steps = np.arange(count)
    return grid[steps + np.rint((len(grid) - count) * (steps / (count - 1)) ** 2.5).astype(int)]


def probe_cost(scale: Scale, names: Sequence[str], time: Mapping[str, np.ndarray]) -> Cost:
    return replace(scale, axes=1).chain(names, thinned(time), probe=True)
