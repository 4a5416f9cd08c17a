"""Exact two-dimensional electronic spectra from the hierarchical equations of motion.

`simulate` computes a `Study` in memory, `open_results` opens what the command `heomcore run` has stored, and
`fit` fits a study to measured spectra. The names in `__all__` are the public interface. Whatever starts with
an underscore is private.

Throughout the code, "the paper" and the numbers of equations refer to J. Xu, R.-X. Xu, D. Abramavicius,
H. Zhang and Y. Yan, Chin. J. Chem. Phys. (2011).
"""

import os as _os
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from heomcore._errors import StudyError, StudyWarning
from heomcore._version import __version__

if _TYPE_CHECKING:  # editors and type checkers cannot follow `__getattr__`, and "as" tells them of an export
    from heomcore import baths as baths
    from heomcore import plot as plot
    from heomcore import systems as systems
    from heomcore._analysis.beats import beating_map as beating_map
    from heomcore._analysis.decay import decay_spectra as decay_spectra
    from heomcore._analysis.pathways import pathway_spectrum as pathway_spectrum
    from heomcore._analysis.peaks import center_line_slope as center_line_slope
    from heomcore._analysis.peaks import peak_trace as peak_trace
    from heomcore._analysis.polarization import anisotropy as anisotropy
    from heomcore._fit import fit as fit
    from heomcore._inspection import ados_at as ados_at
    from heomcore._inspection import bath_expansion as bath_expansion
    from heomcore._measurement import read_measurement as read_measurement
    from heomcore._planning import plan as plan
    from heomcore._run.results import open_results as open_results
    from heomcore._simulate import simulate as simulate
    from heomcore._study import Study as Study

# Many cluster file systems cannot lock, and no file is ever changed in place. HDF5 reads this when it loads.
_os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# These names are imported on first use, so that a job of the workflow loads only what it needs.
_SUBPACKAGES = ("baths", "plot", "systems")
_MODULE_OF_NAME = {
    "Study": "_study",
    "ados_at": "_inspection",
    "anisotropy": "_analysis.polarization",
    "bath_expansion": "_inspection",
    "beating_map": "_analysis.beats",
    "center_line_slope": "_analysis.peaks",
    "decay_spectra": "_analysis.decay",
    "fit": "_fit",
    "open_results": "_run.results",
    "pathway_spectrum": "_analysis.pathways",
    "peak_trace": "_analysis.peaks",
    "plan": "_planning",
    "read_measurement": "_measurement",
    "simulate": "_simulate",
}

__all__ = ["StudyError", "StudyWarning", "__version__", *_SUBPACKAGES, *_MODULE_OF_NAME]


def __getattr__(name: str) -> object:
    """Import a public name when it is first used."""
    if name in _SUBPACKAGES:
        return _import_module(f"heomcore.{name}")
    if name not in _MODULE_OF_NAME:
        raise AttributeError(f"module 'heomcore' has no attribute {name!r}")
    return getattr(_import_module(f"heomcore.{_MODULE_OF_NAME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
