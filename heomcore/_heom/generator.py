"""The generator G of one block of the hierarchy, in either picture: Eqs. (5), (12), (20) and (21).

    dρ_n/dt = −(iL + γ_n + ΔQ²) ρ_n − i Σ_k √(n_k/|c_k|) (c_k Q ρ_(n−k) − c_k* ρ_(n−k) Q)
                                    − i Σ_k √((n_k + 1)|c_k|) [Q, ρ_(n+k)]

ρ_n is the ADO with the occupations n, and Lρ = [H, ρ]. Mode k is the term c_k exp(−γ_k t) of a bath's C(t),
and γ_n = Σ n_k γ_k. That bath couples to the system through the operator Q. Δ is its white noise, and ΔQ²
stands for Δ [Q, [Q, ρ]]. Modes in another basis have other coefficients, which come from `modes`. The
model's jumps add their Lindblad terms to every ADO. What they carry into another block is left to `feeding`.

The paper's block equations print −i(L + γ_n + ΔQ²), a misprint. A Heisenberg operator is stored
transposed, so that ⟨⟨A|ρ⟩⟩ is a plain sum of products and its generator is the plain transpose.

G is never formed as one matrix. The elements of an ADO are numbered row by row, and every operation on them
is a *small matrix* that all ADOs share. G is built in three steps, each of which is kept for reuse:

    Block           the small matrices of H, the jumps and Q, which depend only on the model
    Generator       these with the coefficients and the links of one hierarchy
    KernelTables    the same, cut into the chunks of one layout
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from heomcore._heom.hierarchy import Hierarchy, Links
from heomcore._heom.kernel import KernelTables, Sparse
from heomcore._heom.layout import Layout, best_layout, rows_and_columns
from heomcore._model.jumps import Entries
from heomcore._model.model import Model

# The blocks of a model are kept for as long as it lives.
_BLOCKS: "WeakKeyDictionary[Model, dict[tuple[str, bool], Block]]" = WeakKeyDictionary()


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
    within: Entries  # see `Block`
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


@dataclass(frozen=True, eq=False)
class Block:
    """The small matrices of H, of the jumps and of each Q in one block. They hold for any hierarchy."""

    name: str  # such as "fe"
    heisenberg: bool
    shape: tuple[int, int]  # the numbers of kets and of bras
    frequency: float  # the middle of the block's transition energies
    half_height: float  # half of their range
    diagonal: np.ndarray  # by element: the diagonal of −iL and of the jumps, plus i × `frequency`
    hopping: Hopping
    within: Entries  # the rest of what acts within each ADO alike: the jumps, and the imaginary part of H
    sides: Sequence[tuple[np.ndarray, ...]]
    """By coupling: some rows and columns, and there the entries of ρ → Qρ and of ρ → ρQ."""
    dephasing: Sequence[tuple[np.ndarray, Entries]]
    """By coupling: ρ → [Q, [Q, ρ]], as its diagonal and its other entries."""
    shift: Sequence[tuple[np.ndarray, Entries]]
    """Likewise ρ → [Q, {Q, ρ}], through which the imaginary part of a white noise acts."""

    @classmethod
    def of(cls, model: Model, name: str, *, heisenberg: bool = False) -> "Block":
        """Return one block of a model. It is built once, since the probes try many hierarchies on it."""
        blocks = _BLOCKS.setdefault(model, {})
        if (name, heisenberg) not in blocks:
            blocks[name, heisenberg] = cls._built(model, name, heisenberg)
        return blocks[name, heisenberg]

    @classmethod
    def _built(cls, model: Model, name: str, heisenberg: bool) -> "Block":
        h_ket, h_bra = (model.hamiltonian[manifold] for manifold in name)
        eye_ket, eye_bra = np.eye(len(h_ket)), np.eye(len(h_bra))
        shape, size = (len(h_ket), len(h_bra)), len(h_ket) * len(h_bra)
        ket_levels, bra_levels = np.linalg.eigvalsh(h_ket), np.linalg.eigvalsh(h_bra)
        highest, lowest = ket_levels[-1] - bra_levels[0], ket_levels[0] - bra_levels[-1]
        frequency, half_height = float(highest + lowest) / 2, float(highest - lowest) / 2

        def sandwich(left: np.ndarray, right: np.ndarray) -> Entries:
            return _sandwich(left.T, right.T) if heisenberg else _sandwich(left, right)

        def split(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, Entries]:
            """Split a small matrix into its diagonal and its other entries."""
            off, diagonal = rows != columns, np.zeros(size, complex)
            diagonal[rows[~off]] = values[~off]
            return diagonal, Entries(rows[off], columns[off], values[off])

        gaps = np.subtract.outer(h_ket.diagonal() - frequency, h_bra.diagonal()).real.ravel()
        ket, bra = (h.real - np.diag(h.real.diagonal()) for h in (h_ket, h_bra))  # the same in both pictures
        down, along = (-ket, bra) if rows_and_columns(*shape) == shape else (bra, -ket)
        ket_loss, bra_loss = (model.loss_operators.get(manifold, 0.0) / 2 for manifold in name)
        jumping = model.jump_map(name, name)
        parts = sandwich(h_ket.imag - ket_loss, eye_bra), sandwich(eye_ket, -h_bra.imag - bra_loss)
        diagonal, within = split(*Entries.summed([*parts, jumping.transposed() if heisenberg else jumping]))

        sides, dephasing, shift = [], list[tuple[np.ndarray, Entries]](), list[tuple[np.ndarray, Entries]]()
        for coupling in model.couplings:
            q_ket, q_bra = (coupling.operator[manifold] for manifold in name)
            sides.append(_on_common_places(size, sandwich(q_ket, eye_bra), sandwich(eye_ket, q_bra)))
            on_ket, on_bra = sandwich(q_ket @ q_ket, eye_bra), sandwich(eye_ket, q_bra @ q_bra)
            row, column, left, middle, right = _on_common_places(size, on_ket, sandwich(q_ket, q_bra), on_bra)
            for parts_of, values in ((dephasing, left - 2 * middle + right), (shift, left - right)):
                on_diagonal, others = split(row, column, values)
                parts_of.append((on_diagonal.real.copy(), others))
        hopping = Hopping(down, along[None], np.zeros(len(down), int))
        of_system = frequency, half_height, diagonal - 1j * gaps, hopping, within
        return cls(name, heisenberg, shape, *of_system, sides, dephasing, shift)

    @cached_property
    def coupling_sizes(self) -> np.ndarray:
        """By coupling, the largest entry of ρ → [Q, ρ]."""
        return np.array([np.abs(ket - bra).max(initial=0) for *_, ket, bra in self.sides])

    def generator(self, hierarchy: Hierarchy, precision: type = np.float64) -> Generator:
        """Combine the small matrices with the modes and the links of a hierarchy."""
        modes, linking, size = hierarchy.modes, [], prod(self.shape)
        for coefficients in (modes.equations.raising, modes.equations.lowering):
            for coupling, (a, b) in zip(modes.couplings, coefficients, strict=True):
                row, column, on_ket, on_bra = self.sides[coupling]
                linking.append(Entries(row, column, -1j * (a * on_ket - b * on_bra)))
        linking.append(Entries(np.arange(size), np.arange(size), np.ones(size)))
        target, source, matrix, factor = hierarchy.links
        links = [(source, target, matrix, factor) if self.heisenberg else (target, source, matrix, factor)]

        # The white noise differs between ADOs. Off the diagonal it is therefore a link from each to itself.
        noises, kind = hierarchy.white_noise
        noise = noises[kind].T  # [coupling, ado]
        local = [
            (entries, -1 + 0j, part) for (_, entries), part in zip(self.dephasing, noise.real, strict=True)
        ]
        local += [(entries, -1j, part) for (_, entries), part in zip(self.shift, noise.imag, strict=True)]
        for entries, phase, strength in local:
            if entries.value.any():
                ados = np.flatnonzero(strength)
                links.append((ados, ados, np.full(len(ados), len(linking)), strength[ados]))
                linking.append(entries._replace(value=phase * entries.value))
        columns = list(map(np.concatenate, zip(*links, strict=True)))
        by_target = np.argsort(columns[0], kind="stable")

        dephasing = np.reshape([diagonal for diagonal, _ in self.dephasing], (-1, size))
        shift = np.reshape([diagonal for diagonal, _ in self.shift], (-1, size))
        diagonals: np.ndarray = np.empty((len(noises), 2, size), precision)
        diagonals[:, 0] = self.diagonal.real - noises.real @ dephasing
        diagonals[:, 1] = self.diagonal.imag - noises.imag @ shift
        return Generator(
            hierarchy.decay,
            kind,
            diagonals,
            SmallMatrices(self.hopping, self.within, linking, np.dtype(precision)),
            Links(*(column[by_target] for column in columns)),
            self.frequency,
            self.half_height + hierarchy.bath_width(self.coupling_sizes),
            self.half_height,
            self.name,
        )


def block_generator(
    model: Model, hierarchy: Hierarchy, block: str, *, heisenberg: bool = False, precision: type = np.float64
) -> Generator:
    """Return the generator of a block, such as "eg". With `heisenberg`, return its transpose."""
    return Block.of(model, block, heisenberg=heisenberg).generator(hierarchy, precision)


def _sandwich(left: np.ndarray, right: np.ndarray) -> Entries:
    """Return the small matrix of ρ → left ρ right."""
    (i, k), (m, j) = np.nonzero(left), np.nonzero(right)
    row, column = np.add.outer(i * len(right), j), np.add.outer(k * len(right), m)
    return Entries(row.ravel(), column.ravel(), np.outer(left[i, k], right[m, j]).ravel())


def _on_common_places(size: int, *matrices: Entries) -> tuple[np.ndarray, ...]:
    """Return the rows and columns at which any of the matrices has an entry, and each one's values there."""
    keys = [matrix.row * size + matrix.column for matrix in matrices]
    places = np.unique(np.concatenate(keys))
    values = np.zeros((len(matrices), len(places)), complex)
    for target, key, matrix in zip(values, keys, matrices, strict=True):
        target[np.searchsorted(places, key)] = matrix.value
    return (*np.divmod(places, size), *values)
