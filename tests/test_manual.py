"""The manual's examples run as written, and what it says of the code is so."""

import ast
import inspect
import json
import pkgutil
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import yaml
from references.diagrams import RAD_PER_FS
from study.structures import pdb, pigment

import heomcore
from benchmarks import gallery
from heomcore._convergence import estimate
from heomcore._convergence.tuning import ERROR_MODEL
from heomcore._figures.catalogue import plan_figures
from heomcore._fitting.problem import read_problem
from heomcore._run.choose_grids import with_grids
from heomcore._signals import SIGNALS
from heomcore._study import json_schema, load_study
from heomcore.baths._base import BATH_TYPES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted((ROOT / "docs").glob("*.md"))]
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def run(*arguments):
    done = subprocess.run([sys.executable, "-m", *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()


def test_the_first_study_and_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, study = {}, Path("dimer.yaml")
    for language, text in blocks("docs/first-study.md"):
        if language == "yaml":
            with study.open("a", encoding="utf-8") as file:
                file.write(text)
        elif language == "sh":
            for line in text.splitlines():
                run(*shlex.split(line))
        else:
            exec(text, names)
    assert names["strength"].sel(V=0, U=0) < 1e-3 * names["strength"].max()
    check_ados_of_uncoupled_sites(json.loads(names["data"].attrs["study"]))

    readme = dict(blocks("README.md"))
    study.write_text(readme["yaml"], encoding="utf-8")
    run("heomcore", "run", "dimer.yaml")
    exec(readme["python"], names)
    assert float(names["data"].absorptive_error.max()) < 1e-3
    plt.close("all")


def test_the_page_on_objects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for _, text in blocks("docs/objects.md"):
        exec(text, names)
    assert names["warm"].absorption.max() < names["cold"].absorption.max()
    assert heomcore.Study.load("saved.yaml").system == names["study"].system
    assert names["density"][1] == pytest.approx(80 * np.exp(-4 / 9), rel=1e-4)


@pytest.mark.parametrize("page", ["pulses", "detection", "populations", "overtones", "variables"])
def test_a_pages_study_meets_its_tolerance(page):
    for study in (yaml.safe_load(text) for language, text in blocks(f"docs/{page}.md") if language == "yaml"):
        data = heomcore.simulate(study)
        assert not data.attrs["warnings"]
        assert all(abs(data[name]).max() > 0 < data[f"{name}_error"].min() for name in study["signals"])


def test_the_page_on_states():
    pair, cavity = (heomcore.simulate(yaml.safe_load(text)) for _, text in blocks("docs/states.md"))
    assert not pair.attrs["warnings"] and not cavity.attrs["warnings"]
    assert pair.populations.sel(site=3, t2=1000) > 0.5 and pair.site_label.sel(site=3) == "ct"
    for side, polariton in ((slice(0, 15100), 15100 - 283), (slice(15100, None), 15100 + 283)):
        assert cavity.absorption.sel(w1=side).idxmax() == pytest.approx(polariton, abs=20)


@pytest.mark.parametrize("entry", gallery.entries(), ids=lambda entry: entry.name)
def test_a_study_of_the_gallery_would_draw_its_pictures(entry, tmp_path, monkeypatch):
    """The benchmark `gallery` runs them. A structure of three pigments stands in for 1KZU."""
    monkeypatch.chdir(tmp_path)
    pigments = (pigment("A", number, [10 * k, 0, 0], [0, 1, 0]) for k, number in enumerate((43, 55, 56)))
    Path("1kzu.pdb").write_text(pdb(sum(pigments, [])))
    study = load_study(entry.prepare(tmp_path))
    if "fit" in entry.study:
        drawn = [f"fit_{own.name}" for own in read_problem(study).measurements]
    else:
        any_grids = dict.fromkeys(study.frequency.automatic, (4.0, 64))
        drawn = [job.name for job in plan_figures(with_grids(study, any_grids))]
    assert {*entry.figures} <= {*drawn} and entry.figures


def test_the_page_on_fitting(tmp_path, monkeypatch):
    """Its script makes the tables in config/. The benchmark `twisted_dimer` fits them."""
    monkeypatch.chdir(tmp_path)
    study, transient = (text for language, text in blocks("docs/fitting.md") if language == "yaml")
    assert study == (ROOT / "config/cy3_fit.yaml").read_text(encoding="utf-8")
    Path("cy3_fit.yaml").write_text(study, encoding="utf-8")
    exec(dict(blocks("docs/fitting.md"))["python"], {})
    for name, signal in (("cy3_absorbance.csv", "absorption"), ("cy3_dichroism.csv", "circular_dichroism")):
        made, kept = (
            heomcore.read_measurement(folder / name, signal) for folder in (tmp_path, ROOT / "config")
        )
        np.testing.assert_allclose(made, kept, atol=3e-3 * float(abs(kept).max()))

    for name in ("parallel.csv", "crossed.csv"):
        np.savetxt(
            name, [[0, 0.5, 1, 10, 100], *([nm, 0, -3, -2, -1] for nm in range(480, 560, 10))], delimiter=","
        )
    Path("transient.yaml").write_text(transient, encoding="utf-8")
    (sample,) = read_problem(load_study("transient.yaml")).samples
    assert sample.cases == ["parallel", "crossed"]


def test_the_page_on_extending(request):
    """The new type gives what a table of the same J(ω) gives, and the new signal a plain sum."""
    request.addfinalizer(lambda: (BATH_TYPES.pop("gaussian", None), SIGNALS.pop("dispersion", None)))
    names = {}
    for _, text in blocks("docs/extending.md"):
        own = {} if "\nclass " in text else names  # a new file must bring its own imports
        exec(text, own)
        names |= own
    table = heomcore.baths.Tabulated.from_function(
        lambda w: 68 * np.pi**0.5 * w / 150 * np.exp(-((w / 150) ** 2)), 900
    )
    expected = heomcore.simulate(
        names["study"] | {"baths": {"protein": table}, "sweep": None}
    ).linear_response
    found = names["data"].linear_response.sel({"baths.protein.cutoff": 150})
    assert abs(found - expected).max() < 2e-3
    assert "the cut-off frequency" in names["Gaussian"].__doc__ and "gaussian" in json.dumps(json_schema())

    data, dispersed = names["dispersed"], names["dispersed"].dispersion
    assert 0 < data.dispersion_error.max() < 1e-3
    fine = data.linear_response.interp(t1=np.arange(0, float(data.t1[-1]), 0.5), method="quintic")
    phases = np.exp(1j * RAD_PER_FS * (data.w1 - data.attrs["reference_frequency"]) * fine.t1)
    assert abs(dispersed - (fine * phases).integrate("t1").imag).max() < 1e-4 * dispersed.max()
    generate = runpy.run_path(str(ROOT / "docs/generate.py"))
    assert all(
        f"| `{name}` |" in generate["generated"]()[ROOT / "docs/settings.md"]
        for name in ("gaussian", "dispersion")
    )
    curves = next(
        job
        for job in plan_figures(load_study(names["study"] | {"signals": ["dispersion"]}))
        if job.name == "curves"
    )
    assert "dispersion" in curves.caption


def test_what_is_generated_is_up_to_date():
    for path, content in runpy.run_path(str(ROOT / "docs/generate.py"))["generated"]().items():
        assert path.read_text(encoding="utf-8") == content, "Run python docs/generate.py"


def check_ados_of_uncoupled_sites(study):
    """The root gives the linear response, and the Drude mode's first tier is that of a driven oscillator.

    The mode couples to the difference of the two sites, with half of the bath's strength.
    """
    point = {"V": 0, "U": 100}
    linear = heomcore.open_results("results/dimer").linear_response.sel(**point).sel(t1=48, method="nearest")
    t1 = float(linear.t1)
    state = heomcore.ados_at("results/dimer", t1, **point)
    root = state.ados.values[0, 0, :, 0]
    assert root @ [1, -0.3] == pytest.approx(complex(linear), abs=1e-3)

    bath = heomcore.bath_expansion(study, "solvent", **point)
    c, rate = complex(bath.amplitude[0]) / 2, complex(bath.rate[0])
    (first,) = np.flatnonzero((state.occupation[:, 0] == 1) & (state.occupation.sum("mode") == 1))
    expected = -1j * c * (1 - np.exp(-rate * t1 * RAD_PER_FS)) / (rate * np.sqrt(abs(c)))
    assert state.ados.values[0, first, 0, 0] / root[0] == pytest.approx(expected, abs=3e-3)
    with pytest.raises(heomcore.StudyError, match=f"nearest value is {t1:g}"):
        heomcore.ados_at("results/dimer", t1 + 1, **point)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_equation_table_names_real_code():
    names = re.findall(r"`((?:_\w+|baths|systems)\.[\w.]+)`", ARCHITECTURE)
    assert len(names) > 10
    for name in names:
        assert pkgutil.resolve_name(f"heomcore.{name}") is not None


def test_a_package_imports_only_those_above_it_in_the_table():
    packages = re.findall(r"^\| `(\w+)` \|[^|]*\|$", ARCHITECTURE.partition("## Packages")[2], re.MULTILINE)
    source = ROOT / "heomcore"
    assert set(packages) == {path.parent.name for path in source.glob("*/__init__.py")}
    shared = re.findall(r"`(_\w+)`", re.search(r"Every package may use (.*)", ARCHITECTURE)[1])
    allowed = {name: packages[: number + 1] for number, name in enumerate(packages)} | dict.fromkeys(
        shared, ()
    )
    allowed["plot"] += ["_inspection"]  # it draws what the public function `bath_expansion` returns
    for path in source.rglob("*.py"):
        home = path.relative_to(source).parts[0].removesuffix(".py")
        if home in allowed:
            assert imported_parts(path) <= {*allowed[home], *shared}, path


def test_the_page_of_equations_has_each_function_and_each_tuned_number():
    _, of_sum, of_hierarchy, numbers = (ROOT / "docs/error-estimate.md").read_text("utf-8").split("\n## ")
    in_last_column = re.compile(r"`([\w.]+)` \|$", re.MULTILINE)
    assert len(names := in_last_column.findall(of_sum)) == 9
    assert all(callable(pkgutil.resolve_name(f"heomcore._spectroscopy.{name}")) for name in names)
    functions = [name for name, _ in inspect.getmembers(estimate, inspect.isfunction) if name.islower()]
    assert sorted(in_last_column.findall(of_hierarchy)) == functions
    stated = {}
    for fields, values in re.findall(r"\| (`.*`) \| ([\d.; ]+) \|", numbers):
        stated |= zip(re.findall(r"\w+", fields), map(float, values.split(";")), strict=True)
    assert stated == vars(ERROR_MODEL)


def imported_parts(path):
    """The packages and top-level modules that a file imports, in any form and at any depth."""
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, path
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return {f"{name}.__init__".split(".")[1] for name in names if name.partition(".")[0] == "heomcore"}
