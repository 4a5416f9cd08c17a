"""The graph of a study: all its tasks, in an order in which they can run.

Each point ends in the stages `contract` and `transform`, which hold the earlier stages that they need. A
stage is named by exactly what it depends on, so wherever two points need the same stage, it is one task.
Building the graph runs nothing, but estimates each task's cost, and refuses a study that would not fit into
the memory.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heomcore._convergence.readout import Readout, checked_shifts
from heomcore._errors import StudyError, located
from heomcore._run.families import Family
from heomcore._run.forecast import Forecast, forecasts, require_room_for_model
from heomcore._run.tasks import Task
from heomcore._run.version import numerics_version
from heomcore._spectroscopy.cost import TRIAL_BYTES, Cost, ProblemSize
from heomcore._spectroscopy.memory import allowed_bytes, require_memory, tolerance_advice
from heomcore._spectroscopy.physics import Physics
from heomcore._spectroscopy.polarization import PolarizationBasis
from heomcore._spectroscopy.pulse_orderings import Illumination, probed_time
from heomcore._spectroscopy.quadrature import FIRST_SAMPLES, Quadrature
from heomcore._spectroscopy.signal import functions_of
from heomcore._spectroscopy.stage import digest, walk
from heomcore._spectroscopy.time_function import TimeFunction
from heomcore._spectroscopy.time_grids import FEWEST_STEPS, Delays
from heomcore._stages.contract import Contract, ContractChains
from heomcore._stages.converge import Converge, PinnedHierarchy
from heomcore._stages.disorder import AverageSamples, SampleDisorder
from heomcore._stages.pathway_function import OrderedResponse
from heomcore._stages.propagate_t1 import PropagateT1
from heomcore._stages.setup import PointSetup
from heomcore._stages.transform import Transform

if TYPE_CHECKING:  # a job should not wait for the code that reads studies
    from heomcore._study import Experiment, Point, ResolvedStudy
    from heomcore._study.schema import Execution

USUAL_GRID = (4.0, 255)
"""The step in fs and the number of steps that are assumed of an automatic grid until it has been chosen."""
_GRID_TRIAL_FACTOR = 8  # the memory of a trial of the grids, over that of a probe, which keeps fewer times


class PointTasks(NamedTuple):
    """The names of the tasks of one point whose results can be read back after a run."""

    converge: str
    contract: str
    transform: str
    t1: str  # empty where no t1 trajectory is stored: with disorder, or with linear signals only


@dataclass(frozen=True)
class Graph:
    """The tasks of a study, and for each of its points the last tasks and the expected hierarchy."""

    tasks: dict[str, Task]  # by name, each after the tasks that it needs
    points: list[PointTasks]
    forecasts: list[Forecast]


def build_graph(study: ResolvedStudy, *, stored: bool = True) -> Graph:
    """Return the graph of a study whose grids are known. Raise `StudyError` if a task exceeds the memory.

    The names of tasks that will not be `stored` leave out the version of the code, which saves reading it.
    """
    graph, limit = _unchecked_graph(study, numerics_version() if stored else ""), study.execution.memory_limit
    largest = max(graph.tasks.values(), key=lambda task: task.cost.memory)
    number, point = next((n, point) for n, point in enumerate(study.points) if point.label == largest.label)
    choice, numerics = graph.tasks[graph.points[number].converge].stage, point.settings.numerics
    assert isinstance(choice, Converge)

    def cost_at(tolerance: float) -> Cost:
        settings = replace(point.settings, numerics=numerics._with(tolerance=tolerance))
        tasks = _unchecked_graph(replace(study, points=(replace(point, settings=settings),))).tasks
        return Cost.in_a_row(task.cost for task in tasks.values())

    try:
        require_room_for_model(study, [task for task in graph.tasks.values() if task.label == point.label])
        # A refusal names a tolerance that would fit: from a trial run if that is cheap, or else a priori.
        advice = partial(tolerance_advice, numerics.tolerance, cost_at, limit)
        if choice.is_worth_a_trial(largest.size):
            advice = partial(choice.advice, limit)
        require_memory(largest.cost.memory, round(largest.size.ados), limit, numerics, advice)
    except StudyError as error:
        raise located(error, study.source, point.label) from None
    return graph


def check_before_trials(study: ResolvedStudy, point: Point) -> bool:
    """Refuse a point that is too large for the memory even if its automatic grids turn out short.

    Return whether the trial runs that choose its grids are quick and small enough for a plan.
    """

    def on_grids(steps: int) -> ResolvedStudy:
        grids = dict.fromkeys(study.frequency.automatic, tuple(USUAL_GRID[0] * np.arange(steps + 1)))
        return replace(study, points=(point,), time={**study.time, **grids})

    def fits(graph: Graph) -> bool:
        limit = allowed_bytes(study.execution.memory_limit)
        return all(task.cost.memory <= limit for task in graph.tasks.values())

    graph = _unchecked_graph(usual := on_grids(USUAL_GRID[1]))
    if not fits(graph) and not fits(_unchecked_graph(on_grids(FEWEST_STEPS))):
        build_graph(usual, stored=False)  # it refuses, with advice that holds for likely grids
    choices = ((task.stage, task.size) for task in graph.tasks.values() if isinstance(task.stage, Converge))
    return all(choice.has_small_probes(size, TRIAL_BYTES / _GRID_TRIAL_FACTOR) for choice, size in choices)


def _unchecked_graph(study: ResolvedStudy, code: str = "") -> Graph:
    """Return the graph without checking the memory. `code` is the version of the code, for the names."""
    stages, graph, seen = StudyStages(study, code), Graph({}, [], []), set[str]()
    by_family, responses = forecasts(stages.choices), dict[object, tuple[Converge, Contract, str]]()
    for point, (physics, family) in zip(study.points, stages.members, strict=True):
        settings, forecast = point.settings, by_family[family.number]
        # Building a chain takes longer than naming it, so points with the same response share the objects.
        if (key := (physics, settings.disorder, settings.polarization)) not in responses:
            responses[key] = stages.response(settings, physics, family, forecast.size)
        estimate, contract, t1 = responses[key]
        signals = study.signals, study.frequency, study.shift_and_yield(point)
        sampling = settings.disorder._tolerance if settings.disorder else np.inf
        pulses = settings.laser, family.illumination.position(settings.laser)
        in_study = stages.has_disorder, stages.has_lasers
        last = Transform(estimate, contract, *signals, *in_study, sampling, *pulses)
        for stage in (stage for stage in walk([last], seen) if stage.rule):
            graph.tasks[stage.name] = Task(stage, forecast.size, family.number, point.label)
        graph.points.append(PointTasks(contract.setup.choice.name, contract.name, last.name, t1))
        graph.forecasts.append(forecast)
    return graph


class StudyStages:
    """Sorts the points of a study into families, and makes the stages up to each point's response.

    `members` has the sample and the family of each point, and `choices` the stage that chooses the hierarchy
    of each family. `code` is the version of the code, which becomes a part of every stage's name.
    """

    def __init__(self, study: ResolvedStudy, code: str) -> None:
        self._study, self._code, self._functions = study, code, (functions := functions_of(study.signals))
        self.has_lasers = any(point.settings.laser for point in study.points)
        self.has_disorder = any(point.settings.disorder for point in study.points)
        self._time = self._probed_time = Delays(
            {delay: study.time[delay] for f in functions for delay in f.delays}
        )
        probed = {other for function in functions for other in (function, *function.probed_with)}
        if self.has_lasers and (mixed_in := {other for f in functions for other in f.mixes_with}):
            probed |= mixed_in  # these count only while the pulses overlap, so they are checked at t2 = 0
            self._probed_time = Delays({"t1": self._time["t3"], "t2": np.zeros(1), **self._time})
        self._probed = tuple(sorted(probed, key=lambda function: function.name))

        positions = any(function.needs_positions for function in functions)
        families: dict[object, Family] = {}
        members: list[tuple[Physics, Family]] = []
        for point in study.points:
            physics, spread = physics_of(point.settings, functions), point.settings.spread
            key = physics.reduced(positions=positions), physics.doubles, spread
            family = families.setdefault(key, Family(len(families), spread))
            family.add(point.settings, physics, study.shift_and_yield(point))
            members.append((physics, family))
        self.members = [(family.propagated(physics, study), family) for physics, family in members]
        for family in families.values():
            family.variants = {family.propagated(physics, study) for physics in family.variants}
        self._readouts = [family.readout(study) for family in families.values()]
        self.choices = [self._converge(Converge, family, *family.variants) for family in families.values()]

    def response(
        self, settings: Experiment, physics: Physics, family: Family, size: ProblemSize
    ) -> tuple[Converge, Contract, str]:
        """Return a point's stage that measures the hierarchy's error, its `Contract`, and `PointTasks.t1`."""
        choice = estimate = self.choices[family.number]
        if choice.is_pinned:  # then propagation need not wait for the error
            choice, estimate = (self._converge(kind, family, physics) for kind in (PinnedHierarchy, Converge))
        functions, time = functions_under(family.illumination, self._functions, self._time)
        setup = PointSetup.of(physics, choice)
        # Sampling errors are measured on only the signals and the uniform U that were asked for.
        shifts = checked_shifts(family.shifts, (probed := self._readouts[family.number]).yields)
        readout = replace(probed, signals=self._study.signals, shifts=shifts)
        contract = contract_of(setup, functions, time, settings, family, readout, self._study.execution, size)
        t1 = (s.name for s in walk([contract], set()) if isinstance(s, PropagateT1) and s.delay == "t1")
        return estimate, contract, next(t1, "")

    def _converge(self, kind: type[Converge], family: Family, *variants: Physics) -> Converge:
        in_order, readout = tuple(sorted(variants, key=digest)), self._readouts[family.number]
        time = probed_time(self._probed_time, readout.reach, family.illumination.longest_lead(self._time))
        probed = tuple(f for f in self._probed if readout.holds_response or f in self._functions)
        return kind(self._code, in_order, probed, time, family.spread, readout, family.samples)


def physics_of(settings: Experiment, functions: tuple[TimeFunction, ...]) -> Physics:
    """Return a point's sample, with only what these time functions depend on, so that more is shared."""
    doubles = any(function.order > 1 for function in functions) and settings.system._sizes["f"] > 0
    sample = settings.system, settings.baths, settings.temperature, settings.numerics
    whole = Physics(*sample, doubles, settings.initial_state, settings.automatic_levels)
    if settings.system._decays:  # then Γ is no factor on whole pathways, since fe feeds eg during t3
        whole = replace(whole, double_yield=settings.double_yield)
    return whole.reduced(doubles=True, positions=any(function.needs_positions for function in functions))


def functions_under(
    illumination: Illumination, functions: tuple[TimeFunction, ...], time: Delays
) -> tuple[tuple[TimeFunction, ...], Delays]:
    """Return the `functions` with one more for each order in which finite pulses can act, and their grids."""
    directions = [function.direction for function in functions if function.direction]
    orderings, time = illumination.orderings(directions, time)
    return (*functions, *map(OrderedResponse, orderings)), time


def contract_of(
    setup: PointSetup,
    functions: tuple[TimeFunction, ...],
    time: Delays,
    settings: Experiment,
    family: Family,
    readout: Readout,
    execution: Execution,
    size: ProblemSize,
    quadrature: Quadrature | None = None,
) -> Contract:
    """Return the stage that gives a point's time functions, with the sampling errors of the `readout`.

    Without disorder it reads one chain for each function. With disorder it averages the sums over samples,
    which the usual rule for that disorder places unless a `quadrature` is given.
    """
    shared, polarization = (setup, functions, time), settings.polarization
    if not (disorder := settings.disorder):
        chains = (function.chain(setup, time, polarization.weights[None]) for function in functions)
        sharded = tuple(chain.in_shards(size, execution.t1_shards) for chain in chains)
        return ContractChains(*shared, polarization, sharded)

    basis = PolarizationBasis.of(polarization, family.polarizations_of("fixed"))
    shards = execution.disorder_shards or 1
    spread, quadrature = family.spread, quadrature or family.spread.quadrature
    scrambles = quadrature.scrambles
    samples = scrambles * FIRST_SAMPLES if disorder.samples == "auto" else disorder.samples
    counts = [len(range(scramble, samples, scrambles)) for scramble in range(scrambles)]
    sums = tuple(
        SampleDisorder(*shared, basis, spread, rule, disorder.seed, scramble, shard, shards, count)
        for scramble, (count, rule) in enumerate((n, quadrature.starting_with(n)) for n in counts)
        for shard in range(shards)
        # A shard without samples is needed only if later rounds may give it some.
        if shard < count or disorder.samples == "auto"
    )
    average = AverageSamples(*shared, polarization, sums, readout)
    if disorder.samples == "auto":
        return average.in_rounds(disorder._tolerance, family.polarizations_of(polarization.orientation))
    return average
