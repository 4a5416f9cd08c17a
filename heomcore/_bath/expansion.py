"""A bath correlation function as a sum of exponentials."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heomcore._units import RAD_PER_FS

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class Expansion:
    """C(t) = Σ_k amplitudes[k] exp(−rates[k] t) + 2 white_noise δ(t), in cm⁻² and cm⁻¹.

    A rate is exactly real, or its exact conjugate is in the list too.
    """

    amplitudes: Complexes
    rates: Complexes
    white_noise: float

    @property
    def reorganization(self) -> float:
        """λ = −Im ∫₀^∞ C(t) dt."""
        return float(-np.sum(self.amplitudes / self.rates).imag)

    def correlation(self, t_fs: ArrayLike) -> np.ndarray:
        """C(t) for t ≥ 0, without the δ function."""
        t = np.asarray(t_fs, dtype=float) * RAD_PER_FS
        c: np.ndarray = np.exp(-t[..., None] * self.rates) @ self.amplitudes
        return c

    def lineshape(self, t_fs: ArrayLike, gap: float = 0.0) -> np.ndarray:
        """g(t) = ∫₀^t dτ ∫₀^τ ds C(s) exp(i gap s)."""
        t = np.asarray(t_fs, dtype=float) * RAD_PER_FS
        rates = self.rates - 1j * gap
        real = rates.imag == 0  # most thermal terms, and real arithmetic is several times as fast
        shapes = ramp(t[..., None] * rates[~real]) @ self.amplitudes[~real]
        shapes = shapes + ramp(t[..., None] * rates[real].real) @ self.amplitudes[real]
        g: np.ndarray = self.white_noise * t + t**2 * shapes
        return g

    def spectrum(self, w: ArrayLike) -> Reals:
        """S(ω) = Re ∫₀^∞ C(t) exp(iωt) dt, which for a thermal bath is J(ω) / (1 − exp(−βω))."""
        poles = 1 / (self.rates - 1j * np.asarray(w, dtype=float)[..., None])
        s: Reals = (poles @ self.amplitudes).real + self.white_noise
        return s

    def spectral_density(self, w: ArrayLike) -> np.ndarray:
        """J(ω) = S(ω) − S(−ω)."""
        return self.spectrum(w) - self.spectrum(-np.asarray(w, dtype=float))


NO_TERMS = Expansion(np.zeros(0, dtype=complex), np.zeros(0, dtype=complex), 0.0)


def ramp(z: np.ndarray) -> np.ndarray:
    """(exp(−z) + z − 1) / z², by its series where that cancels."""
    small = np.abs(z) < 1e-3
    safe = np.where(small, 1.0, z)
    series = 1 / 2 - z * (1 / 6 - z * (1 / 24 - z / 120))
    values: np.ndarray = np.where(small, series, (np.expm1(-safe) + safe) / safe**2)
    return values
