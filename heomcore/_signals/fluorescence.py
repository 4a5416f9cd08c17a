"""The steady-state fluorescence spectrum.

It is the transform of the dipole correlation function, started from the equilibrium of the singly excited
states with their baths in place of the ground state. So it has the Stokes shift, and thermal populations.
With lifetimes or transfers it starts from the state that steady light builds up, which
`_stages.steady_emission` explains.
"""

from math import isqrt

import numpy as np

from heomcore._model.model import Model
from heomcore._signals.linear import LinearResponse, LinearSpectrum
from heomcore._spectroscopy.common_mode import CommonMode, Exponents
from heomcore._spectroscopy.polarization import Polarization
from heomcore._spectroscopy.stage import Setup
from heomcore._spectroscopy.time_grids import Delays
from heomcore._stages.equilibrium import Equilibrium
from heomcore._stages.steady_emission import Emit
from heomcore._units import RAD_PER_FS

_DIMMEST = 1e-3  # bounds `exposure` at 1000, for a sample that hardly emits at all


class Emission(LinearResponse):
    """The dipole correlation function of the excited state, in equilibrium or under steady light."""

    name = "emission_response"
    long_name = "emission from the excited state"
    start = "e"
    term_dims = ("emission_term",)
    is_returned = False

    def chain(self, setup: Setup, time: Delays, weights: np.ndarray) -> Emit:
        return Emit(setup.reduced(), self, Equilibrium(setup.reduced()), time["t1"])

    def measured(self, terms: np.ndarray, polarization: Polarization) -> np.ndarray:
        return super().measured(_per_excitation(terms), polarization)

    def exposure(self, terms: np.ndarray, model: Model) -> float:
        """Return the strength of the brightest state, divided by that of the emission.

        If the lowest state is dark, the light comes from small populations above it, which are hard to get
        right.
        """
        brightest = np.linalg.norm(model.mu_eg.transpose(1, 0, 2).reshape(model.mu_eg.shape[1], -1), 2) ** 2
        return float(brightest / max(np.abs(np.trace(_per_excitation(terms))).max(), _DIMMEST * brightest))

    def exponents(self, common: CommonMode, time: Delays) -> Exponents:
        """Return g*(t) − 2iλt: the mirror image of absorption, lower by the Stokes shift 2λ."""
        g = common.lineshape(time["t1"])
        return [g.real], [-g.imag - 2 * common.reorganization * RAD_PER_FS * time["t1"]]


def _per_excitation(terms: np.ndarray) -> np.ndarray:
    """Divide the correlations [a, b, t] in the terms of `Emit` by the mean trace of the emitting states."""
    axes, (trace, samples) = isqrt(len(terms) - 2), terms[-2:, 0].real
    return np.asarray(terms[:-2].reshape(axes, axes, -1) * (samples / trace))


class Fluorescence(LinearSpectrum):
    """Emission from the excited equilibrium; with lifetimes or transfers, the emission under steady light."""

    name = label = long_name = "fluorescence"
    function = Emission()
    is_line_shape = True

    def emits_along(self, dim: str) -> bool:
        return True
