"""A hierarchy: a set of ADOs, and the links between them.

An ADO is labelled by its *occupations* n = (n₁, …, n_K), one number of quanta for each mode of the baths. The
equations of motion link it to its neighbours n − k and n + k, which have one quantum less or more in mode k.
Nothing here depends on the system: `block` adds H and the coupling operators Q.

A finite set leaves out some neighbours. The *terminator* makes up for them: it lets each missing neighbour
act on the ADO below it as a white noise.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heomcore._heom.modes import HierarchyModes


class RowIndex:
    """Finds rows in a table of occupations, by a hash that is linear in the row.

    The hash is Σ n_k codes[k] with random 64-bit codes, so the hash of the neighbour n + k is found by adding
    `codes[k]`. With 64 bits a collision is too unlikely to matter.
    """

    def __init__(self, rows: np.ndarray) -> None:
        self.codes = _codes(rows.shape[1])
        self.hashes = self.hash(rows)
        self._order = np.argsort(self.hashes)
        self._sorted = self.hashes[self._order]

    def hash(self, rows: np.ndarray) -> np.ndarray:
        """Return the hash of each of `rows` [row, column]."""
        return rows.astype(np.uint64) @ self.codes

    def find(self, hashes: np.ndarray) -> np.ndarray:
        """Return the number of the row with each hash, or −1 if the table has no such row."""
        places = np.minimum(np.searchsorted(self._sorted, hashes), len(self._sorted) - 1)
        return np.where(self._sorted[places] == hashes, self._order[places], -1)


@cache
def _codes(columns: int) -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(0, 2**64, columns, np.uint64)


class FockBasis:
    """The density matrix and the dagger of a state, where some pairs of modes are in their Fock basis.

    `modes.FockPair` explains that basis, and its lowering operators b₁ and b₂. `pairs` holds the number of
    the first mode of each such pair. With no pairs, the density is the root ADO, and the dagger of a state
    is the Hermitian conjugate of each ADO.
    """

    def __init__(self, occupations: np.ndarray, pairs: np.ndarray) -> None:
        self._occupations, self._pairs = occupations, pairs

    @cached_property
    def _index(self) -> RowIndex:
        return RowIndex(self._occupations)

    @cached_property
    def physical(self) -> np.ndarray:
        """The numbers of the ADOs that sum to the density: n₁ = n₂ in each pair, and no other quanta."""
        kets, bras = self._occupations[:, self._pairs], self._occupations[:, self._pairs + 1]
        return np.flatnonzero((kets == bras).all(axis=1) & (self._occupations.sum(axis=1) == 2 * kets.sum(1)))

    @cached_property
    def mirror(self) -> np.ndarray:
        """For each ADO, the one that has n₁ and n₂ swapped in every pair."""
        if not len(self._pairs):
            return np.arange(len(self._occupations))
        modes = np.arange(self._occupations.shape[1])
        modes[self._pairs], modes[self._pairs + 1] = self._pairs + 1, self._pairs
        return self._index.find(self._index.hash(self._occupations[:, modes]))

    def dagger(self, states: np.ndarray) -> np.ndarray:
        """Return the Hermitian conjugates of `states` [..., ado, ket, bra]."""
        return np.asarray(np.conjugate(self.transposed(states), order="C"))

    def transposed(self, states: np.ndarray) -> np.ndarray:
        """Return the dagger of `states` without its complex conjugation, as a view if that is possible."""
        return (states[..., self.mirror, :, :] if len(self._pairs) else states).swapaxes(-1, -2)

    @cached_property
    def jumps(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The operator b₁b₂ of each pair, as three arrays: its target ADOs, its source ADOs and √(n₁n₂)."""
        jumps = []
        for first in self._pairs:
            products = self._occupations[:, first : first + 2].prod(axis=1, dtype=float)
            upper = np.flatnonzero(products)
            lower = self._index.find(self._index.hashes[upper] - self._index.codes[first : first + 2].sum())
            jumps.append((lower, upper, np.sqrt(products[upper])))
        return jumps

    def to_usual(self, state: np.ndarray) -> np.ndarray:
        """Return a state [ado, ket, bra] in the usual basis, in which the root ADO is the density matrix.

        This applies exp(b₁b₂) of each pair. The Taylor series is finite, because the occupations are.
        """
        for first, (lower, upper, factor) in zip(self._pairs, self.jumps, strict=True):
            term, state = state, state.copy()
            for order in range(1, self._occupations[:, first].max() + 1):
                last, term = term, np.zeros_like(term)
                term[lower] = (factor / order)[:, None, None] * last[upper]
                state += term
        return state


class Links(NamedTuple):
    """The couplings between ADOs: dρ_target/dt gets `factor` × a small matrix acting on ρ_source.

    Each field has one entry for each link. With K modes, `matrix` is k for the link from n − k, K + k for
    the link from n + k, and 2K for the identity.
    """

    target: np.ndarray
    source: np.ndarray
    matrix: np.ndarray
    factor: np.ndarray


@dataclass(frozen=True)
class Hierarchy:
    """The modes of the baths, and the ADOs that are kept.

    The occupations start with the root. They must hold whole shells (see `ModeGroup.shell`), and with each
    shell all shells below it.
    """

    modes: HierarchyModes
    occupations: np.ndarray  # [ado, mode]
    terminated: bool = False  # whether the terminator acts

    def __len__(self) -> int:
        return len(self.occupations)

    @cached_property
    def fock(self) -> FockBasis:
        return FockBasis(self.occupations, self.modes.fock_pairs)

    @cached_property
    def quanta(self) -> np.ndarray:
        """The shell that each ADO is in, as [ado, group of modes]."""
        return self.modes.quanta(self.occupations)

    @cached_property
    def decay(self) -> np.ndarray:
        """γ_n = Σ n_k γ_k of each ADO, Eq. (6). It has an imaginary part only in a Fock basis."""
        return np.asarray(self.occupations @ -self.modes.equations.matrix.diagonal())

    @cached_property
    def links(self) -> Links:
        """All links, which are of three kinds.

        The neighbours n ∓ k of Eq. (5) have the factors √n_k and √(n_k + 1). Modes that feed each other
        through the matrix M of `modes` pass a quantum from one to the other. And the damping of a pair in
        its Fock basis takes a quantum from both of its modes at once.
        """
        modes, index = self.modes, RowIndex(self.occupations)
        upper, mode = np.nonzero(self.occupations)
        lower = index.find(index.hashes[upper] - index.codes[mode])
        root = np.sqrt(self.occupations[upper, mode].astype(float))
        matrix, acts = modes.equations.matrix, modes.equations.action[mode] != 0  # back on the system
        parts = [(upper, lower, mode, root), (lower[acts], upper[acts], modes.count + mode[acts], root[acts])]

        def add_scalar(target: np.ndarray, source: np.ndarray, factor: np.ndarray) -> None:
            parts.append((target, source, np.full(len(target), 2 * modes.count), factor))

        for j, k in np.argwhere(matrix):
            if j != k:  # ρ_n gets M_jk √(n_k (n_j + 1)) ρ_(n−k+j)
                has_k = mode == k
                swapped = index.find(index.hashes[lower[has_k]] + index.codes[j])
                roots = root[has_k] * np.sqrt(self.occupations[swapped, j], dtype=float)
                present = swapped >= 0  # balanced modes also link different shells, and one may be left out
                add_scalar(upper[has_k][present], swapped[present], matrix[j, k].real * roots[present])
        for first, (target, source, roots) in zip(modes.fock_pairs, self.fock.jumps, strict=True):
            add_scalar(target, source, -2 * matrix[first, first].real * roots)
        return Links(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def white_noise(self) -> tuple[np.ndarray, np.ndarray]:
        """The white noises [kind, coupling] that act on the ADOs, and the kind of each ADO.

        A white noise is the part of ∫ C(t) dt that acts at once: the bath's own Δ, plus the terminator. In
        a harmonic bath a missing neighbour n + k would follow ρ_n with the factor ∫ c_k φ_k(t) dt, and so
        act back as a complex white noise. Where modes feed each other, the noise is the integral over all of
        these modes, minus the integral over those whose neighbours are present. That keeps the rates of slow
        processes right. ADOs that lack the same neighbours are of one *kind*.
        """
        modes = self.modes
        above = self._has_neighbour_above if self.terminated else np.zeros((len(self), 0), bool)
        _, first, kind = np.unique(RowIndex(above).hashes, return_index=True, return_inverse=True)
        above, noise = above[first], np.tile(np.array(modes.white_noise, complex), (len(first), 1))
        for cluster in modes.clusters if self.terminated else ():
            patterns, which = np.unique(above[:, cluster], axis=0, return_inverse=True)
            held = np.array([modes.markov_limit(np.compress(pattern, cluster)) for pattern in patterns])
            noise[:, modes.groups[cluster[0]].coupling] += modes.markov_limit(cluster) - held[which.ravel()]
        return noise, kind

    @cached_property
    def _has_neighbour_above(self) -> np.ndarray:
        """Whether the hierarchy has the ADO with one more quantum in a group of modes, as [ado, group].

        A Fock pair that is excited counts as having it, because no white noise can stand for its next level.
        """
        upward = self.links.matrix < self.modes.count
        present = np.zeros(self.occupations.shape, bool)
        present[self.links.source[upward], self.links.matrix[upward]] = True
        pairs = self.modes.fock_pairs
        present[:, pairs] |= (self.occupations[:, pairs] + self.occupations[:, pairs + 1]) > 0
        return present[:, self.modes.starts[:-1]]

    def bath_width(self, coupling_sizes: np.ndarray) -> float:
        """Estimate how far the modes spread a generator's spectrum along the imaginary axis, in cm⁻¹.

        An ADO oscillates at Σ n_k Im γ_k. Its links add a splitting of about 2 √(Σ n_k |c_k| Q²), as far as
        its damping does not suppress that. `coupling_sizes` are the largest entries of each [Q, ·].
        """
        groups, quanta = self.modes.groups, self.quanta
        strength = quanta @ (self.modes.scales * coupling_sizes[[group.coupling for group in groups]] ** 2)
        frequency = quanta @ np.array([group.frequency for group in groups])
        return float(np.hypot(frequency, np.maximum(2 * np.sqrt(strength) - self.decay.real / 2, 0)).max())
