"""A task with the means to run it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from heomcore._model import Model, build_model
from heomcore._pipeline.physics import budget_for
from heomcore._pipeline.task import Shelf, Task
from heomcore._record import Record
from heomcore._response.budget import Budget


@dataclass(frozen=True)
class Work:
    task: Task
    shelf: Shelf
    threads: int
    memory_limit: float | None
    progress: Callable[[float], None] | None

    def __getitem__(self, setting: str) -> Any:
        return self.task.settings[setting]

    @property
    def budget(self) -> Budget:
        return budget_for(self["system"], self["tolerance"])

    def input(self, role: str) -> Record:
        return self.shelf.load(self.task.needs[role])

    def model(self, site_shifts: np.ndarray | None = None) -> Model:
        return build_model(self["system"], self["baths"], doubles=self["doubles"], site_shifts=site_shifts)
