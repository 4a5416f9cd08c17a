"""A warning for plain numbers that were probably meant in eV or nm."""

from collections.abc import Iterable
from typing import Any

from heomcore._input.grids import is_number
from heomcore._settings.layers import KeyPath

_ELECTRON_VOLTS, _NANOMETRES = (0.3, 7), (250, 1600)  # where optical transitions lie
_NARROW = 1.25  # highest / lowest wavelength. Energies that are counted from 12,000 cm⁻¹ spread more.
_FAINT = (1e-3, 0.5)  # too little for a coupling or a λ in cm⁻¹, and usual in eV


class UnitSlips:
    """Sees the values as they were written, since a unit shows that a number is meant."""

    def __init__(self) -> None:
        self._doubts: dict[str, str] = {}
        self._faint_baths: dict[str, str] = {}
        self._has_electron_volts = False

    def note(self, path: KeyPath, value: Any, units: Iterable[str] = ()) -> None:
        """`units` are those of the value's file."""
        if path == ("system", "site_energies") and isinstance(value, dict):
            value = list(value.values())
        rows = [
            row if isinstance(row, list | tuple) else [row]
            for row in (value if isinstance(value, list | tuple) else [value])
        ]
        cells: list[Any] = [*units, *(cell for row in rows for cell in row)]
        self._has_electron_volts |= any(str(cell).endswith("eV") for cell in cells if isinstance(cell, str))
        if path == ("frequency",) and isinstance(value, dict) and isinstance(value.get("stop"), str):
            cells = [value.get("start")]
        elif path == ("system", "site_energies") and not units:  # a unit holds only for its own number
            cells = [cell for cell in cells if not isinstance(cell, str)]
        if not (cells and all(rows) and all(map(is_number, cells))):
            return
        if path == ("system", "hamiltonian"):
            cells = [row[min(i, len(row) - 1) if len(rows[-1]) > 1 else 0] for i, row in enumerate(rows)]
        low, high, largest, where = min(cells), max(cells), max(cells, key=abs), ".".join(path)
        if path in (("system", "site_energies"), ("system", "hamiltonian"), ("frequency",)):
            if _ELECTRON_VOLTS[0] <= low and high <= _ELECTRON_VOLTS[1]:
                self._doubts.setdefault(where, f"{low:g} eV")
            elif _NANOMETRES[0] <= low and high <= min(_NANOMETRES[1], _NARROW * low):
                self._doubts.setdefault(where, f"{low:g} nm")
        elif path[-1] in ("V", "U", "reorganization") and _FAINT[0] <= abs(largest) < _FAINT[1]:
            (self._doubts if path[0] == "system" else self._faint_baths).setdefault(where, f"{largest:g} eV")

    def warnings(self, reorganizations: Iterable[float]) -> list[str]:
        """A model that is in other units throughout has a tiny λ, and gets no warning."""
        doubts = self._doubts | self._faint_baths if self._has_electron_volts else self._doubts
        if not doubts or not (self._has_electron_volts or max(reorganizations, default=0) >= 1):
            return []
        return [
            f"{where} looks like {example.split()[1]}, but a plain number is in cm⁻¹. Write the unit, as in "
            f"{example}, or {{file: ..., units: {example.split()[1]}}}. Writing cm-1 ends this warning."
            for where, example in doubts.items()
        ]
