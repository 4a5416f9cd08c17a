"""From a bath's settings to the bath."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from heomcore._bath.b777 import B777
from heomcore._bath.base import Bath
from heomcore._bath.exponentials import Exponentials
from heomcore._bath.lognormal import Lognormal
from heomcore._bath.modes import ModeList
from heomcore._bath.ohmic import Ohmic
from heomcore._bath.rational import Brownian, Drude
from heomcore._bath.tabulated import Tabulated

_TYPES: dict[str, type[Bath]] = {
    "drude": Drude,
    "brownian": Brownian,
    "modes": ModeList,
    "ohmic": Ohmic,
    "lognormal": Lognormal,
    "b777": B777,
    "tabulated": Tabulated,
    "exponentials": Exponentials,
}
_PLACEMENT = ("sites", "shared", "correlation", "operator", "coupling")


def bath_class(spec: Mapping[str, Any]) -> type[Bath]:
    if spec["type"] not in _TYPES:
        raise ValueError(f"unknown type of bath: {spec['type']!r}")
    return _TYPES[spec["type"]]


def is_fitted(spec: Mapping[str, Any]) -> bool:
    """Whether the bath's expansion follows from the study's delays, gaps and tolerance."""
    return bath_class(spec).is_fitted


def uses_pade(spec: Mapping[str, Any]) -> bool:
    """Whether the bath's expansion follows from the Padé order."""
    return bath_class(spec).uses_pade


def make_bath(spec: Mapping[str, Any], temperature: float) -> Bath:
    """The bath of checked settings. Equal settings give the same object, so a fit is made only once."""
    physics = {key: value for key, value in spec.items() if key not in _PLACEMENT}
    return _build(json.dumps(physics, sort_keys=True), float(temperature))


@lru_cache(maxsize=256)
def _build(physics: str, temperature: float) -> Bath:
    spec = json.loads(physics)
    return bath_class(spec).from_spec(spec, temperature)
