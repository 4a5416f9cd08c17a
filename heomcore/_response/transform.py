"""Half-sided Fourier transforms onto exactly the requested frequencies, Eqs. (15) and (18)."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from heomcore._response.axes import FREQUENCIES
from heomcore._units import RAD_PER_FS

_EVEN = 1e-9
_LARGEST_MATRIX = 2**16  # times by frequencies, up to which a plain product is the faster way
_END_POINTS, _END_ARC = 9, 0.8  # a longer arc allows longer steps, and magnifies noise


@dataclass(frozen=True)
class Fourier:
    """The transforms from some grids of delays to some of absolute frequencies."""

    time: Mapping[str, np.ndarray]
    frequencies: Mapping[str, np.ndarray]
    reference: float  # of the rotating frame
    apodization: str = "none"
    corrected: Collection[str] = ()  # the delays whose sums get an `end_correction`
    end_points: int = _END_POINTS

    def __call__(self, values: np.ndarray, dims: Sequence[str], *, rephasing: bool = False) -> np.ndarray:
        """`dims` are the result's last dimensions. For each frequency there, `values` has its delay.

        A rephasing pathway oscillates the other way during t1.
        """
        for axis, dim in enumerate(reversed(dims), start=1):
            if own := FREQUENCIES.get(dim):
                detunings = self.frequencies[dim] - own.quanta * self.reference
                detunings = -detunings if rephasing and dim == "w1" else detunings
                times = self.time[own.delay]
                weights = quadrature_weights(times, self.apodization)
                sums = half_fourier(values, times, weights, detunings, -axis)
                if own.delay in self.corrected:
                    first = values.take(range(self.end_points), -axis)
                    matrix = end_correction(times[1], detunings, self.end_points)
                    matrix *= (
                        weights[: self.end_points] / quadrature_weights(times, "none")[: self.end_points]
                    )
                    sums += _along(matrix.astype(sums.dtype), first, -axis)
                values = sums
        return values


def quadrature_weights(times: np.ndarray, apodization: str) -> np.ndarray:
    """The trapezoid rule, in fs. Without the half weight at t = 0, stripes would cross every map."""
    halves = np.diff(times) / 2
    weights: np.ndarray = np.append(halves, 0) + np.append(0, halves)
    if apodization == "cosine" and times[-1] > 0:
        weights *= np.cos(np.pi * times / (2 * times[-1]))
    return weights


def end_correction(step: float, detunings: np.ndarray, count: int) -> np.ndarray:
    """Weights [ω, time] of the first times, which remove the wings that the trapezoid rule folds in.

    For a line at Ω, that rule falls short of the integral by h (1/x − coth(x/2)/2), with x = i(Ω − ω)h. The
    weights are exact for `count` lines at Chebyshev's nodes, and so nearly exact for all between them.
    """
    turns = _END_ARC * chebyshev.chebpts1(count)  # Ωh
    half = (turns[:, None] - RAD_PER_FS * step * detunings) / 2
    is_small = np.abs(half) < 1e-4
    safe = np.where(is_small, 1, half)
    shortfall = -0.5j * step * np.where(is_small, half / 3, 1 / safe - 1 / np.tan(safe))
    return np.linalg.solve(np.exp(-1j * np.outer(turns, np.arange(count))), shortfall).T


def half_fourier(
    values: np.ndarray, times: np.ndarray, weights: np.ndarray, detunings: np.ndarray, axis: int
) -> np.ndarray:
    """Σ weights × values × e^(iωt) along an axis, for an even grid of times from 0, and ω in cm⁻¹."""
    times, detunings = np.asarray(times, float), np.asarray(detunings, float)
    is_even = np.abs(np.diff(detunings, 2)).max(initial=0) <= _EVEN
    if is_even and len(times) * len(detunings) > _LARGEST_MATRIX:
        return _chirp_z(values, times, weights, detunings, axis)
    dtype = np.result_type(values.dtype, np.complex64)
    matrix = _matrix(times.tobytes(), weights.tobytes(), detunings.tobytes(), dtype)
    return _along(matrix, values, axis)


def _along(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


@lru_cache(maxsize=32)  # probes, and the points of a sweep, ask for the same few
def _matrix(times: bytes, weights: bytes, detunings: bytes, dtype: np.dtype) -> np.ndarray:
    phases = RAD_PER_FS * np.outer(np.frombuffer(detunings), np.frombuffer(times))
    return np.asarray(np.frombuffer(weights) * np.exp(1j * phases), dtype)


def _chirp_z(
    values: np.ndarray, times: np.ndarray, weights: np.ndarray, detunings: np.ndarray, axis: int
) -> np.ndarray:
    """Bluestein's algorithm: with jk = (j² + k² − (j − k)²)/2 the sum is a convolution.

    scipy.signal has it too, but takes longer to import than a whole job takes to run.
    """
    from scipy import fft  # planning should not wait for this

    dtype = np.result_type(values.dtype, np.complex64)
    n, m = len(times), len(detunings)
    step = (detunings[-1] - detunings[0]) / max(m - 1, 1)
    angle = step * RAD_PER_FS * times[-1] / max(n - 1, 1)
    chirp = np.exp(0.5j * angle * np.arange(-n + 1, max(n, m)) ** 2.0)
    length = fft.next_fast_len(n + m - 1)
    before = weights * np.exp(1j * detunings[0] * RAD_PER_FS * times)

    spectrum = np.zeros((*np.delete(values.shape, axis), length), dtype)
    np.multiply(
        np.moveaxis(values, axis, -1),
        (before * chirp[n - 1 : 2 * n - 1]).astype(dtype),
        out=spectrum[..., :n],
    )
    spectrum = fft.fft(spectrum, overwrite_x=True)
    spectrum *= fft.fft(chirp[: n + m - 1].conj(), length).astype(dtype)
    kept = slice(n - 1, n + m - 1)
    result: np.ndarray = fft.ifft(spectrum, overwrite_x=True)[..., kept] * chirp[kept].astype(dtype)
    return np.moveaxis(result, -1, axis)
