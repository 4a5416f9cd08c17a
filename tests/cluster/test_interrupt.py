"""An interrupted run leaves nothing in the queue. The stand-ins keep each job as a file in queue/."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from workflow.driving import CHECKOUT, HEOMCORE, dimer, save, wait_for

# The third submission is in the queue, but does not answer until the interrupt has been sent.
SUBMIT = """touch queue/$$; echo $$ >> submitted
if [ "$(wc -l < submitted)" -ge 3 ]; then
    touch submitting
    until [ -e interrupted ]; do sleep 0.05; done
fi
"""
# A polling round, once begun, lasts as long as the run.
POLL = "touch polling; until [ -e over ]; do sleep 0.05; done"
DELETE = 'for job; do rm -f "queue/$job"; done'


def interrupt(profile, number, *options, when=("polling", "submitting")):
    Path("queue").mkdir()
    save(Path("study.json"), dimer(signals=["absorption"], sweep={"V": [-80, -60, -40, -20]}))
    separate = ("--config", "execution={job_seconds: 1e-6}", "--groups", "converge=apart")
    command = [*HEOMCORE, "run", "study.json", "--profile", CHECKOUT / "workflow/profiles" / profile]
    with Path("printed").open("w") as printed:
        run = subprocess.Popen(
            [*command, "--seconds-between-status-checks", "1", *separate, *options],
            stdout=printed,
            stderr=printed,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # `pytest &` ignores it
        )
    try:
        wait_for(lambda: all(map(os.path.exists, when)), run)
        # A terminal sends Ctrl-C to all the run's processes, and `kill` its signal to one.
        (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
        Path("interrupted").touch()
        assert run.wait(timeout=120) != 0
    finally:
        Path("over").touch()
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
    assert len(Path("submitted").read_text().split()) >= 2
    assert not list(Path("queue").iterdir()), Path("printed").read_text()
    assert "Traceback" not in Path("printed").read_text()
    assert "The run was interrupted" in Path("printed").read_text()


@pytest.mark.parametrize(("system", "number"), [("pbs", signal.SIGINT), ("lsf", signal.SIGTERM)])
def test_the_generic_profile_as_it_is_shipped(system, number, install):
    if system == "pbs":
        qstat = f'if [ "$1" = --version ]; then echo "pbs_version = 23.06"; else {POLL}; fi'
        scripts = {"qsub": SUBMIT + "echo $$", "qstat": qstat, "qdel": DELETE}
    else:
        scripts = {"bsub": SUBMIT + 'echo "Job <$$> is submitted"', "bjobs": POLL, "bkill": DELETE}
    for command, script in scripts.items():
        install(command, script)
    interrupt("generic", number)


def test_a_profile_with_commands_of_its_own(install):
    install("put", SUBMIT + "echo $$")
    install("ask", f"{POLL}; echo running")
    install("drop", DELETE)
    commands = {"submit": "put", "status": "ask", "cancel": "drop"}
    options = [f"--cluster-generic-{what}-cmd={command}" for what, command in commands.items()]
    interrupt("generic", signal.SIGTERM, *options)


@pytest.fixture
def slurm(install):
    for command in ("squeue", "sacct", "sshare", "scancel"):
        install(command, "true")
    install("sacctmgr", "echo physics")
    install("sbatch", f'echo "$@" > asked.$$; {SUBMIT} echo $$')
    install("scontrol", "echo 'MinJobAge = 43200 sec'")
    install("sinfo", "echo 'main*'")


def test_a_wrong_slurm_account_ends_the_run(slurm):
    save(Path("study.json"), dimer(signals=["absorption"]))
    options = ("--slurm-status-command", "squeue", "--default-resources", "slurm_account=phsyics")
    options += ("--slurm-init-seconds-before-status-checks", "1")
    command = [*HEOMCORE, "run", "study.json", "--profile", CHECKOUT / "workflow/profiles/slurm", *options]
    run = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert run.returncode != 0 and "phsyics appears to be invalid" in run.stderr


def test_the_slurm_profile(slurm, install):
    """Ctrl-C kills an sbatch before it has told its id, so only the job's name leads to that job."""
    install(
        "scancel",
        """for word; do case $word in
            --name=*) for job in $(ls queue); do grep -q -- "${word#*=}" asked.$job && rm queue/$job; done;;
            [0-9]*) rm -f queue/$word;;
        esac; done; true""",
    )
    options = ("--slurm-status-command", "squeue", "--slurm-no-account")
    interrupt("slurm", signal.SIGINT, *options, when=["submitting"])
