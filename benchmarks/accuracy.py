"""Does the tolerance hold, and is `error_estimate` honest? On seeded random models, against references.

    python -m benchmarks.accuracy calibration    the 180 models that the constants were tuned on
    python -m benchmarks.accuracy report         60 others

Each model runs on automatic settings, and one with a Drude bath also with randomly pinned ones. Uncoupled
sites are compared with the cumulant solution for the exact bath, coupled ones with a much tighter run.
"""

import argparse
import signal
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from references import baths, cumulant, diagrams
from threadpoolctl import threadpool_limits

import heomcore
from benchmarks.models import CENTRE, KINDS, random_pins, random_study
from benchmarks.rows import simulate

SEEDS = {"calibration": [*range(60), *range(1200, 1320)], "report": range(3000, 3060)}
_TIGHTER = 4  # the reference's tolerance, for coupled sites
_UNAFFORDABLE_ADOS = 3000  # a coupled model that took more is counted, but not judged
_PATIENCE = 180  # seconds of processor time, after which a run counts as refused
_RESOLVED = 1e-5
_RESPONSES = ("response", "dq_response", "linear_response")


class Outcome(NamedTuple):
    seed: int
    kind: str  # of bath, or "pinned"
    tolerance: float
    error: float  # NaN for a run that was refused, and so has no ADOs, or that has no reference
    estimate: float
    ados: int
    seconds: float
    doubt: float  # the reference's own error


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


def _noises(bath: dict[str, Any], temperature: float, sites: int) -> list[cumulant.Noise]:
    keys = {key: value for key, value in bath.items() if key not in ("type", "correlation")}
    if bath["type"] == "brownian":
        keys["reorganization"] = keys.pop("huang_rhys") * keys["frequency"]
    joints = np.geomspace(1e-20, 4, 80)  # J may start as any power of ω
    g = baths.quadrature_lineshape(getattr(baths, bath["type"])(**keys), temperature, joints=joints)
    return cumulant.correlated(g, np.eye(sites) + bath.get("correlation", 0) * (1 - np.eye(sites)))


def reference(study: dict[str, Any], like: Any) -> tuple[dict[str, np.ndarray] | None, float]:
    """The exact responses, and how far they can be trusted."""
    system, sites = study["system"], len(study["system"]["dipoles"])
    if system["V"]:
        numerics = {"tolerance": study["numerics"]["tolerance"] / _TIGHTER}
        if like.ado_count > _UNAFFORDABLE_ADOS or (tight := _answer(study | {"numerics": numerics})) is None:
            return None, np.nan
        return {name: tight[name].values for name in _RESPONSES}, float(tight.error_estimate)
    noises = [
        noise for bath in study["baths"].values() for noise in _noises(bath, study["temperature"], sites)
    ]
    delays = diagrams.Delays(**{name: like[name].values for name in diagrams.Delays._fields})
    energies, dipoles = system["site_energies"], system["dipoles"]
    return cumulant.solve(energies, dipoles, noises, delays, reference=CENTRE, U=system["U"]), 0.0


def judge(seed: int) -> list[Outcome]:
    """The automatic run, and any pinned one. Where the first is refused there is no reference for either."""
    study, outcomes, exact = random_study(seed), [], None
    kind, tolerance = study["baths"]["b"]["type"], study["numerics"]["tolerance"]
    for pins in ({}, random_pins(seed)) if kind == "drude" else ({},):
        start, label = time.process_time(), (seed, "pinned" if pins else kind, tolerance)
        data = _answer(study | {"numerics": {"tolerance": tolerance, **pins}})
        seconds = time.process_time() - start
        if data is None:
            return [*outcomes, Outcome(*label, np.nan, np.nan, 0, seconds, 0)]
        exact = exact or reference(study, data)
        error = diagrams.error(data, exact[0]) if exact[0] else np.nan
        outcomes.append(
            Outcome(*label, error, float(data.error_estimate), int(data.ado_count), seconds, exact[1])
        )
    return outcomes


def _resolved(outcome: Outcome) -> bool:
    """Whether the error is known well enough to judge its estimate."""
    return outcome.error > max(_RESOLVED, outcome.doubt)


def faults(outcome: Outcome) -> list[str]:
    automatic = outcome.kind != "pinned"
    promises = {
        "refused or too slow": automatic and not outcome.ados,
        "outside the tolerance": automatic and outcome.error > outcome.tolerance,
        "estimate too low": outcome.error > 3 * outcome.estimate + outcome.doubt,
        "estimate too high": _resolved(outcome) and outcome.estimate > 10 * outcome.error,
    }
    return [name for name, broken in promises.items() if broken]


def summary(outcomes: Iterable[Outcome], kind: str) -> str:
    own = [outcome for outcome in outcomes if outcome.kind == kind]
    run = [outcome for outcome in own if np.isfinite(outcome.error)]
    ratios = [o.estimate / o.error for o in run if _resolved(o)] or [np.nan]
    shares = [o.error / o.tolerance for o in run]
    cells = (
        kind,
        len(run),
        sum(not o.ados for o in own),
        sum(o.ados > 0 for o in own) - len(run),
        "" if kind == "pinned" else f"{np.median(shares):.2f}, {max(shares):.2f}",
        f"{min(ratios):.1f}, {np.median(ratios):.1f}, {max(ratios):.1f}",
        f"{np.median([o.ados for o in run]):,.0f}, {max(o.ados for o in run):,}",
        f"{np.median([o.seconds for o in run]):.1f}, {max(o.seconds for o in run):.1f}",
        sum(bool(faults(o)) for o in own),
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", choices=SEEDS)
    outcomes = []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for outcome in chain.from_iterable(pool.map(judge, SEEDS[parser.parse_args().models])):
            outcomes.append(outcome)
            print(
                f"{outcome.seed:4d} {outcome.kind:9} tolerance "
                f"{outcome.tolerance:.0e} error {outcome.error:.1e} estimate {outcome.estimate:.1e} "
                f"{outcome.ados:6d} ADOs {outcome.seconds:6.1f} s",
                *faults(outcome),
                flush=True,
            )
    print(
        "\n| Bath | Judged | No answer | No reference | Error / tolerance: median, most | Estimate / error: "
        "least, median, most | ADOs: median, most | Seconds: median, most | Faults |"
    )
    print("|---" * 9 + "|", *(summary(outcomes, kind) for kind in (*KINDS, "pinned")), sep="\n")
    return int(any(map(faults, outcomes)))


if __name__ == "__main__":
    raise SystemExit(main())
