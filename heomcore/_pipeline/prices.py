"""The estimated cost of each kind of task, for one forecast."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from math import ceil
from typing import TYPE_CHECKING, Any

from heomcore._pipeline.physics import grids
from heomcore._response.cost import PROCESS_BYTES, Cost, Scale
from heomcore._response.sampling import probe_cost
from heomcore._response.signals import THIRD_ORDER, TIME_FUNCTIONS

if TYPE_CHECKING:
    from heomcore._study import ResolvedStudy

_SHARD_SECONDS, _SHARD_BYTES, _SHARD_VECTORS = 6.0, 2**30, 8
_DEEPER = 2.5  # ADOs of the deeper probe, relative to the chosen hierarchy
_PROBES = 6.0  # all probes of a choice, in units of one at the chosen size
_FILE_BYTES = 2.5e4
_TASK_SECONDS = 0.01
_SECONDS_PER_SAMPLE = 6e-8  # of a time function that is transformed


def _remembered(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def once(self: "Prices", *args: Any) -> Any:
        key = (method.__name__, *args)
        if key not in self.known:
            self.known[key] = method(self, *args)
        return self.known[key]

    return once


def _task(seconds: float, memory: float, disk: float) -> Cost:
    return Cost(_TASK_SECONDS + seconds, PROCESS_BYTES + memory, _FILE_BYTES + disk)


class Prices:
    def __init__(self, scale: Scale, names: Sequence[str], study: "ResolvedStudy") -> None:
        self.scale, self.names, self.study, self.time = scale, names, study, grids(study.time)
        self.known: dict[tuple, Any] = {}
        self.trivial = _task(0, 200 * scale.ados, 30 * scale.ados)

    def choice(self, variants: int, sigma: Sequence[float] | None) -> Cost:
        return self._choice(variants * (3 if sigma else 1))

    @_remembered
    def _choice(self, models: int) -> Cost:
        one = probe_cost(self.scale, self.names, self.time)
        deeper = probe_cost(replace(self.scale, ados=_DEEPER * self.scale.ados), self.names, self.time)
        return _task(models * _PROBES * one.seconds, deeper.memory, self.trivial.disk)

    @_remembered
    def equilibrium(self, manifold: str) -> Cost:
        return _task(*self.scale.steady_state(manifold))

    @cached_property
    def linear(self) -> Cost:
        return _task(*self.scale.propagation("eg", self.scale.axes, self.time["t1"])[:2], 0)

    @_remembered
    def first(self, t1: str) -> Cost:
        return _task(*self.scale.propagation("eg", self.scale.axes, self.time[t1]))

    @_remembered
    def detection(self, block: str) -> Cost:
        return _task(*self.scale.propagation(block, self.scale.axes, self.time["t3"]))

    @_remembered
    def branch(self, block: str, t1: str, t2: str) -> tuple[int, Cost]:
        """The number of shards, and the cost of one. A shard's vectors should still fill a pack."""
        vectors = self.scale.branch_vectors(len(self.time[t1]))
        whole = self.scale.propagation(block, vectors, self.time[t2])
        wanted = ceil(max(whole.seconds / _SHARD_SECONDS, whole.memory / _SHARD_BYTES))
        shards = self.study.execution.t1_shards or max(1, min(wanted, int(vectors / _SHARD_VECTORS)))
        return shards, _task(*self.scale.propagation(block, max(vectors / shards, 1), self.time[t2]))

    @cached_property
    def _contractions(self) -> list[Cost]:
        costs = [Cost(0, 0, 0)]
        for name in set(self.names) & set(THIRD_ORDER):
            _, _, t2, t1 = TIME_FUNCTIONS[name].dims
            shards = self.branch("ee", t1, t2)[0] if name == "response" else 1
            costs.append(self.scale.contraction(name, self.time, shards))
        return costs

    @cached_property
    def _response_bytes(self) -> float:
        return sum(cost.disk for cost in self._contractions)

    @_remembered
    def contract(self, disordered: bool) -> Cost:
        size = self._response_bytes
        if disordered:
            return _task(3e-8 * self.scale.axes * size, (12 + 2 * self.scale.axes) * size, size)
        return _task(
            sum(c.seconds for c in self._contractions), max(c.memory for c in self._contractions), size
        )

    @_remembered
    def samples(self, count: int) -> Cost:
        one, sums = self.scale.chain(self.names, self.time), self.scale.axes * self._response_bytes
        return _task(0.5 + count * one.seconds, one.memory + 4 * sums, sums)

    @cached_property
    def transform(self) -> Cost:
        frequencies = len(self.study.frequency.axis)
        frames = 5 * len(self.time["t2"]) * ("response" in self.names)
        frames += 2 * len(self.time["dq_t1"]) * ("dq_response" in self.names)
        maps = frames * frequencies**2 * self.scale.item / 2
        seconds = _SECONDS_PER_SAMPLE * (self._response_bytes + maps) / self.scale.item
        return _task(seconds, 3 * self._response_bytes + 5 * maps, 2 * maps)  # a copy goes to spectra.nc
