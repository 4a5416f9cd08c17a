"""Stage by stage: what choosing costs, how good `heomcore plan` is, what the filter does, and growth."""

import time
import tracemalloc
from collections import Counter
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.rows import GIB, Row, fig3_dimer, largest_error, simulate, standard_study, times_as_fast
from heomcore._chain.results import MemoryStore, Results
from heomcore._pipeline.graph import build_graph
from heomcore._response.cost import PROCESS_BYTES, Cost
from heomcore._study import load_study

_PROPAGATING = ("propagate_t1", "branch_t2", "heisenberg_t3")


class Profile(NamedTuple):
    seconds: Counter  # by stage
    memory: float  # the most that one task allocates or reads
    disk: float
    ados: int
    planned: Cost
    planned_ados: int


def profile(study: dict, *, twice: bool = True) -> Profile:
    """Processor time on one thread. Tracing memory slows small tasks, so they are timed in a second run."""
    graph, store = build_graph(load_study(study)), MemoryStore()
    seconds, memory, sizes = Counter(), 0, {}
    with threadpool_limits(1):
        for task in graph.tasks.values():
            tracemalloc.start()
            began = time.process_time()
            store[task.name] = record = task.run(Results(store))
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            sizes[task.name] = sum(variable.data.nbytes for variable in record.variables.values())
            memory = max(memory, peak + max((sizes[name] for name in task.needs), default=0))
            if twice:
                began = time.process_time()
                task.run(Results(store))
            seconds[task.stage.rule] += time.process_time() - began
    costs = np.array([task.cost for task in graph.tasks.values()])
    planned = Cost(costs[:, 0].sum(), costs[:, 1].max(), costs[:, 2].sum())
    transform = graph.points[0].transform
    disk = sum(sizes.values()) + sizes[transform]
    return Profile(
        seconds, memory, disk, int(store[transform]["ado_count"]), planned, graph.forecasts[0].ado_count
    )


def chain(sites: int, **numerics: object) -> dict:
    """FMO's bath and grids, with coupled neighbours and dipoles that turn along the chain."""
    turns = 0.9 * np.arange(sites)
    dipoles = np.c_[np.cos(turns), np.sin(turns), np.full(sites, 0.5)].round(3).tolist()
    system = {
        "site_energies": (12400 + 100 * np.cos(2.4 * np.arange(sites))).round().tolist(),
        "V": -80,
        "dipoles": dipoles,
    }
    return standard_study("fmo", system=system, numerics={"tolerance": 1e-2, **numerics})


def forecasts() -> list[Row]:
    rows = []
    for name, study in {
        "Fig. 3 dimer": fig3_dimer(),
        "Fig. 3 dimer at 300 K": fig3_dimer() | {"temperature": 300},
        "Fig. 3 dimer at 30 K": fig3_dimer() | {"temperature": 30},
        "Vibronic dimer": standard_study("vibronic_dimer"),
        "Chain of 4 at 1e-3": chain(4, tolerance=1e-3),
        "FMO": standard_study("fmo"),
        "FMO, depth 3": standard_study("fmo", numerics={"pade": 1, "depth": 3}),
    }.items():
        found = profile(study)
        total, choosing = found.seconds.total(), found.seconds["converge"]
        ratios = {
            "ADOs": found.planned_ados / found.ados,
            "time": found.planned.seconds / total,
            "memory": found.planned.memory / (PROCESS_BYTES + found.memory),
            "disk": found.planned.disk / found.disk,
        }
        measured = ", ".join(f"{what} {ratio:.2f}" for what, ratio in ratios.items())
        baseline = f"{found.ados:,} ADOs, {total:.2g} s"
        rows.append(
            Row(
                f"{name}: planned / real",
                measured,
                baseline,
                "1/3 to 3",
                all(1 / 3 <= r <= 3 for r in ratios.values()),
            )
        )
        if "depth" not in study["numerics"]:
            rest = total - choosing
            measured = f"{choosing:.2g} s, {choosing / rest:.2f} times"
            rows.append(
                Row(
                    f"{name}: choosing",
                    measured,
                    f"all other stages, {rest:.2g} s",
                    "at most 1",
                    choosing <= rest,
                )
            )
    return rows


def filtering() -> list[Row]:
    """The paper's threshold, timed on the stages that propagate."""
    rows = []
    for name, study in (
        ("Fig. 3 dimer, automatic depth", fig3_dimer(pade=1)),
        ("Fig. 3 dimer, depth 12", fig3_dimer(pade=1, depth=12)),
        ("FMO, depth 3", standard_study("fmo", numerics={"pade": 1, "depth": 3})),
    ):
        on, off = (
            study | {"numerics": study["numerics"] | {"filter": f, "tolerance": 1e-4}} for f in (2e-5, 0)
        )
        seconds = [sum(map(profile(each).seconds.get, _PROPAGATING)) for each in (on, off)]
        row = times_as_fast(f"Filter at 2e-5, {name}", *seconds, "no filter", None)
        rows.append(
            row._replace(measured=f"{row.measured}, error {largest_error(simulate(on), simulate(off)):.0e}")
        )
    return rows


def growth() -> list[Row]:
    """Ten times the points on one grid, over the same span."""
    study = chain(4, pade=1, depth=3)
    study["time"] = {
        "t1": {"stop": 1000, "step": 8},
        "t2": {"stop": 1000, "step": 200},
        "t3": {"stop": 1000, "step": 8},
    }
    base, rows = profile(study), []
    for name, grid in study["time"].items():
        found = profile(study | {"time": study["time"] | {name: grid | {"step": grid["step"] / 10}}})
        ratios = found.seconds.total() / base.seconds.total(), found.memory / base.memory
        baseline = f"{base.seconds.total():.2g} s, {base.memory / GIB:.2f} GiB"
        measured = "time {:.1f} times, memory {:.1f} times".format(*ratios)
        rows.append(
            Row(f"Ten times the {name} points, 4 sites", measured, baseline, "at most 10", max(ratios) <= 10)
        )
    return rows


def chains() -> list[Row]:
    rows = []
    for sites in (2, 4, 6, 8, 10, 12):
        found = profile(chain(sites), twice=sites < 8)
        sizes = f"{found.memory / GIB:.2f} GiB, {found.disk / GIB:.2f} GiB on disk"
        measured = f"{found.ados:,} ADOs, {found.seconds.total():.3g} s, {sizes}"
        planned = f"planned: {found.planned_ados:,} ADOs, {found.planned.seconds:.3g} s"
        rows.append(Row(f"Chain of {sites} at 1e-2", measured, planned))
    return rows
