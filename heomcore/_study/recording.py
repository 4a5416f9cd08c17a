"""The record of a study: JSON that needs no other file, and that loads again as the same points.

Every result stores this record as its attribute `study`. It has the numbers of each table in place of its
file, and each quantity in cm⁻¹, fs or nm. It spells out the defaults, so that it keeps its meaning if a later
release changes one. Keys are sorted and each key's numbers have one type, so neither the order of the
physical settings nor writing 1 for 1.0 changes the record. Only `system.states` keeps its order.
"""

import math
from collections.abc import Mapping
from dataclasses import MISSING
from typing import TYPE_CHECKING, Any

from heomcore._input.overrides import KeyPath, Layer, layer_leaves
from heomcore._input.ranges import expand_grid, is_number
from heomcore._input.rows import Rows, thawed
from heomcore._input.settings import Key, Settings
from heomcore._spectroscopy.tolerance import Numerics
from heomcore._study.pulses import Pulse, is_against_wavelength
from heomcore._study.sample import Disorder
from heomcore._study.schema import KEYS, PHYSICS
from heomcore.baths._base import BATH_TYPES
from heomcore.systems import Overtones, Structure

if TYPE_CHECKING:  # the axes need the variables, which need `with_defaults`
    from heomcore._study.axes import Axis

# The parts of a study whose defaults hold whatever the cases and the sweep change.
_PLAIN_PARTS: dict[KeyPath, type[Settings]] = {
    ("numerics",): Numerics,
    ("disorder",): Disorder,
    ("system", "overtones"): Overtones,
    ("system", "structure"): Structure,
}


def recorded_study(shared: dict[str, Any], base: dict[str, Any], axes: list["Axis"]) -> dict[str, Any]:
    """Return the whole record. `shared` is the record of the settings that no axis can change."""
    physics = {key: KEYS[key].default for key in ("polarization", "orientation")}
    physics |= {"numerics": {}} | {key: base[key] for key in PHYSICS if key in base}
    changes = [change for axis in axes for layer in axis.layers for change in layer_leaves(layer)]
    uniform: dict[str, Any] = _uniform(with_defaults(physics, (), changes), _integer_keys())
    return shared | uniform | recorded_axes(axes)


def recorded_axes(axes: list["Axis"]) -> dict[str, Any]:
    """Return the record of the keys `cases` and `sweep`."""
    recorded: dict[str, Any] = {}
    for axis in axes:
        if axis.dim == "case":
            integers, cases = _integer_keys(), recorded.setdefault("cases", {})
            for name, layer in zip(axis.coordinate, axis.layers, strict=True):
                cases[name] = _uniform({".".join(path): value for path, value in layer}, integers)
        else:
            recorded.setdefault("sweep", {})[axis.dim] = [_swept(value) for ((_, value),) in axis.layers]
    return recorded


def recorded_grid(times: tuple[float, ...]) -> str | list[float] | dict[str, float]:
    """Return the record of a time grid. A long one becomes a range, if that gives the very same numbers."""
    if len(times) > 3:
        grid = {"start": times[0], "stop": times[-1], "step": times[1] - times[0]}
        is_even = abs(times[-1] - times[0] - grid["step"] * (len(times) - 1)) < grid["step"] / 2
        if is_even and expand_grid(grid, "time") == list(times):
            return grid
    return list(times) or "auto"


def with_defaults(value: Any, path: KeyPath, changes: Layer) -> Any:
    """Return the setting at `path` with the defaults filled in, in each mapping that it holds."""
    if isinstance(value, list):
        return [with_defaults(item, (*path, str(n)), changes) for n, item in enumerate(value, 1)]
    if not isinstance(value, dict):
        return value
    parts = {key: with_defaults(item, (*path, key), changes) for key, item in value.items()}
    return _defaults(value, path, changes) | parts


def _defaults(given: dict[str, Any], path: KeyPath, changes: Layer) -> dict[str, object]:
    """Return the defaults of the mapping `given` at `path`. `changes` are the leaves that any axis changes.

    A default is left out if some point might refuse it. The record could not be loaded if, for example, it
    had `V: 0` beside a case that replaces the site energies by a `hamiltonian`.
    """
    match path:
        case ("system",) | ("baths", _) if any(leaf[0] == path[0] and new is None for leaf, new in changes):
            return {}  # a point that removes a key may change the kind of system or of bath
        case ("system",) if given.keys() & {"site_energies", "hamiltonian"}:
            has_structure = "structure" in given or any(leaf[1:2] == ("structure",) for leaf, _ in changes)
            is_chain = "site_energies" in given and not has_structure
            return {"U": 0, "coupling_scale": 1} | ({"V": 0} if is_chain else {})
        case ("baths", _):
            return _bath_defaults(given, [new for leaf, new in changes if leaf == (*path, "type")])
        case ("pulses",) | ("pulses", _):
            varies = any("spectrum" in leaf for leaf, _ in changes)  # then each point follows its own table
            per_wavelength = {"per_wavelength": is_against_wavelength(given.get("spectrum"))}
            return _declared(Pulse._keys) | ({} if varies else per_wavelength)
    return _declared(_PLAIN_PARTS[path]._keys) if path in _PLAIN_PARTS else {}


def _bath_defaults(given: dict[str, Any], later_types: list[object]) -> dict[str, object]:
    """Return the defaults of the bath `given`, whose `type` the axes set to each of `later_types`.

    The defaults of its type are left out if the axes set that type to other than `exponentials`, or must
    supply a required key other than `reorganization`.
    """
    types = [name for name in BATH_TYPES if name in (given.get("type"), *later_types)]
    is_settled = len(types) == 1 and (not later_types or types == ["exponentials"])
    keys = BATH_TYPES[types[0]]._type_keys() if is_settled else {}
    lacking = {name for name, key in keys.items() if key.default is MISSING} - {"reorganization", *given}
    return ({} if lacking else _declared(keys)) | ({} if "operator" in given else {"shared": False})


def _declared(keys: Mapping[str, Key]) -> dict[str, object]:
    """Return the defaults that these keys declare."""
    return {name: key.default for name, key in keys.items() if key.default not in (None, MISSING)}


def _integer_keys(cls: type[Settings] = Settings) -> set[str]:
    """Return the names of the keys that take integers, in all classes of settings."""
    names = {name for sub in cls.__subclasses__() for name, key in sub._keys.items() if key.kind.is_whole}
    return names.union(*map(_integer_keys, cls.__subclasses__()))


def _uniform(value: Any, integers: set[str], key: str = "") -> Any:
    """Return a setting with its keys sorted, and its numbers as floats except under the keys `integers`."""
    if isinstance(value, Mapping):
        # The order of the further states gives them their numbers. It stays, also among a case's dotted keys.
        names = value if key in ("states", "system.states") else sorted(value, key=_without_state)
        return {name: _uniform(value[name], integers, name) for name in names}
    if isinstance(value, list | tuple):
        return [_uniform(item, integers, key) for item in value]
    if not is_number(value):
        return value
    if not math.isfinite(value):  # JSON cannot hold it. It is a placeholder that every point replaces
        return str(value)
    return int(value) if key.rpartition(".")[2] in integers and float(value).is_integer() else value + 0.0


def _without_state(key: str) -> str:
    """Cut a dotted key off before the name of a further state, so that sorting keeps such keys in order."""
    return "system.states." if key.startswith("system.states.") else key


def _swept(value: object) -> object:
    """Return the record of a swept value. It labels the results, so it keeps its type and any file's name."""
    if isinstance(value, Rows):
        rows = thawed(value, tables=True)
        return {"file": value.file, "rows": rows} if value.file else rows
    return {key: _swept(item) for key, item in value.items()} if isinstance(value, dict) else value
