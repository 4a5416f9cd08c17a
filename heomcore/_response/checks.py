"""Warnings about time grids and frequency windows that would make a right response into a wrong spectrum."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heomcore._bath.broadening import dephasing_time
from heomcore._bath.expansion import Expansion
from heomcore._model.blocks import Model
from heomcore._response.axes import FREQUENCIES, Delays, FrameShift, Window
from heomcore._response.numerics import Numerics
from heomcore._units import RAD_PER_FS

WING = 3.5  # where a line has fallen to 5 %, times its dephasing time
_VISIBLE = 0.01  # of the strongest line
_DECAYED = 0.02
_MISSED = 0.05
_GROSS = 0.1
_PROGRESSION = 12


class Lines(NamedTuple):
    """Transitions as detunings from the reference, with their strengths relative to the strongest."""

    positions: np.ndarray
    strengths: np.ndarray

    @property
    def visible(self) -> np.ndarray:
        return np.asarray(self.positions[self.strengths >= _VISIBLE])


def transition_lines(
    model: Model, expansions: Sequence[Expansion], thermal_energy: float, shift: FrameShift
) -> dict[str, Lines]:
    """The transitions and their sidebands in eg, fe and fg."""
    levels = {manifold: own for manifold, (own, _) in model.eigenstates.items()}
    excited = model.transitions("eg")[1] * np.exp(-(levels["g"] - levels["g"][0]) / thermal_energy)
    weights = {"eg": excited}
    if model.mu_fe is not None:
        further = model.transitions("fe")[1]
        weights |= {"fe": further * excited.sum(axis=1), "fg": further @ excited}
    found = {}
    for block, own in weights.items():
        positions = np.subtract.outer(levels[block[0]], levels[block[1]]) + shift.of(block)
        found[block] = Lines(positions.ravel(), own.ravel() / excited.max() ** (1 + ("f" in block)))
        for expansion in expansions:
            found[block] = _with_sidebands(found[block], expansion)
    return found


def _with_sidebands(lines: Lines, expansion: Expansion) -> Lines:
    """An underdamped term with Huang–Rhys factor S spreads each line into a Poisson progression."""
    for amplitude, rate in zip(expansion.amplitudes, expansion.rates, strict=True):
        factor = float((amplitude / abs(rate) ** 2).real)
        if rate.imag > rate.real and _VISIBLE < factor < _PROGRESSION / 2:
            quanta = np.arange(_PROGRESSION)
            shares = np.exp(-factor) * np.cumprod(np.append(1, factor / quanta[1:]))
            positions = np.add.outer(lines.positions, (quanta - factor) * rate.imag)
            strengths = np.outer(lines.strengths, shares / shares.max())
            kept = strengths >= _VISIBLE / 10
            lines = Lines(positions[kept], strengths[kept])
    return lines


def line_width(expansions: Sequence[Expansion], sigma: float) -> float:
    """About how far from its centre a line has fallen to 5 %, from the time at which Re g(t) reaches 1."""
    times = np.geomspace(1, 1e4, 80)
    decay = np.max(np.array([0 * times, *(e.lineshape(times).real for e in expansions)]), axis=0)
    return float(np.hypot(WING / (RAD_PER_FS * dephasing_time(times, decay)), 2.5 * sigma))


def check_sampling(error: float, samples: int, tolerance: float) -> dict[str, str]:
    if error <= min(tolerance, _GROSS):
        return {}
    wanted = samples * np.ceil((error / min(tolerance, _GROSS / 2)) ** 1.5)
    return {
        "sampling": f"disorder: {samples:,} samples leave a sampling error of {error:.2g}. "
        f"Raise disorder.samples to about {wanted:.0f}."
    }


def check_errors(
    errors: Mapping[str, float], numerics: Numerics, is_pinned: bool, of_pulses: float
) -> dict[str, str]:
    """Pinned settings may miss the tolerance, and the estimates say so; then only a gross error warns."""
    name = max(errors, key=errors.__getitem__)
    error, tolerance = errors[name], numerics.tolerance
    if error > tolerance and of_pulses > tolerance / 2:
        return {
            "pulses": f"pulses: their convolution has an error of {of_pulses:.1e}, against a tolerance of "
            f"{tolerance:g}. Smooth the noise and the edges of a measured spectrum, or raise the tolerance."
        }
    if is_pinned:
        message = (
            f"numerics: the pinned settings leave an error of about {min(error, 1):.0%} ({name}). "
            "Set numerics.pade, numerics.depth and numerics.filter to auto."
        )
        return {"error": message} if error > max(_GROSS, tolerance) else {}
    missed = f"{name} is {error:.1e}, above the tolerance of {tolerance:g}."
    if numerics.budget:
        message = f"numerics.budget: within {numerics.budget:g} s, {missed} Raise the budget for more."
    else:
        message = f"numerics.tolerance: {missed} Lower the tolerance, or leave a signal that cancels out."
    return {"error": message} if error > tolerance else {}


def check_grids(
    profiles: Mapping[str, np.ndarray], lines: Mapping[str, Lines], width: float, time: Delays, window: Window
) -> dict[str, str]:
    """Kind of warning → message. `profiles` has the response's relative size along each transformed delay."""
    warnings: dict[str, str] = {}
    ends = np.array([window.axis[0], window.axis[-1]]) - window.reference
    for axis in sorted(FREQUENCIES.values(), key=lambda axis: axis.delay):
        if (delay := axis.delay) in profiles and delay not in window.automatic:
            visible = [lines[b].visible for b in axis.blocks if b in lines]
            with_wings = np.add.outer(np.concatenate([[], *visible]), [-width, 0, width]).ravel()
            warnings |= _folding(delay, time[delay], with_wings, axis.quanta * ends)
            if window.apodization == "none":
                warnings |= _decay(delay, time[delay], profiles[delay])
    return warnings | _missed([lines[b] for b in ("eg", "fe") if b in lines], ends, window.reference)


def _folding(delay: str, grid: np.ndarray, positions: np.ndarray, window: np.ndarray) -> dict[str, str]:
    """Sampling repeats every line at multiples of 2π/step."""
    if len(grid) < 2 or not len(positions):
        return {}
    period = 2 * np.pi / (RAD_PER_FS * grid[1])
    lowest, highest = np.ceil((window[0] - positions) / period), np.floor((window[1] - positions) / period)
    if not ((lowest <= highest) & ((lowest != 0) | (highest != 0))).any():
        return {}
    reach = max(window[1] - positions.min(), positions.max() - window[0])
    step = float(f"{2 * np.pi / (RAD_PER_FS * 1.25 * reach):.2g}")
    message = (
        f"time.{delay}: a step of {grid[1]:g} fs repeats every transition each {period:.0f} cm⁻¹, which "
        f"folds a false copy into the frequency window. Set time.{delay}.step to {step:g} or less."
    )
    return {f"folding {delay}": message}


def _decay(delay: str, grid: np.ndarray, envelope: np.ndarray) -> dict[str, str]:
    left = float(envelope[-max(1, len(grid) // 20) :].max())
    if left <= _DECAYED or len(grid) < 2:
        return {}
    stop = float(f"{grid[-1] * np.log(_DECAYED / 2) / np.log(min(left, 0.7)):.2g}")
    message = (
        f"time.{delay}: the response is still {left:.0%} of its maximum at {grid[-1]:g} fs, so the spectrum "
        f"will ring. Set time.{delay}.stop to about {stop:g}, or frequency.apodization to cosine."
    )
    return {f"decay {delay}": message}


def _missed(lines: list[Lines], detunings: np.ndarray, reference: float) -> dict[str, str]:
    positions, strengths = (np.concatenate(parts) for parts in zip(*lines, strict=True))
    outside = strengths[(positions < detunings[0]) | (positions > detunings[-1])].sum() / strengths.sum()
    if outside <= _MISSED:
        return {}
    visible = positions[strengths >= _VISIBLE] + reference
    start, stop = 100 * np.floor(visible.min() / 100 - 3), 100 * np.ceil(visible.max() / 100 + 3)
    lowest, highest = detunings[[0, -1]] + reference
    message = (
        f"frequency: the window from {lowest:g} to {highest:g} cm⁻¹ misses {outside:.0%} of the "
        f"transitions' strength. Set frequency.start to {start:g} and frequency.stop to {stop:g}."
    )
    return {"window": message}
