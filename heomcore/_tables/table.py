"""From the lines of a file to the numbers that a setting needs, in heomcore's units."""

import cmath
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from heomcore._errors import StudyError
from heomcore._input.text import counted, show
from heomcore._input.units import Measure, Unit, convert, find_unit, plain_unit
from heomcore._input.values import Quantity, Shape
from heomcore._tables.cells import DASHES, Cell, is_value
from heomcore._tables.columns import check_edges, check_one_curve, choose_columns
from heomcore._tables.layout import CellGrid
from heomcore._tables.prose import is_gap, named_units
from heomcore._tables.square import square_rows

_PURE_NUMBERS = ("S", "intensity")  # the roles of such columns


class TableUse(NamedTuple):
    shape: Shape
    quantity: Quantity
    unit: Unit | None = None  # as the study gives it
    may_have_gaps: bool = False  # a row without its intensity is then only a frequency


@dataclass(frozen=True)
class Table:
    rows: list[list[complex]]
    lines: list[int]  # of each row
    labels: list[str]
    units: list[str]  # those that the file or the study names
    named_columns: int
    reading: str  # for `plan`


def make_table(grid: CellGrid, purpose: TableUse) -> Table:
    shape, quantity, *_ = purpose
    named = sum(title.role not in ("", "?") for title in grid.titles)
    if shape == "symmetric":
        grid, cells = square_rows(grid)
        choice = {str(k): [k] for k in range(len(cells[0]))}
    else:
        if shape == "matrix":
            grid = grid.without_index() if grid.titles[0].role == "index" and grid.columns[1:] else grid
            choice = {str(k): [k] for k in range(len(grid.columns))}
        else:
            grid, choice = choose_columns(grid, {"list": "energy", "vectors": quantity}.get(shape, shape))
        cells = [[row.at(k) for k in grid.columns] for row in grid.rows]
    converter, columns = _Converter(grid, purpose, choice, cells), []
    for role, (first, *others) in choice.items():
        columns.append(converter.column(role, first))
        for other in others:  # the same in another unit, or else one of them is something else
            pairs = zip(grid.rows, columns[-1], converter.column(role, other), strict=True)
            for line in (line for line, a, b in pairs if a and b and not cmath.isclose(a, b, rel_tol=0.01)):
                titles = show(f"{grid.titles[first].text}, {grid.titles[other].text}")
                raise line.refusal(f"has different values under the titles {titles}. Keep one of them.")
    rows = [[value for value in row if value is not None] for row in zip(*columns, strict=True)]
    if shape in ("spectrum", "curve"):
        check_one_curve(grid, [row[0].real for row in rows])
    if shape == "list":
        check_edges(grid, [row[0].real for row in rows])
    units = sorted({unit.name for unit in converter.used})
    reading = _reading(grid, purpose, choice, units)
    return Table(rows, [row.number for row in grid.rows], grid.labels, units, named, reading)


class _Converter:
    """A unit may stand in a cell, a title, a caption or the study. All that apply to a number must agree."""

    def __init__(
        self, grid: CellGrid, purpose: TableUse, choice: dict[str, list[int]], cells: list[list[Cell]]
    ):
        self._grid, self._purpose, self._cells = grid, purpose, cells
        self.used: set[Unit] = set()
        chosen = [k for role, columns in choice.items() for k in columns if role not in _PURE_NUMBERS]
        self._titled = {
            k: grid.titles[k].units() if k < len(grid.titles) and role != "intensity" else set()
            for role, columns in choice.items()
            for k in columns
        }
        in_cells = {cell.unit for row in cells for k in chosen if isinstance(cell := row[k], Measure)}
        nearby = in_cells.union(*(self._titled[k] for k in chosen))
        self._nearby = {unit for unit in nearby if unit.quantity in ("energy", "length", "dipole")}
        self._declared = {purpose.unit} if purpose.unit else set()
        mentions = [(line, *named) for line in grid.words for named in named_units(line)]
        if purpose.quantity == "length" and all(row.cells[-1] == "A" for row in grid.rows):  # or a chain
            mentions += [(grid.rows[0], unit, False) for unit in [find_unit("Å")] if unit]
        mentions = [mention for mention in mentions if self._concerns_table(mention[1])]
        self._declared |= {unit for _, unit, is_plain in mentions if is_plain}
        for line, unit, _ in mentions if not self._declared and not self._nearby else ():
            if unit.name != plain_unit(purpose.quantity):
                raise line.refusal(
                    f"mentions {unit.name}, which may be the unit of the numbers. Name their unit in the "
                    "header, or in the study as {file: ..., units: ...}."
                )

    def _concerns_table(self, unit: Unit) -> bool:
        kinds = {"transition": ("energy", "length", "doubtful"), "energy": ("energy", "doubtful")}
        kinds |= {"length": ("length", "doubtful")}
        return unit.quantity in kinds.get(self._purpose.quantity, (self._purpose.quantity,))

    def column(self, role: str, k: int) -> list[complex | None]:
        cells = [row[k] for row in self._cells]
        for line, cell in zip(self._grid.rows, cells, strict=True):
            is_optional = role == "damping" and (cell is None or cell in DASHES)
            is_optional |= role == "intensity" and self._purpose.may_have_gaps and is_gap(cell)
            is_finite = is_value(cell) and cmath.isfinite(cell.value if isinstance(cell, Measure) else cell)
            if not (is_finite or is_optional):
                raise line.not_a_number(cell)
        stated = self._titled[k] | (set() if role in _PURE_NUMBERS else self._declared)
        is_marked = any(isinstance(cell, Measure) for cell in cells)
        return [
            self._value(cell, stated, is_marked, role, (i, k))
            if is_value(cell) and not is_gap(cell)
            else None
            for i, cell in enumerate(cells)
        ]

    def _value(
        self, cell: complex | Measure, stated: set[Unit], is_marked: bool, role: str, place: tuple[int, int]
    ) -> complex:
        line, (shape, quantity, *_) = self._grid.rows[place[0]], self._purpose
        value, units = (cell.value, stated | {cell.unit}) if isinstance(cell, Measure) else (cell, stated)
        if not units and role not in _PURE_NUMBERS and value:
            units = self._nearby  # as for J beside ω (meV), or for x and y in a row that ends with Å
            if len(units) > 1 or (is_marked and any(unit.size != 1 or unit.name == "nm" for unit in units)):
                raise line.refusal(f"has {value} with no unit, unlike other numbers. Give each one its unit.")
        if len(units) > 1:
            names = " and ".join(sorted(unit.name for unit in units))
            raise line.refusal(f"has {value}, for which both {names} are named. Keep the right one.")
        for unit in units:
            self.used.add(unit)
            if unit.name == "a.u." and (role == "J" or quantity == "dipole"):
                return value  # only a scale
            if role in _PURE_NUMBERS:
                quantity = "1"
            elif shape == "symmetric" and quantity == "transition" and place[0] != place[1]:
                quantity = "energy"
            try:
                return (
                    convert(Measure(value, unit), quantity) if value or unit.quantity != "energy" else value
                )
            except StudyError as error:
                raise line.refusal(f"has {value} in {unit.name}, {error}") from None
        return value


def _reading(grid: CellGrid, purpose: TableUse, choice: dict[str, list[int]], units: list[str]) -> str:
    parts = [f"{counted(len(grid.rows), 'row')} of {len(choice)}"]
    if purpose.shape not in ("symmetric", "matrix"):
        names = {"energy": "energy" if purpose.shape == "list" else "ω"}
        parts += [
            ", ".join(
                f"{names.get(role, role)} from column {grid.columns[k] + 1}"
                + f" ({grid.titles[k].text})" * bool(grid.titles[k].text)
                for role, (k, *_) in choice.items()
            )
        ] * (len(choice) <= 3)
    if purpose.quantity != "1":
        parts.append(f"in {' and '.join(units)}" if units else f"taken as {plain_unit(purpose.quantity)}")
    if any(grid.labels):
        parts.append(f"labelled {', '.join(grid.labels[:3])}" + ", ..." * (len(grid.labels) > 3))
    skipped = sorted({line.number for line in grid.words if not line.is_comment})
    runs = [[n for _, n in run] for _, run in groupby(enumerate(skipped), lambda pair: pair[1] - pair[0])]
    if runs:
        spans = (f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in runs)
        parts.append(f"skipped line{'s' * (len(skipped) > 1)} {', '.join(spans)}")
    return "; ".join(parts)
