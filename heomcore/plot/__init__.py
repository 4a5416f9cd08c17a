"""Plots for notebooks and papers. Each function draws on the Matplotlib axes it is given, and returns them.

Without axes it opens a new pyplot figure. Select one point first, with `.sel` or `.isel`.
"""

from heomcore.plot._bath import bath
from heomcore.plot._spectra import spectrum_1d, spectrum_2d, trace

__all__ = ["bath", "spectrum_1d", "spectrum_2d", "trace"]
