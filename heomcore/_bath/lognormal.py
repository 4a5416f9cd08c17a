"""A log-normal distribution of modes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from heomcore._bath.smooth import SmoothBath


class Lognormal(SmoothBath):
    """J(ω) = (√(π/2) Sω/σ) exp(−ln²(ω/ω_c) / 2σ²), whose λ is S ω_c exp(σ²/2)."""

    def __init__(self, reorganization: float, frequency: float, width: float, temperature: float) -> None:
        # At the angle θ off the real axis, J is larger by exp(θ²/2σ²).
        super().__init__(reorganization, frequency, temperature, angle=min(np.pi / 4, 1.5 * width))
        self._frequency, self._width = frequency, width

    @staticmethod
    def mean_quantum(spec: Mapping[str, Any]) -> float:
        return spec["frequency"] * math.exp(spec["width"] ** 2 / 2)

    @property
    def resonances(self) -> np.ndarray:
        return np.array([self._frequency * (self._width + 1j)])

    def _shape(self, w: np.ndarray) -> np.ndarray:
        x, sigma = w / self._frequency, self._width
        return math.sqrt(np.pi / 2) / sigma * x * np.exp(-(np.log(x) ** 2) / (2 * sigma**2) - sigma**2 / 2)
