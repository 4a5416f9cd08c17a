"""The common mode: the part of the baths that shifts all sites alike, and needs no hierarchy.

Its coupling operator is the number of excitations. That commutes with H and with every other coupling, and
each pathway has a definite number N on its ket and N′ on its bra during each delay. So the second-order
cumulant is exact for this mode, at any temperature and for any J(ω). It multiplies a pathway by exp(−Φ), with
the influence functional of Feynman and Vernon

    Φ = ∫ dτ ∫^τ ds [N(τ) − N′(τ)] [C(τ − s) N(s) − C*(τ − s) N′(s)].

N and N′ are constant within a delay, so Φ is a sum of values of the lineshape function g(t) = ∫₀^t ∫₀^τ C,
where C is the mode's correlation function. A static shift of all sites with the variance σ², the common part
of disorder, is such a mode too, with g(t) = σ²t²/2.

The factor needs definite N and N′. Where an excitation decays within a delay, `jump_phases` corrects it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from heomcore._model.expansion import Expansion
from heomcore._model.model import Model
from heomcore._model.thermal_bath import ThermalBath
from heomcore._spectroscopy.disorder import Spread
from heomcore._spectroscopy.engine import Pins
from heomcore._spectroscopy.pathways import Pathway
from heomcore._spectroscopy.time_grids import Delays, delay_of
from heomcore._spectroscopy.tolerance import NEGLIGIBLE_SHARE, Numerics

_CHEBYSHEV_NODES = 96  # on each span over which g(t) is interpolated
_ERRORS_PER_PATHWAY = 2  # a pathway adds six values of g, whose error bounds each have a margin of 3
_MOST_GROWTH = 1.0  # a larger −Re Φ stops the run, since a physical bath never has |exp(−Φ)| > 1

Integrals = dict[tuple[int, int], np.ndarray]
"""∫∫ C(τ − s) dτ ds, by the delay that τ is in and the same or earlier delay that s is in. t1 is number 0."""
Exponents = tuple[Iterable[np.ndarray], Iterable[np.ndarray]]
"""Re Φ of each pathway, and Im Φ of each pathway."""


class Envelope(NamedTuple):
    """A bound on |exp(−Φ)| along one delay: the largest factor of any pathway at that time or later."""

    times: np.ndarray  # in fs
    heights: np.ndarray

    def weights(self, times: np.ndarray, tolerance: float) -> np.ndarray:
        """Return how much a state at each of `times` can count in the response: 0 once that is negligible."""
        heights = np.interp(times, self.times, self.heights)
        return np.where(heights > NEGLIGIBLE_SHARE * tolerance, heights, 0)


@dataclass(frozen=True)
class CommonMode:
    """The common mode of one sample. With no `parts`, nothing was split off and the factor is 1.

    The line model and the nodes of finite pulses also use this class, as a weighted sum of any g(t).
    """

    parts: Sequence[tuple[float, ThermalBath | Expansion | Spread]] = ()  # g = Σ share × g of the bath
    accuracy: float = 0.0  # the absolute error allowed in interpolating g(t)

    @classmethod
    def of(cls, model: Model, baths: Sequence[ThermalBath], numerics: Numerics) -> "CommonMode":
        """Return the model's common mode. It uses the exact baths, unless their Padé order is pinned."""
        pade = Pins.of(numerics).pade

        def as_used(bath: ThermalBath) -> ThermalBath | Expansion:
            if pade is None or not bath.uses_pade:
                return bath
            return bath.expand(pade=pade, accuracy=0, horizon=0, bandwidth=0)

        parts = [(share, as_used(baths[position])) for position, share in model.common.items()]
        return cls(parts, NEGLIGIBLE_SHARE * numerics.tolerance)

    def with_disorder(self, spread: Spread) -> "CommonMode":
        """Return this mode with the part of the disorder that shifts all sites alike."""
        variance = spread.common_variance
        return replace(self, parts=[*self.parts, (variance, spread)]) if variance else self

    @property
    def error(self) -> float:
        """The relative error of a response that comes from the numerical g(t) of the exact baths."""
        exact = [(share, bath) for share, bath in self.parts if isinstance(bath, ThermalBath)]
        return sum(_ERRORS_PER_PATHWAY * share * bath.lineshape_error for share, bath in exact)

    @property
    def reorganization(self) -> float:
        """The reorganization energy λ of the mode, in cm⁻¹."""
        return sum(share * bath.reorganization for share, bath in self.parts)

    def lineshape(self, times: np.ndarray) -> np.ndarray:
        """Return g(t) at `times` in fs, which may have any shape."""
        distinct, places = np.unique(np.round(times, 9), return_inverse=True)
        total = np.zeros(len(distinct), complex)
        for share, bath in self.parts:
            total += share * _interpolated(bath.lineshape, distinct, self.accuracy)
        return total[places].reshape(np.shape(times))

    def exponents(self, pathways: Sequence[Pathway], grids: Sequence[np.ndarray]) -> Exponents:
        """Return Φ [t3, t2, t1] on the `grids` of t3, t2 and t1. Each pathway is computed as it is read."""
        integrals = self._integrals(*np.ix_(*grids))
        return _exponents(pathways, integrals, np.real), _exponents(pathways, integrals, np.imag)

    def _integrals(self, t3: np.ndarray, t2: np.ndarray, t1: np.ndarray) -> Integrals:
        """Return the six double integrals of C, on grids that broadcast to [t3, t2, t1].

        In the names below, g12 is g(t1 + t2). Even grids have few distinct sums t1 + t3, so g(t1 + t2 + t3)
        is evaluated only for those, and not at every [t3, t2, t1].
        """
        t13, places = np.unique(np.round(t1 + t3, 9), return_inverse=True)
        sums = (t1, t2, t3, t1 + t2, t2 + t3, t13 + t2[0])
        values = self.lineshape(np.concatenate([times.ravel() for times in sums]))
        pieces = np.split(values, np.cumsum([times.size for times in sums[:-1]]))
        g1, g2, g3, g12, g23, g123 = (g.reshape(times.shape) for g, times in zip(pieces, sums, strict=True))
        across_t2 = g123[np.arange(t2.size)[:, None], places.reshape(t3.size, 1, t1.size)]
        across_t2 -= g12 - g2
        across_t2 -= g23
        before_t3 = {(0, 0): g1, (1, 1): g2, (1, 0): g12 - g1 - g2}
        return before_t3 | {(2, 2): g3, (2, 1): g23 - g2 - g3, (2, 0): across_t2}


def live_grids(time: Delays, envelopes: Mapping[str, Envelope], tolerance: float) -> Delays:
    """Return the time grids without the late times at which the common mode has ended the signal."""
    bounded = {name: envelope for name in time if (envelope := envelopes.get(delay_of(name)))}
    live = {name: time[name][bound.weights(time[name], tolerance) > 0] for name, bound in bounded.items()}
    return Delays({**time, **live})


def _exponents(
    pathways: Sequence[Pathway], integrals: Integrals, part: Callable[[np.ndarray], np.ndarray]
) -> Iterator[np.ndarray]:
    """Yield the real or the imaginary `part` of Φ for each pathway.

    In the earlier of the two delays, Re C is weighted by N − N′, and Im C by N + N′.
    """
    sign = -1 if part is np.real else 1
    for pathway in pathways:
        kets, bras = np.transpose([["gef".index(manifold) for manifold in block] for block in pathway.blocks])
        exponent = np.zeros(())
        for (late, early), integral in integrals.items():
            if weight := (kets[late] - bras[late]) * (kets[early] + sign * bras[early]):
                exponent = exponent + weight * part(integral)
        yield exponent


def decay(real: np.ndarray, imag: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the factor exp(−Φ) in the complex `dtype`, for Φ = real + i imag.

    It is made from NumPy's real exp, cos and sin, which are several times as fast as its complex exp.
    """
    if real.min() < -_MOST_GROWTH:
        raise FloatingPointError("the dynamics of the baths' common mode blow up")
    factor = np.empty(real.shape, dtype)
    precision = factor.real.dtype
    # Below ε² the factor is set to zero: its products would soon be subnormal numbers, which are slow.
    deepest = -2 * np.log(np.finfo(precision).eps)
    size = np.exp(-np.minimum(real, deepest), dtype=precision) * (real < deepest)
    # Whole turns are taken off in double precision, before the phase is rounded.
    phase = (2 * np.pi * np.rint(imag / (2 * np.pi)) - imag).astype(precision)
    factor.real, factor.imag = size * np.cos(phase), size * np.sin(phase)
    return factor


def _interpolated(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, accuracy: float) -> np.ndarray:
    """Evaluate a costly, smooth function at many rising points `x`, through a Chebyshev series.

    The series is accepted if the last quarter of its coefficients add up to no more than `accuracy`, and
    if it meets the first point as closely: over nanoseconds, a bath's whole memory may lie before the first
    node. Otherwise the points are cut in two halves. A few points are evaluated directly.
    """
    if len(x) <= 4 * _CHEBYSHEV_NODES:
        return function(x)
    middle, half = (x[-1] + x[0]) / 2, (x[-1] - x[0]) / 2
    nodes = chebyshev.chebpts1(_CHEBYSHEV_NODES)
    values = function(np.append(x[0], middle + half * nodes))
    series = values[1:] @ chebyshev.chebvander(nodes, len(nodes) - 1) * (2 / len(nodes))
    series[0] /= 2
    tail, at_first = np.abs(series[-len(nodes) // 4 :]).sum(), abs(chebyshev.chebval(-1, series) - values[0])
    if max(tail, at_first) <= accuracy:
        return np.asarray(chebyshev.chebval((x - middle) / half, series))
    return np.concatenate([_interpolated(function, part, accuracy) for part in np.array_split(x, 2)])
