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
        return self.occupations @ -self.modes.matrix.diagonal()

    @cached_property
    def links(self) -> Links:
        """The neighbours in Eq. (5), with its factors √n_k and √(n_k + 1); and those within a group."""
        count = self.modes.count

        # A random linear hash finds n − k by subtraction; 64 bits make a collision negligible.
        code = np.random.default_rng(0).integers(0, 2**64, count, np.uint64)
        hashes = self.occupations.astype(np.uint64) @ code
        order = np.argsort(hashes)

        def find(wanted: np.ndarray) -> np.ndarray:
            return order[np.searchsorted(hashes, wanted, sorter=order)]

        upper, mode = np.nonzero(self.occupations)
        lower = find(hashes[upper] - code[mode])
        root = np.sqrt(self.occupations[upper, mode].astype(float))
        back = np.isin(mode, self.modes.starts)  # only a mode with φ(0) = 1 acts back on the system
        parts = [(upper, lower, mode, root), (lower[back], upper[back], count + mode[back], root[back])]
        for other, own in np.argwhere(self.modes.matrix):
            if other != own:  # n_k M_jk ρ_(n−k+j), before scaling
                held = mode == own
                swapped = find(hashes[lower[held]] + code[other])
                factor = (
                    self.modes.matrix[other, own]
                    * root[held]
                    * np.sqrt(self.occupations[swapped, other], dtype=float)
                )
                parts.append((upper[held], swapped, np.full(len(swapped), 2 * count), factor))
        return Links(*map(np.concatenate, zip(*parts, strict=True)))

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
            for group, first in zip(self.modes.groups, self.modes.starts, strict=False):
                damping = _TERMINATOR_DAMPING * group.scale / (group.rate + np.sqrt(group.scale))
                noise[:, group.coupling] += missing[:, first] * group.integral(damping)
        return noise

    @cached_property
    def bath_width(self) -> np.ndarray:
        """By ADO, roughly how far the modes spread the generator's spectrum along the imaginary axis."""
        per_mode = np.array([(g.scale, g.frequency) for g in self.modes.groups for _ in g.amplitudes])
        strength, frequency = (self.occupations @ per_mode.reshape(-1, 2)).T
        return frequency + np.maximum(2 * np.sqrt(strength) - self.decay / 2, 0)
