"""The least-squares problem behind every fit.

What is fitted is F(ω) = ∫₀^∞ C(t) exp(iωt − t/horizon) dt = Σ c_k / (γ_k + 1/horizon − iω) + Δ, weighted
by its effect on the response. The damping hides noise and detail that the study is too short to see.
Amplitudes follow from the rates by linear least squares, so only the rates are searched.
"""

from typing import NamedTuple

import numpy as np

from heomcore._bath.error import FitError
from heomcore._bath.expansion import Complexes, Expansion, Reals
from heomcore._units import RAD_PER_FS

FASTEST = 5000.0  # cm⁻¹, unless the bath itself is faster: the cost of time stepping grows with the rates
_REPEATS = 6.0  # how often g(t) enters a monomer's response
_PRICE = 1.5  # of amplitudes against the misfit


class Fit(NamedTuple):
    """`modes` lists each real rate, and of each conjugate pair the one with Im γ > 0."""

    modes: np.ndarray
    expansion: Expansion  # its rates are the modes, then the conjugates
    level: float  # the misfit at which amplitudes were priced
    residual: np.ndarray  # the weighted misfit at each frequency, then the price of each amplitude
    span: np.ndarray  # orthonormal columns: what the amplitudes can change
    triangle: np.ndarray  # from the amplitudes to those columns
    noise: np.ndarray  # the unit vector that white noise adds to them; zero if it is held at Δ = 0

    @property
    def cost(self) -> float:
        return float(np.linalg.norm(self.residual))

    @property
    def misfit(self) -> float:
        return float(np.linalg.norm(self.residual[: len(self.residual) - self.terms]))

    @property
    def terms(self) -> int:
        return len(self.expansion.rates)


class Misfit:
    """`values` are F at the frequencies `w`. The weights make the misfit resemble `error`.

    `peak` is the height of the highest mode, which the damping of F hides.
    """

    def __init__(self, w: Reals, values: Complexes, error: FitError, peak: float) -> None:
        self._peak = max(peak, values.real.max())
        self.w, self.values, self.error = w, values, error
        self.damping = 1 / (error.horizon * RAD_PER_FS)
        decay = error.times[error.lineshape.real >= 1].min(initial=np.inf)
        self._dephasing: float = self.damping + 1 / (decay * RAD_PER_FS)
        self.weights: Reals = np.sqrt(np.gradient(w) * self._sensitivity())
        self.slowest = self.damping / 100
        peaks = w[values.real >= 0.5 * values.real.max()]
        self.fastest = max(
            FASTEST, 2 * error.gaps.max(initial=0), 2 * min(peaks.max(), 4 * w[np.argmax(values.real)])
        )
        # About the `load` of an expansion whose terms do not cancel.
        self.plain_load = float(np.gradient(w) @ (np.abs(values.real) / (w**2 + self._dephasing**2)) / np.pi)

    def load(self, expansion: Expansion) -> float:
        """The tiers that a term needs grow with |c| / |γ + dephasing rate|². This is their sum."""
        return float(np.abs(expansion.amplitudes) @ np.abs(expansion.rates + self._dephasing) ** -2)

    def dip(self, expansion: Expansion) -> float:
        """How far S(ω) falls below zero, relative to the bath's peak. A negative S means negative rates."""
        # A sharp term can dip between the fitted frequencies.
        near_terms = expansion.rates.imag + np.outer(np.linspace(-2, 2, 9), expansion.rates.real)
        return float(-expansion.spectrum(np.append(self.w, near_terms)).min() / self._peak)

    def columns(self, rates: Complexes) -> np.ndarray:
        """What a unit amplitude at each rate adds to the weighted F."""
        return self.weights[:, None] / (rates + self.damping - 1j * self.w[:, None])

    def prices(self, rates: Complexes, level: float) -> np.ndarray:
        """Amplitudes that cancel must buy a gain that is large against the misfit `level`."""
        return _PRICE * level / self.plain_load / (rates + self._dephasing) ** 2

    def solve(self, modes: np.ndarray, level: float) -> Fit:
        """The best amplitudes, and white noise that is not negative, for given rates."""
        rates = np.concatenate([modes, modes[modes.imag > 0].conj()])
        span, triangle = np.linalg.qr(np.vstack([self.columns(rates), np.diag(self.prices(rates, level))]))
        both = np.zeros((len(span), 2), dtype=complex)
        both[: len(self.w), 0], both[: len(self.w), 1] = self.weights * self.values, self.weights
        inside = (both.conj().T @ span).conj().T
        target, flat = (both - span @ inside).T
        white_noise = max(0.0, float(np.vdot(flat, target).real / np.vdot(flat, flat).real))
        expansion = Expansion(np.linalg.solve(triangle, inside @ [1, -white_noise]), rates, white_noise)
        noise = flat / np.linalg.norm(flat) * (white_noise > 0)
        return Fit(modes, expansion, level, white_noise * flat - target, span, triangle, noise)

    def polish(self, fit: Fit, *, steps: int, gain: float = 0.01) -> Fit:
        """Levenberg–Marquardt on the logarithms of Re γ and Im γ, until a step gains less than `gain`."""
        count, pairs = len(fit.modes), np.flatnonzero(fit.modes.imag > 0)
        low, high = np.log([self.slowest, self.fastest])
        caution, curvature = 0.3, None
        for _ in range(steps if count else 0):
            if curvature is None:
                x = np.log(np.append(fit.modes.real, fit.modes.imag[pairs]))
                # A sharp mode may move by its width where a broad one moves by its frequency.
                units = np.append(
                    np.ones(count),
                    np.minimum(1, (fit.modes.real + self.damping)[pairs] / fit.modes.imag[pairs]),
                )
                slopes = self._slopes(fit) * (np.exp(x) * units / fit.cost)[:, None]
                gradient = slopes @ fit.residual.view(float) / fit.cost
                free = ~((x >= high - 1e-9) & (gradient < 0) | (x <= low + 1e-9) & (gradient > 0))
                curvature, gradient = slopes @ slopes.T * np.outer(free, free), gradient * free
            floor = 1e-14 * curvature.diagonal().max()
            move = -np.linalg.solve(curvature + (caution + floor) * np.eye(len(x)), gradient)
            parts = np.exp(np.clip(x + units * np.clip(move, -1, 1), low, high))
            modes = parts[:count].astype(complex)
            modes[pairs] += 1j * parts[count:]
            trial = self.solve(modes, fit.level)
            if trial.cost < fit.cost:
                is_done = trial.cost > (1 - gain) * fit.cost and caution < 0.3
                fit, caution, curvature = trial, caution / 4, None
                if is_done:
                    break
            elif -gradient @ move < gain / 10:
                break
            else:
                caution *= 6
        return fit

    def _slopes(self, fit: Fit) -> np.ndarray:
        """Kaufman's Jacobian of the residual, with a row for each Re γ and then for each Im γ."""
        count, pairs = len(fit.modes), np.flatnonzero(fit.modes.imag > 0)
        rates, amplitudes = fit.expansion.rates, fit.expansion.amplitudes
        price_slopes = np.diag(2 * self.prices(rates, fit.level) / (rates + self._dephasing))
        by_rate = -amplitudes * np.vstack([self.columns(rates) ** 2 / self.weights[:, None], price_slopes])
        by_real = by_rate[:, :count].copy()
        by_real[:, pairs] += by_rate[:, count:]
        slopes = np.hstack([by_real, 1j * (by_rate[:, pairs] - by_rate[:, count:])])
        slopes -= fit.span @ (fit.span.conj().T @ slopes)
        slopes -= np.outer(fit.noise, (fit.noise.conj() @ slopes).real)
        return np.ascontiguousarray(slopes.T).view(float)

    def _sensitivity(self) -> np.ndarray:
        """A process at the gap Ω that lasts 1/ρ has the squared error ∫ |δF|² ρ / ((ω − Ω)² + ρ²)² dω/π.

        That counts as far as the process has not decayed, and the worst process sets each frequency's weight.
        """
        error = self.error
        survivals = _REPEATS**2 * np.exp(-3 * np.clip(error.lineshape.real, 0, 100))[None]
        distances = self.w[:, None] ** 2
        if len(error.gaps):
            transfers = np.exp(-2 * np.clip(error.driven.sum(axis=0).real, 0, 100))
            survivals = np.vstack([survivals, transfers])
            distances = (np.abs(self.w[:, None]) - np.append(0, error.gaps)) ** 2
            # Between two sampled gaps lie others like them.
            distances[np.arange(len(self.w)), distances.argmin(axis=1)] *= np.abs(self.w) > error.gaps[-1]
        worst = np.zeros(len(self.w))
        for k in range(len(error.times) - 1, -1, -max(1, len(error.times) // 20)):
            rate = 1 / (error.times[k] * RAD_PER_FS)
            worst = np.maximum(worst, np.max(survivals[:, k] * rate / (distances + rate**2) ** 2, axis=1))
        return worst / np.pi
