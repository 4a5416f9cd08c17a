"""A high Padé order in few terms.

Padé poles are exact at ω = 0 and crowd there like Matsubara poles, so a cold bath needs many to reach
the system's frequencies. Projecting them on a rational Krylov space matches their Laplace transform at
a few points spread over that range instead. Three terms then do the work of ten, with real rates and
amplitudes of the same sign, and the white noise takes up what is lost at ω = 0.
"""

import numpy as np

from heomcore._bath.base import Bath
from heomcore._bath.error import expansion_error
from heomcore._bath.expansion import Expansion

_ALLOWED_GROWTH = 2.0
_CLEAR_OF_POLE = 1.3
_RANGE_PER_TERM = 300.0  # cm⁻¹
_MOST_TERMS = 16


def compact(bath: Bath, expansion: Expansion, *, horizon: float, bandwidth: float) -> Expansion:
    """The expansion with as few thermal terms as keep its a priori error within twice what it is."""
    tail = _thermal_tail(expansion)
    if len(tail) < 3:
        return expansion
    allowed = _ALLOWED_GROWTH * expansion_error(bath, expansion, horizon=horizon, bandwidth=bandwidth)
    for count in range(1 + len(tail) // 8, min(len(tail), _MOST_TERMS + 1)):
        fewer = _project(expansion, tail, count, max(bandwidth, _RANGE_PER_TERM * count))
        if expansion_error(bath, fewer, horizon=horizon, bandwidth=bandwidth) <= allowed:
            return fewer
    return expansion


def _thermal_tail(expansion: Expansion) -> np.ndarray:
    """The fastest real terms that share a sign, down to the first that another pole disturbs."""
    amplitudes, rates = expansion.amplitudes, expansion.rates
    real = (rates.imag == 0) & (np.abs(amplitudes.imag) <= 1e-12 * np.abs(amplitudes))
    own = rates[~real & (rates.imag == 0)].real
    tail: list[int] = []
    for term in np.flatnonzero(real)[np.argsort(-rates[real].real)]:
        near = np.abs(np.log(rates[term].real / own)) < np.log(_CLEAR_OF_POLE)
        if near.any() or amplitudes[term].real * amplitudes[tail[0] if tail else term].real <= 0:
            break
        tail.append(term)
    return np.array(tail, int)


def _project(expansion: Expansion, tail: np.ndarray, count: int, reach: float) -> Expansion:
    """Σ c/(s + γ) = Σ c/γ − Σ (c/γ²)/(1/s + 1/γ), and the last sum is reduced by Galerkin projection."""
    amplitudes, times = expansion.amplitudes[tail].real, 1 / expansion.rates[tail].real
    source = np.sqrt(np.abs(amplitudes)) * times
    lowest, highest = 0.5 / times.max(), max(reach, count / times.max())
    points = np.geomspace(lowest, highest, count) if count > 1 else np.sqrt([lowest * highest])
    space = np.linalg.qr(source[:, None] / (times[:, None] + 1 / points))[0]
    new_times, mixing = np.linalg.eigh(space.T @ (times[:, None] * space))
    new_amplitudes = np.sign(amplitudes[0]) * (source @ space @ mixing / new_times) ** 2
    return Expansion(
        np.append(np.delete(expansion.amplitudes, tail), new_amplitudes[::-1]),
        np.append(np.delete(expansion.rates, tail), 1 / new_times[::-1]),
        expansion.white_noise + float(amplitudes @ times - new_amplitudes @ new_times),
    )
