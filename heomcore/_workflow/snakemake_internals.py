"""All that heomcore needs of Snakemake and that Snakemake does not document, each part with its reason.

No other module may touch Snakemake's objects, and a test holds to that. So when a new version of Snakemake
breaks heomcore, this is the file to mend. It has four parts: starting Snakemake, asking it what it was told
and what it will do, diverting its messages, and cancelling a run's cluster jobs.

`workflow` is always the object of that name which Snakemake gives to a Snakefile. An *executor* is the
plugin that starts jobs: on this machine, through SLURM, or through the commands of the generic profile.
"""

import json
import logging
import os
import shlex
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, partialmethod
from pathlib import Path
from typing import Any, Literal, NamedTuple

from heomcore._workflow import cluster

# `heomcore run` hands the study, the entries of --config and the verbosity to the Snakefile in this variable.
# Snakemake's own parsers would refuse some valid input, such as a file in UTF-16 or the name "#2".
_STUDY_VARIABLE = "HEOMCORE_STUDY"

_DEFAULT_OPTIONS = (
    *("--nolock", "--rerun-incomplete"),  # heomcore has its own lock, which does not outlive a killed run
    *("--quiet", "host", "reason"),  # a job's reason lists all of its inputs
    *("--scheduler", "greedy"),  # the default calls an x86 program, which Apple silicon cannot run
)
_NOTICES = ("external jobid", "SLURM jobid", "Trying to restart job")
_INTERRUPTS = ("Terminating processes on user request", "Will exit after finishing")  # Ctrl-C, and SIGTERM

Verbosity = Literal["quiet", "verbose"]
"""Whether Snakemake's messages go only to the run's log, or to the screen too."""


def run_snakemake(snakefile: Path, study: Path, options: Sequence[str], mem_mb: int) -> bool:
    """Run Snakemake in this process with the user's `options`, and say whether it succeeded.

    A local run gets all cores and `mem_mb` megabytes, unless the options or a profile set other limits. Only
    Snakemake's own parser can tell whether they do, and its documented API takes no command line.

    One `--verbose` shows Snakemake's usual messages, and only a second its debugging.
    """
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception
    from snakemake.logging import logger

    try:
        parser, given = parse_args([*_DEFAULT_OPTIONS, "--snakefile", str(snakefile), *options])
        asks_for_more = given.verbose or given.printshellcmds or given.show_failed_logs or given.debug_dag
        is_dry = given.dryrun or given.executor == "dryrun"  # then the messages are the result
        verbosity = None if is_dry else "verbose" if asks_for_more else "quiet"
        os.environ[_STUDY_VARIABLE] = json.dumps([[str(study.absolute())], given.config or [], verbosity])
        given.config, given.verbose = None, given.verbose and options.count("--verbose") != 1
        # This one routine message comes before the Snakefile is read, and so before `diverting_messages`.
        logger.addFilter(lambda record: not str(record.msg).startswith("Assuming unrestricted shared"))
        if given.executor in (None, "local"):
            machine = parser.parse_args(["--cores", "all", "--resources", f"mem_mb={mem_mb}"])
            given.resources = given.resources or machine.resources
            if given.cores is None and given.jobs is None:
                given.cores = machine.cores
            # The default rate limit holds up the exit by a second, and no value of its option turns it off.
            if vars(given.max_jobs_per_timespan) == {"max_jobs": 100, "timespan": 1}:
                given.max_jobs_per_timespan = None
        return bool(args_to_api(given, parser))
    except Exception as error:
        print_exception(error)
        return False


class Invocation:
    """How Snakemake was called. The documented `config` will not do: there, the name 1.10 has become 1.1.

    Attributes:
        snakefile_folder: The folder of the Snakefile.
        study_files: The study of `heomcore run`, and all files given with `--configfile`.
        config_entries: The KEY=VALUE entries of `--config`, as they were typed.
        shared_cores: The cores that all jobs share, or None on a cluster.
        verbosity: None under plain Snakemake and in a dry run, where its messages are left alone.
    """

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.snakefile_folder = Path(workflow.basedir)
        files, entries, verbosity = json.loads(os.environ.get(_STUDY_VARIABLE, "[[], [], null]"))
        self.verbosity: Verbosity | None = verbosity
        self.study_files = [Path(file) for file in (*workflow.config_settings.configfiles, *files)]
        self.config_entries: list[str] = [*(workflow.config_settings.config_args or ()), *entries]
        # Only a cluster run must give --jobs. Its --cores then limit each job, and not all together.
        limits = workflow.resource_settings
        self.shared_cores: int | None = None if limits.nodes else limits.cores

    def before_report(self, check: Callable[[], None]) -> None:
        """Have `check` called before `--report` writes its page. Snakemake has no hook for that."""
        create_report = self._workflow.create_report

        def checked(*arguments: Any, **options: Any) -> None:
            check()
            create_report(*arguments, **options)

        self._workflow.create_report = checked

    def around_execution(self, context: Callable[[], Iterator[None]]) -> None:
        """Have Snakemake find and run its jobs at the one `yield` of `context`. `--report` stays outside.

        No hook is called before the first messages, nor if there is nothing to do.
        """
        self._workflow.execute = contextmanager(context)()(self._workflow.execute)

    def hide_study_from_jobs(self) -> None:
        """Keep `--configfile` and `--config` out of the commands of cluster jobs.

        A job's Snakemake would parse them before any code of heomcore runs. It would fail on a study that
        the user is editing, and on entries that the executor has quoted badly.
        """
        self._workflow.config_settings.configfiles = []
        self._workflow.config_settings.config_args = []


class Intentions:
    """What Snakemake is about to do when it calls `onstart`. That hook itself is given only a log's path.

    Attributes:
        outputs: The declared outputs of the jobs that will run, after options such as `--until`.
        is_forced: Whether `--forcerun` or `--forceall` was given.
        is_on_cluster: Whether the jobs go to a cluster.
        waits_for_jobs: False under `--immediate-submit`, where the main process ends before its jobs.
    """

    def __init__(self, invocation: Invocation) -> None:
        workflow = invocation._workflow
        self.outputs = {str(path) for job in workflow.dag.needrun_jobs() for path in job.output}
        self.is_forced = bool(workflow.dag_settings.forceall or workflow.dag_settings.forcerun)
        self.is_on_cluster = not workflow.local_exec
        self.waits_for_jobs = not workflow.remote_execution_settings.immediate_submit


class Message(NamedTuple):
    """One of Snakemake's messages. A "notice" is a warning, or tells of a cluster job's id or of a retry."""

    kind: Literal["routine", "notice", "error", "interrupt"]
    text: str


@contextmanager
def diverting_messages(receive: Callable[[Message], None], *, still_shown: bool) -> Iterator[None]:
    """Give `receive` each message that Snakemake would print. Its own log file and any plugins are untouched.

    The documented way is a logger plugin, which must be a package of its own. Snakemake marks neither an
    interrupt nor a submission, so those are known by their words.
    """
    from snakemake.logging import logger

    def divert(handler: logging.Handler, record: logging.LogRecord) -> bool:
        if (text := handler.format(record)) in (None, "None", ""):  # an event without words
            return still_shown
        if record.levelno >= logging.ERROR:
            receive(Message("error", text))
        elif text.startswith(_INTERRUPTS):
            receive(Message("interrupt", text))
        else:
            is_notice = record.levelno >= logging.WARNING or any(words in text for words in _NOTICES)
            receive(Message("notice" if is_notice else "routine", text))
        return still_shown

    filters = {each: partial(divert, each) for each in logger.handlers if each.name == "DefaultStreamHandler"}
    for handler, diversion in filters.items():
        handler.addFilter(diversion)
    try:
        yield
    finally:
        for handler, diversion in filters.items():
            handler.removeFilter(diversion)


def quote_python_in_jobs() -> None:
    """Let cluster jobs start if the path of Python has a space or the like in it.

    Executors put that path into a shell command unquoted. SLURM's executor does so again inside the job.
    """
    if shlex.quote(sys.executable) == sys.executable:
        return
    from snakemake_executor_plugin_slurm_jobstep import Executor as JobStep
    from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor

    def quoted(executor: Any, unquoted: Callable[[Any], str]) -> str:
        path = unquoted(executor)
        return shlex.quote(path) if path == sys.executable else path

    for kind in (RemoteExecutor, JobStep):
        kind.get_python_executable = partialmethod(quoted, kind.get_python_executable)


@contextmanager
def cancelling_cluster_jobs(invocation: Invocation) -> Iterator[None]:
    """Cancel the run's cluster jobs on Ctrl-C, on SIGTERM, and if the block ends while some are unfinished.

    Left to itself, Snakemake leaves jobs in the queue. On SIGTERM it waits for them all. On Ctrl-C it cancels
    those on the executor's list, which is empty during each round of status checks, and lacks a job that is
    being submitted. No hook is told of a submission, and `onerror` runs only after the round, minutes later.
    """
    workflow = invocation._workflow
    executor = workflow.scheduler._executor
    plugin = type(executor).__module__.removeprefix("snakemake_executor_plugin_")
    unfinished: dict[str, Any] = {}  # the executor's record of each job, by the scheduler's id
    notes = Path(tempfile.mkdtemp(prefix="submissions.", dir=".snakemake")).absolute()
    os.environ[cluster.NOTES_VARIABLE] = str(notes)
    os.environ[cluster.LATENCY_VARIABLE] = str(workflow.execution_settings.latency_wait)

    def track(event: str, report: Callable[..., None], job: Any, *arguments: Any, **options: Any) -> None:
        if event == "submission" and job.external_jobid:
            unfinished[job.external_jobid] = job
        else:
            unfinished.pop(job.external_jobid, None)
        report(job, *arguments, **options)

    @cluster.on_interrupt(signal.SIG_IGN)
    def cancel() -> None:
        """Stop submitting, and cancel every job of this run that is still on the cluster."""
        # This ends submitting and checking. The executor's `shutdown` would submit what waits, then sleep.
        executor.wait = False
        if sbatch_threads := getattr(executor, "_job_submission_executor", None):
            sbatch_threads.shutdown(cancel_futures=True)
        shutil.rmtree(executor.tmpdir, ignore_errors=True)
        jobs, noted = unfinished.copy(), cluster.cancel_noted_jobs(notes)
        unfinished.clear()
        if ids := sorted({*jobs, *noted}):
            print(f"Cancelling this run's cluster jobs: {' '.join(ids)}", file=sys.stderr)
        try:
            if others := [jobs[job_id] for job_id in jobs.keys() - noted]:  # not from `heomcore queue`
                executor.cancel_jobs(others)
        except Exception as error:
            cluster.warn_of_uncancelled_jobs(error)
        if plugin == "slurm":  # Ctrl-C may have killed an sbatch before it told the job's id
            cluster.try_to_cancel("scancel", f"--name={executor.run_uuid}")

    executor.cancel = cancel
    for event in ("submission", "success", "error"):
        method = f"report_job_{event}"
        setattr(executor, method, partial(track, event, getattr(executor, method)))
    if plugin == "slurm":
        executor.run_job = partial(_submit_or_end_run, executor.run_job, workflow.scheduler)
    elif plugin == "cluster_generic":
        executor.run_job = partial(_submit_uninterrupted, executor.run_job)
    try:
        with cluster.on_interrupt(signal.default_int_handler):  # so SIGTERM too raises KeyboardInterrupt
            yield
    finally:
        if unfinished:
            cancel()
        shutil.rmtree(notes, ignore_errors=True)


def _submit_or_end_run(submit: Callable[[Any], None], scheduler: Any, job: Any) -> None:
    """Submit a job to SLURM, and end the run if a group of jobs is refused, as for a wrong account.

    The executor's own report of that error fails, since a group has no `rule`. The run would then hang.
    """
    try:
        submit(job)
    except AttributeError as error:
        scheduler.executor_error_callback(error.__context__ or error)


def _submit_uninterrupted(submit: Callable[[Any], None], job: Any) -> None:
    """Submit a job through the generic executor, and put off Ctrl-C or SIGTERM until the job's id is known.

    The interrupt only sets an alarm, which ends the wait if the scheduler never answers.
    """
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    with cluster.on_interrupt(lambda *_: signal.alarm(cluster.ANSWER_SECONDS)):
        submit(job)
    if signal.alarm(0):  # this clears the alarm, and tells whether one was set
        raise KeyboardInterrupt
