"""Small sparse matrices on a block's elements, and their form for the kernel."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heomcore._dynamics.kernel import Sparse
from heomcore._dynamics.layout import Layout


class Entries(NamedTuple):
    """A sparse matrix on a block's elements."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


class ChunkTables(NamedTuple):
    """As in `KernelTables`."""

    down: Sparse
    along: Sparse
    entries: Sparse
    entry_slot: np.ndarray


@dataclass(frozen=True)
class SmallMatrices:
    """The part of a generator that all ADOs share."""

    down: np.ndarray  # real, off the diagonal: ρ → i (down ρ + ρ alongᵀ)
    along: np.ndarray
    linking: Sequence[Entries]
    precision: np.dtype
    _chunked: dict[int, ChunkTables] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.down), len(self.along)

    @cached_property
    def hops(self) -> int:
        """The entries of H on a whole ADO."""
        down, along = (int(np.count_nonzero(matrix)) for matrix in (self.down, self.along))
        return down * len(self.along) + along * len(self.down)

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether every link leaves each element in its place."""
        return all(np.array_equal(matrix.row, matrix.column) for matrix in self.linking)

    def chunked(self, layout: Layout) -> ChunkTables:
        if layout.lanes not in self._chunked:
            along = padded(self.along.T, layout).reshape(layout.columns, layout.across, layout.lanes)
            self._chunked[layout.lanes] = ChunkTables(
                self._sparse(self.down, self.down != 0),
                self._sparse(along.swapaxes(0, 1), np.transpose(along.any(axis=2))),
                *self._links(layout),
            )
        return self._chunked[layout.lanes]

    def _sparse(self, values: np.ndarray, held: np.ndarray) -> Sparse:
        row, column = np.nonzero(held)
        return starts(row, len(held)), column.astype(np.uint32), values[row, column].astype(self.precision)

    def _links(self, layout: Layout) -> tuple[Sparse, np.ndarray]:
        """Each complex entry becomes up to two real ones: most are purely imaginary."""
        owner = np.repeat(np.arange(len(self.linking)), [len(matrix.row) for matrix in self.linking])
        row, column, value = map(np.concatenate, zip(*self.linking, strict=True))
        parts = np.stack([value.imag, -value.real], axis=1)  # of value / i, which is a + ib
        entry, is_real = np.nonzero(parts)
        (target, lane), (source, _) = (_chunk_and_lane(places[entry], layout) for places in (row, column))
        chunks = layout.rows * layout.across
        bounds = len(self.linking), 2 * chunks, chunks
        codes = np.ravel_multi_index((owner[entry], 2 * target + is_real, source), bounds)
        distinct, which = np.unique(codes, return_inverse=True)
        factors = np.zeros((len(distinct), layout.lanes), self.precision)
        factors[which, lane] = parts[entry, is_real]
        owner, slot, source = np.unravel_index(distinct, bounds)
        return (starts(owner, len(self.linking)), source.astype(np.uint32), factors), slot.astype(np.uint32)


def padded(rows: np.ndarray, layout: Layout) -> np.ndarray:
    """[..., column] filled up to whole chunks."""
    filled = np.zeros((*rows.shape[:-1], layout.across * layout.lanes), rows.dtype)
    filled[..., : layout.columns] = rows
    return filled


def starts(owners: np.ndarray, count: int) -> np.ndarray:
    firsts = np.zeros(count + 1, np.uint64)
    firsts[1:] = np.cumsum(np.bincount(owners, minlength=count))
    return firsts


def _chunk_and_lane(elements: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    row, column = np.divmod(elements, layout.columns)
    return row * layout.across + column // layout.lanes, column % layout.lanes
