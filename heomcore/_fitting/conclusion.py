"""From the ends of all starts to the result of a fit, with what is doubtful about it."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._fitting.descent import Descender, Descent
from heomcore._fitting.held import HeldModel
from heomcore._fitting.objective import Comparison, Objective
from heomcore._fitting.problem import FitProblem
from heomcore._fitting.uncertainty import Uncertainty, uncertainty
from heomcore._progress import part_of
from heomcore._record import FORMAT_VERSION, Record, Variable
from heomcore._response.axes import DELAYS, FREQUENCIES
from heomcore._version import __version__

_SAME_PLACE = 0.03  # of each parameter's span
_CONTENDER, _MOST_POLISHED = 0.2, 3  # a rough deviance within this much for each value; and how many of those
_RIVAL = 12.0  # Δχ² up to which another minimum fits about as well
_ON_BOUND, _VAGUE, _ALIKE, _POOR = 1e-3, 0.25, 0.98, 1.5
_LARGE, _NO_NOISE = 0.05, 9.0  # a residual's peak over the data's, and over its own median: 6σ
_TIGHTER, _SPARE = 3.0, 10.0


def conclude(
    descender: Descender, ends: Sequence[Descent], progress: Callable[[float], None]
) -> "Conclusion":
    problem = descender.problem
    rough = _distinct(list(enumerate(ends)))
    if not rough:
        raise StudyError(f"fit: every start failed. The first: {ends[0].failure}")
    count = sum(int(own.mask.sum()) for own in problem.measurements)
    close = [own for own in rough if own[1].deviance < rough[0][1].deviance + _CONTENDER * count + _RIVAL]
    close = close[:_MOST_POLISHED]
    share = 1 / (len(close) + 1)
    polished = [
        (number, descender.polish(number, end, part_of(progress, k * share, share)))
        for k, (number, end) in enumerate(close)
    ]
    if all(end.failure for _, end in polished):
        raise StudyError(f"fit: near the optimum, {polished[0][1].failure}")
    best = _distinct([own for own in polished if not own[1].failure])
    # Refining lowers a deviance. Those left rough are granted what it gave the best, or no rival would show.
    gain = ends[best[0][0]].deviance - best[0][1].deviance
    minima = [end for _, end in best]
    minima += [
        replace(end, deviance=end.deviance - gain) for _, end in rough[len(close) :] if _is_apart(end, best)
    ]
    return Conclusion(problem, sorted(minima, key=lambda own: own.deviance), list(ends), descender.threads)


def _distinct(ends: list[tuple[int, Descent]]) -> list[tuple[int, Descent]]:
    """The best of those in each place, from the best of all."""
    kept: list[tuple[int, Descent]] = []
    for number, end in sorted(ends, key=lambda own: own[1].deviance):
        if np.isfinite(end.deviance) and _is_apart(end, kept):
            kept.append((number, end))
    return kept


def _is_apart(end: Descent, others: list[tuple[int, Descent]]) -> bool:
    return all(np.abs(np.subtract(end.place, own.place)).max() > _SAME_PLACE for _, own in others)


@dataclass(frozen=True)
class Conclusion:
    problem: FitProblem
    minima: list[Descent]  # the best first
    ends: list[Descent]  # of all starts
    threads: int

    @property
    def best_study(self) -> dict[str, Any]:
        study = self.problem.written(self._place)
        return study | {"name": f"{study['name']}_best"}

    def record(self) -> Record:
        problem, one, two = self.problem, ("parameter",), ("parameter", "other_parameter")
        names, starts, lows, highs, units = map(np.array, zip(*problem.parameters, strict=True))
        minima = np.array([problem.values(np.array(own.place)) for own in self.minima])
        variables = {
            **{dim: Variable((dim,), names, "fitted setting") for dim in two},
            "value": Variable(one, minima[0], "value at the optimum"),
            "standard_error": Variable(one, self._errors, "standard error, with the noise's correlation"),
            "numerical_shift": Variable(one, self._shift, "how far a tighter tolerance would move the value"),
            "parameter_units": Variable(one, units, "units of the value"),
            "start": Variable(one, starts, "the study's own value"),
            "lower_bound": Variable(one, lows, "lower bound"),
            "upper_bound": Variable(one, highs, "upper bound"),
            "correlation": Variable(two, self._uncertainty.correlation, "correlation coefficient"),
            "reduced_chi_square": Variable((), np.array(self._chi_square), "χ² for each degree of freedom"),
            "minimum_value": Variable(("minimum", "parameter"), minima, "each minimum found, from the best"),
            "minimum_chi_square": Variable(("minimum",), self._excess, "its χ² over that of the best"),
        }
        for parts in zip(problem.measurements, *self._comparison, self._noises, strict=True):
            own, fitted, scale, _, noise = parts
            name = own.signal.name
            dims = tuple(_shared(dim, axis, name, variables) for dim, axis in own.axes.items())
            variables |= {
                f"{name}_measured": Variable(dims, own.values, f"measured {own.signal.label}"),
                f"{name}_fitted": Variable(dims, fitted, f"fitted {own.signal.label}"),
                f"{name}_scale": Variable((), np.array(scale), "factor on the computed spectrum"),
                f"{name}_noise": Variable((), np.array(noise), "standard deviation of the measurement"),
                own.signal.error_name: self._check.variables[own.signal.error_name],
            }
        variables |= {name: own for name, own in self._check.variables.items() if name == "sampling_error"}
        attrs = {"study": json.dumps(self.best_study), "warnings": "\n".join(self.warnings)}
        return Record(variables, {"format_version": FORMAT_VERSION, "heomcore_version": __version__, **attrs})

    @cached_property
    def warnings(self) -> list[str]:
        of_model = json.loads(str(self._check.attrs["warnings"]))
        own = [f"fit: {text}" for text in (*self._on_search(), *self._on_parameters(), *self._on_misfit())]
        return [*own, *self._study_warnings, *(text for kind, text in of_model.items() if kind != "window")]

    def _on_search(self) -> Iterator[str]:
        if not self.minima[0].has_settled:
            yield "the best descent had not settled when its rounds ran out. Fit again from its values."
        for other, excess in list(zip(self.minima, self._excess, strict=True))[1:]:
            if excess < _RIVAL * self._uncertainty.inflation:
                values = self.problem.values(np.array(other.place))
                listed = ", ".join(
                    f"{own.name} = {x:.6g}" for own, x in zip(self.problem.parameters, values, strict=True)
                )
                yield f"another minimum fits about as well (Δχ² = {excess:.2g}): {listed}."
                break
        if failures := [own.failure for own in self.ends if own.failure]:
            yield f"{len(failures)} of {len(self.ends)} starts failed. The first: {failures[0]}"

    def _on_parameters(self) -> Iterator[str]:
        names, tangled = [own.name for own in self.problem.parameters], self._uncertainty.tangled
        pairs = np.argwhere(np.triu(np.abs(self._uncertainty.correlation), 1) > _ALIKE).tolist()
        groups = tangled + [pair for pair in pairs if not any({*pair} <= {*own} for own in tangled)]
        for group in groups:
            listed = " and ".join(names[number] for number in group)
            yield f"the data cannot tell {listed} apart. Fix one, or add a signal."
        for number, name in enumerate(names):
            share, error = self._place[number], self._errors[number]
            if min(share, 1 - share) < _ON_BOUND and np.isfinite(error):
                side = "lower" if share < 0.5 else "upper"
                yield f"{name} ends on its {side} bound, where its standard error means little. Widen that."
            elif error > _VAGUE * self.problem.spans[number] and not any(number in own for own in groups):
                yield f"within its bounds, the data hardly depend on {name}. Fix it, or add a signal."
        shifts = np.abs(self._shift) / self._errors
        if (shifts > 1).any():
            number = int(np.nanargmax(shifts))
            yield (
                f"a tighter tolerance would move {names[number]} by {self._shift[number]:.2g}, more than its "
                "standard error. Lower numerics.tolerance."
            )

    def _on_misfit(self) -> Iterator[str]:
        for own, scale, residual in zip(self.problem.measurements, *self._comparison[1:], strict=True):
            name, sizes = own.signal.name, np.abs(residual)
            ratio = float(np.sqrt(np.mean(sizes**2))) / (own.noise or np.inf)
            share = float(sizes.max() / np.nanmax(np.abs(own.values)))
            missed = "so the model misses something, and the values may be wrong."
            missed += " Are the map's rows along ω₃?" * (len(own.signal.frequencies) == 2)
            if not scale:
                yield f"no positive scale fits {name}. Check its sign: bleach is positive here."
            elif ratio > _POOR:
                yield f"the residual of {name} is {ratio:.2g} times its noise, {missed}"
            elif share > _LARGE and sizes.max() > _NO_NOISE * np.median(sizes):
                yield f"the residual of {name} has a peak of {share:.0%} of its maximum, {missed}"

    @property
    def _place(self) -> np.ndarray:
        return np.array(self.minima[0].place)

    @property
    def _study_warnings(self) -> tuple[str, ...]:
        return self.problem.study(self._place).warnings

    @cached_property
    def _model(self) -> HeldModel:
        """Chosen anew at the optimum, so that its errors are those of the result."""
        return HeldModel(self.problem, self._place, self.problem.tolerance, self.threads)

    @cached_property
    def _check(self) -> Record:
        return self._model.checked()

    @cached_property
    def _objective(self) -> Objective:
        objective = Objective(self.problem, self._model, self._place)
        correction = np.sqrt(self._count / max(self._freedom, 1))  # the fit has taken up some of the noise
        pairs = zip(self.problem.measurements, objective.noises, strict=True)
        objective.noises = [own.noise or noise * correction for own, noise in pairs]
        return objective

    @property
    def _noises(self) -> list[float]:
        return self._objective.noises

    @cached_property
    def _comparison(self) -> Comparison:
        return self._objective.compared(self._place)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        residuals = self._comparison.weighted(self._noises)
        return uncertainty(self._objective.jacobian(self._place), residuals, self.problem.measurements)

    @property
    def _errors(self) -> np.ndarray:
        return np.asarray(np.sqrt(self._uncertainty.covariance.diagonal()) * self.problem.spans)

    @cached_property
    def _shift(self) -> np.ndarray:
        """NaN where a tighter tolerance is out of reach."""
        problem, place = self.problem, self._place
        # A hierarchy that is well within the tolerance would be chosen again, and show nothing.
        error = max(float(self._check[own.signal.error_name]) for own in problem.measurements)
        tolerance = float(np.clip(error, problem.tolerance / _SPARE, problem.tolerance)) / _TIGHTER
        try:
            model = HeldModel(problem, place, tolerance, self.threads)
            tighter = Comparison.of(model(place), problem.measurements)
        except StudyError:
            return np.full(len(place), np.nan)
        change = self._comparison.weighted(self._noises) - tighter.weighted(self._noises)
        return np.asarray(self._uncertainty.response @ change * problem.spans)

    @property
    def _excess(self) -> np.ndarray:
        return np.array([own.deviance - self.minima[0].deviance for own in self.minima])

    @property
    def _count(self) -> int:
        return sum(int(own.mask.sum()) for own in self.problem.measurements)

    @property
    def _freedom(self) -> int:
        return self._count - len(self.problem.parameters) - len(self.problem.measurements)

    @property
    def _chi_square(self) -> float:
        return float(np.sum(self._comparison.weighted(self._noises) ** 2)) / max(self._freedom, 1)


def _shared(dim: str, axis: np.ndarray, signal: str, variables: dict[str, Variable]) -> str:
    """Add an axis to `variables`, and return its name: the signal's own, if an earlier one differs."""
    name = dim if dim not in variables or np.array_equal(variables[dim].data, axis) else f"{signal}_{dim}"
    long_name, units = (FREQUENCIES[dim].long_name, "cm-1") if dim in FREQUENCIES else (DELAYS[dim], "fs")
    variables[name] = Variable((name,), axis, long_name, units)
    return name
