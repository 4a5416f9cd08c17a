"""The stage files of a results folder, where tasks find each other's results."""

from pathlib import Path

from heomcore._errors import StudyError
from heomcore._record import Record
from heomcore._store.checksums import is_whole
from heomcore._store.files import UNFINISHED, stage_path, stored_tasks
from heomcore._store.records import read_record, write_record

CACHE_BYTES = 64 * 2**20


class StageFolder:
    """Keeps the records that it read last, because neighbours in a sweep share most of their inputs."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._recent: dict[str, tuple[Record, int]] = {}  # with their sizes, oldest first

    def __contains__(self, name: str) -> bool:
        return stage_path(self.folder, name).exists()

    def names(self, prefix: str) -> list[str]:
        found = (name for name in stored_tasks(self.folder, prefix) if not name.endswith(UNFINISHED))
        return [name for name in found if is_whole(stage_path(self.folder, name))]

    def save(self, name: str, record: Record) -> None:
        write_record(stage_path(self.folder, name), record)
        stage_path(self.folder, name + UNFINISHED).unlink(missing_ok=True)

    def save_unfinished(self, name: str, record: Record) -> None:
        write_record(stage_path(self.folder, name + UNFINISHED), record)

    def load_unfinished(self, name: str) -> Record | None:
        path = stage_path(self.folder, name + UNFINISHED)
        return read_record(path) if is_whole(path) else None

    def load(self, name: str) -> Record:
        record, size = self._recent.pop(name) if name in self._recent else self._read(name)
        if size <= CACHE_BYTES:
            self._recent[name] = record, size
        while sum(size for _, size in self._recent.values()) > CACHE_BYTES:
            del self._recent[next(iter(self._recent))]
        return record

    def _read(self, name: str) -> tuple[Record, int]:
        record = read_stage(self.folder, name)
        overhead = 2**18  # also bounds the number of small records
        return record, overhead + sum(variable.data.nbytes for variable in record.variables.values())


def read_stage(folder: Path, name: str, only: tuple[str, ...] | None = None) -> Record:
    path = stage_path(folder, name)
    try:
        return read_record(path, only)
    except FileNotFoundError:
        raise StudyError(
            f"The stage file {path} is gone. The spectra in spectra.nc do not need it, but responses "
            "and ADOs do. Run the study again to restore it."
        ) from None
