"""Beating maps: the amplitude and the phase with which a spectrum oscillates along the waiting time."""

import math

import numpy as np
import xarray as xr

from heomcore._analysis.arguments import after_pump, labelled, number
from heomcore._errors import StudyError
from heomcore._units import RAD_PER_FS

# What a beating map needs of the waiting times, for a beat with a given period:
_FEWEST_TIMES = 6
_FEWEST_PERIODS = 1.5  # from the first time to the last. Fewer cannot be told from a slow background
_LONGEST_STEP = 0.45  # in periods. At half a period, exp(iωt) and exp(−iωt) have the same samples

_HIGHEST_DEGREE = 6  # the limit on the degree of the polynomial that stands for a beat's background


def beating_map(spectrum: xr.DataArray, frequency: float | str, *, phase: bool = False) -> xr.DataArray:
    """Return the amplitude, or the phase, with which each sample of a spectrum oscillates along t2.

    A cos(ωt₂ + φ) on a slow background gives A, or φ. The oscillation is fitted by least squares, together
    with a polynomial for the background, so the waiting times may be uneven.

    Args:
        spectrum: Any signal over `t2`, such as a 2D or a pump–probe spectrum. Negative delays are left out.
            It needs at least 6 others over 1.5 periods, and no step above 0.45 periods.
        frequency: ω in cm⁻¹, or as a text such as "25 meV". A complex spectrum gives the term
            A exp(−iωt₂ − iφ) alone, so there the sign of ω matters.
        phase: Whether to return φ, in radians from −π to π, instead of A.

    Example:
        >>> beats = heomcore.beating_map(data.absorptive.sel(V=-200), 447)  # the gap between the excitons
        >>> beats.dims
        ('w3', 'w1')
        >>> phase = heomcore.beating_map(data.absorptive.sel(V=-200), 447, phase=True)
        >>> phase = phase.where(beats > 0.1 * beats.max())  # elsewhere it means little
    """
    spectrum, frequency = after_pump(spectrum, "spectrum"), number(frequency, "frequency", "energy")
    weights = _beating_weights(spectrum["t2"].values.astype(float), frequency)
    label = {"long_name": "beating frequency", "units": "cm-1"}
    beat = xr.dot(spectrum, xr.DataArray(weights, dims="t2"), dim="t2")
    beat = beat.assign_coords(beating_frequency=((), frequency, label))
    if phase:
        angle = xr.apply_ufunc(np.arctan2, -beat.imag, beat.real, dask="allowed")
        return labelled(angle, "beating_phase", "beating phase", "rad")
    halves = 1 if spectrum.dtype.kind == "c" else 2  # a cosine is half exp(−iωt) and half exp(iωt)
    return labelled(halves * abs(beat), "beating_map", "beating amplitude", spectrum.attrs.get("units", "1"))


def _beating_weights(times: np.ndarray, frequency: float) -> np.ndarray:
    """Return weights w for which Σ w(t) s(t), over the `times` in fs, is a signal's coefficient of exp(−iωt).

    ω is the `frequency` in cm⁻¹. The signal is fitted as s(t) = A exp(−iωt) + B exp(iωt) + polynomial. That
    fit is linear, so A is one row of a pseudo-inverse times s, and the row serves every sample of a spectrum.
    """
    if frequency == 0:
        raise StudyError("frequency is 0, which is the background. Give the frequency of a beat in cm⁻¹.")
    period = 2 * np.pi / (RAD_PER_FS * abs(frequency))
    order = np.argsort(times)
    steps, span = np.diff(times[order]), np.ptp(times) if len(times) else 0
    beat = f"A beat at {frequency:g} cm⁻¹ has a period of {period:.3g} fs"
    if len(times) < _FEWEST_TIMES or span < _FEWEST_PERIODS * period:
        raise StudyError(
            f"{beat}, but t2 has {len(times)} values over {span:g} fs. Give time.t2 at least "
            f"{_FEWEST_TIMES} values over {math.ceil(_FEWEST_PERIODS * period)} fs or more."
        )
    if steps.max() > (longest := _LONGEST_STEP * period):
        raise StudyError(
            f"{beat}, but t2 has a step of {steps.max():g} fs. Use steps below {longest:.3g} fs "
            "in time.t2, or select a finer range with .sel(t2=slice(start, stop))."
        )

    # A polynomial with no more turning points than the beat has periods cannot imitate it.
    degree = min(int(span / period), _HIGHEST_DEGREE)
    background = np.polynomial.legendre.legvander(2 * (times - times.min()) / span - 1, degree)
    wave = np.exp(-1j * RAD_PER_FS * frequency * times)
    basis = np.column_stack([wave, wave.conj(), background])
    # Each sample counts by the time that it stands for, as in a trapezoid sum.
    root_share = np.empty_like(times)
    root_share[order] = np.sqrt(np.append(steps, 0) + np.append(0, steps))
    return np.asarray(np.linalg.pinv(root_share[:, None] * basis)[0] * root_share)
