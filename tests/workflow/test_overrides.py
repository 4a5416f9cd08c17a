"""`--config` keeps text as it was typed, and how the run was started decides nothing."""

import sys
from pathlib import Path

import pytest
from workflow.driving import HEOMCORE, SNAKEMAKE, call, compute, dimer, save

from heomcore import StudyError
from heomcore._cli import main
from heomcore._study import load_study
from heomcore._workflow.config_option import parse_overrides

LINEAR = dimer(signals=["absorption"])


@pytest.mark.parametrize("key", ["name", "results_dir"])
@pytest.mark.parametrize(
    "text", ["1.10", "007", "2024_01_15", "1_000", "1e3", "nan", "True", "a: b", "[x]", "run #2", "#2", "5'"]
)
def test_a_name_stays_as_typed(key, text):
    assert getattr(load_study(LINEAR, parse_overrides([f"{key}={text}"])), key) == text


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        (["name='1.10'"], {"name": "1.10"}),
        (["name=null", "cases=null", "sweep="], {"name": None, "cases": None, "sweep": None}),
        (["cases={1.10: {}, 007: ~, null: {}}"], {"cases": {"1.10": {}, "007": None, "null": {}}}),
        (["baths={true: {table: 2024_01_15}}"], {"baths": {"true": {"table": "2024_01_15"}}}),
        (["system={a: [true, False, 'true']}"], {"system": {"a": [True, False, "true"]}}),
        (["system={a: {b: x}}", "system={a: {c: y}}"], {"system": {"a": {"b": "x", "c": "y"}}}),
    ],
)
def test_what_the_entries_mean(entries, expected):
    assert parse_overrides(entries) == expected


def test_numbers_are_still_numbers():
    entries = ["temperature=1e2", "system={U: 1_000}", 'sweep={"V": [-0.50, 010]}']
    study = load_study(LINEAR, parse_overrides(entries))
    assert study.coords["V"] == [-0.5, 10]
    assert study.points[0].settings.temperature == 100
    assert study.points[0].settings.system.U == 1000


@pytest.mark.parametrize("entry", ["system={U: 200", "cases={a: {}, a: {}}", "system={[U]: 1}"])
def test_a_malformed_mapping_is_refused_in_one_line(entry):
    with pytest.raises(StudyError, match=r"^--config [^\n]*$"):
        parse_overrides([entry])


def test_every_command_finds_the_same_folder(capsys):
    compute(LINEAR | {"name": "1.10", "results_dir": "007"})
    save(Path("study.json"), LINEAR)
    config = ["--config", "name=1.10", "results_dir=007"]
    main(["plan", "study.json", *config])
    assert "007/1.10" in capsys.readouterr().out
    main(["clean", "study.json", *config])
    assert "Deleted 0 files" in capsys.readouterr().out
    for start in ([*HEOMCORE, "run"], [*SNAKEMAKE, "--cores", "1", "--configfile"]):
        assert "007/1.10/spectra.nc" in call(*start, "study.json", "--summary", *config, cwd=".")


def test_another_path_to_python_reruns_nothing():
    compute(LINEAR)
    save(Path("study.json"), LINEAR)
    Path("other env").symlink_to(sys.prefix)
    python = Path("other env", Path(sys.executable).relative_to(sys.prefix)).absolute()
    options = ("run", "study.json", "--cores", "1")
    printed = call(python, *HEOMCORE[1:], *options, "--forcerun", "transform", cwd=".").splitlines()
    assert printed[0].startswith("Running ") and len(printed) < 15
    first, *ending = call(*HEOMCORE, *options, cwd=".").splitlines()
    assert first.startswith("Nothing to be done") and ending == printed[-len(ending) :]
    assert ending[0].startswith("Estimated error") and ending[-1] == "The results are in results/dimer"
