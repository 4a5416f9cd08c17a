"""The axes of frequency and of waiting time, as every figure and `heomcore.plot` draw them.

Results are in cm⁻¹ and fs. An axis converts them to the units that it shows, and sets up a Matplotlib axis:

    spectral = SpectralAxis.of(figures, [profile(w, curves)])
    spectral.plot(ax, w, curves[0])
    spectral.apply(ax.xaxis, "w3")

`DelayAxis` does the same for times. Only the axis is converted: a spectrum keeps its values in nm.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from heomcore._figures.cases import spans_decades
from heomcore._figures.labels import aligned_texts, axis_label, time_unit, units_text, value_text
from heomcore._input.figures import Figures
from heomcore._input.units import UNITS
from heomcore._spectroscopy.time_grids import FREQUENCIES

_SIZES = {unit.name: unit.size for unit in UNITS}  # in cm⁻¹ or fs

# The default window, in shares of the figure's intensity scale:
STRONG = 0.03  # it holds all that is stronger
STRONG_IF_DISPERSIVE = 0.1  # the same where lines have wings that fall as slowly as 1/ω, as in S_I
_WEAK_PEAK = 0.015  # and any peak that rises this much out of the wings. A lower one is a speck in a map
_MARGIN = 0.15  # of that range is added on each side, which takes a Gaussian line down to 0.3 %
_WORTH_CROPPING = 0.7  # a window that would keep more than this share of the computed range keeps all of it

_LONG_BEFORE = 20  # a negative delay is far from the others if it is this many times the next, and their step


class Profile(NamedTuple):
    """The largest magnitude that a figure shows at each frequency, as a share of its intensity scale."""

    w: np.ndarray  # rising, in cm⁻¹. A double-quantum frequency is halved
    strength: np.ndarray

    def signal_range(self, threshold: float) -> list[float]:
        """Return the lowest and the highest frequency that hold signal, or nothing if it has vanished."""
        strong, ends = np.flatnonzero(self.strength >= threshold), []
        if not len(strong):
            return []
        for outwards in (np.arange(strong[0], -1, -1), np.arange(strong[-1], len(self.w))):
            wing = self.strength[outwards]
            peaks = np.flatnonzero(wing - np.minimum.accumulate(wing) >= _WEAK_PEAK)
            ends.append(float(self.w[outwards[peaks.max(initial=0)]]))
        return ends


def profile(w: np.ndarray, values: np.ndarray, least_scale: float = 0.0, dim: str = "w") -> Profile:
    """Return the profile of spectra [..., w] along the dimension `dim`. Missing values count as zero.

    The intensity scale is their largest magnitude, but at least `least_scale`.
    """
    largest = np.nan_to_num(np.abs(values), posinf=0).reshape(-1, len(w)).max(axis=0)
    return Profile(w / quanta_of(dim), largest / (max(largest.max(), least_scale) or 1.0))


def quanta_of(dim: str) -> int:
    """Return 2 for the double-quantum frequency, whose axis covers twice the window, and otherwise 1."""
    return FREQUENCIES[dim].quanta if dim in FREQUENCIES else 1


class SpectralAxis(NamedTuple):
    """The unit in which a figure shows frequencies, and the window that it shows, in cm⁻¹."""

    units: str
    low: float
    high: float

    @classmethod
    def of(
        cls, figures: Figures, profiles: Iterable[Profile], units: str = "cm-1", threshold: float = STRONG
    ) -> Self:
        """Return the axis for spectra with these `profiles`. `units` holds unless `figures` names others.

        Unless `figures` gives a window, it holds all that is above the `threshold`, and any weaker peak.
        """
        profiles = list(profiles)
        low, high = figures._shown(min(p.w[0] for p in profiles), max(p.w[-1] for p in profiles))
        if not figures.window and (
            ends := [end for each in profiles for end in each.signal_range(threshold)]
        ):
            step = max(np.diff(each.w).max(initial=0) for each in profiles)  # a line may be one sample wide
            margin = _MARGIN * np.ptp(ends) + step
            start, stop = max(min(ends) - margin, low), min(max(ends) + margin, high)
            low, high = (start, stop) if stop - start < _WORTH_CROPPING * (high - low) else (low, high)
        return cls(figures.units or units, float(low), float(high))

    def values(self, w: ArrayLike) -> np.ndarray:
        """Convert frequencies from cm⁻¹. One that is not positive has no wavelength, and becomes NaN."""
        w = np.asarray(w, float)
        return np.asarray(1e7 / np.where(w > 0, w, np.nan) if self.units == "nm" else w / _SIZES[self.units])

    def window(self, dim: str = "w") -> np.ndarray:
        """Return the two ends of the window along the dimension `dim`, in cm⁻¹."""
        return np.array([quanta_of(dim) * end for end in (self.low, self.high)])

    def samples(self, w: np.ndarray, dim: str = "w") -> slice:
        """Return the part of the rising frequencies `w` that it takes to fill the window."""
        low, high = self.window(dim)
        first = max(int(np.searchsorted(w, low, "right")) - 1, 0)
        has_no_wavelength = self.units == "nm" and w[first] <= 0
        return slice(first + int(has_no_wavelength), int(np.searchsorted(w, high)) + 1)

    def label(self, dim: str) -> str:
        """Return the label of the axis along `dim`, such as "λ₃ (nm)"."""
        return axis_label(dim, self.units)

    def texts(self, w: ArrayLike) -> list[str]:
        """Return a text such as "812 nm" for each of some frequencies in cm⁻¹."""
        texts = aligned_texts(self.values(w).tolist(), 3 if self.units == "eV" else 0)
        return [f"{text} {units_text(self.units)}" for text in texts]

    def plot(self, ax: Axes, w: np.ndarray, values: np.ndarray, dim: str = "w", **style: Any) -> Line2D:
        """Draw a whole spectrum as a curve. Only its window counts when the axes scale themselves."""
        x, shown, before = self.values(w), self.samples(w, dim), ax.dataLim.frozen()
        (line,) = ax.plot(x, values, **style)
        ax.dataLim.set_points(before.get_points())
        ax.update_datalim(np.column_stack([x[shown], values[shown]]))
        line.sticky_edges.x[:] = x[shown][[0, -1]] if len(w) > 1 else []  # the window has its margins already
        return line

    def apply(self, axis: Axis, dim: str) -> None:
        """Label `ax.xaxis` or `ax.yaxis`, and limit it to the window. Its numbers rise in any unit."""
        axis.set_label_text(self.label(dim))
        if self.low < self.high:
            limits = tuple(np.sort(self.values(self.window(dim))))
            axis.axes.set(**{f"{_name(axis)}lim": limits})


def near_the_pump(times: np.ndarray) -> slice:
    """Return the part of some rising waiting times that is left without lone delays long before the pump.

    Such a delay, like −1 ns, only gives the baseline. On an axis it would squeeze the kinetics, and the line
    or the cell that bridged the gap would show a signal where there is none.
    """
    next_sizes = np.maximum(np.abs(times[1:-1]), np.diff(times)[1:])
    is_far = -times[:-2] > _LONG_BEFORE * next_sizes
    return slice(int(np.flatnonzero(is_far).max(initial=-1)) + 1, None)


class DelayAxis(NamedTuple):
    """The unit and the scale on which a figure shows some waiting times.

    A logarithmic axis that has to show zero or negative delays is linear between ±`linear_within`.
    """

    units: str
    is_log: bool
    linear_within: float = 0.0  # in fs

    @classmethod
    def of(cls, figures: Figures, times: ArrayLike) -> Self:
        """Return the axis for these times in fs, which may be in any order."""
        times = np.unique(np.asarray(times, float))
        is_log = spans_decades(times) if figures.time_scale == "auto" else figures.time_scale == "log"
        if not (is_log and times[-1] > 0):
            return cls(time_unit(times), False)
        if times[0] > 0:
            return cls("ps", True)
        # The linear part ends on a power of ten. It holds the first step, and most negative delays.
        first = int(np.argmax(times > 0))
        step = times[first] - times[first - 1]
        before = min(-times[0], times[-1] / 10)  # one delay long before the pump must not flatten the rest
        exponent = max(np.ceil(np.log10(step)), np.floor(np.log10(max(before, step))))
        latest = np.floor(np.log10(times[-1])) - 1  # but a whole decade is left to the logarithmic part
        return cls("ps", True, float(10 ** min(exponent, latest)))

    def values(self, times: ArrayLike) -> np.ndarray:
        """Convert times from fs."""
        return np.asarray(np.divide(times, _SIZES[self.units]))

    def label(self, dim: str = "t2") -> str:
        """Return the label of the axis, such as "t₂ (ps)"."""
        return axis_label(dim, self.units)

    def apply(self, axis: Axis, dim: str = "t2") -> None:
        """Give `ax.xaxis` or `ax.yaxis` this label and this scale."""
        axis.set_label_text(self.label(dim))
        if not self.is_log:
            return
        set_scale, linear = getattr(axis.axes, f"set_{_name(axis)}scale"), self.values(self.linear_within)
        if linear:
            set_scale("symlog", linthresh=float(linear), linscale=0.9, subs=range(2, 10))
        else:
            set_scale("log")
        axis.set_major_locator(_Decades(float(linear)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: value_text(value)))
        axis.set_minor_formatter("")


class _Decades(MaxNLocator):
    """Ticks at zero and at the powers of ten from `smallest` up, or at as many of them as have room.

    Matplotlib's own locators leave room for labels such as 10³, which are narrower than our 1000. A view of
    less than a decade gets the ticks of a linear axis.
    """

    def __init__(self, smallest: float) -> None:
        super().__init__(4)
        self._smallest = smallest

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        low, high = sorted((vmin, vmax))
        low, high = low - 1e-9 * abs(low), high + 1e-9 * abs(high)  # so that rounding drops no tick on an end
        smallest = self._smallest or (low if low > 0 else high)
        exponents = np.arange(np.ceil(np.log10(smallest) - 1e-6), np.log10(max(high, -low, smallest)) + 1e-6)
        assert isinstance(self.axis, Axis)
        room = 1.5 * max(self.axis.get_tick_space(), 2)  # Matplotlib allows for five digits and a gap
        stride = int(np.ceil((len(exponents) + (low <= 0) + np.sum(10**exponents <= -low)) / room)) or 1
        powers = 10 ** exponents[(stride - 1) * (low <= 0) :: stride]
        ticks = [float(tick) for tick in (*-powers[::-1], 0, *powers) if low <= tick <= high]
        return ticks if len(ticks) > 1 else list(super().tick_values(low, high))

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Widen the view of a lone time. On a purely logarithmic axis it must stay positive."""
        return (v0 / 2, 2 * v0) if v0 == v1 > 0 else super().nonsingular(v0, v1)


def cell_edges(axis: Axis, centres: np.ndarray) -> np.ndarray:
    """Return the edges of the cells around `centres`, halfway between them on the scale of `axis`."""
    scale = axis.get_transform()
    places = np.pad(scale.transform(centres), 1, mode="reflect", reflect_type="odd")
    places = places if len(centres) > 1 else places + [-1, 0, 1]  # a lone cell needs some width
    return np.asarray(scale.inverted().transform((places[1:] + places[:-1]) / 2))


def draw_cells(
    ax: Axes,
    spectral: SpectralAxis,
    w3: np.ndarray,
    delay_axis: DelayAxis,
    times: np.ndarray,
    values: np.ndarray,
) -> QuadMesh:
    """Draw `values` [time, w3] as coloured cells, with the rising `times` upwards, and set up both axes."""
    shown, y = spectral.samples(w3), delay_axis.values(times)
    delay_axis.apply(ax.yaxis)
    edges = cell_edges(ax.xaxis, spectral.values(w3[shown])), cell_edges(ax.yaxis, y)
    mesh = ax.pcolormesh(*edges, values[:, shown], rasterized=True)
    spectral.apply(ax.xaxis, "w3")
    if len(y) > 1:
        ax.set_ylim(y[0], y[-1])
    return mesh


def _name(axis: Axis) -> str:
    return "x" if axis is axis.axes.xaxis else "y"
