"""The descent from one start to the nearest minimum of χ².

A hierarchy is accurate only near the parameters for which it was chosen, so a descent goes in *rounds*. Each
round chooses a hierarchy where it begins, holds it, and runs SciPy's `least_squares` within a box around that
beginning. The descent has *settled* once a round converges inside its box without changing the relative
weights of the measurements, and its hierarchy still holds there: either the spectra have changed little, or a
new hierarchy gives the same ones.

A band of the model that lies on the wrong band of the data makes a false minimum. So a search from a poor
start first fits *blurred* spectra, in which neighbouring bands have merged.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from heomcore._errors import StudyError
from heomcore._fitting.held import HeldModel
from heomcore._fitting.objective import Objective, deviance, relative_change
from heomcore._fitting.problem import FitProblem
from heomcore._run.files import write_text

Progress = Callable[[float], None]
"""A function that is told which share of some work is done, from 0 to 1."""

_SEARCH_TOLERANCE = 2e-2  # the model's finest tolerance in a search, which only has to find the right valley
# In a search, the scaled model keeps at least this share of the norm of the data. See `scaling.compared`.
_LEAST_SIZE = 0.5
# The σ of the blur, as a share of an axis. From 60°, a dimer with narrow vibronic bands reached its twist of
# 83° under this blur, but not under half of it.
_BLUR = 0.08
_MOST_BLURRED_ROUNDS = 3
_POOR_LIKENESS = 0.8  # a start that correlates better with every measurement needs no blur
_NO_GAIN = 0.1  # a whole round that lowers the deviance by less has converged, whatever SciPy says
_BOX_RADIUS = 0.3  # how far one round may move each fraction
_MOST_ROUNDS = 10  # enough to go from one bound to the other three times
_MOST_STEPS = 10  # the most evaluations by `least_squares` in one round, without those for Jacobians
_SETTLED_CHANGE = 0.15  # a hierarchy stays accurate while the spectra change by under this share of the peak
_SAME_ERRORS = 0.05  # and after a smaller change than this, its estimated errors still hold too
_SETTLED_WEIGHTS = 0.8  # a round that settles changes the ratio of two noises by a factor of 0.8 to 1/0.8


class Descent(NamedTuple):
    """The state of one descent after some rounds."""

    fractions: tuple[float, ...]
    deviance: float = np.inf  # see `objective.deviance`; lower is better
    rounds: int = 0
    has_settled: bool = False
    failure: str = ""  # the message of the error that ended the descent, if one did
    steps: tuple[float, ...] = ()  # of the finite differences, as the last round left them
    # Where the last round chose its hierarchy, if the spectra have hardly changed since.
    anchor: tuple[float, ...] = ()
    blurred_rounds: int = 0  # the most further rounds that may be blurred


@dataclass(frozen=True)
class Descender:
    """The runner of one fit's descents: first a `search` from each start, then a `polish` of the best few."""

    problem: FitProblem
    threads: int = 1
    folder: Path | None = None  # where each round is saved, so that an interrupted fit goes on from it
    _latest: dict[tuple[object, ...], HeldModel] = field(default_factory=dict)  # one model, by its arguments

    def search(self, number: int, progress: Progress) -> Descent:
        """Descend from the start with this number, on rough and quickly chosen hierarchies."""
        start = Descent(tuple(self.problem.start(number).tolist()), blurred_rounds=_MOST_BLURRED_ROUNDS)
        return self._descend(f"start_{number}", start, progress, is_rough=True)

    def polish(self, number: int, found: Descent, progress: Progress) -> Descent:
        """Refine a minimum: descend from where search `number` ended, at the study's own tolerance."""
        return self._descend(f"polish_{number}", Descent(found.fractions, steps=found.steps), progress)

    def model_at(self, anchor: tuple[float, ...], *, is_rough: bool = False) -> HeldModel:
        """Return the model with the choices that are made at these fractions. The latest one is kept."""
        if (key := (*anchor, is_rough)) not in self._latest:
            self._latest.clear()
            tolerance = self._tolerance(is_rough=is_rough)
            model = HeldModel(self.problem, np.array(anchor), tolerance, self.threads, is_quick=is_rough)
            self._latest[key] = model
        return self._latest[key]

    def _tolerance(self, *, is_rough: bool) -> float:
        return max(self.problem.tolerance, _SEARCH_TOLERANCE * is_rough)

    def _descend(self, name: str, state: Descent, progress: Progress, *, is_rough: bool = False) -> Descent:
        """Run rounds until the descent settles, fails or runs out of rounds. It is saved under `name`."""
        path = self.folder and self.folder / f"{name}.json"
        with suppress(OSError, ValueError, TypeError):  # a missing or damaged file means a fresh start
            state = Descent(**json.loads(path.read_bytes())) if path else state
        while not (state.has_settled or state.failure or state.rounds >= _MOST_ROUNDS):
            try:
                state = self._round(state, is_rough=is_rough)
            except StudyError as error:
                state = state._replace(failure=str(error))
            if path:
                write_text(path, json.dumps(state._asdict()))
            progress(1 - 0.7**state.rounds)  # nobody knows how many rounds it will take
        return state

    def _round(self, state: Descent, *, is_rough: bool) -> Descent:
        """Choose a hierarchy where the descent stands, and run least squares on that hierarchy."""
        anchor, tolerance = np.array(state.fractions), self._tolerance(is_rough=is_rough)
        model = self.model_at(state.fractions, is_rough=is_rough)
        objective = Objective(model, anchor, state.steps, _LEAST_SIZE * is_rough)
        before = objective.compare(anchor)
        is_blurred = state.blurred_rounds > 0 and min(each.likeness for each in before) < _POOR_LIKENESS
        if is_blurred:
            objective.blur(_BLUR)
        low, high = np.maximum(anchor - _BOX_RADIUS, 0), np.minimum(anchor + _BOX_RADIUS, 1)
        # SciPy sizes its first step by the size of the start, so it is given the fractions plus 1.
        solution = least_squares(
            lambda shifted: objective.residuals(shifted - 1),
            anchor + 1,
            lambda shifted: objective.jacobian(shifted - 1),
            bounds=(low + 1, high + 1),
            ftol=tolerance**2,
            xtol=tolerance / 100,
            max_nfev=_MOST_STEPS,
        )
        after, steps = objective.compare(end := solution.x - 1), tuple(objective.steps.tolist())
        is_inside = bool(np.abs(end - anchor).max() < 0.9 * _BOX_RADIUS)
        found = Descent(tuple(end.tolist()), rounds=state.rounds + 1, steps=steps)
        if is_blurred:  # its deviance would not compare with others
            return found._replace(blurred_rounds=0 if is_inside else state.blurred_rounds - 1)
        found = found._replace(deviance=deviance(after))

        # Estimated noises weigh the measurements against each other. If their ratios have changed in this
        # round, the next round will find another minimum.
        noises = np.divide([comparison.noise for comparison in after], objective.noises)
        has_converged = solution.status > 0 or deviance(before) - found.deviance < _NO_GAIN
        if not (has_converged and is_inside and noises.min() > _SETTLED_WEIGHTS * noises.max()):
            return found
        if (change := relative_change(before, after)) < _SETTLED_CHANGE:
            still_valid = tuple(state.fractions) if change < _SAME_ERRORS else ()
            return found._replace(has_settled=True, anchor=still_valid)
        # The spectra have changed so much that the hierarchy may no longer be accurate. So they are compared
        # with those on a new hierarchy, which the next round would need anyway.
        anew = objective.scaled(self.model_at(found.fractions, is_rough=is_rough)(end))
        return found._replace(has_settled=relative_change(after, anew) < tolerance)
