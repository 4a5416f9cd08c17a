"""Choosing the ADOs for a tolerance by their measured effect.

Each probe measures how much every ADO matters, and the next one takes the most important ADOs, now more of
them, until the error is small enough.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from heomcore._convergence.extrapolation import ProbePair, ProbeTrial
from heomcore._convergence.probe import Probe, ProbeResult, distance
from heomcore._convergence.problem import HierarchySize
from heomcore._dynamics.bases import WEAK, more_in_fock_basis, sturdier_basis
from heomcore._dynamics.effects import rank_by_effect
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.index import RowIndex
from heomcore._dynamics.modes import HierarchyModes
from heomcore._dynamics.truncation import MAX_TIERS
from heomcore._errors import StudyError
from heomcore._response.limits import require_memory
from heomcore._units import RAD_PER_FS

_FIRST_SHARE, _FIRST_ADOS = 0.4, (14, 100)  # of the expected ADOs, within these bounds
_LEAST_GROWTH, _FIRST_GROWTH, _MOST_GROWTH = 1.5, 2.2, 3.0
_LOOK_AHEAD = 6  # times the ADOs of a probe, up to which effects are extrapolated
_GROWING_AIM, _PRUNING_AIM = 0.7, 0.85  # of the target
_WORTH = 2.0  # what a smaller hierarchy must save, in units of the probe that checks it
_DRAIN_FS = 20.0  # fitted to the models of benchmarks/models.py
_MOST_ROUNDS, _MOST_PRUNINGS, _MOST_BLOW_UPS = 30, 2, 7


class Converged(NamedTuple):
    hierarchy: Hierarchy
    error: float  # against all ADOs on the same expansion of the baths
    reading: ProbeResult


class Refinement:
    """Grows a hierarchy for one problem. `most_seconds` is what one probe may cost."""

    def __init__(
        self,
        probe: Probe,
        *,
        memory_limit: float | None = None,
        most_seconds: float = inf,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self._probe, self._problem = probe, probe.problem
        self._memory_limit, self._most_seconds, self._progress = memory_limit, most_seconds, progress
        self._rounds = self._blow_ups = 0
        self._last = self._problem.expected_extent

    def converge(self, target: float) -> Converged:
        """The smallest hierarchy found whose error is within `target`."""
        modes = self._problem.modes
        if not modes.groups:
            hierarchy = Hierarchy(modes, np.zeros((1, 0), np.int16), terminated=True)
            return Converged(hierarchy, 0.0, self._probe(hierarchy).checked())
        earlier, growth, change = self._start(modes), _FIRST_GROWTH, None
        while self._rounds < _MOST_ROUNDS:
            effects, modes, later = earlier.effects, earlier.hierarchy.modes, None
            try:
                later = self._run(modes, effects.shells[: effects.holding(growth * len(earlier.hierarchy))])
                later.reading.checked()
            except ArithmeticError as cause:
                if sturdier := self._after_blow_up(modes, cause):
                    earlier, growth, change = self._start(sturdier), _FIRST_GROWTH, None
                elif later:  # even an impossible response shows where ADOs are missing
                    earlier, growth, change = later, _MOST_GROWTH, None
                else:
                    growth *= _LEAST_GROWTH
                continue
            step = ProbePair(earlier, later, change)
            if step.error <= target:
                return self._leanest(step, target)
            wanted = later.effects.sizes[: step.shells_for(_GROWING_AIM * target)].sum()
            growth = float(np.clip(wanted / len(later.hierarchy), _LEAST_GROWTH, _MOST_GROWTH))
            earlier, change = later, step.change
        raise self._out_of_reach("the probes do not settle")

    def _leanest(self, step: ProbePair, target: float) -> Converged:
        """One of a step's two hierarchies, or a smaller one if a probe of it pays and agrees."""
        earlier, later, effects = step.earlier, step.later, step.later.effects
        modes, aim = later.hierarchy.modes, _PRUNING_AIM * target
        if step.change + step.error <= target:
            best, worth = Converged(earlier.hierarchy, step.change + step.error, earlier.reading), _WORTH
            count = step.shells_for(aim - step.error)
        else:
            best, worth = (
                Converged(later.hierarchy, step.error, later.reading),
                0.0 if step.is_steep else _WORTH,
            )
            count = step.shells_between(aim)
        for _ in range(_MOST_PRUNINGS):
            shells = effects.shells[: max(count, effects.holding(len(best.hierarchy) / _MOST_GROWTH))]
            extent = HierarchySize.of(modes, shells)
            saving = self._probe.cost_of_run(extent).seconds * (len(best.hierarchy) / extent.ados - 1)
            if saving <= worth * self._probe.cost(extent).seconds:
                break
            hierarchy = Hierarchy(modes, modes.occupations(shells), terminated=True)
            try:
                reading = self._probe(hierarchy).checked()
            except ArithmeticError:
                break
            error = distance(reading.values, later.reading.values) + step.error
            if error <= target:
                best, worth = Converged(hierarchy, error, reading), _WORTH
            count = effects.within_neglect(effects.neglect(shells) * aim / max(error, 1e-300))
        return best

    def _start(self, modes: HierarchyModes) -> ProbeTrial:
        """A small hierarchy from the a priori ranking, in the basis that leaves out least."""
        count = float(np.clip(_FIRST_SHARE * self._problem.expected_extent.ados, *_FIRST_ADOS))
        while True:
            try:
                best = self._run(modes, self._a_priori(modes, count))
                break
            except ArithmeticError as cause:
                sturdier = self._after_blow_up(modes, cause)
                modes, count = sturdier or modes, count if sturdier else count * _MOST_GROWTH
        while other := more_in_fock_basis(best.hierarchy.modes, self._problem.models[0].couplings, WEAK):
            try:
                trial = self._run(other, self._a_priori(other, count))
            except ArithmeticError:
                break
            if trial.neglect >= best.neglect:
                break
            best = trial
        return best

    def _a_priori(self, modes: HierarchyModes, count: float) -> np.ndarray:
        """About so many ADOs, and one quantum in every mode: one that is not held cannot be measured."""
        ranking = self._problem.ranking(modes)
        shells = ranking.select(ranking.level_for(count))
        return np.unique(np.vstack([shells, np.eye(len(modes.groups), dtype=shells.dtype)]), axis=0)

    def _after_blow_up(self, modes: HierarchyModes, cause: ArithmeticError) -> HierarchyModes | None:
        """A sturdier basis, if there is one. Otherwise only a larger hierarchy can help."""
        if sturdier := sturdier_basis(modes, self._problem.models[0].couplings):
            return sturdier
        self._blow_ups += 1
        if self._blow_ups == _MOST_BLOW_UPS:
            raise self._out_of_reach(f"{cause} at every size tried") from None
        return None

    def _run(self, modes: HierarchyModes, shells: np.ndarray) -> ProbeTrial:
        self._admit(HierarchySize.of(modes, shells))
        self._rounds += 1
        hierarchy = Hierarchy(modes, modes.occupations(shells), terminated=True)
        reading, index = self._probe(hierarchy), RowIndex(shells)
        overlaps = np.bincount(index.find(index.hash(hierarchy.quanta)), reading.overlaps())
        effects = rank_by_effect(
            modes, shells, overlaps, _DRAIN_FS * RAD_PER_FS, _LOOK_AHEAD * len(hierarchy)
        )
        if self._progress:
            self._progress(1 - 0.7**self._rounds)
        return ProbeTrial(shells, hierarchy, reading, effects)

    def _admit(self, extent: HierarchySize) -> None:
        self._last, cost = extent, self._probe.cost(extent)
        require_memory(cost.memory, extent.ados, self._memory_limit, self._problem.numerics)
        if cost.seconds > self._most_seconds:
            raise self._out_of_reach("it takes too long")
        if extent.tiers.max() >= MAX_TIERS:
            grown = ", and fewer blow up" * (self._blow_ups > 0)
            raise self._out_of_reach(f"a mode needs over {MAX_TIERS} tiers{grown}")

    def _out_of_reach(self, cause: str) -> StudyError:
        return StudyError(
            f"numerics.tolerance: {self._problem.tolerance:g} cannot be reached, because {cause} (last: "
            f"{self._last.ados:,.0f} ADOs on {self._problem.modes.count} modes). Raise the tolerance, "
            "shorten the time grids, or pin numerics.pade and numerics.depth and read error_estimate."
        )
