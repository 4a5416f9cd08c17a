"""The Fenna–Matthews–Olson example."""

import warnings
from pathlib import Path

import yaml

import heomcore


def test_the_lowest_band_and_the_growth_of_downhill_cross_peaks():
    study = yaml.safe_load((Path(__file__).parents[2] / "config" / "fmo.yaml").read_text(encoding="utf-8"))
    grid = {"stop": 600, "step": 12}
    study |= {
        "time": {"t1": grid, "t2": [0, 300, 1000], "t3": grid},
        "numerics": {"pade": 0, "depth": 3, "tolerance": 1e-2},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the short grids
        result = heomcore.simulate(study)

    lowest = result.absorption.sel(w1=slice(12050, 12220)).idxmax()
    assert abs(lowest - 12160) <= 20
    cross = result.absorptive.sel(w1=slice(12350, 12550), w3=slice(12100, 12200)).sum(["w1", "w3"])
    assert (cross.diff("t2") > 0).all()
