"""The third-order response, and the two-dimensional spectra of its pathways."""

from functools import reduce
from typing import ClassVar

import numpy as np

from heomcore._chain.function import Sticks, TimeFunction
from heomcore._chain.signal import SIGNALS, Signal, Spectra
from heomcore._model import Model
from heomcore._response.orderings import ECHO, NONREPHASING, Scan
from heomcore._response.pathways import PATHWAYS, Pathway
from heomcore._response.transform import Fourier
from heomcore._signals.linear import LinearResponse
from heomcore._stages.pathway_function import PathwayFunction


class ThirdOrderResponse(PathwayFunction):
    """R1 to R6 of Eq. (13)."""

    name = "response"
    long_name = "third-order response in the rotating frame"
    delays = ("t3", "t2", "t1")
    # The linear response is cheap at every t1, and shows revivals between the few that probe R.
    probed_with: ClassVar[tuple[TimeFunction, ...]] = (LinearResponse(),)
    is_costly: ClassVar[bool] = True
    direction = ECHO
    pathway_dim = "pathway"
    pathways: ClassVar[tuple[Pathway, ...]] = PATHWAYS[:6]

    def sticks(self, model: Model, weights: np.ndarray) -> Sticks:
        first, second = model.exciton_dipoles
        ground, double = first.conj() @ first.T, np.einsum("bfe,ae->abf", second, first)
        bleach = np.einsum("abcd,ab,ce,de->e", weights, ground, first, first.conj())
        emission = np.einsum("abcd,ae,bc,de->e", weights, first, ground, first.conj())
        absorption = np.einsum("abcd,acf,be,dfe->fe", weights, double, first.conj(), second.conj())
        return Sticks(bleach + emission, -absorption)


class Spectrum2D(Signal):
    """A two-dimensional spectrum. This one is that of the pathways which bear its name."""

    function: ClassVar[ThirdOrderResponse] = ThirdOrderResponse()
    dims: ClassVar[tuple[str, ...]] = ("w3", "t2", "w1")
    units = "fs2"
    keeps_imaginary_part = True
    is_default = True
    scan: ClassVar[Scan] = NONREPHASING
    cancelling_pathway: ClassVar[str] = (
        ""  # shows how large it would be, if its pathways can cancel altogether
    )

    def transform(self, response: np.ndarray, spectra: Spectra) -> np.ndarray:
        if spectra.convolution:
            values = spectra.convolution.spectrum(self.scan, self.frequencies[1])
            return np.moveaxis(values, 1, self.dims.index(self.delay))
        parts = zip(self.function.pathways, response, strict=True)
        summed = reduce(np.add, (values for pathway, values in parts if pathway.signal == self.name))
        return spectra.fourier(summed, self.dims, rephasing=self.scan.sign < 0)

    def of_pathway(self, response: np.ndarray, fourier: Fourier) -> np.ndarray:
        """The part of one pathway, whose last two axes are the transformed delays."""
        return fourier(response, self.frequencies, rephasing=self.scan.sign < 0).real.astype(float)


def map_of(pathway: Pathway) -> Spectrum2D:
    signal = SIGNALS[pathway.signal]
    assert isinstance(signal, Spectrum2D)
    return signal
