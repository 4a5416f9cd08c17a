"""No bath: every coherence between two eigenstates only turns its phase."""

import numpy as np
from numpy.typing import ArrayLike

from references.diagrams import KET_UP, RAD_PER_FS, Delays, Diagram, all_pathways
from references.systems import System


def solve(system: System, delays: Delays, *, reference: float, temperature: float) -> dict[str, np.ndarray]:
    levels, basis = np.linalg.eigh(system.in_frame(reference))
    start = basis.conj().T @ system.boltzmann(0, temperature) @ basis
    diagonal = system._replace(raising=basis.conj().T @ system.raising @ basis)

    def phases(t: ArrayLike) -> np.ndarray:
        return np.exp(-1j * RAD_PER_FS * np.multiply.outer(t, levels[:, None] - levels))

    def evaluate(diagram: Diagram, t1: np.ndarray, t2: np.ndarray, t3: np.ndarray) -> np.ndarray:
        first = phases(t1) * diagonal.interact(diagram[0], 0, start)
        second = phases(t2)[:, None] * diagonal.interact(diagram[1], 1, first)
        third = diagonal.interact(diagram[2], 2, second)
        return np.tensordot(phases(t3) * diagonal.raising[3].conj(), third, axes=([1, 2], [2, 3]))

    linear = diagonal.detect(0, phases(delays.t1) * diagonal.interact(KET_UP, 0, start))
    return all_pathways(evaluate, delays) | {"linear_response": linear}
