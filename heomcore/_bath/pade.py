"""The Bose function 1/(1 − exp(−x)) and its [N/N] Padé approximant."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from heomcore._bath.expansion import Reals

# With N poles the approximant holds to rounding up to βω ≈ N²/2. An exact bath uses enough to
# reach this frequency, in orders from a short list, since each order is computed once.
_EXACT_UP_TO = 2e5
_EXACT_ORDERS = (64, 128, 256, 512)


class BosePade(NamedTuple):
    """1/(1 − exp(−x)) ≈ 1/x + 1/2 + Σ_j 2 weights[j] x / (x² + poles[j]²) + slope x."""

    poles: np.ndarray  # ξ_j, rising
    weights: np.ndarray  # η_j
    slope: float  # R_N


@cache
def bose_pade(order: int) -> BosePade:
    """The approximant with `order` poles, from the continued fraction of coth."""
    poles, zeros = _roots(first=3, size=2 * order + 1), _roots(first=5, size=2 * order)
    slope = 1 / (4 * (order + 1) * (2 * order + 3))
    # Poles and zeros interlace, so a product of their ratios cannot overflow.
    spacings = poles**2 - poles[:, None] ** 2 + np.eye(order)
    weights = slope / 2 * np.prod((zeros**2 - poles[:, None] ** 2) / spacings, axis=1)
    return BosePade(poles, weights, slope)


def exact_order(beta: float) -> int:
    """The order that stands for the Bose function itself."""
    needed = math.sqrt(2 * beta * _EXACT_UP_TO)
    return next((order for order in _EXACT_ORDERS if order >= needed), _EXACT_ORDERS[-1])


def _roots(*, first: int, size: int) -> np.ndarray:
    """2/e for the positive eigenvalues e of the tridiagonal matrix with 1/√(b(b + 2)), b odd from `first`."""
    if size < 2:
        return np.zeros(0)
    odd = first + 2.0 * np.arange(size - 1)
    eigenvalues = np.linalg.eigvalsh(np.diag(1 / np.sqrt(odd * (odd + 2)), k=-1))
    return 2 / eigenvalues[::-1][: size // 2]


def bose_times_x(x: Reals) -> Reals:
    """x / (1 − exp(−x)), which is 1 at x = 0, without overflow."""
    size = np.maximum(np.abs(x), 1e-300)
    return size / -np.expm1(-size) * np.exp(np.minimum(x, 0))
