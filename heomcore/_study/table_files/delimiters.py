"""Cutting the lines of a text file into cells."""

import csv
import re
from itertools import takewhile

from heomcore._errors import StudyError
from heomcore._study.table_files.cells import Line, Shape, check_cell_count, could_be_number, interpret
from heomcore._study.table_files.modes import is_header
from heomcore._study.text import show

# A spreadsheet's #N/A or #DIV/0! is a cell, and so is a row of ### where a column was too narrow.
_COMMENT = re.compile(r"^\s*(?:%|@|sep=.$)|(?:^|(?<=[\s,;]))(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|!|//)")
_WORD = re.compile(r'"[^"]*"|[^ \t\f\v\u3000]+')
_QUOTED = re.compile(r'"[^"]*"')
_ONE_COMMA = re.compile(r"(?P<label>[^,]*\s)?(?P<whole>[-+−]?\d+)(?:,\d+(?:[eEdD][-+]?\d+)?)?")
_SAMPLE = 200  # lines that decide the delimiter

Numbered = list[tuple[int, str]]


def split_text(text: str, shape: Shape) -> list[Line]:
    check_cell_count(text.count("\n"))
    numbered = list(enumerate(text.split("\n"), 1))
    lines = [(number, content) for number, line in numbered if (content := _content(line))]
    delimiter = _delimiter(lines, shape)
    if shape == "modes":
        lines = sorted(lines + _commented_titles(numbered, delimiter))
    rows, count = [], 0
    for number, line in lines:
        rows.append((number, _split(line, delimiter, number)))
        count += len(rows[-1][1])
        check_cell_count(count)
    return interpret(rows, dots_may_group=delimiter == ";")


def _commented_titles(lines: Numbered, delimiter: str) -> Numbered:
    """Comments above the first number that name the columns of a table of modes."""
    top = takewhile(lambda entry: not re.match(r"\s*[-+.]?\d", _content(entry[1])), lines[:_SAMPLE])
    comments = [(number, line.strip(" \t#!%/@")) for number, line in top if not _content(line)]
    return [(number, re.sub(r"[\s,;|]+", delimiter, text)) for number, text in comments if is_header(text)]


def _content(line: str) -> str:
    """A line without its comment, and without the brackets of an array that a program printed."""
    comment = _COMMENT.search(line)
    line = line[: comment.start()] if comment else line
    if line.lstrip().startswith("[") or line.rstrip(" ,;").endswith("]"):
        line = line.replace("[", " ").replace("]", " ")
    return line.rstrip(" \t\xa0,;|") if line.strip() else ""


def _delimiter(lines: Numbered, shape: Shape) -> str:
    """The delimiter of the lines that hold mostly numbers; a space stands for any run of white space."""
    step = len(lines) // _SAMPLE + 1
    sample = [
        (number, _QUOTED.sub("0", line[:1000])) for number, line in lines[::step] if re.search(r"\d", line)
    ]
    sample = [(number, line) for number, line in sample if _is_mostly_digits(line)] or sample

    def is_usual(delimiter: str) -> bool:
        return 2 * sum(delimiter in line for _, line in sample) >= max(len(sample), 1)

    for delimiter in ";|":
        if is_usual(delimiter):
            return delimiter
    with_commas = [(number, line) for number, line in sample if "," in line]
    if with_commas and (is_usual(",") or len(sample) < 3) and _commas_separate(sample, lines, shape):
        return ","
    return "\t" if is_usual("\t") else " "


def _is_mostly_digits(line: str) -> bool:
    return sum(map(str.isdigit, line)) >= sum(map(str.isalpha, line))


def _commas_separate(sample: Numbered, lines: Numbered, shape: Shape) -> bool:
    """Whether commas stand between numbers, rather than inside them."""
    for number, line in sample:
        if "." not in line and re.match(r"\s*[-+−]?\d+,\d+, +[-+−]?\d+,\d", line):
            raise StudyError(
                f"line {number} seems to use commas both inside and between numbers. Use decimal points, or "
                "separate the columns by semicolons."
            )
    words = [[word for word in line.split()[:20] if "," in word] for _, line in sample if "," in line]
    if 2 * sum(any(w[-1] == "," or not could_be_number(w) for w in found) for found in words) >= len(words):
        return True
    if any(sum(map(could_be_number, line.split())) > 1 for _, line in sample):
        return False

    # Each line is one word such as 1,5: two columns, or one with a decimal comma.
    matches = [match for _, line in sample if (match := _ONE_COMMA.fullmatch(line.strip()))]
    if shape not in ("list", "vectors") or len(matches) < max(len(sample), 2):
        return True
    wholes = [match["whole"] for match in matches]
    if len(words) < len(sample) or not any(
        wholes == [str(i + j) for j in range(len(wholes))] for i in (0, 1)
    ):
        return False
    if matches[0]["label"] or any("," in line for number, line in lines if number < sample[0][0]):
        return True
    number, line = sample[0]
    raise StudyError(
        f"line {number} has {show(line)}, which may be one number with a decimal comma, or a row number "
        "and a value. Use decimal points, or add a header."
    )


def _split(line: str, delimiter: str, number: int) -> list[str]:
    if delimiter == " ":
        return [part for word in _WORD.findall(line) for part in _apart(word)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise StudyError(f"line {number} has a cell too long to be a number. Check the file.") from None
    return [part for cell in cells for part in _apart(cell)] if delimiter == "\t" else cells


def _apart(cell: str) -> list[str]:
    """Numbers that other white space than the delimiter separates, as in a file aligned by hand."""
    words = cell.split()
    return (
        words
        if len(words) > 1 and not could_be_number(cell.strip()) and all(map(could_be_number, words))
        else [cell]
    )
