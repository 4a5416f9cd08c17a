"""What each cell of a table holds: a number, text, or nothing."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from heomcore._errors import StudyError
from heomcore._study import limits
from heomcore._study.text import parse_number, show

Shape = Literal["list", "vectors", "matrix", "symmetric", "spectrum", "modes"]
"""What a table is for: one row or column; one or three columns; any rectangle; square; ω and J(ω); a row
for each mode."""

_BLANKS = ("", "-", "–", "—")
_SPACED_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}(?:[ \xa0\u202f\u2009'’]\d{3})+(?:[.,]\d*)?")
_THOUSANDS = {
    ",": re.compile(r"[-+−]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ".": re.compile(r"[-+−]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class Line:
    number: int  # in the file, from 1
    cells: list[Any]  # numbers, text, and None where a cell is empty

    @cached_property
    def numbers(self) -> list[Any]:
        return [cell for cell in self.cells if is_value(cell)]


def is_value(cell: Any) -> bool:
    return isinstance(cell, int | float | complex)


def check_cell_count(count: int) -> None:
    if count > limits.VALUES:
        raise StudyError(f"has more cells than the limit of {limits.VALUES:,}. Give a smaller table.")


def spelled_number(text: str, mark: str) -> Any:
    """The number that a cell spells with this decimal mark and any grouping of thousands, or None."""
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub(r"[\s'’]", "", text)
    elif _OTHER_MARK[mark] in text:
        if not _THOUSANDS[_OTHER_MARK[mark]].fullmatch(text):
            return None
        text = text.replace(_OTHER_MARK[mark], "")
    return parse_number(text.replace(mark, "."))


def could_be_number(text: str) -> bool:
    return spelled_number(text, ".") is not None or spelled_number(text, ",") is not None


def interpret(rows: Sequence[tuple[int, list[Any]]], *, dots_may_group: bool = False) -> list[Line]:
    """Numbered rows of text cells as lines of values. Rows that are empty go."""
    rows = [(number, [_trimmed(cell) for cell in cells]) for number, cells in rows]
    mark = _decimal_mark(rows, dots_may_group)
    lines = []
    for number, cells in rows:
        values = [_value(cell, mark) for cell in cells]
        while values and values[-1] is None:
            values.pop()
        if values:
            lines.append(Line(number, values))
    return lines


def _trimmed(cell: Any) -> Any:
    """Without padding, or the quotes that spreadsheets add to keep a cell as text."""
    return cell.strip().removeprefix('="').strip("\"'\u200b").strip() if isinstance(cell, str) else cell


def _value(cell: Any, mark: str) -> Any:
    if not isinstance(cell, str):
        return cell
    if cell in _BLANKS:
        return None
    number = spelled_number(cell, mark)
    return cell if number is None else number


def _decimal_mark(rows: Sequence[tuple[int, list[Any]]], dots_may_group: bool) -> str:
    """One mark for the whole file. 12,400 alone could be either of two numbers, and is not guessed."""
    proof: dict[str, tuple[int, str]] = {}
    doubt: dict[str, tuple[int, str]] = {}
    for number, cells in rows:
        if sum(isinstance(cell, str) and cell[:1].isalpha() for cell in cells) > max(1, len(cells) / 2):
            continue  # a sentence, whose numbers follow no rule
        for cell in cells:
            if isinstance(cell, str) and ("," in cell or "." in cell):
                marks = [mark for mark in ".," if spelled_number(cell, mark) is not None]
                if len(marks) == 1:
                    proof.setdefault(marks[0], (number, cell))
                elif marks:
                    doubt.setdefault("," if "," in cell else ".", (number, cell))
    if len(proof) == 2:
        (first, one), (second, other) = sorted(proof.values())
        raise StudyError(
            f"line {second} has {show(other)} and line {first} has {show(one)}, so the decimal mark may be a "
            "point or a comma. Use one of them throughout."
        )
    if proof:
        return next(iter(proof))
    if "," in doubt or (doubt and dots_may_group):
        mark = "," if "," in doubt else "."
        number, cell = doubt[mark]
        raise StudyError(
            f"line {number} has {show(cell)}, which may mean {cell.replace(mark, '')} or "
            f"{cell.replace(mark, '.')}. Save it without thousands separators, or not with three decimals."
        )
    return "."
