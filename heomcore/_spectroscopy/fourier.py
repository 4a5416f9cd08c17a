"""Half-sided Fourier transforms onto exactly the requested frequencies, Eqs. (15) and (18) of the paper.

Each integral ∫₀^T exp(iωt) R(t) dt is the trapezoid sum over an even grid, plus an *end correction*. A
response starts abruptly at t = 0, so its spectrum has wide wings, and the trapezoid rule folds these back.
New weights for the first few times, the *end points*, remove the folded wings. Outside the Nyquist range
|ω| ≤ π/step, where the sum would only repeat the spectrum, the end points alone give the wings.

Times are in fs and frequencies in cm⁻¹. A *detuning* is a frequency minus that of the rotating frame.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from math import prod
from typing import Any, Self

import numpy as np

from heomcore._record import Variable
from heomcore._spectroscopy.time_grids import FREQUENCIES
from heomcore._units import RAD_PER_FS

END_POINTS = (9, 7, 5, 3, 0)
"""The numbers of times that an end correction may use, from the most accurate down to none."""
_END_ARC = 0.8  # the correction holds for lines that turn by less, in radians a step, against its centre
_LARGEST_MATRIX = 2**16  # of times × frequencies. Up to this size, a matrix beats the chirp-z transform

MEAN_TRANSITION = "mean_transition"
TRANSFORM_VARIABLES = (MEAN_TRANSITION, *(f"{axis.delay}_end_points" for axis in FREQUENCIES.values()))
"""The variables in which a result records how each of its points was transformed."""


@dataclass(frozen=True)
class Fourier:
    """The transforms from grids of delays to grids of absolute frequencies. Call it on a response."""

    time: Mapping[str, np.ndarray]  # by delay
    frequencies: Mapping[str, np.ndarray]  # by dimension: w1, w2 or w3
    reference: float  # the frequency of the rotating frame that the responses are given in
    apodization: str = "none"
    end_points: Mapping[str, int] = field(default_factory=dict)  # by delay; a missing one is not corrected
    mean_detuning: float = 0.0  # the mean transition minus `reference`: the centre of the end correction
    dq_t1_detuning: float = 0.0  # the frame in which dq_t1 is kept, minus `reference`

    @classmethod
    def recorded(
        cls,
        time: Mapping[str, np.ndarray],
        frequencies: Mapping[str, np.ndarray],
        attrs: Mapping[str, Any],
        variables: Mapping[str, float],
    ) -> Self:
        """Return the transform that made one point of a result, from its attributes and its variables.

        Formats 1 and 2 have no `TRANSFORM_VARIABLES`. They corrected only automatic grids, with the
        correction centred on the reference frequency.
        """
        reference, automatic = attrs["reference_frequency"], attrs.get("automatic_grids", "").split()
        end_points = {
            delay: int(variables.get(f"{delay}_end_points", END_POINTS[0] * (delay in automatic)))
            for delay in time
        }
        detuning = variables.get(MEAN_TRANSITION, reference) - reference
        dq_t1_detuning = detuning * (attrs.get("dq_t1_frame") == MEAN_TRANSITION)
        return cls(time, frequencies, reference, attrs["apodization"], end_points, detuning, dq_t1_detuning)

    @property
    def variables(self) -> dict[str, Variable]:
        """The `TRANSFORM_VARIABLES` of this transform, from which `recorded` rebuilds it."""
        mean = np.array(self.reference + self.mean_detuning)
        return {MEAN_TRANSITION: Variable((), mean, "mean site energy", "cm-1")} | {
            f"{delay}_end_points": Variable((), np.array(count), f"times in the end correction of {delay}")
            for delay, count in self.end_points.items()
        }

    def __call__(self, values: np.ndarray, dims: Sequence[str], *, rephasing: bool = False) -> np.ndarray:
        """Transform the last axes of `values`, so that they become the dimensions `dims`.

        Where `dims` has a frequency, `values` has its delay. A `rephasing` pathway oscillates the other way
        during t1, and is transformed with exp(−iω₁t₁). The delay dq_t1 only changes its frame.
        """
        for axis, dim in enumerate(reversed(dims), start=1):
            if dim in FREQUENCIES:
                values = self._integral(values, dim, -1 if rephasing and dim == "w1" else 1, -axis)
            elif dim == "dq_t1" and self.dq_t1_detuning:
                phases = np.exp(1j * RAD_PER_FS * self.dq_t1_detuning * self.time[dim])
                values = values * phases.astype(values.dtype).reshape(-1, *[1] * (axis - 1))
        return values

    def _integral(self, values: np.ndarray, dim: str, sign: int, axis: int) -> np.ndarray:
        """Return ∫ exp(sign × iωt) R(t) dt along one `axis` of `values`, at the frequencies of `dim`."""
        delay, quanta = FREQUENCIES[dim].delay, FREQUENCIES[dim].quanta
        times, detunings = self.time[delay], sign * (self.frequencies[dim] - quanta * self.reference)
        count, center = min(self.end_points.get(delay, 0), len(times)), sign * quanta * self.mean_detuning
        grids = (np.asarray(grid, float).tobytes() for grid in (times, detunings))
        return _rule(*grids, self.apodization, count, center, np.result_type(values, np.complex64))(
            values, axis
        )


@lru_cache(maxsize=64)  # probes, and the points of a sweep, ask for the same few
def _rule(
    of_times: bytes, of_detunings: bytes, apodization: str, count: int, center: float, dtype: np.dtype
) -> Callable[[np.ndarray, int], np.ndarray]:
    """Return the function that integrates along one axis of an array, with `count` end points.

    The two grids come as bytes, which can be keys of the cache. `center` is that of the end correction.
    """
    times, detunings = np.frombuffer(of_times), np.frombuffer(of_detunings)
    halves = np.diff(times) / 2
    window = np.broadcast_to(apodization_at(times, times[-1], apodization), len(times))
    weights = (np.append(halves, 0) + np.append(0, halves)) * window
    is_folded, correction = np.zeros(len(detunings), bool), np.zeros((len(detunings), 0))
    if count:
        is_folded = _is_beyond_nyquist(times[1], detunings - center)
        correction = end_correction(times[1], detunings, center, count) * window[:count]
    if len(times) * len(detunings) <= _LARGEST_MATRIX or np.abs(np.diff(detunings, 2)).max(initial=0) > 1e-9:
        matrix = weights * np.exp(1j * RAD_PER_FS * np.outer(detunings, times))
        matrix[is_folded] = 0
        matrix[:, :count] += correction
        return partial(_along, matrix.astype(dtype))

    def integrate(values: np.ndarray, axis: int) -> np.ndarray:
        sums = _chirp_sum(values, times, weights, detunings, axis)
        if count:
            np.moveaxis(sums, axis, 0)[is_folded] = 0
            sums += _along(correction.astype(dtype), values.take(range(count), axis), axis)
        return sums

    return integrate


def apodization_at(times: np.ndarray, stop: float, apodization: str) -> np.ndarray | float:
    """Return the factor on a response that is cut off at T = `stop`: cos(πt/2T) for "cosine", or else 1."""
    return np.cos(np.pi * times / (2 * stop)) if apodization == "cosine" and stop > 0 else 1.0


def end_correction(step: float, detunings: np.ndarray, center: float, count: int) -> np.ndarray:
    """Return the weights [ω, time] of the first `count` times that remove the trapezoid rule's error.

    For a line at Ω the integral is h/x, with x = i(Ω − ω)h and the step h. The trapezoid rule gives
    h coth(x/2)/2 instead. The weights make up the difference, or outside the Nyquist range the whole
    integral. They are exact for `count` lines at Chebyshev's nodes around the detuning `center`, and
    therefore nearly exact for all lines between those nodes. `detunings` are the ω.
    """
    line_turns = _END_ARC * np.polynomial.chebyshev.chebpts1(count)  # (Ω − center) h
    half = (line_turns[:, None] - RAD_PER_FS * step * (detunings - center)) / 2
    is_small = np.abs(half) < 1e-4  # there 1/y − cot y loses its digits, and is y/3
    safe = np.where(is_small, 1, half)
    summed = np.where(_is_beyond_nyquist(step, detunings - center), 0, 1 / np.tan(safe))
    shortfall = -0.5j * step * np.where(is_small, half / 3, 1 / safe - summed)
    lines = np.exp(-1j * np.outer(line_turns + RAD_PER_FS * step * center, np.arange(count)))
    return np.linalg.solve(lines, shortfall).T


def _is_beyond_nyquist(step: float, detunings: np.ndarray) -> np.ndarray:
    return np.asarray(RAD_PER_FS * step * np.abs(detunings) > np.pi)


def _chirp_sum(
    values: np.ndarray, times: np.ndarray, weights: np.ndarray, detunings: np.ndarray, axis: int
) -> np.ndarray:
    """Return Σ_t weights × values × exp(iωt) along an axis, for even frequencies and even times from 0.

    Such a sum is a chirp-z transform, which is done by Bluestein's algorithm: with the indices j of
    the times and k of the frequencies, jk = (j² + k² − (j − k)²)/2 turns it into a convolution, which three
    FFTs do. scipy.signal has this too, but takes longer to import than a small job takes to run.
    """
    from scipy import fft  # planning should not wait for this

    n, m, dtype = len(times), len(detunings), np.result_type(values.dtype, np.complex64)
    angle = (detunings[-1] - detunings[0]) / max(m - 1, 1) * RAD_PER_FS * times[-1] / max(n - 1, 1)
    chirp = np.exp(0.5j * angle * np.arange(-n + 1, max(n, m)) ** 2.0)
    factors = weights * np.exp(1j * detunings[0] * RAD_PER_FS * times) * chirp[n - 1 : 2 * n - 1]
    length, wanted = fft.next_fast_len(n + m - 1), slice(n - 1, n + m - 1)
    padded = np.zeros((*np.delete(values.shape, axis), length), dtype)
    np.multiply(np.moveaxis(values, axis, -1), factors.astype(dtype), out=padded[..., :n])
    padded = fft.fft(padded, overwrite_x=True)
    padded *= fft.fft(chirp[: n + m - 1].conj(), length).astype(dtype)
    sums: np.ndarray = fft.ifft(padded, overwrite_x=True)[..., wanted] * chirp[wanted].astype(dtype)
    return np.moveaxis(sums, -1, axis)


def _along(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """Return the product of `matrix` with one axis of `values`."""
    before, (length, *after) = values.shape[:axis], values.shape[axis:]
    if after:
        products = matrix @ values.reshape(prod(before), length, prod(after))
    else:
        products = values.reshape(prod(before), length) @ matrix.T
    return np.asarray(products.reshape(*before, len(matrix), *after))
