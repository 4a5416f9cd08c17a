"""What a second run does and leaves alone, with the jobs run in this process."""

import json
import os
import resource
import socket
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest
from workflow.driving import Lines, assert_same_as_simulate, call, compute, dimer, plan_of, save, stage_files

import heomcore
from heomcore._cli import main
from heomcore._run.files import stage_path
from heomcore._workflow import instructions, worker
from heomcore._workflow.lock import locked
from heomcore._workflow.workspace import Workspace

STUDY = dimer(sweep={"V": [-80, 0], "U": [0, 100]})
FOLDER = Path("results", "dimer")


def stages_to_do(study):
    return Counter(name.partition("/")[0] for name in plan_of(study).pending)


def test_only_what_is_new_is_computed(start_from):
    everything = stages_to_do(STUDY)
    start_from(STUDY)
    before = stage_files(FOLDER)

    assert stages_to_do(STUDY | {"frequency": {"start": 12000, "stop": 13000, "step": 50}}) == {
        "transform": 4
    }
    assert stages_to_do(STUDY | {"temperature": 78}) == everything
    assert set(stages_to_do(dimer(sweep={"V": [-80, 0], "U": [0, 50, 100]}))) <= {"contract", "transform"}
    longer = dimer(sweep={"V": [-80, -40, 0], "U": [0, 100]})
    assert stages_to_do(longer)["branch_t2"] == everything["branch_t2"] / 2
    compute(longer)
    assert stage_files(FOLDER).items() > before.items()
    assert_same_as_simulate(FOLDER, longer)


def test_changing_the_key_figures_repeats_only_the_figures(monkeypatch):
    study = dimer(signals=["absorption"], time={}, numerics={"tolerance": 0.05})
    compute(study, figures=True)
    files = [FOLDER / "spectra.nc", FOLDER / "figures" / "linear.png"]
    stages, before = stage_files(FOLDER), [path.read_bytes() for path in files]
    monkeypatch.delattr("heomcore._workflow.plan.choose_grids")  # not even the time grids are chosen again

    in_nm = study | {"figures": {"units": "nm", "window": ["780 nm", "830 nm"]}}
    assert {job.rule for job in plan_of(in_nm).due.values()} == {"figures"}
    compute(in_nm, figures=True)
    assert stage_files(FOLDER) == stages and not plan_of(in_nm).due
    assert [path.read_bytes() == old for path, old in zip(files, before, strict=True)] == [True, False]
    compute(study, figures=True)
    assert [path.read_bytes() for path in files] == before


def test_a_changed_table_file_is_a_changed_study():
    study = dimer(signals=["absorption"], system={"hamiltonian": "h.txt", "dipoles": [1, 1]})
    Path("h.txt").write_text("12400 -80\n-80 12600\n")
    compute(study)
    Path("h.txt").write_text("# the same\n12400,-80.0\n-80,12600\n")
    assert not stages_to_do(study)
    Path("h.txt").write_text("12400 -81\n-81 12600\n")
    assert stages_to_do(study)["propagate_t1"] == 1


def test_a_deleted_file_is_restored_with_what_was_built_on_it(start_from):
    plan = start_from(STUDY)
    for _ in range(2):  # the second time, the very same batches have run before
        stage_path(FOLDER, plan.graph.points[0].t1).unlink()
        to_do = stages_to_do(STUDY)
        assert (to_do["propagate_t1"], to_do["transform"], to_do["heisenberg_t3"]) == (1, 2, 0)
        compute(STUDY)
        assert not stages_to_do(STUDY)
    assert_same_as_simulate(FOLDER, STUDY)


def test_clean_keeps_what_the_study_or_the_stored_result_needs(start_from, capsys):
    shorter = dimer(sweep={"V": [0], "U": [0, 100]})
    save(Path("study.json"), shorter)
    start_from(STUDY)
    (FOLDER / "stages" / "notes.txt").write_text("mine")
    everything = stage_files(FOLDER)
    main(["clean", "study.json"])
    assert stage_files(FOLDER) == everything  # spectra.nc still shows the longer sweep

    plan = compute(shorter)
    main(["clean", "study.json", "--dry-run"])
    assert "Would delete" in capsys.readouterr().out
    with locked(plan.workspace), pytest.raises(SystemExit, match=f"in use by process {os.getpid()}"):
        main(["clean", "study.json"])
    assert stage_files(FOLDER) == everything

    main(["clean", "study.json"])
    assert (
        set(stage_files(FOLDER)) == {stage_path(FOLDER, name) for name in plan.graph.tasks} < set(everything)
    )
    assert (FOLDER / "stages" / "notes.txt").exists()
    assert_same_as_simulate(FOLDER, shorter)


def test_a_claim_outlasts_a_change_of_the_host_name_but_not_its_process(monkeypatch):
    workspace = Workspace(FOLDER)
    with locked(workspace):
        monkeypatch.setattr("socket.gethostname", lambda: "on-another-network.local")
        with pytest.raises(heomcore.StudyError, match="Wait for it to end"), locked(workspace):
            pass
    killed = (
        "import os, pathlib; from heomcore._workflow import lock, workspace\n"
        f"with lock.locked(workspace.Workspace(pathlib.Path('{FOLDER}'))): os._exit(0)"
    )
    call(sys.executable, "-c", killed, cwd=".")
    (left,) = workspace.claims.iterdir()
    with locked(workspace):
        assert not left.exists()


def test_a_claim_is_released_from_another_directory(monkeypatch):
    claims = Workspace(FOLDER).claims.absolute()
    with locked(Workspace(FOLDER)):
        monkeypatch.chdir("results")
    assert not list(claims.iterdir())


def test_a_claim_from_another_machine_of_the_same_name_is_left_to_the_user():
    workspace = Workspace(FOLDER)
    workspace.claims.mkdir(parents=True)
    theirs = {"host": socket.gethostname(), "pid": 2**22 + 1, "time": time.time(), "has_witness": True}
    (workspace.claims / "theirs.json").write_text(json.dumps(theirs))
    with pytest.raises(heomcore.StudyError, match="theirs.json"), locked(workspace):
        pass
    (workspace.claims / "theirs.json").write_text(json.dumps(theirs | {"time": 0}))  # before a reboot
    with locked(workspace):
        assert not (workspace.claims / "theirs.json").exists()


def test_a_claim_from_another_host_is_left_to_the_user():
    workspace = compute(dimer(signals=["absorption"])).workspace
    claim = workspace.claims / "theirs.json"
    claim.parent.mkdir()
    claim.write_text(json.dumps({"host": "another-login-node", "pid": 1, "time": 0}))
    with pytest.raises(heomcore.StudyError, match="another-login-node.*theirs.json"), locked(workspace):
        pass
    assert list(claim.parent.iterdir()) == [claim]


def test_a_job_refuses_when_the_code_or_the_run_has_changed(monkeypatch):
    plan = plan_of(STUDY)
    first = next(iter(plan.jobs))
    plan.prepare(plan.due, forced=False)
    monkeypatch.setattr(instructions, "source_stamp", lambda: "another")
    monkeypatch.setattr(instructions, "numerics_version", lambda: "another")
    with pytest.raises(heomcore.StudyError, match="changed or upgraded during this run"):
        worker.run_job(plan.workspace, first, 1, Lines())

    later = plan_of(STUDY | {"temperature": 300})
    later.prepare(later.due, forced=False)
    with pytest.raises(heomcore.StudyError, match="a later run took over"):
        worker.run_job(plan.workspace, first, 1, Lines())
    assert not stage_files(FOLDER)


def test_a_full_disk_loses_nothing_and_leaves_nothing(start_from):
    start_from(STUDY)
    before = stage_files(FOLDER)
    finer = STUDY | {"frequency": {"start": 11800, "stop": 13200, "step": 10}}
    plan = plan_of(finer)
    plan.prepare(plan.due, forced=False)
    job = plan.job_of_task[plan.graph.points[0].transform]

    def allow_only_small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    command = [sys.executable, "-m", worker.__name__, str(FOLDER), job, "1"]
    assert subprocess.call(command, preexec_fn=allow_only_small_files) == 1
    (failure,) = worker.logged_failures(plan.workspace.log(job))
    assert "could not be written: NetCDF: HDF error. If the disk" in failure
    assert "Traceback" not in plan.workspace.log(job).read_text()
    assert stage_files(FOLDER) == before
    assert not list(FOLDER.rglob("*.partial"))

    compute(finer)
    assert_same_as_simulate(FOLDER, finer)
