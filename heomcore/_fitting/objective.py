"""The residuals of a held model, and their derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heomcore._errors import StudyError
from heomcore._fitting.held import HeldModel
from heomcore._fitting.measurement import Measurement
from heomcore._fitting.problem import FitProblem

_QUIETEST = 1e-5  # of a measurement's maximum: the least noise that is estimated
_FIRST_STEP, _STEPS = 2e-3, (1e-5, 0.05)  # of a parameter's span
_CHANGE = 0.01  # of the spectra in a step. Less would drown in rounding, and more would bend
_NO_CHANGE, _TRIES = 2e-5, 3


class Comparison(NamedTuple):
    """Of the model at one place with each measurement."""

    fitted: list[np.ndarray]
    scales: list[float]
    residuals: list[np.ndarray]  # where there is a value

    @classmethod
    def of(cls, shapes: Sequence[np.ndarray], measurements: Sequence[Measurement]) -> "Comparison":
        """Each signal's best scale has a closed form."""
        found = cls([], [], [])
        for shape, own in zip(shapes, measurements, strict=True):
            model, values = (shape * own.factor)[own.mask], own.values[own.mask]
            found.scales.append(max(float(model @ values) / (float(model @ model) or 1), 0.0))
            found.fitted.append(found.scales[-1] * shape * own.factor)
            found.residuals.append(found.scales[-1] * model - values)
        return found

    def noises(self, measurements: Sequence[Measurement]) -> list[float]:
        return [
            own.noise
            or max(float(np.sqrt(np.mean(residual**2))), _QUIETEST * float(np.nanmax(np.abs(own.values))))
            for own, residual in zip(measurements, self.residuals, strict=True)
        ]

    def weighted(self, noises: Sequence[float]) -> np.ndarray:
        return np.concatenate([own / noise for own, noise in zip(self.residuals, noises, strict=True)])

    def deviance(self, measurements: Sequence[Measurement]) -> float:
        """−2 ln of the likelihood. Two places differ in it as in χ², even if the noise is estimated."""
        noises = self.noises(measurements)
        volumes = (2 * len(own) * np.log(noise) for own, noise in zip(self.residuals, noises, strict=True))
        return float(np.sum(self.weighted(noises) ** 2) + sum(volumes))


class Objective:
    """The noise is held as it is at the first place."""

    def __init__(self, problem: FitProblem, model: HeldModel, place: np.ndarray) -> None:
        self._problem, self._model = problem, model
        self._known: dict[bytes, Comparison] = {}
        self._steps = np.full(len(place), _FIRST_STEP)
        self.noises = self.compared(place).noises(problem.measurements)

    def compared(self, place: np.ndarray) -> Comparison:
        if (key := place.round(13).tobytes()) not in self._known:
            self._known = dict(list(self._known.items())[-2 * len(place) - 2 :])
            self._known[key] = Comparison.of(self._model(place), self._problem.measurements)
        return self._known[key]

    def residuals(self, place: np.ndarray) -> np.ndarray:
        """NaN where the model fails, as a hierarchy may far from its anchor. The step is then shortened."""
        try:
            return self.compared(place).weighted(self.noises)
        except StudyError:
            return np.full(sum(int(own.mask.sum()) for own in self._problem.measurements), np.nan)

    def jacobian(self, place: np.ndarray) -> np.ndarray:
        here = self.compared(place)
        return np.column_stack([self._slope(place, here, number) for number in range(len(place))])

    def _slope(self, place: np.ndarray, here: Comparison, number: int) -> np.ndarray:
        """By a step towards the middle of the bounds, whose length follows what it did."""
        for _ in range(_TRIES):
            step = self._steps[number] * (1 if place[number] < 0.5 else -1)
            there = self.compared(place + step * np.eye(len(place))[number])
            change = relative_change(here, there)
            self._steps[number] = np.clip(abs(step) * _CHANGE / max(change, _CHANGE / 30), *_STEPS)
            if 1 / 8 < self._steps[number] / abs(step) < 8:
                break
        difference = there.weighted(self.noises) - here.weighted(self.noises)
        return np.asarray(difference / step * (change > _NO_CHANGE))


def relative_change(one: Comparison, other: Comparison) -> float:
    """Of the signal that changes most."""
    pairs = zip(one.fitted, other.fitted, strict=True)
    return max(float(np.abs(a - b).max() / (max(np.abs(a).max(), np.abs(b).max()) or 1)) for a, b in pairs)
