"""The figures of 2D spectra: the paper's layout, the maps by process, the grid of a sweep, and the animation.

Each is made of one or more *tables* of square maps. All maps of a figure share one intensity scale and one
colour bar, so that their strengths can be compared.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.markers import TICKDOWN, TICKLEFT, TICKRIGHT, TICKUP
from matplotlib.patches import Polygon, Rectangle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, BboxTransform, Transform
from PIL import Image

from heomcore._figures.contours import Map, draw_map, map_profiles
from heomcore._figures.labels import aligned_texts, axis_label, literal, rounded_text, value_text
from heomcore._figures.page import BELOW, DPI, LEFT, Page
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Index, Request
from heomcore._figures.scales import STRONG, STRONG_IF_DISPERSIVE, SpectralAxis, quanta_of
from heomcore._spectroscopy.pathways import OVERLAP, PROCESSES
from heomcore._spectroscopy.signal import Signal

# All lengths are in inches.
_SIDE = 1.4  # the usual side of a map
_MOSAIC_SIDE = 1.0  # the largest side of a map in a mosaic
_COLORBAR = 0.8  # the room for the colour bar with its labels
_LASER_STRIP = 0.16  # the height of a pulse's spectrum beside a map
_LETTER = 0.06  # the width of a small letter or digit
_ANIMATION_DPI = 150

LASER_STYLE: dict[str, Any] = {"facecolor": "#f2c14e80", "edgecolor": "#a87a10", "linewidth": 0.4}
_LASER_NOTE = (
    "Yellow: the spectra of pulses 1 and 2 along the horizontal axis, and of pulse 3 along the vertical."
)
_PART_LABELS = ("stimulated emission", "ground-state bleach", "excited-state absorption", "pulse overlap")


class MapTable:
    """Square maps over the same frequencies, in rows from the top.

    The whole table is drawn on one Matplotlib Axes, whose coordinates are inches from the table's lower left
    corner. An Axes for each map would make a figure of a hundred maps twice as slow.

    Small maps form a *mosaic*: they touch each other, have no lines between their colours, and show the
    spectra of finite pulses inside their borders instead of beside them.
    """

    def __init__(self, frames: Sequence[Sequence[Map]], side: float) -> None:
        self.frames, self.side, self.is_mosaic = frames, side, side <= _MOSAIC_SIDE
        self.has_laser = any(frame.laser is not None for row in frames for frame in row)
        self.strip = _LASER_STRIP * (self.has_laser and not self.is_mosaic)
        pitch = side if self.is_mosaic else side + 0.05 + self.strip
        self.lefts, self.bottoms = pitch * np.arange(len(frames[0])), pitch * np.arange(len(frames))[::-1]
        self.width, self.height = self.lefts[-1] + side, self.bottoms[0] + side

    def transform(self, ax: Axes, row: int, column: int) -> Transform:
        """Return the transform that takes the frequencies of one map to its place in the table."""
        square = Bbox.from_bounds(self.lefts[column], self.bottoms[row], self.side, self.side)
        return BboxTransform(self.frames[row][column].extent, square) + ax.transData

    def draw(self, ax: Axes, scale: float, above: Sequence[str], beside: Sequence[str] = ()) -> None:
        """Draw the table on axes of its own size, with a label `above` each column and `beside` each row."""
        side = self.side
        ax.set(xlim=(0, self.width), ylim=(0, self.height), xticks=[], yticks=[], frame_on=False)
        if self.is_mosaic:  # as vector graphics, the contours would make a PDF several times as large
            ax.set_rasterization_zorder(1.1)
        line: dict[str, Any] = {"color": "0.1", "linewidth": 0.4 if self.is_mosaic else 0.6, "clip_on": False}
        for (row, bottom), (column, left) in product(enumerate(self.bottoms), enumerate(self.lefts)):
            frame = self.frames[row][column]
            draw_map(ax, frame, scale, self.transform(ax, row, column), 0 if self.is_mosaic else 0.3)
            ax.add_artist(Rectangle((left, bottom), side, side, fill=False, zorder=2, **line))
            if frame.laser is not None:
                self._draw_laser(ax, left, bottom, frame.laser)
        self._draw_ticks(ax, line)

        right, top = self.width + self.strip, self.height + self.strip
        style: dict[str, Any] = {"size": 6.5 if self.is_mosaic else 8, "ha": "center"}
        for left, label in zip(self.lefts, above, strict=False):
            ax.text(left + side / 2, top + 0.06, label, **style)
        for bottom, label in zip(self.bottoms, beside, strict=False):
            ax.text(right + 0.11, bottom + side / 2, label, rotation=90, va="center", **style)

    def _draw_laser(self, ax: Axes, left: float, bottom: float, laser: np.ndarray) -> None:
        """Draw the spectra of pulses 1 and 2 along the top of one map, and of pulse 3 along its right."""
        side = self.side
        along = side * np.pad(np.linspace(0, 1, laser.shape[1]), 1, mode="edge")
        *pumps, probe = (self.strip or -0.15 * side) * np.pad(laser, ((0, 0), (1, 1)))
        outlines = [(left + along, bottom + side + pump) for pump in np.unique(pumps, axis=0)]
        for outline in (*outlines, (left + side + probe, bottom + along)):
            ax.add_artist(Polygon(np.column_stack(outline), zorder=1.5, clip_on=False, **LASER_STYLE))

    def _draw_ticks(self, ax: Axes, line: dict[str, Any]) -> None:
        """Draw tick marks on all four sides of each map, and the numbers and labels below and on the left."""
        side, first, extent = self.side, self.frames[0][0], self.frames[0][0].extent
        across, up = self._ticks(extent.intervalx, self.lefts), self._ticks(extent.intervaly, self.bottoms)
        size, rotation = (5.5, 90) if self.is_mosaic else (7, 0)
        for x, number in across.items():
            ax.text(x, -0.04, number, size=size, rotation=rotation, ha="center", va="top")
        for y, number in up.items():
            ax.text(-0.04, y, number, size=size, ha="right", va="center")
        # The room in points that the longest number takes, on the left and below.
        wide, high = (5 + 0.64 * size * max(map(len, ticks.values()), default=0) for ticks in (up, across))
        ax.set_xlabel(axis_label(first.dim, first.units), labelpad=high if self.is_mosaic else 13)
        ax.set_ylabel(axis_label("w3", first.units), labelpad=wide + 2)
        xs, ys = np.array([*across]), np.array([*up])
        marks = {TICKUP: (xs, self.bottoms), TICKDOWN: (xs, self.bottoms + side)}
        marks |= {TICKRIGHT: (self.lefts, ys), TICKLEFT: (self.lefts + side, ys)}
        for marker, places in marks.items():
            x, y = np.reshape(np.meshgrid(*places), (2, -1))
            ax.plot(x, y, linestyle="", marker=marker, ms=2.5 * min(side, 1), mew=line["linewidth"], **line)

    def _ticks(self, ends: np.ndarray, starts: np.ndarray) -> dict[float, str]:
        """Return the labels of round frequencies along one edge of the table, keyed by position in inches.

        Each map begins at one of `starts`, and covers the frequencies between `ends`. The outer tenths of a
        map get no number, which would run into that of the next map.
        """
        span = ends[1] - ends[0]
        low, high = ends[0] + span / 10, ends[1] - span / 10
        locator = MaxNLocator(5 if self.side > 2 else 3, steps=[1, 2, 2.5, 3, 4, 5, 6, 10])
        ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
        decimals = max((len(value_text(tick).partition(".")[2]) for tick in ticks), default=0)
        labels = dict(zip(ticks, aligned_texts(ticks, decimals), strict=True))
        label_width = _LETTER * (1 + max(map(len, labels.values()), default=0))
        if not self.is_mosaic and (self.side * np.diff(ticks) / span < label_width).any():
            ticks = ticks[::2]
        return {start + self.side * (w - ends[0]) / span: labels[w] for start in starts for w in ticks}


def paper_layout(request: Request, spectra: SpectraFile) -> Figure:
    """Draw a row of delays for each signal. In cm⁻¹, the frequencies count from the reference.

    This is the layout of Xu et al. (2011). The intensity scale and the window are shared with the other cases
    of the study.
    """
    points = [point for _, point in request.cases]
    spectral = _window(request, spectra, points)
    peaks = (frame.cropped(spectral).peak for frame in _read_maps(request, spectra, points))
    scale = max(*peaks, *(spectra.least_scale(request, signal) for signal in request.signals))
    origin = spectra.reference if spectral.units == "cm-1" else 0.0
    count, most_delays = len(request.frames), max(len(delays) for _, delays in request.frames)
    side, tables = _SIDE if count > 1 or most_delays > 2 else 2.2, []
    for signal, delays in request.frames:
        read = (_read_map(spectra, signal, request.point, delay) for delay in delays)
        row = [_shown(frame, spectral, _samples(side)) for frame in read]
        x, w3 = row[0].x - quanta_of(row[0].dim) * origin, row[0].w3 - origin
        tables.append(MapTable([[frame._replace(x=x, w3=w3) for frame in row]], side))

    has_w2 = any("w2" in signal.dims for signal in request.signals)
    notes = [f"Δω counts from {value_text(origin)} cm⁻¹{', Δω₂ from twice that' * has_w2}."] * bool(origin)
    notes += _notes(request, spectra, tables[0], scale, [request.point])
    rows, columns = (1, count) if most_delays == 1 else (count, 1)  # lone maps stand side by side
    width, strip = max(table.width for table in tables), tables[0].strip
    room = {"column_gap": LEFT + strip, "row_gap": BELOW + strip + 0.36, "above": strip + 0.36}
    page = Page(request.heading, notes, width, side, rows, columns, right=strip + _COLORBAR, **room)
    for number, (table, frames) in enumerate(zip(tables, request.frames, strict=True)):
        ax = page.panel(*divmod(number, columns), size=(table.width, side))
        table.draw(ax, scale, spectra.delay_labels(frames))
        for label in (ax.xaxis.label, ax.yaxis.label) if origin else ():
            label.set_text(label.get_text().replace(r"\omega", r"\Delta\omega"))
        ax.text(0.08 - LEFT, side + strip + 0.22, f"({chr(ord('a') + number)})", size=9, weight="bold")
        ax.text(0.36 - LEFT, side + strip + 0.22, _signal_title(frames.signal), size=9)
        if number == columns - 1:  # the upper right table, from which the colour bar hangs over two rows
            length = side if rows == 1 else 2 * side + page.row_gap
            _draw_colorbar(page, ax, scale, width - table.width + strip + 0.1, length)
    return page.figure


def processes(request: Request, spectra: SpectraFile) -> Figure:
    """Draw the absorptive map at a few waiting times, and below it the part that each process contributes."""
    ((signal, delays),) = request.frames
    total = [_read_map(spectra, signal, request.point, delay) for delay in delays]
    groups = [*PROCESSES] if total[0].laser is None else [*PROCESSES, OVERLAP]
    parts = spectra.pathway_maps(request.point, groups, delays)
    frames = [total, *([total[0]._replace(values=values, laser=None) for values in part] for part in parts)]
    above, beside = spectra.delay_labels(request.frames[0]), ["absorptive (total)", *_PART_LABELS]
    if len(delays) == 1:  # one row fits a page better than one column
        frames, above, beside = [[row[0] for row in frames]], beside, above
    least_scale, side = spectra.least_scale(request, signal), _side(len(frames), len(frames[0]))
    spectral = SpectralAxis.of(request.figures, map_profiles(chain(*frames), least_scale))
    table = MapTable([[_shown(frame, spectral, _samples(side)) for frame in row] for row in frames], side)
    return _table_page(request, spectra, table, [request.point], above, beside).figure


def grid(request: Request, spectra: SpectraFile) -> Figure:
    """Draw a signal's maps across a sweep, whose first setting rises to the right.

    A second swept setting rises upwards. Without one, the delays run downwards.
    """
    ((signal, delays),), (across, *upwards) = request.frames, request.axes
    points, columns = request.points_along(*upwards, across), len(across.values)
    point_rows = [points[start : start + columns] for start in range(0, len(points), columns)][::-1]
    side, spectral = _side(len(point_rows) * len(delays), columns), _window(request, spectra, points)
    frames = [
        [_shown(_read_map(spectra, signal, point, delay), spectral, _samples(side)) for point in row]
        for row, delay in product(point_rows, delays)
    ]
    title, beside = _signal_title(signal), spectra.delay_labels(request.frames[0])
    above, key = across.value_labels(int(side / _LETTER))
    for axis in upwards:
        labels, row_key = axis.value_labels(int(side / _LETTER))
        title, beside, key = f"{title}, {beside[0]}", labels[::-1], key + row_key

    table = MapTable(frames, side)
    page = _table_page(request, spectra, table, points, above, beside, key)
    ax, top, right = page.figure.axes[0], table.height + table.strip, table.width + table.strip
    ax.text(0.08 - LEFT, top + 0.43, title)
    ax.text(table.width / 2, top + 0.23, literal(across.label), ha="center")
    for axis in upwards:
        size = 6.5 if len(axis.label) > 14 * top else 8
        ax.text(right + 0.28, top / 2, literal(axis.label), size=size, rotation=90, ha="center", va="center")
    return page.figure


def animation(request: Request, spectra: SpectraFile) -> Iterator[Image.Image]:
    """Yield a picture of one map for each waiting time."""
    (signal,), side = request.signals, 2.8
    pixels, spectral = round(_ANIMATION_DPI * side), _window(request, spectra, [request.point])
    frames = [_shown(frame, spectral, pixels) for frame in _read_maps(request, spectra, [request.point])]
    scale = max(spectra.least_scale(request, signal), *(frame.peak for frame in frames))
    table = MapTable([[frames[0]._replace(values=0 * frames[0].values)]], side)
    notes = _notes(request, spectra, table, scale, [request.point])
    page = Page(request.heading, notes, side, side, right=table.strip + _COLORBAR, above=table.strip + 0.2)
    table.draw(ax := page.panel(), scale, ())
    _draw_colorbar(page, ax, scale, table.strip + 0.1, side)
    ax.text(0, side + table.strip + 0.06, _signal_title(signal))

    # The page is drawn once with an empty map. Each picture is a copy of that, with a map and its border.
    on_top = [artist for artist in (*ax.lines, *ax.patches) if artist.get_zorder() >= 2]
    for artist in on_top:
        artist.set_animated(True)
    page.figure.set_dpi(_ANIMATION_DPI)
    canvas = FigureCanvasAgg(page.figure)
    canvas.draw()
    background = canvas.copy_from_bbox(page.figure.bbox)
    for frame, label in zip(frames, spectra.delay_labels(request.frames[0]), strict=True):
        canvas.restore_region(background)
        contours = draw_map(ax, frame, scale, table.transform(ax, 0, 0))
        for artist in (contours, *on_top, ax.text(side - 0.8, side + table.strip + 0.06, label)):
            ax.draw_artist(artist)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _read_map(spectra: SpectraFile, signal: Signal, point: Index, delay: int) -> Map:
    dim, values = signal.frequencies[1], spectra.read(signal.name, point, delay)
    return Map(dim, spectra.axis(dim), spectra.axis("w3"), values, spectra.laser(point))


def _read_maps(request: Request, spectra: SpectraFile, points: Iterable[Index]) -> Iterator[Map]:
    """Yield the request's maps at these points one by one, since all at once might not fit in the memory."""
    for point, (signal, delays) in product(points, request.frames):
        yield from (_read_map(spectra, signal, point, delay) for delay in delays)


def _window(request: Request, spectra: SpectraFile, points: Iterable[Index]) -> SpectralAxis:
    """Return the one frequency axis for all of the request's maps at these points."""
    least_scale = max(spectra.least_scale(request, signal) for signal in request.signals)
    profiles = map_profiles(_read_maps(request, spectra, points), least_scale)
    is_dispersive = any(signal.keeps_imaginary_part for signal in request.signals)  # all but `absorptive`
    return SpectralAxis.of(
        request.figures, profiles, threshold=STRONG_IF_DISPERSIVE if is_dispersive else STRONG
    )


def _shown(frame: Map, spectral: SpectralAxis, samples: int) -> Map:
    """Return a map in the window and the units of `spectral`, with at most `samples` along each side."""
    return frame.cropped(spectral).coarsened(samples).converted(spectral)


def _side(rows: int, columns: int) -> float:
    """Return the side of the maps with which a table fits on a printed page of 6.2 × 7.5 inches."""
    return min(_SIDE, 6.2 / columns, 7.5 / rows)


def _samples(side: float) -> int:
    """Return the most samples that a map needs along a side: one for each pixel, or half that in a mosaic."""
    return round(DPI * side if side > _MOSAIC_SIDE else DPI * side / 2)


def _signal_title(signal: Signal) -> str:
    return f"${signal.symbol}$, {signal.label}" if signal.symbol else signal.label


def _notes(
    request: Request, spectra: SpectraFile, table: MapTable, scale: float, points: list[Index]
) -> list[str]:
    """Return the notes under any figure of maps: its intensity scale, its pulses and its errors."""
    intensity = f"{rounded_text(scale, 3)} {spectra.units(request.signals[0])}"
    notes = [f"Intensity 1 is {intensity}, on a nonlinear colour scale.", *[_LASER_NOTE] * table.has_laser]
    return [*notes, spectra.error_note(points, request.signals)]


def _table_page(
    request: Request,
    spectra: SpectraFile,
    table: MapTable,
    points: list[Index],
    above: list[str],
    beside: list[str],
    key: Sequence[str] = (),
) -> Page:
    """Draw a page with one table, whose maps are those of `points`, on the scale of its strongest map.

    `above` and `beside` label the columns and the rows, and `key` holds any notes that explain those labels.
    The page leaves room for the names of the request's swept settings.
    """
    peaks = (frame.peak for row in table.frames for frame in row)
    scale = max(spectra.least_scale(request, request.signals[0]), *peaks)
    gap = table.strip + (0.47 if len(request.axes) == 2 else 0.3)  # between the maps and the colour bar
    margins = {"right": gap + _COLORBAR - 0.1, "above": table.strip + (0.54 if request.axes else 0.18)}
    margins["below"] = BELOW + 0.14 * table.is_mosaic  # a mosaic's numbers are turned by 90°
    notes = [*key, *_notes(request, spectra, table, scale, points)]
    page = Page(request.heading, notes, table.width, table.height, 1, 1, **margins)
    table.draw(ax := page.panel(), scale, above, beside)
    _draw_colorbar(page, ax, scale, gap, min(max(table.height, 1.1), 2.2))
    return page


def _draw_colorbar(page: Page, ax: Axes, scale: float, gap: float, length: float) -> None:
    """Add the colour bar of the table on `ax`. Its numbers are fractions of the intensity scale."""
    bar = page.colorbar(ax.collections[0], ax, "relative intensity", gap=gap, length=length)
    ticks = [-1, -0.3, -0.1, -0.02, 0.02, 0.1, 0.3, 1] if length > 1.3 else [-1, -0.1, 0, 0.1, 1]
    bar.set_ticks([scale * tick for tick in ticks], labels=[value_text(tick) for tick in ticks])
    bar.minorticks_off()
