"""Telling a file's format by its content, and reading the binary ones."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._study import limits
from heomcore._study.table_files.cells import Line, Shape, check_cell_count, interpret
from heomcore._study.table_files.delimiters import split_text
from heomcore._study.table_files.layout import find_table
from heomcore._study.text import decode, read_bytes, show


def read_table(path: Path, shape: Shape) -> list[list[Any]]:
    """The rows of numbers in a file, without titles and labels. A triangle keeps its ragged rows.

    `shape` settles what the file alone leaves open. An error's text continues after the file's name.
    """
    content = read_bytes(path)
    if content.startswith(b"\x93NUMPY"):
        return _read_npy(content, shape)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError("is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        lines = _read_xlsx(content, shape)
    else:
        lines = split_text(decode(content), shape)
    return find_table(lines, shape)


def _read_npy(content: bytes, shape: Shape) -> list[list[Any]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception:  # a damaged header fails in NumPy, or in any of the parsers that it calls
        raise StudyError(
            "is a damaged .npy file, or holds Python objects. Save an array of numbers."
        ) from None
    if array.dtype.kind not in "iufc" or array.ndim not in (1, 2) or not array.size:
        raise StudyError(
            f"holds an array of {array.dtype.name} with the shape {array.shape}. "
            "Save numbers in one or two dimensions."
        )
    check_cell_count(array.size)
    kind = complex if array.dtype.kind == "c" else float
    if array.dtype.name in ("float16", "float32", "complex64"):
        array = array.astype(str)  # so that 87.7 stays 87.7, as in a text file
    array = array.astype(kind).reshape(len(array), -1)
    if shape == "spectrum" and len(array) == 2 and array.shape[1] > 4:
        array = array.T
    return (array[:, :2] if shape == "spectrum" else array).tolist()


def _read_xlsx(content: bytes, shape: Shape) -> list[Line]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * limits.FILE_BYTES:
                raise StudyError("is too large once unpacked. Save the table alone, as CSV.")
        sheets, formulas = _sheets(content, values=True), _sheets(content, values=False)
    except StudyError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
        raise StudyError("is not an .xlsx workbook, or is damaged. Save it as .xlsx, .npy or CSV.") from None

    tables = {}
    for title, rows in sheets.items():
        for number, (row, written) in enumerate(zip(rows, formulas[title], strict=True), 1):
            for value, formula in zip(row, written, strict=True):
                if value is None and formula is not None:
                    raise StudyError(
                        f"line {number} has the formula {show(formula)} without a stored result. "
                        "Open the workbook in a spreadsheet and save it."
                    )
        tables[title] = _sheet_lines(rows, shape)
    filled = [title for title, lines in tables.items() if sum(len(line.numbers) for line in lines) > 1]
    if len(filled) > 1:
        raise StudyError(
            f"has numbers on the sheets {show(filled[0])} and {show(filled[1])}, so either may be meant. "
            "Keep one sheet in the file."
        )
    return max(tables.values(), key=lambda lines: sum(len(line.numbers) for line in lines), default=[])


def _sheets(content: bytes, *, values: bool) -> dict[str, list[tuple[Any, ...]]]:
    """The cells of each visible sheet: the stored results of formulas, or else the formulas themselves."""
    import openpyxl  # slow to import, and rarely needed

    sheets: dict[str, list[tuple[Any, ...]]] = {}
    count = 0
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some programs record a wrong size
                sheets[sheet.title] = []
                for row in sheet.iter_rows(values_only=True):
                    count += len(row) or 1
                    check_cell_count(count)
                    sheets[sheet.title].append(row)
    return sheets


def _sheet_lines(rows: list[tuple[Any, ...]], shape: Shape) -> list[Line]:
    if all(len(row) <= 1 and all(isinstance(value, str | None) for value in row) for row in rows):
        # A text file that was pasted into the first column.
        return split_text(
            "\n".join(" ".join((row[0] or "").splitlines()) if row else "" for row in rows), shape
        )
    return interpret(
        [
            (
                number,
                [
                    value if type(value) in (int, float) else "" if value is None else str(value)
                    for value in row
                ],
            )
            for number, row in enumerate(rows, 1)
        ]
    )
