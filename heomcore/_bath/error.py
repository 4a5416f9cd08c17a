"""An a priori figure for the error that a bath's expansion causes in the response."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from heomcore._bath.base import Bath
from heomcore._bath.expansion import Expansion

_SHORTEST = 1.0  # fs
_TIMES, _WAITS = 20, 8
_GAPS, _GAPS_OF_A_FIT = 8, 24  # a fit's error has finer structure than the Padé approximant's


class _Samples(NamedTuple):
    """Values of the lineshape function g(t), and of g(t; Ω) with C(s) exp(iΩs) in place of C(s)."""

    pure: np.ndarray  # [j, wait, t] = g(wait + j t) for j = 0, 1, 2; the first wait is 0
    driven: np.ndarray  # [sign, Ω, t] = g(t; ±Ω)


def expansion_error(bath: Bath, expansion: Expansion, *, horizon: float, bandwidth: float) -> float:
    """The error of R, relative to its maximum, in first order of the error of C(t).

    It is the larger of two errors, for times up to `horizon` (fs): that of a monomer's response, and that of
    relaxation across gaps up to `bandwidth` (cm⁻¹). It sees no Hamiltonian, so it can be a few times off.
    """
    grid = (
        (horizon, rounded_bandwidth(bandwidth), _GAPS_OF_A_FIT)
        if bath.is_fitted
        else (horizon, bandwidth, _GAPS)
    )
    exact, expanded = _exact_samples(bath, *grid), _sample(expansion, *grid)
    return max(_dephasing_error(exact.pure, expanded.pure), _relaxation_error(exact.driven, expanded.driven))


def rounded_bandwidth(bandwidth: float) -> float:
    """The next of four steps an octave, so that the points of a sweep share their fits."""
    return 2 ** (math.ceil(4 * math.log2(bandwidth) - 1e-9) / 4) if bandwidth > 0 else 0.0


def _dephasing_error(exact: np.ndarray, expanded: np.ndarray) -> float:
    """The largest |R δ ln R| of a monomer, on t₁ = t₃ = t and on t₁ = 0."""
    exponents = _monomer_exponents(exact)
    return float(np.max(np.abs(_monomer_exponents(expanded) - exponents) * _decay(exponents)))


def _monomer_exponents(g: np.ndarray) -> np.ndarray:
    """−ln R of the bleach, rephasing and not, and of the emission after the wait, by cumulants."""
    single, memory = g[1, 0], g[2] - 2 * g[1] + g[0]
    stokes_shift = 2j * (g[0] - g[1]).imag
    return np.array([2 * single + memory, 2 * single.real - memory, single + stokes_shift + 2j * single.imag])


def _relaxation_error(exact: np.ndarray, expanded: np.ndarray) -> float:
    """The error of the transfer between two levels, which counts until the exact transfer is complete."""
    return float(np.max(np.abs(expanded - exact) * _decay(exact.sum(axis=0)), initial=0.0))


def _decay(exponent: np.ndarray) -> np.ndarray:
    return np.exp(-np.maximum(exponent.real, 0))


def _sample(source: Bath | Expansion, horizon: float, bandwidth: float, gap_count: int) -> _Samples:
    horizon = max(horizon, _SHORTEST)
    times = np.geomspace(_SHORTEST, horizon, _TIMES)
    waits = horizon * np.append(0, np.geomspace(0.02, 1, _WAITS - 1))
    pure = source.lineshape(waits[:, None] + np.arange(3)[:, None, None] * times)
    gaps = np.linspace(0, bandwidth, gap_count + 1)[1:] if bandwidth > 0 else ()
    driven = [[source.lineshape(times, sign * gap) for gap in gaps] for sign in (1, -1)]
    return _Samples(pure, np.reshape(driven, (2, len(gaps), _TIMES)))


_exact_samples = lru_cache(maxsize=256)(_sample)
