"""One run of the workflow, as the Snakefile sees it: the jobs, their files, and the start and the end.

Snakemake reads the Snakefile in two places. In the main process, `Run` loads the study and plans its jobs. On
a cluster, every job starts a Snakemake of its own, which reads the Snakefile again. There `Run` only reads
back the list of jobs that the main process saved, because the study and the folder may have changed since.
The modules for planning are imported late, so that those jobs do not load them.
"""

import atexit
import json
import os
import re
import shutil
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from heomcore._errors import StudyError
from heomcore._run.files import FIGURES_FOLDER, write_text
from heomcore._workflow import snakemake_internals as internals
from heomcore._workflow.job import FIGURES_RULE, Job, digest
from heomcore._workflow.screen import Screen, tell
from heomcore._workflow.worker import QUIET_VARIABLE
from heomcore._workflow.workspace import Workspace, caption_file

if TYPE_CHECKING:
    from heomcore._figures.requests import FigureJob
    from heomcore._workflow.fit_plan import FitPlan
    from heomcore._workflow.plan import Plan

JOBS_VARIABLE = "HEOMCORE_JOBS"
"""The environment variable that leads a cluster job to the saved list of jobs. It is empty elsewhere."""

_DEFAULT_STUDY = Path("config", "config.yaml")
_UNQUOTABLE = r"""'.*["$`]|["$`].*'"""  # a path that Snakemake cannot quote in a cluster job's command
_PATH_VARIABLE = r"<\w+>"  # Snakemake fills these in, in every path, and has no way to escape them


class Run:
    """The jobs of a study's spectra, or of its fit, for the rules of a Snakefile.

    A `job` argument is a job's name. Files are returned as the paths that the rules declare to Snakemake.
    `start`, `succeed` and `fail` are Snakemake's hooks, and run only in the main process.

    Attributes:
        workspace: The results folder.
        jobs: All jobs by name, in an order in which they can run.
        result_jobs: The jobs that write files with fixed names, by the name of the rule that each gets to
            itself: "gather", "figures_1", "figures_2" and so on, or "fit".
    """

    def __init__(self, workflow: object, *, is_fit: bool = False) -> None:
        self._invocation = internals.Invocation(workflow)
        self._figures: dict[str, list[FigureJob]] = {}
        with _errors_as_one_line():
            if job_list := os.environ.setdefault(JOBS_VARIABLE, ""):  # `envvars:` needs the variable to exist
                saved = json.loads(Path(unquote(job_list)).read_bytes())
                self.workspace = Workspace(Path(saved["folder"]))
                self.jobs = {fields["name"]: Job(**fields) for fields in saved["jobs"]}
                os.environ.update(saved["environment"])
            else:
                self._plan = self._make_plan(is_fit)
                self.workspace, self.jobs = self._plan.workspace, self._plan.jobs
                tell(self._plan.notices)
            self._declared_folder = _folder_for_snakemake(self.workspace.folder)
        main_result, *figure_jobs = (job for job in self.jobs.values() if job.files)
        verbosity = None if job_list else self._invocation.verbosity
        self._screen = Screen(self.workspace, main_result, verbosity)
        if verbosity:
            self._invocation.around_execution(self._with_own_messages)
        self.result_jobs = {main_result.rule: main_result}
        self.result_jobs |= {f"{FIGURES_RULE}_{number}": job for number, job in enumerate(figure_jobs, 1)}
        _set_job_environment(self._invocation.snakefile_folder)
        internals.quote_python_in_jobs()

    def _make_plan(self, is_fit: bool) -> "Plan | FitPlan":
        """Load the study that the command line names, and plan its spectra or its fit."""
        from heomcore._study import load_study
        from heomcore._workflow.config_option import parse_overrides

        study = load_study(_study_file(self._invocation), parse_overrides(self._invocation.config_entries))
        if is_fit:
            from heomcore._workflow.fit_plan import FitPlan

            return FitPlan(study)
        from heomcore._workflow.plan import make_plan

        plan = make_plan(study, self._invocation.shared_cores)
        self._figures = plan.figures
        self._invocation.before_report(self._require_current_figures)
        return plan

    def _require_current_figures(self) -> None:
        """Refuse a report that would show a damaged picture, or one of another version of the study."""
        if not all(self.workspace.marker(job).exists() for job in self._figures):
            raise SystemExit(
                f"Error: The figures in {self.workspace.folder} are not up to date. "
                "Run the study without --report first."
            )

    def _with_own_messages(self) -> Iterator[None]:
        """Hand Snakemake's messages to the screen while it runs, and end a run that had nothing to do."""
        screen = self._screen
        try:
            with internals.diverting_messages(screen.receive, still_shown=not screen.is_quiet):
                yield
        except Exception:
            if screen.has_shown_failure:
                raise SystemExit(1) from None  # Snakemake would only add that a job has failed
            raise
        finally:
            screen.end_bar()
        if not screen.has_started:
            tell(["Nothing to be done: all that was asked for is up to date."] * screen.is_quiet)
            with _errors_as_one_line():
                screen.show_result()

    def _declared(self, path: Path) -> str:
        """Return the name by which Snakemake knows a file of the results folder."""
        return str(self._declared_folder / path.relative_to(self.workspace.folder))

    def marker(self, job: str) -> str:
        """Return the file that a job writes last. `job` may also be a wildcard, "{job}"."""
        return self._declared(self.workspace.marker(job))

    def log(self, job: str) -> str:
        """Return a job's log file. `job` may also be a wildcard."""
        return self._declared(self.workspace.log(job))

    def outputs(self, job: str, report: Callable[..., str] | None = None) -> list[str]:
        """Return a job's marker and results. Snakemake's function `report`, if given, flags pictures."""
        paths = {file: str(self._declared_folder / file) for file in self.jobs[job].files}
        if report:
            for figure in self._figures.get(job, ()):
                picture = f"{FIGURES_FOLDER}/{figure.files[0]}"
                caption = self.workspace.folder.absolute() / caption_file(figure.name)
                paths[picture] = report(paths[picture], caption=str(caption), category=figure.category)
        return [self.marker(job), *paths.values()]

    def inputs(self, job: str) -> list[str]:
        """Return the outputs of the jobs that must finish before this one."""
        return [path for earlier in self.jobs[job].inputs for path in self.outputs(earlier)]

    def targets(self) -> list[str]:
        """Return the outputs of all jobs, so that a lost stage file is restored even if nothing needs it."""
        return [path for job in self.jobs for path in self.outputs(job)]

    def command(self, job: str) -> list[str]:
        """Return Python's arguments for a job, except the number of threads, which the rule appends.

        Python's own path is left out, since Snakemake runs a job again whenever its parameters change.
        """
        # -P keeps a user's own numpy.py, say, in the working directory from being imported.
        return ["-P", "-m", "heomcore._workflow.worker", str(self.workspace.folder), job]

    def start(self) -> None:
        """Lock the results folder until this process ends, and write the instructions of the jobs to run."""
        from heomcore._workflow.lock import locked

        self._intentions = intentions = internals.Intentions(self._invocation)
        started = [job for job in self.jobs if self.marker(job) in intentions.outputs]
        until_exit = ExitStack()
        atexit.register(until_exit.close)
        with _errors_as_one_line():
            until_exit.enter_context(locked(self.workspace))
            self._plan.prepare(set(started), forced=intentions.is_forced)
            if intentions.is_on_cluster:
                self._save_job_list()
                if intentions.waits_for_jobs:
                    until_exit.enter_context(internals.cancelling_cluster_jobs(self._invocation))
            elif self._screen.is_quiet:
                os.environ[QUIET_VARIABLE] = "1"
            self._screen.start([self.jobs[job] for job in started], is_on_cluster=intentions.is_on_cluster)

    def _save_job_list(self) -> None:
        """Save what a cluster job needs in order to read the Snakefile without the study."""
        from heomcore._spectroscopy.memory import SUBMITTED_VARIABLE

        if re.search(_UNQUOTABLE, str(Path.cwd())):
            raise StudyError(
                f'The working directory {Path.cwd()} has an apostrophe and one of " $ `, which Snakemake '
                "cannot quote in a cluster job. Work in another folder."
            )
        jobs = [asdict(replace(job, tasks=[])) for job in self.jobs.values()]
        saved = {"folder": str(self.workspace.folder), "jobs": jobs, "environment": {SUBMITTED_VARIABLE: "1"}}
        write_text(path := self.workspace.instructions(f"jobs-{digest(jobs)}"), json.dumps(saved))
        os.environ[JOBS_VARIABLE] = quote(str(path.absolute()))  # executors do not quote it well
        self._invocation.hide_study_from_jobs()

    def succeed(self) -> None:
        """Delete the jobs' instructions, and print what the run has reached, and where its results are."""
        if not self._intentions.waits_for_jobs:
            return  # the jobs are still to come, and need their instructions
        shutil.rmtree(self.workspace.instructions(), ignore_errors=True)
        with _errors_as_one_line():
            self._screen.show_result()

    def fail(self) -> None:
        """Print why the run has failed."""
        self._screen.show_failure()


def _study_file(invocation: internals.Invocation) -> Path:
    """Return the one study that was named, or the default. For messages, the path is kept short."""
    default = _DEFAULT_STUDY if _DEFAULT_STUDY.exists() else invocation.snakefile_folder / _DEFAULT_STUDY
    file, *others = files = invocation.study_files or [default]
    if others:
        raise StudyError(f"Give one study, not {' and '.join(map(str, files))}. Use --config to vary it.")
    return file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file


def _folder_for_snakemake(folder: Path) -> Path:
    """Return the results folder, or a plainly named link to it if Snakemake would misread its path."""
    if not re.search(f"{_PATH_VARIABLE}|{_UNQUOTABLE}", str(folder.absolute())):
        return folder
    link = Path(".snakemake", "folders", digest(str(folder.absolute())))
    link.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        link.symlink_to(folder.absolute())
    return link


@contextmanager
def _errors_as_one_line() -> Iterator[None]:
    """End the process with one line after a user's mistake. Snakemake would print a traceback."""
    try:
        yield
    except (StudyError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None


def _set_job_environment(snakefile_folder: Path) -> None:
    """Let jobs find this very heomcore, even if its environment was not activated, and tune their BLAS."""
    os.environ["HEOMCORE_PYTHON"] = sys.executable
    # Idle BLAS threads spin for 2²⁸ cycles by default, on the cores that the kernel's threads need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    _prepend("PATH", Path(sysconfig.get_path("scripts")))
    checkout, snakefile_folder = Path(__file__).resolve().parents[2], snakefile_folder.resolve()
    if checkout in (snakefile_folder, snakefile_folder.parent):  # a checkout need not be installed
        _prepend("PYTHONPATH", checkout)


def _prepend(variable: str, folder: Path) -> None:
    """Make a folder the first of a search path in the environment."""
    folders = [str(folder), *filter(None, os.environ.get(variable, "").split(os.pathsep))]
    os.environ[variable] = os.pathsep.join(dict.fromkeys(folders))
