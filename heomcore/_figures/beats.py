"""Oscillations along the waiting time: where a map beats most, and at which frequencies."""

import numpy as np
from matplotlib.figure import Figure

from heomcore._figures.page import Box, Page
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Beats
from heomcore._figures.scale import least_scale
from heomcore._figures.wording import with_units
from heomcore._units import RAD_PER_FS

_BACKGROUND_DEGREE = 4
_MOST_SAMPLES = 100  # of the map, along each frequency
_PADDING = 8
_FEWEST_PERIODS = 3  # what the background leaves of a decay looks like a beat of fewer


def beats(request: Beats, spectra: SpectraFile) -> Figure:
    signal, point, times = request.signal, request.subject.origin, spectra.axis("t2")
    w = spectra.axis("w1")
    every = -(-len(w) // _MOST_SAMPLES)
    maps = np.array(
        [spectra.read(signal.name, point, delay)[::every, ::every] for delay in range(len(times))]
    )
    traces = maps.reshape(len(times), -1)
    slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(times)), _BACKGROUND_DEGREE)
    window = np.hanning(len(times))[:, None]
    oscillations = window * (traces - slow @ np.linalg.lstsq(slow, traces)[0])
    length = _PADDING * len(times)
    amplitudes = 2 * np.abs(np.fft.rfft(oscillations, length, axis=0)) / window.sum()
    frequencies = 2 * np.pi * np.fft.rfftfreq(length, abs(times[1] - times[0]) * RAD_PER_FS)
    slowest = _FEWEST_PERIODS * _PADDING
    strongest = int(amplitudes[slowest:].max(axis=0).argmax())
    w3, w1 = w[::every][list(np.unravel_index(strongest, maps.shape[1:]))]

    notes = [
        "In the grey band a beat cannot be told from relaxation.",
        f"A beat above {frequencies[-1]:.0f} cm⁻¹ is folded back by the step of t₂.",
    ]
    width, height, left, below = 2.7, 1.6, 0.72, 0.44
    page = Page(
        2 * (left + width) + 0.2,
        below + height + 0.25,
        request.subject,
        notes + spectra.error_notes([point], [request.signal]),
    )
    trace_ax, spectrum_ax = (page.axes(Box(x, below, width, height)) for x in (left, 2 * left + width))
    units, least = spectra.units(signal.name), least_scale(spectra, request.subject, signal)
    trace_ax.plot(times, traces[:, strongest], marker=".", markersize=3)
    trace_ax.set(xlabel="$t_2$ (fs)", ylabel=with_units(signal.label, units))
    trace_ax.set_title(rf"strongest beat: $\omega_1$ = {w1:g}, $\omega_3$ = {w3:g} cm⁻¹")
    spectrum_ax.axvspan(0, frequencies[slowest], color="0.9")
    spectrum_ax.plot(frequencies, amplitudes.max(axis=1))
    spectrum_ax.set(xlabel="beat frequency (cm⁻¹)", ylabel=with_units("amplitude", units))
    spectrum_ax.set(ylim=(0, 1.08 * max(amplitudes.max(), least)), title="largest amplitude in the map")
    for ax in (trace_ax, spectrum_ax):
        ax.set_xmargin(0)
        ax.locator_params(nbins=5)
    return page.figure
