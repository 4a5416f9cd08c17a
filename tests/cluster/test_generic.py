"""The generic profile against stand-ins for qsub and bsub. slurm.sh, beside this, uses a real scheduler."""

import os
import re
import sys
from pathlib import Path

import pytest
from workflow.driving import CHECKOUT, SNAKEMAKE, assert_same_as_simulate, call, compute, dimer, save

from heomcore._cli import main


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def write(command, script):
        Path(command).write_text(f"#!/bin/sh\n{script}\n")
        Path(command).chmod(0o755)

    return write


@pytest.mark.parametrize(
    ("system", "command", "reply", "job", "asked"),
    [
        ("pbs", "qsub", "17.head", "17.head", "-l select=1:ncpus=4:mem=6000mb -l walltime=01:30:00"),
        ("lsf", "bsub", "Job <17> is submitted to queue <a>.", "17", "rusage[mem=6000MB] -W 01:30"),
        ("sge", "qsub", "17", "17", "-pe smp 4 -l mem_free=1500M,h_rt=01:30:00"),
    ],
)
def test_a_submission_carries_the_resources(system, command, reply, job, asked, install, capsys):
    request = ["queue", "--system", system, "submit", "4", "6000", "90", "-q", "short", "job.sh"]
    install(command, f'echo "$@" > asked; echo "{reply}"')
    main(request)
    assert capsys.readouterr().out == f"{job}\n"
    assert Path("asked").read_text().endswith(f"{asked} -q short job.sh\n")

    install(command, "echo 'no such queue' >&2; exit 1")
    with pytest.raises(SystemExit, match="refused the job: no such queue"):
        main(request)


@pytest.mark.parametrize(
    ("system", "reply", "status"),
    [
        ("pbs", "    job_state = Q", "running"),
        ("pbs", "qstat: 17.head Job has finished, use -x or -H", "success"),
        ("pbs", "qstat: cannot connect to server", "running"),
        ("lsf", "PEND", "running"),
        ("lsf", "EXIT", "success"),
        ("sge", "job_number: 17", "running"),
        ("sge", "Following jobs do not exist: 17", "success"),
    ],
)
def test_a_job_runs_until_the_scheduler_says_otherwise(system, reply, status, install, capsys):
    install("bjobs" if system == "lsf" else "qstat", f'echo "{reply}"')
    main(["queue", "--system", system, "status", "17"])
    assert capsys.readouterr().out == f"{status}\n"


def test_jobs_are_grouped_retried_and_blind_to_edits_of_the_study(install):
    study = dimer(signals=["absorption"], sweep={"V": [-80, 0]})
    compute(study | {"frequency": {"start": 12000, "stop": 13000, "step": 50}})  # leaves few jobs to run
    save(Path("study.json"), study)
    install("qstat", "echo 'Unknown Job Id'")
    install(
        "qsub",
        """echo "$@" >> submitted
        echo '{ half an edit' > study.json
        for script; do :; done
        if [ -e lost ]; then (cd / && sh "$script") > cluster.log 2>&1; else touch lost; fi
        echo 1.head""",
    )
    profile = ("--profile", str(CHECKOUT / "workflow/profiles/generic"))
    quickly = ("--latency-wait", "0", "--seconds-between-status-checks", "1")
    # Snakemake does not quote Python's path in a cluster job, and the checkout's may hold spaces.
    Path("env").symlink_to(sys.prefix)
    python = Path("env", Path(sys.executable).relative_to(sys.prefix)).absolute()
    printed = call(str(python), *SNAKEMAKE[1:], *profile, *quickly, "--configfile", "study.json", cwd=".")

    assert_same_as_simulate("results/dimer", study)
    assert "Warning: " in printed
    first, retry = map(int, re.findall(r"mem=(\d+)mb", Path("submitted").read_text()))
    assert retry == 2 * first
