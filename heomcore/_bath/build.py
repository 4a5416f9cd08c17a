"""From a bath's settings to the bath."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from heomcore._bath.base import Bath
from heomcore._bath.exponentials import Exponentials
from heomcore._bath.rational import Brownian, Drude

_PLACEMENT = ("sites", "shared", "operator")


def make_bath(spec: Mapping[str, Any], temperature: float) -> Bath:
    """The bath of checked settings. Equal settings give the same object, so a fit is made only once."""
    physics = {key: value for key, value in spec.items() if key not in _PLACEMENT}
    return _build(json.dumps(physics, sort_keys=True), float(temperature))


@lru_cache(maxsize=256)
def _build(physics: str, temperature: float) -> Bath:
    spec = json.loads(physics)
    match spec["type"]:
        case "drude":
            return Drude(spec["reorganization"], spec["correlation_time"], temperature)
        case "brownian":
            return Brownian(spec["reorganization"], spec["frequency"], spec["damping"], temperature)
        case "tabulated":
            from heomcore._bath.tabulated import Tabulated  # SciPy's import is slow, and only tables need it

            return Tabulated(spec["table"], spec.get("reorganization"), temperature)
        case "exponentials":
            terms = [(complex(*term["amplitude"]), complex(*term["rate"])) for term in spec["terms"]]
            return Exponentials(terms, spec.get("white_noise", 0.0))
    raise ValueError(f"unknown type of bath: {spec['type']!r}")
