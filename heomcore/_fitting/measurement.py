"""A measured spectrum on its own axes, from `fit.data`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from heomcore._chain.signal import SIGNALS, Signal
from heomcore._errors import StudyError
from heomcore._input.grids import is_number
from heomcore._input.text import show, suggest
from heomcore._input.units import Measure, Unit, advice, convert, find_unit
from heomcore._input.values import Quantity
from heomcore._response.axes import FREQUENCIES
from heomcore._settings import POSITIVE, Real
from heomcore._settings.quantities import in_own_units
from heomcore._tables import TableUse, read_map, read_table

if TYPE_CHECKING:
    import xarray as xr

KEYS = ("file", "units", "noise", "range", "power")
_NETCDF = (b"CDF", b"\x89HDF")
_FEWEST_VALUES = 5


@dataclass(frozen=True, eq=False)
class Measurement:
    signal: Signal
    axes: Mapping[str, np.ndarray]  # of the signal's dimensions, rising, in cm⁻¹ and fs
    values: np.ndarray  # NaN where there is none
    noise: float | None
    power: float

    @property
    def mask(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.values))

    @property
    def factor(self) -> np.ndarray:
        """From the line shape to what was measured. In a map it goes with ω₃."""
        w = self.axes[self.signal.dims[0]]
        return np.asarray((w / w.mean()) ** self.power if self.power else w**0).reshape(
            -1, *[1] * (self.values.ndim - 1)
        )


class _Grid(NamedTuple):
    axes: dict[str, np.ndarray]
    values: np.ndarray  # in the order of the axes, whose frequencies are in that of the signal


def read_measurement(signal: Signal, given: Any, time: Mapping[str, Sequence[float]]) -> Measurement:
    """`time` has the study's delays, for data that do not say theirs."""
    where = f"fit.data.{signal.name}"
    options = dict(given) if isinstance(given, Mapping) and not _is_array(given) else {"file": given}
    by_delay = {key: options.pop(key) for key in list(options) if key.lstrip("-.")[:1].isdigit()}
    for key in options.keys() - KEYS:
        raise StudyError(f"{where}.{key} is an unknown key. {suggest(key, KEYS)}")
    if by_delay and "file" in options:
        raise StudyError(f"{where} has a file, and files by delay too. Keep one of the two.")
    source, unit = options.get("file", by_delay), _unit(options.get("units"), "transition", f"{where}.units")
    if isinstance(source, Mapping) and not _is_array(source):
        grid = _stacked(signal, source, unit, where)
    else:
        grid = _grid(signal, source, unit, where)
    if signal.delay and signal.delay not in grid.axes:
        if len(time[signal.delay]) != 1:
            raise StudyError(
                f"{where} does not say its {signal.delay}, and time.{signal.delay} has several. "
                "Give a mapping from each to its file, such as {0: early.csv, 200: late.csv}."
            )
        grid = _Grid(grid.axes | {signal.delay: np.array(time[signal.delay], float)}, grid.values[..., None])
    axes, values = _in_order(grid, signal, _range(options.get("range"), f"{where}.range"), where)
    if not ((noise := options.get("noise")) is None or is_number(noise)):
        raise StudyError(f"{where}.noise is {show(noise)}. Give one number, on the scale of the measurement.")
    power = Real("1", -10, 10).read(options.get("power", 0), f"{where}.power")
    if power and axes[signal.dims[0]][0] <= 0:
        raise StudyError(f"{where}.power needs positive frequencies. Remove it.")
    return Measurement(
        signal,
        axes,
        values,
        None if noise is None else Real("1", POSITIVE).read(noise, f"{where}.noise"),
        power,
    )


def _is_array(value: object) -> bool:
    return hasattr(value, "dims")


def _stacked(signal: Signal, sources: Mapping[str, Any], unit: Unit | None, where: str) -> _Grid:
    if not (sources and signal.delay):
        raise StudyError(f"{where}.file is missing. Give the measurement's file.")
    delays = [_number(key, "time", f"{where}: a waiting time") for key in sources]
    grids = [_grid(signal, own, unit, f"{where}.{key}") for key, own in sources.items()]
    first = grids[0]
    for key, delay, own in zip(sources, delays, grids, strict=True):
        if len(stated := own.axes.get(signal.delay, [delay])) != 1 or not np.isclose(stated[0], delay):
            raise StudyError(
                f"{where}.{key} holds another {signal.delay}, or several. Give it that one alone."
            )
        pairs = [(own.axes[dim], first.axes[dim]) for dim in signal.frequencies]
        if not all(a.shape == b.shape and np.allclose(a, b) for a, b in pairs):
            raise StudyError(f"{where}.{key} has other frequencies than the first. Give all the same.")
    axes = {dim: first.axes[dim] for dim in signal.frequencies}
    values = [own.values.reshape([*map(len, axes.values())]) for own in grids]
    return _Grid(axes | {signal.delay: np.array(delays)}, np.stack(values, -1))


def _grid(signal: Signal, source: object, unit: Unit | None, where: str) -> _Grid:
    if _is_array(source):
        return _labelled(signal, source, unit, where)
    if not isinstance(source, str):
        raise StudyError(f"{where} is {show(source)}. Give a file's path, or an xarray.DataArray.")
    path = Path(source).expanduser()
    try:
        if _is_netcdf(path):
            return _netcdf(signal, path, unit)
        if len(signal.frequencies) == 2:
            return _map(path, unit, signal.frequencies)
        return _curves(signal, path, unit)
    except StudyError as error:
        raise StudyError(f"{where}: {path.name} {error}") from None


def _map(path: Path, unit: Unit | None, dims: Sequence[str]) -> _Grid:
    rows, columns, values = read_map(path, unit, "transition" if dims[1] in FREQUENCIES else "time")
    return _Grid(dict(zip(dims, (rows, columns), strict=True)), values)


def _curves(signal: Signal, path: Path, unit: Unit | None) -> _Grid:
    """One; or for a signal with a delay, a column for each."""
    try:
        table = read_table(path, TableUse("curve", "transition", unit, may_have_gaps=True))
    except StudyError as error:
        if not signal.delay:
            raise
        try:
            return _map(path, unit, signal.dims)
        except StudyError as other:
            raise StudyError(f"is no curve: it {error} Nor is it a table by delay: it {other}") from None
    w, values = np.array([[*row, np.nan][:2] for row in table.rows], complex).real.T
    return _Grid({signal.frequencies[0]: w}, values)


def _is_netcdf(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4).startswith(_NETCDF)
    except (OSError, ValueError):
        return False  # the table reader says what is wrong


def _netcdf(signal: Signal, path: Path, unit: Unit | None) -> _Grid:
    import xarray as xr

    try:
        with xr.open_dataset(path, decode_times=False, decode_timedelta=False) as data:
            return _labelled(signal, data, unit, "")
    except StudyError as error:
        raise StudyError(str(error).strip()) from None
    except (OSError, ValueError, RuntimeError) as error:
        raise StudyError(f"cannot be read: {error}. Write it again.") from None


def _labelled(signal: Signal, data: Any, unit: Unit | None, where: str) -> _Grid:
    if hasattr(data, "data_vars"):
        names = [signal.name] if signal.name in data else list(data.data_vars)
        if len(names) != 1 or SIGNALS.get(names[0], signal) != signal:
            raise StudyError(f"{where} has no variable {signal.name}. Give the measurement that name.")
        data = data[names[0]]
    array: xr.DataArray = data.squeeze(
        [dim for dim in data.dims if dim not in signal.dims and data.sizes[dim] == 1]
    )
    if signal.delay in array.coords and signal.delay not in array.dims:
        array = array.expand_dims(signal.delay)
    dims = [str(dim) for dim in array.dims]
    if not {*signal.frequencies} <= {*dims} <= {*signal.dims} & {*array.coords}:
        raise StudyError(
            f"{where} has the dimensions {', '.join(dims) or 'none'}. Give it "
            f"{', '.join(signal.dims)}, each with its coordinate."
        )
    if array.dtype.kind not in "iuf":
        raise StudyError(f"{where} does not hold real numbers. Of a complex spectrum, give the real part.")
    array, axes = array.transpose(*signal.dims, missing_dims="ignore"), {}
    for dim in map(str, array.dims):
        quantity: Quantity = "transition" if dim in FREQUENCIES else "time"
        own = _unit(array[dim].attrs.get("units"), quantity, f"{where} has an axis {dim} whose unit")
        if own and unit and own != unit and dim in FREQUENCIES:
            raise StudyError(
                f"{where} has {dim} in {own.name}, but units is {unit.name}. Keep the right one."
            )
        axes[dim] = _converted(
            array[dim].values, own or (unit if dim in FREQUENCIES else None), quantity, where
        )
    return _Grid(axes, np.asarray(array.values, float))


def _converted(axis: np.ndarray, unit: Unit | None, quantity: Quantity, where: str) -> np.ndarray:
    if axis.dtype.kind not in "iuf" or not np.isfinite(axis).all():
        raise StudyError(f"{where} has an axis that is not all numbers. Correct it.")
    try:
        return np.array([convert(Measure(x, unit), quantity) if unit else x for x in axis.tolist()], float)
    except StudyError as error:
        raise StudyError(f"{where} has an axis in {unit and unit.name}, {error}") from None


def _in_order(grid: _Grid, signal: Signal, limits: Sequence[float], where: str) -> _Grid:
    """Over the signal's dimensions, rising, and within the limits."""
    values, axes = grid.values.transpose([list(grid.axes).index(dim) for dim in signal.dims]), {}
    for place, dim in enumerate(signal.dims):
        axis = grid.axes[dim]
        order = np.argsort(axis, kind="stable")
        if dim in FREQUENCIES:
            low, high = np.multiply(limits, FREQUENCIES[dim].quanta)
            order = order[(low <= axis[order]) & (axis[order] <= high)]
        elif axis.min() < 0 or len(set(axis)) < len(axis):
            raise StudyError(f"{where} has a negative or a repeated {dim}. Give each once, from 0 up.")
        axes[dim], values = axis[order], values.take(order, place)
    present = np.isfinite(values)
    if present.sum() < _FEWEST_VALUES or not values[present].any():
        within = f" within its range, {limits[0]:g} to {limits[1]:g} cm⁻¹" * bool(np.isfinite(limits[0]))
        own = grid.axes[signal.dims[0]]
        raise StudyError(
            f"{where} has under {_FEWEST_VALUES} values{within}, or only zeros. Its frequencies go from "
            f"{own.min():g} to {own.max():g} cm⁻¹. Give the unit of any that are in nm or eV."
        )
    return _Grid(axes, np.where(present, values, np.nan))


def _range(given: object, where: str) -> list[float]:
    if given is None:
        return [-np.inf, np.inf]
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise StudyError(
            f"{where} is {show(given)}. Give two frequencies or wavelengths, as [600 nm, 720 nm]."
        )
    return sorted(_number(end, "transition", where) for end in given)


def _number(value: object, quantity: Quantity, where: str) -> float:
    kind = Real(quantity)
    if isinstance(value, str) and value.removeprefix("-").replace(".", "", 1).isdigit():
        value = float(value)
    return kind.read(value if is_number(value) else in_own_units(value, kind, (), where, set()), where)


def _unit(name: object, quantity: Quantity, where: str) -> Unit | None:
    if name in (None, "", "1"):
        return None
    if not (isinstance(name, str) and (unit := find_unit(name))):
        raise StudyError(f"{where} is {show(name)}, which is not a known unit. {advice(quantity)}.")
    return unit
