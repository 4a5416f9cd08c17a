"""Immutable objects whose fields are a study's keys, and how a value is read and checked for its key."""

from heomcore._settings.base import Section, Settings, key
from heomcore._settings.kinds import (
    POSITIVE,
    Atoms,
    AutoOr,
    Flag,
    Kind,
    ListOf,
    Named,
    OneOf,
    Real,
    Table,
    Text,
    Unchecked,
    Whole,
)
from heomcore._settings.tables import Rows

__all__ = [
    "POSITIVE",
    "Atoms",
    "AutoOr",
    "Flag",
    "Unchecked",
    "Kind",
    "ListOf",
    "Named",
    "OneOf",
    "Real",
    "Rows",
    "Section",
    "Settings",
    "Table",
    "Text",
    "Whole",
    "key",
]
