"""What interpolating the response, and cutting the pulses short, do to the signals of finite pulses."""

from collections.abc import Sequence

import numpy as np

from heomcore._chain.signal import Signal, Spectra

_LEFT = 0.5  # of the change; mostly 0.2 to 0.4 on the calibration models


def pulse_errors(signals: Sequence[Signal], spectra: Spectra, strength: float) -> dict[Signal, float]:
    """From the change to a rougher calculation, relative to each signal's maximum."""
    if not spectra.convolution:
        return {}
    convolution, places = spectra.convolution.rougher()
    rough, errors = Spectra(spectra.responses, convolution.fourier, convolution), {}
    for signal in (signal for signal in signals if signal.function.direction):
        values = spectra[signal]
        axes = zip(signal.dims, values.shape, strict=True)
        change = values[np.ix_(*(places.get(dim, np.arange(n)) for dim, n in axes))] - rough[signal]
        errors[signal] = _LEFT * signal.size_of(change) / max(signal.size_of(values), signal.noise(strength))
    return errors
