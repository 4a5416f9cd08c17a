"""Half-sided Fourier transforms onto exactly the requested frequencies, Eqs. (15) and (18)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heomcore._response.axes import FREQUENCIES
from heomcore._units import RAD_PER_FS

_EVEN = 1e-9


@dataclass(frozen=True)
class Fourier:
    """The transforms from some grids of delays to some of absolute frequencies."""

    time: Mapping[str, np.ndarray]
    frequencies: Mapping[str, np.ndarray]
    reference: float  # of the rotating frame
    apodization: str

    def __call__(self, values: np.ndarray, dims: Sequence[str], *, rephasing: bool = False) -> np.ndarray:
        """`dims` are the result's last dimensions. For each frequency there, `values` has its delay.

        A rephasing pathway oscillates the other way during t1.
        """
        for axis, dim in enumerate(reversed(dims), start=1):
            if own := FREQUENCIES.get(dim):
                detunings = self.frequencies[dim] - own.quanta * self.reference
                detunings = -detunings if rephasing and dim == "w1" else detunings
                values = half_fourier(
                    values, self.time[own.delay], detunings, axis=-axis, apodization=self.apodization
                )
        return values


def trapezoid_weights(times: np.ndarray, apodization: str) -> np.ndarray:
    """In fs. Without the half weight at t = 0, stripes would cross every map."""
    halves = np.diff(times) / 2
    weights: np.ndarray = np.append(halves, 0) + np.append(0, halves)
    if apodization == "cosine" and times[-1] > 0:
        weights *= np.cos(np.pi * times / (2 * times[-1]))
    return weights


def half_fourier(
    values: np.ndarray, times: np.ndarray, detunings: np.ndarray, *, axis: int = -1, apodization: str = "none"
) -> np.ndarray:
    """∫ values × e^(iωt) dt along an axis, for even grids of times from 0 and of ω in cm⁻¹.

    This is Bluestein's chirp-z transform: with jk = (j² + k² − (j − k)²)/2 the sum is a convolution.
    scipy.signal has it too, but takes longer to import than a whole job takes to run.
    """
    from scipy import fft  # planning should not wait for this

    times, detunings = np.asarray(times, float), np.asarray(detunings, float)
    dtype = np.result_type(values.dtype, np.complex64)
    n, m = len(times), len(detunings)
    step = (detunings[-1] - detunings[0]) / max(m - 1, 1)
    if np.abs(np.diff(detunings) - step).max(initial=0) > _EVEN * (np.abs(detunings).max() + 1e4):
        raise ValueError("half_fourier needs evenly spaced frequencies")
    angle = step * RAD_PER_FS * times[-1] / max(n - 1, 1)
    chirp = np.exp(0.5j * angle * np.arange(-n + 1, max(n, m)) ** 2.0)
    length = fft.next_fast_len(n + m - 1)
    before = trapezoid_weights(times, apodization) * np.exp(1j * detunings[0] * RAD_PER_FS * times)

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
