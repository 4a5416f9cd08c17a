"""An estimate of the error that a bath's expansion causes in the response, made before any propagation.

The estimate needs no Hamiltonian. It takes the two things that a bath does to a response, each in a model
that has a closed form, and compares the exact bath with its expansion. The larger error counts.

*Dephasing.* A monomer's third-order response R is the exponential of a sum of lineshape functions g(t). An
error δg changes it by R δ ln R, and the estimate is the largest |R δ ln R| over the three delays.

*Relaxation.* A transfer between two levels with the gap Ω is governed by the driven lineshape functions
g(t; ±Ω) of `thermal_bath`. Their error counts for as long as the transfer is incomplete, so the estimate is
the largest |δg(t; ±Ω)| exp(−Re[g(t; Ω) + g(t; −Ω)]).

Delays reach up to the study's *horizon*, in fs, and gaps up to its *bandwidth*, in cm⁻¹. The error of a Padé
expansion is smooth, so a few samples of delays and gaps find it. The error of a fit oscillates, and the fit
would exploit any blind spot, so `FitError` samples much more closely.
"""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np

from heomcore._model.expansion import Expansion
from heomcore._model.thermal_bath import ThermalBath, dephasing_time, driven_lineshape, even_lineshape
from heomcore._units import RAD_PER_FS

_SHORTEST = 1.0  # fs: the first time that is sampled, and the shortest horizon


def expansion_error(bath: ThermalBath, expansion: Expansion, *, horizon: float, bandwidth: float) -> float:
    """Return the estimated error of the response, relative to its maximum, to first order in that of C(t).

    The estimate sees no Hamiltonian, so it can be a few times off.
    """
    if bath.is_fitted:
        return fit_error(bath, horizon, rounded_bandwidth(bandwidth))(expansion)
    exponents, driven = _exact_samples(bath, horizon, bandwidth)
    expanded_exponents, expanded_driven = _few_samples(expansion, horizon, bandwidth)
    return max(_dephasing_error(exponents, expanded_exponents), _relaxation_error(driven, expanded_driven))


def _dephasing_error(exact: np.ndarray, expanded: np.ndarray) -> float:
    """Return the largest |R δ ln R|, from the exact and the expanded `_monomer_exponents`."""
    return float(np.max(np.abs(expanded - exact) * np.exp(-np.maximum(exact.real, 0))))


def _relaxation_error(exact: np.ndarray, expanded: np.ndarray) -> float:
    """Return the error of a transfer, from the exact and the expanded g(t; ±Ω) as [sign, gap, time]."""
    untransferred = np.exp(-np.maximum(exact.sum(axis=0).real, 0))
    return float(np.max(np.abs(expanded - exact) * untransferred, initial=0.0))


# The few samples: times and waiting times in geometric steps, and gaps in even steps.
_TIMES, _WAITS, _GAPS = 20, 8, 8


def _monomer_exponents(source: ThermalBath | Expansion, horizon: float) -> np.ndarray:
    """Return −ln R of a monomer along three lines through its delays, as [line, waiting time, t].

    The first two lines are t1 = t3 = t in the non-rephasing and in the rephasing bleach. The third is t1 = 0
    and t3 = t in the stimulated emission. It has that pathway's decay and Stokes shift, but its phase has a
    further 2 Im g(t). The signs of the phases do not matter here, so some lines are complex conjugates.
    """
    waits = horizon * np.append(0, np.geomspace(0.02, 1, _WAITS - 1))
    times = np.geomspace(_SHORTEST, horizon, _TIMES)
    g = source.lineshape(waits[:, None] + np.arange(3)[:, None, None] * times)  # g[j] = g(wait + j t)
    single, memory, stokes_shift = g[1, 0], g[2] - 2 * g[1] + g[0], 2j * (g[0] - g[1]).imag
    return np.array([2 * single + memory, 2 * single.real - memory, single + stokes_shift + 2j * single.imag])


def _few_samples(source: ThermalBath | Expansion, horizon: float, bandwidth: float) -> list[np.ndarray]:
    """Return the `_monomer_exponents`, and g(t; ±Ω) as [sign, gap, time]."""
    horizon = max(horizon, _SHORTEST)
    times = np.geomspace(_SHORTEST, horizon, _TIMES)
    gaps = np.linspace(0, bandwidth, _GAPS + 1)[1:] if bandwidth > 0 else ()
    driven = [[source.lineshape(times, sign * gap) for gap in gaps] for sign in (1, -1)]
    return [_monomer_exponents(source, horizon), np.reshape(driven, (2, len(gaps), _TIMES))]


_exact_samples = lru_cache(maxsize=256)(_few_samples)

# The close samples for a fit. A table's exact g(t) is slow to compute, so a table gets fewer.
_FIT_TIMES, _TABLE_TIMES, _TABLE_GAPS = 160, 24, 48  # for relaxation
_FIT_STEPS, _TABLE_STEPS = 1024, 512  # for dephasing: the most steps of one delay on one even grid
_COARSER = 6  # the ratio of the steps of two successive even grids
_MARGIN = 1.1  # a factor for what lies between the samples. tests/bath/test_fits.py checks it


class FitError:
    """The `expansion_error` of any fit to one bath, on samples that resolve its sharpest and fastest modes.

    The exact functions are sampled once, here. Calling the object with an expansion returns its error.
    """

    deepest_dip: ClassVar[float] = 0.03  # a negative S gives negative rates

    def __init__(self, bath: ThermalBath, horizon: float, bandwidth: float) -> None:
        exact, is_table = bath.exact_sum or bath, bath.exact_sum is None
        self.horizon = max(horizon, _SHORTEST)
        self.times = np.geomspace(_SHORTEST, self.horizon, _TABLE_TIMES if is_table else _FIT_TIMES)
        self.lineshape = exact.lineshape(self.times)
        self.dephasing_time = dephasing_time(self.times, self.lineshape.real)
        self.resolution = 1 / (self.horizon * RAD_PER_FS)  # cm⁻¹: the study sees no finer detail

        self.gaps = resolving_grid(bath.resonances, self.resolution, bandwidth, growth=0.06)[1:]
        if is_table and len(self.gaps) > _TABLE_GAPS:
            peaks, chosen = bath.resonances.imag, np.linspace(0, len(self.gaps) - 1, _TABLE_GAPS, dtype=int)
            self.gaps = np.union1d(self.gaps[chosen], peaks[peaks < bandwidth])
        self.driven = self._driven(exact)

        grids = self._even_grids(bath, _TABLE_STEPS if is_table else _FIT_STEPS)
        self._lineshapes = [(step, even_lineshape(exact, step, 3 * count + 1)) for step, count in grids]
        # Only a coarse grid reaches the long waits, and it misses their short t1 and t3.
        self._exponents = _monomer_exponents(exact, self.horizon) if len(grids) > 1 else None

    def __call__(self, expansion: Expansion, *, limit: float = np.inf) -> float:
        """Return the error of an expansion. To save time, stop at the first value that exceeds `limit`."""
        error, limit = _relaxation_error(self.driven, self._driven(expansion)), limit / _MARGIN
        if self._exponents is not None and error <= limit:
            error = max(error, _dephasing_error(self._exponents, _monomer_exponents(expansion, self.horizon)))
        for step, exact in self._lineshapes:
            if error <= limit:
                error = max(
                    error, _worst_dephasing(exact, even_lineshape(expansion, step, len(exact)), limit)
                )
        return _MARGIN * error

    @property
    def bandwidth(self) -> float:
        """The widest gap that is sampled, in cm⁻¹."""
        return float(self.gaps.max(initial=0))

    def sensitivity(self, w: np.ndarray) -> np.ndarray:
        """Return how much an error |δF|² at each frequency adds to the squared error of the response.

        A process at the gap Ω that lasts for the time 1/ρ has the squared error
        ∫ |δF|² ρ / ((ω − Ω)² + ρ²)² dω/π. That counts as far as the process has survived, and the worst
        process sets the weight of each frequency. The processes are dephasing, at Ω = 0, where g(t) enters a
        monomer's response six times; and a transfer across each sampled gap.
        """
        survivals = 6.0**2 * np.exp(-3 * np.clip(self.lineshape.real, 0, 100))[None]
        distances = w[:, None] ** 2
        if len(self.gaps):
            transfers = np.exp(-2 * np.clip(self.driven.sum(axis=0).real, 0, 100))
            survivals = np.vstack([survivals, transfers])
            distances = (np.abs(w[:, None]) - np.append(0, self.gaps)) ** 2
            # Between two sampled gaps lie others like them, so within the bandwidth the nearest is resonant.
            distances[np.arange(len(w)), distances.argmin(axis=1)] *= np.abs(w) > self.gaps[-1]
        worst = np.zeros(len(w))
        for k in range(len(self.times) - 1, -1, -max(1, len(self.times) // 20)):
            rate = 1 / (self.times[k] * RAD_PER_FS)
            worst = np.maximum(worst, np.max(survivals[:, k] * rate / (distances + rate**2) ** 2, axis=1))
        return worst / np.pi

    def _driven(self, source: ThermalBath | Expansion) -> np.ndarray:
        """Return g(t; ±Ω) as [sign, gap, time]."""
        return np.array([driven_lineshape(source, self.times, sign * self.gaps) for sign in (1, -1)])

    def _even_grids(self, bath: ThermalBath, most: int) -> list[tuple[float, int]]:
        """Return the step in fs and the count of each even grid, from the finest to the longest.

        The finest step is at most 2 fs. It gives 10 samples to a period of the fastest mode, 8 to the
        dephasing time and 128 to the horizon.
        """
        period = 2 * np.pi / (RAD_PER_FS * bath.resonances.imag.max(initial=1.0))
        step, grids = min(2.0, period / 10, self.dephasing_time / 8, self.horizon / 128), []
        while step * most < self.horizon:
            grids.append((step, most))
            step *= _COARSER
        count = most if grids else math.ceil(self.horizon / step)
        return [*grids, (self.horizon / count, count)]


fit_error = lru_cache(maxsize=32)(FitError)


def rounded_bandwidth(bandwidth: float) -> float:
    """Round a bandwidth up to one of four values an octave, so that a sweep's points share their fits."""
    return 2 ** (math.ceil(4 * math.log2(bandwidth) - 1e-9) / 4) if bandwidth > 0 else 0.0


def resolving_grid(resonances: np.ndarray, blur: float, stop: float, *, growth: float) -> np.ndarray:
    """Return frequencies from 0 to `stop` that resolve a spectrum whose peaks are widened by `blur`.

    Each step is `growth` times the local scale of the spectrum: the distance from zero, or four times the
    distance from the nearest of the `resonances`, whichever is less. Both distances include the `blur`.
    """
    grid, widths = [0.0], resonances.real + blur
    while grid[-1] < stop:
        nearest = np.hypot(resonances.imag - grid[-1], widths).min(initial=np.inf)
        grid.append(grid[-1] + growth * min(grid[-1] + 4 * blur, 4 * nearest))
    return np.minimum(grid, stop)


# The search for the largest |R δ ln R| over all three delays. A full grid would have 10⁹ points.

_SCATTERED = 9000  # the triples of delays that the search starts from
_DIRECTIONS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, -1]] * 2)  # in t1, t2 and t3


def _worst_dephasing(exact: np.ndarray, expanded: np.ndarray, limit: float) -> float:
    """Return the largest |R δ ln R|, from g(t) on an even grid that is three times as long as a delay.

    Each delay is short or long, which makes eight octants. In each octant the search starts from the worst of
    the `_scattered_delays`, and moves to the worst place along each of `_DIRECTIONS` in turn. It ends early
    once the error exceeds `limit`.
    """
    last, deviation = (len(exact) - 1) // 3, expanded - exact
    delays, octants = _scattered_delays(last)
    errors = _dephasing_at(exact.real, deviation, delays)
    worst = delays[:, np.argmax(octants * errors, axis=1)]
    for direction in _DIRECTIONS:
        if errors.max() > limit:
            break
        moves = np.arange(last + 1) - worst[np.argmax(direction), :, None]
        lines = np.clip(worst[..., None] + direction[:, None, None] * moves, 0, last)
        errors = _dephasing_at(exact.real, deviation, lines)
        worst = lines[:, np.arange(len(errors)), errors.argmax(axis=1)]
    return float(errors.max())


def _dephasing_at(decay: np.ndarray, deviation: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return |R δ ln R| of the worst of a monomer's four pathways, at each triple of delays.

    `decay` is Re g and `deviation` is δg on an even grid, and `delays` are indices into that grid. Up to
    complex conjugates, which differ between bleach and emission,

        −ln R = g(t1) + g(t3) ± [g(t2) − g(t1 + t2) − g(t2 + t3) + g(t1 + t2 + t3)].

    The bracket is the *memory* of t1 during t3. The minus sign belongs to the rephasing pathways.
    """
    t1, t2, t3 = delays
    times = np.array([t1, t3, t2, t1 + t2, t2 + t3, t1 + t2 + t3])
    g, d = decay[times], deviation[times]
    direct, memory = g[0] + g[1], g[2] - g[3] - g[4] + g[5]
    direct_error, memory_error = d[0].real + d[1].real, d[2] - d[3] - d[4] + d[5]
    bleach, emission = d[1].imag, 2 * (d[4] - d[2]).imag - d[1].imag  # their parts of the error of the phase
    squares = np.zeros(direct.shape)
    for sign in (1, -1):
        phase = memory_error.imag + sign * d[0].imag
        size = (direct_error + sign * memory_error.real) ** 2
        size += np.maximum((phase + bleach) ** 2, (phase + emission) ** 2)
        squares = np.maximum(squares, size * np.exp(-2 * np.clip(direct + sign * memory, 0, 300)))
    return np.sqrt(squares)


@lru_cache(maxsize=16)
def _scattered_delays(last: int) -> tuple[np.ndarray, np.ndarray]:
    """Return quasi-random indices up to `last` as [delay, triple], and a mask [octant, triple].

    Half of the values are spread logarithmically, and most others evenly. Some lie at either end of the
    grid, and a fifth of the triples lie on the echo t1 = t3.
    """
    # The inverse powers of the root of x⁴ = x + 1 give a sequence that fills the unit cube evenly.
    fractions = np.outer(1.2207440846 ** -np.arange(1.0, 4), np.arange(_SCATTERED)) % 1
    spread = np.where(fractions < 0.5, last ** (2.2 * fractions - 0.1), last * (2.3 * fractions - 1.15))
    delays = np.minimum(spread, last).astype(int)
    delays[2, ::5] = delays[0, ::5]
    return delays, np.array([1, 2, 4]) @ (delays > np.sqrt(last)) == np.arange(8)[:, None]
