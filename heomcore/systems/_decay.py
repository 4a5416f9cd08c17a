"""The keys `system.lifetimes` and `system.transfers`: their checks and their normal forms.

Each becomes a Lindblad term, which `_model.jumps` defines. Times are in fs.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.kinds import POSITIVE, Json, Kind, Named, OneOrList, Real, refuse
from heomcore._input.overrides import OTHER_SITES
from heomcore._input.rows import frozen
from heomcore._input.settings import UnknownKeyError
from heomcore._input.sites import SiteList, SiteName
from heomcore._input.text import counted, suggest

Lifetimes = float | Sequence[float | None] | Mapping[str | int, float]
"""One time for all sites, a list with a time or None for each site, or a mapping from site to time."""
Transfer = Mapping[str, Any]
"""The keys `from`, `to` and `time`. It is a mapping and no class, since `from` is a keyword of Python."""


@dataclass(frozen=True)
class _JumpTime(Real):
    """The kind of a lifetime or of a transfer's time."""

    def read(self, value: object, where: str) -> float:
        if (time := super().read(value, where)) < limits.JUMP_TIME:
            raise StudyError(
                f"{where} is {time:g} fs, and a time below {limits.JUMP_TIME:g} fs cannot be propagated. A "
                f"plain number is in fs: write another unit, as in {time:g} ps."
            )
        return time


JUMP_TIME = _JumpTime("time", POSITIVE)


class LifetimesBySite(OneOrList):
    """The kind of `lifetimes`. In a list, null stands for a site that does not decay."""

    def read(self, value: object, where: str) -> Any:
        if isinstance(value, dict):
            return Named(self.item).read({k: time for k, time in value.items() if time is not None}, where)
        if isinstance(value, list):
            times = enumerate(value, 1)
            return tuple(None if time is None else self.item.read(time, f"{where}.{n}") for n, time in times)
        return super().read(value, where)

    def schema(self) -> Json:
        each = {"anyOf": [self.item.schema(), {"type": "null"}]}
        by_site = {"type": ["array", "object"], "items": each, "additionalProperties": each}
        return {"anyOf": [self.item.schema(), by_site]}


class OneTransfer(Kind):
    """The kind of one entry of `transfers`."""

    _KEYS: Mapping[str, Kind] = {"from": SiteName(), "to": SiteName(), "time": JUMP_TIME}
    _EXAMPLE = "Give from, to and time, as in {from: 1, to: 2, time: 500 fs}."

    def read(self, value: object, where: str) -> Any:
        if not isinstance(value, dict):
            refuse(value, where, self._EXAMPLE)
        for name in (name for name in value if name not in self._KEYS):
            raise UnknownKeyError(f"{where}.{name}", name, suggest(name, self._KEYS), has_match=True)
        for name in (name for name in self._KEYS if value.get(name) is None):
            raise StudyError(f"{where}.{name} is missing. {self._EXAMPLE}")
        return frozen({name: kind.read(value[name], f"{where}.{name}") for name, kind in self._KEYS.items()})

    def schema(self) -> Json:
        properties = {name: kind.schema() for name, kind in self._KEYS.items()}
        return {"type": "object", "properties": properties, "additionalProperties": False}

    def child(self, step: str, variant: str | None) -> Kind | None:
        return self._KEYS.get(step)

    def keys(self) -> Iterator[str]:
        return iter(self._KEYS)


def lifetimes_by_site(
    given: Lifetimes | None, sites: SiteList, where: str
) -> tuple[float | None, ...] | None:
    """Return the lifetime of each site, with None for a site that has none; or None if no site has one."""
    if isinstance(given, Mapping):
        keys = sites.keyed([str(name) for name in given if name != OTHER_SITES], where)
        times = tuple(given.get(keys.get(site, OTHER_SITES)) for site in range(1, len(sites) + 1))
    else:
        times = tuple(given) if isinstance(given, Sequence) else (given,) * len(sites)
    if len(times) != len(sites):
        raise StudyError(
            f"{where} has {counted(len(times), 'value')}, but the system has {counted(len(sites), 'site')}"
            f"{', with its states' * bool(sites.states)}. Give one time, one a site, or a mapping from site "
            "to time."
        )
    return times if any(times) else None


def transfers_by_site(given: Sequence[Transfer], sites: SiteList, where: str) -> tuple[Transfer, ...]:
    """Return the transfers between numbered sites, sorted. Those of one route become one: the rates add."""
    times: dict[tuple[int, int], list[float]] = {}
    for number, transfer in enumerate(given, 1):
        source, target = (sites.one(transfer[end], f"{where}.{number}.{end}") for end in ("from", "to"))
        if source == target:
            fault = f"{where}.{number} leads from site {source} to itself"
            raise StudyError(f"{fault}. Give two different sites; a decay belongs in lifetimes.")
        times.setdefault((source, target), []).append(transfer["time"])
    return tuple(
        frozen({"from": source, "to": target, "time": _time_of_all(times[source, target])})
        for source, target in sorted(times)
    )


def _time_of_all(times: list[float]) -> float:
    """Return the time of several parallel processes, 1/Σ(1/τ). A single time stays as it is, to the bit."""
    return times[0] if len(times) == 1 else 1 / math.fsum(1 / time for time in times)
