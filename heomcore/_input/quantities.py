"""Converting the values of a study to heomcore's units, and warning where a unit was probably forgotten.

`units` converts one number. This module finds the numbers in nested settings, and knows what each measures.
A `place` is the path from a setting to one of its entries, such as ("1", "2") for row 1 and column 2 of a
table, and `where` is the dotted name of a value, for messages.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from heomcore._errors import StudyError
from heomcore._input.formulas import is_formula, marked
from heomcore._input.kinds import Kind, Table, Text
from heomcore._input.overrides import KeyPath
from heomcore._input.ranges import MEASURED_KEYS, expand_grid, is_number
from heomcore._input.text import show
from heomcore._input.units import Measure, convert, parse_measure
from heomcore._input.values import Quantity, complex_text

_ELECTRON_VOLTS, _NANOMETRES = (0.3, 7), (250, 1600)  # where optical transitions lie
# Energies less an offset, such as 250 to 600 cm⁻¹, look like nm. True wavelengths lie within this factor.
_WAVELENGTH_RATIO = 1.25
_WEAK = (1e-3, 0.5)  # too little for a coupling or a λ in cm⁻¹, and usual in eV


def quantity_of(kind: Kind, place: KeyPath) -> Quantity:
    """Return what one entry of a setting measures. The entries of a table need not all measure the same."""
    if isinstance(kind, Table) and len(place) == 2:
        if kind.shape in ("modes", "curve") and place[1] == "2":
            return "1"  # the Huang–Rhys factor, or the intensity
        if kind.shape == "symmetric" and kind.quantity == "transition" and place[0] != place[1]:
            return "energy"  # a coupling, which cannot be a wavelength
    return "1" if place[-1:] == ("count",) and not isinstance(kind, Table) else kind.quantity  # of a range


def in_own_units(value: Any, kind: Kind, place: KeyPath, where: str, seen: set[str], first: int = 1) -> Any:
    """Return a value with each text such as `25 meV` in it, at any depth, as a number in heomcore's units.

    Each formula is checked and marked, but stays. The names of the units that occur are added to `seen`.
    `first` is the position of a list's first item.
    """
    if isinstance(value, dict):
        return {key: in_own_units(x, kind, (*place, key), f"{where}.{key}", seen) for key, x in value.items()}
    if isinstance(value, list):
        # In an upper triangle that is written flush left, row i starts in column i.
        lengths = [len(row) for row in value if isinstance(row, list)]
        is_flush = kind.quantity == "transition" and lengths == list(range(len(value), 0, -1))
        return [
            in_own_units(item, kind, (*place, str(i)), f"{where}.{i}", seen, i if is_flush else 1)
            for i, item in enumerate(value, first)
        ]
    if is_formula(value):
        return marked(value, where) if kind.has_numbers else value
    measure = parse_measure(value) if isinstance(value, str) and not isinstance(kind, Text) else None
    if measure is None:
        return value
    seen.add(measure.unit.name)
    return _converted(measure, quantity_of(kind, place), value, where)


def is_wavelength(value: object) -> bool:
    """Tell whether a value is text with a unit of length, such as `800 nm`."""
    measure = parse_measure(value) if isinstance(value, str) else None
    return measure is not None and measure.unit.quantity == "length"


def _converted(measure: Measure, quantity: Quantity, given: object, where: str) -> float | str:
    """Convert one number. A refusal quotes `given`, the value as the user wrote it."""
    try:
        return complex_text(convert(measure, quantity))
    except StudyError as error:
        raise StudyError(f"{where} is {show(given)}, {error}") from None


def swept_range(grid: object, quantity: Quantity, where: str) -> Sequence[float | str]:
    """Return the values of a swept grid in heomcore's units.

    A range with one unit throughout is expanded before it is converted, so that steps in nm are equal in nm.
    """
    if not isinstance(grid, dict):
        return expand_grid(grid, where)
    given = {key: grid[key] for key in MEASURED_KEYS if grid.get(key) is not None}
    measures = {key: m for key, text in given.items() if isinstance(text, str) and (m := parse_measure(text))}
    units = {measure.unit for measure in measures.values()}
    if len(units) == 1 and all(key in measures or value == 0 for key, value in given.items()):
        values = expand_grid(grid | {key: measure.value for key, measure in measures.items()}, where)
        return [_converted(Measure(value, *units), quantity, grid, where) for value in values]
    if quantity == "transition" and any(map(is_wavelength, grid.values())):
        raise StudyError(f"{where} mixes wavelengths with other numbers. Give start, stop and step in nm.")
    converted = {key: _converted(m, quantity, grid[key], f"{where}.{key}") for key, m in measures.items()}
    return expand_grid(grid | converted, where)


class UnitSlips:
    """Collects the plain numbers of a study that were probably meant in eV or nm.

    Site energies of [1.55, 1.6] are valid in cm⁻¹, so they can only draw a warning. `note` must get the
    values before their units are converted, since a number that has a unit is never suspect.
    """

    def __init__(self) -> None:
        self._suspects: dict[str, tuple[float, str]] = {}  # by setting: one number, and its likely unit
        self._has_electron_volts = False  # anywhere in the study

    def note(self, path: KeyPath, value: Any, units: Iterable[str] = ()) -> None:
        """Look at the value of one setting. `units` are those that its file names, if it has a file."""
        where = ".".join(path)
        if where == "system.site_energies" and isinstance(value, dict):
            value = list(value.values())
        rows = [_as_list(row) for row in _as_list(value)]
        cells: list[Any] = [*units, *(cell for row in rows for cell in row)]
        self._has_electron_volts |= any(isinstance(cell, str) and cell.endswith("eV") for cell in cells)
        if where == "frequency" and isinstance(value, dict) and isinstance(value.get("stop"), str):
            cells = [value.get("start")]
        elif where == "system.site_energies" and not units:  # a unit holds only for its own number
            cells = [cell for cell in cells if not isinstance(cell, str)]
        if not (cells and all(rows) and all(map(is_number, cells))):
            return
        if where == "system.hamiltonian":  # keep the diagonal, which starts each row of an upper triangle
            cells = [row[min(i, len(row) - 1) if len(rows[-1]) > 1 else 0] for i, row in enumerate(rows)]
        low, high, largest = min(cells), max(cells), max(cells, key=abs)
        if where in ("system.site_energies", "system.hamiltonian", "frequency"):
            if _ELECTRON_VOLTS[0] <= low and high <= _ELECTRON_VOLTS[1]:
                self._suspects.setdefault(where, (low, "eV"))
            elif _NANOMETRES[0] <= low and high <= min(_NANOMETRES[1], _WAVELENGTH_RATIO * low):
                self._suspects.setdefault(where, (low, "nm"))
        elif path[:2] + path[3:] == ("system", "states", "energy"):
            if _ELECTRON_VOLTS[0] <= low <= _ELECTRON_VOLTS[1]:
                self._suspects.setdefault(where, (low, "eV"))
        elif path[-1] in ("V", "U", "reorganization") and _WEAK[0] <= abs(largest) < _WEAK[1]:
            self._suspects.setdefault(where, (largest, "eV"))

    def warnings(self, reorganizations: Iterable[float]) -> list[str]:
        """Return a warning for each suspect setting, given the reorganization energies of all the baths.

        A study that writes eV somewhere gets every warning. In any other study a weak bath is not suspect,
        and nothing is if all λ are below 1 cm⁻¹, since such a model is in other units throughout.
        """
        if not self._suspects or not (self._has_electron_volts or max(reorganizations, default=0) >= 1):
            return []
        return [
            f"{where} looks like {unit}, but a plain number is in cm⁻¹. Write the unit, as in "
            f"{number:g} {unit}, or {{file: ..., units: {unit}}}. Writing cm-1 ends this warning."
            for where, (number, unit) in self._suspects.items()
            if self._has_electron_volts or where.startswith(("system.", "frequency"))
        ]


def _as_list(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]
