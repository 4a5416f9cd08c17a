"""The figures of a fit: each measurement beside the fitted model and the residual, and the correlations.

They are drawn from the record that becomes `fit.nc`. Measured maps are noisy and may have gaps, so each value
is shown as a coloured cell, without contours. Measured curves are dots, and fitted ones are lines.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from heomcore._errors import StudyError
from heomcore._figures.cases import spread_delays
from heomcore._figures.curves import BESIDE, TRACE_COLOURS, colour_ramp, strongest_bands
from heomcore._figures.labels import Heading, delay_label, literal, quantity_text, rounded_text, shortened
from heomcore._figures.page import BELOW, COLORMAP, LEFT, Page
from heomcore._figures.scales import DelayAxis, SpectralAxis, cell_edges, profile
from heomcore._fitting.report import parameter_lines
from heomcore._input.figures import AXIS_UNITS, Figures
from heomcore._record import Record
from heomcore._spectroscopy.signal import SIGNALS, Signal

_MOST_DELAYS = 5  # of which a figure shows the spectra or the 2D maps
_FEWEST_FOR_KINETICS = 4  # pump–probe data with fewer waiting times get a row for each
_TITLES = ("measured", "fitted", "residual, measured − fitted")
_DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 2}
# A map's residual has a scale of its own. Its panel moves right by `_ASIDE`, past the other colour bar.
_MAP_SIDE, _MAP_GAP, _ASIDE = 1.7, 0.1, 0.9  # in inches


class _Fitted(NamedTuple):
    """One measurement of `fit.nc`, with the model that was fitted to it."""

    signal: Signal
    axes: dict[str, np.ndarray]  # by the signal's dimensions
    measured: np.ndarray
    fitted: np.ndarray
    parts: dict[str, np.ndarray]  # of a mixture and its baseline, by their labels. They add up to `fitted`
    spectral: SpectralAxis

    @classmethod
    def read(cls, record: Record, name: str, signal: Signal, units: str, figures: Figures) -> Self:
        """Read the measurement with this `name`, whose source gave its frequencies in these `units`."""
        stored = record.variables[f"{name}_fitted"]  # its dimensions may have the name as a prefix
        axes = {dim: record[own] for dim, own in zip(signal.dims, stored.dims, strict=True)}
        parts = {}
        if f"{name}_case" in record.variables and len(cases := record[f"{name}_case"]) > 1:
            parts = dict(
                zip((literal(shortened(str(c), 16)) for c in cases), record[f"{name}_part"], strict=True)
            )
        if f"{name}_baseline" in record.variables:
            parts["baseline"] = record[f"{name}_baseline"]
        measured, units = record[f"{name}_measured"], units if units in AXIS_UNITS else "cm-1"
        # The window holds the signal of both, so that a band which one of the two lacks is seen.
        profiles = [
            profile(axes[dim], np.moveaxis(values, signal.dims.index(dim), -1), dim=dim)
            for dim in signal.frequencies
            for values in (measured, stored.data)
        ]
        spectral = SpectralAxis.of(Figures(), profiles, units)
        with suppress(StudyError):  # a window that misses this measurement is meant for another one
            spectral = SpectralAxis.of(figures, profiles, units)
        return cls(signal, axes, measured, stored.data, parts, spectral)

    def by_delay(self) -> list[tuple[str, "_Fitted"]]:
        """Return the label and the spectra of each of a few delays; or for a linear signal, its only ones."""
        if not (delay := self.signal.delay):
            return [("", self)]
        times, along, rows = self.axes[delay].tolist(), self.signal.dims.index(delay), []
        for k in (chosen := spread_delays(times, _MOST_DELAYS)):
            parts = {label: part.take(k, along) for label, part in self.parts.items()}
            one = self._replace(measured=self.measured.take(k, along), fitted=self.fitted.take(k, along))
            rows.append((delay_label(delay, times[k], [times[n] for n in chosen]), one._replace(parts=parts)))
        return rows

    @property
    def maps(self) -> tuple[np.ndarray, ...]:
        """The values for the three `_TITLES`."""
        return self.measured, self.fitted, self.measured - self.fitted

    @property
    def colour_limits(self) -> tuple[float, ...]:
        """The largest magnitude on the colour scale of each of the `maps`."""
        peak, _, residual_peak = (float(np.nanmax(np.abs(values))) or 1.0 for values in self.maps)
        return peak, peak, residual_peak


def fit_figures(record: Record, figures: Figures) -> Iterator[tuple[str, Figure]]:
    """Yield each figure of a fit, with the stem of its files."""
    title = shortened(json.loads(str(record.attrs["study"]))["name"].removesuffix("_best"), 30)
    for name, described in json.loads(str(record.attrs["measurements"])).items():
        signal = SIGNALS[described["signal"]]
        data = _Fitted.read(record, name, signal, described["units"], figures)
        heading = Heading(f"{title}: {signal.label}", name * (name != signal.name), _notes(record, name))
        if len(signal.frequencies) == 2:
            yield f"fit_{name}", _two_dimensional(data, heading)
        elif signal.delay and len(data.axes[signal.delay]) >= _FEWEST_FOR_KINETICS:
            yield f"fit_{name}", _transient(data, heading, DelayAxis.of(figures, data.axes[signal.delay]))
        else:
            yield f"fit_{name}", _curves(data, heading)
    yield "fit_correlation", _correlations(record, Heading(f"{title}: correlations"))


def _notes(record: Record, name: str) -> list[str]:
    """Return the sentences under the figure of one measurement."""
    rms, error = (rounded_text(100 * float(record[f"{name}_{x}"]), 2) for x in ("residual", "error"))
    notes = [f"The residual's root mean square is {rms}% of the maximum."]
    notes.append(f"Estimated error of the model: {error}%.")
    if f"{name}_bleach" in record.variables:
        notes.append(f"Bleach is {record[f'{name}_bleach']}.")
    if f"{name}_time_zero" in record.variables:
        notes.append(
            f"Delays count from {quantity_text(float(record[f'{name}_time_zero']), 'fs')} in the file."
        )
    return notes


def _curves(data: _Fitted, heading: Heading) -> Figure:
    """Draw a spectrum with the fitted model and its parts, beside the residual, in a row for each delay."""
    rows, dim, spectral = data.by_delay(), data.signal.frequencies[0], data.spectral
    page = Page(heading, [], 2.7, 1.7, len(rows), 2, column_gap=LEFT, row_gap=0.1, right=0.45, above=0.34)
    for row, (label, one) in enumerate(rows):
        left, right, w = page.panel(row, 0), page.panel(row, 1), data.axes[dim]
        spectral.plot(left, w, one.measured, color="0.45", label="measured", **_DOTS)
        spectral.plot(left, w, one.fitted, color="C3", label="fitted")
        for number, part in enumerate(one.parts.values()):
            style: dict[str, Any] = {
                "color": f"C{(0, 2, 1, 4, 5, 6)[number % 6]}",
                "linestyle": "--",
                "linewidth": 0.7,
            }
            spectral.plot(left, w, part, **style)
        spectral.plot(right, w, one.maps[2], color="0.3", linewidth=0.6)
        right.axhline(0, color="C3", linewidth=0.5)
        for ax in (left, right):
            spectral.apply(ax.xaxis, dim if label else "w")
            _label_row(ax, is_lowest=row == len(rows) - 1)
        if not row:
            left.legend(left.lines, [*_TITLES[:2], *one.parts])
            left.set_title("measured and fitted")
            right.set_title(_TITLES[2])
        left.set_ylabel(data.signal.label)
        right.text(1.07, 0.5, label, transform=right.transAxes, rotation=90, ha="center", va="center")
    return page.figure


def _two_dimensional(data: _Fitted, heading: Heading) -> Figure:
    """Draw the measured map, the fitted one and the residual, in a row for each of a few delays."""
    rows, spectral, across = data.by_delay(), data.spectral, data.signal.frequencies[1]
    room = {"column_gap": _MAP_GAP, "row_gap": 0.1, "right": _ASIDE + 0.85, "above": 0.34}
    page = Page(heading, [], _MAP_SIDE, _MAP_SIDE, len(rows), 3, **room)
    x, y = spectral.values(data.axes[across]), spectral.values(data.axes["w3"])
    for row, (label, one) in enumerate(rows):
        for column, (values, limit) in enumerate(zip(one.maps, data.colour_limits, strict=True)):
            ax = page.panel(row, column, shift=_ASIDE * (column == 2))
            mesh = _draw_map(ax, x, y, values, limit)
            spectral.apply(ax.xaxis, across)
            spectral.apply(ax.yaxis, "w3")
            _label_row(ax, is_lowest=row == len(rows) - 1)
            _label_column(ax, column, is_highest=not row)
            if column and row == len(rows) - 1:
                page.colorbar(mesh, ax, gap=0.07)
        ax.text(
            1 + 0.72 / _MAP_SIDE, 0.5, label, transform=ax.transAxes, rotation=90, ha="center", va="center"
        )
    return page.figure


def _transient(data: _Fitted, heading: Heading, delay_axis: DelayAxis) -> Figure:
    """Draw pump–probe data and their model as maps, and below those as spectra and as kinetic traces."""
    (w, times), spectral, label = data.axes.values(), data.spectral, data.signal.label
    room = {"column_gap": _MAP_GAP, "row_gap": BELOW + 0.3, "right": _ASIDE + 0.85, "above": 0.34}
    page = Page(heading, ["Dots are measured, and lines are fitted."], _MAP_SIDE, _MAP_SIDE, 2, 3, **room)
    for column, (values, limit) in enumerate(zip(data.maps, data.colour_limits, strict=True)):
        ax = page.panel(0, column, shift=_ASIDE * (column == 2))
        delay_axis.apply(ax.yaxis)
        mesh = _draw_map(ax, spectral.values(w), delay_axis.values(times), values.T, limit)
        spectral.apply(ax.xaxis, "w3")
        ax.set_ylim(*delay_axis.values(times[[0, -1]]))
        _label_column(ax, column, is_highest=True)
        if column:
            page.colorbar(mesh, ax, gap=0.07)

    size, rows = (2.0, _MAP_SIDE), data.by_delay()
    spectra, kinetics = page.panel(1, 0, size=size), page.panel(1, 2, size=size, shift=0.2)
    for (_, one), style in zip(rows, colour_ramp(len(rows)), strict=True):
        spectral.plot(spectra, w, one.measured, alpha=0.5, **_DOTS, **style)
        spectral.plot(spectra, w, one.fitted, **style)
    spectral.apply(spectra.xaxis, "w3")
    # The model is smooth, so its bands are no spikes of the noise. They must lie where something was
    # measured.
    bands = strongest_bands(
        w, np.where(np.isnan(data.measured), 0, data.fitted).T, spectral, len(TRACE_COLOURS)
    )
    for band, colour in zip(bands, TRACE_COLOURS, strict=False):
        kinetics.plot(delay_axis.values(times), data.measured[band], color=colour, alpha=0.5, **_DOTS)
        kinetics.plot(delay_axis.values(times), data.fitted[band], color=colour)
    delay_axis.apply(kinetics.xaxis)
    legends: Sequence[list[str]] = [text for text, _ in rows], spectral.texts(w[bands])
    for ax, title, legend in zip((spectra, kinetics), ("spectra", "kinetics"), legends, strict=True):
        ax.legend(ax.lines[1::2], legend, **BESIDE)
        ax.axhline(0, color="0.6", linewidth=0.5, zorder=0)
        ax.set(title=title, ylabel=label)
    return page.figure


def _draw_map(ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, limit: float) -> QuadMesh:
    """Draw `values` [y, x] as coloured cells, on a scale from −`limit` to `limit`."""
    ax.set_facecolor("0.75")  # this grey shows where nothing was measured
    ax.locator_params("x", nbins=3)
    edges = cell_edges(ax.xaxis, x), cell_edges(ax.yaxis, y)
    return ax.pcolormesh(*edges, values, cmap=COLORMAP, clim=(-limit, limit), rasterized=True)


def _label_row(ax: Axes, *, is_lowest: bool) -> None:
    """Leave the labels of the horizontal axis to the lowest row."""
    ax.tick_params(labelbottom=is_lowest)
    ax.xaxis.label.set_visible(is_lowest)


def _label_column(ax: Axes, column: int, *, is_highest: bool) -> None:
    """Title the highest of a column of maps, and label the vertical axis only in the first column."""
    ax.set_title(_TITLES[column] * is_highest)
    ax.tick_params(labelleft=not column)
    ax.yaxis.label.set_visible(not column)


def _correlations(record: Record, heading: Heading) -> Figure:
    """Draw the correlation matrix, with each parameter's value beside its row, and the fit's warnings."""
    matrix, warnings = record["correlation"], str(record.attrs["warnings"]).split("\n")
    count, cell = len(matrix), min(0.45, 4 / len(matrix))  # a cell's side in inches
    notes = [f"Warning: {text.removeprefix('fit: ')}" for text in warnings if text.startswith("fit: ")]
    notes = notes or ["The errors allow for correlated noise."]
    page = Page(heading, notes, cell * count, cell * count, right=4.0, above=0.15, below=0.3)
    ax = page.panel()
    ax.imshow(matrix, COLORMAP, vmin=-1, vmax=1)
    for (row, column), value in np.ndenumerate(matrix):
        text, colour = f"{value:.2f}".replace("-", "−"), "w" if abs(value) > 0.6 else "k"
        ax.text(column, row, text, ha="center", va="center", size=16 * cell, color=colour)
    numbers = [str(number + 1) for number in range(count)]
    ax.set(xticks=range(count), yticks=range(count), xticklabels=numbers, yticklabels=numbers)
    for row, line in enumerate(parameter_lines(record)):
        text = literal(shortened(f"{row + 1}: {line}".replace("cm-1", "cm⁻¹"), 68))
        ax.text(count - 0.5 + 0.15 / cell, row, text, va="center", size=7.5)
    return page.figure
