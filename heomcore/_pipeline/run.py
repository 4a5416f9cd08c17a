"""Running one task: the single entry through which `simulate` and the workflow reach the physics."""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from heomcore._errors import StudyError
from heomcore._pipeline.task import Shelf, Task
from heomcore._pipeline.work import Work
from heomcore._record import Record

# Imported on use: a job that only transforms should not wait for Numba.
_MODULES = {
    "converge": "converging",
    "equilibrium": "propagating",
    "propagate_t1": "propagating",
    "branch_t2": "propagating",
    "heisenberg_t3": "propagating",
    "sample_disorder": "propagating",
    "contract": "contracting",
    "transform": "transforming",
}


def run_task(
    task: Task,
    shelf: Shelf,
    *,
    threads: int,
    memory_limit: float | None,
    progress: Callable[[float], None] | None = None,
) -> Record:
    stage = getattr(import_module(f"heomcore._pipeline.{_MODULES[task.stage]}"), task.stage)
    try:
        record = stage(Work(task, shelf, threads, memory_limit, progress))
        for name, variable in record.variables.items():
            if variable.data.dtype.kind in "fc" and not np.isfinite(variable.data).all():
                raise FloatingPointError(f"{name} of stage {task.stage} is not finite")
    except ArithmeticError as cause:
        raise StudyError(
            f"numerics: {cause}. A hierarchy that is cut off too early is unstable, and so is a bath whose "
            "spectrum goes negative. Set numerics.depth and numerics.pade to auto, or raise them; check "
            "any `exponentials`."
        ) from None
    return record
