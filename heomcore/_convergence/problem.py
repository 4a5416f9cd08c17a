"""The problem that a hierarchy is chosen for, and all that can be said of it before anything is propagated.

Such figures are called *a priori*: the time and frequency scales of the sample, the baths' expansions and
their errors, a first guess of the hierarchy, and what a hierarchy of some size would cost.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heomcore._convergence import estimate
from heomcore._convergence.expansions import (
    PADE_ORDERS,
    BathDemand,
    Expansions,
    Transitions,
    balance_error,
    line_error,
)
from heomcore._convergence.observables import ProbeResult
from heomcore._convergence.probe_grids import probe_cost, run_cost, thinned
from heomcore._convergence.readout import FAINTEST, Readout, uncancelled
from heomcore._convergence.tuning import STRATEGY
from heomcore._convergence.visible_error import VisibleError
from heomcore._errors import StudyError
from heomcore._heom.hierarchy import Hierarchy
from heomcore._heom.modes import HierarchyModes, build_modes, first_basis
from heomcore._heom.passband import Passband
from heomcore._heom.truncation import AprioriRanking, plain_count, plain_occupations, rank
from heomcore._model.expansion import Expansion
from heomcore._model.model import Model
from heomcore._model.thermal_bath import ThermalBath, dephasing_time
from heomcore._spectroscopy.common_mode import CommonMode, Envelope, live_grids
from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.disorder import Spread
from heomcore._spectroscopy.engine import Pins
from heomcore._spectroscopy.jump_phases import JumpPhases
from heomcore._spectroscopy.line_model import transition_lines
from heomcore._spectroscopy.pathways import PATHWAYS
from heomcore._spectroscopy.time_function import TimeFunction
from heomcore._spectroscopy.time_grids import Delays
from heomcore._spectroscopy.tolerance import (
    FIT_SHARE,
    HIERARCHY_SHARE,
    MERGING_SHARE,
    NEGLIGIBLE_SHARE,
    PROBED_SHARE,
    ErrorBudget,
    Numerics,
)
from heomcore._units import RAD_PER_FS

_FINEST_BATHS = 1e-7  # signals that cancel cannot ask for better expansions than this
_BESIDE_MERGED = 2.0  # other baths are this much finer beside a merged list, whose terms cost far more
_ROUGHEST_RUN = 0.05  # the loosest tolerance for propagation, however large the hierarchy's own error is
_EQUILIBRATION_TIME = 2e4  # fs: the memory of the baths that an equilibrium with them is taken to feel
_ECHO_TIMES = 24  # the values of t1, within the pulses' reach, at which `envelopes` looks for an echo
_FURTHEST_SAMPLE = 5.0  # the most that disorder moves a line, in standard deviations
_WING = 3.5  # a Gaussian line has fallen to 5 % at this detuning, in units of its dephasing rate


class HierarchySize(NamedTuple):
    """As much of a hierarchy as its cost depends on. Variables of this type are called `extent`."""

    ados: float
    tiers: np.ndarray  # the most quanta in each group of modes, which set the stiffness of the equations

    @classmethod
    def of(cls, hierarchy: Hierarchy) -> "HierarchySize":
        """Return the size of a hierarchy."""
        return cls(len(hierarchy), hierarchy.quanta.max(axis=0))

    @classmethod
    def of_shells(cls, modes: HierarchyModes, shells: np.ndarray) -> "HierarchySize":
        """Return the size that a hierarchy of these `shells` would have, without building it."""
        return cls(modes.shell_sizes(shells).sum(), shells.max(axis=0))

    def grown_to(self, ados: float) -> "HierarchySize":
        """Forecast the size of this hierarchy once it has grown to `ados` ADOs."""
        return HierarchySize(ados, self.tiers * (ados / self.ados) ** STRATEGY.tier_exponent)


@dataclass
class Problem:
    """Some models in their baths, and the time `functions` and signals that are wanted of them.

    The `models` differ only in their Hamiltonians, as samples of disorder do, and share one hierarchy.
    """

    models: Sequence[Model]
    baths: Sequence[ThermalBath]
    temperature: float  # in K
    time: Delays
    numerics: Numerics
    functions: Sequence[TimeFunction]
    readout: Readout
    disorder: Spread
    strictness: float = 1.0  # the factor by which the signals need better expansions than the response does

    @property
    def tolerance(self) -> float:
        """The largest relative error that is allowed in any signal."""
        return self.numerics.tolerance

    @cached_property
    def pins(self) -> Pins:
        """The depth, Padé order and filter that the user gave."""
        return Pins.of(self.numerics)

    @property
    def threshold(self) -> float:
        """The threshold of the filter. On auto it is off, since its noise costs as much as it saves."""
        return float(self.pins.filter or 0)

    @property
    def has_fe(self) -> bool:
        """Whether the models have doubly excited states, and pathways that emit from them."""
        return self.models[0].mu_fe is not None and not self.models[0].skips_fe

    # The scales of time and frequency

    @cached_property
    def common_mode(self) -> CommonMode:
        """The part of the baths and of the disorder that shifts all sites alike, and needs no hierarchy."""
        return CommonMode.of(self.models[0], self.baths, self.numerics).with_disorder(self.disorder)

    @cached_property
    def envelopes(self) -> dict[str, Envelope]:
        """Along t1 and t3, the most that the common mode leaves of any pathway from each time on.

        Where an envelope is low, the hierarchy's own error does not count, nor does it matter if it grows.
        """
        least: dict[str, np.ndarray] = {}
        for function in self.functions if self.common_mode.parts else ():
            for delay, exponent in function.least_exponents(self.common_mode, self.time).items():
                least[delay] = np.minimum(least.get(delay, np.inf), exponent - exponent.min())
        if "t3" in least and self.readout.reach:  # pulses that overlap make an echo even in pump–probe
            grids = self.time["t3"], np.zeros(1), np.linspace(0, self.readout.reach, _ECHO_TIMES)
            echo = reduce(np.minimum, self.common_mode.exponents(PATHWAYS, grids)[0]).min(axis=(1, 2))
            least["t3"] = np.minimum(least["t3"], echo)
        return {
            delay: Envelope(self.time[delay], np.exp(-np.minimum.accumulate(exponent[::-1])[::-1]))
            for delay, exponent in least.items()
        }

    @cached_property
    def jump_phases(self) -> JumpPhases:
        """What the common mode does to excitations that decay. All probes share its exponentials."""
        return JumpPhases(self.common_mode, self.envelopes)

    @cached_property
    def live_time(self) -> Delays:
        """The time grids, cut where the envelopes have ended the response."""
        return live_grids(self.time, self.envelopes, self.tolerance)

    @cached_property
    def horizon(self) -> float:
        """The longest of all delays, in fs."""
        return max((float(grid.max()) for grid in self.time.values()), default=0.0)

    @cached_property
    def spreads(self) -> list[float]:
        """For each bath coordinate, the range of the eigenvalues of Q over g and e, or e and f if larger."""
        spreads = []
        for coupling in self.models[0].couplings:
            levels = [coupling.levels(manifold) for manifold in self.models[0].hamiltonian]
            spreads.append(max(float(np.ptp(np.concatenate(pair))) for pair in pairwise(levels)) or 1.0)
        return spreads

    @property
    def relaxed_manifolds(self) -> list[str]:
        """The manifolds in which a time function starts from an equilibrium that the baths take part in."""
        is_ground_coupled = any(coupling.support("g")[0].any() for coupling in self.models[0].couplings)
        return ["e"] * any(function.start == "e" for function in self.functions) + ["g"] * is_ground_coupled

    @cached_property
    def dephasing_time(self) -> float:
        """The time in fs at which Re g(t) of the common mode plus the strongest coordinate reaches 1.

        The jumps add half of the mean rate at which they empty the states of e.
        """
        model, times = self.models[0], np.geomspace(1, max(self.horizon, 2), 40)
        lineshapes = [bath.lineshape(times).real for bath in self.baths]

        def decay(shares: Mapping[int, float]) -> np.ndarray:
            return sum((share * lineshapes[bath] for bath, share in shares.items()), 0 * times)

        decays = [
            spread**2 * decay(c.shares) for spread, c in zip(self.spreads, model.couplings, strict=True)
        ]
        by_jumps = model.leaving_rates.mean() / 2 * RAD_PER_FS * times
        return dephasing_time(times, by_jumps + decay(model.common) + np.max([0 * times, *decays], axis=0))

    @cached_property
    def spectral_range(self) -> tuple[float, float]:
        """The ends of the visible lines and sidebands, any given window and the lasers' centres, with wings.

        They are in cm⁻¹ from the mean transition, which lies far outside if some sites are dark.
        """
        lines = transition_lines(self.models[0], self.temperature)
        optical = (lines[block] for block in lines.keys() - {"fg"})
        visible = np.concatenate([each.with_sidebands(self.expansions.terms).visible for each in optical])
        positions = [*visible, *(self.readout.window or ()), *self.readout.laser_centres]
        wing = _WING / (RAD_PER_FS * self.dephasing_time)
        return float(min(positions) - wing), float(max(positions) + wing)

    @property
    def passband(self) -> Passband | None:
        """What the signals show of the trajectory along t1, or None if the tolerance holds for all of it."""
        if not (band := (readout := self.readout).band):
            return None
        # A large sweep lists only some of its lasers, and the others may reach further.
        is_complete = not readout.has_broadband and readout.lasers[-1][0] < len(readout.lasers)
        lasers, length = [laser for _, laser in readout.lasers if is_complete], self.time["t1"][-1]
        span = np.abs([*self.spectral_range, *band]).max() + _FURTHEST_SAMPLE * self.disorder.largest_sigma
        return Passband.of(readout.window, lasers, readout.reach, self.common_mode, length, float(span))

    def thinned(self, time: Delays) -> Delays:
        """Return a probe's grids, thinned from `time`. With a window or a laser, no spectrum may fold."""
        may_fold = not (self.readout.window or self.readout.lasers)
        # Twice the spectrum's width leaves room for a very large U. A hidden response is checked at its own.
        width = float(np.ptp(self.spectral_range))
        room = max(abs(shift.fe) for shift in self.readout.shifts) if self.readout.band else width
        return thinned(time, self.dephasing_time, width + room, may_fold=may_fold)

    @cached_property
    def likely_cancellation(self) -> float:
        """The factor by which the faintest signal is smaller than its pathways, from the bare lines."""
        readout = self.readout
        weights = (readout.usual or readout.unusual[0]).weights
        left = uncancelled(readout.shifts, self.models[0], readout.signals, weights, self.dephasing_time)
        return 1 / max(float(left.min()), FAINTEST)

    # The baths' expansions and their errors

    @cached_property
    def _transitions(self) -> dict[str, Transitions]:
        return {manifold: Transitions.of(self.models[0], manifold) for manifold in "ge"}

    @cached_property
    def demand(self) -> BathDemand:
        """The times and frequencies at which the expansions must hold."""
        model, transitions = self.models[0], self._transitions.values()
        largest = max((max(c.shares.values()) * c.size**2 for c in model.couplings), default=0)
        on_one_state = largest + max(model.common.values(), default=0) or 1.0
        gaps = np.concatenate([np.abs(each.gaps).ravel() for each in transitions])
        strengths = np.concatenate([each.strengths.ravel() / on_one_state for each in transitions])
        return BathDemand(
            horizon=max(self.horizon, _EQUILIBRATION_TIME * bool(self.relaxed_manifolds)),
            bandwidth=float(gaps[strengths > STRATEGY.driven].max(initial=0)),
            mixed_gap=float((gaps * np.sqrt(np.minimum(2 * strengths, 1))).max()),
        )

    @cached_property
    def held_baths(self) -> set[int]:
        """The positions of the baths that the hierarchy holds. The others act only in the common mode."""
        return {bath for coupling in self.models[0].couplings for bath in coupling.shares}

    @cached_property
    def merged_baths(self) -> list[int]:
        """The positions of the lists of modes in the hierarchy that are fitted only to what the signals show.

        `VisibleError` knows lines from one ground state, which the baths leave alone.
        """
        is_plain = len(self.models[0].hamiltonian["g"]) == 1 and not self.relaxed_manifolds
        may_merge = is_plain and not self.readout.holds_response
        return [bath for bath in sorted(self.held_baths) if may_merge and self.baths[bath].can_merge]

    @cached_property
    def expansions(self) -> Expansions:
        """Each bath as a sum of exponentials."""
        tolerance = max(self.tolerance / self.strictness, min(self.tolerance, _FINEST_BATHS))
        of_others = tolerance / (_BESIDE_MERGED if self.merged_baths else 1)
        pade, whole, errors, _ = self.demand.expand(self.baths, of_others, self.pins, self.merged_baths)
        terms, visible_errors = list(whole), []
        for number in self.merged_baths:
            bath, criterion = self.baths[number], self._visible_error(number, whole)
            terms[number] = bath.merged_expansion(
                criterion, MERGING_SHARE * tolerance / len(self.merged_baths) ** 0.5
            )
            errors[number] = self.demand.error(bath, terms[number])
            visible_errors.append(criterion(terms[number]))
        return Expansions(pade, terms, errors, float(np.linalg.norm(visible_errors)))

    def _visible_error(self, bath: int, expansions: Sequence[Expansion]) -> VisibleError:
        """Return the measure of one bath's error, in the company of the other baths and of the disorder."""
        model, variance = self.models[0], self.disorder.largest_sigma**2
        held = [(Transitions.of(model, "e", n), expansions[n]) for n in (bath, *self.held_baths - {bath})]
        common = CommonMode.of(model, self.baths, self.numerics)
        common = replace(common, parts=[*common.parts, *[(variance, self.disorder)] * bool(variance)])
        times = self._coherence_length, float(max(self.time.get("t2", [0])))
        return VisibleError(model, held, common, self.readout, *times, self._lowering)

    @cached_property
    def _lowering(self) -> float:
        """The most by which the centre of the lines in fe lies below that in eg, in cm⁻¹; at least 0."""

        def lowering(model: Model) -> float:
            lines = transition_lines(model, self.temperature)
            eg, fe = lines["eg"], lines.get("fe", lines["eg"])
            return eg.centre - fe.centre

        return max(max(map(lowering, self.models)) - min(shift.fe for shift in self.readout.shifts), 0.0)

    @property
    def _coherence_length(self) -> float:
        """The longest time in fs along t1 or t3 at which the response still counts."""
        return max((grid[-1] for delay, grid in self.live_time.items() if delay in ("t1", "t3")), default=0)

    @cached_property
    def pade_error(self) -> float:
        """The a priori error of an automatic Padé order. That of a pinned one is measured in `pinned`."""
        errors = (self.expansions.errors[bath] for bath in self.held_baths if self.baths[bath].uses_pade)
        return sum(errors) if self.pins.pade is None else 0.0

    @cached_property
    def fit_error(self) -> float:
        """The a priori error of the fitted baths that are not merged. Different fits err independently."""
        fitted = (bath for bath in self.held_baths - {*self.merged_baths} if self.baths[bath].is_fitted)
        return float(np.linalg.norm([self.expansions.errors[bath] for bath in fitted]))

    @cached_property
    def line_error(self) -> float:
        """The a priori error that the automatic expansions leave in the excitons' lines."""
        return line_error(self._transitions["e"], self._automatic, self.common_mode, self._coherence_length)

    @cached_property
    def balance_error(self) -> float:
        """The a priori error that the automatic expansions leave in the populations that fluoresce."""
        if "e" not in self.relaxed_manifolds:
            return 0.0
        return balance_error(
            self.models[0], self._transitions["e"], self._automatic, self.temperature, self.tolerance
        )

    @property
    def _automatic(self) -> list[tuple[ThermalBath, Expansion]]:
        """The baths in the hierarchy that are neither pinned nor merged, each with its expansion."""
        unmerged = self.held_baths - {*self.merged_baths}
        numbers = (bath for bath in unmerged if self.baths[bath].is_fitted or self.pins.pade is None)
        return [(self.baths[bath], self.expansions.terms[bath]) for bath in numbers]

    def require_baths(self) -> None:
        """Refuse a tolerance for which the baths cannot be described well enough."""
        fit_error = self.fit_error + self.expansions.visible_error
        causes = {
            f"the Padé order would have to exceed {PADE_ORDERS[-1]}": self.pade_error,
            f"the best fit of a bath leaves an error of {fit_error:.1e}": fit_error,
            f"a bath's g(t) is known only to {self.common_mode.error:.1e}": self.common_mode.error,
        }
        if (error := sum(causes.values())) > HIERARCHY_SHARE * self.tolerance:
            remedy = " Or smooth the table, and give its sharp peaks as `modes`." * (fit_error > 0)
            raise StudyError(
                f"numerics.tolerance: {self.tolerance:g} cannot be reached, because "
                f"{max(causes, key=causes.__getitem__)}. Raise it to {error / FIT_SHARE:.1e}.{remedy}"
            )

    def likely_bath_error(self, order: int) -> float:
        """Return `estimate.bath_error` for a spectrum of this order in the field, or with 0 the response."""
        of_lines = max(self.line_error, self.balance_error * (order == 1)) if order else 0.0
        *_, errors, visible = self.expansions
        of_merged = visible if order else min(sum(errors[bath] for bath in self.merged_baths), 1.0)
        return estimate.bath_error(
            self.pade_error, self.fit_error, of_lines, self.common_mode.error, of_merged, order
        )

    def worst_bath_error(self, result: ProbeResult) -> float:
        """Return the largest error that the baths alone would leave in any held observable of a probe."""
        return result.worst(estimate.probed_errors(np.zeros(1), self.likely_bath_error, result))

    def truncation_target(self, result: ProbeResult) -> float:
        """Return the error allowed to the ADOs: what the baths' error leaves of their joint share.

        The ADOs always get at least a third of that share of the tolerance.
        """
        with_baths = (PROBED_SHARE - self.readout.reserve) * self.tolerance
        return max(estimate.error_left(with_baths, self.worst_bath_error(result)), with_baths / 3)

    # The hierarchy, before any probe

    @cached_property
    def modes(self) -> HierarchyModes:
        """The modes in the basis that the search starts from, or in the usual one under a pinned depth."""
        couplings = self.models[0].couplings
        modes = build_modes(couplings, self.expansions.terms)
        return first_basis(modes, couplings) if self.pins.depth is None else modes

    def ranking(self, modes: HierarchyModes) -> AprioriRanking:
        """Rank the ADOs of these modes by the amplitudes and rates of their terms alone."""
        return rank(modes, self.spreads, self.horizon, self.demand.bandwidth)

    @cached_property
    def off_resonance(self) -> np.ndarray:
        """For each bath coordinate, the factor by which its ADOs matter more than their size shows; mostly 1.

        A coordinate that only drives transitions across wide gaps, as into a trap, has tiny ADOs. But an ADO
        that is left out acts as white noise, at the peak of the bath's spectrum S(ω), which overstates those
        transitions by max |Q_ab|² max S / max |Q_ab|² S(E_a − E_b). Only ratios between coordinates count.
        """
        levels, states = self.models[0].eigenstates["e"]
        gaps, frequencies = levels[:, None] - levels, np.linspace(-1, 1, 400) * (np.ptp(levels) + 1)
        spectra, factors = [bath.golden_rule_rate(frequencies, self.temperature) for bath in self.baths], []
        for coupling in self.models[0].couplings:
            touched, q = coupling.support("e")
            strengths = np.abs(states[touched].conj().T @ q @ states[touched]) ** 2
            spectrum = sum((share * spectra[n] for n, share in coupling.shares.items()), 0 * frequencies)
            at_gaps = np.interp(gaps, frequencies, spectrum / (spectrum.max() or 1))
            np.fill_diagonal(at_gaps, 1)  # dephasing feels all of the bath
            felt = max((strengths * at_gaps).max(), NEGLIGIBLE_SHARE * strengths.max(), 1e-300)
            factors.append(strengths.max() / felt)
        ratios = np.maximum(factors, 1)
        return np.asarray(np.maximum(ratios / (STRATEGY.off_resonance * ratios.min(initial=np.inf)), 1))

    @cached_property
    def expected_extent(self) -> HierarchySize:
        """About the size that the search will end with, or the exact size under a pinned depth.

        It counts the ADOs whose a priori share of the response exceeds the tolerance. Each mode that
        oscillates leaves an error of its own, and those add in quadrature, so G of them get 1/√G of it.
        """
        modes, depth = self.modes, self.pins.depth
        if depth is not None:
            ados = float(min(plain_count(modes, depth), 10**300))  # a float must be able to hold it
            return HierarchySize(ados, np.full(len(modes.groups), depth))
        relief = STRATEGY.site_relief * np.log(max(len(self.spreads) / 2, 1))
        crowding = np.log(max(sum(group.frequency > 0 for group in modes.groups), 1)) / 2
        level, ranking = float(max(-np.log(self.tolerance) - relief, 1.0) + crowding), self.ranking(modes)
        return HierarchySize(max(ranking.count(level), modes.count + 1), np.maximum(ranking.tiers(level), 1))

    def plain_hierarchy(self) -> Hierarchy:
        """Return the hierarchy of a pinned depth, with every ADO up to that tier."""
        assert self.pins.depth is not None
        return Hierarchy(self.modes, plain_occupations(self.modes, self.pins.depth))

    # Costs

    def size(self, extent: HierarchySize) -> ProblemSize:
        """Return the figures from which the cost model prices this problem on a hierarchy of this size."""
        model, groups, tiers = self.models[0], self.modes.groups, extent.tiers
        excited = model.hamiltonian["e"]
        fastest = np.sqrt(tiers * self.modes.scales) + tiers * [group.frequency for group in groups]
        return ProblemSize(
            ados=extent.ados,
            states=(len(model.hamiltonian["g"]), len(excited), len(model.hamiltonian.get("f", ()))),
            axes=len(model.mu_eg),
            partners=int(np.count_nonzero(excited - np.diag(excited.diagonal()))) / len(excited),
            frequency=float(np.ptp(np.linalg.eigvalsh(excited)) + max(fastest, default=0)),
            damping=float(max((n * group.rate for n, group in zip(tiers, groups, strict=True)), default=0)),
            tolerance=self.tolerance,
            coupled_ground="g" in self.relaxed_manifolds,
            modes=self.modes.count,
            copies=self.decay_copies,
            rings=any(group.frequency > group.rate for group in groups),
            skips_fe=model.skips_fe,
        )

    @cached_property
    def decay_copies(self) -> tuple[int, int]:
        """About the number of copies of gg along t2, and of eg along t3, that `jump_phases` will ask for."""
        rate = self.models[0].decay_rate
        if not rate or all(function.order <= 1 for function in self.functions):
            return 0, 0
        t2, t3 = (float(max(self.live_time.get(delay, [0]))) for delay in ("t2", "t3"))
        phases, accuracy = self.jump_phases, ErrorBudget.of(self.tolerance).jump_phases
        return len(phases.along_t2(t2, rate, accuracy).rates), len(phases.along_t3(t3, rate, accuracy).rates)

    def probe_cost(self, extent: HierarchySize) -> Cost:
        """Estimate the cost of one probe of all models."""
        of_one = probe_cost(self.size(extent), tuple(self.functions), self.live_time)
        return of_one._replace(seconds=len(self.models) * of_one.seconds)

    def run_cost(self, extent: HierarchySize, error: float = 0.0) -> Cost:
        """Estimate the cost of the whole calculation for one model, on a hierarchy with this `error`."""
        size = replace(self.size(extent), tolerance=self.run_tolerance(error))
        return run_cost(size, self.functions, self.live_time)

    def run_tolerance(self, error: float) -> float:
        """Return the tolerance for propagating. Where a budget leaves a large `error`, it may be as rough."""
        return max(self.tolerance, min(error / 2, _ROUGHEST_RUN)) if self.numerics.budget else self.tolerance
