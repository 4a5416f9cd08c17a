"""What changes about a set of ADOs where pairs of modes are in their Fock basis: see `FockPair`."""

from functools import cached_property

import numpy as np

from heomcore._dynamics.index import RowIndex


class FockBasis:
    """`pairs` has the first mode of each pair. Without any, this is the usual basis."""

    def __init__(self, occupations: np.ndarray, pairs: np.ndarray) -> None:
        self._occupations, self._pairs = occupations, pairs

    @cached_property
    def _index(self) -> RowIndex:
        return RowIndex(self._occupations)

    @cached_property
    def physical(self) -> np.ndarray:
        """The ADOs that sum to the physical density: n₁ = n₂ in each pair, and no other quanta."""
        kets, bras = self._occupations[:, self._pairs], self._occupations[:, self._pairs + 1]
        return np.flatnonzero((kets == bras).all(axis=1) & (self._occupations.sum(axis=1) == 2 * kets.sum(1)))

    @cached_property
    def _mirror(self) -> np.ndarray | slice:
        if not len(self._pairs):
            return slice(None)
        modes = np.arange(self._occupations.shape[1])
        modes[self._pairs], modes[self._pairs + 1] = self._pairs + 1, self._pairs
        return self._index.find(self._index.hash(self._occupations[:, modes]))

    def dagger(self, states: np.ndarray) -> np.ndarray:
        """Of states [..., ado, ket, bra]."""
        return np.asarray(np.conjugate(states[..., self._mirror, :, :].swapaxes(-1, -2), order="C"))

    @cached_property
    def jumps(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """b₁b₂ of each pair, as the ADOs that it leads to, those that it comes from, and √(n₁n₂)."""
        jumps = []
        for first in self._pairs:
            products = self._occupations[:, first : first + 2].prod(axis=1, dtype=float)
            upper = np.flatnonzero(products)
            lower = self._index.find(self._index.hashes[upper] - self._index.codes[first : first + 2].sum())
            jumps.append((lower, upper, np.sqrt(products[upper])))
        return jumps

    def to_usual(self, state: np.ndarray) -> np.ndarray:
        """exp(b₁b₂) on a state [ado, ket, bra]. The root is then the physical density."""
        for first, (lower, upper, factor) in zip(self._pairs, self.jumps, strict=True):
            term, state = state, state.copy()
            for order in range(1, self._occupations[:, first].max() + 1):
                last, term = term, np.zeros_like(term)
                term[lower] = (factor / order)[:, None, None] * last[upper]
                state += term
        return state
