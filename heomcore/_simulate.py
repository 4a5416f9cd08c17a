"""Running a study in this process."""

import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import nullcontext

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from heomcore._errors import StudyError, StudyWarning, located
from heomcore._pipeline import results
from heomcore._pipeline.graph import Graph, build_graph
from heomcore._pipeline.run import run_task
from heomcore._record import Record, Variable
from heomcore._response.limits import GIB, machine_memory
from heomcore._study import ResolvedStudy, StudySource, load_study

_QUIET_SECONDS = 3
_LOG_SECONDS = 10  # between two reports to a file
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class MemoryShelf(dict[str, Record]):
    def load(self, name: str) -> Record:
        return self[name]

    def names(self, prefix: str) -> list[str]:
        return [name for name in self if name.startswith(prefix)]

    def save_unfinished(self, name: str, record: Record) -> None:
        """Nothing in memory outlives its process."""

    def load_unfinished(self, name: str) -> None:
        return None


def simulate(study: StudySource) -> xr.Dataset:
    """Run a study, given as a `Study`, the path of its file or a mapping, and return its results.

    Nothing is written, and the whole result is held in memory. Bad input raises `StudyError`, and a
    result that may mislead warns with `StudyWarning`.
    """
    loaded = load_study(study)
    graph = build_graph(loaded, stored=False)
    layout = results.response_layout(loaded)
    responses = [name for name in results.RESPONSE_NAMES if name in layout.variables]
    _require_room(loaded, graph, sum(layout[name].nbytes for name in responses))

    shape = tuple(len(loaded.coords[dim]) for dim in loaded.dims)
    arrays: dict[str, Variable] = {}
    coordinates = results.sweep_coordinates(loaded)
    per_point = []
    for point, (contract, transform) in zip(loaded.points, _run_points(loaded, graph), strict=True):
        own = {**layout.variables, **transform.variables}
        for name in responses:
            values = results.in_reference_frame(contract, name, *results.frame_shifts(loaded, point))
            own[name] = own[name]._replace(data=values)
        for name, variable in own.items():
            if variable.dims == (name,):
                coordinates[name] = variable
            else:
                arrays[name] = _placed(arrays.get(name), variable, loaded.dims, shape, point.index)
        per_point.append(transform.attrs["warnings"])

    messages = results.collect_warnings(loaded, per_point)
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=2)
    return xr.Dataset(for_xarray(arrays), for_xarray(coordinates), results.result_attrs(loaded, messages))


def for_xarray(variables: Mapping[str, Variable]) -> dict[str, tuple]:
    return {
        name: (v.dims, v.data, {"long_name": v.long_name, "units": v.units}) for name, v in variables.items()
    }


def _placed(
    whole: Variable | None,
    own: Variable,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    index: tuple[int, ...],
) -> Variable:
    """`whole` with one point's values in it, in the finest precision of any point."""
    if not dims:
        return own
    if whole is None:
        whole = own._replace(dims=dims + own.dims, data=np.zeros(shape + own.data.shape, own.data.dtype))
    whole = whole._replace(data=whole.data.astype(np.result_type(whole.data, own.data), copy=False))
    whole.data[index] = own.data
    return whole


def _require_room(study: ResolvedStudy, graph: Graph, response_bytes: int) -> None:
    needed = sum(response_bytes + graph.tasks[tasks.transform].cost.disk / 2 for tasks in graph.points) / GIB
    limit = study.execution.memory_limit or machine_memory()
    if needed > limit:
        raise StudyError(
            f"sweep: the results of {len(graph.points):,} points take {needed:.3g} GiB, and simulate holds "
            f"them in memory, where the limit is {limit:.3g} GiB. Use `heomcore run` and open_results, "
            "which read lazily."
        )


def _run_points(study: ResolvedStudy, graph: Graph) -> Iterator[tuple[Record, Record]]:
    """Each point's contraction and transform. A record is dropped after its last use."""
    uses = Counter(name for task in graph.tasks.values() for name in task.needs.values())
    uses.update(name for tasks in graph.points for name in (tasks.contract, tasks.transform))
    shelf, pending = MemoryShelf(), iter(graph.tasks.values())

    def release(*names: str) -> None:
        uses.subtract(names)
        for name in {name for name in names if not uses[name]}:
            del shelf[name]

    threads = study.execution.threads
    seconds = sum(task.cost.seconds for task in graph.tasks.values())
    pause = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else _LOG_SECONDS
    bar = tqdm(
        total=seconds,
        desc="heomcore",
        delay=_QUIET_SECONDS,
        leave=False,
        bar_format=_BAR,
        miniters=0,
        mininterval=pause,
        maxinterval=pause,
    )
    with threadpool_limits(threads) if threads else nullcontext(), bar:
        for tasks in graph.points:
            while tasks.transform not in shelf:
                task = next(pending)

                def progress(fraction: float, start: float = bar.n, span: float = task.cost.seconds) -> None:
                    bar.update(min(start + fraction * span, seconds) - bar.n)

                try:
                    shelf[task.name] = run_task(
                        task,
                        shelf,
                        threads=threads or _cores(),
                        memory_limit=study.execution.memory_limit,
                        progress=progress,
                    )
                except StudyError as error:
                    raise located(error, study.source, task.label) from None
                progress(1)
                release(*task.needs.values())
            yield shelf[tasks.contract], shelf[tasks.transform]
            release(tasks.contract, tasks.transform)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
