"""The part of a source that is fitted, under the keys `range`, `exclude`, `delays` and `time_zero`.

Frequencies are in cm⁻¹ and delays in fs. `where` is the measurement's path in the study, for messages.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._fitting.sources import Grid, read_number
from heomcore._input.ranges import is_number
from heomcore._input.text import counted, show
from heomcore._input.values import Quantity
from heomcore._spectroscopy.signal import Signal
from heomcore._spectroscopy.time_grids import FREQUENCIES

_ROUNDING = 1e-7  # the relative slack at the ends of a range, for axes that were stored in single precision
_OTHER_UNIT = 2.0  # plain numbers that miss the measured frequencies by this factor are not in cm⁻¹


def selected(grid: Grid, signal: Signal, keys: Mapping[str, Any], time_zero: float, where: str) -> Grid:
    """Sort a grid over the signal's dimensions, count its delays from `time_zero`, and keep the wanted part.

    What lies outside `range` or `delays` is cut off. What lies inside `exclude` becomes NaN, like a gap.
    """
    window = _interval(keys.get("range"), "transition", f"{where}.range") or [-np.inf, np.inf]
    delays = _interval(keys.get("delays"), "time", f"{where}.delays")
    for key in keys.keys() & {"delays", "time_zero"} if signal.delay not in grid.axes else ():
        raise StudyError(f"{where}.{key} has nothing to act on, since the data have no delays. Remove it.")
    dims = [dim for dim in signal.dims if dim in grid.axes]
    values, axes, notes = grid.values.transpose([list(grid.axes).index(dim) for dim in dims]), {}, []
    for number, dim in enumerate(dims):
        axis = grid.axes[dim]
        slack = _ROUNDING * abs(axis)
        if dim in FREQUENCIES:  # ω₂ has two quanta, so its range is twice that of the other frequencies
            (low, high), key, unit = np.multiply(window, FREQUENCIES[dim].quanta), "range", "cm⁻¹"
        else:
            (low, high), key, unit = delays or [0, np.inf], "delays", "fs"
            if len(set(axis)) < len(axis):
                raise StudyError(f"{where} has a repeated {dim}. Give each once.")
            axis = np.where(abs(axis - time_zero) <= slack, 0.0, axis - time_zero)
        order = np.argsort(axis, kind="stable")
        order = order[((low <= axis + slack) & (axis - slack <= high))[order]]
        if not order.size:
            raise StudyError(
                f"{where} has no {dim} within its {key}, {low:g} to {high:g} {unit}. Its {dim} goes from "
                f"{axis.min():g} to {axis.max():g} {unit}. Check {key} and units."
            )
        axes[dim], values = axis[order], values.take(order, number)
        first, last = axes[dim][[0, -1]]
        origin = f" after a time zero of {time_zero:g} fs" * bool(time_zero and dim == signal.delay)
        notes.append(f"{dim} from {first:g} to {last:g} {unit}{origin} ({len(order):,} of {len(axis):,})")

    is_present = np.isfinite(values)
    notes += [f"{counted(int(np.sum(~is_present)), 'value')} missing"] * (not is_present.all())
    for low, high in _excluded_ranges(keys.get("exclude"), grid.axes[signal.dims[0]], f"{where}.exclude"):
        count = 0
        for dim in signal.frequencies:
            w = axes[dim] / FREQUENCIES[dim].quanta
            is_inside = (low <= w * (1 + _ROUNDING)) & (w * (1 - _ROUNDING) <= high)
            np.moveaxis(is_present, dims.index(dim), 0)[is_inside] = False
            count += int(is_inside.sum())
        notes.append(f"without {low:g} to {high:g} cm⁻¹ ({count:,} of the frequencies)")
    reading = f"{grid.reading}. Kept {', '.join(notes)}"
    return grid._replace(axes=axes, values=np.where(is_present, values, np.nan), reading=reading)


def _excluded_ranges(given: Any, measured: np.ndarray, where: str) -> list[list[float]]:
    """Return the ranges of the key `exclude`, which is a list of ranges or just one.

    `measured` holds all frequencies of the source, which show whether plain numbers can be in cm⁻¹.
    """
    if given is None or given == []:
        return []
    is_list = isinstance(given, list | tuple) and any(isinstance(item, list | tuple) for item in given)
    ranges = []
    for number, ends in enumerate(given if is_list else [given], 1):
        place = f"{where}.{number}" if is_list else where
        low, high = _interval(ends or (), "transition", place)
        is_far = _OTHER_UNIT * high < measured.min() or low > _OTHER_UNIT * measured.max()
        if is_far and any(map(is_number, ends)):
            raise StudyError(
                f"{place} is {show(ends)}, and plain numbers are in cm⁻¹, where the data go from "
                f"{measured.min():g} to {measured.max():g}. Write the unit, as in [525 nm, 540 nm]."
            )
        ranges.append([low, high])
    return ranges


def _interval(given: object, quantity: Quantity, where: str) -> list[float]:
    """Return the two ends of a range in cm⁻¹ or fs, in rising order, or an empty list if none is given."""
    if given is None:
        return []
    if not isinstance(given, list | tuple) or len(given) != 2:
        ends = "frequencies or wavelengths, as [600 nm, 720 nm]"
        ends = "delays, as [100, 5 ps]" if quantity == "time" else ends
        raise StudyError(f"{where} is {show(given)}. Give two {ends}.")
    return sorted(read_number(end, quantity, where) for end in given)
