"""The first stage of a study: it chooses the hierarchy of a family of points, and measures its error.

The work is done by `_convergence`. This module turns the study's settings into a `Problem`, and the outcome
into a `HierarchyChoice` that the later stages read. What needs Numba is imported only where it is used, so
that planning does not wait for it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf, prod
from typing import TYPE_CHECKING

from heomcore._convergence.advice import OutOfReachError
from heomcore._convergence.budget import SearchBudget
from heomcore._convergence.estimate import distances
from heomcore._convergence.observables import Quantity
from heomcore._convergence.probe_grids import probe_cost
from heomcore._convergence.problem import Problem
from heomcore._convergence.readout import Readout
from heomcore._convergence.tuning import STRATEGY
from heomcore._errors import StudyError
from heomcore._heom.hierarchy import Hierarchy
from heomcore._model.model import Model
from heomcore._record import Record
from heomcore._spectroscopy.cost import TRIAL_BYTES, Cost, ProblemSize
from heomcore._spectroscopy.disorder import USUAL_STRIDE, Spread
from heomcore._spectroscopy.memory import round_tolerances
from heomcore._spectroscopy.physics import Physics
from heomcore._spectroscopy.stage import Results, Stage
from heomcore._spectroscopy.time_function import TimeFunction
from heomcore._spectroscopy.time_grids import Delays
from heomcore._spectroscopy.tolerance import Numerics
from heomcore._stages.choice import ErrorTable, HierarchyChoice

if TYPE_CHECKING:
    from heomcore._convergence.growth import Selection

TRIAL_SECONDS = 12.0
"""The seconds of work in a *trial*: a search that is cut short, from which a plan takes its figures."""
_TRIAL_MODES = 100  # the most modes for a trial. With 150, ranking the ADOs takes minutes and nearly 1 GiB
_TRIAL_VALUES = 5e8  # the most values of a time function for a trial, which scans them at about 10⁸ a second

# The cost of this stage, against one probe of the hierarchy that it chooses; see `benchmarks/forecasts.py`.
_PROBES, _PROBES_PER_VIBRATION = 6.0, 4.0
_LARGEST_PROBE = 2.5  # its ADOs, as a multiple of the chosen hierarchy's
_MEMORY_PER_ADO, _DISK_PER_ADO = 200, 30  # bytes, for the indices alone


@dataclass(frozen=True, eq=False)
class Converge(Stage[HierarchyChoice]):
    """Chooses the expansions, ADOs and vibrational levels that are on auto, and measures the error of all."""

    rule = "converge"
    jobs_by_kind = True  # so that propagation need not wait for the error of a pinned hierarchy

    code: str  # the version of the numerics. Every other stage needs this one, and so is named by it too
    variants: tuple[Physics, ...]  # they differ only in the doubly excited states, and share the hierarchy
    functions: tuple[TimeFunction, ...]
    time: Delays
    spread: Spread  # the disorder of the site energies and of the variables
    readout: Readout
    samples: int = 1  # the samples of disorder that share one `numerics.budget`

    @property
    def is_pinned(self) -> bool:
        """Whether nothing is left to choose, so that this stage only measures the error."""
        physics, pins = self.variants[0], self.variants[0].pins
        baths = (bath.is_fitted or (bath.uses_pade and pins.pade is None) for bath in physics.thermal_baths)
        return pins.depth is not None and not any(baths) and not any(physics.automatic_levels)

    @property
    def kind(self) -> str:
        return "estimate" if self.is_pinned else "choice"

    def problem(self, numerics: Numerics | None = None) -> Problem:
        """Return the problem to be converged, under the study's `numerics` or under other ones."""
        numerics = numerics or self.variants[0].numerics
        first = replace(self.variants[0], numerics=numerics)
        sample = self._models(numerics), first.thermal_baths, first.temperature
        return Problem(*sample, self.time, numerics, self.functions, self.readout, self.spread)

    def problem_at(self, tolerance: float) -> Problem:
        """Return the problem at another tolerance, with the same pins."""
        return self.problem(self.variants[0].numerics._with(tolerance=tolerance))

    def _models(self, numerics: Numerics, levels: Sequence[int] = ()) -> list[Model]:
        """Return the models that the probes run: each variant, with disorder also at two typical samples."""
        variants = [replace(physics, numerics=numerics).with_levels(levels) for physics in self.variants]
        return [physics.model(sample) for physics in variants for sample in (None, *self.spread.probed)]

    def first_tolerance(self) -> float:
        """Return the study's tolerance; or under a budget, the tightest one forecast to stay within it."""
        numerics, affordable = self.variants[0].numerics, None
        if not numerics.budget or self.variants[0].pins.depth is not None:
            return numerics.tolerance
        for tolerance in [*round_tolerances(numerics.tolerance), numerics.tolerance]:
            problem = self.problem_at(tolerance)
            try:
                problem.require_baths()
            except StudyError:
                return affordable or tolerance
            extent = problem.expected_extent
            seconds = self.samples * problem.run_cost(extent).seconds + problem.probe_cost(extent).seconds
            if affordable and seconds > numerics.budget:
                return affordable
            affordable = tolerance
        return numerics.tolerance

    def search(self, results: Results, work_limit: float = inf) -> Selection:
        """Search for the hierarchy of an automatic depth, for at most about `work_limit` seconds."""
        from heomcore._convergence.probe import Checkpoint, Probe
        from heomcore._convergence.search import converge_within_budget

        numerics, checkpoint = self.variants[0].numerics, Checkpoint()
        runs = USUAL_STRIDE if self.spread.has_many_samples and not numerics.budget else self.samples
        budget = SearchBudget(
            results.memory_limit, numerics.budget or inf, runs, work_limit, results.progress
        )
        if (store := results.store) is not None:
            saved = store.load_unfinished(self.name)
            checkpoint = Checkpoint(
                dict(saved.variables) if saved else {}, partial(store.save_unfinished, self.name)
            )
        make_probe = partial(Probe, threads=results.threads, checkpoint=checkpoint)
        return converge_within_budget(
            self.problem_at, self.first_tolerance(), numerics.tolerance, make_probe, budget
        )

    def advice(self, memory_limit: float | None) -> str:
        """Run a trial, and return a sentence that suggests a tolerance which fits into the memory."""
        try:
            return self.search(Results(memory_limit=memory_limit), TRIAL_SECONDS).advice()
        except OutOfReachError as error:
            return error.advice

    def is_worth_a_trial(self, size: ProblemSize) -> bool:
        """Say whether there is a hierarchy to search for, and its first probes are quick and small."""
        return self.variants[0].pins.depth is None and self.has_small_probes(size)

    def has_small_probes(self, size: ProblemSize, memory: float = TRIAL_BYTES) -> bool:
        """Say whether the first probes, without which a trial shows nothing, are quick and fit `memory`."""
        first = self.cost(replace(size, ados=min(size.ados, max(*STRATEGY.first_ados, size.modes))))
        values = max(prod(function.shape(self.time)) for function in self.functions)
        is_quick = first.seconds / _PROBES < TRIAL_SECONDS / 2 and values < _TRIAL_VALUES
        return is_quick and first.memory < memory and size.modes <= _TRIAL_MODES

    def run(self, results: Results) -> HierarchyChoice:
        """Choose the hierarchy, measure its error, and then choose the vibrational levels on it."""
        from heomcore._convergence.coarse_hierarchy import coarse_level
        from heomcore._convergence.pinned import errors_of_pinned
        from heomcore._convergence.vibrational_levels import LevelErrors, choose_levels

        physics = self.variants[0]
        selection = self.search(results) if physics.pins.depth is None else None
        problem = selection.probe.problem if selection else self.problem()
        problem.require_baths()
        hierarchy = selection.hierarchy if selection else problem.plain_hierarchy()
        coarse = coarse_level(selection) if selection and self.spread.has_many_samples else None

        if selection and not physics.pins_pade:
            probe, result, errors = selection.probe, selection.result, selection.errors
            if problem.threshold:  # the search ran without the filter
                errors = errors + distances(result, probe(hierarchy, problem.threshold).checked())
        else:
            probe, result, errors = errors_of_pinned(
                problem, hierarchy, self._automatic_at, results.threads, results.memory_limit
            )

        levels = LevelErrors((), 0 * errors, 0 * errors)
        if modes := physics.system._modes:
            is_automatic, models_with = physics.automatic_levels, partial(self._models, problem.numerics)
            levels = choose_levels(probe, hierarchy, modes, is_automatic, models_with, results.memory_limit)
        table = ErrorTable.of_probe(result, errors + levels.of_automatic, levels.of_given)
        choice = replace(
            _plain_choice(problem, hierarchy), errors=table, coarse=coarse, passband=problem.passband
        )
        if selection:
            error = table[Quantity()].error if self.readout.holds_response else selection.error
            tolerance, probed = problem.run_tolerance(error), selection.result
            choice = replace(
                choice, tolerance=tolerance, magnification=probed.magnification, dimming=probed.dimming
            )
        return replace(choice, levels=levels.levels) if any(physics.automatic_levels) else choice

    def _automatic_at(self, tolerance: float) -> Problem:
        return self.problem(Numerics(tolerance=tolerance))

    def cost(self, size: ProblemSize) -> Cost:
        """Estimate the cost of all probes, for a search that ends with a hierarchy of this size."""
        models = len(self.variants) * (1 + len(self.spread.probed))
        probes = _PROBES + _PROBES_PER_VIBRATION * len(self.variants[0].system._modes)
        largest = probe_cost(replace(size, ados=_LARGEST_PROBE * size.ados), self.functions, self.time)
        seconds = models * probes * probe_cost(size, self.functions, self.time).seconds
        return Cost(seconds, largest.memory, _DISK_PER_ADO * size.ados)

    def record(self, results: Results) -> Record:
        return self.run(results).record()

    def read(self, record: Record) -> HierarchyChoice:
        return HierarchyChoice.read(record)


@dataclass(frozen=True, eq=False)
class PinnedHierarchy(Converge):
    """A fully pinned hierarchy, without its error. It depends on the baths alone, so many points share it."""

    @property
    def kind(self) -> str:
        return "pinned"

    @property
    def cache_key(self) -> object:
        physics = self.variants[0].reduced()
        return self.code, physics.baths, physics.temperature, physics.numerics

    def run(self, results: Results) -> HierarchyChoice:
        """List the ADOs up to the pinned depth."""
        problem = self.problem()
        problem.require_baths()
        # The envelopes depend on the disorder and on the grids, in which the points that share this differ.
        return replace(_plain_choice(problem, problem.plain_hierarchy()), envelopes={}, common_lineshape=None)

    def cost(self, size: ProblemSize) -> Cost:
        return Cost(0, _MEMORY_PER_ADO * size.ados, _DISK_PER_ADO * size.ados)


def _plain_choice(problem: Problem, hierarchy: Hierarchy) -> HierarchyChoice:
    """Describe a hierarchy and its problem's expansions, without anything that a probe has measured."""
    lineshape = problem.common_mode.lineshape(problem.time["t1"]) if "t1" in problem.envelopes else None
    return HierarchyChoice(
        pade=problem.expansions.pade,
        expansions=problem.expansions.terms,
        occupations=hierarchy.occupations,
        fock_pairs=hierarchy.modes.fock_pairs,
        balanced=hierarchy.modes.balanced,
        terminated=hierarchy.terminated,
        threshold=problem.threshold,
        tolerance=problem.tolerance,
        envelopes=problem.envelopes,
        common_lineshape=lineshape,
    )
