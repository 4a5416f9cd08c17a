"""The `heomcore` command, from a checkout and from fresh installations."""

import json
import os
import re
import shutil
import sys
import sysconfig
import venv
from functools import partial
from pathlib import Path

import pytest
from workflow.driving import CHECKOUT, call, compute, dimer, save

import heomcore
from heomcore._cli import main


def test_init_never_overwrites_and_its_study_can_be_planned(capsys):
    main(["init", "demo"])
    Path("demo/profiles/slurm/config.yaml").write_text("mine")
    Path("demo/profiles/generic/config.yaml").unlink()
    main(["init", "demo"])
    assert Path("demo/profiles/slurm/config.yaml").read_text() == "mine"
    assert "cluster-generic" in Path("demo/profiles/generic/config.yaml").read_text()

    main(["plan", "demo/study.yaml"])
    printed = capsys.readouterr().out
    for words in ("ADOs", "Bath expansion error", " term", "branch_t2", "Estimated time", "memory", "disk"):
        assert words in printed
    assert not Path("results").exists()
    lines = printed.splitlines()
    for header in (next(line for line in lines if line.startswith(first)) for first in ("Point ", "Rule ")):
        assert all(f"* {title}: " in printed for title in re.split(r"  +", header))


def test_plan_counts_only_what_is_left_to_do(capsys):
    compute(dimer(sweep={"U": [0, 100]}))
    save(Path("study.json"), dimer())
    main(["plan", "study.json", "--config", "sweep={U: [0, 50, 100]}"])
    rows = {line.split()[0]: line.split()[1:4] for line in capsys.readouterr().out.splitlines() if line}
    assert rows["propagate_t1"][1:] == ["0", "0"]
    assert rows["transform"] == ["3", "1", "1"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plan", "study.json", "--config", "temperature=-3"], "temperature"),
        (["plan", "study.json", "--config", "hot"], "KEY=VALUE"),
        (["run", "missing.yaml"], "missing.yaml does not exist"),
        (["clean", "study.json"], "no run to clean"),
        (["init", "study.json"], "study.json"),
    ],
)
def test_mistakes_get_one_line(arguments, words):
    save(Path("study.json"), dimer())
    with pytest.raises(SystemExit, match=f"^Error: .*{words}.*$"):
        main(arguments)


def test_clean_keeps_the_files_of_a_result_on_automatic_grids(capsys):
    study = dimer(time={"t1": "auto"}, signals=["absorption"], numerics={"tolerance": 1e-2})
    compute(study)
    save(Path("study.json"), study | {"temperature": 300})
    main(["clean", "study.json", "--dry-run"])
    assert ".nc" not in capsys.readouterr().out


def test_schema_and_version(capsys):
    main(["schema"])
    assert "temperature" in json.loads(capsys.readouterr().out)["properties"]
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"heomcore {heomcore.__version__}\n"


def copy_of_the_source(folder):
    for name in ("heomcore", "workflow", "config"):
        shutil.copytree(CHECKOUT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "Snakefile", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    return folder


def wheel(source):
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
    return str(next(source.glob("dist/*.whl")))


def git_url(source):
    author = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for command in (("init",), ("add", "."), (*author, "commit", "--message", "Test")):
        call("git", *command, cwd=source)
    return f"git+{source.as_uri()}"


def installed(package, tmp_path):
    """Install heomcore into a new environment. Return a function that runs it, and its site-packages.

    The new environment borrows this one's dependencies, so that the test needs no network.
    """
    source, home = copy_of_the_source(tmp_path / "source"), tmp_path / "new env"
    venv.create(home, symlinks=True)
    packages = next(home.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    environment = {
        key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "NUMBA_CACHE_DIR")
    }
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    offline = ("--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed", "--no-compile")
    call(home / "bin/python", "-m", "pip", "install", *offline, package(source), cwd=".", env=environment)

    bundled = [
        "Snakefile",
        "config/starter.yaml",
        *(f"workflow/{file}" for file in files_in(source / "workflow")),
    ]
    expected = files_in(source / "heomcore") | {Path("_bundled", file) for file in bundled}
    assert files_in(packages / "heomcore") == expected
    shutil.rmtree(source)
    return partial(call, home / "bin/heomcore", env=environment), packages


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


def test_an_installed_wheel_runs_the_starter_study_anywhere(tmp_path):
    command, packages = installed(wheel, tmp_path)
    command("init", "my project", cwd=".")
    command("run", "study.yaml", cwd="my project")

    (folder,) = Path("my project/results").iterdir()
    assert abs(heomcore.open_results(folder).absorptive).max() > 0
    assert list(folder.glob("figures/*.png"))
    assert list(packages.rglob("*.kernel")), "the kernel was not cached"


def test_a_read_only_installation_from_git_caches_its_kernel_elsewhere(tmp_path):
    """It has the same files as the wheel, so one job that compiles the kernel is enough."""
    command, packages = installed(git_url, tmp_path)
    for module in packages.glob("heomcore/**/__init__.py"):
        (module.parent / "__pycache__").touch()  # permissions would not stop root, but a file in the way does

    save(Path("study.json"), dimer(signals=["absorption"]))
    command("run", "study.json", "--until", "propagate_t1", cwd=".")
    assert list(Path("results/dimer/stages/propagate_t1").glob("*.nc"))
    assert list((tmp_path / "cache").rglob("*.kernel")), "the kernel was not cached"
