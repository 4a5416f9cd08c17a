"""Does the tolerance hold for every signal, and are the estimates honest? On seeded random models.

    python -m benchmarks.accuracy calibration    120 of the models that the constants were tuned on
    python -m benchmarks.accuracy report         150 others
    python -m benchmarks.accuracy aggregates     30 models of five to ten sites, not tuned on either
    python -m benchmarks.accuracy lasers         48 under finite pulses, likewise
    python -m benchmarks.accuracy hidden_modes   36 with lists of modes under a laser or in a window, likewise
    python -m benchmarks.accuracy populations    60 that follow an excitation, likewise
    python -m benchmarks.accuracy decay          48 with lifetimes, transfers and further states, likewise

These judge the hierarchy. Each model runs on automatic settings, and one with a Drude bath also with randomly
pinned ones. The error of time grids that a model gives is left out here, and judged with all other parts by:

    python -m benchmarks.accuracy defaults       30 that set only their physics
    python -m benchmarks.accuracy grids          80 on grids that are given, good and bad
    python -m benchmarks.accuracy vibrations     40 with an undamped mode, half of them with given levels
    python -m benchmarks.accuracy disorder       40 with disorder, half of them with few samples

Uncoupled sites that do not decay are compared with the cumulant solution for the exact baths, vibrations and
disorder. Under pulses, they are compared with the sum of their monomers, which need no hierarchy. All others
are compared with a much tighter run. `--first 0` gives other seeds, on which the constants were
tuned, and so do 3000 and 4000 for grids and disorder, and 5000 for grids.
"""

import argparse
import signal
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from references import diagrams
from threadpoolctl import threadpool_limits

import heomcore
from benchmarks import exact, models
from benchmarks.models import DOUBLE_CROSSED, KINDS, random_experiment, random_pins
from benchmarks.rows import simulate
from heomcore._run.choose_grids import choose_grids, with_grids
from heomcore._run.graph import USUAL_GRID, StudyStages
from heomcore._study import load_study

MODELS = {
    "calibration": (random_experiment, range(120)),
    "report": (random_experiment, range(15000, 15150)),
    "aggregates": (models.random_aggregate, range(1000, 1030)),
    "lasers": (models.random_laser, range(4000, 4048)),
    "hidden_modes": (models.random_hidden_modes, range(5000, 5036)),
    "populations": (models.random_transfer, range(2000, 2060)),
    "decay": (models.random_decay, range(2000, 2048)),
    "defaults": (models.random_defaults, range(3000, 3030)),
    "grids": (models.random_grids, range(6000, 6080)),
    "vibrations": (models.random_vibration, range(3000, 3040)),
    "disorder": (models.random_disorder, range(5000, 5040)),
}
_WHOLE_ERROR = ("defaults", "grids", "vibrations", "disorder")
_MARGIN, _SAMPLING_MARGIN = 1.5, 2.5  # the most that a true error may be over its estimate
_TIGHTER = 5  # the reference's tolerance, for coupled sites
_MORE_SAMPLES = 8  # likewise, its samples of disorder
_UNAFFORDABLE_SECONDS = 15  # a coupled model that took longer is counted, but not judged
_PATIENCE = 60  # seconds of processor time, after which a run counts as giving no answer
_LONGER, _FINER = 1.5, 2  # the reference's grids, against automatic ones
_LONGEST_GRID = 500  # times of such a grid. Beyond it, the reference is a tighter run on automatic grids
_AUTOMATIC = {"t1": "auto", "t3": "auto"}
_RESOLVED = 1e-5
_ROUNDING = 1e-6  # a signal that is this share of another is noise in single precision
_RESPONSES = ("response", "dq_response", "linear_response")
TABLE_HEAD = (
    "| Models | Judged | No answer | No reference | Error / tolerance: median, most | Error / estimate: "
    "median, most | ADOs: median, most | Seconds: median, most | Faults |\n" + "|---" * 9 + "|"
)


class Check(NamedTuple):
    error: float
    estimate: float
    doubt: float  # the reference's own error
    allowed: float  # the tolerance, with that of the disorder and the stated error of what was given
    margin: float = _MARGIN

    @property
    def is_undecided(self) -> bool:
        """Whether the estimate seems too low, but by less than the reference's own error."""
        return self.error > self.doubt and 0 < self.error - self.margin * self.estimate < self.doubt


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
    if modes := study["system"].get("vibrations"):
        automatic = {name: mode | {"levels": "auto"} for name, mode in modes.items()}
        settings["system"] = study["system"] | {"vibrations": automatic}
    if disorder := study.get("disorder"):
        samples = _MORE_SAMPLES * int(like.sample_count)
        settings["disorder"] = {"sigma": disorder["sigma"], "seed": disorder["seed"] + 1, "samples": samples}
    if "w3" in like:
        w = like.w3.values.tolist()
        settings["frequency"] = study["frequency"] | {
            "start": w[0],
            "stop": w[-1],
            "step": round(w[1] - w[0], 9),
        }
    return _answer(study | settings)


def _delays(data: Any) -> diagrams.Delays:
    return diagrams.Delays(
        *(data[name].values if name in data else np.zeros(1) for name in diagrams.Delays._fields)
    )


def _stated(data: Any, name: str, with_grids: bool) -> float:
    """The estimated error of a signal, with or without that of the time grids."""
    parts = data.error_parts.sel(estimate=f"{name}_error")
    return float(parts.drop_sel(cause=[] if with_grids else ["time_step", "time_length"]).sum())


def _tighter_spectra(
    study: dict[str, Any], like: Any, time: dict[str, Any], with_grids: bool
) -> Reference | None:
    """The signals of a much tighter run on these grids."""
    if (tight := _tighter(study, like, time)) is None:
        return None
    spectra = {name: (tight[name].values, float(abs(tight[name]).max())) for name in study["signals"]}
    stored = {name: tight[name].values for name in _RESPONSES if name in tight}
    if "response" in stored and "pulses" not in study:  # a signal may cancel, and count against its pathways
        spectra |= exact.spectra(stored, _delays(tight), tight, is_continuous=False)
    doubts = {name: _stated(tight, name, with_grids) for name in study["signals"]}
    doubts["response"] = float(tight.error_estimate)
    return Reference({} if with_grids else stored, spectra, doubts)


def _sum_of_monomers(study: dict[str, Any], like: Any) -> Reference | None:
    """The signals of uncoupled sites without U. A monomer's bath is exact, since it is all common mode."""
    system, baths = study["system"], {name: dict(bath) for name, bath in study["baths"].items()}
    baths["b"].pop("correlation", None)
    monomers = [
        _tighter(
            study | {"baths": baths, "system": {"site_energies": [energy], "dipoles": [dipole]}},
            like,
            study["time"],
        )
        for energy, dipole in zip(system["site_energies"], system["dipoles"], strict=True)
    ]
    if any(monomer is None for monomer in monomers):
        return None
    sums = {name: sum(monomer[name].values for monomer in monomers) for name in study["signals"]}
    doubts = {name: max(_stated(monomer, name, False) for monomer in monomers) for name in sums}
    return Reference({}, {name: (values, float(abs(values).max())) for name, values in sums.items()}, doubts)


def _integration_grids(study: dict[str, Any], like: Any) -> dict[str, np.ndarray]:
    """Finer and longer grids than automatic ones. With apodization, they end where those of the run do."""
    w = like.w1.values.tolist()
    window = {"start": w[0], "stop": w[-1], "step": round(w[1] - w[0], 9)}
    free = {"time": study["time"] | _AUTOMATIC, "frequency": study["frequency"] | window}
    grids = {}
    for name, (step, count) in choose_grids(load_study(study | free)).items():
        stop = _LONGER * step * count if like.apodization == "none" else float(like[name][-1])
        grids[name] = np.linspace(0, stop, max(round(_FINER * stop / step), 32) + 1)
    return grids


def _is_uncoupled(study: dict[str, Any]) -> bool:
    return not (study["system"]["V"] or "lifetimes" in study["system"])


def _is_additive(study: dict[str, Any]) -> bool:
    """Whether a study under pulses, on given grids, is the sum of its monomers."""
    is_plain = not (study["system"].get("U") or study.keys() & {"polarization", "detection"})
    has_signals = "pulses" in study and "double_quantum" not in study["signals"]
    return _is_uncoupled(study) and is_plain and has_signals and study["time"]["t1"] != "auto"


def reference(study: dict[str, Any], like: Any, *, is_continuous: bool) -> Reference | None:
    """The exact spectra if they are continuous, or else the exact responses' sums on the run's own grids."""
    has_closed_form = _is_uncoupled(study) and not study.keys() & {"pulses", "initial_state"}
    is_crossed = len(set(study.get("polarization", [0]))) > 1
    grids, time = _delays(like)._asdict(), study["time"]
    if is_continuous:
        finer = _integration_grids(study, like)
        is_small = max(map(len, finer.values())) <= _LONGEST_GRID
        grids, has_closed_form = grids | finer, has_closed_form and is_small
        is_given = is_small or like.apodization != "none"
        time = time | ({name: grid.tolist() for name, grid in finer.items()} if is_given else _AUTOMATIC)
    if has_closed_form:
        responses = exact.uncoupled(study, delays := diagrams.Delays(**grids))
        spectra = exact.spectra(responses, delays, like, is_continuous=is_continuous)
        if is_crossed:  # a faint pathway counts as a share of one for parallel pulses
            parallel = exact.uncoupled(study | {"polarization": [study["polarization"][0]] * 4}, delays)
            of_parallel = exact.spectra(parallel, delays, like, is_continuous=is_continuous)
            for name, (_, scale) in of_parallel.items():
                spectra[name] = spectra[name][0], max(spectra[name][1], exact.FAINTEST**2 * scale)
        truth: Reference | None = Reference({} if is_continuous else responses, spectra, {})
    elif _is_additive(study):
        truth = _sum_of_monomers(study, like)
    else:
        truth = _tighter_spectra(study, like, time, is_continuous)
    is_parallel = not is_crossed and "pulses" not in study
    return truth and (truth if is_parallel else truth._replace(responses={}))


def _holds_response(study: dict[str, Any]) -> bool:
    """Whether the tolerance holds for the response, which a window or a laser may hide."""
    loaded = load_study(study)
    loaded = with_grids(loaded, dict.fromkeys(loaded.frequency.automatic, USUAL_GRID))
    return StudyStages(loaded, "").choices[0].readout.holds_response


def _forbids_double_quantum(study: dict[str, Any], truth: Reference) -> bool:
    """Whether the double-quantum signal vanishes, by the polarizations alone or by this sample's dipoles."""
    if study.get("polarization") == DOUBLE_CROSSED and study["orientation"] != "fixed":
        return True
    (values, _), (_, of_rephasing) = truth.spectra["double_quantum"], truth.spectra["rephasing"]
    return bool(np.abs(values).max() < _ROUNDING * of_rephasing)


def checks(data: Any, study: dict[str, Any], truth: Reference, *, with_grids: bool) -> dict[str, Check]:
    found, tolerance = {}, study["numerics"]["tolerance"]
    given = ["given_levels", *["time_step", "time_length"] * (with_grids and not data.automatic_grids)]
    given += ["sampling"] * ("samples" in study.get("disorder", {}))
    for name in study["signals"]:
        values, scale = truth.spectra[name]
        if name == "double_quantum" and _forbids_double_quantum(study, truth):
            continue  # its pathways vanish by symmetry, so there is nothing to be relative to
        error = float(np.abs(data[name].values - values).max() / scale) if scale else 0.0
        parts, estimate = data.error_parts.sel(estimate=f"{name}_error"), _stated(data, name, with_grids)
        margin = _SAMPLING_MARGIN if parts.sel(cause="sampling") > estimate / 2 else _MARGIN
        allowed = tolerance + study.get("disorder", {}).get("tolerance", 0)
        allowed += margin * float(parts.sel(cause=given).sum())
        found[name] = Check(error, estimate, truth.doubts.get(name, 0), allowed, margin)
    if truth.responses:
        error = diagrams.error(data, truth.responses)
        allowed = tolerance if _holds_response(study) else np.inf
        found["response"] = Check(error, float(data.error_estimate), truth.doubts.get("response", 0), allowed)
    return found


def judge(
    seed: int, study: dict[str, Any] | None = None, *, whole_error: bool = False, tuning: Any = None
) -> list[Outcome]:
    """The automatic run, and any pinned one. Where the first is refused there is no reference for either.

    `tuning` is a context in which those runs are made, but not their reference.
    """
    study, outcomes, truth = study or random_experiment(seed), [], None
    kind, tolerance = study["baths"]["b"]["type"], study["numerics"]["tolerance"]
    with_grids = whole_error or (study["time"].get("t1") == "auto" and "pulses" not in study)
    can_pin = (
        kind == "drude" and not with_grids and "t1" in study["time"] and len(study["system"]["dipoles"]) <= 3
    )
    for pins in ({}, random_pins(seed)) if can_pin else ({},):
        start, label = time.process_time(), (seed, "pinned" if pins else kind, tolerance)
        with tuning or nullcontext():
            data = _answer(study | {"numerics": {"tolerance": tolerance, **pins}})
        seconds = time.process_time() - start
        if data is None:
            return [*outcomes, Outcome(*label, 0, seconds, {})]
        if not pins and (seconds < _UNAFFORDABLE_SECONDS or _is_uncoupled(study)):
            truth = reference(study, data, is_continuous=with_grids)
        found = checks(data, study, truth, with_grids=with_grids) if truth else {}
        if any(check.is_undecided for check in found.values()):
            tighter = study | {"numerics": {"tolerance": tolerance / _TIGHTER}}
            if better := reference(tighter, data, is_continuous=with_grids):
                found = checks(data, study, truth := better, with_grids=with_grids)
        outcomes.append(Outcome(*label, int(data.ado_count), seconds, found))
    return outcomes


def _resolved(outcome: Outcome) -> list[Check]:
    """Those whose error is known well enough to judge its estimate."""
    return [check for check in outcome.checks.values() if check.error > max(_RESOLVED, check.doubt)]


def faults(outcome: Outcome) -> list[str]:
    automatic, found = outcome.kind != "pinned", outcome.checks.values()
    promises = {
        "refused or too slow": automatic and not outcome.ados,
        "outside the tolerance": automatic and any(check.error > check.allowed for check in found),
        "estimated to be outside": automatic and any(check.estimate > check.allowed for check in found),
        "estimate too low": any(check.error > check.margin * check.estimate for check in _resolved(outcome)),
    }
    return [name for name, broken in promises.items() if broken]


def summary(outcomes: Iterable[Outcome], title: str) -> str:
    own = list(outcomes)
    run = [outcome for outcome in own if outcome.checks]
    ratios = [check.error / check.estimate for o in run for check in _resolved(o)] or [np.nan]
    shares = [max(check.error / check.allowed for check in o.checks.values()) for o in run]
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
    parser.add_argument("--first", type=int, help="the first seed, instead of the set's own")
    parser.add_argument("--processes", type=int, help="one for each core by default")
    arguments, outcomes = parser.parse_args(), []
    model, seeds = MODELS[arguments.models]
    seeds = seeds if arguments.first is None else range(arguments.first, arguments.first + len(seeds))
    judged = partial(judge, whole_error=arguments.models in _WHOLE_ERROR)
    with ProcessPoolExecutor(arguments.processes, initializer=threadpool_limits, initargs=(1,)) as pool:
        for outcome in chain.from_iterable(pool.map(judged, seeds, map(model, seeds))):
            outcomes.append(outcome)
            print(line(outcome), flush=True)
    print(f"\n{TABLE_HEAD}")
    for kind in (kind for kind in (*KINDS, "pinned") if any(outcome.kind == kind for outcome in outcomes)):
        print(summary((outcome for outcome in outcomes if outcome.kind == kind), kind))
    print(summary((outcome for outcome in outcomes if outcome.kind != "pinned"), "all automatic"))
    return int(any(map(faults, outcomes)))


if __name__ == "__main__":
    raise SystemExit(main())
