"""One 2D spectrum as filled contours. The workflow's figures and `heomcore.plot` both draw their maps here.

A *map* is a 2D spectrum at one delay, with ω₃ upwards and ω₁ or ω₂ to the right. Its contours lie at fixed
fractions of an *intensity scale*, which is usually the largest magnitude among the maps that are compared.
The values between two neighbouring contours form a *band*, which has one colour.
"""

from collections.abc import Iterable
from typing import NamedTuple

import contourpy
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Bbox, Transform

from heomcore._figures.page import COLORMAP
from heomcore._figures.scales import Profile, SpectralAxis, profile, quanta_of

_POSITIVE_LEVELS = np.array([0.01, 0.02, 0.035, 0.06, 0.1, 0.15, 0.22, 0.3, 0.42, 0.58, 0.78, 1.0])
LEVELS = np.concatenate([-_POSITIVE_LEVELS[::-1], _POSITIVE_LEVELS])
"""The edges of the bands, as fractions of the intensity scale.

They crowd towards zero, so that weak cross peaks show beside strong diagonal peaks. None lies at zero, where
a contour would trace the numerical noise.
"""

BAND_COLORS = colormaps[COLORMAP](np.linspace(0, 1, len(LEVELS) - 1))
"""The RGBA colour of each band, in equal steps along the colour map. The band around zero is white."""
BAND_COLORS[len(BAND_COLORS) // 2] = 1.0


class Map(NamedTuple):
    """A 2D spectrum at one delay. Both of its axes rise."""

    dim: str  # the name of the horizontal axis `x`: "w1" or "w2"
    x: np.ndarray
    w3: np.ndarray
    values: np.ndarray  # [w3, x]
    laser: np.ndarray | None = None  # the spectra [pulse, w3] of three finite pulses, each with a peak of 1
    units: str = "cm-1"  # of both axes

    @property
    def peak(self) -> float:
        return float(np.abs(self.values).max())

    @property
    def extent(self) -> Bbox:
        """The rectangle that the map covers. A lone sample counts as 2 units wide, so that it has an area."""
        ends = [axis[[0, -1]] + (len(axis) == 1) * np.array([-1, 1]) for axis in (self.x, self.w3)]
        return Bbox(np.transpose(ends))

    def cropped(self, spectral: SpectralAxis) -> "Map":
        """Return the part of a map in cm⁻¹ that lies in the window, with samples on the window's edges."""
        w3, values = _cut_rows(self.w3, self.values, spectral, "w3")
        x, values = _cut_rows(self.x, values.T, spectral, self.dim)
        if (laser := self.laser) is not None:  # its strip beside the map needs even steps in the shown units
            along = np.sort(np.linspace(spectral.values(w3[0]), spectral.values(w3[-1]), len(w3)))
            known = spectral.samples(self.w3)
            order = np.argsort(places := spectral.values(self.w3[known]))
            laser = np.array([np.interp(along, places[order], pulse[known][order]) for pulse in laser])
        return self._replace(x=x, w3=w3, values=values.T, laser=laser)

    def converted(self, spectral: SpectralAxis) -> "Map":
        """Return a map in cm⁻¹ with both axes in the units of `spectral`, and rising in those."""
        x, w3 = spectral.values(self.x), spectral.values(self.w3)
        columns, rows = (np.argsort(axis)[: np.isfinite(axis).sum()] for axis in (x, w3))
        values = self.values[np.ix_(rows, columns)]
        return self._replace(x=x[columns], w3=w3[rows], values=values, units=spectral.units)

    def coarsened(self, most: int) -> "Map":
        """Return the map with at most `most` samples along each axis.

        Each block of samples is replaced by its value of largest magnitude, so that no narrow peak is lost.
        """
        w3, values = _pool_rows(self.w3, self.values, most)
        x, values = _pool_rows(self.x, values.T, most)
        return self._replace(x=x, w3=w3, values=values.T)


def map_profiles(maps: Iterable[Map], least_scale: float = 0.0) -> list[Profile]:
    """Return the profiles along each axis of maps in cm⁻¹ that share one intensity scale."""
    sides = []
    for frame in maps:
        sizes = np.nan_to_num(np.abs(frame.values), posinf=0)
        sides += [(frame.dim, frame.x, sizes.max(axis=0)), ("w3", frame.w3, sizes.max(axis=1))]
    scale = max(least_scale, *(largest.max() for *_, largest in sides))
    axes = {dim: w for dim, w, _ in sides}
    along = {dim: np.array([largest for own, _, largest in sides if own == dim]) for dim in axes}
    return [profile(w, along[dim], scale, dim) for dim, w in axes.items()]


def _cut_rows(
    axis: np.ndarray, values: np.ndarray, spectral: SpectralAxis, dim: str
) -> tuple[np.ndarray, np.ndarray]:
    """Cut the rows of `values`, which run along `axis`, to the window. The outer rows are interpolated."""
    kept = spectral.samples(axis, dim)
    axis, values = axis[kept].copy(), values[kept].copy()
    for outer, inner, edge in zip((0, -1), (1, -2), spectral.window(dim), strict=True):
        if len(axis) > 1 and (share := (edge - axis[outer]) / (axis[inner] - axis[outer])) > 0:
            axis[outer], values[outer] = edge, (1 - share) * values[outer] + share * values[inner]
    return axis, values


def _pool_rows(axis: np.ndarray, values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Reduce the rows of `values`, which run along `axis`, to at most `most`. Return the new axis too."""
    if len(axis) <= most:
        return axis, values
    coarse = np.linspace(axis[0], axis[-1], most)
    starts = np.concatenate([[0], np.searchsorted(axis, (coarse[1:] + coarse[:-1]) / 2)])
    highest, lowest = np.maximum.reduceat(values, starts), np.minimum.reduceat(values, starts)
    return coarse, np.where(highest >= -lowest, highest, lowest)


def draw_map(
    ax: Axes, frame: Map, scale: float, transform: Transform, linewidth: float = 0.3
) -> PathCollection:
    """Draw a map's filled contours and its diagonal, and return the contours. The axes keep their limits.

    The colours are `BAND_COLORS`. Each patch carries the value in the middle of its band, so a caller can
    give the contours any other colour map and norm. `transform` takes frequencies to the display. It is
    `ax.transData`, unless several maps share the axes.
    """
    # `Axes.contourf` would outline each band on both sides, and take twice as long for a figure of many maps.
    # So the library behind it is called directly. Each patch covers all that lies beyond its level, and the
    # stronger patches are laid on top.
    ends = frame.extent.get_points().T
    x, w3 = (axis if len(axis) > 1 else pair for axis, pair in zip((frame.x, frame.w3), ends, strict=True))
    values = np.broadcast_to(frame.values / scale, (len(w3), len(x)))
    generator = contourpy.contour_generator(x, w3, values, fill_type="ChunkCombinedCode")
    paths, middles = [], []
    for levels in (_POSITIVE_LEVELS, -_POSITIVE_LEVELS):
        for level, next_level in zip(levels, levels[1:], strict=False):
            (vertices,), (codes,) = generator.filled(*sorted([level, level * np.inf]))[:2]
            if vertices is None:
                break
            paths.append(Path(np.asarray(vertices), np.asarray(codes)))
            middles.append(scale * (level + next_level) / 2)
    contours = PathCollection(paths, edgecolors=(0, 0, 0, 0.35), linewidths=linewidth, transform=transform)
    norm = BoundaryNorm(scale * LEVELS, len(BAND_COLORS))
    contours.set(array=middles, cmap=ListedColormap(BAND_COLORS), norm=norm)
    ax.add_collection(contours, autolim=False)

    # The diagonal is ω₃ = ω₁, or ω₃ = ω₂/2. It is cut off at the edges of the map, which it may also miss.
    ratio = 1 / quanta_of(frame.dim) if frame.units == "nm" else quanta_of(frame.dim)  # of x to w3
    low, high = max(w3[0], x[0] / ratio), min(w3[-1], x[-1] / ratio)
    heights = np.array([low, high] if low < high else [])
    ax.add_artist(Line2D(ratio * heights, heights, color="0.35", linewidth=0.3, transform=transform))
    return contours
