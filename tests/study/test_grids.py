"""Ranges by count, logarithmic ranges, and lists of several ranges."""

import json

import numpy as np
import pytest

from heomcore import StudyError
from heomcore._study import load_study


def log(start, stop, count):
    return {"start": start, "stop": stop, "count": count, "spacing": "log"}


@pytest.mark.parametrize(
    ("grid", "times"),
    [
        (log(10, "1 ns", 6), [10, 100, 1e3, 1e4, 1e5, 1e6]),
        (log("1 ps", "0.01 ps", "3") | {"spacing": "Log", "step": None}, [10, 100, 1000]),
        ({"stop": 0.9, "count": 4.0}, [0, 0.3, 0.6, 0.9]),
        ({"stop": 20, "step": 10, "spacing": "linear"}, [0, 10, 20]),
        ([{"stop": 100, "step": 50}, log(100, "10 ps", 3), 1000, "2 ps"], [0, 50, 100, 1000, 2000, 10000]),
        ([{"stop": 100, "count": 4}, {"stop": 100, "step": 100 / 3}], [0, 100 / 3, 200 / 3, 100]),
    ],
)
def test_waiting_times_are_exactly_those_that_a_user_would_select(dimer, grid, times):
    assert load_study(dimer, {"time": {"t2": grid}}).time["t2"] == tuple(times)


def test_a_logarithmic_grid_has_equal_ratios_and_is_recorded_exactly(dimer):
    study = load_study(dimer, {"time": {"t2": [0, log(7, "3 ps", 40)]}})
    np.testing.assert_allclose(study.time["t2"][1:], np.geomspace(7, 3000, 40), rtol=1e-14)
    assert load_study(json.loads(json.dumps(study.resolved))).time == study.time


def test_a_transformed_delay_may_be_counted_or_joined(dimer):
    joined = [{"stop": 8, "step": 4}, {"start": 8, "stop": 16, "count": 3}]
    time = load_study(dimer, {"time": {"t1": {"stop": 16, "count": 5}, "t3": joined}}).time
    assert time["t1"] == time["t3"] == (0, 4, 8, 12, 16)


@pytest.mark.parametrize(
    ("key", "grid", "values"),
    [
        (
            "V",
            [0, log(-1, -100, 3), {"start": -100, "stop": -200, "count": 3}],
            [0, -1, -10, -100, -150, -200],
        ),
        ("baths.solvent.correlation_time", ["0.1 ps", log("0.01 ps", "1 ps", 3)], [100, 10, 1000]),
        ("baths.solvent.correlation_time", log(10, "1 ps", 3), [10, 100, 1000]),
        ("system.site_energies.1", {"start": "800 nm", "stop": "1000 nm", "count": 2}, [12500, 10000]),
        ("numerics.depth", [log(2, 8, 3), "auto"], ["2", "4", "8", "auto"]),
    ],
)
def test_a_sweep_keeps_the_order_of_its_ranges(dimer, key, grid, values):
    assert load_study(dimer, {"sweep": {key: grid}}).coords[key] == values


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"time.t2": log(None, 100, 5)}, "time.t2 runs from 0 to 100, but a logarithmic grid cannot"),
        ({"sweep.V": [0, log(-1, 100, 5)]}, "sweep.V.2 runs from -1 to 100"),
        ({"time.t2": {"stop": 10, "step": 1, "count": 11}}, "time.t2 has both step and count"),
        ({"time.t2": log(1, 10, None) | {"step": 2}}, "Give count instead"),
        ({"time.t2": log(1, 10, None)}, "time.t2.count is missing"),
        ({"time.t2": log(1, 10, 1e11)}, "limit of 100,000"),
        ({"time.t2": log(1, 10, 2.5)}, "time.t2.count is 2.5"),
        ({"time.t2": log(1, 10, 1)}, "time.t2.count is 1"),
        ({"time.t2": log(1, 10, "2 ps")}, "time.t2.count is '2 ps'"),
        ({"sweep.V": log("1 meV", "9 meV", "2 meV")}, "sweep.V.count is '2 meV'"),
        ({"time.t2": log(5, 5, 3)}, "starts and stops at 5"),
        ({"time.t2": {"stop": 10, "spacing": 2}}, "The distance between the values is step"),
        ({"time.t2": {"stop": 10, "num": 2}}, "Did you mean count?"),
        ({"time.t2": [{"stop": 10, "count": 60_000}] * 5000}, "more values than the limit"),
        ({"time.t2": [5, {"stop": 10, "step": 5}, 5]}, "time.t2 repeats the value 5"),
        ({"time.t1": [0, log(1, 100, 9)]}, "time.t1 has uneven steps"),
        ({"system.V": log(1, 100, 9)}, "move them to sweep"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_bad_range_is_refused_with_its_setting(dimer, overrides, message):
    with pytest.raises(StudyError) as caught:
        load_study(dimer, overrides)
    assert message in str(caught.value)
