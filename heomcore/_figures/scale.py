"""The intensity scale of a figure: its strongest frame, unless all that it shows is numerical noise."""

from typing import Any

import numpy as np

from heomcore._figures.processes import pathway_frames
from heomcore._figures.reader import Index, Spectra
from heomcore._figures.wording import rounded_text

_ROUNDING = 1e-4
_COHERENCE_FS = 50.0
_UNCANCELLED_SHARE = 0.1


def least_scale(spectra: Spectra, request: dict[str, Any], signal: str) -> float:
    """The scale on which a signal that vanishes by symmetry or cancellation looks empty."""
    # A typical signal has a squared dipole for each two pulses, and a coherence time for each transform.
    typical = request["strength"] * _COHERENCE_FS
    if signal == "pump_probe":
        typical *= request["strength"]
    elif signal in ("rephasing", "nonrephasing", "absorptive", "double_quantum"):
        typical **= 2
    least = _ROUNDING * typical or 1.0
    if signal == "double_quantum":
        least = max(least, _UNCANCELLED_SHARE * _uncancelled_peak(spectra, request["origin"]))
    return least


def _uncancelled_peak(spectra: Spectra, point: Index) -> float:
    """The size of a signal whose pathways add up. At U = V = 0, R7 cancels R8 only to the tolerance."""
    for signal in ("rephasing", "nonrephasing", "absorptive"):
        if signal in spectra:
            return float(np.abs(spectra.read(signal, point)).max())

    (frames,) = pathway_frames(spectra, point, [["R8"]], [0])
    return float(np.abs(frames).max())


def scale_note(spectra: Spectra, signal: str, scale: float) -> str:
    return f"Intensity 1 is {rounded_text(scale, 3)} {spectra.units(signal)}, on a nonlinear colour scale."
