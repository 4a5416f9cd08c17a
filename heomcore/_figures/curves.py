"""The figures of spectra along one frequency: linear spectra, and pump–probe spectra with their kinetics.

Each panel holds a family of curves, with one curve for each case, each value of a swept setting, or each
waiting time. A *transient* is a spectrum that also runs over the waiting time, such as pump–probe. Its
*kinetic trace* is the signal at one frequency over that time.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heomcore._figures.labels import delay_label, literal, quantity_text, shortened
from heomcore._figures.maps import LASER_STYLE
from heomcore._figures.page import BELOW, COLORMAP, LEFT, Page
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Frames, Index, Request
from heomcore._figures.scales import DelayAxis, Profile, SpectralAxis, draw_cells, near_the_pump, profile
from heomcore._spectroscopy.signal import Signal

Styles = list[dict[str, Any]]  # the keywords of Matplotlib's `plot` for each curve

_PANEL = 2.8, 1.6  # width and height in inches
_FREQUENCY_STEPS = 6  # at most, between the numbers of an axis. Five digits each still fit a panel
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handlelength": 1.2}  # for legends
_UNSEEN = 1e-3  # curves that differ by less than this share of their maximum lie on top of one another

_MOST_TRACES, _MOST_SWEPT_TRACES = 4, 2  # the bands whose kinetics are drawn, at one point and in a sweep
_WEAKEST_TRACE = 0.05  # of the strongest band
_CLOSEST_TRACES = 0.06  # of the window. Two extrema that are closer are one band that shifts with time
_MOST_MARKERS = 40  # a trace with more waiting times than this is a plain line
TRACE_COLOURS = ("C3", "C0", "C1", "0.2")


class _Family(NamedTuple):
    """One signal at several points of a study."""

    signal: Signal
    w: np.ndarray  # in cm⁻¹
    times: np.ndarray  # rising, in fs. A linear spectrum has the one time 0
    values: np.ndarray  # [point, time, w]
    least_scale: float
    notes: list[str]  # on the delays that are left out

    @classmethod
    def read(
        cls, request: Request, spectra: SpectraFile, signal: Signal, points: Sequence[Index]
    ) -> "_Family":
        """Read a signal with one frequency at these points."""
        times, by_point = zip(*(spectra.read_over_time(signal, point) for point in points), strict=True)
        w, least_scale = spectra.axis(signal.frequencies[0]), spectra.least_scale(request, signal)
        kept = near_the_pump(times[0])
        notes = [f"Delays before {quantity_text(times[0][kept.start], 'fs')} are left out."] * bool(
            kept.start
        )
        return cls(signal, w, times[0][kept], np.array(by_point)[:, kept], least_scale, notes)

    @property
    def profile(self) -> Profile:
        return profile(self.w, self.values, self.least_scale)

    @property
    def differences(self) -> np.ndarray:
        """The largest difference between the points at each time, as a share of the family's maximum."""
        return np.asarray(np.ptp(self.values, axis=0).max(axis=1) / (np.abs(self.values).max() or 1.0))

    def most_changed_time(self, *, has_pulses: bool) -> int:
        """Return the position of the time at which the points differ most. Among equals it is the longest.

        With finite pulses, the times up to zero show their overlap, and count only if there is no other.
        """
        first = int(np.argmax(self.times > 0)) if has_pulses else 0
        differences = self.differences[first:]
        return first + int(np.flatnonzero(differences >= differences.max() - _UNSEEN)[-1])

    def bands(self, spectral: SpectralAxis, most: int) -> list[int]:
        """Return the positions along `w` of the kinetic traces to draw. There are none at a single time.

        Among several points, the band at which they differ most counts as much as the strongest. The times up
        to zero do not count, since the overlap of finite pulses has bands of its own.
        """
        if len(self.times) == 1:
            return []
        values = self.values[:, self.times > 0] if self.times[-1] > 0 else self.values
        if self.differences.max() > _UNSEEN:
            spread = np.ptp(values, axis=0, keepdims=True)
            values = np.concatenate([values, spread * np.abs(values).max() / (spread.max() or 1.0)])
        return strongest_bands(self.w, values, spectral, most)


def strongest_bands(w: np.ndarray, values: np.ndarray, spectral: SpectralAxis, most: int) -> list[int]:
    """Return the positions along `w` of at most `most` bands of either sign in spectra [..., w], rising."""
    inside = np.flatnonzero((w >= spectral.low) & (w <= spectral.high))
    inside = inside if len(inside) else np.abs(w - spectral.low).argmin(keepdims=True)
    values = values.reshape(-1, len(w))[:, inside]
    heights = np.array([values.max(axis=0), -values.min(axis=0)])  # [sign, w]
    around = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    peaks = np.where(heights >= np.maximum(around[:, :-2], around[:, 2:]), heights, 0).max(axis=0)
    chosen: list[int] = []
    while len(chosen) < most and (not chosen or peaks.max() > _WEAKEST_TRACE * heights.max()):
        chosen.append(int(inside[peaks.argmax()]))
        distances = np.abs(w[inside] - w[chosen[-1]])
        peaks[distances <= _CLOSEST_TRACES * (spectral.high - spectral.low)] = 0
    return sorted(chosen, reverse=spectral.units == "nm")


def linear(request: Request, spectra: SpectraFile) -> Figure:
    """Draw a panel for each linear signal, with a curve for each case."""
    labels, points = [literal(name) for name, _ in request.cases], [point for _, point in request.cases]
    families = [_Family.read(request, spectra, signal, points) for signal in request.signals]
    spectral = SpectralAxis.of(request.figures, (family.profile for family in families))
    columns = 4 if max(map(len, labels)) < 8 else 2 if max(map(len, labels)) < 18 else 1  # of the legend
    legend_rows = -(-len(labels) // columns) if len(labels) > 1 else 0
    notes = [spectra.error_note(points, request.signals)]
    page = Page(request.heading, notes, *_PANEL, len(families), right=0.3, above=0.06 + 0.14 * legend_rows)
    # Cases often share a linear spectrum, so dashes keep one curve from hiding another.
    styles = [{"color": f"C{k % 10}", "linestyle": ["-", "--", "-.", ":"][k % 4]} for k in range(len(points))]
    panels = [page.panel(row) for row in range(len(families))]
    for ax, family in zip(panels, families, strict=True):
        _draw_spectra(ax, spectral, family, family.values[:, 0], styles)
        if ax is not panels[-1]:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
    if legend_rows:
        above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        panels[0].legend(panels[0].lines[: len(labels)], labels, ncols=columns, **above)
    return page.figure


def swept_curves(request: Request, spectra: SpectraFile) -> Figure:
    """Draw a column of panels for each swept setting that changes the curves, with a curve for each value.

    A transient is shown at the waiting time at which the setting changes it most, and then by the kinetic
    traces at its strongest band and where the setting matters most.
    """
    read = [
        (
            axis,
            [
                _Family.read(request, spectra, signal, request.points_along(axis))
                for signal in request.signals
            ],
        )
        for axis in request.axes
    ]
    columns = [pair for pair in read if any(f.differences.max() > _UNSEEN for f in pair[1])] or read[:1]
    spectral = SpectralAxis.of(request.figures, (f.profile for _, families in columns for f in families))

    rows = max(
        sum(1 + len(family.bands(spectral, _MOST_SWEPT_TRACES)) for family in families)
        for _, families in columns
    )
    notes = [note for axis, _ in columns for note in axis.value_labels(14)[1]]
    notes += [note for family in columns[0][1] for note in family.notes]
    points = [point for axis, _ in columns for point in request.points_along(axis)]
    notes.append(spectra.error_note(points, request.signals))
    room = {"column_gap": LEFT + 1, "row_gap": BELOW + 0.16, "right": 1, "above": 0.31}
    height = _PANEL[1] if rows < 4 else 0.8 * _PANEL[1]  # so that the figure fits on a page
    page = Page(request.heading, notes, _PANEL[0], height, rows, len(columns), **room)
    for column, (axis, families) in enumerate(columns):
        styles, panels = colour_ramp(len(axis.values)), list[Axes]()
        for family in families:
            time = family.most_changed_time(has_pulses=spectra.laser(request.point) is not None)
            panels.append(ax := page.panel(len(panels), column))
            _draw_spectra(ax, spectral, family, family.values[:, time], styles)
            if family.signal.delay:
                ax.set_title(delay_label(family.signal.delay, family.times[time]), loc="right", pad=3)
            for band in family.bands(spectral, _MOST_SWEPT_TRACES):
                _mark(ax, spectral.values(family.w[band]), "0.5")
                panels.append(kinetics := page.panel(len(panels), column))
                _draw_kinetics(kinetics, request, family, family.values[..., band], styles)
                kinetics.set_title(f"at {spectral.texts([family.w[band]])[0]}", loc="right", pad=3)
        panels[0].legend(panels[0].lines[: len(styles)], axis.value_labels(14)[0], **BESIDE)
        held = "".join(f", at {other.first_value}" for other in request.axes if other is not axis)
        title = shortened(f"by {axis.label}{held}", 72)
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        panels[0].annotate(literal(title), (0, 1), (0, 14), size=8 if len(title) < 55 else 6.5, **place)
    return page.figure


def transient(request: Request, spectra: SpectraFile) -> Figure:
    """Draw a transient's spectra at a few waiting times, a map if the study has more, and kinetic traces."""
    ((signal, delays),), laser = request.frames, spectra.laser(request.point)
    family = _Family.read(request, spectra, signal, [request.point])
    delays = [delay for delay in delays if spectra.axis(signal.delay)[delay] >= family.times[0]]
    w, times, (values,) = family.w, family.times, family.values
    spectral = SpectralAxis.of(request.figures, [family.profile])
    has_kinetics, has_map = len(times) > 1, len(times) > len(delays) and len(w) > 1
    notes = [spectra.error_note([request.point], [signal]), *family.notes]
    notes += ["Dotted lines mark the frequencies of the kinetic traces."] * has_kinetics
    notes += ["Yellow: the spectra of the pump, filled, and of the probe, dashed."] * (laser is not None)
    rows = 1 + has_map + has_kinetics
    page = Page(request.heading, notes, *_PANEL, rows, row_gap=BELOW + 0.1, right=1.25, above=0.18)

    top, curves = page.panel(), spectra.read_delays(signal.name, request.point, delays)
    _draw_spectra(top, spectral, family, curves, colour_ramp(len(delays)))
    top.legend(top.lines[: len(delays)], spectra.delay_labels(Frames(signal, delays)), **BESIDE)
    if laser is not None:
        behind: dict[str, Any] = {"transform": top.get_xaxis_transform(), "zorder": 0}
        x, pump, probe = spectral.values(w), 0.95 * np.sqrt(laser[0] * laser[1]), 0.95 * laser[2]
        top.fill_between(x, pump, alpha=0.2, **LASER_STYLE, **behind)
        top.plot(x, probe, "--", color=LASER_STYLE["edgecolor"], linewidth=0.6, **behind)
    if has_map:
        mesh = draw_cells(
            ax := page.panel(1), spectral, w, DelayAxis.of(request.figures, times), times, values
        )
        limit = max(family.least_scale, float(np.abs(values[:, spectral.samples(w)]).max()))
        mesh.set(cmap=COLORMAP, clim=(-limit, limit))
        ax.locator_params("x", nbins=_FREQUENCY_STEPS)
        page.colorbar(mesh, ax, signal.label)
    if has_kinetics:
        ax, bands = page.panel(rows - 1), family.bands(spectral, _MOST_TRACES)
        colours = TRACE_COLOURS[: len(bands)]
        _draw_kinetics(ax, request, family, values[:, bands].T, [{"color": colour} for colour in colours])
        ax.legend(ax.lines[: len(bands)], spectral.texts(w[bands]), **BESIDE)
        for band, colour in zip(bands, colours, strict=True):
            _mark(top, spectral.values(w[band]), colour)
    return page.figure


def _draw_spectra(
    ax: Axes, spectral: SpectralAxis, family: _Family, curves: np.ndarray, styles: Styles
) -> None:
    """Draw some spectra of a family, as `curves` [curve, w]."""
    for curve, style in zip(curves, styles, strict=True):
        spectral.plot(ax, family.w, curve, marker="o" if len(curve) == 1 else "", **style)
    spectral.apply(ax.xaxis, family.signal.frequencies[0] if family.signal.delay else "w")
    ax.locator_params("x", nbins=_FREQUENCY_STEPS)
    _set_value_axis(ax, family, curves)


def _draw_kinetics(ax: Axes, request: Request, family: _Family, traces: np.ndarray, styles: Styles) -> None:
    """Draw some kinetic traces of a family, as `traces` [trace, time]."""
    delay_axis, marker = (
        DelayAxis.of(request.figures, family.times),
        "o" * (len(family.times) <= _MOST_MARKERS),
    )
    for trace, style in zip(traces, styles, strict=True):
        ax.plot(delay_axis.values(family.times), trace, marker=marker, markersize=2, clip_on=False, **style)
    delay_axis.apply(ax.xaxis, family.signal.delay)
    _set_value_axis(ax, family, traces)


def _set_value_axis(ax: Axes, family: _Family, curves: np.ndarray) -> None:
    """Label the vertical axis and mark its zero. If all `curves` are below the least scale, that sets it."""
    ax.set_ylabel(family.signal.label)
    ax.axhline(0, color="0.7", linewidth=0.5, zorder=0)
    if np.abs(curves).max() < family.least_scale:
        ax.set_ylim(-family.least_scale, family.least_scale)


def _mark(ax: Axes, frequency: np.ndarray, colour: str) -> None:
    ax.axvline(float(frequency), color=colour, linestyle=":", linewidth=0.7, zorder=0)


def colour_ramp(count: int) -> Styles:
    """Return colours from violet to green. They stop short of yellow, which is hard to see on white."""
    return [{"color": colour} for colour in colormaps["viridis"](np.linspace(0, 0.88, count))]
