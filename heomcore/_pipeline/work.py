"""A task with the means to run it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from heomcore._model import Model
from heomcore._pipeline.physics import budget_for, is_split
from heomcore._pipeline.task import Shelf, Task
from heomcore._record import Record
from heomcore._response.budget import Budget
from heomcore._response.common_mode import CommonMode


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
        return budget_for(self["system"], self["numerics"].tolerance)

    def input(self, role: str) -> Record:
        return self.shelf.load(self.task.needs[role])

    def model(self, site_shifts: np.ndarray | None = None) -> Model:
        options = {"doubles": self["doubles"], "split": is_split(self["numerics"])}
        model: Model = self["system"]._build(self["baths"], **options, site_shifts=site_shifts)
        return model

    def common_mode(self, model: Model) -> CommonMode:
        baths = [bath._at(self["temperature"]) for bath in self["baths"]] if model.common else []
        return CommonMode.of(model, baths, self["numerics"])
