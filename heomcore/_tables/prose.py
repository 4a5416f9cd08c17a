"""The words around a table: whether a line is only a title or a note, and which unit it names."""

import re

from heomcore._input.units import UNITS, Unit, find_unit
from heomcore._tables.cells import Cell, Line

_SPELLINGS = "|".join(unit.spelling for unit in UNITS if unit.quantity in ("energy", "length", "doubtful"))
_NAME = r"hartree.fock|(?-i:Ha|Ry|Bohr|Debye|Rydberg|Hartree)(?: et al| and| \d|[-–])"
# A lone A or D is a unit only in brackets, and "wavenumber" is a title.
UNIT = re.compile(
    rf"(?:(?<![^\W_])|(?<=energy)|(?<=length)|(?<=omega))(?!(?-i:A)\b|wave|{_NAME})"
    rf"(?:{_SPELLINGS}|debye|[fp]s)(?![^\W_])|(?<=[(\[/])(?-i:[AD])(?=[)\]]|$)",
    re.IGNORECASE,
)
_UNDERSTOOD = re.compile(
    r"\b(?:table|tab|fig|figure|sheet|ref|eq|page|version|unnamed:)\.?\s*S?\d[\d.]*"
    r"|\b[\d.]+\s*(?:(?-i:K)|°C|[x×]\s*\d\d?|-?(?:sites?|modes?|pigments?|levels?))\b"
    r"|\b(?:sites|modes)\s*\d+\s*(?:-|–|to)\s*\d+|\b(?-i:[123]D|\d[A-Z]{2}[A-Z\d])\b|^\[\d+\](?=\s*[^\W\d])"
    r"|\[,\d+\]|^\s*(?-i:N)\s*=\s*\d{1,3}\s*$"
    r"|\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\b\d\d?:\d\d(?::\d\d)?"
    r"|(?:\b(?:al\.|of|in|from|after|and)|[&(©]),?\s*(?:[^\W\d]+,?\s+)?(?:19|20)\d\d(?![\d.]\d)"
    r"|\b([^\W\d]+(?: [a-z])?)[ -]\d{1,4}(?:\W+\1[ -]\d{1,4})+\W*$",  # Site 1, Site 2
    re.IGNORECASE,
)
_NUMBER = re.compile(r"(?<![\w.^])\.?\d[\w.+-]*|(?<=[^\W\d])(?:\d{4}|\.\d)")
_MISSING = re.compile(r'[-+]?(?:nan|inf)|n/?a|null|none|#[A-Z/0]+[!?]?|\*{1,20}|\?+|[-–—]|""', re.IGNORECASE)
_HIDDEN_NUMBER = re.compile(r"^(?:[xeE]\s?[-+]\d|x\s?10)|\.\d|\s[-−]\d|\t|[,;][-−\d]|,$")
_ROW_OF_UNITS = re.compile(r"[,;|&]*-(?:[\s,;|&]+-)+[,;|&]*")
_SCALE = re.compile(r"(?:\bin|units of|[(\[/])\s*[x×]?\s*(?:10|1e|0\.0*1)\S*\s*$", re.IGNORECASE)
_ENDS = re.compile(r"\W*(?:units?\W*)?|\s*[,;)\]].*")  # what may follow a unit that is plainly given
_SHORT = 5  # words, up to which a line that names a unit is about the table's numbers


def is_prose(text: str, spare_numbers: int) -> bool:
    """Whether a line cannot be a row. Beside those that are understood, a sentence may hold spare numbers."""
    if _ROW_OF_UNITS.fullmatch(UNIT.sub("-", text[:1000]).strip()):
        return True
    text = UNIT.sub(" ", text[:1000])
    tokens, words = re.findall(r"[^\s,;|&]+", text), len(re.findall(r"(?<![\w.])[^\W\d]{2,}", text))
    if any(map(_MISSING.fullmatch, tokens[-1:])) and words <= _SHORT:
        return False
    numbers = len(_NUMBER.findall(_UNDERSTOOD.sub(" ", text) if re.search(r"[^\W\d]", text) else text))
    return not numbers or (numbers <= spare_numbers and words >= numbers + 2)


def is_gap(cell: Cell) -> bool:
    """Whether it stands for a value that is missing."""
    return cell is None or cell != cell or (isinstance(cell, str) and bool(_MISSING.fullmatch(cell)))


def is_damaged(cell: str) -> bool:
    """Whether text stands for a number or holds one, and so is no label or remark."""
    return bool(
        not re.match(r"[(\[]?[^\W\d]", cell) or _HIDDEN_NUMBER.search(cell) or _MISSING.fullmatch(cell)
    )


def named_units(line: Line) -> list[tuple[Unit, bool]]:
    """Each unit that follows neither a number nor `from`, and whether it is plainly that of the table."""
    text, found = line.text[:1000], []
    is_plain = len(UNIT.sub("", text).split()) <= _SHORT and not re.search(r"\b(?:from|to|fit\w*)\b", text)
    for match in UNIT.finditer(text):
        unit, before = find_unit(match[0]), text[: match.start()]
        if _SCALE.search(before):
            raise line.refusal("names a multiple of a unit. Give the numbers in the unit itself.")
        if unit and not re.search(r"(?<![\w.-])[-\d.]*\d ?$|\bfrom $", before):
            found.append((unit, is_plain and bool(_ENDS.fullmatch(UNIT.sub("", text[match.end() :])))))
    return found
