"""One number a point across a sweep: the strength of each signal, and the errors."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure

from heomcore._figures.maps import delay_labels
from heomcore._figures.page import Box, Page
from heomcore._figures.reader import Spectra
from heomcore._figures.scale import least_scale
from heomcore._figures.selection import index_at, spread
from heomcore._figures.style import SYMBOLS
from heomcore._figures.wording import SIGNAL_NAMES, literal, tick_texts, with_units

_SIDE, _LEFT, _RIGHT, _BELOW, _ABOVE = 1.6, 0.72, 0.62, 0.62, 0.3
_COLUMNS = 3
_MOST_TICKS = 12


class _Measure(NamedTuple):
    title: str
    values: np.ndarray  # over the request's axes
    top: float  # of its scale, which starts at zero
    colormap: str


def summary(request: dict[str, Any], spectra: Spectra) -> Figure:
    """Maps over two swept dimensions, or curves along one."""
    axes = request["axes"]
    shape = [len(axis["values"]) for axis in axes]
    points = [
        index_at(request["origin"], *zip(axes, steps, strict=True)) for steps in product(*map(range, shape))
    ]
    measures = [_strength(request, spectra, points, **measure) for measure in request["measures"]]
    for name, title in (("error_estimate", "estimated error (%)"), ("sampling_error", "sampling error (%)")):
        if name in spectra:
            percent = 100 * spectra.scalars(name, points)
            measures.append(_Measure(title, percent, float(np.nan_to_num(percent).max()) or 1.0, "cividis"))

    thinned = [_thinned(axis) for axis in axes]
    notes = [note for axis in thinned if _is_text(axis) for note in tick_texts(axis, 8)[1]]
    columns = 2 if len(measures) == 4 else min(len(measures), _COLUMNS)
    rows = -(-len(measures) // columns)
    across, down = _LEFT + _SIDE + (_RIGHT if len(axes) == 2 else 0.12), _BELOW + _SIDE + _ABOVE
    page = Page(columns * across, rows * down, request, notes + spectra.error_notes(points))
    for number, (title, values, top, colormap) in enumerate(measures):
        row, column = divmod(number, columns)
        box = Box(column * across + _LEFT, (rows - 1 - row) * down + _BELOW, _SIDE, _SIDE)
        ax = page.axes(box)
        page.text(box.left + _SIDE / 2, box.top + 0.16, title, ha="center")
        if len(axes) == 2:
            image = ax.imshow(
                values.reshape(shape).T, colormap, origin="lower", aspect="auto", vmin=0, vmax=top
            )
            image.set_interpolation("none")
            bar = page.figure.colorbar(image, cax=page.axes(Box(box.right + 0.06, box.bottom, 0.08, _SIDE)))
            bar.ax.locator_params(nbins=4)
            bar.ax.yaxis.set_offset_position("left")
            _label_cells(ax.xaxis, thinned[0])
            _label_cells(ax.yaxis, thinned[1])
        else:
            _draw_curve(ax, axes[0], values, top)
    return page.figure


def _strength(request: dict[str, Any], spectra: Spectra, points: list, signal: str, delay: int) -> _Measure:
    peaks = np.array([np.abs(spectra.read(signal, point, delay)).max() for point in points])
    name = f"${SYMBOLS[signal]}$" if signal in SYMBOLS else SIGNAL_NAMES[signal]
    title = with_units(f"max |{name}|", spectra.units(signal))
    if signal in SYMBOLS or signal == "pump_probe":
        title += f", {delay_labels(spectra, signal, [delay])[0]}"
    return _Measure(title, peaks, max(peaks.max(), least_scale(spectra, request, signal)), "viridis")


def _is_text(axis: dict[str, Any]) -> bool:
    return isinstance(axis["values"][0], str)


def _thinned(axis: dict[str, Any]) -> dict[str, Any]:
    """The axis with only the values that get a tick, and their `steps` along the whole of it."""
    count = len(axis["values"])
    steps = spread(count, _MOST_TICKS) if _is_text(axis) else list(range(0, count, -(-count // 4)))
    kept = {key: [axis[key][step] for step in steps] for key in ("values", "positions")}
    return {**axis, **kept, "steps": steps}


def _label_cells(ticks: Axis, thinned: dict[str, Any]) -> None:
    """Each value has one cell, however unevenly the values are spaced."""
    labels, _ = tick_texts(thinned, 8 if _is_text(thinned) else 20)
    slanted = isinstance(ticks, XAxis) and max(map(len, labels)) * len(labels) > 26
    style: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    ticks.set_ticks(thinned["steps"], labels, **style)
    ticks.set_label_text(literal(thinned["label"]), size=8 if len(thinned["label"]) < 30 else 6.5)


def _draw_curve(ax: Axes, axis: dict[str, Any], values: np.ndarray, top: float) -> None:
    if _is_text(axis):
        ax.plot(values, "o", markersize=3.5, clip_on=False)
        _label_cells(ax.xaxis, _thinned(axis))
    else:
        x = axis["values"]
        ax.plot(x, values, "o-" if len(x) <= 40 else "-", markersize=3, clip_on=False)
        ax.locator_params(nbins=4)
        if x[0] > 0 and x[-1] >= 100 * x[0] and x[len(x) // 2] < x[-1] / 5:
            ax.set_xscale("log")
        ax.set_xlabel(literal(axis["label"]), size=8 if len(axis["label"]) < 30 else 6.5)
    ax.set_ylim(0, 1.05 * top)
