"""The summary of a sweep: one number for each point, for the strength of each signal and for the error.

The *strength* of a signal is its largest magnitude at the shortest delay. Each such quantity gets a panel,
which is a curve along one swept setting, or a grid of coloured cells over two.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from heomcore._figures.cases import spread
from heomcore._figures.labels import literal
from heomcore._figures.page import LEFT, Page
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Request, SweepAxis

_SIDE, _BELOW, _ABOVE = 1.6, 0.62, 0.3  # inches: a panel, and the room for slanted labels and for its title


def summary(request: Request, spectra: SpectraFile) -> Figure:
    """Draw the strength of each signal across a sweep, and then the largest of their estimated errors."""
    axes, points = request.axes, request.points_along(*request.axes)
    panels = []  # each with its title, a value for each point, the top of its scale, and its colour map
    for frames in request.frames:
        signal, (delay,) = frames
        peaks = np.array([np.abs(spectra.read(signal.name, point, delay)).max() for point in points])
        name = f"${signal.symbol}$" if signal.symbol else signal.label
        title = f"max |{name}|"
        title += f", {spectra.delay_labels(frames)[0]}" if signal.delay else ""
        panels.append((title, peaks, max(peaks.max(), spectra.least_scale(request, signal)), "viridis"))
    errors = [signal.error_name for signal in request.signals if signal.error_name in spectra]
    percent = 100 * np.max([spectra.scalars(name, points) for name in errors or ["error_estimate"]], axis=0)
    panels.append(("estimated error (%)", percent, np.nan_to_num(percent).max() or 1.0, "cividis"))

    notes = [note for axis in axes for note in _ticks(axis)[2]]
    notes.append(spectra.error_note(points, request.signals))
    columns, right = 2 if len(panels) == 4 else min(len(panels), 3), 0.62 if len(axes) == 2 else 0.12
    room = {"column_gap": LEFT + right, "row_gap": _BELOW + _ABOVE, "above": _ABOVE, "below": _BELOW}
    rows = -(-len(panels) // columns)
    page = Page(request.heading, notes, _SIDE, _SIDE, rows, columns, right=right, **room)
    for number, (title, values, top, colormap) in enumerate(panels):
        ax = page.panel(*divmod(number, columns))
        ax.set_title(title, y=1, pad=12)
        if len(axes) == 2:
            cells = values.reshape(len(axes[0].values), -1).T
            image = ax.imshow(cells, colormap, origin="lower", aspect="auto", interpolation="none")
            image.set_clim(0, top)
            page.colorbar(image, ax, gap=0.06).ax.locator_params(nbins=4)
            _label_steps(ax.yaxis, axes[1])
            _label_steps(ax.xaxis, axes[0])
        else:
            _draw_curve(ax, axes[0], values)
            ax.set(ylim=(0, 1.05 * top), xmargin=0.05)
        for axis, setting in zip((ax.xaxis, ax.yaxis), axes, strict=False):
            axis.set_label_text(literal(setting.label), size=8 if len(setting.label) < 30 else 6.5)
    return page.figure


def _has_texts(setting: SweepAxis) -> bool:
    """Tell whether a setting's values are texts, such as the names of cases, and not numbers."""
    return isinstance(next(iter(setting.values.values())), str)


def _ticks(setting: SweepAxis) -> tuple[list[int], list[str], list[str]]:
    """Choose which shown values get a tick. Return their places (0, 1, ...), their labels, and any notes."""
    count, values = len(setting.values), list(setting.values.items())
    # A reader can interpolate between four numbers, but not between names.
    ranks = spread(count, 12) if _has_texts(setting) else list(range(0, count, -(-count // 4)))
    chosen = setting._replace(values=dict(values[rank] for rank in ranks))
    return ranks, *chosen.value_labels(8 if _has_texts(setting) else 20)


def _label_steps(axis: Axis, setting: SweepAxis) -> None:
    """Label an axis on which the values of a setting lie at 0, 1, 2 and so on, however uneven they are."""
    ranks, labels, _ = _ticks(setting)
    is_crowded = axis is axis.axes.xaxis and max(map(len, labels)) * len(labels) > 26
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(ranks, labels, **slant)


def _draw_curve(ax: Axes, setting: SweepAxis, values: np.ndarray) -> None:
    """Draw `values` against a swept setting. If that runs over texts, no line joins the dots."""
    if _has_texts(setting):
        ax.plot(values, "o", markersize=3.5, clip_on=False)
        _label_steps(ax.xaxis, setting)
        return
    x = np.array(list(setting.values.values()))
    ax.plot(x, values, "o-" if len(x) <= 40 else "-", markersize=3, clip_on=False)
    ax.locator_params(nbins=4)
    if x[0] > 0 and x[-1] >= 100 * x[0] and x[len(x) // 2] < x[-1] / 5:  # they are spread over decades
        ax.set_xscale("log")
