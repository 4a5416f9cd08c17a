"""Nodes: the few times from which the response is interpolated along one interval, for finite pulses.

A convolution with finite pulses needs the response R at all times, but each time costs memory and work. So R
is computed at nodes, and interpolated between them as a Gaussian process with the covariance

    K(t, t′) = sinc(W(t − t′)) exp(−σ²(t − t′)²/4) × mean_j Re[f_j(t) f_j*(t′)].

The first two factors say that R has lines within ±W, each broadened by σ. The f_j are some shapes that the
baths can give a line. All of this is known before R is computed, and `Smoothness` holds it. Nodes are added
where the process is least certain, weighted by how strong the pulses are there, until it is certain enough.
So they crowd near t = 0, where a bath leaves a cusp, and thin out where the pulses are faint.
The *accuracy* is the uncertainty that may be left, so a smaller one is finer.

Times are in fs, and frequencies in cm⁻¹ from the mean transition.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import ceil, floor, log2, pi, sqrt
from typing import NamedTuple

import numpy as np

from heomcore._spectroscopy.common_mode import CommonMode
from heomcore._spectroscopy.fourier import apodization_at
from heomcore._spectroscopy.physics import Physics
from heomcore._spectroscopy.time_integral import gauss_legendre
from heomcore._units import BOLTZMANN, RAD_PER_FS
from heomcore.baths import Bath

ROUGHER = 4.0
"""The convolution is repeated with its `accuracy` looser by this factor, and the change shows its error."""

# The model of the response
_STOKES_SHIFTS = {"eg": (-1, 1), "fe": (-3, -2, -1, 1), "ee": (0,), "fg": (-2, -1, 1)}  # of lines, in λ
_LEAST_VARIANCE = 0.04  # the least share of the baths' variance that σ² holds, to cover what the f_j miss
# The number of echoes among the f_j along t2, and the shortest s in radians of `Smoothness.highest`. From 2
# to 6 echoes gave the same errors on the models of `python -m benchmarks.accuracy hidden_modes --first 4000`.
_ECHOES, _FIRST_ECHO = 4, 10.0
_EXTRA_WIDTH = 20.0  # added to W, which would be 0 for a monomer
_WING_DEVIATIONS = 5.0  # the standard deviations from its centre at which a line is taken to end

# The choice of nodes, and the interpolation. The first two are shares of the accuracy.
_VALUE_NOISE = 0.05  # the noise assumed of R at the nodes. Without it, their rounding would be magnified
_NEGLIGIBLE_WEIGHT = 0.02  # a node that never weighs more in an integral is left out of it
_FEWEST_CANDIDATES = 6  # times to choose from within the pulses' reach, on either side of a delay
_GRID_PREFERENCE = 2.0  # the advantage of a candidate that is on the study's grid, and so is computed anyway

_FREQUENCIES_AT_ONCE = 512  # bounds the memory of the matrix exp(iωt)


@dataclass(frozen=True)
class Smoothness:
    """What is known of a response along one interval before it is computed: the covariance K(t, t′)."""

    half_width: float  # W
    variance: float  # σ², of the thermal and static broadening
    highest: float  # roughly the frequency beyond which the response has nothing
    baths: tuple[tuple[Bath, ...], ...]  # the baths of each distinct kind of site
    temperature: float
    block: str  # the block that evolves during the interval

    def stationary(self, differences: np.ndarray) -> np.ndarray:
        """Return the first two factors of K, at these `differences` t − t′."""
        radians = RAD_PER_FS * differences
        return np.asarray(np.sinc(self.half_width * radians / pi) * np.exp(-self.variance * radians**2 / 4))

    def features(self, times: np.ndarray) -> np.ndarray:
        """Return a real matrix F [feature, time], for which FᵀF is the last factor of K.

        Each kind of site, with the lineshape function g(t), adds the shapes of a line in absorption, narrowed
        by exchange, doubly broadened, and undamped as in an echo at several Stokes shifts. Along t2 it also
        adds the bleach's echoes at t1 = t3 = s, in which each vibration beats with a phase that depends on s:

            f(t) = exp[g(t + 2s) − 2g(t + s) + g(t) − 2 Re g(s)]
        """
        shapes, quanta = [np.ones(len(times), complex)], 2 if self.block == "fg" else 1
        for site in _site_lineshapes(self.baths, self.temperature):
            g, shift = quanta * site.lineshape(times), quanta * site.reorganization * RAD_PER_FS * times
            transient = g.imag + shift  # the part of Im g that does not grow with t
            shapes += [np.exp(-g / 4), np.exp(-g), np.exp(-2 * g), np.exp(3j * transient)]
            shapes += [np.exp(1j * (transient + count * shift)) for count in _STOKES_SHIFTS[self.block]]
            if self.block == "ee":
                shapes += list(self._echoes(site, times))
        return np.asarray(np.vstack([np.real(shapes), np.imag(shapes)]) / sqrt(len(shapes)))

    def _echoes(self, site: CommonMode, times: np.ndarray) -> np.ndarray:
        """Return the echoes f(t) of `features`, as [delay s, time].

        Each delay is twice the one before, so g(t + 2s) of one echo is g(t + s) of the next.
        """
        delays = _FIRST_ECHO / (RAD_PER_FS * self.highest) * np.append(0, 2.0 ** np.arange(_ECHOES + 1))
        g = site.lineshape(delays[:, None] + np.append(0, times))
        return np.asarray(np.exp(g[2:, 1:] - 2 * g[1:-1, 1:] + g[0, 1:] - 2 * g[1:-1, :1].real))


@lru_cache(maxsize=16)
def _site_lineshapes(baths: tuple[tuple[Bath, ...], ...], temperature: float) -> list[CommonMode]:
    """Return g(t) of each kind of site, which is the sum over its baths."""
    return [CommonMode([(bath._gap_scale, bath._at(temperature)) for bath in site], 1e-9) for site in baths]


def smoothness_of(physics: Physics, sigma: float) -> dict[str, Smoothness]:
    """Return the smoothness of each block, for a sample whose disorder has the width `sigma`.

    "fe" also serves eg along t3, and "ee" also serves gg.
    """
    system, thermal_energy = physics.system, BOLTZMANN * physics.temperature
    centre = system._offsets["e"] - system._offsets["g"]
    lower, upper = (np.subtract(system._transition_range(doubles=f, effort=0), centre) for f in (False, True))
    sites = range(1, (system._site_count or 1) + 1)
    kinds = tuple(dict.fromkeys(tuple(b for b in physics.baths if n in (b.sites or sites)) for n in sites))

    # Each is the largest over the kinds of site. The shapes already hold the baths' zero-point motion.
    thermal_variance = whole_variance = sideband = reorganization = 0.0
    for baths in kinds:
        parts = [(bath._gap_scale, bath._at().broadening) for bath in baths]
        whole = sum(scale * part.variance(thermal_energy) for scale, part in parts)
        zero_point = sum(scale * part.reorganization * part.frequency for scale, part in parts)
        thermal_variance = max(thermal_variance, whole - zero_point, _LEAST_VARIANCE * whole)
        whole_variance = max(whole_variance, whole)
        reorganization = max(reorganization, sum(scale * part.reorganization for scale, part in parts))
        sideband = max([sideband, *(2 * part.reach for _, part in parts)])

    # The shapes have Stokes shifts of whole multiples of λ. Half a λ more in W covers those between them.
    eg, fe = np.abs(lower).max() + reorganization / 2, np.abs(upper).max() + reorganization / 2
    # A decay at the rate Γ is as smooth as a Gaussian of the variance Γ², on the one side of 0 that counts.
    static_variance = sigma**2 + (2 * float(system._jump_widths[0].max())) ** 2
    # For each block: the half width of its lines, and their variance in units of that of one transition.
    blocks, by_block = {"eg": (eg, 1), "fe": (fe, 1), "ee": (np.ptp(lower), 2), "fg": (eg + fe, 4)}, {}
    for block, (half_span, scale) in blocks.items():
        half_width = rounded_up(half_span + _EXTRA_WIDTH)
        variance = rounded_up(scale * (thermal_variance + static_variance) + 1)
        wing = _WING_DEVIATIONS * sqrt(scale * (whole_variance + static_variance))
        highest = rounded_up(half_width + wing + sideband + 2 * reorganization)
        by_block[block] = Smoothness(half_width, variance, highest, kinds, physics.temperature, block)
    return by_block


def rounded_up(value: float) -> float:
    """Round up to a power of 2^(1/4), so that similar points of a sweep get the same nodes and share work."""
    return float(2 ** (ceil(4 * log2(value)) / 4))


class Tails(NamedTuple):
    """How the overlap of two pulses falls with their delay t: as accuracy^((t/reach)^power)."""

    reach: float
    power: float = 2.0  # that of Gaussians


@dataclass(frozen=True)
class Nodes:
    """The times at which the response is computed along one interval, and its interpolation between them."""

    times: tuple[float, ...]  # rising
    spare: tuple[int, ...]  # the positions of the times that the `ROUGHER` accuracy does without
    smoothness: Smoothness
    accuracy: float

    @classmethod
    def choose(
        cls, smoothness: Smoothness, grid: np.ndarray, tails: Tails, accuracy: float, *, is_scanned: bool
    ) -> "Nodes":
        """Choose the nodes for two pulses that are apart by the delays of `grid`.

        If the delay `is_scanned`, every value up to the end of the grid counts, and not only the grid's own.
        The response is needed within the pulses' reach of each delay.
        """
        length, reach = grid[-1] * is_scanned, tails.reach
        step = min(pi / (3 * RAD_PER_FS * smoothness.highest), max(reach, length) / _FEWEST_CANDIDATES)
        unit = float(grid[1]) if length else 1.0
        step = unit * 2.0 ** floor(log2(step / unit))  # on a lattice, the sums of two times take few values
        # Delays that are further apart than two reaches share no nodes, so each group is treated alone.
        delays = np.sort(grid)
        groups = np.split(delays, np.flatnonzero(np.diff(delays) > 2 * reach) + 1)
        spans = [(np.zeros(1), grid[-1:])] if is_scanned else [(group, group) for group in groups]
        uncertainties: dict[float, float] = {}
        for first, last in spans:
            start, stop = max(first[0] - reach, 0), last[-1] + reach
            lattice = step * np.arange(ceil(start / step), floor(stop / step) + 1)
            near_cusp = [step / 4, step / 2] if start == 0 else []
            times = np.union1d([*first, *last], np.append(lattice, near_cusp).round(9))
            distances = np.maximum(first - times[:, None], times[:, None] - last).min(axis=1).clip(min=0)
            weights = accuracy ** ((distances / (reach or 1)) ** tails.power)
            uncertainties |= _least_certain(smoothness, times, weights, np.isin(times, grid), accuracy)
        chosen = sorted(uncertainties)
        spare = (place for place, time in enumerate(chosen) if uncertainties[time] < ROUGHER * accuracy)
        return cls(tuple(chosen), tuple(spare), smoothness, accuracy)

    def until(self, time: float) -> "Nodes":
        """Return the nodes up to the first one at or after `time`."""
        count = int(np.searchsorted(self.times, time)) + 1
        return replace(self, times=self.times[:count], spare=tuple(n for n in self.spare if n < count))

    def quadrature(
        self, w: np.ndarray, start: float, stop: float, *, rough: bool, apodization: str = "none"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a matrix M [ω, k] and the positions n[k] of the nodes that give a Fourier integral.

            ∫ exp(iωt) R(t) dt = Σ_k M[ω, k] R(times[n[k]]),    from `start` to `stop`

        R(t) is the mean of the Gaussian process, K(t, nodes) K(nodes, nodes)⁻¹ R(nodes). A `rough` integral
        does without the spare nodes.
        """
        from scipy.linalg import lu_solve  # planning should not wait for this

        times, weights = gauss_legendre(start, stop, np.abs(w).max() + self.smoothness.highest)
        weights, (nodes, factors) = weights * apodization_at(times, stop, apodization), self._solvers[rough]
        shares = lu_solve(factors, self._covariance(times, self.smoothness.features(times), nodes).T).T
        is_used = np.abs(shares).max(axis=0) > _NEGLIGIBLE_WEIGHT * self.accuracy
        values, rows = weights[:, None] * shares[:, is_used], []
        for first in range(0, len(w), _FREQUENCIES_AT_ONCE):
            phases = RAD_PER_FS * np.outer(w[first : first + _FREQUENCIES_AT_ONCE], times)
            rows.append(np.cos(phases) @ values + 1j * (np.sin(phases) @ values))
        return np.concatenate(rows), nodes[is_used]

    @cached_property
    def _solvers(self) -> list[tuple[np.ndarray, object]]:
        """The positions of the nodes with the LU factors of their covariance: of all, and of the rough set.

        The covariance is nearly singular, so a product with its inverse would lose the last digits.
        """
        from scipy.linalg import lu_factor

        every, noise, solvers = np.arange(len(self.times)), (_VALUE_NOISE * self.accuracy) ** 2, []
        for nodes in (every, np.delete(every, self.spare)):
            covariance = self._covariance(np.take(self.times, nodes), self._features[:, nodes], nodes)
            solvers.append((nodes, lu_factor(covariance + noise * np.eye(len(nodes)))))
        return solvers

    def _covariance(self, times: np.ndarray, features: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Return K [time, node] between some `times`, which have these `features`, and some of the nodes."""
        stationary = self.smoothness.stationary(times[:, None] - np.take(self.times, nodes))
        return np.asarray(stationary * (features.T @ self._features[:, nodes]))

    @cached_property
    def _features(self) -> np.ndarray:
        return self.smoothness.features(np.array(self.times))


def _least_certain(
    smoothness: Smoothness, times: np.ndarray, weights: np.ndarray, is_on_grid: np.ndarray, accuracy: float
) -> dict[float, float]:
    """Pick nodes from `times`, one by one, until weight × standard deviation ≤ `accuracy` everywhere.

    This is Cholesky's method with pivots on K: what is left on the diagonal is the variance of the process,
    given the nodes so far. Each node is returned with the largest uncertainty that was left before it.
    """
    features, chosen = smoothness.features(times), dict[float, float]()
    variances, factors = (features**2).sum(axis=0), np.empty((16, len(times)))
    while (uncertainties := weights * np.sqrt(variances.clip(min=0))).max() > accuracy:
        merits = uncertainties * np.where(is_on_grid, _GRID_PREFERENCE, 1)
        # The earliest of the nearly best is taken, so that rounding cannot break a tie.
        pivot, count = int(np.argmax(merits >= 0.99 * merits.max())), len(chosen)
        chosen[float(times[pivot])] = float(uncertainties.max())
        column = smoothness.stationary(times - times[pivot]) * (features[:, pivot] @ features)
        column -= factors[:count, pivot] @ factors[:count]
        factors = factors if count < len(factors) else np.vstack([factors, np.empty_like(factors)])
        factors[count] = column / np.sqrt(variances[pivot] + (_VALUE_NOISE * accuracy) ** 2)
        variances -= factors[count] ** 2
    return chosen
