"""Every basis of the modes is exact, and the Fock basis keeps what truncation could break."""

from dataclasses import replace

import numpy as np
import pytest
from dynamics.examples import all_states, random_complex, random_model
from making import make_bath

from heomcore._heom.block import block_generator
from heomcore._heom.hierarchy import Hierarchy
from heomcore._heom.modes import build_modes, first_basis
from heomcore._heom.propagator import StepControl, product
from heomcore._heom.truncation import plain_occupations
from heomcore._model.expansion import Expansion

PAIR = Expansion(np.array([9000 - 700j, 2500 + 400j]), np.array([30 + 250j, 30 - 250j]), 1.0)
CANCELLING = Expansion(np.array([9000 - 2000j, -5000 + 900j]), np.array([160 + 0j, 50]), 0.0)


def one_bath(seed):
    model = random_model(seed)
    return replace(model, couplings=model.couplings[:1])


def hierarchy_of(modes, depth):
    return Hierarchy(modes, plain_occupations(modes, depth))


def later_state(model, hierarchy):
    start = np.zeros((1, len(hierarchy), 9), complex)
    start[0, 0] = random_complex(np.random.default_rng(0), 9)
    generator = block_generator(model, hierarchy, "ee")
    return all_states(generator, start, [150], StepControl(1e-10))[0][0, 0].reshape(-1, 3, 3)


def test_the_fock_basis_gives_the_density_of_the_usual_one():
    model = one_bath(0)
    modes = build_modes(model.couplings, [PAIR])
    usual, fock = hierarchy_of(modes, 12), hierarchy_of(modes.with_fock_pairs([0]), 12)
    state, expected = later_state(model, fock), later_state(model, usual)[0]
    assert np.abs(state[0] - expected).max() > 1e-2
    np.testing.assert_allclose(state[fock.fock.physical].sum(axis=0), expected, atol=1e-7)
    np.testing.assert_allclose(fock.fock.to_usual(state)[0], expected, atol=1e-7)


def test_a_truncated_fock_basis_keeps_the_trace_and_commutes_with_the_dagger():
    model = random_model(1)
    modes = build_modes(model.couplings, [PAIR, PAIR]).with_fock_pairs([0, 2])
    hierarchy = replace(hierarchy_of(modes, 2), terminated=True)
    generator = block_generator(model, hierarchy, "ee")

    def rate(state):
        return product(generator, state.reshape(1, -1, 9)).reshape(state.shape)

    state, basis = random_complex(np.random.default_rng(2), len(hierarchy), 3, 3), hierarchy.fock
    assert np.trace(rate(state)[basis.physical].sum(axis=0)) == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(rate(basis.dagger(state)), basis.dagger(rate(state)), atol=1e-9)


def test_balancing_changes_no_plain_depth_and_leaves_less_to_cancel():
    model = one_bath(3)
    modes = build_modes(model.couplings, [CANCELLING])
    balanced = first_basis(modes, model.couplings)
    assert balanced.balanced == (0, 1)
    assert balanced.scales.sum() < 0.6 * modes.scales.sum()
    matrix = balanced.equations.matrix.real
    assert np.linalg.eigvalsh(matrix + matrix.T).max() < 0
    usual, mixed = (later_state(model, hierarchy_of(each, 4))[0] for each in (modes, balanced))
    np.testing.assert_allclose(mixed, usual, atol=1e-8)


@pytest.mark.parametrize(
    ("keys", "is_lacking"),
    [
        ({"type": "ohmic", "reorganization": 50, "cutoff": 100, "power": 3}, True),
        ({"type": "lognormal", "huang_rhys": 0.3, "frequency": 60, "width": 0.7}, True),
        ({"type": "ohmic", "reorganization": 50, "cutoff": 100}, False),
        ({"type": "drude", "reorganization": 50, "correlation_time": 100}, False),
    ],
)
def test_a_bath_lacks_pure_dephasing_if_it_rises_faster_than_the_frequency(keys, is_lacking):
    """The rate of pure dephasing is in proportion to kT J(ω)/ω at ω = 0."""
    expansion = make_bath(keys, 77).expand(pade=2, accuracy=1e-3, horizon=1000.0, bandwidth=200.0)
    assert build_modes(one_bath(0).couplings, [expansion]).lacks_pure_dephasing == is_lacking
