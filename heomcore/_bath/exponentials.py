"""A bath whose correlation function the user gives as exponentials."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from heomcore._bath.base import Bath
from heomcore._bath.broadening import SIDEBAND, Broadening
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

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any], temperature: float) -> Self:
        terms = [(complex(*term["amplitude"]), complex(*term["rate"])) for term in spec["terms"]]
        return cls(terms, spec.get("white_noise", 0.0))

    def spectral_density(self, w: ArrayLike) -> np.ndarray:
        return self._expansion.spectral_density(w)

    def correlation(self, t_fs: ArrayLike) -> np.ndarray:
        return self._expansion.correlation(t_fs)

    def lineshape(self, t_fs: ArrayLike, gap: float = 0.0) -> np.ndarray:
        return self._expansion.lineshape(t_fs, gap)

    @property
    def lineshape_error(self) -> float:
        return 0.0

    @property
    def broadening(self) -> Broadening:
        amplitudes, rates = self._expansion.amplitudes, self._expansion.rates
        sidebands = np.abs(rates.imag)[np.abs(amplitudes) > SIDEBAND * np.abs(rates) ** 2]
        reach = float(sidebands.max(initial=10 * self._expansion.white_noise))
        return Broadening(abs(self.reorganization), 0.0, reach, abs(float(amplitudes.real.sum())))

    @property
    def resonances(self) -> np.ndarray:
        return self._expansion.rates[self._expansion.rates.imag > 0]

    def expand(self, *, pade: int, accuracy: float, horizon: float, bandwidth: float) -> Expansion:
        return self._expansion
