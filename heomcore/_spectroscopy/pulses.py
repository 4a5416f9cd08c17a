"""Finite pulses, each given by its spectrum.

    E(t) = (1/2π) ∫ A(ω) exp(iφ(ω) + iφ₂(ω − ω₀)²/2 − iωt) dω

A is the amplitude, φ a measured phase, φ₂ the chirp and ω₀ the mean frequency. Frequencies are in cm⁻¹ and
times in fs. At a given accuracy, a pulse's *band* is the range of frequencies and its *reach* the range of
times outside which it is negligible.

Three further modules turn these fields into signals. `pulse_orderings` lists the orders in which overlapping
pulses can act, `pulse_nodes` picks the times at which each order needs the response, and `pulse_convolution`
convolves the response with the fields.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import ceil, hypot, log, log2, pi, sqrt

import numpy as np

from heomcore._input.rows import Rows
from heomcore._spectroscopy.time_grids import FREQUENCIES
from heomcore._units import RAD_PER_FS

# The core of a measured pulse is the range of frequencies, or of times, that holds most of its energy.
_CORE_ENERGY = 0.9
_GAUSSIAN_CORE = 2.326  # for the field exp(−t²/2σ²), the width of that core in frequency, times σ
_PEDESTAL = 4.0  # in widths of the core. Further from the core than this, a spectrometer shows only noise
_SHORTEST_CUT, _LONGEST_CUT = 4.0, 14.0  # where endless tails may be cut, in half widths of the core in time
_DARK = 0.03  # the amplitude below which a measured spectrum counts as dark


@dataclass(frozen=True)
class Field(ABC):
    """The electric field of one pulse."""

    chirp: float  # φ₂ in fs²

    @property
    @abstractmethod
    def center(self) -> float:
        """The mean frequency ω₀."""

    @property
    @abstractmethod
    def duration(self) -> float:
        """The FWHM of the intensity of a Gaussian pulse with the same spectral width and no chirp."""

    @abstractmethod
    def amplitude(self, w: np.ndarray) -> np.ndarray:
        """Return A(ω), whose maximum is 1."""

    @abstractmethod
    def band(self, accuracy: float, window: tuple[float, float]) -> tuple[float, float]:
        """Return the two frequencies beyond which A is negligible, for a result that shows this `window`."""

    @abstractmethod
    def reach(self, accuracy: float) -> float:
        """Return how far the pulse extends from t = 0."""

    def spectrum(self, w: np.ndarray) -> np.ndarray:
        """Return the complex spectrum, which is A(ω) with all its phase."""
        chirp = np.exp(0.5j * self.chirp * (RAD_PER_FS * (w - self.center)) ** 2)
        return np.asarray(self.amplitude(w) * chirp)

    @property
    def _sigma(self) -> float:
        """σ of the field exp(−t²/2σ²) that has this `duration`."""
        return self.duration / (2 * sqrt(log(2)))


@dataclass(frozen=True)
class GaussianField(Field):
    """A pulse with the spectrum A(ω) = exp(−σ²(ω − ω₀)²/2)."""

    frequency: float  # ω₀
    width: float  # the FWHM of the intensity without chirp, in fs

    @property
    def center(self) -> float:
        return self.frequency

    @property
    def duration(self) -> float:
        return self.width

    def amplitude(self, w: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-((RAD_PER_FS * self._sigma * (w - self.center)) ** 2) / 2))

    def band(self, accuracy: float, window: tuple[float, float]) -> tuple[float, float]:
        half = sqrt(-2 * log(accuracy)) / (RAD_PER_FS * self._sigma)
        return self.center - half, self.center + half

    def reach(self, accuracy: float) -> float:
        return sqrt(-2 * log(accuracy)) * hypot(self._sigma, self.chirp / self._sigma)


@dataclass(frozen=True)
class MeasuredField(Field):
    """A pulse given by rows of ω, A and optionally φ in rad.

    A follows the PCHIP curve through the rows, which never goes below zero, and is zero beyond them.
    φ follows the cubic spline, which is exact for dispersion up to the third order.
    """

    table: Rows

    @cached_property
    def center(self) -> float:
        w, amplitude, *_ = self.table.array.T
        return float(np.trapezoid(w * amplitude**2, w) / np.trapezoid(amplitude**2, w))

    @cached_property
    def duration(self) -> float:
        low, high = self._core
        return 2 * sqrt(log(2)) * _GAUSSIAN_CORE / (RAD_PER_FS * (high - low))

    def amplitude(self, w: np.ndarray) -> np.ndarray:
        return np.asarray(np.nan_to_num(self._curves[0](w)))

    def spectrum(self, w: np.ndarray) -> np.ndarray:
        spectrum, (_, *phase) = super().spectrum(w), self._curves
        return np.asarray(spectrum * np.exp(1j * np.nan_to_num(phase[0](w)))) if phase else spectrum

    def band(self, accuracy: float, window: tuple[float, float]) -> tuple[float, float]:
        """Return where A exceeds the `accuracy`, less any noisy pedestal that lies outside the `window`."""
        (w, amplitude, *_), (low, high) = self.table.array.T, self._core
        bright, margin = np.flatnonzero(amplitude > accuracy), _PEDESTAL * (high - low)
        first, last = w[max(bright[0] - 1, 0)], w[min(bright[-1] + 1, len(w) - 1)]
        return max(first, min(low - margin, window[0])), min(last, max(high + margin, window[1]))

    def reach(self, accuracy: float) -> float:
        # `Laser.reach` adds two reaches in quadrature, as for Gaussians. Flat pulses overlap for their sum.
        return sqrt(2) * _cut_off_time(self, accuracy)

    @cached_property
    def _curves(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        """A(ω), and φ(ω) if the table has it. Both are NaN beyond the table."""
        from scipy.interpolate import CubicSpline, PchipInterpolator  # slow to import

        w, *columns = self.table.array.T
        kinds = zip((PchipInterpolator, CubicSpline), columns, strict=False)
        return [kind(w, column, extrapolate=False) for kind, column in kinds]

    @cached_property
    def _core(self) -> tuple[float, float]:
        """The two frequencies between which the share `_CORE_ENERGY` of the energy lies."""
        w, amplitude, *_ = self.table.array.T
        energy = np.append(0, np.cumsum(np.diff(w) * (amplitude[1:] ** 2 + amplitude[:-1] ** 2)))
        low, high = np.interp(energy[-1] * np.array([1 - _CORE_ENERGY, 1 + _CORE_ENERGY]) / 2, energy, w)
        return float(low), float(high)


@lru_cache(maxsize=1024)
def _cut_off_time(pulse: MeasuredField, accuracy: float) -> float:
    """Return the least |t| at which a measured E(t) can be cut off, and keep its spectrum to `accuracy`.

    Sharp edges and noise give a pulse endless tails, for which no cut is late enough. Such a pulse is cut
    where a later cut would gain little, and what it loses shows in the stated errors.
    """
    # E(t) comes from an FFT, whose period must be long beside the pulse and the delays of its colours.
    w, amplitude, *phase = pulse.table.array.T
    slopes = np.gradient(phase[0], w)[amplitude > _DARK] if phase else 0.0  # in the dark, φ is noise
    low, high = pulse.band(accuracy, pulse._core)
    group_delay = abs(pulse.chirp) * RAD_PER_FS * (high - low) + float(np.abs(slopes).max() / RAD_PER_FS)
    period = 8 * group_delay + 400 * pulse._sigma
    step = 2 * pi / (RAD_PER_FS * period)
    count = 2 ** min(ceil(log2(2 * (high - low) / step)), 18)
    spectrum = pulse.spectrum(pulse.center + step * np.fft.fftfreq(count, 1 / count))
    field, times = np.fft.fft(spectrum), np.abs(np.fft.fftfreq(count)) * period

    order, weights = np.argsort(times), np.maximum(np.abs(spectrum), _DARK)
    energy = np.cumsum(np.abs(field[order]) ** 2)
    half_core = max(float(times[order][np.searchsorted(energy, _CORE_ENERGY * energy[-1])]), pulse._sigma)
    cuts = np.geomspace(half_core, _LONGEST_CUT * half_core, 28)
    lost = np.array([(weights * np.abs(np.fft.ifft(field * (times > cut)))).max() for cut in cuts])
    is_nearly_best = (lost < 1.5 * lost[-1]) & (cuts > _SHORTEST_CUT * half_core)
    return float(cuts[(lost <= accuracy) | is_nearly_best].min(initial=cuts[-1]))


@dataclass(frozen=True)
class Laser:
    """The fields of pulses 1, 2 and 3. Its methods number them from 0, and count frequencies from `origin`.

    A `sign` of +1 stands for the field E, and −1 for its conjugate E*.
    """

    fields: tuple[Field, ...]
    origin: float = 0.0
    has_fourth_pulse: bool = False  # in action detection. It is a copy of pulse 3

    def detection(self, w: np.ndarray) -> np.ndarray:
        """Return the factor on the emitted spectrum at ω₃: the fourth pulse's conjugate field, or else 1."""
        return self.spectrum(2, 1, w).conj() if self.has_fourth_pulse else np.ones(len(w))

    def spectrum(self, pulse: int, sign: int, w: np.ndarray) -> np.ndarray:
        """Return ∫ E(t) exp(iωt) dt, or with a negative `sign` the same integral of E*(t)."""
        spectrum = self.fields[pulse].spectrum(self.origin + sign * w)
        return spectrum if sign > 0 else spectrum.conj()

    def band(self, pulse: int, sign: int, accuracy: float, window: np.ndarray) -> np.ndarray:
        """Return the two frequencies beyond which `spectrum` is negligible, in rising order."""
        ends = self.fields[pulse].band(accuracy, (self.origin + window.min(), self.origin + window.max()))
        return np.sort(sign * np.subtract(ends, self.origin))

    def reach(self, accuracy: float) -> float:
        """Return the delay beyond which no two of the pulses overlap."""
        return hypot(*sorted(field.reach(accuracy) for field in self.fields)[1:])

    def gain(self, dim: str, w: np.ndarray) -> np.ndarray:
        """Return roughly the factor by which separate pulses dim an impulsive spectrum along the axis `dim`.

        Pulse 3 and any fourth pulse filter ω₃, and pulses 1 and 2 together filter ω₁ or ω₂.
        """
        if dim == "w3":
            return np.asarray(self.fields[2].amplitude(self.origin + w) * np.abs(self.detection(w)))
        absolute = self.origin + w / FREQUENCIES[dim].quanta
        return np.asarray(self.fields[0].amplitude(absolute) * self.fields[1].amplitude(absolute))

    @property
    def unchirped(self) -> "Laser":
        """The same pulses without their chirp."""
        return replace(self, fields=tuple(replace(field, chirp=0.0) for field in self.fields))

    @property
    def is_gaussian(self) -> bool:
        """Whether all three pulses are Gaussian, and so have tails that are known to fall quickly."""
        return all(isinstance(field, GaussianField) for field in self.fields)
