"""Half-sided Fourier transforms onto exactly the requested frequencies, Eqs. (15) and (18)."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from heomcore._response.pathways import pathways_of
from heomcore._units import RAD_PER_FS

_EVEN = 1e-9


class Window(NamedTuple):
    """The frequencies of the spectra, in cm⁻¹."""

    reference: float  # of the rotating frame
    axis: list[float]
    apodization: str


def trapezoid_weights(times: np.ndarray, apodization: str) -> np.ndarray:
    """In fs. Without the half weight at t = 0, stripes would cross every map."""
    halves = np.diff(times) / 2
    weights = np.append(halves, 0) + np.append(0, halves)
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
    from scipy import fft  # planning needs `Window`, and should not wait for this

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
    result = fft.ifft(spectrum, overwrite_x=True)[..., n - 1 : n + m - 1] * chirp[n - 1 : n + m - 1].astype(
        dtype
    )
    return np.moveaxis(result, -1, axis)


def transform_pathway(
    response: np.ndarray,
    *,
    signal: str,
    times: tuple[np.ndarray, np.ndarray],
    frequencies: tuple[np.ndarray, np.ndarray],
    reference: float,
    apodization: str,
) -> np.ndarray:
    """Re ∫∫ exp(iω₃t₃ + iωt) R over the last two axes, t₃ and t.

    ω is −ω₁ for a rephasing pathway, ω₁ for a non-rephasing one, and ω₂ for a double-quantum one.
    """
    w3, w = frequencies
    detunings = {
        "rephasing": reference - w,
        "nonrephasing": w - reference,
        "double_quantum": w - 2 * reference,
    }
    last = response.ndim - 1
    half_done = half_fourier(response, times[1], detunings[signal], axis=last, apodization=apodization)
    spectrum = half_fourier(half_done, times[0], w3 - reference, axis=last - 1, apodization=apodization)
    return spectrum.real.astype(float)


def spectra(
    functions: Mapping[str, np.ndarray],
    signals: Sequence[str],
    time: Mapping[str, np.ndarray],
    detunings: np.ndarray,
    apodization: str,
) -> dict[str, np.ndarray]:
    """The requested signals from one point's time functions in the rotating frame."""

    def integral(values: np.ndarray, delay: str, axis: int, factor: int = 1) -> np.ndarray:
        return half_fourier(values, time[delay], factor * detunings, axis=axis, apodization=apodization)

    def summed(signal: str) -> np.ndarray:
        """R_I or R_II, Eq. (16)."""
        parts = zip(pathways_of("response"), functions["response"], strict=True)
        return reduce(np.add, (values for pathway, values in parts if pathway.signal == signal))

    maps = {}
    for signal, sign in (("rephasing", -1), ("nonrephasing", 1)):
        if signal in signals or "absorptive" in signals:
            maps[signal] = integral(integral(summed(signal), "t1", 2, sign), "t3", 0)
    if "double_quantum" in signals:
        maps["double_quantum"] = integral(
            integral(functions["dq_response"].sum(axis=0), "dq_t2", 1, 2), "t3", 0
        )

    results = {}
    for signal in (signal for signal in maps if signal in signals):
        results[signal], results[f"{signal}_imag"] = maps[signal].real, maps[signal].imag
    if "absorptive" in signals:
        results["absorptive"] = maps["rephasing"].real + maps["nonrephasing"].real
    if "pump_probe" in signals:
        results["pump_probe"] = integral(functions["response"][..., 0].sum(axis=0), "t3", 0).real
    for signal, name in (
        ("absorption", "linear_response"),
        ("fluorescence", "emission_response"),
        ("circular_dichroism", "chiral_response"),
    ):
        if signal in signals:
            results[signal] = integral(functions[name], "t1", 0).real
    return results
