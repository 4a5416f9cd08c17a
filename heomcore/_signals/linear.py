"""The linear response ⟨μ(t) μ(0)⟩, and the base of the spectra that are transforms of it.

Absorption uses it as it is. Fluorescence changes the equilibrium that it starts from, and circular dichroism
changes its operators.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from heomcore._model.model import DARK, Model
from heomcore._spectroscopy.common_mode import CommonMode, Exponents
from heomcore._spectroscopy.polarization import Polarization
from heomcore._spectroscopy.signal import Signal
from heomcore._spectroscopy.stage import Setup
from heomcore._spectroscopy.time_function import Limits, TimeFunction
from heomcore._spectroscopy.time_grids import Delays, ShiftAndYield
from heomcore._stages.correlate import Correlate, Correlation
from heomcore._stages.equilibrium import Equilibrium
from heomcore._units import RAD_PER_FS


class LinearResponse(Correlation):
    """The dipole correlation function along t1, Eq. (9) of the paper. Its terms are pairs of axes."""

    name = "linear_response"
    long_name = "linear response in the rotating frame"
    order = 1
    delays = ("t1",)
    term_dims: ClassVar[tuple[str, ...]] = ("detected_axis", "excited_axis")

    def chain(self, setup: Setup, time: Delays, weights: np.ndarray) -> Correlate:
        start = Equilibrium(setup.reduced())
        return Correlate(setup.reduced(positions=self.needs_positions), self, start, time["t1"])

    def operators(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return the raising operators that excite and detect, and the weight of each pair of them."""
        return model.mu_eg, np.ones((1, 1))

    def measured(self, terms: np.ndarray, polarization: Polarization) -> np.ndarray:
        return np.tensordot(polarization.linear_weights, terms)

    def limits(self, model: Model) -> Limits:
        return Limits(DARK**2 * model.largest_dipole**2, model.largest_dipole**2)

    def exponents(self, common: CommonMode, time: Delays) -> Exponents:
        """Return the common mode's lineshape function g(t)."""
        g = common.lineshape(time["t1"])
        return [g.real], [g.imag]

    def shifted(self, values: np.ndarray, time: Mapping[str, np.ndarray], shift: ShiftAndYield) -> np.ndarray:
        return np.asarray(values * np.exp(-1j * shift.eg * RAD_PER_FS * time["t1"]).astype(values.dtype))


class LinearSpectrum(Signal):
    """A spectrum over one frequency, from a linear response."""

    function: ClassVar[TimeFunction] = LinearResponse()
    dims = ("w1",)
    units = "fs"
