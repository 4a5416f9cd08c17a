"""The trajectory along t1, cut to what a window and a laser show: against closed forms and uncut runs."""

import numpy as np
import pytest
from physics.studies import difference, simulate
from references import baths, cumulant, diagrams
from references.diagrams import Delays
from workflow.driving import compute

import heomcore
from heomcore._convergence.problem import Problem
from heomcore._heom.passband import Passband
from heomcore._model.expansion import Expansion
from heomcore._run.graph import StudyStages
from heomcore._spectroscopy.common_mode import CommonMode
from heomcore._study import load_study

ORIGIN, TOLERANCE = 12000, 3e-2
DELAYS = Delays(np.arange(0, 361, 6), [0, 150], np.arange(0, 241, 6))
SOLVENT = {"reorganization": 20, "correlation_time": 60}
TABLE = [[250, 0.08, 15], [700, 0.1, 15], [1100, 0.08, 15]]
STUDY = {
    "system": {"site_energies": [ORIGIN + 100, ORIGIN + 300], "V": 90, "dipoles": [1, -0.6]},
    "baths": {"modes": {"type": "modes", "table": TABLE}, "solvent": {"type": "drude", **SOLVENT}},
    "signals": ["rephasing", "nonrephasing", "pump_probe"],
    "numerics": {"tolerance": TOLERANCE},
}
WINDOW = {"start": ORIGIN - 300, "stop": ORIGIN + 300}
LASER = {"center": ORIGIN + 50, "duration": 35}


def test_the_common_mode_brings_lower_lines_into_the_window_by_their_franck_condon_amplitudes():
    """A cold mode, with C(t) = S ω² exp(−iωt), moves a line by (n − S) ω at a weight of exp(−S) Sⁿ / n!."""
    frequency, huang_rhys = 800, 0.3
    mode = Expansion(np.array([huang_rhys * frequency**2 + 0j]), np.array([1j * frequency]), 0.0)
    found = Passband.of((-150, 150), [], 0.0, CommonMode([(1.0, mode)]), length=1000, span=4000)
    lines = frequency * (huang_rhys - np.array([-1, 0, 1, 2]))
    expected = np.sqrt([0, 1, huang_rhys, huang_rhys**2 / 2])
    np.testing.assert_allclose(np.interp(lines, found.frequencies, found.gains[0]), expected, atol=5e-3)
    np.testing.assert_allclose(found.gains[1], 1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"frequency": {"start": ORIGIN - 80, "stop": ORIGIN - 40}},
        {"frequency": {"start": ORIGIN + 350, "stop": ORIGIN + 550}, "pulses": LASER | {"duration": 15}},
        {"pulses": LASER},
        {"pulses": LASER | {"chirp": 900}},
        {"pulses": [LASER, LASER | {"center": ORIGIN + 400}, LASER]},
        {"disorder": {"sigma": 60, "samples": 8}},
    ],
    ids=["window", "slit", "wing", "laser", "chirp", "two colours", "disorder"],
)
def test_the_signals_do_not_show_what_was_cut(changes, monkeypatch):
    study, cut, ranks = STUDY | {"frequency": WINDOW} | changes, Passband.cut, []

    def counted(passband, whole, *rest):
        result = cut(passband, whole, *rest)
        ranks.append((len(result.basis), len(whole.basis)))
        return result

    monkeypatch.setattr(Problem, "truncation_target", lambda *_: 0.2)  # both runs have the same few ADOs
    monkeypatch.setattr(Passband, "cut", counted)
    found = simulate(DELAYS, reference=ORIGIN, **study)
    monkeypatch.setattr(Problem, "passband", None)
    whole = simulate(DELAYS, reference=ORIGIN, **study)

    kept, every = np.sum(ranks, axis=0)
    assert kept < every
    for name in STUDY["signals"]:  # compression has this share of the tolerance
        assert difference(found[name], whole[name]) < 0.07 * TOLERANCE
    assert difference(found.response, whole.response) < found.error_estimate - whole.error_estimate


def test_the_error_of_the_response_counts_a_line_that_the_laser_misses():
    energies, solvent = [ORIGIN, ORIGIN + 6000], SOLVENT | {"reorganization": 2}
    delays = Delays(np.arange(0, 601, 2), [200, 400], np.arange(0, 41, 2))
    found = simulate(
        delays,
        reference=ORIGIN,
        system={"site_energies": energies, "dipoles": [1, 1]},
        baths={"solvent": {"type": "drude", **solvent}},
        pulses={"center": ORIGIN, "duration": 100},
        signals=["absorptive"],
        numerics={"tolerance": 0.1},
    )
    noises = cumulant.on_each_site(baths.quadrature_lineshape(baths.drude(**solvent), 77), 2)
    exact = cumulant.solve(energies, [1, 1], noises, delays, reference=ORIGIN)
    assert 0.1 < diagrams.error(found, {"response": exact["response"]}) < found.error_estimate


@pytest.mark.parametrize(("count", "is_filtered"), [(3, True), (20, False)])
def test_a_sweep_is_filtered_by_its_lasers_only_if_it_lists_them_all(count, is_filtered):
    centres = np.linspace(ORIGIN - 100, ORIGIN + 400, count).tolist()
    sweep = {"pulses": LASER | {"duration": 80}, "sweep": {"pulses.center": centres}}
    study = load_study(STUDY | sweep | {"temperature": 77, "time": {"t1": [0, 5, 10], "t3": [0, 5, 10]}})
    passband = StudyStages(study, "").choices[0].problem().passband
    assert (passband.gains[1].min() < 0.5) == is_filtered


@pytest.mark.parametrize("cases", [{}, {"cases": {"narrow": {}, "impulsive": {"pulses": None}}}])
def test_a_laser_far_from_the_mean_transition_sees_its_one_site(cases):
    """The other site is too weak to count among the lines, but moves their mean by 3,000 cm⁻¹."""
    study = {
        "baths": {"solvent": {"type": "drude", "reorganization": 35, "correlation_time": 100}},
        "pulses": {"center": ORIGIN, "duration": 80},
        "signals": ["absorptive"],
        "numerics": {"tolerance": 1e-2},
    }
    delays = Delays(np.arange(0, 401, 4), [300], np.arange(0, 401, 4))
    both = {"site_energies": [ORIGIN, ORIGIN + 6000], "dipoles": [1, 0.05]}
    found = simulate(delays, reference=ORIGIN, system=both, **study, **cases)
    found = found.sel(case="narrow") if cases else found
    alone = simulate(delays, reference=ORIGIN, system={"site_energies": [ORIGIN], "dipoles": [1]}, **study)
    stated = found.error_parts.sel(estimate="absorptive_error", cause=["hierarchy", "pulses"]).sum()
    assert difference(found.absorptive, alone.absorptive) < stated < 1e-2


def test_a_monomer_without_a_bath_has_a_passband_under_a_detuned_laser():
    study = {"system": {"site_energies": [ORIGIN], "dipoles": [1]}, "baths": {}, "signals": ["absorptive"]}
    study |= {"pulses": {"center": ORIGIN + 300, "duration": 60}}
    found = simulate(DELAYS, reference=ORIGIN, **study)
    held = simulate(DELAYS, reference=ORIGIN, **study, cases={"narrow": {}, "impulsive": {"pulses": None}})
    assert difference(found.absorptive, held.absorptive.sel(case="narrow")) < 1e-4


def test_the_stored_ados_keep_the_line_that_the_laser_misses(tmp_path):
    system = {"site_energies": [ORIGIN, ORIGIN + 6000], "dipoles": [1, -0.5]}
    study = {
        "name": "far",
        "results_dir": str(tmp_path),
        "temperature": 77,
        "system": system,
        "baths": {"solvent": {"type": "drude", **SOLVENT}},
        "pulses": {"center": ORIGIN, "duration": 100},
        "signals": ["absorptive"],
        "time": {"t2": [400], **dict.fromkeys(("t1", "t3"), {"stop": 200, "step": 2})},
        "frequency": {"reference": ORIGIN, "start": ORIGIN - 300, "stop": ORIGIN + 300, "step": 20},
        "numerics": {"tolerance": 1e-2},
    }
    compute(study)
    times = np.array([0.0, 60.0])
    found = [heomcore.ados_at(tmp_path / "far", t1).ados[0, 0, :, 0] for t1 in times]
    lines = np.exp(-baths.quadrature_lineshape(baths.drude(**SOLVENT), 77)(times))
    np.testing.assert_allclose(np.abs(found), np.outer(np.abs(lines), [1, 0.5]), atol=2e-2)


def test_the_sampling_error_under_a_laser_does_not_depend_on_a_coarse_grid_and_a_far_dark_site():
    """The step of 16 fs spans ±1,042 cm⁻¹, and the laser lies 2,500 cm⁻¹ below the mean transition."""

    def sampling(dark):
        found = simulate(
            Delays(np.arange(0, 321, 16), [200], np.arange(0, 321, 16)),
            reference=ORIGIN,
            system={"site_energies": [ORIGIN, ORIGIN + dark], "dipoles": [1, 0.02]},
            baths={"solvent": {"type": "drude", **SOLVENT}},
            pulses={"center": ORIGIN, "duration": 110},
            disorder={"sigma": 60, "samples": 8},
            signals=["absorptive"],
            numerics={"tolerance": 0.05},
        )
        return float(found.error_parts.sel(estimate="absorptive_error", cause="sampling"))

    assert sampling(dark=5000) == pytest.approx(sampling(dark=300), rel=0.1)
