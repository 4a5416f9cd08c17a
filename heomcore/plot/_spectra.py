"""Plots of one labelled array: a 2D map, a spectrum along one frequency, a trace over the waiting time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from heomcore._errors import StudyError
from heomcore._figures.fonts import families_for
from heomcore._figures.style import COLORMAP, LEVELS, diagonal_slope, frequency_label
from heomcore._figures.wording import literal, setting_text, shortened, with_units


def spectrum_2d(
    spectrum: xr.DataArray, *, ax: Axes | None = None, limit: float | None = None, colorbar: bool = True
) -> Axes:
    """A map with ω₃ upwards and ω₁ or ω₂ to the right, with contours and the diagonal.

    Args:
        spectrum: One map, with every other dimension selected.
        ax: The axes to draw on; a new figure by default.
        limit: Colours run linearly from minus this (blue) to this (red). It is the largest magnitude by
            default. Give one to compare maps, or to see that a signal vanishes.
        colorbar: Whether to draw the colour scale.

    Example:
        >>> ax = heomcore.plot.spectrum_2d(data.absorptive.sel(V=-200, t2=100))
        >>> ax.get_title()
        'V = −200 cm⁻¹, t2 = 100 fs'
        >>> ax.figure.savefig("map.pdf")
    """
    across = _first_present(spectrum, "spectrum", "w1", "w2")
    spectrum = _selected(spectrum, "spectrum", "w3", across)
    x, w3, values = spectrum[across].values, spectrum["w3"].values, spectrum.values
    limit = _colour_limit(limit, values)

    ax = _axes(ax)
    edges = _cell_edges(x), _cell_edges(w3)
    mesh = ax.pcolormesh(*edges, values, cmap=COLORMAP, vmin=-limit, vmax=limit, rasterized=True)
    levels = [level for level in limit * LEVELS if np.nanmin(values) < level < np.nanmax(values)]
    if levels and min(values.shape) > 1:
        ax.contour(x, w3, values, levels=levels, colors="k", linewidths=0.4, linestyles="solid", alpha=0.45)
    slope = diagonal_slope(across)
    ax.axline((x[0], slope * x[0]), slope=slope, color="0.3", linewidth=0.5)
    ax.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]], box_aspect=1)
    ax.set(xlabel=frequency_label(across), ylabel=frequency_label("w3"))
    ax.locator_params(nbins=4)
    ax.ticklabel_format(useOffset=False)
    title = _selection_text(spectrum)
    ax.set_title(title, fontsize="medium", fontfamily=families_for(title))
    if colorbar:
        bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        if spectrum.name == "beating_map":
            bar.ax.set_ylim(0, limit)
        bar.ax.yaxis.set_offset_position("left")
        bar.set_label(_value_label(spectrum), usetex=False)
    return ax


def spectrum_1d(spectrum: xr.DataArray, *, ax: Axes | None = None, **style: Any) -> Axes:
    """A linear or pump–probe spectrum, or a cut through a map. The curve is labelled with its selection.

    Args:
        spectrum: Values over one frequency, with every other dimension selected.
        ax: The axes to draw on; a new figure by default.
        **style: Keywords of Matplotlib's `plot`.

    Example:
        >>> ax = heomcore.plot.spectrum_1d(data.absorption.sel(V=-200))
        >>> ax = heomcore.plot.spectrum_1d(data.absorption.sel(V=-100), ax=ax, linestyle="--")
        >>> [text.get_text() for text in ax.legend().texts]
        ['V = −200 cm⁻¹', 'V = −100 cm⁻¹']
    """
    dim = _first_present(spectrum, "spectrum", "w1", "w3", "w2")
    return _curve(_selected(spectrum, "spectrum", dim), frequency_label(dim), ax, style)


def trace(signal: xr.DataArray, *, ax: Axes | None = None, **style: Any) -> Axes:
    """A signal over the waiting time, such as a `peak_trace`. The curve is labelled with its selection.

    Args:
        signal: Values over `t2`, with every other dimension selected.
        ax: The axes to draw on; a new figure by default.
        **style: Keywords of Matplotlib's `plot`.

    Example:
        >>> peak = heomcore.peak_trace(data.absorptive.sel(V=-200), w1=12700, w3=12260)
        >>> heomcore.plot.trace(peak, color="black").get_xlabel()
        '$t_2$ (fs)'
    """
    return _curve(_selected(signal, "signal", "t2"), "$t_2$ (fs)", ax, {"marker": ".", **style})


def _curve(array: xr.DataArray, x_label: str, ax: Axes | None, style: dict[str, Any]) -> Axes:
    ax = _axes(ax)
    defaults = {"label": _selection_text(array) or _value_label(array), "marker": "." * (array.size == 1)}
    ax.plot(array[array.dims[0]].values, array.values, **{**defaults, **style})
    ax.set_xlabel(x_label)
    ax.set_ylabel(_value_label(array), usetex=False)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _first_present(array: xr.DataArray, name: str, *dims: str) -> str:
    """The dimension to plot along: the first that has several values, else the first that is there."""
    _require_array(array, name)
    present = [dim for dim in dims if dim in array.dims]
    return max(present, key=lambda dim: array.sizes[dim] > 1, default=dims[0])


def _require_array(array: object, name: str) -> None:
    if not isinstance(array, xr.DataArray):
        raise StudyError(f"{name} is a {type(array).__name__}. Give one variable, such as data.absorptive.")


def _selected(array: xr.DataArray, name: str, *dims: str) -> xr.DataArray:
    """The array in memory, on exactly these dimensions, each rising. It is checked before it is read."""
    _require_array(array, name)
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
    if array.dtype.kind == "c":
        raise StudyError(f"{name} is complex. Plot its .real, its .imag or its abs().")
    return array.squeeze(others).sortby(list(dims)).transpose(*dims).compute()


def _colour_limit(given: Any, values: np.ndarray) -> float:
    if given is None:
        return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
    limit = np.asarray(given)  # often the maximum of a lazy array
    if limit.size != 1 or limit.dtype.kind not in "iuf" or not 0 < limit.item() < np.inf:
        raise StudyError("limit is not a positive number. Give the intensity at the end of the colour scale.")
    return float(limit.item())


def _cell_edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return np.array([centres[0] - 1.0, centres[0] + 1.0])
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _value_label(array: xr.DataArray) -> str:
    name = str(array.attrs.get("long_name", array.name or "signal"))
    return literal(with_units(name, array.attrs.get("units", "")))


def _selection_text(array: xr.DataArray) -> str:
    """The values that were selected, such as "V = −320 cm⁻¹, t2 = 100 fs"."""
    chosen = [
        setting_text(str(name), coord.item(), coord.attrs.get("units", ""))
        for name, coord in array.coords.items()
        if coord.ndim == 0 and coord.dtype.kind in "iufUOT"
    ]
    return literal(shortened(", ".join(chosen), 80))
