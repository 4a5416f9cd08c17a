"""`simulate`: running a study in this process.

It runs the same tasks as the workflow does, one after another, and keeps their results in memory in place of
files. So the two give the same numbers.
"""

import os
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from heomcore._errors import StudyError, StudyWarning, located
from heomcore._progress import part_of, progress_bar
from heomcore._record import Record, Variable, as_dataset
from heomcore._run.assembly import Writer, assemble, response_layout
from heomcore._run.choose_grids import choose_grids, with_grids
from heomcore._run.graph import Graph, build_graph
from heomcore._run.tasks import Task
from heomcore._spectroscopy.memory import GIB, machine_gib
from heomcore._spectroscopy.signal import functions_of
from heomcore._spectroscopy.stage import MemoryStore, Results
from heomcore._stages.branch_t2 import BranchT2
from heomcore._study import ResolvedStudy, StudySource, load_study


def simulate(study: StudySource) -> xr.Dataset:
    """Run a study in this process.

    Nothing is written, and the whole result is held in memory. Bad input raises `StudyError`, and a
    result that may mislead warns with `StudyWarning`.

    Args:
        study: A `Study`, the path of a study file, or a mapping with its keys.

    Returns:
        Each signal with its estimated error, over the study's cases and sweeps.

    Example:
        >>> data = heomcore.simulate("dimer.yaml")
        >>> data.absorptive.dims
        ('V', 'w3', 't2', 'w1')
        >>> bool(data.absorptive_error.max() < 0.01)
        True
    """
    loaded = load_study(study)
    loaded = with_grids(loaded, choose_grids(loaded))
    graph = build_graph(loaded, stored=False)
    layout = response_layout(loaded)
    responses = [function for function in functions_of(loaded.signals) if function.is_returned]
    _require_room(loaded, graph, sum(layout[function.name].nbytes for function in responses))
    variables: dict[str, Variable] = {}

    def records() -> Iterator[Record]:
        for point, (contract, transform) in zip(loaded.points, _run_points(loaded, graph), strict=True):
            of_point = layout.variables | transform.variables
            for function in responses:
                values = function.read(contract, loaded.shift_and_yield(point))
                of_point[function.name] = of_point[function.name]._replace(data=values)
            yield Record(of_point, transform.attrs)

    def allocate(name: str, like: Variable) -> Writer:
        variables[name] = like._replace(data=np.empty(like.data.shape, like.data.dtype))
        return variables[name].data.__setitem__

    header = assemble(loaded, records(), allocate)
    for message in filter(None, str(header.attrs["warnings"]).split("\n")):
        warnings.warn(message, StudyWarning, stacklevel=2)
    return as_dataset(Record(variables | header.variables, header.attrs))


def _require_room(study: ResolvedStudy, graph: Graph, response_bytes: int) -> None:
    """Refuse a study whose whole result exceeds the memory. `response_bytes` are those of one point."""
    # A transform's disk space counts its spectra twice: in its own file, and in `spectra.nc`.
    needed = sum(response_bytes + graph.tasks[tasks.transform].cost.disk / 2 for tasks in graph.points) / GIB
    limit = study.execution.memory_limit or machine_gib()
    if needed > limit:
        raise StudyError(
            f"sweep: the results of {len(graph.points):,} points take {needed:.3g} GiB, and simulate holds "
            f"them in memory, where the limit is {limit:.3g} GiB. Use `heomcore run` and open_results, "
            "which read lazily."
        )


def _run_points(study: ResolvedStudy, graph: Graph) -> Iterator[tuple[Record, Record]]:
    """Run all tasks, and yield the records of each point's `contract` and `transform` as they are finished.

    Each record is dropped after its last use, so that the memory does not grow with a sweep. The shards along
    t2 are the largest records. Those that only one task reads are run as it asks for them, one at a time.
    """
    uses = Counter(name for task in graph.tasks.values() for name in task.needs)
    uses.update(name for tasks in graph.points for name in (tasks.contract, tasks.transform))
    threads, limit = study.execution.threads, study.execution.memory_limit
    done, seconds = 0.0, sum(task.cost.seconds for task in graph.tasks.values())
    deferred = {
        name for name, task in graph.tasks.items() if isinstance(task.stage, BranchT2) and uses[name] == 1
    }
    pending = (task for name, task in graph.tasks.items() if name not in deferred)

    class Store(MemoryStore):
        def __missing__(self, name: str) -> Record:
            return run(graph.tasks[name])

    def run(task: Task) -> Record:
        nonlocal done
        later = sum(graph.tasks[name].cost.seconds for name in deferred.intersection(task.needs))
        progress = part_of(whole, (done + later) / seconds, task.cost.seconds / seconds)
        record = task.run(Results(store, threads or _cores(), limit, progress))
        progress(1)
        done += task.cost.seconds
        return record

    def release(*names: str) -> None:
        uses.subtract(names)
        for name in {name for name in names if not uses[name]}:
            if name in deferred:
                release(*graph.tasks[name].needs)
            else:
                del store[name]

    store = Store()
    with threadpool_limits(threads) if threads else nullcontext(), progress_bar("heomcore") as whole:
        for tasks in graph.points:
            while tasks.transform not in store:
                task = next(pending)
                try:
                    store[task.name] = run(task)
                except StudyError as error:
                    raise located(error, study.source, task.label) from None
                release(*task.needs)
            yield store[tasks.contract], store[tasks.transform]
            release(tasks.contract, tasks.transform)


def _cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
