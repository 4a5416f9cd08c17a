"""What the step and the length of automatic grids do to the signals, measured on the finished response."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from heomcore._chain.function import TimeFunction
from heomcore._chain.signal import Signal, Spectra
from heomcore._response.laser import Laser

_PIECE = 0.15  # of a grid's length
_SLOWEST_FALL = 0.7  # from one such piece to the next; what falls more slowly is noise


def grid_errors(signals: Sequence[Signal], spectra: Spectra, laser: Laser | None) -> dict[Signal, float]:
    """Relative to each signal's maximum. `spectra` are impulsive, and a `laser` only weighs them.

    The step's is the change to a rougher end correction. The length's continues the series of what the
    last two pieces of the grids added. With apodization, the length is a part of what is asked for.
    """
    fourier, responses = spectra.fourier, spectra.responses
    rougher = Spectra(responses, replace(fourier, end_points=fourier.end_points - 2))
    shorter, shortest = (_without(pieces * _PIECE, responses, spectra) for pieces in (1, 2))

    def seen(signal: Signal, own: Spectra) -> np.ndarray:
        return (signal.filtered(own, laser) if laser and signal.function.direction else own[signal]).real

    def change(signal: Signal, one: Spectra, other: Spectra) -> float:
        return float(np.abs(seen(signal, one) - seen(signal, other)).max())

    errors = {}
    for signal in (signal for signal in signals if signal.frequencies):
        error = change(signal, spectra, rougher)
        if fourier.apodization == "none" and (last := change(signal, spectra, shorter)):
            fall = last / max(change(signal, shorter, shortest), last / _SLOWEST_FALL)
            error += last * fall / (1 - fall)
        errors[signal] = error / (signal.size_of(seen(signal, spectra)) or 1.0)
    return errors


def _without(share: float, responses: Mapping[TimeFunction, np.ndarray], spectra: Spectra) -> Spectra:
    """Without this last share of each automatic grid."""
    fourier = spectra.fourier
    kept = {
        delay: round((1 - share * (delay in fourier.corrected)) * len(grid))
        for delay, grid in fourier.time.items()
    }
    values = {}
    for function, own in responses.items():
        counts = [*own.shape[: -len(function.delays)], *(kept[delay] for delay in function.delays)]
        values[function] = own[tuple(map(slice, counts))]
    return Spectra(
        values, replace(fourier, time={delay: fourier.time[delay][:count] for delay, count in kept.items()})
    )
