"""The tuned numbers of this package, as the fields of two objects.

`ErrorModel` holds those in the equations of a stated error. `SearchStrategy` holds those that steer the
search for a hierarchy: a poor value there wastes time, but the error of what is found is still measured.
Some of them reach that error indirectly: those that weigh the ADOs' effects, and `least_growth`.

They were fixed on the tuning models of the accuracy survey, `python -m benchmarks.accuracy calibration`,
those for many baths on `aggregates --first 0`, and those for merged modes on `hidden_modes --first 0`.
`python -m benchmarks.tuning` shows what changing one does.
Constants elsewhere in the package are resolutions, such as the points of a coarse grid, or limits on time.
"""

from dataclasses import dataclass


@dataclass
class ErrorModel:
    """The numbers in the equations of `estimate`, each with its symbol there."""

    margin: float = 1.15
    """m: a factor on every measured change, for the times that a probe does not sample."""
    default_gain: float = 1.5
    """G until it is measured: the error of an orientational average over that of one dipole direction."""
    least_gain: float = 0.7
    """The least measured G that is believed."""
    first_ratio: float = 0.7
    """The least convergence ratio r after only two probes. The first step also mends the a priori ranking of
    the ADOs, so it gains more than the next one will."""
    smallest_ratio: float = 0.2
    """The least r in later steps. Without it, a dimer with a strong mode errs by four times its estimate."""
    largest_ratio: float = 0.85
    """The largest r. It keeps the sum r / (1 − r) finite where two changes happen to be equal."""
    slowest_exponent: float = 0.45
    """p_slow: the error falls at least as ADOs^−p_slow. That is the slowest case, a list of 60 modes."""
    smooth_exponent: float = 1.3
    """p_smooth: the error falls as ADOs^−p_smooth with five or more baths that do not oscillate."""
    plateau: float = 0.25
    """b: by how much the exponent may fall short of 1 with a single bath coordinate, whose error can rest on
    a plateau. The plateaus of several coordinates average out."""
    effect_margin: float = 3.0
    """k: plateaus are allowed for only up to k times the ratio of the neglected effects."""
    error_per_effect: float = 0.06
    """y: the least error for each unit of neglected effect. It guards against probes that agree by chance."""
    evenness: float = 0.75
    """η: no observable counts as better than this share of the worst, since one can agree by chance. With
    0.5, the rephasing map of two uncoupled sites in a `b777` bath erred by 1.8 times its estimate."""
    correlation: float = 0.4
    """ρ: the correlation between two errors of separate causes, such as the ADOs and the baths."""
    pade_factor: float = 1.5
    """c_Padé: the true error of a Padé series over its a priori error. That was mostly 0.3 to 1, but 1.8 in
    some warm dimers. The series errs alike in the rates up and down, and the a priori error counts one."""
    fit_factor: float = 0.6
    """c_fit: the same for a fit. Its error oscillates with the gap, and the a priori one is the largest."""
    linear_line_factor: float = 1.5
    """c_1: the true error of a linear spectrum over the a priori error of its lines."""
    nonlinear_line_factor: float = 3.5
    """c_3: the same for a third-order spectrum, which holds two line shapes."""
    visible_line_factor: float = 1.0
    """c_lines: the true error of a signal over the `VisibleError` of its lines."""
    beat_factor: float = 0.5
    """c_beats: the same for its beats. With these two factors, the true error of a merged list was mostly 0.2
    to 0.7 of the estimate, and at most 1.04, on hierarchies with one quantum in the list's modes."""
    wing_exponent: float = 0.25
    """w: under a laser that leaves a share s of a signal, the baths' errors count s^−w times more, because
    the laser then sees only the wing of a line."""
    level_loss: float = 0.1
    """To measure a vibration's error, levels are added until its a priori loss falls to this share."""


@dataclass
class SearchStrategy:
    """The numbers that steer the search. A growth is a factor on the number of ADOs."""

    first_share: float = 0.4
    """The first probe has this share of the ADOs that the a priori ranking expects."""
    first_ados: tuple[int, int] = (14, 100)
    """The bounds on the ADOs that the first probe aims for. Tiny hierarchies agree by chance too easily."""
    first_growth: float = 2.2
    """The growth from the first probe to the second, before any error is known."""
    least_growth: float = 1.8
    """The least growth in one step, since a smaller step may lie wholly on a plateau of the error."""
    most_growth: float = 3.0
    """The most growth in one step, since effects that are extrapolated further are unreliable."""
    aim: float = 0.9
    """A new size is aimed at this share of the allowed error, so that it seldom just misses."""
    site_relief: float = 0.35
    """With K > 2 bath coordinates, the response outgrows its error by the factor K/2 to this power."""
    drain_time: float = 8.0
    """τ in fs: the effect of an ADO with the decay rate γ_n is its overlap times 1 + γ_n τ."""
    least_fall: float = 0.15
    """An extrapolated ADO is smaller than its parent by at least this much in the logarithm."""
    off_resonance: float = 2.0
    """Bath coordinates are ranked alike unless one is further off resonance than another by this factor."""
    fock_lead: float = 0.45
    """The Fock basis is taken if its neglected effect is below this share of that of the usual basis. It
    needs this lead because the usual basis improves faster as the hierarchy grows."""
    settled: float = 0.2
    """Once the signals change by less than this between two probes, their sizes count as known."""
    bath_share: float = 0.3
    """The share of the tolerance that the baths' expansions may take in the signal that they harm most."""
    driven: float = 0.004
    """The least Σ |Q_ab|² at which the baths count as driving the transition between two eigenstates."""
    dimmed: float = 0.25
    """A polarization that leaves less than this share of the parallel signal is probed by itself."""
    deeper: float = 0.75
    """A uniform U that leaves less than this share of the signal at the usual U is probed by itself."""
    cancelled: float = 0.08
    """U = 0 is the usual U, unless it leaves less than this share of the pathways."""
    usual_norm: float = 4.0
    """States whose ADOs together are larger than this, against their start, need a finer precision."""
    added_variance: float = 0.008
    """For disorder: the limit on stride × (error of the coarse hierarchy)². It adds about 5 % of variance."""
    probing_share: float = 0.35
    """The share of a `numerics.budget` that probes may take even if they leave too little for the run."""
    slack: float = 1.25
    """A budget may be overrun by this factor, and a smaller growth is not worth a probe."""
    last_probes: float = 2.5
    """The cost of the last probes of a search, in units of one probe of the hierarchy that it ends with."""
    tier_exponent: float = 0.2
    """In a forecast of costs, the deepest tier grows as the number of ADOs to this power."""
    steepening: float = 1.3
    """Before a tolerance is refused, the exponent of convergence is raised by this factor, as it grows with
    the hierarchy."""


ERROR_MODEL = ErrorModel()
STRATEGY = SearchStrategy()
