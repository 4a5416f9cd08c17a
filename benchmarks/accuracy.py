"""Does the tolerance hold, and is `error_estimate` honest? On seeded random models, against references.

    python -m benchmarks.accuracy calibration    the 60 models that the constants were tuned on
    python -m benchmarks.accuracy report         30 others

Each model runs twice: all automatic, and with randomly pinned settings. Uncoupled sites are compared
with the cumulant solution for the exact bath, coupled ones with a much larger hierarchy.
"""

import argparse
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from references import baths, cumulant, diagrams

import heomcore
from benchmarks.rows import simulate
from heomcore._pipeline.graph import build_graph
from heomcore._pipeline.labels import labelled
from heomcore._pipeline.physics import build_problem
from heomcore._pipeline.results import frame_shifts, in_reference_frame
from heomcore._record import Record
from heomcore._response.budget import Budget
from heomcore._response.chain import respond
from heomcore._response.convergence import Ladder
from heomcore._response.problem import PADE_ORDERS, Setting
from heomcore._response.stages import Engine
from heomcore._study import load_study

SEEDS = {"calibration": range(60), "report": range(1000, 1030)}
MEMORY_GIB = 0.6  # beyond this a model counts as out of reach, which keeps a set within minutes
_REFERENCE_BATH_GAIN = 10
_REFERENCE_LEVELS, _REFERENCE_ADOS = (8, 7, 6, 5, 4, 3), 8_000  # the most levels more within so many ADOs
_UNAFFORDABLE_ADOS = 30_000  # a model whose reference would need more is counted, but not judged
_RESOLVED = 1e-5
_CENTRE = 12000.0
_RESPONSES = ("response", "dq_response", "linear_response")


class Outcome(NamedTuple):
    seed: int
    pinned: bool
    tolerance: float
    error: float  # NaN for a run that was refused, and so has no ADOs, or that has no reference
    estimate: float
    ados: int
    seconds: float
    resolved: float  # errors above this are known well enough to judge an estimate


def random_study(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    sites = int(rng.choice([1, 2, 3], p=[0.2, 0.5, 0.3]))
    coupled = sites > 1 and rng.random() < 0.6
    grid = {"stop": 600, "step": 10}
    return {
        "temperature": spread(20, 400),
        "system": {
            "site_energies": (_CENTRE + rng.uniform(-200, 200, sites)).round().tolist(),
            "V": float(rng.choice([-1, 1])) * spread(20, 300) * coupled,
            "U": round(rng.uniform(-200, 200)) * (sites > 1),
            "dipoles": (rng.choice([-1, 1], sites) * rng.uniform(0.3, 1, sites)).round(2).tolist(),
        },
        "baths": {
            "b": {"type": "drude", "reorganization": spread(5, 300), "correlation_time": spread(20, 500)}
        },
        "time": {"t1": grid, "t3": grid, "t2": [0, spread(30, 300), spread(400, 2000)]},
        "frequency": {"reference": _CENTRE, "start": _CENTRE - 800, "stop": _CENTRE + 800, "step": 100},
        "numerics": {"tolerance": float(rng.choice([1e-2, 1e-3, 1e-4], p=[0.3, 0.55, 0.15]))},
        "execution": {"memory_limit": MEMORY_GIB, "threads": 1},
    }


def random_pins(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 1])
    pins = {
        "pade": int(rng.integers(0, 3)),
        "depth": int(rng.integers(3, 8)),
        "filter": float(rng.choice([0, 2e-5, 1e-3])),
    }
    return pins if rng.random() < 0.7 else {"pade": pins["pade"]}


def _larger_hierarchy(study: dict[str, Any]) -> dict[str, np.ndarray] | None:
    """The responses at a much higher level and Padé order than heomcore chooses, with no filter."""
    loaded = load_study(study)
    graph = build_graph(loaded)
    problem = build_problem(graph.tasks[graph.points[0].converge].settings, doubles=True)
    chosen, _ = Ladder(problem).choose()
    goal = problem.pade_error(chosen) / _REFERENCE_BATH_GAIN
    pade = next(n for n in PADE_ORDERS if problem.pade_error(Setting(n, 0)) <= goal)
    trials = [Setting(pade, chosen.level + more) for more in _REFERENCE_LEVELS]
    setting = next((trial for trial in trials if problem.ado_count(trial) <= _REFERENCE_ADOS), trials[-1])
    if problem.ado_count(setting) > _UNAFFORDABLE_ADOS:
        return None
    budget = Budget.of(study["numerics"]["tolerance"] / 10)
    engine = Engine(problem.models[0], problem.hierarchy(setting), budget)
    found, _ = respond(engine, problem.temperature, _RESPONSES, problem.time, np.ones((1,) * 5))
    arrays = {name: found[name][0] for name in _RESPONSES[:2]} | {
        "linear_response": found["linear_response"][:, 0, 0]
    }
    record, shifts = Record(labelled(arrays, loaded.time)), frame_shifts(loaded, loaded.points[0])
    return {name: in_reference_frame(record, name, *shifts) for name in _RESPONSES}


def reference(study: dict[str, Any], like: Any) -> tuple[dict[str, np.ndarray] | None, float]:
    """The exact responses, and how far they can be trusted."""
    system, bath = study["system"], study["baths"]["b"]
    if system["V"]:
        return _larger_hierarchy(study), study["numerics"]["tolerance"] / 20
    density = baths.drude(bath["reorganization"], bath["correlation_time"])
    noises = cumulant.on_each_site(
        baths.quadrature_lineshape(density, study["temperature"]), len(system["dipoles"])
    )
    delays = diagrams.Delays(**{name: like[name].values for name in diagrams.Delays._fields})
    return cumulant.solve(
        system["site_energies"], system["dipoles"], noises, delays, reference=_CENTRE, U=system["U"]
    ), 0.0


def judge(seed: int) -> list[Outcome]:
    """The automatic run and the pinned one. Where the first is refused there is no reference for either."""
    study, outcomes, exact = random_study(seed), [], None
    tolerance = study["numerics"]["tolerance"]
    for pins in ({}, random_pins(seed)):
        start = time.process_time()
        try:
            data = simulate({**study, "numerics": {"tolerance": tolerance, **pins}})
        except heomcore.StudyError:
            outcomes.append(
                Outcome(seed, bool(pins), tolerance, np.nan, np.nan, 0, time.process_time() - start, 0)
            )
            if exact is None:
                break
            continue
        seconds = time.process_time() - start
        exact = exact or reference(study, data)
        error = diagrams.error(data, exact[0]) if exact[0] else np.nan
        found = error, float(data.error_estimate), int(data.ado_count)
        outcomes.append(Outcome(seed, bool(pins), tolerance, *found, seconds, max(_RESOLVED, 2 * exact[1])))
    return outcomes


def faults(outcome: Outcome) -> list[str]:
    promises = {
        "outside the tolerance": not outcome.pinned and outcome.error > outcome.tolerance,
        "estimate too low": outcome.error
        > 3 * outcome.estimate + outcome.resolved / 2 * (outcome.resolved > _RESOLVED),
        "estimate too high": outcome.error > outcome.resolved and outcome.estimate > 10 * outcome.error,
    }
    return [name for name, broken in promises.items() if broken]


def summary(outcomes: Iterable[Outcome], pinned: bool) -> str:
    own = [outcome for outcome in outcomes if outcome.pinned == pinned]
    run = [outcome for outcome in own if np.isfinite(outcome.error)]
    ratios = [o.estimate / o.error for o in run if o.error > o.resolved]
    shares = [o.error / o.tolerance for o in run]
    cells = (
        "pinned" if pinned else "automatic",
        len(run),
        sum(not o.ados for o in own),
        sum(o.ados > 0 for o in own) - len(run),
        "" if pinned else f"{np.median(shares):.2f}, {max(shares):.2f}",
        f"{min(ratios):.2f}, {np.median(ratios):.2f}, {max(ratios):.2f}",
        f"{np.median([o.ados for o in run]):.0f}, {max(o.ados for o in run)}",
        sum(bool(faults(o)) for o in run),
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", choices=SEEDS)
    outcomes = []
    with ProcessPoolExecutor() as pool:
        for outcome in chain.from_iterable(pool.map(judge, SEEDS[parser.parse_args().models])):
            outcomes.append(outcome)
            print(
                f"{outcome.seed:4d} {'pinned' if outcome.pinned else 'auto':6} tolerance "
                f"{outcome.tolerance:.0e} error {outcome.error:.1e} estimate {outcome.estimate:.1e} "
                f"{outcome.ados:6d} ADOs {outcome.seconds:6.1f} s",
                *faults(outcome),
                flush=True,
            )
    print(
        "\n| Settings | Judged | Refused | No reference | Error / tolerance: median, most | Estimate / "
        "error: least, median, most | ADOs: median, most | Faults |"
    )
    print("|---" * 8 + "|", summary(outcomes, False), summary(outcomes, True), sep="\n")
    return int(any(map(faults, outcomes)))


if __name__ == "__main__":
    raise SystemExit(main())
