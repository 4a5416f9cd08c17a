"""How closely a lineshape function is known."""

from collections.abc import Callable

import numpy as np

from heomcore._bath.expansion import Expansion, ramp
from heomcore._units import RAD_PER_FS

Lineshape = Callable[[np.ndarray], np.ndarray]

_TIMES = np.geomspace(1e-3, 1e5, 97)  # fs
_WAITS = np.array([3e2, 3e3, 2e4, 1e5])
_DECAYED = 30.0  # Re g(t) from which exp(−g) no longer matters
_MARGIN = 3.0  # for what lies between the samples
_ROUNDING = 4e-16


def lineshape_difference(lineshape: Lineshape, other: Lineshape) -> float:
    """A bound on the difference of two g(t), wherever a response feels it.

    That is in g(t) itself until Re g reaches 30, and for such t in g(T + t) − g(T) for T up to 100 ps.
    """
    times = _undecayed(lineshape)
    later = _WAITS[:, None] + np.append(0, times[::-6])
    waited = lineshape(later) - other(later)
    direct = np.abs(lineshape(times) - other(times)).max()
    return _MARGIN * float(max(direct, np.abs(waited - waited[:, :1]).max()))


def rounding_error(expansion: Expansion) -> float:
    """Of g(t) at 100 ps, where its terms are largest."""
    t = _TIMES[-1] * RAD_PER_FS
    return (
        _MARGIN * _ROUNDING * float(t**2 * np.abs(ramp(t * expansion.rates)) @ np.abs(expansion.amplitudes))
    )


def _undecayed(lineshape: Lineshape) -> np.ndarray:
    alive = np.flatnonzero(lineshape(_TIMES).real < _DECAYED)
    return _TIMES[: alive.max(initial=0) + 2]
