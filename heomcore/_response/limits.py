"""Refusing what needs too much memory, before anything large is allocated."""

import os
from functools import cache

from heomcore._errors import StudyError
from heomcore._response.cgroups import memory_limit
from heomcore._response.numerics import Numerics

GIB = 2**30
SUBMITTED_VARIABLE = "HEOMCORE_SUBMITTED"  # set in the jobs that the workflow sends to a cluster


@cache
def machine_memory() -> float:
    """In GiB, within the limit of a container or of a scheduler's allocation if there is one."""
    import psutil

    total: int = psutil.virtual_memory().total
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
