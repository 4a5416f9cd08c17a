"""A bath whose correlation function the user gives as exponentials."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from heomcore._bath.base import Bath
from heomcore._bath.expansion import Expansion


class Exponentials(Bath):
    """C(t) = Σ c exp(−γt) + 2Δδ(t), from pairs (c, γ). It is its own expansion."""

    def __init__(self, terms: Iterable[tuple[complex, complex]], white_noise: float) -> None:
        by_rate: dict[complex, complex] = defaultdict(complex)
        for amplitude, rate in terms:
            if amplitude != 0:
                by_rate[rate] += amplitude
                by_rate[rate.conjugate()] += 0  # C*(t) decays at this rate, so the hierarchy needs it
        amplitudes, rates = (np.array(list(part), dtype=complex) for part in (by_rate.values(), by_rate))
        self._expansion = Expansion(amplitudes, rates, white_noise)
        self.reorganization = self._expansion.reorganization

    def spectral_density(self, w: ArrayLike) -> np.ndarray:
        return self._expansion.spectral_density(w)

    def correlation(self, t_fs: ArrayLike) -> np.ndarray:
        return self._expansion.correlation(t_fs)

    def lineshape(self, t_fs: ArrayLike, gap: float = 0.0) -> np.ndarray:
        return self._expansion.lineshape(t_fs, gap)

    def expand(self, *, pade: int, accuracy: float, horizon: float, bandwidth: float) -> Expansion:
        return self._expansion
