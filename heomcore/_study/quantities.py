"""Which quantity each setting is, and a study's values in heomcore's own units."""

from typing import Any

from heomcore._errors import StudyError
from heomcore._study.document import complex_text
from heomcore._study.grids import RANGE_KEYS, expand_grid
from heomcore._study.layers import KeyPath
from heomcore._study.text import show
from heomcore._study.units import Measure, Quantity, convert, parse_measure

_SETTINGS: dict[Quantity, str] = {
    "transition": "site_energies hamiltonian reference",
    "energy": "V U H_gg H_ee H_ff reorganization frequency cutoff damping white_noise rate sigma table",
    "energy²": "amplitude",
    "time": "correlation_time t1 t2 t3 dq_t1 dq_t2",
    "temperature": "temperature",
    "length": "positions",
    "dipole": "dipoles mu_eg mu_fe",
    "angle": "polarization",
    "memory": "memory_limit",
    "work": "job_seconds",
}
QUANTITIES = {key: quantity for quantity, keys in _SETTINGS.items() for key in keys.split()}
_TEXT = ("name", "results_dir", "file", "units")


def quantity_of(path: KeyPath) -> Quantity:
    """A position in a list, or the end of a range, is what its setting is."""
    if path in (("frequency", "start"), ("frequency", "stop")):
        return "transition"
    *parents, key = path
    if parents and (key.isdigit() or key in RANGE_KEYS):
        is_coupling = parents[-2:-1] == ["hamiltonian"] and parents[-1] != key
        return "energy" if is_coupling else quantity_of(tuple(parents))
    return "1" if parents in (["baths"], ["system", "vibrations"]) else QUANTITIES.get(key, "1")


def in_own_units(value: Any, path: KeyPath, *, modes: bool = False) -> Any:
    """`modes` says that a bath's table holds Huang–Rhys factors in its second column."""
    if isinstance(value, dict):
        converted = {key: in_own_units(item, (*path, key), modes=modes) for key, item in value.items()}
        if path == ("frequency",) and all(_is_wavelength(value.get(key)) for key in ("start", "stop")):
            converted["start"], converted["stop"] = sorted((converted["start"], converted["stop"]))
        return converted
    if isinstance(value, list):
        # An upper triangle may be flush left, and then a row starts with its diagonal.
        is_flush = path[-1:] == ("hamiltonian",) and _is_flush_upper(value)
        return [
            _row(item, (*path, str(i)), i if is_flush else 1, modes)
            if isinstance(item, list)
            else in_own_units(item, (*path, str(i)), modes=modes)
            for i, item in enumerate(value, 1)
        ]
    measure = parse_measure(value) if isinstance(value, str) and path[-1] not in _TEXT else None
    if measure is None:
        return value
    is_factor = modes and path[-3:-2] == ("table",) and path[-1] == "2"
    return _converted(measure, "1" if is_factor else quantity_of(path), value, ".".join(path))


def _row(row: list[Any], path: KeyPath, first: int, modes: bool) -> list[Any]:
    return [in_own_units(item, (*path, str(j)), modes=modes) for j, item in enumerate(row, first)]


def _is_flush_upper(rows: list[Any]) -> bool:
    return all(isinstance(row, list) and len(row) == len(rows) - i for i, row in enumerate(rows))


def _is_wavelength(value: Any) -> bool:
    measure = parse_measure(value) if isinstance(value, str) else None
    return measure is not None and measure.unit.quantity == "length"


def _converted(measure: Measure, quantity: Quantity, given: Any, where: str) -> Any:
    try:
        value = convert(measure, quantity)
    except StudyError as error:
        raise StudyError(f"{where} is {show(given)}, {error}") from None
    return complex_text(value) if isinstance(value, complex) else value


def swept_range(grid: Any, path: KeyPath, where: str) -> list[Any]:
    """A range with one unit throughout is counted in that unit, so that wavelengths can be swept evenly."""
    if not isinstance(grid, dict):
        return expand_grid(grid, where)
    measures = {key: parse_measure(text) for key, text in grid.items() if isinstance(text, str)}
    units = {measure.unit for measure in measures.values() if measure}
    quantity = quantity_of(path)
    if len(units) == 1 and all(measures.get(key) or value == 0 for key, value in grid.items()):
        values = expand_grid(grid | {key: m.value for key, m in measures.items() if m}, where)
        return [_converted(Measure(value, *units), quantity, grid, where) for value in values]
    if quantity == "transition" and any(map(_is_wavelength, grid.values())):
        raise StudyError(f"{where} mixes wavelengths with other numbers. Give start, stop and step in nm.")
    converted = {
        key: _converted(m, quantity, grid[key], f"{where}.{key}") for key, m in measures.items() if m
    }
    return expand_grid(grid | converted, where)
