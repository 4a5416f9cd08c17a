"""The instructions of each kind of job, and the file in which they wait for it.

A job's *instructions* are one of the functions `*_steps` below, with all arguments but the last two filled in
by `functools.partial`. The worker adds the results folder and the number of threads, and gets the job's
*steps*, which it runs one by one.

The instructions are pickled when a run starts. No job reads the study file or its tables, so the user may
edit those during the run. Each function imports what it needs itself, which keeps a job's start short.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from heomcore._errors import StudyError
from heomcore._input.figures import Figures
from heomcore._run.files import BEST, FIT, replacing, write_text
from heomcore._run.version import numerics_version, source_stamp
from heomcore._workflow.job import Job
from heomcore._workflow.workspace import Workspace, caption_file

if TYPE_CHECKING:
    from heomcore._figures.requests import FigureJob
    from heomcore._fitting.problem import FitProblem
    from heomcore._run.graph import PointTasks
    from heomcore._run.tasks import Task
    from heomcore._study import ResolvedStudy

Progress = Callable[[float], None]
"""A function that is told which fraction of a step is done."""


class Step(NamedTuple):
    """A part of a job that succeeds or fails by itself, such as one task or one figure."""

    title: str  # for the log, and for the message if the step fails
    run: Callable[[Progress], list[str] | None]  # does the work, and may return warnings for the user
    seconds: float = 1.0  # the step's weight in the job's progress


Instructions = Callable[[Path, int], Iterator[Step]]


def stage_steps(tasks: list[Task], memory_limit: float | None, folder: Path, threads: int) -> Iterator[Step]:
    """Yield a step for each task that has no file yet, so that a retry skips the tasks that were finished."""
    from heomcore._run.netcdf import StageFolder
    from heomcore._spectroscopy.stage import Results

    store = StageFolder(folder)

    def compute(task: Task, progress: Progress) -> None:
        store.save(task.name, task.run(Results(store, threads, memory_limit, progress)))

    for task in tasks:
        if task.name not in store:
            rule, _, stem = task.name.partition("/")
            title = f"{rule} of {task.label}" if task.label else rule
            yield Step(f"{title} ({stem})", partial(compute, task), task.cost.seconds)


def gather_steps(
    study: ResolvedStudy, points: list[PointTasks], identity: str, folder: Path, threads: int
) -> Iterator[Step]:
    """Yield the one step that collects the spectra of all points in `spectra.nc`.

    `identity` is a hash of all that the file depends on. It is stored in the file, so that an open dataset
    notices when the file is replaced.
    """
    from heomcore._run.gather import gather

    yield Step("gather", partial(gather, folder, study, points, identity))


def figure_steps(figures: list[FigureJob], folder: Path, threads: int) -> Iterator[Step]:
    """Yield a step for each figure, which draws it and saves its caption."""
    from heomcore._figures.draw import draw_figure

    def draw(figure: FigureJob, progress: Progress) -> None:
        draw_figure(figure, folder)
        write_text(folder / caption_file(figure.name), figure.caption)

    for figure in figures:
        yield Step(f"figure {figure.files[0]}", partial(draw, figure))


def fit_steps(
    problem: FitProblem, figures: Figures, rounds: Path, start: int | None, folder: Path, threads: int
) -> Iterator[Step]:
    """Yield the one step of a fit's job: the search from start number `start` (from 0), or the conclusion.

    Every round of a descent is saved in the folder `rounds`. The conclusion, for which `start` is None,
    reads the finished descents back from there. It writes `fit.nc`, and `best.yaml` with the key `figures`.
    """
    from heomcore._fitting.descent import Descender

    descender = Descender(problem, threads, rounds)

    def descend(number: int, progress: Progress) -> None:
        descender.search(number, progress)

    def write_result(progress: Progress) -> list[str]:
        """Conclude the fit from its starts, write its files, and return its warnings."""
        from heomcore._fitting.conclusion import conclude
        from heomcore._run.netcdf import write_record
        from heomcore._study import Study

        descents = [descender.search(number, progress) for number in range(problem.starts)]
        conclusion = conclude(descender, descents, progress)
        write_record(folder / FIT, conclusion.record())
        with replacing(folder / BEST) as draft:
            Study(**conclusion.best_study, figures=None if figures == Figures() else figures).save(draft)
        return conclusion.warnings

    yield Step("fit", write_result) if start is None else Step(f"start {start + 1}", partial(descend, start))


def fit_figure_steps(figures: Figures, folder: Path, threads: int) -> Iterator[Step]:
    """Yield the one step that draws the figures of a fit from its `fit.nc`."""
    from heomcore._figures.draw import draw_fit
    from heomcore._run.netcdf import read_record

    yield Step("figures", lambda progress: draw_fit(read_record(folder / FIT), figures, folder))


def write_instructions(workspace: Workspace, job: Job, instructions: Instructions) -> None:
    """Save a job's instructions, under a line that names the version of the code, and delete its old log."""
    workspace.log(job.name).unlink(missing_ok=True)
    version = f"{source_stamp()} {numerics_version()}\n".encode()
    with replacing(workspace.instructions(job.name)) as draft:
        draft.write_bytes(version + pickle.dumps((job, instructions)))


def read_instructions(workspace: Workspace, name: str) -> tuple[Job, Instructions]:
    """Return a job and its instructions, or raise `StudyError` if the numerical code has changed since.

    A task's name holds a hash of that code, so new code would store its numbers under the old code's name.
    """
    version, _, pickled = workspace.instructions(name).read_bytes().partition(b"\n")
    source, numerics = version.decode().split()
    # `source_stamp` is quick. `numerics_version` ignores comments, and is needed only if the stamp differs.
    if source_stamp() != source and numerics_version() != numerics:
        raise StudyError("heomcore itself was changed or upgraded during this run. Start the run again.")
    job, instructions = pickle.loads(pickled)
    return job, instructions
