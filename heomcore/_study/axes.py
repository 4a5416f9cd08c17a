"""The axes of a study: one for its `cases`, and one for each key of its `sweep`.

Each position along an axis is a *layer*: a list of changes that is laid over the base of the study. A change
is a path of keys, such as ("system", "V"), and its new value. A case may make many changes, and a swept value
makes one. A *leaf* is the full path of a changed value that is not itself a mapping.

Each axis becomes a dimension of the results.
"""

import json
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import Any

from heomcore._errors import StudyError
from heomcore._input import limits, overrides
from heomcore._input.formulas import Variables, evaluated, is_formula, marked
from heomcore._input.inlining import ValueResolver
from heomcore._input.overrides import KeyPath, Layer, layer_leaves, with_removals
from heomcore._input.quantities import swept_range
from heomcore._input.ranges import check_number, expand_list, is_number, is_range
from heomcore._input.rows import Rows
from heomcore._input.text import show, suggest, value_text
from heomcore._input.units import parse_measure, plain_unit
from heomcore._input.values import Formula
from heomcore._study.names import check_label
from heomcore._study.schema import PHYSICS, check_removals, check_top_level_key
from heomcore._study.variables import VariableUses, names_in, names_under


@dataclass(frozen=True)
class Axis:
    """The cases of a study, or one key of its sweep."""

    dim: str  # "case", or the sweep's key as it was written
    coordinate: list[str | float]  # the names of the cases, or the swept values
    layers: list[Layer]  # the changes at each position
    units: str = "1"
    replaced: frozenset[KeyPath] = frozenset()  # the settings that a swept Python object replaces as a whole

    @cached_property
    def changes(self) -> Layer:
        """The changes at all positions, in one list."""
        return [change for layer in self.layers for change in layer]

    def label(self, position: int) -> str:
        """Return the words with which a message names a position, such as "V = -100"."""
        value = value_text(self.coordinate[position])
        if self.dim == "case":
            return f"case {value}"
        return f"{self.dim} = {value if len(value) <= 80 else value[:77] + '...'}"

    def leaves(self) -> dict[KeyPath, str]:
        """Return the sorted leaves that the axis changes, each with the first case or sweep key to do so."""
        origins: dict[KeyPath, str] = {}
        for name, layer in zip(self.coordinate, self.layers, strict=True):
            for leaf, _ in layer_leaves(layer):
                origins.setdefault(leaf, f"cases.{name}" if self.dim == "case" else f"sweep.{self.dim}")
        return dict(sorted(origins.items()))


@contextmanager
def blaming(label: str) -> Iterator[None]:
    """Put a label, such as a case's name, in front of any `StudyError`. An empty label adds nothing."""
    try:
        yield
    except StudyError as error:
        raise StudyError(f"{label}: {error}" if label else str(error)) from None


def read_axes(base: dict[str, Any], resolver: ValueResolver, uses: VariableUses) -> list[Axis]:
    """Return the checked axes: the cases first, and then the keys of the sweep in their order."""
    cases = _entries(base, "cases", "Give each case a name and its settings")
    axes = [_case_axis(cases, base, resolver, uses.values)] if cases else []
    sweep = _entries(base, "sweep", "Give settings and values, such as V: [0, 100]")
    if len(sweep) > limits.SWEEP_KEYS:
        raise StudyError(f"sweep has {len(sweep)} keys; the limit is {limits.SWEEP_KEYS}. Use cases instead.")
    swept = [_sweep_axis(key, values, base, resolver, uses) for key, values in sweep.items()]
    varied = names_under(("variables",), (change for axis in axes + swept for change in axis.changes))
    fixed = {name: value for name, value in uses.values.items() if name not in varied}
    axes += [_with_coordinate(axis, resolver, fixed) for axis in swept]
    if (count := math.prod(len(axis.layers) for axis in axes)) > limits.POINTS:
        remedy = "Split it into several studies."
        raise StudyError(f"sweep makes {count:,} points; the limit is {limits.POINTS:,}. {remedy}")
    _check_leaves(base, axes)
    return axes


def _entries(base: dict[str, Any], key: str, remedy: str) -> dict[str, Any]:
    """Return the mapping under `cases` or `sweep`. It may be absent, but not empty."""
    given = base.get(key)
    if given is not None and not (isinstance(given, dict) and given):
        raise StudyError(f"{key} is {'empty' if given in ({}, []) else show(given)}. {remedy}, or remove it.")
    return given or {}


def _case_axis(
    cases: dict[str, Any], base: dict[str, Any], resolver: ValueResolver, variables: Collection[str]
) -> Axis:
    """Return the axis of the cases, with their units converted and their files read."""
    layers = []
    for name, given in cases.items():
        check_label(name, "The case name")
        if not isinstance(given, dict | None):
            raise StudyError(
                f"cases.{name} is {show(given)}. Give the settings it changes, or {{}} for none."
            )
        with blaming(f"cases.{name}"):
            layer = with_removals(overrides.as_layer(given or {}, variables), base)
            for path, _ in layer:
                _check_may_vary(path[0], variables)
            check_removals(layer, base)
            layers.append(resolver.inline_layer(layer))
    return Axis("case", list(cases), layers)


def _sweep_axis(
    key: str, given: Any, base: dict[str, Any], resolver: ValueResolver, uses: VariableUses
) -> Axis:
    """Return the axis of one key of the sweep, from one value, a range, or a list of values and ranges.

    It has no coordinate yet.
    """
    where = f"sweep.{key}"
    with blaming("sweep"):
        path = overrides.key_path(key, uses.values)
        _check_may_vary(path[0], uses.values)
    is_single = is_number(given) or is_formula(given) or (isinstance(given, str) and parse_measure(given))
    given = [given] if is_single else given

    def expand_range(item: Any, place: str) -> Sequence[Any]:
        return swept_range(uses.shared(marked(item, place), place), resolver.quantity(path), place)

    def expand(item: Any, place: str) -> Sequence[Any]:
        if is_range(item):
            return expand_range(item, place)
        return [resolver.inline_layer(with_removals([(path, item)], base))[0][1]]

    if not isinstance(given, list | Rows):
        return Axis(key, [], [[(path, value)] for value in expand_range(given, where)])
    layers = [[(path, value)] for value in expand_list(given, expand, where)]
    replaced = frozenset(whole for value in given for whole in overrides.replaced_paths(path, value))
    return Axis(key, [], layers, replaced=replaced)


def _with_coordinate(axis: Axis, resolver: ValueResolver, fixed: Variables) -> Axis:
    """Return an axis of the sweep with its coordinate, and refuse a value that it repeats.

    The coordinate is numeric if each value is a number, or a formula of the `fixed` variables, which no axis
    changes. Otherwise it is text.
    """
    where, path, values = f"sweep.{axis.dim}", axis.changes[0][0], [value for _, value in axis.changes]
    if all(is_number(v) or isinstance(v, Formula) for v in values) and names_in([(path, values)]) <= {*fixed}:
        values = evaluated(values, fixed, where)
    seen = set()
    for value in values:
        if (identity := json.dumps(_as_written(value, as_floats=True), sort_keys=True)) in seen:
            raise StudyError(f"{where} repeats the value {show(_as_written(value))}. List each value once.")
        seen.add(identity)
    if not all(map(is_number, values)):
        return replace(axis, coordinate=[_as_text(_as_written(value)) for value in values])
    for value in values if path != ("disorder", "seed") else ():  # a seed may exceed the limit on numbers
        check_number(value, f"A value of {where}")
    quantity, number = resolver.quantity(path), int if all(isinstance(v, int) for v in values) else float
    units = "1" if quantity == "dipole" else plain_unit(quantity)  # a plain dipole may be in any unit
    return replace(axis, coordinate=[number(value) + 0 for value in values], units=units)


def _check_may_vary(key: str, variables: Collection[str]) -> None:
    """Refuse a top-level key that is unknown, or that must be the same at all points."""
    check_top_level_key(key, variables)
    if key in ("cases", "sweep"):
        raise StudyError(f"{key} cannot be set from a case or the sweep. Give it at the top level.")
    if key not in PHYSICS:
        remedy = "Use separate studies."
        raise StudyError(f"{key} is shared by all points, so a case or the sweep cannot set it. {remedy}")


def _as_written(value: object, *, as_floats: bool = False) -> Any:
    """Return a swept value with the names of its table files in place of their rows."""
    if isinstance(value, Rows) and value.file:
        return value.file
    if isinstance(value, Mapping):
        return {key: _as_written(item, as_floats=as_floats) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_written(item, as_floats=as_floats) for item in value]
    return value + 0.0 if as_floats and is_number(value) else value


def _as_text(value: object) -> str:
    """Return a string as it is, and any other value as compact JSON."""
    if isinstance(value, str):
        return str(value)  # a `Formula` becomes plain text
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def _check_leaves(base: dict[str, Any], axes: list[Axis]) -> None:
    """Refuse two axes that change the same setting, and a change to a bath that nothing defines."""
    changed = [(axis, axis.leaves()) for axis in axes]
    for (_, earlier), (axis, later) in combinations(changed, 2):
        for one, other in product(earlier, (*later, *sorted(axis.replaced))):
            if overrides.overlap(one, other):
                setting = ".".join(one if len(one) > len(other) else other)
                origin = later.get(other, f"sweep.{axis.dim}")
                raise StudyError(f"{earlier[one]} and {origin} both set {setting}. Set it in one place.")
    in_baths = [pair for _, leaves in changed for pair in leaves.items() if pair[0][0] == "baths"]
    known = list(base["baths"]) if isinstance(base.get("baths"), dict) else []
    known += [leaf[1] for leaf, _ in in_baths if leaf[2:] == ("type",)]
    for leaf, origin in in_baths:
        if len(leaf) > 2 and leaf[1] not in known:
            remedy = suggest(leaf[1], known) if known else "Define it under baths."
            raise StudyError(f"{origin} changes the bath {show(leaf[1])}, which does not exist. {remedy}")
