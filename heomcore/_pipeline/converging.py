"""The `converge` stage: the hierarchy that a point uses, and its error."""

import numpy as np

from heomcore._pipeline.physics import build_problem, needs_doubles
from heomcore._pipeline.records import choice_record
from heomcore._pipeline.work import Work
from heomcore._record import Record, Variable
from heomcore._response.assessment import assess
from heomcore._response.convergence import Refinement
from heomcore._response.limits import require_baths
from heomcore._response.probe import Probe, distance
from heomcore._response.problem import Problem


def converge(work: Work) -> Record:
    """A "choice" gives both. Where the user pinned the hierarchy, "pinned" and "estimate" are apart."""
    kind, doubles = work.task.kind, needs_doubles(work["variants"][0]["system"], work["names"])

    def automatic(tolerance: float) -> Problem:
        numerics = work["numerics"]._with(tolerance=tolerance, pade="auto", depth="auto", filter="auto")
        return build_problem({**work.task.settings, "numerics": numerics}, doubles=doubles)

    problem, error = build_problem(work.task.settings, doubles=doubles), None
    require_baths(problem)
    if problem.depth is not None:
        hierarchy, magnification = problem.plain_hierarchy(), 1.0
    else:
        probe = Probe(problem, work.threads)
        refinement = Refinement(probe, memory_limit=work.memory_limit, progress=work.progress)
        hierarchy, truncation, reading = refinement.converge(problem.truncation_target)
        magnification = reading.magnification
        if not problem.pins_pade:
            error = truncation + problem.likely_bath_error
            if problem.threshold:
                error += distance(probe(hierarchy, problem.threshold).checked().values, reading.values)
    if error is None and kind != "pinned":
        error = assess(problem, hierarchy, automatic, threads=work.threads, memory_limit=work.memory_limit)

    record = Record({}) if kind == "estimate" else choice_record(problem, hierarchy, magnification)
    if error is not None:
        record.variables["error"] = Variable((), np.array(error), "error of the bath and the hierarchy")
    return record
