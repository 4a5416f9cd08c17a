"""Hashes of settings and stages that are the same in every process."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass

import numpy as np

from heomcore._settings import Rows

_PLAIN = (str, float, int, complex, type(None))


def hash_of(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=10).hexdigest()


def digest(*parts: object) -> str:
    return hash_of(_text(parts).encode())


def _text(value: object) -> str:
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, Rows):
        return value.digest
    if isinstance(value, tuple):
        return f"({','.join(map(_text, value))})"
    if isinstance(value, np.ndarray):
        return f"{value.shape}{hash_of(value.tobytes())}"
    known: dict[str, str] = vars(value)  # the points of a sweep share these objects, and none can change
    if "_digest" not in known:
        known["_digest"] = digest(type(value).__name__, _content(value))
    return known["_digest"]


def _content(value: object) -> object:
    if isinstance(value, Mapping):
        return tuple((key, value[key]) for key in sorted(value))
    if hasattr(value, "cache_key"):
        return value.cache_key
    assert is_dataclass(value), f"a {type(value).__name__} may change, so it cannot name a stage"
    return tuple(getattr(value, field.name) for field in fields(value) if field.compare)
