"""A table as a study holds it, and the checks that turn it into a matrix.

Settings are immutable and hashable, so that the points of a sweep can share them and equal physics is
computed once. Hence a table is held as `Rows`, a tuple of tuples, and a mapping as a `FrozenMapping`.
`frozen` and `thawed` convert between those and the lists and dicts of a study file.

The settings that own a table call `any_matrix`, `real_matrix` or `hermitian` on it. These take the table and
`where`, the dotted name of its setting, and return a NumPy array or raise an error that names the entry.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.ranges import is_number
from heomcore._input.text import counted, parse_number, show
from heomcore._input.values import Formula, Settled, Shape, complex_text

if TYPE_CHECKING:
    from heomcore._input.structure_files import StructureFile

T = TypeVar("T")
ROUNDING = 1e-13  # relative asymmetry that a program's arithmetic may leave in a Hermitian table
_MOST_SHOWN = 200  # the most characters of a table that its repr shows


class Rows(tuple[Any, ...], Settled):
    """An immutable table: a tuple of numbers, or of rows of numbers, that remembers where it came from.

    Two tables with the same numbers are equal, whatever their origin. A table may have a million entries and
    be shared by thousands of points, so whatever is derived from it is cached.
    """

    file = ""  # as the study names it
    shape: Shape | None = None  # what the file was read as
    labels: tuple[str, ...] = ()  # of the rows in the file, such as the names of pigments
    units: tuple[str, ...] = ()  # in which the numbers were written
    structure: "StructureFile | None" = None  # the parsed file, if the rows are atoms

    def __new__(cls, rows: Iterable[Any], **origin: object) -> Self:
        """Make a table. `origin` sets any of the attributes above."""
        table = super().__new__(cls, map(frozen, rows))
        vars(table).update(origin)
        return table

    @classmethod
    def of(cls, array: np.ndarray) -> Self:
        """Return an array as a table. −0.0 becomes 0.0 and 1+0j becomes 1.0, so equal arrays hash alike."""
        return cls(((array if array.imag.any() else array.real) + 0.0).tolist())

    @cached_property
    def array(self) -> np.ndarray:
        """The numbers as a read-only array. The table must be rectangular, as one made by `of` is."""
        array = np.array(self)
        array.setflags(write=False)
        return array

    @cached_property
    def digest(self) -> str:
        """A short hash of the numbers that is the same in every process, for the names of stored stages."""
        return hashlib.blake2b(tuple.__repr__(self).encode(), digest_size=10).hexdigest()

    @cached_property
    def readings(self) -> dict[object, Any]:
        """A cache of what has been made from this table, by the function or class that made it."""
        return {}

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return tuple.__hash__(self)

    def __getstate__(self) -> dict[str, Any]:
        """Return what a pickle keeps besides the numbers: the file's name, the labels and the units."""
        return {name: value for name, value in vars(self).items() if name in ("file", "labels", "units")}

    def __repr__(self) -> str:
        text = repr(thawed(tuple(self[:_MOST_SHOWN])))
        return text if len(text) <= _MOST_SHOWN else f"<{counted(len(self), 'row')}>"


class FrozenMapping(Mapping[str, Any]):
    """A mapping that cannot be changed, and so can be hashed and pickled as a part of the settings."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Any:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def frozen(value: Any) -> Any:
    """Return a value with its lists as tuples and its dicts as `FrozenMapping`, at every depth."""
    if isinstance(value, dict):
        return FrozenMapping({name: frozen(item) for name, item in value.items()})
    return tuple(map(frozen, value)) if isinstance(value, list) else value


def thawed(value: Any, *, tables: bool = False) -> Any:
    """Return a value as a study file would hold it: in lists and dicts, with complex numbers as text.

    `Rows` stay as they are, so that they keep their origin, unless `tables` is true.
    """
    if hasattr(value, "_as_mapping") and not isinstance(value, type):
        value = value._as_mapping()
    if isinstance(value, Mapping) and not hasattr(value, "dims"):  # a Dataset stays what it is
        return {name: thawed(item, tables=tables) for name, item in value.items()}
    if isinstance(value, list | tuple) and (tables or not isinstance(value, Rows)):
        return [thawed(item, tables=tables) for item in value]
    if isinstance(value, Formula):
        return str(value)
    return complex_text(value) if isinstance(value, complex) else value


def named(table: object, where: str) -> str:
    """Return the name of a table's setting for a message, followed by the table's file if it has one."""
    return f"{where} ({table.file})" if isinstance(table, Rows) and table.file else where


def once(reader: Callable[[object, str], T]) -> Callable[[object, str], T]:
    """Make `reader(table, where)` run once for each table, which thousands of points may share.

    The reader's messages then name the table's file too.
    """

    @wraps(reader)
    def read(table: object, where: str) -> T:
        if not isinstance(table, Rows):
            return reader(table, where)
        if reader not in table.readings:
            table.readings[reader] = reader(table, named(table, where))
        return cast(T, table.readings[reader])

    return read


def number_rows(table: object, where: str) -> list[list[complex]]:
    """Return the entries of a table as rows of finite numbers. A flat list counts as one column."""
    if not isinstance(table, list | tuple) or not table:
        raise StudyError(f"{where} is {show(table)}. Give a list of numbers or of rows, or a file's path.")
    if not any(isinstance(row, list | tuple) for row in table):
        return [[_entry(value, where, i)] for i, value in enumerate(table, 1)]
    for i, row in enumerate(table, 1):
        if not isinstance(row, list | tuple) or not row:
            raise StudyError(f"{where} has {show(row)} as row {i}. Give each row as a list of numbers.")
    return [[_entry(value, where, i, j) for j, value in enumerate(row, 1)] for i, row in enumerate(table, 1)]


def _entry(value: object, where: str, row: int, column: int = 0) -> complex:
    """Return one entry as a number. `row` and `column` count from 1, and a flat list has no column."""
    number = value if is_number(value) or isinstance(value, complex) else None
    if isinstance(value, str):
        number = parse_number(value)
    if number is not None and abs(number.real) <= limits.MAGNITUDE and abs(number.imag) <= limits.MAGNITUDE:
        return number
    place = f"in row {row}, column {column}" if column else f"at position {row}"
    remedy = "Give a number" if number is None else f"Give a finite number within ±{limits.MAGNITUDE:g}"
    raise StudyError(f"{where} has {show(value)} {place}. {remedy}.")


def rectangle(rows: list[list[complex]], where: str) -> np.ndarray:
    """Return rows of equal length as a matrix, which is real unless an entry has an imaginary part."""
    for i, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            found = f"{counted(len(row), 'number')} in row {i}, but {len(rows[0])} in row 1"
            raise StudyError(f"{where} has {found}. Give all rows the same length.")
    matrix = np.array(rows, dtype=complex)
    return matrix if matrix.imag.any() else matrix.real.copy()


def require_shape(table: object, shape: Shape, where: str) -> None:
    """Refuse a file that was read as another shape, as when a case changes the type of its bath."""
    if getattr(table, "shape", None) not in (None, shape):
        raise StudyError(f"{where} was read for another type of bath. Give type and table in the same place.")


def require_real(matrix: np.ndarray, where: str) -> np.ndarray:
    """Return a matrix, or refuse it if it is complex."""
    if np.iscomplexobj(matrix):
        raise StudyError(f"{where} has a complex entry. Give real numbers.")
    return matrix


@once
def any_matrix(table: object, where: str) -> np.ndarray:
    """Return a table as a real or complex matrix."""
    return rectangle(number_rows(table, where), where)


@once
def real_matrix(table: object, where: str) -> np.ndarray:
    """Return a table as a real matrix."""
    return require_real(rectangle(number_rows(table, where), where), where)


@once
def hermitian(table: object, where: str) -> np.ndarray:
    """Return a square table, or one triangle of it with the diagonal, as a full Hermitian matrix.

    A triangle that is absent or all zero is filled with the complex conjugate of the other triangle. An
    asymmetry within `ROUNDING` of the largest entry is averaged away, and a larger one is refused.
    """
    rows = number_rows(table, where)
    size, lengths = len(rows), [len(row) for row in rows]
    if lengths == list(range(1, size + 1)):
        rows = [row + [0j] * (size - len(row)) for row in rows]
    elif lengths == list(range(size, 0, -1)):
        rows = [[0j] * (size - len(row)) + row for row in rows]
    matrix = rectangle(rows, where)
    if matrix.shape != (size, size):
        columns = matrix.shape[1]
        found = f"has {counted(size, 'row')} of {columns}" if columns > 1 else f"is a list of {size}"
        raise StudyError(f"{where} {found} numbers. Give a square table, or one of its triangles.")
    upper, lower = np.triu(matrix, 1), np.tril(matrix, -1)
    if not (upper.any() and lower.any()):
        matrix = matrix + (upper + lower).conj().T
    asymmetry = abs(matrix - matrix.conj().T)
    if asymmetry.max() > ROUNDING * abs(matrix).max():
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        found = f"row {i + 1}, column {j + 1} is {complex_text(matrix[i, j].item())}"
        if i == j:
            raise StudyError(f"{where} is not Hermitian: {found}. Give a real diagonal.")
        found += f", but row {j + 1}, column {i + 1} is {complex_text(matrix[j, i].item())}"
        raise StudyError(
            f"{where} is not Hermitian: {found}. Correct one of them, or give only one triangle."
        )
    return np.asarray((matrix + matrix.conj().T) / 2)
