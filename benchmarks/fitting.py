"""Fitting a dimer to noisy spectra: the time, and whether the standard errors can be trusted."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import heomcore
from benchmarks.rows import Row, simulate
from benchmarks.samples import release_seconds
from heomcore._settings.layers import as_layer, lay_over

TRUTH = {"system.site_energies.2": 12650, "V": -120, "U": 80, "baths.solvent.reorganization": 60}
_POOR = dict(zip(TRUTH, (12480, -300, -100, 150), strict=True))
_BOUNDS = dict(zip(TRUTH, ([12400, 12900], [-400, 0], [-200, 300], [10, 200]), strict=True))
_NOISE, _DRAWS = 0.02, 50


def dimer(values: dict[str, float]) -> dict[str, Any]:
    grid = {"stop": 600, "step": 8}
    study = {
        "temperature": 77,
        "system": {"site_energies": [12400, 0], "dipoles": [1, -0.4]},
        "baths": {"solvent": {"type": "drude", "correlation_time": 100}},
        "signals": ["absorptive", "absorption"],
        "time": {"t1": grid, "t2": [0, 100, 500], "t3": grid},
        "frequency": {"start": 11900, "stop": 13150, "step": 25},
    }
    return lay_over(study, as_layer(values))


def fitted(exact: xr.Dataset, seed: int, start: dict[str, float], **options: int) -> xr.Dataset:
    rng = np.random.default_rng(seed)
    data = {
        name: own + _NOISE * float(abs(own).max()) * rng.normal(size=own.shape)
        for name, own in exact[["absorptive", "absorption"]].items()
    }
    with warnings.catch_warnings(action="ignore", category=heomcore.StudyWarning):
        return heomcore.fit(dimer(start) | {"fit": {"parameters": _BOUNDS, "data": data, **options}})


def _exact() -> xr.Dataset:
    return simulate(dimer(TRUTH) | {"numerics": {"tolerance": 1e-5}})


def fit() -> Iterator[Row]:
    exact = _exact()
    with tempfile.TemporaryDirectory() as folder:
        unit, began = release_seconds(Path(folder)), time.process_time()
    found, seconds = fitted(exact, 0, _POOR), time.process_time() - began
    measured, worst = (
        f"{seconds:.1f} s = {seconds / unit:.1f} F",
        float(abs(found.value - [*TRUTH.values()]).max()),
    )
    yield Row(
        "A dimer from a poor start", measured, f"F = {unit:.2f} s", "at most 40 F", seconds <= 40 * unit
    )
    yield Row("Its worst parameter", f"{worst:.2f} cm⁻¹ off", "", "at most 5 cm⁻¹", worst <= 5)


def coverage() -> Iterator[Row]:
    """Each fit has one start, a little off the truth."""
    exact, start = _exact(), {name: value + 10 for name, value in TRUTH.items()}
    results = (fitted(exact, seed, start, starts=1) for seed in range(1, _DRAWS + 1))
    share = np.mean([abs(own.value - [*TRUTH.values()]) <= own.standard_error for own in results])
    work = f"True values within one standard error, in {_DRAWS} draws"
    yield Row(work, f"{share:.0%}", "", "58 to 78 %", 0.58 <= share <= 0.78)


BENCHMARKS = (fit, coverage)
