"""Standard errors that allow for correlated noise, and the parameters that the data cannot tell apart.

With the Jacobian J of the weighted residuals and the noise's covariance Σ, the parameters have the covariance

    C = (JᵀJ)⁻¹ JᵀΣJ (JᵀJ)⁻¹.

For independent noise Σ is the identity, and C is the usual (JᵀJ)⁻¹. But the noise of a finely sampled or
drifting measurement is correlated, and the usual errors would be much too small. Σ is far too large to store,
so it is only ever applied to J, by Fourier transforms.

A *lag* is the distance between two values along an axis, counted in samples. Σ is estimated from each
measurement's residuals in three steps:

1. A background that repeats along an axis, as scattered light does at every waiting time, is split off as the
   mean along that axis. It is a noise of its own over the other axes, which no repetition averages away.
2. Within each such part, the correlation of two values depends only on the lag between them along each axis.
   It is summed from the residuals out to the lags where it has faded.
3. Where a part is locally stronger than its average, it counts with that local strength.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import fft

from heomcore._fitting.measurement import Measurement

# The benchmark `correlated_noise` measures how often the errors from these values cover the true parameters.
_FADED = 0.05  # a correlation of two residuals below this counts as none
_DRIFT_SIGMAS = 2.5  # standard deviations by which a sum of correlations must exceed 0 to count as a drift
_BACKGROUND_SIGMAS = 2.0  # the same for a background. It is lower, since splitting one off does little harm
_LONGEST_LAG = 1 / 8  # the share of an axis over which a weak drift is sought. Longer sums are mostly noise
_LOCAL_WIDTH = 1 / 12  # the share of an axis over which the noise's local strength is averaged

# `visible_noise` doubles its lag while the variance grows by this factor. The factor is 1 for independent
# noise, and up to 16 for smooth noise.
_STILL_GROWING = 2.0
_PASSES = 3  # C and Σ each depend on the other, so they are iterated this number of times
# With J's columns scaled to length 1, finite differences cannot tell a smaller eigenvalue of JᵀJ from 0.
_LEAST_EIGENVALUE = 3e-4
_LEAST_COMPONENT = 0.15  # a parameter with a larger component in such an eigenvector is undetermined


class Uncertainty(NamedTuple):
    """The uncertainty of the parameters at a minimum, in units of the spans between their bounds."""

    covariance: np.ndarray  # C; infinite on the diagonal where the data say nothing
    correlation: np.ndarray
    inflation: float  # the largest factor by which a variance exceeds that for independent noise
    sensitivity: np.ndarray  # (JᵀJ)⁻¹Jᵀ as [parameter, residual]: how a change of the data moves the minimum
    degenerate: list[list[int]]  # groups of parameters whose effects on the spectra can cancel
    sampling: np.ndarray  # the part of each standard error that comes from the samples of disorder


def uncertainty(
    jacobian: np.ndarray,
    residuals: np.ndarray,
    measurements: Sequence[Measurement],
    resampled: Sequence[np.ndarray] = (),
    solved: np.ndarray | None = None,
) -> Uncertainty:
    """Return the uncertainty of a fit from its Jacobian [residual, parameter] and its weighted residuals.

    `resampled` holds the residuals at the same place for other, independent sets of disorder samples. The
    scatter of the minima that those sets would give is added to C.

    `solved` has orthonormal columns [residual, direction] along which the scales and the baselines act. They
    absorb noise as the parameters do, so they count as further columns of J, which the result leaves out.
    """
    own = slice(jacobian.shape[1])
    if solved is not None:
        jacobian = np.hstack([jacobian - solved @ (solved.T @ jacobian), solved])
    # The columns of J are scaled to unit length, so that the eigenvalues of JᵀJ measure only how alike the
    # parameters act. A parameter without any effect gets a 1 on the diagonal, to keep the matrix invertible.
    norms = np.linalg.norm(jacobian, axis=0)
    units = np.where(norms > 0, norms, 1)
    scaled, no_effect = jacobian / units, np.diag(norms == 0)
    eigenvalues, eigenvectors = np.linalg.eigh(scaled.T @ scaled + no_effect)
    inverse = (eigenvectors / np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ eigenvectors.T
    sensitivity = inverse @ scaled.T

    # JᵀΣJ is a sum over the parts of the noise, plus `white` for independent noise that the residuals lack.
    parts: list[_NoisePart] = []
    white, ends = no_effect.astype(float), np.cumsum([data.mask.sum() for data in measurements])[:-1]
    pieces = zip(np.split(scaled, ends), np.split(residuals, ends), measurements, strict=True)
    for slopes, values, data in pieces:
        parts += _noise_parts(_on_grid(values, data), _on_grid(slopes.T, data), data.mask)
        # A given `noise` holds even where the residuals are smaller, so their missing variance is added.
        white += max(1 - (values @ values + len(norms)) / len(values), 0) * slopes.T @ slopes
    covariance = np.zeros_like(inverse)
    for _ in range(_PASSES):
        covariance = inverse @ sum((part.projected(covariance) for part in parts), white) @ inverse

    minima = np.array([residuals, *resampled]) @ sensitivity.T  # one for each set of disorder samples
    minima -= minima.mean(axis=0)
    sampling = minima.T @ minima / max(len(resampled), 1)
    covariance, sampling, units = (covariance + sampling)[own, own], sampling[own, own], units[own]

    deviations = np.sqrt(covariance.diagonal().clip(min=1e-300))
    correlation = (covariance / np.outer(deviations, deviations)).clip(-1, 1)
    inflation = max(float((covariance.diagonal() / inverse.diagonal()[own]).max()), 1.0)
    flat_directions = eigenvectors.T[eigenvalues < _LEAST_EIGENVALUE, own]
    degenerate = [np.flatnonzero(np.abs(vector) > _LEAST_COMPONENT).tolist() for vector in flat_directions]
    covariance = covariance / np.outer(units, units)
    for number in {*np.flatnonzero(norms[own] == 0).tolist(), *sum(degenerate, [])}:
        covariance[number, number] = np.inf
    sampling, sensitivity = np.sqrt(sampling.diagonal()) / units, sensitivity[own] / units[:, None]
    return Uncertainty(covariance, correlation, inflation, sensitivity, degenerate, sampling)


def visible_noise(residuals: np.ndarray, measurement: Measurement) -> float:
    """Return the standard deviation of the noise that a measurement shows, whatever smooth misfit it has.

    For independent values, r[i − k] − 2 r[i] + r[i + k] has six times their variance at any lag k, and a
    smooth misfit adds little. Noise may be smooth over a few values too, so k doubles while that variance
    grows. It may be smooth along one axis only, so the largest estimate of any axis counts.
    """
    grid, variances = np.where(measurement.mask, _on_grid(residuals, measurement), np.nan), []
    for axis, length in enumerate(grid.shape):
        lines, variance = np.moveaxis(grid, axis, 0), 0.0
        for lag in 2 ** np.arange(max(round(np.log2(length * _LONGEST_LAG / 2)), 1) + 1):
            curvature = lines[: -2 * lag] - 2 * lines[lag:-lag] + lines[2 * lag :]
            if np.isfinite(curvature).any():
                if (at_lag := float(np.nanmean(curvature**2)) / 6) < _STILL_GROWING * variance:
                    break
                variances.append(variance := at_lag)
    return float(np.sqrt(max(variances, default=np.mean(residuals**2))))


def _on_grid(values: np.ndarray, measurement: Measurement) -> np.ndarray:
    """Turn `values` [..., measured value] into [..., *grid] on the measurement's axes, with 0 in its gaps."""
    grid = np.zeros(values.shape[:-1] + measurement.mask.shape)
    grid[..., measurement.mask] = values
    return grid


def _noise_parts(
    residuals: np.ndarray, slopes: np.ndarray, counts: np.ndarray, gain: float = 1.0, first_axis: int = 0
) -> Iterator["_NoisePart"]:
    """Split residuals into the backgrounds that repeat along an axis, and what remains.

    `slopes` is J as [parameter, *grid]. `counts` says how many measured values each entry is the mean of.
    `gain` restores the variance that was lost by subtracting means. A background may itself repeat along
    another axis, so the function calls itself, for the axes from `first_axis` on.
    """
    for axis in range(first_axis, residuals.ndim):
        if not _repeats_along(axis, residuals):
            continue
        totals, is_there = counts.sum(axis, keepdims=True), counts > 0
        shares = counts / totals.clip(min=1)
        background = (shares * residuals).sum(axis, keepdims=True)
        mean_slopes = (shares * slopes).sum(axis + 1, keepdims=True)
        yield from _noise_parts(background, mean_slopes, totals, gain, axis + 1)
        residuals, slopes = (residuals - background) * is_there, (slopes - mean_slopes) * is_there
        gain *= is_there.sum() / max(is_there.sum() - np.count_nonzero(totals), 1)
    if residuals.any():
        yield _NoisePart(residuals, slopes, counts, gain)


def _repeats_along(axis: int, residuals: np.ndarray) -> bool:
    """Tell whether the residuals hold a background that repeats along an axis.

    Each line along that axis is summed over its first and over its second half. A background makes the two
    sums correlated. For N lines of independent noise, their correlation scatters by 1/√N around zero.
    """
    first, second = (half.sum(axis).ravel() for half in np.array_split(residuals, 2, axis))
    lines = np.count_nonzero(first * second)
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(first @ second * np.sqrt(lines) > _BACKGROUND_SIGMAS * norms)


class _NoisePart:
    """One part of the noise, in which the correlation of two values depends only on the lags between them.

    Its Σ is the residuals' autocovariance, tapered off beyond the lags where it has faded. A sum over all
    pairs of values at each lag is the inverse FFT of a power spectrum, if the grid is padded to twice its
    length. The arguments are those of `_noise_parts`.
    """

    def __init__(self, residuals: np.ndarray, slopes: np.ndarray, counts: np.ndarray, gain: float) -> None:
        is_there = counts > 0
        self._padded = [2 * length if length > 1 else 1 for length in residuals.shape]
        self._slopes = np.array([self._transformed(slope) for slope in slopes])
        self._power = np.abs(self._transformed(residuals)) ** 2
        pairs = self._by_lag(np.abs(self._transformed(is_there.astype(float))) ** 2)  # the count at each lag
        sums = self._by_lag(self._power)
        correlation = sums / sums.flat[0]
        window = _lag_window(correlation, pairs)
        # The weights turn sums into means. A lag with few pairs would give a noisy mean, and is damped.
        self._weights = gain * window / pairs.clip(min=is_there.sum() / 4)
        independent = is_there.sum() / np.sum(window * correlation**2)
        self._weighted_slopes = slopes * counts * _local_strength(residuals, is_there, independent)

    def projected(self, covariance: np.ndarray) -> np.ndarray:
        """Return JᵀΣJ for this part of the noise.

        The fit has absorbed the part J C Jᵀ of Σ, which the residuals therefore lack. That part is added
        back, from the current estimate of the parameters' `covariance` C.
        """
        absorbed = (self._slopes.conj() * np.tensordot(covariance, self._slopes, 1)).real.sum(axis=0)
        # Tapering can make the spectrum negative, which no covariance allows.
        spectrum = self._transformed(self._by_lag(self._power + absorbed) * self._weights).real.clip(min=0)
        slopes = self._weighted_slopes
        unpadded = tuple(map(slice, slopes.shape[1:]))
        filtered = np.array([self._by_lag(spectrum * self._transformed(slope))[unpadded] for slope in slopes])
        return np.asarray(slopes.reshape(len(slopes), -1) @ filtered.reshape(len(slopes), -1).T)

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        """Return the FFT of values on the grid, padded with zeros."""
        return np.asarray(fft.rfftn(values, self._padded))

    def _by_lag(self, spectrum: np.ndarray) -> np.ndarray:
        """Return the inverse FFT on the padded grid. For a power spectrum, this is a function of the lags."""
        return np.asarray(fft.irfftn(spectrum, self._padded))


def _local_strength(residuals: np.ndarray, is_there: np.ndarray, independent: float) -> np.ndarray:
    """Return the ratio of the residuals' local root mean square to their overall one, but at least 1.

    A lower value cannot be trusted, since the fit absorbs noise just where the slopes are large.
    `independent` is the number of independent residuals, which sets the chance scatter of a local variance.
    Half of that scatter is taken off, so that uniform noise is not overrated.
    """
    from scipy.ndimage import gaussian_filter

    widths = _LOCAL_WIDTH * np.array(residuals.shape)
    squares, weights = (gaussian_filter(grid, widths) for grid in (residuals**2, is_there.astype(float)))
    variances = squares / weights.clip(min=1e-9) / np.mean(residuals[is_there] ** 2)
    local_share = np.prod(np.maximum(2 * np.sqrt(np.pi) * widths, 1) / residuals.shape)
    chance = np.sqrt(2 / (independent * local_share))
    return np.asarray(np.sqrt((variances - chance / 2).clip(min=1)))


def _lag_window(correlation: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return weights by lag: 1 as far along each axis as the residuals are correlated, and 0 from twice that.

    `correlation` and `pairs`, the number of pairs of values, are over the lags in the order of an FFT.
    """
    lags = np.ix_(*(np.abs(fft.fftfreq(length, 1 / length)) for length in correlation.shape))
    count = pairs.flat[0]
    has_faded = (correlation < max(_FADED, 2 / np.sqrt(count))) & (pairs > count / 4)
    # The reach along an axis is the last lag before the correlation first fades there.
    lines = (np.moveaxis(has_faded, k, 0).reshape(n, -1)[1 : n // 2, 0] for k, n in enumerate(pairs.shape))
    reaches = np.array([np.argmax(np.append(faded, True)) for faded in lines])

    def window() -> np.ndarray:
        tapers = (np.clip((2 * r + 1 - lag) / (r + 1), 0, 1) for r, lag in zip(reaches, lags, strict=True))
        return np.asarray(reduce(np.multiply, tapers))

    # A slow drift may be too weak to show at any one lag, so each octave of further lags is summed: along
    # each axis alone, and along each two.
    near = window()
    width = max((near * correlation).sum(), 1)  # the number of neighbours that count as one independent value
    long_axes = [axis for axis, length in enumerate(pairs.shape) if length * _LONGEST_LAG >= 2]
    for axes in (list(group) for size in (1, 2) for group in combinations(long_axes, size)):
        # The distance is the longest lag along these axes, and infinite off the line or the plane they span.
        parts = (lag if k in axes else np.where(lag, np.inf, 0) for k, lag in enumerate(lags))
        distance = reduce(np.maximum, parts)
        is_new = reduce(np.logical_and, (lags[axis] > 0 for axis in axes), near < 1)
        longest = min(pairs.shape[axis] for axis in axes) / 2 * _LONGEST_LAG
        for first in 2 ** np.arange(int(np.log2(longest)) + 1):
            octave = (first <= distance) & (distance < 2 * first) & is_new
            spread = width * np.sqrt(2 * pairs[octave].clip(min=0).sum()) / count
            if correlation[octave].sum() > _DRIFT_SIGMAS * spread:
                reaches[axes] = np.maximum(reaches[axes], first + first // 2)
    return window()
