"""The parameters of a fit: settings or variables of the study, or of one of its cases, between two bounds.

A parameter is named like a swept setting. One that belongs to a single case is `cases.<name>.<key>`. A study
is here the mapping of its keys as the user wrote them, with units and files already read.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from heomcore._errors import StudyError
from heomcore._fitting.measurement import NO_CASE
from heomcore._input.formulas import is_formula
from heomcore._input.overrides import (
    OTHER_SITES,
    KeyPath,
    as_layer,
    key_path,
    lay_over,
    layer_leaves,
    overlap,
    with_site_numbers,
)
from heomcore._input.ranges import is_number
from heomcore._input.text import show, suggest
from heomcore._study import load_study
from heomcore._study.schema import read_key

# Positive bounds that differ by this factor or more are searched in the logarithm. A time acts through its
# ratio to the delays, so it gains from that sooner than other parameters do.
_LOGARITHMIC_TIME, _LOGARITHMIC_OTHER = 10.0, 100.0


class Parameter(NamedTuple):
    """A fitted setting, with the study's own value and the bounds in its `units`."""

    name: str  # as the user wrote it
    start: float
    low: float
    high: float
    units: str
    case: str  # the only case that it belongs to, or `NO_CASE`
    path: KeyPath  # within the study or that case

    @property
    def is_logarithmic(self) -> bool:
        """Whether its fraction runs evenly over the logarithm of its value, and not over the value."""
        ratio = _LOGARITHMIC_TIME if self.units == "fs" else _LOGARITHMIC_OTHER
        return 0 < ratio * self.low <= self.high

    def value(self, fraction: float) -> float:
        """Return the value at a fraction, which is 0 at the lower bound and 1 at the upper one."""
        if self.is_logarithmic:
            return float(self.low * (self.high / self.low) ** fraction)
        return float(self.low + fraction * (self.high - self.low))

    def slope(self, fraction: float) -> float:
        """Return ∂value/∂fraction."""
        if self.is_logarithmic:
            return float(self.value(fraction) * np.log(self.high / self.low))
        return self.high - self.low

    @property
    def start_fraction(self) -> float:
        """The fraction of the study's own value."""
        if self.is_logarithmic:
            return float(np.log(self.start / self.low) / np.log(self.high / self.low))
        return (self.start - self.low) / (self.high - self.low)


def with_value(study: dict[str, Any], case: str, path: KeyPath, value: float) -> dict[str, Any]:
    """Return a study with this value at `path`: in one case, or for `NO_CASE` at the top level."""
    if case == NO_CASE:
        return lay_over(study, [(path, value)])
    return study | {"cases": study["cases"] | {case: _case_with(study["cases"][case], path, value)}}


def case_as_study(study: dict[str, Any], case: str) -> dict[str, Any]:
    """Return one case as a study of its own, which has no cases."""
    base = {key: value for key, value in study.items() if key != "cases"}
    return base if case == NO_CASE else lay_over(base, as_layer(study["cases"][case]))


def read_parameters(given: Mapping[str, Any], study: dict[str, Any], cases: Sequence[str]) -> list[Parameter]:
    """Read `fit.parameters`, for a fit that has measurements of these `cases`."""
    parameters: dict[tuple[str, KeyPath], Parameter] = {}
    for name, bounds in given.items():
        parameter = _parameter(name, bounds, study, cases)
        if (first := parameters.setdefault((parameter.case, parameter.path), parameter)) is not parameter:
            raise StudyError(f"fit.parameters has {first.name} and {name}, which are the same. Keep one.")
    return list(parameters.values())


def _parameter(name: str, bounds: object, study: dict[str, Any], cases: Sequence[str]) -> Parameter:
    """Read one entry of `fit.parameters`, and find the study's own value of that setting.

    The bounds are loaded as a sweep over the setting, which converts their units and checks them.
    """
    where = f"fit.parameters.{name}"
    case, key = _case_and_key(name, study, cases, where)
    known = (case_as_study(study, each).get("variables", ()) for each in cases)
    path = key_path(key, [variable for variables in known for variable in variables])
    if not isinstance(bounds, list) or len(bounds) != 2:
        raise StudyError(f"{where} is {show(bounds)}. Give its lower and its upper bound, as [0, 200].")
    if path[0] == "numerics":
        raise StudyError(f"{where} is a numerical setting, which no measurement tells. Remove it.")
    if bounds[0] == bounds[1]:
        raise StudyError(f"{where} has two equal bounds. To fix it, remove it from fit.parameters.")
    affected = [case] if case != NO_CASE else [each for each in cases if not _sets(study, each, path)]
    if not affected:
        raise StudyError(f"{where} is set anew by each measured case. Fit cases.{cases[0]}.{key} instead.")
    alone = case_as_study(study, affected[0])
    if path[0] != "variables" and is_formula(formula := _value_at(with_site_numbers(path, alone), alone)):
        raise StudyError(f"{where} is the formula {show(formula)}. Fit its variables instead.")
    try:
        ends = load_study(alone | {"sweep": {key: bounds}})
        if not all(map(is_number, ends.coords[key])):
            raise StudyError(f"its bounds are {show(bounds)}. Give two numbers.")
        low, high = sorted(map(float, ends.coords[key]))
        # A setting that takes only whole numbers cannot be fitted, and fails on this irrational value.
        load_study(alone, {key: low + (high - low) / np.pi})
    except StudyError as error:
        cause = str(error).replace(f"sweep.{key}", "it").removeprefix("sweep: ")
        hint = " To vary one element, write only its triangle of the table." * ("Hermitian" in cause)
        raise StudyError(f"{where}, within its bounds {show(bounds)}: {cause}{hint}") from None
    if not low <= (start := _start(path, alone, where)) <= high:
        raise StudyError(
            f"{where} starts at the study's {start:g}, outside {low:g} to {high:g}. Change either."
        )
    return Parameter(name, start, low, high, ends.coord_units[key], case, path)


def _start(path: KeyPath, study: dict[str, Any], where: str) -> float:
    """Return a setting's value in a study without cases: as written, or else as loading works it out."""
    loaded, places = load_study(study), [with_site_numbers(path, study)]
    if path[:-1] == ("system", "lifetimes"):  # a site that is not named has the time of all other sites
        places += [(*path[:-1], OTHER_SITES), path[:-1]]
    forms = ({path[0]: read_key(loaded.written, path[0])}, study, loaded.resolved)
    for value in (_value_at(place, form) for place in places for form in forms):
        if is_number(value):
            return float(value)
    advice = "Give it one in the study, as a first guess."
    if isinstance(_value_at(places[0], study), Mapping | list | tuple):
        scale = ", or system.coupling_scale" * (path[-1] in ("V", "hamiltonian"))
        advice = f"Fit one element, whose position or name follows a further dot{scale}."
    raise StudyError(f"{where} has no start, since the study has no one number for it. {advice}")


def _case_and_key(name: str, study: dict[str, Any], measured: Sequence[str], where: str) -> tuple[str, str]:
    """Split `cases.<name>.<key>` into the case and the key. A case's name may itself have dots."""
    if not name.startswith("cases."):
        return NO_CASE, name
    rest, known = name.removeprefix("cases."), list(study.get("cases", ()))
    if not (matching := [case for case in known if rest.startswith(f"{case}.")]):
        advice = suggest(rest.partition(".")[0], known) if known else "The study has none."
        raise StudyError(f"{where} is not cases.<name>.<key> for any case. {advice}")
    if (case := max(matching, key=len)) not in measured:
        raise StudyError(f"{where} belongs to a case that no measurement names. Remove it, or add data.")
    return case, rest.removeprefix(f"{case}.")


def _sets(study: dict[str, Any], case: str, path: KeyPath) -> bool:
    """Tell whether a case has its own value for the setting at `path`, or for a table that holds it."""
    layer = as_layer(study["cases"][case]) if case != NO_CASE else []
    return any(overlap(leaf, path) for leaf, _ in layer_leaves(layer))


def _case_with(case: dict[str, Any], path: KeyPath, value: float) -> dict[str, Any]:
    """Return the settings of a case with `value` at `path`, however the case itself spells that path."""
    for key, given in case.items():
        start = key_path(key)
        for leaf, old in layer_leaves([(start, given)]):
            if leaf == path or (leaf == path[: len(leaf)] and isinstance(old, list | tuple)):
                return lay_over(case, [((key, *path[len(start) :]), value)])
    return case | {".".join(path): value}


def _value_at(path: KeyPath, value: Any) -> object:
    """Follow a path through mappings, lists and the objects of loaded settings. A dead end gives None."""
    for step in path:
        if isinstance(value, list | tuple):
            value = dict(zip(map(str, range(1, len(value) + 1)), value, strict=True)).get(step)
        elif isinstance(value, Mapping):
            value = value.get(step)
        elif step != "blocks":  # a loaded system holds the keys under `blocks` itself
            value = getattr(value, step, None)
    return value
