"""Uncoupled sites. Each diagram visits fixed states, so the second-order cumulant is exact."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from references.baths import Function
from references.diagrams import BOLTZMANN, RAD_PER_FS, Delays, Diagram, all_pathways

State = frozenset[int]  # the excited sites
History = list[tuple[State, State]]  # ket and bra during t1, t2 and t3


class Noise(NamedTuple):
    """One bath coordinate, coupled to the number of excitations on its sites.

    With `partners` it is a cross term instead: `sites` feel the bath's memory of the excitations there.
    """

    lineshape: Function
    sites: Sequence[int]
    partners: Sequence[int] | None = None
    factor: float = 1.0


def on_each_site(lineshape: Function, count: int) -> list[Noise]:
    return [Noise(lineshape, [site]) for site in range(count)]


def correlated(lineshape: Function, table: ArrayLike) -> list[Noise]:
    """⟨ξ_m(t) ξ_n(0)⟩ = table[m][n] C(t), term by term."""
    return [Noise(lineshape, [m], [n], value) for (m, n), value in np.ndenumerate(table) if value]


def solve(
    energies: ArrayLike,
    dipoles: ArrayLike,
    noises: Sequence[Noise],
    delays: Delays,
    *,
    reference: float,
    U: ArrayLike = 0.0,
    amplitudes: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """`dipoles` has one number a site, or a row of them for each of the four fields. `U` may be a table.

    `amplitudes`, by the site that each field touches, take the place of the products of four dipoles.
    """
    detunings = np.asarray(energies, dtype=float) - reference
    count = len(detunings)
    dipoles, interactions = np.broadcast_to(dipoles, (4, count)), np.broadcast_to(U, (count, count))
    amplitudes = np.einsum("i,j,k,l->ijkl", *dipoles) if amplitudes is None else amplitudes

    def energy(state: State) -> float:
        return sum(detunings[m] + sum(interactions[m, n] for n in state if n > m) for m in state)

    @cache
    def integrals(lineshape: Function, *grids: tuple[float, ...]) -> dict[tuple[int, int], np.ndarray]:
        return _double_integrals(lineshape, *_mesh(*grids))

    def evaluate(diagram: Diagram, *grids: np.ndarray) -> np.ndarray:
        times = _mesh(*grids)
        total = np.zeros(np.broadcast_shapes(*(t.shape for t in times)), dtype=complex)
        for history, touched in _histories(diagram, count):
            gaps = [energy(ket) - energy(bra) for ket, bra in history]
            exponent = sum(1j * RAD_PER_FS * gap * t for gap, t in zip(gaps, times, strict=True))
            for noise in noises:
                exponent = exponent + _influence(
                    history, noise, integrals(noise.lineshape, *map(tuple, grids))
                )
            total += amplitudes[*touched] * np.exp(-exponent)
        return total

    t1 = np.asarray(delays.t1, dtype=float)
    linear = dipoles[0] ** 2 @ np.exp(
        -1j * RAD_PER_FS * np.outer(detunings, t1) - _by_site(noises, count, t1)
    )
    return all_pathways(evaluate, delays) | {"linear_response": linear}


def emission(
    energies: ArrayLike,
    dipoles: ArrayLike,
    noises: Sequence[Noise],
    t: ArrayLike,
    *,
    reference: float,
    reorganizations: ArrayLike,
    temperature: float,
) -> np.ndarray:
    """The time function of fluorescence: Σ p μ² exp(−i(ε − 2λ)t − g*), with Boltzmann weights of ε − λ."""
    t, relaxed = np.asarray(t, dtype=float), np.subtract(energies, reorganizations) - reference
    weights = np.exp(-(relaxed - relaxed.min()) / (BOLTZMANN * temperature))
    phases = RAD_PER_FS * np.outer(relaxed - reorganizations, t)
    lines = np.exp(-1j * phases - _by_site(noises, len(relaxed), t).conj())
    return (weights / weights.sum() * np.square(dipoles)) @ lines


def _by_site(noises: Sequence[Noise], count: int, t: np.ndarray) -> np.ndarray:
    g = np.zeros((count, len(t)), dtype=complex)
    for noise in noises:
        if noise.partners in (None, noise.sites):
            g[list(noise.sites)] += noise.factor * noise.lineshape(t)
    return g


def _mesh(t1: ArrayLike, t2: ArrayLike, t3: ArrayLike) -> tuple[np.ndarray, ...]:
    return np.ix_(t3, t2, t1)[::-1]


def _histories(diagram: Diagram, count: int) -> Iterator[tuple[History, list[int]]]:
    """Every way through a diagram that ends in a population, with the site that each field touches."""
    paths: list[tuple[History, list[int]]] = [([(State(), State())], [])]
    for side, change in diagram:
        longer = []
        for history, touched in paths:
            ket, bra = history[-1]
            state = ket if side == "ket" else bra
            for site in set(range(count)) - state if change > 0 else state:
                pair = (ket ^ {site}, bra) if side == "ket" else (ket, bra ^ {site})
                longer.append(([*history, pair], [*touched, site]))
        paths = longer
    for history, touched in paths:
        ket, bra = history[-1]
        if bra < ket:
            yield history[1:], [*touched, *(ket - bra)]


def _double_integrals(lineshape: Function, *times: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    """∫∫ C(τ − s) with τ in interval i and an earlier s in interval j, by (i, j)."""
    t1, t2, t3 = times
    sums = np.array(np.broadcast_arrays(t1, t2, t3, t1 + t2, t2 + t3, t1 + t2 + t3))
    distinct = np.unique(sums)
    g1, g2, g3, g12, g23, g123 = lineshape(distinct)[np.searchsorted(distinct, sums)]
    within = {(0, 0): g1[:1, :1], (1, 1): g2[:1, :, :1], (2, 2): g3[:, :1, :1]}
    return within | {
        (1, 0): (g12 - g1 - g2)[:1],
        (2, 1): (g23 - g2 - g3)[..., :1],
        (2, 0): g123 - g12 - g23 + g2,
    }


def _influence(history: History, noise: Noise, integrals: dict[tuple[int, int], np.ndarray]) -> np.ndarray:
    """The Feynman–Vernon exponent ∫∫ (q − q')(τ) [C q(s) − C* q'(s)], for q on the ket and q' on the bra."""
    (ket, bra), (source_ket, source_bra) = (
        np.array([[len(state.intersection(sites)) for state in pair] for pair in history]).T
        for sites in (noise.sites, noise.partners or noise.sites)
    )
    exponent = np.zeros(())
    for (late, early), integral in integrals.items():
        if ket[late] != bra[late] and (source_ket[early] or source_bra[early]):
            exponent = exponent + (ket[late] - bra[late]) * (
                source_ket[early] * integral - source_bra[early] * integral.conj()
            )
    return noise.factor * exponent
