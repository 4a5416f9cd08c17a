"""Static disorder: how the molecules of a sample differ, and the error of an average over some of them.

The site energies are Gaussian about their means. The shift that all sites share is averaged in closed form.
The differences between the sites are sampled, together with the variables of `variable_spread`. The module
`quadrature` places the samples, and explains the *scrambles* and *rounds* in which they come.

To save time, most samples may run on a *coarse level*, a small hierarchy whose error a few samples correct.
`_stages.disorder` runs the samples.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import hypot
from typing import NamedTuple

import numpy as np

from heomcore._input.rows import Rows
from heomcore._model.correlations import independent_coordinates, largest_common_share
from heomcore._spectroscopy.quadrature import Lattice, Quadrature, Sobol
from heomcore._spectroscopy.variable_spread import VariableSpread
from heomcore._units import RAD_PER_FS
from heomcore.systems import System

SAMPLING_TOLERANCE = 0.01
"""The default of `disorder.tolerance`."""


class Sample(NamedTuple):
    """How one molecule differs from the mean one. The default is the mean molecule itself."""

    site_shifts: np.ndarray | None = None  # of the site energies in cm⁻¹, less the shift that all sites share
    system: System | None = None  # its own, if variables are spread
    level_shifts: Mapping[str, float] = {}  # by manifold: its `_offsets` less the mean system's, in cm⁻¹


@dataclass(frozen=True)
class Spread:
    """The Gaussian distributions of the site energies and of the variables. Without disorder it has neither.

    The shift that all sites share acts like a bath that never moves. So this class has a `lineshape` and a
    `reorganization` as a bath does, and can be a part of the `CommonMode`.
    """

    sigma: tuple[float, ...]  # the standard deviation of each site, in cm⁻¹
    correlation: Rows | None = None  # between the sites; None if they are independent
    variables: VariableSpread | None = None

    reorganization = 0.0

    def lineshape(self, times: np.ndarray) -> np.ndarray:
        """Return g(t) = t²/2 of a common shift with a variance of 1 cm⁻², at these times in fs."""
        return np.asarray((RAD_PER_FS * times) ** 2 / 2 + 0j)

    @property
    def largest_sigma(self) -> float:
        """The largest standard deviation of any site or line in cm⁻¹, or 0 without disorder."""
        return hypot(max(self.sigma, default=0.0), self.variables.line_sigma if self.variables else 0.0)

    @cached_property
    def common_variance(self) -> float:
        """The variance in cm⁻² of the largest shift that all sites share."""
        return largest_common_share(self._covariance) if any(self.sigma) else 0.0

    @property
    def quadrature(self) -> Quadrature:
        """The rule that places the samples: a lattice if one variable is all there is to sample."""
        if self.variables and self._dimensions == 1:
            return Lattice(self.variables.reach)
        return Sobol(self._dimensions)

    @property
    def has_many_samples(self) -> bool:
        """Whether the samples are enough for a coarse level to pay. Those of a lattice are too few."""
        return isinstance(self.quadrature, Sobol) and bool(any(self.sigma) or self.variables)

    def sample(self, deviations: np.ndarray) -> Sample:
        """Return the molecule at one point of the quadrature. The variables take its first coordinates."""
        of_variables, of_sites = np.split(deviations, [len(self.variables or ())])
        shifts = of_sites @ self._directions if self.sigma else None
        if not self.variables:
            return Sample(shifts)
        system, mean = self.variables.system_at(of_variables), self.variables.mean
        return Sample(shifts, system, {u: level - mean._offsets[u] for u, level in system._offsets.items()})

    @property
    def probed(self) -> list[Sample]:
        """Two opposite samples of typical size, which the choice of the hierarchy checks as well."""
        if not self._dimensions:
            return []
        count = len(self._directions)
        of_sites = (-1.0) ** np.arange(count) * np.sqrt(len(self.sigma) / max(count, 1))
        alternating = np.append((-1.0) ** np.arange(len(self.variables or ())), of_sites)
        return [self.sample(alternating), self.sample(-alternating)]

    @property
    def _dimensions(self) -> int:
        return len(self.variables or ()) + len(self._directions)

    @property
    def _covariance(self) -> np.ndarray:
        correlation = np.eye(len(self.sigma)) if self.correlation is None else self.correlation.array
        return np.asarray(correlation * np.outer(self.sigma, self.sigma))

    @cached_property
    def _directions(self) -> np.ndarray:
        """The shifts [coordinate, site] that one standard deviation of each independent coordinate causes.

        There are as few as can be, since Sobol's points lie most evenly in few dimensions. A dimer has one.
        """
        scale = max(self.sigma, default=0.0) ** 2
        coordinates = independent_coordinates(self._covariance - self.common_variance, scale)
        shifts = [np.sqrt(variance) * np.array(vector) for vector, variance in coordinates]
        return np.reshape(shifts, (len(shifts), len(self.sigma)))


# The sampling error

_STANDARD_ERRORS = 2.0
"""c in `signal_sampling_errors`. Eight scrambles often understate the noise, above all when none has drawn a
sample far out in the Gaussian's tail. With 1.6, a tuning model of `python -m benchmarks.accuracy disorder`
was off by 2.5 times its estimate."""


def signal_sampling_errors(deviations: Iterable[Sequence[np.ndarray]]) -> np.ndarray:
    """Return the error e that sampling leaves in several signals, each in the signal's own units.

        e² = max(Σ_s max_x d_s(x)², c² max_x Σ_s d_s(x)²) / (n (n − 1))

    `deviations` gives for each of the n scrambles s a list of d_s: that scramble's signal minus the mean of
    all, at each element x of the signal. d_s/√(n − 1) is distributed as the error of the mean is. So the
    first term is the typical largest error anywhere in the signal. The second is c standard errors at the
    element where the standard error is largest. The scrambles come one at a time, to save memory.
    """
    count, of_largest, by_element = 0, np.zeros(()), dict[int, np.ndarray]()
    for scramble in deviations:
        count, of_largest = count + 1, of_largest + [np.abs(d).max() ** 2 for d in scramble]
        by_element = {n: by_element.get(n, np.zeros(())) + d**2 for n, d in enumerate(scramble)}
    floors = _STANDARD_ERRORS**2 * np.array([squares.max() for squares in by_element.values()])
    return np.asarray(np.sqrt(np.maximum(of_largest, floors) / (count * (count - 1))))


def relative_sampling_error(error: float, scale: float) -> float:
    """Return the part `sampling` of a signal's error, from its `error` e and its sampled maximum `scale`.

        ε_sampling = e / max(scale − e, scale/4)

    Too few samples of narrow lines make spikes, so the exact maximum may be lower by as much as e.
    """
    return float(error / (max(scale - error, scale / 4) or 1))


class Average:
    """The mean of a response over all samples, and its standard error. Scrambles are added one at a time."""

    def __init__(self) -> None:
        self._total = self._mean_of_scrambles = self._squared_deviations = np.zeros(())
        self._weight, self._scrambles = 0.0, 0

    def add(self, total: np.ndarray, weight: float) -> None:
        """Add one scramble: the weighted `total` of the response, and the sum of the weights."""
        self._total = self._total + total
        self._weight, self._scrambles = self._weight + weight, self._scrambles + 1
        step = total / weight - self._mean_of_scrambles  # Welford's update
        self._mean_of_scrambles = self._mean_of_scrambles + step / self._scrambles
        self._squared_deviations = self._squared_deviations + np.abs(step) ** 2 * (1 - 1 / self._scrambles)

    @property
    def mean(self) -> np.ndarray:
        """The mean over all samples of all scrambles."""
        return np.asarray(self._total / self._weight)

    def standard_error(self, scale: float) -> float:
        """Return the `sampling_error` of a result: the largest standard error of the mean, over `scale`.

            sampling_error = max_t √(Σ_s |R_s(t) − R(t)|² / (n (n − 1))) / scale

        R_s is the mean response of scramble s, and R the mean of the n scrambles. One scramble says nothing
        of its error, and counts as wholly uncertain.
        """
        if self._scrambles < 2:
            return 1.0
        error = float(np.sqrt(np.max(self._squared_deviations) / (self._scrambles * (self._scrambles - 1))))
        return error / scale if scale else 0.0


# The coarse level

USUAL_STRIDE, USUAL_SHARE = 16, 0.1
"""What a plan assumes of a coarse level: its `stride`, and its ADOs as a share of the chosen hierarchy's."""


class CoarseLevel(NamedTuple):
    """A small hierarchy on which all samples run. One sample in `stride` also runs on the chosen hierarchy.

    The mean difference between the two hierarchies corrects the mean of all samples. The difference varies
    little from sample to sample, so few are enough, and the average is that of the chosen hierarchy.
    """

    occupations: np.ndarray  # [ADO, mode]
    stride: int

    def corrected_after(self, sample: int) -> int | None:
        """Return the number of the sample to run on both hierarchies after this `sample`, if one is due.

        The samples come in runs of `stride`, and sample k is due once in the k-th run. So the corrections use
        a scramble's first samples, which lie most evenly. The place in the run at which one is due moves on
        by one each run, so that the work is shared among the jobs that a scramble's samples are dealt to.
        """
        run, turn = divmod(sample, self.stride)
        return run if turn == run % self.stride else None


def two_level_seconds(coarse: float, chosen: float, stride: int) -> float:
    """Return the mean seconds of a sample, from those on each hierarchy. A correction runs on both."""
    return coarse + (coarse + chosen) / stride
