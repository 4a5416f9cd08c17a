"""Variables in studies: a formula gives exactly the point that its value would give."""

import dataclasses
import json
import pickle

import jsonschema
import pytest

import heomcore
from heomcore._errors import StudyError
from heomcore._input.document import parse_yaml
from heomcore._run.graph import build_graph
from heomcore._signals import SIGNALS
from heomcore._study import json_schema, load_study
from heomcore._workflow.config_option import parse_overrides

DIMER = """
variables: {E: 12500, twist: 60, gap: 1, lambda: 40}
temperature: 300
system:
  site_energies: [=E, =E + 100]
  dipoles: [[4, 0, 0], [=4 * cosd(twist), =4 * sind(twist), 0]]
  positions: [[0, 0, 0], [0, 0, =gap]]
  V: dipole
baths: {solvent: {type: drude, reorganization: =lambda, correlation_time: 100}}
signals: [absorption]
time: {t1: {stop: 200, step: 4}}
"""


@pytest.fixture
def dimer():
    return parse_yaml(DIMER)


def physics(study, overrides=None):
    return [point.settings for point in load_study(study, overrides).points]


def everywhere(number):
    """Return a study with `number(x)` for each kind of number that a study has."""
    n = number
    return {
        "temperature": n(77),
        "system": {
            "hamiltonian": [[n(12400)], [n(-100), n(12600)]],
            "U": n(20),
            "coupling_scale": n(0.5),
            "dipoles": [[1, 0, 0], [n(0.5), n(1), 0]],
            "overtones": {"anharmonicity": [n(10), 20], "dipole_ratio": n(1.25)},
            "vibrations": {
                "a": {"frequency": n(180), "huang_rhys": n(0.25), "levels": n(2), "sites": [n(1)]}
            },
            "states": {"=ct": {"energy": n(12000), "couplings": {1: n(50)}, "bath_scale": n(2)}},
            "lifetimes": {1: n(5000)},
            "transfers": [{"from": n(2), "to": "=ct", "time": 100}, {"from": 2, "to": 1, "time": n(300)}],
        },
        "baths": {
            "a": {"type": "drude", "reorganization": n(35), "correlation_time": 50, "correlation": n(0.5)},
            "b": {"type": "modes", "table": [[n(200), n(0.125), 10]]},
            "c": {"type": "exponentials", "terms": [{"amplitude": [n(100), 0], "rate": [n(50), 0]}]},
        },
        "pulses": [
            {"center": n(12500), "duration": n(20), "chirp": n(30)},
            {"spectrum": [[12000, 0], [n(12500), n(1)], [13000, 0]]},
            {"spectrum": [["830 nm", 0], ["800 nm", n(1)], ["770 nm", 0]]},
        ],
        "polarization": [0, 0, n(45), n(45)],
        "disorder": {"sigma": [n(30), 40, 50], "samples": n(16)},
        "initial_state": {"site": n(2)},
        "signals": ["absorptive", "populations"],
        "numerics": {"tolerance": n(0.03125)},
        "time": {"t2": {"stop": n(100), "step": 50}, "t1": {"stop": n(100), "step": 4}},
        "frequency": {"start": n(12000), "stop": 13000},
    }


def test_a_formula_may_stand_wherever_a_number_may():
    study = everywhere(lambda x: f"={x / 2} * two") | {"variables": {"two": 2}}
    found, expected = load_study(study), load_study(everywhere(lambda x: x))
    assert (found.points, found.time, found.frequency) == (expected.points, expected.time, expected.frequency)
    assert load_study(json.loads(json.dumps(found.resolved))).points == found.points
    jsonschema.validate(json.loads(json.dumps(study)), json_schema())


@pytest.mark.parametrize(
    "change",
    [
        {"twist": 90},
        {"variables.twist": "90"},
        {"variables": {"twist": "=45 * 2"}},
        {"cases": {"a": {"twist": 90}}},
        {"cases": {"a": {"variables": {"twist": 90}}}},
        {"sweep": {"twist": [90]}},
        {"sweep.variables.twist": 90},
        {"sweep": {"variables": [{"twist": 90}]}},
        {"cases": {"a": {"variables": {"x": 4}, "system.dipoles.2": [0, "=x", 0]}}},
        parse_overrides(["twist=90"]),
    ],
)
def test_every_way_to_set_a_variable(dimer, change):
    assert physics(dimer, change) == physics(dimer, {"system.dipoles.2": [0, 4, 0]}) != physics(dimer)


def test_a_sweep_has_numeric_coordinates_and_its_record_keeps_the_formulas(dimer):
    sweep = {"twist": {"start": 0, "stop": 90, "step": 45}, "temperature": ["=5 * lambda", 300]}
    study = load_study(dimer | {"cases": {"near": {}, "far": {"gap": 2}}, "sweep": sweep})
    assert study.coords == {"case": ["near", "far"], "twist": [0, 45, 90], "temperature": [200, 300]}
    for point in study.points:
        case, twist, temperature = point.index
        change = {"gap": 1 + case, "twist": 45 * twist, "temperature": 200 + 100 * temperature}
        assert [point.settings] == physics(dimer, change)
    record = json.loads(json.dumps(study.resolved))
    assert record["system"]["site_energies"] == ["=E", "=E + 100"] and record["variables"]["lambda"] == 40
    again = load_study(record)
    assert (again.points, again.coords, again.resolved) == (study.points, study.coords, study.resolved)
    assert study.frequency.reference == 12550


def test_swept_formulas_follow_a_swept_variable_and_ranges_take_fixed_ones(dimer):
    sweep = {"gap": [1, 2], "temperature": ["=100 * gap", "=150 * gap"]}
    study = load_study(dimer | {"sweep": sweep})
    assert study.coords["temperature"] == sweep["temperature"]
    assert [point.settings.temperature for point in study.points] == [100, 150, 200, 300]
    ranged = {"U": {"start": "=-lambda", "stop": "=lambda", "step": 40}}
    assert load_study(dimer | {"sweep": ranged}).coords["U"] == [-40, 0, 40]


def test_stages_are_shared_wherever_the_physics_is_the_same(dimer):
    def stages(change):
        return set(build_graph(load_study(dimer, change | {"signals": ["pump_probe"]}), stored=False).tasks)

    grids = {"time.t3": {"stop": 200, "step": 4}, "variables.shift": 0, "U": "=shift"}
    assert stages(grids | {"sweep.shift": [0, 50]}) == stages(grids | {"sweep.U": [0, 50]})
    first, second = physics(dimer, {"sweep.lambda": [30, 50]})
    assert first.system is second.system  # a section is read again only if its own variables change


def test_python_objects_hold_formulas(dimer, tmp_path):
    system = heomcore.systems.Aggregate(**dimer["system"])
    bath = heomcore.baths.Drude(reorganization="=lambda", correlation_time="0.1 ps")
    study = heomcore.Study(**dimer | {"system": system, "baths": {"solvent": bath}})
    assert physics(study) == physics(dimer) == physics(pickle.loads(pickle.dumps(study)))
    assert (study.system, study.baths["solvent"]) == (system, bath)
    assert bath.reorganization == "=lambda" and bath.correlation_time == 100
    changed = dataclasses.replace(study, variables={**study.variables, "lambda": 10})
    assert physics(changed) == physics(study, {"lambda": 10}) != physics(study)
    study.save(tmp_path / "saved.yaml")
    assert physics(tmp_path / "saved.yaml") == physics(dimer)
    with pytest.raises(StudyError, match=r"Drude.reorganization is '=lambda', a formula"):
        bath.spectral_density([100])
    with pytest.raises(StudyError, match=r"Drude.correlation_time is -1"):
        heomcore.baths.Drude(reorganization="=lambda", correlation_time=-1)
    with pytest.raises(StudyError, match=r"Drude.reorganization is '=1 \+', which is not arithmetic"):
        heomcore.baths.Drude(reorganization="=1 +", correlation_time=1)


def test_text_stays_text_and_files_hold_no_formulas(dimer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=E.txt").write_text("12500\n12600\n")
    names = {"name": "=E", "results_dir": "=1/0", "cases": {"=E": {}}, "system.site_energies": "=E.txt"}
    study = load_study(dimer, names)
    assert (study.name, study.results_dir, study.coords["case"]) == ("=E", "=1/0", ["=E"])
    assert physics(dimer, names) == physics(dimer)
    (tmp_path / "cells.csv").write_text("site,energy\n1,12500\n2,=E\n3,12700\n")
    with pytest.raises(StudyError, match=r"cells.csv"):
        load_study(dimer, {"system.site_energies": "cells.csv"})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system.U": "="}, "system.U is '=', which is an empty formula"),
        ({"system.site_energies.2": "=F"}, "system.site_energies.2 is '=F', but there is no variable F"),
        ({"lambda": -1}, "reorganization is -1.0. Give at least 0. Its formula is '=lambda'"),
        ({"sweep.gap": [1, 0], "U": "=1/gap"}, "gap = 0: system.U is '=1/gap', which divides by zero"),
        ({"sweep.twsit": [1, 2]}, "twsit is an unknown key. Did you mean twist"),
        ({"twsit": 1}, "twsit is an unknown key. Did you mean twist"),
        ({"variables.twsit": 1}, "variables.twsit is set, but no formula uses it. Did you mean twist"),
        ({"cases.a.variables.twsit": 1}, "variables.twsit is set, but no formula uses it"),
        ({"sweep.gap": [1, 2], "cases.a.gap": 3}, "both set variables.gap"),
        ({"gap": 1, "variables.gap": 2}, "set twice"),
        ({"sweep.gap": [1, 2], "time.t2": "=gap"}, "time.t2 is '=gap', .* all points share"),
        ({"sweep": {"gap": [1, 2], "U": {"stop": "=gap", "step": 1}}}, "sweep.U.stop is '=gap', .* share"),
        ({"sweep.U": [1, "=gap"]}, "sweep.U repeats the value 1"),
        ({"gap": "=E"}, "variables.gap is '=E', but a variable cannot depend on one"),
        ({"gap": "5 Å"}, "variables.gap .* without a unit"),
        ({"gap": "nan"}, "variables.gap .* finite"),
        ({"gap": True}, "variables.gap is true"),
        ({"sweep.gap": [1, "wide"]}, "gap = wide: variables.gap is 'wide'"),
        ({"variables": [1]}, "variables is .* Give a mapping"),
        ({"variables": {"2x": 1}}, "no formula can use"),
        ({"orientation": "=1"}, "orientation is '=1'. Choose from"),
    ],
)
def test_faults_name_their_setting(dimer, change, message):
    with pytest.raises(StudyError, match=message):
        load_study(dimer, change)


@pytest.mark.parametrize(
    "name", ["V", "U", "case", "temperature", "fit", "absorption", "w1", "t2", "pi", "sind"]
)
def test_forbidden_names(dimer, name):
    with pytest.raises(StudyError, match=f"variables.{name} has the name of"):
        load_study(dimer | {"variables": dimer["variables"] | {name: 1}})


def test_a_swept_variable_that_no_formula_uses_draws_a_warning(dimer):
    dimer["variables"]["idle"] = 1
    assert not load_study(dimer).warnings
    (warning,) = load_study(dimer, {"sweep.idle": [1, 2]}).warnings
    assert warning.startswith("variables.idle is varied, but no formula")


def test_every_name_in_a_result_is_forbidden(dimer):
    everything = {
        "signals": list(SIGNALS),
        "initial_state": {"site": 1},
        "pulses": {"center": 12500, "duration": 10},
        "disorder": {"sigma": 10, "correlation": 1, "samples": 2},
        "system": dimer["system"] | {"states": {"ct": {"energy": 12000}}},
        "baths": {},
        "cases": {"a": {}},
        "time": dict.fromkeys(("t1", "t3"), {"stop": 40, "step": 10}),
    }
    with pytest.warns(heomcore.StudyWarning):
        result = heomcore.simulate(dimer | everything)
    for name in {*result.variables, *result.dims}:
        with pytest.raises(StudyError, match=f"variables.{name} has the name of"):
            load_study(dimer, {"variables": {name: 1}})
