"""Does the tolerance hold for every signal, and are the estimates honest? On seeded random models.

    python -m benchmarks.accuracy calibration    120 of the models that the constants were tuned on
    python -m benchmarks.accuracy report         150 others
    python -m benchmarks.accuracy aggregates     30 models of five to ten sites, not tuned on either
    python -m benchmarks.accuracy lasers         48 under finite pulses, likewise
    python -m benchmarks.accuracy populations    60 that follow an excitation, likewise

Each model runs on automatic settings, and one with a Drude bath also with randomly pinned ones. Uncoupled
sites are compared with the cumulant solution for the exact bath, all others with a much tighter run.
"""

import argparse
import signal
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from references import diagrams
from threadpoolctl import threadpool_limits

import heomcore
from benchmarks import exact, models
from benchmarks.models import DOUBLE_CROSSED, KINDS, random_experiment, random_pins
from benchmarks.rows import simulate

MODELS = {
    "calibration": (random_experiment, range(120)),
    "report": (random_experiment, range(7000, 7150)),
    "aggregates": (models.random_aggregate, range(1000, 1030)),
    "lasers": (models.random_laser, range(2000, 2048)),
    "populations": (models.random_transfer, range(2000, 2060)),
}
_TIGHTER = 5  # the reference's tolerance, for coupled sites
_UNAFFORDABLE_SECONDS = 15  # a coupled model that took longer is counted, but not judged
_PATIENCE = 60  # seconds of processor time, after which a run counts as giving no answer
_LONGER, _FINER = 1.5, 2  # the reference's grids, against automatic ones
_LONGEST_GRID = 700  # beyond it, they would not fit into memory
_RESOLVED = 1e-5
_RESPONSES = ("response", "dq_response", "linear_response")


class Check(NamedTuple):
    error: float
    estimate: float
    doubt: float  # the reference's own error


class Outcome(NamedTuple):
    seed: int
    kind: str  # of bath, or "pinned"
    tolerance: float
    ados: int  # 0 for a run that was refused
    seconds: float
    checks: dict[str, Check]  # by signal, and for the response; empty where there is no reference

    @property
    def error(self) -> float:
        return max((check.error for check in self.checks.values()), default=np.nan)


class Reference(NamedTuple):
    responses: dict[str, np.ndarray]  # where the grids are those of the run
    spectra: dict[str, tuple[np.ndarray, float]]  # with what their error is relative to
    doubts: dict[str, float]


def _answer(study: dict[str, Any]) -> Any:
    """The result, or None if the study is refused or takes too long."""

    def give_up(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, _PATIENCE)
    try:
        return simulate(study)
    except (heomcore.StudyError, TimeoutError):
        return None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _tighter(study: dict[str, Any], like: Any, time: dict[str, Any]) -> Any:
    settings = {"numerics": {"tolerance": study["numerics"]["tolerance"] / _TIGHTER}, "time": time}
    if "w3" in like:
        w = like.w3.values.tolist()
        settings["frequency"] = study["frequency"] | {
            "start": w[0],
            "stop": w[-1],
            "step": round(w[1] - w[0], 9),
        }
    return _answer(study | settings)


def _own_reference(study: dict[str, Any], like: Any) -> Reference | None:
    """For signals that do not follow from the stored responses."""
    if (tight := _tighter(study, like, study["time"])) is None:
        return None
    spectra = {name: (tight[name].values, float(abs(tight[name]).max())) for name in study["signals"]}
    return Reference({}, spectra, {name: float(tight[f"{name}_error"]) for name in spectra})


def reference(study: dict[str, Any], like: Any) -> Reference | None:
    if study.keys() & {"pulses", "initial_state"}:
        return _own_reference(study, like)
    grids = {name: like[name].values if name in like else np.zeros(1) for name in diagrams.Delays._fields}
    automatic = [name for name in ("t1", "t3", "dq_t2") if study["time"]["t1"] == "auto"]
    if any(len(grids[name]) > _LONGEST_GRID for name in automatic):
        return None
    for name in automatic:
        steps = 2 * round(_LONGER * _FINER * len(grids[name]) / 2)
        grids[name] = grids[name][1] / _FINER * np.arange(steps + 1)
    delays, own, doubts = diagrams.Delays(**grids), {}, {}
    if study["system"]["V"]:
        time = {name: grid.tolist() for name, grid in grids.items() if name in like}
        if (tight := _tighter(study, like, time)) is None:
            return None
        responses = {name: tight[name].values for name in _RESPONSES if name in tight}
        doubts = {name: float(tight[f"{name}_error"]) for name in study["signals"]}
        doubts["response"] = float(tight.error_estimate)
        # The real part of a linear spectrum gains nothing from a better rule.
        linear = {"fluorescence", "circular_dichroism"}.intersection(study["signals"])
        own = {name: (tight[name].values, float(abs(tight[name]).max())) for name in linear}
    else:
        responses = exact.uncoupled(study, delays)
    spectra = exact.spectra(responses, delays, like, is_continuous=bool(automatic)) | own
    is_parallel = len(set(study.get("polarization", [0]))) == 1
    return Reference(responses if is_parallel and not automatic else {}, spectra, doubts)


def checks(data: Any, study: dict[str, Any], truth: Reference) -> dict[str, Check]:
    found = {}
    for name in study["signals"]:
        values, scale = truth.spectra[name]
        if (
            name == "double_quantum"
            and study.get("polarization") == DOUBLE_CROSSED
            and study["orientation"] != "fixed"
        ):
            continue  # its pathways vanish by symmetry, so there is nothing to be relative to
        error = float(np.abs(data[name].values - values).max() / scale) if scale else 0.0
        found[name] = Check(error, float(data[f"{name}_error"]), truth.doubts.get(name, 0))
    if truth.responses:
        error = diagrams.error(data, truth.responses)
        found["response"] = Check(error, float(data.error_estimate), truth.doubts.get("response", 0))
    return found


def judge(seed: int, study: dict[str, Any] | None = None) -> list[Outcome]:
    """The automatic run, and any pinned one. Where the first is refused there is no reference for either."""
    study, outcomes, truth = study or random_experiment(seed), [], None
    kind, tolerance = study["baths"]["b"]["type"], study["numerics"]["tolerance"]
    can_pin = (
        kind == "drude" and study["time"].get("t1", "auto") != "auto" and len(study["system"]["dipoles"]) <= 3
    )
    for pins in ({}, random_pins(seed)) if can_pin else ({},):
        start, label = time.process_time(), (seed, "pinned" if pins else kind, tolerance)
        data = _answer(study | {"numerics": {"tolerance": tolerance, **pins}})
        seconds = time.process_time() - start
        if data is None:
            return [*outcomes, Outcome(*label, 0, seconds, {})]
        if not pins and (seconds < _UNAFFORDABLE_SECONDS or not study["system"]["V"]):
            truth = reference(study, data)
        outcomes.append(
            Outcome(*label, int(data.ado_count), seconds, checks(data, study, truth) if truth else {})
        )
    return outcomes


def _resolved(outcome: Outcome) -> list[Check]:
    """Those whose error is known well enough to judge its estimate."""
    return [check for check in outcome.checks.values() if check.error > max(_RESOLVED, check.doubt)]


def faults(outcome: Outcome) -> list[str]:
    automatic, found = outcome.kind != "pinned", outcome.checks.values()
    promises = {
        "refused or too slow": automatic and not outcome.ados,
        "outside the tolerance": automatic and outcome.error > outcome.tolerance,
        "estimated to be outside": automatic and any(check.estimate > outcome.tolerance for check in found),
        "estimate too low": any(check.error > 1.5 * check.estimate for check in _resolved(outcome)),
    }
    return [name for name, broken in promises.items() if broken]


def summary(outcomes: Iterable[Outcome], title: str) -> str:
    own = list(outcomes)
    run = [outcome for outcome in own if outcome.checks]
    ratios = [check.error / check.estimate for o in run for check in _resolved(o)] or [np.nan]
    shares = [o.error / o.tolerance for o in run]
    cells = (
        title,
        len(run),
        sum(not o.ados for o in own),
        sum(o.ados > 0 for o in own) - len(run),
        "" if title == "pinned" else f"{np.median(shares):.2f}, {max(shares):.2f}",
        f"{np.median(ratios):.2f}, {max(ratios):.2f}",
        f"{np.median([o.ados for o in run]):,.0f}, {max(o.ados for o in run):,}",
        f"{np.median([o.seconds for o in run]):.1f}, {max(o.seconds for o in run):.1f}",
        sum(bool(faults(o)) for o in own),
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def line(outcome: Outcome) -> str:
    worst = max(outcome.checks, key=lambda name: outcome.checks[name].error, default="")
    ratio = max((check.error / check.estimate for check in _resolved(outcome)), default=np.nan)
    return (
        f"{outcome.seed:4d} {outcome.kind:9} tolerance {outcome.tolerance:.0e} error {outcome.error:.1e} "
        f"{worst:18} {ratio:4.2f} of the estimate {outcome.ados:6d} ADOs {outcome.seconds:6.1f} s "
    ) + ", ".join(faults(outcome))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", choices=MODELS)
    (model, seeds), outcomes = MODELS[parser.parse_args().models], []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for outcome in chain.from_iterable(pool.map(judge, seeds, map(model, seeds))):
            outcomes.append(outcome)
            print(line(outcome), flush=True)
    print(
        "\n| Bath | Judged | No answer | No reference | Error / tolerance: median, most | Error / estimate: "
        "median, most | ADOs: median, most | Seconds: median, most | Faults |"
    )
    print("|---" * 9 + "|")
    for kind in (kind for kind in (*KINDS, "pinned") if any(outcome.kind == kind for outcome in outcomes)):
        print(summary((outcome for outcome in outcomes if outcome.kind == kind), kind))
    print(summary((outcome for outcome in outcomes if outcome.kind != "pinned"), "all automatic"))
    return int(any(map(faults, outcomes)))


if __name__ == "__main__":
    raise SystemExit(main())
