"""The double-quantum 2D spectrum.

Its first two pulses make a coherence between the ground state and the doubly excited states. That oscillates
at about twice the optical frequency during the delay dq_t2, whose transform is ω₂. The two pathways R7 and R8
cancel for uncoupled sites with U = 0, so the signal shows only how excitations interact. Equations are those
of the paper.
"""

import numpy as np

from heomcore._model.model import Model
from heomcore._signals.third_order import Spectrum2D, ThirdOrderResponse
from heomcore._spectroscopy.pathways import PATHWAYS
from heomcore._spectroscopy.pulse_orderings import DOUBLE_QUANTUM, TWO_QUANTA
from heomcore._spectroscopy.time_function import Sticks


class DoubleQuantumResponse(ThirdOrderResponse):
    """The pathways R7 and R8 of Eq. (17), as [pathway, t3, dq_t2, dq_t1]."""

    name = "dq_response"
    long_name = "double-quantum response in the rotating frame"
    delays = ("t3", "dq_t2", "dq_t1")
    probed_with = ()
    mixes_with = (ThirdOrderResponse(),)
    pathway_dim = "dq_pathway"
    part_dim = "dq_part"
    pathways = PATHWAYS[6:]
    direction = DOUBLE_QUANTUM
    is_costly = False

    def sticks(self, model: Model, weights: np.ndarray) -> Sticks:
        # In the sums, a to d are the axes of the four dipoles, and e and f are eigenstates.
        mu_eg, mu_fe = model.exciton_dipoles
        to_double = np.einsum("abcd,bfe,ae->cdf", weights, mu_fe, mu_eg)
        r8 = np.einsum("cdf,cfe,de->e", to_double, mu_fe.conj(), mu_eg.conj())
        return Sticks(r8, -np.einsum("cdf,ce,dfe->fe", to_double, mu_eg.conj(), mu_fe.conj()))


class DoubleQuantum(Spectrum2D):
    """The signal along k₁ + k₂ − k₃, Eq. (18)."""

    name = "double_quantum"
    label = "double-quantum"
    long_name = "double-quantum spectrum S_III"
    symbol = r"S_\mathrm{III}"
    function = DoubleQuantumResponse()
    dims = ("w3", "w2", "dq_t1")
    parts_name = "double_quantum_parts"
    scan = TWO_QUANTA
    cancelling_pathway = "R8"
