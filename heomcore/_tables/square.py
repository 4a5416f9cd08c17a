"""Tables with a row and a column for each state: whole, or as a triangle."""

import operator
import re
from dataclasses import replace
from math import isqrt

from heomcore._input.text import counted
from heomcore._tables.cells import DASHES, Cell, are_real, is_value
from heomcore._tables.layout import CellGrid, counts


def square_rows(grid: CellGrid) -> tuple[CellGrid, list[list[Cell]]]:
    """Rows of equal length, with 0 for an absent triangle or diagonal."""
    size = len(grid.rows)
    if size == 1 and len(grid.columns) > 3:
        return _from_one_line(grid)
    if len(grid.columns) == size + 1 and (grid.titles[0].role or counts(grid.column(0))):
        grid = grid.without_index()
    rows = [[None if row.at(k) in DASHES else row.at(k) for k in grid.columns] for row in grid.rows]
    if all(_filled(row) == list(range(size - i)) for i, row in enumerate(rows)):
        rows = [[None] * i + row[: size - i] for i, row in enumerate(rows)]  # an upper triangle, flush left
    order = _column_order(grid)
    patterns = (operator.ge, operator.le, operator.ne)  # lower triangle, upper triangle, no diagonal
    for is_given in patterns if order == sorted(order) else ():
        if all(_filled(row) == [j for j in range(size) if is_given(i, j)] for i, row in enumerate(rows)):
            return grid, [[0 if cell is None else cell for cell in row] for row in rows]
    for line, row in zip(grid.rows, rows, strict=True):
        for cell in (cell for cell in row if isinstance(cell, str)):
            raise line.not_a_number(cell)
        if len(row) != size and all(map(is_value, row)):
            raise line.refusal(
                f"has {counted(len(row), 'number')}, but there are {counted(size, 'row')}. "
                "Give a square table, or one of its triangles."
            )
    return grid, [[row[j] for j in order] if len(row) == size else row for row in rows]


def _filled(row: list[Cell]) -> list[int]:
    return [j for j, cell in enumerate(row) if cell is not None]


def _column_order(grid: CellGrid) -> list[int]:
    """That of the rows, if the line above has their labels and little else."""
    text, places = grid.above.text if grid.above else "", []
    for label in grid.labels:
        spelling = r"\s*".join(map(re.escape, re.findall(r"\d+|[^\s\d]+", label)))
        found = list(re.finditer(rf"(?<![\w.]){spelling}(?![\w.])", text, re.IGNORECASE)) if label else []
        places += [found[0].span()] if len(found) == 1 else []
    others = len(re.findall(r"\w+", text)) - sum(len(re.findall(r"\w+", text[a:b])) for a, b in places)
    if len(set(places)) < len(grid.labels) or others > 2 or re.search(r"\b(?:and|to|with)\b", text):
        return list(range(len(grid.labels)))
    return [sorted(places).index(place) for place in places]


def _from_one_line(grid: CellGrid) -> tuple[CellGrid, list[list[Cell]]]:
    """NISE's form: the number of the frame, then the upper triangle row by row."""
    line = grid.rows[0]
    every = [line.at(k) for k in grid.columns]
    size, side = isqrt(2 * (len(every) - 1)), isqrt(len(every))
    starts = [1 + i * size - i * (i - 1) // 2 for i in range(size + 1)]
    if starts[-1] == len(every) and counts(every[:1]) and are_real(every):
        rows = [[*[0] * i, *every[starts[i] : starts[i + 1]]] for i in range(size)]
        couplings = [abs(cell) for i, row in enumerate(rows) for cell in row[i + 1 :]]
        is_frame = every[0] <= 1 or 2 * max(couplings) < min(row[i] for i, row in enumerate(rows))
        flat = [(i, j) for i in range(side) for j in range(i)] if side**2 == len(every) else []
        may_be_square = flat and all(every[i * side + j] == every[j * side + i] for i, j in flat)
        if is_frame and not may_be_square:
            return replace(grid, rows=[line] * size, labels=[""] * size), [list(row) for row in rows]
    raise line.refusal(
        f"has {counted(len(every), 'number')}, which are not plainly a frame number and an upper triangle. "
        "Give a square table, one row a line."
    )
