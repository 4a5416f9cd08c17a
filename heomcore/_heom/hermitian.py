"""States of gg and ee as real vectors, which stand for their Hermitian and anti-Hermitian parts.

A state is ρ = A + iB, with A and B Hermitian: each equals its own dagger, as `hierarchy.FockBasis` defines
it. The real part of such a state is symmetric and its imaginary part antisymmetric. So their sum

    a = Re A + Im A

is a real vector that holds all of A, with the same norm. We call it a *row*.

In gg and ee the generator keeps a Hermitian state Hermitian. Any two rows can therefore be *joined* into one
complex vector, propagated, and *split* again. That costs nothing and gains nothing in itself. But as
coherences die, the states and their daggers come to span the same space. Then n complex vectors have only n
independent rows and not 2n, which halves all later work.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from heomcore._heom.compiling import compiled


class Form:
    """How complex vectors [..., vector, ado, element] are held as rows. Here each vector is its own row."""

    weights: ClassVar[np.ndarray] = np.ones(1)
    """The weight of each of a vector's rows in that vector."""

    def row_type(self, complex_type: np.dtype) -> np.dtype:
        """Return the type of the rows of vectors of this type."""
        return complex_type

    def split(self, vectors: np.ndarray) -> np.ndarray:
        """Return the rows of `vectors`, as [..., row, ado, element]."""
        return vectors

    def joined(self, rows: np.ndarray) -> np.ndarray:
        """Return the vectors that have these `rows` [row, ado, element]."""
        return rows

    def on_rows(self, mixing: np.ndarray) -> np.ndarray:
        """Turn a `mixing` [..., vector] of some vectors into the same mixing [..., row] of their rows."""
        return np.kron(mixing, self.weights)

    def mixed(self, mixing: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the vectors Σ_j mixing[i, j] × (the state that rows[j] stands for)."""
        return np.tensordot(mixing, rows, 1)


@dataclass(frozen=True)
class HermitianForm(Form):
    """The form in which each vector has two real rows, those of A and of B."""

    weights: ClassVar[np.ndarray] = np.array([1, 1j])

    mirror: np.ndarray  # [ado]: the ADO that a dagger puts in its place
    kets: int

    def row_type(self, complex_type: np.dtype) -> np.dtype:
        return np.finfo(complex_type).dtype

    def split(self, vectors: np.ndarray) -> np.ndarray:
        *others, count, ados, _ = vectors.shape
        matrices = np.ascontiguousarray(vectors).reshape(-1, ados, self.kets, self.kets)
        rows = np.empty((2 * len(matrices), *matrices.shape[1:]), vectors.real.dtype)
        _split(matrices, self.mirror, rows)
        return rows.reshape(*others, 2 * count, ados, self.kets**2)

    def joined(self, rows: np.ndarray) -> np.ndarray:
        """Return the vectors that have these `rows`. If their number is odd, the last vector's B is zero."""
        count, ados, elements = rows.shape
        vectors = np.empty(((count + 1) // 2, ados, self.kets, self.kets), np.result_type(rows, np.complex64))
        _join(np.ascontiguousarray(rows).reshape(count, *vectors.shape[1:]), self.mirror, vectors)
        return vectors.reshape(-1, ados, elements)

    def mixed(self, mixing: np.ndarray, rows: np.ndarray) -> np.ndarray:
        parts = np.stack([mixing.real, mixing.imag], axis=1).reshape(-1, len(rows))
        return self.joined(np.tensordot(parts, rows, 1))


@compiled
def _split(vectors: np.ndarray, mirror: np.ndarray, rows: np.ndarray) -> None:
    """Write the two `rows` of each of `vectors` [vector, ado, ket, bra]."""
    count, ados, kets, _ = vectors.shape
    half = rows.dtype.type(0.5)
    for vector in range(count):
        for n in range(ados):
            own, other = vectors[vector, n], vectors[vector, mirror[n]]
            for i in range(kets):
                for j in range(kets):
                    x, y = own[i, j], other[j, i]
                    rows[2 * vector, n, i, j] = half * (x.real + x.imag + y.real - y.imag)
                    rows[2 * vector + 1, n, i, j] = half * (x.imag - x.real + y.real + y.imag)


@compiled
def _join(rows: np.ndarray, mirror: np.ndarray, vectors: np.ndarray) -> None:
    """Undo `_split`."""
    count, ados, kets, _ = vectors.shape
    half = rows.dtype.type(0.5)
    for vector in range(count):
        a = rows[2 * vector]
        b = rows[2 * vector + 1] if 2 * vector + 1 < len(rows) else np.zeros_like(a)
        for n in range(ados):
            m = mirror[n]
            for i in range(kets):
                for j in range(kets):
                    real = a[n, i, j] + a[m, j, i] - b[n, i, j] + b[m, j, i]
                    imaginary = a[n, i, j] - a[m, j, i] + b[n, i, j] + b[m, j, i]
                    vectors[vector, n, i, j] = complex(half * real, half * imaginary)
