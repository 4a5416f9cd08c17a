"""The top-level keys of a study, and the sections `time`, `frequency` and `execution`.

Each key is declared once, with its kind of value, its description and its default. The checks, the units, the
messages, `help()` and the JSON schema for editors all follow from that. The other sections are declared
beside their physics: in `heomcore.systems`, `heomcore.baths`, `sample`, `pulses` and `detection`.
"""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.figures import Figures
from heomcore._input.formulas import Variables, evaluated, formulas_in, has_formulas, variables_in
from heomcore._input.kinds import POSITIVE, TEXT, Json, ListOf, Named, OneOf, Real, Text, Unchecked, Whole
from heomcore._input.overrides import Layer, layer_leaves, value_at
from heomcore._input.ranges import MEASURED_KEYS
from heomcore._input.rows import frozen
from heomcore._input.settings import Section, Settings, UnknownKeyError, key
from heomcore._input.text import likely_meant, show, suggest
from heomcore._signals import SIGNALS
from heomcore._spectroscopy.tolerance import Auto, Numerics
from heomcore._study.detection import Detection
from heomcore._study.pulses import Pulse, Pulses
from heomcore._study.sample import NUMBER, Disorder
from heomcore.baths._base import TEMPERATURE, AnyBath, Bath
from heomcore.systems import Aggregate, System
from heomcore.systems._blocks import AnySystem
from heomcore.systems._initial_state import InitialState

_Range = Mapping[str, float | str]
Grid = float | _Range | Sequence[float | _Range]
"""One number, a range such as {start, stop, step} or {start, stop, count, spacing}, or a list of both."""
_Keys = Mapping[str, Any] | None
"""A section that is given as a mapping of its keys instead of as an object, or that is left out."""

_COUNTED = {"count": Whole(2, limits.GRID_LENGTH).schema(), "spacing": {"enum": ["linear", "log"]}}
_RANGE_KEYS = dict.fromkeys(MEASURED_KEYS, NUMBER) | _COUNTED
_RANGE = {"type": "object", "properties": _RANGE_KEYS, "additionalProperties": False}
_LIST = {"type": "array", "items": {"anyOf": [NUMBER, _RANGE]}}
_DELAYS = Unchecked("time", NUMBER, _LIST, _RANGE)
_TRANSFORMED = Unchecked("time", _LIST, _RANGE, {"const": "auto"})
_FOUR_ANGLES = {"type": "array", "items": {"type": ["number", "string"]}, "minItems": 4, "maxItems": 4}
_SHARDS, _TRANSITION = Whole(1, 1000), Real("transition")
_USUAL_SIGNALS = tuple(name for name, signal in SIGNALS.items() if signal.is_default)

FIT_KEYS: dict[str, dict[str, object]] = {
    "parameters": {"description": "dotted setting → its two bounds", "type": "object"},
    "data": {
        "description": "signal → a file, or {file, case, range, baseline, …}, or a list of those",
        "type": "object",
    },
    "starts": {"description": "the number of starting points", "type": "integer", "minimum": 1},
}
"""The JSON schema of each key of `fit`. Only a fit checks their values."""


def _optional(kind: Any, description: str) -> Any:
    """Return a key that may be left out, and is None then."""
    return key(kind, description, default=None)


class Time(Settings):
    """The delays between the pulses."""

    t1: Grid | Auto = key(_TRANSFORMED, "coherence times in fs, even from 0; or auto", default="auto")
    t2: Grid = key(_DELAYS, "waiting times in fs", default=(0,))
    t3: Grid | Auto = key(_TRANSFORMED, "detection times in fs, even from 0; or auto", default="auto")
    dq_t1: Grid = key(_DELAYS, "first delays of the double-quantum signal in fs", default=(0,))
    dq_t2: Grid | Auto | None = _optional(_TRANSFORMED, "its second delays in fs, likewise; as t1 by default")


class Frequency(Settings):
    """The axes of the spectra."""

    reference: float | None = _optional(_TRANSITION, "the frequency of the rotating frame in cm⁻¹")
    start: float | None = _optional(_TRANSITION, "the first value of w1 and w3 in cm⁻¹")
    stop: float | None = _optional(_TRANSITION, "their last value in cm⁻¹")
    step: float | None = _optional(Real("energy", POSITIVE), "their spacing in cm⁻¹")
    apodization: str = key(OneOf(("none", "cosine")), "the window on transformed times", default="none")


class Execution(Settings):
    """How the work is cut into jobs."""

    t1_shards: int | None = _optional(_SHARDS, "the jobs that each t2 branch is cut into")
    disorder_shards: int | None = _optional(_SHARDS, "the jobs for each set of disorder samples")
    threads: int | None = _optional(Whole(), "the threads of one job, or of simulate")
    memory_limit: float | None = _optional(Real("memory", POSITIVE), "the GiB that one job may need")
    job_seconds: float | None = _optional(
        Real("work", POSITIVE), "the work that small tasks are batched up to"
    )


class StudyKeys(Settings):
    """The top-level keys. `Study` adds the checks of the whole, and the methods that users call."""

    name: str | None = _optional(Text(), "the folder inside results_dir; the file's stem by default")
    results_dir: str | os.PathLike[str] = key(
        Text(), "a folder, relative to the working directory", default="results"
    )
    variables: Mapping[str, float] | None = _optional(
        Named(Real()), "name → number, for formulas such as =2 * gap"
    )
    temperature: float | None = _optional(TEMPERATURE, "the temperature in K")
    system: System | _Keys = _optional(AnySystem(), "site_energies and dipoles, or another model")
    baths: Mapping[str, Bath | _Keys] = key(Named(AnyBath()), "baths, by name", default=frozen({}))
    signals: Sequence[str] = key(ListOf(OneOf(SIGNALS), 1), "the spectra to compute", default=_USUAL_SIGNALS)
    polarization: str | Sequence[float | str] = key(
        Unchecked("angle", TEXT, _FOUR_ANGLES),
        "four of x, y, z; four angles in degrees; or magic",
        default="xxxx",
    )
    orientation: str = key(OneOf(("isotropic", "fixed")), "how the sample is oriented", default="isotropic")
    disorder: Disorder | _Keys = _optional(
        Section(Disorder), "static disorder of the site energies or of variables"
    )
    pulses: Pulse | Sequence[Pulse | _Keys] | _Keys = _optional(
        Pulses(), "one finite pulse for all three, or a list of three; impulsive by default"
    )
    detection: Detection | _Keys = _optional(
        Section(Detection), "double_yield, for action detection; by default the emitted field is detected"
    )
    initial_state: InitialState | _Keys = _optional(
        Section(InitialState), "the site, exciton or density that populations start from"
    )
    time: Time | _Keys = _optional(Section(Time), "the grids t1, t2, t3, dq_t1 and dq_t2")
    frequency: Frequency | _Keys = _optional(Section(Frequency), "reference, start, stop, step, apodization")
    numerics: Numerics | _Keys = _optional(Section(Numerics), "tolerance, budget, pade, depth and filter")
    execution: Execution | _Keys = _optional(Section(Execution), "how the work is cut into jobs")
    figures: Figures | _Keys = _optional(Section(Figures), "the figures' units, window and time_scale")
    cases: _Keys = _optional(
        Named(Unchecked("1", {"type": ["object", "null"]})), "name → settings laid over the others"
    )
    sweep: _Keys = _optional(
        Named(Unchecked("1", NUMBER, {"type": "array", "minItems": 1}, _RANGE)),
        "dotted setting → values; all combinations run",
    )
    fit: _Keys = _optional(
        Unchecked("1", {"type": "object", "properties": FIT_KEYS, "additionalProperties": False}),
        "parameters, data and starts; only a fit reads them",
    )


KEYS = StudyKeys._keys
KINDS = {name: key.kind for name, key in KEYS.items() if name not in ("cases", "sweep", "fit")}
"""The kind of value of each key. `cases`, `sweep` and `fit` have none, since they hold other keys' values."""
SHARED = ("name", "results_dir", "signals", "time", "frequency", "execution", "figures")
PHYSICS = [name for name in KINDS if name not in SHARED]
"""The keys that a case or the sweep may change. All points share the others."""


def read_key(settings: Mapping[str, Any], name: str) -> Any:
    """Return one top-level setting as a checked object, or its default if it is absent.

    Its formulas are evaluated with the `variables` of the same settings.
    """
    if name == "variables":
        return variables_of(settings)
    if not has_formulas(given := settings.get(name)):
        return _read_numbers(settings, name)
    numbers = evaluated(given, variables_of(settings), name)
    try:
        return _read_numbers({name: numbers}, name)
    except StudyError as error:  # the message quotes a value that the user never wrote
        for formula in (text for where, text in formulas_in(given, name) if f"{where} " in str(error)):
            raise StudyError(f"{error} Its formula is {show(formula)}.") from None
        raise


def variables_of(settings: Mapping[str, Any]) -> Variables:
    """Return the checked values of the key `variables`. A formula such as `=pi/4` may give one."""
    given = settings.get("variables", {})
    for where, formula in formulas_in(given, "variables"):
        if variables_in(formula, where):
            remedy = "Give a number, and write the formula where the variable is used."
            raise StudyError(f"{where} is {show(formula)}, but a variable cannot depend on one. {remedy}")
    variables: Variables = KINDS["variables"].read(evaluated(given, {}, "variables"), "variables")
    return variables


def _read_numbers(settings: Mapping[str, Any], name: str) -> Any:
    """Do the work of `read_key` for a setting without formulas."""
    kind, description, default = KEYS[name]
    if name not in settings and name in ("temperature", "system"):
        raise StudyError(f"{name} is missing. Give {description}.")
    if name not in settings and name not in ("time", "frequency", "numerics", "execution", "figures"):
        return default  # those are objects even if they are absent, with the defaults of their own keys
    try:
        return kind.read(settings.get(name, {}), name)
    except UnknownKeyError as error:
        if name == "baths" or error.has_match or not (advice := _where_it_belongs(error.name)):
            raise
        raise UnknownKeyError(error.where, error.name, advice) from None


def _where_it_belongs(name: str) -> str:
    """Return a sentence that says where a misplaced key belongs, or "" if none of the usual places has it."""
    for section in ("system", "detection", "numerics", "time", "execution", "figures"):
        if KINDS[section].child(name, None):
            return f"It belongs under {section}."
    return "It belongs at the top level." if name in KEYS else ""


def check_top_level_key(name: str, variables: Collection[str] = ()) -> None:
    """Refuse an unknown top-level key, and say where it belongs or what was probably meant.

    In a case, the sweep or the overrides, one of the study's `variables` may have been meant too.
    """
    if name not in KEYS:
        if likely_meant(name, variables):
            raise UnknownKeyError(name, name, suggest(name, variables))
        in_bath = f"It belongs to a bath, as in baths.<name>.{name}." * (name in set(KINDS["baths"].keys()))
        meant = [] if likely_meant(name, KEYS) else likely_meant(name, Aggregate._keys)
        in_system = meant and f"Did you mean system.{meant[0]}?"
        raise UnknownKeyError(
            name, name, _where_it_belongs(name) or in_bath or in_system or suggest(name, KEYS)
        )


def known_keys() -> set[str]:
    """Return the name of every key that may stand anywhere in a study."""
    return set(Section(StudyKeys).keys())


def check_removals(layer: Layer, settings: Mapping[str, Any]) -> None:
    """Refuse a null under a misspelt key. It would remove nothing, and leave no trace for a later check."""
    for removed in (leaf for leaf, value in layer_leaves(layer) if value is None):
        parent = value_at(settings, removed[:-1])
        if isinstance(parent, dict) and parent and removed[-1] not in {*parent, *known_keys()}:
            advice = suggest(removed[-1], parent)
            raise StudyError(f"{'.'.join(removed)} is null, but there is no such key to remove. {advice}")


def json_schema() -> Json:
    """Return the JSON schema of a study file, from which editors offer completion and help."""
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "heomcore study"}
    return header | Section(StudyKeys).schema()
