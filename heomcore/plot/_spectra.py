"""Plots of one labelled array: a 2D map, a spectrum along one frequency, or a trace over the waiting time.

Unlike the workflow's figures, these follow the user's Matplotlib settings. Each function checks its input
before it opens a figure, so that a mistake leaves no empty figure in a notebook.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from heomcore._analysis.arguments import require_dims, require_real
from heomcore._errors import StudyError
from heomcore._figures.contours import Map, draw_map, map_profiles
from heomcore._figures.labels import literal, with_units
from heomcore._figures.page import COLORMAP, font_families
from heomcore._figures.scales import (
    DelayAxis,
    Profile,
    SpectralAxis,
    cell_edges,
    draw_cells,
    near_the_pump,
    profile,
)
from heomcore._input.figures import Figures
from heomcore._signals import SIGNALS
from heomcore._spectroscopy.time_grids import FREQUENCIES
from heomcore.plot._shared import Selection, earlier_delay_axis, earlier_units, label_by_selection, remember

_CYCLIC_COLORMAP = "twilight_shifted"  # for a phase: the same colour at −π as at π
_LINEAR_FS = 100.0  # a logarithmic axis that gets a trace on an even grid is linear up to this time
_SIGNAL_UNITS = ("fs", "fs2")  # these only count the Fourier transforms, and mean nothing to a reader


def spectrum_2d(
    spectrum: xr.DataArray,
    *,
    ax: Axes | None = None,
    limit: float | None = None,
    colorbar: bool = True,
    units: str | None = None,
    window: Sequence[float | str] | None = None,
    time_scale: str | None = None,
) -> Axes:
    """Draw a 2D spectrum as filled contours with its diagonal, or pump–probe spectra over the waiting time.

    A 2D spectrum has ω₃ upwards, and ω₁ or ω₂ to the right. Pump–probe has t₂ upwards, and ω₃ to the right.
    The phase of a `beating_map` is drawn as cells in cyclic colours.

    Args:
        spectrum: One map, with every other dimension selected.
        ax: The axes to draw on, which keep their shape; a new figure by default.
        limit: Colours run linearly from minus this (blue) to this (red). It is the largest magnitude in the
            window by default. Give one to compare maps, or to see that a signal vanishes.
        colorbar: Whether to draw the colour scale.
        units: Of the frequencies: "cm-1", "nm" or "eV". By default those that the axes have, or else cm⁻¹.
        window: The two frequencies between which to draw, in cm⁻¹ or as texts such as "800 nm". By default it
            is where the signal is.
        time_scale: For pump–probe, "linear" or "log". By default times over several decades are logarithmic.

    Example:
        >>> ax = heomcore.plot.spectrum_2d(data.absorptive.sel(V=-200, t2=100), units="nm")
        >>> ax.get_title()
        'V = −200 cm⁻¹, t2 = 100 fs'
        >>> ax.figure.savefig("map.pdf")
    """
    require_dims(spectrum, "spectrum")
    is_transient = "t2" in spectrum.dims and not {"w1", "w2"} & set(spectrum.dims)
    spectrum = _selected(spectrum, "spectrum", ["w3"], ["t2"] if is_transient else ["w1", "w2"])
    figures, limit = _figures(ax, units, window, time_scale), _checked_limit(limit)
    dim, w3, values = (
        str(spectrum.dims[1]),
        spectrum["w3"].values.astype(float),
        spectrum.values.astype(float),
    )
    colours: Collection
    is_phase = spectrum.name == "beating_phase"
    limit = limit or (np.pi if is_phase else None)
    if is_transient:
        spectral, times = _spectral_axis(figures, [profile(w3, values.T)]), spectrum["t2"].values
        limit, ax = limit or _largest(values[spectral.samples(w3)]), _axes(ax)
        colours = draw_cells(ax, spectral, w3, DelayAxis.of(figures, times), times, values.T)
    else:
        frame = Map(dim, spectrum[dim].values.astype(float), w3, values)
        spectral = _spectral_axis(figures, map_profiles([frame]))
        limit, ax = limit or _largest(frame.cropped(spectral).values), _axes(ax, square=True)
        if is_phase:  # contours would pile up where it jumps from π to −π
            colours = _draw_samples(ax, frame, spectral)
        else:
            colours = _draw_contours(ax, frame, spectral, limit, is_window_given=window is not None)
    colours.set(cmap=_CYCLIC_COLORMAP if is_phase else COLORMAP, norm=Normalize(-limit, limit))
    _set_frequency_ticks(ax, spectral)
    title = ax.set_title("", fontsize="small", fontfamily=font_families())
    label_by_selection(title, _selection(spectrum, spectral))
    if colorbar:
        bar = ax.figure.colorbar(colours, ax=ax)
        if spectrum.name == "beating_map":  # an amplitude is never negative
            bar.ax.set_ylim(0, limit)
        bar.ax.ticklabel_format(scilimits=(-2, 4), useMathText=True)  # long numbers would squeeze the map
        bar.ax.yaxis.set_offset_position("left")
        bar.set_label(_value_label(spectrum), usetex=False)
    return ax


def _draw_contours(
    ax: Axes, frame: Map, spectral: SpectralAxis, limit: float, *, is_window_given: bool
) -> Collection:
    """Draw a whole map in cm⁻¹, and show its window.

    A default window is left to autoscaling, so that maps on shared axes get one that holds them all.
    """
    contours = draw_map(ax, frame.converted(spectral), limit, ax.transData, linewidth=0.4)
    extent = frame.cropped(spectral).converted(spectral).extent
    contours.sticky_edges.x[:], contours.sticky_edges.y[:] = extent.intervalx, extent.intervaly
    ax.update_datalim(extent.get_points())
    ax.autoscale_view()
    if is_window_given:
        ax.set(xlim=extent.intervalx, ylim=extent.intervaly)
    ax.set(xlabel=spectral.label(frame.dim), ylabel=spectral.label("w3"))
    ax.locator_params("y", nbins=5)
    ax.ticklabel_format(useOffset=False)
    return contours


def _draw_samples(ax: Axes, frame: Map, spectral: SpectralAxis) -> Collection:
    """Draw each sample of a map in cm⁻¹ as a coloured cell, and show its window."""
    shown = frame.converted(spectral)
    edges = cell_edges(ax.xaxis, shown.x), cell_edges(ax.yaxis, shown.w3)
    mesh = ax.pcolormesh(*edges, shown.values, rasterized=True)
    spectral.apply(ax.xaxis, frame.dim)
    spectral.apply(ax.yaxis, "w3")
    return mesh


def spectrum_1d(
    spectrum: xr.DataArray,
    *,
    ax: Axes | None = None,
    units: str | None = None,
    window: Sequence[float | str] | None = None,
    **style: Any,
) -> Axes:
    """Draw a linear or pump–probe spectrum, or a cut through a map, labelled with its selection.

    Args:
        spectrum: Values over one frequency, with every other dimension selected.
        ax: The axes to draw on; a new figure by default.
        units: Of the frequencies: "cm-1", "nm" or "eV". By default those that the axes have, or else cm⁻¹.
        window: The two frequencies between which to draw, in cm⁻¹ or as texts such as "800 nm". By default it
            is where the curves on these axes have their signal.
        **style: Keywords of Matplotlib's `plot`.

    Example:
        >>> ax = heomcore.plot.spectrum_1d(data.absorption.sel(V=-200), units="eV")
        >>> ax = heomcore.plot.spectrum_1d(data.absorption.sel(V=-100), ax=ax, linestyle="--")
        >>> [text.get_text() for text in ax.legend().texts]
        ['V = −200 cm⁻¹', 'V = −100 cm⁻¹']
    """
    spectrum = _selected(spectrum, "spectrum", ["w1", "w3", "w2"])
    dim = str(spectrum.dims[0])
    w, values = spectrum[dim].values, spectrum.values
    spectral = _spectral_axis(_figures(ax, units, window), [profile(w, values, dim=dim)])
    line = spectral.plot(ax := _axes(ax), w, values, dim, **{"marker": "." * (len(w) == 1)} | style)
    if window is not None:
        spectral.apply(ax.xaxis, dim)
    is_linear = spectrum.name in SIGNALS and SIGNALS[spectrum.name].dims == (dim,)
    ax.set_xlabel(spectral.label("w" if is_linear else dim))
    _set_frequency_ticks(ax, spectral)
    _label_curve(ax, line, spectrum, spectral, style)
    return ax


def trace(
    signal: xr.DataArray,
    *,
    ax: Axes | None = None,
    units: str | None = None,
    time_scale: str | None = None,
    **style: Any,
) -> Axes:
    """Draw a signal over the waiting time, such as a `peak_trace`, labelled with its selection.

    Long times are drawn in ps. A further trace on the same axes keeps the unit and the scale of the first.

    Args:
        signal: Values over `t2`, with every other dimension selected.
        ax: The axes to draw on; a new figure by default.
        units: Of the frequencies in the label: "cm-1", "nm" or "eV".
        time_scale: "linear" or "log". By default times over several decades are logarithmic.
        **style: Keywords of Matplotlib's `plot`.

    Example:
        >>> peak = heomcore.peak_trace(data.absorptive.sel(V=-200), w1=12700, w3=12260)
        >>> heomcore.plot.trace(peak, color="black").get_xlabel()
        '$t_2$ (fs)'
        >>> heomcore.plot.trace(peak, time_scale="log").get_xlabel()
        '$t_2$ (ps)'
    """
    signal, figures = _selected(signal, "signal", ["t2"]), _figures(None, units, None, time_scale)
    times, earlier = signal["t2"].values, earlier_delay_axis(ax)
    delay_axis = DelayAxis.of(figures, times)
    if earlier:
        delay_axis = _joined(earlier, delay_axis, figures, times)
    ax, style = _axes(ax), {"marker": ".", **style}
    (line,) = ax.plot(delay_axis.values(times), signal.values, **style)
    if delay_axis != earlier:
        delay_axis.apply(ax.xaxis)
    ax.set_xlabel(delay_axis.label())
    remember(ax, delay_axis)
    _label_curve(ax, line, signal, SpectralAxis(figures.units or "cm-1", 0, np.inf), style)
    return ax


def _joined(earlier: DelayAxis, own: DelayAxis, figures: Figures, times: np.ndarray) -> DelayAxis:
    """Return the axis for a further trace: the `earlier` one, unless another scale is given or needed."""
    if figures.time_scale != "auto" and own.is_log != earlier.is_log:
        return own._replace(units=earlier.units)
    if earlier.is_log and not earlier.linear_within and times[0] <= 0:  # or these times would not show
        return earlier._replace(linear_within=own.linear_within or _LINEAR_FS)
    return earlier


def _label_curve(
    ax: Axes, line: Line2D, array: xr.DataArray, spectral: SpectralAxis, style: dict[str, Any]
) -> None:
    """Label the vertical axis, and the curve too unless its `style` has a label."""
    ax.set_ylabel(_value_label(array), usetex=False)
    if isinstance(formatter := ax.yaxis.get_major_formatter(), ScalarFormatter):
        formatter.set_useMathText(True)  # ×10⁵, and not 1e5
    if "label" not in style:
        line.set_label(_value_label(array))
        if selection := _selection(array, spectral):
            label_by_selection(line, selection)


def _figures(
    ax: Axes | None, units: str | None, window: Sequence[float | str] | None, time_scale: str | None = None
) -> Figures:
    """Check the arguments that are also keys of a study's `figures`, and fill in the units of the axes."""
    try:
        figures = Figures(units=units, window=window, time_scale=time_scale or "auto")
    except StudyError as error:
        raise StudyError(str(error).removeprefix("Figures.")) from None
    return figures._with(units=earlier_units(ax, figures.units))


def _spectral_axis(figures: Figures, profiles: list[Profile]) -> SpectralAxis:
    """Return the axis for these profiles. A given window must meet each, as a selection may cut any."""
    for each in profiles:
        figures._shown(each.w[0], each.w[-1], where="")
    return SpectralAxis.of(figures, profiles)


def _set_frequency_ticks(ax: Axes, spectral: SpectralAxis) -> None:
    """Keep the numbers of a horizontal axis of frequencies apart, and note its units for later plots."""
    ax.xaxis.set_major_locator(_ForLongNumbers(5, steps=[1, 2, 2.5, 5, 10]))
    remember(ax, spectral.units)


class _ForLongNumbers(MaxNLocator):
    """Ticks that thin out on a narrow axis. Matplotlib's own leave too little room for five digits."""

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        assert isinstance(self.axis, Axis)
        # Matplotlib counts the room in steps of 3 font sizes, rounded down. A digit is 0.64 font sizes wide.
        letters = (3 * self.axis.get_tick_space() + 1.5) / 0.64
        fewer = (MaxNLocator(bins, steps=[1, 2, 3, 4, 5, 6, 10]) for bins in (4, 3, 2))
        for choose in (super().tick_values, *(locator.tick_values for locator in fewer)):
            ticks = np.asarray(choose(vmin, vmax))
            if letters * (ticks[1] - ticks[0]) >= (1 + max(len(f"{x:g}") for x in ticks)) * abs(vmax - vmin):
                break
        return list(ticks)


def _axes(ax: Axes | None, *, square: bool = False) -> Axes:
    """Return the given axes, or those of a new figure. Only a new figure needs pyplot and its backend.

    Given axes are never made square: Matplotlib's constrained layout then cuts off or overlaps their labels.
    """
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    if square:
        return plt.subplots(layout="compressed", subplot_kw={"box_aspect": 1})[1]
    return plt.subplots(layout="constrained")[1]


def _selected(array: xr.DataArray, name: str, *choices: list[str]) -> xr.DataArray:
    """Check the argument `name`, and load it with one rising dimension for each axis of the plot.

    Each of `choices` lists the dimensions that one axis can show. The first that has several values is taken,
    or else the first that the array has. Every other dimension must have one value. A lazy array is checked
    before it is read, because an unselected sweep may be too large for the memory. Lone delays long
    before the pump are left out.
    """
    require_dims(array, name)
    dims = [max(options, key=lambda dim: min(array.sizes.get(dim, -1), 2)) for options in choices]
    for dim in dims:
        if not array.sizes.get(dim):
            present = ", ".join(f"{other} ({size})" for other, size in array.sizes.items()) or "none"
            raise StudyError(f"{name} has no values along {dim}, which this plot needs. It has {present}.")
    others = [str(dim) for dim in array.dims if dim not in dims]
    if unselected := [dim for dim in others if array.sizes[dim] != 1]:
        example = {dim: (array[dim].values.tolist() or [...])[0] for dim in unselected}
        raise StudyError(
            f"{name} still runs over {', '.join(unselected)}. Choose one of each, as in .sel({example})."
        )
    require_real(array, name)
    array = array.squeeze(others).sortby(dims).transpose(*dims)
    return (array.isel(t2=near_the_pump(array["t2"].values)) if "t2" in dims else array).compute()


def _checked_limit(given: Any) -> float | None:
    """Check the argument `limit`, which is often the maximum of a lazy array."""
    if given is None:
        return None
    limit = np.asarray(given)
    if limit.size != 1 or limit.dtype.kind not in "iuf" or not 0 < limit.item() < np.inf:
        raise StudyError("limit is not a positive number. Give the intensity at the end of the colour scale.")
    return float(limit.item())


def _largest(values: np.ndarray) -> float:
    """Return the largest finite magnitude, or 1 for an empty map."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0


def _value_label(array: xr.DataArray) -> str:
    """Return the label of an array's values, such as "absorption" or "beating phase (rad)"."""
    name, units = str(array.attrs.get("long_name", array.name or "signal")), array.attrs.get("units", "")
    signal = next((each for each in SIGNALS.values() if name in (each.long_name, each.name)), None)
    return literal(with_units(signal.label if signal else name, "" if units in _SIGNAL_UNITS else units))


def _selection(array: xr.DataArray, spectral: SpectralAxis) -> Selection:
    """Return the real numbers and texts that `.sel` has left as coordinates. Frequencies are converted."""
    selection: Selection = {}
    for name, coord in array.coords.items():
        if coord.ndim == 0 and name in FREQUENCIES and spectral.units != "cm-1":
            selection[str(name)] = float(spectral.values(coord.item())), spectral.units
        elif coord.ndim == 0 and coord.dtype.kind in "iufUOT":
            selection[str(name)] = coord.item(), coord.attrs.get("units", "")
    return selection
