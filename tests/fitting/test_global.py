"""Fits of several cases and measurements: mixtures, shared scales, baselines, signs and time zeros."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from fitting.measured import CENTRE, LAMBDA, W, absorption, fitted, noisy, pump_probe, study
from references import baths

import heomcore
from heomcore._figures.fit import fit_figures
from heomcore._fitting.held import HeldModel
from heomcore._fitting.problem import read_problem
from heomcore._input.figures import Figures
from heomcore._record import Record, Variable
from heomcore._study import load_study

SOLVENT = {"solvent": {"type": "drude", "reorganization": 60, "correlation_time": 100}}
MIXED = {
    "baths": SOLVENT,
    "variables": {"share": 0.05},
    "cases": {"red": {}, "blue": {"system.site_energies": [12800]}},
}
MIXTURE = {"red": "=1 - share", "blue": "=share"}
POLARIZED = {
    "system": {"site_energies": [CENTRE], "dipoles": [[1, 0, 0]]},
    "cases": {"parallel": {}, "crossed": {"polarization": "xxyy"}},
}
DELAYS = np.array([0.0, 30, 60, 100, 160, 250, 400])


def axis_labels(result, **figures):
    """The labels of the horizontal axes in each figure of a fit."""
    variables = {name: Variable(own.dims, own.values, "") for name, own in result.variables.items()}
    drawn = fit_figures(Record(variables, result.attrs), Figures(**figures))
    return {name: {ax.get_xlabel() for ax in figure.axes} - {""} for name, figure in drawn}


def test_a_mixture_on_a_baseline_has_the_errors_of_linear_regression():
    w = np.arange(11900, 13300, 2.0)
    red, blue, x = absorption(w=w), absorption([12800], w=w), (w - w.mean()) / np.ptp(w)
    top = float(red.max())
    baseline = top * (0.3 + 0.2 * x)
    values = noisy(3 * (0.8 * red + 0.2 * blue), 0.01) + baseline + 50 * top * (abs(w - 12100) < 40)
    keys = {"file": values, "case": MIXTURE, "baseline": 1, "exclude": [[12050, 12150]], "name": "film"}
    result = fitted({"share": [0, 0.5]}, {"absorption": keys}, **MIXED)

    kept = abs(w - 12100) > 50
    design = np.column_stack([red, blue, x**0, x])[kept]
    (a, b, *_), (squares,), *_ = np.linalg.lstsq(design, values.values[kept])
    gradient = np.array([-b, a, 0, 0]) / (a + b) ** 2
    error = np.sqrt(squares / (kept.sum() - 4) * gradient @ np.linalg.inv(design.T @ design) @ gradient)
    assert result.value.item() == pytest.approx(b / (a + b), abs=error / 3)
    assert result.standard_error.item() == pytest.approx(error, rel=0.1)
    assert not result.attrs["warnings"]

    assert result.film_scale == pytest.approx(3, rel=0.01)
    np.testing.assert_allclose(result.film_baseline, baseline, atol=0.01 * top)
    np.testing.assert_allclose(result.film_part.sum("film_case") + result.film_baseline, result.film_fitted)
    assert result.film_weight.sel(film_case="blue") == result.value.item()
    np.testing.assert_array_equal(result.film_measured.notnull(), kept)
    best = json.loads(result.attrs["study"])
    assert best["variables"] == {"share": result.value.item()} and list(best["cases"]) == ["red", "blue"]
    assert axis_labels(result, units="eV")["fit_film"] == {r"$\hbar\omega$ (eV)"}


@pytest.mark.parametrize(
    ("case", "parameters", "words"),
    [
        ({"red": "=1 - share"}, ["share"], "hardly depend on share"),
        ({"red": "=rest", "blue": "=share"}, ["share", "rest"], "cannot tell share and rest apart"),
    ],
)
def test_weights_that_the_scale_makes_up_for(case, parameters, words):
    data = {"absorption": {"file": noisy(absorption() + absorption([12800]) / 4, 0.01), "case": case}}
    changes = MIXED | {"variables": {"share": 0.1, "rest": 0.8}}
    result = fitted(dict.fromkeys(parameters, [0.02, 0.9]), data, **changes)
    assert np.isinf(result.standard_error).all() and words in result.attrs["warnings"]


def test_a_weight_that_ends_below_zero_warns():
    data = {"absorption": {"file": noisy(absorption() - absorption([12800]) / 10, 0.003), "case": MIXTURE}}
    result = fitted({"share": [-0.5, 0.5]}, data, **MIXED)
    assert "the case blue ends with the weight -0.11 in absorption" in result.attrs["warnings"]


@pytest.mark.parametrize("site", ["2", "ct"])
@pytest.mark.parametrize(
    ("case", "prefix"),
    [
        ({}, ""),
        ({}, "cases.a."),
        ({"system.lifetimes": "5 ps"}, "cases.a."),
        ({"system": {"lifetimes": "5 ps"}}, "cases.a."),
    ],
)
def test_one_lifetime_is_fitted_beside_the_time_that_all_sites_have(site, case, prefix):
    states = {"ct": {"energy": 11000, "occupies": [1]}}
    system = {"site_energies": [CENTRE], "dipoles": [1], "states": states, "lifetimes": "5 ps"}
    parameters = {f"{prefix}system.lifetimes.{site}": [2000, 6000], f"{prefix}system.lifetimes": [4000, 8000]}
    data = {"absorption": {"file": xr.DataArray(W, {"w1": W}), "case": "a"}}
    problem = read_problem(load_study(study(parameters, data, system=system, cases={"a": case})))
    assert [parameter.start for parameter in problem.parameters] == [5000, 5000]
    (point,) = problem.study(problem.samples[0], problem.trial(np.array([0.0, 1.0]))).points
    assert point.settings.system.lifetimes == (8000, 2000)


@pytest.mark.parametrize("others", [{}, {"bend": {"frequency": 300, "huang_rhys": 0.02, "sites": [2]}}])
@pytest.mark.parametrize(("anchor", "trial"), [(0.0, 0.1), (0.1, 0.0)])
def test_a_huang_rhys_factor_leaves_or_reaches_zero(others, anchor, trial):
    """At a factor of 0 the vibration is left out, so the anchor's levels do not match those of the trial."""

    def dimer(huang_rhys, parameters=None, data=None):
        vibrations = {"ring": {"frequency": 400, "huang_rhys": huang_rhys, "sites": [1]}} | others
        system = {"site_energies": [12400, 12600], "dipoles": [1, 0.7], "V": 100, "vibrations": vibrations}
        return study(parameters, data, system=system, numerics={"tolerance": 2e-2}, signals=["absorption"])

    exact = heomcore.simulate(dimer(trial)).absorption
    given = dimer(anchor, {"system.vibrations.ring.huang_rhys": [0, 1]}, {"absorption": exact})
    (held,) = HeldModel(read_problem(load_study(given)), np.array([anchor]), 2e-2, 1)(np.array([trial]))
    np.testing.assert_allclose(held, exact, atol=2e-2 * float(exact.max()))


def test_each_case_has_its_own_parameter_beside_a_common_one():
    cases = {"thin": {"baths": {"solvent": {"reorganization": 50}}}, "1.5 M": {}, "unmeasured": {"U": 1}}
    parameters = {f"cases.{case}.{LAMBDA}": [10, 150] for case in ("thin", "1.5 M")}
    data = [
        {"file": absorption(density=baths.drude(reorganization, 100)), "case": case}
        for case, reorganization in (("thin", 30), ("1.5 M", 90))
    ]
    parameters["system.site_energies.1"] = [12400, 12600]
    result = fitted(parameters, {"absorption": data}, energies=[12470], cases=cases)
    np.testing.assert_allclose(result.value, [30, 90, CENTRE], atol=0.3)
    assert result.start.values.tolist() == [50, 40, 12470]
    assert result.absorption_1_residual < 1e-3 and result.absorption_2_residual < 1e-3
    best = load_study(json.loads(result.attrs["study"]))
    assert [point.settings.baths[0].reorganization for point in best.points] == [*result.value.values[:2], 40]


def test_two_polarizations_share_a_negative_scale_and_a_fitted_time_zero():
    """An isotropic sample of one dipole gives 1/5 of the signal at xxxx, and 1/15 at xxyy."""
    exact = pump_probe(DELAYS).assign_coords(t2=DELAYS + 120)
    keys = {"scale": "detector", "time_zero": "=t0", "delays": [10, 500]}
    data = [
        keys | {"file": noisy(-2 * exact / 5, 0.003), "case": "parallel"},
        keys | {"file": noisy(-2 * 0.7 * exact / 15, 0.003, 1), "case": {"crossed": "=transmitted"}},
    ]
    parameters = {"t0": [80, 160], "transmitted": [0.5, 1.5]}
    variables = {"t0": 112, "transmitted": 1}
    result = fitted(parameters, {"pump_probe": data}, baths=SOLVENT, variables=variables, **POLARIZED)
    assert (abs(result.value - [120, 0.7]) < 3.5 * result.standard_error).all()
    assert (result.standard_error < [2, 0.002]).all() and not result.attrs["warnings"]
    assert result.pump_probe_1_scale == result.pump_probe_2_scale == pytest.approx(-2, rel=0.01)
    assert result.pump_probe_1_bleach == "negative" and result.pump_probe_2_time_zero == result.value[0]
    np.testing.assert_allclose(result.t2, DELAYS[1:] + 120 - result.value[0].item())  # as the start selected
    assert axis_labels(result)["fit_pump_probe_2"] == {r"$\omega_3$ (cm⁻¹)", "$t_2$ (fs)"}


def test_a_shared_scale_has_one_mean_frequency_under_a_power():
    absorbance = absorption() * (W / 1e4) ** 3
    data = [{"file": half, "power": 3, "scale": "one"} for half in (absorbance[:30], absorbance[30:])]
    result = fitted({LAMBDA: [10, 150]}, {"absorption": data})
    assert result.value.item() == pytest.approx(60, abs=0.2) and result.absorption_2_residual < 1e-3


def test_a_bleach_of_the_wrong_sign_warns():
    data = {"pump_probe": {"file": pump_probe(DELAYS[:2]), "bleach": "Negative"}}
    assert "no negative scale fits pump_probe" in fitted({LAMBDA: [10, 150]}, data).attrs["warnings"]


def test_cases_that_differ_in_polarization_or_pulses_share_their_propagation():
    cases = POLARIZED["cases"] | {"lit": {"pulses": {"center": CENTRE, "duration": 30}}}
    data = {"pump_probe": [{"file": pump_probe(DELAYS[-2:]), "case": case} for case in cases]}
    problem = read_problem(load_study(study({LAMBDA: [10, 150]}, data, **POLARIZED | {"cases": cases})))
    model = HeldModel(problem, problem.start(0), 2e-2, 1)
    parallel, crossed, _ = model(np.array([0.3]))
    np.testing.assert_allclose(parallel, 3 * crossed, atol=1e-5 * parallel.max())
    rules = [name.partition("/")[0] for name in model._store]
    assert rules.count("converge") == rules.count("propagate_t1") == 1


def test_negative_delays_under_finite_pulses_fix_the_time_zero():
    """Here the data are simulated; other tests check that against a driven hierarchy."""
    keys = {"pulses": {"center": CENTRE, "duration": 40}, "baths": SOLVENT, "numerics": {"tolerance": 2e-2}}
    given = study(None, None, signals=["pump_probe"], **keys)
    given["time"]["t2"] = [-60, -30, 0, 30, 80]
    exact = heomcore.simulate(given).pump_probe
    data = {"file": exact.assign_coords(t2=exact.t2 + 200), "time_zero": "=t0", "delays": [-100, 100]}
    result = fitted({"t0": [150, 250]}, {"pump_probe": data}, variables={"t0": 185}, **keys)
    assert result.value.item() == pytest.approx(200, abs=0.5) and result.pump_probe_residual < 5e-3


def test_a_time_zero_that_moves_delays_before_an_impulsive_pump():
    values = xr.concat([0 * pump_probe([0]).assign_coords(t2=[-30]), pump_probe(DELAYS)], "t2")
    data = {"file": values.assign_coords(t2=values.t2 + 100), "time_zero": "=t0"}
    result = fitted({"t0": [50, 150]}, {"pump_probe": data}, baths=SOLVENT, variables={"t0": 60})
    assert result.value.item() == pytest.approx(100, abs=1)
    assert "time_zero has moved the first delay of pump_probe to -30" in result.attrs["warnings"]


def test_a_time_over_decades_is_searched_in_its_logarithm():
    name, data = "baths.solvent.correlation_time", {"absorption": noisy(absorption(), 0.005)}
    problem = read_problem(load_study(study({name: ["10 fs", "1 ps"]}, data)))
    assert problem.start(0) == pytest.approx(0.5)
    assert problem.values(np.array([0.25])) == pytest.approx(10**1.5)
    wide, narrow = (fitted({name: bounds}, data, baths=SOLVENT) for bounds in ([10, 1000], [50, 200]))
    assert wide.standard_error.item() == pytest.approx(narrow.standard_error.item(), rel=0.03)


def test_the_keys_that_concern_reading(tmp_path):
    path = tmp_path / "map.csv"
    path.write_text("nm / ps,-1,0.12,0.5,9\n" + "".join(f"{nm},1,2,3,4\n" for nm in range(510, 560, 10)))
    keys = {"exclude": ["525 nm", "540 nm"], "time_zero": "0.12 ps", "baseline": 0, "bleach": "negative"}
    found = heomcore.read_measurement(path, "pump_probe", **keys)
    assert found.t2.values.tolist() == [0, 380, 8880] and "after a time zero of 120 fs" in found.reading
    np.testing.assert_allclose(1e7 / found.dropna("w3").w3, [550, 520, 510])
    early = heomcore.read_measurement(path, "pump_probe", delays=["-2 ps", 400], time_zero="=2 * 60")
    assert early.t2.values.tolist() == [-1120, 0, 380]
    with pytest.raises(heomcore.StudyError, match="'=t0', which has no value without a study"):
        heomcore.read_measurement(path, "pump_probe", time_zero="=t0")


def test_listed_files_lie_beside_their_study_and_the_reading_says_how_they_are_fitted(tmp_path):
    np.savetxt(tmp_path / "abs.txt", np.column_stack([W, absorption()]))
    first = {"file": "abs.txt", "case": MIXTURE, "scale": 1, "name": "a b", "baseline": "2", "exclude": None}
    data = {"absorption": [first, {"file": "abs.txt", "case": "red", "scale": 1}]}
    Path(tmp_path, "my.yaml").write_text(yaml.safe_dump(study({"share": [0, 1]}, data, **MIXED)))
    one, _ = read_problem(load_study(tmp_path / "my.yaml")).measurements
    assert one.reading.startswith("a b, from abs.txt")
    assert one.reading.endswith("(1 - share) × red; the same scale as absorption_2; a baseline of degree 2")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"case": None}, "absorption.1.case is missing"),
        ({"case": "bleu"}, "names 'bleu', which is no case.*blue"),
        ({"case": {"red": "most"}}, "case.red is 'most'. Give a number, or a formula"),
        ({"case": {"red": "=1 - shar"}}, "case.red.*no variable shar"),
        ({"case": {"red": 0}}, "only weights of 0"),
        ({"case": {"red": 1, "blue": "=-share"}}, "case.blue is -0.05, but a weight is an amount"),
        ({"exclude": ["700 nm", "900 nm"]}, "0 within its range and outside exclude"),
        ({"name": "../up"}, "cannot name variables and files"),
        ({"name": "standard"}, "cannot name variables and files"),
        ({"name": "Absorption_2"}, "has the name absorption_2 of another"),
        ({"scale": 2.5}, "a scale is always fitted"),
        ({"baseline": 0.5}, "baseline is 0.5. Give a whole number"),
        ({"baseline": 10, "range": [12400, 12600]}, "under 16 values"),
        ({"bleach": "negative"}, "absorption has no bleach"),
        ({"time_zero": 100}, "time_zero has nothing to act on"),
        ({"exclude": [[790, 800]]}, "exclude.1 is .* plain numbers are in cm⁻¹"),
        ({"exclude": [[12000, 12100], 12500]}, "exclude.2 is 12500. Give two"),
    ],
)
def test_a_faulty_measurement(keys, words):
    clean = {"file": xr.DataArray(W, {"w1": W}), "case": "red"}
    with pytest.raises(heomcore.StudyError, match=words):
        heomcore.fit(study({"share": [0, 1]}, {"absorption": [clean | keys, clean]}, **MIXED))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("cases.bleu.V", "is not cases.<name>.<key> for any case.*blue"),
        ("cases.red.U", "a case that no measurement names"),
        ("system.site_energies.1", "Fit cases.blue.system.site_energies.1 instead"),
        ("temperature", "is the formula '=2 \\* T'. Fit its variables"),
        ("shar", "fit.parameters.shar.*share"),
    ],
)
def test_a_faulty_parameter(name, words):
    data = {"absorption": {"file": xr.DataArray(W, {"w1": W}), "case": "blue"}}
    changes = MIXED | {"temperature": "=2 * T", "variables": {"T": 100, "share": 0}}
    with pytest.raises(heomcore.StudyError, match=words):
        heomcore.fit(study({name: [1, 13000]}, data, **changes))
