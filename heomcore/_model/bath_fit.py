"""Expansions by least squares, for baths whose correlation function is no short sum of exponentials.

What is fitted is the damped Fourier transform of C(t),

    F(ω) = ∫₀^∞ C(t) exp(iωt − εt) dt = Σ_k c_k / (γ_k + ε − iω) + Δ,   with ε = 1 / horizon.

The damping ε hides noise, and detail that the study is too short to see. A fit minimises the *cost*

    cost² = Σ_ω weight(ω)² |F_fit(ω) − F(ω)|² + Σ_k |price_k c_k|².

The root of the first sum is the *misfit*. Its weights make it resemble the error of the response. The second
sum keeps out large amplitudes that cancel each other, since those would need a deep hierarchy. For given
rates the amplitudes follow by linear least squares, so only the rates are searched. Complex rates come in
conjugate pairs, and a *pole* is one real rate or one such pair.

The file has three layers. `FitProblem` fits a given number of poles. `FitSearch` looks for the fewest terms
that are accurate enough, as judged by a `Criterion`. `FittedBath` is a bath expanded by that search.

The numbers that steer the search decide only how short a fit is and how long it takes to find, since the
error of every fit is checked. `python -m benchmarks.bath_fits` measures both.
"""

from abc import abstractmethod
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from heomcore._model.expansion import NO_TERMS, Complexes, Expansion, Reals
from heomcore._model.expansion_error import fit_error, resolving_grid, rounded_bandwidth
from heomcore._model.thermal_bath import Criterion, ExponentialSum, ThermalBath
from heomcore._units import RAD_PER_FS

# In cm⁻¹: the limit on rates, unless the bath or a gap needs more. Fast rates force short time steps.
_FASTEST = 5000.0
_PRICE = 1.5  # a fit whose terms do not cancel pays about this many times the `price_level` for amplitudes


class Fit(NamedTuple):
    """The best amplitudes for given poles, with what is needed to move those poles."""

    poles: np.ndarray  # each real rate, and of each conjugate pair the rate with Im γ > 0
    expansion: Expansion  # its rates are the poles, followed by the conjugates of the complex ones
    price_level: float  # the misfit against which the amplitudes were priced
    residual: np.ndarray  # the weighted error at each frequency, followed by the price of each amplitude
    span: np.ndarray  # Q of the least-squares matrix QR: the changes of the residual that amplitudes can make
    triangle: np.ndarray  # R of the same
    noise: np.ndarray  # the unit vector that white noise adds to that span; zero if Δ is held at 0

    @property
    def cost(self) -> float:
        return float(np.linalg.norm(self.residual))

    @property
    def misfit(self) -> float:
        return float(np.linalg.norm(self.residual[: len(self.residual) - self.terms]))

    @property
    def terms(self) -> int:
        return len(self.expansion.rates)


class FitProblem:
    """The least-squares problem for one bath and one study."""

    def __init__(self, w: Reals, values: Complexes, error: Criterion, peak: float) -> None:
        """Set up the fit of the `values` of F at the frequencies `w`.

        `peak` is the height of the highest mode in J(ω), which the damping may hide in F.
        """
        self.w, self.values, self.error, self.damping = w, values, error, error.resolution
        self._peak = max(peak, values.real.max())
        self._dephasing_rate = self.damping + 1 / (error.dephasing_time * RAD_PER_FS)
        self._weights: Reals = np.sqrt(np.gradient(w) * error.sensitivity(w))
        # The real and the imaginary part of each rate stay between these two limits.
        self.slowest = self.damping / 100
        bath_reach = min(w[values.real >= 0.5 * values.real.max()].max(), 4 * w[np.argmax(values.real)])
        self.fastest = max(_FASTEST, 2 * error.bandwidth, 2 * bath_reach)
        # This is about the `load` of an expansion whose terms do not cancel.
        loads = np.abs(values.real) / (w**2 + self._dephasing_rate**2)
        self._plain_load = float(np.gradient(w) @ loads / np.pi)

    def load(self, expansion: Expansion) -> float:
        """Return Σ |c| / |γ + dephasing rate|², which grows with the depth of hierarchy that is needed."""
        return float(np.abs(expansion.amplitudes) @ np.abs(expansion.rates + self._dephasing_rate) ** -2)

    def dip(self, expansion: Expansion) -> float:
        """Return how far S(ω) falls below zero, in units of the deepest dip that is allowed."""
        # A sharp term can dip between the fitted frequencies.
        near_terms = expansion.rates.imag + np.outer(np.linspace(-2, 2, 9), expansion.rates.real)
        return float(
            -expansion.spectrum(np.append(self.w, near_terms)).min() / (self.error.deepest_dip * self._peak)
        )

    def columns(self, rates: Complexes) -> np.ndarray:
        """Return what a unit amplitude at each rate adds to the weighted F, as [frequency, rate]."""
        return self._weights[:, None] / (rates + self.damping - 1j * self.w[:, None])

    def prices(self, rates: Complexes, level: float) -> np.ndarray:
        """Return the price of a unit amplitude at each rate, in proportion to its `load`.

        Large amplitudes that cancel are then chosen only if they lower the misfit by much more than `level`.
        """
        return _PRICE * level / self._plain_load / (rates + self._dephasing_rate) ** 2

    def solve(self, poles: np.ndarray, level: float) -> Fit:
        """Return the best amplitudes and white noise Δ ≥ 0 for given poles, with prices at this `level`."""
        rates = np.concatenate([poles, poles[poles.imag > 0].conj()])
        span, triangle = np.linalg.qr(np.vstack([self.columns(rates), np.diag(self.prices(rates, level))]))
        # Δ is real, so it is fitted apart: to what the amplitudes cannot match of F and of a constant.
        targets = np.zeros((len(span), 2), dtype=complex)
        targets[: len(self.w), 0], targets[: len(self.w), 1] = self._weights * self.values, self._weights
        in_span = (targets.conj().T @ span).conj().T
        unmatched, constant = (targets - span @ in_span).T
        white_noise = max(0.0, float(np.vdot(constant, unmatched).real / np.vdot(constant, constant).real))
        expansion = Expansion(np.linalg.solve(triangle, in_span @ [1, -white_noise]), rates, white_noise)
        noise = constant / np.linalg.norm(constant) * (white_noise > 0)
        return Fit(poles, expansion, level, white_noise * constant - unmatched, span, triangle, noise)

    def refine(self, fit: Fit, *, steps: int, gain: float = 0.01) -> Fit:
        """Move the poles by up to `steps` steps, until a step lowers the cost by less than the share `gain`.

        This is the Levenberg–Marquardt method on the logarithms of Re γ and Im γ, with `caution` as its
        damping parameter. A rate that presses against its limit is held there.
        """
        count, pairs = len(fit.poles), np.flatnonzero(fit.poles.imag > 0)
        low, high = np.log([self.slowest, self.fastest])
        caution, curvature = 0.3, None
        for _ in range(steps if count else 0):
            if curvature is None:
                x = np.log(np.append(fit.poles.real, fit.poles.imag[pairs]))
                # In one step, a sharp mode may move by its width and a broad one by its frequency.
                sharpness = (fit.poles.real + self.damping)[pairs] / fit.poles.imag[pairs]
                units = np.append(np.ones(count), np.minimum(1, sharpness))
                slopes = self._jacobian(fit) * (np.exp(x) * units / fit.cost)[:, None]
                gradient = slopes @ fit.residual.view(float) / fit.cost
                free = ~((x >= high - 1e-9) & (gradient < 0) | (x <= low + 1e-9) & (gradient > 0))
                curvature, gradient = slopes @ slopes.T * np.outer(free, free), gradient * free
            floor = 1e-14 * curvature.diagonal().max()
            move = -np.linalg.solve(curvature + (caution + floor) * np.eye(len(x)), gradient)
            parts = np.exp(np.clip(x + units * np.clip(move, -1, 1), low, high))
            poles = parts[:count].astype(complex)
            poles[pairs] += 1j * parts[count:]
            trial = self.solve(poles, fit.price_level)
            if trial.cost < fit.cost:
                if trial.cost > (1 - gain) * fit.cost and caution < 0.3:
                    return trial
                fit, caution, curvature = trial, caution / 4, None
            elif -gradient @ move < gain / 10:
                break
            else:
                caution *= 6
        return fit

    def _jacobian(self, fit: Fit) -> np.ndarray:
        """Return the derivatives of the residual, with a row for each Re γ and then for each Im γ.

        They are taken at fixed amplitudes, less whatever a change of the amplitudes could undo. That is
        Kaufman's form of variable projection. Real and imaginary parts alternate along each row.
        """
        count, pairs = len(fit.poles), np.flatnonzero(fit.poles.imag > 0)
        rates, amplitudes = fit.expansion.rates, fit.expansion.amplitudes
        price_slopes = np.diag(2 * self.prices(rates, fit.price_level) / (rates + self._dephasing_rate))
        by_rate = -amplitudes * np.vstack([self.columns(rates) ** 2 / self._weights[:, None], price_slopes])
        by_real = by_rate[:, :count].copy()
        by_real[:, pairs] += by_rate[:, count:]
        slopes = np.hstack([by_real, 1j * (by_rate[:, pairs] - by_rate[:, count:])])
        slopes -= fit.span @ (fit.span.conj().T @ slopes)
        slopes -= np.outer(fit.noise, (fit.noise.conj() @ slopes).real)
        return np.ascontiguousarray(slopes.T).view(float)


_AS_GOOD = 1.2  # if no fit is accurate enough, fewer terms are worth this factor on the error
_HOPELESS = 12.0  # a fit whose misfit is this many times the accuracy gets no closer look
_THOROUGH = 12  # up to this number of terms, the three best starts are refined in full, and not only one
_DROPPED = 0.15  # the largest share of the poles that is dropped at once


class FitSearch:
    """The search for the shortest accurate fit. `add_terms` and `drop_terms` explore, and `result` chooses.

    A fit *passes* if its error is within the accuracy and its spectrum hardly dips below zero.
    """

    def __init__(self, problem: FitProblem, accuracy: float, guesses: np.ndarray) -> None:
        """Prepare the places to try a new pole at: the bath's own `guesses`, and a grid over all rates."""
        self._problem, self._accuracy = problem, accuracy
        self._passed: list[Fit] = []
        self._failed: list[Fit] = []
        net = np.geomspace(problem.damping / 3, problem.fastest, 24)
        rates = np.concatenate([guesses, net, net * (1 + 1j) / 1.5, net * (0.35 + 1j), net * (0.1 + 1j)])
        rates = np.maximum(rates.real, problem.slowest) + 1j * np.abs(rates.imag)
        self._guesses = rates[np.maximum(rates.real, rates.imag) <= problem.fastest]

    @property
    def fewest(self) -> float:
        """The number of terms of the shortest fit that has passed, or infinity."""
        return min((fit.terms for fit in self._passed), default=np.inf)

    def result(self) -> Expansion:
        """Return the shortest fit that has passed, with the least load. If none has, return the closest."""
        problem = self._problem
        if self._passed:
            return min(self._passed, key=lambda fit: (fit.terms, problem.load(fit.expansion))).expansion
        failed = [fit for fit in self._failed if problem.dip(fit.expansion) <= 1] or self._failed
        closest = sorted(failed, key=lambda fit: fit.misfit)[:12]
        errors = np.array([problem.error(fit.expansion) for fit in closest])
        good = [closest[k] for k in np.flatnonzero(errors <= _AS_GOOD * errors.min())]
        return min(good, key=lambda fit: fit.terms).expansion

    def add_terms(self, most: int, start: Fit | None = None) -> Fit:
        """Add one term at a time to `start` until a fit passes or has `most` terms. Return the last fit."""
        problem = self._problem
        history = [start or problem.solve(np.zeros(0, dtype=complex), self._accuracy)]
        while history[-1].terms < most:
            fits = [problem.refine(fit, steps=4) for fit in self._with_one_more_term(history)]
            fits.sort(key=lambda fit: fit.cost)
            is_near, is_short = fits[0].misfit < _HOPELESS * self._accuracy, fits[0].terms <= _THOROUGH
            # Amplitudes are priced against the accuracy, or against the misfit while that is much larger.
            level = self._accuracy if is_near else max(self._accuracy, fits[0].misfit / 3)
            if is_near and not is_short:  # or else the prices of many amplitudes would stall the search
                level = min(level, fits[0].misfit / 8)
            fits, gain = fits[: 3 if is_near and is_short else 1], 0.004 if is_near else 0.02
            fits = [problem.refine(problem.solve(fit.poles, level), steps=25, gain=gain) for fit in fits]
            passed = [fit for fit in fits if self._passes(fit)]
            history.append(min(passed or fits, key=lambda fit: fit.cost))
            if passed:
                self._shrink_amplitudes(history[-1])
                if history[-1].terms > _THOROUGH and not start:  # a hasty search leaves terms to spare
                    self._shorten(history[-1])
                break
        return history[-1]

    def drop_terms(self, poles: np.ndarray) -> None:
        """Start from many poles that describe the bath well, and drop as many as the accuracy allows."""
        fit = self._problem.solve(poles, self._accuracy)
        if not self._passes(fit):
            fit = self._problem.refine(fit, steps=8)
            if not self._passes(fit):
                fit = self.add_terms(fit.terms + 6, fit)
        self._shorten(fit)

    def _shorten(self, fit: Fit) -> None:
        """Drop poles several at a time. After a failure try half as many, until no pole can be dropped."""
        count = len(fit.poles)
        while count and len(fit.poles) > 1:
            count = min(count, max(1, round(_DROPPED * len(fit.poles))))
            shorter = self._without_poles(fit, count)
            fit, count = (fit, count // 2) if shorter is None else (shorter, count)

    def _shrink_amplitudes(self, fit: Fit) -> None:
        """Spend the accuracy that a fit has to spare: double its prices up to five times, while it passes."""
        for _ in range(5):
            fit = self._problem.refine(self._problem.solve(fit.poles, 2 * fit.price_level), steps=8)
            if not self._passes(fit):
                return

    def _is_accurate(self, fit: Fit) -> bool:
        """Tell whether a fit's error is within the accuracy. The cheap misfit is asked first."""
        is_near = fit.misfit < _HOPELESS * self._accuracy * np.sqrt(fit.terms)
        return is_near and self._problem.error(fit.expansion, limit=self._accuracy) <= self._accuracy

    def _passes(self, fit: Fit, *, is_accurate: bool = False) -> bool:
        """Judge a fit, and remember it for `result`. `is_accurate` says that its error is checked already."""
        passes = (is_accurate or self._is_accurate(fit)) and self._problem.dip(fit.expansion) <= 1
        (self._passed if passes else self._failed).append(fit)
        return passes

    def _with_one_more_term(self, history: list[Fit]) -> list[Fit]:
        """Return up to four starting points that have one term more than the last fit.

        They add a real rate; add a pair to the last fit but one; add a fast real rate, like a further Padé
        pole; or turn a real rate into a pair.
        """
        last = history[-1]
        level = max(self._accuracy, last.misfit / 3)
        starts = [self._with_pole(last.poles, level, pair=False)]
        if len(history) > 1:
            starts.append(self._with_pole(history[-2].poles, level, pair=True))
            faster = min(3 * np.abs(last.poles).max(), 0.9 * self._problem.fastest)
            starts.append(self._problem.solve(np.append(last.poles, faster), level))
        reals = np.flatnonzero(last.poles.imag == 0)
        swaps = [self._with_pole(np.delete(last.poles, k), level, pair=True) for k in reals]
        return starts + sorted(swaps, key=lambda fit: fit.cost)[:1]

    def _with_pole(self, poles: np.ndarray, level: float, *, pair: bool) -> Fit:
        """Return the fit with the one further pole, among the guesses, that best explains the residual."""
        problem = self._problem
        fit, rows = problem.solve(poles, level), len(problem.w)
        guesses = self._guesses[(self._guesses.imag > 0) == pair]
        columns = problem.columns(guesses)
        # A column lowers cost² by |residual · column|² over the squared norm of its part outside the span.
        norms = np.sum(np.abs(columns) ** 2, axis=0)
        in_span = np.sum(np.abs(fit.span[:rows].conj().T @ columns) ** 2, axis=0)
        outside = np.abs(norms - in_span) + 1e-15 * norms + np.abs(problem.prices(guesses, level)) ** 2
        gains = np.abs(fit.residual[:rows].conj() @ columns) ** 2 / outside
        trials = (problem.solve(np.append(poles, guess), level) for guess in guesses[np.argsort(-gains)[:2]])
        return min(trials, key=lambda trial: trial.cost)

    def _without_poles(self, fit: Fit, count: int) -> Fit | None:
        """Return an accurate fit with `count` fewer poles, or None if none is found.

        The least needed poles are dropped. If a single pair is needed after all, a real rate is tried too.
        """
        choices = [_least_needed(fit, count, np.arange(len(fit.poles)))]
        reals = np.flatnonzero(fit.poles.imag == 0)
        if count == 1 and len(reals) and choices[0][0] not in reals:
            choices.append(_least_needed(fit, 1, reals))
        for dropped in choices:
            trial = self._problem.solve(np.delete(fit.poles, dropped), self._accuracy)
            # A short fit is cheap to refine, and its merged modes have far to move.
            patience = min(25, 600 // max(trial.terms, 24))
            for steps, gain in ((0, 0.0), (3, 0.02), (patience, 0.004))[count == 1 :]:
                trial = self._problem.refine(trial, steps=steps, gain=gain)
                if self._is_accurate(trial):
                    self._passes(trial, is_accurate=True)  # go on even if it dips: a shorter fit may not
                    return trial
        return None


def _least_needed(fit: Fit, count: int, among: np.ndarray) -> list[int]:
    """Return the indices of `count` poles whose loss, one after another, adds least to the cost.

    Once the other amplitudes have adjusted, losing term k adds |c_k|² / V_kk to cost², where V = (R†R)⁻¹ is
    the covariance of the amplitudes. The amplitudes and V are then updated for that loss.
    """
    inverse = np.linalg.inv(fit.triangle)
    covariance, amplitudes = inverse @ inverse.conj().T, fit.expansion.amplitudes.copy()
    is_pair = fit.poles.imag > 0
    partners = np.where(is_pair, len(is_pair) + np.cumsum(is_pair) - 1, np.arange(len(is_pair)))
    dropped: list[int] = []
    for _ in range(count):
        losses = np.abs(amplitudes) ** 2 / np.maximum(covariance.diagonal().real, 1e-300)
        totals = losses[: len(partners)] + is_pair * losses[partners]
        dropped.append(int(among[np.argmin(totals[among])]))
        among = among[among != dropped[-1]]
        for term in sorted({dropped[-1], partners[dropped[-1]]}):
            shift = covariance[:, term] / max(covariance[term, term].real, 1e-300)
            amplitudes -= shift * amplitudes[term]
            covariance -= np.outer(shift, covariance[term])
    return dropped


class FittedBath(ThermalBath):
    """A bath whose expansion is a fit to the study at hand. A subclass supplies F(ω) in `_transform`."""

    is_fitted = True
    most_terms: ClassVar[int] = 48

    def expand(self, *, pade: int, accuracy: float, horizon: float, bandwidth: float) -> Expansion:
        return (
            _fitted(self, accuracy, horizon, rounded_bandwidth(bandwidth))
            if self.reorganization
            else NO_TERMS
        )

    def fitted_by(self, criterion: Criterion, accuracy: float) -> Expansion:
        """Return the shortest fit whose error by this `criterion` is within the `accuracy`."""
        reach = 20 * max(_FASTEST, criterion.bandwidth, self.broadening.frequency)
        peak = self.spectral_density(self.resonances.imag).max(initial=0.0)
        problem = FitProblem(*self._transform(criterion.resolution, reach), criterion, peak)
        with threadpool_limits(1, "blas"):  # on a busy machine, threads slow small products tenfold
            return self._fit(problem, accuracy)

    @abstractmethod
    def _transform(self, damping: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Return frequencies within ±`reach` that resolve F(ω) for ε = `damping`, and the values of F."""

    def _guesses(self, problem: FitProblem) -> np.ndarray:
        """Return rates near which the bath may have poles."""
        return self.resonances

    def _fit(self, problem: FitProblem, accuracy: float) -> Expansion:
        """Search for the shortest fit, by default from no terms upwards."""
        search = FitSearch(problem, accuracy, self._guesses(problem))
        search.add_terms(self.most_terms)
        return search.result()


@lru_cache(maxsize=1024)
def _fitted(bath: FittedBath, accuracy: float, horizon: float, bandwidth: float) -> Expansion:
    """Fit a bath. A fit takes up to seconds, and many points and stages ask for the same one."""
    return bath.fitted_by(fit_error(bath, horizon, bandwidth), accuracy)


class SummedBath(ExponentialSum, FittedBath):
    """A bath that is exactly a long sum of exponentials, and is fitted by a short one."""

    def _transform(self, damping: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
        w = resolving_grid(self.resonances, damping, reach, growth=0.12)
        w = np.append(-w[:0:-1], w)
        return w, (1 / (self.exact_sum.rates + damping - 1j * w[:, None])) @ self.exact_sum.amplitudes
