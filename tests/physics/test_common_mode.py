"""The split-off common mode and correlated baths, against cumulants, QuTiP and the plain hierarchy."""

import numpy as np
import pytest
from physics.studies import DRUDE, FEW, MANY, WEAK_DRUDE, difference, linear_delays, pinned, simulate
from references import baths, cumulant, nested, systems
from references.diagrams import Delays, error, half_fourier

TRIMER = {"site_energies": [-100, 20, 170], "dipoles": [1, 0.7, -0.5], "U": 80}
TABLE = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]
COLD = {"type": "drude", "reorganization": 300, "correlation_time": 200}


def uniform(sites, value):
    return np.eye(sites) + value * (1 - np.eye(sites))


def exact(system, noises, delays=MANY):
    return cumulant.solve(
        system["site_energies"], system["dipoles"], noises, delays, reference=0, U=system["U"]
    )


@pytest.mark.parametrize("sites", [1, 3])
def test_a_monomer_or_a_shared_bath_needs_no_hierarchy(sites):
    system = {key: value[:sites] if key != "U" else 80 * (sites > 1) for key, value in TRIMER.items()}
    study = {"system": system, "baths": {"b": COLD | {"shared": True}}, "numerics": {"tolerance": 1e-5}}
    found = simulate(MANY, temperature=10, **study)
    g = baths.quadrature_lineshape(baths.drude(300, 200), 10, cutoff=2e5)
    assert found.ado_count == 1
    assert error(found, exact(system, [cumulant.Noise(g, range(sites))])) < 1e-5


def test_grids_with_no_common_step():
    """Sums of delays are then all different, and g(t) is interpolated."""
    delays = Delays(3.7 * np.arange(40), [0, 61.3, 40000], np.pi * np.arange(45))
    mode = {"type": "brownian", "reorganization": 200, "frequency": 1500, "damping": 5}
    system = {"site_energies": [30], "dipoles": [1], "U": 0}
    found = simulate(delays, system=system, baths={"b": mode}, numerics={"pade": 3, "tolerance": 1e-6})
    g = baths.pade_exponentials(baths.brownian(200, 1500, 5), 77, 3).lineshape
    assert error(found, exact(system, [cumulant.Noise(g, [0])], delays)) < 1e-6


@pytest.mark.parametrize("correlation", [0.5, -0.5, TABLE], ids=["0.5", "singular", "table"])
@pytest.mark.parametrize("numerics", [{}, pinned(depth=8)], ids=["split", "plain"])
def test_correlated_baths_on_uncoupled_sites(correlation, numerics):
    found = simulate(
        temperature=200,
        system=TRIMER,
        baths={"b": WEAK_DRUDE | {"correlation": correlation}},
        numerics=numerics,
    )
    density = baths.drude(20, 60)
    g = (
        baths.pade_exponentials(density, 200, 0).lineshape
        if numerics
        else baths.quadrature_lineshape(density, 200)
    )
    table = correlation if isinstance(correlation, list) else uniform(3, correlation)
    assert error(found, exact(TRIMER, cumulant.correlated(g, table), FEW)) < (1e-5 if numerics else 1e-3)


def test_a_table_of_correlations_follows_the_order_of_the_sites():
    bath = WEAK_DRUDE | {"sites": [3, 1, 2], "correlation": TABLE}
    order = np.ix_([1, 2, 0], [1, 2, 0])
    noises = cumulant.correlated(baths.quadrature_lineshape(baths.drude(20, 60), 200), np.array(TABLE)[order])
    assert (
        error(simulate(temperature=200, system=TRIMER, baths={"b": bath}), exact(TRIMER, noises, FEW)) < 1e-3
    )


def test_a_long_chain_keeps_its_sites_and_splits_off_their_correlation():
    system = {"site_energies": [0, 60, -90, 130, 20], "dipoles": [1, 0.5, -0.8, 0.3, 1.1], "U": 50}
    found = simulate(temperature=200, system=system, baths={"b": WEAK_DRUDE | {"correlation": 0.7}})
    noises = cumulant.correlated(baths.quadrature_lineshape(baths.drude(20, 60), 200), uniform(5, 0.7))
    assert error(found, exact(system, noises, FEW)) < 1e-3


def test_a_coupled_dimer_with_unequal_baths_against_qutip():
    """Baths of one shape still have a common part. QuTiP holds one whole bath on each site."""
    system = {"site_energies": [-80, 100], "V": 120, "dipoles": [1, 0.5], "U": 50}
    by_name = {"a": WEAK_DRUDE | {"sites": [1]}, "b": WEAK_DRUDE | {"sites": [2], "reorganization": 8}}
    found = simulate(temperature=150, system=system, baths=by_name, numerics={"pade": 0, "tolerance": 1e-4})
    whole = systems.aggregate([[-80, 120], [120, 100]], [1, 0.5], 50)
    terms = [baths.pade_exponentials(baths.drude(value, 60), 150, 0) for value in (20, 8)]
    hierarchy = nested.Hierarchy(
        whole, list(zip(whole.occupations, terms, strict=True)), depth=9, reference=0
    )
    assert error(found, nested.solve(hierarchy, FEW, temperature=150)) < 1e-4
    assert found.ado_count < 20


def test_a_monomer_emits_from_its_relaxed_state():
    delays, system = linear_delays(300, 3), {"site_energies": [250], "dipoles": [1.5]}
    found = simulate(delays, temperature=20, system=system, baths={"b": COLD}, signals=["fluorescence"])
    noise = cumulant.on_each_site(baths.quadrature_lineshape(baths.drude(300, 200), 20), 1)
    emitted = cumulant.emission(
        [250], [1.5], noise, delays.t1, reference=0, reorganizations=[300], temperature=20
    )
    assert difference(found.fluorescence, half_fourier(emitted, delays.t1, found.w1).real) < 1e-4


@pytest.mark.parametrize("orientation", ["isotropic", "fixed"])
def test_every_signal_of_a_disordered_sweep_agrees_with_the_plain_hierarchy(orientation):
    system = {"site_energies": [-80, 100], "V": 90, "dipoles": [[1, 0, 0], [0.4, 0.8, 0.3]]}
    signals = ["absorptive", "double_quantum", "pump_probe", "absorption", "fluorescence"]
    study = {
        "system": system | {"positions": [[0, 0, 0], [0.3, 0, 1]]},
        "baths": {"b": DRUDE | {"reorganization": 30}},
        "temperature": 200,
        "signals": signals + ["circular_dichroism"] * (orientation == "isotropic"),
        "orientation": orientation,
        "disorder": {"sigma": 40, "samples": 4},
        "sweep": {"U": [0, 120], "polarization": ["xxxx", "xxyy"]},
    }
    split, plain = (
        simulate(**study, numerics={"pade": 0, "tolerance": 1e-5} | n) for n in ({}, {"depth": 12})
    )
    assert (split.ado_count < plain.ado_count / 4).all()
    for name in ("response", "dq_response", "sampling_error", *study["signals"]):
        assert difference(split[name], plain[name]) < 1e-4, name
