"""What a quiet run shows of Snakemake's messages, of its result and of a failure."""

from pathlib import Path

import pytest
from workflow.driving import dimer

import heomcore
from heomcore._run.files import write_text
from heomcore._workflow.job import Job
from heomcore._workflow.screen import Screen
from heomcore._workflow.snakemake_internals import Message
from heomcore._workflow.workspace import Workspace

WORKSPACE = Workspace(Path("results", "dimer"))
JOBS = [Job("converge/a", [], seconds=79), Job("gather/b", [], files=["spectra.nc"], seconds=19)]
FAILED = Message("error", "Error in rule converge")


@pytest.fixture
def screen(capsys):
    screen = Screen(WORKSPACE, JOBS[1], "quiet")
    screen.receive(Message("routine", "Building DAG"))
    assert not WORKSPACE.folder.exists()  # another run may hold the folder
    screen.start(JOBS, is_on_cluster=False)
    assert capsys.readouterr().err == f"Running 2 jobs. The details go to {WORKSPACE.run_log}\n"
    yield screen
    screen.end_bar()


def test_a_cause_is_told_at_once_and_snakemakes_account_stays_in_the_log(screen, capsys):
    write_text(log := WORKSPACE.log("converge/a"), "started: converge\nerror: it diverges.\n")
    screen.receive(FAILED)
    assert capsys.readouterr().err == f"Error: it diverges. Log: {log}\n"
    screen.show_failure()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("The run failed.") and line.endswith(str(WORKSPACE.run_log))
    assert WORKSPACE.run_log.read_text().startswith(
        "Building DAG\nError in rule converge\nError: it diverges."
    )


def test_without_a_cause_in_the_logs_snakemakes_error_is_shown(screen, capsys):
    screen.receive(FAILED)
    screen.show_failure()
    assert capsys.readouterr().err.startswith("Error in rule converge\n")


@pytest.mark.parametrize(
    ("kind", "words"), [("error", "ran out of memory"), ("interrupt", "was interrupted")]
)
def test_a_killed_job_is_told_from_an_interrupted_run(kind, words, screen, capsys):
    write_text(WORKSPACE.log("converge/a"), "started: converge\n")
    screen.receive(Message(kind, "Stop"))
    screen.show_failure()
    printed = capsys.readouterr().err
    assert words in printed and ("Error" in printed) == (kind == "error")


def test_progress_weighs_the_jobs_and_ignores_the_old_marker_of_a_forced_one(screen, capsys):
    write_text(WORKSPACE.marker("gather/b"), "{}")
    write_text(WORKSPACE.log("converge/a"), "a: 10% done, about 3 min left\na: 50% done, about 40 s left\n")
    screen.end_bar()
    assert capsys.readouterr().err.startswith("heomcore:  40% after")


def test_the_ending_has_the_worst_error_and_the_warnings(start_from, capsys):
    plan = start_from(dimer(signals=["absorption"], sweep={"V": [-80, 0]}))
    gather = next(job for job in plan.jobs.values() if job.rule == "gather")
    Screen(plan.workspace, gather, "quiet").show_result()
    heading, row, *warnings, folder = capsys.readouterr().err.splitlines()
    with heomcore.open_results(plan.workspace.folder) as data:
        assert "worst of 2 points" in heading
        assert row.split() == ["absorption", f"{float(data.absorption_error.max()):.1e}"]
        assert warnings == [f"Warning: {text}" for text in data.attrs["warnings"].splitlines()] != []
    assert folder == "The results are in results/dimer"
