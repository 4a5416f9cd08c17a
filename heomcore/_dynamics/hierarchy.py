"""A set of ADOs and the links between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heomcore._dynamics.modes import Modes

_TERMINATOR_DAMPING = 0.4


class Links(NamedTuple):
    """ADO `target` is fed by ADO `source` through a small matrix, times a factor.

    For K modes, matrix k is the link from n − k, matrix K + k that from n + k, and 2K is the identity.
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
        return Links(
            target=np.concatenate([upper, lower[back], upper[paired]]),
            source=np.concatenate([lower, upper[back], swapped]),
            matrix=np.concatenate([mode, count + mode[back], np.full(len(one), 2 * count)]),
            factor=np.concatenate([root, root[back], exchange]),
        )

    @cached_property
    def white_noise(self) -> np.ndarray:
        """The part of ∫C(t) dt that acts at once, as [ado, coupling]: Δ, and the terminator.

        In a harmonic bath a neighbour n + k that is left out follows ρ_n with the factor ∫ c_k φ_k dt,
        and so acts back as a complex white noise. A slow, strong mode never gets that far before the
        coherence is gone, so the integral is damped at a rate that tends to √|c_k| there.
        """
        noise = np.tile(np.array(self.modes.white_noise, complex), (len(self), 1))
        if self.terminated:
            upward = self.links.matrix < self.modes.count
            missing = np.ones(self.occupations.shape, bool)
            missing[self.links.source[upward], self.links.matrix[upward]] = False
            first = 0
            for group in self.modes.groups:
                damping = _TERMINATOR_DAMPING * group.scale / (group.rate + np.sqrt(group.scale))
                noise[:, group.coupling] += missing[:, first] * group.integral(damping)
                first += len(group.amplitudes)
        return noise

    @cached_property
    def bath_width(self) -> np.ndarray:
        """By ADO, roughly how far the modes spread the generator's spectrum along the imaginary axis."""
        per_mode = np.array([(g.scale, abs(g.split.imag)) for g in self.modes.groups for _ in g.amplitudes])
        strength, frequency = (self.occupations @ per_mode.reshape(-1, 2)).T
        return frequency + np.maximum(2 * np.sqrt(strength) - self.decay / 2, 0)
