"""Pigments from a PDB or mmCIF file: where they sit, and how their dipoles point."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np

from heomcore._errors import StudyError
from heomcore._input.grids import is_number
from heomcore._input.text import show, suggest
from heomcore._input.values import AtomName
from heomcore._settings import Atoms, Flag, Kind, Named, Real, Rows, Settings, Unchecked, key, tables
from heomcore._settings.kinds import TEXT, Json, refuse

_STRENGTH = Real("dipole")
_MOST_NAMES = 12


class Pigment(NamedTuple):
    chain: str
    residue: str
    number: str
    copy: str  # the symmetry operation, if there are several
    position: np.ndarray
    dipole: np.ndarray

    @property
    def label(self) -> str:
        return f"{self.residue} {self.chain}{self.number}" + f" #{self.copy}" * bool(self.copy)


class _Dipole(Kind):
    """A chlorophyll's strength, or any dye's with the two atoms that its dipole joins."""

    quantity = "dipole"
    _KEYS = ("strength", "from", "to")

    def read(self, value: object, where: str) -> Any:
        if not isinstance(value, dict):
            return _STRENGTH.read(value, where)
        for name in value.keys() - self._KEYS:
            raise StudyError(f"{where}.{name} is an unknown key. {suggest(name, self._KEYS)}")
        for name in (name for name in self._KEYS if name not in value):
            raise StudyError(f"{where}.{name} is missing. Give strength, and from and to as atoms' names.")
        atoms = {name: str(value[name]) for name in self._KEYS[1:]}
        return tables.frozen({"strength": _STRENGTH.read(value["strength"], f"{where}.strength"), **atoms})

    def schema(self) -> Json:
        keys = dict(zip(self._KEYS, (_STRENGTH.schema(), TEXT, TEXT), strict=True))
        return {"anyOf": [_STRENGTH.schema(), {"properties": keys, "additionalProperties": False}]}


class Structure(Settings):
    """Sites from a PDB or mmCIF file, in the order of the symmetry operations and then of the file.

    A pigment that is given by its strength alone sits on Mg, and points from NB to ND. Any other sits between
    its two atoms.
    """

    file: Rows = key(Atoms(), "a PDB or mmCIF file, which may be gzipped")
    dipoles: Mapping[str, float | Mapping[str, Any]] = key(
        Named(_Dipole()), "residue name → its dipole in debye, or {strength, from, to}"
    )
    chains: str | Sequence[str] | None = key(
        Unchecked("1", {"type": ["string", "integer", "array"]}), "the chains to use, or all", default=None
    )
    assembly: bool = key(Flag(), "whether to build the first biological assembly", default=True)

    def _normalised(self, where: str) -> Self:
        self.__dict__["_pigments"] = self._find_pigments(where)
        return self

    @cached_property
    def _pigments(self) -> list[Pigment]:
        return self._find_pigments("Structure")

    @property
    def _labels(self) -> list[str]:
        return [pigment.label for pigment in self._pigments]

    def _find_pigments(self, where: str) -> list[Pigment]:
        file, atoms = tables.named(self.file, f"{where}.file"), _atoms(self.file, f"{where}.file")
        dipoles = {name.upper(): dipole for name, dipole in self.dipoles.items()}
        self._require_residues(atoms, where)
        copies = {name.copy for name, _ in atoms} - {"0"}
        if not (self.assembly and (copies or self._has_assembly)):
            copies = {"0"}
        atoms = [(name, at) for name, at in atoms if name.copy in copies and name.residue.upper() in dipoles]
        chains = self._chosen_chains({name.chain for name, _ in atoms}, where)
        if not atoms:
            raise StudyError(
                f"{file} has these residues only outside its first assembly. Set assembly: false."
            )

        pigments = []
        for (copy, chain, residue, number), group in groupby(atoms, lambda atom: atom[0][:4]):
            if chain in chains:
                own = [(name.atom.upper(), position) for name, position in group]
                place = _placed(own, dipoles[residue.upper()], f"{file}: {residue} {chain}{number}")
                pigments.append(Pigment(chain, residue, number, copy * (len(copies) > 1), *place))
        return pigments

    @property
    def _has_assembly(self) -> bool:
        return bool(self.file.structure and self.file.structure.has_assembly)

    def _require_residues(self, atoms: list[tuple[AtomName, np.ndarray]], where: str) -> None:
        if not self.dipoles:
            raise StudyError(
                f"{where}.dipoles is empty. Give a residue's name and its dipole, as {{BCL: 6}}."
            )
        present = {name.residue.upper() for name, _ in atoms}
        for name in (name for name in self.dipoles if name.upper() not in present):
            known = self.file.structure.ligands if self.file.structure else sorted(present)
            raise StudyError(
                f"{where}.dipoles names {show(name)}, but {self.file.file or 'the file'} has no such residue."
                + f" It has {', '.join(known[:_MOST_NAMES])}." * bool(known)
            )

    def _chosen_chains(self, present: set[str], where: str) -> set[str]:
        if self.chains is None or not present:
            return present
        given = self.chains if isinstance(self.chains, tuple) else (self.chains,)
        chosen = {f"{chain:g}" if is_number(chain) else str(chain) for chain in given}
        if not chosen or not chosen <= present:
            raise StudyError(
                f"{where}.chains is {show(tables.thawed(self.chains))}, but these residues are in the chains "
                f"{', '.join(sorted(present))}. Give a list of some of those."
            )
        return chosen

    def _energies(self, given: Mapping[str, Any], where: str) -> list[Any]:
        """One for each pigment. A chain and a number win over a number, and that over a name."""
        energies = {name.upper(): value for name, value in given.items()}
        keys = [_keys(*pigment[:3]) for pigment in self._pigments]
        known = {own for name, _ in _atoms(self.file, where) for own in _keys(*name[1:4])}  # in any chain
        for name in (name for name in given if name.upper() not in known):
            raise StudyError(
                f"{where} names {show(name)}, which is no pigment. Give a residue's name or number, or its "
                f"chain and number, such as {', '.join(reversed(keys[0]))}."
            )
        for pigment, own in zip(self._pigments, keys, strict=True):
            if energies.keys().isdisjoint(own):
                raise StudyError(f"{where} has none for {pigment.label}. Add {own[2]} or {own[1]}.")
        return [next(energies[name] for name in own if name in energies) for own in keys]


def _keys(chain: str, residue: str, number: str) -> list[str]:
    return [own.upper() for own in (f"{chain}/{number}", number, residue)]


def _atoms(rows: Rows, where: str) -> list[tuple[AtomName, np.ndarray]]:
    for row in rows:
        is_atom = isinstance(row, tuple) and len(row) == 4 and str(row[0]).count("/") == 4
        if not (is_atom and all(map(is_number, row[1:]))):
            refuse(tables.thawed(rows, tables=True), where, "Give a PDB or mmCIF file's path.")
    return [(AtomName(*name.split("/")), np.array(position, float)) for name, *position in rows]


def _placed(
    atoms: list[tuple[str, np.ndarray]], dipole: float | Mapping[str, Any], residue: str
) -> tuple[np.ndarray, np.ndarray]:
    """The position and the dipole of one residue."""

    def at(name: str) -> np.ndarray:
        found = [position for atom, position in atoms if atom == name.upper()]
        if len(found) != 1:
            raise StudyError(
                f"{residue} has {'more than one' if found else 'no'} atom {name}. Correct the file, leave "
                "out its chain, or give its dipole as {strength, from, to} with other atoms."
            )
        return found[0]

    if isinstance(dipole, Mapping):
        strength, start, end = dipole["strength"], at(dipole["from"]), at(dipole["to"])
        position = (start + end) / 2
    else:
        strength, (position, start, end) = dipole, map(at, Atoms.usual)
    if not (length := np.linalg.norm(end - start)):
        raise StudyError(f"{residue} has both ends of its dipole in one place. Give two different atoms.")
    return position, strength * (end - start) / length
