"""The bath coordinate that sees only the number of excitations, as a factor on each pathway.

It commutes with H and with every other coupling, and each pathway has a definite number on its ket and its
bra during each delay. So the second-order cumulant is exact for it, at any temperature and for any J(ω).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from heomcore._bath import Expansion, ThermalBath
from heomcore._model.blocks import Model
from heomcore._response.budget import NEGLIGIBLE_SHARE
from heomcore._response.numerics import Numerics
from heomcore._response.pathways import pathways_of
from heomcore._response.signals import LINEAR, TIME_FUNCTIONS
from heomcore._units import RAD_PER_FS

_NODES = 96
_TERMS = 2  # a pathway adds six values of g, whose error bounds each have a margin of 3
_GROWTH = 1.0  # of −Re g: the factor of a physical bath never exceeds 1


Integrals = dict[tuple[int, int], np.ndarray]
"""∫∫ C(τ − s), with τ in one delay and s in the same or an earlier one, by the numbers of the two delays."""


class Envelope(NamedTuple):
    """The most that the common mode leaves of any response at each time of a delay, or later."""

    times: np.ndarray
    heights: np.ndarray

    def weights(self, times: np.ndarray, tolerance: float) -> np.ndarray:
        """How much the state counts at these times; 0 where the signal has ended."""
        heights = np.interp(times, self.times, self.heights)
        return np.where(heights > NEGLIGIBLE_SHARE * tolerance, heights, 0)


@dataclass(frozen=True)
class CommonMode:
    """`parts` are (share, bath) with g(t) = Σ share × g_bath(t). `accuracy` is that of evaluating it."""

    parts: Sequence[tuple[float, ThermalBath | Expansion]] = ()
    accuracy: float = 0.0
    _factors: dict[tuple, np.ndarray] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, model: Model, baths: Sequence[ThermalBath], numerics: Numerics) -> "CommonMode":
        """It takes the exact baths, unless the user pinned their Padé order."""

        def source(bath: ThermalBath) -> ThermalBath | Expansion:
            if numerics.pade == "auto" or not bath.uses_pade:
                return bath
            return bath.expand(pade=numerics.pade, accuracy=0, horizon=0, bandwidth=0)

        parts = [(share, source(baths[position])) for position, share in model.common.items()]
        return cls(parts, NEGLIGIBLE_SHARE * numerics.tolerance)

    @property
    def error(self) -> float:
        """What the exact baths' g(t) may be off by, in the response."""
        return sum(
            _TERMS * share * bath.lineshape_error
            for share, bath in self.parts
            if isinstance(bath, ThermalBath)
        )

    def lineshape(self, times: np.ndarray) -> np.ndarray:
        distinct, places = np.unique(np.round(times, 9), return_inverse=True)
        total = np.zeros(len(distinct), complex)
        for share, bath in self.parts:
            total += share * _interpolated(bath.lineshape, distinct, self.accuracy)
        return total[places].reshape(np.shape(times))

    def apply(self, name: str, values: np.ndarray, time: Mapping[str, np.ndarray]) -> np.ndarray:
        """Multiply a time function in place: [..., pathway, t3, t2, t1], or [t1, ...] if it is linear.

        The grids may stop early, where the function is zero from there on.
        """
        if not self.parts:
            return values
        grids = _grids(name, time)
        key = (name, values.dtype, *(grid.tobytes() for grid in grids))
        if key not in self._factors:  # probes and disorder samples ask again
            integrals = self._integrals(name, grids)
            real, imag = (_exponents(name, integrals, part) for part in (np.real, np.imag))
            self._factors[key] = np.array(
                [_decay(re, im, values.dtype) for re, im in zip(real, imag, strict=True)]
            )
        factor = self._factors[key]
        if name in LINEAR:
            values[: factor.size] *= factor.reshape(-1, *(1,) * (values.ndim - 1))
        else:
            values[..., : factor.shape[1], :, : factor.shape[3]] *= factor
        return values

    def envelopes(self, names: Sequence[str], time: Mapping[str, np.ndarray]) -> dict[str, Envelope]:
        """Along t1 and t3. Where they are low, the hierarchy's own error and growth do not count."""
        least: dict[str, np.ndarray] = {}
        for name in names if self.parts else ():
            exponent = reduce(
                np.minimum, _exponents(name, self._integrals(name, _grids(name, time)), np.real)
            )
            for axis, delay in enumerate(TIME_FUNCTIONS[name].dims[-3:]):
                if delay in ("t1", "t3"):
                    own = np.moveaxis(exponent, axis, 0).reshape(len(time[delay]), -1).min(axis=1)
                    least[delay] = np.minimum(least.get(delay, np.inf), own - own.min())
        return {
            delay: Envelope(time[delay], np.exp(-np.minimum.accumulate(exponent[::-1])[::-1]))
            for delay, exponent in least.items()
        }

    def _integrals(self, name: str, grids: list[np.ndarray]) -> Integrals:
        if name in LINEAR:
            g = self.lineshape(grids[0])
            if name == "emission_response":  # from the relaxed excited state, which lies 2λ lower
                stokes_shift = 2 * sum(share * bath.reorganization for share, bath in self.parts)
                g = g.conj() - 1j * stokes_shift * RAD_PER_FS * grids[0]
            return {(0, 0): g}
        t3, t2, t1 = np.ix_(*grids)
        outer, places = np.unique(np.round(t1 + t3, 9), return_inverse=True)
        sums = (t1, t2, t3, t1 + t2, t2 + t3, outer + t2[0])
        values = self.lineshape(np.concatenate([times.ravel() for times in sums]))
        pieces = np.split(values, np.cumsum([times.size for times in sums[:-1]]))
        g1, g2, g3, g12, g23, g123 = (g.reshape(times.shape) for g, times in zip(pieces, sums, strict=True))
        outermost = g123[np.arange(t2.size)[:, None], places.reshape(t3.size, 1, t1.size)]
        outermost -= g12 - g2
        outermost -= g23
        return {
            (0, 0): g1,
            (1, 1): g2,
            (1, 0): g12 - g1 - g2,
            (2, 2): g3,
            (2, 1): g23 - g2 - g3,
            (2, 0): outermost,
        }


def live_grids(
    time: Mapping[str, np.ndarray], envelopes: Mapping[str, Envelope], tolerance: float
) -> dict[str, np.ndarray]:
    """The grids, up to where the common mode has ended the signal."""
    return {**time} | {delay: e.times[e.weights(e.times, tolerance) > 0] for delay, e in envelopes.items()}


def _grids(name: str, time: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    return [np.asarray(time[dim], float) for dim in TIME_FUNCTIONS[name].dims[-3:]]


def _exponents(
    name: str, integrals: Integrals, part: Callable[[np.ndarray], np.ndarray]
) -> Iterator[np.ndarray]:
    """The real or imaginary part of −ln factor, for each pathway.

    It is Feynman and Vernon's ∫∫ (N − N')(τ) [C N(s) − C* N'(s)], for N excitations on the ket and N' on the
    bra. So Re C goes with N − N', and Im C with N + N'.
    """
    if name in LINEAR:
        yield part(integrals[0, 0])
        return
    sign = -1 if part is np.real else 1
    for pathway in pathways_of(name):
        kets, bras = np.transpose([["gef".index(manifold) for manifold in block] for block in pathway.blocks])
        exponent = np.zeros(())
        for (late, early), integral in integrals.items():
            if weight := (kets[late] - bras[late]) * (kets[early] + sign * bras[early]):
                exponent = exponent + weight * part(integral)
        yield exponent


def _decay(real: np.ndarray, imag: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """exp(−real − i imag). NumPy's real functions are several times as fast as its complex one."""
    if real.min() < -_GROWTH:
        raise FloatingPointError("the dynamics of the baths' common mode blow up")
    result = np.empty(real.shape, dtype)
    precision = result.real.dtype
    deepest = -2 * np.log(np.finfo(precision).eps)  # further down, products would soon be subnormal and slow
    size = np.exp(-np.minimum(real, deepest), dtype=precision) * (real < deepest)
    phase = (2 * np.pi * np.rint(imag / (2 * np.pi)) - imag).astype(precision)
    result.real, result.imag = size * np.cos(phase), size * np.sin(phase)
    return result


def _interpolated(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, accuracy: float) -> np.ndarray:
    """A costly function at many rising points, by a Chebyshev series on each span where that converges."""
    if len(x) <= 4 * _NODES:
        return function(x)
    middle, half = (x[-1] + x[0]) / 2, (x[-1] - x[0]) / 2
    nodes = chebyshev.chebpts1(_NODES)
    series = function(middle + half * nodes) @ chebyshev.chebvander(nodes, _NODES - 1) * (2 / _NODES)
    series[0] /= 2
    if np.abs(series[-_NODES // 4 :]).sum() <= accuracy:
        return chebyshev.chebval((x - middle) / half, series)
    return np.concatenate([_interpolated(function, part, accuracy) for part in np.array_split(x, 2)])
