"""Disorder of variables: each sample is a system of its own, read anew from the formulas of `system`.

So whatever depends on a variable varies with it, such as the dipoles of a twisted dimer, their coupling and
their chirality. Only the baths stay as they are, and with them the hierarchy and the common mode.

A *deviation* is a variable's distance from its mean, in units of its standard deviation.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from heomcore._errors import StudyError
from heomcore._input.formulas import Variables, evaluated
from heomcore._input.ranges import is_number
from heomcore._input.rows import frozen, thawed
from heomcore.systems import System
from heomcore.systems._blocks import AnySystem

_TYPICAL = 2.0  # the deviation at which `line_sigma` is measured; 1 would understate a curved dependence


@dataclass(frozen=True)
class VariableSpread:
    """Independent Gaussian distributions of the variables that one point's `system` depends on.

    Everything that a sample is made from is a field, so points with equal spreads may share their samples.
    """

    system: Mapping[str, Any]  # its keys, with only those formulas that use a variable of `sigmas`
    means: Variables  # of every variable in those formulas
    sigmas: Variables  # the standard deviations, in the order of the variables' names
    reach: float  # no sample has a larger deviation

    def __len__(self) -> int:
        return len(self.sigmas)

    @cached_property
    def mean(self) -> System:
        """The system at the means of the variables, in normal form."""
        return self._as_written._normal

    def system_at(self, deviations: np.ndarray) -> System:
        """Return the normal form of one sample, with its vibrations in the order of the `mean` system's."""
        shifts = zip(self.sigmas.items(), deviations.clip(-self.reach, self.reach).tolist(), strict=True)
        values = {name: self.means[name] + sigma * x for (name, sigma), x in shifts}
        try:
            return self._read({**self.means, **values})._sample_of(self._as_written)
        except StudyError as error:
            moved = (f"{name} = {value:g}" for name, value in values.items() if value != self.means[name])
            raise StudyError(
                f"disorder.variables: a sample has {', '.join(moved)}, and there {error} Samples reach "
                f"{self.reach:.2g} standard deviations, so narrow the spread, or let a formula such as "
                "=exp(x) keep the setting in its range."
            ) from None

    def check(self) -> None:
        """Refuse a spread that takes the system out of its range along any one variable."""
        for _ in self._along_each(self.reach):
            pass

    @cached_property
    def propagated(self) -> Self:
        """This spread without a uniform U that all samples have, which is only a phase."""
        # A third level has a shift of its own, and a decay makes the phase depend on the time of the jump.
        if getattr(self.mean, "overtones", None) or self.mean._decays or not is_number(self.system.get("U")):
            return self
        return replace(self, system=frozen({key: value for key, value in self.system.items() if key != "U"}))

    @cached_property
    def line_sigma(self) -> float:
        """About the largest standard deviation in cm⁻¹ that the spread gives to the position of any line."""
        mean = self.mean._line_energies
        shifts = [
            max(np.abs(s._line_energies - mean).max() for s in pair) for pair in self._along_each(_TYPICAL)
        ]
        return float(np.linalg.norm(shifts) / _TYPICAL)

    def widened(
        self, range_of: Callable[[System], tuple[float, float]], deviation: float
    ) -> tuple[float, float]:
        """Return the range of the lines over the samples within `deviation`, from that of one system.

        Each variable moves an end of the range outwards. These moves add in squares, as Gaussian widths do.
        """
        low, high = range_of(self.mean)
        ends = np.array([[range_of(system) for system in pair] for pair in self._along_each(deviation)])
        down, up = (low - ends[..., 0].min(axis=1)).clip(0), (ends[..., 1].max(axis=1) - high).clip(0)
        return low - float(np.linalg.norm(down)), high + float(np.linalg.norm(up))

    def _along_each(self, deviation: float) -> Iterator[tuple[System, System]]:
        """Yield for each variable the two systems in which it alone has this deviation, down and up."""
        for deviations in deviation * np.eye(len(self)):
            yield self.system_at(-deviations), self.system_at(deviations)

    @cached_property
    def _as_written(self) -> System:
        return self._read(self.means)

    def _read(self, variables: Variables) -> System:
        system: System = AnySystem().read(thawed(evaluated(self.system, variables, "system")), "system")
        return system
