"""The workflow's bookkeeping in a results folder: which jobs have finished, and which files are damaged.

Beside the results, the folder holds:

    logs/run.log                   Snakemake's messages in the last `heomcore run` or `heomcore fit`
    logs/<job>.log                 all that a job printed
    .workflow/done/<job>.json      the job's marker: its `Job` as JSON, with the checksums of its figures
    .workflow/instructions/<job>   what the job is to do; these files last as long as their run
    .workflow/captions/            the figures' captions, for Snakemake's `--report`
    .workflow/figures.json         the files under figures/ that heomcore drew, and so may delete
    .workflow/grids/, fits/        the time grids that were chosen, and the rounds of a fit
    .workflow/claims/              the files of the folder's lock

Snakemake deletes the declared outputs of a job that fails. A stage job therefore declares only its marker, so
that its finished tasks survive. In return, heomcore itself must check that the stage files are still intact.
"""

import json
import shutil
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

from heomcore._errors import StudyError
from heomcore._run.files import LOGS_FOLDER, file_checksum, is_whole, partial_files, write_text
from heomcore._workflow.job import FIGURES_RULE, Job, digest

if TYPE_CHECKING:
    from heomcore._study import ResolvedStudy

_STATE_FOLDER = ".workflow"
_MOST_FILES_NAMED = 10
_READING_THREADS = 4  # checking files mostly waits for the disk


@dataclass(frozen=True)
class Workspace:
    """A study's results folder, as the workflow sees it. A `job` argument is a job's name."""

    folder: Path

    @classmethod
    def of(cls, study: "ResolvedStudy") -> Self:
        """Return the workspace of a study. The folder need not exist, but no file may be in its way."""
        folder = Path(study.results_dir).expanduser() / study.name
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise StudyError(
                f"The results folder {folder} is blocked by the file {nearest}. Change name or results_dir."
            )
        return cls(folder)

    @property
    def state(self) -> Path:
        """The hidden folder of the workflow's own files."""
        return self.folder / _STATE_FOLDER

    def marker(self, job: str) -> Path:
        """Return the file that a job writes last, and only if all went well."""
        return self.state / "done" / f"{job}.json"

    def instructions(self, job: str = "") -> Path:
        """Return the file that tells a job what to do, or without a name the folder of all such files."""
        return self.state / "instructions" / job

    def log(self, job: str) -> Path:
        """Return the file that takes a job's output."""
        return self.folder / LOGS_FOLDER / f"{job}.log"

    @property
    def run_log(self) -> Path:
        """The file that takes Snakemake's messages."""
        return self.log("run")

    def finished(self, *rules: str) -> list[str]:
        """Return the names of the jobs that have a marker, rule by rule, and within a rule oldest first."""
        names = []
        for rule in rules:
            markers = sorted(self.state.glob(f"done/{rule}/*.json"), key=lambda path: path.stat().st_mtime_ns)
            names += [f"{rule}/{path.stem}" for path in markers]
        return names

    def write_marker(self, job: Job) -> None:
        """Record that a job has finished. A picture has no room for its checksum, so the marker holds it."""
        figures = job.files if job.rule == FIGURES_RULE else []
        checksums = {file: file_checksum(self.folder / file) for file in figures}
        write_text(self.marker(job.name), json.dumps(asdict(job) | {"checksums": checksums}))

    def read_marker(self, job: str) -> tuple[Job, dict[str, int]] | None:
        """Return a finished job and the checksums of its figures, or None if its marker is damaged."""
        try:
            fields = dict(json.loads(self.marker(job).read_bytes()))
            checksums = dict(fields.pop("checksums", {}))
            return Job(**fields), checksums
        except (OSError, ValueError, TypeError):
            return None

    def rename_if_damaged(self, job: Job) -> list[Path]:
        """Give a finished job a new name if one of its files is damaged or missing, and return those files.

        The files that are checked are the job's marker, its NetCDF files, and all files of a job of figures.
        Snakemake would not repeat a job whose outputs all exist, and planning must delete nothing, since it
        may be a dry run. So a repair is a job with a longer name. Once a repair has finished, later runs give
        the job that name too.
        """
        earlier = [name for name in self.finished(job.rule) if name.startswith(job.name)]
        if not earlier:
            return []
        damaged = damaged_netcdf([self.folder / file for file in job.files if file.endswith(".nc")])
        if marker := self.read_marker(earlier[-1]):
            checksums = {self.folder / file: checksum for file, checksum in marker[1].items()}
            damaged += [path for path, checksum in checksums.items() if file_checksum(path) != checksum]
        else:
            damaged.append(self.marker(earlier[-1]))
        job.name = f"{job.name}_{digest(earlier[-1])}" if damaged else earlier[-1]
        return damaged

    def clear_earlier_runs(self, jobs: Collection[str], *result_rules: str) -> None:
        """Remove what would mislead a run of these `jobs`. The caller must hold the folder's lock.

        The results of the `result_rules`, such as `spectra.nc`, keep their names from one version of a study
        to the next. Only a marker tells which version they show, so the markers of other versions must go.
        Without its instructions, a job that outlived an earlier run stops at its next step.
        """
        for name in self.finished(*result_rules):
            if name not in jobs:
                self.marker(name).unlink()
        shutil.rmtree(self.instructions(), ignore_errors=True)
        for path in partial_files(self.folder):
            if path.parent != self.claims:  # there, a second run may be writing, before it is refused
                path.unlink(missing_ok=True)

    @property
    def claims(self) -> Path:
        """The folder in which processes ask for the lock."""
        return self.state / "claims"


def caption_file(figure: str) -> str:
    """Return the file of a figure's caption, relative to the results folder."""
    return f"{_STATE_FOLDER}/captions/{figure}.rst"


def damaged_netcdf(paths: Sequence[Path]) -> list[Path]:
    """Return the NetCDF files among `paths` that are missing, or do not match their own checksum."""
    with ThreadPoolExecutor(_READING_THREADS) as pool:
        return [path for path, whole in zip(paths, pool.map(is_whole, paths), strict=True) if not whole]


def repair_notices(damaged: Sequence[Path]) -> list[str]:
    """Return the lines that tell the user which files a run will rebuild."""
    notices = [
        f"{path} is {'damaged' if path.exists() else 'missing'}, and will be rebuilt."
        for path in damaged[:_MOST_FILES_NAMED]
    ]
    unnamed = len(damaged) - len(notices)
    return [*notices, f"So will {unnamed:,} more files."] if unnamed else notices
