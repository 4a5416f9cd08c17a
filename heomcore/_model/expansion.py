"""A bath's correlation function as a sum of exponentials, which is the form that the hierarchy needs.

    C(t) = Σ_k c_k exp(−γ_k t) + 2Δ δ(t)

We call this an *expansion*, and each exponential a *term*, with the *amplitude* c_k and the *rate* γ_k. Each
term adds an index to the hierarchy. The *white noise* Δ stands for whatever is too fast to resolve, and adds
no index.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heomcore._units import RAD_PER_FS

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class Expansion:
    """The terms and the white noise of one correlation function.

    A rate is exactly real, or else its exact conjugate is among the rates too. The hierarchy relies on that,
    since it needs C*(t) in the same exponentials as C(t).
    """

    amplitudes: Complexes  # c_k in cm⁻²
    rates: Complexes  # γ_k in cm⁻¹
    white_noise: float  # Δ in cm⁻¹

    @property
    def reorganization(self) -> float:
        """The reorganization energy λ = −Im ∫₀^∞ C(t) dt, in cm⁻¹."""
        return float(-np.sum(self.amplitudes / self.rates).imag)

    def correlation(self, t_fs: ArrayLike) -> Complexes:
        """Return C(t) in cm⁻² for t ≥ 0, without the δ function."""
        t = np.asarray(t_fs, dtype=float) * RAD_PER_FS
        c: Complexes = np.exp(-t[..., None] * self.rates) @ self.amplitudes
        return c

    def lineshape(self, t_fs: ArrayLike, gap: float = 0.0) -> np.ndarray:
        """Return g(t; Ω) = ∫₀^t dτ ∫₀^τ ds C(s) exp(iΩs) for Ω = `gap`. A term gives c t² ramp((γ − iΩ)t)."""
        t = np.asarray(t_fs, dtype=float) * RAD_PER_FS
        rates = self.rates - 1j * gap
        real = rates.imag == 0  # most thermal rates are real, and real arithmetic is several times as fast
        ramps = ramp(t[..., None] * rates[real].real) @ self.amplitudes[real]
        # Without a gap the others come in conjugate pairs, whose ramps are conjugate too.
        distinct, places = np.unique((rates.real + 1j * np.abs(rates.imag))[~real], return_inverse=True)
        weights = np.zeros((2, len(distinct)), complex)
        np.add.at(weights, (np.less(rates[~real].imag, 0).astype(int), places), self.amplitudes[~real])
        of_distinct = ramp(t[..., None] * distinct)
        ramps = ramps + of_distinct @ weights[0] + of_distinct.conj() @ weights[1]
        g: np.ndarray = self.white_noise * t + t**2 * ramps
        return g

    def spectrum(self, w: ArrayLike) -> Reals:
        """Return S(ω) = Re ∫₀^∞ C(t) exp(iωt) dt. For a thermal bath that is J(ω) / (1 − exp(−βω))."""
        poles = 1 / (self.rates - 1j * np.asarray(w, dtype=float)[..., None])
        s: Reals = (poles @ self.amplitudes).real + self.white_noise
        return s

    def spectral_density(self, w: ArrayLike) -> np.ndarray:
        """Return J(ω) = S(ω) − S(−ω)."""
        return self.spectrum(w) - self.spectrum(-np.asarray(w, dtype=float))


NO_TERMS = Expansion(np.zeros(0, dtype=complex), np.zeros(0, dtype=complex), 0.0)
"""The expansion of a bath of zero strength."""


def ramp(z: np.ndarray) -> np.ndarray:
    """Return (exp(−z) + z − 1) / z². Near z = 0 the numerator cancels, so the Taylor series is used there."""
    small = np.abs(z) < 1e-3
    safe = np.where(small, 1.0, z)
    series = 1 / 2 - z * (1 / 6 - z * (1 / 24 - z / 120))
    return np.asarray(np.where(small, series, (np.expm1(-safe) + safe) / safe**2))
