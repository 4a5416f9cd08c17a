"""Grids of times, frequencies or swept values.

A *grid* is one number, a *range*, or a list of numbers and ranges. A range starts at 0 by default, and is

    {start, stop, step}                   which includes `stop` if a step lands on it, or
    {start, stop, count, spacing: log}    which includes both ends. The default spacing is linear.

The arithmetic is decimal, so that three steps of 0.1 give exactly the 0.3 that a user then selects from a
result. `where` is the dotted name of the setting, for messages.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from itertools import accumulate, pairwise
from operator import mul
from typing import Any, TypeGuard

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.text import show, suggest

MEASURED_KEYS = ("start", "stop", "step")  # the keys of a range that have the unit of its values
RANGE_KEYS = (*MEASURED_KEYS, "count", "spacing")
_SPACINGS = {"linear": "linear", "lin": "linear", "log": "log", "logarithmic": "log"}
_ROUNDING = 1e-9  # relative: far above the rounding of a number, and far below any step that is meant
NUMBER_REMEDY = "Give a number, alone or with a known unit, as in 25 meV or 2 ps."


def is_number(value: object) -> TypeGuard[float]:
    """Tell whether a value is a real number. True and False are not, though Python treats them as 1 and 0."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def check_number(value: object, where: str) -> float:
    """Return a value if it is a real number within `limits.MAGNITUDE`, or else refuse it."""
    if not is_number(value):
        raise StudyError(f"{where} is {show(value)}. {NUMBER_REMEDY}")
    if not abs(value) <= limits.MAGNITUDE:
        raise StudyError(f"{where} is {value}. Give a finite number within ±{limits.MAGNITUDE:g}.")
    return value


def sweep_remedy(where: str) -> str:
    """Return the advice for several values that were given to a setting that takes one."""
    return f"To compute each of these values, move them to sweep: {{{where}: [...]}}."


def is_range(value: object) -> TypeGuard[Mapping[str, Any]]:
    """Tell a range from other mappings. It needs two keys, and one alone may be a name of the user's."""
    return isinstance(value, Mapping) and len(value.keys() & RANGE_KEYS) > 1


def expand_grid(grid: object, where: str) -> list[float]:
    """Return the values of a grid. A range gives integers if it is written in integers and lands on them."""
    if is_number(grid):
        return [check_number(grid, where)]
    if isinstance(grid, Mapping):
        return _expand_range(grid, where)
    if not isinstance(grid, list | tuple):
        raise StudyError(f"{where} is {show(grid)}. Give a list, such as [0, 100], or {{start, stop, step}}.")

    def expand(item: object, place: str) -> list[float]:
        return _expand_range(item, place) if isinstance(item, Mapping) else [check_number(item, place)]

    return expand_list(grid, expand, where)


def expand_list(items: Sequence[Any], expand: Callable[[Any, str], Sequence[Any]], where: str) -> list[Any]:
    """Return the values of all `items` in their order. `expand` gives those of one item, with its name.

    Ranges may meet or overlap, so a range leaves out each value that the list already has, to within
    rounding. A value that is written out is always kept, and the caller can refuse one that is written twice.
    """
    if not items:
        raise StudyError(f"{where} is empty. Give at least one value.")
    values, range_of = list[Any](), list[int]()  # the position of each value's range, or 0 if it has none
    for position, item in enumerate(items, 1):
        values += expand(item, f"{where}.{position}")
        range_of += [position * is_range(item)] * (len(values) - len(range_of))
        if max(len(values), len(items)) > limits.GRID_LENGTH:
            raise StudyError(f"{where} has more values than the limit of {limits.GRID_LENGTH:,}. List fewer.")
    rising = sorted((n for n, value in enumerate(values) if is_number(value)), key=values.__getitem__)
    kept, repeats = rising[0] if rising else 0, set[int]()
    for n in rising[1:]:
        is_same = math.isclose(values[kept], values[n], rel_tol=_ROUNDING, abs_tol=limits.SMALLEST)
        if is_same and range_of[kept] != range_of[n]:
            kept, repeat = sorted((kept, n), key=range_of.__getitem__)
            repeats.add(repeat)
        else:
            kept = n
    return [value for n, value in enumerate(values) if n not in repeats]


def _expand_range(grid: Mapping[str, Any], where: str) -> list[float]:
    """Check that the keys of a range agree with each other, and return its values."""
    for key in grid:
        if key not in RANGE_KEYS:
            raise StudyError(
                f"{where}.{key} is an unknown key. {suggest(key, RANGE_KEYS)} "
                "The step is the distance between the values, not their number, which is count."
            )
    grid = {"start": 0, "spacing": "linear"} | {key: item for key, item in grid.items() if item is not None}
    if not (spacing := _SPACINGS.get(str(grid["spacing"]).lower())):
        remedy = "Give linear or log. The distance between the values is step."
        raise StudyError(f"{where}.spacing is {show(grid['spacing'])}. {remedy}")
    if "step" in grid and "count" in grid:
        raise StudyError(f"{where} has both step and count, which set each other. Keep one.")
    if "step" in grid and spacing == "log":
        raise StudyError(f"{where} has a step, but a logarithmic grid has none. Give count instead.")
    for key in ("stop", "count" if "count" in grid or spacing == "log" else "step"):
        if key not in grid:
            remedy = "A grid needs stop, and step or count; start is 0 by default."
            raise StudyError(f"{where}.{key} is missing. {remedy}")
    numbers = {key: check_number(grid[key], f"{where}.{key}") for key in MEASURED_KEYS if key in grid}
    start, stop, *step = (Decimal(repr(number)) for number in numbers.values())
    if step:
        values = _in_steps(start, stop, step[0], where)
    else:
        values = _counted(start, stop, grid["count"], spacing, where)
    floats = [float(value) + 0.0 for value in values]
    is_whole = all(isinstance(numbers[key], int) for key in ("start", "step" if step else "stop"))
    return [int(value) for value in floats] if is_whole and all(map(float.is_integer, floats)) else floats


def _in_steps(start: Decimal, stop: Decimal, step: Decimal, where: str) -> list[Decimal]:
    """Return start + i × step for i = 0, 1, … as far as stop."""
    if step == 0 or (stop - start) / step < 0:
        raise StudyError(
            f"{where} never gets from {start} to {stop} in steps of {step}. Correct start, stop or step."
        )
    # The allowance keeps `stop` when the step was computed in binary, as 1/3 is.
    length = int((stop - start) / step + Decimal(repr(_ROUNDING))) + 1
    if length > limits.GRID_LENGTH:
        raise StudyError(
            f"{where} has more values than the limit of {limits.GRID_LENGTH:,}. Raise {where}.step, "
            f"which is {step}, or shorten the range from {start} to {stop}."
        )
    return [start + i * step for i in range(length)]


def _counted(start: Decimal, stop: Decimal, count: object, spacing: str, where: str) -> list[Decimal]:
    """Return `count` values from start to stop, with equal differences, or with equal ratios for "log"."""
    if not (is_number(count) and 2 <= count <= limits.GRID_LENGTH and count % 1 == 0):
        remedy = f"Give the number of values, a whole number from 2 to the limit of {limits.GRID_LENGTH:,}."
        raise StudyError(f"{where}.count is {show(count)}. {remedy}")
    if start == stop:
        raise StudyError(f"{where} starts and stops at {start}. Give two different ends, or one number.")
    steps = int(count) - 1
    if spacing == "linear":
        return [start + (stop - start) * i / steps for i in range(steps + 1)]
    if start * stop <= 0:
        raise StudyError(
            f"{where} runs from {start} to {stop}, but a logarithmic grid cannot reach or cross 0. Give "
            "start and stop of one sign. A list can add 0, as in [0, {start: 10, stop: 1000, count: 9, "
            "spacing: log}]."
        )
    ratio = (stop / start) ** (Decimal(1) / steps)
    return list(accumulate([ratio] * steps, mul, initial=start))


def delays(grid: object, where: str, *, may_be_negative: bool = False) -> list[float]:
    """Return the times of a grid in fs, in rising order. None may be repeated."""
    times = sorted(float(value) + 0.0 for value in expand_grid(grid, where))
    if times[0] < 0 and not may_be_negative:
        raise StudyError(f"{where} holds the negative time {times[0]:g}. Delays start at 0.")
    for earlier, later in pairwise(times):
        if earlier == later:
            raise StudyError(f"{where} repeats the value {later:g}. List each time once.")
    return times


def even_delays(grid: object, where: str) -> list[float]:
    """Return the times in fs of a grid that is Fourier transformed. They must be evenly spaced from 0."""
    times = delays(grid, where)
    example = "such as {stop: 1020, step: 4}"
    if len(times) < 2:
        raise StudyError(
            f"{where} has one time, but it is Fourier transformed. Give auto, or a grid, {example}."
        )
    if times[0] != 0:
        raise StudyError(f"{where} starts at {times[0]:g}. Give an even grid from 0, {example}.")
    if not np.allclose(times, np.linspace(0, times[-1], len(times)), rtol=0, atol=1e-9 * times[-1]):
        raise StudyError(f"{where} has uneven steps. Give an even grid from 0, {example}.")
    if times[1] < 1e-6:
        raise StudyError(f"{where} has a step of {times[1]:g}. Times are in fs: give a grid {example}.")
    return times
