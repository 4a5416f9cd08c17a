"""What a study reads off the responses of the points that share a hierarchy, and so what probes must check.

A signal that is much smaller than its pathways needs a better hierarchy. Crossed polarizations can make it
so, as can a bi-exciton interaction U at which the excited-state absorption cancels the bleach, or a narrow
laser. Only settings of that kind are listed in a `Readout`. All others are called *usual* and share one
check, so that changing them repeats no propagation. The yield Γ of action detection decides what cancels at
any U, so the two are checked in pairs, each held in a `ShiftAndYield`.

A narrow laser or a window can also *hide* a part of the response, such as the sidebands of high modes. The
tolerance then holds for the requested signals alone, and the error of the response is only stated.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heomcore._convergence.tuning import STRATEGY
from heomcore._model.model import FIELD_YIELD, Model
from heomcore._spectroscopy.polarization import Polarization
from heomcore._spectroscopy.pulses import Laser
from heomcore._spectroscopy.signal import Signal, functions_of
from heomcore._spectroscopy.time_function import Sticks, TimeFunction
from heomcore._spectroscopy.time_grids import FREQUENCIES, ShiftAndYield, checked_positions
from heomcore._units import RAD_PER_FS

FAINTEST = 1e-2
"""By definition, a signal's error is relative to at least this share of its largest pathway."""
_DIMMEST_FIELD = 1e-3  # a laser's band ends where its amplitude has fallen to this
_FREQUENCIES_PER_TIME = 1.5  # the frequencies in one period of a spectrum, for each time of its grid
_CHECKED_SHIFTS = 5  # about this number of values of U, and of Γ, is probed, however many a sweep has
_STICK_TIMES = 96  # the number of times along t3 on which `_share_left` compares the lines

ShareLeft = Callable[[Sequence[ShiftAndYield]], np.ndarray]
"""The function `uncancelled`, for one model and its signals."""


@dataclass(frozen=True)
class Readout:
    """The signals that a hierarchy must get right, and the settings at which it is checked."""

    signals: tuple[Signal, ...]
    usual: Polarization | None  # the parallel polarization, if any point has a usual one
    unusual: tuple[Polarization, ...] = ()
    shifts: tuple[ShiftAndYield, ...] = (ShiftAndYield(),)  # pairs of U and Γ; at each Γ the usual U is first
    window: tuple[float, float] | None = None  # cm⁻¹ from the mean transition, if errors count only there
    reserve: float = 0.0  # the share of the tolerance for time grids, pulses, levels and negative delays
    lasers: tuple[tuple[int, Laser], ...] = ()  # some that dim the signals, with their places among all such
    reach: float = 0.0  # fs: the longest delay at which two pulses still overlap
    holds_response: bool = True  # whether the tolerance holds for the stored responses too
    has_broadband: bool = True  # whether any third-order signal is seen without one of the `lasers`

    @property
    def yields(self) -> list[float]:
        """The values of Γ among the `shifts`."""
        return sorted({shift.double_yield for shift in self.shifts})

    @property
    def has_unfiltered(self) -> bool:
        """Whether any signal is seen without one of the `lasers`, as a linear spectrum always is."""
        return self.has_broadband or any(not signal.function.direction for signal in self.signals)

    @property
    def laser_centres(self) -> list[float]:
        """The centre of each pulse of the `lasers`, in cm⁻¹ from the mean transition."""
        return [field.center - laser.origin for _, laser in self.lasers for field in laser.fields]

    def filters(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sizes [filter, ω] of the two fields that meet along ω₁ or along ω₃, for each laser.

        The first field acts at the frequency that is plotted. The second may act at another, and so leave a
        vibration behind. Impulsive pulses and linear signals have fields of size 1.
        """
        pairs = [(np.ones(len(w)), np.ones(len(w)))] * self.has_unfiltered
        for _, laser in self.lasers:
            first, second, third = (field.amplitude(laser.origin + w) for field in laser.fields)
            pairs += [(first, second), (second, first), (np.abs(laser.detection(w)), third)]
        outer, inner = np.transpose(pairs, (1, 0, 2))
        return outer, inner

    @property
    def band(self) -> tuple[float, float] | None:
        """The frequencies from the mean transition at which the signals count, if the response is hidden."""
        if self.holds_response:
            return None
        if self.window:
            return self.window
        edges = [
            np.subtract(field.band(_DIMMEST_FIELD, (field.center, field.center)), laser.origin)
            for _, laser in self.lasers
            for field in laser.fields
        ]
        return float(np.min(edges)), float(np.max(edges))

    def position(self, polarization: Polarization) -> int:
        """Return the position of a polarization among the unusual ones, or −1 if it is usual."""
        return self.unusual.index(polarization) if polarization in self.unusual else -1

    def frequencies(
        self, signals: Sequence[Signal], time: Mapping[str, np.ndarray], around: Sequence[float]
    ) -> dict[str, np.ndarray]:
        """Return the axes on which errors are measured, in cm⁻¹ from the mean transition.

        They span one period of each sampled spectrum, unless the study shows only a part of it. Without a
        laser any period serves. A laser filters the true frequencies, so the period is then centred between
        the lowest and the highest of the frequencies `around`.
        """
        frequencies, centre = {}, (min(around) + max(around)) / 2 if self.lasers else 0.0
        for dim in {dim for signal in signals for dim in signal.frequencies}:
            axis = FREQUENCIES[dim]
            grid = time[axis.delay]
            period, count = 2 * np.pi / (RAD_PER_FS * grid[1]), _FREQUENCIES_PER_TIME * len(grid)
            whole = axis.quanta * centre - period / 2, axis.quanta * centre + period / 2
            low, high = np.multiply(self.window, axis.quanta) if self.window else whole
            frequencies[dim] = np.linspace(low, high, 4 + int(count * min((high - low) / period, 2)))
        return frequencies


def least_scale(pathways: np.ndarray, brightest: np.ndarray | float) -> np.ndarray:
    """Return the least that counts as the maximum of a signal which cancels or is forbidden.

    `pathways` is the maximum of its largest pathway, and `brightest` the same for parallel polarizations.
    Pathways below `FAINTEST`² × `brightest` are taken to vanish by symmetry, and `brightest` sets the scale.
    """
    is_forbidden = pathways < FAINTEST**2 * brightest
    return FAINTEST * np.where(is_forbidden, brightest, np.maximum(pathways, FAINTEST * brightest))


def is_dimmed(polarization: Polarization, model: Model, functions: Sequence[TimeFunction]) -> bool:
    """Say whether the pathways themselves are much weaker at this polarization than for parallel pulses."""
    parallel = polarization.parallel
    if abs(polarization.pairing_weights.sum()) <= STRATEGY.dimmed * np.abs(parallel.pairing_weights).sum():
        return True  # it dims even a single dipole
    for function in functions:
        lines, parallel_lines = (function.sticks(model, each.weights) for each in (polarization, parallel))
        if (
            lines
            and parallel_lines
            and np.abs(lines.eg).sum() < STRATEGY.dimmed * np.abs(parallel_lines.eg).sum()
        ):
            return True
    return False


def checked_yields(shifts: Collection[ShiftAndYield], share_left: ShareLeft | None) -> list[float]:
    """Return the Γ of these `shifts`; or if they are many, an even spread and those that cancel most.

    Without a `share_left` to tell the latter, it is the Γ nearest to 2, at which harmonic pathways cancel.
    """
    yields = sorted({shift.double_yield for shift in shifts})
    if len(yields) <= _CHECKED_SHIFTS:
        return yields
    ordered = sorted(shifts, key=lambda shift: (abs(shift.double_yield - FIELD_YIELD), shift))
    deepest = [ordered[n].double_yield for n in (share_left(ordered).argmin(axis=1) if share_left else [0])]
    return sorted({*deepest, *(yields[n] for n in checked_positions(len(yields), _CHECKED_SHIFTS))})


def checked_shifts(
    shifts: Collection[ShiftAndYield], yields: Sequence[float], share_left: ShareLeft | None = None
) -> tuple[ShiftAndYield, ...]:
    """Return the pairs of a uniform U and a Γ at which errors are measured, for points with these `shifts`.

    Each point counts at the nearest of the `yields`. There a few of the points' U are taken. With a
    `share_left`, they are one that stands for all usual U, and then those that cancel more.
    """
    by_yield: dict[float, set[ShiftAndYield]] = {}
    for shift in shifts:
        nearest = yields[int(np.abs(np.subtract(yields, shift.double_yield)).argmin())]
        by_yield.setdefault(nearest, set()).add(shift.centred._replace(double_yield=nearest))
    checked: list[ShiftAndYield] = []
    for _, at_yield in sorted(by_yield.items()):
        given = sorted(at_yield, key=lambda shift: (abs(shift.fe), shift))
        checked += _usual_and_deeper(given, share_left) if share_left and given[-1].fe else _few(given)
    return tuple(dict.fromkeys(checked))


def _usual_and_deeper(given: Sequence[ShiftAndYield], share_left: ShareLeft) -> list[ShiftAndYield]:
    """Return the usual U, and a few of the `given` ones that cancel more. These rise in |U|, at one Γ."""
    left = share_left(candidates := [given[0]._replace(fe=0.0), *given])
    usual = 0 if left[:, 0].min() >= STRATEGY.cancelled else 1
    shares = (left[:, 1:] / np.maximum(left[:, [usual]], 1e-3)).min(axis=0)
    deeper = [shift for share, shift in sorted(zip(shares, given, strict=True)) if share < STRATEGY.deeper]
    return [candidates[usual], *_few(deeper)]


def _few(shifts: Sequence[ShiftAndYield]) -> list[ShiftAndYield]:
    """Return a few of these `shifts`: the first two, and then some at ever larger gaps up to the last."""
    places = np.geomspace(1, len(shifts), _CHECKED_SHIFTS).round().astype(int) - 1 if shifts else ()
    return [shifts[place] for place in dict.fromkeys([*range(min(len(shifts), 2)), *places])]


def uncancelled(
    shifts: Sequence[ShiftAndYield],
    model: Model,
    signals: Sequence[Signal],
    weights: np.ndarray,
    dephasing: float,
) -> np.ndarray:
    """Estimate the share of the pathways that is left in a signal at each U and Γ, as [function, shift].

    It needs no hierarchy: each line is a Gaussian with the `dephasing` time in fs. `weights` are those of the
    polarization. The first row is 1, for the functions that nothing cancels.
    """
    functions = functions_of(signals) if model.mu_fe is not None else ()
    lines = filter(None, (function.sticks(model, weights) for function in functions))
    return np.array([np.ones(len(shifts)), *(_share_left(shifts, model, each, dephasing) for each in lines)])


def _share_left(
    shifts: Sequence[ShiftAndYield], model: Model, sticks: Sticks, dephasing: float
) -> np.ndarray:
    """Return the norm of the eg and fe lines together over that of the larger part, at each U and Γ.

    By Parseval's theorem the norms can be taken along t3, with no transform.
    """
    g, e, f = (RAD_PER_FS * model.eigenstates[manifold][0] for manifold in "gef")
    times = np.linspace(0, 2 * min(dephasing, 1e3), _STICK_TIMES)
    phases_e = np.exp(-1j * np.outer(times, e))
    eg = phases_e @ sticks.eg * np.exp(1j * g[0] * times)
    fe = ((np.exp(-1j * np.outer(times, f)) @ sticks.fe) * phases_e.conj()).sum(axis=1)
    fe = fe * np.array([each.weight("fe") * np.exp(-1j * RAD_PER_FS * each.fe * times) for each in shifts])
    envelope = np.exp(-((2 * times / times[-1]) ** 2))
    of_eg, of_fe, of_both = (np.linalg.norm(lines * envelope, axis=-1) for lines in (eg, fe, eg + fe))
    larger = np.maximum(of_eg, of_fe)
    return np.asarray(np.divide(of_both, larger, out=np.ones(len(shifts)), where=larger > 0))
