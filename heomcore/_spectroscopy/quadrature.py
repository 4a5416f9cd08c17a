"""The two rules by which a response is averaged over Gaussian disorder: where the samples lie, and how many.

Each rule gives points x in units of the standard deviations, and weights w. The average of a response R is
Σ w R(x) / Σ w. The points cover the distribution more evenly than random ones do. So they are not
independent, and their scatter does not give the error of their mean. Instead the samples are dealt in turn to
several *scrambles*: shuffled or shifted copies of one sequence. The scatter of their means gives the error.

With `samples: auto`, samples are added in *rounds* until that error is small enough.
"""

from dataclasses import dataclass, replace
from math import ceil, exp, floor, log, log2, sqrt
from typing import ClassVar, NamedTuple, Self

import numpy as np

USUAL_REACH = 3.9
"""The standard deviations from its mean beyond which no variable is sampled, unless the tolerance is below
1 %. The Gaussian has fallen to 1/2000 there. It is just under 4, so that 200 ± 50 stays positive."""
_TAIL_SHARE = 0.05  # the share of the tolerance that the Gaussian may have left at the ends of a lattice
_USUAL_SCATTER = 0.15  # the typical deviation of one sample, relative to the response's maximum
_GOLDEN_RATIO = (1 + sqrt(5)) / 2


class Round(NamedTuple):
    """One round of adding samples. It assumes that the error of N samples falls as N^(−power)."""

    power: float  # 0.5 for random samples, and up to 1 for Sobol's
    margin: float  # a factor on the number of samples that this power law predicts
    most: float  # the largest factor by which the round may raise their number

    def samples_after(self, count: int, excess: float) -> int:
        """Return the samples that a scramble needs, if `count` leave `excess` times the allowed error.

        The number is rounded up to 2^k or 1.5 × 2^k, at which Sobol's points lie most evenly.
        """
        if excess <= 1:
            return count
        wanted = count * min(self.margin * excess ** (1 / self.power), self.most)
        unit: int = 2 ** (floor(log2(wanted)) - 1)
        return unit * ceil(wanted / unit)


FIRST_SAMPLES = 4
"""The samples of each scramble before the first round, where their number is automatic."""


@dataclass(frozen=True)
class Sobol:
    """Scrambled Sobol sequences, mapped to the Gaussian. They serve any number of `dimensions`."""

    dimensions: int

    scrambles: ClassVar[int] = 8
    rounds: ClassVar[tuple[Round, ...]] = (
        Round(0.75, 1.0, 8),
        Round(0.65, 1.1, 16),
        Round(0.5, 1.2, np.inf),
        Round(0.5, 2.0, np.inf),
    )
    """Early rounds are hopeful, as later ones can add more. The last has a wide margin, as none follows."""
    tail_error: ClassVar[float] = 0.0
    import_seconds: ClassVar[float] = 0.5  # of scipy.stats

    def points(self, seed: int, scramble: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the first `count` points [sample, dimension] of one scramble, and their weights."""
        from scipy.special import ndtri
        from scipy.stats import qmc  # slow to import

        sobol = qmc.Sobol(self.dimensions, rng=np.random.default_rng([seed, scramble]))
        uniform = sobol.random_base2(max(count - 1, 0).bit_length())[:count]
        # Each point moves to the middle of its cell, since 0 would map to −∞.
        return ndtri(uniform + 2.0 ** -(sobol.bits + 1)), np.ones(count)

    def starting_with(self, count: int) -> Self:
        """Return the rule for a scramble of `count` samples. It is the same, so a longer run can go on."""
        return self

    def usual_samples(self, tolerance: float) -> int:
        """Guess how many samples bring the sampling error down to `tolerance`, before any has run."""
        return max(self.scrambles * FIRST_SAMPLES, round((_USUAL_SCATTER / tolerance) ** 2))

    def advised_samples(self, samples: int, excess: float) -> int:
        """Return how many to advise if `samples` leave `excess` times the allowed error.

        The error of N samples falls between N^(−1/2) and 1/N. The advice takes N^(−2/3).
        """
        return samples * ceil(excess * sqrt(excess))

    def without_error(self, samples: int) -> tuple[Self, int]:
        """Return a rule and a number of samples that are as accurate as `samples`, but may give no error."""
        return self, samples


@dataclass(frozen=True)
class Lattice:
    """The trapezoid rule for one variable: evenly spaced points within ±`reach`, weighted by the Gaussian.

    Let one standard deviation move a line of the width Γ by σ. With the spacing h, the error is about

        2 exp(−2π²/h² × Γ²/(Γ² + σ²)),

    so a dozen samples do what takes hundreds of Sobol's. Gauss–Hermite's points would do as well for broad
    lines, but narrow ones need (σ/Γ)² of those and only σ/Γ of these, and a round could reuse none of them.
    """

    reach: float
    first_samples: int = FIRST_SAMPLES  # of each scramble. Further ones halve the spacing again and again
    scrambles: int = 2

    offset: ClassVar[float] = 11 / 31
    """How far the second scramble lies from the first, in units of their spacing. With 1/2, both would miss
    a beat along t2 whose phase turns by 4π from point to point. Each halving of the spacing doubles the
    offset, and 11, 22, 13, 26 and 21 thirty-firsts all stay well away from a whole spacing."""
    rounds: ClassVar[tuple[Round, ...]] = (*[Round(1, 2, 2)] * 5, Round(1, 4, 4))
    """Each halves the spacing, but the last halves it twice, since none follows."""
    import_seconds: ClassVar[float] = 0.0

    @classmethod
    def for_tolerance(cls, tolerance: float) -> Self:
        """Return the lattice whose `tail_error` is a small share of the tolerance."""
        return cls(max(USUAL_REACH, sqrt(-2 * log(_TAIL_SHARE * tolerance))))

    @property
    def tail_error(self) -> float:
        """The relative error from ending at ±`reach`. Both scrambles make it, so their scatter hides it."""
        return exp(-(self.reach**2) / 2)

    def points(self, seed: int, scramble: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the first `count` points [sample, 1] of one scramble, and their weights.

        The seed shifts both scrambles alike. With the seed 0, the first point is the mean itself.
        """
        places = np.arange(self.first_samples) / self.first_samples  # as fractions of the whole range
        while len(places) < count:
            places = np.append(places, (np.arange(len(places)) + 0.5) / len(places))
        shift = (seed % 2**32 * _GOLDEN_RATIO % 1 + scramble * self.offset) / self.first_samples
        x = self.reach * (2 * ((places[:count] + shift + 0.5) % 1) - 1)
        return x[:, None], np.exp(-(x**2) / 2)

    def starting_with(self, count: int) -> Self:
        """Return the rule for a scramble of `count` samples, which are evenly spaced for any count."""
        return replace(self, first_samples=count)

    def usual_samples(self, tolerance: float) -> int:
        """Guess the samples before any has run: those for a spread that is twice as wide as the lines."""
        return 4 * self.scrambles * FIRST_SAMPLES

    def advised_samples(self, samples: int, excess: float) -> int:
        """Return how many to advise. Once the points resolve the lines, the error falls exponentially."""
        return samples * ceil(1 + log(excess, 4))

    def without_error(self, samples: int) -> tuple[Self, int]:
        """Return one scramble alone. The error that two scrambles state is that of each one."""
        return replace(self, scrambles=1), samples // self.scrambles


Quadrature = Sobol | Lattice
