"""Trials: better estimates for a plan, from choosing the hierarchy of a few families for some seconds.

A forecast can miss the number of ADOs by a large factor. A trial runs the start of the real choice, and
corrects the cost of every task by what it finds. It also sets each task's `spread`, the factor by which its
time may still be off.
"""

from dataclasses import replace
from math import inf, log, sqrt
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from heomcore._convergence.tuning import STRATEGY
from heomcore._errors import StudyError, located
from heomcore._progress import part_of, progress_bar
from heomcore._run.graph import Graph
from heomcore._run.tasks import Task
from heomcore._spectroscopy.stage import Results
from heomcore._stages.converge import TRIAL_SECONDS, Converge
from heomcore._study import ResolvedStudy

KNOWN, _BORROWED, _GUESSED = 2.0, 3.0, 10.0
"""The `spread` of a task whose hierarchy is known, follows another family's trial, or is only forecast. The
benchmark `forecasts` checks the first."""


class _Trial(NamedTuple):
    """What the trial of one family found. `ados`, `tolerance` and `pace` are ratios to the forecast."""

    task: Task  # the family's choice of the hierarchy
    ados: float
    tolerance: float  # of the propagation, which sets its precision
    pace: float  # of the seconds that the whole choice will take
    spread: float

    def distance(self, task: Task) -> tuple[bool, float]:
        """Return a key for sorting, which is least where the family of `task` is most like the tried one."""
        return self.task.family != task.family, abs(log(self.task.size.ados / task.size.ados))

    def applied(self, task: Task) -> Task:
        """Return a task with its forecast corrected as that of the tried family was."""
        size = task.size
        size = replace(size, ados=self.ados * size.ados, tolerance=self.tolerance * size.tolerance)
        spread = self.spread if task.family == self.task.family else self.spread * _BORROWED / KNOWN
        pace = self.pace if isinstance(task.stage, Converge) else task.pace
        return replace(task, size=size, spread=spread, pace=pace)


def tried(graph: Graph, study: ResolvedStudy, pending: set[str]) -> Graph:
    """Return the graph with better costs, after trials of the families that have `pending` tasks.

    Among the families that are quick to try, it tries the smallest, the median and the largest. Every other
    family with an automatic depth follows the tried one whose forecast is most like its own.
    """
    families = {graph.tasks[name].family for name in pending}
    choices = [(task, stage) for task in graph.tasks.values() if isinstance(stage := task.stage, Converge)]
    automatic = {task.family for task, stage in choices if stage.variants[0].pins.depth is None}
    quick = [task for task, stage in choices if task.family in families and stage.is_worth_a_trial(task.size)]
    quick.sort(key=lambda task: task.size.ados)
    picks = [task for n, task in enumerate(quick) if n in (0, (len(quick) - 1) // 2, len(quick) - 1)]
    trials = []
    with progress_bar("heomcore, trial run") as progress, threadpool_limits(1):
        for number, task in enumerate(picks):
            part = part_of(progress, number / len(picks), 1 / len(picks))
            results = Results(memory_limit=study.execution.memory_limit, progress=part)
            trials.append(_try(task, results, TRIAL_SECONDS / len(picks), study.source))

    def corrected(task: Task) -> Task:
        if task.family in automatic and trials:
            return min(trials, key=lambda trial: trial.distance(task)).applied(task)
        return replace(task, spread=_GUESSED if task.family in automatic else KNOWN)

    tasks = {name: corrected(task) for name, task in graph.tasks.items()}
    counts = (round(tasks[point.converge].size.ados) for point in graph.points)
    forecasts = [old._replace(ado_count=count) for old, count in zip(graph.forecasts, counts, strict=True)]
    return replace(graph, tasks=tasks, forecasts=forecasts)


def _try(task: Task, results: Results, work_limit: float, source: str) -> _Trial:
    """Search for the hierarchy for about `work_limit` seconds, and extrapolate it if it has not ended."""
    stage = task.stage
    assert isinstance(stage, Converge)
    try:
        selection = stage.search(results, work_limit)
    except StudyError as error:
        raise located(error, source, task.label) from None
    problem, error_left, spread = selection.probe.problem, selection.error, KNOWN
    ados, wanted, seconds = float(len(selection.hierarchy)), selection.wanted, selection.work
    if wanted and wanted.ados > ados:  # it was stopped on its way to the size `wanted`
        probing, left = (
            STRATEGY.last_probes * selection.probe.work(wanted),
            (problem.numerics.budget or inf) - seconds,
        )
        affordable = min(left / (probing + stage.samples * problem.run_cost(wanted, error_left).seconds), 1)
        if (growth := affordable * wanted.ados / ados) > 1:
            ados, seconds = growth * ados, seconds + affordable * probing
            spread *= sqrt(growth) if affordable == 1 else 1  # otherwise the budget bounds the time
    if (wanted or selection.probe.needs_gain) and not problem.numerics.budget:  # the run's choice may differ
        spread = max(spread, _BORROWED)
    pace = seconds / replace(task, size=replace(task.size, ados=ados)).cost.seconds
    tolerance = problem.run_tolerance(error_left) / task.size.tolerance
    return _Trial(task, ados / task.size.ados, tolerance, pace, spread)
