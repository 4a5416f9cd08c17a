"""Finding the numbers of a table among its title, headers, labels and notes."""

import cmath
import re
from typing import Any

from heomcore._errors import StudyError
from heomcore._study.table_files.cells import Line, Shape, is_value
from heomcore._study.table_files.modes import mode_table
from heomcore._study.text import counted, show

# Text that stands where a number was meant: a typing slip such as 12.4.0 or 1O5, or a missing value.
_FAILED_NUMBER = re.compile(
    r"[-+−(]?\.?\d[\d.,OolI+−/:;%()-]*[a-zA-Z]?[\d.,+-]*|n/?a|null|none|#.*[!?]|#n/a|\*+", re.I
)
_ROW_NUMBER = re.compile(r"\d+[a-zA-Z:)]|\(\d+\)")
_AXIS_TITLE = re.compile(r"(?:mu|μ|d|r)?_?([xyz])(?:\W.*)?")
_DENSITY_TITLE = re.compile(r"j\b|spectral")
_FREQUENCY_TITLE = re.compile(r"[wω]\b|omega|freq|wavenumber")
_INDEX_TITLE = re.compile(r"|unnamed.*|index|idx|id|i|n|no\.?|nr\.?|row|point", re.I)


def find_table(lines: list[Line], shape: Shape) -> list[list[Any]]:
    header, body = _body(lines, shape)
    if shape == "spectrum" and len(body) == 2 and len(body[0].numbers) == len(body[1].numbers) > 4:
        return [list(pair) for pair in zip(body[0].numbers, body[1].numbers, strict=True)]  # ω, then J
    if shape == "modes":
        return mode_table(lines, body)
    rows = _rows(_without_numbering(header, _without_empty_columns(body), shape), shape)
    order = _column_order(header, shape)
    return [[row[i] for i in order] for row in rows] if len(order) == len(rows[0]) else rows


def _column_order(header: Line | None, shape: Shape) -> list[int]:
    """Where x, y and z, or ω and J, stand according to the header. Empty if it does not say."""
    titles = [cell.lower() for cell in header.cells if isinstance(cell, str)] if header else []
    if shape == "vectors":
        axes = [match[1] for title in titles if (match := _AXIS_TITLE.fullmatch(title))]
        return [axes.index(axis) for axis in "xyz"] if sorted(axes) == list("xyz") else []
    is_swapped = len(titles) == 2 and _DENSITY_TITLE.match(titles[0]) and _FREQUENCY_TITLE.match(titles[1])
    return [1, 0] if shape == "spectrum" and is_swapped else []


def _body(lines: list[Line], shape: Shape) -> tuple[Line | None, list[Line]]:
    """The line above the numbers if there is one, and the lines of numbers with their text labels blanked."""
    lines = [line for line in lines if not _is_comment(line)]
    if lines and str(lines[-1].cells[0]).lower().rstrip(":") in ("total", "totals", "sum"):
        lines.pop()
    candidates = [line for line in lines if line.numbers]
    if not candidates:
        wrong = [(line, cell) for line in lines for cell in line.cells if _is_failed_number(cell)]
        if wrong:
            raise _not_a_number(*wrong[0])
        raise StudyError(
            "holds no numbers. Give rows of numbers, separated by spaces, tabs, commas or semicolons."
        )
    # What most rows do is the rule; a title such as "Table 1" does otherwise.
    typical = max(candidates[len(candidates) // 2 :], key=lambda line: len(line.numbers))
    labelled, annotated = _has_label(typical), isinstance(typical.cells[-1], str)
    annotated = annotated and all(
        isinstance(line.cells[-1], str) for line in candidates[len(candidates) // 2 :]
    )

    def is_row(line: Line) -> bool:
        if not line.numbers or _has_label(line) != labelled or _stray_text(line, shape, annotated):
            return False
        is_short = shape != "symmetric" and len(line.numbers) < min(len(typical.numbers), 2)
        return not (labelled and is_short)

    positions = [i for i, line in enumerate(lines) if is_row(line)]
    first, last = (positions[0], positions[-1]) if positions else (lines.index(typical),) * 2
    for i, line in enumerate(lines):
        if not is_row(line) and (first <= i <= last or _resembles_row(line, typical, below=i > last)):
            texts = _stray_text(line, shape, annotated) or [
                cell for cell in line.cells if isinstance(cell, str)
            ]
            if texts:
                raise _not_a_number(line, texts[0])
            if i >= first or not _is_numbering(line.numbers):
                raise StudyError(
                    f"line {line.number} has no label, unlike line {typical.number}. Label every row."
                )
    body = [
        Line(line.number, [None if isinstance(cell, str) else cell for cell in line.cells])
        for line in lines[first : last + 1]
    ]
    if labelled:  # labels may differ in their number of words
        start = min(_label_width(line) for line in lines[first : last + 1])
        body = [
            Line(row.number, row.cells[_label_width(line) - start :])
            for row, line in zip(body, lines[first : last + 1], strict=True)
        ]
    return lines[first - 1] if first else None, body


def _is_comment(line: Line) -> bool:
    """A comment in a quoted cell, or in a workbook."""
    first = line.cells[0]
    return (
        isinstance(first, str) and first.startswith("#") and not _is_failed_number(first) and not line.numbers
    )


def _is_failed_number(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) < 50 and bool(_FAILED_NUMBER.fullmatch(cell))


def _label_width(line: Line) -> int:
    start = next(i for i, cell in enumerate(line.cells) if is_value(cell))
    return max((i + 1 for i, cell in enumerate(line.cells[:start]) if cell is not None), default=0)


def _has_label(line: Line) -> bool:
    return _label_width(line) > 0


def _stray_text(line: Line, shape: Shape, annotated: bool) -> list[str]:
    """The text in a line that is neither its label nor a remark at its end."""
    if not line.numbers:
        return []
    width = _label_width(line)
    stray = [
        cell for cell in line.cells[:width] if _is_failed_number(cell) and not _ROW_NUMBER.fullmatch(cell)
    ]
    places = [i for i, cell in enumerate(line.cells) if is_value(cell)]
    end = len(line.cells)
    if shape == "spectrum" and len(places) > 1:
        end = places[1]
    elif annotated and not any(map(_is_failed_number, line.cells[places[-1] :])):
        end = places[-1]
    return stray + [cell for cell in line.cells[width:end] if isinstance(cell, str)]


def _resembles_row(line: Line, typical: Line, *, below: bool) -> bool:
    """Whether a line at the edge of the table is a damaged row, which must not pass for a title or a note."""
    filled = [cell for cell in line.cells if cell is not None]
    numeric = [is_value(cell) or _is_failed_number(cell) for cell in filled]
    if all(numeric):
        return not all(isinstance(cell, str) and _ROW_NUMBER.fullmatch(cell) for cell in filled) or below
    if len(filled) != sum(cell is not None for cell in typical.cells):
        return False
    if _has_label(typical):
        return below or (any(numeric[1:]) and not all(map(_ROW_NUMBER.fullmatch, map(str, filled[1:]))))
    is_spoilt = bool(line.numbers) and not _is_numbering(line.numbers) and re.search(r"\d", str(filled[0]))
    return numeric[0] or bool(is_spoilt) or (below and any(numeric))


def _not_a_number(line: Line, cell: str) -> StudyError:
    return StudyError(
        f"line {line.number} has {show(cell)} where a number should be. Correct it, or comment it out."
    )


def _without_empty_columns(body: list[Line]) -> list[Line]:
    used = sorted({i for line in body for i, cell in enumerate(line.cells) if cell is not None})
    lines = []
    for line in body:
        end = max(i for i, cell in enumerate(line.cells) if cell is not None)
        lines.append(Line(line.number, [line.cells[i] for i in used[: end + 1] if i <= end]))
    return lines


def _is_numbering(cells: list[Any]) -> bool:
    return bool(cells) and cells[0] in (0, 1) and all(cell == cells[0] + i for i, cell in enumerate(cells))


def _are_site_numbers(cells: list[Any]) -> bool:
    return all(type(cell) is int and cell >= 0 for cell in cells) and cells == sorted(set(cells))


def _without_numbering(header: Line | None, body: list[Line], shape: Shape) -> list[Line]:
    """Drop a first row or column that only numbers the others, as pandas and R write them."""
    top, rest = body[0], body[1:]
    if rest and _is_numbered_header(top, rest, shape):
        header, body = top, _without_empty_columns(rest)
    if min(len(line.cells) for line in body) > 1 and _has_index(header, body, shape):
        return _without_empty_columns([Line(line.number, line.cells[1:]) for line in body])
    return body


def _is_numbered_header(top: Line, rest: list[Line], shape: Shape) -> bool:
    index, width = [line.cells[0] for line in rest], max(len(line.cells) for line in rest)
    if shape == "symmetric" and _has_empty_diagonal([top, *rest]):
        return False
    if top.cells[0] is None and len(top.cells) == width and top.numbers == index and _are_site_numbers(index):
        return True
    if not _is_numbering(top.numbers):
        return len(top.cells) == 1 and top.cells[0] == len(rest) and min(len(line.cells) for line in rest) > 2
    if len(top.numbers) == width - 1 and None not in index:  # it lacks a cell above the row numbers
        return top.cells[0] is None or (_is_numbering(index) and (len(rest) > 1 or shape != "symmetric"))
    if shape == "symmetric" and len(rest) > 1 and top.cells == [0, *index]:
        raise StudyError(
            f"line {top.number} and the first column count 0, 1, 2, and may be labels or values. "
            "Leave the corner empty if they are labels; else give the table in the study itself."
        )
    if shape == "list":
        return len(rest) == 1 and len(top.cells) == width > 1 and not _is_numbering([top.cells[0], *index])
    return shape == "symmetric" and len(top.cells) == width == len(rest)


def _has_index(header: Line | None, body: list[Line], shape: Shape) -> bool:
    column, width = [line.cells[0] for line in body], max(len(line.cells) for line in body)
    if not all(type(cell) is int for cell in column) and not _is_numbering(column):
        return False
    titles = [cell for cell in header.cells if cell is not None] if header else []
    untitled = header is not None and len(titles) == width - 1
    marked = untitled and header is not None and header.cells[0] is None
    if shape == "spectrum":
        named = len(titles) == width and bool(_INDEX_TITLE.fullmatch(str(titles[0])))
        return width > 2 and (marked or named or _counts_spectrum_rows(body, untitled))
    if shape == "matrix":
        return marked or (untitled and _is_numbering(column) and _is_numbering(titles))
    too_wide = {"symmetric": width == len(body) + 1, "vectors": width in (2, 4), "list": width == 2}[shape]
    return too_wide and (marked or (_is_numbering(column) and (len(body) > 1 or shape == "symmetric")))


def _counts_spectrum_rows(body: list[Line], untitled: bool) -> bool:
    """Whether a first column 0, 1, 2 is an index. It may be ω, unless the next column could be ω too."""
    second = [line.cells[1] for line in body]
    if not _is_numbering([line.cells[0] for line in body]) or not all(
        type(x) in (int, float) for x in second
    ):
        return False
    if sorted(set(second)) not in (second, second[::-1]):
        return False
    if untitled:
        return True
    raise StudyError(
        f"line {body[0].number} starts a column that counts 1 by 1, which may be ω or a row number. "
        "Keep only the columns ω and J(ω), or head the row numbers with 'index'."
    )


def _has_empty_diagonal(body: list[Line]) -> bool:
    size = len(body)
    return size > 1 and all(
        len(line.numbers) == size - 1 and len(line.cells) <= size and line.cells[i : i + 1] in ([], [None])
        for i, line in enumerate(body)
    )


def _rows(body: list[Line], shape: Shape) -> list[list[Any]]:
    rows = [line.numbers for line in body]
    lengths = [len(row) for row in rows]
    if shape == "symmetric" and _has_empty_diagonal(body):
        rows = [[*row[:i], 0, *row[i:]] for i, row in enumerate(rows)]
    elif shape == "spectrum":
        if len(set(lengths)) > 1 or lengths[0] < 2:
            _check_filled([Line(line.number, line.cells[:2]) for line in body], width=2)
        rows = [row[:2] for row in rows]
    elif not (shape == "symmetric" and _is_triangle(body)) and len(set(lengths)) > 1:
        _check_filled(body, width=max(set(lengths), key=lambda length: (lengths.count(length), length)))
    for line, row in zip(body, rows, strict=True):
        for value in row:
            if not cmath.isfinite(value):
                raise _not_a_number(line, str(value))
    return rows


def _is_triangle(body: list[Line]) -> bool:
    size = len(body)
    lower = all(len(line.numbers) == len(line.cells) == i + 1 for i, line in enumerate(body))
    upper = all(
        len(line.numbers) == size - i and line.cells in (line.numbers, [None] * i + line.numbers)
        for i, line in enumerate(body)
    )
    return lower or upper


def _check_filled(body: list[Line], *, width: int) -> None:
    for line in body:
        if len(line.numbers) != width:
            if None in line.cells:
                raise StudyError(
                    f"line {line.number} has an empty cell among its numbers. Write 0 if it is zero."
                )
            raise StudyError(
                f"line {line.number} has {counted(len(line.numbers), 'number')} where {width} are expected. "
                "Complete the row, or start a comment with #."
            )
