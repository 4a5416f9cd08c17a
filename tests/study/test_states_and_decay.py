"""The keys of further states, lifetimes, transfers and jumps: their spellings, paths and faults."""

import dataclasses
import json

import jsonschema
import numpy as np
import pytest
import xarray as xr
from study.structures import pdb, pigment

import heomcore
from heomcore import StudyError
from heomcore._fitting.problem import read_problem
from heomcore._input.overrides import as_layer, lay_over
from heomcore._run.choose_grids import choose_grids
from heomcore._study import json_schema, load_study
from heomcore.systems import Aggregate, Blocks, Overtones, State

TRAP = {"energy": 12100, "occupies": [1], "couplings": {"1": 40}, "bath_scale": 2}
CAVITY = {"energy": 12500, "couplings": {"2": 150}, "dipole": 3, "harmonic": True, "bath_scale": 0}
STATES = {"trap": TRAP, "cavity": CAVITY}  # not in the order of the alphabet
TRANSFER = {"from": 1, "to": "trap", "time": 500}
BLOCKS = {"H_gg": [[0]], "H_ee": [[12400, 50], [50, 12600]], "mu_eg": [[1], [0.5]]}


@pytest.fixture
def study(dimer):
    return dimer | {"system": dimer["system"] | {"states": STATES}}


def settings_of(study, overrides=None):
    return load_study(study, overrides).points[0].settings


@pytest.mark.parametrize(
    "spellings",
    [
        [
            {"system.lifetimes": given}
            for given in (
                2000,
                "2 ps",
                "2000",
                [2e3, "2 ps", 2e3, "0.002 ns"],
                {"others": 2e3, "trap": "2 ps"},
            )
        ],
        [
            {"system.lifetimes": {"cavity": 100, 1: "1 ns"}},
            {"system.lifetimes": {"1": 1e6, 4: 100, "trap": None}},
            {"system.lifetimes": [1e6, None, None, 100]},
            {"system.lifetimes": [1e6, None, None, 7], "system.lifetimes.cavity": "0.1 ps"},
        ],
        [
            {"system.lifetimes": [900, 900, 50, 900]},
            {"system.lifetimes": "900 fs", "system.lifetimes.trap": 50},
        ],
        [{}, {"system.lifetimes": {}}, {"system.lifetimes": [None] * 4}, {"system.transfers": []}],
        [
            {"system.transfers": [TRANSFER, {"from": 2, "to": 1, "time": "1 ps"}]},
            {"system.transfers": [{"time": 2e3, "to": 1, "from": "2"}] * 2 + [TRANSFER | {"to": 3}]},
        ],
        [
            {"system.states.trap.couplings.cavity": 25},
            {"system.states.cavity.couplings.3": 25},
            {"system.states.trap.couplings.4": 25, "system.states.cavity.couplings.trap": "25 cm-1"},
        ],
        [
            {"baths.solvent.sites": [one, other], "initial_state.site": one, "signals": ["populations"]}
            | {"system.vibrations.m": {"frequency": 300, "huang_rhys": 0.1, "sites": [other]}}
            for one, other in (("trap", "cavity"), (3, 4))
        ],
        [{"disorder.sigma": [9, 9, 9, 9], f"disorder.sigma.{site}": 0} for site in (4, "cavity")]
        + [{"disorder.sigma": 9}],
        [{"system.U": 20}, {"U": [[0, 20, 99, 0], [20, 0, 20, 0], [99, 20, 0, 0], [0, 0, 0, 0]]}],
        [{"system.overtones.lifetime": given} for given in ("1 ps", [1000, "1 ps"])],
    ],
)
def test_equal_physics_has_one_normal_form(study, spellings):
    first, *others = (settings_of(study, overrides) for overrides in spellings)
    assert all(other == first for other in others)
    assert (first == settings_of(study)) == (not spellings[0])


def test_objects_say_what_mappings_say(study):
    keys = {"lifetimes": {"cavity": "0.1 ps", 1: 4e6}, "transfers": [TRANSFER]}
    states = {name: State(**state) for name, state in STATES.items()}
    system = Aggregate(**study["system"] | keys | {"states": states, "overtones": Overtones(lifetime="2 ps")})
    written = study | {"system": study["system"] | keys | {"overtones": {"lifetime": 2000}}}
    assert settings_of(study | {"system": system}) == settings_of(written)
    assert dataclasses.replace(system, V=0).lifetimes == {"cavity": 100, "1": 4e6}

    jumps = [{"time": "1 ps", "L_ge": np.array([[1, 0]])}, {"time": 300, "L_ee": [[0, 1], [0, 0]]}]
    one, other = (Blocks(**BLOCKS, jumps=given)._normal for given in (jumps, jumps[::-1]))
    assert one == other and one._decays


def test_formulas_give_times_and_energies(study):
    changes = {"system.states.trap.energy": "=E - 300", "system.transfers": [TRANSFER | {"time": "=tau / 2"}]}
    changes |= {"variables": {"E": 12400, "tau": 1000}, "system.lifetimes": {"trap": "=tau"}}
    plain = {"system.transfers": [TRANSFER], "system.lifetimes.trap": 1000}
    assert settings_of(study, changes) == settings_of(study, plain)


@pytest.mark.parametrize(
    ("key", "read"),
    [
        ("system.lifetimes", lambda system: system.lifetimes[1]),
        ("system.lifetimes.trap", lambda system: system.lifetimes[2]),
        ("system.lifetimes.2", lambda system: system.lifetimes[1]),
        ("system.transfers.1.time", lambda system: system.transfers[0]["time"]),
        ("system.overtones.lifetime", lambda system: system.overtones.lifetime[0]),
    ],
)
def test_a_swept_time_has_its_coordinate_in_fs(study, key, read):
    swept = load_study(study, {"system.transfers": [TRANSFER], "sweep": {key: [300, "2 ps", "1 ns"]}})
    assert (swept.coords[key], swept.coord_units[key]) == ([300, 2e3, 1e6], "fs")
    assert [read(point.settings.system) for point in swept.points] == [300, 2e3, 1e6]


def test_each_point_places_its_baths_and_disorder_on_its_own_states(study):
    """All cases have four sites, which is not enough to share these sections."""
    swapped = {"system.states": {"trap": None, "later": TRAP}, "baths.own.sites": ["cavity"]}
    cases = {"plain": {}, "scaled": {"system.states.trap.bath_scale": 5}, "swapped": swapped}
    study["baths"]["own"] = {"type": "ohmic", "reorganization": 5, "cutoff": 100, "sites": ["cavity"]}
    sweep = {"disorder.sigma.cavity": [7]}
    points = load_study(study | {"cases": cases, "sweep": sweep, "disorder": {"sigma": [1, 1, 1, 1]}}).points
    baths = [dict(zip(point.bath_names, point.settings.baths, strict=True)) for point in points]
    assert [each["solvent"]._site_scales for each in baths] == [(1, 1, 2), (1, 1, 5), (1, 1, 2)]
    assert [each["own"].sites for each in baths] == [(4,), (4,), (3,)]
    assert [point.settings.spread.sigma.index(7) for point in points] == [3, 3, 2]
    assert points[2].site_labels == ("", "", "cavity", "later")


def test_a_record_and_a_saved_study_keep_the_order_of_the_states(study, tmp_path):
    more = {"system.states.z": {"energy": 12000}, "system.states.a": {"energy": 12900}}
    study |= {"cases": {"two": {}, "dotted": more, "nested": lay_over({}, as_layer(more))}}
    study["system"] |= {"lifetimes": [None, 4e6, 300, None], "transfers": [TRANSFER]}
    for case in ("dotted", "nested"):
        study["cases"][case]["system.lifetimes"] = {"z": 50}
    first = load_study(study)
    assert first.points[1].site_labels[2:] == first.points[2].site_labels[2:] == ("trap", "cavity", "z", "a")
    jsonschema.validate(first.resolved, json_schema())
    heomcore.Study(**study).save(tmp_path / "saved.yaml")
    for source in (json.loads(json.dumps(first.resolved)), tmp_path / "saved.yaml"):
        assert load_study(source).points == first.points


def test_the_labels_of_a_structure_name_sites(dimer, tmp_path):
    atoms = [pigment("A", number, [10 * k, 0, 0], [0, 1, 0]) for k, number in enumerate((601, 602, 603))]
    (tmp_path / "three.pdb").write_text(pdb(sum(atoms, [])))
    (tmp_path / "U.csv").write_text(
        ",ct,A603,A601,A602\nct,0,90,70,85\nA603,90,0,4,5\nA601,70,4,0,6\nA602,85,5,6,0\n"
    )
    system = {
        "structure": {"file": tmp_path / "three.pdb", "dipoles": {"BCL": 6}},
        "site_energies": {"BCL": 12400},
        "U": tmp_path / "U.csv",
        "states": {"ct": {"energy": 12000, "occupies": ["A/602"], "couplings": {603: 30}}},
        "lifetimes": {"BCL A601": 50, "BCL": 900, "ct": 70},
        "transfers": [{"from": 602, "to": "ct", "time": 300}],
    }
    (point,) = load_study(dimer | {"system": system}).points
    normal = point.settings.system
    assert point.site_labels == ("BCL A601", "BCL A602", "BCL A603", "ct")
    assert normal.lifetimes == (50, 900, 900, 70) and normal._excited[3].tolist() == [0, 0, 30, 12000]
    assert dict(normal.transfers[0]) == {"from": 2, "to": 4, "time": 300}
    assert normal.U.array[[0, 3]].tolist() == [[0, 6, 4, 70], [70, 0, 90, 0]]
    with pytest.raises(StudyError, match="transfers.1.from is 'BCL', which names 3 pigments"):
        load_study(dimer | {"system": system}, {"system.transfers.1.from": "BCL"})


def test_a_labelled_table_is_sorted_with_the_states(study, tmp_path):
    (tmp_path / "energies.csv").write_text("P,12400\nB,12600\n")
    (tmp_path / "rho.csv").write_text("cavity,0.4,0,0,0\nB,0,0.2,0,0\ntrap,0,0,0.3,0\nP,0,0,0,0.1\n")
    files = {"system.site_energies": tmp_path / "energies.csv", "initial_state.density": tmp_path / "rho.csv"}
    density = settings_of(study, files | {"signals": ["populations"]}).initial_state.density
    np.testing.assert_allclose(density.array.diagonal(), [0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize("energy", [2000, 30000])
@pytest.mark.parametrize("couplings", [{}, {1: 50}])
def test_a_dark_state_far_away_leaves_the_window_alone(dimer, energy, couplings):
    state = {"energy": energy, "couplings": couplings, "occupies": [1], "bath_scale": 9}
    plain, extended = (load_study(dimer, changes) for changes in (None, {"system.states.far": state}))
    assert extended.frequency == plain.frequency
    low, high = extended.points[0].settings.system._transition_range(doubles=True, effort=0)
    assert 12000 < low < high < 13000


def test_a_faint_state_far_below_leaves_the_time_step_alone(dimer):
    dimer |= {"signals": ["pump_probe"], "numerics": {"tolerance": 0.05}}
    far = {"system.states.far": {"energy": 4000, "couplings": {1: 50}, "occupies": [1]}}
    plain, extended = (choose_grids(load_study(dimer, changes))["t3"][0] for changes in (None, far))
    assert extended == plain


def test_fit_parameters_start_from_the_study(study):
    study["system"] |= {"lifetimes": [None, 4e6, 300, None], "transfers": [TRANSFER]}
    starts = {"lifetimes.trap": 300, "lifetimes.2": 4e6, "transfers.1.time": 500}
    parameters = {f"system.{key}": ["0.1 ps", "5 ns"] for key in starts}
    parameters["system.states.trap.bath_scale"] = [1, 4]
    w = np.linspace(12000, 13000, 50)
    data = {"absorption": xr.DataArray(np.exp(-(((w - 12500) / 200) ** 2)), {"w1": w})}
    found = read_problem(load_study(study | {"fit": {"parameters": parameters, "data": data}})).parameters
    expected = [(start, 100, 5e6, "fs") for start in starts.values()] + [(2, 1, 4, "1")]
    assert [(each.start, each.low, each.high, each.units) for each in found] == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system.lifetimes": 0}, "system.lifetimes is 0. Give a positive number"),
        ({"system.lifetimes.trap": "-2 ps"}, "system.lifetimes.trap is -2000.0. Give a positive number"),
        ({"system.lifetimes": 0.5}, "system.lifetimes is 0.5 fs, .* as in 0.5 ps"),
        ({"system.lifetimes": "3 eV"}, "system.lifetimes is '3 eV', but eV is not its kind of unit"),
        ({"system.lifetimes": [100, 100]}, "has 2 values, but the system has 4 sites, with its states"),
        ({"system.lifetimes.cavty": 100}, "system.lifetimes names 'cavty', .* Did you mean cavity"),
        ({"system.lifetimes.0": 100}, "system.lifetimes names site 0, .* Give sites from 1 to 4"),
        ({"system.lifetimes": {3: 100, "trap": 200}}, "names site 3 twice"),
        ({"system.overtones.lifetime": [100, 0]}, "system.overtones.lifetime is 0.0. Give a positive"),
        ({"system.transfers": [TRANSFER | {"from": 3}]}, "system.transfers.1 leads from site 3 to itself"),
        ({"system.transfers": [TRANSFER | {"to": "ct"}]}, "system.transfers.1.to names 'ct', which is no"),
        ({"system.transfers": [TRANSFER | {"time": -1}]}, "system.transfers.1.time is -1. Give a positive"),
        ({"system.transfers": [{"from": 1, "to": 2}]}, "system.transfers.1.time is missing"),
        ({"system.transfers": [TRANSFER | {"rate": 1}]}, "system.transfers.1.rate is an unknown key"),
        ({"system.transfers": TRANSFER}, "system.transfers is .* Give a list"),
        ({"system.states.7": {"energy": 1}}, "a state called '7', but a name must be"),
        ({"system.states.ct": {"dipole": 1}}, "system.states.ct.energy is missing"),
        ({"system.states.trap.couplings.trap": 5}, "couples the state to itself"),
        ({"system.states.trap.couplings.4": 5, "system.states.cavity.couplings.3": 6}, "one coupling"),
        ({"system.states.trap.occupies": ["cavity"]}, "occupies names 'cavity', which is a state"),
        ({"system.states.trap.dipole": [1, 0, 0]}, "each pigment's dipole is a number"),
        ({"system.states.trap.position": [1, 0, 0]}, "the pigments have no positions"),
        ({"system.states.trap.bath_scale": -1}, "bath_scale is -1. Give at least 0"),
        ({"system.dipoles": [0, 0], "system.states.cavity.dipole": 0}, "system.dipoles is all zero"),
        ({"U": [[0, 1], [1, 0]]}, "U has 2 rows, but .* lists 2 sites, and system.states has 2 more"),
        ({"baths.solvent.sites": ["ct"]}, "Give a number from 1 to 4, or trap, or cavity"),
        ({"initial_state.site": "ct"}, "initial_state.site names 'ct'"),
    ],
)
def test_a_fault_is_named(study, changes, message):
    with pytest.raises(StudyError, match=message):
        load_study(study, changes)


@pytest.mark.parametrize(
    ("jump", "message"),
    [
        ({"time": 100}, "jumps.1 has no table"),
        ({"L_ge": [[1, 0]]}, "jumps.1.time is missing"),
        ({"time": 0, "L_ge": [[1, 0]]}, "jumps.1.time is 0. Give a positive number"),
        ({"time": 100, "L_ge": [[30, 0]]}, "L_ge acts within 0.111111 fs"),
        ({"time": 100, "L_ge": [[1, 0]], "L_gg": [[1]]}, "jumps.1 has L_gg and L_ge"),
        ({"time": 100, "L_ge": [[1], [0]]}, "jumps.1.L_ge is 2 × 1. Give 1 × 2"),
        ({"time": 100, "L_ef": [[1], [0]]}, "jumps.1.L_ef is given, but H_ff is not"),
    ],
)
def test_a_faulty_jump_of_blocks_is_named(jump, message):
    with pytest.raises(StudyError, match=message):
        load_study({"temperature": 77, "system": {"blocks": BLOCKS | {"jumps": [jump]}}})


def test_an_energy_that_looks_like_electron_volts_draws_a_warning(study):
    (warning,) = load_study(study, {"system.states.trap.energy": 1.5}).warnings
    assert warning.startswith("system.states.trap.energy looks like eV")
