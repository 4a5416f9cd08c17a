"""The pump–probe, or transient absorption, spectrum.

One pump pulse gives the first two interactions, so this is the third-order response at t1 = 0. It equals 1/π
times the absorptive 2D spectrum integrated over ω₁ in rad/fs, but needs no scan of t1.
"""

from collections.abc import Collection

import numpy as np

from heomcore._signals.third_order import ThirdOrderResponse, ThirdOrderSignal
from heomcore._spectroscopy.fourier import Fourier
from heomcore._spectroscopy.pathways import Pathway
from heomcore._spectroscopy.pulses import Laser
from heomcore._spectroscopy.signal import Spectra
from heomcore._units import RAD_PER_FS


class PumpProbe(ThirdOrderSignal):
    """All six pathways at t1 = 0, transformed along t3. It needs no other t1."""

    name = "pump_probe"
    label = "pump–probe"
    long_name = "pump-probe spectrum"
    note = "Bleach and emission are positive."
    parts_name = "pump_probe_parts"
    dims = ("w3", "t2")
    units = "fs"
    takes_negative_delays = True

    def of_pathway(self, pathway: Pathway, response: np.ndarray, fourier: Fourier) -> np.ndarray:
        return fourier(response[..., 0], self.dims)

    def _part(self, pathways: Collection[Pathway], spectra: Spectra) -> np.ndarray:
        if spectra.convolution:
            # Coinciding pulses act in each order only half the time, where the impulsive sum counts both.
            return np.asarray(2 * spectra.convolution.at_zero_delay(pathways))
        chosen = [pathway in pathways for pathway in self.function.pathways]
        return spectra.fourier(spectra.responses[self.function][..., 0][chosen].sum(axis=0), self.dims)

    def filtered(self, spectra: Spectra, laser: Laser | None) -> np.ndarray:
        """Filter ω₃ by the probe, and sum over t1 with the pump's autocorrelation as the weights."""
        if not laser:
            return spectra[self]
        fourier, t1 = spectra.fourier, spectra.fourier.time["t1"]
        weights: np.ndarray = np.ones(1)
        if len(t1) > 1:
            w = 2 * np.pi / RAD_PER_FS * np.fft.fftfreq(8 * len(t1), t1[1])
            autocorrelation = np.fft.ifft(laser.gain("w1", w + fourier.reference))[: len(t1)]
            weights = autocorrelation * np.where(t1 > 0, 2, 1)  # trapezoid, times the 2 of `transform`
        by_pathway = zip(ThirdOrderResponse.pathways, spectra.responses[self.function], strict=True)
        pumped = sum(values @ (weights.conj() if p.dagger else weights) for p, values in by_pathway)
        return np.asarray(self._gains(laser, fourier) * fourier(np.asarray(pumped), self.dims))
