"""The `converge` stage: the hierarchy that a point uses, and its error."""

from dataclasses import replace

import numpy as np

from heomcore._pipeline.physics import build_problem, needs_doubles
from heomcore._pipeline.records import choice_record
from heomcore._pipeline.work import Work
from heomcore._record import Record, Variable
from heomcore._response.convergence import Ladder


def converge(work: Work) -> Record:
    """A "choice" probes for both. Where the user pinned the hierarchy, "pinned" and "estimate" are apart."""
    kind, names = work.task.kind, work["names"]
    problem = build_problem(work.task.settings, doubles=needs_doubles(work["variants"][0]["system"], names))
    ladder = Ladder(problem, threads=work.threads, memory_limit=work.memory_limit, progress=work.progress)
    error: float | None
    if kind == "choice":
        setting, error = ladder.choose()
    else:
        setting = problem.pinned(problem.first_setting(work["numerics"]["tolerance"]))
        setting = replace(setting, threshold=problem.threshold)
        error = ladder.assess(setting) if kind == "estimate" else None

    record = Record({})
    if kind != "estimate":
        pade = setting.pade if problem.uses_pade else 0
        record = choice_record(
            problem.expansions(setting), problem.hierarchy(setting), pade, setting.threshold
        )
    if error is not None:
        record.variables["error"] = Variable(
            (), np.array(error), "error of the bath and the hierarchy, on probes"
        )
    return record
