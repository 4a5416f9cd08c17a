"""The kinds of value that a key of a study may take: a number in a range, a flag, a list, a table, and so on.

A class of settings gives each of its keys a kind:

    damping: float = key(Real("energy", POSITIVE), "the mode's damping")

That one declaration checks the user's value, says which units the value may have, and yields the JSON Schema
for editors. Throughout, `where` is the dotted name of the setting, such as `baths.solvent.damping`, with
which a message starts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.ranges import NUMBER_REMEDY, is_number
from heomcore._input.rows import FrozenMapping, Rows, frozen
from heomcore._input.text import counted, show, suggest
from heomcore._input.values import Quantity, Shape

Json = dict[str, Any]
POSITIVE = limits.SMALLEST  # the lower bound of a number that must be positive
TEXT: Json = {"type": "string"}
_FORMULA, _MEASURE = r"^\s*=", r"^\s*[-+−]?\.?\d"  # how a formula, and a number with a unit, start


def refuse(value: object, where: str, remedy: str) -> NoReturn:
    """Raise the error that quotes a setting's value and gives the remedy, which is a full sentence."""
    raise StudyError(f"{where} is {show(value)}. {remedy}")


class Kind(ABC):
    """The values that one key may take.

    `quantity` is what the numbers measure, and so decides which units they may be written in.
    """

    quantity: Quantity = "1"

    @property
    def is_whole(self) -> bool:
        """Whether the numbers of this kind are integers."""
        return False

    @property
    def has_numbers(self) -> bool:
        """Whether this kind takes numbers. If it does, text that starts with `=` is a formula."""
        return True

    @abstractmethod
    def read(self, value: object, where: str) -> Any:
        """Check a value and return its immutable form. `inlining` has converted its units and read files."""

    @abstractmethod
    def schema(self) -> Json:
        """Return the JSON Schema of the values that may be written, for editors."""

    def child(self, step: str, variant: str | None) -> "Kind | None":
        """Return the kind of the part with the key or position `step`, or None if there is no such part.

        The keys of a bath depend on its `type`. That type is `variant`, where the caller knows it.
        """
        return None

    def keys(self) -> Iterator[str]:
        """Yield every key that may stand at any depth inside a value of this kind."""
        return iter(())


@dataclass(frozen=True)
class Real(Kind):
    """A finite real number from `low` to `high`, which are in heomcore's unit of the quantity."""

    quantity: Quantity = "1"
    low: float = -limits.MAGNITUDE
    high: float = limits.MAGNITUDE

    def read(self, value: object, where: str) -> float:
        """Return the value as a float, or refuse it with the bound that it breaks."""
        if not is_number(value):
            refuse(value, where, NUMBER_REMEDY)
        if not math.isfinite(value):
            refuse(value, where, "Give a finite number.")
        if value < self.low:
            is_sign = value <= 0 < self.low < 1
            refuse(value, where, "Give a positive number." if is_sign else f"Give at least {self.low:g}.")
        if value > self.high:
            refuse(value, where, f"Give at most {self.high:g}.")
        return float(value) + 0.0  # which turns −0.0 into 0.0

    def schema(self) -> Json:
        pattern = _FORMULA if self.quantity == "1" else f"{_MEASURE}|{_FORMULA}"
        return {"type": ["number", "string"], "minimum": self.low, "maximum": self.high, "pattern": pattern}


@dataclass(frozen=True)
class Whole(Kind):
    """An integer from `low` to `high`. A float with no fraction, such as 1e3, is taken too."""

    low: int = 1
    high: int = 1_000_000
    is_whole = True

    def read(self, value: object, where: str) -> int:
        if not is_number(value) or value % 1:
            refuse(value, where, "Give a whole number.")
        Real("1", self.low, self.high).read(value, where)
        return int(value)

    def schema(self) -> Json:
        return {"type": ["integer", "string"], "minimum": self.low, "maximum": self.high, "pattern": _FORMULA}


@dataclass(frozen=True)
class AutoOr(Kind):
    """A number, or the word `auto`, which leaves the choice to heomcore."""

    number: Real | Whole

    @property
    def is_whole(self) -> bool:
        return self.number.is_whole

    def read(self, value: object, where: str) -> float | str:
        try:
            return "auto" if value == "auto" else self.number.read(value, where)
        except StudyError:
            noun = "a whole number" if self.is_whole else "a number"
            refuse(value, where, f"Give {noun} from {self.number.low:g} to {self.number.high:g}, or auto.")

    def schema(self) -> Json:
        return {"anyOf": [self.number.schema(), {"const": "auto"}]}


class Flag(Kind):
    """True or false, in any of the usual spellings."""

    has_numbers = False
    _TRUE, _FALSE = ("true", "yes", "on", "y", "t", "1"), ("false", "no", "off", "n", "f", "0")

    def read(self, value: object, where: str) -> bool:
        word = str(int(value) if value in (0, 1) else value).lower()
        if word not in self._TRUE + self._FALSE:
            refuse(value, where, "Give true or false.")
        return word in self._TRUE

    def schema(self) -> Json:
        return {"type": "boolean"}


class Text(Kind):
    """Any text. A number is taken as its text."""

    has_numbers = False

    def read(self, value: object, where: str) -> str:
        is_text = isinstance(value, str) or is_number(value)
        return str(value) if is_text else refuse(value, where, "Give text.")

    def schema(self) -> Json:
        return TEXT


@dataclass(frozen=True, eq=False)
class OneOf(Kind):
    """One of several words. The collection may still grow after the key is declared, as a registry does."""

    words: Collection[str]
    has_numbers = False

    def read(self, value: object, where: str) -> str:
        is_known = isinstance(value, str) and value in self.words  # a dict cannot look up a list
        return str(value) if is_known else refuse(value, where, suggest(value, self.words))

    def schema(self) -> Json:
        return {"enum": list(self.words)}


@dataclass(frozen=True)
class _Container(Kind):
    """A list or a mapping whose items are all of one kind."""

    item: Kind

    @property
    def has_numbers(self) -> bool:
        return self.item.has_numbers

    def child(self, step: str, variant: str | None) -> Kind:
        return self.item

    def keys(self) -> Iterator[str]:
        return self.item.keys()


@dataclass(frozen=True)
class ListOf(_Container):
    """A list with at least `fewest` and at most `most` items. Messages count the items from 1."""

    fewest: int = 0
    most: int = limits.VALUES

    @property
    def is_whole(self) -> bool:
        return self.item.is_whole

    def read(self, value: object, where: str) -> tuple[Any, ...]:
        if not isinstance(value, list):
            refuse(value, where, "Give a list, in square brackets.")
        if not self.fewest <= len(value) <= self.most:
            bound = f"at least {self.fewest}" if len(value) < self.fewest else f"at most {self.most}"
            raise StudyError(f"{where} has {counted(len(value), 'value')}. Give {bound}.")
        return tuple(self.item.read(item, f"{where}.{i}") for i, item in enumerate(value, 1))

    def schema(self) -> Json:
        return {"type": "array", "items": self.item.schema(), "minItems": self.fewest, "maxItems": self.most}


class OneOrList(Kind):
    """One number, or a list of such numbers whose length the key's owner checks."""

    def __init__(self, item: Real) -> None:
        self.item, self.quantity = item, item.quantity

    def read(self, value: object, where: str) -> Any:
        return (ListOf(self.item) if isinstance(value, list) else self.item).read(value, where)

    def schema(self) -> Json:
        return {"anyOf": [self.item.schema(), {"type": "array", "items": self.item.schema()}]}

    def child(self, step: str, variant: str | None) -> Kind:
        return self.item


class Named(_Container):
    """A mapping whose keys are names of the user's choice, as the names of baths are."""

    def read(self, value: object, where: str) -> Mapping[str, Any]:
        if not isinstance(value, dict):
            refuse(value, where, "Give a mapping of names to settings.")
        return FrozenMapping({name: self.item.read(v, f"{where}.{name}") for name, v in value.items()})

    def schema(self) -> Json:
        return {"type": "object", "additionalProperties": self.item.schema()}


@dataclass(frozen=True)
class Table(Kind):
    """Rows of numbers, or a file that holds them.

    The size of a table depends on other keys, such as the number of sites. So the settings that own the key
    check its entries and its size, with the functions in `rows`. `shape` only guides the reading of a file.
    """

    shape: Shape
    quantity: Quantity = "1"
    may_be_number: bool = False  # one number may stand for the table, as in `V: -100`
    words: tuple[str, ...] = ()  # one of these may stand for the table, as in `V: dipole`
    may_be_named: bool = False  # a mapping from names to numbers may stand for it, as in `{BCL: 12400}`

    def read(self, value: object, where: str) -> Any:
        return Rows(value) if isinstance(value, list) else frozen(value)

    def schema(self) -> Json:
        entry = {"type": ["number", "string"]}
        rows = {"type": "array", "items": {"anyOf": [entry, {"type": "array", "items": entry}]}}
        file = {"type": "object", "properties": {"file": TEXT, "units": TEXT}, "additionalProperties": False}
        named = {"type": "object", "additionalProperties": entry}
        others = [{"type": "number"}] * self.may_be_number + [named] * self.may_be_named
        return {"anyOf": [rows, TEXT, file, *others]}


class Atoms(Kind):
    """A PDB or mmCIF file. A study holds it as one row for each atom that the study names."""

    has_numbers = False
    usual = ("MG", "NB", "ND")  # the atoms of a chlorophyll, which are kept even if no key names them

    def read(self, value: object, where: str) -> Rows:
        return value if isinstance(value, Rows) else refuse(value, where, "Give a PDB or mmCIF file's path.")

    def schema(self) -> Json:
        return {"type": ["string", "array"]}


class Unchecked(Kind):
    """A value that its owner checks later, such as a grid. `forms` are the schemas of its spellings."""

    def __init__(self, quantity: Quantity, *forms: Json) -> None:
        self.quantity, self._forms = quantity, list(forms)

    def read(self, value: object, where: str) -> Any:
        return frozen(value)

    def schema(self) -> Json:
        return {"anyOf": self._forms}
