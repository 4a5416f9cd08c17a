"""Disorder of variables, against averages of separate runs and against closed forms."""

import json

import numpy as np
import pytest
from physics.studies import WEAK_DRUDE, difference, pinned, simulate
from references.diagrams import RAD_PER_FS, Delays

import heomcore
from heomcore._errors import StudyError
from heomcore._run.graph import build_graph
from heomcore._study import load_study

TWISTED = {
    "site_energies": [-40, 60],
    "dipoles": [[4, 0, 0], ["=4 * cosd(twist)", "=4 * sind(twist)", 0]],
    "positions": [[0, 0, 0], [0, 0, 0.8]],
    "V": "dipole",
}
SHORT = Delays(np.arange(0, 121, 12), [0, 60], np.arange(0, 97, 12), [0, 30], np.arange(0, 61, 12))
BATH = {"baths": {"b": WEAK_DRUDE}, "numerics": pinned(depth=2) | {"tolerance": 1e-5}}


def gauss_hermite(study, name, sigma, nodes=7, delays=SHORT):
    """Average a sweep of one variable, which has no disorder, over a Gaussian about its value."""
    x, weights = np.polynomial.hermite_e.hermegauss(nodes)
    swept = simulate(delays, **study, sweep={name: study["variables"][name] + sigma * x})
    numeric = swept[[key for key in swept.data_vars if name in swept[key].dims]]
    return (numeric * (0 * swept[name] + weights / weights.sum())).sum(name)


def sampling(result, signal):
    return float(result.error_parts.sel(estimate=f"{signal}_error", cause="sampling"))


def test_a_spread_of_the_twist_moves_coupling_dipoles_and_chirality():
    signals = ["absorption", "circular_dichroism", "fluorescence", "absorptive", "populations"]
    study = {"variables": {"twist": 70}, "system": TWISTED, "signals": signals, "polarization": "xxyy"}
    study |= BATH | {"initial_state": {"exciton": 2}}
    found, expected = (
        simulate(SHORT, **study, disorder={"variables": {"twist": 12}}),
        gauss_hermite(study, "twist", 12),
    )
    plain = simulate(SHORT, **study)
    assert found.sample_count <= 16
    for signal in signals:
        assert difference(found[signal], expected[signal]) < sampling(found, signal) <= 0.01
        assert difference(plain[signal], expected[signal]) > 3 * difference(found[signal], expected[signal])


@pytest.mark.parametrize(
    "system",
    [
        {"site_energies": ["=30 * x", "=100 + 20 * x"], "V": 60, "U": 80},
        {"site_energies": [0, 100], "V": 60, "U": "=80 + 40 * x"},
        {"site_energies": [0, 100], "V": 60, "U": 80, "overtones": {"anharmonicity": "=-80 + 30 * x"}},
        {"site_energies": ["=30 * x", 100], "V": 60, "U": 80, "lifetimes": {1: "=100 * exp(x / 3)"}},
        {
            "site_energies": [0, 100],
            "V": 60,
            "vibrations": {  # their order by frequency changes from sample to sample
                "a": {"frequency": "=200 + 20 * x", "huang_rhys": 0.5, "levels": 3, "sites": [1]},
                "b": {"frequency": 205, "huang_rhys": "=0.1 + x / 50", "levels": 2, "sites": [2]},
            },
        },
        {"blocks": {"H_gg": [["=15 * x"]], "H_ee": [[0], ["=60 + 20 * x", 100]], "H_ff": [["=150 - 9 * x"]]}},
    ],
    ids=["mean level", "uniform U", "anharmonicity", "lifetime", "vibrations", "blocks"],
)
def test_all_samples_share_the_frame_and_the_levels_of_the_mean(system):
    dipoles = {"mu_eg": [[1], [0.5]], "mu_fe": [[0.5, 1]]}
    system = {"blocks": system["blocks"] | dipoles} if "blocks" in system else system | {"dipoles": [1, 0.5]}
    study = {"variables": {"x": 0}, "system": system, "signals": ["absorptive", "double_quantum"]}
    found = simulate(SHORT, **study, disorder={"variables": {"x": 1}, "samples": 18})
    expected = gauss_hermite(study, "x", 1)
    for name in ("response", "dq_response", "absorptive", "double_quantum"):
        assert difference(found[name], expected[name]) < 1e-3
    assert found.sample_count == 18


def test_variables_that_are_site_energies_give_what_sigma_gives():
    system = {"site_energies": ["=a", "=b"], "V": 70, "dipoles": [1, 0.4]}
    study = {"variables": {"a": -50, "b": 50}, "system": system, "signals": ["absorption"], **BATH}
    expected = simulate(SHORT, **study, disorder={"sigma": 50, "samples": 256})
    both = {"variables": {"a": 50, "b": 50}}, {"variables": {"a": 40}, "sigma": [30, 50]}
    for disorder in both:
        found = simulate(SHORT, **study, disorder=disorder | {"samples": 128})
        error = difference(found.absorption, expected.absorption)
        # As in the accuracy surveys, an error may be up to 1.5 times its estimate.
        assert error < 1.5 * (sampling(found, "absorption") + sampling(expected, "absorption")) < 0.025


def test_automatic_grids_window_and_samples_resolve_a_spread_that_is_far_wider_than_the_line():
    study = {
        "variables": {"E": 12000},
        "temperature": 77,
        "system": {"site_energies": ["=E"], "dipoles": [1]},
        "baths": {"b": WEAK_DRUDE},
        "signals": ["absorption"],
    }
    disorder = {"variables": {"E": 400}, "seed": 1}
    found = heomcore.simulate(study | {"disorder": disorder})
    window = {"start": found.w1.values[0], "stop": found.w1.values[-1], "step": float(found.w1.diff("w1")[0])}
    expected = heomcore.simulate(study | {"disorder": {"sigma": 400}, "frequency": window}).absorption
    assert difference(found.absorption, expected) < found.absorption_error < 0.011
    assert max(expected[0], expected[-1]) < 1e-3 * expected.max()
    assert window["stop"] - window["start"] < 10 * 400
    (again,) = load_study(json.loads(found.attrs["study"])).points
    assert again.settings.variable_spread.system_at(np.ones(1))._excited == 12400


@pytest.mark.parametrize("turns", [1, 2, 3, 4, 8])
def test_a_beat_that_is_in_phase_at_all_points_of_a_lattice_is_not_taken_for_a_revival(turns):
    """A homodimer without a bath has the population cos²(Vt), whose average decays as exp(−2σ²t²)."""
    sigma, spacing = 10, 2 * 3.9 / 4
    t2 = turns * np.pi / (RAD_PER_FS * sigma * spacing)
    result = heomcore.simulate(
        {
            "variables": {"J": 100},
            "temperature": 77,
            "system": {"site_energies": [0, 0], "V": "=J"},
            "initial_state": {"site": 1},
            "signals": ["populations"],
            "time": {"t2": [0, t2]},
            "disorder": {"variables": {"J": sigma}},
        }
    )
    phase = RAD_PER_FS * t2
    exact = (1 + np.cos(200 * phase) * np.exp(-2 * (sigma * phase) ** 2)) / 2
    assert abs(result.populations[1, 0] - exact) < 0.01


def test_a_racemic_sample_has_no_circular_dichroism_and_takes_few_samples():
    study = {"system": TWISTED, "signals": ["circular_dichroism"], **BATH}
    racemic = simulate(SHORT, **study, variables={"twist": 0}, disorder={"variables": {"twist": 15}})
    one_hand = simulate(SHORT, **study, variables={"twist": 15}).circular_dichroism
    assert abs(racemic.circular_dichroism).max() < 0.01 * abs(one_hand).max()
    assert racemic.sample_count <= 32


STUDY = {
    "variables": {"twist": 70, "x": 1},
    "temperature": 77,
    "system": TWISTED,
    "baths": {"b": WEAK_DRUDE},
    "disorder": {"variables": {"twist": 5}},
    "signals": ["pump_probe"],
    "time": {"t3": {"stop": 100, "step": 10}},
}


def test_points_share_their_samples_only_if_those_are_the_same():
    def sums(**changes):
        tasks = build_graph(load_study(STUDY, changes), stored=False).tasks
        return {name for name in tasks if name.startswith("sample_disorder/sum-")}

    assert len(sums(sweep={"U": [0, 50], "polarization": ["xxxx", "xxyy"]})) == len(sums()) == 2
    level, tilted = ({"system.site_energies.1": f"={slope} * (twist - 70) - 40"} for slope in (0, 2))
    assert len(sums(cases={"level": level, "tilted": tilted})) == 4  # at the mean, the two are the same
    assert len(sums(sweep={"disorder.variables.twist": [5, 6]})) == 4
    assert not sums(system={"dipoles": [1, 1], "V": 10, "positions": None})  # no formula is left


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"disorder.variables.twsit": 1}, "disorder.variables.twsit is no variable. Did you mean twist"),
        ({"disorder.variables.twist": -1}, "disorder.variables.twist is -1"),
        ({"temperature": "=twist"}, "temperature is '=twist', .* may enter only system"),
        ({"time.t2": "=twist"}, "time.t2 is '=twist', and disorder.variables spreads twist"),
        ({"disorder.correlation": 0.5}, "disorder.sigma is missing"),
        ({"disorder": {"variables": None, "samples": 8}}, "disorder.sigma is missing"),
        ({"system.lifetimes": "=10 * twist - 600"}, "a sample has twist = 50.5, and there system.lifetimes"),
        ({"system.U": "=sqrt(twist - 60)"}, "a sample has twist = 50.5, and there system.U is '=sqrt"),
        ({"system.states.ct": {"energy": 0, "bath_scale": "=twist"}}, "must have the same baths"),
        ({"system.vibrations.a": {"frequency": 99, "huang_rhys": "=(twist - 70)^2 / 1000"}}, "0 in some"),
    ],
)
def test_a_spread_that_cannot_be_sampled_is_refused_at_once(change, message):
    with pytest.raises(StudyError, match=message):
        load_study(STUDY, change)


def test_a_spread_that_no_formula_uses_draws_a_warning():
    (warning,) = load_study(STUDY, {"disorder.variables.x": 1}).warnings
    assert warning.startswith("variables.x is varied, but no formula")


def test_a_fit_finds_both_the_mean_and_the_width(tmp_path):
    """The data are the exact spectra of a monomer, whose `sigma` is averaged in closed form."""
    study = {
        "temperature": 300,
        "system": {"site_energies": ["=E"], "dipoles": [1]},
        "baths": {"b": WEAK_DRUDE},
        "signals": ["absorption"],
    }
    truth = heomcore.simulate(study | {"variables": {"E": 12000}, "disorder": {"sigma": 90}}).absorption
    np.savetxt(tmp_path / "data.txt", np.column_stack([truth.w1, truth])[::4])
    parameters = {"E": [11800, 12200], "disorder.variables.E": [0, 150]}
    fit = {"parameters": parameters, "data": {"absorption": str(tmp_path / "data.txt")}, "starts": 1}
    start = {"variables": {"E": 12040}, "disorder": {"variables": {"E": 60}}, "fit": fit}
    found = heomcore.fit(study | start)
    assert found.value.sel(parameter=list(parameters)).values == pytest.approx([12000, 90], abs=0.5)
