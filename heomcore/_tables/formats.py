"""Telling a file's format by its content, and reading the binary ones."""

import io
import re
import warnings
import zipfile
from itertools import zip_longest
from pathlib import Path

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.text import decode, parse_real, read_bytes, show
from heomcore._input.units import Unit
from heomcore._input.values import Quantity
from heomcore._tables.cells import Line, check_cell_count
from heomcore._tables.dialects import readings
from heomcore._tables.layout import CellGrid, counts, find_grid
from heomcore._tables.maps import Map, make_map
from heomcore._tables.table import Table, TableUse, make_table
from heomcore._tables.titles import Title

_NPY = b"\x93NUMPY"


def read_table(path: Path, purpose: TableUse) -> Table:
    """`purpose` settles what the file alone leaves open. An error's text continues after the file's name."""
    content = read_bytes(path)
    if content.startswith(_NPY):
        return make_table(_read_npy(content), purpose)
    return _read_text(_as_text(content), purpose)


def read_map(path: Path, unit: Unit | None, columns: Quantity) -> Map:
    """In the dialect that finds the most values in it."""
    content, maps, refusals = read_bytes(path), [], []
    for lines in [_read_npy(content).rows] if content.startswith(_NPY) else readings(_as_text(content), ""):
        try:
            maps.append(make_map(lines, unit, columns))
        except StudyError as error:
            refusals.append((sum(len(line.numbers) for line in lines), error))
    if not maps:
        raise max(refusals, key=lambda refusal: refusal[0])[1]
    best, *others = sorted(maps, key=lambda own: -int(np.isfinite(own[2]).sum()))
    for other in (own for own in others if own[2].shape == best[2].shape):
        if not all(np.array_equal(a, b, equal_nan=True) for a, b in zip(best, other, strict=True)):
            raise StudyError("can be read in two ways. Use decimal points and no thousands separators.")
    return best


def _as_text(content: bytes) -> str:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError("is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.")
    return _xlsx_as_text(content) if content.startswith(b"PK\x03\x04") else decode(content)


def _read_text(text: str, purpose: TableUse) -> Table:
    """The reading that understands most. Two that are as good must agree."""
    tables, refusals = [], []
    for lines in readings(text, {"length": "ÅA", "dipole": "D"}.get(purpose.quantity, "Å")):
        try:
            tables.append(make_table(find_grid(lines, purpose.shape), purpose))
        except StudyError as error:
            refusals.append((sum(len(line.numbers) for line in lines if not line.is_comment), error))
    if not tables:
        raise max(refusals, key=lambda refusal: refusal[0])[1]
    best = max(tables, key=_merit)
    for other in (table for table in tables if _merit(table) == _merit(best)):
        for line, row, rival in zip_longest(best.lines, best.rows, other.rows):
            if row != rival:
                raise StudyError(
                    f"line {line or best.lines[-1]} may mean {show(row)} or {show(rival)}. Use decimal "
                    "points and no thousands separators."
                )
    return best


def _merit(table: Table) -> tuple[int, bool, bool]:
    """`Site 1,12400` above `Site 2,12600` has good labels if the comma separates, and bad ones if not."""
    ends = [parse_real(label.rpartition(" ")[2]) for label in table.labels]
    is_labelled = len(set(table.labels)) == len(ends) and table.labels[0][:1].isalpha()
    return table.named_columns, is_labelled and (None in ends or counts(ends)), sum(map(len, table.rows)) > 1


def _read_npy(content: bytes) -> CellGrid:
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
    rows = array.astype(kind).reshape(len(array), -1).tolist()
    lines = [Line(number, str(row[0]), row) for number, row in enumerate(rows, 1)]
    return CellGrid(lines, list(range(len(rows[0]))), [Title()] * len(rows[0]), [""] * len(rows), [])


def _xlsx_as_text(content: bytes) -> str:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * limits.FILE_BYTES:
                raise StudyError("is too large once unpacked. Save the table alone, as CSV.")
        sheets, formulas = _sheets(content, values=True), _sheets(content, values=False)
    except StudyError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
        raise StudyError("is not an .xlsx workbook, or is damaged. Save it as .xlsx, .npy or CSV.") from None

    for title, rows in sheets.items():
        for number, (row, written) in enumerate(zip(rows, formulas[title], strict=True), 1):
            for value, formula in zip(row, written, strict=True):
                if value is None and formula is not None:
                    raise StudyError(
                        f"line {number} has the formula {show(formula)} without a stored result. "
                        "Open the workbook in a spreadsheet and save it."
                    )
    texts = {title: "\n".join(map(_row_as_text, rows)) for title, rows in sheets.items()}
    numbers = {title: len(re.findall(r"(?m)(?:^|\|)[-+−]?\.?\d", text)) for title, text in texts.items()}
    filled = [title for title, count in numbers.items() if count > 1]
    if len(filled) > 1:
        raise StudyError(
            f"has numbers on the sheets {show(filled[0])} and {show(filled[1])}, so either may be meant. "
            "Keep one sheet in the file."
        )
    return texts[max(texts, key=numbers.__getitem__)] if texts else ""


def _sheets(content: bytes, *, values: bool) -> dict[str, list[tuple[object, ...]]]:
    """The cells of each visible sheet: the stored results of formulas, or else the formulas themselves."""
    import openpyxl  # slow to import, and rarely needed

    sheets: dict[str, list[tuple[object, ...]]] = {}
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


def _row_as_text(row: tuple[object, ...]) -> str:
    """A text file that was pasted into the first column comes out as it was."""
    return "|".join("" if cell is None else re.sub(r"[|\r\n]", " ", str(cell)) for cell in row)
