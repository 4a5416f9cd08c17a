"""The source of a measurement, read as values over axes in cm⁻¹ and fs.

A *source* is a table file, a NetCDF file, an xarray object, or a mapping from delay to one of those. The keys
`column` and `units` settle what a source leaves open. Table files are parsed by `_input.measured`.

The argument `where` is always the measurement's path in the study, with which its error messages begin.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.kinds import Real
from heomcore._input.measured import Request, read_column, read_measured
from heomcore._input.measured_axes import Axis, require_unit_of_time
from heomcore._input.quantities import in_own_units
from heomcore._input.ranges import is_number
from heomcore._input.text import parse_real, show
from heomcore._input.units import SECOND, Measure, Unit, advice, convert, find_unit
from heomcore._input.values import Quantity
from heomcore._spectroscopy.signal import SIGNALS, Signal
from heomcore._spectroscopy.time_grids import FREQUENCIES

if TYPE_CHECKING:
    import xarray as xr

_NETCDF_SIGNATURES = (b"CDF", b"\x89HDF")  # the first bytes of the classic format, and of version 4


class Grid(NamedTuple):
    """Values as their source holds them, over axes in cm⁻¹ and fs."""

    axes: dict[str, np.ndarray]  # one for each dimension of `values`, in the same order
    values: np.ndarray
    reading: str  # which file, columns and units were read
    frequency_units: frozenset[Unit]  # those in which the source gave the first frequency axis


def read_grid(signal: Signal, source: Any, keys: Mapping[str, Any], where: str) -> Grid:
    """Read a source of this `signal`, under the `column` and `units` among a measurement's `keys`."""
    read = _read_by_delay if is_mapping(source) else _read_source
    return read(signal, source, _request(signal, keys, where), where)


def _request(signal: Signal, keys: Mapping[str, Any], where: str) -> Request:
    """Check the keys `units` and `column`, and return what to ask of the source."""
    given = keys.get("units")
    names = given if isinstance(given, list | tuple) else [given]
    units = [unit for name in names if (unit := _unit(name, "transition", f"{where}.units"))]
    of_frequency = [unit for unit in units if unit.quantity in ("energy", "length")]
    of_time = [unit for unit in units if unit.quantity == "time"]
    if len(units) != len(of_frequency[:1] + of_time[:1]):
        raise StudyError(
            f"{where}.units is {show(given)}. Give the unit of the frequencies, that of the delays, or both, "
            "as in [nm, ps]."
        )
    return Request(
        signal.name,
        "transition" if len(signal.frequencies) == 2 else "time" if signal.delay else None,
        next(iter(of_frequency), None),
        next(iter(of_time), None),
        read_column(keys.get("column"), where),
    )


def is_mapping(value: object) -> bool:
    """Tell a mapping of the study from an xarray Dataset, which is a `Mapping` too."""
    return isinstance(value, Mapping) and not hasattr(value, "dims")


def _read_by_delay(signal: Signal, sources: Mapping[str, Any], request: Request, where: str) -> Grid:
    """Read a mapping from delay to source. A delay without a unit is in that of `units`, or else in fs."""
    if not (sources and signal.delay):
        raise StudyError(f"{where}.file is missing. Give the measurement's file.")
    unit = request.time_unit.name if request.time_unit else "fs"
    texts = [key if parse_real(key) is None else f"{key} {unit}" for key in sources]
    delays = [read_number(text, "time", f"{where}: a waiting time") for text in texts]
    grids = [_read_source(signal, source, request, f"{where}.{key}") for key, source in sources.items()]
    axes = {dim: grids[0].axes[dim] for dim in signal.frequencies}
    for key, delay, grid in zip(sources, delays, grids, strict=True):
        if len(stated := grid.axes.get(signal.delay, [delay])) != 1 or not np.isclose(stated[0], delay):
            raise StudyError(f"{where}.{key} holds another {signal.delay}, or several. Give only that one.")
        pairs = [(grid.axes[dim], first) for dim, first in axes.items()]
        if not all(axis.shape == first.shape and np.allclose(axis, first) for axis, first in pairs):
            raise StudyError(f"{where}.{key} has other frequencies than the first. Give all the same.")
    values = np.stack([grid.values.reshape([*map(len, axes.values())]) for grid in grids], -1)
    reading = ". And from ".join(grid.reading for grid in grids)
    return Grid(axes | {signal.delay: np.array(delays)}, values, reading, grids[0].frequency_units)


def _read_source(signal: Signal, source: object, request: Request, where: str) -> Grid:
    """Read one xarray object, NetCDF file or table file.

    The error messages of the readers lack a subject, as in "has no variable x", and this function adds it.
    """
    if not (hasattr(source, "dims") or isinstance(source, str)):
        raise StudyError(f"{where} is {show(source)}. Give a file's path, or an xarray.DataArray.")
    path = Path(source).expanduser() if isinstance(source, str) else None
    try:
        if path is None:
            grid = _read_xarray(signal, source, request, is_file=False)
        elif _is_netcdf(path):
            grid = _read_netcdf(signal, path, request)
        else:
            table = read_measured(path, request)
            dims = [*signal.frequencies, signal.delay]
            axes = {str(dim): axis.values for dim, axis in zip(dims, table.axes, strict=False)}
            grid = Grid(axes, table.values, table.reading, table.axes[0].units)
    except StudyError as error:
        raise StudyError(f"{where}: {path.name} {error}" if path else f"{where} {error}") from None
    return grid._replace(reading=f"{path.name if path else 'an array'}: {grid.reading}")


def _is_netcdf(path: Path) -> bool:
    """Tell a NetCDF file by its first bytes. For a file that cannot be read, the table reader says why."""
    with suppress(OSError, ValueError):
        if path.is_file():  # opening a pipe might never return
            with path.open("rb") as file:
                return file.read(4).startswith(_NETCDF_SIGNATURES)
    return False


def _read_netcdf(signal: Signal, path: Path, request: Request) -> Grid:
    """Read a NetCDF file, with its fill values as missing values, and its delays as plain numbers."""
    import xarray as xr
    from netCDF4 import default_fillvals

    try:
        with xr.open_dataset(path, decode_cf=False) as raw:
            # A variable that names no fill value uses the default of its type, which xarray would not mask.
            for variable in raw.variables.values():
                dtype, attrs = variable.dtype, variable.attrs
                if dtype.kind in "iuf" and dtype.itemsize > 1 and "missing_value" not in attrs:
                    attrs.setdefault("_FillValue", dtype.type(default_fillvals[dtype.str[1:]]))
            data = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
            return _read_xarray(signal, data, request, is_file=True)
    except StudyError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise StudyError(f"cannot be read: {error}. Write it again.") from None


def _read_xarray(signal: Signal, data: Any, request: Request, *, is_file: bool) -> Grid:
    """Read a DataArray or a Dataset that has the dimensions of our own results.

    Of a Dataset, the variable that `column` names is read. Without that key it is the variable named after
    the signal, or else the only variable, unless that is named after another signal.
    """
    if hasattr(data, "data_vars"):
        name = str(request.column or signal.name)
        names = [name] if name in data or request.column else list(data.data_vars)
        is_other_signal = not request.column and SIGNALS.get(next(iter(names), ""), signal) != signal
        if len(names) != 1 or names[0] not in data or is_other_signal:
            raise StudyError(f"has no variable {name}. Give the name of the right one as column.")
        data = data[names[0]]
    array = data.squeeze([dim for dim in data.dims if dim not in signal.dims and data.sizes[dim] == 1])
    if signal.delay in array.coords and signal.delay not in array.dims:
        array = array.expand_dims(signal.delay)
    dims = [str(dim) for dim in array.dims]
    if not {*signal.frequencies} <= {*dims} <= {*signal.dims} & {*array.coords}:
        present, wanted = ", ".join(dims) or "none", ", ".join(signal.dims)
        raise StudyError(f"has the dimensions {present}. Give it {wanted}, each with its coordinate.")
    if array.dtype.kind not in "iuf":
        raise StudyError("does not hold real numbers. Of a complex spectrum, give the real part.")
    if is_file and array.size > 10 * limits.MEASURED_VALUES:
        raise StudyError(f"has more values than the limit of {10 * limits.MEASURED_VALUES:,}. Give fewer.")
    array = array.transpose(*signal.dims, missing_dims="ignore")
    axes = {str(dim): _coordinate(array[dim], request) for dim in array.dims}
    if is_file and signal.delay in axes:  # in Python, as in a study, a plain number is in fs
        require_unit_of_time(axes[signal.delay])
    parts = [f"variable {array.name}"] if array.name else []
    parts += [f"{dim} {axis.reading}" for dim, axis in axes.items()]
    values, units = np.asarray(array.values, float), axes[signal.dims[0]].units
    return Grid({dim: axis.values for dim, axis in axes.items()}, values, "; ".join(parts), units)


def _coordinate(coordinate: "xr.DataArray", request: Request) -> Axis:
    """Convert a coordinate to cm⁻¹ or fs, from the unit of its attribute or of the key `units`."""
    dim = coordinate.name
    quantity: Quantity = "transition" if dim in FREQUENCIES else "time"
    given = request.frequency_unit if dim in FREQUENCIES else request.time_unit
    unit = _unit(coordinate.attrs.get("units"), quantity, f"has an axis {dim} whose unit") or given
    if unit and given and unit != given:
        raise StudyError(f"has {dim} in {unit.name}, but units is {given.name}. Keep the right one.")
    if coordinate.dtype.kind not in "iuf" or not coordinate.size or not np.isfinite(coordinate).all():
        raise StudyError("has an axis that is not all numbers. Correct it.")
    try:
        values = [convert(Measure(x, unit), quantity) if unit else x for x in coordinate.values.tolist()]
    except StudyError as error:
        raise StudyError(f"has an axis in {unit and unit.name}, {error}") from None
    return Axis(np.array(values, float), frozenset([unit] if unit else []))


def read_number(value: object, quantity: Quantity, where: str) -> float:
    """Convert a plain number, or a text such as "5 ps", to cm⁻¹ or fs."""
    kind = Real(quantity)
    return kind.read(value if is_number(value) else in_own_units(value, kind, (), where, set()), where)


def _unit(name: object, quantity: Quantity, where: str) -> Unit | None:
    """Look up a unit by its name, or return None if no unit is named. `quantity` only shapes the advice."""
    if name in (None, "", "1"):
        return None
    if name in ("s", "seconds"):
        return SECOND
    if not (isinstance(name, str) and (unit := find_unit(name))):
        raise StudyError(f"{where} is {show(name)}, which is not a known unit. {advice(quantity)}.")
    return unit
