"""Shrinking batches and the reduced model of long waits, against the dense exponential."""

from dataclasses import replace

import numpy as np
import pytest
from dynamics.examples import explicit, plain_hierarchy, random_complex, random_model
from references.diagrams import RAD_PER_FS
from scipy.linalg import expm

from heomcore._heom import trajectory as batch
from heomcore._heom.block import block_generator
from heomcore._heom.propagator import BlowUpError, StepControl
from heomcore._heom.trajectory import trajectory
from heomcore._model.expansion import Expansion
from heomcore._model.model import Coupling

SHORT = [0, 40, 125, 333.3, 1500, 3000]
EVEN = [750 * n for n in range(30)]
LONG = [0, 70, 900, 7777.7, 20000, 20001, 200000]


@pytest.fixture(autouse=True)
def propagated(monkeypatch):
    """Vectors × fs of each leg. These models are too small for legs to pay, so that check is off."""
    legs, propagate = [], batch.propagate

    def counted(generator, vectors, times, *rest):
        legs.append(len(vectors) * times[-1])
        return propagate(generator, vectors, times, *rest)

    monkeypatch.setattr(batch, "_WORTHWHILE", 0)
    monkeypatch.setattr(batch, "propagate", counted)
    return legs


def followed(model, sources, times, precision, compression, shrinking):
    """The trajectory, its largest error relative to the initial states, and the exact states."""
    hierarchy = plain_hierarchy(model, 3)
    start = random_complex(np.random.default_rng(2), sources, len(hierarchy), 3, 3)
    start *= 0.3 ** hierarchy.occupations.sum(axis=1)[:, None, None]
    flat, matrix = start.reshape(sources, -1), explicit(model, hierarchy, "ee")
    exact = np.array([flat @ expm(matrix * t * RAD_PER_FS).T for t in times])
    generator, stepping = block_generator(model, hierarchy, "ee", precision=precision), shrinking / 30
    found = trajectory(
        generator, start, np.array(times), StepControl(stepping), compression, shrinking=shrinking
    )
    lost = np.tensordot(found.coefficients, found.basis, 1).reshape(exact.shape) - exact
    return found, np.linalg.norm(lost, axis=2).max() / np.linalg.norm(flat, axis=1).max(), exact


@pytest.mark.parametrize(("precision", "shrinking"), [(np.float32, 2e-3), (np.float64, 1e-5)])
@pytest.mark.parametrize(
    ("sources", "times", "share"), [(40, SHORT, 0.6), (40, EVEN, 0.2), (40, LONG, 0.03), (1, LONG, 0.2)]
)
def test_few_vectors_are_propagated_and_the_loss_is_stated(
    propagated, precision, shrinking, sources, times, share
):
    found, error, _ = followed(random_model(6), sources, times, precision, shrinking / 2, shrinking)
    assert error <= 1.5 * found.loss + shrinking / 30
    assert found.loss <= 1.2 * shrinking
    assert sum(propagated) < share * sources * times[-1]


def test_a_lasting_coherence_keeps_its_phase_between_periods(propagated):
    """The baths couple to one eigenstate alone, so the other two beat for ever."""
    model = random_model(3)
    state = np.linalg.eigh(model.hamiltonian["e"])[1][:, 0]
    operator = model.couplings[0].operator | {"e": np.outer(state, state.conj())}
    model = replace(model, couplings=tuple(Coupling(operator, {bath: 1.0}) for bath in range(2)))
    _, error, exact = followed(model, 12, LONG, np.float64, 1e-4, 1e-4)
    assert np.abs(exact[-2] - exact[-3]).max() > 0.01 * np.abs(exact[-2]).max()
    assert error < 2e-4
    assert sum(propagated) < 0.1 * 12 * LONG[-1]


def test_a_reduced_model_that_misses_its_error_is_not_used(propagated):
    _, error, _ = followed(random_model(6), 1, LONG[:-1], np.float64, 0, 1e-11)
    assert error < 1e-10
    assert sum(propagated) == pytest.approx(LONG[-2])


def test_without_compression_the_basis_is_the_states():
    found, error, exact = followed(random_model(6), 12, LONG, np.float64, 0, 1e-5)
    assert error < 1e-5
    np.testing.assert_allclose(found.basis.reshape(exact.shape), exact, atol=1e-4)


def test_a_blow_up_in_a_late_leg_is_dated_from_the_start():
    model, gain = random_model(6), Expansion(np.array([-3e4 + 0j]), np.array([50 + 0j]), 0.0)
    hierarchy = plain_hierarchy(model, 3, [gain, gain])
    generator = block_generator(model, hierarchy, "ee")
    start = random_complex(np.random.default_rng(2), 12, len(hierarchy), 3, 3)
    times = []
    for shrinking in (0, 1e-4):
        with pytest.raises(BlowUpError) as raised:
            trajectory(generator, start, np.array([0, 1e5]), StepControl(1e-6), 0, shrinking=shrinking)
        times.append(raised.value.time)
    assert times[1] == pytest.approx(times[0], rel=0.3)
