"""The whole workflow, from empty results to figures, timed against Snakemake's own start."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import xarray as xr

import heomcore
from benchmarks.engine import papers_scheme_seconds
from benchmarks.rows import (
    CHECKOUT,
    GIB,
    Row,
    accuracy,
    largest_error,
    simulate,
    standard_study,
    times_as_fast,
)

# A child inherits its parent's peak memory, so a small process stands between this one and Snakemake.
MEASURE = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status)
"""


class Outcome(NamedTuple):
    seconds: float
    memory: int  # the peak of the largest process, in bytes
    disk: int
    folder: Path


def snakemake(*options: str, cwd: str) -> tuple[float, int]:
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "snakemake", *options]
    began = time.perf_counter()
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"Snakemake failed:\n{done.stderr}")
    return time.perf_counter() - began, int(done.stdout)


@contextmanager
def workflow_run(study: dict, *options: str, cores: int = 2) -> Iterator[Outcome]:
    """Run a study in an empty folder, which lasts as long as the block."""
    with tempfile.TemporaryDirectory() as work:
        Path(work, "study.json").write_text(json.dumps(study))
        arguments = ["--snakefile", str(CHECKOUT / "Snakefile"), "--configfile", "study.json"]
        seconds, memory = snakemake(*arguments, "--cores", str(cores), *options, cwd=work)
        folder = Path(work, "results", study["name"])
        disk = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        yield Outcome(seconds, memory, disk, folder)


def measure(study: dict, *options: str, cores: int = 2) -> Outcome:
    with workflow_run(study, *options, cores=cores) as outcome:
        return outcome


@cache
def idle_start() -> float:
    """Seconds that Snakemake takes for one empty rule. Also compiles the kernel, which no row includes."""
    measure(standard_study("config"))
    with tempfile.TemporaryDirectory() as work:
        Path(work, "Snakefile").write_text("rule all:\n    input: []\n")
        return statistics.median(snakemake("--cores", "2", cwd=work)[0] for _ in range(5))


def in_idle_starts(work: str, seconds: float, most: int) -> Row:
    starts = seconds / idle_start()
    measured = f"{seconds:.1f} s, {starts:.1f} idle starts"
    return Row(work, measured, f"idle start {idle_start():.2f} s", f"at most {most}", starts <= most)


def reference(study: dict, **numerics: object) -> xr.Dataset:
    return simulate(study | {"numerics": numerics})


def converged_dimers(study: dict) -> xr.Dataset:
    return reference(study, pade=1, depth=12, filter=0, tolerance=1e-6)


def paper() -> list[Row]:
    idle_start()
    study = standard_study("config")
    with workflow_run(study) as run, heomcore.open_results(run.folder) as result:
        error = largest_error(result, converged_dimers(study))
    work = "The paper's study"
    return [in_idle_starts(work, run.seconds, 17), accuracy(work, error, "[1/1] at depth 12", 1e-3)]


def sweep() -> list[Row]:
    idle_start()
    study = standard_study("sweep")
    with workflow_run(study) as run, heomcore.open_results(run.folder) as result:
        rows = (study | {"sweep": study["sweep"] | {"V": [V]}} for V in result.V.values.tolist())
        error = max(largest_error(result, converged_dimers(row)) for row in rows)
    one_u = measure(study | {"sweep": study["sweep"] | {"U": [0]}}).seconds
    one_core = measure(study, cores=1).seconds
    slowdown, speedup = run.seconds / one_u, one_core / run.seconds
    work = "The 10 x 10 sweep"
    return [
        in_idle_starts(work, run.seconds, 50),
        accuracy(work, error, "[1/1] at depth 12", 1e-3),
        Row(f"{work}: ten U", f"{slowdown:.2f} times", f"one U, {one_u:.1f} s", "at most 2", slowdown <= 2),
        Row(
            f"{work}: two cores",
            f"{speedup:.2f} times",
            f"one, {one_core:.1f} s",
            "at least 1.6",
            speedup >= 1.6,
        ),
    ]


def denser_sweep(v_count: int, u_count: int) -> dict:
    values = {
        "V": [-360 * n / v_count for n in range(v_count)],
        "U": [360 * n / u_count for n in range(u_count)],
    }
    return standard_study("sweep", sweep=values)


def scaling() -> list[Row]:
    idle_start()
    small, large = measure(denser_sweep(10, 10)), measure(denser_sweep(100, 10))
    rows = []
    for what, unit, scale, most in (
        ("seconds", "s", 1, 10),
        ("disk", "GiB", GIB, 10),
        ("memory", "GiB", GIB, 1.25),
    ):
        few, many = getattr(small, what) / scale, getattr(large, what) / scale
        measured, baseline = f"{many:.3g} {unit}, {many / few:.2f} times", f"100 points, {few:.3g} {unit}"
        rows.append(Row(f"1,000 points: {what}", measured, baseline, f"at most {most}", many <= most * few))
    return rows


def dry_run() -> list[Row]:
    seconds = measure(denser_sweep(100, 100), "--dry-run").seconds
    baseline = f"idle start {idle_start():.2f} s"
    return [Row("A dry run of 10,000 points", f"{seconds:.1f} s", baseline, "at most 30 s", seconds <= 30)]


def fmo_pinned() -> list[Row]:
    idle_start()
    study = standard_study("fmo", numerics={"pade": 1, "depth": 3, "tolerance": 1e-3})
    with workflow_run(study) as run, heomcore.open_results(run.folder) as result:
        error = largest_error(result, reference(study, pade=1, depth=3, filter=0, tolerance=1e-5))
    work = "FMO, 680 ADOs"
    return [
        times_as_fast(work, run.seconds, papers_scheme_seconds(), "the paper's scheme in SciPy", 25),
        accuracy(work, error, "the same hierarchy at 1e-5", 1e-3),
        Row(
            f"{work}: largest job", f"{run.memory / GIB:.2f} GiB", "", "at most 3 GiB", run.memory <= 3 * GIB
        ),
        Row(f"{work}: disk", f"{run.disk / GIB:.2f} GiB", "", "at most 1.5 GiB", run.disk <= 1.5 * GIB),
    ]


def fmo_automatic() -> list[Row]:
    idle_start()
    study = standard_study("fmo")
    with workflow_run(study) as run, heomcore.open_results(run.folder) as result:
        error = largest_error(result, reference(study, tolerance=2e-3))
    work = "FMO, all automatic"
    measured = f"{run.seconds:.1f} s, {run.memory / GIB:.2f} GiB a job, {run.disk / GIB:.2f} GiB on disk"
    return [
        Row(work, measured, "", "at most 60 s", run.seconds <= 60),
        accuracy(work, error, "all automatic at 2e-3", 1e-2),
    ]


BENCHMARKS = (paper, sweep, scaling, dry_run, fmo_pinned, fmo_automatic)
