"""QuTiP's hierarchy under real fields, to all orders in their strength. Phase cycling picks a direction."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy.linalg import expm

from references.diagrams import RAD_PER_FS
from references.nested import Hierarchy

_AREA = 2e-3  # so that the fifth order is about 1e-5 of the third
_STEP = 0.5  # fs
_PHASES = 2 * np.pi / 3 * np.array([(m, n, 0) for m, n in product(range(3), repeat=2)])


def field(
    amplitude: Callable, center: float, chirp: float, reference: float, band: float = 12000
) -> Callable:
    """E(t) in the rotating frame, by summing its spectrum."""
    w, times = center + np.arange(-band, band, 10), np.arange(-600, 600, _STEP / 2)
    spectrum = amplitude(w) * np.exp(0.5j * chirp * (RAD_PER_FS * (w - center)) ** 2)
    lit = np.abs(spectrum) > 1e-9
    values = np.exp(-1j * RAD_PER_FS * np.outer(times, w[lit] - reference)) @ spectrum[lit]
    return lambda t: np.interp(t, times, values * 10 * RAD_PER_FS / (2 * np.pi), 0, 0)


def gaussian(center: float, duration: float, chirp: float, reference: float) -> Callable:
    def amplitude(w):
        return np.exp(-((RAD_PER_FS * duration * (w - center)) ** 2) / (8 * np.log(2)))

    return field(amplitude, center, chirp, reference)


def emitted(
    hierarchy: Hierarchy,
    fields: Sequence[Callable],
    centres: np.ndarray,
    signs: Sequence[int],
    detunings: np.ndarray,
    *,
    reach: float,
    stop: float,
) -> np.ndarray:
    """The spectrum along Σ signs × k, without the factor i³, as [ω₃, shot]. `centres` are [shot, pulse].

    Pulse 3 is at t = 0, none lasts beyond `reach` from its centre, and the emission has ended by `stop`.
    """
    system, size = hierarchy.system, len(hierarchy.system.hamiltonian)
    free = RAD_PER_FS * hierarchy.solver.rhs(0).to("csr").data_as("csr_matrix")
    count = free.shape[0] // size**2
    eye = np.eye(size)
    # QuTiP stacks the columns of each ADO.
    commutators = [
        [1j * (np.kron(eye, op) - np.kron(op.T, eye)) for op in (up, up.conj().T)]
        for up in system.raising[:3]
    ]
    commutators = np.reshape(commutators, (6, -1))

    def drives(t):
        own = np.array(
            [_AREA * f(t - centres[:, [k]]) * np.exp(1j * _PHASES[:, k]) for k, f in enumerate(fields)]
        )
        return (np.stack([own, own.conj()], axis=1).reshape(6, -1).T @ commutators).reshape(
            -1, size**2, size**2
        )

    def rate(drive, states):
        driven = drive @ states.reshape(count, size**2, -1).T
        return free @ states + driven.T.reshape(states.shape)

    states = np.zeros((free.shape[0], len(centres) * len(_PHASES)), complex)
    states[: size**2] = system.boltzmann(0, 300).T.reshape(-1, 1)
    cycle = np.exp(-1j * _PHASES @ signs) / len(_PHASES)
    detector = system.raising[3].conj().T.ravel()
    times, signal = np.arange(centres.min() - reach, stop, _STEP), []
    late = drives(times[0])
    for t in times[times < reach]:
        signal.append((detector @ states[: size**2]).reshape(len(centres), -1) @ cycle)
        early, middle, late = late, drives(t + _STEP / 2), drives(t + _STEP)
        k1 = rate(early, states)
        k2 = rate(middle, states + _STEP / 2 * k1)
        k3 = rate(middle, states + _STEP / 2 * k2)
        states = states + _STEP / 6 * (k1 + 2 * k2 + 2 * k3 + rate(late, states + _STEP * k3))
    states, step = states.reshape(len(states), len(centres), -1) @ cycle, expm(_STEP * free.toarray())
    for _ in times[times >= reach]:
        signal.append(detector @ states[: size**2])
        states = step @ states
    return np.exp(1j * RAD_PER_FS * np.outer(detunings, times)) @ signal * _STEP / (1j * _AREA) ** 3
