"""The errors that the step and the length of the time grids leave in a signal, on given and automatic grids.

Both are measured on the finished response, by transforming it again in rougher ways: with an end correction
of lower order, and without the last one or two *pieces* of each grid. The response cannot show a line that
its step has folded, nor a revival after its end, so the `LineModel` puts a floor under each measurement.

`step_error`, `length_error` and `model_tail` are the equations, and `GridJudge` gathers their inputs. A
*change* is the largest difference between two versions of a signal, relative to the signal's maximum. The
*visibility* v is that maximum over the scale that the signal's error is stated against. It is 1 unless the
signal nearly cancels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heomcore._spectroscopy.fourier import END_POINTS, Fourier
from heomcore._spectroscopy.line_model import LineModel, Lines, StepError
from heomcore._spectroscopy.signal import Signal, Spectra
from heomcore._spectroscopy.time_grids import FREQUENCIES, ShiftAndYield

_STEP_MARGIN = 2.0
"""m in `step_error`. The pathways of a third-order signal partly cancel, while the line model's lines add."""
_TAIL_MARGIN = 1.5
"""m in `model_tail`. A double-quantum signal starts from zero along t3, so more of it lies in the tail. Both
margins were fixed on the tuning seeds of `python -m benchmarks.accuracy grids`."""
_PIECE = 0.15
"""The length of a piece, as a share of its grid."""
_SLOWEST_FALL = 0.7
"""q_max in `length_error`. A slower decay would make the series diverge, and is left to the line model."""
_LARGEST_RESCALING = 3.0
"""k_max in `model_tail`: the most by which the measured last piece may scale up the line model's tail."""
_UNRESOLVED = 1e-5
"""δ in `model_tail`. A last piece that is smaller than this says nothing about what follows it."""

_FEWER_POINTS_GAIN = 2.0  # an end correction of lower order is taken only if it is better by this factor
_TAIL_TIMES = np.append(np.linspace(0, 4, 641), np.geomspace(4.05, 100, 100))  # in lengths of the grid


def step_error(order_change: float, visibility: float, model_errors: Sequence[float]) -> float:
    """Return the part `time_step` of a signal's error.

        ε_step = min(1, v Δ_order + m Σ_axes e)

    Δ_order is the change when each end correction takes the next lower number of points. e is the error of
    the line model on the same grid, `LineModel.step_errors`, along each frequency axis of the signal.
    """
    return min(visibility * order_change + _STEP_MARGIN * sum(model_errors), 1.0)


def length_error(last: float, last_but_one: float, visibility: float, tail: float) -> float:
    """Return the part `time_length` of a signal's error.

        ε_length = min(1, max(v Δ₁ q / (1 − q), ε_tail)),    q = min(Δ₁ / Δ₂, q_max)

    Δ₁ and Δ₂ are the changes that the `last` and the `last_but_one` piece of the grids make. The first term
    continues them as a geometric series over all the pieces that are missing. ε_tail is the `model_tail`.
    """
    fall = last / max(last_but_one, last / _SLOWEST_FALL) if last else 0.0
    return min(max(visibility * (last * fall / (1 - fall)), tail), 1.0)


def model_tail(areas: Sequence[np.ndarray], last: float, least: float) -> float:
    """Return the share of a signal that lies beyond the end of its given grids, according to the line model.

        ε_tail = m k Σ_axes A(T, ∞) / A(0, T),    k = min(max((Δ₁ + δ) / (P + δ), k_least), k_max)

    A(a, b) is the integral of the narrow model's |R(t)| from a to b, and T is the end of the grid. The factor
    k scales the model to the response: P = Σ_axes A(0.85 T, T) / A(0, T) is the model's last piece, and Δ₁
    the measured `last` one. `areas` has |R(t)| dt at T × `_TAIL_TIMES`, for each axis whose grid was given.

    Where pathways cancel, a signal starts from zero and has nodes, so its last piece may show little of what
    follows. Hence the `least` k: D − 1 if the largest pathway is D times the signal, and at least 1 for a
    double-quantum signal, whose two pathways always beat against each other.
    """
    is_inside = _TAIL_TIMES <= 1
    tail, piece = (
        float(sum(area[part].sum() / area[is_inside].sum() for area in areas))
        for part in (~is_inside, is_inside & (_TAIL_TIMES > 1 - _PIECE))
    )
    rescaling = max((last + _UNRESOLVED) / (piece + _UNRESOLVED), least)
    return _TAIL_MARGIN * tail * min(rescaling, _LARGEST_RESCALING)


@dataclass(frozen=True)
class GridJudge:
    """Chooses the end corrections for one point's signals, and measures the errors of their grids."""

    signals: Sequence[Signal]
    fourier: Fourier  # in the study's frame; its `end_points` are not read
    line_model: LineModel
    shift: ShiftAndYield
    automatic: Sequence[str]  # the delays whose grids were chosen, by trial runs that saw the response end

    @cached_property
    def end_points(self) -> dict[str, int]:
        """The number of times in the end correction of each transformed delay.

        A high order is best where the step resolves all lines, and does harm where it does not. The highest
        order is taken whose error in the line model is not much above the least.
        """
        chosen = {}
        for dim, errors in self._model_errors.items():
            is_mixed = any(not signal.is_line_shape for signal in self.signals if dim in signal.frequencies)
            sums = {count: error.of_real_part + is_mixed * error.of_whole for count, error in errors.items()}
            acceptable = _FEWER_POINTS_GAIN * min(sums.values())
            chosen[FREQUENCIES[dim].delay] = max(count for count in sums if sums[count] <= acceptable)
        return chosen

    def measure(self, spectra: Spectra) -> Callable[[Signal, float, float], tuple[float, float]]:
        """Return a function that gives the `step_error` and the `length_error` of a signal.

        That function also takes the signal's visibility, and its dimming: the largest pathway over its scale.
        The signals share the rougher versions of `spectra` that it makes. Without a transform both are 0.
        """
        whole = spectra.rougher if spectra.convolution else _at_few_delays(spectra)  # enough for a change
        lower = {
            delay: max((n for n in END_POINTS if n < now), default=0)
            for delay, now in self.end_points.items()
        }
        lower_order = Spectra(whole.responses, replace(whole.fourier, end_points=lower))
        shorter, shortest = _without_end(whole, pieces=1), _without_end(whole, pieces=2)

        def errors(signal: Signal, visibility: float, dimming: float) -> tuple[float, float]:
            """Return ε_step and ε_length of one signal."""

            def change(one: Spectra, other: Spectra) -> float:
                return signal.size_of(one[signal] - other[signal]) / size

            if not (spectra[signal].any() or spectra.responses[signal.function].any()):
                return 0.0, 0.0  # it is zero on any grid, as a monomer's double-quantum signal is
            size, step, length = signal.size_of(spectra[signal]) or 1.0, 0.0, 0.0
            uses_nodes = spectra.convolution and signal.function.direction  # then no time step enters it
            if signal.frequencies and not uses_nodes:
                step = step_error(change(whole, lower_order), visibility, self._folding(signal))
            # Under an apodization, the length of the grids is a part of what was asked for.
            if signal.frequencies and self.fourier.apodization == "none":
                last = change(whole, shorter)
                least = max(dimming - 1, float("w2" in signal.frequencies))
                tail = model_tail(self._areas(signal, spectra), last, least)
                length = length_error(last, change(shorter, shortest), visibility, tail)
            return step, length

        return errors

    def _lines(self, dim: str, emits: bool) -> Lines:
        return self.line_model.lines_along(dim, self.shift, emits=emits)

    @cached_property
    def _model_errors(self) -> dict[str, dict[int, StepError]]:
        """The line model's errors of the step, by frequency axis and by the number of end points."""
        mean, errors = self.fourier.reference + self.fourier.mean_detuning, {}
        for dim, axis in FREQUENCIES.items():
            if along := [signal for signal in self.signals if dim in signal.frequencies]:
                detunings = {dim: self.fourier.frequencies[dim] - axis.quanta * mean}
                centred = Fourier(self.fourier.time, detunings, 0.0, self.fourier.apodization)
                emits = any(signal.emits_along(dim) for signal in along)
                errors[dim] = self.line_model.step_errors(centred, dim, self._lines(dim, emits), emits=emits)
        return errors

    def _folding(self, signal: Signal) -> list[float]:
        """Return e of `step_error` for each axis. A map mixes the real and imaginary parts of its lines."""
        errors = (self._model_errors[w][self.end_points[FREQUENCIES[w].delay]] for w in signal.frequencies)
        return [error.of_real_part if signal.is_line_shape else error.of_whole for error in errors]

    def _areas(self, signal: Signal, spectra: Spectra) -> list[np.ndarray]:
        """Return the `areas` of `model_tail`."""
        areas, has_echo = [], signal.frequencies == ["w3", "w1"]
        for dim in (dim for dim in signal.frequencies if FREQUENCIES[dim].delay not in self.automatic):
            axis, lines = FREQUENCIES[dim], self._lines(dim, signal.emits_along(dim))
            times = self.fourier.time[axis.delay][-1] * _TAIL_TIMES
            envelope = self.line_model.envelope(times, axis.quanta, has_echo=has_echo)
            sizes = envelope * np.abs(lines.response(times)) / lines.strengths.sum()
            if spectra.convolution and signal.function.direction and dim != "w3":
                sizes = np.maximum(sizes, spectra.convolution.overlap(times))  # long pulses prolong a signal
            areas.append(sizes * np.gradient(times))
        return areas


def _at_few_delays(spectra: Spectra) -> Spectra:
    """Return the same impulsive spectra at only a few values of the delays that are not transformed."""
    time, responses = dict(spectra.fourier.time), dict(spectra.responses)
    for function, values in spectra.responses.items():
        time |= function.checked_times(spectra.fourier.time)
        responses[function] = function.at_checked_times(values)
    is_same = all(responses[function] is values for function, values in spectra.responses.items())
    return spectra if is_same else Spectra(responses, replace(spectra.fourier, time=time))


def _without_end(spectra: Spectra, pieces: int) -> Spectra:
    """Return the same spectra without this number of `pieces` at the end of each transformed grid."""
    fourier = spectra.fourier
    lengths = {delay: len(fourier.time[delay]) for delay in fourier.end_points}
    cuts = {delay: slice(max(n - pieces * max(round(_PIECE * n), 1), 1)) for delay, n in lengths.items()}
    responses = {
        function: values[tuple(cuts.get(dim, slice(None)) for dim in function.dims)]
        for function, values in spectra.responses.items()
    }
    shorter = replace(
        fourier, time={**fourier.time, **{delay: fourier.time[delay][cut] for delay, cut in cuts.items()}}
    )
    return Spectra(responses, shorter, spectra.convolution and replace(spectra.convolution, fourier=shorter))
