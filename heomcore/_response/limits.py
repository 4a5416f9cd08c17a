"""Refusing what is out of reach, before anything large is allocated."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from heomcore._errors import StudyError
from heomcore._response.budget import FIT_SHARE
from heomcore._response.problem import Problem

GIB = 2**30
_FIT_OVERDRAFT = 1.5  # the hierarchy then makes do with less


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


def require_fit(problem: Problem) -> None:
    """A table that no few exponentials describe well enough limits the tolerance."""
    tolerance, reachable = problem.numerics["tolerance"], problem.fit_error / FIT_SHARE
    if reachable <= _FIT_OVERDRAFT * tolerance:
        return
    setting = problem.pinned(problem.first_setting(reachable))
    raise StudyError(
        f"numerics.tolerance: {tolerance:g} cannot be reached, because the best fit of a tabulated bath "
        f"leaves an error of {problem.fit_error:.1e}. A tolerance of {reachable:.1e} would cost about "
        f"{problem.ado_count(setting):,.0f} ADOs on {problem.modes(setting).count} modes. Raise it, smooth "
        "the table, or give sharp modes as `brownian` baths."
    )
