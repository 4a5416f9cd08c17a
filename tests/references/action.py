"""Action detection: a fourth pulse, and then a yield of 1 for one excitation and of Γ for two."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from references.diagrams import RAD_PER_FS
from references.systems import System

_AREA = 2e-3  # so that the sixth order is about 1e-5 of the fourth


def yields(system: System, double_yield: float) -> np.ndarray:
    """The observable Y. States with more than two excitations are not reached in the fourth order."""
    return np.diag(np.choose(np.minimum(system.excitations, 2).astype(int), [0, 1, double_yield]))


def with_fourth_pulse(system: System, double_yield: float) -> System:
    """The system whose last operator is [Y, μ₊], since tr(Y [ρ, μ₋]) = tr([Y, μ₊]† ρ)."""
    y, (*pulses, last) = yields(system, double_yield), system.raising
    return system._replace(raising=np.array([*pulses, y @ last - last @ y]))


def phase_cycled(
    system: System, double_yield: float, signs: Sequence[int], delays: ArrayLike, *, reference: float
) -> complex:
    """No bath: the yield after four impulsive pulses, to all orders in their strength.

    The `delays` are t1, t2 and t3. Phase cycling keeps the part in which pulses 1 to 3 have these `signs`.
    """
    free = [expm(-1j * RAD_PER_FS * system.in_frame(reference) * t) for t in (*delays, 0)]
    total = 0j
    for phases in product(2 * np.pi / 3 * np.arange(3), repeat=3):
        state = (system.excitations == 0).astype(complex)
        for up, phase, wait in zip(system.raising, (*phases, 0), free, strict=True):
            coupling = up * np.exp(1j * phase)
            state = wait @ expm(1j * _AREA * (coupling + coupling.conj().T)) @ state
        total += np.exp(-1j * np.dot(signs, phases)) * (state.conj() @ yields(system, double_yield) @ state)
    return -total / (27 * _AREA**4)
