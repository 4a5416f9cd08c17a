"""The key `system.structure`: sites from the pigments of a PDB or mmCIF file.

`_input` has read the file by now, and has left a table with a row for each atom that the study may need. A
stored study holds that same table, so it needs no file. This module decides which residues are sites, where
each sits, and how its dipole points.

A residue can occur several times in the table: in each *model* of the file, and in each symmetry operation of
the *biological assembly*, which is the complex as it exists outside the crystal. Each occurrence is a *copy*.
The sites are found in these steps:

1. Keep the residues whose name has a dipole, in the chosen models, and assembled or as in the file.
2. Drop the copies that coincide, and number the others.
3. Keep the chosen chains.
4. Take each site's position and dipole from its atoms.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import rows as tables
from heomcore._input.kinds import TEXT, Atoms, Flag, Json, Kind, Named, OneOf, Real, Text, Whole, refuse
from heomcore._input.ranges import is_number
from heomcore._input.rows import Rows
from heomcore._input.settings import Settings, key
from heomcore._input.text import counted, parse_real, show, suggest
from heomcore._input.values import AtomName, Copy
from heomcore.systems._site_order import PigmentName, PigmentNames

_STRENGTH = Real("dipole")
_MOST_NAMES = 12  # the residue names that a message lists
_OVERLAP = 0.2  # nm. Sites that are closer overlap: no molecules come closer than stacked rings, at 0.34 nm


class Pigment(NamedTuple):
    """One site of a structure."""

    name: PigmentName
    position: np.ndarray  # in nm
    dipole: np.ndarray  # in debye


class _Residue(NamedTuple):
    """One copy of a residue in the table of atoms."""

    copy: Copy
    name: PigmentName
    atoms: dict[str, np.ndarray]  # positions in nm, by the atom's name in capitals


class _Chains(Text):
    """The kind of `chains`: one name or a list of them. They are text, so that 1A is not read as a length."""

    def read(self, value: object, where: str) -> Any:
        return tables.frozen(value)

    def schema(self) -> Json:
        return {"type": ["string", "integer", "array"]}


class _ModelChoice(Kind):
    """The kind of `model`: a model's place in the file, from 1, or the word all."""

    is_whole = True

    def read(self, value: object, where: str) -> Any:
        return value if value == "all" else Whole().read(value, where)

    def schema(self) -> Json:
        return {"anyOf": [Whole().schema(), {"const": "all"}]}


class _Dipole(Kind):
    """The kind of a dipole: a strength for a chlorophyll, or a strength and two atoms for any other dye."""

    quantity = "dipole"
    _KEYS = {"strength": _STRENGTH.schema(), "from": TEXT, "to": TEXT}

    def read(self, value: object, where: str) -> Any:
        if not isinstance(value, dict):
            return _STRENGTH.read(value, where)
        for name in value.keys() - self._KEYS:
            raise StudyError(f"{where}.{name} is an unknown key. {suggest(name, self._KEYS)}")
        for name in (name for name in self._KEYS if name not in value):
            raise StudyError(f"{where}.{name} is missing. Give strength, and from and to as atoms' names.")
        strength = _STRENGTH.read(value["strength"], f"{where}.strength")
        return tables.frozen({"strength": strength, "from": str(value["from"]), "to": str(value["to"])})

    def schema(self) -> Json:
        return {"anyOf": [_STRENGTH.schema(), {"properties": self._KEYS, "additionalProperties": False}]}


class Structure(Settings):
    """Sites from a PDB or mmCIF file, ordered by model, then by symmetry operation, then as in the file.

    A pigment that is given by its strength alone sits on Mg, and points from NB to ND. Any other sits between
    its two atoms.
    """

    file: Rows = key(Atoms(), "a PDB or mmCIF file, which may be gzipped")
    dipoles: Mapping[str, float | Mapping[str, Any]] = key(
        Named(_Dipole()), "residue name → its dipole in debye, or {strength, from, to}"
    )
    chains: str | Sequence[str] | None = key(
        _Chains(), "the chains to use, or all; by default those of the first assembly", default=None
    )
    assembly: bool = key(Flag(), "whether to build the biological assembly", default=True)
    model: int | Literal["all"] | None = key(
        _ModelChoice(), "which of the file's models to use, from 1, or all", default=None
    )
    order: Literal["file", "number"] | None = key(
        OneOf(("file", "number")), "the order of each chain's sites: file, or number", default=None
    )

    def _normalised(self, where: str) -> Self:
        """Find the pigments now, while a fault can still be reported with its setting."""
        self.__dict__["_pigments"] = self._find_pigments(where)
        return self

    @cached_property
    def _pigments(self) -> list[Pigment]:
        """The sites, in their order."""
        return self._find_pigments("Structure")

    @cached_property
    def _names(self) -> PigmentNames:
        """The names of the sites, to match the labels of tables with."""
        in_file = {residue.name for residue in _residues(self.file, "Structure.file")}
        return PigmentNames([pigment.name for pigment in self._pigments], in_file)

    def _warnings(self, where: str) -> Iterator[str]:
        """Yield a warning if pigments are left out although the study did not choose its chains."""
        outside = {residue.name for residue in self._candidates(where) if residue.copy.is_outside}
        if outside and self.chains is None:
            yield (
                f"{where} leaves out {counted(len(outside), 'pigment')} outside the first assembly, in the "
                f"chains {', '.join(sorted({name.chain for name in outside}))}. Give {where}.chains: the "
                "chains to use, or all."
            )

    def _require_certain_order(self, table: Rows, where: str, states: Collection[str] = ()) -> None:
        """Refuse a table that names no pigments, if it may follow either the file or the residue numbers.

        There is no doubt if the study gives `order`, if both orders are the same, or if the table is the same
        in both. Nor is there for the atoms of a stored study, whose tables were put in order before.
        `states` names the further states, if the table has rows for them too.
        """
        order = _order_by_number(self._pigments)
        order += range(len(order), len(order) + len(states))
        if self.order or not self.file.structure or order == sorted(order) or len(table) != len(order):
            return
        if any(table.labels) and self._names.names_pigments([x for x in table.labels if x not in states]):
            return
        is_square = any(isinstance(row, tuple) and len(row) > 1 for row in table)
        values = tables.hermitian(table, where) if is_square else tables.any_matrix(table, where)
        if np.array_equal(values, values[np.ix_(order, order)] if is_square else values[order]):
            return
        first = next(site for site, other in enumerate(order) if site != other)
        early, late = (self._pigments[site].name for site in (first, order[first]))
        remedy = "Give a file whose rows are labelled by residue, or set"
        if where == "system.site_energies":
            remedy = f"Give a mapping from residue to energy, such as {{{late.number}: ...}}, or set"
        elif where in ("disorder.sigma", "system.lifetimes"):  # they cannot be files
            remedy = "Set"
        raise StudyError(
            f"{tables.named(table, where)} names no residues, and the structure has {early.label} before "
            f"{late.label}, so its order is in doubt. {remedy} system.structure.order to file or to number."
        )

    def _find_pigments(self, where: str) -> list[Pigment]:
        """Return the sites, by the steps at the top of this file."""
        file, residues = tables.named(self.file, f"{where}.file"), self._candidates(where)
        chains = self._chosen_chains({residue.name.chain for residue in residues}, where)
        residues = [residue for residue in residues if self.chains is not None or not residue.copy.is_outside]
        if not residues:
            remedy = f"Give {where}.chains, or all."
            raise StudyError(f"{file} has these residues only outside its first assembly. {remedy}")
        dipoles = {name.upper(): dipole for name, dipole in self.dipoles.items()}
        pigments = [
            _pigment(residue, dipoles[residue.name.residue.upper()], file)
            for residue in _with_copy_numbers(_without_duplicates(residues))
            if residue.name.chain in chains
        ]
        if self.file.structure:  # a stored study has no file, and its sites were accepted when it was run
            for first, second in _close_pairs([pigment.position for pigment in pigments]):
                raise StudyError(
                    f"{file}: {pigments[first].name.label} and {pigments[second].name.label} are in one "
                    f"place, under {10 * _OVERLAP:g} Å apart. Remove one from the file, or omit its chain."
                )
        return [pigments[site] for site in _order_by_number(pigments)] if self.order == "number" else pigments

    def _candidates(self, where: str) -> list[_Residue]:
        """Return the residues that have a dipole, in the chosen models, and assembled if that is wanted."""
        residues = _residues(self.file, f"{where}.file")
        present = {residue.name.residue.upper() for residue in residues}
        if not self.dipoles:
            remedy = "Give a residue's name and its dipole, as {BCL: 6}."
            raise StudyError(f"{where}.dipoles is empty. {remedy}")
        for name in (name for name in self.dipoles if name.upper() not in present):
            known = self.file.structure.ligands if self.file.structure else sorted(present)
            raise StudyError(
                f"{where}.dipoles names {show(name)}, but {self.file.file or 'the file'} has no such residue."
                + f" It has {', '.join(known[:_MOST_NAMES])}." * bool(known)
            )
        with_dipole = {name.upper() for name in self.dipoles}
        residues = [residue for residue in residues if residue.name.residue.upper() in with_dipole]
        if self.model is None:  # all models that are parts of one assembly, or the first of alternatives
            if any(residue.copy.relation == "unclear" for residue in residues):
                raise StudyError(
                    f"{tables.named(self.file, f'{where}.file')} has several models, which may be parts of "
                    f"one assembly or alternatives. Give {where}.model: all, or the number of one, such as 1."
                )
            residues = [residue for residue in residues if residue.copy.relation == "copy"]
        elif self.model != "all":
            last = max(residue.copy.model for residue in residues)
            if not (residues := [residue for residue in residues if residue.copy.model == self.model]):
                fault = f"{where}.model is {self.model}, which has none of these residues"
                raise StudyError(f"{fault}. The last model that has is {last}.")
        is_assembled = self.assembly and any(residue.copy.operation for residue in residues)
        return [residue for residue in residues if bool(residue.copy.operation) == is_assembled]

    def _chosen_chains(self, present: set[str], where: str) -> set[str]:
        """Return the chains that `chains` names, among those that have pigments.

        Another program's YAML parser may have turned a name such as 01 into a number. That number is accepted
        if only one chain's name spells it.
        """
        if self.chains is None or (self.chains == "all" and "all" not in present):
            return present
        given = self.chains if isinstance(self.chains, tuple) else (self.chains,)
        matches = [{name for name in present if chain in (name, parse_real(name))} for chain in given]
        if not matches or any(len(names) != 1 for names in matches):
            remedy = "Put each name in quotes" if all(matches) and matches else "Give a list of some of those"
            raise StudyError(
                f"{where}.chains is {show(tables.thawed(self.chains))}, but these residues are in the chains "
                f"{', '.join(sorted(present))}. {remedy}."
            )
        return set().union(*matches)


@tables.once
def _residues(rows: Any, where: str) -> list[_Residue]:
    """Group the table of atoms into residues. An atom's name that comes again starts another residue."""
    for row in rows:  # the table may come from a stored study, or be typed by mistake
        is_atom = isinstance(row, tuple) and len(row) == 4 and all(map(is_number, row[1:]))
        if not (is_atom and re.fullmatch(r"\d+( \d+( [a-z]+)+)?(/[^/]*){4}", str(row[0]))):
            refuse(tables.thawed(rows, tables=True), where, "Give a PDB or mmCIF file's path.")
    residues: list[_Residue] = []
    named = [(AtomName(*name.split("/")), np.array(position, float)) for name, *position in rows]
    for (copy, *name), atoms in groupby(named, lambda atom: atom[0][:4]):
        for count, (atom, position) in enumerate(atoms):
            if not count or atom.atom.upper() in residues[-1].atoms:
                residues.append(_Residue(Copy.parse(copy), PigmentName(*name), {}))
            residues[-1].atoms[atom.atom.upper()] = position
    return residues


def _close_pairs(positions: list[np.ndarray]) -> list[tuple[int, int]]:
    """Return the pairs i < j of positions that overlap."""
    from scipy.spatial import KDTree  # slow to import, and only structures need it

    return sorted(KDTree(positions).query_pairs(_OVERLAP))


def _without_duplicates(residues: list[_Residue]) -> list[_Residue]:
    """Drop each copy that falls on a pigment which is there already.

    That happens on a symmetry axis, and in a file that holds its copies as well as the operations for them.
    """
    if len({residue.copy for residue in residues}) == 1:
        return residues
    duplicates = set()
    for i, j in _close_pairs([np.mean([*residue.atoms.values()], axis=0) for residue in residues]):
        first, second = residues[i], residues[j]
        is_image = first.copy.operation != second.copy.operation and first.name.residue == second.name.residue
        is_repeat = first.copy != second.copy and first.name == second.name and second.copy.relation == "copy"
        if is_image or is_repeat:
            duplicates.add(j)
    return [residue for index, residue in enumerate(residues) if index not in duplicates]


def _with_copy_numbers(residues: list[_Residue]) -> Iterator[_Residue]:
    """Number the copies of each residue from 1, if any residue has several."""
    has_copies = len({residue.name for residue in residues}) < len(residues)
    seen: Counter[PigmentName] = Counter()
    for residue in residues:
        seen[residue.name] += 1
        yield residue._replace(name=residue.name._replace(copy=str(seen[residue.name]) * has_copies))


def _order_by_number(pigments: list[Pigment]) -> list[int]:
    """Return the permutation that sorts the sites by residue number within each copy of each chain."""
    chains: dict[tuple[str, str], list[int]] = {}
    for site, pigment in enumerate(pigments):
        chains.setdefault((pigment.name.chain, pigment.name.copy), []).append(site)
    numbers = [parse_real(re.sub(r"\D+$", "", pigment.name.number)) or 0 for pigment in pigments]
    in_order = {chain: iter(sorted(sites, key=numbers.__getitem__)) for chain, sites in chains.items()}
    return [next(in_order[pigment.name.chain, pigment.name.copy]) for pigment in pigments]


def _pigment(residue: _Residue, dipole: float | Mapping[str, Any], file: str) -> Pigment:
    """Return the site of one residue, from its entry in `dipoles`. A message names the `file`."""
    named = f"{file}: {residue.name._replace(copy='').label}"
    names = (dipole["from"], dipole["to"]) if isinstance(dipole, Mapping) else Atoms.usual
    for name in (name for name in names if name.upper() not in residue.atoms):
        raise StudyError(
            f"{named} has no atom {name}. Correct the file, leave out its chain, or give its dipole as "
            "{strength, from, to} with other atoms."
        )
    *magnesium, start, end = (residue.atoms[name.upper()] for name in names)
    if not (length := np.linalg.norm(end - start)):
        raise StudyError(f"{named} has both ends of its dipole in one place. Give two different atoms.")
    strength = dipole["strength"] if isinstance(dipole, Mapping) else dipole
    position = magnesium[0] if magnesium else (start + end) / 2
    return Pigment(residue.name, position, strength * (end - start) / length)
