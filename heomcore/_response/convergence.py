"""Choosing the baths' expansion and the hierarchy for a tolerance, and estimating the error.

An approximation errs in two ways, and each is measured by one better probe: a deeper hierarchy on
the same bath, and a better bath at the same level. The two differences add to the error.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf, log
from typing import NamedTuple

import numpy as np

from heomcore._dynamics.truncation import MAX_TIERS
from heomcore._errors import StudyError
from heomcore._response.budget import HIERARCHY_SHARE
from heomcore._response.cost import Scale
from heomcore._response.limits import require_memory
from heomcore._response.probe import Probe
from heomcore._response.problem import PADE_ORDERS, Problem, Setting
from heomcore._response.sampling import probe_cost

_LEVEL_STEP = 2.0  # the deeper probe adds the ADOs within e² of the most important one left out
_BATH_GAIN = 5.0  # the better bath has this much less a priori error
_MARGIN = 1.4  # for what the better probes still miss, and for times that probes do not sample
_SLOWEST_RATIO = 0.6
_MOST_ROUNDS, _MOST_BLOW_UPS = 24, 4
_NEGLIGIBLE = 5e-6  # a smaller error of pinned settings is bounded, not resolved
_REFERENCE_SECONDS, _REFERENCE_RATIO = 5.0, 10.0


class _Converged(NamedTuple):
    setting: Setting
    error: float
    best: np.ndarray  # the probe, corrected by both differences


class Ladder:
    """Probes of one problem, each run once."""

    def __init__(
        self,
        problem: Problem,
        *,
        threads: int = 1,
        memory_limit: float | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.problem, self.memory_limit, self.progress = problem, memory_limit, progress
        self.tolerance: float = problem.numerics["tolerance"]
        self._probe = Probe(problem, threads)
        self._results: dict[Setting, np.ndarray] = {}
        self._most_seconds = inf

    def choose(self) -> tuple[Setting, float]:
        """The setting to use, and its error against the exact bath and the full hierarchy."""
        problem, numerics = self.problem, self.problem.numerics
        target = HIERARCHY_SHARE * self.tolerance
        start = replace(problem.pinned(problem.first_setting(self.tolerance)), depth=None)
        free_pade = numerics["pade"] == "auto"
        found = self._economise(self._converge(start, target, free_pade), target, free_pade)
        setting = problem.pinned(found.setting)
        automatic = setting == found.setting and (
            free_pade or not any(bath.uses_pade for bath in problem.baths)
        )
        setting = replace(setting, threshold=problem.threshold(setting))
        if automatic:
            return setting, found.error + _MARGIN * _size(self._run(setting) - self._run(found.setting))
        return setting, self.assess(setting)

    def assess(self, setting: Setting) -> float:
        """The error of any setting, from a reference that is converged just enough to show it."""
        own = self._run(setting)
        self._most_seconds = max(_REFERENCE_SECONDS, _REFERENCE_RATIO * self._seconds(setting))
        target, bound = self._expected_error(setting), None
        for _ in range(_MOST_ROUNDS):
            start = self.problem.first_setting(target)
            try:
                reference = self._converge(start, target, free_pade=True)
            except StudyError:  # out of reach: make do with a rougher one
                if bound is not None or target >= 1:
                    break
                target *= 10
                continue
            distance = _size(own - reference.best)
            if reference.error <= 2 * _MARGIN * distance:
                return _MARGIN * distance
            bound = _MARGIN * distance + reference.error / 3
            if reference.error <= 2 * _NEGLIGIBLE:
                break
            target = max(min(2 * distance, reference.error / 3), _NEGLIGIBLE)
        return 1.0 if bound is None else bound

    def _expected_error(self, setting: Setting) -> float:
        level = setting.level if setting.depth is None else self.problem.level_within(setting)
        guess = max(
            self.problem.criterion(setting.pade)[1], 3 * np.exp(-level), setting.threshold, 10 * _NEGLIGIBLE
        )
        return float(min(4 * guess, 0.3))

    def _converge(self, setting: Setting, target: float, free_pade: bool) -> _Converged:
        blow_ups = 0
        earlier: dict[Setting, float] = {}  # the difference that led to a setting
        for _ in range(_MOST_ROUNDS):
            deeper, better = self._deeper(setting), self._better_bath(setting, _BATH_GAIN, free_pade)
            try:
                base = self._run(setting)
                truncation = self._run(deeper) - base
                # Where the differences shrink slowly, the rest of their geometric series counts too.
                ratio = min(_size(truncation) / earlier.get(setting, inf), _SLOWEST_RATIO)
                earlier[deeper] = _size(truncation) or inf
                truncation = truncation / (1 - ratio)
                expansion = self._run(better) - base if _MARGIN * _size(truncation) < target else 0 * base
            except ArithmeticError as cause:
                blow_ups += 1
                if blow_ups == _MOST_BLOW_UPS:
                    raise self._out_of_reach(f"{cause} at every size tried", setting) from None
                setting = replace(better if blow_ups % 2 == 0 else setting, level=deeper.level)
                continue
            error = _MARGIN * max(_size(truncation + expansion), _size(truncation), _size(expansion))
            if error + self._unfitted(better, setting) <= target:
                return _Converged(
                    setting, error + self._unfitted(better, setting), self._run(deeper) + expansion
                )
            if better == setting and self._unfitted(better, setting) > target / 2:
                raise self._out_of_reach(
                    f"the bath's expansion gets no closer than {self._bath_error(setting):.0e}", setting
                )
            if 2 * _size(truncation) >= _size(expansion):
                jump = setting.level + log(max(error, target) / target)
                setting = replace(setting, level=jump) if jump > deeper.level + 1 else deeper
            else:
                setting = self._better_bath(setting, 1.5 * _MARGIN * _size(expansion) / target, free_pade)
        raise self._out_of_reach("the probes do not settle", setting)

    def _economise(self, found: _Converged, target: float, free_pade: bool) -> _Converged:
        """Spend what is left of the target on a lower level, if the probe agrees."""
        for _ in range(2):
            if not 0 < found.error < target / 2:
                break
            leaner = replace(found.setting, level=found.setting.level - min(log(target / found.error), 3))
            if self.problem.ado_count(leaner) > 0.85 * self.problem.ado_count(found.setting):
                break
            try:
                error = max(_MARGIN * _size(self._run(leaner) - found.best), found.error)
            except ArithmeticError:
                break
            if error > target:
                break
            found = _Converged(leaner, error, found.best)
        return found

    def _deeper(self, setting: Setting) -> Setting:
        self._admit(setting)
        level = self.problem.next_level(setting) + _LEVEL_STEP
        return replace(setting, level=level) if level < inf else setting

    def _better_bath(self, setting: Setting, gain: float, free_pade: bool) -> Setting:
        """The same level, with every bath that can improve within 1/gain of the worst one's present error."""
        problem = self.problem

        def worst(trial: Setting, *, pade: bool, fitted: bool) -> float:
            errors = zip(problem.baths, problem.bath_errors(trial), strict=True)
            return max(
                (e for bath, e in errors if (pade and bath.uses_pade) or (fitted and bath.is_fitted)),
                default=0,
            )

        goal = worst(setting, pade=free_pade, fitted=True) / gain
        better = setting
        for order in (n for n in PADE_ORDERS if free_pade and n > setting.pade):
            if worst(better, pade=True, fitted=False) > goal:
                better = replace(better, pade=order)
        if worst(setting, pade=False, fitted=True) > goal:
            refitted = replace(better, fit=goal)
            if worst(refitted, pade=False, fitted=True) < 0.9 * worst(setting, pade=False, fitted=True):
                better = refitted
        return better

    def _bath_error(self, setting: Setting) -> float:
        return max(self.problem.bath_errors(setting), default=0.0)

    def _unfitted(self, better: Setting, setting: Setting) -> float:
        """Where no much better bath exists, no probe can show its error, and the a priori one counts."""
        errors = zip(self.problem.baths, self.problem.bath_errors(better), strict=True)
        left = max(
            (
                e
                for bath, e in errors
                if bath.is_fitted or (bath.uses_pade and better.pade == PADE_ORDERS[-1])
            ),
            default=0,
        )
        return left if 2 * left > self._bath_error(setting) else 0.0

    def _seconds(self, setting: Setting) -> float:
        return probe_cost(self._scale(setting), self.problem.names, self.problem.time).seconds

    def _scale(self, setting: Setting) -> Scale:
        sizes = {u: len(self.problem.models[0].hamiltonian.get(u, ())) for u in "gef"}
        return Scale.of(self.problem, setting, sizes)

    def _admit(self, setting: Setting) -> None:
        scale = self._scale(setting)
        cost = probe_cost(scale, self.problem.names, self.problem.time)
        require_memory(cost.memory, scale.ados, self.memory_limit, self.problem.numerics)
        if cost.seconds > self._most_seconds:
            raise self._out_of_reach("it takes too long", setting)
        if setting.depth is None and self.problem.deepest_tiers(setting).max(initial=0) >= MAX_TIERS:
            raise self._out_of_reach(f"a mode needs over {MAX_TIERS} tiers", setting)

    def _run(self, setting: Setting) -> np.ndarray:
        if setting not in self._results:
            self._admit(setting)
            self._results[setting] = self._probe(self.problem.hierarchy(setting), setting.threshold)
            if self.progress:
                self.progress(1 - 0.7 ** len(self._results))
        return self._results[setting]

    def _out_of_reach(self, cause: str, setting: Setting) -> StudyError:
        return StudyError(
            f"numerics.tolerance: {self.tolerance:g} cannot be reached, because {cause} (last: "
            f"{self.problem.ado_count(setting):,.0f} ADOs on {self.problem.modes(setting).count} modes). "
            "Raise the tolerance, shorten the time grids, or pin numerics.pade and numerics.depth and read "
            "error_estimate."
        )


def _size(difference: np.ndarray) -> float:
    return float(np.abs(difference).max(initial=0))
