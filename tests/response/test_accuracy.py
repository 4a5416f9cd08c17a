"""The tolerance and the error estimate, on a quick part of the seeded models of benchmarks/accuracy.py."""

import numpy as np
import pytest
from making import make_bath
from physics.studies import DRUDE, MANY, simulate
from references.diagrams import error

from benchmarks import accuracy
from benchmarks.models import random_study
from heomcore._model.compaction import compactions
from heomcore._model.expansion_error import expansion_error

WITH_A_TERMINATOR = [41, 1205]  # a lasting coherence and a slow transfer
QUICK = [2003, 2007, 2010, 2019, 2020, 2022, 2026, 2028, 2032, 2040, 2041, 2043, 2046, 2051, 2055]


@pytest.mark.parametrize("seed", [*WITH_A_TERMINATOR, *QUICK])
def test_the_error_is_within_tolerance_and_estimated(seed):
    plain = random_study(seed) | {"signals": ["rephasing", "nonrephasing", "double_quantum", "absorption"]}
    automatic, *pinned = accuracy.judge(seed, plain if seed in WITH_A_TERMINATOR else None)
    assert automatic.error <= automatic.tolerance
    assert all(check.estimate <= automatic.tolerance for check in automatic.checks.values())
    for outcome in (automatic, *pinned):
        assert np.isfinite(outcome.error)
        assert accuracy.faults(outcome) == []


@pytest.mark.parametrize("seed", [11031, 12107, 24388])
def test_the_false_dephasing_of_zero_phonon_lines_does_not_escape_the_estimate(seed):
    """Two probes agreed by chance, and left 1.7 to 3.6 times the estimate. The last two have cumulants."""
    (outcome,) = accuracy.judge(seed)
    assert outcome.error <= outcome.tolerance
    assert accuracy.faults(outcome) == []


def test_the_pade_error_of_a_warm_transfer_is_not_understated():
    """The ADOs of this dimer have converged, and its Padé series errs by 1.8 times the a priori error."""
    automatic, _ = accuracy.judge(12138)
    assert automatic.error > 2e-4
    assert accuracy.faults(automatic) == []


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
    fewer = next(each for (each,) in compactions([whole], scales["bandwidth"]) if len(each.rates) == 7)
    assert expansion_error(bath, fewer, **scales) <= 2 * expansion_error(bath, whole, **scales) < 1e-3
    assert fewer.reorganization == pytest.approx(60)
    assert fewer.white_noise >= whole.white_noise
