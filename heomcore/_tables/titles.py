"""The titles of a table's columns: which line holds them, and what each one means."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from heomcore._input.text import counted, show
from heomcore._input.units import Unit, find_unit
from heomcore._tables.cells import Line
from heomcore._tables.prose import UNIT

_SUBSCRIPT = r"(?:_?[0₀ijkmn])?$"
_ROLES = {  # the first that matches counts
    "": r"^(?:(?:col|column|v|var|x|field)?[ _.]?\d*(?<=\d)|[abc]|values?|)$",
    "other": r"[/*^²√±]|sqrt|time|tau|τ|hwhm|half|displ|delta|δ|coupl|intens|^counts?$|error|sigma|σ|std"
    r"|period|theta|phi|[θφϕ]|angle|azim|polar|strength|magnitude|norm"
    r"|length(?<!wavelength)|^(?:r|rho|abs.*|log.*)$",
    "λ": rf"reorg|lambda|λ|^e_?r{_SUBSCRIPT}",
    **{f"μ{axis}": rf"^(?:mu|μ|µ|d|dip\w*|tdm)[ _]?{axis}$" for axis in "xyz"},
    **{axis: rf"^(?:r|pos\w*|coord\w*)?[ _]?{axis}$" for axis in "xyz"},
    "dipole": rf"^(?:transition)?[ _]?(?:dipoles?|tdm)(?:[ _]?moments?)?$|^(?:mu|μ|µ){_SUBSCRIPT}",
    "J": r"^j(?:_?[a-zω]{1,3})?$|spectral.?(?:dens|$)",
    "S": rf"huang|rhys|^(?:s|hrf?|h-r){_SUBSCRIPT}",
    "damping": r"damp|gamma|γ|zeta|ζ|width|fwhm|friction",
    "wavelength": r"wavelength",
    "energy": rf"freq|omega|wave.?number|energ|epsilon|^(?:[wωνeε]|nu|eps|[ħh][ωνw]){_SUBSCRIPT}",
    "index": r"^(?:(?:site|mode|state|res|residue|pigment)s?(?:[ _]?(?:n[ouar]\w*|id|index|label))?"
    r"|index|idx|id|no|nr|number|row|point|label|name|[ikn#]|unnamed.*)\.?$",
}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_HARMLESS = re.compile(r"|[-1wωmn]|\\?omega|\d+ ?K|[^\W\d]{3}[^\d/]*", re.IGNORECASE)  # J(ω), S (fitted)
_FILLER = re.compile(
    r"[(\[/]|(?:in|factors?|rate|constant|density|moments?|values|data|rhys)\b", re.IGNORECASE
)
_NO_UNIT = ("", "-", "1", "dimensionless")
_SENTENCE = re.compile(
    r"\b(?:and|of|the|for|vs|versus|against|with|from|at|by|as|[xy]axis)\b|\w: ", re.IGNORECASE
)


class Title(NamedTuple):
    text: str = ""
    line: Line | None = None

    @property
    def role(self) -> str:
        """Empty for a title that says nothing, and ? for one that is not known."""
        name = re.sub(r"(?:\bin\s+|/\s*)?\0|[\\${}]", "", UNIT.sub("\0", _BRACKETS.sub("", self.text)))
        name = name.strip(" _:,.").lower()
        role = next((role for role, pattern in _ROLES.items() if re.search(pattern, name)), "?")
        return "wavelength" if role == "λ" and "nm" in self.text else role

    def units(self) -> set[Unit]:
        for content in _BRACKETS.findall(self.text):
            if self.line and not (find_unit(content) or _HARMLESS.fullmatch(content.strip())):
                raise self.line.refusal(f"has {show(self.text)}, whose unit is not known. Use another one.")
        named = {unit for text in UNIT.findall(self.text) if (unit := find_unit(text))}
        return named or {unit for unit in [find_unit("nm")] if unit and self.role == "wavelength"}


class Columns(NamedTuple):
    """What titles must fit."""

    places: list[int]  # among a row's cells
    length: int
    may_be_index: list[bool]
    is_counted: bool  # whether the first plainly numbers the rows


def find_titles(above: list[Line], columns: Columns) -> tuple[list[Title], list[Line]]:
    """A title for each of the columns, from a line of names and a line of units; and those lines."""
    fits = [(line, titles) for line in above[:-11:-1] if (titles := _fitted(line, columns))]
    units = [(line, titles) for line, titles in fits if _are_units(titles)][:1]
    names = sorted(
        ((line, titles) for line, titles in fits if not _are_units(titles)),
        key=lambda fit: all(title.role in ("", "?") for title in fit[1]),
    )[:1]
    titles = names[0][1] if names else [Title()] * len(columns.places)
    for line, own in units:
        pairs = zip(titles, own, strict=True)
        titles = [Title(f"{t.text} {u.text * (not u.role)}".strip(), t.line or line) for t, u in pairs]
    return titles, [line for line, _ in names + units]


def _are_units(titles: list[Title]) -> bool:
    texts = [title.text.strip("()[] ") for title in titles if title.role != "index"]
    return any(map(UNIT.fullmatch, texts)) and all(UNIT.fullmatch(t) or t in _NO_UNIT for t in texts)


def _fitted(line: Line, columns: Columns) -> list[Title] | None:
    """The line as one title a column, or None if it is only a caption."""
    cells, count = ["" if cell is None else str(cell) for cell in line.cells], len(columns.places)
    if line.delimiter != " " and not line.is_comment and len(cells) > max(columns.places[-1], 1):
        first, *others = titles = [Title(cells[place], line) for place in columns.places]
        is_corner = not first.text and others and all(t.text for t in others) and not _are_units(others)
        return [Title("index", line), *others] if is_corner else titles
    unfitted: list[Title] = []
    for words in _splittings(line):
        titles = unfitted = [Title(word, line) for word in words]
        if not _are_units(titles) and not _are_names(titles, columns):
            unfitted = []
            continue
        if len(titles) == count - 1 and columns.is_counted and (count > 2 or line.delimiter != ","):
            titles = [Title("index", line), *titles]
        elif len(titles) == count + 1 and titles[0].role in ("index", "?") and not columns.is_counted:
            titles = titles[1:]  # that of the labels
        elif len(titles) == count + 1 and titles[-1].role in ("index", "?"):
            titles = titles[:-1]  # that of the remarks
        fits = zip(titles, columns.may_be_index, strict=False)
        if len(titles) == count and all(may_be or title.role != "index" for title, may_be in fits):
            return titles
    roles = [title.role for title in unfitted if title.role not in ("", "?", "index")]
    if len(set(roles)) > 1 and roles != ["energy", "J"]:
        raise line.refusal(
            f"has {counted(len(unfitted), 'title')} for {counted(count, 'column')} of numbers. "
            "Give each column one title, without spaces."
        )
    return None


def _are_names(titles: list[Title], columns: Columns) -> bool:
    """Where only spaces part them, `low frequency` is a caption and `frequency S` is not."""
    roles = [title.role for title in titles]
    if (
        titles and columns.length == 1 and titles[-1].text.endswith(("ies", "les", "nts"))
    ):  # "site energies" in a row
        return False
    if set(roles) <= {"", "?", "index"}:
        return roles == ["index"] and columns.is_counted and len(columns.places) == 1
    return "?" not in roles or (len(set(roles) - {"", "?"}) > 1 and 2 * roles.count("?") <= len(roles))


def _splittings(line: Line) -> Iterator[list[str]]:
    """A title may be several words, so there is more than one way."""
    text = re.sub(r"^\W*(?:columns?|format)\s*[:=]", "", line.text[:1000], flags=re.IGNORECASE).strip(" ,;|")
    if _SENTENCE.search(_BRACKETS.sub("", text)):
        return
    yield [part.strip(' "') for part in re.split(r"\s*[,;|&\t]\s*|\s{2,}", text)]
    if line.delimiter[0] == "," and not line.is_comment:
        return
    words: list[str] = []
    for word in re.findall(r'"[^"]*"|(?:[(\[][^()\[\]]*[)\]]|[^\s,;|&])+', text):
        if (
            words
            and words[-1] != "-"
            and Title(words[-1]).role
            and (_FILLER.match(word) or UNIT.fullmatch(word))
        ):
            words[-1] += f" {word}"
        elif word.lower() != "transition":
            words.append(word.strip('"'))
    yield words
