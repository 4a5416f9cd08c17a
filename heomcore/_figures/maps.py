"""Figures of 2D spectra: the paper's layout, the maps by process, and the grid of a sweep."""

from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from heomcore._figures.page import Box, Page
from heomcore._figures.panels import SAMPLES_PER_INCH, Map, draw_colorbar, draw_contours, draw_frame
from heomcore._figures.reader import Index, Spectra
from heomcore._figures.scale import least_scale, scale_note
from heomcore._figures.selection import index_at
from heomcore._figures.style import SYMBOLS, delay_label, frequency_label
from heomcore._figures.wording import SIGNAL_NAMES, literal, tick_texts, value_text

_LEFT = 0.66
_BELOW = 0.42
_COLORBAR = 0.72
_SIDE = 1.4


def map_dims(signal: str) -> tuple[str, str]:
    """The horizontal axis of a signal's maps, and the delay between them."""
    return ("w2", "dq_t1") if signal == "double_quantum" else ("w1", "t2")


def read_map(spectra: Spectra, signal: str, point: Index, delay: int) -> Map:
    axis, _ = map_dims(signal)
    slope = 0.5 if axis == "w2" else 1.0
    return Map(spectra.axis(axis), spectra.axis("w3"), spectra.read(signal, point, delay), slope)


def delay_labels(spectra: Spectra, signal: str, delays: list[int]) -> list[str]:
    _, dim = map_dims(signal)
    return [delay_label(dim, delay) for delay in spectra.axis(dim)[delays]]


def signal_heading(signal: str) -> str:
    return f"${SYMBOLS[signal]}$, {SIGNAL_NAMES[signal]}"


def paper_layout(request: dict[str, Any], spectra: Spectra) -> Figure:
    """A row of delays for each signal, on frequencies counted from the reference as in the paper."""
    rows, point, reference = request["rows"], request["origin"], spectra.reference
    scale = max(least_scale(spectra, request, row["signal"]) for row in rows)
    for other in request["scale_points"]:
        for row in rows:
            scale = max(scale, *(read_map(spectra, row["signal"], other, k).peak for k in row["delays"]))

    columns = max(len(row["delays"]) for row in rows)
    side, gap, heading = (_SIDE if columns > 1 else 2.0), 0.06, 0.2
    pitch = _BELOW + side + heading
    right = _LEFT + columns * (side + gap) - gap
    origins = f"Δω₁ and Δω₃ count from {value_text(reference)} cm⁻¹"
    if rows[-1]["signal"] == "double_quantum":
        origins += ", Δω₂ from twice that"
    notes = [f"{origins}.", scale_note(spectra, rows[0]["signal"], scale), *spectra.error_notes([point])]
    page = Page(right + _COLORBAR, len(rows) * pitch, request, notes)

    for number, row in enumerate(rows):
        signal, delays = row["signal"], row["delays"]
        bottom = (len(rows) - 1 - number) * pitch + _BELOW
        page.text(0.08, bottom + side + 0.06, f"({'abc'[number]})", size=9, weight="bold")
        page.text(_LEFT, bottom + side + 0.06, signal_heading(signal))
        w3_label = frequency_label("w3", detuned=True)
        page.text(0.16, bottom + side / 2, w3_label, rotation=90, ha="center", va="center")
        for column, label in enumerate(delay_labels(spectra, signal, delays)):
            box = Box(_LEFT + column * (side + gap), bottom, side, side)
            frame = read_map(spectra, signal, point, delays[column])
            frame = frame._replace(x=frame.x - reference / frame.slope, w3=frame.w3 - reference)
            draw_contours(page, box, frame, scale)
            draw_frame(page, box, frame, label_x=True, label_w3=column == 0)
            page.text(box.left + 0.07, box.top - 0.15, label, size=7)
            x_label = frequency_label(map_dims(signal)[0], detuned=True)
            page.text(box.left + side / 2, bottom - 0.3, x_label, ha="center")
    draw_colorbar(page, Box(right + 0.1, (len(rows) - 1) * pitch + _BELOW, 0.09, side))
    return page.figure


def processes(request: dict[str, Any], spectra: Spectra) -> Figure:
    from heomcore._analysis import PROCESSES
    from heomcore._figures.processes import pathway_frames

    point, delays = request["origin"], request["delays"]
    groups = [[process] for process in PROCESSES]
    parts = pathway_frames(spectra, point, groups, delays)
    total = [read_map(spectra, "absorptive", point, delay) for delay in delays]
    frames = [total] + [[total[0]._replace(values=values) for values in part] for part in parts]
    row_labels = [
        "absorptive (total)",
        "stimulated emission",
        "ground-state bleach",
        "excited-state absorption",
    ]
    column_labels = delay_labels(spectra, "absorptive", delays)
    if len(delays) == 1:
        frames, row_labels, column_labels = [[row[0] for row in frames]], column_labels, row_labels
    table = _Table(frames, "absorptive", column_labels, row_labels)
    return table.draw(request, spectra, spectra.error_notes([point]))


def grid(request: dict[str, Any], spectra: Spectra) -> Figure:
    """The first swept dimension runs to the right. A second runs upwards; else the delays run downwards."""
    signal, delays, origin = request["signal"], request["delays"], request["origin"]
    across, *upwards = request["axes"]
    steps = range(len(across["values"]))
    column_labels, notes = tick_texts(across, 11)
    heading = signal_heading(signal)
    if upwards:
        row_labels, key = tick_texts(upwards[0], 11)
        row_labels, row_title, notes = row_labels[::-1], upwards[0]["label"], notes + key
        heading += f", {delay_labels(spectra, signal, delays)[0]}"
        cells = [
            [(index_at(origin, (across, step), (upwards[0], rise)), delays[0]) for step in steps]
            for rise in reversed(range(len(row_labels)))
        ]
    else:
        row_labels, row_title = delay_labels(spectra, signal, delays), ""
        cells = [[(index_at(origin, (across, step)), delay) for step in steps] for delay in delays]

    most = int(SAMPLES_PER_INCH * _table_side(len(cells), len(steps)) * 1.5)
    frames = [[read_map(spectra, signal, *cell).coarsened(most) for cell in row] for row in cells]
    notes += spectra.error_notes(point for row in cells for point, _ in row)
    table = _Table(frames, signal, column_labels, row_labels, heading, across["label"], row_title)
    return table.draw(request, spectra, notes)


def _table_side(rows: int, columns: int) -> float:
    return min(_SIDE, 6.2 / columns, 7.5 / rows)


@dataclass
class _Table:
    """Maps that share their axes, in rows from the top, labelled above and on the right."""

    frames: list[list[Map]]
    signal: str
    column_labels: list[str]
    row_labels: list[str]
    heading: str = ""
    column_title: str = ""
    row_title: str = ""

    def draw(self, request: dict[str, Any], spectra: Spectra, notes: list[str]) -> Figure:
        peaks = (frame.peak for row in self.frames for frame in row)
        scale = max(least_scale(spectra, request, self.signal), *peaks)
        rows, columns = len(self.frames), len(self.frames[0])
        side = _table_side(rows, columns)
        gap, below = (0.05, _BELOW) if side > 1 else (0.0, _BELOW + 0.12)
        right, top = _LEFT + columns * (side + gap) - gap, below + rows * (side + gap) - gap
        beside = 0.2 + 0.17 * bool(self.row_title)
        above = 0.18 + 0.17 * bool(self.column_title) + 0.19 * bool(self.heading)
        notes = [scale_note(spectra, self.signal, scale), *notes]
        page = Page(right + beside + _COLORBAR, top + above, request, notes)

        size = 8 if side > 1 else 7
        upright = {"rotation": 90, "ha": "center", "va": "center"}
        for row, frames in enumerate(self.frames):
            bottom = top - side - row * (side + gap)
            page.text(right + 0.11, bottom + side / 2, self.row_labels[row], size=size, **upright)
            for column, frame in enumerate(frames):
                box = Box(_LEFT + column * (side + gap), bottom, side, side)
                draw_contours(page, box, frame, scale)
                draw_frame(page, box, frame, label_x=row == rows - 1, label_w3=column == 0)
                if row == 0:
                    page.text(
                        box.left + side / 2, top + 0.06, self.column_labels[column], size=size, ha="center"
                    )

        centre, middle = (_LEFT + right) / 2, (below + top) / 2
        page.text(centre, 0.1, frequency_label(map_dims(self.signal)[0]), ha="center")
        page.text(0.16, middle, frequency_label("w3"), **upright)
        page.text(centre, top + 0.23, literal(self.column_title), ha="center")
        page.text(right + 0.28, middle, literal(self.row_title), **upright)
        page.text(0.08, top + above - 0.11, self.heading)
        length = min(top - below, 2.2)
        draw_colorbar(page, Box(right + beside + 0.1, middle - length / 2, 0.09, length))
        return page.figure
