"""Choosing the ADOs for a tolerance by their measured effect, and estimating the error.

Each probe measures how much every ADO matters, and the next one takes the most important ADOs, now a few
more. The change between two probes is the error that the added ADOs removed. What is left is to that change
as the effect still left out is to the effect that was added.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from heomcore._dynamics.bases import WEAK, more_in_fock_basis
from heomcore._dynamics.effects import Effects, rank_by_effect
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.index import RowIndex
from heomcore._dynamics.modes import Modes
from heomcore._dynamics.truncation import MAX_TIERS
from heomcore._errors import StudyError
from heomcore._response.cost import Cost, Scale
from heomcore._response.limits import require_memory
from heomcore._response.probe import Probe
from heomcore._response.problem import Extent, Problem
from heomcore._response.sampling import probe_cost
from heomcore._units import RAD_PER_FS

MARGIN = 1.4  # for the times and directions that probes do not sample
_FIRST_SHARE, _FIRST_ADOS = 0.4, (14, 100)  # of the expected ADOs
_LEAST_GROWTH, _FIRST_GROWTH, _MOST_GROWTH = 1.5, 2.2, 3.0
_LOOK_AHEAD = 6  # times the ADOs of a probe, up to which effects are extrapolated
_AIM, _THRIFT = 0.7, 0.85  # of the target: when growing, and when pruning
_MOST_PRUNINGS, _WORTH = 2, 2.0
_LEAST_RATIO, _MOST_RATIO = 0.15, 0.85  # of the errors of two probes in a row
_LEAST_YIELDS = (
    0.03,
    0.012,
)  # error per effect left out, since probes can agree by chance: at first, and later
_DRAIN_FS = 20.0
_MOST_ROUNDS, _MOST_BLOW_UPS = 30, 5
LOG = []


class Choice(NamedTuple):
    hierarchy: Hierarchy
    error: float  # against all ADOs on the same expansion of the baths
    values: np.ndarray  # of its probe


@dataclass(frozen=True)
class _Trial:
    """One probe, with what it measured."""

    shells: np.ndarray
    hierarchy: Hierarchy
    values: np.ndarray
    effects: Effects

    @cached_property
    def neglect(self) -> float:
        return self.effects.neglect(self.shells)


class _Step(NamedTuple):
    """What two probes in a row say about the error."""

    earlier: _Trial
    later: _Trial
    least_yield: float

    @property
    def change(self) -> float:
        return MARGIN * distance(self.later.values, self.earlier.values)

    @property
    def ratio(self) -> float:
        """Of the effect that the later one leaves out to what the earlier one does."""
        return self.later.neglect / max(self.later.effects.neglect(self.earlier.shells), 1e-300)

    @property
    def error(self) -> float:
        """Of the later one."""
        ratio = min(max(self.ratio, _LEAST_RATIO), _MOST_RATIO)
        return max(self.change * ratio / (1 - ratio), self.least_yield * self.later.neglect)

    def shells_for(self, error: float) -> int:
        """How many shells would have this error, if it is proportional to the effect left out."""
        removed = max(self.later.effects.neglect(self.earlier.shells), 1e-300) * (
            1 - min(self.ratio, _MOST_RATIO)
        )
        return self.later.effects.within_neglect(error / max(self.change / removed, self.least_yield))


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

    def converge(self, target: float) -> Choice:
        """The smallest hierarchy found whose error is within `target`."""
        modes = self._problem.modes
        if not modes.groups:
            hierarchy = Hierarchy(modes, np.zeros((1, 0), np.int16), terminated=True)
            return Choice(hierarchy, 0.0, self._probe(hierarchy).values)
        earlier, growth = self._start(modes), _FIRST_GROWTH
        step = None
        while self._rounds < _MOST_ROUNDS:
            effects, modes = earlier.effects, earlier.hierarchy.modes
            try:
                later = self._run(modes, effects.shells[: effects.holding(growth * len(earlier.hierarchy))])
            except ArithmeticError as cause:
                if sturdier := self._after_blow_up(modes, cause):
                    earlier, growth = self._start(sturdier), _FIRST_GROWTH
                else:
                    growth *= _LEAST_GROWTH
                continue
            step = _Step(earlier, later, _LEAST_YIELDS[step is not None])
            LOG.append(
                (
                    len(earlier.hierarchy),
                    len(later.hierarchy),
                    step.change,
                    step.ratio,
                    step.error,
                    later.neglect,
                )
            )
            if step.error <= target:
                return self._leanest(step, target)
            wanted = later.effects.sizes[: step.shells_for(_AIM * target)].sum()
            earlier, growth = (
                later,
                float(np.clip(wanted / len(later.hierarchy), _LEAST_GROWTH, _MOST_GROWTH)),
            )
        raise self._out_of_reach("the probes do not settle")

    def _leanest(self, step: _Step, target: float) -> Choice:
        """One of a step's two hierarchies, or a smaller one if a probe of it pays and agrees."""
        earlier, later, modes = step.earlier, step.later, step.later.hierarchy.modes
        best = Choice(later.hierarchy, step.error, later.values)
        if step.change + step.error <= target:
            best = Choice(earlier.hierarchy, step.change + step.error, earlier.values)
        # Where the error fell steeply, `step.error` is only a bound, and a probe makes it a measurement.
        unmeasured = best.hierarchy is later.hierarchy and step.ratio < _LEAST_RATIO
        count = step.shells_for(_THRIFT * target - step.error)
        for _ in range(_MOST_PRUNINGS):
            shells = later.effects.shells[
                : max(count, later.effects.holding(len(best.hierarchy) / _MOST_GROWTH))
            ]
            extent = Extent(modes.shell_sizes(shells).sum(), shells.max(axis=0))
            saving = cost_of_run(self._probe, extent).seconds * (len(best.hierarchy) / extent.ados - 1)
            if saving <= _WORTH * cost_of_probe(self._probe, extent).seconds * (not unmeasured):
                break
            hierarchy, unmeasured = Hierarchy(modes, modes.occupations(shells), terminated=True), False
            try:
                values = self._probe(hierarchy).values
            except ArithmeticError:
                break
            error = MARGIN * distance(values, later.values) + step.error
            LOG.append(("lean", len(hierarchy), error))
            if error <= target:
                best = Choice(hierarchy, error, values)
            neglect = later.effects.neglect(shells) * _THRIFT * target / error
            count = later.effects.within_neglect(neglect)
        return best

    def _start(self, modes: Modes) -> _Trial:
        """A small hierarchy from the a priori ranking, in the basis that leaves out least."""
        count = float(np.clip(_FIRST_SHARE * self._problem.expected_extent.ados, *_FIRST_ADOS))
        while True:
            try:
                best = self._run(modes, self._a_priori(modes, count))
                break
            except ArithmeticError as cause:
                sturdier = self._after_blow_up(modes, cause)
                modes, count = sturdier or modes, count if sturdier else count * _FIRST_GROWTH
        while other := more_in_fock_basis(best.hierarchy.modes, self._problem.models[0].couplings, WEAK):
            try:
                trial = self._run(other, self._a_priori(other, count))
            except ArithmeticError:
                break
            if trial.neglect >= best.neglect:
                break
            best = trial
        return best

    def _a_priori(self, modes: Modes, count: float) -> np.ndarray:
        """About so many ADOs, and one quantum in every mode: one that is not held cannot be measured."""
        ranking = self._problem.ranking(modes)
        shells = ranking.select(ranking.level_for(count))
        return np.unique(np.vstack([shells, np.eye(len(modes.groups), dtype=shells.dtype)]), axis=0)

    def _after_blow_up(self, modes: Modes, cause: ArithmeticError) -> Modes | None:
        """A sturdier basis, if there is one. Otherwise only a larger hierarchy can help."""
        if sturdier := more_in_fock_basis(modes, self._problem.models[0].couplings, 0.0):
            return sturdier
        self._blow_ups += 1
        if self._blow_ups == _MOST_BLOW_UPS:
            raise self._out_of_reach(f"{cause} at every size tried") from None
        return None

    def _run(self, modes: Modes, shells: np.ndarray) -> _Trial:
        self._admit(Extent(modes.shell_sizes(shells).sum(), shells.max(axis=0)))
        self._rounds += 1
        hierarchy = Hierarchy(modes, modes.occupations(shells), terminated=True)
        reading, index = self._probe(hierarchy), RowIndex(shells)
        by_shell = np.bincount(index.find(index.hash(hierarchy.quanta)), reading.effects())
        effects = rank_by_effect(
            modes, shells, by_shell, _DRAIN_FS * RAD_PER_FS, _LOOK_AHEAD * len(hierarchy)
        )
        if self._progress:
            self._progress(1 - 0.7**self._rounds)
        return _Trial(shells, hierarchy, reading.values, effects)

    def _admit(self, extent: Extent) -> None:
        self._last, cost = extent, cost_of_probe(self._probe, extent)
        require_memory(cost.memory, extent.ados, self._memory_limit, self._problem.numerics)
        if cost.seconds > self._most_seconds:
            raise self._out_of_reach("it takes too long")
        if extent.tiers.max() >= MAX_TIERS:
            raise self._out_of_reach(f"a mode needs over {MAX_TIERS} tiers")

    def _out_of_reach(self, cause: str) -> StudyError:
        return StudyError(
            f"numerics.tolerance: {self._problem.tolerance:g} cannot be reached, because {cause} (last: "
            f"{self._last.ados:,.0f} ADOs on {self._problem.modes.count} modes). Raise the tolerance, "
            "shorten the time grids, or pin numerics.pade and numerics.depth and read error_estimate."
        )


def cost_of_probe(probe: Probe, extent: Extent) -> Cost:
    return probe_cost(_scale(probe.problem, extent), probe.problem.names, probe.problem.live_time)


def cost_of_run(probe: Probe, extent: Extent) -> Cost:
    return _scale(probe.problem, extent).chain(probe.problem.names, probe.problem.live_time)


def _scale(problem: Problem, extent: Extent) -> Scale:
    return Scale.of(problem, extent, {u: len(problem.models[0].hamiltonian.get(u, ())) for u in "gef"})


def distance(values: np.ndarray, others: np.ndarray) -> float:
    return float(np.abs(values - others).max(initial=0))
