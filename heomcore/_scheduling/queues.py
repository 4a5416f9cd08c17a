"""Submit to PBS, LSF or SGE, and ask after a job, for Snakemake's generic cluster executor."""

import math
import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from heomcore._errors import StudyError

LOG_FOLDER = Path(".snakemake", "cluster_logs")
TELLTALE_COMMANDS = {"lsf": "bsub", "sge": "qconf", "pbs": "qsub"}  # SGE has a qsub too

# For each system, the command that shows a job, and what it prints for one that will not run any more.
STATUS = {
    "pbs": (["qstat", "-f"], r"job_state = [CFX]\b|Unknown Job Id|Job has finished"),
    "lsf": (["bjobs", "-noheader", "-o", "stat"], r"\b(DONE|EXIT)\b|is not found"),
    "sge": (["qstat", "-j"], r"do not exist|error reason"),
}


def installed_system() -> str:
    for system, command in TELLTALE_COMMANDS.items():
        if shutil.which(command):
            return system
    raise StudyError("Neither qsub nor bsub is on the PATH. Start the run on the cluster's login node.")


def submit(system: str, threads: int, mem_mb: int, minutes: int, script: Sequence[str]) -> str:
    """Return the job's id. `script` may start with further options for the scheduler."""
    logs = LOG_FOLDER.absolute()
    logs.mkdir(parents=True, exist_ok=True)
    clock = f"{minutes // 60:02}:{minutes % 60:02}:00"
    if system == "pbs":
        resources = ["-l", f"select=1:ncpus={threads}:mem={mem_mb}mb", "-l", f"walltime={clock}"]
        command = ["qsub", "-V", "-N", "heomcore", "-j", "oe", "-o", f"{logs}/", *resources]
    elif system == "lsf":
        resources = ["-n", str(threads), "-R", f"span[hosts=1] rusage[mem={mem_mb}MB]", "-W", clock[:-3]]
        command = ["bsub", "-J", "heomcore", "-o", f"{logs}/%J.log", *resources]
    else:
        slots = ["-pe", "smp", str(threads)] if threads > 1 else []
        resources = [*slots, "-l", f"mem_free={math.ceil(mem_mb / threads)}M,h_rt={clock}"]  # memory a slot
        command = ["qsub", "-terse", "-V", "-cwd", "-N", "heomcore", "-j", "y", "-o", f"{logs}/", *resources]

    reply = subprocess.run([*command, *script], capture_output=True, text=True, check=False)
    job = re.search(r"(?<=Job <)\d+" if system == "lsf" else r"^\d\S*", reply.stdout, re.MULTILINE)
    if reply.returncode or not job:
        raise StudyError(f"{command[0]} refused the job: {' '.join((reply.stderr + reply.stdout).split())}")
    return job[0]


def status(system: str, job: str) -> str:
    """A job that has ended counts as a success, since many schedulers forget at once how it went.

    Snakemake then looks for the job's marker, and retries the job if there is none.
    A scheduler that does not answer is asked again later.
    """
    command, ended = STATUS[system]
    reply = subprocess.run([*command, job], capture_output=True, text=True, check=False)
    return "success" if re.search(ended, reply.stdout + reply.stderr) else "running"
