"""Where a running stage gets the results of those that it needs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol, TypeVar, cast

from heomcore._chain.stage import Setup, Stage
from heomcore._record import Record
from heomcore._response.engine import Engine, Progress

T = TypeVar("T")


class StageStore(Protocol):
    """Keeps the records of finished stages by name: as files in the workflow, in memory in `simulate`."""

    def load(self, name: str) -> Record: ...

    def names(self, prefix: str) -> list[str]:
        """The finished stages whose names start with `prefix`."""

    def save_unfinished(self, name: str, record: Record) -> None:
        """Keep a stage's work so far, in case its process is killed."""

    def load_unfinished(self, name: str) -> Record | None: ...


class MemoryStore(dict[str, Record]):
    def load(self, name: str) -> Record:
        return self[name]

    def names(self, prefix: str) -> list[str]:
        return [name for name in self if name.startswith(prefix)]

    def save_unfinished(self, name: str, record: Record) -> None:
        """Nothing in memory outlives its process."""

    def load_unfinished(self, name: str) -> None:
        return None


@dataclass(frozen=True)
class Results:
    """`results[stage]` reads a stage that has a rule from the store, if there is one, and runs any other."""

    store: StageStore | None = None
    threads: int = 1
    memory_limit: float | None = None  # in GiB; None stands for this machine's memory
    progress: Progress | None = None
    _kept: dict[str, object] = field(default_factory=dict)

    def __getitem__(self, stage: Stage[T]) -> T:
        if stage.name not in self._kept:
            self._kept[stage.name] = self.once(stage)
        return cast(T, self._kept[stage.name])

    def once(self, stage: Stage[T]) -> T:
        """The same for a result that nothing else needs, so that it is not kept."""
        if stage.rule and self.store is not None:
            return stage.read(self.store.load(stage.name))
        return stage.run(self)


def run_on(engine: Engine, stages: Iterable[Stage[T]]) -> list[T]:
    """Run chains that start from a plain `Setup`, all in memory: for a probe, or one sample of disorder."""
    results = Results(_kept={Setup.for_model(engine.model).name: engine})
    return [results.once(stage) for stage in stages]
