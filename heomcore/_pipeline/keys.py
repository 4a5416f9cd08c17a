"""Names that say exactly what a result depends on."""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from heomcore._settings import Rows, Settings
from heomcore._settings.tables import FrozenMapping

_NUMERICS = (
    "baths",
    "systems",
    "_bath",
    "_model",
    "_dynamics",
    "_response",
    "_pipeline",
    "_record.py",
    "_units.py",
)
_SCALARS = {str, float, int, bool, type(None)}


def _hash(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=10).hexdigest()


def _sources() -> list[str]:
    package = Path(__file__).parents[1]
    files = (
        file for name in _NUMERICS for file in sorted((package / name).rglob("*.py")) or [package / name]
    )
    return [file.read_text(encoding="utf-8") for file in files]


@cache
def source_stamp() -> str:
    """A hash of the same source as it is written. It is much quicker than `numerics_version`."""
    return _hash("".join(_sources()).encode())


@cache
def numerics_version() -> str:
    """A hash of all code that can change a number, so that no release can forget to raise it."""
    return _hash("".join(map(_code_alone, _sources())).encode())


def _code_alone(source: str) -> str:
    """Without comments, docstrings and layout."""
    tree = ast.parse(source)
    blocks: list[Any] = [tree]
    while blocks:
        block = blocks.pop()
        block.body = [line for line in block.body if not _is_text(line)]
        blocks += [line for line in block.body if isinstance(line, ast.ClassDef | ast.FunctionDef)]
    return ast.unparse(tree)


def _is_text(line: ast.stmt) -> bool:
    return isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant)


class Digests:
    """Hashes of plain data. The points of a sweep share their lists, so each list is read only once."""

    def __init__(self) -> None:
        self._lists: dict[int, tuple[list, str]] = {}
        self._settings: dict[Settings, str] = {}

    def __call__(self, *parts: Any) -> str:
        return _hash(self._text(parts).encode())

    def _text(self, value: Any) -> str:
        if type(value) in _SCALARS:
            return repr(value)
        if isinstance(value, Rows):
            return value.digest
        if isinstance(value, Settings):
            if not (known := self._settings.get(value)):
                known = self._settings[value] = self(type(value).__name__, value.__getstate__())
            return known
        if isinstance(value, dict | FrozenMapping):
            return "{" + ",".join(f"{key}:{self._text(value[key])}" for key in sorted(value)) + "}"
        if isinstance(value, tuple) or (
            isinstance(value, list) and value and not isinstance(value[0], int | float)
        ):
            return "(" + ",".join(map(self._text, value)) + ")"
        if isinstance(value, list):
            if id(value) not in self._lists:
                self._lists[id(value)] = value, _hash(json.dumps(value).encode())
            return self._lists[id(value)][1]
        return repr(value)
