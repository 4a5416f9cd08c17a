"""The figure that compares a bath with its expansion in exponentials.

The hierarchy does not see a bath as the user gave it. It sees the expansion of its correlation function,

    C(t) ≈ Σ c exp(−γt) + 2Δδ(t),

where Δ is white noise that stands for the fastest terms. The figure shows the spectral density J(ω) and C(t),
each as given (a broad, pale curve) and as expanded (a dashed curve).
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heomcore._figures.labels import axis_label, literal, shortened
from heomcore._figures.page import BELOW, Page
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Request
from heomcore._model.expansion import Expansion
from heomcore._model.thermal_bath import ThermalBath
from heomcore._spectroscopy.signal import SIGNALS
from heomcore._units import RAD_PER_FS

_LONGEST_FS = 2000.0  # the longest time over which C(t) is drawn
_MOST_PERIODS = 16  # the most periods of the bath's fastest vibration that the eye can follow in one panel

_GIVEN: dict[str, Any] = {"linewidth": 2.6, "alpha": 0.4, "solid_capstyle": "butt"}
_EXPANDED: dict[str, Any] = {"linewidth": 1.0, "linestyle": "--", "color": "k"}


def baths(request: Request, spectra: SpectraFile) -> Figure:
    """Draw a row of J(ω) and C(t) for each requested *form* of one bath: its parameters and a temperature."""
    notes = ["λ = (1/π) ∫ J(ω)/ω dω over ω > 0.", "The white noise 2Δδ(t) is not drawn in C(t)."]
    if any(form.bath._at(form.temperature).can_merge for form in request.baths):
        notes.append("Modes that no signal shows may be merged.")
    notes.append(spectra.error_note([form.point for form in request.baths], list(SIGNALS.values())))
    page = Page(request.heading, notes, 2.7, 1.75, len(request.baths), 2, row_gap=BELOW + 0.3, above=0.3)
    for row, (bath, temperature, position, point, point_label) in enumerate(request.baths):
        left, right = page.panel(row, 0), page.panel(row, 1)
        draw_bath(left, right, bath._at(temperature), spectra.expansions(point)[position])
        where = f", as expanded for {point_label}" if point_label else ""
        title = shortened(f"{bath.type.capitalize()}, {temperature:g} K{where}", 125)
        left.set_title(literal(title), loc="left", y=1, pad=12, size=8 if len(title) < 95 else 6.5)
    return page.figure


def draw_bath(density_ax: Axes, correlation_ax: Axes, bath: ThermalBath, expansion: Expansion) -> None:
    """Draw J(ω) and C(t) of a bath and of its expansion, with the reorganization energy λ of each."""
    w = _frequencies(bath, expansion)
    label = f"given, λ = {bath.reorganization + 0:.4g} cm⁻¹"  # adding 0 turns −0.0 into 0.0
    density_ax.plot(w, bath.spectral_density(w), color="C0", label=label, **_GIVEN)
    label = f"expanded, λ = {expansion.reorganization + 0:.4g} cm⁻¹"
    density_ax.plot(w, expansion.spectral_density(w), label=label, **_EXPANDED)
    density_ax.set(xlim=(0, w[-1]), xlabel=axis_label("w"), ylabel=r"$J(\omega)$ (cm⁻¹)")

    t, count = _times(bath, expansion), len(expansion.rates)
    given, expanded = bath.correlation(t), expansion.correlation(t)
    correlation_ax.plot(t, given.real, color="C0", label="given, real part", **_GIVEN)
    correlation_ax.plot(t, given.imag, color="C3", label="given, imaginary part", **_GIVEN)
    label = f"{count} exponential{'s' * (count != 1)}, Δ = {expansion.white_noise:.3g} cm⁻¹"
    correlation_ax.plot(t, expanded.real, label=label, **_EXPANDED)
    correlation_ax.plot(t, expanded.imag, **_EXPANDED)
    correlation_ax.set(xlim=(0, t[-1]), xlabel="$t$ (fs)", ylabel="$C(t)$ (cm⁻²)")

    for ax in (density_ax, correlation_ax):
        ax.axhline(0, color="0.7", linewidth=0.5, zorder=0)
        ax.locator_params(nbins=5)
        ax.legend(loc="upper right", frameon=False)
        # The legend takes the top 30 % of the right two thirds, so the curves must stay below that.
        (low, high), curves = ax.get_ylim(), [np.asarray(line.get_ydata()) for line in ax.lines]
        highest = max(curve[len(curve) // 3 :].max() for curve in curves)
        ax.set_ylim(low, max(high, low + (highest - low) / 0.7))


def _frequencies(bath: ThermalBath, expansion: Expansion) -> np.ndarray:
    """Return the frequencies in cm⁻¹ at which to draw J(ω): an even grid, with more points on each peak.

    The grid ends somewhat beyond the last frequency at which J is a fifth of its maximum, and beyond the
    frequencies that make up 95 % of λ.
    """
    w, highest = np.union1d(np.geomspace(0.1, 1e5, 6000), bath.resonances.imag), 1000.0
    if (density := np.abs(bath.spectral_density(w))).any():
        shares = density * np.gradient(w) / w  # each frequency's contribution to λ, up to a factor
        matters = (density >= 0.2 * density.max()) | (np.cumsum(shares) < 0.95 * shares.sum())
        highest = 1.3 * float(w[matters][-1])
    # A complex rate is a peak, with its imaginary part as the centre and its real part as the width.
    peaks = np.append(bath.resonances, expansion.rates[expansion.rates.imag > 0])
    on_peaks = peaks.imag + np.outer(np.sinh(np.linspace(-3, 3, 25)), peaks.real)
    w = np.union1d(np.linspace(0, highest, 1500), on_peaks)
    return w[(w > 0) & (w <= highest)]


def _times(bath: ThermalBath, expansion: Expansion) -> np.ndarray:
    """Return the times in fs at which to draw C(t), which end where it has fallen to 1 %.

    `_LONGEST_FS` or `_MOST_PERIODS` may end them sooner. They leave out t = 0, where Re C diverges if J falls
    as 1/ω.
    """
    t = np.geomspace(1, _LONGEST_FS, 1000)
    size = np.abs(expansion.correlation(t))
    period = 2 * np.pi / (RAD_PER_FS * bath.resonances.imag.max(initial=1.0))
    return np.linspace(0, min(t[size >= 0.01 * size.max()][-1], _MOST_PERIODS * period), 401)[1:]
