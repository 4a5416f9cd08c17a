"""Coupled sites against a sum over states without a bath, and against nested QuTiP runs with one."""

import numpy as np
import pytest
from physics.studies import FEW, MANY, WEAK_DRUDE, pinned, simulate, table
from references import baths, nested, states, systems
from references.diagrams import error
from scipy.linalg import block_diag

TRIMER = np.array([[-120, 90, -30], [90, 40, 140], [-30, 140, 210]])
TWISTED = TRIMER + 1j * np.array([[0, 50, 20], [-50, 0, -70], [-20, 70, 0]])
DIPOLES = [1, -0.7, 0.4]
U_TABLE = [[0, 90, -40], [90, 0, 150], [-40, 150, 0]]


def nested_runs(system, couplings, depth, temperature=77, **options):
    hierarchy = nested.Hierarchy(system, couplings, depth=depth, reference=0, tolerance=1e-9)
    return nested.solve(hierarchy, FEW, temperature=temperature, **options)


def random_blocks(seed):
    """Complex H, Q and μ with 2, 3 and 2 states, none of which commute."""
    rng = np.random.default_rng(seed)

    def matrix(rows, columns):
        return rng.normal(size=(rows, columns)) + 1j * rng.normal(size=(rows, columns))

    def hermitian(size, scale):
        entries = matrix(size, size)
        return scale * (entries + entries.conj().T) / 2

    sizes = {"gg": 2, "ee": 3, "ff": 2}
    blocks = {f"H_{name}": hermitian(size, 80) for name, size in sizes.items()}
    operator = {f"Q_{name}": hermitian(size, 0.6) for name, size in sizes.items()}
    return blocks | {"mu_eg": matrix(3, 2), "mu_fe": matrix(2, 3)}, operator


def tables(matrices):
    return {name: table(matrix) for name, matrix in matrices.items()}


@pytest.mark.parametrize("hamiltonian", [TRIMER, TWISTED], ids=["real", "complex"])
@pytest.mark.parametrize("U", [130, U_TABLE], ids=["uniform U", "table of U"])
def test_without_a_bath(hamiltonian, U):
    absolute = hamiltonian + 12000 * np.eye(3)
    system = {"hamiltonian": table(absolute), "dipoles": DIPOLES, "U": U}
    result = simulate(MANY, reference=12100, system=system, numerics={"tolerance": 1e-8})
    expected = states.solve(systems.aggregate(absolute, DIPOLES, U), MANY, reference=12100, temperature=77)
    assert error(result, expected) < 1e-8


def test_a_chain_of_five_without_a_bath():
    energies, dipoles = [0, 60, -90, 130, 20], [1, 0.5, -0.8, 0.3, 1.1]
    system = {"site_energies": energies, "V": -110, "coupling_scale": 0.5, "dipoles": dipoles, "U": -60}
    hamiltonian = np.diag(energies) - 55 * (np.eye(5, k=1) + np.eye(5, k=-1))
    expected = states.solve(systems.aggregate(hamiltonian, dipoles, -60), MANY, reference=0, temperature=77)
    assert error(simulate(MANY, system=system, numerics={"tolerance": 1e-8}), expected) < 1e-8


def test_a_vibronic_dimer_without_a_bath():
    mode = {"frequency": 220, "huang_rhys": 0.1, "levels": 12, "sites": [2]}
    system = {
        "site_energies": [-80, 100],
        "V": 70,
        "dipoles": [1, 0.5],
        "U": 50,
        "vibrations": {"mode": mode},
    }
    whole = systems.with_vibration(systems.aggregate([[-80, 70], [70, 100]], [1, 0.5], 50), 1, 220, 0.1, 20)
    result = simulate(temperature=120, system=system, numerics={"tolerance": 1e-8})
    assert error(result, states.solve(whole, FEW, reference=0, temperature=120)) < 1e-6


def test_blocks_without_a_bath_start_from_a_thermal_ground_manifold():
    blocks, _ = random_blocks(0)
    blocks = {
        name: m + {"H_gg": 500, "H_ee": 9500, "H_ff": 18600}.get(name, 0) * np.eye(*m.shape)
        for name, m in blocks.items()
    }
    result = simulate(
        MANY, reference=9020, temperature=200, system={"blocks": tables(blocks)}, numerics={"tolerance": 1e-8}
    )
    expected = states.solve(systems.from_blocks(blocks), MANY, reference=9020, temperature=200)
    assert error(result, expected) < 1e-8


@pytest.mark.parametrize(("hamiltonian", "pade"), [(TRIMER, 1), (TWISTED, 0)], ids=["real", "complex"])
def test_a_trimer_against_qutip(hamiltonian, pade):
    system = {"hamiltonian": table(hamiltonian), "dipoles": DIPOLES, "U": 130}
    result = simulate(system=system, baths={"b": WEAK_DRUDE}, numerics=pinned(pade=pade, depth=3))
    whole, bath = (
        systems.aggregate(hamiltonian, DIPOLES, 130),
        baths.pade_exponentials(baths.drude(20, 60), 77, pade),
    )
    assert error(result, nested_runs(whole, [(q, bath) for q in whole.occupations], 3)) < 1e-6


def test_a_dimer_with_an_underdamped_bath_against_qutip():
    system = {"site_energies": [-80, 100], "V": 70, "dipoles": [1, 0.5], "U": 50}
    bath = {"type": "brownian", "reorganization": 30, "frequency": 220, "damping": 40}
    result = simulate(system=system, baths={"b": bath}, numerics=pinned(pade=1, depth=3))
    whole = systems.aggregate([[-80, 70], [70, 100]], [1, 0.5], 50)
    exponentials = baths.pade_exponentials(baths.brownian(30, 220, 40), 77, 1)
    assert error(result, nested_runs(whole, [(q, exponentials) for q in whole.occupations], 3)) < 1e-6


@pytest.mark.parametrize(
    ("bath", "density", "pade"),
    [
        (WEAK_DRUDE, baths.drude(20, 60), 1),
        (
            {"type": "brownian", "reorganization": 20, "frequency": 150, "damping": 180},
            baths.brownian(20, 150, 180),
            0,
        ),
    ],
    ids=["drude", "underdamped"],
)
def test_blocks_whose_ground_manifold_feels_the_bath_against_qutip(bath, density, pade):
    blocks, operator = random_blocks(1)
    by_name = {"b": bath | {"operator": tables(operator)}}
    result = simulate(
        temperature=150, system={"blocks": tables(blocks)}, baths=by_name, numerics=pinned(pade=pade, depth=4)
    )
    couplings = [(block_diag(*operator.values()), baths.pade_exponentials(density, 150, pade))]
    assert error(result, nested_runs(systems.from_blocks(blocks), couplings, 4, 150, relaxation=8000)) < 1e-6


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("drude", {"reorganization": 20, "correlation_time": 60}),
        ("brownian", {"reorganization": 15, "frequency": 260, "damping": 80}),
    ],
)
def test_a_fitted_table_relaxes_a_dimer_like_the_bath_it_lists(kind, settings):
    system, w = {"site_energies": [-80, 100], "V": 100, "dipoles": [1, 0.5]}, np.geomspace(0.5, 2e4, 600)

    def run(bath, tolerance):
        study = {"baths": {"b": bath}, "signals": ["absorptive"], "numerics": {"tolerance": tolerance}}
        return simulate(MANY, system=system, **study)

    exact = {"response": run({"type": kind, **settings}, 1e-4).response.values}
    rows = np.c_[w, getattr(baths, kind)(**settings)(w)].tolist()
    for tolerance in (1e-2, 1e-3):
        fitted = run({"type": "tabulated", "table": rows}, tolerance)
        assert error(fitted, exact) < min(tolerance, 3 * fitted.error_estimate)
