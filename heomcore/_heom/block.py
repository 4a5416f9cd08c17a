"""The equations of motion of one block of the hierarchy, in either picture: Eqs. (5), (12), (20) and (21).

    dρ_n/dt = −(iL + γ_n + ΔQ²) ρ_n − i Σ_k √(n_k/|c_k|) (c_k Q ρ_(n−k) − c_k* ρ_(n−k) Q)
                                    − i Σ_k √((n_k + 1)|c_k|) [Q, ρ_(n+k)]

ρ_n is the ADO with the occupations n, and Lρ = [H, ρ]. Mode k is the term c_k exp(−γ_k t) of a bath's C(t),
and γ_n = Σ n_k γ_k. That bath couples to the system through the operator Q. Δ is its white noise, and ΔQ²
stands for Δ [Q, [Q, ρ]]. Modes in another basis have other coefficients, which come from `modes`. The
model's jumps add their Lindblad terms to every ADO. What they carry into another block is left to `feeding`.

The paper's block equations print −i(L + γ_n + ΔQ²), a misprint. A Heisenberg operator is stored
transposed, so that ⟨⟨A|ρ⟩⟩ is a plain sum of products and its generator is the plain transpose.

The elements of an ADO are numbered row by row, and every operation on them is a *small matrix* that all ADOs
share. A `Block` holds those of H, the jumps and Q, which depend only on the model. With the coefficients and
the links of one hierarchy they make a `Generator`: the G of dρ/dt = Gρ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from weakref import WeakKeyDictionary

import numpy as np

from heomcore._heom.generator import Generator, Hopping, SmallMatrices
from heomcore._heom.hierarchy import Hierarchy, Links
from heomcore._heom.layout import rows_and_columns
from heomcore._model.entries import Entries
from heomcore._model.model import Model

# The blocks of a model are kept for as long as it lives.
_BLOCKS: "WeakKeyDictionary[Model, dict[tuple[str, bool], Block]]" = WeakKeyDictionary()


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
        # −i[H, ρ] has Im H where the Lindblad terms have −½ L†L, so one sandwich on each side holds both.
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
        return cls(
            name=name,
            heisenberg=heisenberg,
            shape=shape,
            frequency=frequency,
            half_height=half_height,
            diagonal=diagonal - 1j * gaps,
            hopping=Hopping(down, along[None], np.zeros(len(down), int)),
            within=within,
            sides=sides,
            dephasing=dephasing,
            shift=shift,
        )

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
            SmallMatrices(self.hopping, self.within, linking, 2 * modes.count, np.dtype(precision)),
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
