"""What every benchmark reports, and the pieces that several share."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
import yaml

import heomcore

CHECKOUT = Path(__file__).resolve().parents[1]
GIB = 2**30
_RESPONSES = (("response", "dq_response"), ("linear_response",))  # each group counts against its largest


class Row(NamedTuple):
    work: str
    measured: str
    baseline: str = ""
    target: str = ""
    met: bool = True


def standard_study(name: str, **changes: object) -> dict:
    """A study of config/. Its tables of modes get their whole paths, since a mapping has no folder."""
    path = CHECKOUT / "config" / f"{name}.yaml"
    study = yaml.safe_load(path.read_text(encoding="utf-8"))
    for bath in study.get("baths", {}).values():
        if isinstance(bath.get("table"), str):
            bath["table"] = str(path.with_name(bath["table"]))
    return study | changes


def fig3_dimer(**numerics: object) -> dict:
    study = standard_study("config", numerics=numerics, execution={"threads": 1})
    study["system"] |= study.pop("cases")["fig3"]["system"]
    return study


def simulate(study: dict) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=heomcore.StudyWarning):
        return heomcore.simulate(study)


def fastest(work: Callable[[], Any], repeats: int = 5) -> float:
    """Seconds of the best of several runs, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times[1:])


def largest_error(result: xr.Dataset, exact: xr.Dataset) -> float:
    """The error of the worst point, as `numerics.tolerance` defines it."""
    points = exact.error_estimate.dims

    def peak(data: xr.Dataset, names: list[str]) -> xr.DataArray:
        peaks = [abs(data[name]).max([dim for dim in data[name].dims if dim not in points]) for name in names]
        return xr.concat(peaks, "variable").max("variable")

    groups = [[name for name in names if name in exact] for names in _RESPONSES]
    errors = [peak(result[names] - exact[names], names) / peak(exact, names) for names in groups if names]
    for name in (name for name in exact if f"{name}_error" in exact):
        size = peak(exact, [name])  # the largest point stands for the pathways of one that cancels
        errors.append(peak(result[[name]] - exact[[name]], [name]) / size.clip(min=0.01 * float(size.max())))
    return max(float(own.max()) for own in errors)


def accuracy(work: str, error: float, against: str, tolerance: float) -> Row:
    return Row(f"{work}: error", f"{error:.1e}", against, f"at most {tolerance:.0e}", error <= tolerance)


def times_as_fast(work: str, own: float, baseline: float, name: str, least: float | None) -> Row:
    def duration(seconds: float) -> str:
        return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1e3 * seconds:.3g} ms"

    ratio = baseline / own
    measured = f"{duration(own)}, {ratio:.{0 if ratio >= 20 else 1 if ratio >= 2 else 2}f} times as fast"
    target = f"at least {least:g}" if least else ""
    return Row(work, measured, f"{name}, {duration(baseline)}", target, ratio >= (least or 0))
