"""Checksums of whole files, and of arrays for a file that is too large to check before each reading.

A NetCDF file's own checksum follows its last byte, where HDF5 does not look. So it covers HDF5's structures
too, on which that library may hang or crash if they are damaged.
"""

import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np

from heomcore._errors import StudyError

_SEAL = b"\nheomcore crc32 "
_SEAL_BYTES = len(_SEAL) + 8
_BLOCK = 2**22


def _crc(file: BinaryIO, length: int) -> int:
    crc = 0
    for start in range(0, length, _BLOCK):
        crc = zlib.crc32(file.read(min(_BLOCK, length - start)), crc)
    return crc


def file_checksum(path: Path) -> int | None:
    """None for a file that is missing or cannot be read."""
    try:
        with path.open("rb") as file:
            return _crc(file, path.stat().st_size)
    except OSError:
        return None


def seal(path: Path) -> None:
    with path.open("rb+") as file:
        file.write(b"%s%08x" % (_SEAL, _crc(file, path.stat().st_size)))


def read_seal(path: Path) -> bool | None:
    """Whether the content matches its checksum. None if there is none, as in format 1 or after truncation."""
    with path.open("rb") as file:
        length = file.seek(0, 2) - _SEAL_BYTES
        file.seek(max(length, 0))
        found = file.read()
        if not found.startswith(_SEAL):
            return None
        file.seek(0)
        return found == b"%s%08x" % (_SEAL, _crc(file, length))


def is_whole(path: Path) -> bool:
    try:
        return bool(read_seal(path))
    except OSError:
        return False


def array_checksum(values: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)


def damaged(path: Path | str, cause: str = "its checksum does not match") -> StudyError:
    return StudyError(f"{path} is damaged: {cause}. Run the study again, which rebuilds it.")
