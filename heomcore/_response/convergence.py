"""Choosing the Padé order and the hierarchy for a tolerance, and estimating the error.

An approximation errs in two ways, and each is measured by one better probe: a deeper hierarchy on
the same bath, and a higher Padé order at the same level. The two differences add to the error. A
fitted bath's error is counted a priori: a closer fit has terms that cancel more, so a probe of it would
show its own truncation instead.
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
from heomcore._response.limits import require_fit, require_memory
from heomcore._response.probe import Probe
from heomcore._response.problem import PADE_ORDERS, Problem, Setting
from heomcore._response.sampling import probe_cost

_LEVEL_STEP = 2.0  # the deeper probe adds the ADOs within e² of the most important one left out
_BATH_GAIN = 5.0  # the higher order has this much less a priori error
_MARGIN = 1.4  # for what the better probes still miss, and for times that probes do not sample
_SLOWEST_RATIO = 0.6
_MOST_ROUNDS, _MOST_BLOW_UPS = 24, 4
_NEGLIGIBLE = 5e-6  # a smaller error of pinned settings is bounded, not resolved
_REFERENCE_SECONDS, _REFERENCE_RATIO = 5.0, 10.0  # what one probe of a reference may cost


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
        require_fit(problem)
        target = HIERARCHY_SHARE * self.tolerance - problem.fit_error
        setting = problem.pinned(problem.first_setting(self.tolerance))
        free_pade = numerics["pade"] == "auto" and problem.uses_pade
        exact_bath = free_pade or not problem.uses_pade
        if free_pade and setting.pade == PADE_ORDERS[-2] and problem.pade_error(setting) > 2 * target:
            raise self._out_of_reach(f"the Padé order would have to exceed {PADE_ORDERS[-1]}", setting)
        found = None
        if free_pade or setting.depth is None:
            found = self._economise(self._converge(replace(setting, depth=None), target, free_pade), target)
            setting = problem.pinned(found.setting)

        filtered = replace(setting, threshold=problem.threshold)
        change = _MARGIN * _size(self._run(filtered) - self._run(setting)) if filtered != setting else 0.0
        if found and exact_bath and setting == found.setting:
            return filtered, found.error + change + problem.fit_error
        return filtered, self.assess(filtered) + problem.fit_error

    def assess(self, setting: Setting) -> float:
        """The error of any setting, from a reference that is converged just enough to show it."""
        own = self._run(setting)
        self._most_seconds = max(_REFERENCE_SECONDS, _REFERENCE_RATIO * self._seconds(setting))
        target, bound = self._expected_error(setting), None
        for _ in range(_MOST_ROUNDS):
            try:
                reference = self._converge(self.problem.first_setting(target), target, self.problem.uses_pade)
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
        guesses = self.problem.criterion(setting.pade)[1], 3 * np.exp(-level), setting.threshold
        return float(np.clip(4 * max(guesses), 40 * _NEGLIGIBLE, 0.3))

    def _converge(self, setting: Setting, target: float, free_pade: bool) -> _Converged:
        blow_ups = 0
        earlier: dict[Setting, float] = {}  # the difference that led to a setting
        for _ in range(_MOST_ROUNDS):
            deeper = self._deeper(setting)
            better = self._higher_order(setting, _BATH_GAIN) if free_pade else setting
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
            if error <= target:
                return _Converged(setting, error, self._run(deeper) + expansion)
            if 2 * _size(truncation) >= _size(expansion):
                jump = setting.level + log(error / target)
                setting = replace(setting, level=jump) if jump > deeper.level + 1 else deeper
            else:
                setting = self._higher_order(setting, max(_BATH_GAIN, 1.5 * error / target))
        raise self._out_of_reach("the probes do not settle", setting)

    def _economise(self, found: _Converged, target: float) -> _Converged:
        """Spend what is left of the target on a lower level, if the probe agrees."""
        for _ in range(2):
            if not 0 < found.error < target / 2:
                break
            level = found.setting.level - min(log(target / found.error), 3)
            leaner = replace(found.setting, level=max(level, 0.0))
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

    def _higher_order(self, setting: Setting, gain: float) -> Setting:
        """The same level at the next order with 1/gain of the a priori error, or the highest order."""
        goal = self.problem.pade_error(setting) / gain
        higher = [replace(setting, pade=order) for order in PADE_ORDERS if order > setting.pade]
        if not higher:
            raise self._out_of_reach(f"the Padé order would have to exceed {setting.pade}", setting)
        return next((trial for trial in higher if self.problem.pade_error(trial) <= goal), higher[-1])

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
