"""A stage: what it needs, how it runs and what it costs.

Stages hold the stages that they need, so the last one describes its whole chain. The workflow, `simulate`,
the convergence probes, disorder samples and `plan` all walk that one description.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Generic, Self, TypeVar

from heomcore._chain.digest import digest
from heomcore._model import Model
from heomcore._record import Record
from heomcore._response.cost import Cost, ProblemSize
from heomcore._response.engine import Engine

if TYPE_CHECKING:
    from heomcore._chain.results import Results

T = TypeVar("T", covariant=True)


@dataclass(frozen=True, eq=False)
class Stage(Generic[T]):
    """A pure function of its fields. They name its result, but for those with `compare=False`."""

    rule: ClassVar[str] = ""
    """Its rule in the workflow, and its folder. Without one, it runs within the stage that needs it."""
    jobs_by_kind: ClassVar[bool] = False
    """Whether each `kind` gets jobs of its own."""
    runs_beside_others: ClassVar[bool] = False
    """Whether other stages can keep the remaining cores busy meanwhile."""
    gains_from_threads: ClassVar[bool] = True

    def run(self, results: Results) -> T:
        raise NotImplementedError

    def cost(self, size: ProblemSize) -> Cost:
        """Its own, without that of the stages that it needs."""
        return Cost()

    def record(self, results: Results) -> Record:
        """Run it, and label the result for storing."""
        raise NotImplementedError

    def read(self, record: Record) -> T:
        raise NotImplementedError

    def in_shards(self, size: ProblemSize, requested: int | None) -> Self:
        """The same, with what it needs cut into jobs of a handy size, or into as many as were requested."""
        return self

    @property
    def kind(self) -> str:
        """What it is within its rule, such as the block: ee, gg or fg."""
        return ""

    @property
    def lane(self) -> int:
        """Stages in different lanes never share a job."""
        return 0

    @cached_property
    def name(self) -> str:
        return f"{self.rule}/{self.kind}-{digest(self)}"

    @cached_property
    def inputs(self) -> tuple[Stage[object], ...]:
        return tuple(_stages_in(getattr(self, field.name) for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Setup(Stage[Engine]):
    """The start of every chain: the engine. This one stands for whichever engine `Results` is given."""

    doubles: bool  # whether its model has f
    has_large_f: bool  # whether an operator on fe is larger than its products with the dipole's axes

    @staticmethod
    def sized(singles: int, doubles: int, axes: int) -> Setup:
        """For a model with so many states in e and in f."""
        return Setup(doubles > 0, doubles > axes * singles)

    @staticmethod
    def for_model(model: Model) -> Setup:
        axes, singles, _ = model.mu_eg.shape
        return Setup.sized(singles, len(model.hamiltonian.get("f", ())), axes)

    def reduced(self, *, doubles: bool = False, positions: bool = False) -> Setup:
        """One that knows of f and of the sites' positions only if asked, so that more points share it."""
        return self

    @property
    def ground_key(self) -> object:
        """All that the equilibrium of g depends on."""
        return self


def _stages_in(values: Iterable[object]) -> Iterator[Stage[object]]:
    for value in values:
        if isinstance(value, Stage):
            yield value
        elif type(value) is tuple:
            yield from _stages_in(value)


def walk(stages: Iterable[Stage[object]], seen: set[str]) -> Iterator[Stage[object]]:
    """Each stage that is not in `seen` yet, after those that it needs."""
    for stage in stages:
        if stage.name not in seen:
            seen.add(stage.name)
            yield from walk(stage.inputs, seen)
            yield stage


def cost_in_memory(stages: Iterable[Stage[object]], size: ProblemSize) -> Cost:
    """Of whole chains in one process, which holds about half of their results at a time."""
    seconds, memory, kept = Cost.in_a_row(stage.cost(size) for stage in walk(stages, set()))
    return Cost(seconds, memory + kept / 2, kept)
