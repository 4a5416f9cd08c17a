"""Finding the rows of a table among its captions, headers, labels and notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, pairwise
from typing import TypeGuard

from heomcore._errors import StudyError
from heomcore._input.text import show
from heomcore._tables.cells import Cell, Line, are_real, is_value
from heomcore._tables.prose import is_damaged, is_prose
from heomcore._tables.titles import Columns, Title, find_titles

_SUMMARY = re.compile(
    r"(?:weighted )?(?:totals?|summ?e?|mean|average|avg|median|std|stdev|sd|min|max|overall|net|centroid"
    r"|offset|integral|mittelwert|moyenne)\b",
    re.IGNORECASE,
)
# "Model 3" and "lambda = 35 cm-1" are no rows of several bare numbers.
_NAME_AND_NUMBER = re.compile(r"(?:[^\W\d]{2,} )+\d{1,4}|[^\W\d]\w* ?= ?-?[\d.]+(?: \S+)?")
_PLAIN = "Give the numbers with no factor or offset, and start any note with #."
_ROW_NUMBER = re.compile(r"\d{1,3}[a-z:)]|[(\[]\d+,?[)\]]")


@dataclass(frozen=True)
class CellGrid:
    """The rows, and the places in them of the columns that hold numbers."""

    rows: list[Line]
    columns: list[int]
    titles: list[Title]
    labels: list[str]
    words: list[Line]  # captions, notes and comments
    above: Line | None = None  # the line before the rows

    def column(self, k: int) -> list[Cell]:
        return [row.at(self.columns[k]) for row in self.rows]

    def without_index(self) -> "CellGrid":
        """With the first column as part of the labels."""
        for row, cell in zip(self.rows, self.column(0), strict=True):
            if cell is not None and not counts([cell]) and is_damaged(str(cell)):
                raise row.refusal(f"has {show(cell)} where a row's number or name should be. Correct it.")
        labels = [f"{label} {n}".strip() for label, n in zip(self.labels, self.column(0), strict=True)]
        return replace(self, columns=self.columns[1:], titles=self.titles[1:], labels=labels)

    def transposed(self) -> "CellGrid":
        first = self.rows[0]
        rows = [replace(first, cells=self.column(k)) for k in range(len(self.columns))]
        titles = [Title(label, row) for label, row in zip(self.labels, self.rows, strict=True)]
        return CellGrid(
            rows,
            list(range(len(titles))),
            titles,
            [""] * len(rows),
            [line for line in self.words if line.cells],
        )


def counts(cells: Sequence[Cell], *, in_a_run: bool = True) -> TypeGuard[Sequence[float]]:
    """Whether these look like the numbers of rows or residues: different, whole, and mostly in a run."""
    if not (are_real(cells) and all(cell >= 0 and cell % 1 == 0 for cell in cells)):
        return False
    steps = [high - low for low, high in pairwise(sorted(cells))]
    return all(steps) and (2 * steps.count(1) >= len(steps) or not in_a_run)


def _may_number_a_row(cell: Cell) -> bool:
    return isinstance(cell, int | float) and counts([cell]) and cell < 10_000


def find_grid(lines: list[Line], shape: str) -> CellGrid:
    rows = [line for line in lines if not line.is_comment]
    widths = sorted(len(line.numbers) for line in rows if line.numbers) or [1]
    spare = 0 if shape == "list" else min(widths[len(widths) // 2] - 1, 2)

    is_unlabelled = 2 * sum(is_value(line.at(0)) for line in rows) > len(widths)

    def is_caption(line: Line) -> bool:
        is_named = spare and is_unlabelled and _NAME_AND_NUMBER.fullmatch(line.text.strip(" \t,;|"))
        return bool(is_named) or is_prose(line.text, spare)

    rows = list(dropwhile(is_caption, rows))
    while rows and (is_caption(rows[-1]) or _SUMMARY.match(str(next(filter(None, rows[-1].cells), "")))):
        rows.pop()
    rows = [row for row in rows if not re.fullmatch(r"[-=|+:\s]{3,}", row.text)]  # a rule
    if not rows:
        raise StudyError("holds no numbers. Give rows of numbers, separated by spaces, tabs or commas.")
    for row in rows:
        if not row.numbers or (len(row.numbers) < len(row.cells) and is_prose(row.text, 0)):
            if row is rows[0] and row.text.lstrip()[0].isalpha():
                raise row.refusal(
                    f"has {show(row.text)}, a header with a number in it that is not understood. {_PLAIN}"
                )
            raise row.not_a_number(next(filter(None, row.cells), None))
    numbered = rows.pop(0) if len(rows) > 1 and _is_header(rows[0], rows[1:], shape) else None
    grid = _grid(rows, shape)
    kept = {id(row) for row in rows}
    words = [line for line in lines if id(line) not in kept]
    remarks = {line.number: line.text for line in words if line.is_comment}
    if not any(grid.labels) and all(row.number in remarks for row in rows):
        grid = replace(grid, labels=[remarks[row.number] for row in rows])
    above = [line for line in words if line.number < rows[0].number]
    if numbered and len(numbered.numbers) == len(grid.columns) - 1 > 0:
        grid.titles[0] = Title("index", numbered)
    elif not numbered and shape != "symmetric":
        whole = [all(map(_may_number_a_row, grid.column(k))) for k in range(len(grid.columns))]
        whole = whole if len(rows) > 1 else [rows[0].at(place) in (0, 1) for place in grid.columns]
        titles, used = find_titles(
            above, Columns(grid.columns, len(rows), whole, whole[0] and counts(grid.column(0)))
        )
        grid, words = replace(grid, titles=titles), [line for line in words if line not in used]
    return replace(grid, words=words + grid.words, above=numbered or next(reversed(above), None))


def _is_header(top: Line, rest: list[Line], shape: str) -> bool:
    """Whether a first line of whole numbers gives the table's size, or numbers its columns."""
    numbers, corner = top.numbers, top.cells[: -len(top.numbers)]
    width, firsts = max(len(row.numbers) for row in rest), [row.numbers[0] for row in rest]
    if numbers == top.cells and numbers in ([len(rest)], [len(rest), width]) and width > 1:
        if len(numbers) == 2 and shape in ("spectrum", "modes", "curve"):
            raise top.refusal("may be a row, or the size of the table. If it is the size, remove it.")
        if min(len(row.numbers) for row in rest) > 1 + (shape == "symmetric" or len(numbers) == 2):
            return True
    are_labels = set(numbers) == set(firsts) and counts(firsts, in_a_run=firsts != sorted(firsts, key=str))
    if len(numbers) == 1 and counts(numbers) and numbers[0] > 1:
        return False
    if not (counts(numbers) or are_labels) or any(is_damaged(str(c)) for c in corner if c is not None):
        return False
    if corner and is_value(rest[0].at(len(corner) - 1)):  # above the row numbers, unless a diagonal is empty
        return shape != "symmetric" or len(numbers) == len(rest) < width + bool(corner[-1])
    if shape == "symmetric":
        if len(rest) > 1 and numbers == [0, *firsts]:
            raise top.refusal(
                "and the first column count 0, 1, 2, and may be labels or values. Leave the corner empty if "
                "they are labels; else give the table in the study itself."
            )
        return len(numbers) == len(rest) > 1
    label = rest[0].cells[0]
    if isinstance(label, str) and (not corner or Title(str(corner[0] or "site")).role == "index"):
        return numbers == [0] or (len(numbers) > 1 and Title(label).role != "index")
    if len(numbers) == width - 1 and counts(firsts) and numbers[0] in ((0, 1) if width > 2 else firsts[:1]):
        return True  # as pandas prints it
    if shape == "list":
        return len(rest) == 1 and len(numbers) == width > 1 and not counts([numbers[0], *firsts])
    return shape == "modes" and are_real(numbers) and numbers[0] <= 1 and numbers == sorted(numbers)


def _grid(rows: list[Line], shape: str) -> CellGrid:
    """A column of words holds labels or remarks. Any other is one of numbers, whatever slips it has."""
    compact: list[list[Cell]] = [[cell for cell in row.cells if cell is not None] for row in rows]
    has_empty_diagonal = shape == "symmetric" and len(rows[0].numbers) < len(rows)
    gaps = {tuple(cell is None for cell in row.cells) for row in rows}
    if rows[0].delimiter == "\t" and len(set(map(len, compact))) == 1 < len(gaps) and not has_empty_diagonal:
        rows = [replace(row, cells=cells) for row, cells in zip(rows, compact, strict=True)]  # only aligned
    columns: list[int] = []
    labels = [""] * len(rows)
    for column in range(max(len(row.cells) for row in rows)):
        cells = [row.at(column) for row in rows]
        texts = [
            cell for cell in cells if isinstance(cell, str) and (columns or not _ROW_NUMBER.fullmatch(cell))
        ]
        if any(map(is_value, cells)) or any(map(is_damaged, texts)):
            columns.append(column)
        elif not columns or not any(labels):
            labels = [f"{label} {cell or ''}".strip() for label, cell in zip(labels, cells, strict=True)]
    if rows[0].delimiter == " " and shape not in ("symmetric", "modes"):  # a gap would shift the columns
        slips = [(row, row.at(k)) for row in rows for k in columns if not is_value(row.at(k))]
        for row, cell in sorted(slips, key=lambda slip: slip[1] is None):
            raise row.not_a_number(cell)
    # Labels and remarks may name the unit.
    remarks = {cell: row.number for row in rows for cell in row.cells if isinstance(cell, str)}
    words = [Line(number, text, [], is_comment=True) for text, number in remarks.items()]
    grid = CellGrid(rows, columns, [Title()] * len(columns), labels, words)
    remarked = [row for row in rows if row.cells[columns[0] + 1 :]] if len(columns) == 1 < len(rows) else []
    is_note = len(remarked) == 1 and remarked[0] in (rows[0], rows[-1]) and counts(remarked[0].numbers)
    if remarked and (is_note or counts(grid.column(0))):
        raise remarked[0].refusal(
            f"has {show(remarked[0].text)}, which may be a row or a note. Start any remark with #."
        )
    return grid
