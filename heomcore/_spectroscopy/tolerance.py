"""The accuracy that a study asks for, and how it is shared out among the sources of error.

`Numerics` is the section `numerics` of a study. Its `tolerance` is the largest error of a signal, relative to
the signal's maximum, that the automatic choices may leave between them. Each constant `..._SHARE` below is a
fraction of that tolerance. The baths and the hierarchy get the most, because their accuracy costs the most.
The shares only steer the choices. The error that a result states is measured, as `error_parts` describes.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from heomcore._input.kinds import POSITIVE, AutoOr, Real, Whole
from heomcore._input.settings import Settings, key

Auto = Literal["auto"]


class Numerics(Settings):
    """Whatever is on auto is chosen to meet the tolerance."""

    tolerance: float = key(Real("1", 1e-12, 0.5), "the relative error allowed", default=1e-3)
    pade: int | Auto = key(AutoOr(Whole(0, 100)), "N of the [N/N] Padé expansion", default="auto")
    depth: int | Auto = key(AutoOr(Whole(0, 200)), "the hierarchy's last tier", default="auto")
    filter: float | Auto = key(AutoOr(Real("1", 0, 0.5)), "the ADO threshold; 0 is off", default="auto")
    budget: float | None = key(
        Real("work", POSITIVE), "the seconds of one core that a point may take", default=None
    )


PROBED_SHARE = 0.92
"""For the expansions of the baths and the truncation of the hierarchy, with their estimates' margins."""
STEP_SHARE, LENGTH_SHARE, PULSE_SHARE, LEVEL_SHARE = 0.07, 0.08, 0.1, 0.2
"""For the steps and the lengths of automatic time grids, finite pulses and automatic vibrational levels. Each
that a study has is taken out of `PROBED_SHARE`."""
PADE_SHARE, FIT_SHARE = 0.2, 0.25
"""What the expansion of a bath aims for: a Padé series, and a fit by exponentials."""
MERGING_SHARE = 0.3
"""For the fit of a list of modes where a laser or a window hides some of them, in place of `FIT_SHARE`."""
HIERARCHY_SHARE = 0.8
"""The most that the expansions of the baths may take where they miss that aim."""
NEGLIGIBLE_SHARE = 1e-3
"""For anything that costs next to nothing to get right."""
COARSE_TOLERANCE = 0.1
"""Not a share: the tolerance of the disorder samples on a coarse level, whose error other samples correct."""

_COMPRESSION_SHARE, _SHRINKING_SHARE = 0.2, 0.15  # only about `_LOSS_TO_ERROR` of these reaches a response
_PHASE_SHARE = 0.03  # for the exponentials of `jump_phases`
_STEPPING_SHARE, _ROUGHEST_STEPPING = 0.005, 1e-4
_SINGLE_PRECISION_FROM = 1e-4  # the tightest tolerance at which single precision is used
_DIMMING_ROOM = 4.0  # at that tolerance, single precision still serves a signal of 1/4 of its pathways
_DIPOLE_RANGE = 1e4  # single precision holds μ⁴ only for dipoles within this factor of 1, unlike SI values
_NODE_SHARE, _FINEST_NODES = 0.05, 1e-6

_LOSS_TO_ERROR = 0.3
"""c in `ErrorBudget.numerical_error`. It was mostly 0.05 to 0.5 on the calibration models."""
_ROUNDING_ERRORS = 20
"""r in `ErrorBudget.numerical_error`: the rounding that builds up along a chain, in machine epsilons."""


def pulse_accuracy(tolerance: float) -> float:
    """Return the accuracy to which finite pulses interpolate the response, and at which their tails end."""
    return max(_NODE_SHARE * min(tolerance, 0.1), _FINEST_NODES)


def least_noise(tolerance: float) -> float:
    """Return the least spectrum S(ω) in cm⁻¹ with which an equilibrium relaxes across a gap of over kT.

    An expansion errs by δS where the true spectrum has ended, which misplaces a population of δS / S. So S
    must be far above δS. It must also be far below the rates at which the baths themselves relax, or it would
    disturb their correlation with the system. The square root of the tolerance lies between the two.
    """
    return float(np.sqrt(tolerance))


@dataclass(frozen=True)
class ErrorBudget:
    """The relative errors that the engine may make in the states as it propagates them."""

    tolerance: float
    precision: type  # np.float32 or np.float64
    stepping: float  # by stepping through time
    compression: float  # by storing a trajectory in a small basis
    shrinking: float  # by dropping vectors from that basis along t2
    jump_phases: float  # by the exponentials that stand for the common mode's phase across a jump
    magnification: float = 1.0  # the factor by which errors of the states grow on their way to the response

    @classmethod
    def of(cls, tolerance: float, largest_dipole: float = 1.0) -> "ErrorBudget":
        """Return the budget for a `tolerance`, in single precision where that is enough."""
        single = tolerance >= _SINGLE_PRECISION_FROM and 1 / _DIPOLE_RANGE < largest_dipole < _DIPOLE_RANGE
        stepping = min(_STEPPING_SHARE * tolerance, _ROUGHEST_STEPPING)
        compression, shrinking = _COMPRESSION_SHARE * tolerance, _SHRINKING_SHARE * tolerance
        precision = np.float32 if single else np.float64
        return cls(tolerance, precision, stepping, compression, shrinking, _PHASE_SHARE * tolerance)

    @property
    def complex_type(self) -> np.dtype:
        """The type of the states and of the stored responses."""
        return np.result_type(self.precision, np.complex64)

    @staticmethod
    def loss_with(loss: float, error: float) -> float:
        """Return the loss of a trajectory together with an `error` that reaches the response in full."""
        return float(np.hypot(loss, error / _LOSS_TO_ERROR))

    def finer(self, factor: float) -> "ErrorBudget":
        """Return a budget in double precision whose four errors are smaller by this `factor`."""
        errors = self.stepping / factor, self.compression / factor, self.shrinking / factor
        return ErrorBudget(self.tolerance, np.float64, *errors, self.jump_phases / factor, self.magnification)

    def magnified(self, factor: float, dimming: float = 1.0) -> "ErrorBudget":
        """Return the budget that still meets the tolerance where errors grow on their way to a signal.

        They grow by `factor` from the states to the response. They grow again by `dimming`, the factor by
        which the signal is smaller than its pathways.
        """
        single = self.tolerance / factor / max(dimming / _DIMMING_ROOM, 1) >= _SINGLE_PRECISION_FROM
        precision = self.precision if single else np.float64
        return replace(self.finer(factor * dimming), precision=precision, magnification=factor)

    def numerical_error(self, loss: float) -> float:
        """Return the error that compression, time stepping and rounding leave in a response.

            ε_num = M (c L + s/2 + r ε_machine)

        L is the `loss` that compression measured, s the allowed `stepping` error and M the `magnification`.
        """
        rounding = _ROUNDING_ERRORS * float(np.finfo(self.precision).eps)
        return self.magnification * (_LOSS_TO_ERROR * loss + self.stepping / 2 + rounding)
