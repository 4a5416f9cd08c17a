"""The base class of every object that a user can write in a study file or make in Python.

A bath, a system or a pulse is a subclass of `Settings` that declares its keys:

    class Drude(Settings):
        reorganization: float = key(Real("energy", POSITIVE), "the reorganization energy")

`Drude(reorganization="7 meV")` in Python and `{reorganization: 7 meV}` in a file then go the same way. Units
are converted and files are read, and `Section.read` checks each key by its kind. So both give equal objects
and the same messages.

An object may hold formulas, as in `Drude(reorganization="=lambda")`. It then only serves to be put into a
study, which has the variables. So the checks that need the formulas' values are left to that study.

The members of `Settings` start with an underscore only to keep them out of the public objects' interface. The
other packages of heomcore are meant to use them.
"""

import dataclasses
import inspect
from collections.abc import Iterator
from dataclasses import MISSING, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

from heomcore._errors import StudyError
from heomcore._input.formulas import formulas_in, has_formulas
from heomcore._input.kinds import Json, Kind, refuse
from heomcore._input.rows import frozen, thawed
from heomcore._input.text import likely_meant, one_line, show, suggest
from heomcore._input.values import plain


class Key(NamedTuple):
    """The declaration of one key. Its default is `dataclasses.MISSING` if the key is required."""

    kind: Kind
    description: str
    default: Any


def key(kind: Kind, description: str, *, default: object = MISSING) -> Any:
    """Declare a field as a key of the study file. The description must read well after the word "Give"."""
    return dataclasses.field(default=default, metadata={"key": Key(kind, description, default)})


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(key,))
class Settings:
    """A frozen dataclass whose fields are checked when it is made.

    A subclass declares its keys with `key`. If they must agree with each other, or if the same physics can
    be written in several ways, it overrides `_normalised`.
    """

    _keys: ClassVar[dict[str, Key]]
    _stored: ClassVar[tuple[str, ...]]  # the names of all fields

    def __init_subclass__(cls) -> None:
        """Make the subclass a frozen dataclass, collect its keys, and list them in its docstring."""
        summary = inspect.cleandoc(cls.__doc__ or "")
        dataclass(frozen=True, kw_only=True, repr=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        order = [name for parent in cls.__mro__ for name in inspect.get_annotations(parent)]
        cls._stored = tuple(field.name for field in fields)
        keys = {field.name: field.metadata["key"] for field in fields if field.metadata}
        cls._keys = {name: keys[name] for name in sorted(keys, key=order.index)}  # inherited keys last
        lines = (f"    {name}: {declared.description}" for name, declared in cls._keys.items())
        cls.__doc__ = "\n".join([summary, "", "Keys:", *lines])

    def __post_init__(self) -> None:
        """Check and convert the arguments of an object made in Python, as those of a file are."""
        from heomcore._input.inlining import ValueResolver  # a job makes no settings, and need not load this

        cls = type(self)
        try:
            given = plain({cls.__name__: self._as_mapping(tagged=False)})
            inlined = ValueResolver({cls.__name__: Section(cls)}, Path()).inline_study(given)[cls.__name__]
            self.__dict__.update(vars(Section(cls).read(inlined, cls.__name__)))
        except StudyError as error:
            raise StudyError(one_line(str(error))) from None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._given())})"

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields, without the cached properties."""
        return {name: getattr(self, name) for name in self._stored}

    def _normalised(self, where: str) -> Self:
        """Check that the keys agree with each other, and return the settings in their *normal form*.

        Settings that describe the same physics, such as a Hamiltonian and the same energies with couplings,
        have equal normal forms. `where` is the dotted name of the settings, for messages.
        """
        return self

    @cached_property
    def _normal(self) -> Self:
        """The normal form, which `_normalised` makes once."""
        for where, formula in formulas_in(self, type(self).__name__):
            remedy = "Give a number, or put the object into a Study with its variables."
            raise StudyError(f"{where} is {show(formula)}, a formula, which has no value yet. {remedy}")
        return self._normalised(type(self).__name__)

    def _with(self, **changes: object) -> Self:
        """Return a copy with some fields changed. The new values are not checked."""
        other = object.__new__(type(self))
        other.__dict__.update(self.__getstate__(), **changes)
        return other

    def _given(self) -> Iterator[tuple[str, Any]]:
        """Yield the name and the value of each key that differs from its default."""
        for name, declared in self._keys.items():
            value = getattr(self, name)
            if value is not None and (hasattr(value, "__array__") or value != declared.default):
                yield name, value

    def _as_mapping(self, *, tagged: bool = True) -> dict[str, Any]:
        """Return the settings as a study file has them.

        With `tagged`, a subclass adds what tells it from its alternatives, as a bath adds its `type`.
        """
        return {name: thawed(value) for name, value in self._given()}


@dataclass(frozen=True)
class Section(Kind):
    """The kind of a mapping that has the keys of `cls`. Reading it gives an object of that class."""

    cls: type[Settings]

    def read(self, value: object, where: str) -> Any:
        """Check every key of the mapping, fill in the defaults, and return the settings."""
        keys = self.cls._keys
        if not isinstance(value, dict):
            required = " and ".join(name for name, declared in keys.items() if declared.default is MISSING)
            refuse(value, where, f"Give a mapping of keys to values{f', with {required}' * bool(required)}.")
        for name in (name for name in value if name not in keys):
            # Describe the key that is offered, since its value may differ: `steps: 50` is not `step: 50`.
            meaning = "".join(f" For {k}, give {keys[k].description}." for k in likely_meant(name, keys))
            raise UnknownKeyError(f"{where}.{name}", name, suggest(name, keys) + meaning, bool(meaning))
        settings = object.__new__(self.cls)  # the constructor would call this method again
        for name, (kind, description, default) in keys.items():
            given = value.get(name)
            if given is None and default is MISSING:
                raise StudyError(f"{where}.{name} is missing. Give {description}.")
            try:
                settings.__dict__[name] = default if given is None else kind.read(given, f"{where}.{name}")
            except StudyError:
                if not has_formulas(given):
                    raise
                settings.__dict__[name] = frozen(given)  # a study reads it again, with the formulas' values
        if not has_formulas(value):
            settings.__dict__["_normal"] = settings._normalised(where)
        return settings

    def schema(self) -> Json:
        """Return a schema that requires no key, since a case or the sweep may supply any of them."""
        properties = {}
        for name, (kind, description, default) in self.cls._keys.items():
            stated = {} if default is MISSING or default is None else {"default": thawed(default)}
            properties[name] = {"description": description, **stated, **kind.schema()}
        return {"type": "object", "properties": properties, "additionalProperties": False}

    def child(self, step: str, variant: str | None) -> Kind | None:
        return self.cls._keys[step].kind if step in self.cls._keys else None

    def keys(self) -> Iterator[str]:
        for name, declared in self.cls._keys.items():
            yield from (name, *declared.kind.keys())


class UnknownKeyError(StudyError):
    """The error for a key that its section does not have.

    `has_match` says that the section has a key that was likely meant. If it has none, the study looks for the
    key in the other sections, and gives better advice.
    """

    def __init__(self, where: str, name: str, advice: str, has_match: bool = False) -> None:
        advice = "Put a space after the colon." if ":" in name else advice
        super().__init__(f"{where} is an unknown key. {advice}")
        self.where, self.name, self.has_match = where, name, has_match
