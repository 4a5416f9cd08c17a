"""The equations of the hierarchy's error, on series whose limit is known."""

import numpy as np
import pytest

from heomcore._convergence import estimate
from heomcore._convergence.observables import Observable, ProbeResult, Quantity
from heomcore._convergence.tuning import ERROR_MODEL


def probe(*values):
    observables = [Observable(Quantity(), np.array([value]), scale=1.0, order=3) for value in values]
    return ProbeResult(observables, np.ndarray, 1.0, True, gain=1.0)


def last_step(errors, effects, growth=2):
    """The last step of three probes, whose one observable is 1 + error."""
    first, second, third = (probe(1 + error) for error in errors)
    changes = estimate.distances(third, second), estimate.distances(second, first)
    return estimate.Step(*changes, 1 / growth, effects[1], effects[0], coordinates=2, is_smooth=False)


@pytest.mark.parametrize("ratio", [0.55, 0.7, 0.8])
def test_a_slow_geometric_series_is_summed_exactly(ratio):
    errors = 0.1 * ratio ** np.arange(3)
    (found,) = estimate.truncation_errors(last_step(errors, errors[1:]))
    assert found == pytest.approx(ERROR_MODEL.margin * errors[-1])


@pytest.mark.parametrize("exponent", [0.3, 0.5, 1, 2, 4])
@pytest.mark.parametrize("growth", [1.8, 3])
def test_no_power_law_is_underestimated(exponent, growth):
    errors = 0.1 * growth ** (-exponent * np.arange(3.0))
    assert estimate.truncation_errors(last_step(errors, errors[1:], growth)) >= errors[-1]


def test_two_probes_that_agree_by_chance_do_not_end_the_search():
    assert estimate.truncation_errors(last_step([0.1, 0.02, 0.02], effects=[0.8, 0.4])) >= 0.02


def test_vibrational_levels_that_converge_as_their_loss_are_extrapolated_to_the_limit():
    """Two modes lack 0.1 and 0.04, and with more levels a fifth and a tenth of that."""
    limit = estimate.with_all_levels(probe(0.86), [(probe(0.94), 0.2), (probe(0.896), 0.1)])
    assert limit.observables[0].values == pytest.approx([1.0])


def test_one_very_fast_step_does_not_promise_another():
    """These are three probes of a dimer with a strong mode, whose last was 4.5e-3 from the limit."""
    step = last_step([0.34, 0.0218, 0.0045], effects=[0.045, 7.6e-4])
    assert estimate.truncation_errors(step) >= 0.0045


def test_one_fall_after_a_stall_is_not_believed():
    """These are the changes of a dimer with 16 modes at 15 K, which was then 0.0325 from the limit."""
    changes = np.array([[0.0669], [0.0754], [0.0236]])
    step = estimate.Step(
        changes[2], changes[1], 1 / 3, 0.0684, 0.127, 1, False, changes[1, 0] / changes[0, 0]
    )
    assert (
        estimate.truncation_errors(step)
        >= 0.0325
        > estimate.truncation_errors(step._replace(previous_ratio=0))
    )


def test_the_small_change_after_a_stall_is_not_believed_either():
    """These are the changes of a dimer with a strong `b777` bath at 15 K, then 0.011 from the cumulants."""
    step = estimate.Step(
        np.array([0.0059]), np.array([0.0187]), 1 / 3, 0.0016, 0.0076, 1, False, 0.0187 / 0.0172
    )
    assert estimate.truncation_errors(step) >= 0.011


@pytest.mark.parametrize("taken", [0, 0.3, 0.99])
def test_what_one_cause_leaves_to_another_fills_the_allowed_error(taken):
    left = estimate.error_left(1.0, taken)
    assert estimate.joint_errors(left, taken) == pytest.approx(1)
    assert 1 - taken - 1e-12 <= left <= np.sqrt(1 - taken**2)
