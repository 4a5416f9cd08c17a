"""Third-order response functions: some pathways on three time grids, and the stages that compute them.

A `PathwayFunction` is the time function behind every 2D and pump–probe spectrum. Its values are
[pathway, t3, t2, t1]. Its method `chain` is the one place where the third-order stages are linked:

    Equilibrium → PropagateT1 → BranchT2 ─┬→ ThirdPulse → SumPathways
                            HeisenbergT3 ─┘
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heomcore._model.model import Model
from heomcore._record import Variable
from heomcore._spectroscopy.common_mode import CommonMode, Exponents
from heomcore._spectroscopy.pathways import PATHWAYS, Pathway
from heomcore._spectroscopy.polarization import Polarization, PolarizationBasis
from heomcore._spectroscopy.pulse_orderings import Ordering
from heomcore._spectroscopy.stage import Setup
from heomcore._spectroscopy.time_function import Limits, TimeFunction
from heomcore._spectroscopy.time_grids import Delays, ShiftAndYield, delay_of
from heomcore._stages.branch_t2 import BranchT2
from heomcore._stages.equilibrium import Equilibrium
from heomcore._stages.heisenberg_t3 import HeisenbergT3
from heomcore._stages.propagate_t1 import PropagateT1
from heomcore._stages.sum_pathways import SumPathways
from heomcore._stages.third_pulse import ThirdPulse
from heomcore._units import RAD_PER_FS

# Errors are relative to a response's maximum, but a response can all but vanish. So its maximum counts as at
# least this share of what a double-quantum pathway gives when all delays are zero.
_FAINTEST = 1e-2


class PathwayFunction(TimeFunction):
    """The response of some pathways. Its `delays` name the grids of t3, t2 and t1, in that order.

    `TimeFunction` describes the methods. Functions whose grids lie on the same delays share all propagation.
    """

    order = 3
    term_dims = ("weight",)

    @property
    @abstractmethod
    def pathways(self) -> tuple[Pathway, ...]:
        """The pathways, in the order in which the values hold them."""

    @property
    def pathway_dim(self) -> str:
        """The name of the dimension that runs over the pathways."""
        return f"{self.name}_pathway"

    def chain(self, setup: Setup, time: Delays, weights: np.ndarray) -> SumPathways:
        """Link the stages that compute this response, and return the last one.

        Stages in the blocks of g and e get a setup without f, so that points which differ only in f share
        them. Each delay is propagated to the times of all grids on it, so that other functions share it too.
        """
        t3, t2, t1 = map(delay_of, self.delays)
        without_f, with_f = setup.reduced(), setup.reduced(doubles=True)
        possible = [pathway for pathway in PATHWAYS if setup.propagates(pathway)]
        coherence = PropagateT1(without_f, "eg", t1, time.whole(t1), start=Equilibrium(without_f))

        def detection(pathway: Pathway) -> HeisenbergT3:
            if pathway.t3 == "eg":
                return HeisenbergT3(without_f, "eg", t3, time.whole(t3))
            pulse = pathway.third if setup.has_large_f else None
            return HeisenbergT3(with_f, "fe", t3, time.whole(t3), pulse)

        def third_pulse(block: str) -> ThirdPulse:
            by_block = {pathway.t3: detection(pathway) for pathway in possible if pathway.t2 == block}
            branch = BranchT2(with_f if "f" in block else without_f, block, t2, time.whole(t2), coherence)
            return ThirdPulse(setup, coherence, tuple(by_block[name] for name in sorted(by_block)), (branch,))

        blocks = sorted({pathway.t2 for pathway in self.pathways if pathway in possible})
        grids = tuple(time[delay] for delay in self.delays)
        return SumPathways(self.pathways, tuple(map(third_pulse, blocks)), weights, grids)

    @property
    def labels(self) -> dict[str, Variable]:
        names = np.array([pathway.name for pathway in self.pathways])
        return {self.pathway_dim: Variable((self.pathway_dim,), names, "Liouville pathway")}

    def measured(self, terms: np.ndarray, polarization: Polarization) -> np.ndarray:
        """Return the only term: the chain has already applied this polarization's weights."""
        return np.asarray(terms[0])

    def mixed(
        self, terms: np.ndarray, basis: PolarizationBasis, polarization: Polarization
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mix the terms of a basis into the response at this polarization, and that at the parallel one."""
        response, parallel = np.tensordot(basis.mixture(polarization), terms, 1)
        return response, parallel

    def probed(self, terms: np.ndarray, polarizations: Sequence[Polarization]) -> list[np.ndarray]:
        return list(terms)

    def limits(self, model: Model) -> Limits:
        """Return the least that counts as the response's maximum, and a bound on any pathway."""
        undelayed = 0 if model.mu_fe is None else np.linalg.norm(model.mu_fe[0] @ model.mu_eg[0], 2) ** 2
        return Limits(_FAINTEST * float(undelayed), model.largest_dipole**4 * max(model.double_yield - 1, 1))

    def pathways_of(self, values: np.ndarray, terms: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the values once for each pathway, with all other pathways set to zero."""
        for number, pathway_values in enumerate(values):
            alone = np.zeros_like(values)
            alone[number] = pathway_values
            yield alone

    def exponents(self, common: CommonMode, time: Delays) -> Exponents:
        return common.exponents(self.pathways, [time[delay].clip(min=0) for delay in self.delays])

    def shifted(self, values: np.ndarray, time: Mapping[str, np.ndarray], shift: ShiftAndYield) -> np.ndarray:
        """Multiply each pathway by its `shift.weight`, and by exp(−i × its block's shift × t) by delay."""
        result = np.empty_like(values)
        for pathway, stored, target in zip(self.pathways, values, result, strict=True):
            third, second, first = (
                np.exp(-1j * shift.of(block) * RAD_PER_FS * time[delay]).astype(values.dtype)
                for block, delay in zip(reversed(pathway.blocks), self.delays, strict=True)
            )
            np.multiply(stored, shift.weight(pathway.t3) * third[:, None, None], out=target)
            target *= np.outer(second, first)
        return result


@dataclass(frozen=True)
class OrderedResponse(PathwayFunction):
    """The response for one order in which finite pulses can act, at the times that their convolution needs.

    Pulses that overlap need not act in the order of their arrival, and each order drives other pathways.
    """

    long_name = "third-order response for one order of the pulses"
    is_returned = False

    ordering: Ordering

    @property
    def name(self) -> str:
        return self.ordering.name

    @property
    def delays(self) -> tuple[str, ...]:
        return tuple(self.ordering.grids)

    @property
    def pathways(self) -> tuple[Pathway, ...]:
        return self.ordering.pathways

    def chain(self, setup: Setup, time: Delays, weights: np.ndarray) -> SumPathways:
        """Link the stages, with the axes of `weights` reordered so that each pulse keeps its polarization."""
        return super().chain(setup, time, weights.transpose(0, *np.add(self.ordering.pulses, 1), 4))
