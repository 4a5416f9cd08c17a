"""How long the automatic time grids must be, as a rough calculation on trial grids shows it.

The response on the trial grids is set to zero after some time, and the spectra are made again. The length
that is needed is the earliest such time that changes no spectrum noticeably.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heomcore._convergence.budget import SearchBudget
from heomcore._convergence.growth import HierarchyGrowth
from heomcore._convergence.observables import RESPONSE
from heomcore._convergence.probe import Probe
from heomcore._convergence.probe_part import ProbePart
from heomcore._convergence.problem import Problem
from heomcore._spectroscopy.time_function import TimeFunction

_RESOLUTION = 0.04  # the bisection ends at this share of the trial grid's length


def needed_lengths(
    problem: Problem, delays: Sequence[str], allowed: float, budget: SearchBudget
) -> dict[str, float]:
    """Return for each delay the time in fs after which its grid changes no signal by more than `allowed`.

    How the response decays can be seen on a hierarchy that is good enough for the response alone. So
    wherever the tolerance holds for the response, the search leaves out the signals, and a last probe makes
    them. Nor does the decay call for better expansions of the baths than the first ones.
    """
    readout = problem.readout
    searched = replace(problem, readout=replace(readout, signals=())) if readout.holds_response else problem
    searched.require_baths()
    selection = HierarchyGrowth(Probe(searched, 1), budget).select(needs_better_baths=lambda _: False)
    probe = Probe(problem, 1, t1_accuracy=allowed)
    lengths = dict.fromkeys(delays, 0.0)
    for part in (part for part in probe.parts if part.signals):
        engine, _ = probe.engine(part, selection.hierarchy)
        for function, terms in part.terms(engine).items():
            transformed = {
                delay for signal in part.signals_of(function) for delay in signal.transformed_delays
            }
            for delay in transformed.intersection(delays):
                lengths[delay] = _shortest(part, function, terms, delay, lengths[delay], allowed)
    return lengths


def _shortest(
    part: ProbePart, function: TimeFunction, terms: np.ndarray, delay: str, least: float, allowed: float
) -> float:
    """Return by bisection the shortest length from `least` on that serves the signals of one function."""
    grid, (whole, _) = part.time[delay], part.observables({function: terms})
    times = grid.reshape(-1, *[1] * function.delays[::-1].index(delay))  # along that delay's axis of `terms`

    def is_enough(stop: float) -> bool:
        cut, _ = part.observables({function: terms * (times <= stop)})
        spectra = ((a, b) for a, b in zip(whole, cut, strict=True) if a.quantity.signal != RESPONSE)
        return all(np.abs(a.values - b.values).max() <= allowed * a.scale for a, b in spectra)

    too_short, enough = least, float(grid[-1])
    if least >= enough or (least and is_enough(least)):
        return least
    while enough - too_short > _RESOLUTION * grid[-1]:
        middle = (too_short + enough) / 2
        too_short, enough = (too_short, middle) if is_enough(middle) else (middle, enough)
    return enough
