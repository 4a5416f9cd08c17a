"""Refusing what is out of reach, before anything large is allocated."""

import os
from functools import cache

from heomcore._errors import StudyError
from heomcore._response.budget import FIT_SHARE, HIERARCHY_SHARE
from heomcore._response.cgroups import memory_limit
from heomcore._response.expansions import PADE_ORDERS
from heomcore._response.numerics import Numerics
from heomcore._response.problem import Problem

GIB = 2**30
SUBMITTED_VARIABLE = "HEOMCORE_SUBMITTED"  # set in the jobs that the workflow sends to a cluster


@cache
def machine_memory() -> float:
    """In GiB, within the limit of a container or of a scheduler's allocation if there is one."""
    import psutil

    total = psutil.virtual_memory().total
    if SUBMITTED_VARIABLE in os.environ:
        return total / GIB  # its allocation fits this job alone, and later jobs will ask for their own
    return min(total, memory_limit()) / GIB


def require_memory(needed: float, ados: float, limit: float | None, numerics: Numerics) -> None:
    """`needed` is in bytes and `limit` in GiB; None stands for this machine's memory."""
    available = machine_memory() if limit is None else limit
    if needed <= available * GIB:
        return
    pinned = numerics.depth != "auto"
    cause = f"numerics.depth: {numerics.depth}" if pinned else f"numerics.tolerance: {numerics.tolerance:g}"
    remedy = "Lower numerics.depth or numerics.pade" if pinned else "Raise the tolerance"
    count = f"{ados:,.0f}" if ados < 1e12 else f"{ados:.1e}"
    raise StudyError(
        f"{cause} needs {count} ADOs and about {needed / GIB:.3g} GiB of memory in one job on these time "
        f"grids, but the limit is {available:.3g} GiB. {remedy}, use fewer times, or raise "
        "execution.memory_limit (GiB) for a cluster."
    )


def require_baths(problem: Problem) -> None:
    """Baths that cannot be described well enough limit the tolerance."""
    if problem.bath_error <= HIERARCHY_SHARE * problem.tolerance:
        return
    causes = {
        f"the Padé order would have to exceed {PADE_ORDERS[-1]}": problem.pade_error,
        f"the best fit of a bath leaves an error of {problem.fit_error:.1e}": problem.fit_error,
        f"a bath's g(t) is known only to {problem.common_mode.error:.1e}": problem.common_mode.error,
    }
    remedy = " Or smooth the table, and give its sharp peaks as `modes`." * (problem.fit_error > 0)
    raise StudyError(
        f"numerics.tolerance: {problem.tolerance:g} cannot be reached, because "
        f"{max(causes, key=causes.__getitem__)}. Raise it to {problem.bath_error / FIT_SHARE:.1e}.{remedy}"
    )
