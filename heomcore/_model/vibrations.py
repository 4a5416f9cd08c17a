"""Undamped harmonic modes that an excited site displaces. They are a part of H, and not of a bath.

A mode of frequency ω and Huang–Rhys factor S adds

    ω b†b + n ω √S (b + b†)

to H, where n is the number of excitations on its site. Each electronic state keeps the lowest few
eigenstates of its own displaced oscillator, which we call the mode's *levels*. This part of H is then
diagonal, ω (v − n² S) for level v, and any operator that changes n carries a Franck–Condon overlap.

A vertical transition from the lowest level ends on level v with the Poisson weight e^(−S) S^v / v!. Those
weights are the mode's *progression*.

A jump leaves the modes where they are. Among the levels it is then a dense matrix of overlaps, and ρ → LρL†
has the square of that matrix's entries: 10⁸ for a transfer between two sites with ten levels each. So a
system with jumps rotates the levels of an excited site, until they are as close as they can be to those of
the ground state. We call that basis *aligned*. It spans the same states, and in it a jump is the identity on
the modes, so that it keeps the trace however few the levels are. The mode's H is a small dense matrix there.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from heomcore._units import BOLTZMANN

MAX_LEVELS = 200
# Later pulses displace a wave packet that is already moving. On a monomer with S = 1 and a dimer with
# S = 0.14, the error of a map is about the tail of a progression with three times the Huang–Rhys factor.
_THIRD_ORDER_DISPLACEMENT = 3.0


class Mode(NamedTuple):
    """One undamped mode on one site, with the number of its levels that are kept."""

    site: int  # counted from 0
    frequency: float  # in cm⁻¹
    huang_rhys: float
    levels: int


class Oscillators:
    """The product space of several modes. The first mode's level is the slowest index."""

    def __init__(self, modes: Sequence[Mode], *, aligned: bool = False) -> None:
        self.size = math.prod(mode.levels for mode in modes)
        self._modes = modes
        self._franck_condon = [franck_condon(mode.huang_rhys, mode.levels) for mode in modes]
        # By mode, the rotation that one excitation gives its basis: the unitary nearest to the overlaps.
        self._rotations = [_nearest_unitary(f) if aligned else np.eye(len(f)) for f in self._franck_condon]

    def hamiltonian(self, excited: Sequence[int]) -> np.ndarray:
        """Return the matrix of Σ ω (v − n² S), when the sites that are listed are excited."""
        quanta, relaxation = np.zeros((1, 1)), 0.0
        for mode, rotation in zip(self._modes, self._rotations, strict=True):
            basis = np.linalg.matrix_power(rotation, count := excited.count(mode.site))
            own = basis.T @ np.diag(mode.frequency * np.arange(mode.levels)) @ basis
            quanta = np.kron(quanta, np.eye(mode.levels)) + np.kron(np.eye(len(quanta)), (own + own.T) / 2)
            relaxation += count**2 * (mode.huang_rhys * mode.frequency)
        return quanta - relaxation * np.eye(self.size)

    def overlaps(
        self, *, raised: int | None = None, lowered: int | None = None, staying: Sequence[int] = ()
    ) -> np.ndarray:
        """Return ⟨after|before⟩ when the site `raised` gains an excitation, and `lowered` loses one.

        `staying` lists the sites that are excited both before and after.
        """
        product: np.ndarray = np.ones((1, 1))
        for mode, overlaps, rotation in zip(self._modes, self._franck_condon, self._rotations, strict=True):
            factor = np.eye(mode.levels)
            if mode.site in (raised, lowered):
                lower = np.linalg.matrix_power(rotation, staying.count(mode.site))
                upwards = (rotation @ lower).T @ overlaps @ lower
                factor = upwards if mode.site == raised else upwards.T
            product = np.kron(product, factor)
        return product


def _nearest_unitary(matrix: np.ndarray) -> np.ndarray:
    """Return the unitary factor of a matrix's polar decomposition."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)


def franck_condon(huang_rhys: float, levels: int) -> np.ndarray:
    """Return the overlaps ⟨v, excited | w, ground⟩ of one mode, as [v, w].

    They are the matrix elements of the displacement operator exp(√S (b† − b)). For v = w + k that is
    e^(−S/2) S^(k/2) √(w!/v!) L_w^k(S), with a Laguerre polynomial. Swapping v and w gives a factor (−1)^k.
    """
    if huang_rhys == 0:
        return np.eye(levels)
    overlaps = np.empty((levels, levels))
    for k in range(levels):
        # Laguerre's recurrence in w, with the prefactor folded in so that nothing overflows.
        below, value = 0.0, math.exp((k * math.log(huang_rhys) - huang_rhys - math.lgamma(k + 1)) / 2)
        for w in range(levels - k):
            overlaps[w + k, w], overlaps[w, w + k] = value, (-1) ** k * value
            above = (2 * w + k + 1 - huang_rhys) * value - math.sqrt(w * (w + k)) * below
            below, value = value, above / math.sqrt((w + 1) * (w + k + 1))
    return overlaps


def poisson_tail(huang_rhys: float, levels: int) -> float:
    """Return the weight of a progression that ends above the lowest `levels` levels."""
    # The tail may be tiny, so 1 minus the other weights would be all rounding.
    lost = range(levels, max(levels, round(2 * huang_rhys)) + 60)
    return math.fsum(math.exp(v * math.log(huang_rhys) - huang_rhys - math.lgamma(v + 1)) for v in lost)


@lru_cache(maxsize=1024)
def levels_holding(huang_rhys: float, loss: float) -> int:
    """Return the fewest levels that leave out at most the weight `loss` of a progression."""
    levels = max(1, int(huang_rhys))
    while poisson_tail(huang_rhys, levels) > loss:
        levels += 1
    return levels


class LevelLadder(NamedTuple):
    """A rule for how many levels to try next, when a mode's levels are chosen automatically.

    The rule rests on the *loss* of a mode: the weight that lies above its highest level, in its progression
    and in its Boltzmann distribution. The loss only proposes numbers of levels. The error of each proposal is
    measured by a calculation.
    """

    temperature: float  # in K
    is_third_order: bool

    def loss(self, mode: Mode) -> float:
        """Return the weight that lies above the levels of `mode`."""
        huang_rhys = mode.huang_rhys * (_THIRD_ORDER_DISPLACEMENT if self.is_third_order else 1)
        thermal = math.exp(-mode.frequency * mode.levels / (BOLTZMANN * self.temperature))
        return poisson_tail(huang_rhys, mode.levels) + thermal

    def raised(self, mode: Mode, loss: float, most: int = MAX_LEVELS) -> Mode:
        """Return `mode` with levels added until its loss is at most `loss`, or it has `most` levels."""
        while mode.levels < most and self.loss(mode) > loss:
            mode = mode._replace(levels=mode.levels + 1)
        return mode
