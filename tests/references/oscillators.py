"""Damped oscillators as explicit quantum systems, with QuTiP's Lindblad generator and no hierarchy at all.

An oscillator of frequency ω, coupled by ω√S (b + b†) and losing energy at the rate ζ into a reservoir with
n̄ quanta, is a Gaussian bath with C(t) = Sω² [(n̄ + 1) exp(−iωt) + n̄ exp(iωt)] exp(−ζt/2).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import qutip
from numpy.typing import ArrayLike

from references.baths import Exponentials
from references.diagrams import BOLTZMANN, RAD_PER_FS
from references.systems import System, with_vibration


class Oscillator(NamedTuple):
    frequency: float
    huang_rhys: float
    damping: float
    levels: int

    def quanta(self, temperature: float) -> float:
        return 1 / np.expm1(self.frequency / (BOLTZMANN * temperature))

    def exponentials(self, temperature: float) -> Exponentials:
        strength, quanta = self.huang_rhys * self.frequency**2, self.quanta(temperature)
        rate = self.damping / 2 + 1j * self.frequency
        return Exponentials([strength * (quanta + 1), strength * quanta], [rate, rate.conjugate()])


class Lindblad:
    """A system with one oscillator on each of `sites`. `nested.solve` takes it as a hierarchy of one ADO."""

    def __init__(
        self, system: System, oscillator: Oscillator, sites: Sequence[int], temperature: float
    ) -> None:
        levels, lowering = oscillator.levels, []
        for site in sites:
            lowering = [qutip.tensor(b, qutip.qeye(levels)) for b in lowering]
            lowering.append(qutip.tensor(qutip.qeye(len(system.hamiltonian)), qutip.destroy(levels)))
            system = with_vibration(system, site, oscillator.frequency, oscillator.huang_rhys, levels)
        self.system, quanta = system, oscillator.quanta(temperature)
        jumps = [
            np.sqrt(oscillator.damping * rate) * qutip.Qobj(operator.full()).to("csr")
            for b in lowering
            for rate, operator in ((quanta + 1, b), (quanta, b.dag()))
        ]
        self.liouvillian = qutip.liouvillian(qutip.Qobj(system.hamiltonian).to("csr"), jumps).data_as(
            "csr_matrix"
        )

    def run(self, state: np.ndarray, t_fs: ArrayLike) -> np.ndarray:
        """Only the block that the state is in is propagated: nothing changes the number of excitations."""
        times, positions = np.unique(np.append(0, t_fs) * RAD_PER_FS, return_inverse=True)
        numbers, stacked = self.system.excitations, state[0].T.ravel()
        ket, bra = np.unravel_index(np.abs(state[0]).argmax(), state[0].shape)
        block = np.flatnonzero(np.outer(numbers == numbers[bra], numbers == numbers[ket]))
        options = {"atol": 1e-8, "rtol": 1e-6, "nsteps": 10**7, "normalize_output": False, "method": "dop853"}
        solver = qutip.SESolver(qutip.Qobj(1j * self.liouvillian[block][:, block]), options=options)
        later = np.zeros((len(times), len(stacked)), complex)
        later[:, block] = [ket.full().ravel() for ket in solver.run(qutip.Qobj(stacked[block]), times).states]
        return later.reshape(len(times), *state.shape).swapaxes(2, 3)[positions[1:]]

    def equilibrium(self, excitations: int, temperature: float, relaxation: float) -> np.ndarray:
        return self.run(self.system.boltzmann(excitations, temperature)[None], [relaxation])[0]
