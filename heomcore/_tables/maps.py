"""A measured map: its axes in the first row and the first column, and gaps where values are missing."""

import re
from itertools import dropwhile

import numpy as np

from heomcore._errors import StudyError
from heomcore._input.text import show
from heomcore._input.units import Measure, Unit, convert, find_unit
from heomcore._input.values import Quantity
from heomcore._tables.cells import Cell, Line, is_value
from heomcore._tables.prose import UNIT, is_gap

_AXIS_NAME = re.compile(
    r"(?P<excitation>(?:[wωλ]|omega)_?[12₁₂]|pump|excit\w*)|(?:[wωλ]|omega)_?[3₃]|probe|detect|emis", re.I
)
_TIME_UNIT = re.compile(r"(?<![a-z])[fpn]s(?![a-z])")

Map = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The axes of the rows and of the columns in cm⁻¹ or fs, and the values."""


def make_map(lines: list[Line], unit: Unit | None, columns: Quantity) -> Map:
    """The `columns` are frequencies or times."""
    content = [line for line in lines if not line.is_comment and not line.text.startswith("```")]
    content = list(dropwhile(lambda line: len(line.numbers) < 2, content))
    if len(content) < 3:
        raise StudyError("is not a map. Give its axes in its first row and in its first column.")
    header, *rows = content
    width = max(len(row.cells) for row in rows) - 1
    if not is_value(header.at(0)):  # the corner is then known, and the last columns may be all gaps
        width = max(width, len(header.numbers))
    if len(header.cells) < width or len(header.numbers) > width + 1 or width < 2:
        raise header.refusal("does not have one number for each column below it. Correct it.")
    for row in rows:
        if row.delimiter == " " and len(row.cells) <= width:
            raise row.refusal("has fewer numbers than others. Write nan where one is missing.")
    corner = " ".join(cell for cell in header.cells[:-width] if isinstance(cell, str))
    if (first := _AXIS_NAME.search(corner)) and first["excitation"] and columns != "time":
        raise header.refusal(
            f"starts with {show(first[0])}, but each row must be one detection frequency ω₃. "
            "Transpose the map, or if the rows are such, clear that cell."
        )
    words = [corner, *(line.text for line in lines if line.number < header.number)]
    named = {find_unit(name) for text in words for name in UNIT.findall(text)} | {unit}
    named = named - {None} or {find_unit("nm") if "wavelength" in corner.lower() else None}
    units = {own for own in named if own and own.quantity in ("energy", "length")}
    times = {own for text in words for name in _TIME_UNIT.findall(text) if (own := find_unit(name))}
    across = _axis(
        [(header, cell) for cell in header.cells[-width:]], times if columns == "time" else units, columns
    )
    down = _axis([(row, row.at(0)) for row in rows], units, "transition")
    return down, across, np.array([[_value(row, row.at(k + 1)) for k in range(width)] for row in rows])


def _axis(cells: list[tuple[Line, Cell]], units: set[Unit], quantity: Quantity) -> np.ndarray:
    axis: list[float] = []
    for line, cell in cells:
        value, own = (cell.value, {cell.unit, *units}) if isinstance(cell, Measure) else (cell, units)
        if not isinstance(value, int | float) or not np.isfinite(value):
            raise line.not_a_number(cell)
        if len(own) > 1:
            names = " and ".join(sorted(unit.name for unit in own))
            raise StudyError(f"has an axis for which both {names} are named. Keep the right one.")
        try:
            axis.append(convert(Measure(value, *own), quantity).real if own else value)
        except StudyError as error:
            raise line.refusal(f"has {value:g} on an axis, {error}") from None
    if abs(np.sign(np.diff(axis)).sum()) < len(axis) - 1:
        raise StudyError("has a first row or column that neither rises nor falls. Give its axes there.")
    return np.array(axis, float)


def _value(line: Line, cell: Cell) -> float:
    if is_gap(cell):
        return np.nan
    if not isinstance(cell, int | float):
        raise line.not_a_number(cell)
    return float(cell)
