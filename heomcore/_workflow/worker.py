"""The process that runs one job: `python -m heomcore._workflow.worker FOLDER JOB THREADS`.

The worker reads the job's instructions, runs its steps, and writes the job's marker if all went well.
Snakemake has already limited the threads of BLAS and OpenMP, through their environment variables.

On a cluster a job has no terminal, so it reports through its log. The main process reads back the lines of
progress, and those that start with "started: " and "error: ".
"""

import os
import re
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path

from heomcore._amounts import duration
from heomcore._errors import StudyError
from heomcore._run.files import WriteError
from heomcore._workflow.job import GATHER_RULE
from heomcore._workflow.workspace import Workspace

STARTED, WARNING, ERROR = "started: ", "warning: ", "error: "
_PROGRESS_SECONDS = 20.0  # between two reports of a job's progress
QUIET_VARIABLE = "HEOMCORE_QUIET"
"""The environment variable that is set where a progress bar shows the jobs' progress for them."""


class JobLog:
    """A job's log file. All output of the process goes there; only progress may reach the terminal."""

    def __init__(self, path: Path, job: str) -> None:
        self._job = job
        self._terminal = os.fdopen(os.dup(sys.stderr.fileno()), "w", buffering=1, errors="replace")
        self._began = self._last_report = time.monotonic()
        with suppress(OSError):  # on a full disk, the output stays on the terminal
            path.parent.mkdir(parents=True, exist_ok=True)
            file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o666)
            os.dup2(file, sys.stdout.fileno())
            os.dup2(file, sys.stderr.fileno())

    def write(self, line: str) -> None:
        """Add a line, unbuffered. An error that finds no room on the disk goes to the terminal."""
        try:
            os.write(sys.stderr.fileno(), f"{line}\n".encode(errors="replace"))
        except OSError:
            if line.startswith(ERROR):
                print(line, file=self._terminal)

    def progress(self, fraction: float) -> None:
        """Report the fraction done and the time left, unless the last report was a short while ago."""
        now = time.monotonic()
        if now - self._last_report >= _PROGRESS_SECONDS and 0 < fraction < 0.995:  # never "100% done"
            self._last_report = now
            left = (now - self._began) * (1 - fraction) / fraction
            line = f"{self._job}: {fraction:.0%} done, about {duration(left)} left"
            self.write(line)
            with suppress(OSError):  # the terminal may be gone
                if not os.environ.get(QUIET_VARIABLE):
                    print(line, file=self._terminal)


def logged(log: Path, prefix: str) -> list[str]:
    """Return the lines of a log that start with `prefix`, without the prefix."""
    lines = log.read_text(encoding="utf-8", errors="replace").splitlines() if log.exists() else []
    return [line.removeprefix(prefix) for line in lines if line.startswith(prefix)]


def logged_progress(log: Path) -> float:
    """Return the fraction done that a job last reported, or 0."""
    percents = re.findall(rb": (\d+)% done, about ", log.read_bytes())
    return int(percents[-1]) / 100 if percents else 0.0


def logged_failures(log: Path) -> list[str]:
    """Return what went wrong in a job that did not finish. A killed job shows only its last step's title."""
    return logged(log, ERROR) or [
        f"{step}: the job was stopped, or ran out of memory or time." for step in logged(log, STARTED)[-1:]
    ]


def run_job(workspace: Workspace, name: str, threads: int, log: JobLog) -> bool:
    """Run all steps of a job, and say whether all succeeded.

    After a failed step the others still run, so that one bad point of a sweep costs no other point its work.
    """
    from heomcore._workflow.instructions import read_instructions

    def require_current_run() -> None:
        """Keep a job that has outlived its run from writing over the results of the next run."""
        if not workspace.instructions(name).exists():
            raise StudyError(
                f"{name} belongs to no current run: a later run took over the folder, "
                "or Snakemake was started with --no-hooks."
            )

    def progress(fraction: float) -> None:
        if job.rule == GATHER_RULE:  # its one step may be long, and the next run writes the same file
            require_current_run()
        log.progress((seconds_done + fraction * step.seconds) / total_seconds)

    require_current_run()
    job, instructions = read_instructions(workspace, name)
    steps = list(instructions(workspace.folder, threads))
    total_seconds, seconds_done, succeeded = sum(step.seconds for step in steps), 0.0, True
    for step in steps:
        require_current_run()
        log.write(STARTED + step.title)
        began = time.monotonic()
        try:
            for warning in step.run(progress) or ():
                log.write(WARNING + warning)
            log.write(f"finished in {time.monotonic() - began:.2f} s")
        except WriteError:
            raise  # the disk is full, so the other steps would fail too
        except Exception as error:
            _log_error(log, error, f"{step.title}: ")
            succeeded = False
        progress(1.0)
        seconds_done += step.seconds
    log.write(f"processor time: {time.process_time():.1f} s, start-up included")
    if succeeded:
        require_current_run()
        workspace.write_marker(job)
    return succeeded


def _log_error(log: JobLog, error: Exception, context: str = "") -> None:
    """Log the error that is being handled as one line, after a traceback if it is a fault of heomcore's."""
    if isinstance(error, StudyError | WriteError):
        log.write(f"{ERROR}{context}{error}")
    else:
        log.write(traceback.format_exc())
        log.write(f"{ERROR}{context}{type(error).__name__}: {' '.join(str(error).split())}")


def main() -> None:
    """Run the job that the command line names, and exit with status 0 if it succeeded."""
    folder, name, threads = sys.argv[1:]
    workspace = Workspace(Path(folder))
    os.environ["NUMBA_NUM_THREADS"] = threads
    # The compiled kernel goes here if both the installation and the home folder are read-only on this node.
    os.environ["HEOMCORE_SPARE_CACHE"] = str(workspace.state.absolute() / "kernels")
    log, succeeded = JobLog(workspace.log(name), name), False
    try:
        succeeded = run_job(workspace, name, int(threads), log)
    except Exception as error:
        _log_error(log, error)
    finally:
        # Every file is closed. A normal exit would print a traceback after Ctrl-C and take time to tear down
        # Numba, and HDF5 could crash on a file that it failed to write.
        os._exit(0 if succeeded else 1)


if __name__ == "__main__":
    main()
