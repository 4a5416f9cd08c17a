"""The references agree with one another wherever two of them apply."""

import numpy as np
import pytest

from references import baths, cumulant, nested, states, systems
from references.diagrams import Delays, error

DELAYS = Delays(t1=[0, 30, 70], t2=[0, 50], t3=[0, 20, 60], dq_t1=[0, 25], dq_t2=[0, 40])


def test_cumulants_match_the_sum_over_states_of_a_vibrating_trimer():
    energies, U = [-120, 30, 200], [[0, 50, -80], [50, 0, 20], [-80, 20, 0]]
    dipoles = np.random.default_rng(0).normal(size=(4, 3))
    system = systems.with_vibration(systems.aggregate(np.diag(energies), dipoles, U), 1, 300, 0.2, levels=18)
    noises = [cumulant.Noise(baths.vibration_lineshape(300, 0.2, 150), [1])]
    exact = cumulant.solve(energies, dipoles, noises, DELAYS, reference=10, U=U)
    assert error(states.solve(system, DELAYS, reference=10, temperature=150), exact) < 1e-9


@pytest.mark.parametrize("density", [baths.drude(10, 100), baths.brownian(5, 200, 60)])
def test_nested_runs_match_cumulants_for_a_shared_bath(density):
    exponentials = baths.pade_exponentials(density, 150, 0)
    system = systems.aggregate(np.diag([-100, 150]), [1, 0.6], U=70)
    hierarchy = nested.Hierarchy(system, [(sum(system.occupations), exponentials)], depth=12, reference=0)
    noises = [cumulant.Noise(exponentials.lineshape, [0, 1])]
    exact = cumulant.solve([-100, 150], [1, 0.6], noises, DELAYS, reference=0, U=70)
    assert error(nested.solve(hierarchy, DELAYS, temperature=150), exact) < 1e-7


def test_quadrature_matches_the_matsubara_series():
    reorganization, gamma, beta = 60, 1 / (100 * baths.RAD_PER_FS), 1 / (baths.BOLTZMANN * 77)
    matsubara = 2 * np.pi * np.arange(1, 5001) / beta
    thermal = 4 * reorganization * gamma / beta * matsubara / (matsubara**2 - gamma**2)
    own = reorganization * gamma * (1 / np.tan(beta * gamma / 2) - 1j)
    rest = 2 * reorganization / (beta * gamma) - own.real / gamma - np.sum(thermal / matsubara)
    series = baths.Exponentials([own, *thermal], [gamma, *matsubara], rest)
    t = np.array([0, 1, 4, 50, 700, 3000])
    found = baths.quadrature_lineshape(baths.drude(60, 100), 77)(t)
    np.testing.assert_allclose(found, series.lineshape(t), rtol=0, atol=1e-8)
