"""Shrinking batches and the reduced model of long waits, against the dense exponential."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from dynamics.examples import SIZES, all_states, explicit, plain_hierarchy, random_complex, random_model
from references.diagrams import RAD_PER_FS
from scipy.linalg import expm

from heomcore._heom import trajectory as batch
from heomcore._heom.block import block_generator
from heomcore._heom.engine import HeomEngine
from heomcore._heom.hermitian import Form, HermitianForm
from heomcore._heom.hierarchy import Hierarchy
from heomcore._heom.modes import build_modes
from heomcore._heom.propagator import BlowUpError, StepControl
from heomcore._heom.trajectory import trajectory
from heomcore._model.expansion import Expansion
from heomcore._model.model import Coupling
from heomcore._spectroscopy.engine import expanded
from heomcore._spectroscopy.tolerance import ErrorBudget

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


def states_of(found, dagger=lambda states: states.conj().swapaxes(-1, -2)):
    """A real basis vector is Re ρ + Im ρ of a Hermitian ρ, a symmetric plus an antisymmetric part."""
    basis = found.basis
    if np.isrealobj(basis):
        basis = (basis + dagger(basis)) / 2 + 1j * (basis - dagger(basis)) / 2
    return expanded(found.coefficients, found.first, basis)


def followed(model, sources, times, precision, compression, shrinking, *, hermitian=False):
    """The trajectory, its largest error relative to the initial states, and the exact states."""
    hierarchy = plain_hierarchy(model, 3)
    start = random_complex(np.random.default_rng(2), sources, len(hierarchy), 3, 3)
    start *= 0.3 ** hierarchy.occupations.sum(axis=1)[:, None, None]
    flat, matrix = start.reshape(sources, -1), explicit(model, hierarchy, "ee")
    exact = np.array([flat @ expm(matrix * t * RAD_PER_FS).T for t in times])
    generator, stepping = block_generator(model, hierarchy, "ee", precision=precision), shrinking / 30
    form = HermitianForm(hierarchy.fock.mirror, 3) if hermitian else Form()
    found = trajectory(
        generator, start, np.array(times), StepControl(stepping), compression, shrinking=shrinking, form=form
    )
    lost = states_of(found).reshape(exact.shape) - exact
    return found, np.linalg.norm(lost, axis=2).max() / np.linalg.norm(flat, axis=1).max(), exact


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize(("precision", "shrinking"), [(np.float32, 2e-3), (np.float64, 1e-5)])
@pytest.mark.parametrize(
    ("sources", "times", "share"), [(40, SHORT, 0.6), (40, EVEN, 0.2), (40, LONG, 0.03), (1, LONG, 0.2)]
)
def test_few_vectors_are_propagated_and_the_loss_is_stated(
    propagated, precision, shrinking, sources, times, share, hermitian
):
    found, error, _ = followed(
        random_model(6), sources, times, precision, shrinking / 2, shrinking, hermitian=hermitian
    )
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


def test_hermitian_rows_save_work(propagated):
    followed(random_model(6), 40, SHORT, np.float64, 1e-3, 1e-3)
    plain = sum(propagated)
    followed(random_model(6), 40, SHORT, np.float64, 1e-3, 1e-3, hermitian=True)
    assert sum(propagated) - plain < 0.9 * plain


def test_a_large_basis_comes_in_segments():
    found, error, _ = followed(
        random_model(6), 60, np.arange(1500, -1, -25), np.float64, 1e-5, 1e-5, hermitian=True
    )
    assert len(set(found.first)) > 1
    assert error <= 1.5 * found.loss <= 3e-5


@pytest.mark.parametrize("block", ["gg", "ee"])
def test_hermitian_rows_in_a_fock_basis_give_the_same_states_and_overlaps(block):
    """There a dagger also exchanges ADOs. The reference propagates every source, with no use of symmetry."""
    model, rng, times = random_model(1), np.random.default_rng(0), np.array([0, 30, 400, 2500.0])
    underdamped = Expansion(np.array([3000 - 200j, 500 + 100j]), np.array([40 + 250j, 40 - 250j]), 2.0)
    modes = build_modes(model.couplings, [underdamped, underdamped]).with_fock_pairs([0])
    hierarchy = Hierarchy(modes, modes.occupations(np.indices((3, 2)).reshape(2, -1).T), terminated=True)
    engine, size = HeomEngine(model, hierarchy, 77, ErrorBudget.of(1e-6)), SIZES[block[0]]
    start = random_complex(rng, 30, len(hierarchy), size, size)
    generator = block_generator(model, hierarchy, block)
    exact, _ = all_states(generator, start.reshape(30, len(hierarchy), -1), times, StepControl(1e-10))
    exact, found = exact.reshape(-1, *start.shape[1:]), engine.evolve(block, start, "t2", times)
    assert np.isrealobj(found.basis)
    np.testing.assert_allclose(states_of(found, hierarchy.fock.dagger).reshape(exact.shape), exact, atol=1e-5)

    for side, others, axes, dagger in product(("left", "right"), (1, 4), (1, 3), (False, True)):
        shape = (others, size) if side == "left" else (size, others)
        dipoles = random_complex(rng, axes, *shape) if dagger else rng.normal(size=(axes, *shape))
        observables = random_complex(rng, 2, len(hierarchy), *shape)
        states = hierarchy.fock.dagger(exact) if dagger else exact
        pulsed = dipoles @ states[:, :, None] if side == "left" else states[:, :, None] @ dipoles
        expected = np.einsum("qnij,rncij->rqc", observables, pulsed)
        overlaps = engine.pair(observables, side, dipoles, found.basis, dagger=dagger)
        own = expanded(found.coefficients, found.first, overlaps).reshape(expected.shape)
        np.testing.assert_allclose(own.conj() if dagger else own, expected, atol=2e-4)


@pytest.mark.parametrize("hermitian", [False, True])
def test_without_compression_the_basis_is_the_states(hermitian):
    found, error, exact = followed(random_model(6), 12, LONG, np.float64, 0, 1e-5, hermitian=hermitian)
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
