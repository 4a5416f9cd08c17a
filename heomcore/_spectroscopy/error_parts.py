"""How the parts of a signal's stated error add up, and the warnings about a finished point.

A result states the error of each signal x as `x_error`, relative to the signal's maximum, and splits it by
cause in `error_parts`. The parts come from these places:

    hierarchy                 `hierarchy_error`, from `_convergence` and `ErrorBudget.numerical_error`
    given_levels              `_convergence`
    time_step, time_length    `time_grid_errors.step_error` and `time_grid_errors.length_error`
    pulses                    `pulse_convolution.convolution_error`
    sampling                  `disorder.signal_sampling_errors` and `disorder.relative_sampling_error`

The parts hierarchy, given_levels and sampling are multiplied by `Spectra.negative_delay_factor`.

The functions that warn return their messages by kind, so that a sweep can give each kind only once.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from heomcore._record import Variable
from heomcore._spectroscopy.line_model import Lines
from heomcore._spectroscopy.quadrature import Quadrature
from heomcore._spectroscopy.tolerance import Numerics

_GROSS = 0.1  # an error from which even a setting that the user gave draws a warning
_MISSED = 0.05  # the share of the transitions' strength that may lie outside the window without a warning


class ErrorParts(NamedTuple):
    """The parts of one stated error by their cause, relative to the signal's maximum."""

    hierarchy: float  # includes the baths' expansions, automatic levels, stepping, compression and rounding
    given_levels: float = 0.0
    time_step: float = 0.0
    time_length: float = 0.0
    pulses: float = 0.0
    sampling: float = 0.0

    def total(self) -> float:
        """Return the error that a result states.

            x_error = ε_hierarchy + ε_levels + ε_step + ε_length + ε_pulses + ε_sampling

        The parts are not added in quadrature, because most are not random, and may peak at the same place.
        """
        return sum(self)


def hierarchy_error(probed: float, mixed_in: float, dimming: float, numerical: float) -> float:
    """Return the part `hierarchy` of a signal's error.

        ε_hierarchy = max(ε_probed, ε_mixed) + D ε_num

    ε_probed is the error that the choice of the hierarchy measured on this signal. ε_mixed is the error of
    the response if overlapping pulses mix other pathways into the signal or if the probe comes first, and
    otherwise 0. ε_num is the `numerical` error of time stepping, compression and rounding. It is relative to
    the pathways, so it is multiplied by the `dimming` D: the largest pathway, divided by the signal.
    """
    return max(probed, mixed_in) + dimming * numerical


def error_parts_variables(errors: Mapping[str, ErrorParts]) -> dict[str, Variable]:
    """Return the variable `error_parts` and its coordinates, from the `errors` by their variable's name."""
    values = np.array(list(errors.values()))
    return {
        "error_parts": Variable(("estimate", "cause"), values, "part of an estimated error"),
        "estimate": Variable(("estimate",), np.array(list(errors)), "name of an estimated error"),
        "cause": Variable(("cause",), np.array(ErrorParts._fields), "cause of an error"),
    }


_REMEDIES = {
    "given_levels": "system.vibrations: too few levels leave {}. Set levels to auto, or raise them.",
    "time_step": "time: too long a step leaves {}. Set the transformed grids to auto, or shorten their step.",
    "time_length": "time: the grids end before the response does, which leaves {}. Set them to auto, "
    "lengthen them, or set frequency.apodization to cosine.",
    "hierarchy": "numerics: the pinned settings leave {}. Set numerics.pade, depth and filter to auto.",
}


def error_warnings(
    errors: Mapping[str, ErrorParts], numerics: Numerics, has_pins: bool, has_given_grids: bool
) -> dict[str, str]:
    """Return the warnings about one point's `errors`, which come by their variable's name.

    The parts that heomcore chose must meet the tolerance together. A part that the user's own settings cause
    may miss it, as the stated errors then show, and draws a warning only above 10 %.
    """
    tolerance, warnings = numerics.tolerance, {}
    given = ["given_levels", *["time_step", "time_length"] * has_given_grids, *["hierarchy"] * has_pins]
    for cause in given:
        error, name = max((getattr(parts, cause), name) for name, parts in errors.items())
        if error > max(_GROSS, tolerance):
            warnings[cause] = _REMEDIES[cause].format(f"an error of about {min(error, 1):.0%} ({name})")

    not_chosen = dict.fromkeys([*given, "sampling"], 0.0)  # sampling has a tolerance of its own
    error, name = max((parts._replace(**not_chosen).total(), name) for name, parts in errors.items())
    if error <= tolerance:
        return warnings
    if errors[name].pulses > tolerance / 2:
        return warnings | {
            "pulses": f"pulses: their convolution has an error of {errors[name].pulses:.1e}, against a "
            f"tolerance of {tolerance:g}. Smooth the noise and the edges of a measured spectrum, or raise "
            "the tolerance."
        }
    missed = f"{name} is {errors[name].total():.1e}, above the tolerance of {tolerance:g}."
    message = f"numerics.tolerance: {missed} Lower the tolerance, or drop a signal that nearly cancels."
    if numerics.budget:
        message = f"numerics.budget: within {numerics.budget:g} s, {missed} Raise the budget for more."
    return warnings | {"error": message}


def sampling_warning(
    errors: Mapping[str, ErrorParts], samples: int, tolerance: float, quadrature: Quadrature
) -> dict[str, str]:
    """Return a warning if the disorder `samples` leave more than their `tolerance`, or 10 % without one."""
    error, name = max((parts.sampling, name) for name, parts in errors.items())
    allowed, aim = (tolerance, tolerance) if np.isfinite(tolerance) else (_GROSS, _GROSS / 2)
    if error <= allowed:
        return {}
    remedy = f"Raise disorder.samples to about {quadrature.advised_samples(samples, error / aim)}."
    return {"sampling": f"disorder: {samples:,} samples leave an error of {error:.2g} ({name}). {remedy}"}


def window_warning(lines: Lines, mean_transition: float, lowest: float, highest: float) -> dict[str, str]:
    """Return a warning if the window from `lowest` to `highest`, in cm⁻¹, misses much of these lines."""
    positions = mean_transition + lines.positions
    outside = lines.strengths[(positions < lowest) | (positions > highest)].sum() / lines.strengths.sum()
    if outside <= _MISSED:
        return {}
    visible = mean_transition + lines.visible
    start, stop = 100 * np.floor(visible.min() / 100 - 3), 100 * np.ceil(visible.max() / 100 + 3)
    return {
        "window": f"frequency: the window from {lowest:g} to {highest:g} cm⁻¹ misses {outside:.0%} of the "
        f"transitions' strength. Set frequency.start to {start:g} and frequency.stop to {stop:g}."
    }
