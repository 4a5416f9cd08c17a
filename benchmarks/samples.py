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

RELEASE = "0dbdf0b"
_TIGHTER = 4  # the reference's tolerance
_MOST_SECONDS = 100  # beyond it that takes hours
_REFERENCE_WAITS = 6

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


def sixty_modes() -> list[Row]:
    """`six_mode_dimer` with 60 random modes of S = 0.42 in all, at 3e-2 and four waiting times."""
    rng, study = np.random.default_rng(1), standard_study("samples/six_mode_dimer")
    weights = rng.exponential(size=60)
    table = np.c_[np.sort(rng.uniform(50, 1650, 60)), 0.42 * weights / weights.sum()].tolist()
    study["baths"] = {
        "protein": study["baths"]["protein"],
        "m": {"type": "modes", "table": table, "damping": 10.6},
    }
    study["time"]["t2"] = [0, 100, 300, 1000]
    found = timed(study | {"numerics": {"tolerance": 3e-2}}, CHECKOUT)
    measured = f"{found['seconds']:.0f} s, {found['bytes'] / GIB:.2f} GiB, {found['ados']:,} ADOs"
    return [Row("A dimer with 60 modes at 3e-2", measured)]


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


def release_seconds(folder: Path) -> float:
    """F, as the median of three runs of the release's own source."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "heomcore"], cwd=CHECKOUT, capture_output=True, check=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return statistics.median(timed(standard_study("fmo"), folder)["seconds"] for _ in range(3))


def _error(study: dict[str, Any], result: Path) -> tuple[float, str]:
    """Against a tighter run at some of the waiting times, the first and last among them."""
    found, tolerance = pickle.loads(result.read_bytes()), study["numerics"]["tolerance"] / _TIGHTER
    found = found.isel(t2=np.unique(np.linspace(0, len(found.t2) - 1, _REFERENCE_WAITS).astype(int)))
    time = study["time"] | {"t2": found.t2.values.tolist()}
    tight = simulate(study | {"time": time, "numerics": {"tolerance": tolerance}})
    return largest_error(found, tight), f"a run at {tolerance:.1e}, {int(tight.ado_count):,} ADOs"


def samples() -> Iterator[Row]:
    return timed_rows(targets())


def timed_rows(studies: Targets) -> Iterator[Row]:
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
            if found["calculating"] <= _MOST_SECONDS and "disorder" not in study:
                row = accuracy(name, *_error(study, result), study["numerics"]["tolerance"])
            yield row._replace(measured=f"{row.measured}, estimated as {found['estimate']:.1e}")
            if "disorder" in study:
                release = timed(study, Path(folder))
                own, plain = found["sampling_error"], release["sampling_error"]
                baseline = f"the release, {plain:.1e} in {release['seconds'] / unit:.0f} F"
                yield Row(f"{name}: sampling error", f"{own:.1e}", baseline, "at most that", own <= plain)
