"""What a convergence probe returns: the responses and spectra on one hierarchy, ready to be compared."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heomcore._model.model import FIELD_YIELD
from heomcore._spectroscopy.time_grids import ShiftAndYield

RESPONSE = "response"
"""In place of a signal's name, this stands for the time functions, whose error is `error_estimate`."""


class Quantity(NamedTuple):
    """Something whose error is wanted: a signal under certain settings. The default is the response."""

    signal: str = RESPONSE
    polarization: int = -1  # the position in `Readout.unusual`, or −1 for any usual polarization
    shift: float = 0.0  # the uniform bi-exciton interaction U, in cm⁻¹
    laser: int = -1  # the position among the lasers that dim the signals, or −1 for none of them
    double_yield: float = FIELD_YIELD  # Γ of action detection, where it is a factor on pathways

    def at(self, shift: ShiftAndYield) -> "Quantity":
        """Return this quantity at the uniform U and the Γ of `shift`."""
        return self._replace(shift=shift.uniform_u, double_yield=shift.double_yield)


class Observable(NamedTuple):
    """One time function or spectrum, as a probe computed it."""

    quantity: Quantity
    values: np.ndarray
    scale: float  # what errors are relative to: the maximum, or a floor where the signal cancels
    order: int = 0  # in the field, of a spectrum; 0 for a time function
    cancellation: float = 1.0  # the largest pathway at this polarization over the scale. It magnifies ε_bath
    dimming: float = 1.0  # that ratio at the brightest polarization. It magnifies the numerical error
    is_single_direction: bool = False  # whether one dipole direction replaces an orientational average
    is_held: bool = True  # whether the tolerance holds for it. The error of any other is only stated

    @property
    def visibility(self) -> float:
        """The maximum over the scale. It is below 1 only where a signal has all but cancelled."""
        return float(min(np.abs(self.values.real).max() / (self.scale or 1), 1))


class ProbeResult(NamedTuple):
    """All that one probe found. An array "by observable" has one entry for each of its `observables`."""

    observables: list[Observable]
    overlaps: Callable[[], np.ndarray]  # computes `AdoNorms.overlaps`, which needs a little more propagation
    magnification: float  # the factor by which errors of the states grow on their way to the response
    is_stable: bool  # whether the values are within the bound that holds for any exact response
    gain: float  # the error of an orientational average over that of a single direction

    @property
    def held(self) -> np.ndarray:
        """By observable, whether the tolerance holds for it."""
        return np.array([observable.is_held for observable in self.observables])

    def worst(self, errors: np.ndarray) -> float:
        """Return the largest of these errors, by observable, that the tolerance holds for."""
        return float(errors[self.held].max(initial=0))

    @property
    def dimming(self) -> float:
        """The factor by which the faintest observable is smaller than its pathways."""
        return max(1.0, *(observable.dimming for observable in self.observables))

    def checked(self) -> "ProbeResult":
        """Return this result, or raise an error if the hierarchy was unstable."""
        if not self.is_stable:
            raise FloatingPointError("the hierarchy's optical dynamics blow up")
        return self
