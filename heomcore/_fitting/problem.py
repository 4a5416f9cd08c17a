"""The study's key `fit`, read and checked: the parameters that vary, and the measurements to match.

A parameter is named like a swept setting. A trial of the fit lays the parameters' values over the study as
the user wrote it, and loads that as a new study. So each trial passes the same checks as any other study.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from heomcore._errors import StudyError, located
from heomcore._fitting.measurement import Measurement, read_measurement
from heomcore._input.kinds import Whole
from heomcore._input.overrides import KeyPath, as_layer, key_path, lay_over
from heomcore._input.ranges import is_number
from heomcore._input.rows import thawed
from heomcore._input.text import show, suggest
from heomcore._signals import SIGNALS
from heomcore._spectroscopy.stage import digest
from heomcore._spectroscopy.time_grids import FREQUENCIES
from heomcore._study import ResolvedStudy, load_study
from heomcore._study.schema import FIT_KEYS, read_key
from heomcore._study.window import absorption_range

_DEFAULT_STARTS = 8
_WINDOW_STEPS = 32  # frequency steps on which the model's error is checked. The fit uses the measured axes
_START_MARGIN = 0.05  # all starts but the first keep their fractions at least this far from 0 and from 1


class Parameter(NamedTuple):
    """A fitted setting: its name as in a sweep, the study's own value, and its bounds, all in its `units`."""

    name: str
    start: float
    low: float
    high: float
    units: str


@dataclass(frozen=True, eq=False)
class FitProblem:
    """What a fit varies and what it matches. It is pickled for the jobs that run the starts.

    Its methods take the parameters as `fractions`, which are 0 at the lower bounds and 1 at the upper bounds.
    """

    settings: str  # the study as JSON, without `fit`
    reference: float  # cm⁻¹: the rotating frame, which stays where it is while the energies vary
    parameters: tuple[Parameter, ...]
    measurements: tuple[Measurement, ...]
    starts: int  # the number of searches

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def spans(self) -> np.ndarray:
        """The distance between the bounds of each parameter."""
        return np.array([parameter.high - parameter.low for parameter in self.parameters])

    @property
    def value_count(self) -> int:
        """The number of measured values, over all measurements."""
        return sum(int(measurement.mask.sum()) for measurement in self.measurements)

    def values(self, fractions: np.ndarray) -> np.ndarray:
        """Convert fractions to the parameters' values."""
        return np.asarray([parameter.low for parameter in self.parameters] + fractions * self.spans)

    def start(self, number: int) -> np.ndarray:
        """Return the fractions at which a search starts.

        Start 0 has the study's own values. The others follow a Sobol sequence, which covers the bounds evenly
        and keeps its first points when the user asks for more starts.
        """
        if not number:
            return np.asarray([parameter.start - parameter.low for parameter in self.parameters] / self.spans)
        from scipy.stats import qmc  # slow to import

        sobol = qmc.Sobol(len(self.parameters), rng=np.random.default_rng(0))
        points = sobol.random_base2(number.bit_length())
        return np.asarray(_START_MARGIN + (1 - 2 * _START_MARGIN) * points[number - 1])

    def written(self, fractions: np.ndarray) -> dict[str, Any]:
        """Return the study as the user wrote it, with these values of the parameters."""
        changes = dict(zip(self.names, self.values(fractions).tolist(), strict=True))
        return lay_over(self._settings, as_layer(changes))

    def study(self, fractions: np.ndarray, seed: int | None = None, **numerics: float) -> ResolvedStudy:
        """Load the study with these parameters, for the signals, delays and frequencies that were measured.

        `seed` replaces the seed of the disorder, and `numerics` replaces keys such as `tolerance`.
        """
        reseeded = {} if seed is None else {"disorder.seed": seed}
        return load_study(self.written(fractions), self._measured_keys | {"numerics": numerics} | reseeded)

    @cached_property
    def tolerance(self) -> float:
        """The study's own `numerics.tolerance`."""
        return float(read_key(self._settings, "numerics").tolerance)

    @cached_property
    def identity(self) -> str:
        """A hash of the settings, parameters and data. It names the folder in which descents are saved."""
        ignored = ("name", "results_dir", "figures")
        settings = {key: value for key, value in self._settings.items() if key not in ignored}
        data = tuple((m.signal.name, *m.axes.values(), m.values, m.noise, m.power) for m in self.measurements)
        return digest(json.dumps(settings, sort_keys=True), self.parameters, data)

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return dict(json.loads(self.settings))

    @cached_property
    def _measured_keys(self) -> dict[str, Any]:
        """The study's keys `signals`, `time` and `frequency`, set so that they cover all measurements."""
        frequencies: list[float] = []
        delays: dict[str, set[float]] = {}
        for dim, axis in (item for measurement in self.measurements for item in measurement.axes.items()):
            if dim in FREQUENCIES:
                frequencies += (axis[[0, -1]] / FREQUENCIES[dim].quanta).tolist()
            else:
                delays.setdefault(dim, set()).update(axis.tolist())
        start = int(np.floor(min(frequencies)))
        step = int((max(frequencies) - start) // _WINDOW_STEPS) + 1
        window = {"start": start, "stop": start + _WINDOW_STEPS * step, "step": step}
        return {
            "signals": [measurement.signal.name for measurement in self.measurements],
            "time": {delay: sorted(times) for delay, times in delays.items()},
            "frequency": window | {"reference": self.reference},
        }


def read_problem(study: ResolvedStudy) -> FitProblem:
    """Read and check a study's `fit`, with its measurements. Any fault is a `StudyError`."""
    try:
        return _problem(study)
    except StudyError as error:
        raise located(error, study.source, "") from None


def _problem(study: ResolvedStudy) -> FitProblem:
    """Do the work of `read_problem`, with errors that do not yet name the study's file."""
    fit = study.written.get("fit")
    if not isinstance(fit, dict):
        raise StudyError("fit is missing. Give fit.parameters with their bounds, and fit.data.")
    for key in fit.keys() - FIT_KEYS:
        raise StudyError(f"fit.{key} is an unknown key. {suggest(key, FIT_KEYS)}")
    for key in ("parameters", "data"):
        if not (fit.get(key) and isinstance(fit[key], dict)):
            raise StudyError(f"fit.{key} is {show(fit.get(key))}. Give {FIT_KEYS[key]['description']}.")
    for key in study.written.keys() & {"cases", "sweep"}:
        raise StudyError(f"{key} cannot go with a fit, which varies one point. Remove it, or set it to null.")
    settings = thawed({key: value for key, value in study.written.items() if key != "fit"}, tables=True)
    settings["name"] = study.name

    spectra = {name: signal for name, signal in SIGNALS.items() if signal.frequencies}
    for name in fit["data"].keys() - spectra.keys():
        raise StudyError(f"fit.data.{name} is no spectrum that can be fitted. {suggest(name, spectra)}")
    # They go in the order of the signals, so that the order of the user's keys changes no result.
    names = [name for name in spectra if name in fit["data"]]
    data = tuple(read_measurement(spectra[name], fit["data"][name], study.time) for name in names)
    has_phase = any(np.any(measurement.axes.get("dq_t1", 0)) for measurement in data)
    if has_phase and read_key(settings, "frequency").reference is None:
        raise StudyError(
            "frequency.reference is missing, and the phase of double_quantum at dq_t1 > 0 depends on it. "
            "Give the rotating frame of your data."
        )
    parameters = tuple(_parameter(key, bounds, settings, study) for key, bounds in fit["parameters"].items())
    starts = Whole(1, 1000).read(fit.get("starts", _DEFAULT_STARTS), "fit.starts")
    problem = FitProblem(json.dumps(settings), study.frequency.reference, parameters, data, starts)
    _require_overlap(problem)
    return problem


def _parameter(name: str, bounds: object, settings: dict[str, Any], study: ResolvedStudy) -> Parameter:
    """Read one entry of `fit.parameters`, and find the study's own value of that setting.

    The bounds are loaded as a sweep over the setting, which converts their units and checks them.
    """
    where, path = f"fit.parameters.{name}", key_path(name)
    if not isinstance(bounds, list) or len(bounds) != 2:
        raise StudyError(f"{where} is {show(bounds)}. Give its lower and its upper bound, as [0, 200].")
    if path[0] == "numerics":
        raise StudyError(f"{where} is a numerical setting, which no measurement tells. Remove it.")
    if bounds[0] == bounds[1]:
        raise StudyError(f"{where} has two equal bounds. To fix it, remove it from fit.parameters.")
    try:
        ends = load_study(settings | {"sweep": {name: bounds}})
        if not all(map(is_number, ends.coords[name])):
            raise StudyError(f"its bounds are {show(bounds)}. Give two numbers.")
        low, high = sorted(map(float, ends.coords[name]))
        # A setting that takes only whole numbers cannot be fitted, and fails on this irrational value.
        load_study(settings, {name: low + (high - low) / np.pi})
    except StudyError as error:
        cause = str(error).replace(f"sweep.{name}", "it").removeprefix("sweep: ")
        hint = " To vary one element, write only its triangle of the table." * ("Hermitian" in cause)
        raise StudyError(f"{where}, within its bounds {show(bounds)}: {cause}{hint}") from None
    # The start is what the user wrote, or else what loading has worked out, such as a default.
    start = _value_at(path, read_key(study.written, path[0]))
    start = _value_at(path, study.resolved.get(path[0])) if start is None else start
    if start is None:
        raise StudyError(
            f"{where} has no start, since the study has no one number for it. "
            "Give it one; or of a table, fit one element or system.coupling_scale."
        )
    if not low <= start <= high:
        raise StudyError(
            f"{where} starts at the study's {start:g}, outside {low:g} to {high:g}. Change either."
        )
    return Parameter(name, start, low, high, ends.coord_units[name])


def _value_at(path: KeyPath, value: Any) -> float | None:
    """Follow a path down from the `value` of its first key. Return the number there, if there is one."""
    for step in path[1:]:
        if isinstance(value, list | tuple):
            value = value[int(step) - 1]
        elif isinstance(value, Mapping):
            value = value.get(step)
        elif step != "blocks":  # a loaded system holds the keys under `blocks` itself
            value = getattr(value, step, None)
    return float(value) if is_number(value) else None


def _require_overlap(problem: FitProblem) -> None:
    """Refuse a measurement that lies far from the model's lines, as one in the wrong unit does.

    The range of the lines is taken over three trials: the first start, all parameters near their lower
    bounds, and all near their upper bounds. A measurement is far if it misses that range by its whole width.
    """
    trials = problem.start(0), *(np.full(len(problem.parameters), end) for end in (0.001, 0.999))
    lines = [absorption_range(problem.study(trial).points[0].settings, doubles=True) for trial in trials]
    for measurement in problem.measurements:
        for dim in measurement.signal.frequencies:
            name, (first, last) = measurement.signal.name, measurement.axes[dim][[0, -1]]
            start, stop = FREQUENCIES[dim].quanta * np.array([np.min(lines), np.max(lines)])
            if last < 2 * start - stop or first > 2 * stop - start:
                raise StudyError(
                    f"fit.data.{name} has {dim} from {first:g} to {last:g} cm⁻¹, but the sample's "
                    f"lines lie between {start:.0f} and {stop:.0f}. Give absolute, positive frequencies; if "
                    "they are in nm or eV, add units."
                )
