"""A bath correlation function as a sum of exponentials."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Expansion:
    """C(t) = Σ_k amplitudes[k] exp(−rates[k] t) + 2 white_noise δ(t), in cm⁻² and cm⁻¹.

    A rate is exactly real, or its exact conjugate is in the list too.
    """

    amplitudes: np.ndarray
    rates: np.ndarray
    white_noise: float
