"""The error of a hierarchy, from the last probes of a growing series.

The change between two probes is the error that the added ADOs removed. What is left is to that change as the
effect still left out is to the effect that was added.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heomcore._convergence.probe import ProbeResult, distance
from heomcore._dynamics.effects import AdoEffects
from heomcore._dynamics.hierarchy import Hierarchy

_FIRST_RATIO, _LATER_RATIO, _MOST_RATIO = 0.7, 0.2, 0.85
_SLOWEST_POWER = 0.45  # with 60 modes, the slowest case known, the error goes as 1 / ADOs^0.45
_FIRST_YIELD, _LATER_YIELD = 0.03, 0.012


@dataclass(frozen=True)
class ProbeTrial:
    """One probe, with what it measured."""

    shells: np.ndarray
    hierarchy: Hierarchy
    reading: ProbeResult
    effects: AdoEffects

    @cached_property
    def neglect(self) -> float:
        return self.effects.neglect(self.shells)


@dataclass(frozen=True)
class ProbePair:
    """Two probes in a row. `last_change` is that of the step before, if there was one."""

    earlier: ProbeTrial
    later: ProbeTrial
    last_change: float | None = None

    @cached_property
    def change(self) -> float:
        return distance(self.later.reading.values, self.earlier.reading.values)

    @cached_property
    def error(self) -> float:
        """Of the later probe."""
        ratio = max(self._ratio, self._least_ratio)
        return max(self.change * ratio / (1 - ratio), self._least_yield * self.later.neglect)

    @property
    def is_steep(self) -> bool:
        """Whether the error fell so fast that `error` is only a bound."""
        return self._ratio < self._least_ratio

    def shells_for(self, error: float) -> int:
        """How many of the later probe's leading shells would have this error."""
        per_effect = self.change / (self._earlier_neglect * (1 - self._ratio))
        if self._ratio != self._ratio_of_effects:  # then the error does not fall as the effect does
            per_effect = self.error / max(self.later.neglect, 1e-300)
        return self.later.effects.within_neglect(error / max(per_effect, self._least_yield))

    def shells_between(self, error: float) -> int:
        """The same for an error between those of the two probes, on the power law that joins them."""
        share = max(np.log(error / self.error), 0) / np.log1p(self.change / self.error)
        ados = len(self.later.hierarchy)
        return self.later.effects.holding(ados * (len(self.earlier.hierarchy) / ados) ** share)

    @property
    def _least_ratio(self) -> float:
        """The first step also mends the a priori ranking, so the next one may gain much less."""
        return _FIRST_RATIO if self.last_change is None else _LATER_RATIO

    @property
    def _least_yield(self) -> float:
        """The least error per effect left out. Two probes can agree by chance, and three hardly do."""
        return _FIRST_YIELD if self.last_change is None else _LATER_YIELD

    @cached_property
    def _earlier_neglect(self) -> float:
        return max(self.later.effects.neglect(self.earlier.shells), 1e-300)

    @property
    def _ratio_of_effects(self) -> float:
        return self.later.neglect / self._earlier_neglect

    @cached_property
    def _ratio(self) -> float:
        """Of the later error to the earlier. It is never below what the last two changes showed.

        The effects of many modes overstate it, since their phases differ, so they count only up to a limit.
        """
        if self.last_change is None:
            return min(self._ratio_of_effects, _MOST_RATIO)
        slowest = (len(self.earlier.hierarchy) / len(self.later.hierarchy)) ** _SLOWEST_POWER
        seen = self.change / max(self.last_change, 1e-300)
        return min(max(min(self._ratio_of_effects, slowest), seen), _MOST_RATIO)
