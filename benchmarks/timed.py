"""One warm `simulate` in a process of its own, for whichever heomcore is on the path.

It reads a study as JSON on standard input, and prints what it measured as JSON. With a file name as its
argument, it saves the responses there.
"""

import json
import re
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import heomcore
from heomcore import _simulate


def _warm_up() -> None:
    """Compile or load each kernel, and import what is imported on use. No sample has this bath."""
    for dipoles in ([1, 0.5], [[1, 0, 0], [0, 1, 0]]):
        heomcore.simulate(
            {
                "temperature": 250,
                "system": {"site_energies": [0, 100], "V": 50, "dipoles": dipoles},
                "baths": {"b": {"type": "drude", "reorganization": 10, "correlation_time": 50}},
                "time": {"t1": {"stop": 200, "step": 10}, "t2": [0, 50], "t3": {"stop": 200, "step": 10}},
                "execution": {"threads": 1},
            }
        )


def _peak_bytes() -> int:
    """Linux's own count, since `ru_maxrss` starts from the peak of the parent process."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def main() -> None:
    warnings.simplefilter("ignore", heomcore.StudyWarning)
    study, stages, run_task = json.load(sys.stdin), Counter[str](), _simulate.run_task
    _warm_up()

    def timed_task(task: Any, *arguments: Any, **options: Any) -> Any:
        began = time.process_time()
        record = run_task(task, *arguments, **options)
        stages[task.stage] += time.process_time() - began
        return record

    _simulate.run_task = timed_task
    began = time.process_time()
    data = heomcore.simulate(study | {"execution": {"threads": 1}})
    figures = {
        "seconds": time.process_time() - began,
        "choosing": stages["converge"],
        "calculating": stages.total() - stages["converge"],
        "bytes": _peak_bytes(),
        "ados": int(data.ado_count),
        "estimate": float(data.error_estimate),
    }
    if len(sys.argv) > 1:
        np.savez(sys.argv[1], response=data.response, linear_response=data.linear_response, t2=data.t2)
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
