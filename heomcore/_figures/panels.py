"""2D spectra as filled contours, drawn straight onto a page.

An Axes costs a tenth of a second to build and save, and a sweep has a hundred maps to a figure.
So a map here is two collections and a few labels.
"""

from typing import NamedTuple

import contourpy
import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from heomcore._figures.page import Box, Page
from heomcore._figures.style import COLORMAP, LEVELS
from heomcore._figures.wording import value_text

SAMPLES_PER_INCH = 150
_TICK = 0.035
_ZERO_BAND = len(LEVELS) // 2 - 1


def _band_colors() -> np.ndarray:
    """One colour between each two levels. The weak bands are deepened, so that cross peaks show in print."""
    middles = (LEVELS[1:] + LEVELS[:-1]) / 2
    colors = colormaps[COLORMAP](0.5 + 0.5 * np.sign(middles) * np.abs(middles) ** 0.8)
    colors[_ZERO_BAND] = 1.0
    return colors


BAND_COLORS = _band_colors()


class Map(NamedTuple):
    """One frame, as `values[w3, x]` on even, rising axes."""

    x: np.ndarray
    w3: np.ndarray
    values: np.ndarray
    slope: float = 1.0  # of the diagonal: 1 for ω3 = ω1, ½ for ω3 = ω2 / 2

    @property
    def peak(self) -> float:
        return float(np.abs(self.values).max())

    def coarsened(self, most: int) -> "Map":
        """At most `most` samples a side. Each block keeps its extreme, so that no narrow peak is lost."""
        w3, values = _pool_rows(self.w3, self.values, most)
        x, values = _pool_rows(self.x, values.T, most)
        return Map(x, w3, values.T, self.slope)


def _pool_rows(axis: np.ndarray, values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    if len(axis) == 1:  # contours need an area
        return axis + np.array([-1.0, 1.0]), np.repeat(values, 2, axis=0)
    if len(axis) <= most:
        return axis, values
    coarse = np.linspace(axis[0], axis[-1], most)
    starts = np.concatenate([[0], np.searchsorted(axis, (coarse[1:] + coarse[:-1]) / 2)])
    highest, lowest = np.maximum.reduceat(values, starts), np.minimum.reduceat(values, starts)
    return coarse, np.where(highest >= -lowest, highest, lowest)


def draw_contours(page: Page, box: Box, frame: Map, scale: float) -> PathCollection:
    frame = frame.coarsened(int(2 * SAMPLES_PER_INCH * box.width))
    rows, columns = frame.values.shape
    generator = contourpy.contour_generator(
        np.linspace(box.left, box.right, columns),
        np.linspace(box.bottom, box.top, rows),
        frame.values / scale,
        fill_type="ChunkCombinedCode",
    )
    # Each patch covers all that lies beyond its level, and the stronger ones are laid on top.
    paths, colors = [], []
    for bands in (range(_ZERO_BAND + 1, len(BAND_COLORS)), range(_ZERO_BAND - 1, -1, -1)):
        for band in bands:
            bounds = (LEVELS[band], np.inf) if band > _ZERO_BAND else (-np.inf, LEVELS[band + 1])
            (vertices,), (codes,) = generator.filled(*bounds)[:2]
            if vertices is None:
                break
            paths.append(Path(np.asarray(vertices), np.asarray(codes)))
            colors.append(BAND_COLORS[band])
    faces = np.reshape(colors, (-1, 4))
    contours = PathCollection(
        paths,
        facecolors=faces,
        edgecolors=faces * [0.6, 0.6, 0.6, 1],
        linewidths=min(0.3, 0.2 * box.width),
        transform=page.inches,
        zorder=1,
    )
    page.figure.add_artist(contours)
    return contours


def draw_frame(page: Page, box: Box, frame: Map, *, label_x: bool, label_w3: bool) -> LineCollection:
    """The border, the ticks and the diagonal of a map."""
    x, w3, _, slope = frame.coarsened(2)
    size = 7 if box.width > 1 else 5.5
    corners = [(box.left, box.bottom), (box.right, box.bottom), (box.right, box.top), (box.left, box.top)]
    lines = [[*corners, *corners[:2]]]
    tick = _TICK * min(1, box.width)

    def across(value: float) -> float:
        return float(np.interp(value, x, [box.left, box.right]))

    def up(value: float) -> float:
        return float(np.interp(value, w3, [box.bottom, box.top]))

    for value in _ticks(frame.x, box.width):
        lines.append([(across(value), box.bottom), (across(value), box.bottom + tick)])
        lines.append([(across(value), box.top), (across(value), box.top - tick)])
        if label_x and box.width > 1:
            page.text(across(value), box.bottom - 0.04, value_text(value), size=size, ha="center", va="top")
        elif label_x:
            style = {"size": size, "ha": "center", "va": "top", "rotation": 90}
            page.text(across(value), box.bottom - 0.03, value_text(value), **style)
    for value in _ticks(frame.w3, box.height):
        lines.append([(box.left, up(value)), (box.left + tick, up(value))])
        lines.append([(box.right, up(value)), (box.right - tick, up(value))])
        if label_w3:
            page.text(box.left - 0.04, up(value), value_text(value), size=size, ha="right", va="center")

    colors = ["0.1"] * len(lines)
    widths = [0.6 if box.width > 1 else 0.4] * len(lines)
    start, end = max(w3[0], slope * x[0]), min(w3[1], slope * x[1])
    if start < end:
        lines.append([(across(start / slope), up(start)), (across(end / slope), up(end))])
        colors.append("0.35")
        widths.append(widths[0] / 2)
    collection = LineCollection(lines, colors=colors, linewidths=widths, transform=page.inches, zorder=2)
    page.figure.add_artist(collection)
    return collection


def _ticks(axis: np.ndarray, inches: float) -> np.ndarray:
    """Round values, clear of the ends, where the labels of two maps would meet."""
    if len(axis) == 1:
        return axis
    clearance = 0.1 * (axis[-1] - axis[0])
    low, high = axis[0] + clearance, axis[-1] - clearance
    locator = MaxNLocator(5 if inches > 2 else 3, steps=[1, 2, 2.5, 3, 4, 5, 6, 10])
    ticks = np.asarray(locator.tick_values(low, high))
    return ticks[(ticks >= low) & (ticks <= high)]


def draw_colorbar(page: Page, box: Box) -> None:
    bands = ScalarMappable(BoundaryNorm(LEVELS, len(BAND_COLORS)), ListedColormap(BAND_COLORS))
    bar = page.figure.colorbar(bands, cax=page.axes(box), spacing="proportional", ticks=[-1, -0.5, 0, 0.5, 1])
    bar.minorticks_off()
    bar.set_label("relative intensity", labelpad=1)
