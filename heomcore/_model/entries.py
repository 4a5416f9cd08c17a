"""Sparse matrices as plain lists of their entries, for the jumps and the engine's small matrices."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np


class Entries(NamedTuple):
    """A sparse matrix, as its nonzero entries."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> Self:
        """Return the entries of a dense matrix."""
        row, column = np.nonzero(matrix)
        return cls(row, column, matrix[row, column])

    @classmethod
    def summed(cls, matrices: Iterable["Entries"]) -> Self:
        """Return the sum of some matrices, with one entry for each place."""
        empty = np.zeros(0, int), np.zeros(0, int), np.zeros(0, complex)
        row, column, value = map(np.concatenate, zip(empty, *matrices, strict=True))
        width = column.max(initial=0) + 1
        places, which = np.unique(row * width + column, return_inverse=True)
        total = np.zeros(len(places), complex)
        np.add.at(total, which, value)
        row, column = np.divmod(places[total != 0], width)
        return cls(row, column, total[total != 0])

    def transposed(self) -> Self:
        """Return the transpose, without a complex conjugate."""
        return self._replace(row=self.column, column=self.row)
