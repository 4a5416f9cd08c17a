"""The public `read_measurement`, which shows a user the numbers that a fit would read from a file."""

import os
from typing import Any

import xarray as xr

from heomcore._errors import StudyError
from heomcore._fitting.measurement import SPECTRA, read_alone
from heomcore._input.text import one_line, show, suggest
from heomcore._input.values import plain
from heomcore._spectroscopy.time_grids import DELAYS, FREQUENCIES


def read_measurement(path: str | os.PathLike[str], signal: str, **keys: Any) -> xr.DataArray:
    """Return what a fit would read from a file.

    Args:
        path: A table as an instrument wrote it, or a NetCDF file.
        signal: The signal that was measured, such as `absorption` or `pump_probe`.
        keys: The keys of a measurement in `fit.data`, such as `column`, `units`, `range`, `exclude`,
            `delays` and `time_zero`. Those that concern only the model, such as `baseline`, change nothing.

    Returns:
        The values over the signal's dimensions, which rise and are in cm⁻¹ and fs. Delays count from
        `time_zero`. A missing or excluded value is NaN. A file that does not say its waiting time gives no
        such dimension. The attribute `reading` says which lines, columns and units were used.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("map.csv").write_text("0,-0.5,0.1,2\\n790,0,-3,-2\\n800,0,-5,-4\\n810,0,-2,-1\\n")
        >>> heomcore.read_measurement("map.csv", "pump_probe", units=["nm", "ps"]).t2.values.tolist()
        [100.0, 2000.0]
    """
    if not isinstance(signal, str) or signal not in SPECTRA:
        raise StudyError(f"signal is {show(signal)}, which is no spectrum. {suggest(signal, SPECTRA)}")
    try:
        given = plain({"fit": keys | {"file": path}})["fit"]
        if isinstance(path, str | os.PathLike):
            given["file"] = os.fspath(path)  # a name such as 001 stays a name
        found = read_alone(SPECTRA[signal], given, signal)
    except StudyError as error:
        raise StudyError(one_line(str(error))) from None
    coords = {
        dim: (dim, axis, {"long_name": FREQUENCIES[dim].long_name, "units": "cm-1"})
        if dim in FREQUENCIES
        else (dim, axis, {"long_name": DELAYS[dim], "units": "fs"})
        for dim, axis in found.axes.items()
    }
    return xr.DataArray(found.values, coords, list(coords), signal, {"reading": found.reading})
