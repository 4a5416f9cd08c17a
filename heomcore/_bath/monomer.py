"""The largest error that an error of g(t) causes in a monomer's third-order response, over all delays."""

from functools import cache

import numpy as np

_SCATTERED = 3000
_CLIMBERS, _CLIMBS = 4, 2
_DIRECTIONS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, -1, 1]])  # in t₁, t₂ and t₃


def largest_error(exact: np.ndarray, expanded: np.ndarray) -> float:
    """max |R δ ln R| over four pathways, from g(t) on an even grid that is three times as long as a delay.

    The worst of many scattered delays are followed uphill, along whole lines of the grid.
    """
    last, deviation = (len(exact) - 1) // 3, expanded - exact
    delays = _scattered_delays(last)
    errors = _errors(exact.real, deviation, delays)
    worst = np.argsort(-errors)[: 8 * _CLIMBERS : 8]  # neighbours in rank are often neighbours on the grid
    climbers, steps = delays[:, worst], np.arange(last + 1)
    for _ in range(_CLIMBS):
        for direction in _DIRECTIONS:
            moves = steps - climbers[np.argmax(direction), :, None]
            lines = np.clip(climbers[..., None] + direction[:, None, None] * moves, 0, last)
            errors = _errors(exact.real, deviation, lines)
            climbers = lines[:, np.arange(len(worst)), errors.argmax(axis=1)]
    return float(errors.max())


def _errors(decay: np.ndarray, deviation: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """−ln R is g(t₁) + g(t₃) ± [g(t₂) − g(t₁ + t₂) − g(t₂ + t₃) + g(t₁ + t₂ + t₃)], with some conjugates."""
    t1, t2, t3 = delays
    times = np.array([t1, t3, t2, t1 + t2, t2 + t3, t1 + t2 + t3])
    g, d = decay[times], deviation[times]
    own, memory = g[0] + g[1], g[2] - g[3] - g[4] + g[5]
    own_error, memory_error = d[0].real + d[1].real, d[2] - d[3] - d[4] + d[5]
    bleach, emission = d[1].imag, 2 * (d[4] - d[2]).imag - d[1].imag
    squares = np.zeros(own.shape)
    for sign in (1, -1):  # non-rephasing, rephasing
        phase = memory_error.imag + sign * d[0].imag
        size = (own_error + sign * memory_error.real) ** 2
        size += np.maximum((phase + bleach) ** 2, (phase + emission) ** 2)
        squares = np.maximum(squares, size * np.exp(-2 * np.clip(own + sign * memory, 0, 300)))
    return np.sqrt(squares)


@cache
def _scattered_delays(last: int) -> np.ndarray:
    """Quasi-random steps of t₁, t₂ and t₃. Short ones are favoured, and a third lie on the echo t₁ = t₃."""
    shares = np.outer(1.2207440846 ** -np.arange(1.0, 4), np.arange(_SCATTERED)) % 1
    delays = np.minimum(np.sinh(1.03 * shares * np.arcsinh(last / 3)) * 3, last).astype(int)
    delays[2, ::3] = delays[0, ::3]
    return delays
