"""The whole search: the baths' expansions and the ADOs together, and within a budget the tolerance too.

The expansions come first, from their a priori error, because they define the modes of the hierarchy. But how
much that error harms a signal is known only once a probe shows how far the signal's pathways cancel. So the
growth of the hierarchy may be broken off, and started again with better expansions.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from heomcore._convergence.budget import SearchBudget
from heomcore._convergence.growth import HierarchyGrowth, Selection
from heomcore._convergence.observables import ProbeResult
from heomcore._convergence.probe import Probe
from heomcore._convergence.problem import HierarchySize, Problem
from heomcore._convergence.tuning import STRATEGY
from heomcore._errors import StudyError
from heomcore._spectroscopy.tolerance import MERGING_SHARE

_BATH_ATTEMPTS = 3  # a fit improves in jumps, so one stricter attempt that gains nothing does not end them
_WORTHWHILE_ERROR = 0.9  # stricter expansions have more terms, so they must cut the error below this share


def converge(problem: Problem, make_probe: Callable[[Problem], Probe], budget: SearchBudget) -> Selection:
    """Return expansions and ADOs that meet the problem's tolerance, or the best that the budget allows."""
    problem.require_baths()
    order = max((signal.function.order for signal in problem.readout.signals), default=0)
    # The guess of the cancellation is rough, and so is halved. A merged list waits for the probes to measure
    # it, since needless terms there cost far more than a new start.
    cancellation = 1.0 if problem.merged_baths else max(problem.likely_cancellation / 2, 1)
    problem = _with_better_baths(problem, lambda stricter: cancellation * stricter.likely_bath_error(order))

    def needs_better_baths(result: ProbeResult) -> bool:
        nonlocal problem
        if problem is probe.problem:
            problem = _with_better_baths(problem, lambda stricter: stricter.worst_bath_error(result))
        return problem is not probe.problem

    while True:
        probe = make_probe(problem)
        selection = HierarchyGrowth(probe, budget).select(needs_better_baths)
        if selection.wanted or not needs_better_baths(selection.result):
            return selection


def _with_better_baths(problem: Problem, bath_error: Callable[[Problem], float]) -> Problem:
    """Return the problem with stricter expansions; or the same object, if its own will do or are the best.

    Stricter expansions have more terms, so they are taken only where they lower the error by a tenth.
    """
    best, stricter = problem, problem
    # A merged list aims for a large share by itself, and must leave the other baths some room.
    share = STRATEGY.bath_share + MERGING_SHARE / 2 * bool(problem.merged_baths)
    for _ in range(_BATH_ATTEMPTS):
        if (excess := bath_error(best) / (share * problem.tolerance)) <= 1:
            break
        stricter = replace(stricter, strictness=2 * excess * stricter.strictness)
        best = stricter if bath_error(stricter) < _WORTHWHILE_ERROR * bath_error(best) else best
    return best


def converge_within_budget(
    problem_at: Callable[[float], Problem],
    first_tolerance: float,
    wanted_tolerance: float,
    make_probe: Callable[[Problem], Probe],
    budget: SearchBudget,
) -> Selection:
    """Search at a tolerance that the budget is likely to allow, and then at tighter ones while time is left.

    `problem_at` gives the problem at a tolerance. Without a budget the first tolerance is the wanted one.
    """
    best, start = converge(problem_at(first_tolerance), make_probe, budget), 0.0
    while (tolerance := best.probe.problem.tolerance) > wanted_tolerance and budget.seconds < inf:
        run_seconds = best.probe.problem.run_cost(HierarchySize.of(best.hierarchy)).seconds
        last_seconds = budget.spent - start + budget.runs * run_seconds
        room, start = (budget.seconds - budget.spent) / last_seconds, budget.spent
        if best.wanted or room < STRATEGY.most_growth:  # too little time is left for one full step
            break
        tolerance = max(wanted_tolerance, min(tolerance, 2 * best.error) / room)
        try:
            tighter = converge(problem_at(tolerance), make_probe, budget)
        except StudyError:  # the baths' expansions or the deepest tier set a limit
            break
        if tighter.error >= best.error:
            break
        best = tighter
    return best
