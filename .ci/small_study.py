"""One small study that calls on most dependencies, run as a user would. It needs no test tools."""

import json
import subprocess
import sysconfig
import warnings
from pathlib import Path

import numpy as np
import openpyxl
from matplotlib.figure import Figure
from PIL import Image

import heomcore

STUDY = {
    "name": "small",
    "temperature": 200,
    "system": {"site_energies": [12400, 12600], "V": -80, "dipoles": [1, -0.2]},
    "baths": {"protein": {"type": "tabulated", "table": "density.xlsx"}},
    "signals": ["absorptive", "absorption"],
    "time": {
        "t1": {"stop": 120, "step": 10},
        "t2": {"stop": 100, "step": 20},
        "t3": {"stop": 120, "step": 10},
    },
    "frequency": {"start": 11800, "stop": 13200, "step": 50},
    "numerics": {"depth": 2, "tolerance": 0.05},
    "cases": {"_ref": {}, "disordered": {"disorder": {"sigma": 40, "samples": 2}}},
}
FOLDER = Path("results", "small")


def write_study() -> None:
    book = openpyxl.Workbook()
    book.active.append(["omega (cm-1)", "J (cm-1)"])
    for omega in np.linspace(0, 1500, 76):
        book.active.append([omega, 0.6 * omega * np.exp(-omega / 100)])
    book.save("density.xlsx")
    Path("study.json").write_text(json.dumps(STUDY), encoding="utf-8")


def command(*arguments: str) -> None:
    script = Path(sysconfig.get_path("scripts"), "heomcore")
    done = subprocess.run([script, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def check_commands() -> None:
    command("init", ".")
    command("plan", "study.yaml")
    for profile in ("generic", "slurm"):
        command("run", "study.json", "--dry-run", "--profile", f"profiles/{profile}")
    command("run", "study.json")
    command("run", "study.json", "--report", "report.html")
    assert "linear.png" in Path("report.html").read_text(encoding="utf-8")
    with Image.open(FOLDER / "figures" / "ref_animation.gif") as animation:
        assert animation.n_frames == 6


def check_results() -> None:
    warnings.simplefilter("ignore", heomcore.StudyWarning)
    simulated = heomcore.simulate("study.json")
    with heomcore.open_results(FOLDER) as stored:
        assert stored.case.values.tolist() == ["_ref", "disordered"]
        assert abs(stored.absorptive.sel(case="_ref")).max() > 0
        for name in ("response", "absorptive", "absorption"):
            assert abs(stored[name] - simulated[name]).max() < 1e-4 * abs(simulated[name]).max(), name


def check_structure() -> None:
    """Two chlorophylls side by side, 1 nm apart: one in the file, and one from its assembly."""
    lines = ["REMARK 350 BIOMOLECULE: 1", "REMARK 350 APPLY THE FOLLOWING TO CHAINS: A"]
    for copy, row in np.ndindex(2, 3):
        numbers = "".join(f"{x:10.6f}" for x in np.eye(3)[row])
        lines.append(f"REMARK 350   BIOMT{row + 1} {copy + 1:3}{numbers}{10.0 * copy * (row == 2):15.5f}")
    for name, x in (("MG", 0), (" NB", -2), (" ND", 2)):
        lines.append(f"HETATM    1 {name:4} CLA A   1    {x:8.3f}   0.000   0.000  1.00  0.00")
    Path("pair.pdb").write_text("\n".join(lines), encoding="utf-8")
    system = {"structure": {"file": "pair.pdb", "dipoles": {"CLA": 1}}, "site_energies": {"CLA": 15000}}
    study = {"temperature": 77, "system": system, "signals": ["populations"], "initial_state": {"site": 1}}
    assert abs(heomcore.simulate(study).hamiltonian[0, 1] - 5.0341) < 1e-6


def check_fit() -> None:
    """The energy of a monomer, from its own absorption."""
    bath = {"type": "drude", "reorganization": 60, "correlation_time": 100}
    study = {"temperature": 300, "baths": {"solvent": bath}, "signals": ["absorption"]}
    truth, start = ({"system": {"site_energies": [own], "dipoles": [1]}} for own in (12500, 12400))
    heomcore.simulate(study | truth).absorption.to_netcdf("measured.nc")
    fit = {"parameters": {"system.site_energies.1": [12300, 12700]}, "data": {"absorption": "measured.nc"}}
    Path("line.json").write_text(json.dumps(study | start | {"fit": fit | {"starts": 2}}), encoding="utf-8")
    command("fit", "line.json")
    assert abs(heomcore.Study.load("results/line/best.yaml").system.site_energies[0] - 12500) < 0.1


def check_legend() -> None:
    """The figures pass their labels in this way, and older versions drop one that starts with _."""
    axes = Figure().subplots()
    legend = axes.legend(axes.plot([[0, 1], [1, 0]]), list(STUDY["cases"]))
    assert [text.get_text() for text in legend.get_texts()] == list(STUDY["cases"])


if __name__ == "__main__":
    write_study()
    check_legend()
    check_structure()
    check_commands()
    check_results()
    check_fit()
    print("The small study, its report and its results are in order.")
