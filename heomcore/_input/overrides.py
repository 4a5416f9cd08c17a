"""Laying settings over one another: the study file first, then the overrides, then a case, then the sweep.

The *overrides* are the settings on the command line. They, a case and a swept value are each a *layer*: a
list of assignments such as `system.V = 50`. A layer changes the settings below it by these rules:

- A mapping is merged key by key. A list, a number, a grid or a Python object replaces the old value whole.
- A step that is a number picks an item of a list, counted from 1, as in `system.site_energies.2`. In a
  list by site, the name of a further state stands for its number.
- A null removes its key.

A *path* is the sequence of keys, or *steps*, that leads to a value. A *leaf* is the path of a value that is
not a mapping.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from heomcore._errors import StudyError
from heomcore._input.ranges import RANGE_KEYS
from heomcore._input.text import show
from heomcore._input.values import Replacement

KeyPath = tuple[str, ...]  # the steps of a dotted key, such as ("system", "V")
Layer = list[tuple[KeyPath, Any]]  # assignments, in the order in which they are made

SHORT_KEYS = {"V": "system.V", "U": "system.U"}
BY_SITE = (
    *(("system", "U"), ("system", "lifetimes")),
    *(("disorder", "sigma"), ("disorder", "correlation"), ("initial_state", "density")),
)
"""The settings whose list or table has an entry for each pigment, and then one for each further state."""
OTHER_SITES = "others"
"""The key of `system.lifetimes` that holds for the sites which no other key names."""


def key_path(key: str, variables: Collection[str] = ()) -> KeyPath:
    """Split a dotted key into its steps. The name of one of the study's `variables` is a whole key too.

    The keys under `sweep` are dotted themselves. So `sweep.system.V.stop` has the steps `sweep`, `system.V`
    and `stop`.
    """
    steps = ("variables", key) if key in variables else tuple(SHORT_KEYS.get(key, key).split("."))
    if not all(steps):
        raise StudyError(f"{show(key)} is not a setting. Join names with single dots, as in system.V.")
    if steps[0] == "sweep" and len(steps) > 2:
        in_grid = steps[-1] in RANGE_KEYS
        return ("sweep", ".".join(steps[1:-1]), steps[-1]) if in_grid else ("sweep", ".".join(steps[1:]))
    return steps


def as_layer(settings: dict[str, Any], variables: Collection[str] = ()) -> Layer:
    """Turn a mapping with dotted keys into a layer, and refuse a setting that it gives twice.

    Short paths come first, so that `system.U` refines `system` whichever of the two was written first.
    """
    changes = ((key_path(key, variables), value) for key, value in settings.items())
    layer = sorted(changes, key=lambda change: len(change[0]))
    seen: set[KeyPath] = set()
    for leaf, _ in layer_leaves(layer):
        if leaf in seen:
            raise StudyError(f"{'.'.join(leaf)} is set twice, under two spellings. Keep one.")
        seen.add(leaf)
    return layer


def lay_over(settings: dict[str, Any], layer: Layer) -> dict[str, Any]:
    """Return new settings with the layer applied. They share their untouched parts with the old settings."""
    # A change to one site comes last, when it is known which further states there are.
    for path, value in sorted(layer, key=lambda change: is_of_one_site(change[0])):
        parent = path[:-1]
        time = value_at(settings, parent) if parent == ("system", "lifetimes") else None
        if isinstance(time, str | int | float):  # the other sites keep the one time that all had
            settings = _assign(settings, parent, 0, {OTHER_SITES: time})
        settings = _assign(settings, with_site_numbers(path, settings), 0, value)
    return settings


def is_of_one_site(path: KeyPath) -> bool:
    """Tell whether a path leads into one of the settings `BY_SITE`."""
    return len(path) > 2 and path[:2] in BY_SITE


def with_site_numbers(path: KeyPath, settings: Mapping[str, Any]) -> KeyPath:
    """Return a path into a list by site with a number in place of each further state's name.

    The rows of a triangle are not lists of all sites, so such a table takes numbers only.
    """
    table, states = value_at(settings, path[:2]), value_at(settings, ("system", "states"))
    if not (is_of_one_site(path) and isinstance(table, list | tuple) and isinstance(states, Mapping)):
        return path
    if any(isinstance(row, list | tuple) and len(row) != len(table) for row in table):
        return path
    numbers = {name: str(n) for n, name in enumerate(states, len(table) - len(states) + 1)}
    return (*path[:2], *(numbers.get(step, step) for step in path[2:]))


def leaves(path: KeyPath, value: Any) -> Iterator[tuple[KeyPath, Any]]:
    """Yield the path and the value of each leaf in `value`, which stands at `path`."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves((*path, key), item)
    else:
        yield path, value


def layer_leaves(layer: Layer) -> Iterator[tuple[KeyPath, Any]]:
    """Yield the path and the value of each leaf that a layer sets or removes."""
    return (pair for path, value in layer for pair in leaves(path, value))


def replaced_paths(path: KeyPath, value: Any) -> Iterator[KeyPath]:
    """Yield the path of each part of `value` that was a Python object, and so replaces a section whole."""
    if isinstance(value, Replacement):
        yield path
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from replaced_paths((*path, key), item)


def with_removals(layer: Layer, settings: dict[str, Any]) -> Layer:
    """Return a layer that does by merging what the Python objects in `layer` do by replacing.

    Each object gets a null for every key of `settings` that it lacks. The new layer can be saved as YAML.
    """

    def spelled_out(new: Any, old: Any, is_whole: bool = False) -> Any:
        if not isinstance(new, dict) or not isinstance(old, dict):
            return new
        is_whole = is_whole or isinstance(new, Replacement)
        given = {key: spelled_out(item, old.get(key), is_whole) for key, item in new.items()}
        return dict.fromkeys(old if is_whole else ()) | given

    return [(path, spelled_out(value, value_at(settings, path))) for path, value in layer]


def value_at(settings: Mapping[str, Any], path: KeyPath) -> Any:
    """Return the value at a path, or None if the nested mappings end before the path does."""
    node: Any = settings
    for step in path:
        node = node.get(step) if isinstance(node, Mapping) else None
    return node


def overlap(first: KeyPath, second: KeyPath) -> bool:
    """Tell whether one path is the other, or lies inside the other."""
    return first[: len(second)] == second[: len(first)]


def _assign(node: Any, path: KeyPath, depth: int, value: Any) -> Any:
    """Return a copy of `node`, which stands at `path[:depth]`, with `value` laid over its part at `path`."""
    if depth == len(path):
        return _merge(node, value, path)
    step, problem = path[depth], f"{'.'.join(path)} does not exist: {'.'.join(path[:depth])} is"
    if isinstance(node, list | tuple):
        if not (step.isascii() and step.isdigit() and len(step) < 9 and 1 <= int(step) <= len(node)):
            raise StudyError(f"{problem} a list of {len(node)}. Give a position from 1 to {len(node)}.")
        index = int(step) - 1
        return [*node[:index], _assign(node[index], path, depth + 1, value), *node[index + 1 :]]
    if node is None and value is None:
        return None
    if node is not None and not isinstance(node, dict):
        raise StudyError(f"{problem} {show(node)}, which has no parts. Set it as a whole.")
    mapping = dict(node or {})
    _put(mapping, step, _assign(mapping.get(step), path, depth + 1, value), path[:depth])
    return mapping


def _merge(old: Any, new: Any, path: KeyPath) -> Any:
    """Return `new` laid over `old`, both of which stand at `path`."""
    is_grid = len(path) == 2 and path[0] in ("time", "sweep")
    if not isinstance(new, dict) or is_grid:
        return new
    mapping = dict(old) if isinstance(old, dict) else {}
    for key, value in new.items():
        _put(mapping, key, _merge(mapping.get(key), value, (*path, key)), path)
    return mapping


def _put(mapping: dict[str, Any], key: str, value: Any, parent: KeyPath) -> None:
    """Set a key of the mapping that stands at `parent`, or remove the key if the value is null."""
    # A null inside a case is kept, since it must remove its key when that case is laid over the study.
    if value is None and not (len(parent) >= 2 and parent[0] == "cases"):
        mapping.pop(key, None)
    else:
        mapping[key] = value


def without_nulls(value: Any) -> Any:
    """Drop the keys that have no value, which count as absent in the study file itself.

    YAML reads the slip `{key:1}` as the key `key:1` with no value. Such a key stays, so that it is reported.
    """
    if isinstance(value, dict):
        return {key: without_nulls(item) for key, item in value.items() if item is not None or ":" in key}
    return value
