"""Long waits in a small block, by squaring its propagator as a dense matrix.

    exp(G n τ) = Π_k P^(2^k),    with P = exp(Gτ), over the binary digits k of n that are 1

The cost grows only as log n, but as the cube of the number of elements. So this suits a block of some hundred
elements whose motion does not die out, such as a dye with an undamped vibration. `trajectory` turns to it
where its own reduced model has failed for long enough.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from heomcore._heom.generator import Generator
from heomcore._heom.propagator import BlowUpError, product
from heomcore._units import RAD_PER_FS

MOST_ELEMENTS = 2000
"""The most elements of a vector, with all its ADOs, for squaring. A matrix then takes 64 MB."""
_RUNAWAY = 1e20  # a state this large shows an unstable hierarchy, as in the kernel
_MATRIX_PRODUCTS = 25  # about as many as the exponential and the squarings take together


@dataclass(frozen=True)
class DenseGenerator:
    """G in cm⁻¹ among the elements that some vectors can reach. It multiplies row vectors from the right."""

    matrix: np.ndarray  # [element, element]
    is_reached: np.ndarray  # [ado, element]
    block: str

    @classmethod
    def of(cls, generator: Generator, vectors: np.ndarray) -> Self:
        """Return the part of a generator that `vectors` [vector, ado, element] will ever feel."""
        size = vectors[0].size
        units = np.eye(size, dtype=generator.complex_type).reshape(size, *vectors.shape[1:])
        matrix, is_reached = product(generator, units).reshape(size, size), vectors.any(axis=0).ravel()
        while (is_new := matrix[is_reached].any(axis=0) & ~is_reached).any():
            is_reached |= is_new
        among_them = matrix[np.ix_(is_reached, is_reached)].astype(complex)
        return cls(among_them, is_reached.reshape(vectors.shape[1:]), generator.block)

    @property
    def work(self) -> int:
        """About the number of multiply-adds that `advanced` takes."""
        return _MATRIX_PRODUCTS * len(self.matrix) ** 3

    def advanced(
        self, vectors: np.ndarray, step: float, counts: np.ndarray, allowed: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the sources `vectors` [source, ado, element] after each of `counts` steps of `step` fs.

        Returns:
            A mixing [count, source, mode], the modes [mode, ado, element] that it combines, and the norm that
            any state has lost by keeping only those modes. It is at most `allowed`.
        """
        from scipy.linalg import expm

        states = np.tile(vectors[:, self.is_reached].astype(complex), (len(counts), 1, 1))
        power = expm(self.matrix * (step * RAD_PER_FS))
        with np.errstate(over="ignore", invalid="ignore"):  # a hierarchy that is too small may be unstable
            for digit in range(int(counts.max()).bit_length()):
                power = power @ power if digit else power
                power[np.abs(power) < 1e-100] = 0  # products of such numbers would be subnormal, and slow
                is_one = (counts >> digit) % 2 == 1
                states[is_one] = states[is_one] @ power
        if not np.abs(states).max() < _RUNAWAY:
            raise BlowUpError(self.block, step * float(counts.max()))
        left, sizes, right = np.linalg.svd(states.reshape(-1, len(self.matrix)), full_matrices=False)
        rank = max(int((sizes > allowed).sum()), 1)
        modes = np.zeros((rank, *vectors.shape[1:]), vectors.dtype)
        modes[:, self.is_reached] = sizes[:rank, None] * right[:rank]
        return left[:, :rank].reshape(*states.shape[:2], rank), modes, float(sizes[rank:].max(initial=0))
