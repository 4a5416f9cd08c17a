"""Choosing the ADOs for a tolerance, by growing a hierarchy along their measured effects.

1. Start from a small hierarchy, which an a priori ranking gives.
2. Probe it. That also measures the effect of each ADO, and extrapolates it to the ADOs just outside.
3. Probe a hierarchy 1.8 to 3 times as large, made of the ADOs with the largest effects.
4. Estimate its error from the change between the two. While that is too large, go back to step 3.
5. That hierarchy is larger than needed. Try smaller ones while they save more time than their probes take.

A truncated hierarchy can be unstable, so that its response *blows up*. The search then starts again in a
sturdier basis of the modes or, if there is none, goes on to a larger hierarchy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, log
from typing import NamedTuple

import numpy as np

from heomcore._convergence import advice, estimate
from heomcore._convergence.ado_effects import AdoEffects, rank_by_effect
from heomcore._convergence.budget import SearchBudget
from heomcore._convergence.observables import ProbeResult
from heomcore._convergence.probe import Probe
from heomcore._convergence.problem import HierarchySize
from heomcore._convergence.tuning import ERROR_MODEL, STRATEGY
from heomcore._heom.hierarchy import Hierarchy, RowIndex
from heomcore._heom.modes import WEAK, HierarchyModes, more_in_fock_basis, sturdier_basis
from heomcore._heom.truncation import MAX_TIERS
from heomcore._spectroscopy.cost import Cost
from heomcore._spectroscopy.memory import require_memory

# Early probes misjudge what a tolerance needs. So a tolerance is refused only once the next probe would take
# the search past this time, or past `SearchBudget.work_limit`.
_VERDICT_SECONDS = 30.0
_MOST_PROBES, _MOST_BLOW_UPS = 30, 7  # the search gives up after this number of either


class Selection(NamedTuple):
    """The hierarchy that a search has chosen, and what is known of it."""

    probe: Probe
    hierarchy: Hierarchy
    result: ProbeResult  # of the probe on that hierarchy
    truncation_errors: np.ndarray  # by observable, from the ADOs that are left out
    wanted: HierarchySize | None = None  # what the tolerance needs, if the budget ended the search first
    work: float = 0.0  # of all probes so far, in seconds by the cost model
    advice: Callable[[], str] = str  # gives a sentence that suggests a looser tolerance
    effects: AdoEffects | None = None  # the last ranking of the ADOs

    @property
    def errors(self) -> np.ndarray:
        """By observable, the error of the truncation and that of the baths' expansions together."""
        return estimate.probed_errors(
            self.truncation_errors, self.probe.problem.likely_bath_error, self.result
        )

    @property
    def error(self) -> float:
        """The largest of the `errors` that the tolerance holds for."""
        return self.result.worst(self.errors)


@dataclass(frozen=True)
class Candidate:
    """One hierarchy of the growing series, with its probe and the effects that were measured on it."""

    shells: np.ndarray  # [shell, group]: the quanta in each group of modes, which define the hierarchy
    hierarchy: Hierarchy
    result: ProbeResult
    effects: AdoEffects

    @property
    def extent(self) -> HierarchySize:
        """The size of its hierarchy."""
        return HierarchySize.of(self.hierarchy)

    @cached_property
    def neglect(self) -> float:
        """The summed effect of all ADOs that it leaves out."""
        return self.effects.neglect(self.shells)


class Comparison:
    """Two candidates in a row: the error of the later one, and the size that a smaller error would need."""

    step: estimate.Step  # with the changes of only those observables that the tolerance holds for
    changes: np.ndarray  # of all observables

    def __init__(
        self,
        earlier: Candidate,
        later: Candidate,
        previous: "Comparison | None",
        previous_errors: np.ndarray | float,
        growth: float,
    ) -> None:
        """Estimate the errors of `later`, which was meant to have `growth` times the ADOs of `earlier`.

        `previous` is the step before, or None in the first step of a series. The `previous_errors` are the
        last that were estimated, in whichever series.
        """
        self.earlier, self.later, modes = earlier, later, later.hierarchy.modes
        step = estimate.Step(
            changes=estimate.distances(later.result, earlier.result),
            previous_changes=previous.changes if previous else None,
            size_ratio=len(earlier.hierarchy) / len(later.hierarchy),
            neglect=later.neglect,
            earlier_neglect=max(later.effects.neglect(earlier.shells), 1e-300),
            coordinates=len(modes.white_noise),
            is_smooth=modes.has_many_baths and not any(group.frequency for group in modes.groups),
            previous_ratio=previous.step.change_ratio if previous else 0.0,
            is_erratic=modes.lacks_pure_dephasing and not modes.has_many_baths,
        )
        held, self.changes = later.result.held, step.changes
        self.step = step.among(held)  # what the tolerance does not hold for must not steer the search
        errors = np.where(held, estimate.truncation_errors(self.step), estimate.truncation_errors(step))
        errors = estimate.evened(errors, later.result)
        length = min(log(growth, STRATEGY.least_growth), 1.0)
        self.errors = estimate.after_short_step(errors, previous_errors, length)
        self.change, self.error = float(self.step.changes.max()), later.result.worst(self.errors)

    def errors_of(self, smaller: ProbeResult) -> np.ndarray:
        """Return the errors of a smaller hierarchy, from its distance to the later candidate."""
        distance = estimate.distances(self.later.result, smaller)
        return estimate.evened(estimate.joint_errors(distance, self.errors), smaller)

    def ados_by_effects(self, error: float) -> float:
        """Return how many of the ranked ADOs would leave this `error`; infinity if all of them would not.

        The error is taken to be in proportion to the neglected effect. That serves for the next probe.
        """
        step, effects, ratio = self.step, self.later.effects, estimate.measured_ratio(self.step)
        per_effect = self.change / (step.earlier_neglect * (1 - ratio))
        if ratio != step.effect_ratio:  # the error does not fall as the effect does, so trust the estimate
            per_effect = self.error / max(step.neglect, 1e-300)
        count = effects.within_neglect(error / max(per_effect, ERROR_MODEL.error_per_effect))
        return float(effects.sizes[:count].sum()) if count < len(effects.shells) else inf

    def ados_by_power_law(self, error: float, steepening: float = 1.0) -> float:
        """Return about how many ADOs would leave this `error`, however far that is from the probes.

        The error is taken to fall as a power of the ADOs: as in this step, at least as 1/ADOs, and with the
        exponent raised by the factor `steepening`. A forecast should not have an estimate's margins, so the
        present error counts as no more than the last change.
        """
        ratio, size_ratio = max(estimate.measured_ratio(self.step), 1e-3), min(self.step.size_ratio, 0.9)
        exponent = steepening * max(np.log(ratio) / np.log(size_ratio), 1)
        return float(len(self.later.hierarchy) * (min(self.error, self.change) / error) ** (1 / exponent))


class HierarchyGrowth:
    """One search for the ADOs of one problem, on a fixed expansion of its baths."""

    def __init__(self, probe: Probe, budget: SearchBudget) -> None:
        self._probe, self._problem, self._budget = probe, probe.problem, budget
        self._probes = self._blow_ups = 0
        self._last_extent = self._problem.expected_extent
        self._latest: Comparison | None = None

    def select(self, needs_better_baths: Callable[[ProbeResult], bool]) -> Selection:
        """Return the smallest hierarchy found that meets the tolerance, or the best that the budget allows.

        The search stops early once a probe shows that the problem `needs_better_baths`, since it must then
        start again on other modes.
        """
        selection = self._grow(needs_better_baths)
        effects = self._latest.later.effects if self._latest else None
        return selection._replace(work=self._budget.work, advice=self._advice, effects=effects)

    def _grow(self, needs_better_baths: Callable[[ProbeResult], bool]) -> Selection:
        """Probe ever larger hierarchies until the error is small enough: steps 1 to 4."""
        modes = self._problem.modes
        if not modes.groups:  # no bath is left for the hierarchy, so the density matrix alone is exact
            hierarchy = hierarchy_of_shells(modes, np.zeros((1, 0), np.int16))
            result = self._probe(hierarchy).checked()
            return Selection(self._probe, hierarchy, result, np.zeros(len(result.observables)))
        self._expect(self._last_extent)
        earlier, growth, previous = self._first_candidate(modes), STRATEGY.first_growth, None
        while self._probes < _MOST_PROBES:
            modes, later = earlier.hierarchy.modes, None
            try:
                later = self._candidate(modes, earlier.effects.leading(growth * len(earlier.hierarchy)))
                later.result.checked()
            except ArithmeticError as cause:
                if sturdier := self._after_blow_up(modes, cause):
                    earlier, growth, previous = self._first_candidate(sturdier), STRATEGY.first_growth, None
                elif later:  # a response that is too large, but finite, still shows where ADOs are missing
                    earlier, growth, previous = later, STRATEGY.most_growth, None
                else:
                    growth *= STRATEGY.least_growth
                continue
            later = self._with_measured_gain(earlier, later)
            previous_errors = self._latest.errors if self._latest else 0.0
            self._latest = latest = Comparison(earlier, later, previous, previous_errors, growth)
            if latest.change < STRATEGY.settled and needs_better_baths(later.result):
                return Selection(self._probe, later.hierarchy, later.result, latest.errors)
            target = self._problem.truncation_target(later.result)
            if latest.error <= target:
                smallest = self._smallest(latest, target)
                run = self._problem.run_cost(HierarchySize.of(smallest.hierarchy))
                return smallest if self._is_affordable(run) else self._best_affordable(latest)
            growth = latest.ados_by_effects(STRATEGY.aim * target) / len(later.hierarchy)
            growth = float(np.clip(growth, STRATEGY.least_growth, STRATEGY.most_growth))
            if (growth := min(growth, self._allowed_growth(latest, growth))) < STRATEGY.slack:
                return self._best_affordable(latest)
            earlier, previous = later, latest
        raise self._failure("the probes do not settle")

    def _first_candidate(self, modes: HierarchyModes) -> Candidate:
        """Probe a small, a priori hierarchy. Change to the Fock basis if that neglects far less."""
        expected = self._problem.expected_extent
        affordable = min(self._affordable_growth(expected, probes=2, error=0.0), 1)
        ados = float(np.clip(STRATEGY.first_share * affordable * expected.ados, *STRATEGY.first_ados))
        while True:
            try:
                best = self._candidate(modes, self._a_priori_shells(modes, ados))
                break
            except ArithmeticError as cause:
                sturdier = self._after_blow_up(modes, cause)
                modes, ados = (sturdier, ados) if sturdier else (modes, ados * STRATEGY.most_growth)
        while other_basis := more_in_fock_basis(
            best.hierarchy.modes, self._problem.models[0].couplings, WEAK
        ):
            try:
                rival = self._candidate(other_basis, self._a_priori_shells(other_basis, ados))
            except ArithmeticError:
                break
            if rival.neglect >= (STRATEGY.fock_lead if best.result.is_stable else 1) * best.neglect:
                break
            best = rival
        return best

    def _a_priori_shells(self, modes: HierarchyModes, ados: float) -> np.ndarray:
        """Return shells of about `ados` ADOs, with a quantum in every mode, so that each can be measured."""
        ranking = self._problem.ranking(modes)
        shells = ranking.select(ranking.level_for(ados))
        return np.unique(np.vstack([shells, np.eye(len(modes.groups), dtype=shells.dtype)]), axis=0)

    def _candidate(self, modes: HierarchyModes, shells: np.ndarray) -> Candidate:
        """Probe the hierarchy of these `shells`, and rank the ADOs in and around it by their effect."""
        extent, start = HierarchySize.of_shells(modes, shells), self._budget.spent
        self._require_feasible(extent)
        self._probes += 1
        self._budget.work += self._probe.work(extent)
        hierarchy, index = hierarchy_of_shells(modes, shells), RowIndex(shells)
        result = self._probe(hierarchy, progress=self._budget.report)
        overlaps = np.bincount(index.find(index.hash(hierarchy.quanta)), result.overlaps())  # by shell
        most_ados = 2 * STRATEGY.most_growth * len(hierarchy)  # the next probe, and what that would neglect
        effects = rank_by_effect(modes, shells, overlaps, self._problem.off_resonance, most_ados)
        self._budget.pace = (self._budget.spent - start) / self._probe.work(extent)
        return Candidate(shells, hierarchy, result, effects)

    def _with_measured_gain(self, earlier: Candidate, later: Candidate) -> Candidate:
        """Return `later` with the `estimate.orientation_gain` measured, if that is needed and affordable."""
        budget, work = self._budget, self._probe.gain_work(later.extent)
        is_affordable = budget.work + work < min(budget.work_limit, budget.seconds / 2)
        if not (self._probe.needs_gain and is_affordable and earlier.result.is_stable):
            return later
        budget.work += work
        gain = self._probe.measure_gain([(each.hierarchy, each.result) for each in (earlier, later)])
        return replace(later, result=later.result._replace(gain=gain))

    def _smallest(self, latest: Comparison, target: float) -> Selection:
        """Return the smallest hierarchy that meets the `target`, of those worth a probe: step 5.

        It keeps the largest size that is known to be too small and the smallest that is enough, each with
        its error, and tries the size between them at which a power law reaches the target.
        """
        earlier, later, effects = latest.earlier, latest.later, latest.later.effects
        best = Selection(self._probe, later.hierarchy, later.result, latest.errors)
        if not self._budget.runs:
            return best
        too_small, enough = (0.0, inf), (float(len(later.hierarchy)), latest.error)
        tried = Selection(self._probe, earlier.hierarchy, earlier.result, latest.errors_of(earlier.result))
        while True:
            size_and_error = len(tried.hierarchy), tried.result.worst(tried.truncation_errors)
            if size_and_error[1] <= target and tried.result.is_stable:
                best, enough = tried, size_and_error
            else:
                too_small = size_and_error
            shells = effects.leading(_ados_between(too_small, enough, STRATEGY.aim * target))
            if later.hierarchy.modes.shell_sizes(shells).sum() >= enough[0]:
                shells = effects.shells[: effects.with_first_tier(len(shells) - 1)]
            extent = HierarchySize.of_shells(later.hierarchy.modes, shells)
            run_seconds = self._budget.runs * self._problem.run_cost(extent).seconds
            pays = run_seconds * (enough[0] / extent.ados - 1) > self._problem.probe_cost(extent).seconds
            if not (pays and too_small[0] < extent.ados < enough[0]):
                return best
            if not (smaller := self._probe_smaller(latest, shells)):
                return best
            tried = smaller

    def _best_affordable(self, latest: Comparison) -> Selection:
        """Return the latest hierarchy, or as much of it as can still be run within the budget."""
        later, wanted = latest.later, self._forecast(self._problem.tolerance)
        run = self._problem.run_cost(later.extent, latest.error)
        if not self._is_affordable(run):
            share = max(self._budget.affordable_runs(self._probe_seconds(later.extent), run), 0)
            if smaller := self._probe_smaller(latest, later.effects.leading(share * len(later.hierarchy))):
                return smaller._replace(wanted=wanted)
        return Selection(self._probe, later.hierarchy, later.result, latest.errors, wanted)

    def _probe_smaller(self, latest: Comparison, shells: np.ndarray) -> Selection | None:
        """Probe a part of the latest hierarchy for its error. Return None if it blows up."""
        hierarchy = hierarchy_of_shells(latest.later.hierarchy.modes, shells)
        self._budget.work += self._probe.work(HierarchySize.of(hierarchy))
        try:
            result = self._probe(hierarchy, progress=self._budget.report).checked()
        except ArithmeticError:
            return None
        return Selection(self._probe, hierarchy, result, latest.errors_of(result))

    def _after_blow_up(self, modes: HierarchyModes, cause: ArithmeticError) -> HierarchyModes | None:
        """Return the modes in a sturdier basis. If there is none, only a larger hierarchy can help."""
        if sturdier := sturdier_basis(modes, self._problem.models[0].couplings):
            return sturdier
        self._blow_ups += 1
        if self._blow_ups == _MOST_BLOW_UPS:
            raise self._failure(f"{cause} at every size tried") from None
        return None

    # The remaining methods hold the search to its budget.

    def _forecast(self, tolerance: float, steepening: float = 1.0) -> HierarchySize:
        """Return the size of the hierarchy that a `tolerance` is likely to need."""
        if not (latest := self._latest):
            return self._last_extent
        target = self._problem.truncation_target(latest.later.result) * tolerance / self._problem.tolerance
        return latest.later.extent.grown_to(latest.ados_by_power_law(target, steepening))

    def _allowed_growth(self, latest: Comparison, wanted: float) -> float:
        """Return the most growth that the budget allows. Refuse a hopeless tolerance, once time is short."""
        budget, tolerance, extent = self._budget, self._problem.tolerance, latest.later.extent
        self._expect(self._forecast(tolerance))
        is_late = budget.spent + wanted * self._probe_seconds(extent) > _VERDICT_SECONDS
        if is_late or budget.work + wanted * self._probe.work(extent) > budget.work_limit:
            # Convergence speeds up with size. Allow for that after only two probes, and in a brief search.
            is_first, is_brief = latest.step.previous_changes is None, budget.work_limit < _VERDICT_SECONDS
            at_best = self._forecast(tolerance, STRATEGY.steepening ** (is_first + is_brief))
            advice.require_reach(self._problem, budget, at_best, self._forecast)
        return self._affordable_growth(extent, probes=1, error=latest.error)

    def _affordable_growth(self, extent: HierarchySize, probes: int, error: float) -> float:
        """Return the growth that is affordable for further `probes`, from a hierarchy with this `error`."""
        work, memory = probes * self._probe.work(extent), self._problem.probe_cost(extent).memory
        return self._budget.affordable_growth(work, memory, self._problem.run_cost(extent, error))

    def _is_affordable(self, run: Cost) -> bool:
        return self._budget.affordable_runs(0, run) * STRATEGY.slack >= 1

    def _probe_seconds(self, extent: HierarchySize) -> float:
        return self._budget.pace * self._probe.work(extent)

    def _expect(self, extent: HierarchySize) -> None:
        """Tell the progress bar that the search is likely to end at this size."""
        budget = self._budget
        likely = budget.spent + STRATEGY.last_probes * self._probe_seconds(extent)
        budget.expected = min(likely, budget.seconds, budget.work_limit, advice.HOPELESS_SECONDS)

    def _require_feasible(self, extent: HierarchySize) -> None:
        """Stop the search before a probe that would not fit into memory, or that is in vain."""
        problem, budget, self._last_extent = self._problem, self._budget, extent
        memory = problem.probe_cost(extent).memory
        require_memory(memory, extent.ados, budget.memory_limit, problem.numerics, self._advice)
        if self._blow_ups and budget.work > STRATEGY.slack * budget.work_limit:
            raise self._failure("small hierarchies blow up, and larger ones take too long")
        if extent.tiers.max() >= MAX_TIERS:
            why_so_deep = ", and fewer blow up" if self._blow_ups else ""
            raise self._failure(f"a mode needs over {MAX_TIERS} tiers{why_so_deep}")

    def _advice(self) -> str:
        return advice.suggest_tolerance(self._problem, self._budget, self._forecast) if self._latest else ""

    def _failure(self, cause: str) -> advice.OutOfReachError:
        return advice.failed_search(self._problem, cause, self._last_extent, self._advice())


def hierarchy_of_shells(modes: HierarchyModes, shells: np.ndarray) -> Hierarchy:
    """Return the hierarchy of all ADOs in these shells. Those left out act on them as white noise."""
    return Hierarchy(modes, modes.occupations(shells), terminated=True)


def _ados_between(too_small: tuple[float, float], enough: tuple[float, float], error: float) -> float:
    """Return the ADOs that would have this `error`, on the power law through two pairs (ADOs, error).

    While no size is known to be too small, the error is taken to fall as it does with smooth baths.
    """
    (few, large_error), (many, small_error) = too_small, enough
    exponent = np.log(large_error / small_error) / np.log(many / few) if few else ERROR_MODEL.smooth_exponent
    return float(many * max((small_error / error) ** (1 / max(exponent, 1e-3)), 1 / STRATEGY.most_growth))
