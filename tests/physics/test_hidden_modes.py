"""Lists of modes that a laser or a window hides in part: against cumulants, monomers and unmerged runs."""

from functools import cache

import numpy as np
import pytest
from physics.studies import difference, simulate
from references import baths, cumulant, diagrams
from references.diagrams import Delays

import heomcore
from benchmarks import rows
from benchmarks.models import random_hidden_modes
from heomcore._convergence.budget import SearchBudget
from heomcore._convergence.problem import Problem
from heomcore._convergence.search import converge
from heomcore._run.graph import StudyStages
from heomcore._spectroscopy import pulse_nodes, pulse_orderings
from heomcore._spectroscopy.fourier import TRANSFORM_VARIABLES, Fourier
from heomcore._spectroscopy.tolerance import PULSE_SHARE
from heomcore._study import load_study
from heomcore.baths._modes import ModeList

ORIGIN, TOLERANCE = 12000, 2e-2
_RANDOM = np.random.default_rng(3)
TABLE = np.c_[np.linspace(150, 1600, 14).round(), _RANDOM.uniform(0.005, 0.025, 14), np.full(14, 20)].tolist()
SHIFT = sum(
    frequency * huang_rhys for frequency, huang_rhys, _ in TABLE
)  # from a site's energy to its 0–0 line
SOLVENT = {"reorganization": 30, "correlation_time": 60}
ENERGIES, DIPOLES = [ORIGIN + SHIFT - 80, ORIGIN + SHIFT + 80], [1, -0.6]
DELAYS = Delays(np.arange(0, 241, 6), [100, 250], np.arange(0, 241, 6))
STUDY = {
    "system": {"site_energies": ENERGIES, "dipoles": DIPOLES},
    "baths": {"modes": {"type": "modes", "table": TABLE}, "solvent": {"type": "drude", **SOLVENT}},
    "pulses": {"center": ORIGIN, "duration": 40},
    "signals": ["absorptive"],
    "numerics": {"tolerance": TOLERANCE},
}


def run(**changes):
    study = {key: value for key, value in (STUDY | changes).items() if value is not None}
    return simulate(
        DELAYS, reference=ORIGIN, frequency={"start": ORIGIN - 400, "stop": ORIGIN + 400}, **study
    )


def problem(**changes):
    time = {name: list(map(float, getattr(DELAYS, name))) for name in ("t1", "t2", "t3")}
    study = {key: value for key, value in (STUDY | changes).items() if value is not None}
    return StudyStages(load_study({"temperature": 77, "time": time} | study), "").choices[0].problem()


def terms(**changes):
    found = problem(**changes)
    return len(found.expansions.terms[[bath.can_merge for bath in found.baths].index(True)].rates)


def of_hierarchy(found, name="absorptive"):
    return float(found.error_parts.sel(estimate=f"{name}_error", cause="hierarchy"))


@cache
def exact_noises():
    densities = baths.modes(table=TABLE), baths.drude(**SOLVENT)
    return [noise for j in densities for noise in cumulant.on_each_site(baths.quadrature_lineshape(j, 77), 2)]


def test_merged_modes_keep_the_moments_of_those_that_they_replace():
    whole = ModeList(TABLE, 77)
    merged = whole._merged(kept=4, nodes=3)
    assert len(merged.resonances) == 7
    assert np.isin(whole.resonances[:4], merged.resonances).all()
    for power in range(6):
        moments = [each._shares @ each._frequencies**-power for each in (whole, merged)]
        assert moments[1] == pytest.approx(moments[0], rel=1e-9)


@cache
def sum_of_monomers():
    """A monomer's bath is all common mode, which keeps every mode."""
    systems = (
        {"site_energies": [energy], "dipoles": [mu]} for energy, mu in zip(ENERGIES, DIPOLES, strict=True)
    )
    return sum(run(system=system, numerics={"tolerance": 1e-3}).absorptive for system in systems)


def test_uncoupled_sites_under_a_laser_are_the_sum_of_their_monomers():
    found = run()
    assert difference(found.absorptive, sum_of_monomers()) < of_hierarchy(found) < TOLERANCE
    assert found.error_estimate > TOLERANCE
    assert "tolerance" not in found.warnings
    assert "window" not in found.warnings  # the sidebands lie outside, but the laser does not reach them


@pytest.mark.filterwarnings("ignore::heomcore.StudyWarning")
def test_a_fit_on_merged_modes_finds_the_values_behind_the_monomers():
    time = {name: list(map(float, getattr(DELAYS, name))) for name in ("t1", "t3")}
    parameters = {"system.site_energies.2": [ENERGIES[1] - 60, ENERGIES[1] + 60], "V": [-40, 60]}
    start = {"site_energies": [ENERGIES[0], ENERGIES[1] + 30], "dipoles": DIPOLES, "V": 20}
    fit = {"parameters": parameters, "data": {"absorptive": sum_of_monomers()}, "starts": 1}
    found = heomcore.fit(STUDY | {"temperature": 77, "time": time, "system": start, "fit": fit})
    np.testing.assert_allclose(found.value, [ENERGIES[1], 0], atol=1)


@pytest.mark.parametrize("u", [0, -700])
def test_an_impulsive_window_and_its_hidden_response_against_cumulants(u):
    """With U = −700, the excited-state absorption brings the sidebands of higher modes into the window."""
    found = run(pulses=None, system=STUDY["system"] | {"U": u}, signals=["rephasing"])
    exact = cumulant.solve(ENERGIES, DIPOLES, exact_noises(), DELAYS, reference=ORIGIN, U=u)
    time, axes = ({name: found[name].values for name in names} for names in (("t1", "t3"), ("w1", "w3")))
    recorded = {name: float(found[name]) for name in TRANSFORM_VARIABLES if name in found}
    fourier = Fourier.recorded(time, axes, found.attrs, recorded)
    spectrum = fourier(exact["response"][[1, 2, 4]].sum(axis=0), ["w3", "t2", "w1"], rephasing=True)
    assert difference(found.rephasing, spectrum.real) < of_hierarchy(found, "rephasing") < TOLERANCE
    assert "window" in found.warnings
    assert diagrams.error(found, {"response": exact["response"]}) < found.error_estimate


@pytest.mark.parametrize("u", [0, -500])
def test_a_coupled_dimer_against_the_unmerged_list(u, monkeypatch):
    system = STUDY["system"] | {"V": 100, "U": u}
    found = run(system=system)
    monkeypatch.setattr(Problem, "merged_baths", [])
    unmerged = run(system=system, numerics={"tolerance": TOLERANCE / 4})
    assert unmerged.ado_count > 2 * found.ado_count
    assert difference(found.absorptive, unmerged.absorptive) < of_hierarchy(found) < TOLERANCE


def test_a_list_keeps_the_modes_that_anything_can_see():
    few, every = terms(), terms(pulses=None)
    assert few < every / 2
    assert terms(pulses={"center": ORIGIN, "duration": 18}) > few
    assert terms(system=STUDY["system"] | {"U": -900}) > few
    wide_gap = {"site_energies": [ORIGIN + SHIFT, ORIGIN + SHIFT + 1150], "V": 200, "dipoles": [1, 1]}
    kept = problem(system=wide_gap, pulses={"center": ORIGIN + 1200, "duration": 40}).expansions.terms
    assert any(np.abs(each.rates.imag - 1265).min() < 20 for each in kept)  # the mode that bridges the gap


@pytest.mark.parametrize(
    "changes",
    [
        {"pulses": None},
        {"pulses": {"center": ORIGIN, "duration": 3}},
        {"cases": {"narrow": {}, "impulsive": {"pulses": None}}},
        {"signals": ["absorptive", "absorption"]},
        {"signals": ["absorptive", "double_quantum"]},
        {"signals": ["absorptive", "fluorescence"]},
        {"numerics": {"tolerance": TOLERANCE, "pade": 1}},
    ],
    ids=str,
)
def test_nothing_is_merged_where_the_whole_spectrum_is_shown(changes):
    assert problem().merged_baths
    assert problem(**changes).readout.holds_response
    assert not problem(**changes).merged_baths


def test_a_fit_may_not_warm_a_hidden_mode_and_so_broaden_a_narrow_line(monkeypatch):
    """A strong coupling narrows the lower exciton's line, which then shows the dephasing of fourth order."""
    study = random_hidden_modes(1027)
    found = rows.simulate(study)
    monkeypatch.setattr(Problem, "merged_baths", [])
    unmerged = rows.simulate(study | {"numerics": {"tolerance": 1e-2}})
    assert difference(found.absorptive, unmerged.absorptive) < of_hierarchy(found) < 3e-2


@cache
def fmo_with_all_modes():
    study = rows.standard_study("samples/fmo_full")
    study["time"] |= dict.fromkeys(("t1", "t3"), {"stop": 1000, "step": 5})
    return StudyStages(load_study(study), "").choices[0].problem()


def test_a_guessed_cancellation_adds_no_terms_to_a_merged_list():
    """The bare lines of FMO cancel to under a third. Its probes show that the broadened ones do not."""
    given, probed = fmo_with_all_modes(), []

    def first_probe(chosen):
        probed.append(chosen.modes.count)
        raise StopIteration

    with pytest.raises(StopIteration):
        converge(given, first_probe, SearchBudget())
    assert given.likely_cancellation > 3
    assert probed == [given.modes.count]


def test_the_forecast_of_many_weak_modes_is_near_what_the_search_takes():
    assert 16_731 / 4 < fmo_with_all_modes().expected_extent.ados < 16_731 * 4


def test_the_nodes_of_a_late_waiting_time_follow_the_beats_of_hidden_modes(monkeypatch):
    """The line shapes have died by then, so only the echoes among the nodes' shapes know of those beats."""
    study = random_hidden_modes(4020)
    study |= {"system": {"site_energies": [12056], "dipoles": [1]}, "signals": ["absorptive"]}
    study["time"] = {"t2": [552], **dict.fromkeys(("t1", "t3"), {"stop": 150, "step": 5})}
    found = rows.simulate(study)

    def every_three_fs(smoothness, times, *_):
        return dict.fromkeys(times[:: max(round(3 / np.diff(times).max()), 1)].tolist(), 1.0)

    monkeypatch.setattr(pulse_nodes, "_least_certain", every_three_fs)
    pulse_orderings._orderings.cache_clear()
    dense = rows.simulate(study)
    pulse_orderings._orderings.cache_clear()
    allowed = PULSE_SHARE * study["numerics"]["tolerance"]
    assert difference(found.absorptive, dense.absorptive) < allowed
    assert found.error_parts.sel(estimate="absorptive_error", cause="pulses") < allowed
