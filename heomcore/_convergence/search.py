"""The baths' expansions and the ADOs together: each is chosen with what the other leaves of the tolerance."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from heomcore._convergence.allowance import Allowance
from heomcore._convergence.probe import Probe
from heomcore._convergence.problem import Problem
from heomcore._convergence.reading import Reading
from heomcore._convergence.refinement import Converged, Refinement
from heomcore._errors import StudyError

_BATHS_MOST = 0.3  # of the tolerance, in the signal that they harm most
_MOST_TRIES = 3
_WORTH_ANOTHER = 3.0  # the time that must be left for a tighter try, over what the last one took


class Found(NamedTuple):
    probe: Probe
    converged: Converged

    @property
    def errors(self) -> np.ndarray:
        """By view, of the ADOs and the baths."""
        return np.asarray(self.converged.errors + self.probe.problem.bath_errors(self.converged.reading))


def converge(problem: Problem, probe_for: Callable[[Problem], Probe], allowance: Allowance) -> Found:
    """Better baths are taken for narrow lines, and where a signal cancels more than one could expect."""
    cancellation, order = (
        problem.likely_cancellation,
        max((s.function.order for s in problem.readout.signals), default=0),
    )
    problem.require_baths()
    problem = _with_better_baths(problem, lambda own: max(cancellation / 2, 1) * own.likely_bath_error(order))

    def needs_better_baths(reading: Reading) -> bool:
        nonlocal problem
        if problem is probe.problem:
            problem = _with_better_baths(problem, partial(_worst, reading))
        return problem is not probe.problem

    while True:
        probe = probe_for(problem)
        converged = Refinement(probe, allowance).converge(needs_better_baths)
        if converged.wanted or not needs_better_baths(converged.reading):
            return Found(probe, converged)


def _worst(reading: Reading, problem: Problem) -> float:
    return float(problem.bath_errors(reading).max())


def _with_better_baths(problem: Problem, error_of: Callable[[Problem], float]) -> Problem:
    """The same one if its baths will do, or cannot be improved."""
    best, tried = problem, problem
    for _ in range(_MOST_TRIES):
        if (excess := error_of(best) / (_BATHS_MOST * problem.tolerance)) <= 1:
            break
        tried = replace(tried, strictness=2 * excess * tried.strictness)
        best = tried if error_of(tried) < 0.9 * error_of(best) else best
    return best


def best_within(
    problem_at: Callable[[float], Problem],
    first: float,
    wanted: float,
    probe_for: Callable[[Problem], Probe],
    allowance: Allowance,
) -> Found:
    """From the tolerance `first`, which the budget is likely to allow, towards the one that is `wanted`."""

    def attempt(tolerance: float) -> Found:
        return converge(problem_at(tolerance), probe_for, allowance)

    best, began = attempt(first), 0.0
    while (tolerance := best.probe.problem.tolerance) > wanted and allowance.budget < inf:
        took = (
            allowance.spent
            - began
            + allowance.runs * best.probe.problem.run_cost(best.converged.extent).seconds
        )
        room, began = (allowance.budget - allowance.spent) / took, allowance.spent
        if best.converged.wanted or room < _WORTH_ANOTHER:
            break
        try:
            tighter = attempt(max(wanted, min(tolerance, 2 * best.errors.max()) / room))
        except StudyError:  # the baths or the tiers set a limit
            break
        if tighter.errors.max() >= best.errors.max():
            break
        best = tighter
    return best
