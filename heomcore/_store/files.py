"""Where a results folder keeps what, and how a file gets there whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SPECTRA, FIT, BEST = "spectra.nc", "fit.nc", "best.yaml"
STAGES_FOLDER = "stages"
FIGURES_FOLDER = "figures"
LOGS_FOLDER = "logs"
PARTIAL_SUFFIX = ".partial"
UNFINISHED = ".unfinished"  # after a task's name: as far as it had got


class WriteError(OSError):
    """A file could not be written, most often because the disk is full."""


def stage_path(folder: Path, name: str) -> Path:
    return folder / STAGES_FOLDER / f"{name}.nc"


def stored_tasks(folder: Path, prefix: str = "") -> list[str]:
    """The names of the finished tasks that start with `prefix`."""
    stage, slash, _ = prefix.partition("/")
    stages = folder / STAGES_FOLDER
    names = (f"{path.parent.name}/{path.stem}" for path in stages.glob(f"{stage if slash else '*'}/*.nc"))
    return sorted(name for name in names if name.startswith(prefix))


def partial_files(folder: Path) -> list[Path]:
    """What killed jobs left behind of the files that they were writing."""
    return list(folder.rglob(f".*{PARTIAL_SUFFIX}"))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a private file that becomes `path` in one step, once the block has ended well.

    Whoever has the old file open keeps reading the old content.
    """
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except (OSError, RuntimeError) as error:
        obstacle = _obstacle_to_writing(partial)
        if obstacle is None:
            raise
        raise WriteError(
            f"{path} could not be written: {obstacle}. Make room or choose another results_dir, "
            "and run again. Finished stages are kept."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def _obstacle_to_writing(path: Path) -> str | None:
    """Ask the system why a file cannot grow, since HDF5 reports every cause as "HDF error"."""
    try:
        with path.open("ab") as file:
            file.write(os.urandom(2**20))  # random, or a compressing file system would find room
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return error.strerror
    return None
