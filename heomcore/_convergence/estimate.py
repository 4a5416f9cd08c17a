"""The error that a hierarchy leaves, with one function for each equation of docs/error-estimate.md.

The idea is that of summing a geometric series. Let the last step from a smaller hierarchy to a larger one
have changed a signal by Δ. If each further such step would change it r times as much as the step before, the
larger hierarchy is still ε = Δ r / (1 − r) from the limit. Most of this module finds a safe value for r.

All errors are relative to the `scale` of their observable, and arrays have one entry for each observable of a
`ProbeResult`. The tuned numbers are the fields of `tuning.ErrorModel`. Nothing here runs or chooses anything.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from heomcore._convergence.observables import Observable, ProbeResult
from heomcore._convergence.tuning import ERROR_MODEL


class Step(NamedTuple):
    """What was measured in going from one probe to the next, which has more ADOs."""

    changes: np.ndarray  # Δ, the `distances` between the two
    previous_changes: np.ndarray | None  # Δ′, of the step before, if there was one
    size_ratio: float  # n: the ADOs of the smaller hierarchy over those of the larger
    neglect: float  # E: the summed effect of all ADOs that the larger hierarchy leaves out
    earlier_neglect: float  # E′: the same for the smaller
    coordinates: int  # K: the independent bath coordinates in the hierarchy
    is_smooth: bool  # whether those are five or more, and none oscillates
    previous_ratio: float = 0.0  # R′: the `change_ratio` of the step before, if that had one
    is_erratic: bool = False  # whether the coordinates are few, and one `lacks_pure_dephasing`

    @property
    def effect_ratio(self) -> float:
        """E / E′, the share of the neglected effect that remains after this step."""
        return self.neglect / self.earlier_neglect

    def among(self, chosen: np.ndarray) -> "Step":
        """Return the step as some observables alone show it. The changes of the others count as 0."""
        previous = None if self.previous_changes is None else self.previous_changes * chosen
        return self._replace(changes=self.changes * chosen, previous_changes=previous)

    @property
    def change_ratio(self) -> float:
        """R = max Δ / max Δ′; or 0 for the first step."""
        if self.previous_changes is None:
            return 0.0
        return float(self.changes.max()) / max(float(self.previous_changes.max()), 1e-300)

    @property
    def mean_ratio(self) -> float:
        """√(R R′), the geometric mean of the `change_ratio` over the last two steps."""
        return float((self.change_ratio * self.previous_ratio) ** 0.5)


def joint_errors(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the error that two separate causes leave together.

        a ⊕ b = √(a² + 2ρ a b + b²)

    The plain sum would be a bound, but the two seldom peak at the same times or frequencies. The error of a
    hierarchy that lies at a distance Δ from a larger one with the error ε is Δ ⊕ ε.
    """
    return np.asarray(np.sqrt(first**2 + 2 * ERROR_MODEL.correlation * first * second + second**2))


def error_left(allowed: float, taken: float) -> float:
    """Return the error a that one cause may have, if another has `taken` b and a ⊕ b = `allowed` = T.

    a = √(T² − (1 − ρ²) b²) − ρ b, and 0 if b ≥ T
    """
    rho, taken = ERROR_MODEL.correlation, min(taken, allowed)
    return float(np.sqrt(allowed**2 - (1 - rho**2) * taken**2) - rho * taken)


def probed_errors(of_ados: np.ndarray, of_baths: Callable[[int], float], result: ProbeResult) -> np.ndarray:
    """Join the error of the baths' expansions to that of the ADOs that are left out.

        ε_probed = ε_ADO ⊕ C ε_bath

    `of_baths` gives the `bath_error` at an order in the field. It is relative to the pathways, so it counts
    for more by each observable's `cancellation` C, of at least 1.
    """
    return joint_errors(
        of_ados, np.array([max(x.cancellation, 1) * of_baths(x.order) for x in result.observables])
    )


def distances(better: ProbeResult, other: ProbeResult) -> np.ndarray:
    """Return how far the observables x of one probe are from those of a better one.

        Δ = m G max |x_better − x_other| / scale

    The gain G applies where a single dipole direction replaced an orientational average, and is otherwise 1.
    A time function is measured against that of parallel pulses, so it takes max(√G, 1) instead.
    """

    def distance(exact: Observable, rough: Observable) -> float:
        gain = better.gain if exact.order else max(better.gain**0.5, 1)
        factor = ERROR_MODEL.margin * (gain if exact.is_single_direction else 1.0)
        return factor * float(np.abs(exact.values - rough.values).max()) / (exact.scale or 1)

    return np.array([distance(*pair) for pair in zip(better.observables, other.observables, strict=True)])


def orientation_gain(
    averaged: Sequence[Sequence[Observable]], single: Sequence[Sequence[Observable]]
) -> float:
    """Return by how much more two hierarchies differ in an orientational average than in one direction.

        G = max(δ_averaged / δ_single, G_least)

    δ is the largest relative change of any spectrum. Each argument holds the observables of the smaller
    hierarchy and those of the larger. G hardly changes as hierarchies grow, so it is measured only once.
    """

    def change(smaller: Sequence[Observable], larger: Sequence[Observable]) -> float:
        pairs = zip(smaller, larger, strict=True)
        return max(float(np.abs(b.values - a.values).max()) / (b.scale or 1) for a, b in pairs if b.order)

    return max(change(*averaged) / (change(*single) or 1), ERROR_MODEL.least_gain)


def measured_ratio(step: Step) -> float:
    """Return the ratio of the error after a step to the error before it, as measured by the probes.

        r_measured = min(max(min(E/E′, n^p), R, √(R R′)), r_largest)

    The effects of many modes add with different phases, so E/E′ overstates the ratio. Hence its cap, with
    p = p_smooth for smooth baths and otherwise p_slow. After a step in which the changes did not fall, one
    fall may be chance. Hence the mean ratio √(R R′) of two steps, which smooth baths do without. The first
    step has only r = min(E/E′, r_largest).
    """
    if step.previous_changes is None:
        return min(step.effect_ratio, ERROR_MODEL.largest_ratio)
    exponent = ERROR_MODEL.smooth_exponent if step.is_smooth else ERROR_MODEL.slowest_exponent
    of_effects = min(step.effect_ratio, step.size_ratio**exponent)
    of_two_steps = 0.0 if step.is_smooth else step.mean_ratio
    return min(max(of_effects, step.change_ratio, of_two_steps), ERROR_MODEL.largest_ratio)


def least_ratio(step: Step) -> float:
    """Return the least ratio that is believed, since the error may be about to rest on a plateau.

        r_least = max(min(n^q, k E/E′), r_smallest)

    Here q = p_smooth for smooth baths, and otherwise q = 1 − b/K². The first step has r_least = r_first.

    Where a bath has no pure dephasing, truncation leaves a false one. That varies erratically with the
    hierarchy, and the effects do not foretell it. So there r_least = min(n^p_slow, r_largest), with n = 1 in
    the first step. In 485 steps of such dimers, this cut the errors over 1.5 estimates from 20 to 2.
    """
    if step.is_erratic:
        by_size = 1.0 if step.previous_changes is None else step.size_ratio**ERROR_MODEL.slowest_exponent
        return float(min(by_size, ERROR_MODEL.largest_ratio))
    if step.previous_changes is None:
        return ERROR_MODEL.first_ratio
    exponent = (
        ERROR_MODEL.smooth_exponent if step.is_smooth else 1 - ERROR_MODEL.plateau / step.coordinates**2
    )
    on_plateau = min(step.size_ratio**exponent, ERROR_MODEL.effect_margin * step.effect_ratio)
    return float(max(on_plateau, ERROR_MODEL.smallest_ratio))


def truncation_errors(step: Step) -> np.ndarray:
    """Return the error that the larger hierarchy of a step has from the ADOs that it leaves out.

        ε_ADO = max(Δ* r / (1 − r), y E),  with  r = max(r_measured, r_least)

    An observable that changed much in the step before may have paused by chance. So Δ* is the larger of its
    own change Δ and of Δ′ max Δ / max Δ′, its change if it had kept pace with the other observables.
    If the changes grew in the step before, R′ > 1, all observables may have paused, so Δ* ≥ √(R R′) Δ′ too.
    """
    ratio, changes = max(measured_ratio(step), least_ratio(step)), step.changes
    if step.previous_changes is not None:
        of_two_steps = step.mean_ratio if step.previous_ratio > 1 else 0.0
        changes = np.maximum(changes, step.previous_changes * max(step.change_ratio, of_two_steps))
    return np.asarray(changes * ratio / (1 - ratio)).clip(min=ERROR_MODEL.error_per_effect * step.neglect)


def evened(errors: np.ndarray, result: ProbeResult) -> np.ndarray:
    """Raise the errors that are far below the others, since one observable can agree by chance.

        ε → max(ε, η max(ε / C))

    The inner maximum runs over the observables that the tolerance holds for, each with its own `cancellation`
    C, of at least 1.
    """
    uncancelled = errors / np.array([max(observable.cancellation, 1) for observable in result.observables])
    return np.asarray(np.maximum(errors, ERROR_MODEL.evenness * result.worst(uncancelled)))


def after_short_step(errors: np.ndarray, previous: np.ndarray | float, length: float) -> np.ndarray:
    """Lower the `previous` errors ε′ only in part, after a step that a budget has cut short.

        ε → max(ε, ε^l ε′^(1 − l))

    The `length` l is ln(growth) / ln(`SearchStrategy.least_growth`), and at most 1.
    """
    return np.asarray(np.maximum(errors, errors**length * previous ** (1 - length)))


def bath_error(
    of_pade: float, of_fits: float, of_lines: float, of_common_mode: float, of_merged: float, order: int
) -> float:
    """Return the baths' error in an observable that does not cancel, and is of this order in the field.

        ε_bath = max(c_Padé ε_Padé + c_fit ε_fit, c_order ε_lines) + ε_common + ε_merged

    The first four arguments are a priori errors: of the Padé series and of the fits as they act on the
    response, of the excitons' line shapes, and of the common mode's g(t). A time function, of order 0, has no
    term for the lines. Lists of modes that were merged count apart: with their `visible_error` in a spectrum,
    and with their whole ε_fit in a time function.
    """
    line_factor = ERROR_MODEL.nonlinear_line_factor if order > 1 else ERROR_MODEL.linear_line_factor
    of_expansions = ERROR_MODEL.pade_factor * of_pade + ERROR_MODEL.fit_factor * of_fits
    return max(of_expansions, line_factor * of_lines * bool(order)) + of_common_mode + of_merged


def visible_error(of_lines: float, of_beats: float, of_transfer: float) -> float:
    """Return the error that a merged list of modes leaves in a signal under its laser and in its window.

        ε_visible = c_lines ε_lines + c_beats ε_beats + ε_transfer

    The three arguments are measured on the excitons by `visible_error.VisibleError`.
    """
    return ERROR_MODEL.visible_line_factor * of_lines + ERROR_MODEL.beat_factor * of_beats + of_transfer


def cancellation_under_laser(cancellation: float, fainter: float, share: float) -> float:
    """Return the factor on the baths' error in a signal under a laser, from that without the laser.

        C_laser = C F s^(1 − w)

    F is the signal's scale without the laser over its scale with it, and s is the `share` of the signal that
    the laser leaves. Mostly F = 1/s, and then C_laser = C s^−w.
    """
    return float(cancellation * fainter * share ** (1 - ERROR_MODEL.wing_exponent))


def pinned_errors(distance: np.ndarray, of_reference: np.ndarray) -> np.ndarray:
    """Return the errors of pinned settings, from their `distance` Δ to an automatic reference.

    ε_pinned = Δ where the reference's own error is at most Δ, and otherwise Δ + ε_reference / 2
    """
    return np.where(of_reference <= distance, distance, distance + of_reference / 2)


def with_all_levels(base: ProbeResult, larger: Sequence[tuple[ProbeResult, float]]) -> ProbeResult:
    """Extrapolate the observables x of a probe to infinitely many levels of some vibrations.

        x_∞ = x + Σ_modes (x_more − x) / (1 − min(s, ½))

    `larger` has a probe with more levels for each mode, and the share s of the mode's a priori loss that is
    still lost with them. The error of the levels is then the distance of x from x_∞.
    """
    limits = base.observables
    for result, share in larger:
        factor = 1 / (1 - min(share, 0.5))
        limits = [
            limit._replace(values=limit.values + factor * (more.values - fewer.values))
            for limit, more, fewer in zip(limits, result.observables, base.observables, strict=True)
        ]
    return base._replace(observables=limits)
