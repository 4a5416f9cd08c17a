"""Families: the points of a study that share one hierarchy, and what must be checked for them all.

The points of a family differ only in their doubly excited states, a uniform U, their polarization, their
pulses or their detection. None of these changes the baths' dynamics, so the hierarchy is chosen once, and
most propagation is shared. But some of these settings make a signal much smaller than its pathways, and so
ask for a better hierarchy. The family's `Readout` lists those, for the choice of the hierarchy to check.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from heomcore._convergence.readout import Readout, checked_shifts, checked_yields, is_dimmed, uncancelled
from heomcore._model.thermal_bath import ThermalBath, dephasing_time
from heomcore._spectroscopy.disorder import Spread
from heomcore._spectroscopy.line_model import transition_lines
from heomcore._spectroscopy.physics import Physics
from heomcore._spectroscopy.polarization import Polarization
from heomcore._spectroscopy.pulse_orderings import DOUBLE_QUANTUM, ECHO, Illumination
from heomcore._spectroscopy.pulses import Laser
from heomcore._spectroscopy.signal import functions_of
from heomcore._spectroscopy.stage import digest
from heomcore._spectroscopy.time_grids import ShiftAndYield
from heomcore._spectroscopy.tolerance import LENGTH_SHARE, LEVEL_SHARE, PROBED_SHARE, PULSE_SHARE, STEP_SHARE
from heomcore._units import RAD_PER_FS

if TYPE_CHECKING:  # a job should not wait for the code that reads studies
    from heomcore._study import Experiment, ResolvedStudy

_NEARLY_THE_PEAK = 0.7  # a window shows the peak if it holds a line with this share of the greatest strength
_LARGEST_F = 1500  # the most doubly excited states that are diagonalised while planning
_LEAST_LEFT = 0.05
"""Of the probe's coherence at negative delays. A smaller signal draws a warning, and no larger hierarchy."""


@dataclass
class Family:
    """The distinct settings of the points that share a hierarchy.

    Wherever these sets become sequences they are sorted by `digest`, so that stage names do not vary.
    """

    number: int
    spread: Spread
    variants: set[Physics] = field(default_factory=set)
    polarizations: set[Polarization] = field(default_factory=set)
    shifts: set[ShiftAndYield] = field(default_factory=set)
    lasers: set[Laser] = field(default_factory=set)
    has_impulsive_point: bool = False
    samples: int = 1  # the most samples of disorder that must share one `numerics.budget`

    def add(self, settings: "Experiment", physics: Physics, shift: ShiftAndYield) -> None:
        """Add one point."""
        self.variants.add(physics)
        self.polarizations.add(settings.polarization)
        self.shifts.add(shift)
        self.lasers.update([settings.laser] if settings.laser else [])
        self.has_impulsive_point |= not settings.laser
        if (disorder := settings.disorder) and settings.numerics.budget:
            usual = self.spread.quadrature.usual_samples(disorder._tolerance)
            self.samples = max(self.samples, usual if disorder.samples == "auto" else disorder.samples)

    def propagated(self, physics: Physics, study: "ResolvedStudy") -> Physics:
        """Return one of the `variants` without the blocks that no point detects, once all have been added.

        At Γ = 1 the pathways through fe vanish. Then only R8 still needs f. It is a part of the
        double-quantum signal, and of the other signals while the third pulse overlaps the first two.
        """
        if any(shift.weight("fe") for shift in self.shifts):
            return physics
        has_double_quantum = any(signal.function.direction == DOUBLE_QUANTUM for signal in study.signals)
        reach = Illumination(self.lasers, [physics], self.spread.largest_sigma).reach
        has_overlap = bool(self.lasers) and min(study.time["t2"]) < reach
        return physics.without_fe(doubles=has_double_quantum or has_overlap)

    def polarizations_of(self, orientation: str) -> tuple[Polarization, ...]:
        """Return the polarizations of the points whose sample has this `orientation`."""
        return tuple(sorted((p for p in self.polarizations if p.orientation == orientation), key=digest))

    @cached_property
    def illumination(self) -> Illumination:
        """What the family's finite pulses ask for. It must not be read until all points have been added."""
        return Illumination(self.lasers, self.variants, self.spread.largest_sigma)

    def readout(self, study: "ResolvedStudy") -> Readout:
        """Return the signals, polarizations, uniform U, Γ and lasers at which to check the hierarchy."""
        physics, signals = min(self.variants, key=digest), study.signals
        is_small = physics.system._sizes["f"] * physics.doubles <= _LARGEST_F

        def is_usual(p: Polarization) -> bool:
            """Say whether a check at parallel polarizations also serves this averaged polarization."""
            if p.orientation == "scalar" or p == p.parallel:
                return True
            return is_small and not is_dimmed(p, physics.bare_model, functions_of(signals))

        fixed = self.polarizations_of("fixed")
        averaged = sorted(self.polarizations.difference(fixed), key=digest)
        usual = list(filter(is_usual, averaged))
        unusual = (*fixed, *(polarization for polarization in averaged if polarization not in usual))
        parallel = Polarization(((1.0, 0.0, 0.0),) * 4, usual[0].orientation) if usual else None

        may_hide, lasers = _may_hide_response(physics, study), self.illumination.probed
        positions = map(self.illumination.position, self.lasers)
        has_broadband = not may_hide or self.has_impulsive_point or -1 in positions
        window = self._hiding_window(physics, study, may_hide)

        def share_left(shifts: Sequence[ShiftAndYield]) -> np.ndarray:
            weights, dephasing = (parallel or unusual[0]).weights, _site_dephasing(*physics.thermal_baths)
            return uncancelled(shifts, physics.bare_model, signals, weights, dephasing)

        given = {shift.centred for shift in self.shifts} if physics.doubles else {ShiftAndYield()}
        yields = checked_yields(given, share_left if is_small else None)
        # The lines show which U cancel most only if the whole spectrum is seen.
        shifts = checked_shifts(given, yields, share_left if is_small and not (window or lasers) else None)
        readout = Readout(
            signals,
            parallel,
            unusual,
            shifts,
            window,
            reserve=self._reserve(physics, study),
            lasers=lasers,
            reach=self.illumination.reach,
            holds_response=False,
            has_broadband=has_broadband,
        )
        if may_hide and (window or not readout.has_unfiltered):
            return readout
        # Where the tolerance holds for the response, the impulsive spectra are checked too.
        return replace(readout, holds_response=True, has_broadband=True)

    def _reserve(self, physics: Physics, study: "ResolvedStudy") -> float:
        """Return the share of the tolerance that the hierarchy must leave to the other causes of error."""
        # Finite pulses take the response at nodes of their own, so the grids' steps then cause no error.
        feels_steps = self.has_impulsive_point or any(
            not signal.function.direction for signal in study.signals
        )
        reserve = (LENGTH_SHARE + STEP_SHARE * feels_steps) * bool(study.frequency.automatic)
        reserve += PULSE_SHARE * bool(self.lasers) + LEVEL_SHARE * any(physics.automatic_levels)
        if any(signal.takes_negative_delays for signal in study.signals) and study.time["t2"][-1] < 0:
            # The probe always comes first, so the errors will grow by `Spectra.negative_delay_factor`.
            reserve += (PROBED_SHARE - reserve) * (1 - self._coherence_left(physics, -study.time["t2"][-1]))
        return reserve

    def _coherence_left(self, physics: Physics, time: float) -> float:
        """Return roughly |exp(−g(t))| of one site after a `time` in fs, but at least `_LEAST_LEFT`."""
        exponent = sum(bath.lineshape(np.array([time])).real[0] for bath in physics.thermal_baths)
        exponent += (RAD_PER_FS * self.spread.largest_sigma * time) ** 2 / 2
        return max(float(np.exp(-exponent)), _LEAST_LEFT)

    def _hiding_window(
        self, physics: Physics, study: "ResolvedStudy", may_hide: bool
    ) -> tuple[float, float] | None:
        """Return the study's window, from the mean transition, if errors are to be measured only there.

        They are relative to the maximum within the window. So one that leaves out the strongest lines needs
        a better hierarchy. One that leaves out the sidebands of vibrations needs a smaller one, if it
        `may_hide` them. Any other window is ignored, so that changing it repeats no propagation.
        """
        first, last = study.frequency.axis[0], study.frequency.axis[-1]
        centre = study.frequency.reference + next(iter(self.shifts)).eg
        window = round(first - centre, 6), round(last - centre, 6)
        lowest, highest = physics.system._transition_range(doubles=False, effort=0)
        sharp = (bath.broadening for bath in physics.thermal_baths if bath.can_merge)
        if may_hide and any(last < lowest - each.reorganization + each.reach for each in sharp):
            return window
        if first <= lowest and highest <= last:
            return None
        detunings, strengths = transition_lines(physics.reduced().bare_model, physics.temperature)["eg"]
        is_inside = (first <= centre + detunings) & (centre + detunings <= last)
        shows_peak = strengths[is_inside].max(initial=0) >= _NEARLY_THE_PEAK
        return None if shows_peak else window


def _may_hide_response(physics: Physics, study: "ResolvedStudy") -> bool:
    """Say whether the tolerance may be held to the signals alone, where a laser or a window filters them.

    That needs an echo signal, and beside it at most absorption and circular dichroism. A double-quantum
    signal, and a probe that comes first, take their errors from the response. So does the reference with
    which pinned settings are compared.
    """
    others = [function for function in functions_of(study.signals) if function.direction != ECHO]
    has_echo = len(others) < len(functions_of(study.signals))
    is_plain = all(function.order == 1 and function.start == "g" for function in others)
    return has_echo and is_plain and min(study.time["t2"]) >= 0 and not physics.has_pins


@lru_cache(maxsize=256)
def _site_dephasing(*baths: ThermalBath) -> float:
    """Return the dephasing time in fs of a site that feels all of these baths."""
    times = np.geomspace(1, 1e3, 24)
    return dephasing_time(times, sum((bath.lineshape(times).real for bath in baths), 0 * times))
