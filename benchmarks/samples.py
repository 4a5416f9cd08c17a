"""Real samples on one thread, choosing included, in units of F: the first release's time for FMO."""

import json
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.rows import CHECKOUT, GIB, Row, accuracy, largest_error, simulate, standard_study

FIRST_RELEASE, LAST_RELEASE = "0dbdf0b", "1e2f9bb"
_SHORT_SECONDS = 20  # a run this short is repeated, since a busy moment can distort it
_REFERENCE_WAITS = 6
_REFERENCE_SHARDS = 4  # in one piece, the reference of `fmo_full` takes over 23 GiB along t2

Targets = dict[str, tuple[dict[str, Any], float, float]]
"""Each study, with the most F and GiB that it may take."""


def targets() -> Targets:
    b777 = {"temperature": 77, "baths": {"protein": {"type": "b777"}}, "numerics": {"tolerance": 1e-2}}
    return {
        "dye_dimer": (standard_study("dye_dimer"), 2, 2),
        "dye_trimer": (standard_study("samples/dye_trimer"), 7, 2),
        "cold_dimer": (standard_study("samples/cold_dimer"), 2, 2),
        "cold_dimer with b777": (standard_study("samples/cold_dimer", **b777), 7, 2),
        "six_mode_dimer": (standard_study("samples/six_mode_dimer"), 5, 2),
        "fmo_mode": (standard_study("samples/fmo_mode"), 25, 4),
        "fmo": (standard_study("fmo"), 0.6, 2),
        "fmo_long": (standard_study("samples/fmo_long"), 2, 2),
    }


def timed(study: dict[str, Any], source: Path, *result: Path) -> dict[str, float]:
    """Compiling happens once after an installation, so a run that had to is repeated."""
    found = _timed_once(study, source, *result)
    return _timed_once(study, source, *result) if found["has_compiled"] else found


def _timed_once(study: dict[str, Any], source: Path, *result: Path) -> dict[str, float]:
    done = subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name("timed.py"), *result],
        input=json.dumps(study),
        env=os.environ | {"PYTHONPATH": str(source)},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


def unpack(release: str, folder: Path) -> None:
    """Put the source of a release into a folder, from which `timed` can run it."""
    archive = subprocess.run(
        ["git", "archive", release, "heomcore"], cwd=CHECKOUT, capture_output=True, check=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def release_seconds(folder: Path) -> float:
    """F, as the median of three runs of the first release's own source."""
    unpack(FIRST_RELEASE, folder)
    return statistics.median(timed(standard_study("fmo"), folder)["seconds"] for _ in range(3))


def _error(study: dict[str, Any], result: Path, tighter: float) -> tuple[float, str]:
    """Against a `tighter` run at some of the waiting times, the first and last among them."""
    found, tolerance = pickle.loads(result.read_bytes()), study["numerics"]["tolerance"] / tighter
    found = found.isel(t2=np.unique(np.linspace(0, len(found.t2) - 1, _REFERENCE_WAITS).astype(int)))
    time = study["time"] | {"t2": found.t2.values.tolist()}
    execution = study.get("execution", {}) | {"t1_shards": _REFERENCE_SHARDS}
    tight = simulate(study | {"time": time, "numerics": {"tolerance": tolerance}, "execution": execution})
    if "pulses" in study:  # a laser may hide the response, and the tolerance then holds for the signals alone
        found, tight = (
            each.drop_vars(["response", "linear_response"], errors="ignore") for each in (found, tight)
        )
    return largest_error(found, tight), f"a run at {tolerance:.1e}, {int(tight.ado_count):,} ADOs"


def samples() -> Iterator[Row]:
    return timed_rows(targets())


def last_release() -> Iterator[Row]:
    """The samples against the source of the last release. A short run counts with the best of three."""
    names = [
        "dye_dimer",
        "fmo",
        *(f"samples/{x}" for x in ("dye_trimer", "fmo_mode", "lhcii", "b850", "lh2")),
    ]
    with tempfile.TemporaryDirectory() as folder:
        unpack(LAST_RELEASE, Path(folder))
        for name in names:
            study, runs = standard_study(name), []
            while not runs or (len(runs) < 3 and runs[0][1]["seconds"] < _SHORT_SECONDS):
                runs.append([timed(study, source) for source in (CHECKOUT, Path(folder))])
            own, old = (min(of_one, key=lambda run: run["seconds"]) for of_one in zip(*runs, strict=True))
            ratio = own["seconds"] / old["seconds"]
            measured, baseline = f"{ratio:.2f} times: {costs(own)}", f"{LAST_RELEASE}, {costs(old)}"
            yield Row(name.removeprefix("samples/"), measured, baseline, "at most 0.5 times", ratio <= 0.5)


def costs(run: dict[str, float]) -> str:
    return f"{run['seconds']:.1f} s, {run['bytes'] / GIB:.2f} GiB, {run['ados']:,} ADOs"


def timed_rows(studies: Targets, tighter: float = 4, most_seconds: float = 100) -> Iterator[Row]:
    """Time each study. Check it against a `tighter` run, unless it calculates for over `most_seconds`."""
    with tempfile.TemporaryDirectory() as folder:
        unit, result = release_seconds(Path(folder)), Path(folder) / "result.pickle"
        for name, (study, most_time, most_memory) in studies.items():
            found = timed(study, CHECKOUT, result)
            time, memory = found["seconds"] / unit, found["bytes"] / GIB
            yield Row(
                name,
                f"{found['seconds']:.1f} s = {time:.2f} F, {memory:.2f} GiB, {found['ados']:,} ADOs",
                f"F = {unit:.2f} s",
                f"at most {most_time} F and {most_memory} GiB",
                time <= most_time and memory <= most_memory,
            )
            ratio = found["choosing"] / found["calculating"]
            rest = f"all other stages, {found['calculating']:.2g} s"
            yield Row(f"{name}: choosing", f"{ratio:.2f} times", rest, "at most 1", ratio <= 1)
            row = Row(f"{name}: error", "not measured")
            if found["calculating"] <= most_seconds and "disorder" not in study:
                row = accuracy(name, *_error(study, result, tighter), study["numerics"]["tolerance"])
            yield row._replace(measured=f"{row.measured}, estimated as {found['estimate']:.1e}")
            if "disorder" in study:
                release = timed(study, Path(folder))
                own, plain = found["sampling_error"], release["sampling_error"]
                baseline = f"the release, {plain:.1e} in {release['seconds'] / unit:.0f} F"
                yield Row(f"{name}: sampling error", f"{own:.1e}", baseline, "at most that", own <= plain)
