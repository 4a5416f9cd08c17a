"""The warnings of a fit: whatever makes its values less certain than their standard errors suggest.

There are three kinds. The search may have missed the best minimum, the data may not determine a parameter, or
the model may not describe the data. Where the user can do something about it, the warning says what.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from heomcore._fitting.descent import Descent
from heomcore._fitting.measurement import negative_cases
from heomcore._fitting.optimum import Optimum
from heomcore._fitting.scaling import Comparison
from heomcore._fitting.uncertainty import visible_noise

RIVAL_CHI_SQUARE = 12.0
"""The Δχ² above the best minimum up to which another minimum fits about as well, for independent noise."""

_ON_BOUND = 1e-3  # a fraction this near to 0 or 1 lies on its bound
_VAGUE_ERROR = 0.25  # a standard error of this share of the span says no more than the bounds do
_HIGH_CORRELATION = 0.98  # two parameters with a stronger correlation than this cannot be told apart

# A residual is too large to be noise if its root mean square exceeds the noise by one of these factors.
_OVER_GIVEN_NOISE = 1.5  # for a given `noise`, which people tend to round
_OVER_VISIBLE_NOISE = 3.0  # otherwise, for `visible_noise`, which may be only half of the true noise
_NEGLIGIBLE = 2e-3  # that second test spares a residual below this share of the measurement's peak
# A residual is also too large if its largest magnitude exceeds both of these.
_LARGE_PEAK = 0.05  # as a share of the measurement's peak
_PEAK_OVER_MEDIAN = 9.0  # as a multiple of the residual's median magnitude; this is 6σ for Gaussian noise

_MIRRORED = (
    "The measurement has the opposite handedness to the model. Mirror the model's positions and dipoles, or "
    "check that the data are left minus right absorption."
)


def doubts(optimum: Optimum, minima: Sequence[Descent], ends: Sequence[Descent]) -> Iterator[str]:
    """Yield a fit's warnings, given its distinct `minima` (best first) and the `ends` of all searches."""
    yield from _on_search(optimum, minima, ends)
    yield from _on_parameters(optimum)
    yield from _on_weights(optimum)
    yield from _on_time_zeros(optimum)
    for comparison, model_error in zip(optimum.comparisons, optimum.model_errors, strict=True):
        yield from _on_residual(comparison, model_error)


def _on_weights(optimum: Optimum) -> Iterator[str]:
    """Warn if the fitted variables give a mixture a negative amount of one case."""
    for data, weights in zip(optimum.problem.measurements, optimum.trial.weights, strict=True):
        for case in negative_cases(weights):
            yield (
                f"the case {case} ends with the weight {weights[case]:.2g} in {data.name}, and no sample has "
                "a negative amount. Narrow the bounds of the variables in that weight."
            )


def _on_time_zeros(optimum: Optimum) -> Iterator[str]:
    """Warn if a fitted time zero has moved delays before the pump, where the model was not computed."""
    samples = (sample for sample in optimum.problem.samples if not sample.has_negative_delays)
    for number in sorted({number for sample in samples for _, number in sample.parts}):
        data = optimum.problem.measurements[number]
        delays = optimum.trial.axes[number].get(data.signal.delay, np.zeros(1))
        if delays[:2].mean() < 0:  # a delay that was measured at time zero may well end slightly below 0
            yield (
                f"time_zero has moved the first delay of {data.name} to {delays[0]:.3g} fs, where the model "
                "has no signal. Let its delays start later, or give pulses."
            )


def _on_residual(comparison: Comparison, model_error: float) -> Iterator[str]:
    """Warn if a measurement has the wrong sign, or if its residual is too large to be noise."""
    data, signal = comparison.measurement, comparison.measurement.signal
    is_dichroism = signal.name == "circular_dichroism"
    if not comparison.scale:  # the measurement is more like the negative of the model
        advice = "Check its key bleach." if signal.function.order > 1 else "Its bands must be positive."
        kind = {1: "positive ", -1: "negative ", 0: ""}[data.sign]
        yield f"no {kind}scale fits {data.name}. {_MIRRORED if is_dichroism else advice}"
    elif excess := _excess_residual(comparison, model_error):
        question = " Are the map's rows along ω₃?" * (len(signal.frequencies) == 2)
        question += " Has the model the right handedness?" * is_dichroism
        yield (
            f"the residual of {data.name} {excess}, so the model misses something, and the values may be "
            f"wrong.{question}"
        )


def _on_search(optimum: Optimum, minima: Sequence[Descent], ends: Sequence[Descent]) -> Iterator[str]:
    """Warn if the best descent has not settled, if a second minimum is about as good, or if starts failed."""
    problem, (best, *others) = optimum.problem, minima
    if not best.has_settled:
        yield "the best descent had not settled when its rounds ran out. Fit again from its values."
    # Correlated noise makes χ² scatter more, by the same factor as the variances of the parameters.
    rival_limit = RIVAL_CHI_SQUARE * optimum.uncertainty.inflation
    if others and (gap := others[0].deviance - best.deviance) < rival_limit:
        values = problem.values(np.array(others[0].fractions))
        listed = ", ".join(f"{name} = {value:.6g}" for name, value in zip(problem.names, values, strict=True))
        yield f"another minimum fits about as well (Δχ² = {gap:.2g}): {listed}."
    if failures := [end.failure for end in ends if end.failure]:
        yield f"{len(failures)} of {len(ends)} starts failed. The first: {failures[0]}"


def _on_parameters(optimum: Optimum) -> Iterator[str]:
    """Warn of parameters that the data do not determine, that lie on a bound, or that the tolerance moves."""
    names, errors, degenerate = optimum.problem.names, optimum.standard_errors, optimum.uncertainty.degenerate
    pairs = np.argwhere(np.triu(np.abs(optimum.uncertainty.correlation), 1) > _HIGH_CORRELATION).tolist()
    groups = degenerate + [pair for pair in pairs if not any({*pair} <= {*group} for group in degenerate)]
    for group in groups:
        yield f"the data cannot tell {' and '.join(names[k] for k in group)} apart. Fix one, or add a signal."
    for number, (name, fraction, error) in enumerate(zip(names, optimum.fractions, errors, strict=True)):
        if min(fraction, 1 - fraction) < _ON_BOUND and np.isfinite(error):
            side = "lower" if fraction < 0.5 else "upper"
            remedy = "Widen the bounds, or fix it there."
            yield f"{name} ends on its {side} bound, where its standard error means little. {remedy}"
        elif error > _VAGUE_ERROR * optimum.slopes[number] and not any(number in g for g in groups):
            yield f"within its bounds, the data hardly depend on {name}. Fix it, or add a signal."
    ratios = np.abs(optimum.numerical_shifts) / errors
    if (ratios > 1).any():
        worst = int(np.nanargmax(ratios))
        yield (
            f"a tighter tolerance would move {names[worst]} by {optimum.numerical_shifts[worst]:.2g}, more "
            "than its standard error. Lower numerics.tolerance."
        )


def _excess_residual(comparison: Comparison, model_error: float) -> str:
    """Say in which way a residual is too large to be noise, or return an empty text if it is not.

    `model_error` is the model's estimated error, as a share of its peak. Where no noise is given, a root mean
    square below that error does not count.
    """
    measurement, rms, sizes = comparison.measurement, comparison.rms, np.abs(comparison.residuals)
    peak = measurement.peak
    if measurement.noise and rms > _OVER_GIVEN_NOISE * measurement.noise:
        return f"is {rms / measurement.noise:.2g} times its noise"
    if not measurement.noise and rms > max(_NEGLIGIBLE, model_error) * peak:
        noise = visible_noise(comparison.residuals, measurement)
        if rms > _OVER_VISIBLE_NOISE * noise:
            shown = f"{100 * noise / peak:.2g}%"
            return f"is {rms / peak:.1%} of its maximum, while the data show a noise of only {shown}"
    if sizes.max() > max(_LARGE_PEAK * peak, _PEAK_OVER_MEDIAN * float(np.median(sizes))):
        return f"has a peak of {sizes.max() / peak:.0%} of its maximum"
    return ""
