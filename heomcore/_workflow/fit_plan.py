"""Plan a fit as jobs: one descent from each start, a job that writes the result, and one that draws it.

Each descent saves its state after every round, so an interrupted fit goes on from there. The names of the
descents' jobs do not depend on how many starts there are, so asking for more starts repeats none.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

from heomcore._fitting.problem import FitProblem, read_problem
from heomcore._run.choose_grids import with_grids
from heomcore._run.files import BEST, FIGURES_FOLDER, FIT
from heomcore._run.graph import build_graph
from heomcore._study import ResolvedStudy
from heomcore._workflow.instructions import fit_figure_steps, fit_steps, write_instructions
from heomcore._workflow.job import FIT_FIGURES_RULE, FIT_RULE, FIT_START_RULE, Job, digest, package_digest
from heomcore._workflow.workspace import Workspace, repair_notices

# These serve only to estimate what a job should ask of a cluster.
_JACOBIANS_A_DESCENT = 8
_SECONDS_A_FIGURE = 1.0
_ASSUMED_GRID = 10.0, 100  # for a delay on `auto`: the step in fs, and the number of steps


class FitPlan:
    """The jobs of one fit. Making the plan reads the measurements, and writes nothing.

    Attributes:
        workspace: The results folder.
        jobs: The jobs by name. The last two write the result and its figures.
        notices: Lines for the user: how each measurement was read, and which files will be rebuilt.
    """

    def __init__(self, study: ResolvedStudy) -> None:
        self._problem = problem = read_problem(study)
        self.workspace = Workspace.of(study)
        self._figures = study.figures
        identity = digest(problem.identity, package_digest())
        self._rounds = self.workspace.state / "fits" / identity

        template = _descent_job(problem, study.execution.threads or 1)
        descents = [
            replace(template, name=f"{FIT_START_RULE}/{number}-{identity}", summary=f"fit: start {number}")
            for number in range(1, problem.starts + 1)
        ]
        self._start_of_job = {job.name: start for start, job in enumerate(descents)}
        figures = [*(measurement.name for measurement in problem.measurements), "correlation"]
        pictures = [f"{FIGURES_FOLDER}/fit_{name}.{suffix}" for name in figures for suffix in ("png", "pdf")]
        labels = figures, [measurement.frequency_units for measurement in problem.measurements]
        conclusion = replace(
            template,
            name=f"{FIT_RULE}/job-{digest(identity, problem.settings, problem.starts, labels)}",
            inputs=[job.name for job in descents],
            files=[FIT, BEST],
            summary="fit: the best minima and their errors",
        )
        readings = [f"  {measurement.reading}" for measurement in problem.measurements]
        damaged = self.workspace.rename_if_damaged(conclusion)
        self.notices = ["Measurements:", *readings, *repair_notices(damaged)]
        drawing = Job(
            f"{FIT_FIGURES_RULE}/job-{digest(conclusion.name, repr(study.figures))}",
            [conclusion.name],
            files=pictures,
            summary="fit: the figures",
            seconds=_SECONDS_A_FIGURE * len(figures),
            memory=template.memory,
        )
        self.jobs = {job.name: job for job in (*descents, conclusion, drawing)}

    def prepare(self, to_run: Collection[str], *, forced: bool) -> None:
        """Make the folder ready for the jobs `to_run`. If they are `forced`, their saved rounds are deleted.

        The caller must hold the folder's lock.
        """
        self.workspace.clear_earlier_runs(self.jobs, FIT_RULE, FIT_FIGURES_RULE)
        for name in to_run:
            job, start = self.jobs[name], self._start_of_job.get(name)
            if job.rule == FIT_FIGURES_RULE:
                write_instructions(self.workspace, job, partial(fit_figure_steps, self._figures))
                continue
            if forced:
                for path in self._rounds.glob("polish_*" if start is None else f"start_{start}.json"):
                    path.unlink()
            instructions = partial(fit_steps, self._problem, self._figures, self._rounds, start)
            write_instructions(self.workspace, job, instructions)


def _descent_job(problem: FitProblem, threads: int) -> Job:
    """Return a nameless job with the estimated cost of one descent.

    With P parameters, a Jacobian takes P + 1 calculations of the study. A descent keeps the stages of P + 2
    calculations in memory, where each takes as much room as its files would.
    """
    trial, costs = problem.trial(problem.start(0)), []
    for study in (problem.study(sample, trial) for sample in problem.samples):
        study = with_grids(study, dict.fromkeys(study.frequency.automatic, _ASSUMED_GRID))
        costs += [task.cost for task in build_graph(study, stored=False).tasks.values()]
    calculations = len(problem.parameters) + 1
    seconds = _JACOBIANS_A_DESCENT * calculations * sum(cost.seconds for cost in costs)
    memory = max(cost.memory for cost in costs) + (calculations + 1) * sum(cost.disk for cost in costs)
    return Job("", [], seconds=seconds, memory=memory, threads=threads)
