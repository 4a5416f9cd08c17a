"""Refusing what is out of reach, before anything large is allocated."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from heomcore._errors import StudyError
from heomcore._response.budget import FIT_SHARE, PADE_SHARE
from heomcore._response.problem import PADE_ORDERS, Problem

GIB = 2**30
_OVERDRAFT = 2.0  # the hierarchy then makes do with less


@cache
def machine_memory() -> float:
    """In GiB, within a container's limit if there is one."""
    import psutil

    total = psutil.virtual_memory().total
    try:
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total / GIB
    return total / GIB


def require_memory(needed: float, ados: float, limit: float | None, numerics: Mapping[str, Any]) -> None:
    """`needed` is in bytes and `limit` in GiB; None stands for this machine's memory."""
    available = machine_memory() if limit is None else limit
    if needed <= available * GIB:
        return
    pinned = numerics["depth"] != "auto"
    cause = (
        f"numerics.depth: {numerics['depth']}" if pinned else f"numerics.tolerance: {numerics['tolerance']:g}"
    )
    remedy = "Lower numerics.depth or numerics.pade" if pinned else "Raise the tolerance"
    count = f"{ados:,.0f}" if ados < 1e12 else f"{ados:.1e}"
    raise StudyError(
        f"{cause} needs {count} ADOs and about {needed / GIB:.3g} GiB of memory in one job on these time "
        f"grids, but the limit is {available:.3g} GiB. {remedy}, use fewer times, or raise "
        "execution.memory_limit (GiB) for a cluster."
    )


def require_expansion(problem: Problem) -> None:
    """A bath that no few exponentials describe well enough limits the tolerance."""
    tolerance = problem.tolerance
    if problem.pade_error > _OVERDRAFT * PADE_SHARE * tolerance and problem.depth is None:
        cause, error = (
            f"the Padé order would have to exceed {PADE_ORDERS[-1]}",
            problem.pade_error / PADE_SHARE,
        )
        remedy = ""
    elif problem.fit_error > _OVERDRAFT * FIT_SHARE * tolerance:
        cause = f"the best fit of a bath leaves an error of {problem.fit_error:.1e}"
        error, remedy = (
            problem.fit_error / FIT_SHARE,
            " Or smooth a table, and give its sharp peaks as `modes`.",
        )
    elif problem.common_mode.error > _OVERDRAFT * PADE_SHARE * tolerance:
        cause = f"the lineshape function of a bath is known only to {problem.common_mode.error:.1e}"
        error, remedy = problem.common_mode.error / PADE_SHARE, ""
    else:
        return
    raise StudyError(
        f"numerics.tolerance: {tolerance:g} cannot be reached, because {cause}. Raise it to {error:.1e}.{remedy}"
    )
