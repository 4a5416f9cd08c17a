"""The line model: a sketch of a sample's spectrum that needs no hierarchy, for judging time grids.

A sampled response cannot show which of its lines the time step has folded onto others, nor whether it comes
back after its grid has ended. The line model can. Along a transformed delay its response is

    R(t) = Σ_k s_k exp(−iω_k t) × exp(−g(t)),

where k runs over the transitions between the system's eigenstates, with frequencies ω_k and strengths s_k,
and one lineshape function g(t) serves them all. That is exact for a monomer. For an aggregate, two choices of
g(t) bracket the truth. With the operator Q by which a bath couples to the system, they are

    broad     g = Σ_baths ⟨Q²⟩ g_bath + σ²t²/2, which has the exact second moment
    narrow    g = Σ_baths ⟨Q⟩² g_bath + σ_c²t²/2 + Γt/4, for the longest-lived bright exciton

σ is the largest width of the disorder, σ_c that of the shift which all sites share, and Γ the exciton's rate
of transfer to the others. Broad lines have the widest wings, so they set the step. Narrow lines last longest,
so they set the length. Jumps add half of the rate at which they empty an exciton to both. Times are in fs,
and frequencies in cm⁻¹ from the mean transition.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from heomcore._model.expansion import NO_TERMS, Expansion
from heomcore._model.model import Model
from heomcore._model.thermal_bath import ThermalBath
from heomcore._spectroscopy.common_mode import CommonMode
from heomcore._spectroscopy.disorder import Spread
from heomcore._spectroscopy.fourier import END_POINTS, Fourier
from heomcore._spectroscopy.time_grids import FEWEST_STEPS, FREQUENCIES, ShiftAndYield
from heomcore._units import BOLTZMANN, RAD_PER_FS

_VISIBLE = 0.01  # the strength from which a line counts, relative to the strongest
_FAINTEST_EMISSION = 1e-3  # in a third-order signal, relative to the strongest line, as for the window
_SIDEBANDS = 12  # of each vibration; they cover a Huang–Rhys factor of up to half this number
_LINE_BINS = 128  # a delay's lines are merged into this number of bins, since there can be millions
_VANISHED = 20.0  # the Re g(t) at which a line has vanished
# On a grid longer than _LONGEST_FS, lines are damped by exp(−(t/_DAMPING_FS)²), to keep the model cheap.
# That errs on the safe side: the true line is higher, so the same error of the step counts for less.
_LONGEST_FS, _DAMPING_FS = 2400.0, 400.0
_FINE_TURN = 0.8  # radians a step, at the highest frequency, of the grid that stands for the exact integral
_LARGEST_TURN = 2.8  # radians a step of an automatic grid, at any line and in the window; at π they fold
_ROUND_STEPS = np.outer(10.0 ** np.arange(-2, 3), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).round(4).ravel()
_RANKING_FS = 1000.0  # the longest-lived exciton is the one of which most is left at this time


class Lines(NamedTuple):
    """Transitions: their frequencies from the mean transition, and strengths relative to the strongest."""

    positions: np.ndarray
    strengths: np.ndarray

    @property
    def visible(self) -> np.ndarray:
        """The positions of the lines that are strong enough to count."""
        return np.asarray(self.positions[self.strengths >= _VISIBLE])

    @property
    def centre(self) -> float:
        """The centre of gravity of the lines, or 0 if they are all dark."""
        return float(self.positions @ self.strengths / (self.strengths.sum() or 1))

    def response(self, times: np.ndarray) -> np.ndarray:
        """Return Σ_k s_k exp(−iω_k t) at these times."""
        return np.asarray(np.exp(-1j * RAD_PER_FS * np.outer(times, self.positions)) @ self.strengths)

    def dimmed(self, factors: np.ndarray) -> "Lines":
        """Return the lines with their strengths times these `factors`; or as they are, if none is left."""
        strengths = self.strengths * factors
        return Lines(self.positions, strengths / strengths.max()) if strengths.any() else self

    def with_sidebands(self, expansions: Sequence[Expansion]) -> "Lines":
        """Spread each line into the vibrational progression of every underdamped term of these baths.

        A term of frequency Ω and Huang–Rhys factor S gives sidebands at (n − S)Ω with the weights Sⁿ/n!.
        """
        lines, quanta = self, np.arange(_SIDEBANDS)
        for bath in expansions:
            for amplitude, rate in zip(bath.amplitudes, bath.rates, strict=True):
                huang_rhys = float((amplitude / abs(rate) ** 2).real)
                if rate.imag > rate.real and _VISIBLE < huang_rhys < _SIDEBANDS / 2:
                    weights = np.cumprod(np.append(1, huang_rhys / quanta[1:]))
                    positions = np.add.outer(lines.positions, (quanta - huang_rhys) * rate.imag)
                    strengths = np.outer(lines.strengths, weights / weights.max())
                    is_listed = strengths >= _VISIBLE / 10
                    lines = Lines(positions[is_listed], strengths[is_listed])
        return lines


def transition_lines(model: Model, temperature: float) -> dict[str, Lines]:
    """Return the lines of the blocks eg, fe and fg, and as "ge" those of emission.

    Absorption starts from the thermal ground state, and the later steps from the states that it reaches.
    All strengths are relative to the strongest line of absorption.
    """
    levels = {manifold: energies for manifold, (energies, _) in model.eigenstates.items()}
    gaps, dipole_strengths = model.transitions("eg")
    absorbed = dipole_strengths * np.exp(-(levels["g"] - levels["g"][0]) / (BOLTZMANN * temperature))
    unit = absorbed.max()
    populations = absorbed.sum(axis=1) / unit
    blocks = {"eg": (gaps, absorbed), "ge": (gaps, dipole_strengths * populations[:, None])}
    if model.mu_fe is not None:
        gaps, dipole_strengths = model.transitions("fe")
        blocks["fe"] = gaps, dipole_strengths * populations
        blocks["fg"] = np.subtract.outer(levels["f"], levels["g"]), dipole_strengths @ absorbed / unit
    return {block: Lines(gaps.ravel(), weights.ravel() / unit) for block, (gaps, weights) in blocks.items()}


class StepError(NamedTuple):
    """The error that a time step leaves in the model's spectrum, relative to the maximum of its real part."""

    of_real_part: float
    of_whole: float  # of the complex spectrum


@dataclass(frozen=True, eq=False)
class LineModel:
    """The line model of one sample."""

    model: Model
    baths: Sequence[ThermalBath]
    temperature: float
    disorder: Spread

    @cached_property
    def lines(self) -> dict[str, Lines]:
        """The `transition_lines` by block, without the uniform U."""
        return transition_lines(self.model, self.temperature)

    def lines_along(self, dim: str, shift: ShiftAndYield, *, emits: bool) -> Lines:
        """Return the lines along the frequency axis `dim`, with those of emission if that axis `emits`.

        They are at the uniform U and the Γ of `shift`. Close lines are merged at their centre of gravity.
        """
        blocks = [block for block in (*FREQUENCIES[dim].blocks, *["ge"] * emits) if block in self.lines]
        shifted = [
            Lines(lines.positions + shift.uniform_u * ("f" in b), lines.strengths * abs(shift.weight(b)))
            for b, lines in ((block, self.lines[block]) for block in blocks)
        ]
        # Without f, the double-quantum axis has no line of its own. A faint one keeps every sum defined.
        faint = Lines(np.zeros(1), np.full(1, 1e-30))
        positions, strengths = np.concatenate(
            [faint, *shifted, *[self._relaxed_emission(dim)] * emits], axis=1
        )
        sums, edges = np.histogram(positions, _LINE_BINS, weights=strengths)
        moments = np.histogram(positions, edges, weights=strengths * positions)[0]
        return Lines(moments[sums > 0] / sums[sums > 0], sums[sums > 0] / sums.max())

    def step_errors(self, fourier: Fourier, dim: str, lines: Lines, *, emits: bool) -> dict[int, StepError]:
        """Return the error of the transform to `dim`, for each number of end points that its grid allows.

            e = max |S_grid(ω) − S_fine(ω)| / max |Re S_fine(ω)|

        S_grid is the transform of the broad model of these `lines` on the grid of `fourier`, and S_fine that
        on a grid so fine that it gives the integral. If the axis `emits`, the maxima also cover the mirrored
        and Stokes-shifted shape of emission. `fourier` must have its frame at the mean transition.
        """
        axis = FREQUENCIES[dim]
        step, stop = fourier.time[axis.delay][[1, -1]]
        damping = _DAMPING_FS if stop > _LONGEST_FS else np.inf
        if fourier.apodization == "none" or stop > _LONGEST_FS:  # then the times after the decay add nothing
            stop = min(stop, max(self._broad_duration, END_POINTS[0] * step))
        steps = round(stop / step)
        highest = np.abs([*fourier.frequencies[dim], *lines.visible]).max() + axis.quanta * self._broad_width
        finer = max(ceil(RAD_PER_FS * highest * step / _FINE_TURN), 3, ceil(END_POINTS[0] / steps))
        times = step / finer * np.arange(finer * steps + 1)

        g = axis.quanta * self._broad.lineshape(times) + (times / damping) ** 2
        stokes_shift = 2 * self._broad.reorganization
        shapes = np.exp([-g, -g.conj() + 1j * RAD_PER_FS * stokes_shift * times][: 1 + emits])
        response = lines.response(times) * shapes

        def spectrum(stride: int, count: int) -> np.ndarray:
            sampled = replace(fourier, time={axis.delay: times[::stride]}, end_points={axis.delay: count})
            return sampled(response[:, ::stride], [dim])

        integral, errors = spectrum(1, END_POINTS[0]), {}
        peak = np.abs(integral.real).max()
        for count in (count for count in END_POINTS if count <= steps):
            change = spectrum(finer, count) - integral
            errors[count] = StepError(*(float(np.abs(part).max() / peak) for part in (change.real, change)))
        return errors

    def longest_step(
        self, dim: str, w: np.ndarray, shift: ShiftAndYield, allowed: float, emits: bool
    ) -> float:
        """Return the longest round time step whose error at the frequencies `w` is within `allowed`."""
        delay, lines = FREQUENCIES[dim].delay, self.lines_along(dim, shift, emits=emits)
        highest = RAD_PER_FS * np.abs([*w, *lines.visible]).max()
        longest = min(_LARGEST_TURN / max(highest, 1e-9), self._broad_duration / FEWEST_STEPS)
        for step in _ROUND_STEPS[longest >= _ROUND_STEPS][::-1]:
            endless = Fourier({delay: np.array([0, step, np.inf])}, {dim: w}, 0.0)
            if self.step_errors(endless, dim, lines, emits=emits)[END_POINTS[0]].of_whole <= allowed:
                return float(step)
        return float(_ROUND_STEPS[0])

    def envelope(self, times: np.ndarray, quanta: int, *, has_echo: bool) -> np.ndarray:
        """Return exp(−Re g(t)) of the narrow model, the slowest decay that the lines are likely to have.

        In a photon echo, the part of g that is static rephases: at t1 = t3 = t the exponent is 4g(t) − g(2t).
        The exponent is multiplied by `quanta`, which is 2 for the double-quantum coherence.
        """
        dephasing, rate = self._narrow
        exponent = dephasing.lineshape(times).real
        if has_echo:
            exponent = np.minimum(exponent, 4 * exponent - dephasing.lineshape(2 * times).real)
        return np.asarray(np.exp(-quanta * np.maximum(exponent + rate * RAD_PER_FS * times, 0)))

    def lifetime(self, longest: float, *, has_echo: bool) -> float:
        """Return the time by which the narrowest line has decayed to e⁻⁷ ≈ 10⁻³, but at most `longest`."""
        times = np.linspace(0, longest, 257)
        is_alive = self.envelope(times, 1, has_echo=has_echo) > np.exp(-7)
        return float(min(times[is_alive].max() + times[1], longest))

    def _relaxed_emission(self, dim: str) -> Lines:
        """Return the lines of a Boltzmann population of e, whose lowest state may hardly absorb.

        Fluorescence is all emission, however faint. Along w3 the bleach hides a faint line.
        """
        (gaps, strengths), levels = self.model.transitions("eg"), self.model.eigenstates["e"][0]
        if dim == "w3":
            strengths = strengths * (strengths >= _FAINTEST_EMISSION * strengths.max())
        emitted = strengths * np.exp(-(levels - levels[0]) / (BOLTZMANN * self.temperature))[:, None]
        return Lines(gaps.ravel(), emitted.ravel() / (emitted.max() or 1))

    @cached_property
    def _broad(self) -> CommonMode:
        """The broad g(t). Each bath counts with ⟨Q²⟩, averaged over the excitons by their absorption."""
        mean_squares = np.average(self._squared_couplings.sum(axis=2).T, axis=0, weights=self._brightness)
        return self._lineshape(mean_squares, self.disorder.largest_sigma**2, self._mean_leaving_rate)

    @cached_property
    def _mean_leaving_rate(self) -> float:
        """The rate in cm⁻¹ at which jumps empty the excitons, averaged by their absorption."""
        return float(np.average(self.model.leaving_rates, weights=self._brightness))

    @cached_property
    def _broad_duration(self) -> float:
        """The time by which the broad line shape has vanished."""
        times = np.geomspace(1, _LONGEST_FS, 200)
        last = times[self._broad.lineshape(times).real < _VANISHED].max(initial=1)
        return min(1.1 * float(last), _LONGEST_FS)

    @cached_property
    def _broad_width(self) -> float:
        """How far the broad line shape extends from its line: its sidebands, and two standard deviations."""
        variance, sideband = self.disorder.largest_sigma**2, 0.0
        for share, bath in self._broad.parts:
            if isinstance(bath, ThermalBath):
                variance += share * bath.broadening.variance(BOLTZMANN * self.temperature)
                sideband = max(sideband, bath.broadening.reach)
        return sideband + 2 * sqrt(variance) + self._mean_leaving_rate

    @cached_property
    def _narrow(self) -> tuple[CommonMode, float]:
        """The narrow g(t), as its pure dephasing and the further rate of decay Γ/4.

        By the golden rule, exciton k transfers at Γ = Σ_baths Σ_(l≠k) |Q_kl|² S(ω_kl), with the bath's noise
        spectrum S. A coherence decays at Γ/2. The golden rule overstates the rate where a bath is strong or
        slow, so only Γ/4 is taken.
        """
        levels = self.model.eigenstates["e"][0]
        gaps, rates = levels[:, None] - levels, np.zeros(len(levels))
        w = np.linspace(-1, 1, 400) * (np.ptp(levels) + 1)  # S is interpolated, since the gaps are many
        for bath, squares in zip(self.baths, self._squared_couplings, strict=True):
            transfers = squares * np.interp(gaps, w, bath.golden_rule_rate(w, self.temperature))
            rates += (transfers.sum(axis=1) - transfers.diagonal()) / 4
        squared_means = np.diagonal(self._squared_couplings, axis1=1, axis2=2).T
        late = np.array([bath.lineshape(np.array([_RANKING_FS]))[0].real for bath in self.baths])
        rates += self.model.leaving_rates / 2
        exponents = squared_means @ late + rates * RAD_PER_FS * _RANKING_FS
        slowest = np.argmin(np.where(self._brightness >= _VISIBLE, exponents, np.inf))
        return self._lineshape(squared_means[slowest], self.disorder.common_variance), rates[slowest]

    def _lineshape(self, shares: np.ndarray, variance: float, rate: float = 0.0) -> CommonMode:
        """Return g(t) = Σ_baths share × g_bath(t) + variance × t²/2 + rate × t/2."""
        half_time = replace(NO_TERMS, white_noise=0.5)  # its g(t) is t/2
        sources: list[ThermalBath | Expansion | Spread] = [*self.baths, self.disorder, half_time]
        parts = zip([*shares.tolist(), variance, rate], sources, strict=True)
        return CommonMode([part for part in parts if part[0] > 0], accuracy=1e-7)

    @property
    def _brightness(self) -> np.ndarray:
        """The strength of absorption into each exciton."""
        return np.asarray(self.lines["eg"].strengths.reshape(self.model.mu_eg.shape[1], -1).sum(axis=1))

    @cached_property
    def _squared_couplings(self) -> np.ndarray:
        """|Q_kl|² between the excitons k and l, as [bath, k, l]. Q has its ground-state mean taken off."""
        states, ground = self.model.eigenstates["e"][1], self.model.eigenstates["g"][1][:, 0]
        squares, identity = np.zeros((len(self.baths), *states.shape)), np.eye(len(states))
        for bath, share in self.model.common.items():
            squares[bath] += share * identity
        for coupling in self.model.couplings:
            (touched, q), in_ground = coupling.support("e"), ground.conj() @ coupling.operator["g"] @ ground
            elements = states[touched].conj().T @ q @ states[touched] - in_ground * identity
            for bath, share in coupling.shares.items():
                squares[bath] += share * np.abs(elements) ** 2
        return squares
