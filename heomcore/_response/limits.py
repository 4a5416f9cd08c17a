"""Refusing what needs too much memory, before anything large is allocated."""

import os
from collections.abc import Callable
from functools import cache

from heomcore._amounts import count, duration, size
from heomcore._errors import StudyError
from heomcore._response.cgroups import memory_limit
from heomcore._response.cost import Cost
from heomcore._response.numerics import Numerics

GIB = 2**30
_COMFORTABLE_SECONDS = 600.0  # for one point, in a tolerance that is suggested
SUBMITTED_VARIABLE = "HEOMCORE_SUBMITTED"  # set in the jobs that the workflow sends to a cluster


@cache
def machine_memory() -> float:
    """In GiB, within the limit of a container or of a scheduler's allocation if there is one."""
    import psutil

    total: int = psutil.virtual_memory().total
    if SUBMITTED_VARIABLE in os.environ:
        return total / GIB  # its allocation fits this job alone, and later jobs will ask for their own
    return min(total, memory_limit()) / GIB


def available_bytes(limit: float | None) -> float:
    """`limit` is in GiB; None stands for this machine's memory."""
    return GIB * (machine_memory() if limit is None else limit)


def require_memory(
    needed: float, ados: float, limit: float | None, numerics: Numerics, fitting: Callable[[], str] = str
) -> None:
    """`needed` is in bytes. `fitting` gives a sentence on what would fit."""
    if needed <= (available := available_bytes(limit)):
        return
    pinned = numerics.depth != "auto"
    cause = f"numerics.depth: {numerics.depth}" if pinned else f"numerics.tolerance: {numerics.tolerance:g}"
    remedy = "Lower numerics.depth or numerics.pade" if pinned else "Raise the tolerance, set numerics.budget"
    raise StudyError(
        f"{cause} needs {count(ados)} ADOs and about {needed / GIB:.3g} GiB of memory in one job on these "
        f"time grids, but the limit is {available / GIB:.3g} GiB. {remedy}, use fewer times, or raise "
        f"execution.memory_limit (GiB) for a cluster. {'' if pinned else fitting()}".rstrip()
    )


def round_tolerances(tightest: float) -> list[float]:
    """0.1, 0.03, 0.01 and so on, while they are looser than `tightest`."""
    steps = (float(f"{digit}e-{power}") for power in range(1, 13) for digit in (3, 1))
    return [step for step in steps if tightest < step <= 0.1]


def fitting_sentence(
    tightest: float, cost_at: Callable[[float], Cost], limit: float | None, runs: int = 1
) -> str:
    """On the tightest round tolerance at which one run is comfortable, or else on the loosest that fits."""
    sentence = ""
    for tolerance in round_tolerances(tightest):
        seconds, memory, _ = cost_at(tolerance)
        if memory > available_bytes(limit) or (sentence and seconds > _COMFORTABLE_SECONDS):
            break
        needs = f"{duration(runs * seconds)} and {size(memory)}"
        sentence = f"A tolerance of {tolerance:g} would take about {needs} a point."
    return sentence
