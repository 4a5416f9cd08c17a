"""Baths whose expansion is a fit to the study at hand."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from heomcore._bath.base import ExponentialSum, ThermalBath
from heomcore._bath.error import fit_error, rounded_bandwidth
from heomcore._bath.expansion import NO_TERMS, Expansion
from heomcore._bath.fit import FitSearch
from heomcore._bath.misfit import FASTEST, Misfit
from heomcore._bath.sampling import resolving_grid
from heomcore._units import RAD_PER_FS


class FittedBath(ThermalBath):
    is_fitted = True
    most_terms: ClassVar[int] = 48

    def __init__(self) -> None:
        self._fits: dict[tuple[float, float, float], Expansion] = {}

    def expand(self, *, pade: int, accuracy: float, horizon: float, bandwidth: float) -> Expansion:
        if self.reorganization == 0:
            return NO_TERMS
        bandwidth = rounded_bandwidth(bandwidth)
        if (accuracy, horizon, bandwidth) not in self._fits:
            error = fit_error(self, horizon, bandwidth)
            reach = 20 * max(FASTEST, bandwidth, self.broadening.frequency)
            peak = self.spectral_density(self.resonances.imag).max(initial=0.0)
            misfit = Misfit(*self._transform(1 / (error.horizon * RAD_PER_FS), reach), error, peak)
            with threadpool_limits(1, "blas"):  # on a busy machine, threads slow small products tenfold
                self._fits[accuracy, horizon, bandwidth] = self._fit(misfit, accuracy)
        return self._fits[accuracy, horizon, bandwidth]

    @abstractmethod
    def _transform(self, damping: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies within ±`reach` that resolve ∫₀^∞ C(t) exp(iωt − damping t) dt, and its values."""

    def _guesses(self, misfit: Misfit) -> np.ndarray:
        """Rates near which the bath may have poles."""
        return self.resonances

    def _fit(self, misfit: Misfit, accuracy: float) -> Expansion:
        search = FitSearch(misfit, accuracy, self._guesses(misfit))
        search.climb(self.most_terms)
        return search.result()


class SummedBath(ExponentialSum, FittedBath):
    """A long sum of exponentials that is fitted by a short one."""

    def _transform(self, damping: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
        w = resolving_grid(self.resonances, damping, reach, growth=0.12)
        w = np.append(-w[:0:-1], w)
        return w, (1 / (self.exact_sum.rates + damping - 1j * w[:, None])) @ self.exact_sum.amplitudes
