"""A power law with an exponential cut-off."""

import math

import numpy as np

from heomcore._bath.smooth import SmoothBath


class Ohmic(SmoothBath):
    """J(ω) = (πλ/Γ(s)) (ω/ω_c)^s exp(−ω/ω_c): sub-Ohmic for s < 1, and super-Ohmic for s > 1."""

    def __init__(self, reorganization: float, cutoff: float, temperature: float, power: float = 1.0) -> None:
        # A high power makes a peak of relative width 1/√s, which grows quickly off the real axis.
        super().__init__(reorganization, cutoff, temperature, angle=min(np.pi / 4, 1.2 / math.sqrt(power)))
        self._cutoff, self._power = cutoff, power

    def _shape(self, w: np.ndarray) -> np.ndarray:
        x = w / self._cutoff
        return np.pi * np.exp(self._power * np.log(x) - x - math.lgamma(self._power))
