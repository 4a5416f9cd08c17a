"""The error of pinned settings, from an automatic reference that is converged just enough to show it."""

from collections.abc import Callable

import numpy as np

from heomcore._convergence.probe import Probe, distance
from heomcore._convergence.problem import HierarchySize, Problem
from heomcore._convergence.refinement import Refinement
from heomcore._convergence.sampling import thinned
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._errors import StudyError
from heomcore._response.limits import require_memory

_NEGLIGIBLE = 5e-6  # a smaller error is bounded, not resolved
_REFERENCE_SECONDS, _REFERENCE_RATIO = 5.0, 10.0  # what one probe of a reference may cost
_MOST_REFERENCES = 12


def assess(
    problem: Problem,
    hierarchy: Hierarchy,
    automatic: Callable[[float], Problem],
    *,
    threads: int,
    memory_limit: float | None,
) -> float:
    """`automatic` gives the same problem for a tolerance, with nothing pinned."""
    # A truncated hierarchy may revive where the exact response has long ended, so the whole grids count.
    probe = Probe(problem, threads, thinned(problem.time, problem.dephasing_time))
    cost = probe.cost(HierarchySize(len(hierarchy), hierarchy.quanta.max(axis=0)))
    require_memory(cost.memory, len(hierarchy), memory_limit, problem.numerics)
    own = probe(hierarchy, problem.threshold).checked().values
    seconds = max(_REFERENCE_SECONDS, _REFERENCE_RATIO * cost.seconds)
    target, bound = _expected_error(problem) / 2, None
    for _ in range(_MOST_REFERENCES):
        exact = automatic(target)
        try:
            exact.require_baths()
            refinement = Refinement(
                Probe(exact, threads, probe.time), memory_limit=memory_limit, most_seconds=seconds
            )
            reference = refinement.converge(exact.truncation_target)
        except StudyError:  # out of reach: make do with a rougher one
            if bound is not None or target >= 0.1:
                break
            target *= 5
            continue
        found, doubt = distance(own, reference.reading.values), reference.error + exact.likely_bath_error
        if doubt <= found:
            return found
        bound = found + doubt / 2
        if doubt <= _NEGLIGIBLE:
            break
        target = max(min(found, doubt / 2), _NEGLIGIBLE)
    return 1.0 if bound is None else bound


def _expected_error(problem: Problem) -> float:
    guesses = [sum(problem.expansions.errors), problem.threshold]
    if problem.depth is not None:
        guesses.append(3 * np.exp(-problem.ranking(problem.modes).level_beyond(problem.depth)))
    return float(np.clip(max(guesses), 20 * _NEGLIGIBLE, 0.1))
