"""Cutting text into cells. A comma has three meanings, so a file may have several readings."""

import csv
import re
from collections.abc import Callable, Iterator

from heomcore._input.units import Measure, find_unit
from heomcore._tables.cells import Cell, Line, check_cell_count, is_value, read_cell
from heomcore._tables.prose import is_damaged, is_prose

# A spreadsheet's #N/A or #DIV/0! is a cell.
_COMMENT = re.compile(r'^\s*(?:%|@|sep=.$|"#)|(?:^|(?<=[\s,;|]))(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|!|//|%\s)')
_WORD = re.compile(r'"[^"]*"|[^ \t\f\v\u3000]+')
_ARRAY = re.compile(
    r"^[ \t]*(?P<name>[\w.]+[ \t]*=[ \t]*)?(?:[\w.]+\()?(?P<body>[\[{][\[{\s]*[-+−(]?\.?\d[^=]*[\]}])"
    r"(?:,\s*dtype=[\w.]+)?\)?;?[ \t]*$",
    re.MULTILINE,
)
_INNERMOST = re.compile(r"[\[{]([^\[\]{}]*)[\]}]")
_LATEX = (
    (r"\\(?:begin|end|label|cline|cmidrule)\{.*|\\(?:hline|\w+rule|centering)\b", ""),
    (r"\\caption", "%"),
    (r"\\AA\b(?:\{\})?", "Å"),
    (r"\\\+\((-?\d)\)", r"^\1"),  # Origin's superscript
    (r"\\(?:text\w*|math\w*|num|si)\{((?:[^{}]|\{[^{}]*\})*)\}", r"\1"),
    (r"\$|\\[,;!]|\\\\(?:\[\w+\])?\s*$", ""),
    (r"~", " "),
    (r"--(?=\d)", "-"),
)
_R = ((r"^(?:\s*[\w.]+\s*(?:<-|=))?\s*c\(([^()]*)\)", r"[\1]"),)
# Where a lone letter is surely a unit: in a row of them, after "in", or joined to a title.
_LETTERS: dict[str, tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...]] = {
    "A": (
        (r"^[\s,;|&#A]+$", lambda row: row[0].replace("A", "Å")),
        (r"^(\D*(?:\bin|\bunits?:?|,)) ?A\W*$", r"\1 Å"),
        (r"\b([xyzXYZ])[_.]?A\b\.?", r"\1(Å)"),
    ),
    "D": ((r"^[\s,;|&#D]+$", lambda row: row[0].replace("D", "debye")),),
}
_SAMPLE = 200  # lines that decide which dialects are tried

Numbered = list[tuple[int, str]]


def readings(text: str, letters: str) -> Iterator[list[Line]]:
    """The lines in each dialect that the text may be in. `letters` are those that count as units alone."""
    check_cell_count(text.count("\n"))
    contents, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        rewritings = [*_LATEX * ("\\" in line or "&" in line), *_R * ("c(" in line)]
        for pattern, plain in rewritings + [pair for letter in letters for pair in _LETTERS.get(letter, ())]:
            line = re.sub(pattern, plain, line)
        start = comment.start() if (comment := _COMMENT.search(line)) else len(line)
        contents.append(line[:start])
        comments.append((number, line[start:].strip(' \t#!%/@"')))
    rows = [(number, row) for number, row in _without_brackets(contents) if row.strip(" \t\xa0,;|")]
    for delimiter, mark in _dialects([row for _, row in rows]):
        lines, count = [], 0
        for is_comment, numbered in ((True, comments), (False, rows)):
            for number, row in (entry for entry in numbered if entry[1]):
                cells = _cells(row[:1000] if is_comment else row, delimiter, mark, letters)
                lines.append(Line(number, row, cells, is_comment, delimiter))
                check_cell_count(count := count + len(cells) * (not is_comment))
        yield sorted(lines, key=lambda line: line.number)


def _without_brackets(contents: list[str]) -> Numbered:
    """An array as Python, NumPy, MATLAB or Mathematica writes it becomes rows with spaces between numbers."""
    text, rows = "\n".join(contents), dict(enumerate(([line] for line in contents), 1))
    arrays = [a for a in _ARRAY.finditer(text) if not _INNERMOST.sub("", a["body"]).strip("[]{},; \t\n")]
    for array in arrays:
        number, position = text.count("\n", 0, array.start()) + 1, array.start()
        rows |= {number + more: [] for more in range(array[0].count("\n") + 1)}
        name = (array["name"] or "").strip(" \t=")
        rows[number] += [name] * (len(arrays) == 1)  # several arrays are rows, and their names are labels
        groups = list(_INNERMOST.finditer(text, *array.span("body")))
        row_pattern = re.compile(r"[^;]+" if len(groups) > 1 else r"(?:(?:,|\.\.\.)[ \t]*\n|[^;\n])+")
        for row in (row for group in groups for row in row_pattern.finditer(text, *group.span(1))):
            number, position = number + text.count("\n", position, row.start()), row.start()
            rows[number].append(f"{name * (len(arrays) > 1)} " + re.sub(r",|\.\.\.[ \t]*\n|\s", " ", row[0]))
    return [(number, row) for number, own in rows.items() for line in own for row in line.split("\\\\")]


def _dialects(rows: list[str]) -> list[tuple[str, str]]:
    """Delimiters and decimal marks, from the lines that may be rows."""
    sample = [
        row[:1000].rstrip(" \t;|") for row in rows[:: len(rows) // _SAMPLE + 1] if re.search(r"\d", row)
    ]
    sample = [row for row in sample if not is_prose(row, 2)] or sample
    usual = next((d for d in ";|&\t" if 2 * sum(d in row for row in sample) >= max(len(sample), 1)), " ")
    text = "\n".join(sample)
    if "," not in text and usual != ";":
        return [(usual, ".")]
    if usual != " " and not (usual == "\t" and re.search(r", *\t", text)):
        return [(usual, "."), (usual, ",")]
    has_comma_header = any(re.fullmatch(r"[^\s,\d]*(?:,[^\s,\d]+)+", row) for row in rows[:_SAMPLE])
    return [
        (",", "."),
        *[(",", ",")] * bool(re.search(r'"[^",]*\d,\d[^",]*"', text)),
        *[(", ", ",")] * bool(re.search(r"\d,\d+, ", text)),
        *[(usual, "."), (usual, ",")] * (not has_comma_header),
    ]


def _cells(row: str, delimiter: str, mark: str, letters: str) -> list[Cell]:
    row = row.rstrip(" \t\xa0;|")
    if delimiter == " ":
        return _joined(_WORD.findall(row), mark, letters)
    if '"' in row and len(row) < csv.field_size_limit():
        texts = next(csv.reader([row], delimiter=delimiter[0], skipinitialspace=True))
    else:
        texts = row.split(delimiter)
    cells: list[Cell] = []
    for text in texts:
        is_fraction = delimiter == "," and cells and re.fullmatch(r"0\d+", text)  # as in 180,0,025
        cell = text if is_fraction else read_cell(text, mark)
        # In a file that is aligned by hand, spaces do the work of some tabs.
        apart = _joined(text.split(), mark, letters) if delimiter == "\t" and isinstance(cell, str) else []
        cells += apart if apart and all(map(is_value, apart)) else [cell]
    while cells and cells[-1] is None:
        cells.pop()
    return cells


def _joined(words: list[str], mark: str, letters: str) -> list[Cell]:
    """A unit joins the number before it, and words join each other."""
    cells: list[Cell] = []
    for word in words:
        cell, last = read_cell(word, mark), cells[-1] if cells else None
        unit = find_unit(cell.strip("()[]")) if isinstance(cell, str) else None
        if (
            unit
            and isinstance(last, int | float | complex)
            and (len(word) > 1 or word in letters.replace("A", ""))
        ):
            cells[-1] = Measure(last, unit)
        elif isinstance(cell, str) and isinstance(last, str) and (cell == "=" or not is_damaged(cell)):
            cells[-1] = f"{last} {cell}"
        else:
            cells.append(cell)
    return cells
