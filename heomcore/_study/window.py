"""The default rotating frame and frequency window."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from heomcore._bath import make_bath
from heomcore._bath.broadening import Broadening
from heomcore._errors import StudyError
from heomcore._model import decode_matrix, offsets
from heomcore._study import schema
from heomcore._study.lines import operator_scale, transition_range
from heomcore._study.study import Point
from heomcore._units import BOLTZMANN, RAD_PER_FS

_EFFORT = 1e9  # Σ N³ over the doubly excited manifolds that may be diagonalised; beyond it, bounds are used
_EFFORT_OVERHEAD = 1e6  # building one of them, in the same measure
_DEVIATIONS = 4  # standard deviations of a line that the window holds
_MOST_STEPS = 300
_ROUND_STEPS = ("1", "1.5", "2", "2.5", "3", "4", "5", "6", "8", "10")


def central_frequency(system: dict[str, Any]) -> float:
    """The mean site energy; for blocks, the mean level of e above the lowest of g."""
    mean = offsets(system)["e"]
    if "blocks" in system:
        return mean - float(np.linalg.eigvalsh(decode_matrix(system["blocks"]["H_gg"]))[0])
    return mean


def resolve_window(
    given: schema.Frequency,
    reference: float,
    points: tuple[Point, ...],
    times: list[list[float]],
    doubles: bool,
) -> dict[str, float]:
    """start, stop and step: those given, and the rest chosen to show every point on these time grids."""
    start, stop, step = given.start, given.stop, given.step
    if start is not None and stop is not None:
        if stop <= start:
            raise StudyError(f"frequency.stop is {stop:g}, not above frequency.start, {start:g}. Raise it.")
        return {"start": start, "stop": stop, "step": step or _dividing_step(start, stop)}
    low, high = _wanted_range(points, reference, times, doubles)
    width = high - low
    if start is not None:
        low, high = start, high if high > start else start + width
    if stop is not None:
        low, high = low if low < stop else stop - width, stop
    exact_step = Decimal(repr(step)) if step else _round_steps((high - low) / _MOST_STEPS)[0]
    anchor = Decimal(repr(start if start is not None else stop or 0))  # a given end lies on the axis
    first = math.floor((Decimal(repr(low)) - anchor) / exact_step)
    last = math.ceil((Decimal(repr(high)) - anchor) / exact_step)
    return {
        "start": float(anchor + first * exact_step),
        "stop": float(anchor + last * exact_step),
        "step": float(exact_step),
    }


def _round_steps(smallest: float) -> list[Decimal]:
    exponent = math.floor(math.log10(max(smallest, 1e-9)))
    steps = sorted({Decimal(step).scaleb(exponent + decade) for decade in (0, 1) for step in _ROUND_STEPS})
    return [step for step in steps if step >= smallest]


def _dividing_step(start: float, stop: float) -> float:
    """A step that ends on `stop`: a round one if there is one."""
    width = Decimal(repr(stop)) - Decimal(repr(start))
    steps = _round_steps(float(width) / _MOST_STEPS)[:4]
    return float(next((step for step in steps if width % step == 0), width / 250))


def _broadening(spec: dict[str, Any]) -> Broadening:
    return make_bath(spec, 300.0).broadening  # any temperature gives the same


def _wanted_range(
    points: tuple[Point, ...], reference: float, times: list[list[float]], doubles: bool
) -> tuple[float, float]:
    known: dict[Any, Any] = {}

    def once(function: Callable[..., Any], part: Any, *others: Any) -> Any:
        key = function, id(part), *others  # points share the sections that they have in common
        if key not in known:
            known[key] = function(part, *others)
        return known[key]

    systems = len({id(point.settings["system"]) for point in points})
    effort = _EFFORT / systems - _EFFORT_OVERHEAD
    lines, edges = [], []
    for point in points:
        settings = point.settings
        system, thermal = settings["system"], BOLTZMANN * settings["temperature"]
        low, high = once(transition_range, system, doubles, effort)
        variance = max(settings["disorder"]["sigma"]) ** 2 if settings["disorder"] else 0.0
        stokes_shift = wing = 0.0
        for bath in settings["baths"]:
            broadening = once(_broadening, bath)
            scale = once(operator_scale, bath["operator"]) if "operator" in bath else 1.0
            stokes_shift += 2 * scale * broadening.reorganization
            variance += scale * broadening.variance(thermal)
            wing = max(wing, broadening.reach)
        margin = max(_DEVIATIONS * math.sqrt(variance), wing + 2 * math.sqrt(variance))
        lines += [low, high]
        edges += [low - stokes_shift - margin, high + margin]

    ringing = 4 * 2 * math.pi / (RAD_PER_FS * min(grid[-1] for grid in times))  # four periods of the sinc
    nyquist = math.pi / (RAD_PER_FS * max(grid[1] for grid in times))
    low, high = min(edges) - ringing, max(edges) + ringing
    # Beyond the Nyquist range a spectrum only repeats itself, so go there only for a transition.
    if min(lines) > reference - nyquist:
        low = max(low, reference - nyquist)
    if max(lines) < reference + nyquist:
        high = min(high, reference + nyquist)
    return low, max(high, low + 1e-9 * abs(low))
