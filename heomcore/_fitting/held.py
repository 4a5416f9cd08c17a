"""The spectra near one set of parameters, with all numerical choices held as they were made there.

A run of a study chooses its hierarchy, its time grids and its number of disorder samples to meet a tolerance.
If a fit made those choices anew for each trial, the spectra would jump by about the tolerance, and finite
differences would be useless. So the choices are made at one set of parameters, the *anchor*, and are held for
parameters nearby.

The results of recent stages are kept. A stage is named by its settings, so a trial repeats only the stages
that its changed parameter touches: a new uniform U, for instance, repeats no propagation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from heomcore._fitting.moving_bath import moved_expansion
from heomcore._fitting.problem import FitProblem, Sample, Trial
from heomcore._heom.modes import HierarchyModes
from heomcore._model.expansion import Expansion
from heomcore._model.model import Model
from heomcore._record import Record
from heomcore._run.choose_grids import Grids, choose_grids, with_grids
from heomcore._run.families import Family
from heomcore._run.graph import StudyStages, build_graph, contract_of, functions_under, physics_of
from heomcore._run.tasks import Task
from heomcore._spectroscopy.pulse_orderings import Illumination
from heomcore._spectroscopy.quadrature import Quadrature
from heomcore._spectroscopy.signal import Signal, functions_of
from heomcore._spectroscopy.stage import MemoryStore, Results, Stage, walk
from heomcore._spectroscopy.time_function import TimeFunction
from heomcore._spectroscopy.time_grids import Delays
from heomcore._stages.choice import HierarchyChoice
from heomcore._stages.contract import Contract
from heomcore._stages.setup import PointSetup
from heomcore._stages.transform import Transform
from heomcore._study import ResolvedStudy
from heomcore.baths import Bath

T = TypeVar("T")

# Compression and the propagator's own steps still adapt to each trial. They get a finer tolerance, so that
# their small jumps do not spoil a finite difference. It stops at the finest that single precision allows.
_FINER_BY, _FINEST_TOLERANCE = 5.0, 1e-4
# The longest waiting time in fs at which a quick choice looks. By then most baths have relaxed, so that
# hierarchy nearly always serves for longer waits too. For a dye with a charge-transfer state, it was chosen
# ten times faster than one for 300 ps.
_QUICK_WAIT = 1000.0


class _TooFarError(Exception):
    """The baths or the vibrations have changed too much for the anchor's hierarchy to describe them."""


@dataclass(frozen=True)
class _AnchoredChoice(HierarchyChoice):
    """The anchor's choice of ADOs, with expansions that `moved_expansion` may have adjusted to a trial.

    An ADO is labelled by a list of quanta, one entry for each mode of the hierarchy. The order of the modes
    may change when two rates cross, so each mode is put in the place of the most similar mode of the anchor.
    """

    anchor: HierarchyModes

    def modes(self, model: Model) -> HierarchyModes:
        """Return the modes of the moved expansions, in the order of the anchor's modes."""
        modes = super().modes(model)
        if len(modes.groups) != len(self.anchor.groups):
            raise _TooFarError
        # Groups of modes match only if they have the same coupling and size, and both or neither oscillate.
        distances = [
            [
                abs(complex(new.rate - old.rate, new.frequency - old.frequency))
                if (new.coupling, len(new.terms), bool(new.frequency))
                == (old.coupling, len(old.terms), bool(old.frequency))
                else np.inf
                for new in modes.groups
            ]
            for old in self.anchor.groups
        ]
        try:
            order = linear_sum_assignment(distances)[1] if distances else ()
        except ValueError:  # every assignment has an infinite distance
            raise _TooFarError from None
        return replace(modes, groups=tuple(modes.groups[number] for number in order))


@dataclass(frozen=True, eq=False)
class _GivenChoice(Stage[HierarchyChoice]):
    """The stage that takes the place of `converge`, and returns a choice that was made before.

    Only the anchor's stage, the baths and the temperature enter its name. So the stages after it keep their
    names, and their results, when another parameter changes.
    """

    anchor: str  # the name of the stage that made the choice
    baths: tuple[Bath, ...]
    temperature: float
    choice: HierarchyChoice = field(compare=False)

    def run(self, results: Results) -> HierarchyChoice:
        return self.choice


class HeldModel:
    """A function from the parameters' fractions to the spectra, on the choices that were made at `anchor`.

    The constructor runs the convergence probes at the given `tolerance`. It chooses time grids too, unless
    `grids` are given for each of the problem's samples. With `is_quick`, all choices look only at waiting
    times up to `_QUICK_WAIT`. The spectra are still computed at all that were measured, but their error is
    unknown.
    """

    def __init__(
        self,
        problem: FitProblem,
        anchor: np.ndarray,
        tolerance: float,
        threads: int,
        grids: Mapping[Sample, Grids] | None = None,
        *,
        is_quick: bool = False,
    ) -> None:
        self.problem, self._tolerance, self._threads = problem, tolerance, threads
        self._store, self._grids, trial = MemoryStore(), dict(grids or {}), problem.trial(anchor)
        longest = max(axes.get("t2", [0])[-1] for axes in trial.axes)
        self.is_quick = bool(is_quick and longest > _QUICK_WAIT)  # False if it makes no difference
        trial = trial.until(_QUICK_WAIT) if self.is_quick else trial
        self._cases: dict[tuple[Sample, str], _HeldCase] = {}
        for sample in problem.samples:
            study = problem.study(sample, trial, tolerance)
            if sample not in self._grids:
                self._grids[sample] = choose_grids(study)
            study = with_grids(study, self._grids[sample])
            graph = build_graph(study, stored=False)
            for number, case in enumerate(sample.cases):
                task = graph.tasks[graph.points[number].transform]
                self._cases[sample, case] = _HeldCase(study, number, task, self._store, threads)
        # The names of the stages to keep: the anchor's, and those of each recent trial.
        self._anchor_stages, self._recent_stages = set(self._store), list[set[str]]()

    def __call__(self, fractions: np.ndarray, reseed: int = 0) -> list[np.ndarray]:
        """Return the model's spectrum on each measurement's axes. `reseed` is added to the seeds."""
        return [np.sum(list(by_case.values()), axis=0) for by_case in self.parts(fractions, reseed)]

    def parts(self, fractions: np.ndarray, reseed: int = 0) -> list[dict[str, np.ndarray]]:
        """Return for each measurement the spectrum of each of its cases, times the weight of that case."""
        trial = self.problem.trial(fractions)
        try:
            return self._parts(trial, reseed)
        except _TooFarError:  # this trial alone gets a hierarchy of its own
            choices = self._tolerance, self._threads, self._grids
            model = HeldModel(self.problem, fractions, *choices, is_quick=self.is_quick)
            return model._parts(trial, reseed)

    @property
    def ado_count(self) -> int:
        """The number of ADOs in the hierarchies of all cases together."""
        return sum(held.ado_count for held in self._cases.values())

    def simulate_anchor(self) -> dict[tuple[str, int], Record]:
        """Return the anchor's results as `simulate` gives them, with their estimated errors and warnings.

        They are keyed by the parts of the samples: a case, and the number of a measurement of that case.
        """
        results = {key: held.simulate_anchor() for key, held in self._cases.items()}
        return {part: results[sample, part[0]] for sample in self.problem.samples for part in sample.parts}

    def _parts(self, trial: Trial, reseed: int) -> list[dict[str, np.ndarray]]:
        """Compute a trial's responses with the anchor's choices, and transform them to the measured axes."""
        problem, line_shapes, chains = self.problem, dict[tuple[str, int], np.ndarray](), list[Contract]()
        for sample in problem.samples:
            study = with_grids(problem.study(sample, trial, self._tolerance), self._grids[sample])
            for case in sample.cases:
                held = self._cases[sample, case]
                transform = held.chain(study, reseed)
                chains.append(transform.contract)
                responses = held.run(transform.contract)
                for number in (number for name, number in sample.parts if name == case):
                    signal, axes = problem.measurements[number].signal, trial.axes[number]
                    frequencies = {dim: axes[dim] for dim in signal.frequencies}
                    values = transform.spectra(responses, frequencies, held.end_points)[signal].real
                    if signal.delay:
                        values = _at_delays(values, signal, study.time[signal.delay], axes[signal.delay])
                    line_shapes[case, number] = values.astype(float)
        self._forget_old_stages(chains)
        return [
            {case: weight * line_shapes[case, number] for case, weight in weights.items()}
            for number, weights in enumerate(trial.weights)
        ]

    def _forget_old_stages(self, newest: Sequence[Contract]) -> None:
        """Free the results of old trials.

        A Jacobian makes one trial for each parameter, and each of them reuses stages of the trial at which
        the Jacobian is taken. So one more trial than there are parameters is kept.
        """
        names = {stage.name for stage in walk(newest, set())}
        self._recent_stages = [*self._recent_stages[-len(self.problem.parameters) :], names]
        for name in self._store.keys() - self._anchor_stages.union(*self._recent_stages):
            del self._store[name]


def _at_delays(
    values: np.ndarray, signal: Signal, computed: Sequence[float], wanted: np.ndarray
) -> np.ndarray:
    """Pick the `wanted` delays of a signal from those that were `computed` for all measurements of a sample.

    A fitted time zero can make a delay negative that is not computed, since impulsive pulses give no signal
    there. A jump to zero would stall the descent, so the signal fades out over one step of `wanted`.
    """
    axis = signal.dims.index(signal.delay)
    nearest = np.searchsorted(np.add(computed[1:], computed[:-1]) / 2, wanted)
    picked = np.moveaxis(values, axis, -1)[..., nearest]
    if len(wanted) > 1:
        picked = picked * np.clip(1 + (wanted - computed[0]) / (wanted[1] - wanted[0]), 0, 1)
    return np.moveaxis(picked, -1, axis)


class _HeldCase:
    """The choices for one case at the anchor, and the chains of stages that use them for other parameters.

    The case is point `number` of the anchor's `study`, and `task` is the transform of that point. All cases
    have one `store`, so those that differ only in their polarization or pulses share their propagation.
    """

    def __init__(
        self, study: ResolvedStudy, number: int, task: Task, store: MemoryStore, threads: int
    ) -> None:
        assert isinstance(task.stage, Transform)
        self._study, self._number, self._store, self._threads = study, number, store, threads
        self._transform, self._size = task.stage, task.size
        self.end_points = self._transform.grid_judge.end_points

        contract, disorder = self._transform.contract, study.points[number].settings.disorder
        self._samples = self.run(contract).samples if disorder and disorder.samples == "auto" else 0
        choice, self._physics = self.run(contract.setup.choice), contract.setup.physics
        chosen = {entry.name: getattr(choice, entry.name) for entry in fields(choice)}
        chosen["tolerance"] = min(max(choice.tolerance / _FINER_BY, _FINEST_TOLERANCE), choice.tolerance)
        chosen["passband"] = None  # a trial may move other lines into the window
        self._choice = _AnchoredChoice(**chosen, anchor=choice.modes(self._physics.reduced().model()))
        self.ado_count = len(choice.occupations)
        self._expansions = lru_cache(maxsize=64)(self._moved_expansions)

    def simulate_anchor(self) -> Record:
        """Return the anchor's result as `simulate` gives it."""
        return self.run(self._transform)

    def chain(self, study: ResolvedStudy, reseed: int) -> Transform:
        """Return this case's chain of stages in a trial's study, built on the anchor's choices."""
        point, anchor = study.points[self._number], self._study.points[self._number]
        if set(point.bath_names) != set(anchor.bath_names):  # a bath's strength has reached or left zero
            raise _TooFarError
        if len(point.settings.system._modes) != len(anchor.settings.system._modes):
            raise _TooFarError  # a vibration's Huang–Rhys factor has reached or left zero
        baths = dict(zip(point.bath_names, point.settings.baths, strict=True))
        settings = replace(point.settings, baths=tuple(baths[name] for name in anchor.bath_names))
        # A trial needs no sampling errors, since `simulate_anchor` gives them. So it may take fewer samples
        # than the anchor chose, and it reads out no signals.
        rule: Quadrature | None = None
        if disorder := settings.disorder:
            samples = disorder.samples
            if self._samples:
                rule, samples = settings.spread.quadrature.without_error(self._samples)
            disorder = disorder._with(samples=samples, seed=disorder.seed + reseed)
            settings = replace(settings, disorder=disorder)
        physics, shift = physics_of(settings, functions_of(study.signals)), study.shift_and_yield(point)
        family = Family(0, settings.spread)
        family.add(settings, physics, shift)
        physics = family.propagated(physics, study)
        choice = replace(self._choice, expansions=self._expansions(physics.baths, physics.temperature))
        chooser = self._transform.contract.setup.choice.name
        setup = PointSetup.of(physics, _GivenChoice(chooser, physics.baths, physics.temperature, choice))
        readout = replace(self._transform.converge.readout, signals=())
        functions, time = self._functions_and_delays(study)
        shared = settings, family, readout, study.execution, self._size
        contract = contract_of(setup, functions, time, *shared, rule)
        return replace(self._transform, contract=contract, shift=shift, laser=settings.laser)

    def run(self, last: Stage[T]) -> T:
        """Run the stages of a chain that are not in the store yet, and return the result of the last."""
        limit = self._study.execution.memory_limit
        for stage in walk([last], set(self._store)):
            if stage.rule:
                task = Task(stage, self._size, 0, "")
                self._store[stage.name] = task.run(Results(self._store, self._threads, limit))
        return Results(self._store).once(last)

    def _functions_and_delays(self, study: ResolvedStudy) -> tuple[tuple[TimeFunction, ...], Delays]:
        """Return the anchor's time functions and their grids, or new ones if a trial has other delays."""
        if study.time == self._study.time:
            return self._transform.contract.functions, self._transform.contract.time
        functions = functions_of(study.signals)
        time = Delays({delay: study.time[delay] for function in functions for delay in function.delays})
        return functions_under(self._illumination, functions, time)

    @cached_property
    def _illumination(self) -> Illumination:
        """What the anchor's finite pulses ask for, which sets the spacing of their nodes."""
        return StudyStages(self._study, "").members[self._number][1].illumination

    def _moved_expansions(self, baths: tuple[Bath, ...], temperature: float) -> list[Expansion]:
        """Return the anchor's expansions, adjusted to these `baths` at this `temperature` in K."""
        anchor, expansions = self._physics, list(self._choice.expansions)
        # A bath that acts only through the common mode is treated exactly, and needs no expansion.
        in_hierarchy = {bath for coupling in anchor.reduced().model().couplings for bath in coupling.shares}
        for number in in_hierarchy:
            old, new = (anchor.baths[number], anchor.temperature), (baths[number], temperature)
            if new == old:
                continue
            # Baths on one site share one mode for each Padé pole. So a rate that another bath has too must
            # not move, or the hierarchy would need a further mode.
            other_rates = [rate for n in in_hierarchy - {number} for rate in self._choice.expansions[n].rates]
            before, after = ((bath._at(kelvin), kelvin) for bath, kelvin in (old, new))
            is_shared = np.isin(expansions[number].rates, other_rates)
            if not (moved := moved_expansion(expansions[number], before, after, is_shared)):
                raise _TooFarError
            expansions[number] = moved
        return expansions
