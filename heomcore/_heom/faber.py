"""The series by which exp(Gt) is summed: Faber polynomials of an ellipse around the spectrum of G.

They do for a damped generator what Chebyshev polynomials do for a Hamiltonian. The ellipse lies to the left
of the origin and touches it. Its semi-axes are radius × (1 + q) along the real axis, and radius × (1 − q)
along the imaginary axis. Write

    G = radius × (w + q/w − 1 − q),    F_0 = 1,    F_k = w^k + (q/w)^k.

Then F_k is a polynomial in G of degree k, and with τ = radius × t,

    exp(Gt) ρ = Σ_k a_k(τ) F_k ρ.

The vectors F_k ρ, the *terms*, do not depend on t. So the length of a step is chosen after they are known,
from their actual norms, and any time within the step costs only one more sum. No step is rejected, and an
ellipse that misses a part of the spectrum costs time, but not accuracy.
"""

import numpy as np

from heomcore._heom.compiling import compiled

_ROUNDING_GROWTH = 40.0  # a hump up to this multiple of the state's size is allowed at any tolerance
_SHRINK = 0.98  # the ratio of one trial step to the one before


@compiled
def _series(tau: float, q: float, least: int) -> np.ndarray:
    """Return a_k(τ) for all k at which it matters, and at least up to k = `least`.

    Like Bessel functions, the a_k obey k a_k = τ (a_(k−1) − q a_(k+1)), which is stable downwards. So
    Miller's method starts far above the last k that matters, from any value, and normalises at the end.
    """
    top = max(least, int(tau * (1 - q) + np.sqrt(160 * tau))) + 24
    a = np.zeros(top + 2)
    if tau < 1e-30:
        a[0] = 1
        return a
    a[top] = 1e-250
    for k in range(top, 0, -1):
        a[k - 1] = k / tau * a[k] + q * a[k + 1]
        if abs(a[k - 1]) > 1e200:  # rescale before it overflows
            for later in range(k - 1, top + 1):
                a[later] *= 1e-200
    total, power = a[0], 1.0  # at w = 1 the generator is 0, so the series must add up to 1
    for k in range(1, top + 1):
        power *= q
        total += a[k] * (1 + power)
    for k in range(top + 1):
        a[k] /= total
    return a


@compiled
def coefficients(taus: np.ndarray, q: float, order: int) -> np.ndarray:
    """Return a_k(τ) as [τ, k], for k ≤ order. Tiny ones are set to zero, since subnormal numbers are slow."""
    table = np.zeros((len(taus), order + 1))
    for row in range(len(taus)):
        a = _series(taus[row], q, order)
        for k in range(order + 1):
            if abs(a[k]) > 1e-30:
                table[row, k] = a[k]
    return table


@compiled
def order_for(tau: float, q: float, error: float) -> int:
    """Return the k after which the |a_k(τ)| add up to less than `error`, as terms of size 1 would need."""
    a, tail = _series(tau, q, 0), 0.0
    for k in range(len(a) - 1, 0, -1):
        tail += abs(a[k])
        if tail > error:
            return k
    return 0


@compiled
def longest_step(norms: np.ndarray, q: float, limit: float, error_rate: float, epsilon: float) -> float:
    """Return the largest τ ≤ `limit` at which the series errs by less than `error_rate` × τ, or 0 if none.

    `norms` are the sizes of the terms that were computed, and `epsilon` is their relative precision. There
    are two errors. The *tail* is the sum of the terms that were not computed, whose sizes are continued
    geometrically from the last few. Rounding adds `epsilon` times the *hump*, Σ |a_k| norms[k].
    """
    order = len(norms) - 1
    last = max(norms[order], norms[order - 1])
    earlier = max(norms[order - 4], norms[order - 5], 1e-300)
    growth = max(1.0, (last / earlier) ** 0.25)
    tau = limit
    while tau > 1e-12 * limit:
        a = _series(tau, q, order)
        tail, norm, hump = 0.0, last, 0.0
        for k in range(order + 1):
            hump += abs(a[k]) * norms[k]
        for k in range(order + 1, len(a)):
            norm = min(norm * growth, 1e250)
            tail += abs(a[k]) * norm
        allowed = max(error_rate * tau, epsilon * norms[0])
        if tail <= allowed and hump <= max(allowed / epsilon, _ROUNDING_GROWTH * norms[0]):
            return tau
        tau *= _SHRINK
    return 0.0
