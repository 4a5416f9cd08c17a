"""Checking each table of a study against its purpose."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._study import limits
from heomcore._study.document import complex_text
from heomcore._study.grids import is_number
from heomcore._study.table_files import Shape, Table
from heomcore._study.text import counted, parse_number, show

_ROUNDING = 1e-13  # relative asymmetry that a program's arithmetic may leave in a Hermitian table


class Rows(list[Any]):
    """A table's rows, with the file they came from and what has been made of them so far."""

    def __init__(
        self, rows: list[Any], file: str = "", shape: Shape | None = None, found: Table | None = None
    ) -> None:
        super().__init__(rows)
        self.file = file
        self.shape = shape  # what the file was read as
        self.found = found  # in it
        self.readings: dict[Any, Any] = {}


def named(table: Any, where: str) -> str:
    """A table's setting for a message, with its file if it has one."""
    return f"{where} ({table.file})" if getattr(table, "file", "") else where


def _once(reader: Callable[[Any, str], Any]) -> Callable[[Any, str], Any]:
    """Thousands of points may share one table, so remember what was read from it."""

    @wraps(reader)
    def read(table: Any, where: str) -> Any:
        if not isinstance(table, Rows):
            return reader(table, where)
        if reader not in table.readings:
            table.readings[reader] = reader(table, named(table, where))
        return table.readings[reader]

    return read


def _rows(table: Any, where: str) -> list[list[complex]]:
    """The entries as numbers. A flat list is one column."""
    if not isinstance(table, list) or not table:
        raise StudyError(f"{where} is {show(table)}. Give a list of numbers or of rows, or a file's path.")
    if not any(isinstance(row, list) for row in table):
        return [[_entry(value, where, i)] for i, value in enumerate(table, 1)]
    for i, row in enumerate(table, 1):
        if not isinstance(row, list) or not row:
            raise StudyError(f"{where} has {show(row)} as row {i}. Give each row as a list of numbers.")
    return [[_entry(value, where, i, j) for j, value in enumerate(row, 1)] for i, row in enumerate(table, 1)]


def _entry(value: Any, where: str, row: int, column: int = 0) -> complex:
    number = parse_number(value) if isinstance(value, str) else value if is_number(value) else None
    if number is not None and abs(number.real) <= limits.MAGNITUDE and abs(number.imag) <= limits.MAGNITUDE:
        return number
    place = f"in row {row}, column {column}" if column else f"at position {row}"
    remedy = "Give a number" if number is None else f"Give a finite number within ±{limits.MAGNITUDE:g}"
    raise StudyError(f"{where} has {show(value)} {place}. {remedy}.")


def _array(rows: list[list[complex]], where: str) -> np.ndarray:
    for i, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise StudyError(
                f"{where} has {counted(len(row), 'number')} in row {i}, but {len(rows[0])} in row 1. "
                "Give all rows the same length."
            )
    matrix = np.array(rows, dtype=complex)
    return matrix if matrix.imag.any() else matrix.real.copy()


def _require_shape(table: Any, shape: Shape, where: str) -> None:
    if getattr(table, "shape", None) not in (None, shape):
        raise StudyError(f"{where} was read for another type of bath. Give type and table in the same place.")


def require_real(matrix: np.ndarray, where: str) -> np.ndarray:
    if np.iscomplexobj(matrix):
        raise StudyError(f"{where} has a complex entry. Give real numbers.")
    return matrix


@_once
def any_matrix(table: Any, where: str) -> np.ndarray:
    return _array(_rows(table, where), where)


@_once
def real_matrix(table: Any, where: str) -> np.ndarray:
    return require_real(_array(_rows(table, where), where), where)


@_once
def hermitian(table: Any, where: str) -> np.ndarray:
    """A full Hermitian matrix. A strict triangle that is absent or all zero mirrors the other."""
    rows = _rows(table, where)
    size, lengths = len(rows), [len(row) for row in rows]
    if lengths == list(range(1, size + 1)):
        rows = [row + [0j] * (size - len(row)) for row in rows]
    elif lengths == list(range(size, 0, -1)):
        rows = [[0j] * (size - len(row)) + row for row in rows]
    matrix = _array(rows, where)
    if matrix.shape != (size, size):
        raise StudyError(
            f"{where} has {counted(size, 'row')} of {counted(matrix.shape[1], 'number')}. "
            "Give a square table, or one of its triangles."
        )
    upper, lower = np.triu(matrix, 1), np.tril(matrix, -1)
    if not (upper.any() and lower.any()):
        matrix = matrix + (upper + lower).conj().T
    asymmetry = abs(matrix - matrix.conj().T)
    if asymmetry.max() > _ROUNDING * abs(matrix).max():
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        found = f"row {i + 1}, column {j + 1} is {complex_text(matrix[i, j].item())}"
        if i == j:
            raise StudyError(f"{where} is not Hermitian: {found}. Give a real diagonal.")
        raise StudyError(
            f"{where} is not Hermitian: {found}, but row {j + 1}, column {i + 1} is "
            f"{complex_text(matrix[j, i].item())}. Correct one of them, or give only one triangle."
        )
    return (matrix + matrix.conj().T) / 2


@_once
def spectral_density(table: Any, where: str) -> list[list[float]]:
    """Rows [ω, J] with ω > 0 and rising, from the first two columns."""
    _require_shape(table, "spectrum", where)
    matrix = require_real(_array([row[:2] for row in _rows(table, where)], where), where)
    if matrix.shape[1] < 2:
        raise StudyError(f"{where} has one column. Give two: ω and J(ω), both in cm⁻¹.")
    rows = np.unique(matrix[matrix[:, 0] >= limits.SMALLEST], axis=0)  # a computed axis may miss 0 by 1e-14
    if len(rows) < 2:
        raise StudyError(
            f"{where} has {counted(len(rows), 'row')} with ω > 0. Give at least two rows [ω, J]."
        )
    frequencies, values = rows.T
    repeated = frequencies[1:][np.diff(frequencies) == 0]
    if repeated.size:
        raise StudyError(f"{where} has two values of J at ω = {repeated[0]:g}. Keep one.")
    if values.min() < -_ROUNDING * values.max():
        raise StudyError(
            f"{where} has J = {values.min():g} at ω = {frequencies[values.argmin()]:g}. "
            "A spectral density is not negative for ω > 0: set such values to 0."
        )
    if not values.any():
        raise StudyError(f"{where} has J = 0 everywhere. Give J(ω) in the second column, or remove the bath.")
    return (np.maximum(rows, 0) + 0.0).tolist()


@_once
def mode_rows(table: Any, where: str) -> list[list[float]]:
    """Rows [ω₀, S] or [ω₀, S, ζ], in the order given."""
    _require_shape(table, "modes", where)
    columns = "frequency, Huang–Rhys factor and optionally damping"
    if isinstance(table, list) and table and not any(isinstance(row, list) for row in table):
        raise StudyError(f"{where} is {show(table)}. Give a row for each mode, as in [[180, 0.02, 10]].")
    rows = [require_real(_array([row], where), where)[0].tolist() for row in _rows(table, where)]
    if len(rows) > limits.MODES:
        raise StudyError(
            f"{where} has {len(rows)} rows; the limit is {limits.MODES}. Give J(ω) as a tabulated bath."
        )
    if len(rows) > 1 and [row[0] for row in rows] in (list(range(len(rows))), list(range(1, len(rows) + 1))):
        raise StudyError(f"{where} has a first column that counts the rows. Give only {columns}.")
    for i, row in enumerate(rows, 1):
        if len(row) not in (2, 3):
            raise StudyError(f"{where} has {counted(len(row), 'number')} in row {i}. Give {columns}.")
        for name, value in zip(("frequency", "damping"), row[::2], strict=False):
            if value < limits.SMALLEST:
                remedy = "; an undamped mode belongs in system.vibrations" * (name == "damping")
                raise StudyError(f"{where} has the {name} {value:g} in row {i}. Give a positive one{remedy}.")
        # A small frequency beside a large S is a sign of columns in another order.
        if not 0 <= row[1] <= min(limits.HUANG_RHYS, max(10, row[0])):
            remedy = "Give 0 or more" if row[1] < 0 else f"That is too large: give the columns as {columns}"
            raise StudyError(f"{where} has the Huang–Rhys factor {row[1]:g} in row {i}. {remedy}.")
    return rows
