"""Following one peak over the waiting time: its height, and the slope of its centre line."""

import numpy as np
import xarray as xr

from heomcore._analysis.arguments import labelled, number, require_dims, require_real
from heomcore._errors import StudyError
from heomcore._input.quantities import is_wavelength

_FEWEST_CUTS = 3  # along ω₃, for a centre line


def peak_trace(
    spectrum: xr.DataArray,
    *,
    w1: float | str | None = None,
    w3: float | str | None = None,
    width: float | str = 0,
) -> xr.DataArray:
    """Return the signal at one place of a spectrum, over the waiting time and any other dimension.

    Args:
        spectrum: Maps over `w1` and `w3`, such as `data.absorptive`, or pump–probe spectra over `w3`.
        w1: The excitation frequency of a map, in cm⁻¹ or as a text such as "800 nm" or "1.55 eV".
        w3: The detection frequency, likewise.
        width: The full width of a range around each frequency, in cm⁻¹ or as a text such as "5 nm".

    Returns:
        The mean over those ranges, or the nearest sample if they hold none. Missing values are left out. The
        coordinates `w1` and `w3` give the centre of the samples used, in cm⁻¹.

    Example:
        >>> cross_peak = heomcore.peak_trace(data.absorptive, w1=12700, w3="815 nm", width=60)
        >>> cross_peak.dims
        ('V', 't2')
    """
    require_dims(spectrum, "spectrum")
    places = {dim: at for dim, at in (("w1", w1), ("w3", w3)) if at is not None or dim in spectrum.dims}
    require_dims(spectrum, "spectrum", *(places or ["w3"]))
    samples, centre = {}, {}
    for dim, place in places.items():
        axis = spectrum[dim].values
        wanted, low, high = _range_around(axis, dim, place, width)
        inside = np.flatnonzero((axis >= low) & (axis <= high))
        samples[dim] = inside if len(inside) else [np.abs(axis - wanted).argmin()]
        centre[dim] = ((), axis[samples[dim]].mean(), spectrum[dim].attrs)
    trace = spectrum.isel(samples).mean(list(places)).assign_coords(centre)
    long_name = str(spectrum.attrs.get("long_name", spectrum.name or "signal"))
    return labelled(trace, "peak_trace", long_name, spectrum.attrs.get("units", "1"))


def center_line_slope(
    absorptive: xr.DataArray, w1: float | str, w3: float | str, width: float | str
) -> xr.DataArray:
    """Return the slope dω₃/dω₁ of a peak's ridge, over the waiting time and any other dimension.

    At each ω₁, the *centre line* is the ω₃ at which the peak is strongest. Its slope is 1 while each molecule
    keeps its frequency, and falls to 0 as that is forgotten. For a Gaussian line from slow fluctuations, it
    is their normalized correlation function.

    Args:
        absorptive: Maps over `w1` and `w3`. The peak may be positive or negative.
        w1: The peak's excitation frequency, in cm⁻¹ or as a text such as "800 nm".
        w3: Its detection frequency, likewise. The ridge must pass within half of `width` of this place.
        width: The full range of ω₁ over which a straight line is fitted, in cm⁻¹ or as a text such as "5 nm".
            About the peak's own width at half height is a good choice.

    Returns:
        The slope. It is NaN where the ridge is found at fewer than three ω₁.

    Example:
        >>> slope = heomcore.center_line_slope(data.absorptive.sel(V=-100), 12340, 12300, 160)
        >>> bool(slope.sel(t2=0) > slope.sel(t2=150) > 0)
        True
    """
    require_dims(absorptive, "absorptive", "w1", "w3")
    require_real(absorptive, "absorptive")
    centre, low, high = _range_around(absorptive["w1"].values, "w1", w1, width)
    start, below, above = _range_around(absorptive["w3"].values, "w3", w3, width)
    cuts = absorptive.sortby(["w1", "w3"]).sel(w1=slice(low, high))
    x, y = cuts["w1"].values.astype(float), cuts["w3"].values.astype(float)
    if min(len(x), len(y[(y >= below) & (y <= above)])) < _FEWEST_CUTS:
        raise StudyError(
            f"width holds fewer than {_FEWEST_CUTS} samples of the map along an axis. Give a larger width, "
            "or compute with a finer frequency.step."
        )
    slope = xr.apply_ufunc(
        lambda values: _ridge_slope(x, y, values, centre, start, (above - below) / 2),
        cuts,
        input_core_dims=[["w1", "w3"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return labelled(slope, "center_line_slope", "centre line slope", "1")


def _ridge_slope(
    w1: np.ndarray, w3: np.ndarray, values: np.ndarray, centre: float, start: float, reach: float
) -> float:
    """Return the slope of the ridge of one map [w1, w3] that passes within `reach` of (`centre`, `start`).

    The ridge is followed outwards from the centre, so it may leave the square around that place. Each cut's
    maximum is sought within `reach` of that of the cut before.
    """
    middle, ridge = int(np.abs(w1 - centre).argmin()), np.full(len(w1), np.nan)
    # The value nearest to the place gives the sign, since a stronger peak of the other sign may be close.
    nearest = values[middle, np.argsort(np.abs(w3 - start))]
    sign = next(iter(np.sign(nearest[np.isfinite(nearest)])), 1.0)
    for outwards in (range(middle, len(w1)), range(middle, -1, -1)):
        last = start
        for cut in outwards:
            ridge[cut] = _summit(w3, sign * values[cut], np.abs(w3 - last) <= reach)
            last = last if np.isnan(ridge[cut]) else ridge[cut]
    found = np.isfinite(ridge)
    return (
        float(np.polyfit(w1[found] - centre, ridge[found], 1)[0]) if found.sum() >= _FEWEST_CUTS else np.nan
    )


def _summit(w: np.ndarray, cut: np.ndarray, allowed: np.ndarray) -> float:
    """Return the vertex of the parabola through the highest `allowed` sample of a cut and its two neighbours.

    Return NaN if that sample is no peak, but lies on a slope or beside a gap.
    """
    top = int(np.where(allowed & np.isfinite(cut), cut, -np.inf).argmax())
    if not (0 < top < len(w) - 1 and allowed[top] and cut[top - 1] < cut[top] >= cut[top + 1]):
        return np.nan
    around = slice(top - 1, top + 2)
    rise, fall = np.diff(cut[around]) / np.diff(w[around])  # the slopes halfway to each neighbour
    return float((w[top - 1] + w[top] + (w[top + 1] - w[top - 1]) * rise / (rise - fall)) / 2)


def _range_around(
    axis: np.ndarray, dim: str, place: float | str | None, width: float | str
) -> tuple[float, float, float]:
    """Check a `place` on an axis, and return it in cm⁻¹ with the two ends of a range of the full `width`."""
    if place is None:
        raise StudyError(f"{dim} is missing, but the spectrum runs over it. Give a frequency for {dim}.")
    centre = number(place, dim, "transition")
    if not axis.min() <= centre <= axis.max():
        raise StudyError(
            f"{dim} is {centre:g}, outside the spectrum. Give an absolute wavenumber from {axis.min():g} to "
            f"{axis.max():g} cm⁻¹, or a text with its unit, such as '800 nm'."
        )
    in_nm = is_wavelength(width)
    half = number(width, "width", "length" if in_nm else "energy") / 2
    if half < 0 or (in_nm and not 0 < centre * half < 1e7 and half):
        raise StudyError(f"width is {2 * half:g}. Give the full width of a range around the peak.")
    low, high = (
        (1e7 / (1e7 / centre + side) for side in (half, -half)) if in_nm else (centre - half, centre + half)
    )
    return centre, low - 1e-9, high + 1e-9  # so that rounding drops no sample on an end
