"""Static disorder: Gaussian site energies, dealt in turn from eight scrambles of a Sobol sequence."""

from dataclasses import dataclass

import numpy as np

from heomcore._settings import Rows

SCRAMBLES = 8


def share(samples: int, part: int, parts: int) -> int:
    """How many of `samples` fall to one part when they are dealt in turn."""
    return len(range(part, samples, parts))


@dataclass(frozen=True)
class SiteSpread:
    """The Gaussian distribution of the site energies about their means."""

    sigma: tuple[float, ...]
    correlation: Rows | None = None

    def samples(self, seed: int, scramble: int, count: int) -> np.ndarray:
        """The first `count` of one scramble, as [sample, site]."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        sobol = qmc.Sobol(len(self.sigma), rng=np.random.default_rng([seed, scramble]))
        uniform = sobol.random_base2(max(count - 1, 0).bit_length())[:count]
        return self._shifts(ndtri(uniform + 2.0 ** -(sobol.bits + 1)))  # the middle of a cell is never 0

    @property
    def probed(self) -> list[np.ndarray]:
        """Two opposite samples of typical size, on which the hierarchy is chosen beside the mean model."""
        alternating = self._shifts((-1.0) ** np.arange(len(self.sigma)))
        return [alternating, -alternating] if len(self.sigma) > 1 and any(self.sigma) else []

    def _shifts(self, normal: np.ndarray) -> np.ndarray:
        """The symmetric root is unique, so every machine draws the same samples."""
        if self.correlation is not None:
            values, vectors = np.linalg.eigh(self.correlation.array)
            normal = normal @ (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
        return np.asarray(normal * self.sigma)


class Average:
    """The mean of all samples and its standard error, from each scramble's sum, one scramble at a time."""

    def __init__(self) -> None:
        self._total: np.ndarray | float = 0.0
        self._mean: np.ndarray | float = 0.0
        self._spread: np.ndarray | float = 0.0
        self._samples = self._scrambles = 0

    def add(self, total: np.ndarray, samples: int) -> None:
        self._total, self._samples, self._scrambles = (
            self._total + total,
            self._samples + samples,
            self._scrambles + 1,
        )
        step = total / samples - self._mean  # Welford's update
        self._mean = self._mean + step / self._scrambles
        self._spread = self._spread + np.abs(step) ** 2 * (1 - 1 / self._scrambles)

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self._total / self._samples)

    def largest_error(self, scale: float) -> float:
        """Relative to `scale`. One sample says nothing of its error, and counts as wholly uncertain."""
        if self._scrambles < 2:
            return 1.0
        error = float(np.sqrt(np.max(self._spread) / (self._scrambles * (self._scrambles - 1))))
        return error / scale if scale else 0.0
