"""A Gaussian bath at one temperature: its exact functions, and the way to its expansion in exponentials.

A bath is fixed by its spectral density J(ω), which is odd in ω, and by β = 1/kT. From those follow

    the reorganization energy   λ = (1/π) ∫₀^∞ J(ω)/ω dω,
    the spectrum                S(ω) = J(ω) / (1 − exp(−βω)),
    the correlation function    C(t) = (1/π) ∫ S(ω) exp(−iωt) dω, over all ω,
    the lineshape function      g(t) = ∫₀^t dτ ∫₀^τ ds C(s).

A monomer's linear response decays as exp(−g(t)). The *driven* lineshape function g(t; Ω) has C(s) exp(iΩs) in
place of C(s). At long times, 2 Re g(t; Ω) grows at the golden-rule rate of a transfer across the gap Ω.

The functions at the end evaluate g(t) quickly for a long sum of exponentials, and bound the error of a g(t).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from heomcore._model.expansion import NO_TERMS, Expansion, ramp
from heomcore._units import BOLTZMANN, RAD_PER_FS

SIDEBAND = 1e-2
"""The weight of vibrational sidebands that may fall outside the default frequency window."""


class Broadening(NamedTuple):
    """Rough figures for what a bath does to a spectral line, in cm⁻¹. They set default windows and grids."""

    reorganization: float  # λ
    frequency: float  # the mean frequency of the bath's modes, weighted by their parts of λ
    reach: float  # how far from the line its visible sidebands or wings lie
    fixed_variance: float | None = None  # C(0) in cm⁻², for a bath that takes no notice of the temperature

    @staticmethod
    def of_modes(frequencies: np.ndarray, reorganizations: np.ndarray) -> "Broadening":
        """Return the figures for modes of rising frequencies, each of which has its own part of λ."""
        total = reorganizations.sum()
        huang_rhys_above = np.cumsum((reorganizations / frequencies)[::-1])[::-1]
        reach = frequencies[huang_rhys_above > SIDEBAND].max(initial=0.0)
        mean_frequency = reorganizations @ frequencies / total if total else frequencies[-1]
        return Broadening(float(total), float(mean_frequency), float(reach))

    def variance(self, thermal: float) -> float:
        """Return the variance of the transition energy in cm⁻², at the thermal energy kT = `thermal`.

        It is λ ω coth(ω / 2kT), as if the whole bath were one mode at the mean frequency ω.
        """
        if self.fixed_variance is not None:
            return self.fixed_variance
        return self.reorganization * self.frequency / math.tanh(self.frequency / (2 * thermal))


class Criterion(Protocol):
    """What judges a fit of one bath: the error that an expansion would leave in a study."""

    deepest_dip: ClassVar[float]
    """The share of its peak by which the spectrum S(ω) of a fit may fall below zero."""

    @property
    def resolution(self) -> float:
        """The finest detail of the bath's spectrum that the study can see, in cm⁻¹."""

    @property
    def bandwidth(self) -> float:
        """The widest gap that the bath drives, in cm⁻¹."""

    @property
    def dephasing_time(self) -> float:
        """The time in fs within which an optical coherence decays."""

    def sensitivity(self, w: np.ndarray) -> np.ndarray:
        """Return how much a misfit |δF|² at each frequency adds to the squared error: see `bath_fit`."""

    def __call__(self, expansion: Expansion, *, limit: float = np.inf) -> float:
        """Return the error of an expansion, or any value above `limit` if the error is above that."""


class ThermalBath(ABC):
    """A Gaussian bath at one temperature. Its functions are exact, and `expand` approximates them.

    A subclass must supply `broadening` and `lineshape_error`, and may replace the other cached properties.
    It can override them, or simply assign to them in its constructor.
    """

    uses_pade: ClassVar[bool] = False
    """Whether its expansion is set by a Padé order."""
    is_fitted: ClassVar[bool] = False
    """Whether its expansion is a fit, which is set by an accuracy."""

    reorganization: float
    """λ in cm⁻¹."""
    warnings: tuple[str, ...] = ()
    """What the user should know about the shape of J(ω)."""
    can_merge: bool = False
    """Whether it is a list of several sharp modes, and so has a `merged_expansion`."""

    @cached_property
    def broadening(self) -> Broadening:
        """What the bath does to a spectral line. It is the same at every temperature."""
        raise NotImplementedError

    @cached_property
    def lineshape_error(self) -> float:
        """A bound on the absolute error of g(t) up to 100 ps, in the sense of `lineshape_difference`."""
        raise NotImplementedError

    @cached_property
    def resonances(self) -> np.ndarray:
        """The peaks of J(ω) that an even grid of frequencies might miss, each as half width + i frequency."""
        return NO_TERMS.rates

    @cached_property
    def exact_sum(self) -> Expansion | None:
        """C(t) to rounding as a long sum of exponentials, if the bath has such a form."""
        return None

    @abstractmethod
    def spectral_density(self, w: ArrayLike) -> np.ndarray:
        """Return J(ω) in cm⁻¹."""

    def golden_rule_rate(self, w: np.ndarray, temperature: float) -> np.ndarray:
        """Return 2 S(ω) for ω ≠ 0, in cm⁻¹: the golden-rule rate at which the bath takes up the energy ω."""
        return np.asarray(self.spectral_density(w) * (1 + 1 / np.tanh(w / (2 * BOLTZMANN * temperature))))

    @abstractmethod
    def correlation(self, t_fs: ArrayLike) -> np.ndarray:
        """Return C(t) in cm⁻² for t ≥ 0. If J falls as 1/ω, C(0) diverges and a cut-off sets its value."""

    @abstractmethod
    def lineshape(self, t_fs: ArrayLike, gap: float = 0.0) -> np.ndarray:
        """Return g(t; Ω) for Ω = `gap`. With the default, that is the lineshape function g(t)."""

    @abstractmethod
    def expand(self, *, pade: int, accuracy: float, horizon: float, bandwidth: float) -> Expansion:
        """Return C(t) as a short sum of exponentials.

        A bath that `uses_pade` reads only the order `pade`. A bath that `is_fitted` reads the other three. It
        returns the fewest terms whose `expansion_error` is within `accuracy`, for delays up to `horizon` (fs)
        and gaps up to `bandwidth` (cm⁻¹). If it finds no such fit, it returns the best that it found.
        """

    def merged_expansion(self, criterion: Criterion, accuracy: float) -> Expansion:
        """Return a fit within the `accuracy`, in which a few terms stand for the modes that a study hides."""
        raise NotImplementedError

    def describe(self, expansion: Expansion) -> str:
        """Return a short phrase for `heomcore plan` that says what an expansion of this bath holds."""
        return f"{len(expansion.rates)} term{'s' * (len(expansion.rates) != 1)}"


class ExponentialSum(ThermalBath):
    """A bath whose C(t) is known to rounding as a sum of exponentials, which may have hundreds of terms."""

    @cached_property
    def exact_sum(self) -> Expansion:
        raise NotImplementedError

    def correlation(self, t_fs: ArrayLike) -> np.ndarray:
        return self.exact_sum.correlation(t_fs)

    def lineshape(self, t_fs: ArrayLike, gap: float = 0.0) -> np.ndarray:
        return self.exact_sum.lineshape(t_fs, gap)


def dephasing_time(times: np.ndarray, decay: np.ndarray) -> float:
    """Return the first of `times` at which `decay`, which is Re g(t), has reached 1; or else infinity."""
    return float(times[decay >= 1].min(initial=np.inf))


# How closely an "exact" g(t) is known. A bath measures that by computing g(t) at two resolutions.

_LONGEST_TIME = 1e5  # fs
_DECAYED = 30.0  # from this Re g(t) on, exp(−g) is below 10⁻¹³, and an error of g no longer matters
_MARGIN = 3.0  # a factor for what may lie between the sampled times


def lineshape_difference(
    lineshape: Callable[[np.ndarray], np.ndarray], other: Callable[[np.ndarray], np.ndarray]
) -> float:
    """Return a bound on the difference between two functions g(t), wherever a response can feel it.

    A response feels g(t) itself until exp(−g) has decayed. For the same t, a third-order response also feels
    g(T + t) − g(T) at any waiting time T, which is sampled up to 100 ps.
    """
    times = np.geomspace(1e-3, _LONGEST_TIME, 97)
    times = times[: np.flatnonzero(lineshape(times).real < _DECAYED).max(initial=0) + 2]
    after_waits = np.array([[3e2], [3e3], [2e4], [_LONGEST_TIME]]) + np.append(0, times[::-6])
    waited = lineshape(after_waits) - other(after_waits)
    direct = np.abs(lineshape(times) - other(times)).max()
    return _MARGIN * float(max(direct, np.abs(waited - waited[:, :1]).max()))


def rounding_error(expansion: Expansion) -> float:
    """Return a bound on the rounding error of an expansion's g(t) at 100 ps, where its terms are largest."""
    t, rounding = _LONGEST_TIME * RAD_PER_FS, 4e-16
    return _MARGIN * rounding * float(t**2 * np.abs(ramp(t * expansion.rates)) @ np.abs(expansion.amplitudes))


# Lineshape functions at very many arguments. A term of an expansion gives c (exp(−γt) − 1 + γt) / γ². The
# exponential factorises over the arguments, so one matrix product replaces most calls of exp.

_SLOW = 1e-2  # a term is slow if |γt| stays below this. Its closed form would cancel, so it takes a series


def even_lineshape(source: ThermalBath | Expansion, step: float, count: int) -> np.ndarray:
    """Return g(t) at the `count` times 0, step, 2 step, … in fs."""
    if not isinstance(source, Expansion):
        return source.lineshape(step * np.arange(count))
    t, side = step * RAD_PER_FS * np.arange(count), math.isqrt(count) + 1
    slow = np.abs(source.rates) * t[-1] < _SLOW
    rates = source.rates[~slow]
    sizes = source.amplitudes[~slow] / rates**2
    # Time number i·side + j has exp(−γ i·side·step) exp(−γ j·step).
    exponents = np.outer(-t[1] * np.arange(side), rates)
    decays = (np.exp(side * exponents) * sizes) @ np.exp(exponents).T
    g = decays.ravel()[:count] + ((source.white_noise + sizes @ rates) * t - sizes.sum())
    return np.asarray(g + _slow_lineshape(source.amplitudes[slow], source.rates[slow], t))


def driven_lineshape(source: ThermalBath | Expansion, t_fs: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return g(t; Ω) as [gap, time]."""
    if not isinstance(source, Expansion):
        return np.reshape([source.lineshape(t_fs, gap) for gap in gaps], (len(gaps), len(t_fs)))
    t = t_fs * RAD_PER_FS
    rates = source.rates - 1j * gaps[:, None]
    slow = np.abs(rates) * t.max(initial=0) < _SLOW
    poles = np.divide(1, rates, out=np.zeros_like(rates), where=~slow)
    sizes = source.amplitudes * poles**2
    decays = np.exp(1j * np.outer(gaps, t)) * (sizes @ np.exp(-np.outer(source.rates, t)))
    slopes = poles @ source.amplitudes + source.white_noise
    g = decays - sizes.sum(axis=1)[:, None] + np.outer(slopes, t)
    return np.asarray(g + _slow_lineshape(slow * source.amplitudes, slow * rates, t) if slow.any() else g)


def _slow_lineshape(amplitudes: np.ndarray, rates: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return g(t) = Σ c t² Σ_k (−γt)^k / (k + 2)! of slow terms, which lie along the last axis."""
    moments = [(amplitudes * (-rates) ** k).sum(axis=-1) / math.factorial(k + 2) for k in range(5)]
    return np.asarray(t**2 * np.polynomial.polynomial.polyval(t, moments))
