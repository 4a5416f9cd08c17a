"""The model at the best minimum of a fit: its spectra, its errors, and what those do to the fitted values.

Three things make a fitted value uncertain:

- The noise of the measurements. `uncertainty` estimates its effect from the residuals.
- The finite number of disorder samples. Other samples would give other spectra, so further sets are drawn.
- The tolerance of the model. The spectra are computed once more at a tighter one.

The first two make up the standard error. The third is reported beside it, as the *numerical shift*.
"""

from collections.abc import Sequence

import numpy as np

from heomcore._errors import StudyError
from heomcore._fitting.held import HeldModel
from heomcore._fitting.objective import Objective, weighted
from heomcore._fitting.scaling import compared, solved_directions
from heomcore._fitting.uncertainty import uncertainty

_SAMPLE_SETS = 12  # further sets of disorder samples. Their scatter gives the sampling error to about 20 %
_TIGHTENING = 3.0  # the tighter tolerance is the model's estimated error divided by this
_MOST_BELOW_TOLERANCE = 10.0  # that estimated error counts as no less than the tolerance over this
_CLEARLY_MORE_ADOS = 1.5  # a quickly chosen hierarchy counts as the better one if it is larger by this factor


class Optimum:
    """Everything that is computed at the best minimum of a fit.

    `standard_errors` and `numerical_shifts` are in the parameters' own units, and `uncertainty` is in
    fractions. The `model` must have the study's tolerance and an anchor next to the minimum, so that its
    estimated errors are those of the result. `steps` are those that the descent found for finite differences.
    """

    def __init__(self, model: HeldModel, fractions: np.ndarray, steps: Sequence[float], threads: int) -> None:
        self.problem = problem = model.problem
        self.fractions, self.trial = fractions, problem.trial(fractions)
        self.studies = [problem.study(sample, self.trial) for sample in problem.samples]
        self.simulated = model.simulate_anchor()  # with the model's estimated errors and its warnings
        self.parts = model.parts(fractions)
        self.model_errors = list(map(self._model_error, range(len(problem.measurements))))
        objective = Objective(model, fractions, steps)
        self.comparisons = objective.compare(fractions)

        # The residuals understate the noise, since the parameters, scales and baselines have absorbed some.
        solved = solved_directions(self.comparisons, objective.noises)
        freedom = max(problem.value_count - len(problem.parameters) - solved.shape[1], 1)
        correction = np.sqrt(problem.value_count / freedom)
        self.noises = [each.measurement.noise or each.noise * correction for each in self.comparisons]
        objective.noises = self.noises
        residuals, jacobian = objective.residuals(fractions), objective.slopes(fractions, is_central=True)
        self.reduced_chi_square = float(np.sum(residuals**2)) / freedom

        has_disorder = any(point.settings.disorder for study in self.studies for point in study.points)
        reseeds = range(1, 1 + _SAMPLE_SETS * has_disorder)
        resampled = [self._residuals(model(fractions, reseed)) for reseed in reseeds]
        self.uncertainty = uncertainty(jacobian, residuals, problem.measurements, resampled, solved)
        self.slopes = problem.slopes(fractions)
        self.standard_errors = np.sqrt(self.uncertainty.covariance.diagonal()) * self.slopes
        self.numerical_shifts = self._numerical_shifts(residuals, model.ado_count, threads)

    def _residuals(self, line_shapes: list[np.ndarray]) -> np.ndarray:
        """Return the weighted residuals for other spectra of the model."""
        return weighted(compared(self.problem.measurements, line_shapes, self.noises), self.noises)

    def _model_error(self, number: int) -> float:
        """Return the estimated error of the model's spectrum for one measurement, as a share of its peak.

        In a mixture the errors of the cases add up, each times the peak of that case's weighted spectrum.
        """
        name, parts = self.problem.measurements[number].signal.error_name, self.parts[number]
        errors = np.array([float(self.simulated[case, number][name]) for case in parts])
        peak = np.abs(np.sum(list(parts.values()), axis=0)).max()
        part_peaks = [np.abs(part).max() for part in parts.values()]
        return float(errors @ part_peaks / peak if peak else errors.max())

    def _numerical_shifts(self, residuals: np.ndarray, ado_count: int, threads: int) -> np.ndarray:
        """Return how far a tighter tolerance would move each value, or NaN if that tolerance is out of reach.

        The shift is one Gauss–Newton step on the change of the weighted residuals.
        """
        problem, tolerance = self.problem, self.problem.tolerance
        # A hierarchy that is well within the tolerance would be chosen again and show nothing. So it is the
        # error that was reached, and not the tolerance, that is tightened.
        error = max(self.model_errors)
        tighter = float(np.clip(error, tolerance / _MOST_BELOW_TOLERANCE, tolerance)) / _TIGHTENING
        try:
            model = HeldModel(problem, self.fractions, tighter, threads, is_quick=True)
            # A quick choice looks only at short waiting times. If it gives hardly more ADOs than the fit had,
            # the long ones set the size of the hierarchy, and the choice must look at those too.
            if model.is_quick and model.ado_count < _CLEARLY_MORE_ADOS * ado_count:
                model = HeldModel(problem, self.fractions, tighter, threads)
            line_shapes = model(self.fractions)
        except StudyError:
            return np.full(len(self.fractions), np.nan)
        change = residuals - self._residuals(line_shapes)
        return np.asarray(self.uncertainty.sensitivity @ change * self.slopes)
