"""Checking the arguments of the analysis functions, and labelling what they return."""

import math
from numbers import Real

import numpy as np
import xarray as xr

from heomcore._errors import StudyError
from heomcore._input.kinds import Real as RealKind
from heomcore._input.quantities import in_own_units
from heomcore._input.text import parse_real
from heomcore._input.values import Quantity


def require_dims(array: xr.DataArray, name: str, *dims: str) -> None:
    """Raise `StudyError` unless the argument `name` is a DataArray that still has these dimensions."""
    if not isinstance(array, xr.DataArray):
        raise StudyError(f"{name} is a {type(array).__name__}. Give one variable, such as data.absorptive.")
    for dim in dims:
        if dim not in array.dims:
            present = ", ".join(map(str, array.dims)) or "none"
            raise StudyError(f"{name} has no dimension {dim}; it has {present}. Leave {dim} unselected.")


def require_real(array: xr.DataArray, name: str) -> None:
    """Raise `StudyError` if the argument `name` is complex."""
    if array.dtype.kind == "c":
        raise StudyError(f"{name} is complex. Give its .real, its .imag or its abs().")


def number(value: float | str, name: str, quantity: Quantity) -> float:
    """Return the argument `name` as one finite number in heomcore's unit of the `quantity`.

    It may be a text with a unit, as in a study, or an array without dimensions.
    """
    given = np.asarray(value).item() if getattr(value, "shape", None) == () else value
    if isinstance(given, str):
        plain = parse_real(given)
        given = in_own_units(given, RealKind(quantity), (), name, set()) if plain is None else plain
    if not isinstance(given, Real) or isinstance(given, bool) or not math.isfinite(given):
        units = "" if quantity == "1" else " in cm⁻¹, or a text with its unit"
        raise StudyError(f"{name} is not a finite number. Give one value{units}.")
    return float(given)


def after_pump(signal: xr.DataArray, name: str) -> xr.DataArray:
    """Return the argument `name` without its negative delays, at which the probe comes before the pump."""
    require_dims(signal, name, "t2")
    return signal.isel(t2=signal["t2"].values >= 0)


def labelled(array: xr.DataArray, name: str, long_name: str, units: str) -> xr.DataArray:
    """Return an array with this `name`, and with `long_name` and `units` as its only attributes."""
    array = array.rename(name)
    array.attrs = {"long_name": long_name, "units": units}
    return array
