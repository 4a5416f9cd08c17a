"""What finite pulses and populations cost, on one thread."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.rows import CHECKOUT, Row, accuracy, fig3_dimer, simulate, standard_study
from benchmarks.samples import release_seconds, timed

_DURATIONS = [10, 15, 20, 25, 30]


def pulses() -> Iterator[Row]:
    studies = {
        "The Fig. 3 dimer": (fig3_dimer(), 12500),
        "dye_dimer": (standard_study("dye_dimer"), 17000),
        "fmo": (standard_study("fmo"), 12400),
        "lhcii": (standard_study("samples/lhcii"), 15100),
    }
    for name, (study, center) in studies.items():
        impulsive = timed(study, CHECKOUT)["seconds"]
        for duration in (10, 30) if name != "lhcii" else (15,):
            own = timed(study | {"pulses": {"center": center, "duration": duration}}, CHECKOUT)["seconds"]
            measured, baseline = f"{own:.3g} s, {own / impulsive:.2f} times", f"impulsive, {impulsive:.3g} s"
            yield Row(f"{name}, {duration} fs", measured, baseline, "at most 3", own <= 3 * impulsive)
    one = standard_study("fmo", pulses={"center": 12400, "duration": _DURATIONS[-1]})
    alone, swept = (
        timed(own, CHECKOUT)["seconds"] for own in (one, one | {"sweep": {"pulses.duration": _DURATIONS}})
    )
    yield Row(
        f"fmo, {len(_DURATIONS)} durations",
        f"{swept:.3g} s, {swept / alone:.2f} times",
        f"one, {alone:.3g} s",
    )


def populations() -> Iterator[Row]:
    time = {"t2": {"stop": 1000, "step": 5}}
    study = standard_study("fmo", signals=["populations"], initial_state={"site": 1}, time=time)
    with tempfile.TemporaryDirectory() as folder:
        unit, found = release_seconds(Path(folder)), timed(study, CHECKOUT)
    ratio = found["seconds"] / unit
    measured = f"{found['seconds']:.2f} s = {ratio:.2f} F, {found['ados']} ADOs"
    yield Row("Populations of FMO to 1 ps", measured, f"F = {unit:.2f} s", "at most 0.3 F", ratio <= 0.3)
    own, tight = (simulate(study | {"numerics": {"tolerance": tolerance}}) for tolerance in (1e-2, 1e-3))
    yield accuracy("Populations of FMO", float(abs(own.density - tight.density).max()), "a run at 1e-3", 1e-2)


BENCHMARKS = (pulses, populations)
