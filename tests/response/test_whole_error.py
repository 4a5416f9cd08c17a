"""Time grids, vibrational levels and disorder are all in `x_error`, and the defaults meet the tolerance."""

import numpy as np
import pytest
from references import baths
from references.diagrams import RAD_PER_FS

import heomcore
from benchmarks import accuracy, models
from benchmarks.models import CENTRE
from heomcore._spectroscopy.disorder import relative_sampling_error

ONE_SITE = {"site_energies": [CENTRE], "V": 0, "U": 0, "dipoles": [1]}
TWO_SITES = {"site_energies": [CENTRE - 100, CENTRE + 100], "V": 0, "U": 100, "dipoles": [1, -0.6]}
MAPS = ["rephasing", "nonrephasing", "absorptive", "absorption", "pump_probe"]


def drude(reorganization):
    return {"type": "drude", "reorganization": reorganization, "correlation_time": 100}


def brownian(frequency, huang_rhys, damping):
    return {"type": "brownian", "frequency": frequency, "huang_rhys": huang_rhys, "damping": damping}


def grids(stop, step):
    return {"t1": {"stop": stop, "step": step}, "t3": {"stop": stop, "step": step}}


def judged(system=ONE_SITE, *, apodization="none", **changes):
    """The result, and each signal's true error beside its estimate."""
    study = {
        "temperature": 300,
        "system": system,
        "baths": {"b": drude(100)},
        "signals": MAPS,
        "time": {},
        "frequency": {"reference": CENTRE, "apodization": apodization},
        "numerics": {"tolerance": 1e-3},
    } | changes
    data = accuracy.simulate(study)
    checks = accuracy.checks(
        data, study, accuracy.reference(study, data, is_continuous=True), with_grids=True
    )
    for name, check in checks.items():
        assert check.error <= check.margin * check.estimate, name
    return data, checks


def test_a_dye_that_sets_only_its_physics_meets_the_tolerance():
    data, checks = judged(baths={"b": drude(200), "mode": brownian(1500, 0.3, 20)})
    assert max(check.estimate for check in checks.values()) < 1e-3
    assert data.attrs["warnings"] == ""


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"baths": {"b": drude(100), "mode": brownian(1500, 0.3, 20)}, "time": grids(240, 12)}, "time_step"),
        ({"system": TWO_SITES | {"U": 1500}, "time": grids(320, 16)}, "time_step"),
        ({"baths": {"b": drude(30)}, "time": grids(96, 8)}, "time_length"),
        ({"baths": {"b": drude(10), "mode": brownian(200, 2, 5)}, "time": grids(80, 4)}, "time_length"),
        (
            {"baths": {"b": drude(5)}, "disorder": {"sigma": 200, "seed": 0}, "time": grids(200, 8)},
            "time_length",
        ),
        ({"time": grids(180, 45), "apodization": "cosine"}, "time_step"),
    ],
    ids=["a folded sideband", "a folded ESA", "a cut line", "a missed revival", "a cut echo", "apodized"],
)
def test_a_given_grid_states_its_error(changes, cause):
    data, checks = judged(**changes)
    assert 0.01 < checks["rephasing"].error > checks["rephasing"].estimate / 10
    assert data.error_parts.loc["rephasing_error"].idxmax() == cause
    assert np.allclose(data.error_parts.loc["rephasing_error"].sum(), data.rephasing_error)


def test_a_good_grid_that_is_given_states_a_small_error_in_any_frame():
    study = {"temperature": 77, "system": TWO_SITES, "baths": {"b": drude(60)}, "time": grids(1000, 20)}
    data, checks = judged(**study)
    assert max(check.estimate for check in checks.values()) < 3e-3
    window = {"start": float(data.w1[0]), "stop": float(data.w1[-1]), "step": float(data.w1[1] - data.w1[0])}
    unrotated = heomcore.simulate(study | {"signals": MAPS, "frequency": window | {"reference": 0}})
    assert abs(unrotated.rephasing - data.rephasing).max() < 1e-5 * abs(data.rephasing).max()


def test_a_response_that_never_decays_is_wholly_uncertain_unless_it_is_apodized():
    study = {"temperature": 77, "system": ONE_SITE, "signals": ["absorption"], "time": grids(400, 4)}
    assert accuracy.simulate(study).absorption_error >= 1
    assert accuracy.simulate(study | {"frequency": {"apodization": "cosine"}}).absorption_error < 1e-3


def test_pulses_that_outlast_a_given_grid_show_in_its_error():
    study = {"temperature": 300, "system": ONE_SITE, "baths": {"b": drude(100)}, "signals": ["absorptive"]}
    study |= {"pulses": {"center": CENTRE, "duration": 100}, "numerics": {"tolerance": 0.01}}
    study |= {"frequency": {"start": 11400, "stop": 12600, "step": 20}}
    whole, cut = (accuracy.simulate(study | {"time": time | {"t2": [300]}}) for time in ({}, grids(160, 8)))
    error = abs(cut.absorptive - whole.absorptive).max() / whole.absorptive.max()
    assert 0.03 < error < 1.5 * cut.absorptive_error < 10 * error


@pytest.mark.parametrize("levels", [3, 6, "auto"])
def test_the_levels_of_a_vibration_state_their_error(levels):
    mode = {"frequency": 700, "huang_rhys": 1, "levels": levels}
    _, checks = judged(ONE_SITE | {"vibrations": {"mode": mode}})
    absorptive = checks["absorptive"]
    assert (
        absorptive.estimate < 1e-3 if levels == "auto" else absorptive.estimate < 4 * absorptive.error > 0.01
    )


def test_the_levels_of_coupled_sites_state_their_error():
    """A sum over the Franck–Condon factors alone would give 1 % for two levels."""

    def run(levels, tolerance=0.01):
        mode = {"frequency": 1000, "huang_rhys": 0.14, "levels": levels}
        system = {"site_energies": [CENTRE] * 2, "V": 500, "dipoles": [1, 0.6], "vibrations": {"mode": mode}}
        study = {"temperature": 77, "system": system, "baths": {"b": drude(60) | {"shared": True}}}
        study |= {"signals": ["absorptive"], "time": grids(200, 4) | {"t2": [0, 60]}}
        study |= {"frequency": {"start": 10000, "stop": 15000, "step": 25, "apodization": "cosine"}}
        return accuracy.simulate(study | {"numerics": {"tolerance": tolerance}})

    many = run(6).absorptive
    for levels, least, most in ((2, 0.1, 1), (3, 0.01, 0.1), ("auto", 0, 0.01)):
        data = run(levels)
        assert (
            least < abs(data.absorptive - many).max() / many.max() < 1.5 * data.absorptive_error < 1.5 * most
        )


@pytest.mark.parametrize("disorder", [{"samples": 16}, {"tolerance": 0.04}])
def test_the_sampling_error_of_each_signal_is_stated(disorder):
    changes = {"temperature": 77, "baths": {"b": drude(20)}, "numerics": {"tolerance": 0.01}}
    data, checks = judged(TWO_SITES, disorder={"sigma": 100, "seed": 1, **disorder}, **changes)
    sampling = data.error_parts.sel(cause="sampling").drop_sel(estimate="error_estimate")
    assert sampling.max() <= 0.04 if "tolerance" in disorder else checks["nonrephasing"].error > 0.04
    assert all(check.estimate < 5 * check.error for check in checks.values())


def test_the_default_axis_resolves_a_narrow_line_and_holds_its_sidebands():
    study = {"temperature": 20, "system": ONE_SITE, "signals": ["absorption"]}
    data = heomcore.simulate(study | {"baths": {"b": drude(10), "mode": brownian(1500, 0.3, 10)}})
    times, w = np.arange(5, 8000, 10), data.w1.values
    densities = baths.drude(10, 100), baths.brownian(reorganization=450, frequency=1500, damping=10)
    g = sum(baths.quadrature_lineshape(density, 20)(times) for density in densities)
    near_the_peak = np.arange(-480, -440, 0.1)
    peak = 10 * (np.exp(1j * RAD_PER_FS * np.outer(near_the_peak, times)) @ np.exp(-g)).real.max()
    assert 0.95 * peak < data.absorption.max() < 1.01 * peak
    assert data.absorption.integrate("w1") * RAD_PER_FS / np.pi == pytest.approx(1, abs=0.01)
    assert np.ptp(w[data.absorption > 1e-3 * peak]) > 0.6 * np.ptp(w)


@pytest.mark.parametrize("name", ["absorptive", "double_quantum"])
def test_the_parts_of_a_map_add_up_under_finite_pulses(name):
    study = {
        "temperature": 300,
        "system": TWO_SITES | {"V": 80},
        "baths": {"b": drude(100)},
        "signals": [name],
    }
    study |= {"frequency": {"start": 11200, "stop": 12800, "step": 40}, "numerics": {"tolerance": 0.02}}
    study |= {
        "time": {"t2": [0, 300]},
        "cases": {"none": {}, "long": {"pulses": {"center": CENTRE, "duration": 50}}},
    }
    data = heomcore.simulate(study)
    names = ["emission", "bleach", "excited_state_absorption"] if name == "absorptive" else ["R7", "R8"]
    usual, whole = (
        heomcore.pathway_spectrum(data, names),
        heomcore.pathway_spectrum(data, [*names, "overlap"]),
    )
    size = abs(data[name]).max(["w3", *usual.dims[2:]])
    assert (abs(whole - data[name]) < 1e-5 * size).all()
    assert (whole == usual).sel(case="none").all()
    assert (abs(whole - usual) / size).sel(case="long").max() > 0.01
    if name == "absorptive":  # once the pulses have parted, each process has its sign
        late = data.sel(case="long", t2=300)
        assert abs(heomcore.pathway_spectrum(late, "overlap")).max() < 1e-4 * late.absorptive.max()
        assert (
            heomcore.pathway_spectrum(late, "bleach").sum()
            > 0
            > heomcore.pathway_spectrum(late, ["R5", "R6"]).sum()
        )


SAMPLED = {
    "temperature": 300,
    "system": TWO_SITES | {"V": -100},
    "baths": {"b": drude(35)},
    "time": grids(400, 8) | {"t2": [0]},
    "frequency": {"reference": CENTRE, "start": CENTRE - 800, "stop": CENTRE + 800, "step": 20},
    "numerics": {"depth": 3, "pade": 0, "tolerance": 0.01},
}


def test_wide_disorder_at_one_point_does_not_cut_short_the_response_of_another():
    """The points of a sweep share a pinned hierarchy."""
    study = SAMPLED | {"signals": ["absorption"], "disorder": {"sigma": 5, "samples": 8}}
    swept = accuracy.simulate(study | {"sweep": {"disorder.sigma": [400, 5]}}).absorption[1]
    alone = accuracy.simulate(study).absorption
    np.testing.assert_allclose(swept, alone, atol=1e-5 * float(alone.max()))


def test_the_sampling_error_does_not_depend_on_the_unit_of_the_dipoles():
    def sampling_error(unit):
        study = SAMPLED | {"signals": ["absorptive"], "disorder": {"sigma": 80, "samples": 8}}
        data = accuracy.simulate(study | {"system": study["system"] | {"dipoles": [unit, -0.6 * unit]}})
        return float(data.error_parts.sel(estimate="absorptive_error", cause="sampling"))

    assert 0.01 < sampling_error(1e-29) == pytest.approx(sampling_error(1), rel=0.01)


def test_a_signal_that_is_zero_on_any_grid_has_no_error_of_its_grids():
    study = {"temperature": 300, "system": ONE_SITE, "baths": {"b": drude(20)}}
    data = accuracy.simulate(study | {"signals": ["absorptive", "double_quantum"]})
    assert not data.double_quantum.any()
    assert not data.error_parts.sel(estimate="double_quantum_error", cause=["time_step", "time_length"]).any()
    assert not data.attrs["warnings"]


def test_the_window_holds_the_sideband_of_a_table_in_arbitrary_units():
    w = np.linspace(5, 3000, 600)
    density = baths.brownian(60, 1200, 50)(w) * (w < 3000)
    table = {"type": "tabulated", "table": np.c_[w, density / density.max()].tolist(), "reorganization": 60}
    study = {"temperature": 77, "system": ONE_SITE, "baths": {"s": drude(20), "t": table}}
    assert accuracy.simulate(study | {"signals": ["absorption"]}).w1[-1] > CENTRE + 1300


@pytest.mark.parametrize(
    "seed",
    [3031, 4016, 3057, 4005, 5055, 5058],
    ids=["a tail", "a node", "folded pathways", "relaxed emission", "a very long step", "a crossed echo"],
)
def test_given_grids_whose_errors_are_easily_understated(seed):
    (outcome,) = accuracy.judge(seed, models.random_grids(seed), whole_error=True)
    assert outcome.error > 0.01
    assert accuracy.faults(outcome) == []


def test_a_sampling_error_is_relative_to_the_exact_maximum_and_not_to_a_spike():
    """Noise of 1 on a peak of 1 can raise the sampled maximum to 2."""
    assert relative_sampling_error(1.0, scale=2.0) == 1
    assert relative_sampling_error(0.01, scale=1.0) == pytest.approx(0.01, rel=0.02)


@pytest.mark.filterwarnings("ignore:pulses. their convolution")  # the reference stops at 2e-5
def test_the_error_of_the_pulses_covers_a_line_in_the_wing_of_a_chirped_one():
    """A chirp moves the colours of the wing into the pulse's tails, which the convolution cuts."""
    grid = {"stop": 600, "step": 10}
    monomer = {
        "temperature": 10.2,
        "system": {"site_energies": [11824], "dipoles": [0.59]},
        "baths": {"solvent": {"type": "drude", "reorganization": 127, "correlation_time": 245}},
        "pulses": {"center": 12311, "duration": 41.6, "chirp": 793},
        "time": {"t1": grid, "t2": [0, 113, 1100], "t3": grid},
        "signals": ["nonrephasing"],
    }
    found, exact = (heomcore.simulate(monomer | {"numerics": {"tolerance": each}}) for each in (1e-3, 1e-5))
    error = abs(found.nonrephasing - exact.nonrephasing).max() / abs(exact.nonrephasing).max()
    stated = found.error_parts.sel(estimate="nonrephasing_error", cause="pulses")
    assert stated / 5 < error < 1.5 * stated


@pytest.mark.filterwarnings("ignore:time")  # both runs have the same short grids
def test_a_signal_that_is_gone_within_the_pulses_meets_its_tolerance():
    """These polarizations leave only a coherence, which the pulses see just after t2 = 0."""
    grid, pump = {"stop": 600, "step": 10}, {"center": 12189, "duration": 52.4}
    dipoles = [[0.68, 0.03, -0.24], [-0.45, -0.3, -0.57]]
    dimer = {
        "temperature": 346,
        "system": {"site_energies": [11991, 11946], "V": 0, "U": 161, "dipoles": dipoles},
        "baths": {"protein": {"type": "b777", "huang_rhys": 0.605}},
        "polarization": [45, -45, 90, 0],
        "pulses": [pump, pump, {"center": 12320, "duration": 19.2}],
        "time": {"t1": grid, "t2": [0, 177, 488], "t3": grid},
        "signals": ["rephasing", "nonrephasing", "absorptive", "pump_probe"],
    }
    found, exact = (heomcore.simulate(dimer | {"numerics": {"tolerance": each}}) for each in (1e-2, 1e-3))
    error = abs(found.nonrephasing - exact.nonrephasing).max() / abs(exact.nonrephasing).max()
    assert error < found.error_parts.sel(estimate="nonrephasing_error", cause="hierarchy") < 1e-2
