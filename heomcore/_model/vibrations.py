"""Undamped harmonic modes that an excited site displaces.

A mode adds ω b†b + n ω√S (b + b†), where n is its site's excitation number. Each electronic state keeps
the lowest eigenstates of its own oscillator, so that part of H is diagonal, ω (v − n S), and whatever
changes n carries a Franck–Condon overlap.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np


def franck_condon(huang_rhys: float, levels: int) -> np.ndarray:
    """⟨v, excited | w, ground⟩ as [v, w]: the displacement operator exp(√S (b† − b)) between levels.

    For v = w + k it is e^(−S/2) S^(k/2) √(w!/v!) L_w^k(S), and its transpose differs by (−1)^k.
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


def count_states(vibrations: Sequence[Mapping[str, Any]]) -> int:
    """The vibrational states that go with each electronic state."""
    return math.prod(mode["levels"] ** len(mode["sites"]) for mode in vibrations)


class Oscillators:
    """The product space of all modes. Sites count from 0 here."""

    def __init__(self, vibrations: Sequence[Mapping[str, Any]]) -> None:
        self.size = count_states(vibrations)
        self._ladder = np.zeros(1)
        self._modes: list[tuple[int, float, np.ndarray]] = []
        for mode in vibrations:
            overlaps = franck_condon(mode["huang_rhys"], mode["levels"])
            quanta = mode["frequency"] * np.arange(mode["levels"])
            for site in mode["sites"]:
                self._ladder = np.add.outer(self._ladder, quanta).ravel()
                self._modes.append((site - 1, mode["huang_rhys"] * mode["frequency"], overlaps))

    def energies(self, excited: Collection[int]) -> np.ndarray:
        """The vibrational levels, counted from the vertical energy of the state with these sites excited."""
        return self._ladder - sum(relaxation for site, relaxation, _ in self._modes if site in excited)

    def overlaps(self, *, raised: int, lowered: int | None = None) -> np.ndarray:
        """⟨after|before⟩ when one site is excited and, optionally, another returns to its ground state."""
        product = np.ones((1, 1))
        for site, _, overlaps in self._modes:
            factor = overlaps if site == raised else overlaps.T if site == lowered else np.eye(len(overlaps))
            product = np.kron(product, factor)
        return product
