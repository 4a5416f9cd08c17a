"""Fits find the values behind spectra that were made without heomcore."""

import json

import numpy as np
import pytest
import xarray as xr
from fitting.measured import CENTRE, LAMBDA, W, absorption, absorptive, fitted, noisy, study
from references import baths

import heomcore
from heomcore._fitting.held import HeldModel
from heomcore._fitting.problem import read_problem
from heomcore._study import load_study


def test_two_signals_on_their_own_axes_with_gaps():
    sites = (12350, 12680), (1, 0.7)
    maps = noisy(absorptive(*sites, U=150, t2=[0, 200]), 0.02)
    maps = maps.where(abs(maps.w1 - maps.w3) > 30)  # as where scattered light was cut out
    parameters = {"system.site_energies.2": [12500, 12900], "U": [-100, 300], LAMBDA: [10, 150]}
    data = {"absorptive": 7 * maps, "absorption": noisy(absorption(*sites), 0.02)}
    result = fitted(parameters, data, energies=(12350, 12560), numerics={"tolerance": 1e-2})

    off = abs(result.value - [12680, 150, 60])
    assert (off < 3.5 * result.standard_error).all() and (result.standard_error < 3).all()
    assert not result.attrs["warnings"]
    assert result.absorptive_scale == pytest.approx(7, rel=0.02)
    assert result.absorptive_noise == pytest.approx(0.02 * float(abs(7 * maps).max()), rel=0.1)
    assert result.reduced_chi_square == pytest.approx(1, abs=0.01)
    assert result.absorptive_measured.isnull().sum() == maps.isnull().sum() > 0
    assert result.absorptive_fitted.notnull().all() and 0 < result.absorptive_error < 1e-2
    np.testing.assert_array_equal(result[result.absorption_fitted.dims[0]], W)
    np.testing.assert_allclose(result.correlation.values.diagonal(), 1)


def test_the_yield_of_action_detection_from_a_start_without_fe():
    energies, name = (12350, 12680), "detection.double_yield"
    data = {"absorptive": noisy(absorptive(energies, (1, 0.7), U=0, t2=[100], double_yield=1.4), 0.01)}
    keys = {"energies": energies, "numerics": {"tolerance": 1e-2}, "detection": {"double_yield": 1}}
    keys["baths"] = {"solvent": {"type": "drude", "reorganization": 60, "correlation_time": 100}}
    result = fitted({name: [0, 3]}, data, **keys)
    assert abs(result.value.item() - 1.4) < 3.5 * result.standard_error.item() < 0.05

    problem = read_problem(
        load_study(study({name: [0, 3]}, data, **keys | {"detection": {"double_yield": 2}}))
    )
    model = HeldModel(problem, problem.start(0), 2e-2, 1)
    first, before = model(np.array([0.4]))[0], set(model._store)
    assert abs(model(np.array([0.5]))[0] - first).max() > 0.01 * first.max()
    assert model._store.keys() <= before


def test_the_shape_of_a_bath():
    exact = absorption(density=baths.drude(60, 45))
    result = fitted({LAMBDA: [10, 150], "baths.solvent.correlation_time": [20, 300]}, {"absorption": exact})
    np.testing.assert_allclose(result.value, [60, 45], rtol=0.01)


def test_the_width_of_static_disorder():
    data = {"absorption": absorption(density=baths.drude(40, 100), sigma=110)}
    result = fitted({"disorder.sigma": [10, 200]}, data, disorder={"sigma": 50, "samples": 128})
    assert result.value == pytest.approx(110, abs=2)


def test_a_power_of_the_frequency_and_a_range():
    absorbance = absorption() * W**3 + 1e16 * (W > 13100)  # another band, outside the range
    data = {"absorption": {"file": absorbance, "power": 3, "range": ["770 nm", "845 nm"]}}
    result = fitted({"system.site_energies.1": [12300, 12700], LAMBDA: [10, 150]}, data, energies=[12420])
    np.testing.assert_allclose(result.value, [CENTRE, 60], atol=0.2)
    assert 1e7 / 845 <= result.w1.min() < result.w1.max() <= 1e7 / 770


def test_the_pulses_and_polarization_of_the_study_apply():
    """Here the data are simulated; other tests check that against a driven hierarchy."""
    experiment = {
        "system": {"site_energies": [12400, 12620], "V": -90, "dipoles": [[1, 0, 0], [0.3, 0.8, 0]]},
        "pulses": {"center": 12600, "duration": 30},
        "polarization": "xxyy",
        "numerics": {"tolerance": 1e-2},
    }
    maps = heomcore.simulate(study(None, None, signals=["absorptive"], **experiment)).absorptive
    experiment["system"]["V"] = -60
    result = fitted({"V": [-150, -30]}, {"absorptive": maps}, **experiment)
    assert result.value == pytest.approx(-90, abs=0.5)
    assert result.absorptive_scale == pytest.approx(1, abs=0.01)


def test_a_held_model_is_smooth_and_repeats_only_what_a_parameter_touches():
    system = {"site_energies": [12400, 12620], "V": -90, "U": 50, "dipoles": [1, -0.4]}
    maps = xr.DataArray(np.ones((5, 5)), {"w3": W[::13], "w1": W[::13]})
    parameters = {"U": [0, 100], LAMBDA: [20, 60]}
    problem = read_problem(load_study(study(parameters, {"absorptive": maps}, system=system)))
    model = HeldModel(problem, problem.start(0), 2e-2, 1)
    along = np.array([model(np.array([0.5, x]))[0] for x in np.linspace(0.4, 0.6, 6)])
    assert abs(np.diff(along, 3, axis=0)).max() < 0.01 * abs(np.diff(along, axis=0)).max()

    before = set(model._store)
    assert abs(model(np.array([0.6, 0.6]))[0] - along[-1]).max() > 0.01 * along.max()
    assert model._store.keys() <= before
    model(np.array([0.6, 0.7]))
    assert "propagate_t1" in {name.partition("/")[0] for name in model._store.keys() - before}


def test_the_best_study_is_the_users_own_and_simulate_ignores_the_fit():
    given = study({LAMBDA: [10, 150]}, {"absorption": absorption()}, signals=["absorption"])
    best = json.loads(heomcore.fit(given).attrs["study"])
    assert "fit" not in best and best["frequency"] == given["frequency"]
    spectrum = heomcore.simulate(best).absorption
    assert abs(spectrum - absorption(w=spectrum.w1.values)).max() < 3e-3 * spectrum.max()

    missing = given | {"fit": {"data": {"absorption": "missing.csv"}}}
    xr.testing.assert_identical(heomcore.simulate(missing), heomcore.simulate(given | {"fit": None}))


def test_a_start_whose_bands_lie_on_the_wrong_bands_of_the_data():
    """With the lower band of the model on the upper one of the data, χ² has a false minimum."""
    narrow, w = baths.drude(12, 100), np.arange(11700, 13300, 8.0)
    data = {"absorption": {"file": absorption((12300, 12600), (1, 1), narrow, w=w), "baseline": 0}}
    system, keys = {"site_energies": ["=E", "=E + 300"], "dipoles": [1, 1]}, {"variables": {"E": 12600}}
    bath = {"solvent": {"type": "drude", "reorganization": 12, "correlation_time": 100}}
    result = fitted({"E": [11800, 12900]}, data, system=system, baths=bath, **keys)
    assert result.value.item() == pytest.approx(12300, abs=1)
