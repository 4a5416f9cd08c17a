"""The defaults of `frequency`: the reference of the rotating frame, and the window that the spectra show.

The window must hold every line of every point, and it is chosen before anything is propagated. So it comes
from the transitions of the Hamiltonian, widened by rough figures for what the baths and the disorder do to a
line. It decides only what is shown, and never the accuracy of a value. All frequencies are in cm⁻¹.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache, lru_cache
from itertools import compress
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import rows as tables
from heomcore._input.formulas import evaluated
from heomcore._model.thermal_bath import Broadening
from heomcore._spectroscopy.quadrature import USUAL_REACH
from heomcore._spectroscopy.signal import Signal
from heomcore._spectroscopy.variable_spread import VariableSpread
from heomcore._study.resolved import Experiment, Point
from heomcore._study.schema import Frequency, variables_of
from heomcore._units import BOLTZMANN, RAD_PER_FS
from heomcore.baths import Bath
from heomcore.systems import System
from heomcore.systems._base import mean_level

# Diagonalising the N_f states of f takes about N_f³ operations, and building f about 10⁶. A study may spend
# 10⁹ on all of its systems together. Beyond that, the transitions into f are bounded instead of computed.
_EFFORT, _EFFORT_OF_BUILDING = 1e9, 1e6
_DEVIATIONS = 4.0  # the standard deviations of a line that the window holds
# With disorder of variables, a line is far out because its molecule is unusual, or its baths are, or both are
# somewhat. These pairs of their standard deviations add up in squares to about `_DEVIATIONS`.
_SHARED_DEVIATIONS = ((2.8, 2.8), (USUAL_REACH, 1.0))
_HOT_BANDS = 6  # in kT. By detailed balance, absorption this far below the 0–0 line has fallen by exp(−6)
_WING_HEIGHT = 0.01  # of the highest line: the window holds the wings that jumps give a line down to this
_USUAL_STEPS = 300  # the most steps across a window
_ROUND_STEPS = ("1", "1.5", "2", "2.5", "3", "4", "5", "6", "8", "10")  # times a power of ten

Grids = list[tuple[float, ...]]
"""The times in fs of each transformed delay whose grid the study gives."""


def default_reference(base: dict[str, Any], first: Point) -> float:
    """Return the mean transition frequency of the system.

    It is taken from the base, so that adding a point leaves the frame where it is. If only the cases or the
    sweep complete the system, it is taken from the first point.
    """
    system = base["system"] if isinstance(base.get("system"), dict) else {}
    with suppress(StudyError):
        return _mean_transition(evaluated(system, variables_of(base), "system"))
    normal = first.settings.system
    return normal._offsets["e"] if normal._site_count else _mean_transition(normal._as_mapping())


def _mean_transition(system: dict[str, Any]) -> float:
    """Return the mean pigment energy of a system's keys; for blocks, the mean of e above g's lowest."""
    if isinstance(blocks := system.get("blocks"), dict):
        ground, excited = (tables.hermitian(blocks.get(key), key) for key in ("H_gg", "H_ee"))
        return mean_level(excited) - float(np.linalg.eigvalsh(ground)[0])
    if "hamiltonian" in system:
        return mean_level(tables.hermitian(system["hamiltonian"], "hamiltonian"))
    energies = tables.real_matrix(system.get("site_energies"), "site_energies").ravel()
    return math.fsum(energies) / len(energies)


def resolve_window(
    given: Frequency, reference: float, points: Sequence[Point], grids: Grids, signals: Sequence[Signal]
) -> dict[str, float]:
    """Return the start, stop and step of the frequency axis. Whichever the study does not give are chosen.

    A step that is chosen here is refined later, if the lines turn out to be narrower. The arithmetic is
    decimal, so that the axis has round values.
    """
    start, stop, step = given.start, given.stop, given.step
    if start is not None and stop is not None:
        if stop <= start:
            raise StudyError(f"frequency.stop is {stop:g}, not above frequency.start, {start:g}. Raise it.")
        span = Decimal(repr(stop)) - Decimal(repr(start))
        dividing = (each for each in _round_steps(float(span))[:4] if span % each == 0)  # so it ends on stop
        return {"start": start, "stop": stop, "step": step or float(next(dividing, span / 250))}
    low, high = _range_of_signals(points, reference, grids, signals)
    if start is not None:  # if a given end lies beyond all lines, the window keeps its width
        low, high = start, high if high > start else start + (high - low)
    if stop is not None:
        low, high = low if low < stop else stop - (high - low), stop
    spacing = Decimal(repr(step)) if step else _round_steps(high - low)[0]
    anchor = Decimal(repr(start if start is not None else stop or 0))  # a given end lies on the axis
    first = anchor + math.floor((Decimal(repr(low)) - anchor) / spacing) * spacing
    last = anchor + math.ceil((Decimal(repr(high)) - anchor) / spacing) * spacing
    return {"start": float(first), "stop": float(last), "step": float(spacing)}


def _round_steps(width: float) -> list[Decimal]:
    """Return round steps in rising order, all of which cross a window in at most `_USUAL_STEPS` steps."""
    finest = width / _USUAL_STEPS
    exponent = math.floor(math.log10(max(finest, 1e-9)))
    steps = {Decimal(step).scaleb(exponent + decade) for decade in (0, 1) for step in _ROUND_STEPS}
    return sorted(step for step in steps if step >= finest)


def _range_of_signals(
    points: Sequence[Point], reference: float, grids: Grids, signals: Sequence[Signal]
) -> tuple[float, float]:
    """Return the lowest and the highest frequency at which these signals show at any point."""
    doubles = any(signal.function.order > 1 for signal in signals)
    emitting = [signal.emits_along(dim) for signal in signals for dim in signal.frequencies]
    emits = any(emitting)
    # A short-lived excitation emits before it has relaxed, close to where it absorbed.
    is_hot = any(point.settings.system._has_jumps for point in points)
    absorbs = doubles or is_hot or not (emits and all(emitting))
    relaxes = any(s.function.order == 1 and s.emits_along(dim) for s in signals for dim in s.frequencies)
    systems = {point.settings.system for point in points}
    spreads = {spread for point in points if (spread := point.settings.variable_spread)}
    samples = len(_SHARED_DEVIATIONS) * sum(2 * len(spread) + 1 for spread in spreads)
    effort = _EFFORT / (len(systems) + samples) - _EFFORT_OF_BUILDING

    def range_of(system: System) -> tuple[float, float]:
        return system._transition_range(doubles=doubles, effort=effort, emits=emits)

    @cache
    def spread_range(spread: VariableSpread, mean: System, deviation: float) -> tuple[float, float]:
        levels = [mode.levels for mode in mean._modes]
        return spread.widened(lambda sample: range_of(sample._with_levels(levels)), deviation)

    ranges, lines, edges = {system: range_of(system) for system in systems}, [], []
    for point in points:
        system, spread = point.settings.system, point.settings.variable_spread
        shares = [(ranges[system], _DEVIATIONS)]
        for deviation, rest in _SHARED_DEVIATIONS if spread else ():
            shares.append((spread_range(spread, system, deviation), rest))
        for (low, high), deviations in shares:
            lines.append((low, high))
            for stokes_shift, above, below in _line_extents(point.settings, deviations):
                edges += [low - below, high + above] if absorbs else []
                edges += [low - stokes_shift - above, high - stokes_shift + below] if emits else []
        for line in system._thermal_lines(point.settings.temperature) if relaxes else ():
            extents = _line_extents(point.settings, _DEVIATIONS, of_all_sites=True)
            moved = _DEVIATIONS * spread.line_sigma if spread else 0.0
            edges += [line - stokes_shift - math.hypot(above, moved) for stokes_shift, above, _ in extents]

    # A given grid may end before the response has decayed. Each line then rings, so allow for four periods.
    ringing = 4 * 2 * math.pi / (RAD_PER_FS * min((grid[-1] for grid in grids), default=math.inf))
    low, high = min(edges) - ringing, max(edges) + ringing
    # A given time step dt resolves only reference ± π/dt, so go beyond that only if a transition lies beyond.
    nyquist = min((math.pi / (RAD_PER_FS * grid[1]) for grid in grids), default=math.inf)
    if all(lowest > reference - nyquist for lowest, _ in lines):
        low = max(low, reference - nyquist)
    if all(highest < reference + nyquist for _, highest in lines):
        high = min(high, reference + nyquist)
    return low, max(high, low + 1e-9 * abs(low))


def absorption_range(settings: Experiment, *, doubles: bool) -> tuple[float, float]:
    """Return the range in which a point absorbs, to two standard deviations of its lines.

    With `doubles`, the range also holds the emission and the transitions into f.
    """
    low, high = settings.system._transition_range(doubles=doubles, effort=0)
    stokes_shift, margin, _ = map(max, zip(*_line_extents(settings, _DEVIATIONS / 2), strict=True))
    if spread := settings.variable_spread:
        margin = math.hypot(margin, _DEVIATIONS / 2 * spread.line_sigma)
    return low - stokes_shift / (1 if doubles else 2) - margin, high + margin


def _line_extents(
    settings: Experiment, deviations: float, *, of_all_sites: bool = False
) -> Iterator[tuple[float, float, float]]:
    """Yield the Stokes shift of a line, and how far it reaches above and below its vertical transition.

    There is one such triple for each set of baths that a visible site feels, or `of_all_sites` any site. It
    describes absorption, of which emission is the mirror image.

    With n = `deviations`, and σ² the variance from the baths and the disorder,

        Stokes shift = 2λ,   above = max(nσ, farthest sideband + nσ/2),   below = min(λ + nσ' + 6kT, above).

    Downwards a line ends soon after the 0–0 line, which lies λ lower. The zero-point motion of the baths
    broadens nothing there, so σ' is σ without it. If a bath does not follow the temperature, below = above.
    Lifetimes and transfers add their wings on both sides.
    """
    thermal, static = BOLTZMANN * settings.temperature, max(settings.spread.sigma, default=0.0) ** 2
    sites = range(1, len(settings.system._excited) + 1) if of_all_sites else settings.system._visible_sites
    for scales in {tuple(bath._scale_on(site) for bath in settings.baths) for site in sites}:
        variance, zero_point, reorganization, sideband, is_thermal = static, 0.0, 0.0, 0.0, True
        for bath, scale in compress(zip(settings.baths, scales, strict=True), scales):
            broadening = _broadening(bath)
            reorganization += scale * broadening.reorganization
            variance += scale * broadening.variance(thermal)
            zero_point += scale * broadening.reorganization * broadening.frequency
            sideband = max(sideband, broadening.reach)
            is_thermal &= broadening.fixed_variance is None  # or else detailed balance need not hold
        above = max(deviations * math.sqrt(variance), sideband + deviations / 2 * math.sqrt(variance))
        below = reorganization + deviations * math.sqrt(max(variance - zero_point, 0)) + _HOT_BANDS * thermal
        wing = _lorentzian_wing(*settings.system._jump_widths, math.sqrt(variance))
        yield 2 * reorganization, above + wing, wing + (min(below, above) if is_thermal else above)


def _lorentzian_wing(half_widths: np.ndarray, strengths: np.ndarray, other_width: float) -> float:
    """Return the detuning δ at which the wing sγ/δ² of every line is below `_WING_HEIGHT` of the highest.

    A line has the strength s and the half width γ from jumps, so its height is about s/(γ + `other_width`).
    """
    if not half_widths.any():
        return 0.0
    highest = (strengths / (half_widths + other_width + _WING_HEIGHT * half_widths.max())).max()
    return math.sqrt((strengths * half_widths).max() / (_WING_HEIGHT * highest))


@lru_cache(maxsize=1024)
def _broadening(bath: Bath) -> Broadening:
    return bath._at().broadening
