"""The tolerance and the error estimate, on a quick part of the seeded models of benchmarks/accuracy.py."""

import numpy as np
import pytest
from making import make_bath
from physics.studies import DRUDE, MANY, simulate
from references.diagrams import error

from benchmarks import accuracy
from heomcore._bath import expansion_error
from heomcore._bath.compact import compact

SEEDS = [41, 1205, *range(2000, 2006), *range(2010, 2040, 6)]
"""A lasting coherence and a slow transfer, which need the terminator. The others are not tuned on."""


@pytest.mark.parametrize("seed", SEEDS)
def test_the_error_is_within_tolerance_and_estimated(seed):
    automatic, *pinned = accuracy.judge(seed)
    assert automatic.error <= automatic.tolerance
    assert automatic.estimate <= automatic.tolerance
    for outcome in (automatic, *pinned):
        assert np.isfinite(outcome.error)
        assert accuracy.faults(outcome) == []


def test_the_automatic_hierarchy_is_much_smaller_than_a_plain_one():
    """Against a deep plain hierarchy, which shares neither the ranking nor the terminator."""
    study = {
        "system": {"site_energies": [0, 0], "V": -300, "U": 200, "dipoles": [5, -1]},
        "baths": {"b": DRUDE},
    }
    deep, too_shallow, plain, automatic = (
        simulate(MANY, **study, numerics={"pade": 1, "filter": 0} | numerics)
        for numerics in ({"depth": 13, "tolerance": 1e-6}, {"depth": 7}, {"depth": 8}, {})
    )
    exact = {name: deep[name].values for name in ("response", "dq_response", "linear_response")}
    assert max(error(automatic, exact), error(plain, exact)) < 1e-3 < error(too_shallow, exact)
    assert automatic.ado_count < plain.ado_count / 3


def test_a_high_pade_order_needs_few_terms():
    scales = {"horizon": 1000.0, "bandwidth": 500.0}
    bath = make_bath(DRUDE, 25)
    whole = bath.expand(pade=18, accuracy=0, **scales)
    fewer = compact(bath, whole, **scales)
    assert len(fewer.rates) <= 7
    assert expansion_error(bath, fewer, **scales) <= 2 * expansion_error(bath, whole, **scales) < 1e-3
    assert fewer.reorganization == pytest.approx(60)
    assert fewer.white_noise >= whole.white_noise
