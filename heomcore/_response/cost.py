"""Estimates of time, memory and disk, from counts alone. The benchmark `forecasts` checks them."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import log1p, log10, sqrt
from typing import NamedTuple

import numpy as np

from heomcore._dynamics.layout import FEW_TIMES, best_layout, leg_lengths, rows_and_columns, term_count
from heomcore._response.budget import ErrorBudget
from heomcore._units import RAD_PER_FS

PROCESS_BYTES = 2.2e8  # Python with NumPy, Numba and NetCDF
_SECONDS_PER_ENTRY = 0.8e-9  # one entry of the generator on one pack
_ENTRIES_PER_ADO = 50  # what following an ADO's links costs, however small the block
SECONDS_PER_FLOP = 3.0e-11  # in a matrix product, in single precision
SECONDS_PER_BYTE = 3e-9  # in passes over memory, and to disk
_SECONDS_PER_CALL = 2e-3
_RANK_PER_RADIAN = 0.1
_HALVING_LEGS, _PERIODS = 2.0, 6.0  # until a batch has shrunk to half; until a reduced model takes over


class Cost(NamedTuple):
    """An estimate for one core, without the start of the process."""

    seconds: float = 0.0
    memory: float = 0.0  # bytes
    disk: float = 0.0  # bytes

    @classmethod
    def in_a_row(cls, costs: Iterable["Cost"]) -> "Cost":
        seconds, memory, disk = zip(*costs, strict=True)
        return cls(sum(seconds), max(memory), sum(disk))


@dataclass(frozen=True)
class ProblemSize:
    """All that the cost of a stage depends on, beside its own grids."""

    ados: float
    states: tuple[int, int, int]  # in g, e and f
    axes: int
    partners: float  # entries of H off the diagonal, in a row of e
    frequency: float  # the generator's extent along the imaginary axis, cm⁻¹
    damping: float  # and along the real one
    tolerance: float
    coupled_ground: bool = False  # whether a bath acts on g
    compressed: bool = True  # a probe has few times, and keeps all of its states

    def elements(self, block: str) -> int:
        return self.states["gef".index(block[0])] * self.states["gef".index(block[1])]

    @property
    def item(self) -> int:
        """Bytes of a complex number."""
        return 2 * np.dtype(ErrorBudget.of(self.tolerance).precision).itemsize

    def state_bytes(self, block: str) -> float:
        return self.ados * self.elements(block) * self.item

    def rank(self, block: str, vectors: float, grid: np.ndarray) -> float:
        """Of a trajectory: it grows with the block's transitions, as far as the delay resolves them."""
        if not self._compresses(block, grid):
            return self._course(block, vectors, grid)[2]
        elements = self.elements(block)
        digits = 1 - log10(self.tolerance)
        along_time = digits * (1 + 0.9 * sqrt(elements * self.axes))
        resolved = vectors * (digits + _RANK_PER_RADIAN * self.frequency * RAD_PER_FS * float(grid.max()))
        return min(vectors * len(grid), self.ados * elements, 1.5 * vectors + along_time, resolved)

    def _compresses(self, block: str, grid: np.ndarray) -> bool:
        return self.compressed and (block[0] != block[1] or len(grid) > FEW_TIMES)

    def _course(self, block: str, vectors: float, grid: np.ndarray) -> tuple[float, float, float]:
        """The time that is propagated, the mean number of vectors, and the states that they give."""
        end = float(grid.max())
        if block[0] != block[1] or not end:
            return end, vectors, vectors * len(grid)
        first, period = leg_lengths((self.damping / 2 + self.frequency) / 2, end)
        span, half = min(end, _PERIODS * period), _HALVING_LEGS * first
        lasting = min(sqrt(self.elements(block)), vectors)
        rows = lasting + (vectors - lasting) / (1 + grid / half)
        mean = lasting + (vectors - lasting) * log1p(span / half) * half / span
        return span, mean, float(rows.sum()) if self.compressed else vectors * len(grid)

    def propagation(self, block: str, vectors: float, grid: np.ndarray, kept: int | None = None) -> Cost:
        state, compressed = self.state_bytes(block), self._compresses(block, grid)
        shape = rows_and_columns(*(self.states["gef".index(manifold)] for manifold in block))
        width = best_layout(shape, self.ados, vectors, ErrorBudget.of(self.tolerance).precision).width
        span, carried, rows = self._course(block, vectors, grid)
        products = 15 + span * RAD_PER_FS * (2.5 * self.frequency + 0.25 * self.damping)
        entries = state / self.item * (10 + self.partners * sum({"g": 0, "e": 1, "f": 1.7}[u] for u in block))
        entries += _ENTRIES_PER_ADO * self.ados
        terms = term_count(state * width)
        rank = self.rank(block, vectors, grid)
        seconds = (
            products
            * -(-carried // width)
            * entries
            * _SECONDS_PER_ENTRY
            * sqrt(max(width * self.item / 32, 1))
        )
        seconds += rows * state * (SECONDS_PER_BYTE + (terms / 2 + 3 * rank * compressed) * SECONDS_PER_FLOP)
        memory = state * (
            width * (terms + 4) + 3 * vectors + (1.5 * rank + 3 * min(rows, 48) if compressed else rows + 16)
        )
        return Cost(_SECONDS_PER_CALL + seconds, memory, rank * (state + vectors * len(grid) * self.item))
