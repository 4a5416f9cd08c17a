"""The generator of one block of the hierarchy, in either picture: Eqs. (5), (12), (20) and (21).

    dρ_n/dt = −(iL + γ_n + ΔQ²) ρ_n − i Σ_k √(n_k/|c_k|) (c_k Q ρ_(n−k) − c_k* ρ_(n−k) Q)
                                    − i Σ_k √((n_k + 1)|c_k|) [Q, ρ_(n+k)]

The paper's block equations print −i(L + γ_n + ΔQ²), a misprint. A Heisenberg operator is stored
transposed, so that ⟨⟨A|ρ⟩⟩ is a plain sum of products and its generator is the plain transpose.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.kernel import KernelTables
from heomcore._model.blocks import Model

_BLOCKS: "WeakKeyDictionary[Model, dict[tuple[str, bool], Block]]" = WeakKeyDictionary()


class _Entries(NamedTuple):
    """A sparse matrix on a block's elements."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


@dataclass(frozen=True)
class Generator:
    """G = `tables` − i `frequency`, in cm⁻¹. The spectrum of `tables` is centred on the real axis."""

    tables: KernelTables
    frequency: float
    half_height: float  # of that spectrum, roughly
    beat: float  # the part of that which H causes, and which need not be damped
    block: str

    @property
    def precision(self) -> np.dtype:
        return self.tables.diagonal.dtype

    @property
    def complex_type(self) -> np.dtype:
        return np.result_type(self.precision, np.complex64)

    @property
    def half_width(self) -> float:
        return float(self.damping.max()) / 2

    @property
    def radius(self) -> float:
        """Of the ellipse around the spectrum. A product bridges a time of about 0.4 / radius."""
        return max((self.half_width + self.half_height) / 2, 1e-3)

    @cached_property
    def damping(self) -> np.ndarray:
        """By ADO, of its most damped element."""
        rates: np.ndarray = np.maximum(-self.tables.diagonal[..., 0].min(axis=1), 0).astype(float)
        return rates

    @property
    def work(self) -> int:
        """About the multiply-adds of one product with one pack."""
        ados, size = self.tables.diagonal.shape[:2]
        return int(ados * (8 * size + len(self.tables.system_value)))

    def restricted(self, active: np.ndarray) -> "Generator":
        """The generator among the ADOs of a mask: the others are neither stored nor computed."""
        tables = self.tables
        target = np.repeat(np.arange(len(active)), np.diff(tables.link_start).astype(int))
        kept = active[target] & active[tables.link_source]
        number = np.cumsum(active) - 1
        tables = tables._replace(
            diagonal=tables.diagonal[active],
            link_start=_starts(number[target[kept]], int(active.sum())),
            link_source=number[tables.link_source[kept]].astype(np.uint32),
            link_matrix=tables.link_matrix[kept],
            link_factor=tables.link_factor[kept],
        )
        return replace(self, tables=tables)


class Block:
    """The small matrices that do not depend on the baths. `name` is ket and bra, such as "fe"."""

    def __init__(self, model: Model, name: str, *, heisenberg: bool = False) -> None:
        self.name, self.heisenberg = name, heisenberg
        h_ket, h_bra = (model.hamiltonian[manifold] for manifold in name)
        eye_ket, eye_bra = np.eye(len(h_ket)), np.eye(len(h_bra))
        self.size = size = len(h_ket) * len(h_bra)
        ket_levels, bra_levels = np.linalg.eigvalsh(h_ket), np.linalg.eigvalsh(h_bra)
        highest, lowest = ket_levels[-1] - bra_levels[0], ket_levels[0] - bra_levels[-1]
        self.frequency, self.half_height = float(highest + lowest) / 2, float(highest - lowest) / 2

        def sandwich(left: np.ndarray, right: np.ndarray) -> _Entries:
            return _sandwich(left.T, right.T) if heisenberg else _sandwich(left, right)

        def split(row: np.ndarray, column: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, _Entries]:
            apart, diagonal = row != column, np.zeros(size)
            diagonal[row[~apart]] = value[~apart].real
            return diagonal, _Entries(row[apart], column[apart], value[apart])

        row, column, on_ket, on_bra = _on_common_places(
            size, sandwich(h_ket - self.frequency * eye_ket, eye_bra), sandwich(eye_ket, h_bra)
        )
        self.gaps, self.hopping = split(row, column, on_ket - on_bra)  # L, on and off the diagonal
        self.sides = []  # by coupling: places, and on them the values of ρ → Qρ and of ρ → ρQ
        self.dephasing, self.shift = [], []  # by coupling, split alike: [Q, [Q, ρ]] and [Q, {Q, ρ}]
        for coupling in model.couplings:
            q_ket, q_bra = (coupling.operator[manifold] for manifold in name)
            self.sides.append(_on_common_places(size, sandwich(q_ket, eye_bra), sandwich(eye_ket, q_bra)))
            squares = (
                sandwich(q_ket @ q_ket, eye_bra),
                sandwich(q_ket, q_bra),
                sandwich(eye_ket, q_bra @ q_bra),
            )
            row, column, left, middle, right = _on_common_places(size, *squares)
            self.dephasing.append(split(row, column, left - 2 * middle + right))
            self.shift.append(split(row, column, left - right))
        self.coupling_sizes = np.array([np.abs(ket - bra).max(initial=0) for *_, ket, bra in self.sides])

    def generator(self, hierarchy: Hierarchy, precision: type = np.float64) -> Generator:
        modes, linking = hierarchy.modes, []
        for coefficients in (modes.equations.raising, modes.equations.lowering):
            for coupling, (a, b) in zip(modes.couplings, coefficients, strict=True):
                row, column, on_ket, on_bra = self.sides[coupling]
                linking.append(_Entries(row, column, -1j * (a * on_ket - b * on_bra)))
        identity = _Entries(np.arange(self.size), np.arange(self.size), np.ones(self.size))
        matrices = [*linking, identity]
        target, source, matrix, factor = hierarchy.links
        links = [(source, target, matrix, factor) if self.heisenberg else (target, source, matrix, factor)]

        # Off the diagonal, all but a real H links each ADO to itself.
        noise, (row, column, hopping) = hierarchy.white_noise, self.hopping
        rest: list[tuple[_Entries, complex, np.ndarray]]
        rest = [(self.hopping._replace(value=hopping.imag), 1, np.ones(len(hierarchy)))]
        rest += [(entries, -1, part) for (_, entries), part in zip(self.dephasing, noise.real.T, strict=True)]
        rest += [(entries, -1j, part) for (_, entries), part in zip(self.shift, noise.imag.T, strict=True)]
        for entries, phase, strength in rest:
            if entries.value.any():
                ados = np.flatnonzero(strength)
                links.append((ados, ados, np.full(len(ados), len(matrices)), strength[ados]))
                matrices.append(entries._replace(value=phase * entries.value))

        dephasing, shift = (
            np.reshape([d for d, _ in parts], (-1, self.size)) for parts in (self.dephasing, self.shift)
        )
        diagonal: np.ndarray = np.empty((len(hierarchy), self.size, 2), precision)
        diagonal[..., 0] = -hierarchy.decay.real[:, None] - noise.real @ dephasing
        diagonal[..., 1] = -hierarchy.decay.imag[:, None] - self.gaps - noise.imag @ shift
        target, source, matrix, factor = map(np.concatenate, zip(*links, strict=True))
        order = np.argsort(target, kind="stable")
        tables = KernelTables(
            diagonal,
            _starts(row, self.size),
            column.astype(np.uint32),
            (-hopping.real).astype(precision),
            _starts(target, len(hierarchy)),
            source[order].astype(np.uint32),
            matrix[order].astype(np.uint32),
            factor[order].astype(precision),
            *_link_tables(matrices, precision),
        )
        half_height = self.half_height + hierarchy.bath_width(self.coupling_sizes)
        return Generator(tables, self.frequency, float(half_height), self.half_height, self.name)


def block_generator(
    model: Model, hierarchy: Hierarchy, block: str, *, heisenberg: bool = False, precision: type = np.float64
) -> Generator:
    """Probes try many hierarchies on one model, so its small matrices are kept for as long as it lives."""
    blocks = _BLOCKS.setdefault(model, {})
    if (block, heisenberg) not in blocks:
        blocks[block, heisenberg] = Block(model, block, heisenberg=heisenberg)
    return blocks[block, heisenberg].generator(hierarchy, precision)


def _sandwich(left: np.ndarray, right: np.ndarray) -> _Entries:
    """ρ → left ρ right."""
    (i, k), (m, j) = np.nonzero(left), np.nonzero(right)
    row, column = np.add.outer(i * len(right), j), np.add.outer(k * len(right), m)
    return _Entries(row.ravel(), column.ravel(), np.outer(left[i, k], right[m, j]).ravel())


def _on_common_places(size: int, *matrices: _Entries) -> tuple[np.ndarray, ...]:
    """The rows and columns at which any of the matrices has an entry, and each one's values there."""
    own_places = [matrix.row * size + matrix.column for matrix in matrices]
    places = np.unique(np.concatenate(own_places))
    values = np.zeros((len(matrices), len(places)), complex)
    for target, own, matrix in zip(values, own_places, matrices, strict=True):
        target[np.searchsorted(places, own)] = matrix.value
    return (*np.divmod(places, size), *values)


def _starts(owners: np.ndarray, count: int) -> np.ndarray:
    starts = np.zeros(count + 1, np.uint64)
    starts[1:] = np.cumsum(np.bincount(owners, minlength=count))
    return starts


def _link_tables(matrices: list[_Entries], precision: type) -> list[np.ndarray]:
    """Each complex entry becomes up to two real ones: most are purely imaginary."""
    owner = np.repeat(np.arange(len(matrices)), [len(matrix.row) for matrix in matrices])
    row, column, value = map(np.concatenate, zip(*matrices, strict=True))
    parts = np.stack([value.imag, value.real], axis=1)
    entry, is_real = np.nonzero(parts)
    slots, columns = (2 * row[entry] + is_real).astype(np.uint32), column[entry].astype(np.uint32)
    return [_starts(owner[entry], len(matrices)), slots, columns, parts[entry, is_real].astype(precision)]
