"""Settings as plain numbers: the files that they name are read, and units are converted."""

import os
from pathlib import Path
from typing import Any

from heomcore._errors import StudyError
from heomcore._study.document import complex_text
from heomcore._study.layers import KeyPath, Layer, leaves
from heomcore._study.quantities import in_own_units, quantity_of
from heomcore._study.table_files import Purpose, Shape, read_table
from heomcore._study.tables import Rows
from heomcore._study.text import parse_number, show, suggest
from heomcore._study.unit_slips import UnitSlips
from heomcore._study.units import advice, find_unit, parse_measure

_SHAPES: dict[KeyPath, Shape] = {
    ("system", "site_energies"): "list",
    ("system", "V"): "symmetric",
    ("system", "U"): "symmetric",
    ("system", "hamiltonian"): "symmetric",
    ("system", "dipoles"): "vectors",
    ("system", "positions"): "vectors",
    ("baths", "*", "correlation"): "symmetric",
    **{("system", "blocks", f"H_{u}{u}"): "symmetric" for u in "gef"},
    **{("system", "blocks", key): "matrix" for key in ("mu_eg", "mu_fe")},
    **{("baths", "*", "operator", f"Q_{u}{u}"): "symmetric" for u in "gef"},
}
_BATH_TABLES: dict[str, Shape] = {"tabulated": "spectrum", "modes": "modes"}
_FILE_KEYS = ("file", "units")


class Inliner:
    """Reads each file once."""

    def __init__(self, folder: Path) -> None:
        self.readings: list[str] = []  # how each file was read
        self.slips = UnitSlips()
        self._folder = folder
        self._files: dict[tuple[str, Purpose], Rows] = {}
        self._bath_tables: dict[str, Shape] = {}  # by the bath's name, for a table given apart from its type

    def inline_study(self, study: dict[str, Any]) -> dict[str, Any]:
        """The study first, since its cases and its sweep rely on the types of its baths."""
        layers = {key: study[key] for key in ("cases", "sweep") if key in study}
        own = self.inline_layer([((key,), value) for key, value in study.items() if key not in layers])
        return {key: value for (key,), value in own} | layers

    def inline_layer(self, layer: Layer) -> Layer:
        types = {
            leaf[1]: str(item)
            for path, value in layer
            for leaf, item in leaves(path, value)
            if leaf[:1] == ("baths",) and leaf[2:] == ("type",)
        }
        own = {name: _BATH_TABLES[kind] for name, kind in types.items() if kind in _BATH_TABLES}
        self._bath_tables = own | self._bath_tables
        return [(path, self._inline(value, path, self._bath_tables | own)) for path, value in layer]

    def _inline(self, value: Any, path: KeyPath, bath_tables: dict[str, Shape]) -> Any:
        shape = _SHAPES.get(("baths", "*", *path[2:]) if path[:1] == ("baths",) else path)
        in_table = (
            bath_tables.get(path[1], "spectrum") if path[:1] + path[2:3] == ("baths", "table") else None
        )
        shape = in_table if len(path) == 3 and in_table else shape
        if shape is None and isinstance(value, dict) and path != ("frequency",):
            return {key: self._inline(item, (*path, key), bath_tables) for key, item in value.items()}
        if shape and isinstance(value, dict):
            if set(value) == {"file", "rows"} and isinstance(value["rows"], list):
                return Rows(value["rows"], str(value["file"]))  # a swept file, as a resolved study records it
            return self._read(*_file_and_purpose(value, shape, path), path)
        if shape and isinstance(value, str) and not self._is_quantity(value):
            return self._read(value, Purpose(shape, quantity_of(path)), path)
        self.slips.note(path, value)
        value = in_own_units(value, path, modes=in_table == "modes")
        return Rows(value) if shape and type(value) is list else value

    def _is_quantity(self, text: str) -> bool:
        """`25 meV` is one, and so is a slip such as `25 mev/2`, unless a file has that name."""
        looks_so = parse_measure(text) or parse_number(text.partition(" ")[0]) is not None
        is_name = "." in text.partition(" ")[2] or not text.isprintable()
        return bool(looks_so) and not is_name and not os.access(self._locate(text), os.F_OK)

    def _read(self, file: str, purpose: Purpose, path: KeyPath) -> Rows:
        if (file, purpose) not in self._files:
            try:
                table = read_table(self._locate(file), purpose)
            except StudyError as error:
                raise StudyError(f"{'.'.join(path)}: {file} {error}") from None
            rows: list[Any] = [
                [complex_text(x) if isinstance(x, complex) else x for x in r] for r in table.rows
            ]
            is_column, is_row = all(len(row) == 1 for row in rows), len(rows) == 1
            if (is_column and purpose.shape in ("list", "vectors")) or (is_row and purpose.shape == "list"):
                rows = [x for row in rows for x in row]  # so that site_energies.2 can be swept
            self._files[file, purpose] = Rows(rows, file, purpose.shape, table)
            self.readings.append(f"{'.'.join(path)}, from {file}: {table.reading}")
            self.slips.note(path, rows, table.units)
        return self._files[file, purpose]

    def _locate(self, file: str) -> Path:
        try:
            path = self._folder / (Path(file).expanduser() if file.startswith("~/") else file)
            from_windows = self._folder / file.replace("\\", "/")
            return from_windows if not path.exists() and from_windows.exists() else path
        except (OSError, ValueError, RuntimeError):
            return self._folder / file  # reading it will say what is wrong


def _file_and_purpose(given: dict[str, Any], shape: Shape, path: KeyPath) -> tuple[str, Purpose]:
    where, quantity = ".".join(path), quantity_of(path)
    for key in set(given) - set(_FILE_KEYS):
        raise StudyError(f"{where}.{key} is an unknown key. {suggest(key, _FILE_KEYS)}")
    if not isinstance(given.get("file"), str):
        raise StudyError(f"{where}.file is {show(given.get('file'))}. Give the path of the table's file.")
    name = given.get("units")
    unit = find_unit(name) if isinstance(name, str) else None
    if name is not None and unit is None:
        raise StudyError(f"{where}.units is {show(name)}, which is not a known unit. {advice(quantity)}.")
    return given["file"], Purpose(shape, quantity, unit)
