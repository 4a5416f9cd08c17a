"""One warm `simulate` in a process of its own, for whichever heomcore is on the path.

It reads a study as JSON on standard input, and prints what it measured as JSON. With a file name as its
argument, it saves the result there and times the stages, which only this checkout's heomcore allows.
"""

import json
import pickle
import re
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.event import install_recorder

import heomcore


def _warm_up() -> None:
    """Load the usual kernels, and import what is imported on use. No sample has this bath."""
    for sites in (2, 7):
        turns = np.arange(sites)
        heomcore.simulate(
            {
                "temperature": 250,
                "system": {
                    "site_energies": 50 * turns,
                    "V": 50,
                    "dipoles": np.c_[np.cos(turns), np.sin(turns), turns],
                },
                "baths": {"b": {"type": "drude", "reorganization": 10, "correlation_time": 50}},
                "time": {"t1": {"stop": 200, "step": 10}, "t2": [0, 50], "t3": {"stop": 200, "step": 10}},
                "numerics": {"tolerance": 0.1 if sites > 2 else 1e-3},
                "execution": {"threads": 1},
            }
        )


def _peak_bytes() -> int:
    """Linux's own count, since `ru_maxrss` starts from the peak of the parent process."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _time_stages(stages: Counter[str]) -> None:
    from heomcore._run.tasks import Task

    run = Task.run

    def timed(task: Task, results: Any) -> Any:
        began = time.process_time() - stages.total()  # a task may run others, which count for themselves
        record = run(task, results)
        stages[task.stage.rule] += time.process_time() - stages.total() - began
        return record

    Task.run = timed


def _estimate(data: Any, *, has_pulses: bool) -> float:
    """The largest stated error, without that of the time grids, which the references share."""
    if "error_parts" not in data:  # the releases have none
        return float(data.error_estimate.max())
    hidden = ["error_estimate"] * has_pulses  # a laser may hide the response
    return float(data.error_parts.sel(cause="hierarchy").drop_sel(estimate=hidden).max())


def _measure(study: dict[str, Any]) -> dict[str, float]:
    stages = Counter[str]()
    _warm_up()
    if len(sys.argv) > 1:
        _time_stages(stages)
    began = time.process_time()
    data = heomcore.simulate(study | {"execution": {"threads": 1}})
    figures = {
        "seconds": time.process_time() - began,
        "choosing": stages["converge"],
        "calculating": stages.total() - stages["converge"],
        "bytes": _peak_bytes(),
        "ados": int(data.ado_count.max()),
        "estimate": _estimate(data, has_pulses="pulses" in study),
        "sampling_error": float(data.get("sampling_error", 0)),
    }
    if len(sys.argv) > 1:
        Path(sys.argv[1]).write_bytes(pickle.dumps(data))
    return figures


def main() -> None:
    warnings.simplefilter("ignore", heomcore.StudyWarning)
    with install_recorder("numba:compile") as compilations:
        figures = _measure(json.load(sys.stdin))
    print(json.dumps(figures | {"has_compiled": bool(compilations.buffer)}))


if __name__ == "__main__":
    main()
