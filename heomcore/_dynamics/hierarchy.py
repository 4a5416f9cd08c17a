"""A set of ADOs and the links between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heomcore._dynamics.modes import Modes


class Links(NamedTuple):
    """ADO `target` is fed by ADO `source` through a small matrix, times a factor.

    For K modes, matrix k is the link from n − k, matrix K + k that from n + k, 2K is the identity,
    and 2K + 1 + j is −[Q, [Q, ·]] of coupling j.
    """

    target: np.ndarray
    source: np.ndarray
    matrix: np.ndarray
    factor: np.ndarray


@dataclass(frozen=True)
class Hierarchy:
    """`occupations[ado, mode]` starts with the root, and holds every ADO below any that it holds."""

    modes: Modes
    occupations: np.ndarray
    terminated: bool = False  # whether ADOs left out act on their neighbours as white noise

    def __len__(self) -> int:
        return len(self.occupations)

    @cached_property
    def decay(self) -> np.ndarray:
        """γ_n = Σ n_k γ_k, Eq. (6)."""
        return self.occupations @ np.array([g.rate for g in self.modes.groups for _ in g.amplitudes], float)

    @cached_property
    def links(self) -> Links:
        """The neighbours in Eq. (5), with its factors √n_k and √(n_k + 1); and those within a pair."""
        count = self.modes.count
        groups = self.modes.groups
        is_first = np.array([i == 0 for group in groups for i in range(len(group.amplitudes))], bool)
        transfer = np.array([t for g in groups for t in (g.transfers if len(g.amplitudes) == 2 else (0,))])

        # A random linear hash finds n − k by subtraction; 64 bits make a collision negligible.
        code = np.random.default_rng(0).integers(0, 2**64, count, np.uint64)
        hashes = self.occupations.astype(np.uint64) @ code
        order = np.argsort(hashes)

        def find(wanted: np.ndarray) -> np.ndarray:
            return order[np.searchsorted(hashes, wanted, sorter=order)]

        upper, mode = np.nonzero(self.occupations)
        lower = find(hashes[upper] - code[mode])
        root = np.sqrt(self.occupations[upper, mode].astype(float))
        back = is_first[mode]
        paired = transfer[mode] != 0
        one, other = mode[paired], mode[paired] + np.where(is_first[mode[paired]], 1, -1)
        swapped = find(hashes[lower[paired]] + code[other])
        exchange = transfer[one] * root[paired] * np.sqrt(self.occupations[swapped, other].astype(float))
        closed, coupling, noise = self._terminator(lower, mode)
        return Links(
            target=np.concatenate([upper, lower[back], upper[paired], closed]),
            source=np.concatenate([lower, upper[back], swapped, closed]),
            matrix=np.concatenate(
                [mode, count + mode[back], np.full(len(one), 2 * count), 2 * count + 1 + coupling]
            ),
            factor=np.concatenate([root, root[back], exchange, noise]),
        )

    def _terminator(self, lower: np.ndarray, mode: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(ADO, coupling, Δ) for the neighbours n + k that are missing, given those that are there.

        Such a neighbour follows ρ_n at its damping D = γ_n + γ_k, and acts back as the white noise
        b²/D, with b² = (n_k + 1) Re c_k. For a slow mode that fails, and b²D/(D² + b²) fades it out.
        """
        noise = np.zeros((len(self), len(self.modes.white_noise)))
        if self.terminated:
            missing = np.ones(self.occupations.shape, bool)
            missing[lower, mode] = False
            for k, group in enumerate(g for g in self.modes.groups for _ in g.amplitudes):
                if len(group.amplitudes) == 1:
                    squared = missing[:, k] * (self.occupations[:, k] + 1) * group.amplitudes[0].real
                    damping = self.decay + group.rate
                    noise[:, group.coupling] += squared * damping / (damping**2 + np.abs(squared))
        ado, coupling = np.nonzero(noise)
        return ado, coupling, noise[ado, coupling]

    @cached_property
    def bath_width(self) -> np.ndarray:
        """By ADO, roughly how far the modes spread the generator's spectrum along the imaginary axis."""
        per_mode = np.array([(g.scale, abs(g.split.imag)) for g in self.modes.groups for _ in g.amplitudes])
        strength, frequency = (self.occupations @ per_mode.reshape(-1, 2)).T
        return frequency + np.maximum(2 * np.sqrt(strength) - self.decay / 2, 0)
