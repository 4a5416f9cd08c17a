"""The orders in which three finite pulses can act, and what they ask of the propagation.

Impulsive pulses act in the order 1, 2, 3. Finite pulses overlap, so the sample can meet them in any of six
orders, and the emitted field is the sum over all. In each *ordering* the place of the conjugate field E*
selects the pathways: rephasing if it acts first, non-rephasing if second, double-quantum if third. Each
ordering needs the response of its pathways at its own nodes along the three intervals.

A 2D experiment has two delays between its pulses. The *scanned* one is Fourier transformed, and the *held*
one, such as the waiting time, stays a dimension of the spectrum. Times are in fs.

In pump–probe the waiting time may be negative. The probe, pulse 3, then comes first, by a *lead* −t2. Its
coherence evolves along the first interval until the pump perturbs it, so that interval needs nodes there.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from heomcore._errors import StudyError
from heomcore._spectroscopy.disorder import Spread
from heomcore._spectroscopy.pathways import PATHWAYS, Pathway
from heomcore._spectroscopy.physics import Physics, line_model_of
from heomcore._spectroscopy.pulse_nodes import Nodes, Smoothness, Tails, rounded_up, smoothness_of
from heomcore._spectroscopy.pulses import Laser
from heomcore._spectroscopy.stage import digest
from heomcore._spectroscopy.time_grids import Delays
from heomcore._spectroscopy.tolerance import pulse_accuracy
from heomcore._units import RAD_PER_FS

_BROADBAND_GAIN = 0.6  # a laser that leaves this share of every line needs no check of its own
_MOST_PROBED = 12  # the most lasers of a sweep under which the hierarchy is checked
_FLAT_POWER = 6  # `Tails.power` of a measured pulse, which may stay strong until it ends
_LONGEST_REACH, _MOST_FREQUENCIES = 5000.0, 8000  # beyond these, a convolution is refused as too large
# A pulse acts at any time within its duration, so the true delay differs from that of the centres. This is
# about the typical difference for Gaussians, as a share of their reach.
_DELAY_BLUR = 1 / 6
_LONGEST_LEAD = 1e5  # the longest time for which the probe's coherence is propagated
_LEAD_MARGIN = 2.0  # a lead counts up to this multiple of the time that a coherence is expected to last


@dataclass(frozen=True)
class Direction:
    """A direction Σ sign × k in which the field is emitted, with the names of its two delays."""

    name: str
    signs: tuple[int, int, int]  # of the wave vectors of pulses 1, 2 and 3
    first: str  # the delay between pulses 1 and 2
    second: str  # the delay before pulse 3
    scanned: str  # one of these two
    held: str  # the other


ECHO = Direction("echo", (-1, 1, 1), "t1", "t2", scanned="t1", held="t2")
DOUBLE_QUANTUM = Direction("dq", (1, 1, -1), "dq_t1", "dq_t2", scanned="dq_t2", held="dq_t1")


class Scan(NamedTuple):
    """How an experiment places its pulses. Each comes before pulse 3 by some multiples of the two delays."""

    direction: Direction
    by_held: tuple[int, int, int]  # for pulses 1, 2 and 3
    by_scanned: tuple[int, int, int]
    sign: int = 1  # the scanned delay is transformed with exp(sign × iωt)

    def centres(self, held: float, scanned: np.ndarray) -> np.ndarray:
        """Return the times of the pulses' centres, as [pulse, scanned delay]. Pulse 3 is at 0."""
        return np.asarray(-held * np.array(self.by_held)[:, None] - np.outer(self.by_scanned, scanned))


REPHASING = Scan(ECHO, (1, 1, 0), (1, 0, 0), sign=-1)
NONREPHASING = Scan(ECHO, (1, 1, 0), (0, 1, 0))
TWO_QUANTA = Scan(DOUBLE_QUANTUM, (1, 0, 0), (1, 1, 0))


class Ordering(NamedTuple):
    """One order in which the pulses act, with the nodes along the intervals that follow the three actions."""

    direction: Direction
    pulses: tuple[int, ...]  # numbered from 0, in the order in which they act
    t3: Nodes
    t2: Nodes
    t1: Nodes
    longest_t1: float = np.inf  # if the first two pulses are further apart, the coherence has died

    @property
    def signs(self) -> list[int]:
        """The signs of the fields in the order in which they act: −1 for the conjugate one."""
        return [self.direction.signs[pulse] for pulse in self.pulses]

    @property
    def name(self) -> str:
        """The name of its response in a stage file, such as "echo213"."""
        return self.direction.name + "".join(str(pulse + 1) for pulse in self.pulses)

    @property
    def pathways(self) -> tuple[Pathway, ...]:
        """The pathways that the fields drive in this order."""
        signal = ("rephasing", "nonrephasing", "double_quantum")[self.signs.index(-1)]
        return tuple(pathway for pathway in PATHWAYS if pathway.signal == signal)

    @property
    def grids(self) -> dict[str, tuple[float, ...]]:
        """The nodes of t3, t2 and t1, as extra grids of `Delays`.

        If the last field to act has another sign than pulse 3, the second interval is spent in other blocks
        than without overlap. It cannot then share the propagation of the second delay, and gets its own.
        """
        direction = self.direction
        second = direction.second if self.signs[2] == direction.signs[2] else f"{direction.name}_overlap"
        delays = {"t3": self.t3, second: self.t2, direction.first: self.t1}
        return {f"{delay}.{self.name}": nodes.times for delay, nodes in delays.items()}


@dataclass(frozen=True)
class Illumination:
    """All the lasers of the points that share one propagation, and what they ask of it together."""

    lasers: Collection[Laser]  # empty if all pulses are impulsive
    variants: Collection[Physics]  # the samples, which differ only in their doubly excited states
    sigma: float  # the largest width of the disorder, in cm⁻¹

    @cached_property
    def reach(self) -> float:
        """The longest reach of any laser, rounded up so that a small change repeats no propagation."""
        longest = max((laser.reach(self._accuracy) for laser in self.lasers), default=0.0)
        if longest > _LONGEST_REACH:
            raise StudyError(
                f"pulses overlap for {longest / 1000:.3g} ps with their tails; the limit is "
                f"{_LONGEST_REACH / 1000:g} ps. Give a shorter duration, less chirp or a wider spectrum."
            )
        return rounded_up(longest) if longest else 0.0

    @cached_property
    def narrowband(self) -> list[Laser]:
        """The lasers that leave some lines much darker than others, without chirp and sorted by colour.

        Lasers of one colour are sorted by duration, so that those which are `probed` include the extremes.
        Under such a laser a weak line can be the whole signal, and needs a better hierarchy.
        """
        if not self.lasers:
            return []
        lines = np.linspace(*self._sample.system._transition_range(doubles=False, effort=0), 16)
        width = np.sqrt(self._smoothness["eg"].variance)
        w = np.concatenate([lines - width, lines + width])
        gains = {laser.unchirped: (laser.gain("w1", w) * laser.gain("w3", w)).min() for laser in self.lasers}
        narrow = (laser for laser, least in gains.items() if least < _BROADBAND_GAIN)
        return sorted(narrow, key=lambda x: ([(each.center, each.duration) for each in x.fields], digest(x)))

    @property
    def probed(self) -> tuple[tuple[int, Laser], ...]:
        """The `narrowband` lasers under which errors are measured, as pairs (position in that list, laser).

        Their frequencies count from the mean transition.
        """
        offsets, count = self._sample.system._offsets, len(self.narrowband)
        positions = np.linspace(0, count - 1, min(count, _MOST_PROBED)).round().astype(int).tolist()
        return tuple((n, replace(self.narrowband[n], origin=offsets["e"] - offsets["g"])) for n in positions)

    def position(self, laser: Laser | None) -> int:
        """Return the position of a laser in `narrowband`, or −1 for broadband or impulsive pulses."""
        return self.narrowband.index(laser.unchirped) if laser and laser.unchirped in self.narrowband else -1

    def longest_lead(self, time: Delays) -> float:
        """Return the longest of the probe's leads that its coherence may survive, or 0 if there is none.

        The coherence is expected to last as long as the grid of t3, or as the line model, if that is longer.
        """
        if not self.lasers or ECHO.held not in time:
            return 0.0
        needed = (-time[ECHO.held] - self.reach) / _LEAD_MARGIN  # by delay: how long it must last to count
        lasts = time["t3"][-1]
        if needed.max() > lasts:
            line_model = line_model_of(self._sample.reduced(), Spread(()))
            lasts = max(lasts, line_model.lifetime(min(needed.max(), _LONGEST_LEAD), has_echo=False))
        lead = float(-time[ECHO.held][needed <= lasts].min(initial=0))
        if lead > _LONGEST_LEAD or (lasts >= _LONGEST_LEAD and needed.max() > _LONGEST_LEAD):
            raise StudyError(
                f"time.t2 starts at {time[ECHO.held][0] / 1000:g} ps, and the probe's coherence may last "
                f"that long. Start at {-_LONGEST_LEAD / 1000:g} ps or later, or add a bath that dephases it."
            )
        return lead + 0.0

    def orderings(self, directions: Sequence[Direction], time: Delays) -> tuple[list[Ordering], Delays]:
        """Return the orderings that add to these `directions`, and `time` with their nodes as extra grids."""
        if not self.lasers:
            return [], time
        length = max(time[direction.scanned][-1] for direction in directions) + 3 * self.reach
        for field in (field for laser in self.lasers for field in laser.fields):
            low, high = field.band(self._accuracy, (field.center, field.center))
            if (excess := RAD_PER_FS * (high - low) * length / (2 * np.pi) / _MOST_FREQUENCIES) > 1:
                raise StudyError(
                    f"pulses: a duration of {field.duration:.2g} fs cannot be resolved over delays of "
                    f"{length:.0f} fs. Give at least {excess * field.duration * 1.1:.2g} fs, or remove "
                    "pulses to make them impulsive."
                )
        tails = Tails(self.reach, 2 if all(laser.is_gaussian for laser in self.lasers) else _FLAT_POWER)
        lead = self.longest_lead(time)
        return _orderings(tuple(directions), time, lead, tails, self._accuracy, **self._smoothness)

    @cached_property
    def _sample(self) -> Physics:
        """One of the variants, and the same one in every process."""
        return min(self.variants, key=digest)

    @property
    def _accuracy(self) -> float:
        return pulse_accuracy(self._sample.numerics.tolerance)

    @cached_property
    def _smoothness(self) -> dict[str, Smoothness]:
        """The smoothness by block of the variant with the widest lines, whose nodes serve all variants."""
        options = (smoothness_of(physics, self.sigma) for physics in self.variants)
        return max(options, key=lambda blocks: (blocks["fe"].half_width, blocks["fg"].half_width))


@lru_cache(maxsize=64)  # similar points of a sweep ask for the same
def _orderings(
    directions: tuple[Direction, ...],
    time: Delays,
    lead: float,
    tails: Tails,
    accuracy: float,
    **smoothness: Smoothness,
) -> tuple[list[Ordering], Delays]:
    """Return the orderings that the pulses' overlap allows at some delay, and `time` with their nodes.

    `lead` is the `Illumination.longest_lead`.
    """
    orderings = []
    t3 = Nodes.choose(smoothness["fe"], time["t3"], Tails(reach=0), accuracy, is_scanned=True)
    for direction in directions:
        first, second, is_echo = time[direction.first], time.whole(direction.second), direction == ECHO
        leads = -time[direction.second][time[direction.second] < 0]
        usual_block, other_block = ("ee", "fg") if is_echo else ("fg", "ee")
        t1 = Nodes.choose(smoothness["eg"], first, tails, accuracy, is_scanned=is_echo)
        t2 = Nodes.choose(smoothness[usual_block], second, tails, accuracy, is_scanned=not is_echo)
        t2_overlap = Nodes.choose(smoothness[other_block], np.zeros(1), tails, accuracy, is_scanned=False)
        centres = np.cumsum([0, first.min(), second.min()])  # at the delays where the pulses overlap most
        for pulses in permutations(range(3)):
            if max(centres[a] - centres[b] for a, b in combinations(pulses, 2)) >= tails.reach:
                continue
            # An interval is longer than the reach only if the scan can send its two pulses in this order.
            can_lead = pulses[0] == 0 or (pulses[0] == 1 and is_echo)
            is_usual_block = direction.signs[pulses[2]] == direction.signs[2]
            middle = t2 if pulses[2] == 2 else t2.until(tails.reach) if is_usual_block else t2_overlap
            early = t1 if can_lead else t1.until(tails.reach)
            ordering = Ordering(direction, pulses, t3, middle, early)
            if pulses[0] == 2 and leads.size:
                delays = np.append(0, leads[leads <= lead])
                early = Nodes.choose(smoothness["eg"], delays, tails, accuracy, is_scanned=False)
                ordering = ordering._replace(t1=early, longest_t1=max(lead, tails.reach))
            orderings.append(ordering)
    grids = {name: grid for ordering in orderings for name, grid in ordering.grids.items()}
    return orderings, Delays({**time, **grids})


@lru_cache(maxsize=16)  # the points of a sweep must share one `Delays`, which is hashed by identity
def probed_time(time: Delays, reach: float, lead: float) -> Delays:
    """Return the grids on which the hierarchy is checked: `time`, prolonged by the `reach` of the pulses.

    The pulses also mix in the times just after the first held delay. A coherence may be all of the signal
    there and be gone by the next delay, and at t2 = 0 itself a probe sees nothing of the errors along t2.
    Negative waiting times become 0, and t1 covers the probe's longest `lead` in their place.
    """
    if not reach:
        return time
    grids = dict(time)
    for direction in (ECHO, DOUBLE_QUANTUM):
        if (delay := direction.held) in time:
            held = time.whole(delay)
            grids[delay] = np.append(held, [held.min() + _DELAY_BLUR * reach, held.max() + reach / 2])
        if (delay := direction.scanned) in time:
            step = time[delay if len(time[delay]) > 1 else "t3"][1]  # pump–probe has only t1 = 0
            more = reach + max(lead - time[delay][-1], 0) * (direction == ECHO)
            grids[delay] = np.append(time[delay], time[delay][-1] + step * np.arange(1, more / step + 1))
    return Delays(grids)
