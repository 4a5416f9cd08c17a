"""The study's key `fit`, read and checked: the parameters that vary, and the measurements to match.

A trial of the fit lays the parameters' values over the study as the user wrote it, and loads the measured
cases as new studies. So each trial passes the same checks as any other study. Cases of the same sample go
into one such study, where they share their stages as the points of a sweep do.
"""

import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from heomcore._errors import StudyError, located
from heomcore._fitting.measurement import NO_CASE, Measurement, read_measurements
from heomcore._fitting.parameters import Parameter, case_as_study, read_parameters, with_value
from heomcore._input.formulas import Variables, marked
from heomcore._input.kinds import Whole
from heomcore._input.rows import thawed
from heomcore._input.text import show, suggest
from heomcore._run.graph import physics_of
from heomcore._spectroscopy.stage import digest
from heomcore._spectroscopy.time_grids import FREQUENCIES
from heomcore._study import Experiment, ResolvedStudy, load_study
from heomcore._study.schema import FIT_KEYS, read_key, variables_of
from heomcore._study.window import absorption_range

_DEFAULT_STARTS = 8
_WINDOW_STEPS = 32  # frequency steps on which the model's error is checked. The fit uses the measured axes
_START_MARGIN = 0.05  # all starts but the first keep their fractions at least this far from 0 and from 1


class Sample(NamedTuple):
    """Cases that are computed together as one study, since they differ only in how the sample is measured.

    Each *part* is a case, and the number of a measurement that holds that case's spectrum.
    """

    parts: tuple[tuple[str, int], ...]
    has_negative_delays: bool = False  # if False, the signal before time zero is not computed

    @property
    def cases(self) -> list[str]:
        """The names of its cases, in the order of the points of its study."""
        return list(dict.fromkeys(case for case, _ in self.parts))


class Trial(NamedTuple):
    """The study at one set of parameters, and what its variables make of each measurement's keys."""

    written: dict[str, Any]  # as the user wrote it
    # Each list has an entry for each measurement.
    weights: list[dict[str, float]]  # by case
    time_zeros: list[float]  # in fs
    axes: list[dict[str, np.ndarray]]  # with the delays counted from the time zero

    def until(self, longest: float) -> "Trial":
        """Return this trial with each waiting time cut down to at most `longest` fs."""
        cut = [axes | {"t2": axes["t2"].clip(max=longest)} if "t2" in axes else axes for axes in self.axes]
        return self._replace(axes=cut)


@dataclass(frozen=True, eq=False)
class FitProblem:
    """What a fit varies and what it matches. It is pickled for the jobs that run the starts.

    Its methods take the parameters as `fractions`, which are 0 at the lower bounds and 1 at the upper bounds.
    """

    settings: str  # the study as JSON, without `fit` and `figures`
    reference: float  # cm⁻¹: the rotating frame, which stays where it is while the energies vary
    parameters: tuple[Parameter, ...]
    measurements: tuple[Measurement, ...]
    starts: int  # the number of searches
    samples: tuple[Sample, ...] = ()  # the measured cases, in the groups that are computed together

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def value_count(self) -> int:
        """The number of measured values, over all measurements."""
        return sum(int(measurement.mask.sum()) for measurement in self.measurements)

    def values(self, fractions: np.ndarray) -> np.ndarray:
        """Convert fractions to the parameters' values."""
        return np.array(list(map(Parameter.value, self.parameters, fractions)))

    def slopes(self, fractions: np.ndarray) -> np.ndarray:
        """Return ∂value/∂fraction of each parameter, which converts an error to the parameter's units."""
        return np.array(list(map(Parameter.slope, self.parameters, fractions)))

    def start(self, number: int) -> np.ndarray:
        """Return the fractions at which a search starts.

        Start 0 has the study's own values. The others follow a Sobol sequence, which covers the bounds evenly
        and keeps its first points when the user asks for more starts.
        """
        if not number:
            return np.array([parameter.start_fraction for parameter in self.parameters])
        from scipy.stats import qmc  # slow to import

        sobol = qmc.Sobol(len(self.parameters), rng=np.random.default_rng(0))
        points = sobol.random_base2(number.bit_length())
        return np.asarray(_START_MARGIN + (1 - 2 * _START_MARGIN) * points[number - 1])

    def trial(self, fractions: np.ndarray) -> Trial:
        """Lay these values of the parameters over the study, and evaluate the measurements' formulas."""
        written = self._settings
        # Short paths go first, so that `system.lifetimes` does not overwrite `system.lifetimes.1`.
        pairs = zip(self.parameters, fractions, strict=True)
        for parameter, fraction in sorted(pairs, key=lambda pair: len(pair[0].path)):
            written = with_value(written, parameter.case, parameter.path, parameter.value(fraction))
        variables = _variables_by_case(written)
        time_zeros = [data.time_zero_at(variables) for data in self.measurements]
        axes = list(map(Measurement.axes_at, self.measurements, time_zeros))
        return Trial(written, [data.weights_at(variables) for data in self.measurements], time_zeros, axes)

    def study(self, sample: Sample, trial: Trial, tolerance: float = 0) -> ResolvedStudy:
        """Load the cases of a sample, for the signals, delays and frequencies that were measured of them.

        A `tolerance` replaces that of the study and of its cases.
        """
        frequencies, delays, signals = list[float](), dict[str, set[float]](), dict[str, None]()
        for _, number in sample.parts:
            signals[self.measurements[number].signal.name] = None
            for dim, axis in trial.axes[number].items():
                if dim in FREQUENCIES:
                    frequencies += (axis[[0, -1]] / FREQUENCIES[dim].quanta).tolist()
                else:
                    times = axis if sample.has_negative_delays else axis.clip(min=0)
                    delays.setdefault(dim, set()).update((times.round(6) + 0.0).tolist())
        start = int(np.floor(min(frequencies)))
        step = int((max(frequencies) - start) // _WINDOW_STEPS) + 1
        window = {"start": start, "stop": start + _WINDOW_STEPS * step, "step": step}
        measured = {
            "signals": list(signals),
            "time": {"t2": [0], "dq_t1": [0]} | {delay: sorted(times) for delay, times in delays.items()},
            "frequency": window | {"reference": self.reference},
        }
        written = trial.written
        if sample.cases != [NO_CASE]:
            written = written | {"cases": {case: written["cases"][case] for case in sample.cases}}
        for case in sample.cases if tolerance else ():
            written = with_value(written, case, ("numerics", "tolerance"), tolerance)
        return load_study(written, measured)

    @cached_property
    def tolerance(self) -> float:
        """The study's own `numerics.tolerance`, or the tightest that any measured case has."""
        trial = self.trial(self.start(0))
        points = (point for sample in self.samples for point in self.study(sample, trial).points)
        return min(point.settings.numerics.tolerance for point in points)

    @cached_property
    def identity(self) -> str:
        """A hash of the settings, parameters and data. It names the folder in which descents are saved."""
        settings = {key: value for key, value in self._settings.items() if key not in ("name", "results_dir")}
        data = tuple(
            (m.signal.name, *m.axes.values(), m.values, m.noise, m.power, *m.weights.items())
            + (m.scale, m.sign, m.baseline, m.time_zero)
            for m in self.measurements
        )
        return digest(json.dumps(settings, sort_keys=True), self.parameters, data)

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return dict(json.loads(self.settings))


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
    if "sweep" in study.written:
        raise StudyError("sweep cannot go with a fit. Remove it, or give each measured value as a case.")
    settings = thawed({k: v for k, v in study.written.items() if k not in ("fit", "figures")}, tables=True)
    settings["name"] = study.name

    data = read_measurements(fit["data"], _variables_by_case(settings), study.time)
    has_phase = any(np.any(measurement.axes.get("dq_t1", 0)) for measurement in data)
    if has_phase and read_key(study.written, "frequency").reference is None:
        raise StudyError(
            "frequency.reference is missing, and the phase of double_quantum at dq_t1 > 0 depends on it. "
            "Give the rotating frame of your data."
        )
    cases = list(dict.fromkeys(case for measurement in data for case in measurement.weights))
    parameters = tuple(read_parameters(fit["parameters"], settings, cases))
    starts = Whole(1, 1000).read(fit.get("starts", _DEFAULT_STARTS), "fit.starts")
    problem = FitProblem(json.dumps(settings), study.frequency.reference, parameters, data, starts)
    problem = replace(problem, samples=_samples(problem))
    _require_overlap(problem)
    return problem


def _variables_by_case(study: dict[str, Any]) -> dict[str, Variables]:
    """Return the values of the variables in each case of a study."""
    given = {case: case_as_study(study, case).get("variables", {}) for case in study.get("cases", [NO_CASE])}
    return {case: variables_of({"variables": marked(own, "variables")}) for case, own in given.items()}


def _samples(problem: FitProblem) -> tuple[Sample, ...]:
    """Sort the measured cases by their sample, and refuse a negative delay that the model does not have.

    A study with negative delays can have no other signal over t2, so those measurements are kept apart.
    """
    trial, parts = problem.trial(problem.start(0)), dict[tuple[Hashable, bool], list[tuple[str, int]]]()
    for number, data in enumerate(problem.measurements):
        for case in data.weights:
            settings = problem.study(Sample(((case, number),)), trial).points[0].settings
            is_negative = bool(data.signal.delay and data.axes[data.signal.delay][0] < 0)
            can_be_negative = data.signal.takes_negative_delays and settings.laser is not None
            if is_negative and not can_be_negative:
                raise StudyError(
                    f"{data.where}.delays selects negative delays, which can be fitted only for pump_probe "
                    "with finite pulses. Start the range from 0, or give pulses."
                )
            has_negative = can_be_negative and (is_negative or isinstance(data.time_zero, str))
            parts.setdefault((_sample_key(settings), has_negative), []).append((case, number))
    return tuple(Sample(tuple(members), has_negative) for (_, has_negative), members in parts.items())


def _sample_key(settings: Experiment) -> Hashable:
    """Return what is equal for two cases if any signal of one can be computed for both, on one hierarchy."""
    positions = settings.system._positions is not None
    return physics_of(settings, ()), positions, settings.disorder, settings.polarization.orientation


def _require_overlap(problem: FitProblem) -> None:
    """Refuse a measurement that lies far from the model's lines, as one in the wrong unit does.

    The range of the lines is taken over three trials: the first start, all parameters near their lower
    bounds, and all near their upper bounds. A measurement is far if it misses that range by its whole width.
    """
    corners = (np.full(len(problem.parameters), end) for end in (0.001, 0.999))
    lines: Sequence[list[float]] = [[] for _ in problem.measurements]
    for trial in map(problem.trial, (problem.start(0), *corners)):
        for sample in problem.samples:
            points = dict(zip(sample.cases, problem.study(sample, trial).points, strict=True))
            for case, number in sample.parts:
                lines[number].extend(absorption_range(points[case].settings, doubles=True))
    for measurement, ends in zip(problem.measurements, lines, strict=True):
        for dim in measurement.signal.frequencies:
            first, last = measurement.axes[dim][[0, -1]]
            start, stop = FREQUENCIES[dim].quanta * np.array([min(ends), max(ends)])
            if last < 2 * start - stop or first > 2 * stop - start:
                raise StudyError(
                    f"{measurement.where} has {dim} from {first:g} to {last:g} cm⁻¹, but the sample's "
                    f"lines lie between {start:.0f} and {stop:.0f}. Give absolute, positive frequencies; if "
                    "they are in nm or eV, add units."
                )
