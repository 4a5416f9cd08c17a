"""The third-order response, and what its signals and all two-dimensional spectra share.

The response is a sum over Liouville pathways, which `_spectroscopy.pathways` lists. A 2D spectrum is the
Fourier transform of some of them along t3 and one more delay. Equations are those of the paper.
"""

from abc import abstractmethod
from collections.abc import Collection
from functools import reduce
from typing import ClassVar

import numpy as np

from heomcore._model.model import Model
from heomcore._record import Record, Variable
from heomcore._signals.linear import LinearResponse
from heomcore._spectroscopy.fourier import Fourier
from heomcore._spectroscopy.pathways import OVERLAP, PATHWAYS, Pathway
from heomcore._spectroscopy.pulse_orderings import ECHO, NONREPHASING, Scan
from heomcore._spectroscopy.signal import SIGNALS, Signal, Spectra
from heomcore._spectroscopy.time_function import Sticks, TimeFunction
from heomcore._spectroscopy.time_grids import ShiftAndYield
from heomcore._stages.pathway_function import PathwayFunction


class ThirdOrderResponse(PathwayFunction):
    """The rephasing and non-rephasing pathways R1 to R6 of Eq. (13), as [pathway, t3, t2, t1]."""

    name = "response"
    long_name = "third-order response in the rotating frame"
    delays = ("t3", "t2", "t1")
    # The hierarchy is checked on R at only a few t1. The linear response is cheap at every t1, and shows
    # revivals between those few.
    probed_with: ClassVar[tuple[TimeFunction, ...]] = (LinearResponse(),)
    is_costly: ClassVar[bool] = True
    direction = ECHO
    pathway_dim = "pathway"
    pathways: ClassVar[tuple[Pathway, ...]] = PATHWAYS[:6]
    part_dim: ClassVar[str] = "part"  # under finite pulses, a result holds its signals by pathway along this

    def read(self, contract: Record, shift: ShiftAndYield) -> np.ndarray:
        """Return the response, which is 0 at negative t2. The stages keep its values at t2 = 0 there."""
        values = super().read(contract, shift)
        values[:, :, contract[self.delays[1]] < 0] = 0
        return values

    def sticks(self, model: Model, weights: np.ndarray) -> Sticks:
        # In the sums, a to d are the axes of the four dipoles, and e and f are eigenstates.
        mu_eg, mu_fe = model.exciton_dipoles
        to_ground, to_double = mu_eg.conj() @ mu_eg.T, np.einsum("bfe,ae->abf", mu_fe, mu_eg)
        bleach = np.einsum("abcd,ab,ce,de->e", weights, to_ground, mu_eg, mu_eg.conj())
        emission = np.einsum("abcd,ae,bc,de->e", weights, mu_eg, to_ground, mu_eg.conj())
        absorption = np.einsum("abcd,acf,be,dfe->fe", weights, to_double, mu_eg.conj(), mu_fe.conj())
        return Sticks(bleach + emission, -absorption)


class ThirdOrderSignal(Signal):
    """A signal that is a sum over Liouville pathways, and can be taken apart into them."""

    function: ClassVar[ThirdOrderResponse] = ThirdOrderResponse()
    parts_name: ClassVar[str]
    """The variable in which a result with finite pulses holds this signal by pathway."""

    def transform(self, response: np.ndarray, spectra: Spectra) -> np.ndarray:
        return self._part(PATHWAYS, spectra)

    def pathway_variables(self, spectra: Spectra) -> dict[str, Variable]:
        """Split the sum of its `_summands` into their pathways, and `OVERLAP` for all others.

        The stored response is impulsive, so these parts could not be made from it later. Their sums are the
        whole signals, which are left in `spectra` to save convolving all pathways once more.
        """
        function, parts = self.function, dict[str, np.ndarray]()
        groups = {pathway.name: {pathway} for pathway in function.pathways}
        groups[OVERLAP] = set(PATHWAYS).difference(function.pathways)
        for signal in self._summands:
            total = np.zeros((), np.complex64)
            for name, group in groups.items():
                values = signal._part(group, spectra)
                parts[name], total = parts.get(name, 0) + values.real, total + values
            spectra.known[signal] = total
        dims, long_name = (function.part_dim, *self.dims), "part of the spectrum under finite pulses"
        return {
            self.parts_name: Variable(dims, np.array(list(parts.values())), long_name, self.units),
            function.part_dim: Variable((function.part_dim,), np.array(list(parts)), "pathway, or overlap"),
        }

    @abstractmethod
    def of_pathway(self, pathway: Pathway, response: np.ndarray, fourier: Fourier) -> np.ndarray:
        """Return the impulsive spectrum, over `dims`, of one pathway's response [t3, t2, t1]."""

    @abstractmethod
    def _part(self, pathways: Collection[Pathway], spectra: Spectra) -> np.ndarray:
        """Return what these pathways add to this signal, as a complex array over `dims`."""

    @property
    def _summands(self) -> Collection["ThirdOrderSignal"]:
        """The signals whose sum the variable `parts_name` holds."""
        return [self]


class Spectrum2D(ThirdOrderSignal):
    """A two-dimensional spectrum, or *map*. By default it sums the pathways whose `signal` is its name."""

    dims: ClassVar[tuple[str, ...]] = ("w3", "t2", "w1")
    units = "fs2"
    parts_name = "absorptive_parts"
    keeps_imaginary_part = is_default = True
    scan: ClassVar[Scan] = NONREPHASING
    """How the experiment places finite pulses, and the sign of the transform along its scanned delay."""
    cancelling_pathway: ClassVar[str] = ""
    """If its pathways can cancel altogether, one of them, whose size then sets the scale of its figures."""

    @property
    def _summands(self) -> Collection[ThirdOrderSignal]:
        """S_I and S_II, which make the absorptive map, or else S_III."""
        return dict.fromkeys(map(map_of, self.function.pathways))

    def of_pathway(self, pathway: Pathway, response: np.ndarray, fourier: Fourier) -> np.ndarray:
        return map_of(pathway).of_response(response, fourier)

    def of_response(self, response: np.ndarray, fourier: Fourier) -> np.ndarray:
        """Return the impulsive spectrum of a response [t3, t2, t1] that is a sum of this map's pathways."""
        return fourier(response, self.dims, rephasing=self.scan.sign < 0)

    def _part(self, pathways: Collection[Pathway], spectra: Spectra) -> np.ndarray:
        if spectra.convolution:
            values = spectra.convolution.spectrum(self.scan, self.frequencies[1], pathways)
            return np.moveaxis(values, 1, self.dims.index(self.delay))
        responses = spectra.responses[self.function]
        by_pathway = zip(self.function.pathways, responses, strict=True)
        chosen = [values for p, values in by_pathway if p in pathways and p.signal == self.name]
        return self.of_response(reduce(np.add, chosen or [0 * responses[0]]), spectra.fourier)


def map_of(pathway: Pathway) -> Spectrum2D:
    """Return the map that a pathway adds to under impulsive pulses: S_I, S_II or S_III."""
    signal = SIGNALS[pathway.signal]
    assert isinstance(signal, Spectrum2D)
    return signal
