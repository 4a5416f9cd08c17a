"""Which ADOs to keep: all whose cost is at most a level.

For a plain depth each quantum costs 1. Otherwise the cost is −ln of the ADO's expected share in the
response. A mode's tiers form a chain with hopping √(n s) and damping nγ, where s = |c| Q², and along
such a chain the squared amplitude falls by exp(−2 asinh(damping / 2 hopping)) a tier. That gives the
Poisson weights (s/γ²)ⁿ/n! for a fast mode, and the echo's decay exp(−2γ n^(3/2) / 3√s) for a slow one.
A fast mode also drains the system for the whole dephasing time τ, so an ADO's fastest mode takes
ln(1 + γτ) off its cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from heomcore._dynamics.modes import Group, Modes
from heomcore._units import RAD_PER_FS

MAX_TIERS = 600
_ROUNDING = 1e-9
_COUNT_BINS = 400


@dataclass(frozen=True)
class Ranking:
    costs: np.ndarray  # [group, quanta], rising from 0
    discounts: np.ndarray  # [group]; an ADO gets the largest among its occupied groups
    sizes: tuple[int, ...]  # modes in each group

    def _by_discount(self) -> np.ndarray:
        """In this order the first occupied group is the one that gives the discount."""
        return np.argsort(-self.discounts, kind="stable")

    def count(self, level: float) -> float:
        """About how many ADOs `select` would return, without building them."""
        step = max(level, _ROUNDING) / _COUNT_BINS
        occupied = np.zeros(_COUNT_BINS + 1)
        for group in self._by_discount():
            ways = np.arange(2.0, self.costs.shape[1] + 1) ** (self.sizes[group] - 1)
            costs = self.costs[group, 1:]
            further, first = (
                np.bincount(np.minimum(np.rint(c / step), _COUNT_BINS + 1).astype(int), ways, _COUNT_BINS + 2)
                for c in (costs, costs - self.discounts[group])
            )
            occupied += (np.convolve(occupied, further)[: _COUNT_BINS + 2] + first)[:-1]
        return 1 + float(occupied.sum())

    def select(self, level: float) -> tuple[np.ndarray, float]:
        """The occupations [ado, mode] up to `level`, the root first; and the lowest cost left out."""
        occupations = np.zeros((1, sum(self.sizes)), np.int16)
        spent, cheapest_outside = np.zeros(1), np.inf
        offsets = np.cumsum((0, *self.sizes))
        for group in self._by_discount():
            spent[0] = -self.discounts[group]
            most = np.searchsorted(self.costs[group], level + _ROUNDING - spent, side="right") - 1
            beyond = np.append(self.costs[group], np.inf)[most + 1]
            cheapest_outside = min(cheapest_outside, float((spent + beyond).min()))
            parents, quanta = _count_up(most)
            occupations, spent = occupations[parents], spent[parents] + self.costs[group, quanta]
            if self.sizes[group] == 2:
                parents, second = _count_up(quanta)
                occupations, spent, quanta = occupations[parents], spent[parents], quanta[parents] - second
                occupations[:, offsets[group] + 1] = second
            occupations[:, offsets[group]] = quanta
        return occupations, cheapest_outside


def _count_up(most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All (i, m) with 0 ≤ m ≤ most[i]."""
    parents = np.repeat(np.arange(len(most)), most + 1)
    return parents, np.arange(len(parents)) - (np.cumsum(most + 1) - most - 1)[parents]


def plain_count(modes: Modes, depth: int) -> int:
    return comb(modes.count + depth, depth)


def plain_occupations(modes: Modes, depth: int) -> np.ndarray:
    """Every ADO with n₁ + … + n_K ≤ depth."""
    costs = np.tile(np.arange(depth + 1.0), (len(modes.groups), 1))
    return Ranking(costs, np.zeros(len(costs)), _sizes(modes)).select(depth)[0]


def rank(modes: Modes, spreads: Sequence[float], horizon: float, bandwidth: float) -> Ranking:
    """`spreads` is the range of each Q's eigenvalues, `horizon` the longest time, `bandwidth` the widest gap."""
    longest = max(horizon, 1.0) * RAD_PER_FS
    strength = np.array([g.scale * max(spreads[g.coupling], 1e-6) ** 2 for g in modes.groups])
    rate = np.array([_effective_rate(group, bandwidth) for group in modes.groups])
    quanta = np.arange(1, MAX_TIERS + 1)
    damping = rate[:, None] * quanta + 2 / longest
    steps = 2 * np.arcsinh(damping / (2 * np.sqrt(strength[:, None] * quanta)))
    costs = np.concatenate([np.zeros((len(rate), 1)), np.cumsum(steps, axis=1)], axis=1)

    times = longest * np.geomspace(1e-3, 1, 60)
    decays = rate[:, None] * times
    dephasing = (strength / rate**2) @ (decays + np.expm1(-decays)) / max(len(spreads), 1)
    lifetime = np.interp(1.0, dephasing, times)
    return Ranking(costs, np.minimum(np.log1p(rate * lifetime), 0.9 * costs[:, 1]), _sizes(modes))


def _sizes(modes: Modes) -> tuple[int, ...]:
    return tuple(len(group.amplitudes) for group in modes.groups)


def _effective_rate(group: Group, bandwidth: float) -> float:
    """An oscillation limits a mode's amplitude as damping does, but less where it can be resonant."""
    frequency = abs(group.split.imag)
    detuning = max(frequency - bandwidth, frequency / 2)
    return float(np.hypot(group.rate - abs(group.split.real), detuning))
