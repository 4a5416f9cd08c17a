"""What the common mode does to an excitation that decays: a phase that depends on the time of the jump.

The factor of `common_mode` assumes that the number of excitations is constant within each delay. A decay
lowers it on the ket and on the bra alike, so in the influence functional only the term with Im C changes.
That term is the mean displacement of the baths. It starts to relax at the jump, and shifts the optical
frequency in the meantime. With the *phase*

    P(u, t) = exp(2i Im[g(u + t) − g(u)]),

the exact factors are

    recovered bleach    that of the bleach × P(u, t3) / P(t2, t3)    for a jump u fs before pulse 3
    fe that became eg   that of fe × P(0, u)                         for a jump u fs before the end of t3
    steady emission     exp(−g*(t)) P*(u, t)                         for an excitation that is u fs old

Each signal is an integral over u. So P is written as a short sum of exponentials exp(−z_k u). For each term
the engine follows one copy of the block that the jumps lead to, and damps it at the rate z_k. Nothing of
the common mode enters the hierarchy. Without a common mode P = 1, and one copy is exact.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from heomcore._spectroscopy.common_mode import CommonMode, Envelope
from heomcore._spectroscopy.exponential_series import Series, fit_series
from heomcore._spectroscopy.tolerance import NEGLIGIBLE_SHARE
from heomcore._units import RAD_PER_FS

T = TypeVar("T")

_FITTED_TIMES = 48  # the times t at which the rates z_k are fitted. The same rates serve all other t
_GOLDEN = (5**0.5 - 1) / 2  # the fractional parts of its multiples are evenly spread, but not periodic
_OLDEST_FS = 1e8  # the greatest age that is sampled for steady emission. Every bath has relaxed by then


@dataclass(frozen=True)
class JumpPhases:
    """The phases of one sample, and their exponentials. Probes and samples of disorder reuse the results.

    In each method `rate` is the fastest rate of the jumps in cm⁻¹, and `accuracy` the error that the
    exponentials may leave in a response, relative to one pathway. Times are in fs.
    """

    common: CommonMode = field(default_factory=CommonMode)
    envelopes: Mapping[str, Envelope] = field(default_factory=dict)  # by delay, of the common mode's factor
    _known: dict[Hashable, Any] = field(default_factory=dict, repr=False, compare=False)

    def phase(self, ages: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return P(u, t) as [u, t]."""
        return self._remembered((ages.tobytes(), times.tobytes()), lambda: self._phase(ages, times))

    def along_t2(self, longest: float, rate: float, accuracy: float) -> Series:
        """Return the exponentials in u for P(u, t3) and its conjugate, up to the `longest` waiting time."""
        return self._by_age("t3", longest, rate, accuracy)

    def of_steady_emission(self, rate: float, accuracy: float) -> Series:
        """Return the exponentials in u for P(u, t1) and for its conjugate, at any age."""
        # Still older excitations have the phase of the oldest. So the fit must hold for all of the light,
        # however little of it comes from the ages that are sampled.
        return self._by_age("t1", _OLDEST_FS, max(rate, 1 / (RAD_PER_FS * _OLDEST_FS)), accuracy)

    def along_t3(self, longest: float, rate: float, accuracy: float) -> Series:
        """Return the exponentials for P(0, u), up to the `longest` detection time."""
        envelope = self.envelopes.get("t3", Envelope(np.array([0, longest]), np.ones(2)))
        longest = min(longest, self._end(envelope, accuracy))

        def fit() -> Series:
            def weight(times: np.ndarray) -> np.ndarray:  # a jump at u before the end has t3 ≥ u
                return np.asarray(np.interp(times, *envelope))

            def phases(times: np.ndarray) -> np.ndarray:
                return self._phase(np.zeros(1), times).T

            return fit_series(phases, weight, longest, rate, accuracy, conjugates=False)

        return self._remembered(("along t3", longest, rate, accuracy), fit)

    def _by_age(self, delay: str, oldest: float, rate: float, accuracy: float) -> Series:
        """Fit P(u, t) at some times t of `delay`, each weighted by what the common mode leaves there."""
        times, heights = np.zeros(1), np.ones(1)
        if envelope := self.envelopes.get(delay):
            # The squares put half of the times into the first quarter, where the signal is strong.
            shares = np.append(1, (_GOLDEN * np.arange(1, _FITTED_TIMES) % 1) ** 2)
            times = self._end(envelope, accuracy) * shares
            heights = np.interp(times, *envelope)

        def fit() -> Series:
            def phases(ages: np.ndarray) -> np.ndarray:
                return np.asarray(self._phase(ages, times) * heights)

            return fit_series(phases, np.ones_like, oldest, rate, accuracy, conjugates=True)

        return self._remembered((delay, oldest, rate, accuracy), fit)

    @staticmethod
    def _end(envelope: Envelope, accuracy: float) -> float:
        """Return the time from which the common mode has ended the response, or else the grid's last time."""
        ended = envelope.times[envelope.heights < NEGLIGIBLE_SHARE * accuracy]
        return float(ended.min(initial=envelope.times.max()))

    def _phase(self, ages: np.ndarray, times: np.ndarray) -> np.ndarray:
        g = self.common.lineshape(np.add.outer(ages, np.append(0, times))).imag
        return np.asarray(np.exp(2j * (g[:, 1:] - g[:, :1])))

    def _remembered(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._known:
            self._known[key] = compute()
        result: T = self._known[key]
        return result
