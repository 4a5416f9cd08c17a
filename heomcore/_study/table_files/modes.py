"""The columns of a table of vibrational modes, by their titles or else by their order."""

import cmath
import re
from itertools import groupby
from typing import Any

from heomcore._errors import StudyError
from heomcore._study.table_files.cells import Line, is_value
from heomcore._study.text import show

_SUBSCRIPT = r"(?:_?[0₀ijkn])?(?![^\W\d_])"
_TITLES = {  # the first that matches counts
    "λ": re.compile(rf"reorg|lambda|λ|^e_?r{_SUBSCRIPT}"),
    "other": re.compile(r"time|tau|τ|hwhm|half|displ|delta|δ|coupl|sqrt|√|intens|error|sigma|σ|±|period"),
    "S": re.compile(rf"huang|rhys|^(?:s|hrf?|h-r){_SUBSCRIPT}"),
    "damping": re.compile(r"damp|gamma|γ|zeta|ζ|width|fwhm|friction"),
    "frequency": re.compile(rf"freq|omega|wave.?number|energy|^(?:[wωνe]|nu|[ħh][ωνw]){_SUBSCRIPT}"),
    "number": re.compile(r"^(?:mode.*|index|idx|id|no|nr|number|row|[ijkn#]|unnamed.*)\.?$"),
}
_ORDER = ["frequency", "S", "damping"]
_FILLER = re.compile(r"\W*(?:factors?|rate|constant|in|1|dimensionless|(?:1/)?cm.*)?\W*")
_FOREIGN_UNIT = re.compile(r"(?<![a-z])(?:m?ev|[gt]hz|[fp]s|nm|hartree)(?![a-z])")
_REMEDY = "Head the columns frequency, huang_rhys and optionally damping."


def is_header(text: str) -> bool:
    """Whether a comment holds column titles and nothing else, as `numpy.savetxt` writes them."""
    words = [word for word in re.split(r"[\s,;|]+", text.lower()) if not _FILLER.fullmatch(word)]
    known = [word for word in words if not _FOREIGN_UNIT.search(word) or _meaning(word)]
    return len(known) > 1 and all(map(_meaning, known))


def mode_table(lines: list[Line], body: list[Line]) -> list[list[Any]]:
    """Rows of frequency, S and perhaps damping. `body` holds the numbers among the file's `lines`."""
    above = [line for line in lines if line.number < body[0].number]
    header = _header(above)
    edges = above[-1:] + [line for line in lines if line.number > body[-1].number][:1]
    for line in edges:
        if line is not header and _is_damaged_row(line):
            text = next(cell for cell in line.cells if isinstance(cell, str))
            raise StudyError(
                f"line {line.number} has {show(text)} among its numbers. Correct it, or comment it out."
            )
    if len(body) > 1 and body[0].numbers in ([0, 1], [0, 1, 2], [0, 1, 2, 3], [1, 2], [1, 2, 3]):
        body = body[1:]  # numbers in place of titles
    used = sorted({i for line in body for i, cell in enumerate(line.cells) if is_value(cell)})
    grid = [[line.cells[i] if i < len(line.cells) else None for i in used] for line in body]
    numbers = [row[0] for row in grid]
    is_counted = len(grid) > 1 and numbers in (list(range(len(grid))), list(range(1, len(grid) + 1)))

    for line in above[above.index(header) if header else -1 :]:
        if unit := _FOREIGN_UNIT.search(" ".join(map(str, line.cells)).lower()):
            raise StudyError(
                f"line {line.number} names the unit {show(unit[0])}. Give all frequencies in cm⁻¹."
            )
    if header is None:
        meanings: list[Any] = ["number"] * is_counted + _ORDER
        if len(used) > len(meanings):
            line = max(body, key=lambda line: len(line.numbers))
            raise StudyError(f"line {line.number} has {len(line.numbers)} numbers, and no titles. {_REMEDY}")
    else:
        meanings = _column_meanings(header, used, is_counted)

    rows = [
        _row(line, dict(zip(meanings, cells, strict=False))) for line, cells in zip(body, grid, strict=True)
    ]
    if all(len(row) == 3 and type(row[1]) is int and row[1] == 0 for row in rows):
        raise StudyError(
            f"line {body[0].number} and all others have S = 0, as if commas stood both inside and between "
            "numbers. Use decimal points, or separate the columns by semicolons."
        )
    return rows


def _is_damaged_row(line: Line) -> bool:
    """Rows differ in length, so a first or last one with a slip in it could pass for a title or a note."""
    texts = [cell for cell in line.cells if isinstance(cell, str)]
    if not texts or not line.numbers or len(line.cells) > 5 or texts[0].lower().startswith(("total", "sum")):
        return False
    if is_value(line.cells[0]):
        return len(line.numbers) > 1 or any(re.search(r"\d", text) for text in texts)
    return len(line.numbers) > 1 or (len(texts) == 1 and bool(re.search(r"\d", texts[0])))


def _meaning(title: Any) -> str | None:
    text = str(title).lower().strip()
    return next((meaning for meaning, pattern in _TITLES.items() if pattern.search(text)), None)


def _header(above: list[Line]) -> Line | None:
    """The last line with two titles. A row of units, or a rule, may follow it."""
    for line in reversed(above):
        meanings = set(map(_meaning, line.cells)) - {None}
        words = [cell for cell in line.cells if isinstance(cell, str) and not _FILLER.fullmatch(cell.lower())]
        if len(meanings) > 1 or (meanings - {"number"} and 1 < len(words) <= 4):
            return line
    return None


def _column_meanings(header: Line, used: list[int], is_counted: bool) -> list[str | None]:
    titles = [cell for cell in header.cells if isinstance(cell, str) and not _FILLER.fullmatch(cell.lower())]
    # In a file that spaces separate, one title may be several words.
    words = [_meaning(title) for title in titles]
    joined = [meaning for meaning, _ in groupby(words)]
    in_place = [_meaning(header.cells[i]) if i < len(header.cells) else None for i in used]
    readings = [joined]
    if is_counted:
        readings.append(["number", *joined])  # row numbers without a title
    elif joined[0] in ("number", None) and joined[-1] is not None:
        readings.append(joined[1:])  # "mode frequency", or the title of labels
    if len(header.cells) > used[-1]:
        readings.append(in_place)
    for reading in readings:
        known = [meaning for meaning in reading if meaning in _ORDER]
        is_complete = sorted(known) == sorted(_ORDER) or (
            sorted(known) == sorted(_ORDER[:2]) and set(reading) <= {*_ORDER, "number", "λ"}
        )
        if len(reading) == len(used) and is_complete:
            return reading
    raise StudyError(
        f"line {header.number} has the titles {show(', '.join(titles))}, which do not say what each of the "
        f"{len(used)} columns holds. {_REMEDY}"
    )


def _row(line: Line, cells: dict[Any, Any]) -> list[Any]:
    for meaning in _ORDER[:2]:
        if cells.get(meaning) is None:
            raise StudyError(
                f"line {line.number} has no {meaning}. Complete the row, or start a comment with #."
            )
    row = [cells[meaning] for meaning in _ORDER if cells.get(meaning) is not None]
    for value in row:
        if not cmath.isfinite(value):
            raise StudyError(f"line {line.number} has {value} where a number should be. Correct it.")
    return row
