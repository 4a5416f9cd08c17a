"""2D spectra as filled contours, drawn straight onto a page.

An Axes costs a tenth of a second to build and save, and a figure has up to a hundred maps.
So a map here is only its contours, some lines and a few labels.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import contourpy
import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from heomcore._figures.page import Box, Page
from heomcore._figures.style import COLORMAP, DPI, LASER, LEVELS, UPRIGHT
from heomcore._figures.wording import value_text

_TICK, _DIGIT = 0.035, 0.062  # inches
_ZERO_BAND = len(LEVELS) // 2 - 1


def _band_colors() -> np.ndarray:
    """One colour between each two levels, in equal steps, and white around zero."""
    colors: np.ndarray = colormaps[COLORMAP](np.linspace(0, 1, len(LEVELS) - 1))
    colors[_ZERO_BAND] = 1.0
    return colors


BAND_COLORS = _band_colors()


class Map(NamedTuple):
    """One frame, as `values[w3, x]` on even, rising axes."""

    x: np.ndarray
    w3: np.ndarray
    values: np.ndarray
    slope: float = 1.0  # of the diagonal
    laser: np.ndarray | None = None  # the intensities [pulse, w3] of finite pulses

    @property
    def peak(self) -> float:
        return float(np.abs(self.values).max())

    def coarsened(self, most: int) -> "Map":
        """At most `most` samples a side. Each block keeps its extreme, so that no narrow peak is lost."""
        w3, values = _pool_rows(self.w3, self.values, most)
        x, values = _pool_rows(self.x, values.T, most)
        return Map(x, w3, values.T, self.slope, self.laser)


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
    frame = frame.coarsened(int(DPI * box.width))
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


def draw_laser(page: Page, box: Box, frame: Map, depth: float) -> None:
    """Pulses 1 and 2 above a map, and pulse 3 on its right. A negative depth puts them inside."""
    if frame.laser is None:
        return
    along = np.concatenate([[0], np.linspace(0, 1, frame.laser.shape[1]), [1]])
    *pumps, probe = depth * np.pad(frame.laser, ((0, 0), (1, 1)))
    outlines = [(box.left + box.width * along, box.top + own) for own in np.unique(pumps, axis=0)]
    outlines.append((box.right + probe, box.bottom + box.height * along))
    paths = [Path(np.column_stack(outline)) for outline in outlines]
    page.figure.add_artist(PathCollection(paths, transform=page.inches, zorder=1.5, **LASER))


def draw_mosaic(page: Page, box: Box, frames: list[list[Map]], scale: float) -> None:
    """Many small maps, in rows from the top, as one image. Their contours would take seconds to save."""
    pixels = round(DPI * box.width / len(frames[0]))
    tiles = [[_resampled(frame.coarsened(pixels).values, pixels)[::-1] for frame in row] for row in frames]
    bands = np.searchsorted(scale * LEVELS[1:-1], np.block(tiles))
    ax = page.axes(box)
    ax.set_axis_off()
    ax.imshow((255 * BAND_COLORS).astype(np.uint8)[bands], interpolation="none", aspect="auto")


def _resampled(values: np.ndarray, pixels: int) -> np.ndarray:
    """Linear interpolation onto the centres of a square of pixels."""
    for _ in range(2):
        places = (np.arange(pixels) + 0.5) / pixels * (len(values) - 1)
        below, share = places.astype(int), (places % 1)[:, None]
        values = ((1 - share) * values[below] + share * values[below + 1]).T
    return values


def draw_borders(page: Page, boxes: list[list[Box]], frame: Map) -> PathCollection:
    """Borders, ticks and diagonals of maps with the axes of `frame`, in rows from the top.

    The ticks are labelled on the left of the rows and under the last one.
    """
    side = boxes[0][0].width
    x, w3, _, slope, _ = frame.coarsened(2)

    def fraction(values: ArrayLike, ends: np.ndarray) -> np.ndarray:
        return np.asarray(np.subtract(values, ends[0]) / (ends[1] - ends[0]))

    x_ticks, w3_ticks = _ticks(frame.x, side), _ticks(frame.w3, side)
    across, up = fraction(x_ticks, x), fraction(w3_ticks, w3)
    size, rotation = (7, 0) if side > 1 else (5.5, 90)
    for box, (value, place) in product(boxes[-1], zip(x_ticks, across, strict=True)):
        position = box.left + place * side, box.bottom - 0.04
        page.text(*position, value_text(value), size=size, rotation=rotation, ha="center", va="top")
    for (box, *_), (value, place) in product(boxes, zip(w3_ticks, up, strict=True)):
        position = box.left - 0.04, box.bottom + place * side
        page.text(*position, value_text(value), size=size, ha="right", va="center")

    # Line segments in a unit square, then repeated over the boxes as one path.
    tick = _TICK / max(1, side)
    border = [[(0.0, end), (1.0, end)] for end in (0.0, 1.0)] + [[(end, 0), (end, 1)] for end in (0.0, 1.0)]
    for start, stop in ((0, tick), (1, 1 - tick)):
        border += [[(place, start), (place, stop)] for place in across]
        border += [[(start, place), (stop, place)] for place in up]
    ends = np.array([max(w3[0], slope * x[0]), min(w3[1], slope * x[1])])
    diagonal = [np.column_stack([fraction(ends / slope, x), fraction(ends, w3)])] if ends[0] < ends[1] else []
    corners = np.array([(box.left, box.bottom) for row in boxes for box in row])

    def repeated(segments: Sequence[ArrayLike]) -> Path:
        vertices = (corners[:, None] + side * np.array(segments).reshape(-1, 2)).reshape(-1, 2)
        return Path(vertices, np.resize([Path.MOVETO, Path.LINETO], len(vertices)))

    width = 0.6 if side > 1 else 0.4
    lines = PathCollection(
        [repeated(diagonal), repeated(border)],
        facecolors="none",
        edgecolors=["0.35", "0.1"],
        linewidths=[width / 2, width],
        capstyle="projecting",
        transform=page.inches,
        zorder=2,
    )
    page.figure.add_artist(lines)
    return lines


def _ticks(axis: np.ndarray, inches: float) -> np.ndarray:
    """Round values, clear of the ends, where the labels of two maps would meet."""
    if len(axis) == 1:
        return axis
    clearance = 0.1 * (axis[-1] - axis[0])
    low, high = axis[0] + clearance, axis[-1] - clearance
    locator = MaxNLocator(5 if inches > 2 else 3, steps=[1, 2, 2.5, 3, 4, 5, 6, 10])
    ticks = np.array([tick for tick in locator.tick_values(low, high) if low <= tick <= high])
    pitch = inches * np.diff(ticks).min(initial=np.inf) / (axis[-1] - axis[0])
    is_crowded = inches > 1 and pitch < _DIGIT * (1 + max((len(value_text(own)) for own in ticks), default=0))
    return ticks[:: 1 + is_crowded]


def draw_colorbar(page: Page, box: Box) -> None:
    bands = ScalarMappable(BoundaryNorm(LEVELS, len(BAND_COLORS)), ListedColormap(BAND_COLORS))
    bar = page.figure.colorbar(bands, cax=page.axes(box))
    ticks = [-1, -0.3, -0.1, -0.02, 0.02, 0.1, 0.3, 1] if box.height > 1.3 else [-1, -0.1, 0, 0.1, 1]
    bar.set_ticks(ticks, labels=[value_text(tick) for tick in ticks])
    bar.minorticks_off()
    page.text(box.right + 0.5, box.bottom + box.height / 2, "relative intensity", **UPRIGHT)
