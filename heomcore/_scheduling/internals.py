"""What the workflow needs of Snakemake and its executors that they do not document.

Each part says why nothing documented will do. tests/cluster and tests/workflow cover them all.
"""

from __future__ import annotations

import shlex
import shutil
import sys
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from snakemake.workflow import Workflow


def config_entries(workflow: Workflow) -> list[str]:
    """`--config` as it was typed. In `config`, the name 1.10 has already become the number 1.1."""
    return list(workflow.config_settings.config_args or ())


def latency_wait(workflow: Workflow) -> float:
    """The status command is told a job's id and nothing else."""
    return workflow.execution_settings.latency_wait


def before_report(workflow: Workflow, check: Callable[[], None]) -> None:
    """Nothing tells a Snakefile that it is read for `--report`, and no handler is called for one."""
    create_report = workflow.create_report

    def checked(*arguments: Any, **options: Any) -> None:
        check()
        create_report(*arguments, **options)

    workflow.create_report = checked


def quote_python_in_jobs() -> None:
    """Executors put Python's path into a shell command unquoted. SLURM's does so again inside the job."""
    if shlex.quote(sys.executable) == sys.executable:
        return
    from snakemake_executor_plugin_slurm_jobstep import Executor as JobStep
    from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor

    for executor in (RemoteExecutor, JobStep):

        def quoted(self: Any, original: Callable[[Any], str] = executor.get_python_executable) -> str:
            path = original(self)
            return shlex.quote(path) if path == sys.executable else path

        executor.get_python_executable = quoted  # type: ignore[method-assign]


class WatchedExecutor:
    """Knows a cluster executor's unfinished jobs, and has `on_cancel` called in place of its own `cancel`.

    The executor's own list is empty during each polling round, and lacks the jobs still being submitted.
    No hook is told of a submission, and `onerror` runs only after the next round, minutes later.
    """

    def __init__(self, workflow: Workflow, on_cancel: Callable[[], None]) -> None:
        self._executor: Any = workflow.scheduler._executor
        self._executor.cancel = on_cancel
        self.unfinished: dict[str, Any] = {}  # by the scheduler's id
        for event in ("submission", "success", "error"):
            self._listen(event)

    def _listen(self, event: str) -> None:
        report = getattr(self._executor, f"report_job_{event}")

        def listener(job: Any, *arguments: Any, **options: Any) -> None:
            if event == "submission" and job.external_jobid:
                self.unfinished[job.external_jobid] = job
            else:
                self.unfinished.pop(job.external_jobid, None)
            report(job, *arguments, **options)

        setattr(self._executor, f"report_job_{event}", listener)

    @property
    def slurm_job_name(self) -> str | None:
        """All jobs of a run have this name, and no others do."""
        return getattr(self._executor, "run_uuid", None) if self._submitters else None

    @property
    def _submitters(self) -> Any:
        return getattr(self._executor, "_job_submission_executor", None)  # SLURM's threads for sbatch

    def stop(self) -> None:
        """End submitting and polling. `shutdown` would first submit what is waiting, then sleep."""
        self._executor.wait = False
        if self._submitters:
            self._submitters.shutdown(cancel_futures=True)
        shutil.rmtree(self._executor.tmpdir, ignore_errors=True)

    def cancel(self, but: Collection[str]) -> None:
        """Cancel the unfinished jobs in the executor's own way, but for those with these ids."""
        jobs = [job for name, job in self.unfinished.copy().items() if name not in but]
        if jobs:
            self._executor.cancel_jobs(jobs)
