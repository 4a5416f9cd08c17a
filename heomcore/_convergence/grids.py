"""The step and the length that a problem's transformed delays need."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from heomcore._bath import Expansion
from heomcore._chain.function import TimeFunction
from heomcore._convergence.allowance import Allowance
from heomcore._convergence.probe import Probe
from heomcore._convergence.problem import Problem
from heomcore._convergence.reading import RESPONSE
from heomcore._convergence.sampler import Sampler
from heomcore._convergence.search import converge
from heomcore._response import checks
from heomcore._response.axes import FREQUENCIES, FrameShift, Window
from heomcore._response.transform import Fourier
from heomcore._units import BOLTZMANN, RAD_PER_FS

_ROUND_STEPS = np.outer(10.0 ** np.arange(-2, 3), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).round(4).ravel()
_LARGEST_TURN = 2.8  # radians in a step, at any frequency of the window or of a line
_LONGEST_DECAY_FS = 400.0  # a sharper line is higher, so its step matters less
_ENDED, _LINE_BINS, _FEWEST_TIMES = 20.0, 64, 24
_RESOLUTION = 0.04  # of a trial's length


def needed_steps(
    problem: Problem, shifts: Collection[FrameShift], window: Window, allowed: float
) -> dict[str, float]:
    """By delay, the largest round step at which a stand-in's spectrum is within `allowed` of the integral.

    The stand-in has the problem's lines, each with the lineshape of a site in absorption and in emission.
    """
    thermal = BOLTZMANN * problem.temperature
    extremes = {pick(shifts, key=lambda shift: shift.fe) for pick in (min, max)}
    found = [checks.transition_lines(m, [], thermal, shift) for m in problem.models for shift in extremes]
    steps = {}
    for dim, axis in FREQUENCIES.items():
        if axis.delay in window.automatic:
            lines = [own[block] for own in found for block in axis.blocks if block in own]
            detunings = window.coordinate(dim).data - axis.quanta * window.reference
            stand_in = _StandIn(_binned(lines), problem.expansions.terms, dim, detunings)
            widest = RAD_PER_FS * np.abs([*detunings, *stand_in.lines.visible]).max()
            longest = min(_LARGEST_TURN / max(widest, 1e-9), stand_in.length / _FEWEST_TIMES)
            candidates = map(float, _ROUND_STEPS[longest >= _ROUND_STEPS][::-1])
            steps[axis.delay] = next((h for h in candidates if stand_in.error(h) <= allowed), _ROUND_STEPS[0])
    return steps


def _binned(lines: Sequence[checks.Lines]) -> checks.Lines:
    positions = np.concatenate([[0], *(own.positions for own in lines)])
    strengths = np.concatenate([[1e-30], *(own.strengths for own in lines)])
    sums, edges = np.histogram(positions, _LINE_BINS, weights=strengths)
    return checks.Lines(((edges[1:] + edges[:-1]) / 2)[sums > 0], sums[sums > 0] / sums.max())


@dataclass
class _StandIn:
    lines: checks.Lines
    baths: Sequence[Expansion]
    dim: str
    detunings: np.ndarray

    def _exponent(self, times: np.ndarray) -> np.ndarray:
        lineshape = sum((bath.lineshape(times) for bath in self.baths), 0j * times)
        return np.asarray(FREQUENCIES[self.dim].quanta * lineshape + (times / _LONGEST_DECAY_FS) ** 2)

    @cached_property
    def length(self) -> float:
        times = np.geomspace(1, 6 * _LONGEST_DECAY_FS, 200)
        return 1.1 * float(times[self._exponent(times).real < _ENDED].max(initial=1))

    def error(self, step: float) -> float:
        """Against a third of the step."""
        delay, times = FREQUENCIES[self.dim].delay, np.arange(0, self.length, step / 3)
        sticks = np.exp(-1j * RAD_PER_FS * np.outer(times, self.lines.positions)) @ self.lines.strengths
        decay = np.exp(-self._exponent(times))
        values = sticks * np.array([decay, decay.conj()])
        fine, coarse = (
            Fourier({delay: times[::n]}, {self.dim: self.detunings}, 0.0, corrected=[delay])(
                values[:, ::n], [self.dim]
            )
            for n in (1, 3)
        )
        return float(np.abs(fine - coarse).max() / np.abs(fine.real).max())


def needed_lengths(
    problem: Problem, delays: Sequence[str], allowed: float, allowance: Allowance
) -> dict[str, float]:
    """By delay, the time after which the rest of its grid changes no signal by more than `allowed`.

    The decay needs no better hierarchy than the response does, so only one probe makes the signals.
    """
    found = converge(
        replace(problem, readout=replace(problem.readout, signals=())), partial(Probe, threads=1), allowance
    )
    probe = Probe(replace(found.probe.problem, readout=problem.readout), 1, accuracy=allowed)
    lengths = dict.fromkeys(delays, 0.0)
    for sampler in (sampler for sampler in probe.samplers if sampler.signals):
        terms = sampler.terms(probe.engine(sampler, found.converged.hierarchy)[0])
        for function, own in terms.items():
            signals = [signal for signal in sampler.signals if signal.function == function]
            for delay in {delay for signal in signals for delay in signal.transformed_delays}.intersection(
                delays
            ):
                lengths[delay] = _enough(sampler, function, own, delay, lengths[delay], allowed)
    return lengths


def _enough(
    sampler: Sampler, function: TimeFunction, terms: np.ndarray, delay: str, least: float, allowed: float
) -> float:
    grid, whole = sampler.time[delay], sampler.views({function: terms})[0]
    times = grid.reshape(-1, *[1] * function.delays[::-1].index(delay))

    def will_do(stop: float) -> bool:
        ended = sampler.views({function: terms * (times <= stop)})[0]
        return all(
            a.quantity.signal == RESPONSE or np.abs(a.values - b.values).max() <= allowed * a.scale
            for a, b in zip(whole, ended, strict=True)
        )

    short, enough = least, float(grid[-1])
    if least >= enough or (least and will_do(least)):
        return least
    while enough - short > _RESOLUTION * grid[-1]:
        middle = (short + enough) / 2
        short, enough = (short, middle) if will_do(middle) else (middle, enough)
    return enough
