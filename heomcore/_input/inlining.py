"""Inlining a study: replacing each file's name by the file's numbers, and each `25 meV` by a number in cm⁻¹.

An inlined study holds only formulas and plain numbers in heomcore's units, and depends on no file. The *kind*
of each key (see `kinds`) says whether its value is a table, and what its numbers measure. Nothing else is
checked here: an unknown key or a value of the wrong type passes through, and `Section.read` reports it later.
"""

import os
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from heomcore._errors import StudyError
from heomcore._input.formulas import is_formula, marked
from heomcore._input.kinds import Atoms, Kind, Table
from heomcore._input.measured import read_column
from heomcore._input.overrides import KeyPath, Layer, layer_leaves, leaves
from heomcore._input.quantities import UnitSlips, in_own_units, is_wavelength, quantity_of
from heomcore._input.ranges import is_range, sweep_remedy
from heomcore._input.rows import Rows, thawed
from heomcore._input.sites import SiteName
from heomcore._input.structure_files import StructureFile
from heomcore._input.tables import TableUse, read_table
from heomcore._input.text import parse_number, show, suggest
from heomcore._input.units import advice, find_unit, parse_measure
from heomcore._input.values import Quantity

_FILE_KEYS = ("file", "units")
_FILE_ENDING = re.compile(r"\.[A-Za-z]+$")  # no formula ends so
BathTypes = dict[KeyPath, str]  # the `type` of each bath, by the bath's path


class ValueResolver:
    """Inlines one study, and then its cases and swept values. Each file is read once.

    `kinds` holds the kind of each top-level key, and files are looked for in `folder`. Afterwards `readings`
    says how each file was read, for `heomcore plan`, and `slips` has the numbers that may lack their unit.
    A `path` is the sequence of keys that leads to a setting, as in `overrides`.
    """

    def __init__(self, kinds: Mapping[str, Kind], folder: Path) -> None:
        self.readings: list[str] = []
        self.slips = UnitSlips()
        self._kinds, self._folder = kinds, folder
        self._files: dict[tuple[str, TableUse | None], Rows] = {}  # a structure has no `TableUse`
        self._study: dict[str, Any] = {}
        self._types: BathTypes = {}  # a sweep may give a bath's table without repeating its type

    def inline_study(self, study: dict[str, Any]) -> dict[str, Any]:
        """Return the study inlined, except for its cases and its sweep, which need `inline_layer` later."""
        self._study = study
        layer = self.inline_layer([((key,), value) for key, value in study.items() if key in self._kinds])
        return study | {key: value for (key,), value in layer}

    def inline_layer(self, layer: Layer) -> Layer:
        """Return the assignments of a case or of one swept value, inlined."""
        types = {leaf[:-1]: str(item) for leaf, item in layer_leaves(layer) if leaf[-1] == "type"}
        self._types = types | self._types
        return [(path, self._inline(value, path, self._types | types)) for path, value in layer]

    def quantity(self, path: KeyPath) -> Quantity:
        """Return what the number at a path measures."""
        return quantity_of(*self._kind_at(path, self._types))

    def _kind_at(self, path: KeyPath, types: BathTypes) -> tuple[Kind, KeyPath]:
        """Return the innermost kind along a path, and the steps that lead on into a value of that kind."""
        kind, depth = self._kinds[path[0]], 1
        while depth < len(path) and (child := kind.child(path[depth], types.get(path[:depth]))):
            kind, depth = child, depth + 1
        return kind, path[depth:]

    def _inline(self, value: Any, path: KeyPath, types: BathTypes) -> Any:
        """Return the value that stands at `path`, inlined at every depth."""
        kind, place = self._kind_at(path, types)
        if isinstance(kind, Table | Atoms) and not place:
            # A result records a swept file as its name, which labels the point, and its numbers.
            is_recorded = isinstance(value, dict) and set(value) == {"file", "rows"}
            if is_recorded and isinstance(value["rows"], list | Rows):
                return Rows(value["rows"], file=str(value["file"]))
            return self._table(value, kind, path) if isinstance(kind, Table) else self._atoms(value, path)
        self.slips.note(path, value)
        if isinstance(value, list) and kind.child("1", None):
            return [self._inline(item, (*path, str(i)), types) for i, item in enumerate(value, 1)]
        if isinstance(value, dict):
            inner = {key: self._inline(item, (*path, key), types) for key, item in value.items()}
            if all(is_wavelength(value.get(end)) for end in ("start", "stop")):  # ω falls as λ rises
                inner["start"], inner["stop"] = sorted((inner["start"], inner["stop"]))
            return inner
        if isinstance(kind, SiteName) and is_formula(value) and value in self._own_names:
            return value  # a further state's name may start with = too
        is_unknown_key = bool(place) and any(kind.keys())
        return value if is_unknown_key else in_own_units(value, kind, place, ".".join(path), set())

    def _table(self, value: Any, kind: Table, path: KeyPath) -> Any:
        """Inline a table: `{file, units}`, a file's name, a list, or a word or number that stands for one."""
        if isinstance(value, dict) and (not kind.may_be_named or value.keys() & _FILE_KEYS):
            return self._read(*_file_and_use(value, kind, ".".join(path)), path)
        if isinstance(value, str) and value in kind.words and not self._locate(value).is_file():
            return value
        if isinstance(value, str) and not self._is_quantity(value):
            return self._read(value, TableUse(kind.shape, kind.quantity), path)
        self.slips.note(path, value, getattr(value, "units", ()))
        if kind.shape == "curve":  # a laser converts its own table, since wavelengths change its meaning
            return Rows(marked(value, ".".join(path))) if isinstance(value, list) else thawed(value)
        units: set[str] = set()
        value = in_own_units(value, kind, (), ".".join(path), units)
        return Rows(value, units=tuple(units)) if isinstance(value, list) else value

    def _atoms(self, value: Any, path: KeyPath) -> Any:
        """Inline a structure, as rows of the atoms that the study names."""
        if isinstance(value, str):
            return self._read(value, None, path)
        if isinstance(value, Rows) and value.structure:
            # A `Structure` made in Python kept only the atoms that it names. The study's cases may name more.
            return Rows(value.structure.atoms(self._names)[0], file=value.file, structure=value.structure)
        return Rows(value) if isinstance(value, list) else value

    def _read(self, file: str, use: TableUse | None, path: KeyPath) -> Rows:
        """Read a table file, or a structure file if `use` is None."""
        if (file, use) in self._files:
            return self._files[file, use]
        try:
            if use:
                table = read_table(self._locate(file), use)
                entries, reading = thawed(table.rows), table.reading
                is_column = all(len(row) == 1 for row in entries) and use.shape in ("list", "vectors")
                if is_column or (len(entries) == 1 and (use.shape == "list" or table.labels[1:])):
                    entries = [x for row in entries for x in row]  # so that site_energies.2 can be swept
                units = tuple(sorted(unit.name for unit in table.units))
                rows = Rows(entries, file=file, shape=use.shape, labels=table.labels, units=units)
                self.slips.note(path, entries, units)
            else:
                structure = StructureFile(self._locate(file))
                entries, reading = structure.atoms(self._names)
                rows = Rows(entries, file=file, structure=structure)
        except StudyError as error:
            raise StudyError(f"{'.'.join(path)}: {file} {error}") from None
        self._files[file, use] = rows
        self.readings.append(f"{'.'.join(path)}, from {file}: {reading}")
        return rows

    @cached_property
    def _names(self) -> set[str]:
        """Every word of the study in capitals. Any of them may be the name of a residue or of an atom."""
        return {name.upper() for name in (*Atoms.usual, *_words(self._study))}

    @cached_property
    def _own_names(self) -> set[str]:
        """Every key of the study and each of its steps. The names of the further states are among them."""
        keys = {key for leaf, _ in leaves((), self._study) for key in leaf}
        return keys.union(*(key.split(".") for key in keys))

    def _is_quantity(self, text: str) -> bool:
        """Tell whether a text is meant as a formula or a number with a unit, and not as a file."""
        if is_formula(text):
            return not _FILE_ENDING.search(text) and not os.access(self._locate(text), os.F_OK)
        starts_with_number = parse_measure(text) or parse_number(text.partition(" ")[0]) is not None
        is_file_name = "." in text.partition(" ")[2] or not text.isprintable()
        return bool(starts_with_number) and not is_file_name and not os.access(self._locate(text), os.F_OK)

    def _locate(self, file: str) -> Path:
        """Return the path of a file. Its name may start with ~/, or have the backslashes of Windows."""
        try:
            path = self._folder / (Path(file).expanduser() if file.startswith("~/") else file)
            from_windows = self._folder / file.replace("\\", "/")
            return from_windows if not path.exists() and from_windows.exists() else path
        except (OSError, ValueError, RuntimeError):
            return self._folder / file  # `read_bytes` will say what is wrong


def _words(value: object) -> Iterator[str]:
    """Yield each text in a value, and each step of its keys, at every depth."""
    if isinstance(value, dict):
        yield from (step for key in value for step in key.split("."))
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _words(item)
    elif isinstance(value, str):
        yield value


def _file_and_use(given: dict[str, Any], kind: Table, where: str) -> tuple[str, TableUse]:
    """Check a table's `{file, units}`, and return the file's name and what is needed of the file."""
    if kind.may_be_number and is_range(given):
        raise StudyError(f"{where} is a range. {sweep_remedy(where)}")
    keys = (*_FILE_KEYS, "column") if kind.shape == "curve" else _FILE_KEYS
    for key in set(given) - set(keys):
        raise StudyError(f"{where}.{key} is an unknown key. {suggest(key, keys)}")
    if not isinstance(given.get("file"), str):
        raise StudyError(f"{where}.file is {show(given.get('file'))}. Give the path of the table's file.")
    name, quantity = given.get("units"), kind.quantity
    unit = find_unit(name) if isinstance(name, str) else None
    if name is not None and unit is None:
        raise StudyError(f"{where}.units is {show(name)}, which is not a known unit. {advice(quantity)}.")
    return given["file"], TableUse(kind.shape, quantity, unit, read_column(given.get("column"), where))
