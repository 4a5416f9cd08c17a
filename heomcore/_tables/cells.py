"""What each cell of a table holds: a number, a number with its unit, text, or nothing."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.text import parse_number, show
from heomcore._input.units import Measure, split_unit

Cell = complex | Measure | str | None

DASHES = ("-", "--", "–", "—")
_SPACED_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}(?:[ \xa0\u202f\u2009'’]\d{3})+(?:[.,]\d*)?")
_THOUSANDS = {
    ",": re.compile(r"[-+−]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ".": re.compile(r"[-+−]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class Line:
    number: int  # in the file, from 1
    text: str
    cells: list[Cell]
    is_comment: bool = False
    delimiter: str = ","  # where it is a space, an empty cell cannot be seen

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else None

    @property
    def numbers(self) -> list[complex | Measure]:
        return [cell for cell in self.cells if is_value(cell)]

    def refusal(self, problem: str) -> StudyError:
        return StudyError(f"line {self.number} {problem}")

    def not_a_number(self, cell: Cell) -> StudyError:
        if cell is None:
            return self.refusal("has an empty cell, or too few numbers. Complete it, with 0 for zero.")
        return self.refusal(f"has {show(str(cell))} where a number should be. Correct it, or comment it out.")


def is_value(cell: Cell) -> TypeGuard[complex | Measure]:
    return isinstance(cell, int | float | complex | Measure)


def are_real(cells: Sequence[Cell]) -> TypeGuard[Sequence[float]]:
    return all(isinstance(cell, int | float) for cell in cells)


def check_cell_count(count: int) -> None:
    if count > limits.VALUES:
        raise StudyError(f"has more cells than the limit of {limits.VALUES:,}. Give a smaller table.")


def read_cell(text: str, mark: str) -> Cell:
    """With this decimal mark. The quotes that spreadsheets add to keep a cell as text go."""
    text = text.strip().removeprefix('="').strip("\"'\u200b").strip()
    number = _spelled_number(text, mark)
    if number is not None or not text:
        return number
    digits, unit = split_unit(text)
    number = _spelled_number(digits, mark) if unit else None
    return text if unit is None or number is None else Measure(number, unit)


def _spelled_number(text: str, mark: str) -> complex | None:
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub(r"[\s'’]", "", text)
    if _OTHER_MARK[mark] in text:
        if not _THOUSANDS[_OTHER_MARK[mark]].fullmatch(text):
            return None
        text = text.replace(_OTHER_MARK[mark], "")
    return parse_number(text.replace(mark, "."))
