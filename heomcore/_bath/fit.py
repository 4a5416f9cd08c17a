"""The search for the fewest exponentials: upwards from none, or downwards from a bath's own modes."""

import numpy as np

from heomcore._bath.expansion import Expansion
from heomcore._bath.misfit import Fit, Misfit

_DEEPEST_DIP = 0.03  # of the spectrum below zero, relative to its peak
_AS_GOOD = 1.2  # out of reach of the accuracy, an error this much larger is worth fewer terms
_HOPELESS = 12.0  # a misfit this many times the accuracy needs no closer look
_THOROUGH = 12  # terms up to which every start is refined
_TAMINGS = 5  # doublings of the price of amplitudes
_DROPPED = 0.15  # the share of the modes that one step down drops at most


class FitSearch:
    """Fits of one bath for one study and accuracy. It remembers all that it has judged."""

    def __init__(self, misfit: Misfit, accuracy: float, guesses: np.ndarray) -> None:
        """`guesses` are rates near which the bath may have poles."""
        self._misfit, self._accuracy = misfit, accuracy
        self._passed: list[Fit] = []
        self._failed: list[Fit] = []
        net = np.geomspace(misfit.damping / 3, misfit.fastest, 24)
        rates = np.concatenate([guesses, net, net * (1 + 1j) / 1.5, net * (0.35 + 1j), net * (0.1 + 1j)])
        rates = np.maximum(rates.real, misfit.slowest) + 1j * np.abs(rates.imag)
        self._guesses = rates[np.maximum(rates.real, rates.imag) <= misfit.fastest]

    @property
    def fewest(self) -> float:
        """The terms of the shortest fit that meets the accuracy."""
        return min((fit.terms for fit in self._passed), default=np.inf)

    def result(self) -> Expansion:
        """The shortest fit that meets the accuracy, and of those the tamest. If none does, the closest."""
        misfit = self._misfit
        if self._passed:
            return min(self._passed, key=lambda fit: (fit.terms, misfit.load(fit.expansion))).expansion
        failed = [fit for fit in self._failed if misfit.dip(fit.expansion) <= _DEEPEST_DIP] or self._failed
        closest = sorted(failed, key=lambda fit: fit.misfit)[:12]
        errors = np.array([misfit.error(fit.expansion) for fit in closest])
        good = [closest[k] for k in np.flatnonzero(errors <= _AS_GOOD * errors.min())]
        return min(good, key=lambda fit: fit.terms).expansion

    def climb(self, most: int, start: Fit | None = None) -> Fit:
        """One term more at a time, up to `most`, until a fit meets the accuracy. Returns the last fit."""
        misfit = self._misfit
        rungs = [start or misfit.solve(np.zeros(0, dtype=complex), self._accuracy)]
        while rungs[-1].terms < most:
            fits = sorted(
                (misfit.polish(fit, steps=4) for fit in self._starts(rungs)), key=lambda fit: fit.cost
            )
            is_near = fits[0].misfit < _HOPELESS * self._accuracy
            fits = fits[: 3 if is_near and fits[0].terms <= _THOROUGH else 1]
            level = self._accuracy if is_near else max(self._accuracy, fits[0].misfit / 3)
            if is_near and fits[0].terms > _THOROUGH:  # or the price of amplitudes stalls a long climb
                level = min(level, fits[0].misfit / 8)
            gain = 0.004 if is_near else 0.02
            fits = [misfit.polish(misfit.solve(fit.modes, level), steps=25, gain=gain) for fit in fits]
            passed = [fit for fit in fits if self._passes(fit)]
            rungs.append(min(passed or fits, key=lambda fit: fit.cost))
            if passed:
                self._tame(rungs[-1])
                if rungs[-1].terms > _THOROUGH and not start:  # a hasty climb leaves terms to spare
                    self._shorten(rungs[-1])
                break
        return rungs[-1]

    def descend(self, modes: np.ndarray) -> None:
        """From rates that describe the bath, drops those that the others can best replace."""
        misfit = self._misfit
        fit = misfit.solve(modes, self._accuracy)
        if not self._passes(fit):
            fit = misfit.polish(fit, steps=8)
            if not self._passes(fit):
                fit = self.climb(fit.terms + 6, fit)
        self._shorten(fit)

    def _shorten(self, fit: Fit) -> None:
        count = len(fit.modes)
        while count and len(fit.modes) > 1:
            count = min(count, max(1, round(_DROPPED * len(fit.modes))))
            fewer = self._fewer(fit, count)
            fit, count = (fit, count // 2) if fewer is None else (fewer, count)

    def _tame(self, fit: Fit) -> None:
        """Spends what a fit has to spare of the accuracy on smaller amplitudes."""
        for _ in range(_TAMINGS):
            fit = self._misfit.polish(self._misfit.solve(fit.modes, 2 * fit.level), steps=8)
            if not self._passes(fit):
                return

    def _is_accurate(self, fit: Fit) -> bool:
        is_near = fit.misfit < _HOPELESS * self._accuracy * np.sqrt(fit.terms)
        return is_near and self._misfit.error(fit.expansion, limit=self._accuracy) <= self._accuracy

    def _file(self, fit: Fit, *, is_accurate: bool) -> bool:
        passes = is_accurate and self._misfit.dip(fit.expansion) <= _DEEPEST_DIP
        (self._passed if passes else self._failed).append(fit)
        return passes

    def _passes(self, fit: Fit) -> bool:
        return self._file(fit, is_accurate=self._is_accurate(fit))

    def _starts(self, rungs: list[Fit]) -> list[Fit]:
        """One term more: a new real rate, a pair in place of a real rate, or a pair on the last but one."""
        last = rungs[-1]
        level = max(self._accuracy, last.misfit / 3)
        starts = [self._with_mode(last.modes, level, pair=False)]
        if len(rungs) > 1:
            starts.append(self._with_mode(rungs[-2].modes, level, pair=True))
            faster = min(3 * np.abs(last.modes).max(), 0.9 * self._misfit.fastest)  # like a further Padé pole
            starts.append(self._misfit.solve(np.append(last.modes, faster), level))
        reals = np.flatnonzero(last.modes.imag == 0)
        swaps = [self._with_mode(np.delete(last.modes, k), level, pair=True) for k in reals]
        return starts + sorted(swaps, key=lambda fit: fit.cost)[:1]

    def _with_mode(self, modes: np.ndarray, level: float, *, pair: bool) -> Fit:
        """Adds the guess that best explains what `modes` leave."""
        misfit = self._misfit
        fit, rows = misfit.solve(modes, level), len(misfit.w)
        guesses = self._guesses[(self._guesses.imag > 0) == pair]
        columns = misfit.columns(guesses)
        overlaps = fit.span[:rows].conj().T @ columns
        whole = np.sum(np.abs(columns) ** 2, axis=0)
        fresh = np.abs(whole - np.sum(np.abs(overlaps) ** 2, axis=0)) + 1e-15 * whole
        gains = np.abs(fit.residual[:rows].conj() @ columns) ** 2 / (
            fresh + np.abs(misfit.prices(guesses, level)) ** 2
        )
        trials = (misfit.solve(np.append(modes, guess), level) for guess in guesses[np.argsort(-gains)[:2]])
        return min(trials, key=lambda trial: trial.cost)

    def _fewer(self, fit: Fit, count: int) -> Fit | None:
        """A fit that passes with `count` modes less. One alone may also be the cheapest real rate."""
        choices = [_cheapest(fit, count, np.arange(len(fit.modes)))]
        reals = np.flatnonzero(fit.modes.imag == 0)
        if count == 1 and len(reals) and choices[0][0] not in reals:
            choices.append(_cheapest(fit, 1, reals))
        for dropped in choices:
            trial = self._misfit.solve(np.delete(fit.modes, dropped), self._accuracy)
            # A short fit is cheap to refine, and its merged modes have far to move.
            patience = min(25, 600 // max(trial.terms, 24))
            for steps, gain in ((0, 0.0), (3, 0.02), (patience, 0.004))[count == 1 :]:
                trial = self._misfit.polish(trial, steps=steps, gain=gain)
                # A dip may close again further down, so only the error ends the descent.
                if self._is_accurate(trial):
                    self._file(trial, is_accurate=True)
                    return trial
        return None


def _cheapest(fit: Fit, count: int, among: np.ndarray) -> list[int]:
    """The modes whose loss, one after another, adds least to the cost once the amplitudes have adjusted."""
    inverse = np.linalg.inv(fit.triangle)
    covariance, amplitudes = inverse @ inverse.conj().T, fit.expansion.amplitudes.copy()
    is_pair = fit.modes.imag > 0
    partners = np.arange(len(fit.modes))
    partners[is_pair] = len(fit.modes) + np.arange(is_pair.sum())
    dropped: list[int] = []
    for _ in range(count):
        variances = np.maximum(covariance.diagonal().real, 1e-300)
        losses = np.abs(amplitudes) ** 2 / variances
        totals = losses[: len(partners)] + is_pair * losses[partners]
        dropped.append(int(among[np.argmin(totals[among])]))
        among = among[among != dropped[-1]]
        for term in sorted({dropped[-1], partners[dropped[-1]]}):
            shift = covariance[:, term] / max(covariance[term, term].real, 1e-300)
            amplitudes -= shift * amplitudes[term]
            covariance -= np.outer(shift, covariance[term])
    return dropped
