import numpy as np

from heomcore._chain.signal import Signal, Spectra
from heomcore._signals.third_order import ThirdOrderResponse


class PumpProbe(Signal):
    """All six pathways at t1 = 0, transformed along t3. It needs no other t1."""

    name = "pump_probe"
    label = "pump–probe"
    long_name = "pump-probe spectrum"
    note = "Bleach and emission are positive."
    function = ThirdOrderResponse()
    dims = ("w3", "t2")
    units = "fs"

    def transform(self, response: np.ndarray, spectra: Spectra) -> np.ndarray:
        return spectra.fourier(response[..., 0].sum(axis=0), self.dims)
