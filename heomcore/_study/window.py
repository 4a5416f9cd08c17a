"""The default rotating frame and frequency window."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._model import decode_matrix, offsets
from heomcore._study import schema
from heomcore._study.advice import levels_holding
from heomcore._study.study import Point
from heomcore._units import BOLTZMANN, RAD_PER_FS

_VISIBLE = 1e-3  # the strength of the weakest transition that counts, against the strongest
_SIDEBAND = 1e-2  # the weight of a vibrational progression that may fall outside
_DEVIATIONS = 4  # standard deviations of a line that the window holds
_MOST_STEPS = 300
_ROUND_STEPS = ("1", "1.5", "2", "2.5", "3", "4", "5", "6", "8", "10")


def central_frequency(system: dict[str, Any]) -> float:
    """The mean site energy; for blocks, the mean level of e above the lowest of g."""
    mean = offsets(system)["e"]
    if "blocks" in system:
        return mean - float(np.linalg.eigvalsh(decode_matrix(system["blocks"]["H_gg"]))[0])
    return mean


def resolve_window(
    given: schema.Frequency,
    reference: float,
    points: tuple[Point, ...],
    times: list[list[float]],
    doubles: bool,
) -> dict[str, float]:
    """start, stop and step: those given, and the rest chosen to show every point on these time grids."""
    start, stop, step = given.start, given.stop, given.step
    if start is not None and stop is not None:
        if stop <= start:
            raise StudyError(f"frequency.stop is {stop:g}, not above frequency.start, {start:g}. Raise it.")
        return {"start": start, "stop": stop, "step": step or _dividing_step(start, stop)}
    low, high = _wanted_range(points, reference, times, doubles)
    width = high - low
    if start is not None:
        low, high = start, high if high > start else start + width
    if stop is not None:
        low, high = low if low < stop else stop - width, stop
    exact_step = Decimal(repr(step)) if step else _round_steps((high - low) / _MOST_STEPS)[0]
    anchor = Decimal(repr(start if start is not None else stop or 0))  # a given end lies on the axis
    first = math.floor((Decimal(repr(low)) - anchor) / exact_step)
    last = math.ceil((Decimal(repr(high)) - anchor) / exact_step)
    return {
        "start": float(anchor + first * exact_step),
        "stop": float(anchor + last * exact_step),
        "step": float(exact_step),
    }


def _round_steps(smallest: float) -> list[Decimal]:
    exponent = math.floor(math.log10(max(smallest, 1e-9)))
    steps = sorted({Decimal(step).scaleb(exponent + decade) for decade in (0, 1) for step in _ROUND_STEPS})
    return [step for step in steps if step >= smallest]


def _dividing_step(start: float, stop: float) -> float:
    """A step that ends on `stop`: a round one if there is one."""
    width = Decimal(repr(stop)) - Decimal(repr(start))
    steps = _round_steps(float(width) / _MOST_STEPS)[:4]
    return float(next((step for step in steps if width % step == 0), width / 250))


def _wanted_range(
    points: tuple[Point, ...], reference: float, times: list[list[float]], doubles: bool
) -> tuple[float, float]:
    known: dict[Any, Any] = {}

    def once(function: Callable[..., Any], part: Any, *others: Any) -> Any:
        key = function, id(part), *others  # points share the sections that they have in common
        if key not in known:
            known[key] = function(part, *others)
        return known[key]

    lines, edges = [], []
    for point in points:
        settings = point.settings
        system, thermal = settings["system"], BOLTZMANN * settings["temperature"]
        if "blocks" in system:
            low, high = once(_block_transitions, system, doubles)
        else:
            low, high = once(_aggregate_transitions, system, doubles)
        variance = max(settings["disorder"]["sigma"]) ** 2 if settings["disorder"] else 0.0
        stokes_shift = wing = 0.0
        for bath in settings["baths"]:
            if bath["type"] == "tabulated":
                reorganization, mean_frequency, sideband = once(_table_moments, bath["table"])
                reorganization = bath["reorganization"] or reorganization
                figures = reorganization, _variance(reorganization, mean_frequency, thermal), sideband
            else:
                figures = _line_figures(bath, thermal)
            scale = once(_operator_scale, bath["operator"]) if "operator" in bath else 1.0
            stokes_shift += 2 * scale * figures[0]
            variance += scale * figures[1]
            wing = max(wing, figures[2])
        margin = max(_DEVIATIONS * math.sqrt(variance), wing + 2 * math.sqrt(variance))
        lines += [low, high]
        edges += [low - stokes_shift - margin, high + margin]

    ringing = 4 * 2 * math.pi / (RAD_PER_FS * min(grid[-1] for grid in times))  # four periods of the sinc
    nyquist = math.pi / (RAD_PER_FS * max(grid[1] for grid in times))
    low, high = min(edges) - ringing, max(edges) + ringing
    # Beyond the Nyquist range a spectrum only repeats itself, so go there only for a transition.
    if min(lines) > reference - nyquist:
        low = max(low, reference - nyquist)
    if max(lines) < reference + nyquist:
        high = min(high, reference + nyquist)
    return low, max(high, low + 1e-9 * abs(low))


def _aggregate_transitions(system: dict[str, Any], doubles: bool) -> tuple[float, float]:
    """The lowest and highest transition, from the one-exciton band alone so that it stays cheap."""
    hamiltonian = decode_matrix(system["hamiltonian"])
    energies, states = np.linalg.eigh(hamiltonian)
    # A state that is dark by symmetry still shows from e to f; one on sites without dipoles does not.
    dipoles = np.array(system["dipoles"])
    weights = ((dipoles / abs(dipoles).max()) ** 2).sum(axis=1) @ abs(states) ** 2
    visible = energies[weights >= _VISIBLE * weights.max()]
    low, high = float(visible[0]), float(visible[-1])
    if doubles and len(energies) > 1:
        shifts = [0.0, system["U"], *(u for row in system["U_pairs"] or () for u in row)]
        # Two excitons that exclude each other move a transition by up to about one coupling.
        exclusion = float(abs(np.triu(hamiltonian, 1)).max()) if len(energies) > 2 else 0.0
        low, high = low + min(shifts) - exclusion, high + max(shifts) + exclusion
    relaxation = progression = 0.0
    for mode in system["vibrations"]:
        quanta = min(levels_holding(mode["huang_rhys"], _SIDEBAND), mode["levels"]) - 1
        relaxation += mode["huang_rhys"] * mode["frequency"]
        progression = max(progression, quanta * mode["frequency"])
    if any(len(mode["sites"]) < len(energies) for mode in system["vibrations"]):
        return low - relaxation - progression, high + progression
    return low - relaxation - progression, high + max(progression - relaxation, 0)


def _block_transitions(system: dict[str, Any], doubles: bool) -> tuple[float, float]:
    """The lowest and highest transition between eigenstates that has a visible strength."""
    blocks = system["blocks"]
    names = "gef" if doubles and blocks["H_ff"] is not None else "ge"
    eigen = {u: np.linalg.eigh(decode_matrix(blocks[f"H_{u}{u}"])) for u in names}
    frequencies = []
    for lower, upper in zip(names, names[1:], strict=False):
        dipoles = decode_matrix(blocks[f"mu_{upper}{lower}"])
        if dipoles.any():
            strengths = abs(eigen[upper][1].conj().T @ (dipoles / abs(dipoles).max()) @ eigen[lower][1]) ** 2
            gaps = np.subtract.outer(eigen[upper][0], eigen[lower][0])
            frequencies += gaps[strengths >= _VISIBLE * strengths.max()].tolist()
    return min(frequencies), max(frequencies)


def _variance(reorganization: float, frequency: float, thermal: float) -> float:
    """λ ω coth(ω / 2kT): the variance of a gap that one mode of this frequency modulates."""
    return reorganization * frequency / math.tanh(frequency / (2 * thermal))


def _line_figures(bath: dict[str, Any], thermal: float) -> tuple[float, float, float]:
    """A bath's λ, the variance that it gives a line, and how far its sidebands or Lorentzian wings reach."""
    if bath["type"] == "exponentials":
        terms = [(complex(*term["amplitude"]), complex(*term["rate"])) for term in bath["terms"]]
        sidebands = [abs(rate.imag) for c, rate in terms if abs(c) > _SIDEBAND * abs(rate) ** 2]
        reorganization = abs(sum(c / rate for c, rate in terms).imag)
        return reorganization, abs(sum(c.real for c, _ in terms)), max([10 * bath["white_noise"], *sidebands])
    reorganization = bath["reorganization"]
    if bath["type"] == "drude":
        frequency, sideband = 1 / (RAD_PER_FS * bath["correlation_time"]), 0.0
    else:
        frequency = bath["frequency"] * min(1, bath["frequency"] / bath["damping"])
        sideband = frequency if reorganization > _SIDEBAND * frequency else 0.0
    return reorganization, _variance(reorganization, frequency, thermal), sideband


def _table_moments(table: list[list[float]]) -> tuple[float, float, float]:
    """λ, the mean frequency of the modes that make it up, and the frequency of the last visible sideband."""
    frequencies, density = np.array(table).T
    frequencies = np.maximum(frequencies, 1e-12)
    shares = np.gradient(frequencies) * density / (np.pi * frequencies)
    huang_rhys_above = np.cumsum((shares / frequencies)[::-1])[::-1]
    sideband = frequencies[huang_rhys_above > _SIDEBAND].max(initial=0.0)
    mean_frequency = shares @ frequencies / shares.sum() if shares.any() else frequencies[-1]
    return float(shares.sum()), float(mean_frequency), float(sideband)


def _operator_scale(operator: dict[str, Any]) -> float:
    """The square of the largest change of Q in an optical transition."""
    g, e, f = (np.zeros(1) if q is None else np.linalg.eigvalsh(decode_matrix(q)) for q in operator.values())
    changes = [e[-1] - g[0], g[-1] - e[0]] + (
        [] if operator["Q_ff"] is None else [f[-1] - e[-1], e[0] - f[0]]
    )
    return float(max(changes)) ** 2
