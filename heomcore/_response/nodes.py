"""The few times from which the response can be interpolated along one interval.

Finite pulses need it at all times. It is taken for a Gaussian process whose covariance holds the span of the
lines and the lineshapes of single sites. Nodes are added where that process is least certain, until it is
certain enough. So they crowd near 0, where a bath leaves a cusp, and thin out where a pulse is faint.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import ceil, floor, log2, pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from heomcore._units import RAD_PER_FS

ROUGHER = 4.0
"""The accuracy of the second calculation that shows the error, over that of the first."""
_NOISE = 0.05  # of the accuracy: what the values may be off by, so that rounding is not magnified
_NEGLIGIBLE = 0.02
_PANEL, _PANEL_RADIANS = legendre.leggauss(16), 18.0
_FEWEST_CANDIDATES = 6  # on either side of a delay
_PREFERENCE = 2.0
_ROWS = 512

_Solver = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""Some nodes, and what divides by their covariance."""


@dataclass(frozen=True)
class Smoothness:
    """What is known of a response along one interval, before it is computed. Frequencies are in cm⁻¹."""

    half_width: float  # of the span of its electronic lines
    variance: float  # of their thermal and static broadening
    highest: float  # about the frequency beyond which it has nothing
    shapes: Callable[[np.ndarray], np.ndarray]  # [shape, time]: what baths may multiply lines by

    def features(self, times: np.ndarray) -> np.ndarray:
        shapes = self.shapes(times)
        return np.asarray(np.vstack([shapes.real, shapes.imag]) / sqrt(len(shapes)))

    def stationary(self, delays: np.ndarray) -> np.ndarray:
        radians = RAD_PER_FS * delays
        return np.asarray(np.sinc(self.half_width * radians / pi) * np.exp(-self.variance * radians**2 / 4))


class Span(NamedTuple):
    """The centres of two pulses are from `first` to `last` apart."""

    first: float
    last: float


class Tails(NamedTuple):
    """The weight of two pulses falls as exp(−t^power), to the accuracy at their `reach`."""

    reach: float
    power: float = 2.0


class Quadrature(NamedTuple):
    """∫ exp(iωt) R(t) dt is matrix[ω, k] × R at the nodes `used`[k]."""

    matrix: np.ndarray
    used: np.ndarray


@dataclass(frozen=True)
class Nodes:
    times: tuple[float, ...]  # rising
    spare: tuple[int, ...]  # the positions of those that a `ROUGHER` accuracy does without
    smoothness: Smoothness
    accuracy: float

    @classmethod
    def choose(
        cls, smoothness: Smoothness, spans: Sequence[Span], tails: Tails, accuracy: float, given: np.ndarray
    ) -> "Nodes":
        """Within reach of the spans. Times that are `given` anyway cost less, and are preferred."""
        reach, step = tails.reach, pi / (3 * RAD_PER_FS * smoothness.highest)
        step = min(step, max(reach, *(last - first for first, last in spans)) / _FEWEST_CANDIDATES)
        unit = float(given[1]) if spans[0].last > spans[0].first else 1.0
        step = unit * 2.0 ** floor(log2(step / unit))  # on a lattice, few sums of two times differ
        needs: dict[float, float] = {}
        for run in _touching(spans, reach):
            first, last = np.transpose(run)
            start, stop = max(first[0] - reach, 0), last[-1] + reach
            lattice = step * np.arange(ceil(start / step), floor(stop / step) + 1)
            times = np.union1d(
                [*first, *last], np.append(lattice, [step / 4, step / 2] * (not start)).round(9)
            )
            distances = np.maximum(first - times[:, None], times[:, None] - last).min(axis=1).clip(min=0)
            weights = accuracy ** ((distances / (reach or 1)) ** tails.power)
            needs |= _least_certain(smoothness, times, weights, np.isin(times, given), accuracy)
        chosen = sorted(needs)
        spare = (place for place, time in enumerate(chosen) if needs[time] < ROUGHER * accuracy)
        return cls(tuple(chosen), tuple(spare), smoothness, accuracy)

    def until(self, time: float) -> "Nodes":
        count = int(np.searchsorted(self.times, time)) + 1
        return Nodes(
            self.times[:count], tuple(n for n in self.spare if n < count), self.smoothness, self.accuracy
        )

    def quadrature(
        self, w: np.ndarray, start: float, stop: float, *, rough: bool, cosine: bool = False
    ) -> Quadrature:
        """From `start` to `stop`, perhaps under a `cosine` window that ends there."""
        times, weights = gauss_legendre(start, stop, np.abs(w).max() + self.smoothness.highest)
        weights = weights * np.cos(pi * times / (2 * stop)) if cosine else weights
        kept, solve = self._rough_solver if rough else self._solver
        shares = solve(self._covariance(times, self.smoothness.features(times), kept).T).T
        used = np.abs(shares).max(axis=0) > _NEGLIGIBLE * self.accuracy
        return Quadrature(waves(w, times, weights[:, None] * shares[:, used]), kept[used])

    @cached_property
    def _solver(self) -> _Solver:
        return self._factorised(np.arange(len(self.times)))

    @cached_property
    def _rough_solver(self) -> _Solver:
        return self._factorised(np.delete(np.arange(len(self.times)), self.spare))

    def _factorised(self, kept: np.ndarray) -> _Solver:
        """The covariance is nearly singular, so a product with its inverse would lose the last digits."""
        from scipy.linalg import lu_factor, lu_solve  # planning should not wait for this

        covariance = self._covariance(np.take(self.times, kept), self._features[:, kept], kept)
        return kept, partial(
            lu_solve, lu_factor(covariance + (_NOISE * self.accuracy) ** 2 * np.eye(len(kept)))
        )

    def _covariance(self, times: np.ndarray, features: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        stationary = self.smoothness.stationary(times[:, None] - np.take(self.times, nodes))
        return np.asarray(stationary * (features.T @ self._features[:, nodes]))

    @cached_property
    def _features(self) -> np.ndarray:
        return self.smoothness.features(np.array(self.times))


def gauss_legendre(start: float, stop: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Times and weights for an integrand with frequencies up to `highest`."""
    edges = np.linspace(start, stop, 1 + max(ceil(RAD_PER_FS * highest * (stop - start) / _PANEL_RADIANS), 1))
    half = (edges[1] - edges[0]) / 2
    return np.add.outer(edges[:-1], half * (1 + _PANEL[0])).ravel(), np.tile(half * _PANEL[1], len(edges) - 1)


def waves(w: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Σ_t exp(iωt) values[t], for some ω at a time."""
    parts = (RAD_PER_FS * np.outer(w[first : first + _ROWS], times) for first in range(0, len(w), _ROWS))
    return np.concatenate([np.cos(phases) @ values + 1j * (np.sin(phases) @ values) for phases in parts])


def _touching(spans: Sequence[Span], reach: float) -> list[list[Span]]:
    runs: list[list[Span]] = []
    for span in sorted(spans):
        if not runs or span.first - runs[-1][-1].last > 2 * reach:
            runs.append([])
        runs[-1].append(span)
    return runs


def _least_certain(
    smoothness: Smoothness, times: np.ndarray, weights: np.ndarray, is_given: np.ndarray, accuracy: float
) -> dict[float, float]:
    """Cholesky's method with pivots. Each chosen time, with the weighted uncertainty before it."""
    features, chosen = smoothness.features(times), dict[float, float]()
    noise = (_NOISE * accuracy) ** 2
    variances, factors = (features**2).sum(axis=0), np.empty((16, len(times)))
    while (doubts := weights * np.sqrt(variances.clip(min=0))).max() > accuracy:
        merits = doubts * np.where(is_given, _PREFERENCE, 1)
        pivot, count = int(np.argmax(merits >= 0.99 * merits.max())), len(chosen)  # rounding breaks no tie
        chosen[float(times[pivot])] = float(doubts.max())
        column = smoothness.stationary(times - times[pivot]) * (features[:, pivot] @ features)
        factors = factors if count < len(factors) else np.vstack([factors, np.empty_like(factors)])
        factors[count] = (column - factors[:count, pivot] @ factors[:count]) / np.sqrt(
            variances[pivot] + noise
        )
        variances -= factors[count] ** 2
    return chosen
