"""`open_results` against `simulate`, and as notebooks use it."""

import pickle
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from workflow.driving import CHECKOUT, assert_same_as_simulate, compute, dimer

import heomcore
from heomcore._run import results
from heomcore._run.files import stage_path
from heomcore._run.netcdf import read_record

BATH = "é 50% cafe\u0301"
STUDIES = {
    "lone point": dimer(),
    "odd names": dimer(
        signals=["absorption"],
        baths={BATH: dimer()["baths"]["solvent"]},
        cases={"ω $(x) 'a'": {}, "300": {"temperature": 300}},
        sweep={f"baths.{BATH}.reorganization": [10, 12.5], "system.dipoles": [[1, 0], [1, 1]]},
    ),
    "disorder in one case": dimer(
        signals=["absorption", "pump_probe"],
        cases={"plain": {}, "glass": {"disorder": {"sigma": 30, "samples": 8}}},
    ),
    "detected both ways": dimer(cases={"field": {}, "action": {"detection": {"double_yield": 0.5}}}),
    "two precisions": dimer(signals=["rephasing"], sweep={"numerics.tolerance": [1e-2, 1e-9]}),
}
SWEEP = dimer(sweep={"V": [-80, 0], "U": [0, 100, 200]})


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def folder():
    return compute(SWEEP).workspace.folder


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_a_moved_folder_opens_as_the_dataset_of_simulate(study):
    shutil.move(compute(study).workspace.folder, "else where")
    assert_same_as_simulate("else where", study)


def test_the_manuals_examples_run(capsys):
    small = dimer(name="paper", cases={"fig2": {}, "fig3": {"system": {"U": 200}}})
    compute(small | {"time": small["time"] | {"t2": [0, 100]}})
    page = (CHECKOUT / "docs" / "results.md").read_text(encoding="utf-8")
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, {})
    frame, peak = capsys.readouterr().out.splitlines()
    assert frame.startswith("('w3', 'w1')")
    assert 12200 < float(peak) < 12600


def test_plain_xarray_reads_the_spectra(folder):
    with xr.open_dataset(folder / "spectra.nc") as plain, heomcore.open_results(folder) as ours:
        assert set(ours) - set(plain) == {"response", "dq_response", "linear_response"}
        for name in plain:
            xr.testing.assert_identical(plain[name], ours[name])


def test_a_result_may_be_opened_many_times_over():
    """As when a notebook's cell is run again. Text stored the wrong way makes this crash inside HDF5."""
    folder = compute(STUDIES["odd names"]).workspace.folder
    kept = heomcore.open_results(folder), xr.open_dataset(folder / "spectra.nc")
    for _ in range(3):
        heomcore.open_results(folder).close()
        xr.open_dataset(folder / "spectra.nc").close()
    assert [data.case.values.tolist() for data in kept] == [["ω $(x) 'a'", "300"]] * 2
    np.testing.assert_array_equal(kept[0].absorption, kept[1].absorption)


def test_a_selection_reads_one_point(folder, monkeypatch):
    sizes, files = [], []
    read_spectra, read_stage = results._ResultFile.read_spectrum, results.read_stage
    monkeypatch.setattr(
        results._ResultFile,
        "read_spectrum",
        lambda *a: sizes.append(read_spectra(*a).size) or read_spectra(*a),
    )
    monkeypatch.setattr(results, "read_stage", lambda *a: files.append(a) or read_stage(*a))
    data = heomcore.open_results(folder)
    assert not sizes and not files

    point = data[["absorptive", "response"]].sel(V=0, U=200).compute()
    assert sizes == [point.absorptive.size]
    assert len(files) == 1
    whole = data.response.values
    np.testing.assert_array_equal(data.response[:, ::-2, [4, 0], 3].values, whole[:, ::-2, [4, 0], 3])


def test_spectra_outlive_the_stage_files(folder):
    shutil.rmtree(folder / "stages")
    data = heomcore.open_results(folder)
    assert np.abs(data.absorptive).max() > 0
    with pytest.raises(heomcore.StudyError, match="contract.* is gone.*Run the study again"):
        data.response.load()


def test_an_open_dataset_keeps_its_result_through_a_later_run(folder):
    old = heomcore.open_results(folder)
    before, copy = old.compute(), pickle.dumps(old)
    xr.testing.assert_identical(pickle.loads(copy), before)
    compute(SWEEP | {"temperature": 300})
    new = heomcore.open_results(folder)

    xr.testing.assert_identical(old, before)
    assert np.abs(new.absorptive - old.absorptive).max() > 0
    old.close()
    with pytest.raises(heomcore.StudyError, match="replaced by a later run"):
        old.absorptive.load()


def test_gathering_widens_when_a_later_point_is_more_precise():
    study = dimer(sweep={"numerics.tolerance": [1e-3, 1e-8]})
    plan = compute(study)
    own = [
        read_record(stage_path(plan.workspace.folder, p.transform))["absorption"] for p in plan.graph.points
    ]
    assert [values.dtype for values in own] == [np.float32, np.float64]
    stored = heomcore.open_results(plan.workspace.folder).absorption.values
    assert stored.tolist() == [values.tolist() for values in own]
    assert_same_as_simulate(plan.workspace.folder, study)


def test_a_stage_record_is_chosen_by_dimension_names():
    plan = compute(SWEEP)
    folder = plan.workspace.folder
    expected = read_record(stage_path(folder, plan.graph.points[4].t1))
    _, (found,) = results.point_stages(folder, {"U": 100.0, "V": np.int64(0)}, "t1")
    for name, variable in expected.variables.items():
        np.testing.assert_array_equal(found[name], variable.data)

    for selection, message in [
        ({"V": 0}, "give U as one of 0, 100, 200"),
        ({"V": 5, "U": 0}, "no V = 5"),
        ({"W": 0}, "no dimension 'W'"),
    ]:
        with pytest.raises(heomcore.StudyError, match=message):
            results.point_stages(folder, selection, "t1")
    with pytest.raises(heomcore.StudyError, match="holds no spectra.nc"):
        heomcore.open_results(folder.parent)
