"""QuTiP's HEOMSolver in the whole Hilbert space: one Schrödinger run for every t1, and for every t2."""

from collections.abc import Sequence

import numpy as np
import qutip
from numpy.typing import ArrayLike
from qutip.solver.heom import BosonicBath, HEOMSolver

from references.baths import Exponentials
from references.diagrams import BRA_DOWN, KET_UP, RAD_PER_FS, Delays, Diagram, all_pathways
from references.systems import System


class Hierarchy:
    """All ADOs up to `depth`, with no terminator. Each coupling is an operator Q and its own bath.

    Each of `jumps` is a Lindblad operator and its time in fs.
    """

    def __init__(
        self,
        system: System,
        couplings: Sequence[tuple[np.ndarray, Exponentials]],
        *,
        depth: int,
        reference: float,
        tolerance: float = 1e-10,
        jumps: Sequence[tuple[np.ndarray, float]] = (),
    ) -> None:
        self.system = system
        collapses = [qutip.Qobj(jump / np.sqrt(RAD_PER_FS * time)).to("csr") for jump, time in jumps]
        liouvillian = qutip.liouvillian(qutip.Qobj(system.in_frame(reference)).to("csr"), collapses)
        baths = []
        for operator, exponentials in couplings:
            q = qutip.Qobj(operator).to("csr")
            commutator = qutip.spre(q) - qutip.spost(q)
            liouvillian -= exponentials.white_noise * commutator * commutator
            baths.append(_bosonic_bath(q, exponentials))
        options = {"store_ados": True, "progress_bar": False, "nsteps": 10**7}
        self.solver = HEOMSolver(
            liouvillian, baths, depth, options=options | {"rtol": tolerance, "atol": tolerance / 100}
        )

    def run(self, ados: np.ndarray, t_fs: ArrayLike) -> np.ndarray:
        """The ADOs at each of the rising times, as [time, ADO, ket, bra]. QuTiP holds each one transposed."""
        times, positions = np.unique(np.append(0, t_fs) * RAD_PER_FS, return_inverse=True)
        result = self.solver.run(np.ascontiguousarray(ados.swapaxes(1, 2)), times)
        return np.array([state._ado_state for state in result.ado_states])[positions[1:]].swapaxes(2, 3)

    def equilibrium(self, excitations: int, temperature: float, relaxation: float) -> np.ndarray:
        """A manifold's Boltzmann state, left with the bath for `relaxation` fs."""
        ados = np.zeros((len(self.solver.ados.labels), *self.system.hamiltonian.shape), dtype=complex)
        ados[0] = self.system.boltzmann(excitations, temperature)
        return self.run(ados, [relaxation])[0]


def solve(
    hierarchy: Hierarchy, delays: Delays, *, temperature: float, relaxation: float = 0.0
) -> dict[str, np.ndarray]:
    """Where a bath couples to the ground manifold, `relaxation` (fs) must be long enough to settle it."""
    system, start = hierarchy.system, hierarchy.equilibrium(0, temperature, relaxation)

    def evaluate(diagram: Diagram, t1: np.ndarray, t2: np.ndarray, t3: np.ndarray) -> np.ndarray:
        values = np.zeros((len(t3), len(t2), len(t1)), dtype=complex)
        for i, first in enumerate(hierarchy.run(system.interact(diagram[0], 0, start), t1)):
            for j, second in enumerate(hierarchy.run(system.interact(diagram[1], 1, first), t2)):
                third = hierarchy.run(system.interact(diagram[2], 2, second), t3)
                values[:, j, i] = system.detect(3, third[:, 0])
        return values

    linear = system.detect(0, hierarchy.run(system.interact(KET_UP, 0, start), delays.t1)[:, 0])
    return all_pathways(evaluate, delays) | {"linear_response": linear}


def emission(hierarchy: Hierarchy, t: ArrayLike, *, temperature: float, relaxation: float) -> np.ndarray:
    """The time function of fluorescence, `relaxation` fs after the excitation."""
    system, start = hierarchy.system, hierarchy.equilibrium(1, temperature, relaxation)
    return system.detect(0, hierarchy.run(system.interact(BRA_DOWN, 0, start), t)[:, 0])


def _bosonic_bath(q: qutip.Qobj, exponentials: Exponentials) -> BosonicBath:
    """QuTiP takes Re C = (C + C*)/2 and Im C = (C − C*)/2i, and merges their terms of equal rate."""
    c, rates = np.asarray(exponentials.amplitudes), np.asarray(exponentials.rates)
    both = [*rates, *rates.conj()]
    return BosonicBath(q, [*(c / 2), *(c.conj() / 2)], both, [*(c / 2j), *(-c.conj() / 2j)], both)
