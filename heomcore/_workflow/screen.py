"""What the user sees of a run: its progress, the causes of failures, and what it has reached.

Snakemake says some fifteen lines about each job. Under `heomcore run` and `heomcore fit` those go to the log
of the run, and a progress bar stands in their place. Under plain `snakemake` they stay on the screen.

Everything is printed on standard error, which leaves standard output to `--dag`, `--summary` and the like.
"""

import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from heomcore._progress import print_above_bar, progress_bar
from heomcore._run.files import FIT, SPECTRA, write_text
from heomcore._workflow.job import FIT_RULE, START_SECONDS, Job
from heomcore._workflow.snakemake_internals import Message, Verbosity
from heomcore._workflow.worker import ERROR, logged, logged_failures, logged_progress
from heomcore._workflow.workspace import Workspace

_MOST_FAILURES_SHOWN = 10
_LOCAL_SECONDS, _CLUSTER_SECONDS = 0.5, 5.0  # between two looks at the jobs' files


def tell(lines: Iterable[str]) -> None:
    """Print lines for the user."""
    for line in lines:
        print_above_bar(line)


class Screen:
    """The account of one run. It ends with `show_result` or with `show_failure`.

    Attributes:
        is_quiet: Whether a progress bar replaces Snakemake's messages.
        has_started: Whether any job was due.
        has_shown_failure: Whether the user has been told why the run failed.
    """

    def __init__(self, workspace: Workspace, result: Job, verbosity: Verbosity | None) -> None:
        """`result` is the job that writes `spectra.nc` or `fit.nc`. Plain Snakemake has no `verbosity`."""
        self.is_quiet, self.has_started, self.has_shown_failure = verbosity == "quiet", False, False
        self._workspace, self._result, self._has_log = workspace, result, verbosity is not None
        self._jobs: Sequence[Job] = ()
        self._is_on_cluster = self._is_interrupted = False
        self._early: list[str] = []  # messages from before the start, when the folder is not yet locked
        self._withheld: list[str] = []  # Snakemake's errors, which are shown only if no job names a cause
        self._causes: set[str] = set()  # those that were shown
        self._bar = ExitStack()

    def start(self, jobs: Sequence[Job], *, is_on_cluster: bool) -> None:
        """Begin the run's log and its progress bar. The caller must hold the folder's lock."""
        from heomcore._input.text import counted  # a cluster job loads this module too, and reads no study

        self._jobs, self._is_on_cluster, self.has_started = jobs, is_on_cluster, True
        if self._has_log:
            write_text(self._workspace.run_log, "")
            self._log("\n".join(self._early))
        if self.is_quiet:
            tell([f"Running {counted(len(jobs), 'job')}. The details go to {self._workspace.run_log}"])
            self._bar.enter_context(self._showing_progress())

    def receive(self, message: Message) -> None:
        """Log one of Snakemake's messages, and show it if the user needs it now."""
        self._log(message.text)
        self._is_interrupted |= message.kind == "interrupt"
        if not self.is_quiet:
            return
        if message.kind == "error":
            # Other jobs may go on for hours, so the cause is not kept for the end.
            self._tell_causes(self._failures(has_ended=False))
        if message.kind == "error" and self.has_started and not self._is_on_cluster:
            self._withheld.append(message.text)  # it only repeats the command and its exit status
        elif message.kind != "routine":
            tell([message.text])

    def end_bar(self) -> None:
        """Remove the progress bar, if there is one."""
        self._bar.close()

    def show_result(self) -> None:
        """Print the errors reached or a fit's parameters, then the warnings, and where the results are."""
        from heomcore._fitting.report import summary
        from heomcore._run.netcdf import read_record

        self.end_bar()
        folder = self._workspace.folder
        if not self._workspace.marker(self._result.name).exists():  # as after --until
            self._tell(
                f"The stages so far are in {folder}. Run the whole study for its {self._result.files[0]}."
            )
            return
        if self._result.rule == FIT_RULE:
            record = read_record(folder / FIT)
            text, warnings = summary(record), str(record.attrs["warnings"])
        else:
            text, warnings = _errors_reached(self._workspace)
        self._tell(text, *(f"Warning: {warning}" for warning in warnings.splitlines()))
        self._tell(f"The results are in {folder}")

    def show_failure(self) -> None:
        """Print the cause of each job's failure with the path of its log, and then how to go on."""
        self.end_bar()
        self.has_shown_failure = True
        if self._is_interrupted:
            self._tell("The run was interrupted. Finished stages are kept, and the same command resumes it.")
            return
        if self._is_on_cluster:  # Snakemake's own errors have pushed the causes up the screen
            self._causes.clear()
        self._tell_causes(self._failures(has_ended=True))
        if (unshown := len(self._causes) - _MOST_FAILURES_SHOWN) > 0:
            self._tell(f"{unshown} more errors are in the logs.")
        tell(() if self._causes else self._withheld)
        if self._has_log:
            self._tell(
                f"The run failed. Finished stages are kept. All messages are in {self._workspace.run_log}"
            )

    def _failures(self, *, has_ended: bool) -> Iterator[str]:
        """Yield a line for each error in the jobs' logs. Once the run `has_ended`, killed jobs count."""
        for job in (job for job in self._jobs if not self._workspace.marker(job.name).exists()):
            log = self._workspace.log(job.name)
            for failure in logged_failures(log) if has_ended else logged(log, ERROR):
                yield f"Error: {failure} Log: {log}"

    def _tell_causes(self, lines: Iterable[str]) -> None:
        for line in lines:
            if line not in self._causes and len(self._causes) < _MOST_FAILURES_SHOWN:
                self._tell(line)
            self._causes.add(line)

    def _tell(self, *lines: str) -> None:
        """Print lines, and add them to the run's log."""
        tell(lines)
        self._log("\n".join(lines))

    def _log(self, text: str) -> None:
        if not self.has_started:
            self._early.append(text)
        elif self._has_log:
            with suppress(OSError), self._workspace.run_log.open("ab") as log:  # the disk may be full
                log.write(f"{text}\n".encode(errors="replace"))

    @contextmanager
    def _showing_progress(self) -> Iterator[None]:
        """Keep a bar up to date from another thread. Each job counts by its estimated time."""
        weights = {job.name: START_SECONDS + job.seconds for job in self._jobs}
        done, has_ended = dict.fromkeys(weights, 0.0), threading.Event()

        def update() -> None:
            for job in (job for job in weights if done[job] < 1):
                # A forced job has its old marker until it starts, but the run has deleted its old log.
                with suppress(OSError):
                    if (log := self._workspace.log(job)).exists():
                        done[job] = 1.0 if self._workspace.marker(job).exists() else logged_progress(log)
            show(sum(done[job] * weights[job] for job in weights) / (sum(weights.values()) or 1))

        def watch() -> None:
            while not has_ended.wait(_CLUSTER_SECONDS if self._is_on_cluster else _LOCAL_SECONDS):
                update()

        with progress_bar("heomcore", at_once=True) as show:
            (watcher := threading.Thread(target=watch, daemon=True)).start()
            try:
                yield
            finally:
                has_ended.set()
                watcher.join()
                update()


def _errors_reached(workspace: Workspace) -> tuple[str, str]:
    """Return the table of each signal's largest estimated error, and the warnings, from `spectra.nc`."""
    from heomcore._run.netcdf import open_netcdf, read_group
    from heomcore._signals import SIGNALS

    with open_netcdf(workspace.folder / SPECTRA) as file:
        record = read_group(file, only=[signal.error_name for signal in SIGNALS.values()])
    errors = {name: record[s.error_name] for name, s in SIGNALS.items() if s.error_name in record.variables}
    points, width = next(iter(errors.values())).size, max(map(len, errors))
    heading = (
        "Estimated error, relative to each signal's maximum"
        + f", at the worst of {points:,} points" * (points > 1)
    )
    rows = [f"  {name:{width}}  {values.max():.1e}" for name, values in errors.items()]
    return "\n".join([f"{heading}:", *rows]), str(record.attrs["warnings"])
