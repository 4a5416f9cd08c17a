"""Stages: the steps of a calculation, how they are named, and how they get each other's results.

A *stage* is a frozen dataclass. Its fields are its settings and the earlier stages that it needs, so the last
stage of a calculation describes the whole *chain* before it. The workflow, `simulate`, the convergence
probes, the samples of disorder and `plan` all walk that one description.

A stage is a pure function of its fields, so it is named by a hash of them (`digest`). Two points of a sweep
that need the same step then arrive at the same name, and the step runs once.

A running stage asks `Results` for what it needs. A stage that has a *rule* in the workflow runs by itself and
leaves a record in a `StageStore`. Any other stage runs inside the first stage that asks for it.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import ClassVar, Generic, Protocol, Self, TypeVar, cast

import numpy as np

from heomcore._input.rows import Rows
from heomcore._model.model import Model
from heomcore._record import Record
from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.engine import Engine, Progress
from heomcore._spectroscopy.pathways import Pathway

T = TypeVar("T", covariant=True)
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Stage(Generic[T]):
    """One step of a calculation, whose result has the type `T`.

    Every field enters the name of the result, unless it is declared with `compare=False`.
    """

    rule: ClassVar[str] = ""
    """The workflow's rule for this stage, and the folder of its files. Empty if the result is not stored."""
    jobs_by_kind: ClassVar[bool] = False
    """Whether stages of different `kind` go into different jobs."""
    runs_beside_others: ClassVar[bool] = False
    """Whether stages of other rules can keep the remaining cores busy while this one runs."""
    gains_from_threads: ClassVar[bool] = True
    """Whether the stage runs faster on several threads."""

    def run(self, results: Results) -> T:
        """Compute the result, taking those of earlier stages from `results`."""
        raise NotImplementedError

    def cost(self, size: ProblemSize) -> Cost:
        """Estimate the cost of this stage alone, without the stages that it needs."""
        return Cost()

    def record(self, results: Results) -> Record:
        """Run the stage, and return its result as labelled arrays that can be stored."""
        raise NotImplementedError

    def read(self, record: Record) -> T:
        """Turn a stored record back into the result."""
        raise NotImplementedError

    def in_shards(self, size: ProblemSize, requested: int | None) -> Self:
        """Return this stage with its costly inputs cut into *shards*: parts that can run as separate jobs.

        `requested` is the user's number of shards of each t2 branch. Without it, the cost decides.
        """
        return self

    @property
    def kind(self) -> str:
        """A word that tells the stages of one rule apart, such as the block: ee, gg or fg."""
        return ""

    @property
    def lane(self) -> int:
        """A number that keeps shards apart: stages in different lanes never share a job."""
        return 0

    @cached_property
    def name(self) -> str:
        """The name of the result, which is also the path of its file among the stage files."""
        return f"{self.rule}/{self.kind}-{digest(self)}"

    @cached_property
    def inputs(self) -> tuple[Stage[object], ...]:
        """The stages that this one needs directly: those in its fields, and in tuples there."""
        return tuple(_stages_in(getattr(self, field.name) for field in fields(self)))


def _stages_in(values: Iterable[object]) -> Iterator[Stage[object]]:
    for value in values:
        if isinstance(value, Stage):
            yield value
        elif type(value) is tuple:
            yield from _stages_in(value)


@dataclass(frozen=True, eq=False)
class Setup(Stage[Engine]):
    """The stage whose result is the engine, which every propagation needs.

    This base class holds only what decides the shape of a chain, and cannot run: `run_on` supplies its
    engine. The subclass `_stages.setup.PointSetup` builds the engine of one point of a study.
    """

    doubles: bool  # whether the model has the doubly excited manifold f
    has_large_f: bool  # whether an operator on fe has more elements than its products with the dipole's axes
    skips_fe: bool  # see `Physics.skips_fe`

    @staticmethod
    def sized(singles: int, doubles: int, axes: int, skips_fe: bool) -> Setup:
        """Return the setup for a model with these numbers of states in e and in f, and of dipole axes."""
        return Setup(doubles > 0, doubles > axes * singles, skips_fe)

    @staticmethod
    def for_model(model: Model) -> Setup:
        axes, singles, _ = model.mu_eg.shape
        return Setup.sized(singles, len(model.hamiltonian.get("f", ())), axes, model.skips_fe)

    def propagates(self, pathway: Pathway) -> bool:
        """Say whether a pathway is computed. The others are zero."""
        if not self.doubles:
            return "f" not in pathway.t2 + pathway.t3
        return not (self.skips_fe and pathway.t3 == "fe")

    def reduced(self, *, doubles: bool = False, positions: bool = False) -> Setup:
        """Return a setup that leaves out f and the sites' positions, unless they are asked for.

        A stage that starts from it is shared by all points that differ only in what was left out.
        """
        return self

    @property
    def ground_key(self) -> object:
        """Everything that the equilibrium of the ground manifold depends on."""
        return self


def walk(stages: Iterable[Stage[object]], seen: set[str]) -> Iterator[Stage[object]]:
    """Yield these chains' stages, each after its inputs. Skip the names in `seen`, and add the new ones."""
    for stage in stages:
        if stage.name not in seen:
            seen.add(stage.name)
            yield from walk(stage.inputs, seen)
            yield stage


def cost_in_memory(stages: Iterable[Stage[object]], size: ProblemSize) -> Cost:
    """Estimate the cost of whole chains in one process, which holds about half of their results at a time."""
    seconds, memory, result_bytes = Cost.in_a_row(stage.cost(size) for stage in walk(stages, set()))
    return Cost(seconds, memory + result_bytes / 2, result_bytes)


class StageStore(Protocol):
    """The records of finished stages by name: files in the workflow, and a dictionary in `simulate`."""

    def load(self, name: str) -> Record:
        """Return the record of a finished stage."""

    def names(self, prefix: str) -> list[str]:
        """Return the names of the finished stages that start with `prefix`."""

    def save_unfinished(self, name: str, record: Record) -> None:
        """Keep a stage's work so far, in case its process is killed."""

    def load_unfinished(self, name: str) -> Record | None:
        """Return the work that an interrupted run of the stage has saved, if there is any."""


class MemoryStore(dict[str, Record]):
    """A `StageStore` in memory. It keeps no unfinished work, since nothing in it outlives the process."""

    def load(self, name: str) -> Record:
        return self[name]

    def names(self, prefix: str) -> list[str]:
        return [name for name in self if name.startswith(prefix)]

    def save_unfinished(self, name: str, record: Record) -> None:
        """Do nothing."""

    def load_unfinished(self, name: str) -> None:
        """Find nothing."""


@dataclass(frozen=True)
class Results:
    """What a running stage is given: the results of earlier stages, and the resources that it may use.

    `results[stage]` returns the result of a stage, and remembers it. A stage that has a rule is read from
    the store. Any other stage is run on the spot, and so is every stage if there is no store.
    """

    store: StageStore | None = None
    threads: int = 1
    memory_limit: float | None = None  # in GiB; None stands for this machine's memory
    progress: Progress | None = None
    _remembered: dict[str, object] = field(default_factory=dict)

    def __getitem__(self, stage: Stage[Value]) -> Value:
        if stage.name not in self._remembered:
            self._remembered[stage.name] = self.once(stage)
        return cast(Value, self._remembered[stage.name])

    def once(self, stage: Stage[Value]) -> Value:
        """Return the result of a stage without remembering it, so that its memory is freed after use."""
        if stage.rule and self.store is not None:
            return stage.read(self.store.load(stage.name))
        return stage.run(self)


def run_on(engine: Engine, stages: Iterable[Stage[Value]]) -> list[Value]:
    """Run chains in memory on a given engine, as a convergence probe or one sample of disorder does.

    The chains must start from `Setup.for_model(engine.model)`.
    """
    results = Results(_remembered={Setup.for_model(engine.model).name: engine})
    return [results.once(stage) for stage in stages]


def hash_of(data: bytes) -> str:
    """Return a hash of 20 hexadecimal digits."""
    return hashlib.blake2b(data, digest_size=10).hexdigest()


def digest(*parts: object) -> str:
    """Return a hash of settings or stages. Unlike Python's `hash`, it is the same in every process."""
    return hash_of(_text(parts).encode())


def _text(value: object) -> str:
    """Return a text that two values share only if they have the same content."""
    if isinstance(value, (str, float, int, complex, type(None))):
        return repr(value)
    if isinstance(value, Rows):
        return value.digest
    if isinstance(value, tuple):
        return f"({','.join(map(_text, value))})"
    if isinstance(value, np.ndarray):
        return f"{value.shape}{hash_of(value.tobytes())}"
    # The points of a sweep share these objects, and none can change. So each keeps its own digest.
    attributes: dict[str, str] = vars(value)
    if "_digest" not in attributes:
        attributes["_digest"] = digest(type(value).__name__, _content(value))
    return attributes["_digest"]


def _content(value: object) -> object:
    """Return what identifies an object: its items, its `cache_key`, or the fields of a dataclass."""
    if isinstance(value, Mapping):
        return tuple((key, value[key]) for key in sorted(value))
    if hasattr(value, "cache_key"):
        return value.cache_key
    assert is_dataclass(value), f"a {type(value).__name__} may change, so it cannot name a stage"
    return tuple(getattr(value, field.name) for field in fields(value) if field.compare)
