"""Standard errors that allow for correlated noise, and what the data cannot tell apart."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from heomcore._fitting.measurement import Measurement
from heomcore._response.axes import FREQUENCIES

_FADED = 0.05  # the correlation of two residuals that counts as none
_SURE = 2.5  # standard deviations of a sum over lags
_LONGEST = 16  # all lags, of both signs, over the longest that is tried
_PASSES = 3
_BLIND = 3e-4  # the least eigenvalue of the scaled JᵀJ that differences of the model can resolve


class Uncertainty(NamedTuple):
    covariance: np.ndarray  # of the place; infinite on the diagonal where the data say nothing
    correlation: np.ndarray
    inflation: float  # of the variances by the noise's correlation
    response: np.ndarray  # [parameter, residual]: how a change of the data moves the optimum
    tangled: list[list[int]]  # groups of parameters that can stand in for each other


def uncertainty(
    jacobian: np.ndarray, residuals: np.ndarray, measurements: Sequence[Measurement]
) -> Uncertainty:
    """The sandwich (JᵀJ)⁻¹ JᵀΣJ (JᵀJ)⁻¹. Σ is taken from the residuals, as the same all over a spectrum."""
    sizes = np.linalg.norm(jacobian, axis=0)
    units = np.where(sizes > 0, sizes, 1)
    scaled = jacobian / units
    levels, directions = np.linalg.eigh(scaled.T @ scaled + np.diag(sizes == 0))
    inverse = (directions / np.maximum(levels, _BLIND)) @ directions.T
    ends = np.cumsum([own.mask.sum() for own in measurements])[:-1]
    parts = zip(np.split(scaled, ends), np.split(residuals, ends), measurements, strict=True)
    noises, covariance = [_Noise(*own) for own in parts], np.zeros_like(inverse)
    for _ in range(_PASSES):
        covariance = (
            inverse @ (sum(own.scatter(covariance) for own in noises) + np.diag(sizes == 0)) @ inverse
        )
    deviations = np.sqrt(covariance.diagonal().clip(min=1e-300))
    correlation = (covariance / np.outer(deviations, deviations)).clip(-1, 1)
    inflation = max(float((covariance.diagonal() / inverse.diagonal()).max()), 1.0)
    tangled = [np.flatnonzero(np.abs(own) > 0.15).tolist() for own in directions.T[levels < _BLIND]]
    covariance = covariance / np.outer(units, units)
    for number in {*np.flatnonzero(sizes == 0).tolist(), *sum(tangled, [])}:
        covariance[number, number] = np.inf
    return Uncertainty(covariance, correlation, inflation, inverse @ scaled.T / units[:, None], tangled)


class _Noise:
    """One measurement's residuals and derivatives, by Fourier components. Waiting times are independent."""

    def __init__(self, jacobian: np.ndarray, residuals: np.ndarray, measurement: Measurement) -> None:
        self._mask, self._is_given = measurement.mask, measurement.noise is not None
        self._axes = [place for place, dim in enumerate(measurement.signal.dims) if dim in FREQUENCIES]
        self._columns = np.array([self._transformed(column) for column in jacobian.T])
        self._power = self._power_of(residuals)
        pairs = np.fft.ifftn(self._power_of(np.ones(len(residuals)))).real  # of values, at each lag
        sums = np.fft.ifftn(self._power).real
        self._weights = _lag_window(sums / (sums.flat[0] or 1), pairs) / pairs.clip(min=len(residuals) / 4)

    def scatter(self, covariance: np.ndarray) -> np.ndarray:
        """JᵀΣJ. The fit has taken up the part J C Jᵀ of the noise, so that is added to the residuals'."""
        taken = (self._columns.conj() * np.tensordot(covariance, self._columns, 1)).real.sum(axis=(0, -1))
        by_lag = np.fft.ifftn(self._power + taken).real * self._weights
        if self._is_given or not by_lag.flat[0]:  # the noise is then at least 1
            by_lag.flat[0] = by_lag.flat[0] or 1
            by_lag /= min(by_lag.flat[0], 1)
        root = np.sqrt(np.fft.fftn(by_lag).real.clip(min=0) / by_lag.size)[..., None]
        columns = (root * self._columns).reshape(len(self._columns), -1)
        return np.asarray((columns.conj() @ columns.T).real)

    def _power_of(self, values: np.ndarray) -> np.ndarray:
        return np.asarray((np.abs(self._transformed(values)) ** 2).sum(axis=-1))

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        whole, padded = np.zeros(self._mask.shape), [2 * self._mask.shape[place] for place in self._axes]
        whole[self._mask] = values
        components = np.fft.fftn(whole, padded, self._axes)
        return np.moveaxis(components, self._axes, range(len(padded))).reshape(*padded, -1)


def _lag_window(correlation: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """1 as far along each axis as residuals are correlated, and falling to 0 at twice that."""
    lags = np.ix_(*(np.abs(np.fft.fftfreq(count, 1 / count)) for count in correlation.shape))
    count = pairs.flat[0]
    has_faded = (correlation < max(_FADED, 2 / np.sqrt(count))) & (pairs > count / 4)
    along = (
        np.moveaxis(has_faded, axis, 0).reshape(n, -1)[1 : n // 2, 0] for axis, n in enumerate(pairs.shape)
    )
    lasts = np.array([np.argmax(np.append(own, True)) for own in along])

    def window(lasts: np.ndarray) -> np.ndarray:
        tapers = (
            np.clip((2 * last + 1 - own) / (last + 1), 0, 1) for last, own in zip(lasts, lags, strict=True)
        )
        return np.asarray(reduce(np.multiply, tapers))

    # A slow drift may be too weak to show at any one lag, so each octave of further lags is summed.
    near, distance = window(lasts), reduce(np.maximum, lags)
    width = max((near * correlation).sum(), 1)  # so many neighbours scatter as one
    for first in 2 ** np.arange(int(np.log2(max(min(pairs.shape) // _LONGEST, 1))) + 1):
        octave = (first <= distance) & (distance < 2 * first) & (near < 1)
        if correlation[octave].sum() > _SURE * width * np.sqrt(2 * pairs[octave].clip(min=0).sum()) / count:
            lasts = np.maximum(lasts, first + first // 2)
    return window(lasts)
