"""Baths whose expansion is a fit to the study at hand."""

from abc import abstractmethod
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from heomcore._bath.base import Bath
from heomcore._bath.error import expansion_error, rounded_bandwidth
from heomcore._bath.expansion import NO_TERMS, Expansion


class SummedBath(Bath):
    is_fitted = True

    def __init__(self) -> None:
        self._ladders: dict = {}

    @property
    @abstractmethod
    def _exact(self) -> Expansion: ...

    def correlation(self, t_fs: ArrayLike) -> np.ndarray:
        return self._exact.correlation(t_fs)

    def lineshape(self, t_fs: ArrayLike, gap: float = 0.0) -> np.ndarray:
        return self._exact.lineshape(t_fs, gap)

    def expand(self, *, pade: int, accuracy: float, horizon: float, bandwidth: float) -> Expansion:
        from heomcore._bath.fit import MAX_TERMS, Ladder
        from heomcore._bath.pade import bose_times_x
        from heomcore._bath.polyline import Polyline

        if self.reorganization == 0:
            return NO_TERMS

        def spectrum(w: np.ndarray) -> np.ndarray:
            w = np.where(w == 0, 1e-10, w)
            beta = self._beta  # type: ignore[attr-defined]
            return self.spectral_density(w) / (beta * w) * bose_times_x(beta * w)

        key = (horizon, rounded_bandwidth(bandwidth))
        if key not in self._ladders:
            measure = partial(expansion_error, self, horizon=horizon, bandwidth=bandwidth)
            self._ladders[key] = Ladder(Polyline(spectrum, np.arange(2.0, 2000, 2)), *key, measure)
        for terms in range(1, MAX_TERMS + 1):
            error, expansion = self._ladders[key].fit(terms)
            if error <= accuracy:
                break
        return expansion
