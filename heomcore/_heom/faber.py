"""The series by which exp(Gt) is summed: Faber polynomials of an ellipse around the spectrum of G.

They do for a damped generator what Chebyshev polynomials do for a Hamiltonian. The ellipse lies to the left
of the origin and touches it. Its semi-axes are radius × (1 + q) along the real axis, and radius × (1 − q)
along the imaginary axis. Write

    G = radius × (w + q/w − 1 − q),    F_0 = 1,    F_k = w^k + (q/w)^k.

Then F_k is a polynomial in G of degree k, and with τ = radius × t,

    exp(Gt) ρ = Σ_k a_k(τ) F_k ρ.

The vectors F_k ρ, the *terms*, do not depend on t, so any time within a step costs only one more sum. The sum
has two errors. The *tail* is what the terms that were not computed would add, and more terms make it as small
as one likes. Rounding adds the machine's precision times the *hump*, Σ |a_k| ‖F_k ρ‖, which grows with τ
where the spectrum reaches beyond the ellipse, and so limits the step. Both are judged from the terms' actual
norms. So an ellipse that misses a part of the spectrum costs time, but not accuracy.
"""

import numpy as np

from heomcore._heom.compiling import compiled

FEWEST_TERMS = 6
"""The terms whose norms must be known, to tell how fast they grow."""

_SAFE_SHARE = 0.7  # of the largest hump, which a step aims for. The next step's terms may be a little larger
_ROUNDING_GROWTH = 40.0  # a hump up to this multiple of the state's size is allowed at any tolerance
_SHRINK = 0.94  # the ratio of one trial step to the one before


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
def coefficients(taus: np.ndarray, q: float, order: int, least: float) -> np.ndarray:
    """Return a_k(τ) as [τ, k], for k ≤ order. Those below `least` are set to zero, and need not be summed."""
    table = np.zeros((len(taus), order + 1))
    for row in range(len(taus)):
        a = _series(taus[row], q, order)
        for k in range(order + 1):
            if abs(a[k]) > least:
                table[row, k] = a[k]
    return table


@compiled
def _sizes(norms: np.ndarray, tau: float, q: float) -> np.ndarray:
    """Return |a_k(τ)| ‖F_k ρ‖. The known `norms` are continued geometrically from the last few."""
    known = len(norms)
    sizes, norm, growth = np.abs(_series(tau, q, known)), norms[-2:].max(), 1.0
    if known >= FEWEST_TERMS:
        growth = max(1.0, (norm / max(norms[-6], norms[-5], 1e-300)) ** 0.25)
    for k in range(len(sizes)):
        if k >= known:
            norm = min(norm * growth, 1e250)
        sizes[k] *= norms[k] if k < known else norm
    return np.asarray(sizes)


@compiled
def terms_needed(norms: np.ndarray, tau: float, q: float, error_rate: float, epsilon: float) -> int:
    """Return how many terms bring the tail of a step `tau` below `error_rate` × τ, or down to the rounding.

    `norms` are the sizes of the first terms, and `epsilon` is their relative precision.
    """
    sizes, tail, allowed = _sizes(norms, tau, q), 0.0, max(error_rate * tau, epsilon * norms[0])
    for k in range(len(sizes) - 1, FEWEST_TERMS, -1):
        tail += sizes[k]
        if tail > allowed:
            return k + 1
    return FEWEST_TERMS + 1


@compiled
def hump_share(
    norms: np.ndarray, tau: float, q: float, error_rate: float, epsilon: float, terms: int
) -> float:
    """Return the hump of the first `terms`, over the largest whose rounding is below `error_rate` × τ."""
    return float(
        _sizes(norms, tau, q)[:terms].sum() / max(error_rate * tau / epsilon, _ROUNDING_GROWTH * norms[0])
    )


@compiled
def longest_step(norms: np.ndarray, limit: float, q: float, error_rate: float, epsilon: float) -> float:
    """Return the largest τ ≤ `limit` whose whole hump would be safely small, or 0 if there is none."""
    tau = limit
    while tau > 1e-12 * limit:
        if hump_share(norms, tau, q, error_rate, epsilon, 2**62) <= _SAFE_SHARE:
            return tau
        tau *= _SHRINK
    return 0.0
