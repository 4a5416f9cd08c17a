"""How a job ended, where the scheduler tells and where it has forgotten."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from workflow.driving import CHECKOUT, HEOMCORE, call, dimer, save, wait_for

from heomcore._cli import main
from heomcore._workflow.cluster import LATENCY_VARIABLE, NOTES_VARIABLE

FORGOTTEN = "Following jobs do not exist: 17"
IN_HISTORY = "qstat: 17.head Job has finished, use -x or -H"


@pytest.fixture
def status(capsys):
    def ask(system="sge"):
        capsys.readouterr()
        main(["queue", "--system", system, "status", "17"])
        printed = capsys.readouterr()
        return printed.out.strip(), printed.err

    return ask


@pytest.mark.parametrize(
    ("system", "now", "history", "expected"),
    [
        ("pbs", "    job_state = Q", "", "running"),
        ("pbs", "qstat: cannot connect to server", "", "running"),
        ("pbs", IN_HISTORY, "    job_state = F\n    Exit_status = 0", "success"),
        ("pbs", IN_HISTORY, "    job_state = F\n    Exit_status = -29", "failed"),
        ("torque", "    job_state = C\n    exit_status = 271", "", "failed"),
        ("pbs", "qstat: Unknown Job Id 17.head", "", "success"),
        ("lsf", "PEND", "", "running"),
        ("lsf", "DONE", "", "success"),
        ("lsf", "EXIT", "", "failed"),
        ("sge", "job_number: 17", "", "running"),
        ("sge", FORGOTTEN, "error: job id 17 not found", "success"),
        ("sge", FORGOTTEN, "failed       0\nexit_status  137    (Killed)", "failed"),
        ("sge", FORGOTTEN, "failed       26  : opening input/output file\nexit_status  0", "failed"),
        (
            "sge",
            FORGOTTEN,
            "failed  25 : rescheduling\nexit_status  99\nfailed  0\nexit_status  0",
            "success",
        ),
    ],
)
def test_what_the_scheduler_says(system, now, history, expected, install, status):
    install("qstat", f'if [ "$1" = -x ]; then echo "{history}"; else echo "{now}"; fi')
    install("bjobs", f'echo "{now}"')
    install("qacct", f'echo "{history}"')
    assert status(system)[0] == expected


@pytest.mark.parametrize(
    ("system", "details", "state", "expected"),
    [
        ("sge", "error reason    1:  cannot chdir", "Eqw", "failed"),
        ("sge", "error reason    1:  cannot chdir", "r", "running"),
        ("pbs", "    job_state = H\n    comment = job held, too many failed attempts to run", "", "failed"),
    ],
)
def test_a_job_that_can_never_start_is_deleted(system, details, state, expected, install, status):
    install("qstat", f'if [ $# = 0 ]; then echo " 17 0.5 heomcore me {state} "; else echo "{details}"; fi')
    install("qdel", 'echo "$@" > deleted')
    verdict, message = status(system)
    assert verdict == expected
    if expected == "failed":
        assert Path("deleted").read_text() == "17\n"
        assert details.split()[-1] in message
    else:
        assert not Path("deleted").exists()


@pytest.fixture
def submit(install, monkeypatch):
    """Submits within a run, to a scheduler that says at once that it knows no such job."""
    install("qsub", "echo 17")
    install("qstat", f'echo "{FORGOTTEN}"')
    install("qacct", "exit 1")

    def submit(body, latency):
        Path("notes").mkdir()
        monkeypatch.setenv(NOTES_VARIABLE, str(Path("notes").absolute()))
        monkeypatch.setenv(LATENCY_VARIABLE, str(latency))
        install("job.sh", f"#$ -q short\n{body}")
        main(["queue", "--system", "sge", "submit", "1", "100", "5", "job.sh"])
        assert Path("job.sh").read_text().startswith("#!/bin/sh\n#$ -q short\n")

    return submit


@pytest.mark.parametrize(("code", "expected"), [(0, "success"), (3, "failed")])
def test_a_job_tells_how_it_ended_even_if_that_shows_late(code, expected, submit, status):
    submit(f"cd / && exit {code}", latency=3600)
    assert [status()[0], status()[0]] == ["running", "running"]
    assert subprocess.call("./job.sh") == code
    verdict, message = status()
    assert verdict == expected
    assert ("exit status 3" in message and "heomcore.o17" in message) == bool(code)


def test_a_job_that_is_told_to_stop_has_failed(submit, status):
    submit("sh -c 'touch started; exec sleep 600'", latency=3600)
    job = subprocess.Popen("./job.sh", start_new_session=True)
    wait_for(Path("started").exists, job)
    os.killpg(job.pid, signal.SIGTERM)
    job.wait()
    assert status()[0] == "failed"


def test_a_job_that_vanished_has_failed_once_the_latency_is_over(submit, status):
    submit("exit 0", latency=0)
    assert status()[0] == "failed"


def test_a_run_reports_a_failed_job_with_its_logs_and_waits_for_no_file(install):
    unstable = {"type": "exponentials", "terms": [{"amplitude": [-4e6, 0], "rate": [50, 0]}]}
    save(Path("study.json"), dimer(signals=["absorption"], baths={"gain": unstable}))
    install("qsub", 'for script; do :; done; sh "$script" > .snakemake/cluster_logs/$$.OU 2>&1; echo $$')
    install("qstat", "echo 'Unknown Job Id'")
    profile = ("--profile", CHECKOUT / "workflow/profiles/generic", "--retries", "0")
    quickly = ("--latency-wait", "20", "--seconds-between-status-checks", "1", "--until", "converge")
    printed = call(*HEOMCORE, "run", "study.json", *profile, *quickly, cwd=".", status=1)

    assert "Waiting at most" not in printed + Path("results/dimer/logs/run.log").read_text()
    assert "with external jobid" in printed and printed.index("Error: ") < printed.index("Error in ")
    for words in ("Its output: ", " Log: "):
        logs = [Path(line.partition(words)[2]) for line in printed.splitlines() if words in line]
        assert logs and all(log.stat().st_size for log in logs)
