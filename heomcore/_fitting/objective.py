"""The function that a fit minimises, and its derivatives.

`scaling` brings the model's spectrum to each measurement's values y, as f. With the noise σ, the fit
minimises

    χ² = Σ r²,   with the weighted residuals r = (f − y) / σ,

summed over all values of all measurements. The scales and the baselines are solved for in every trial, so the
derivatives of r hold only that part of a parameter's effect which those cannot make up for.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heomcore._errors import StudyError
from heomcore._fitting.held import HeldModel
from heomcore._fitting.scaling import Comparison, compared

# The step of a finite difference adapts until it changes the spectra by about `_WANTED_CHANGE` of their peak.
# A smaller change would drown in rounding, and a larger one would show the spectra's curvature.
_WANTED_CHANGE = 0.01
_FIRST_STEP, _STEP_LIMITS = 5e-3, (1e-5, 0.05)  # as fractions of the span between the parameter's bounds
_STEP_TRIES = 3
_ROUNDING_CHANGE = 2e-5  # a smaller change of the spectra may be rounding alone, and counts as a slope of 0


def weighted(comparisons: Sequence[Comparison], noises: Sequence[float]) -> np.ndarray:
    """Return the weighted residuals r of all measurements in one array, for these noises σ."""
    return np.concatenate([each.residuals / noise for each, noise in zip(comparisons, noises, strict=True)])


def deviance(comparisons: Sequence[Comparison]) -> float:
    """Return χ² + Σ 2N ln σ, summed over measurements of N values each: −2 ln(likelihood) plus a constant.

    With estimated noises χ² is the same at every minimum, so it cannot rank minima. The deviance can, and its
    differences mean the same as differences of χ² at a known noise.
    """
    chi_square = np.sum(weighted(comparisons, [each.noise for each in comparisons]) ** 2)
    return float(chi_square + sum(2 * len(each.residuals) * np.log(each.noise) for each in comparisons))


def relative_change(before: Sequence[Comparison], after: Sequence[Comparison]) -> float:
    """Return the largest change of any fitted spectrum, as a share of its peak above its baseline."""
    changes = []
    for old, new in zip(before, after, strict=True):
        mask = old.measurement.mask
        peak = max(np.abs(each.scaled[mask]).max() for each in (old, new))
        changes.append(float(np.abs(new.residuals - old.residuals).max() / (peak or np.inf)))
    return max(changes)


class Objective:
    """The weighted residuals of a held model and their Jacobian, as functions of the parameters' fractions.

    Least squares needs fixed weights, so the `noises` stay as they are estimated at the `first` fractions.
    `steps` are those of the finite differences. They adapt, and may start from what an earlier round found.
    `least_size` is that of `scaling.compared`.
    """

    def __init__(
        self, model: HeldModel, first: np.ndarray, steps: Sequence[float] = (), least_size: float = 0.0
    ) -> None:
        self._model, self._measurements, self._least_size = model, model.problem.measurements, least_size
        self._blur, self.steps = 0.0, np.array(steps or [_FIRST_STEP] * len(first))
        self._latest: tuple[np.ndarray, np.ndarray] | None = None  # where a Jacobian was taken, and its value
        line_shapes = model(first)
        self.noises = [each.noise for each in compared(self._measurements, line_shapes, (), least_size)]
        self._recent = {first.round(13).tobytes(): self.scaled(line_shapes)}

    def blur(self, share: float) -> None:
        """From now on, blur the model and the measurements over this share of their frequency axes."""
        self._blur, self._recent = share, {}
        self._measurements = tuple(
            replace(data, values=np.where(data.mask, data.blurred(data.values, share), np.nan))
            for data in self._measurements
        )

    def scaled(self, line_shapes: Sequence[np.ndarray]) -> list[Comparison]:
        """Compare any line shapes with the measurements, under these weights."""
        if self._blur:
            pairs = zip(self._measurements, line_shapes, strict=True)
            line_shapes = [
                data.blurred(shape * data.factor, self._blur) / data.factor for data, shape in pairs
            ]
        return compared(self._measurements, line_shapes, self.noises, self._least_size)

    def compare(self, fractions: np.ndarray) -> list[Comparison]:
        """Compare the model with the measurements. The results of the last two Jacobians or so are reused."""
        if (key := fractions.round(13).tobytes()) not in self._recent:
            self._recent = dict(list(self._recent.items())[-2 * len(fractions) - 2 :])
            self._recent[key] = self.scaled(self._model(fractions))
        return self._recent[key]

    def residuals(self, fractions: np.ndarray) -> np.ndarray:
        """Return the weighted residuals, or NaN if the held hierarchy fails here. SciPy then steps back."""
        try:
            return weighted(self.compare(fractions), self.noises)
        except StudyError:
            return np.full(self._model.problem.value_count, np.nan)

    def jacobian(self, fractions: np.ndarray) -> np.ndarray:
        """Return the `slopes` for a descent. The latest ones serve again within the reach of their steps."""
        if self._latest is None or (np.abs(fractions - self._latest[0]) > self.steps).any():
            self._latest = fractions, self.slopes(fractions)
        return self._latest[1].copy()  # SciPy may change it

    def slopes(self, fractions: np.ndarray, *, is_central: bool = False) -> np.ndarray:
        """Return ∂r/∂fraction as [residual, parameter], by finite differences away from the nearer bound.

        Such a slope can be a tenth off for a parameter with a weak effect, whose step is long. That is good
        enough for a descent. Standard errors need a second step the other way, which `is_central` adds.
        """
        here, columns = self.compare(fractions), []
        for number, direction in enumerate(np.eye(len(fractions))):
            for _ in range(_STEP_TRIES):
                step = self.steps[number] * (1 if fractions[number] < 0.5 else -1)
                there = self.compare(fractions + step * direction)
                change = relative_change(here, there)
                # The next step is the one that would have given the wanted change, up to a 30-fold growth.
                better = abs(step) * _WANTED_CHANGE / max(change, _WANTED_CHANGE / 30)
                self.steps[number] = np.clip(better, *_STEP_LIMITS)
                if 1 / 8 < self.steps[number] / abs(step) < 8:
                    break
            back = step * (is_central and 0 < fractions[number] - step < 1)
            behind = self.compare(fractions - back * direction) if back else here
            difference = weighted(there, self.noises) - weighted(behind, self.noises)
            columns.append(difference / (step + back) * (change > _ROUNDING_CHANGE))
        return np.column_stack(columns)
