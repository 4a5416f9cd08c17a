"""Which figures a study gets, and under which names."""

import pickle
import re
import subprocess
import sys

import pytest

from heomcore._figures.catalogue import plan_figures
from heomcore._study import load_study


def planned(study):
    return {job.name: job for job in plan_figures(load_study(study))}


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({}, "spectra absorptive linear bath_solvent"),
        ({"sweep": {"U": [100]}}, "spectra absorptive linear bath_solvent"),
        ({"signals": ["absorption", "fluorescence"], "baths": {}}, "linear"),
        ({"signals": ["pump_probe"]}, "pump_probe bath_solvent"),
        ({"signals": ["rephasing"], "time": {"t2": [0, 1, 2, 3, 4, 5]}}, "spectra animation bath_solvent"),
        ({"signals": ["absorption"], "sweep": {"V": [0, 9]}}, "summary curves bath_solvent"),
        ({"cases": {"a": {}, "b": {}}}, "a b a_absorptive b_absorptive linear bath_solvent"),
        (
            {"sweep": {"V": [0, 9], "U": [0, 9]}},
            "grid_absorptive grid_absorptive_late grid_double_quantum summary curves bath_solvent",
        ),
        (
            {"signals": ["nonrephasing"], "cases": {"a": {}, "b": {}}, "sweep": {"V": [0, 9]}},
            "a_grid_nonrephasing a_summary b_grid_nonrephasing b_summary bath_solvent",
        ),
    ],
)
def test_the_figures_follow_the_signals_cases_and_sweep(dimer, settings, names):
    jobs = planned(dimer(**settings))
    assert list(jobs) == names.split()
    for name, job in jobs.items():
        assert job.files == ((f"{name}.gif",) if name == "animation" else (f"{name}.png", f"{name}.pdf"))
        assert pickle.loads(pickle.dumps(job)) == job


def test_any_case_names_give_safe_distinct_files_and_stay_out_of_captions(dimer):
    names = [
        "linear",
        "a b",
        "a_b",
        "A-b",
        "a-B",
        "x",
        "x_absorptive",
        "日本",
        "中国",
        "$(id)",
        "-rf",
        "{{x}}",
    ]
    jobs = plan_figures(load_study(dimer(cases={name: {} for name in names})))
    files = [file for job in jobs for file in job.files]
    assert len({file.lower() for file in files}) == len(files) == 2 * (2 * len(names) + 2)
    assert all(re.fullmatch(r"[A-Za-z0-9][\w-]*\.(png|pdf)", file, re.ASCII) for file in files)
    assert jobs[0].files == ("linear.png", "linear.pdf") and jobs[0].request.heading.title == "test: linear"
    assert len({job.caption for job in jobs}) == 4


def test_a_large_sweep_is_thinned_and_says_so(dimer):
    sweep = {"temperature": {"start": 100, "stop": 299, "step": 1}, "U": list(range(25)), "V": [7, 9]}
    jobs = planned(dimer(sweep=sweep))
    grid = jobs["grid_absorptive"].request
    temperatures, _ = (list(axis.values.values()) for axis in grid.axes)
    assert (len(temperatures), temperatures[0], temperatures[-1]) == (10, 100, 299)
    assert list(grid.heading.notes) == [
        "Shown: 10 of the 200 values of temperature.",
        "Shown: 10 of the 25 values of U.",
        "At V = 7 cm⁻¹.",
    ]
    assert [len(axis.values) for axis in jobs["summary"].request.axes] == [32, 25]
    assert [row.temperature for row in jobs["bath_solvent"].request.baths] == [100, 200, 299]


def test_a_dimers_heading_rounds_what_was_computed(dimer):
    study = dimer(system={"site_energies": ["810 nm", 12600], "V": -200 / 3, "U": 0, "dipoles": [1, 1]})
    heading = planned(study)["absorptive"].request.heading.subtitle
    assert heading.startswith("ε₁ = 12346, ε₂ = 12600, V = −66.7, U = 0 cm⁻¹; ")


def test_a_heading_counts_further_states_apart_from_the_pigments(dimer):
    study = dimer(system={"site_energies": [12600], "dipoles": [1], "states": {"dark": {"energy": 12000}}})
    assert planned(study)["absorptive"].request.heading.subtitle == "1 pigment and 1 further state; 200 K"


def test_very_many_cases_are_drawn_like_a_sweep(dimer):
    jobs = planned(dimer(cases={f"c{number}": {} for number in range(40)}))
    assert len(jobs) == 5
    assert jobs["grid_absorptive"].request.axes[0].dim == "case"


def test_of_many_waiting_times_the_early_ones_are_favoured(dimer):
    jobs = planned(dimer(time={"t2": {"stop": 900, "step": 10}}))
    assert jobs["spectra"].request.frames[0].delays == [0, 10, 40, 90]
    assert len(jobs["animation"].request.frames[0].delays) == 60


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        ("catalogue", {"matplotlib", "xarray"}),
        (
            "draw",
            {"matplotlib.pyplot", "xarray", "dask", "numba", "heomcore._study"},
        ),
    ],
)
def test_jobs_do_not_pay_for_heavy_imports(modules, unwanted):
    imports = ", ".join(f"heomcore._figures.{module}" for module in modules.split())
    script = f"import sys, {imports}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not unwanted & set(loaded.split())
