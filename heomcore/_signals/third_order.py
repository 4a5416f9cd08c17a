"""The third-order response, and the two-dimensional spectra of its pathways."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import ClassVar

import numpy as np

from heomcore._chain.function import Limits, Sticks, TimeFunction
from heomcore._chain.signal import SIGNALS, Signal, Spectra
from heomcore._chain.stage import Setup
from heomcore._model import Model
from heomcore._record import Variable
from heomcore._response.axes import Delays, FrameShift
from heomcore._response.common_mode import CommonMode, Exponents
from heomcore._response.orientation import Polarization, PolarizationBasis
from heomcore._response.pathways import PATHWAYS, Pathway
from heomcore._response.transform import Fourier
from heomcore._signals.linear import LinearResponse
from heomcore._stages.branch_t2 import BranchT2
from heomcore._stages.equilibrium import Equilibrium
from heomcore._stages.heisenberg_t3 import HeisenbergT3
from heomcore._stages.propagate_t1 import PropagateT1
from heomcore._stages.sum_pathways import SumPathways
from heomcore._units import RAD_PER_FS

_FAINTEST = 1e-2  # of the undelayed double-quantum response: the least that counts as its maximum


class ThirdOrderResponse(TimeFunction):
    """R1 to R6 of Eq. (13)."""

    name = "response"
    long_name = "third-order response in the rotating frame"
    order = 3
    delays = ("t3", "t2", "t1")
    term_dims = ("weight",)
    # The linear response is cheap at every t1, and shows revivals between the few that probe R.
    probed_with: ClassVar[tuple[TimeFunction, ...]] = (LinearResponse(),)
    is_costly: ClassVar[bool] = True
    pathway_dim: ClassVar[str] = "pathway"
    waiting_blocks: ClassVar[tuple[str, ...]] = ("ee", "gg")

    def chain(self, setup: Setup, time: Delays, weights: np.ndarray) -> SumPathways:
        t3, t2, t1 = self.delays
        lower, whole = setup.reduced(), setup.reduced(doubles=True)
        possible = [p for p in self.pathways if setup.doubles or "f" not in p.t2 + p.t3]
        coherence = PropagateT1(lower, "eg", t1, time[t1], start=Equilibrium(lower, "g"))
        branches = tuple(
            BranchT2(whole if "f" in block else lower, block, t2, time[t2], coherence)
            for block in sorted({pathway.t2 for pathway in possible})
        )
        thirds = {pathway.t3: pathway.third for pathway in possible if setup.has_large_f}
        detections = tuple(
            HeisenbergT3(whole, block, t3, time[t3], thirds.get(block))
            if "f" in block
            else HeisenbergT3(lower, block, t3, time[t3])
            for block in sorted({pathway.t3 for pathway in possible})
        )
        needed = coherence if possible else None
        return SumPathways(setup, self.pathways, needed, detections, branches, weights, self.shape(time))

    @property
    def pathways(self) -> tuple[Pathway, ...]:
        return tuple(pathway for pathway in PATHWAYS if pathway.t2 in self.waiting_blocks)

    @property
    def labels(self) -> dict[str, Variable]:
        names = np.array([pathway.name for pathway in self.pathways])
        return {self.pathway_dim: Variable((self.pathway_dim,), names, "Liouville pathway")}

    def measured(self, terms: np.ndarray, polarization: Polarization) -> np.ndarray:
        return np.asarray(terms[0])

    def mixed(
        self, terms: np.ndarray, basis: PolarizationBasis, polarization: Polarization
    ) -> tuple[np.ndarray, np.ndarray]:
        own, parallel = np.tensordot(basis.mixture(polarization), terms, 1)
        return own, parallel

    def probed(self, terms: np.ndarray, polarizations: Sequence[Polarization]) -> list[np.ndarray]:
        return list(terms)

    def limits(self, model: Model) -> Limits:
        undelayed = 0 if model.mu_fe is None else np.linalg.norm(model.mu_fe[0] @ model.mu_eg[0], 2) ** 2
        return Limits(_FAINTEST * float(undelayed), model.largest_dipole**4)

    def pathways_of(self, values: np.ndarray, terms: np.ndarray) -> Iterator[np.ndarray]:
        for number, own in enumerate(values):
            alone = np.zeros_like(values)
            alone[number] = own
            yield alone

    def sticks(self, model: Model, weights: np.ndarray) -> Sticks:
        first, second = model.exciton_dipoles
        ground, double = first.conj() @ first.T, np.einsum("bfe,ae->abf", second, first)
        bleach = np.einsum("abcd,ab,ce,de->e", weights, ground, first, first.conj())
        emission = np.einsum("abcd,ae,bc,de->e", weights, first, ground, first.conj())
        absorption = np.einsum("abcd,acf,be,dfe->fe", weights, double, first.conj(), second.conj())
        return Sticks(bleach + emission, -absorption)

    def exponents(self, common: CommonMode, time: Delays) -> Exponents:
        return common.exponents(self.pathways, [time[delay] for delay in self.delays])

    def shifted(self, values: np.ndarray, time: Mapping[str, np.ndarray], shift: FrameShift) -> np.ndarray:
        result = np.empty_like(values)
        for pathway, stored, target in zip(self.pathways, values, result, strict=True):
            third, second, first = (
                np.exp(-1j * shift.of(block) * RAD_PER_FS * time[delay]).astype(values.dtype)
                for block, delay in zip(reversed(pathway.blocks), self.delays, strict=True)
            )
            np.multiply(stored, third[:, None, None], out=target)
            target *= np.outer(second, first)
        return result


class Spectrum2D(Signal):
    """A two-dimensional spectrum. This one is that of the pathways which bear its name."""

    function: ClassVar[ThirdOrderResponse] = ThirdOrderResponse()
    dims: ClassVar[tuple[str, ...]] = ("w3", "t2", "w1")
    units = "fs2"
    keeps_imaginary_part = True
    is_default = True
    is_rephasing: ClassVar[bool] = False
    cancelling_pathway: ClassVar[str] = (
        ""  # shows how large it would be, if its pathways can cancel altogether
    )

    def transform(self, response: np.ndarray, spectra: Spectra) -> np.ndarray:
        parts = zip(self.function.pathways, response, strict=True)
        summed = reduce(np.add, (values for pathway, values in parts if pathway.signal == self.name))
        return spectra.fourier(summed, self.dims, rephasing=self.is_rephasing)

    def of_pathway(self, response: np.ndarray, fourier: Fourier) -> np.ndarray:
        """The part of one pathway, whose last two axes are the transformed delays."""
        return fourier(response, self.frequencies, rephasing=self.is_rephasing).real.astype(float)


def map_of(pathway: Pathway) -> Spectrum2D:
    signal = SIGNALS[pathway.signal]
    assert isinstance(signal, Spectrum2D)
    return signal
