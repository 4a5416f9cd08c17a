"""Fits several smooth functions of the time u since a jump by short sums of the same exponentials.

    f_j(u) ≈ Σ_k b_kj exp(−z_k u),    for 0 ≤ u ≤ a horizon

The functions are only ever integrated over the probability p(u) of the jump, with ∫ p du ≤ 1 and p ≤ Γ, where
Γ is the fastest rate of decay. So a deviation δ(u) leaves the *error*

    ε = min(Γ ∫ |δ| du, max |δ|).

A slow decay therefore needs few terms: often only the constant, and none if Γ × horizon is negligible.

The rates z_k come from the method of the matrix pencil (Hua and Sarkar, IEEE Trans. Acoust. Speech Signal
Process. 38, 814, 1990), here on uneven times. A sum of K exponentials and all its shifts in time span K
dimensions, and the derivative acts within those as a matrix whose eigenvalues are the −z_k. Times are in fs,
and rates in cm⁻¹.
"""

from collections.abc import Callable, Iterator
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from heomcore._record import Record, Variable
from heomcore._units import RAD_PER_FS

Sampled = Callable[[np.ndarray], np.ndarray]
"""A function from times [time] to values [time, ...]."""

_FIRST_FS, _FIRST_RATIO = 1.0, 1.2  # the first samples are a geometric series, from this time on
_UNRESOLVED_MARGIN = 1.5  # those samples may miss oscillations, so they give the error only roughly
_SPLINE_DEGREE = 7  # it follows an oscillation to 10⁻³ with six samples a period
_MOST_SAMPLES, _MOST_TERMS = 3000, 250  # beyond these, the fit would take longer than the propagation
_PENCIL_COLUMNS = 4 * _MOST_TERMS  # the most shifted copies of the functions, from which the rates are found
_TERM_GROWTH = 1.25  # the factor from one number of terms that is tried to the next
_LEAST_SINGULAR = 1e-3  # times the accuracy: weaker combinations of terms would need huge, cancelling b


class Series(NamedTuple):
    """The exponentials of a fit, and the linear map that gives the amplitudes b of any function like it."""

    rates: np.ndarray  # [term]: z_k. The first is 0
    times: np.ndarray  # [sample]
    projector: np.ndarray  # [term, sample]: b = projector @ f(times)
    amplitudes: np.ndarray  # [term, function]: b of the functions that were fitted
    error: float  # ε, the largest of any of them

    @property
    def variables(self) -> dict[str, Variable]:
        """The series as a stage file stores it."""
        return {
            "series_rates": Variable(("copy",), self.rates, "damping rate of each copy", "cm-1"),
            "series_times": Variable(("sample",), self.times, "time since the jump", "fs"),
            "series_projector": Variable(("copy", "sample"), self.projector, "from samples to amplitudes"),
            "series_amplitudes": Variable(("copy", "function"), self.amplitudes, "amplitudes of the fit"),
            "series_error": Variable((), np.array(self.error), "error of the fit"),
        }

    @classmethod
    def read(cls, record: Record) -> Self:
        """Return the series of a stage file."""
        rates, times, projector, amplitudes, error = (record[f"series_{name}"] for name in cls._fields)
        return cls(rates, times, projector, amplitudes, float(error))


def fit_series(
    functions: Sampled, weight: Sampled, horizon: float, rate: float, accuracy: float, *, conjugates: bool
) -> Series:
    """Return the fewest exponentials that give `functions` within `accuracy`, or else the best found.

    Args:
        functions: Gives complex values [time, function], of at most unit size.
        weight: Gives the factor [time] with which a deviation counts.
        horizon: The latest time that counts.
        rate: Γ.
        conjugates: Whether the same exponentials must also serve the functions' complex conjugates.
    """
    rate_per_fs = rate * RAD_PER_FS
    if (decayed := rate_per_fs * horizon) <= accuracy:  # then the error of having no terms is small enough
        return Series(np.zeros(0, complex), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 1)), decayed)

    def series(rates: np.ndarray, times: np.ndarray, values: np.ndarray) -> Series:
        """Find the amplitudes for these rates per fs by least squares, and measure the error.

        The fit takes every other sample up to the horizon, so that the others show whether it holds between.
        """
        count = int(np.searchsorted(times, horizon)) + 1
        times, values, fitted = times[:count], values[:count], np.union1d(range(0, count, 2), count - 1)
        terms, weights, lengths = np.exp(-np.outer(times, rates)), weight(times), np.gradient(times)
        scales = (weights * np.sqrt(np.minimum(rate_per_fs * lengths, 1)))[fitted]
        norms = np.linalg.norm(scaled := terms[fitted] * scales[:, None], axis=0) + 1e-300
        projector = np.linalg.pinv(scaled / norms, _LEAST_SINGULAR * accuracy) * scales / norms[:, None]
        amplitudes = projector @ values[fitted]
        deviations = np.abs(terms @ amplitudes - values) * weights[:, None]
        error = np.minimum(rate_per_fs * lengths @ deviations, deviations.max(axis=0)).max()
        return Series(rates / RAD_PER_FS, times[fitted], projector, amplitudes, float(error))

    # The rates are found from shifted copies, so the functions are sampled beyond the horizon.
    first, constant = min(_FIRST_FS, horizon / 50), np.zeros(1, complex)
    first_count = int(np.log(2 * horizon / first) / np.log(_FIRST_RATIO))
    times = np.append(0, np.geomspace(first, 2 * horizon, first_count))
    if (best := series(constant, times, values := functions(times))).error <= accuracy / _UNRESOLVED_MARGIN:
        return best
    times, values = _resolved(functions, weight, times, values, rate_per_fs, accuracy)
    best, transients = series(constant, times, values), values - values[-1]
    transients = np.hstack([transients.real, transients.imag]) if conjugates else transients
    early = times[: np.searchsorted(times, horizon) + 1]
    trials = _pencil_rates(times, transients, weight(early) * np.sqrt(np.gradient(early)))
    while best.error > accuracy and (rates := next(trials, None)) is not None:
        best = min(best, series(np.append(0, rates), times, values), key=lambda each: each.error)
    return best


def _resolved(
    functions: Sampled,
    weight: Sampled,
    times: np.ndarray,
    values: np.ndarray,
    rate_per_fs: float,
    accuracy: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Add samples to these `times` and `values`, until every other one of them resolves the functions.

    An interval is halved for as long as a spline misses the value in its middle by enough to matter.
    """
    from scipy.interpolate import make_interp_spline

    while True:
        middles = (times[1:] + times[:-1]) / 2
        exact = functions(middles)
        missed = np.abs(make_interp_spline(times, values, _SPLINE_DEGREE)(middles) - exact).max(axis=1)
        share = np.minimum(rate_per_fs * np.diff(times) * len(times), 1)
        is_rough = missed * weight(middles) * share > accuracy
        is_last = not is_rough.any() or 2 * len(times) > _MOST_SAMPLES
        added = slice(None) if is_last else is_rough
        order = np.argsort(times := np.append(times, middles[added]))
        times, values = times[order], np.vstack([values, exact[added]])[order]
        if is_last:
            return times, values


def _pencil_rates(times: np.ndarray, values: np.ndarray, scales: np.ndarray) -> Iterator[np.ndarray]:
    """Yield ever more rates per fs for the functions with these `values` [time, function].

    `scales` are the weights of the first times, up to the horizon. The later times serve for the shifts.
    """
    from scipy.interpolate import make_interp_spline

    early = times[: len(scales)]
    left, sizes, _ = np.linalg.svd(values, full_matrices=False)
    distinct = (left * sizes)[:, sizes > 1e-10 * sizes[0]]
    if not distinct.size:
        return
    spline = make_interp_spline(times, distinct, _SPLINE_DEGREE)
    stride = ceil(len(early) * distinct.shape[1] / min(_PENCIL_COLUMNS, 4 * len(early)))
    shifts = early[::stride]
    shifted = np.minimum(np.add.outer(early, shifts), times[-1])
    copies, slopes = (spline(shifted, order).reshape(len(early), -1) * scales[:, None] for order in (0, 1))
    left, sizes, right = np.linalg.svd(copies, full_matrices=False)
    most = min(int((sizes > 1e-13 * sizes[0]).sum()), len(early) // 2, _MOST_TERMS)
    derivative = left[:, :most].conj().T @ slopes @ right[:most].conj().T / sizes[:most]
    count = 0
    while count < most:
        count = min(max(count + 1, int(_TERM_GROWTH * count)), most)
        rates = -np.linalg.eigvals(derivative[:count, :count])
        yield np.abs(rates.real) + 1j * rates.imag  # a growing term would make the propagation unstable
