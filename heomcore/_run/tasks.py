"""Tasks: the units of work that `simulate` and the workflow both run.

A stage that has a `rule` is stored, and is one task. The stages without a rule that it needs run within it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heomcore._errors import StudyError
from heomcore._record import Record
from heomcore._spectroscopy.cost import PROCESS_BYTES, Cost, ProblemSize
from heomcore._spectroscopy.memory import require_memory
from heomcore._spectroscopy.stage import Results, Stage
from heomcore._stages.setup import PointSetup

_TASK_SECONDS, _FILE_BYTES = 0.01, 2.5e4  # what even an empty task takes, and its NetCDF file


@dataclass(frozen=True)
class Task:
    """A stored stage, with what is known of its cost. It is pickled on its way to a job."""

    stage: Stage[object]
    size: ProblemSize  # the expected size of its model and its hierarchy
    family: int  # the number of its `Family`, by which the workflow groups tasks into jobs
    label: str  # the first point that needs the task, in the user's words
    pace: float = 1.0  # its time as a trial found it, over the time that its stages' `cost` gives
    spread: float = 1.0  # the factor by which its time may be off, once `trial` has judged that

    @property
    def name(self) -> str:
        """The name under which its result is stored."""
        return self.stage.name

    @cached_property
    def needs(self) -> list[str]:
        """The names of the earlier tasks that it reads."""
        inputs = (stage for part in _within(self.stage) for stage in part.inputs)
        return list(dict.fromkeys(stage.name for stage in inputs if stage.rule))

    @cached_property
    def cost(self) -> Cost:
        """The estimated cost of running it in a process of its own."""
        parts = {part.name: part for part in _within(self.stage)}.values()
        seconds, memory, disk = Cost.in_a_row(part.cost(self.size) for part in parts)
        return Cost(_TASK_SECONDS + self.pace * seconds, PROCESS_BYTES + memory, _FILE_BYTES + disk)

    def run(self, results: Results) -> Record:
        """Run the stage and return its record. Values that overflow or are not finite raise `StudyError`."""
        self._require_room(results)
        try:
            record = self.stage.record(results)
            for name, variable in record.variables.items():
                if variable.data.dtype.kind in "fc" and not np.isfinite(variable.data).all():
                    raise FloatingPointError(f"{name} of stage {self.stage.rule} is not finite")
        except ArithmeticError as cause:
            raise StudyError(
                f"numerics: {cause}. A hierarchy that is cut off too early is unstable, and so is a bath "
                "whose spectrum goes negative. Set numerics.depth and numerics.pade to auto, or raise them; "
                "check any `exponentials`."
            ) from None
        return record

    def _require_room(self, results: Results) -> None:
        """Refuse if the hierarchy that was chosen is larger than its forecast, and exceeds the memory."""
        setup = next((part for part in _within(self.stage) if isinstance(part, PointSetup)), None)
        if setup and (ados := len(results[setup.choice].occupations)) > self.size.ados:
            needed = replace(self, size=replace(self.size, ados=ados)).cost.memory
            require_memory(needed, ados, results.memory_limit, setup.physics.numerics)


def _within(stage: Stage[object]) -> list[Stage[object]]:
    """Return a stage and all that run within it. One that is reached in two ways is listed twice."""
    return [stage, *(part for needed in stage.inputs if not needed.rule for part in _within(needed))]
