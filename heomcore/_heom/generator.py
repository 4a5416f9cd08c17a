"""The generator G of dρ/dt = Gρ for one block on one hierarchy, in the form in which it is propagated.

Every operation on the elements of an ADO is a *small matrix* that all ADOs share. G is built from them in
three steps, each of which is kept for reuse:

    Block           the small matrices of H, the jumps and Q. The module `block` has the equations
    Generator       these with the coefficients and the links of one hierarchy
    KernelTables    the same, cut into the chunks of one layout; for small ADOs, `ListedTables`
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np

from heomcore._heom.hierarchy import Links
from heomcore._heom.kernel import WINDOW, KernelTables, ListedTables, Sparse, list_entries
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
    identity: int  # the number of the identity among those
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
        """Return the fields of `KernelTables` from `tiles` on."""
        if layout.lanes not in self._chunked:
            row, column, value = self.within
            chunks, lanes = _chunk_and_lane(np.column_stack([row, column]), layout)
            self._chunked[layout.lanes] = (
                *self._tiled_hopping(layout),
                *self._chunked_links(layout),
                (chunks * layout.lanes + lanes).astype(np.uint64),
                np.column_stack([value.real, value.imag]).astype(self.precision),
            )
        return self._chunked[layout.lanes]

    @cached_property
    def listed(self) -> tuple[np.ndarray, ...]:
        """The linking matrices for `list_entries`, and after them one for `hopping` and `within` together."""
        (down, alongs, along_of_row), (rows, columns) = self.hopping, self.shape
        hopping = np.einsum("ik,jm->ijkm", down, np.eye(columns))
        hopping[range(rows), :, range(rows)] += alongs[along_of_row]
        own = 1j * hopping.reshape(rows * columns, -1)
        own[self.within.row, self.within.column] += self.within.value
        row, column = np.nonzero(own)
        matrices = [*self.linking, Entries(row, column, own[row, column])]
        row, column, value = map(np.concatenate, zip(*matrices, strict=True))
        starts = np.cumsum([0, *(len(matrix.row) for matrix in matrices)])
        return starts, row.astype(int), column.astype(int), value.astype(complex)

    def _tiled_hopping(self, layout: Layout) -> tuple[np.ndarray, Sparse, Sparse]:
        """Return the kernel's `tiles`, `down` and `along`.

        The two rows of a tile share their matrix `along`. A row that is left over is paired with itself, and
        a strip that is left over with the same strip of the next ADO.
        """
        (down, alongs, along_of_row), across = self.hopping, layout.across
        rows = np.concatenate([_in_pairs(np.flatnonzero(along_of_row == n)) for n in range(len(alongs))])
        strips = _in_pairs(np.arange(across))
        whole = np.arange(across // 2)
        # A tile reads whole rows and whole strips. The longer ones should stay in the fastest cache.
        order: Literal["C", "F"] = "C" if layout.lanes == 1 else "F"
        tiles = []
        for ados, chosen in (((0, 0), whole), ((1, 1), whole), ((0, 1), np.arange(len(whole), len(strips)))):
            i, j = (each.ravel(order) for each in np.meshgrid(range(len(rows)), chosen, indexing="ij"))
            of_along = along_of_row[rows[i, 0]] * len(strips) + j
            tiles.append(
                np.column_stack([across * rows[i], strips[j], np.tile(ados, (len(i), 1)), i, of_along])
            )
        by_column = _padded(alongs.swapaxes(1, 2), layout).reshape(len(alongs), -1, across, layout.lanes)
        by_strips = by_column[:, :, strips].swapaxes(1, 2).reshape(-1, layout.columns, 2, layout.lanes, 1)
        tiled_down = self._sparse(down[rows].swapaxes(1, 2), across)
        return np.concatenate(tiles).astype(np.uint32), tiled_down, self._sparse(by_strips.repeat(2, axis=4))

    def _sparse(self, values: np.ndarray, stride: int = 1) -> Sparse:
        """Return `values` [row, column, ...] as compressed rows, with the columns' numbers times `stride`."""
        row, column = np.nonzero(values.reshape(*values.shape[:2], -1).any(axis=2))
        places = (stride * column).astype(np.uint32)
        return _starts(row, len(values)), places, np.ascontiguousarray(values[row, column], self.precision)

    def _chunked_links(self, layout: Layout) -> tuple[Sparse, np.ndarray]:
        """Return the linking matrices as the kernel's `entries` and `entry_target`.

        Each complex entry becomes up to two real factors; most are purely imaginary, and need only one.
        Factors that read the same chunk and feed the same chunk are then joined, one in each lane.
        """
        matrix = np.repeat(np.arange(len(self.linking)), [len(entries.row) for entries in self.linking])
        row, column, value = map(np.concatenate, zip(*self.linking, strict=True))
        parts = np.stack([value.imag, value.real], axis=1)
        entry, is_real = np.nonzero(parts)
        (target, lane), (source, _) = (_chunk_and_lane(places[entry], layout) for places in (row, column))
        chunks = layout.rows * layout.across
        bounds = 2 * len(self.linking), chunks, chunks
        keys = np.ravel_multi_index((2 * matrix[entry] + is_real, target, source), bounds)
        distinct, joined = np.unique(keys, return_inverse=True)
        factors = np.zeros((len(distinct), layout.lanes, 2), self.precision)
        # An imaginary entry i f acts as (−f, f) on the swapped parts of an element.
        factors[joined, lane] = parts[entry, is_real, None] * np.array([[-1, 1], [1, 1]])[is_real]
        part, target, source = np.unravel_index(distinct, bounds)
        return (_starts(part, bounds[0]), source.astype(np.uint32), factors), target.astype(np.uint32)


def _in_pairs(numbers: np.ndarray) -> np.ndarray:
    """Return `numbers` as [pair, 2]. One that is left over is taken twice."""
    return np.append(numbers, numbers[len(numbers) // 2 * 2 :]).reshape(-1, 2)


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
    _tables: dict[int, KernelTables | ListedTables] = field(default_factory=dict, init=False)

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

    def tables(self, layout: Layout) -> KernelTables | ListedTables:
        """Return the generator in the form that the kernel reads for this layout."""
        key = 0 if layout.is_listed else layout.lanes
        if key not in self._tables:
            self._tables[key] = self._listed() if layout.is_listed else self._chunked(layout)
        return self._tables[key]

    def _chunked(self, layout: Layout) -> KernelTables:
        kinds, (target, source, matrix, factor) = len(self.diagonals), self.links
        diagonals = _padded(self.diagonals.reshape(kinds, 2, layout.rows, layout.columns), layout)
        is_plain = matrix == self.matrices.identity

        def links(mask: np.ndarray) -> Sparse:
            starts = _starts(target[mask], len(self.decay))
            return starts, source[mask].astype(np.uint32), factor[mask].astype(self.precision)

        return KernelTables(
            -np.column_stack([self.decay.real, self.decay.imag]).astype(self.precision),
            self.kind.astype(np.uint32),
            np.ascontiguousarray(np.moveaxis(diagonals.reshape(kinds, 2, -1, layout.lanes), 1, -1)),
            links(is_plain),
            links(~is_plain),
            matrix[~is_plain].astype(np.uint32),
            *self.matrices.chunked(layout),
        )

    def _listed(self) -> ListedTables:
        """List all entries. Within each window, rows with equal numbers of them are put together.

        The processor then foresees where each of the kernel's short loops ends, which halves the time.
        """
        (target, source, matrix, factor), ados = self.links, np.arange(len(self.decay))
        link_starts = _starts(target, len(ados)).astype(int)
        own = (source, ados), (factor, 1.0), (matrix, len(self.matrices.linking))
        source, factor, matrix = (np.insert(column, link_starts[:-1], values) for column, values in own)
        links = link_starts + np.arange(len(link_starts)), source, factor
        diagonal = (self.diagonals[:, 0] + 1j * self.diagonals[:, 1])[self.kind] - self.decay[:, None]

        def listed(places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
            found = np.empty(count, np.uint32), np.empty(count, self.precision)
            list_entries(links, matrix, self.matrices.listed, diagonal, places, *found)
            return found

        listed(counts := np.zeros((diagonal.size, 2), int), 0)
        keys = np.arange(diagonal.size) // WINDOW, *counts.T
        targets = np.argsort(np.ravel_multi_index(keys, [key.max() + 1 for key in keys]), kind="stable")
        starts, places = np.append(0, np.cumsum(counts[targets])), np.empty_like(counts)
        places[targets] = starts[:-1].reshape(-1, 2)
        return ListedTables(
            targets.astype(np.uint32), (starts.astype(np.uint64), *listed(places, starts[-1]))
        )

    def restricted(self, active: np.ndarray) -> "Generator":
        """Return the generator among the ADOs of the mask `active`, for the filter. All others count as 0."""
        target, source, matrix, factor = self.links
        inside, renumbered = active[target] & active[source], np.cumsum(active) - 1
        links = Links(renumbered[target[inside]], renumbered[source[inside]], matrix[inside], factor[inside])
        return replace(self, decay=self.decay[active], kind=self.kind[active], links=links)
