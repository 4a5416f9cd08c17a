"""Lineshape functions at very many arguments. For a sum of exponentials these are matrix products."""

import math

import numpy as np

from heomcore._bath.base import ThermalBath
from heomcore._bath.expansion import Expansion
from heomcore._units import RAD_PER_FS

_SLOW = 1e-2  # |γt| below which exp(−γt) − 1 + γt is taken from its series


def even_lineshape(source: ThermalBath | Expansion, step: float, count: int) -> np.ndarray:
    """g(t) at t = 0, step, 2 step, … in fs."""
    if not isinstance(source, Expansion):
        return source.lineshape(step * np.arange(count))
    t, side = step * RAD_PER_FS * np.arange(count), math.isqrt(count) + 1
    slow = np.abs(source.rates) * t[-1] < _SLOW
    rates = source.rates[~slow]
    sizes = source.amplitudes[~slow] / rates**2
    exponents = np.outer(-t[1] * np.arange(side), rates)
    decays = (np.exp(side * exponents) * sizes) @ np.exp(exponents).T
    straight = (source.white_noise + sizes @ rates) * t - sizes.sum()
    g = decays.ravel()[:count] + straight
    return np.asarray(g + _series(source.amplitudes[slow], source.rates[slow], t))


def _series(amplitudes: np.ndarray, rates: np.ndarray, t: np.ndarray) -> np.ndarray:
    """g(t) of slow terms, which lie along the last axis. Their closed form would lose all its digits."""
    moments = [(amplitudes * (-rates) ** k).sum(axis=-1) / math.factorial(k + 2) for k in range(5)]
    return np.asarray(t**2 * np.polynomial.polynomial.polyval(t, moments))


def driven_lineshape(source: ThermalBath | Expansion, t_fs: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """g(t; Ω) for each gap Ω, in rows."""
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
    return np.asarray(g + _series(slow * source.amplitudes, slow * rates, t) if slow.any() else g)


def resolving_grid(resonances: np.ndarray, blur: float, stop: float, *, growth: float) -> np.ndarray:
    """Frequencies from 0 to `stop`, in steps that resolve a spectrum whose lines are widened by `blur`."""
    grid, widths = [0.0], resonances.real + blur
    while grid[-1] < stop:
        nearest = np.hypot(resonances.imag - grid[-1], widths).min(initial=np.inf)
        grid.append(grid[-1] + growth * min(grid[-1] + 4 * blur, 4 * nearest))
    return np.minimum(grid, stop)
