"""`heomcore fit`: its jobs, its files, and going on after an interruption."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fitting.measured import LAMBDA, W, absorption, noisy, study
from workflow.driving import HEOMCORE, call, save

import heomcore
from heomcore._fitting.descent import Descender
from heomcore._fitting.problem import read_problem
from heomcore._study import load_study

PARAMETERS = {"system.site_energies.1": [12200, 12700], LAMBDA: [10, 150]}


def test_a_fit_through_the_workflow(tmp_path):
    values = noisy(absorption(), 0.02).values
    np.savetxt("my $data.csv", np.column_stack([1e7 / W, values]), delimiter=",", header="wavelength (nm),OD")
    given = study(
        PARAMETERS, {"absorption": "my $data.csv"}, energies=[12300], starts=2, signals=["absorption"]
    )
    save(Path("dye.json"), given)
    printed = call(*HEOMCORE, "fit", "dye.json", "--cores", "1", cwd=tmp_path)
    assert f"{LAMBDA} = " in printed and "100% after" in printed and "Warning" not in printed

    folder = Path("results/dye")
    assert "fit: start 2" in (folder / "logs/run.log").read_text() and "fit: start" not in printed
    stored = xr.load_dataset(folder / "fit.nc")
    xr.testing.assert_identical(stored, heomcore.fit("dye.json"))
    assert stored.attrs["format_version"] == 3
    assert (abs(stored.value - [12500, 60]) < 3 * stored.standard_error).all()
    assert {path.stem for path in folder.glob("figures/*.png")} == {"fit_absorption", "fit_correlation"}
    best = heomcore.Study.load(folder / "best.yaml")
    assert best.baths["solvent"].reorganization == stored.value[1] and best.name == "dye_best"
    with pytest.raises(heomcore.StudyError, match="Read its fit.nc with xarray"):
        heomcore.open_results(folder)

    (folder / "fit.nc").write_text("junk")
    printed = call(*HEOMCORE, "fit", "dye.json", "--verbose", cwd=tmp_path)
    assert "fit.nc" in printed and "fit: the best minima" in printed and "fit: start" not in printed
    xr.testing.assert_identical(stored, xr.load_dataset(folder / "fit.nc"))

    printed = call(*HEOMCORE, "fit", "dye.json", "--config", "figures={units: eV}", "--dry-run", cwd=tmp_path)
    assert "fit: the figures" in printed and "fit: the best minima" not in printed

    printed = call(*HEOMCORE, "fit", "dye.json", "--config", "fit={starts: 3}", "--dry-run", cwd=tmp_path)
    assert "(wavelength (nm)), in nm; values from column 2 (OD). Kept w1 from" in printed
    assert "fit: start 3" in printed and "fit: start 1" not in printed


def test_an_interrupted_descent_goes_on_from_its_last_round(tmp_path):
    problem = read_problem(load_study(study(PARAMETERS, {"absorption": absorption()}, energies=[12250])))

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Descender(problem, folder=tmp_path).search(0, interrupt)
    assert json.loads(Path("start_0.json").read_text())["rounds"] == 1
    whole, rest = [], []
    expected = Descender(problem).search(0, whole.append)
    assert Descender(problem, folder=tmp_path).search(0, rest.append) == expected
    assert rest == whole[1:] != []

    Path("start_0.json").write_text('{"place": [0.1')
    assert Descender(problem, folder=tmp_path).search(0, rest.append) == expected
