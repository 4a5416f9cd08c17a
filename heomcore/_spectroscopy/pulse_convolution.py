"""The field that three finite pulses make a sample emit, and the error of computing it.

Let the pulses act in the order a, b, c, with centres τ, and let F be the spectrum of E or of E*. With the
response R transformed along all three intervals, the emitted spectrum is the sum over the six orderings of

    exp(iω₃τ_c) ∫∫ dΩ₁ dΩ₂ / 4π² R(ω₃, Ω₂, Ω₁) F_a(Ω₁) F_b(Ω₂ − Ω₁) F_c(ω₃ − Ω₂) exp(−iΩ₁Δ₁ − iΩ₂Δ₂),

where Δ₁ = τ_b − τ_a and Δ₂ = τ_c − τ_b. Only times within the pulses' reach of Δ₁ and Δ₂ count, so R is cut
to those, and the integrals become Fourier series. R is known at the nodes of `pulse_nodes`. The terms
*scanned* and *held* are those of `pulse_orderings`. Times are in fs, and frequencies in cm⁻¹ from the mean
transition.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil, floor, pi
from typing import NamedTuple

import numpy as np

from heomcore._spectroscopy.cost import SECONDS_PER_FLOP
from heomcore._spectroscopy.fourier import Fourier, apodization_at
from heomcore._spectroscopy.pathways import PATHWAYS, Pathway
from heomcore._spectroscopy.pulse_nodes import ROUGHER, Nodes
from heomcore._spectroscopy.pulse_orderings import DOUBLE_QUANTUM, REPHASING, Ordering, Scan
from heomcore._spectroscopy.pulses import Laser
from heomcore._spectroscopy.time_grids import FREQUENCIES, Delays, ShiftAndYield, Window, checked_positions
from heomcore._spectroscopy.time_integral import gauss_legendre
from heomcore._units import RAD_PER_FS

_GAUSSIAN_SHARE = 0.5
"""c in `convolution_error` for unchirped Gaussians. It was mostly 0.2 to 0.4 on the calibration models."""
_FAINTEST = 1e-3
"""f in `convolution_error`: the least share of an impulsive pathway that counts as a signal's maximum."""

_ROUGH_REACH = 0.7  # the rough calculation cuts a measured pulse at this share of its reach
_BAND_MARGIN = 0.1  # a band ends at this share of the accuracy, since the lines may lie in a pulse's wing
_DOUBLE_BELOW = 1.4e-4  # a finer accuracy needs double precision: rounding grows as about its inverse square
_SAME_FS = 1e-7  # delays that differ by less are equal
_SECONDS_PER_DELAY = 5e-3  # the overhead of one ordering at one held delay
_WORK_VALUES = 2**17  # the values of R(ω₃, Ω₂, Ω₁) that are made at a time: few enough to stay in the cache


def convolution_error(change: float, size: float, impulsive: float, noise: float, laser: Laser) -> float:
    """Return the part `pulses` of a signal's error: that of the interpolation and of the pulses' tails.

        ε_pulses = c Δ / max(|S|, f B, S_noise)

    Δ is the largest `change` of the signal in `Convolution.rougher`, and |S| is its maximum, the `size`.
    c is 1 for measured pulses, whose tails may fall slowly, and for chirped ones, whose tails carry the
    colours that excite a line in their wing. The two floors serve a signal that the laser misses or that
    vanishes: B bounds the `impulsive` spectrum of one pathway, and S_noise is `Signal.noise`.
    """
    share = _GAUSSIAN_SHARE if laser.is_gaussian and not any(each.chirp for each in laser.fields) else 1.0
    return share * change / max(size, _FAINTEST * impulsive, noise)


@dataclass(frozen=True)
class Convolution:
    """The responses of one point under one laser, from which the spectrum of any scan is computed."""

    responses: Mapping[Ordering, np.ndarray]  # [pathway, t3, t2, t1] at the nodes, in the mean levels' frame
    laser: Laser  # with its origin at the mean transition
    fourier: Fourier  # gives the delays, the frequencies and the apodization
    shift: ShiftAndYield
    accuracy: float
    is_rough: bool = False
    _quadratures: dict[object, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, init=False)

    def spectrum(self, scan: Scan, dim: str, pathways: Collection[Pathway] = PATHWAYS) -> np.ndarray:
        """Return the spectrum [w3, held delay, `dim`] of these `pathways`, along the scanned delay.

        The integral runs over all scanned delays up to the end of their grid, so its step does not matter.
        """
        fourier, axis = self.fourier, FREQUENCIES[dim]
        w, stop = fourier.frequencies[dim] - axis.quanta * self.laser.origin, fourier.time[axis.delay][-1]
        highest = max(np.abs(self.band(pulse, 1)).max() for pulse in range(3))
        delays, weights = gauss_legendre(0, stop, np.abs(w).max() + axis.quanta * highest)
        weights *= apodization_at(delays, stop, fourier.apodization)
        transform = weights[:, None] * _phases(delays, -scan.sign * w, self.dtype)
        return self._emitted(scan, delays, transform.astype(self.dtype), pathways)

    def at_zero_delay(self, pathways: Collection[Pathway]) -> np.ndarray:
        """Return the field along −k₁ + k₂ + k₃ where pulses 1 and 2 come together, as [w3, t2]."""
        fields = [own for pathway, own in self._zero_delay_fields.items() if pathway in pathways]
        return np.asarray(np.sum(fields, axis=0))

    @cached_property
    def _zero_delay_fields(self) -> dict[Pathway, np.ndarray]:
        """Each pathway's part of `at_zero_delay`. They share most of the work, so all are made at once."""
        shape = len(self.w3), len(self.fourier.time[REPHASING.direction.held])
        fields = {pathway: np.zeros(shape, np.result_type(*self.responses.values())) for pathway in PATHWAYS}
        for term, position, _, timing in self._terms(REPHASING, np.zeros(1), PATHWAYS):
            for pathway, emitted in term.by_pathway(*timing):
                fields[pathway][:, position] += emitted
        return fields

    def overlap(self, delays: np.ndarray) -> np.ndarray:
        """Return roughly how much two pulses still overlap at these delays, from 1 down to 0."""
        return np.asarray(self.accuracy ** ((delays / self.reach) ** 2))

    @cached_property
    def rough_positions(self) -> dict[str, np.ndarray]:
        """The positions by dimension at which `rougher` is computed: each fourth ω₃, and three delays.

        Negative delays have other nodes, so three of those are taken too, among the ones that have a signal.
        """
        positions = {"w3": np.arange(0, len(self.w3), 4)}
        lead = max((o.longest_t1 for o in self.responses if o.longest_t1 < np.inf), default=0.0)
        for delay in {ordering.direction.held for ordering in self.responses}:
            times = self.fourier.time[delay]
            sides = np.flatnonzero((-lead <= times) & (times < 0)), np.flatnonzero(times >= 0)
            chosen = [side[checked_positions(len(side), most=3)] for side in sides if side.size]
            positions[delay] = np.concatenate(chosen or [[0]])
        return positions

    @cached_property
    def rougher(self) -> "Convolution":
        """The same convolution with fewer nodes and a shorter reach, and only at the `rough_positions`."""
        time, frequencies = (
            {name: grid[self.rough_positions.get(name, slice(None))] for name, grid in grids.items()}
            for grids in (self.fourier.time, self.fourier.frequencies)
        )
        fourier = replace(self.fourier, time=time, frequencies=frequencies)
        return replace(self, fourier=fourier, accuracy=ROUGHER * self.accuracy, is_rough=True)

    @cached_property
    def reach(self) -> float:
        """The delay beyond which two pulses are taken not to overlap."""
        if self.is_rough and not self.laser.is_gaussian:  # endless tails are cut at one time for any accuracy
            return _ROUGH_REACH * self.laser.reach(self.accuracy / ROUGHER)
        return self.laser.reach(self.accuracy)

    @cached_property
    def w3(self) -> np.ndarray:
        """The detection frequencies ω₃."""
        return np.asarray(self.fourier.frequencies["w3"] - self.laser.origin)

    @cached_property
    def dtype(self) -> np.dtype:
        """The type of the sums. A fine accuracy needs double precision, since large weights cancel."""
        return np.result_type(*self.responses.values(), *[complex] * (self.accuracy < _DOUBLE_BELOW))

    def band(self, pulse: int, sign: int) -> np.ndarray:
        """Return the two frequencies beyond which the spectrum F of one field is neglected."""
        return self.laser.band(pulse, sign, _BAND_MARGIN * self.accuracy, self.w3)

    def quadrature(
        self, nodes: Nodes, w: np.ndarray, start: float, stop: float, apodization: str = "none"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a `Nodes.quadrature`. It is remembered, since every pathway asks for the same ones."""
        if (key := (nodes, w.tobytes(), start, stop, apodization)) not in self._quadratures:
            rule = nodes.quadrature(w, start, stop, rough=self.is_rough, apodization=apodization)
            self._quadratures[key] = rule
        return self._quadratures[key]

    def detection(self, nodes: Nodes, block: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the `quadrature` from t3 to ω₃, for the pathways that emit from this `block`.

        Its matrix also holds the two factors of action detection: the block's weight, and the fourth pulse.
        """
        w, stop = self.w3 - self.shift.uniform_u * (block == "fe"), self.fourier.time["t3"][-1]
        matrix, used = self.quadrature(nodes, w, 0, stop, self.fourier.apodization)
        return self.shift.weight(block) * self._fourth_pulse[:, None] * matrix, used

    @cached_property
    def _fourth_pulse(self) -> np.ndarray:
        """The factor by which the detection weighs each ω₃."""
        return self.laser.detection(self.w3)

    def _emitted(
        self, scan: Scan, delays: np.ndarray, transform: np.ndarray, pathways: Collection[Pathway]
    ) -> np.ndarray:
        """Sum the orderings at these scanned `delays`, times `transform` [delay, ω], to [ω₃, held, ω]."""
        held = self.fourier.time[scan.direction.held]
        result = np.zeros((len(self.w3), len(held), transform.shape[1]), self.dtype)
        for term, position, can, (first, second, last) in self._terms(scan, delays, pathways):
            result[:, position] += term.emitted(first, second, last, transform[can])
        if scan.direction == DOUBLE_QUANTUM:  # its held delay is a coherence, and so has a rotating frame
            result *= _phases(held, np.array([self.shift.eg - self.fourier.dq_t1_detuning]), self.dtype)
        return result.astype(np.result_type(*self.responses.values()), copy=False)

    def _terms(
        self, scan: Scan, delays: np.ndarray, pathways: Collection[Pathway]
    ) -> Iterator[tuple["_OrderingTerm", int, np.ndarray, np.ndarray]]:
        """Yield each ordering's term, for each position along the held delay at which it can occur.

        With these come a mask of the scanned `delays` at which it can, and the rows Δ₁, Δ₂ and τ_c at those.
        """
        for ordering in self.responses:
            if ordering.direction != scan.direction or {*pathways}.isdisjoint(ordering.pathways):
                continue
            term = _OrderingTerm(self, ordering, pathways)
            for position, time in enumerate(self.fourier.time[scan.direction.held]):
                a, b, c = scan.centres(time, delays)[list(ordering.pulses)]
                # A pulse can act after another only if its centre is not earlier by more than the reach.
                can = np.minimum(np.minimum(b, c) - a, c - b) > -self.reach
                if (can := can & (b - a <= ordering.longest_t1)).any():
                    yield term, position, can, np.array([b - a, c - b, c])[:, can]


def seconds_for(ordering: Ordering, laser: Laser, accuracy: float, time: Delays, window: Window) -> float:
    """Estimate the seconds that one ordering's convolution takes, from its largest matrix products."""
    reach, axis = laser.reach(accuracy), np.array(window.axis)
    band = RAD_PER_FS * np.ptp(laser.band(ordering.pulses[0], 1, accuracy, axis)) / (2 * pi)  # in cycles a fs
    delays = time[ordering.direction.held]  # pulse 3 acts last at positive ones, and first at negative ones
    leads = int(np.sum(delays < 0)) if ordering.pulses[0] == 2 else 0
    held = len(delays) if ordering.pulses[2] == 2 else max(leads, 1)
    # The numbers of terms in the Fourier series along the scanned and along the held delay.
    long, short = band * (time[ordering.direction.scanned][-1] + 3 * reach), 4 * band * reach
    nodes = len(ordering.t1.times) * len(ordering.t2.times)
    products = nodes * (2 * len(ordering.t3.times) + long) + held * long * (len(axis) + 30 * short)
    return float(_SECONDS_PER_DELAY * held + 8 * SECONDS_PER_FLOP * len(axis) * products)


class _Series(NamedTuple):
    """A Fourier series along one interval: R is cut to the times from `start` to `stop`, and repeated."""

    start: float
    stop: float
    period: float

    @classmethod
    def around(cls, delays: np.ndarray, latest: float, reach: float) -> "_Series":
        """Return the series for these `delays` between two pulses. `latest` is the largest Δ₁ + Δ₂.

        The period keeps every repetition of R out of the pulses' reach.
        """
        start, stop = max(delays.min() - reach, 0), min(delays.max(), latest) + reach
        period = max(stop - delays.min(), delays.max() - start) + reach
        return cls(*np.round([start, stop, period], 6).tolist())  # rounded, so that equal series are equal

    def frequencies(self, low: float, high: float) -> np.ndarray:
        """Return the frequencies of its terms between `low` and `high`."""
        step = 2 * pi / (RAD_PER_FS * self.period)
        return step * np.arange(ceil(low / step), floor(high / step) + 1)


class _OrderingTerm:
    """One ordering's term of the module's formula. It keeps what the next held delay can use again."""

    def __init__(self, convolution: Convolution, ordering: Ordering, pathways: Collection[Pathway]) -> None:
        self._convolution, self._ordering, self._dtype = convolution, ordering, convolution.dtype
        responses = zip(ordering.pathways, convolution.responses[ordering], strict=True)
        self._responses = {pathway: values for pathway, values in responses if pathway in pathways}
        self._fields = list(zip(ordering.pulses, ordering.signs, strict=True))
        self._bands = [convolution.band(pulse, sign) for pulse, sign in self._fields]
        self._t1_rule: tuple[_Series, tuple[np.ndarray, np.ndarray]] | None = None  # from t1 to Ω₁
        self._by_t2_node: dict[int, np.ndarray] = {}  # R as [ω₃, Ω₁]
        self._echo_matrix = np.empty(0), np.empty(0)  # its Ω₁ and Δ₁, and the matrix from Ω₁ to ω₁

    def emitted(
        self, first: np.ndarray, second: np.ndarray, last: np.ndarray, transform: np.ndarray
    ) -> np.ndarray | float:
        """Return the term as [ω₃, ω], summed over the scanned delays with the weights `transform` [delay, ω].

        `first`, `second` and `last` are Δ₁, Δ₂ and τ_c at each scanned delay. Where the scan changes only
        one interval, the other is summed first, which is much faster.
        """
        dtype, w3, (t1, t2) = self._dtype, self._convolution.w3, self._series(first, second)
        w1, w2, f_ab, f_c = self._spectra(t1, t2)
        if not f_ab.size:
            return 0.0
        parts = self._filtered(t1, t2, w1, w2, f_ab)
        if np.ptp(second) + np.ptp(last) < _SAME_FS:  # only Δ₁ changes, as in the usual echo
            f_c = f_c * _phases(second[:1], w2, dtype) * _phases(w3, -last[:1], dtype)
            summed = np.concatenate([f_c[rows, None] @ values for rows, values in parts])[:, 0]
            if not np.array_equal(self._echo_matrix[0], key := np.append(w1, first.round(6))):
                self._echo_matrix = key, _phases(w1, first, dtype) @ transform
            return np.asarray(summed @ self._echo_matrix[1])
        along_t2 = _phases(w2, second, dtype)
        if np.ptp(first) < _SAME_FS:  # Δ₁ is fixed, as in the usual double-quantum signal
            along_t1 = _phases(w1, first[:1], dtype)
            emitted = (f_c * np.concatenate([values @ along_t1 for _, values in parts])[..., 0]) @ along_t2
        else:
            along_t1 = _phases(w1, first, dtype)
            sums = [f_c[rows, None] @ (values @ along_t1 * along_t2) for rows, values in parts]
            emitted = np.concatenate(sums)[:, 0]
        return np.asarray((emitted * _phases(w3, -last, dtype)) @ transform)

    def by_pathway(
        self, first: np.ndarray, second: np.ndarray, last: np.ndarray
    ) -> Iterator[tuple[Pathway, np.ndarray]]:
        """Yield each pathway with its term as [ω₃], for one value each of Δ₁, Δ₂ and τ_c.

        Without a scan, the sums over Ω₁ are the same for all pathways, and can precede those over t3.
        """
        convolution, dtype, (t1, t2) = self._convolution, self._dtype, self._series(first, second)
        w1, w2, f_ab, f_c = self._spectra(t1, t2)
        if not f_ab.size:
            return
        (to_w1, t1_nodes), (to_w2, t2_nodes) = self._along_t1(t1, w1), self._along_t2(t1, t2, w2)
        along_t1 = (f_ab * _phases(first, w1, dtype)) @ to_w1.astype(dtype)  # [Ω₂, t1]
        f_c = f_c * _phases(second, w2, dtype) * _phases(convolution.w3, -last, dtype)
        for pathway, values in self._responses.items():
            detection, t3_nodes = convolution.detection(self._ordering.t3, pathway.t3)
            at_nodes = values[:, t2_nodes][t3_nodes][..., t1_nodes]
            summed = (at_nodes.reshape(-1, len(t1_nodes)) @ along_t1.T).reshape(len(t3_nodes), -1, len(w2))
            at_t3 = (summed * to_w2.T).sum(axis=1)  # [t3, Ω₂]
            yield pathway, (f_c * (detection.astype(dtype) @ at_t3)).sum(axis=1)

    def _series(self, first: np.ndarray, second: np.ndarray) -> list[_Series]:
        """Return the Fourier series along t1 and along t2 for these Δ₁ and Δ₂."""
        latest = float((first + second).max())
        return [_Series.around(delays, latest, self._convolution.reach) for delays in (first, second)]

    def _along_t1(self, t1: _Series, w1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `Nodes.quadrature` from t1 to Ω₁."""
        if not self._t1_rule or self._t1_rule[0] != t1:
            rule = self._convolution.quadrature(self._ordering.t1, w1, t1.start, t1.stop)
            self._t1_rule, self._by_t2_node = (t1, rule), {}
        return self._t1_rule[1]

    def _along_t2(self, t1: _Series, t2: _Series, w2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `Nodes.quadrature` from t2 to Ω₂, with its matrix divided by the two periods."""
        convolution, ordering = self._convolution, self._ordering
        shift = convolution.shift.uniform_u * (ordering.pathways[0].t2 == "fg")
        matrix, nodes = convolution.quadrature(ordering.t2, w2 - shift, t2.start, t2.stop)
        return (matrix / (t1.period * t2.period)).astype(self._dtype), nodes

    def _spectra(self, t1: _Series, t2: _Series) -> tuple[np.ndarray, ...]:
        """Return the Ω₁ and the Ω₂ that the pulses reach, F_a F_b as [Ω₂, Ω₁], and F_c as [ω₃, Ω₂]."""
        (a, b, c), (band_a, band_b, band_c) = self._fields, self._bands
        laser, w3, (low, high) = self._convolution.laser, self._convolution.w3, band_a + band_b
        w1 = t1.frequencies(*band_a)
        w2 = t2.frequencies(max(low, w3.min() - band_c[1]), min(high, w3.max() - band_c[0]))
        f_ab = laser.spectrum(*a, w1) * laser.spectrum(*b, w2[:, None] - w1)
        f_c = laser.spectrum(*c, w3[:, None] - w2)
        sizes = np.abs(f_ab).max(axis=1, initial=0) * np.abs(f_c).max(axis=0)
        bright = sizes > _BAND_MARGIN * self._convolution.accuracy * sizes.max(initial=0)
        return w1, w2[bright], f_ab[bright].astype(self._dtype), f_c[:, bright].astype(self._dtype)

    def _filtered(
        self, t1: _Series, t2: _Series, w1: np.ndarray, w2: np.ndarray, f_ab: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some rows of ω₃ at a time, with R F_a F_b as [ω₃, Ω₂, Ω₁], divided by the two periods."""
        matrix, nodes = self._along_t2(t1, t2, w2)
        at_nodes, count = self._at(nodes, t1, w1), max(_WORK_VALUES // f_ab.size, 1)
        for rows in (slice(start, start + count) for start in range(0, len(self._convolution.w3), count)):
            values = (matrix @ at_nodes[:, rows].reshape(len(nodes), -1)).reshape(len(w2), -1, len(w1))
            values *= f_ab[:, None]
            yield rows, values.swapaxes(0, 1)

    def _at(self, nodes: np.ndarray, t1: _Series, w1: np.ndarray) -> np.ndarray:
        """Return R as [t2, ω₃, Ω₁] at these `nodes` of t2. Neighbouring waiting times share most nodes."""
        convolution, ordering, w3_count = self._convolution, self._ordering, len(self._convolution.w3)
        (matrix, t1_nodes), known = self._along_t1(t1, w1), self._by_t2_node
        if missing := [node for node in nodes.tolist() if node not in known]:
            detected = np.zeros((w3_count, len(missing) * len(t1_nodes)), self._dtype)
            for block in sorted({pathway.t3 for pathway in self._responses}):
                detection, t3_nodes = convolution.detection(ordering.t3, block)
                emitting = (values for pathway, values in self._responses.items() if pathway.t3 == block)
                total = sum(values[:, missing][t3_nodes][..., t1_nodes] for values in emitting)
                detected += detection.astype(self._dtype) @ np.reshape(total, (len(t3_nodes), -1))
            transformed = detected.reshape(-1, len(t1_nodes)) @ matrix.T.astype(self._dtype)
            known |= zip(missing, transformed.reshape(w3_count, len(missing), -1).swapaxes(0, 1), strict=True)
        self._by_t2_node = {node: known[node] for node in nodes.tolist()}
        return np.array(list(self._by_t2_node.values()))


def _phases(rows: np.ndarray, columns: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return exp(−iωt), with frequencies along one axis and times along the other.

    Whole turns are taken out in double precision, so that the sine and cosine are accurate in single.
    """
    turns = np.outer(RAD_PER_FS / (2 * pi) * rows, columns)
    result = np.empty(turns.shape, dtype)
    angles = (2 * pi * (np.rint(turns) - turns)).astype(result.real.dtype)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result
