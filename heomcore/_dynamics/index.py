"""Finding a row of a table of occupations from its neighbour."""

from functools import cache

import numpy as np
from numpy.typing import NDArray


@cache
def _codes(columns: int) -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(0, 2**64, columns, np.uint64)


class RowIndex:
    """A random linear hash, so that n + k is found by adding `codes[k]`. At 64 bits, none collide."""

    def __init__(self, rows: np.ndarray) -> None:
        self.codes = _codes(rows.shape[1])
        self.hashes = self.hash(rows)
        self._order = np.argsort(self.hashes)
        self._sorted = self.hashes[self._order]

    def hash(self, rows: np.ndarray) -> np.ndarray:
        return rows.astype(np.uint64) @ self.codes

    def find(self, hashes: np.ndarray) -> np.ndarray:
        """The rows with these hashes, and −1 for those that are absent."""
        places = np.minimum(np.searchsorted(self._sorted, hashes), len(self._sorted) - 1)
        return np.where(self._sorted[places] == hashes, self._order[places], -1)
