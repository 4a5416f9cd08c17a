"""The largest error that an error of g(t) causes in a monomer's third-order response, over all delays."""

from functools import lru_cache

import numpy as np

_SCATTERED = 9000
_CLIMBS = 2
_DIRECTIONS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, -1]])  # in t₁, t₂ and t₃


def largest_error(exact: np.ndarray, expanded: np.ndarray, *, limit: float = np.inf) -> float:
    """max |R δ ln R| over four pathways, from g(t) on an even grid that is three times as long as a delay.

    The worst of many scattered delays are followed uphill along whole lines of the grid: one from each
    combination of short and long delays. The search ends early once the error exceeds `limit`.
    """
    last, deviation = (len(exact) - 1) // 3, expanded - exact
    delays, octants = _scattered_delays(last)
    errors = _errors(exact.real, deviation, delays)
    climbers, steps = delays[:, np.argmax(octants * errors, axis=1)], np.arange(last + 1)
    for direction in np.tile(_DIRECTIONS, (_CLIMBS, 1)):
        if errors.max() > limit:
            break
        moves = steps - climbers[np.argmax(direction), :, None]
        lines = np.clip(climbers[..., None] + direction[:, None, None] * moves, 0, last)
        errors = _errors(exact.real, deviation, lines)
        climbers = lines[:, np.arange(len(errors)), errors.argmax(axis=1)]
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


@lru_cache(maxsize=16)
def _scattered_delays(last: int) -> tuple[np.ndarray, np.ndarray]:
    """Quasi-random steps of t₁, t₂ and t₃, and for each octant which of them lie in it.

    Half of the values are spread logarithmically and most others evenly. Some lie at either end of the
    grid, and a fifth on the echo t₁ = t₃.
    """
    shares = np.outer(1.2207440846 ** -np.arange(1.0, 4), np.arange(_SCATTERED)) % 1
    spread = np.where(shares < 0.5, last ** (2.2 * shares - 0.1), last * (2.3 * shares - 1.15))
    delays = np.minimum(spread, last).astype(int)
    delays[2, ::5] = delays[0, ::5]
    return delays, np.array([1, 2, 4]) @ (delays > np.sqrt(last)) == np.arange(8)[:, None]
