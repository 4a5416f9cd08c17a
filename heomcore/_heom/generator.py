"""The generator G of dρ/dt = Gρ for one block on one hierarchy, in the form in which it is propagated.

G is never formed as one matrix. Every operation on the elements of an ADO is a *small matrix* that all ADOs
share. G is built in three steps, each of which is kept for reuse:

    Block           the small matrices of H, the jumps and Q. The module `block` has the equations
    Generator       these with the coefficients and the links of one hierarchy
    KernelTables    the same, cut into the chunks of one layout
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from heomcore._heom.hierarchy import Links
from heomcore._heom.kernel import KernelTables, Sparse
from heomcore._heom.layout import Layout, best_layout
from heomcore._model.entries import Entries


class Hopping(NamedTuple):
    """The real part of H off the diagonal. On the matrix that holds an ADO it is ρ → i (down ρ + ρ alongᵀ).

    A plain block has one matrix `along`. A stack of `feeding` has another for the rows of its lower block.
    """

    down: np.ndarray  # [row, row]
    alongs: np.ndarray  # [along, column, column]
    along_of_row: np.ndarray  # [row]


@dataclass(frozen=True)
class SmallMatrices:
    """The part of a generator that all ADOs share."""

    hopping: Hopping
    within: Entries  # see `block.Block`
    linking: Sequence[Entries]  # the matrices through which one ADO feeds another, as `Links` numbers them
    precision: np.dtype
    _chunked: dict[int, tuple[Any, ...]] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of an ADO, as the kernel holds it."""
        return len(self.hopping.down), self.hopping.alongs.shape[1]

    @cached_property
    def hops(self) -> int:
        """The number of products that `hopping` and `within` take on one ADO."""
        down, alongs, along_of_row = self.hopping
        along = np.count_nonzero(alongs, axis=(1, 2))[along_of_row].sum()
        return int(np.count_nonzero(down) * self.shape[1] + along + 2 * len(self.within.value))

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether every link leaves each element in its place, as it does when every Q is diagonal."""
        return all(np.array_equal(matrix.row, matrix.column) for matrix in self.linking)

    def chunked(self, layout: Layout) -> tuple[Any, ...]:
        """Return the fields of `KernelTables` from `down` on."""
        if layout.lanes not in self._chunked:
            (down, alongs, along_of_row), (row, column, value) = self.hopping, self.within
            in_chunks = len(alongs), layout.columns, layout.across, layout.lanes
            by_source = _padded(alongs.swapaxes(1, 2), layout).reshape(in_chunks)
            by_chunk = by_source.swapaxes(1, 2).reshape(-1, layout.columns, layout.lanes)
            chunks, lanes = _chunk_and_lane(np.column_stack([row, column]), layout)
            self._chunked[layout.lanes] = (
                self._sparse(down, down != 0),
                self._sparse(by_chunk, np.count_nonzero(by_chunk, axis=2) > 0),
                (along_of_row * layout.across).astype(np.uint64),
                *self._chunked_links(layout),
                (chunks * layout.lanes + lanes).astype(np.uint64),
                np.column_stack([value.imag, -value.real]).astype(self.precision),
            )
        return self._chunked[layout.lanes]

    def _sparse(self, values: np.ndarray, mask: np.ndarray) -> Sparse:
        """Return `values` [row, column, ...] as compressed rows, with the entries where `mask` is set."""
        row, column = np.nonzero(mask)
        return _starts(row, len(mask)), column.astype(np.uint32), values[row, column].astype(self.precision)

    def _chunked_links(self, layout: Layout) -> tuple[Sparse, np.ndarray]:
        """Return the linking matrices as the kernel's `entries` and `entry_slot`.

        Each complex entry becomes up to two real factors; most are purely imaginary, and need only one.
        Factors that read the same chunk and feed the same chunk are then joined, one in each lane.
        """
        matrix = np.repeat(np.arange(len(self.linking)), [len(entries.row) for entries in self.linking])
        row, column, value = map(np.concatenate, zip(*self.linking, strict=True))
        parts = np.stack([value.imag, -value.real], axis=1)  # value / i, since the kernel sums Gρ / i
        entry, is_real = np.nonzero(parts)
        (target, lane), (source, _) = (_chunk_and_lane(places[entry], layout) for places in (row, column))
        chunks = layout.rows * layout.across
        bounds = len(self.linking), 2 * chunks, chunks
        keys = np.ravel_multi_index((matrix[entry], 2 * target + is_real, source), bounds)
        distinct, joined = np.unique(keys, return_inverse=True)
        factors = np.zeros((len(distinct), layout.lanes), self.precision)
        factors[joined, lane] = parts[entry, is_real]
        matrix, slot, source = np.unravel_index(distinct, bounds)
        return (_starts(matrix, len(self.linking)), source.astype(np.uint32), factors), slot.astype(np.uint32)


def _padded(rows: np.ndarray, layout: Layout) -> np.ndarray:
    """Return `rows` [..., column], filled up with zeros to whole chunks."""
    filled = np.zeros((*rows.shape[:-1], layout.across * layout.lanes), rows.dtype)
    filled[..., : layout.columns] = rows
    return filled


def _starts(rows: np.ndarray, count: int) -> np.ndarray:
    """Return where each of `count` rows starts among entries that are sorted by `rows`, and where all end."""
    return np.append(0, np.cumsum(np.bincount(rows, minlength=count))).astype(np.uint64)


def _chunk_and_lane(elements: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Return the chunk that each of these elements of an ADO lies in, and its place within that chunk."""
    row, column = np.divmod(elements, layout.columns)
    return row * layout.across + column // layout.lanes, column % layout.lanes


@dataclass(frozen=True)
class Generator:
    """The generator of one block on one hierarchy, in cm⁻¹.

    It holds G + i × `frequency`, whose spectrum is centred on the real axis. The propagator puts the phase
    exp(−i × frequency × t) back.
    """

    decay: np.ndarray  # [ado]: γ_n
    kind: np.ndarray  # [ado]: its row in `diagonals`. ADOs with the same white noise share one
    diagonals: np.ndarray  # [kind, real or imaginary part, element]: the diagonal of G, without −γ_n
    matrices: SmallMatrices
    links: Links  # sorted by the ADO that they feed
    frequency: float  # the middle of the block's transition energies
    half_height: float  # an estimate of how far the spectrum reaches along the imaginary axis
    beat: float  # the part of that height which comes from H. These oscillations need not be damped
    block: str
    _tables: dict[int, KernelTables] = field(default_factory=dict, init=False)

    @property
    def precision(self) -> np.dtype:
        return self.matrices.precision

    @property
    def complex_type(self) -> np.dtype:
        return np.result_type(self.precision, np.complex64)

    @cached_property
    def damping(self) -> np.ndarray:
        """The decay rate of each ADO's most damped element."""
        return np.asarray(np.maximum(self.decay.real - self.diagonals[:, 0].min(axis=1)[self.kind], 0))

    def ellipse(self, height: float = 1.0) -> tuple[float, float]:
        """Return the radius and the q of an ellipse around the spectrum, as `faber` defines them.

        `height` is the share of the estimated height that it covers. Each product with G then advances the
        time by about 0.4 / radius.
        """
        half_width, half_height = float(self.damping.max()) / 2, self.half_height * height
        radius = max((half_width + half_height) / 2, 1e-3)
        # q and 1 + q must be exact in single precision, or their rounding would act as a decay rate.
        return radius, round(2**12 * (half_width - half_height) / (2 * radius)) / 2**12

    @property
    def work(self) -> int:
        """About the number of multiply-adds in one product with one vector."""
        return len(self.decay) * (8 * prod(self.matrices.shape) + self.matrices.hops)

    def layout(self, vectors: int) -> Layout:
        """Choose the layout of the next pack. `vectors` is the number that are still to be propagated."""
        shape, is_diagonal = self.matrices.shape, self.matrices.is_diagonal
        return best_layout(shape, len(self.decay), vectors, self.precision, diagonal=is_diagonal)

    def tables(self, layout: Layout) -> KernelTables:
        """Return the generator in the form that the kernel reads for this layout."""
        if layout.lanes not in self._tables:
            kinds, (target, source, matrix, factor) = len(self.diagonals), self.links
            diagonals = _padded(self.diagonals.reshape(kinds, 2, layout.rows, layout.columns), layout)
            self._tables[layout.lanes] = KernelTables(
                -np.column_stack([self.decay.real, self.decay.imag]).astype(self.precision),
                self.kind.astype(np.uint32),
                np.ascontiguousarray(diagonals.reshape(kinds, 2, -1, layout.lanes).swapaxes(1, 2)),
                (_starts(target, len(self.decay)), source.astype(np.uint32), factor.astype(self.precision)),
                matrix.astype(np.uint32),
                *self.matrices.chunked(layout),
            )
        return self._tables[layout.lanes]

    def restricted(self, active: np.ndarray) -> "Generator":
        """Return the generator among the ADOs of the mask `active`, for the filter. All others count as 0."""
        target, source, matrix, factor = self.links
        inside, renumbered = active[target] & active[source], np.cumsum(active) - 1
        links = Links(renumbered[target[inside]], renumbered[source[inside]], matrix[inside], factor[inside])
        return replace(self, decay=self.decay[active], kind=self.kind[active], links=links)
