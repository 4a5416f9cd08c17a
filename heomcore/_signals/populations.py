"""Populations and coherences of the singly excited states along t2, starting from a study's `initial_state`.

No field takes part. The sample starts in that state, with its baths in the equilibrium of the ground state.
What has returned to the ground state is counted too, by the site through which it left.
"""

from collections.abc import Mapping

import numpy as np

from heomcore._errors import StudyError
from heomcore._model.model import Model
from heomcore._record import Variable
from heomcore._spectroscopy.common_mode import CommonMode, Exponents
from heomcore._spectroscopy.signal import Signal, Spectra
from heomcore._spectroscopy.stage import Setup
from heomcore._spectroscopy.time_function import Limits, TimeFunction
from heomcore._spectroscopy.time_grids import Delays, ShiftAndYield, site_coordinate
from heomcore._stages.equilibrium import Equilibrium
from heomcore._stages.relax import DENSITY_DIMS, Relax
from heomcore.systems import System

_LEAST_LEFT = 1e-4  # where less than this is left of the excitation, errors are relative to this


class Density(TimeFunction):
    """The density matrix of the singly excited states, in the bases of the sites and of the excitons.

    Its ket and its bra have one excitation each, so neither the frame nor the common mode changes it.
    """

    name = "densities"
    long_name = "density over the sites, and over the excitons"
    order = 0
    delays = ("t2",)
    is_returned = False

    def chain(self, setup: Setup, time: Delays, weights: np.ndarray) -> Relax:
        return Relax(setup.reduced(), Equilibrium(setup.reduced()), time["t2"])

    @property
    def dims(self) -> tuple[str, ...]:
        return DENSITY_DIMS

    def limits(self, model: Model) -> Limits:
        return Limits(0.0, 1.0)

    def exponents(self, common: CommonMode, time: Delays) -> Exponents:
        return [0 * time["t2"]], [0 * time["t2"]]

    def shifted(self, values: np.ndarray, time: Mapping[str, np.ndarray], shift: ShiftAndYield) -> np.ndarray:
        return values


class Populations(Signal):
    """The populations of the sites and of the excitons, and the density matrix, after `initial_state`."""

    name = label = "populations"
    long_name = "population of each site"
    function = Density()
    dims = ("t2", "site")
    units = "1"

    def transform(self, response: np.ndarray, spectra: Spectra) -> np.ndarray:
        """Return the density matrices as [basis, t2, ket, bra], in the order of `DENSITY_DIMS`."""
        return np.moveaxis(response, -1, 1)

    def size_of(self, values: np.ndarray) -> float:
        """Return the lesser of the maxima over the sites and over the excitons, so one error serves both."""
        return max(min(map(super().size_of, values[:2])), _LEAST_LEFT)

    def check(self, system: System, orientation: str) -> None:
        if system._site_count is None and system._sizes["g"] > 1:
            raise StudyError(
                "populations in signals takes the states of system.blocks.H_ee as its sites, and so needs "
                "one state in H_gg. Give vibrations as system.vibrations or as baths."
            )

    def labelled(self, values: np.ndarray) -> dict[str, Variable]:
        by_site, by_exciton, decayed = np.diagonal(values, axis1=2, axis2=3).real
        return {
            self.name: Variable(self.dims, by_site, self.long_name),
            "exciton_populations": Variable(("t2", "exciton"), by_exciton, "population of each exciton"),
            "decayed": Variable(self.dims, decayed, "what has decayed through each site"),
            "density": Variable((*self.dims, "site_bra"), values[0], "density matrix over the sites"),
            **{dim: site_coordinate(dim, values.shape[-1]) for dim in ("site", "site_bra", "exciton")},
        }
