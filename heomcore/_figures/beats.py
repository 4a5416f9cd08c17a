"""The figure of beats: how a 2D or pump–probe spectrum oscillates along the waiting time.

A slow polynomial is subtracted from the trace of each sample of the spectrum. The remainder is Fourier
transformed under a Hann window, and scaled so that A cos(ωt₂) has the amplitude A.
"""

import numpy as np
from matplotlib.figure import Figure

from heomcore._figures.contours import Map, map_profiles
from heomcore._figures.labels import short_text, symbol
from heomcore._figures.page import LEFT, Page
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Request
from heomcore._figures.scales import DelayAxis, SpectralAxis, cell_edges, profile
from heomcore._units import RAD_PER_FS

_SIDE = 1.6  # of each panel, in inches
_MOST_SAMPLES = 10_000  # the spectrum is thinned to this many samples: 100 × 100 for a map
_BACKGROUND_DEGREE = 4  # the degree of the polynomial in t2 that stands for relaxation
_PADDING = 8  # zeros lengthen a trace by this factor, so that its Fourier transform is a smooth curve
_FEWEST_PERIODS = 3  # a beat with fewer periods in the range of t2 may be a decay that the polynomial missed
_BEAT_LABEL = "beat frequency (cm⁻¹)"  # in any units, since a beat is a splitting and has no wavelength


def beats(request: Request, spectra: SpectraFile) -> Figure:
    """Draw the trace that oscillates most, the amplitude of each beat frequency, and a map of amplitudes.

    For a 2D spectrum that map shows where the strongest beat lies. For pump–probe it shows every beat
    frequency along ω₃.
    """
    ((signal, delays),), dims = request.frames, request.signals[0].frequencies
    times, least_scale = spectra.axis("t2")[delays], spectra.least_scale(request, signal)
    spectral, w, values = _read_window(request, spectra)
    frequencies, amplitudes = _beat_spectra(times, values)
    slowest, largest = _FEWEST_PERIODS * _PADDING, amplitudes.reshape(len(frequencies), -1).max(axis=1)
    beat = slowest + int(largest[slowest:].argmax())
    place = np.unravel_index(amplitudes[beat].argmax(), values.shape[1:])

    notes = [
        "In the grey band a beat cannot be told from relaxation.",
        f"A beat above {frequencies[-1]:.0f} cm⁻¹ is folded back by the step of t₂.",
        spectra.error_note([request.point], [signal]),
    ]
    page = Page(request.heading, notes, _SIDE, _SIDE, columns=3, column_gap=LEFT, right=0.85, above=0.38)
    left, middle, right = (page.panel(column=column) for column in range(3))
    delay_axis = DelayAxis.of(request.figures, times)
    left.plot(delay_axis.values(times), values[:, *place], marker=".", markersize=3)
    delay_axis.apply(left.xaxis)
    named = zip(dims, spectral.texts(w[list(place)]), strict=True)
    left.set_title("\n".join([f"${symbol(dim, spectral.units)}$ = {text}" for dim, text in named][::-1]))
    left.set_ylabel(signal.label)

    middle.axvspan(0, frequencies[slowest], color="0.9")
    middle.plot(frequencies, largest)
    middle.set(xlabel=_BEAT_LABEL, ylabel="largest amplitude", ylim=(0, 1.08 * max(*largest, least_scale)))

    x = cell_edges(right.xaxis, spectral.values(w))
    if len(dims) == 2:
        y, cells = x, amplitudes[beat]
        spectral.apply(right.yaxis, dims[0])
        right.axline((x[0], x[0]), slope=1, color="0.35", linewidth=0.3)
        right.set_title(f"beat at {short_text(frequencies[beat])} cm⁻¹")
    else:
        y, cells = cell_edges(right.yaxis, frequencies[slowest:]), amplitudes[slowest:]
        right.set_ylabel(_BEAT_LABEL)
    mesh = right.pcolormesh(
        x, y, cells, cmap="Reds", clim=(0, max(largest[beat], least_scale)), rasterized=True
    )
    spectral.apply(right.xaxis, dims[-1])
    page.colorbar(mesh, right, "amplitude")
    for ax in (left, middle, right):
        ax.locator_params(nbins=3)
    return page.figure


def _read_window(request: Request, spectra: SpectraFile) -> tuple[SpectralAxis, np.ndarray, np.ndarray]:
    """Return the figure's axis, the frequencies that are kept, and the spectrum [t2, w3] or [t2, w3, w1]."""
    ((signal, delays),), w = request.frames, spectra.axis("w3")
    count, least_scale = len(signal.frequencies), spectra.least_scale(request, signal)
    if count == 2:
        maps = (Map("w1", w, w, spectra.read(signal.name, request.point, delay)) for delay in delays)
        profiles = map_profiles(maps, least_scale)
    else:
        profiles = [profile(w, spectra.read_delays(signal.name, request.point, delays), least_scale)]
    spectral = SpectralAxis.of(request.figures, profiles)
    shown = spectral.samples(w)
    kept = slice(shown.start, shown.stop, -(-len(w[shown]) // round(_MOST_SAMPLES ** (1 / count))))
    values = [spectra.read(signal.name, request.point, delay)[(kept,) * count].copy() for delay in delays]
    return spectral, w[kept], np.array(values)


def _beat_spectra(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return beat frequencies in cm⁻¹, and the amplitudes [frequency, ...] of `values` [time, ...]."""
    traces = values.reshape(len(times), -1)
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(times)), _BACKGROUND_DEGREE)
    window, length = np.hanning(len(times))[:, None], _PADDING * len(times)
    # The background is fitted under the same window, or a fast decay at the start would bend it elsewhere.
    background = polynomials @ np.linalg.lstsq(np.sqrt(window) * polynomials, np.sqrt(window) * traces)[0]
    oscillations = window * (traces - background)
    amplitudes = 2 * np.abs(np.fft.rfft(oscillations, length, axis=0)) / window.sum()
    frequencies = 2 * np.pi * np.fft.rfftfreq(length, (times[1] - times[0]) * RAD_PER_FS)
    return frequencies, amplitudes.reshape(-1, *values.shape[1:])
