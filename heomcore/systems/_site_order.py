"""Which row of a table belongs to which site. Labels beat positions.

A table that is read from a file may have a *label* in front of each row, such as `CLA 602` or `site 3`. The
sites have names too: those of a structure's pigments (`PigmentNames`), or else the labels of the table of
energies (`RowNames`). `in_site_order` matches the two and sorts the table's rows. If the labels name no
sites, row n is site n. If they name the sites ambiguously, the table is refused, since a wrong order would
give a wrong spectrum without any sign of it.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import rows as tables
from heomcore._input.rows import Rows
from heomcore._input.text import show
from heomcore._input.values import complex_text

T = TypeVar("T")

# How people write a pigment's residue name, chain and number. If two spellings read alike, the first counts.
_SPELLINGS = (
    *("{number}", "{residue}", "{chain} {number}", "{residue} {number}", "{number} {residue}"),
    *("{residue} {chain} {number}", "{residue} {chain}{number}", "{residue} {number} {chain}"),
    *("{chain} {residue} {number}", "{chain} {number} {residue}", "{number} {chain}", "{chain}"),
)
# If several labels name one site, as `CLA` and `602` do, the label whose parts have the highest sum wins.
_SPECIFICITY = {"copy": 8, "number": 4, "chain": 2, "residue": 1}


class PigmentName(NamedTuple):
    """The name of one pigment in a structure file."""

    chain: str
    residue: str  # the residue's name, such as CLA
    number: str  # the residue's number, with any insertion code
    copy: str = ""  # counts the copies of a residue from 1, in a structure that has copies

    @property
    def label(self) -> str:
        """The name in full, such as `CLA A602` or `CLA A602 #2`."""
        return f"{self.residue} {self.chain}{self.number}" + f" #{self.copy}" * bool(self.copy)


class _Match(NamedTuple):
    """The sites that one label names. There are none if it names a pigment of the file that is left out."""

    specificity: int
    sites: set[int]


class PigmentNames:
    """The names of a structure's sites, and every way to spell them."""

    def __init__(self, sites: Sequence[PigmentName], in_file: Iterable[PigmentName]) -> None:
        """Index all spellings. `in_file` also has the pigments that are left out, which a label may name."""
        self._sites, self._in_file = list(sites), list(in_file)
        self.labels = [site.label for site in sites]
        self._chain_words = {word for name in self._in_file for word in _words(name.chain)}
        self._matches: dict[tuple[str, ...], _Match] = {}  # by the words of a label
        for spelling in (*_SPELLINGS, *(f"{spelling} #{{copy}}" for spelling in _SPELLINGS)):
            specificity = sum(weight for part, weight in _SPECIFICITY.items() if part in spelling)
            matches: dict[tuple[str, ...], _Match] = {}
            for index, name in enumerate([*self._sites, *self._in_file]):
                # A chain that is called 1 would be mistaken for a residue's number, so it cannot stand alone.
                if (name.copy or "copy" not in spelling) and (name.chain.isalpha() or spelling != "{chain}"):
                    text = spelling.format(**name._replace(residue=name.residue.upper())._asdict())
                    match = matches.setdefault(_words(text), _Match(specificity, set()))
                    match.sites.update([index] if index < len(sites) else [])
            self._matches = matches | self._matches

    def of_sites(self, indices: Sequence[int]) -> "PigmentNames":
        """Return the names of some of the sites, in the order of `indices`."""
        return PigmentNames([self._sites[index] for index in indices], self._in_file)

    def sites_of(self, label: str) -> list[int]:
        """Return the numbers, from 1, of the sites that a label names. There are none if it is unknown."""
        return [site + 1 for site in match.sites] if (match := self._match(label)) else []

    def best_keys(self, keys: Sequence[str], where: str) -> list[int]:
        """Return, for each site, the index of the most specific among a mapping's keys that names it."""
        return self._most_specific(keys, [self._match(key) for key in keys], where)

    def names_pigments(self, labels: Sequence[str]) -> bool:
        """Tell whether each of a table's labels singles out one residue number, so that its order is sure."""
        matches = [self._match_loosely(label) for label in labels]
        return all(match and len({self._sites[site].number for site in match.sites}) < 2 for match in matches)

    def table_rows(self, labels: Sequence[str], where: str) -> list[int] | None:
        """Return the row of a table that belongs to each site, or None if its labels name no sites."""
        matches = [self._match_loosely(label) for label in labels]
        if not all(matches):
            if (rows := _rows_by_site_number(labels)) is not None:
                return rows
            if not any(matches) and not all(label.isdigit() for label in labels):
                return None
        if len(labels) == len(self._sites) and all(m and row in m.sites for row, m in enumerate(matches)):
            # The rows are in order already, even if labels repeat, as they do for the copies in a ring.
            return list(range(len(labels)))
        return self._most_specific(labels, matches, where)

    def _match(self, label: str) -> _Match | None:
        """Look a label up. A residue's name may be in any case.

        A chain keeps its case, since a file may have both A and a. But a/55 is A/55 in a file without a.
        """
        chains = self._chain_words
        by_capitals = {word.upper(): word for word in chains} if "/" in label else {}
        words = (word if word in chains else by_capitals.get(word.upper(), word) for word in _words(label))
        match = self._matches.get(tuple(w if w in chains or len(w) < 2 else w.upper() for w in words))
        if not match and label[:1].isdigit() and "/" not in label:  # an insertion code, as in 55a
            return self._matches.get(_words(label.upper()))
        return match

    def _match_loosely(self, label: str) -> _Match | None:
        """Look a row's label up, if need be without the words that the file lacks: Chl a602 is then 602."""
        words = _words(label)
        numbers = [place for place, word in enumerate(words) if word.lstrip("-").isdigit()]
        if (match := self._match(label)) or not numbers or "/" in label or "site" in label.lower():
            return match
        # The last number stays, and so does a chain or a residue's name. A lone capital may be a chain that
        # the file lacks. It stays too, so that such a label matches nothing.
        meaningful = (
            word
            for place, word in enumerate(words)
            if place == numbers[-1]
            or (word.isalpha() and (word in self._chain_words or (word,) in self._matches))
            or (len(word) == 1 and word.isupper())
        )
        return self._matches.get(tuple(meaningful))

    def _most_specific(self, labels: Sequence[str], matches: list[_Match | None], where: str) -> list[int]:
        """Return the index of each site's most specific label. Refuse a site with none, or with a tie."""
        candidates: list[list[tuple[int, int]]] = [[] for _ in self._sites]
        for row, (label, match) in enumerate(zip(labels, matches, strict=True)):
            if match is None:
                chain, residue, number, _ = self._sites[0]
                raise StudyError(
                    f"{where} names {show(label)}, which is no pigment. Give a residue's name or number, or "
                    f"its chain and number, such as {residue}, {number}, {chain}/{number}."
                )
            for site in match.sites:
                candidates[site].append((-match.specificity, row))
        for name, found in zip(self._sites, map(sorted, candidates), strict=True):
            if not found:
                raise StudyError(f"{where} has none for {name.label}. Add {name.residue} or {name.number}.")
            if len(found) > 1 and found[0][0] == found[1][0]:
                first, second = (show(labels[row]) for _, row in found[:2])
                raise StudyError(
                    f"{where} has both {first} and {second} for {name.label}. Keep one, or label each site "
                    f"in full, as {show(name.label)}."
                )
        return [min(found)[1] for found in candidates]


class RowNames(NamedTuple):
    """The names of the sites without a structure: the labels of the energies, which may be empty."""

    labels: Sequence[str]

    def of_sites(self, indices: Sequence[int]) -> "RowNames":
        """Return the names of some of the sites, in the order of `indices`."""
        return RowNames([self.labels[index] for index in indices])

    def table_rows(self, labels: Sequence[str], where: str) -> list[int] | None:
        """Return the row of a table that belongs to each site, or None if its labels name no sites."""
        if len(labels) != len(self.labels):
            return None  # the check of the table's size reports this
        # Two tables may spell a site as CLA_602 and as cla 602, or only as 602.
        for spelled in (_words, lambda label: _words(label.upper()), _last_number):
            sites, rows = ([spelled(label) for label in each] for each in (self.labels, labels))
            if sites == rows and any(sites):
                return list(range(len(rows)))
            if len(set(rows)) == len(rows) and set(rows) == set(sites):
                return [rows.index(site) for site in sites]
        numbered = _rows_by_site_number(labels)
        if numbered is None and _rows_by_site_number(self.labels) is None:
            for row, (label, site) in enumerate(zip(labels, self.labels, strict=True), 1):
                if label and label != site and label in self.labels:
                    raise StudyError(
                        f"{where} has {show(label)} in row {row}, where the energies have {show(site)}, and "
                        "the labels do not match one to one. Label the same sites in both."
                    )
        return numbered


class NamesWithStates(NamedTuple):
    """The names of the rows of a table that also covers the further states, such as `U`."""

    pigments: PigmentNames | RowNames
    states: Mapping[int, str]  # the name of each state, by its place among the sites, from 0

    @classmethod
    def of(cls, pigments: PigmentNames | RowNames, states: Iterable[str]) -> "NamesWithStates":
        """Return the names of all sites of an aggregate, whose `states` follow its pigments."""
        return cls(pigments, dict(enumerate(states, len(pigments.labels))))

    @property
    def labels(self) -> list[str]:
        return self._interleaved(self.pigments.labels, self.states)

    def of_sites(self, indices: Sequence[int]) -> "NamesWithStates":
        """Return the names of some of an aggregate's sites, in the order of `indices`."""
        states = {place: self.states[index] for place, index in enumerate(indices) if index in self.states}
        return NamesWithStates(self.pigments.of_sites([i for i in indices if i not in self.states]), states)

    def table_rows(self, labels: Sequence[str], where: str) -> list[int] | None:
        """Return the row of a table that belongs to each site, or None if its labels name no sites."""
        if not self.states:
            return self.pigments.table_rows(labels, where)
        rows = {place: labels.index(name) for place, name in self.states.items() if name in labels}
        if len(rows) < len(self.states):
            if not rows and (numbered := _rows_by_site_number(labels)) is not None:
                return numbered
            missing = next(name for name in self.states.values() if name not in labels)
            raise StudyError(f"{where} has labels, but none is {show(missing)}. Label a row for each state.")
        others = [row for row in range(len(labels)) if row not in rows.values()]
        order = self.pigments.table_rows([labels[row] for row in others], where) if others else None
        of_pigments = others if order is None else [others[k] for k in order]
        if len(of_pigments) != len(self.pigments.labels):
            return None  # the check of the table's size reports this
        return self._interleaved(of_pigments, rows)

    @staticmethod
    def _interleaved(of_pigments: Sequence[T], of_states: Mapping[int, T]) -> list[T]:
        """Return one list, with the items of the states at their places."""
        items = list(of_pigments)
        for place, item in of_states.items():
            items.insert(place, item)
        return items


def in_site_order(table: Rows, sites: PigmentNames | RowNames | NamesWithStates, where: str) -> Rows:
    """Return a table with its rows, and if it is Hermitian its columns, in the order of the sites.

    A table whose labels name no sites is returned as it is. One row may serve several sites, such as all
    copies of a residue, unless the table is Hermitian.
    """
    named, is_labelled = tables.named(table, where), len(table.labels) == len(table) and any(table.labels)
    rows = sites.table_rows(table.labels, named) if is_labelled else None
    if rows is None or rows == list(range(len(table))):
        return table
    if table.shape != "symmetric":
        ordered = Rows(table[row] for row in rows)
    elif len(set(rows)) < len(rows):
        raise StudyError(f"{named} has one row for several sites. Give a row and a column for each site.")
    else:
        matrix, written = tables.hermitian(table, where)[np.ix_(rows, rows)], tables.any_matrix(table, where)
        # A table that was given as a triangle stays a triangle, so that one element can be swept or fitted.
        for triangle in (np.triu, np.tril):
            if np.array_equal(triangle(written), written):
                matrix = triangle(matrix)
                break
        ordered = Rows([complex_text(complex(entry)) for entry in row] for row in matrix)
    vars(ordered).update(table.__getstate__(), shape=table.shape)  # it still knows its file and its units
    # The new labels are in the order of the sites, so ordering the table once more changes nothing.
    is_by_number = rows == _rows_by_site_number(table.labels)
    ordered.labels = tuple(table.labels[row] for row in rows) if is_by_number else tuple(sites.labels)
    return ordered


def _words(label: str) -> tuple[str, ...]:
    """Cut a label into letters, numbers and #, so that A/55, A_55 and A55 are alike. 55.0 is 55."""
    return tuple(re.findall(r"(?<![^\W_])-\d+|\d+|[^\W\d_]+|#", re.sub(r"(?<=\d)\.0+\b", "", label)))


def _last_number(label: str) -> tuple[str, ...]:
    """Return the last number in a label as a tuple of one word, or an empty tuple if it has none."""
    return tuple(word for word in _words(label) if word.isdigit())[-1:]


def _rows_by_site_number(labels: Sequence[str]) -> list[int] | None:
    """Return the rows in the order of their numbers, if the labels count the sites from 0 or from 1."""
    numbers = [int(number) for label in labels for number in _last_number(label)]
    is_count = sorted(numbers) in ([*range(len(labels))], [*range(1, len(labels) + 1)])
    return sorted(range(len(numbers)), key=numbers.__getitem__) if is_count else None
