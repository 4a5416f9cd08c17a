"""The unit of work that `simulate` and the workflow both run."""

from dataclasses import dataclass
from typing import Any, Protocol

from heomcore._record import Record
from heomcore._response.cost import Cost

STAGES = (
    "converge",
    "equilibrium",
    "propagate_t1",
    "branch_t2",
    "heisenberg_t3",
    "sample_disorder",
    "contract",
    "transform",
)
"""In an order in which they can run. Each is a rule of the workflow and a folder of `stages/`."""


@dataclass(frozen=True)
class Task:
    """One stage result. It can be pickled and run elsewhere."""

    name: str  # "<stage>/<kind>-<hash of everything that the result depends on>"
    settings: dict[str, Any]  # shared between tasks: never change it
    needs: dict[str, str]  # role → name of an earlier task
    cost: Cost
    family: str  # the same for tasks of one chain of stages, which are best kept in matching jobs
    label: str  # the first point that needs the task, in the user's words

    @property
    def stage(self) -> str:
        return self.name.partition("/")[0]

    @property
    def kind(self) -> str:
        """What the task is within its stage, such as the block: ee, gg or fg."""
        return self.name.partition("/")[2].partition("-")[0]


class Shelf(Protocol):
    """Where finished tasks are kept: files in the workflow, memory in `simulate`."""

    def load(self, name: str) -> Record: ...

    def names(self, prefix: str) -> list[str]:
        """The finished tasks whose names start with `prefix`."""
        ...

    def save_unfinished(self, name: str, record: Record) -> None:
        """Keep a task's work so far, in case its process is killed."""

    def load_unfinished(self, name: str) -> Record | None: ...
