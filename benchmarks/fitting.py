"""Fits to noisy spectra: their time, and whether the standard errors can be trusted."""

import dataclasses
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import heomcore
from benchmarks.rows import CHECKOUT, Row, simulate
from benchmarks.samples import release_seconds
from heomcore._fitting.measurement import Measurement
from heomcore._fitting.uncertainty import uncertainty
from heomcore._input.overrides import as_layer, lay_over
from heomcore._signals import SIGNALS

TRUTH = {"system.site_energies.2": 12650, "V": -120, "U": 80, "baths.solvent.reorganization": 60}
_POOR = dict(zip(TRUTH, (12480, -300, -100, 150), strict=True))
_BOUNDS = dict(zip(TRUTH, ([12400, 12900], [-400, 0], [-200, 300], [10, 200]), strict=True))
_NOISE, _DRAWS, _LINEAR_DRAWS = 0.02, 50, 300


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
    yield _coverage_row("Whole fits", float(share), _DRAWS)


def twisted_dimer() -> Iterator[Row]:
    """The Cy3 dimer of docs/fitting.md, from the one start that its study gives."""
    study = heomcore.Study.load(CHECKOUT / "config/cy3_fit.yaml")
    with tempfile.TemporaryDirectory() as folder:
        unit, began = release_seconds(Path(folder)), time.process_time()
    found = heomcore.fit(dataclasses.replace(study, fit={**study.fit, "starts": 1}))
    seconds, off = (
        time.process_time() - began,
        float((abs(found.value - [83, 0.2]) / found.standard_error).max()),
    )
    measured = f"{seconds:.1f} s = {seconds / unit:.1f} F"
    yield Row("The Cy3 dimer, one start", measured, f"F = {unit:.2f} s", "at most 60 F", seconds <= 60 * unit)
    yield Row("Its twist and its share", f"{off:.1f} standard errors off", "", "at most 2", off <= 2)


def mixtures() -> Iterator[Row]:
    """Whole fits of a mixture of two dyes: its absorption and its emission, each on a sloping baseline."""
    truth = {"share": 0.3, "cases.blue.system.site_energies.1": 12750, "baths.solvent.reorganization": 60}
    bounds = dict(zip(truth, ([0, 1], [12600, 12900], [10, 200]), strict=True))

    def dyes(share: float, blue: float, reorganization: float) -> dict[str, Any]:
        return {
            "temperature": 200,
            "variables": {"share": share},
            "system": {"site_energies": [12500], "dipoles": [1]},
            "baths": {
                "solvent": {"type": "drude", "reorganization": reorganization, "correlation_time": 100}
            },
            "cases": {"red": {}, "blue": {"system": {"site_energies": [blue]}}},
            "signals": ["absorption", "fluorescence"],
            "time": {"t1": {"stop": 400, "step": 8}},
            "frequency": {"start": 11800, "stop": 13400, "step": 8},
        }

    by_case = simulate(dyes(*truth.values()))[["absorption", "fluorescence"]]
    exact = (1 - truth["share"]) * by_case.sel(case="red") + truth["share"] * by_case.sel(case="blue")
    keys, is_covered = {"case": {"red": "=1 - share", "blue": "=share"}, "baseline": 1}, []
    for rng in map(np.random.default_rng, range(2 * _DRAWS)):
        data = {}
        for name, own in exact.items():
            baseline = np.linspace(*rng.uniform(-0.2, 0.2, 2), own.size)
            data[name] = keys | {"file": own / own.max() + baseline + rng.normal(0, _NOISE, own.size)}
        with warnings.catch_warnings(action="ignore", category=heomcore.StudyWarning):
            found = heomcore.fit(
                dyes(0.25, 12730, 70) | {"fit": {"parameters": bounds, "data": data, "starts": 1}}
            )
        is_covered.append(abs(found.value - [*truth.values()]) <= found.standard_error)
    yield _coverage_row("A mixture on baselines", float(np.mean(is_covered)), 2 * _DRAWS)


def correlated_noise() -> Iterator[Row]:
    """The dimer's pump–probe map at 16 waiting times, under each kind of noise.

    The model is linearised about the truth, so that each of many draws is one linear least-squares fit.
    """
    times, window = {"t2": {"stop": 750, "step": 50}}, {"start": 11900, "stop": 13150, "step": 10}

    def pump_probe(values: dict[str, float]) -> np.ndarray:
        study = lay_over(
            dimer(values), as_layer({"signals": ["pump_probe"], "time": times, "frequency": window})
        )
        return np.asarray(simulate(study).pump_probe.transpose("w3", "t2"), float)

    exact, rng = pump_probe(TRUTH), np.random.default_rng(0)
    signal, (frequencies, delays) = exact.ravel() / np.linalg.norm(exact), exact.shape
    slopes = np.column_stack([(pump_probe(TRUTH | {k: x + 3}) - exact).ravel() for k, x in TRUTH.items()])
    slopes -= np.outer(signal, signal @ slopes)  # the scale is free
    measurement = Measurement(SIGNALS["pump_probe"], {}, exact, None, 0)

    def noise(rows: int = frequencies, columns: int = delays, blur: tuple[int, int] = (0, 0)) -> np.ndarray:
        margin = 4 * max(blur)
        values = gaussian_filter(rng.normal(size=(rows + margin, columns + margin)), blur, mode="wrap")
        return np.asarray(values[:rows, :columns] / values.std())

    near_pump = np.exp(-(((np.arange(frequencies) - 45) / 10) ** 2))[:, None]
    kinds = {
        "independent": noise,
        "smooth in frequency": lambda: noise(blur=(2, 0)),
        "drifting with the waiting time": lambda: noise(blur=(0, 2)),
        "growing with the signal": lambda: noise() * (0.2 + abs(exact) / abs(exact).max()),
        "with one background at every waiting time": lambda: noise() + noise(columns=1),
        "with a smooth such background": lambda: noise() + noise(columns=1, blur=(2, 0)),
        "with such a background near one frequency": lambda: noise() + 3 * near_pump * noise(columns=1),
        "with an offset for each waiting time": lambda: noise() + noise(rows=1) / 2,
    }
    for kind, draw in kinds.items():
        is_covered = []
        for _ in range(_LINEAR_DRAWS):
            values = draw().ravel()
            values -= signal * (signal @ values)
            shifts = np.linalg.lstsq(slopes, values)[0]
            residuals = values - slopes @ shifts
            found = uncertainty(slopes / residuals.std(), residuals / residuals.std(), [measurement])
            is_covered.append(shifts**2 <= found.covariance.diagonal())
        yield _coverage_row(f"Noise {kind}", float(np.mean(is_covered)), _LINEAR_DRAWS)


def disorder_sampling() -> Iterator[Row]:
    """Fits of nearly noiseless absorption, each with 16 samples of disorder from another seed."""
    keys = {"signals": ["absorption"], "disorder": {"sigma": 60, "samples": 16}}
    exact = simulate(
        dimer(TRUTH) | keys | {"disorder": {"sigma": 60, "samples": 1024, "seed": 1000}}
    ).absorption
    names = ["V", "baths.solvent.reorganization"]
    is_covered = []
    for seed in range(100, 100 + _DRAWS // 2):
        data = exact + 1e-3 * float(exact.max()) * np.random.default_rng(seed).normal(size=exact.shape)
        options = {"parameters": {name: _BOUNDS[name] for name in names}, "data": {"absorption": data}}
        study = lay_over(
            dimer(TRUTH) | keys, as_layer({"disorder.seed": seed, "fit": options | {"starts": 1}})
        )
        with warnings.catch_warnings(action="ignore", category=heomcore.StudyWarning):
            found = heomcore.fit(study)
        is_covered.append(abs(found.value - [TRUTH[name] for name in names]) <= found.standard_error)
    share = float(np.mean(is_covered))
    work = f"Few samples of disorder: true values within one standard error, in {_DRAWS // 2} draws"
    yield Row(work, f"{share:.0%}", "", "at least 55 %", share >= 0.55)


def _coverage_row(work: str, share: float, draws: int) -> Row:
    work = f"{work}: true values within one standard error, in {draws} draws"
    return Row(work, f"{share:.0%}", "", "58 to 78 %", 0.58 <= share <= 0.78)


BENCHMARKS = (fit, twisted_dimer, coverage, mixtures, correlated_noise, disorder_sampling)
