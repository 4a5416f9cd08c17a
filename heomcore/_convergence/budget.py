"""The time and memory that the search for a hierarchy may use.

Two clocks run. `spent` is processor time, against which a user's `numerics.budget` is held. `work` is the
time by the cost model. That is the same on every machine, so a search that it ends is reproducible.
"""

from dataclasses import dataclass, field
from math import inf

from heomcore._convergence.tuning import STRATEGY
from heomcore._heom.clock import work_clock
from heomcore._spectroscopy.cost import PROCESS_BYTES, TRIAL_BYTES, Cost
from heomcore._spectroscopy.engine import Progress
from heomcore._spectroscopy.memory import allowed_bytes


@dataclass
class SearchBudget:
    """The limits of one search, and what it has used. Times are seconds of one core, from its creation."""

    memory_limit: float | None = None  # in GiB; None stands for the machine's memory
    seconds: float = inf  # `numerics.budget`, for the search and the `runs` together
    runs: int = 1  # on the chosen hierarchy: one for each sample of disorder, or none for a mere reference
    work_limit: float = inf  # for a search whose rough answer will do, as in a plan
    progress: Progress | None = None
    refuses: bool = True  # whether a tolerance that is out of reach raises an error
    work: float = 0.0  # of all probes so far
    pace: float = 1.0  # the last probe's processor time over its work
    expected: float = 0.0  # the time that the whole search is likely to take
    _start: float = field(default_factory=work_clock)

    @property
    def spent(self) -> float:
        """The processor time used so far."""
        return work_clock() - self._start

    def report(self, _: float = 0.0) -> None:
        """Report the share of the expected time that has passed. It stays below 1 even after that time."""
        if self.progress:
            self.progress(self.spent / max(self.expected, 1.1 * self.spent, 1e-9))

    def affordable_runs(self, probe_seconds: float, run: Cost) -> float:
        """Return the factor by which one more probe and all runs could cost more, and still be affordable."""
        if self.seconds == inf:
            return inf
        in_time = (self.seconds - self.spent) / (probe_seconds + self.runs * run.seconds or 1e-9)
        # The search may exceed this factor by the `slack`. The time may be overrun so, but not the memory.
        return min(in_time, self._free_bytes / (STRATEGY.slack * run.memory))

    def affordable_growth(self, probe_work: float, probe_bytes: float, run: Cost) -> float:
        """Return the factor by which a hierarchy with these costs may grow for one more probe.

        Early in a budget, that probe may be too large to be run in full afterwards. It still ranks the ADOs,
        and shows the error of a smaller hierarchy.
        """
        growth, probe_seconds = (self.work_limit - self.work) / probe_work, self.pace * probe_work
        if self.work_limit < inf:
            growth = min(growth, TRIAL_BYTES / probe_bytes)
        if self.seconds == inf:
            return growth
        only_to_compare = (STRATEGY.probing_share * self.seconds - self.spent) / max(probe_seconds, 1e-9)
        in_time = max(only_to_compare, self.affordable_runs(probe_seconds, run))
        return min(growth, in_time, self._free_bytes / probe_bytes)

    @property
    def _free_bytes(self) -> float:
        return allowed_bytes(self.memory_limit) - PROCESS_BYTES
