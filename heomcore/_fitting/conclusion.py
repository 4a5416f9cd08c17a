"""The last part of a fit: from the results of all searches to the best minimum and the content of `fit.nc`.

The searches run at a rough tolerance, and several of them usually end in the same minimum. So their ends are
first reduced to distinct minima. Those that could be the best are then refined at the study's own tolerance.
Minima are ranked by their `objective.deviance`, which is χ² up to a term for the noise.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._fitting.descent import Descender, Descent, Progress
from heomcore._fitting.doubts import RIVAL_CHI_SQUARE, doubts
from heomcore._fitting.measurement import NO_CASE
from heomcore._fitting.optimum import Optimum
from heomcore._progress import part_of
from heomcore._record import FORMAT_VERSION, Record, Variable
from heomcore._spectroscopy.time_grids import DELAYS, FREQUENCIES
from heomcore._version import __version__

_SAME_MINIMUM = 0.03  # two descents have found the same minimum if no fraction differs by more than this
_SEARCH_ERROR = 0.2  # the error that the rough tolerance may cause in a deviance, per measured value
_MOST_REFINED = 3  # the most minima that are refined, since each costs as much as a search


def conclude(descender: Descender, ends: Sequence[Descent], progress: Progress) -> "Conclusion":
    """Refine the best minima among the `ends` of all searches, and find the standard errors at the lowest.

    A minimum whose refinement fails counts as unrefined. If it is the lowest, that is a `StudyError`.
    """
    rough = _distinct(dict(enumerate(ends)))
    if not rough:
        raise StudyError(f"fit: every start failed. The first: {ends[0].failure}")
    lowest = min(end.deviance for end in rough.values())
    limit = lowest + _SEARCH_ERROR * descender.problem.value_count + RIVAL_CHI_SQUARE
    contenders = [number for number, end in rough.items() if end.deviance < limit][:_MOST_REFINED]
    share = 1 / (len(contenders) + 1)
    polished = {
        number: descender.polish(number, ends[number], part_of(progress, k * share, share))
        for k, number in enumerate(reversed(contenders))  # the likely best goes last, so its model is kept
    }
    refined = _distinct({number: end for number, end in polished.items() if not end.failure})
    if not refined:
        raise StudyError(f"fit: near the optimum, {polished[contenders[0]].failure}")

    # Refining lowers a deviance, so an unrefined minimum would look worse than it is. Its deviance is
    # therefore lowered by as much as refining has lowered that of the best minimum.
    best, minima = next(iter(refined)), list(refined.values())
    gain = ends[best].deviance - refined[best].deviance
    unrefined = [end for number, end in rough.items() if number not in polished]
    unrefined += [ends[n]._replace(failure=end.failure) for n, end in polished.items() if end.failure]
    unrefined = [end for end in unrefined if _is_new(end, minima)]
    minima += [end._replace(deviance=end.deviance - gain) for end in unrefined]
    minima.sort(key=lambda minimum: minimum.deviance)
    if minima[0].failure:
        raise StudyError(f"fit: near the optimum, {minima[0].failure}")
    model = descender.model_at(minima[0].anchor or minima[0].fractions)
    optimum = Optimum(model, np.array(minima[0].fractions), minima[0].steps, descender.threads)
    return Conclusion(optimum, minima, ends)


def _distinct(ends: dict[int, Descent]) -> dict[int, Descent]:
    """Keep the best descent of each minimum, from the lowest deviance up. The keys number the starts."""
    minima: dict[int, Descent] = {}
    for number, end in sorted(ends.items(), key=lambda item: item[1].deviance):
        if np.isfinite(end.deviance) and _is_new(end, list(minima.values())):
            minima[number] = end
    return minima


def _is_new(end: Descent, minima: list[Descent]) -> bool:
    return all(np.abs(np.subtract(end.fractions, other.fractions)).max() > _SAME_MINIMUM for other in minima)


class Conclusion:
    """The result of a fit: the optimum, the distinct minima (best first), the study and the warnings."""

    def __init__(self, optimum: Optimum, minima: list[Descent], ends: Sequence[Descent]) -> None:
        self.optimum, self.minima = optimum, minima
        study = optimum.trial.written
        self.best_study: dict[str, Any] = study | {"name": f"{study['name']}_best"}
        warnings = [f"fit: {text}" for text in doubts(optimum, minima, ends)]
        # These studies lack `fit`, so they cannot tell that a variable acts through a measurement's formula.
        warnings += [
            text for each in optimum.studies for text in each.warnings if not text.startswith("variables.")
        ]
        for (case, _), result in optimum.simulated.items():
            # The measurements set a fit's window of frequencies, so a band beyond it is no fault.
            label, of_model = f"case {case}: " * (case != NO_CASE), json.loads(str(result.attrs["warnings"]))
            warnings += [label + text for kind, text in of_model.items() if kind != "window"]
        self.warnings = list(dict.fromkeys(warnings))

    def record(self) -> Record:
        """Return the content of `fit.nc`, which docs/fitting.md describes."""
        optimum, problem, variables = self.optimum, self.optimum.problem, self._of_parameters()
        for number in range(len(problem.measurements)):
            self._add_measurement(variables, number)
        sampled = (result.variables for result in optimum.simulated.values())
        if errors := [each["sampling_error"] for each in sampled if "sampling_error" in each]:
            variables["sampling_error"] = max(errors, key=lambda error: float(error.data))
        described = {
            m.name: {"signal": m.signal.name, "units": m.frequency_units} for m in problem.measurements
        }
        attrs = {"study": json.dumps(self.best_study), "warnings": "\n".join(self.warnings)}
        attrs["measurements"] = json.dumps(described)
        attrs["noise"] = "given" if all(each.noise for each in problem.measurements) else "estimated"
        return Record(variables, {"format_version": FORMAT_VERSION, "heomcore_version": __version__, **attrs})

    def _of_parameters(self) -> dict[str, Variable]:
        """Return the variables of `fit.nc` that describe the parameters and the minima."""
        optimum, problem, errors = self.optimum, self.optimum.problem, self.optimum.standard_errors
        vector, matrix = ("parameter",), ("parameter", "other_parameter")
        columns = ((each.name, each.start, each.low, each.high, each.units) for each in problem.parameters)
        names, starts, lows, highs, units = map(np.array, zip(*columns, strict=True))
        minima = np.array([problem.values(np.array(minimum.fractions)) for minimum in self.minima])
        excess = np.array([minimum.deviance - self.minima[0].deviance for minimum in self.minima])
        sampling, shifts = optimum.uncertainty.sampling * optimum.slopes, optimum.numerical_shifts
        chi_square = np.array(optimum.reduced_chi_square)
        return {
            **{dim: Variable((dim,), names, "fitted setting") for dim in matrix},
            "value": Variable(vector, minima[0], "value at the optimum"),
            "standard_error": Variable(vector, errors, "standard error, from noise and disorder samples"),
            "sampling_standard_error": Variable(vector, sampling, "standard error from disorder samples"),
            "numerical_shift": Variable(vector, shifts, "how far a tighter tolerance would move the value"),
            "parameter_units": Variable(vector, units, "units of the value"),
            "start": Variable(vector, starts, "the study's own value"),
            "lower_bound": Variable(vector, lows, "lower bound"),
            "upper_bound": Variable(vector, highs, "upper bound"),
            "correlation": Variable(matrix, optimum.uncertainty.correlation, "correlation coefficient"),
            "reduced_chi_square": Variable((), chi_square, "χ² for each degree of freedom"),
            "minimum_value": Variable(("minimum", "parameter"), minima, "each minimum found, from the best"),
            "minimum_chi_square": Variable(("minimum",), excess, "its χ² over that of the best"),
        }

    def _add_measurement(self, variables: dict[str, Variable], number: int) -> None:
        """Add the axes of one measurement to `variables`, and all that has its name as a prefix."""
        optimum, comparison = self.optimum, self.optimum.comparisons[number]
        data, trial, label = comparison.measurement, optimum.trial, comparison.measurement.signal.label
        dims = tuple(_add_axis(variables, dim, axis, data.name) for dim, axis in trial.axes[number].items())
        numbers = {
            "scale": (comparison.scale, "factor on the computed spectrum"),
            "noise": (optimum.noises[number], "standard deviation of the measurement"),
            "residual": (comparison.rms / data.peak, "root mean square over the measured maximum"),
            "error": (optimum.model_errors[number], "estimated error of the model, relative to its maximum"),
        }
        own = {
            "measured": Variable(dims, data.values, f"measured {label}"),
            "fitted": Variable(dims, comparison.fitted, f"fitted {label}"),
            **{suffix: Variable((), np.array(value), text) for suffix, (value, text) in numbers.items()},
        }
        if data.baseline is not None:
            own["baseline"] = Variable(dims, comparison.baseline, "baseline in the fitted spectrum")
        if data.signal.function.order > 1:
            sign = "negative" if (comparison.scale or data.sign) < 0 else "positive"
            own["bleach"] = Variable((), np.array(sign), "sign of the bleach in the measurement")
        if data.time_zero:
            own["time_zero"] = Variable((), np.array(trial.time_zeros[number]), "time zero in the file", "fs")
        if NO_CASE not in (weights := trial.weights[number]):
            case = f"{data.name}_case"
            parts = comparison.scale * data.factor * np.array(list(optimum.parts[number].values()))
            own["case"] = Variable((case,), np.array(list(weights)), "measured case")
            own["weight"] = Variable((case,), np.array(list(weights.values())), "weight of each case")
            own["part"] = Variable((case, *dims), parts, "each case's part of the fitted spectrum")
        variables |= {f"{data.name}_{suffix}": variable for suffix, variable in own.items()}


def _add_axis(variables: dict[str, Variable], dim: str, axis: np.ndarray, prefix: str) -> str:
    """Add a measurement's axis to `variables`, and return its name there.

    The name gets the `prefix` if another measurement already has other values along `dim`.
    """
    name = dim if dim not in variables or np.array_equal(variables[dim].data, axis) else f"{prefix}_{dim}"
    long_name, units = (FREQUENCIES[dim].long_name, "cm-1") if dim in FREQUENCIES else (DELAYS[dim], "fs")
    variables[name] = Variable((name,), axis, long_name, units)
    return name
