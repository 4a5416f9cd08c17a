"""Fits of a bath with one, two, three, … exponentials.

What is fitted is F(ω) = ∫₀^∞ C(t) exp(iωt − t/horizon) dt = Σ c_k / (γ_k + 1/horizon − iω) + Δ, weighted
by its effect on the response. The damping hides noise and detail that the study is too short to see.
Amplitudes follow from the rates by linear least squares, so only the rates are searched.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import AAA
from scipy.optimize import least_squares

from heomcore._bath.expansion import Expansion
from heomcore._bath.polyline import Polyline
from heomcore._units import RAD_PER_FS

MAX_TERMS = 20

_FASTEST = 5000.0  # cm⁻¹, unless the bath itself is faster: the cost of time stepping grows with the rates
_DEEPEST_DIP = 0.03  # of the spectrum below zero, relative to its peak: a negative S(ω) means negative rates
_LARGEST_RIDGE = 0.01  # amplitudes are priced at the relative misfit of the fit before, up to this


class _Fit(NamedTuple):
    """`modes` lists each real rate, and of each conjugate pair the one with Im γ > 0."""

    modes: np.ndarray
    expansion: Expansion
    residual: np.ndarray  # the weighted misfit at each frequency, then the price of each amplitude
    span: np.ndarray  # orthonormal columns: what the amplitudes can change
    noise: np.ndarray  # the unit vector that white noise adds to them; zero if it is held at Δ = 0

    @property
    def cost(self) -> float:
        return float(np.linalg.norm(self.residual))


class Ladder:
    """Each fit starts from the two before it, so it does not depend on what was asked for earlier."""

    def __init__(
        self, spectrum: Polyline, horizon: float, bandwidth: float, error: Callable[[Expansion], float]
    ) -> None:
        self._error = error
        self._damping = 1 / (max(horizon, 1.0) * RAD_PER_FS)
        self._dephasing = self._damping + _dephasing_rate(spectrum)
        step = self._damping / 2
        w = step * np.unique(np.round(spectrum.knots[::3] / step))
        self._w = w[np.abs(w) < 20 * max(_FASTEST, bandwidth)]
        self._values = spectrum.transform(self._w, self._damping)
        self._weights = np.sqrt(np.gradient(self._w) * self._sensitivity(bandwidth))
        self._fastest = max(_FASTEST, 2 * bandwidth, 2 * self._w[np.argmax(self._values.real)])
        self._slowest = self._damping / 100
        self._guesses = self._guess_modes()
        self._ridge = 0.0
        self._fits = [self._solve(np.zeros(0, dtype=complex))]
        self._best: list[tuple[float, Expansion]] = []

    def fit(self, terms: int) -> tuple[float, Expansion]:
        """The least error with so many terms, and its expansion. It is infinite if S(ω) dips too deep."""
        while len(self._best) < terms:
            fits = self._next_fits()
            self._fits.append(min(fits, key=lambda fit: fit.cost))
            self._best.append(min((self._judge(fit.expansion) for fit in fits), key=lambda entry: entry[0]))
        return self._best[terms - 1]

    def _judge(self, expansion: Expansion) -> tuple[float, Expansion]:
        floor = -_DEEPEST_DIP * self._values.real.max()
        # A sharp mode can dip between the fitted frequencies.
        near_modes = expansion.rates.imag + np.outer(np.linspace(-2, 2, 9), expansion.rates.real)
        lowest = expansion.spectrum(np.append(self._w, near_modes)).min()
        return self._error(expansion) if lowest >= floor else np.inf, expansion

    def _sensitivity(self, bandwidth: float) -> np.ndarray:
        """A process at the gap Ω that lasts 1/ρ has the squared error ∫ |δF|² ρ / ((ω − Ω)² + ρ²)² dω/π."""
        gaps = np.append(0, self._w[np.abs(self._w) <= bandwidth])[:, None]
        transfer = sum(np.interp(sign * gaps, self._w, self._values.real) for sign in (1, -1))
        rates = np.clip(self._damping + transfer, self._damping, self._dephasing)
        return np.max(rates / ((self._w - gaps) ** 2 + rates**2) ** 2, axis=0) / np.pi

    def _guess_modes(self) -> np.ndarray:
        """The poles of a rational approximation, which finds sharp modes, and a coarse net of broad ones."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # it need not converge
            poles = AAA(self._w, self._values, rtol=1e-6, max_terms=2 * MAX_TERMS, clean_up=False).poles()
        found = 1j * poles - self._damping
        net = np.geomspace(self._damping / 3, self._fastest, 24)
        guesses = np.concatenate([found[found.real > 0], net, net * (0.5 + 1j), net * (0.1 + 1j)])
        guesses = np.maximum(guesses.real, self._slowest) + 1j * np.abs(guesses.imag)
        return guesses[np.maximum(guesses.real, guesses.imag) <= self._fastest]

    def _next_fits(self) -> list[_Fit]:
        """One term more: a new real rate, a pair in place of a real rate, or a pair on the last but one."""
        last = self._fits[-1]
        misfit = np.linalg.norm(last.residual[: len(self._w)]) / np.linalg.norm(self._weights * self._values)
        self._ridge = min(float(misfit), _LARGEST_RIDGE)
        starts = [self._add_mode(last.modes, pair=False)]
        if len(self._fits) > 1:
            starts.append(self._add_mode(self._fits[-2].modes, pair=True))
            faster = min(3 * np.abs(last.modes).max(), 0.9 * self._fastest)  # like a further Padé pole
            starts.append(self._solve(np.append(last.modes, faster)))
        swaps = [
            self._add_mode(np.delete(last.modes, k), pair=True) for k in np.flatnonzero(last.modes.imag == 0)
        ]
        starts += sorted(swaps, key=lambda fit: fit.cost)[:1]
        return [self._polish(start) for start in starts]

    def _add_mode(self, modes: np.ndarray, *, pair: bool) -> _Fit:
        """Adds the guess that best explains what `modes` leave."""
        fit, rows = self._solve(modes), len(self._w)
        guesses = self._guesses[(self._guesses.imag > 0) == pair]
        columns = self._weights[:, None] * self._poles(guesses)
        fresh = np.sum(np.abs(columns) ** 2, axis=0) - np.sum(
            np.abs(fit.span[:rows].conj().T @ columns) ** 2, axis=0
        )
        gains = np.abs(fit.residual[:rows].conj() @ columns) ** 2 / (
            np.abs(fresh) + np.abs(self._prices(guesses)) ** 2
        )
        trials = (self._solve(np.append(modes, guess)) for guess in guesses[np.argsort(-gains)[:3]])
        return min(trials, key=lambda trial: trial.cost)

    def _poles(self, rates: np.ndarray) -> np.ndarray:
        return 1 / (rates + self._damping - 1j * self._w[:, None])

    def _prices(self, rates: np.ndarray) -> np.ndarray:
        """The tiers that a term needs grow with |c| / |γ + dephasing rate|², so that is kept small."""
        return self._ridge / (rates + self._dephasing) ** 2

    def _solve(self, modes: np.ndarray) -> _Fit:
        """The best amplitudes, and white noise that is not negative, for given rates."""
        rates = np.concatenate([modes, modes[modes.imag > 0].conj()])
        span, triangle = np.linalg.qr(
            np.vstack([self._weights[:, None] * self._poles(rates), np.diag(self._prices(rates))])
        )
        both = np.pad(
            self._weights * np.array([self._values, np.ones(len(self._w))]), ((0, 0), (0, len(rates)))
        ).T
        inside = span.conj().T @ both
        target, flat = (both - span @ inside).T
        white_noise = max(0.0, float(np.vdot(flat, target).real / np.vdot(flat, flat).real))
        amplitudes = np.linalg.solve(triangle, inside @ [1, -white_noise])
        noise = flat / np.linalg.norm(flat) * (white_noise > 0)
        return _Fit(
            modes, Expansion(amplitudes, rates, white_noise), white_noise * flat - target, span, noise
        )

    def _polish(self, start: _Fit) -> _Fit:
        """Least squares over the logarithms of Re γ and Im γ, with Kaufman's Jacobian."""
        count, pairs = len(start.modes), np.flatnonzero(start.modes.imag > 0)
        latest = start

        def residual(x: np.ndarray) -> np.ndarray:
            nonlocal latest
            modes = np.exp(x[:count]).astype(complex)
            modes[pairs] += 1j * np.exp(x[count:])
            latest = self._solve(modes)
            return latest.residual.view(float) / start.cost

        def jacobian(x: np.ndarray) -> np.ndarray:  # only ever asked for at the latest x
            rates, amplitudes = latest.expansion.rates, latest.expansion.amplitudes
            price_slopes = np.diag(2 * self._prices(rates) / (rates + self._dephasing))
            by_rate = -amplitudes * np.vstack(
                [self._weights[:, None] * self._poles(rates) ** 2, price_slopes]
            )
            by_real = by_rate[:, :count].copy()
            by_real[:, pairs] += by_rate[:, count:]
            slopes = np.hstack([by_real, 1j * (by_rate[:, pairs] - by_rate[:, count:])]) * np.exp(x)
            slopes -= latest.span @ (latest.span.conj().T @ slopes)
            slopes -= np.outer(latest.noise, (latest.noise.conj() @ slopes).real)
            return np.ascontiguousarray(slopes.T).view(float).T / start.cost

        bounds = np.log([self._slowest, self._fastest])
        first = np.clip(np.log(np.append(start.modes.real, start.modes.imag[pairs])), *bounds)
        residual(least_squares(residual, first, jacobian, bounds=tuple(bounds), ftol=3e-3, max_nfev=25).x)
        return latest


def _dephasing_rate(spectrum: Polyline) -> float:
    """1/t in cm⁻¹ for the time at which Re g(t) first reaches 1; zero if it never does."""
    times = np.geomspace(1, 1e5, 60)
    decayed = times[spectrum.lineshape(times, 0.0).real >= 1]
    return float(1 / (decayed[0] * RAD_PER_FS)) if len(decayed) else 0.0
