"""Rough figures for what a bath does to a spectral line, from which the frequency window is chosen."""

import math
from typing import NamedTuple

import numpy as np

SIDEBAND = 1e-2  # the weight of a vibrational progression that may fall outside the window


class Broadening(NamedTuple):
    """The λ of a bath, the mean frequency of its modes, and how far its sidebands or wings reach."""

    reorganization: float
    frequency: float
    reach: float
    fixed_variance: float | None = None  # of a bath that takes no notice of the temperature

    def variance(self, thermal: float) -> float:
        """λ ω coth(ω / 2kT): the variance of a gap that one mode of this frequency modulates."""
        if self.fixed_variance is not None:
            return self.fixed_variance
        return self.reorganization * self.frequency / math.tanh(self.frequency / (2 * thermal))


def dephasing_time(times: np.ndarray, decay: np.ndarray) -> float:
    """The first of these times at which `decay`, which is Re g(t), has reached 1."""
    return float(times[decay >= 1].min(initial=np.inf))


def of_modes(frequencies: np.ndarray, shares: np.ndarray) -> Broadening:
    """For modes of rising frequency that have these shares of λ."""
    huang_rhys_above = np.cumsum((shares / frequencies)[::-1])[::-1]
    sideband = frequencies[huang_rhys_above > SIDEBAND].max(initial=0.0)
    mean_frequency = shares @ frequencies / shares.sum() if shares.any() else frequencies[-1]
    return Broadening(float(shares.sum()), float(mean_frequency), float(sideband))
