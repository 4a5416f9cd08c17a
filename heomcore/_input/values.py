"""The plain values that a study is made of: dicts, lists, numbers, text, booleans and None.

A study may arrive as YAML, in which every scalar is still text, or from Python, with arrays, paths and
objects in it. `plain` brings both to the types of JSON, so that the later steps see one form, and a result
can record its study. JSON has no complex numbers and no records, so this module also says how a complex entry
and the name of a structure's atom are spelled as text.
"""

import numbers
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.text import parse_real

# What a number measures. A "transition" is an absolute energy, and so may be written as a wavelength. "work"
# is a computer's time, and "1" has no unit.
Quantity = Literal[
    "energy",
    "transition",
    "energy²",
    "time",
    "time²",
    "length",
    "temperature",
    "dipole",
    "angle",
    "memory",
    "work",
    "1",
]
# What a table holds:
#   list       one number for each site
#   vectors    one or three numbers for each site
#   matrix     any rectangle
#   symmetric  a Hermitian matrix, or one of its triangles
#   spectrum   ω and J(ω) of a bath
#   modes      a frequency, a Huang–Rhys factor and perhaps a damping for each mode
#   curve      a laser's intensity, in any unit, against the frequency or the wavelength
Shape = Literal["list", "vectors", "matrix", "symmetric", "spectrum", "modes", "curve"]

# Under these keys, 1.10, 01 and 1E1 are names, and not numbers.
_TEXT_SETTING = re.compile(r"name|results_dir|.*[sS]tructure\.chains(\.\d+)*", re.DOTALL)
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}(_\d{3})+(\.\d*)?")  # such as 10_000
TOO_DEEP = f"nests lists and mappings more than {limits.NESTING} deep. Check its brackets and indentation."


class AtomName(NamedTuple):
    """The name of an atom in a structure.

    A study holds each atom as a row: these fields joined by slashes, and then x, y and z in nm.
    """

    copy: str  # the text of a `Copy`
    chain: str
    residue: str
    number: str
    atom: str


class Copy(NamedTuple):
    """Which copy of a structure's residue an atom belongs to."""

    operation: int  # the number of the symmetry operation, or 0 for the file as it stands
    model: int = 1  # of the file, counted from 1
    relation: str = "copy"  # of this model to the first model: copy, alternative or unclear
    is_outside: bool = False  # whether the residue lies outside the first biological assembly

    @property
    def text(self) -> str:
        """The fields between spaces, or the operation alone where the others have their defaults."""
        details = f"{self.operation} {self.model} {self.relation}{' outside' if self.is_outside else ''}"
        return str(self.operation) if self == Copy(self.operation) else details

    @classmethod
    def parse(cls, text: str) -> "Copy":
        """Return the copy whose `text` this is."""
        operation, model, relation, *outside = text.split() if " " in text else (text, "1", "copy")
        return cls(int(operation), int(model), relation, bool(outside))


class Settled:
    """The base class of immutable values that are checked already, and that `plain` passes on as they are."""


class Formula(str):
    """Text such as `=2 * gap` that stands where a number may, and is arithmetic. See `formulas`."""


class Replacement(dict[str, Any]):
    """The keys of a Python object, such as a bath.

    Laid over other settings, these replace the old section whole, whereas an ordinary mapping is merged into
    it.
    """


def plain(settings: Mapping[Any, Any]) -> dict[str, Any]:
    """Return a deep copy of settings in the types of JSON, or refuse settings beyond the `limits`.

    Keys become text, arrays and tuples become lists, and text that spells a real number becomes that number.
    `Settled` values, such as tables, and the xarray objects of a fit are passed on as they are.
    """
    remaining = limits.VALUES

    def convert(value: Any, path: tuple[str, ...]) -> Any:
        """Return a plain copy of the value at `path`, counting it against the limit on a study's size."""
        nonlocal remaining
        remaining -= 1
        if len(path) > limits.NESTING:
            raise StudyError(f"{path[0]} {TOO_DEEP}")
        # A fit's measurement may be an xarray object, which must keep its axes.
        if isinstance(value, Settled) or (path[:1] == ("fit",) and hasattr(value, "dims")):
            return value
        if isinstance(value, type):
            raise StudyError(f"{'.'.join(path)} is the class {value.__name__}. Call it with its keys.")
        if isinstance(value, np.ndarray) and np.ma.is_masked(value):
            raise StudyError(f"{'.'.join(path)} has masked entries. Fill them in, or leave them out.")
        if hasattr(value, "_as_mapping"):
            return Replacement(convert(value._as_mapping(), path))
        if hasattr(value, "__array__"):
            value = np.asarray(value)
            # A range stands for an array that is too large, and is refused below without being made.
            value = value.tolist() if value.size <= remaining else range(value.size)
        is_list = isinstance(value, list | tuple | range)
        if remaining < 0 or (is_list and value[remaining : remaining + 1]):
            raise StudyError(f"{path[0]} takes the study beyond {limits.VALUES:,} values. Make it smaller.")
        if is_list:
            return [convert(item, (*path, str(i))) for i, item in enumerate(value, 1)]
        if isinstance(value, Mapping):
            converted = {str(key): convert(item, (*path, str(key))) for key, item in value.items()}
            if len(converted) < len(value):
                raise StudyError(f"{'.'.join(path) or 'The study'} has a duplicate key. Keep one of the two.")
            return converted
        return _scalar(value, path)

    return dict(convert(settings, ()))


def _scalar(value: object, path: tuple[str, ...]) -> str | float | None:
    """Return a value that is neither a list nor a mapping as text, a real number, a boolean or None."""
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, str):
        if value == "null" and path not in (("name",), ("results_dir",)):
            return None  # Snakemake passes every scalar of --config on as text
        number = parse_real(value.replace("_", "") if _GROUPED_NUMBER.fullmatch(value) else value)
        return str(value) if number is None or _TEXT_SETTING.fullmatch(".".join(path)) else number
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) < 2**64 else float(Decimal(int(value)))
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    if isinstance(value, complex):
        return complex_text(value)
    kind = type(value).__name__
    raise StudyError(f"{'.'.join(path)} is a Python {kind}. Give a number, text, a list or a mapping.")


def real_array(value: object, where: str, unit: str) -> np.ndarray:
    """Return the argument of a public function as an array of finite floats, which are in `unit`.

    NumPy alone would drop an imaginary part or a mask in silence, and turn None into NaN.
    """
    with suppress(ValueError):  # rows of different lengths
        array = np.asarray(value)
        if array.dtype.kind in "iuf" and not np.ma.is_masked(value) and np.isfinite(array).all():
            return array.astype(float)
    raise StudyError(f"{where} is not real and finite throughout. Give plain numbers in {unit}.")


def complex_text(value: complex) -> float | str:
    """Return a number as a study file spells it: as text such as `1.0+2.0j`, or as a float if it is real."""
    return f"{value.real + 0.0!r}{value.imag:+}j" if value.imag else value.real
