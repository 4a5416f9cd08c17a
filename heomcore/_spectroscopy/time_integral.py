"""Gauss's rule in equal panels, for integrals over time of an oscillation that can be evaluated at any time.

Times are in fs, and frequencies in cm⁻¹.
"""

from math import ceil

import numpy as np

from heomcore._units import RAD_PER_FS

_PANEL_NODES, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANEL_RADIANS = 18.0  # the most that the integrand may turn within one panel of 16 points


def gauss_legendre(start: float, stop: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return times and weights that integrate, from `start` to `stop`, frequencies of up to `highest`."""
    panels = max(ceil(RAD_PER_FS * highest * (stop - start) / _PANEL_RADIANS), 1)
    edges = np.linspace(start, stop, panels + 1)
    half = (edges[1] - edges[0]) / 2
    return np.add.outer(edges[:-1], half * (1 + _PANEL_NODES)).ravel(), np.tile(half * _PANEL_WEIGHTS, panels)
