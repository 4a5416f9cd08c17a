"""The generator of one block of the hierarchy, in either picture: Eqs. (5), (12), (20) and (21).

    dρ_n/dt = −(iL + γ_n + ΔQ²) ρ_n − i Σ_k √(n_k/|c_k|) (c_k Q ρ_(n−k) − c_k* ρ_(n−k) Q)
                                    − i Σ_k √((n_k + 1)|c_k|) [Q, ρ_(n+k)]

The paper's block equations print −i(L + γ_n + ΔQ²), a misprint. A Heisenberg operator is stored
transposed, so that ⟨⟨A|ρ⟩⟩ is a plain sum of products and its generator is the plain transpose.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.kernel import Tables
from heomcore._model.blocks import Model

_NEGLIGIBLE = 1e-14


class _Entries(NamedTuple):
    """A sparse matrix on a block's elements, in which entries at one place add."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


@dataclass(frozen=True)
class Generator:
    """G = (what `tables` holds) − i `frequency`, in cm⁻¹. The former's spectrum is centred on the real axis."""

    tables: Tables
    frequency: float
    half_height: float  # of that spectrum, roughly
    block: str

    @property
    def precision(self) -> np.dtype:
        return self.tables.diagonal.dtype

    @property
    def work(self) -> int:
        """About the multiply-adds of one product with one pack."""
        per_ado = 4 * len(self.tables.diagonal) + len(self.tables.imag_value) + len(self.tables.real_value)
        return len(self.tables.decay) * per_ado

    def restricted(self, active: np.ndarray) -> "Generator":
        """The generator among the ADOs of a mask: the others are neither stored nor computed."""
        tables = self.tables
        target = np.repeat(np.arange(len(active)), np.diff(tables.link_start).astype(int))
        kept = active[target] & active[tables.link_source]
        number = np.cumsum(active) - 1
        tables = tables._replace(
            decay=tables.decay[active],
            link_start=_starts(number[target[kept]], int(active.sum())),
            link_source=number[tables.link_source[kept]].astype(np.uint32),
            link_matrix=tables.link_matrix[kept],
            link_factor=tables.link_factor[kept],
        )
        return Generator(tables, self.frequency, self.half_height, self.block)


def block_generator(
    model: Model, hierarchy: Hierarchy, block: str, *, heisenberg: bool = False, precision: type = np.float64
) -> Generator:
    """`block` names the manifolds of the ket and the bra, such as "fe"."""
    ket, bra = block
    h_ket, h_bra = model.hamiltonian[ket], model.hamiltonian[bra]
    size = len(h_ket) * len(h_bra)
    ket_levels, bra_levels = np.linalg.eigvalsh(h_ket), np.linalg.eigvalsh(h_bra)
    highest, lowest = ket_levels[-1] - bra_levels[0], ket_levels[0] - bra_levels[-1]
    frequency = float(highest + lowest) / 2

    eye_ket, eye_bra = np.eye(len(h_ket)), np.eye(len(h_bra))
    system = [_sandwich(-1j * (h_ket - frequency * eye_ket), eye_bra), _sandwich(eye_ket, 1j * h_bra)]
    sides, dephasing = [], []
    for coupling, noise in zip(model.couplings, hierarchy.modes.white_noise, strict=True):
        q_ket, q_bra = coupling.operator[ket], coupling.operator[bra]
        sides.append(_on_common_places(size, _sandwich(q_ket, eye_bra), _sandwich(eye_ket, q_bra)))
        squares = (
            _sandwich(q_ket @ q_ket, eye_bra),
            _sandwich(q_ket, q_bra),
            _sandwich(eye_ket, q_bra @ q_bra),
        )
        row, column, left, middle, right = _on_common_places(size, *squares)
        dephasing.append(_Entries(row, column, 2 * middle - left - right))  # −[Q, [Q, ρ]]
        system.append(_Entries(row, column, noise * dephasing[-1].value))
    liouvillian = _Entries(*map(np.concatenate, zip(*system, strict=True)))

    from_below, from_above = [], []
    for group in hierarchy.modes.groups:
        row, column, on_ket, on_bra = sides[group.coupling]
        root = np.sqrt(group.scale)
        for c in group.amplitudes:
            from_below.append(_Entries(row, column, -1j / root * (c * on_ket - c.conjugate() * on_bra)))
            from_above.append(_Entries(row, column, -1j * root * (on_ket - on_bra)))
    identity = _Entries(np.arange(size), np.arange(size), np.ones(size, complex))
    matrices = [*from_below, *from_above, identity, *dephasing]

    target, source, matrix, factor = hierarchy.links
    if heisenberg:
        target, source = source, target
        liouvillian, *matrices = (_Entries(m.column, m.row, m.value) for m in (liouvillian, *matrices))
    order = np.argsort(target, kind="stable")
    tables = Tables(
        hierarchy.decay,
        *_system_tables(liouvillian, size, precision),
        _starts(target, len(hierarchy)),
        source[order].astype(np.uint32),
        matrix[order].astype(np.uint32),
        factor[order].astype(precision),
        *_link_tables(matrices, precision),
    )
    spread = max((np.abs(np.concatenate(side[2:])).max(initial=0) for side in sides), default=0)
    half_height = (highest - lowest) / 2 + min(spread, 1) * hierarchy.bath_width.max()
    return Generator(tables, frequency, float(half_height), block)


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


def _parts(values: np.ndarray, precision: type) -> np.ndarray:
    return values.astype(complex).view(float).reshape(-1, 2).astype(precision)


def _system_tables(matrix: _Entries, size: int, precision: type) -> list[np.ndarray]:
    on_diagonal = matrix.row == matrix.column
    diagonal = np.zeros(size, complex)
    np.add.at(diagonal, matrix.row[on_diagonal], matrix.value[on_diagonal])
    order = np.flatnonzero(~on_diagonal)[np.argsort(matrix.row[~on_diagonal], kind="stable")]
    tables = [_parts(diagonal, precision)]
    for part in (matrix.value.real, matrix.value.imag):
        kept = order[np.abs(part[order]) > _NEGLIGIBLE]
        tables += [_starts(matrix.row[kept], size), matrix.column[kept].astype(np.uint32)]
        tables.append(part[kept].astype(precision))
    return tables


def _link_tables(matrices: list[_Entries], precision: type) -> list[np.ndarray]:
    owner = np.repeat(np.arange(len(matrices)), [len(matrix.row) for matrix in matrices])
    row, column, value = map(np.concatenate, zip(*matrices, strict=True))
    kept = value != 0
    places = np.stack([row[kept], column[kept]], axis=1).astype(np.uint32)
    return [_starts(owner[kept], len(matrices)), places, _parts(value[kept], precision)]
