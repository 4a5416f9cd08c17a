"""Reading a results folder: the whole study as a lazy Dataset, or the stage files of one point.

The spectra are in `spectra.nc`. The responses are much larger, so they stay in the points' stage files, to
which the index of `spectra.nc` leads. Both are wrapped as dask arrays that read a point when it is needed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import dask.array
import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager
from xarray.backends.locks import HDF5_LOCK, NETCDFC_LOCK, combine_locks

from heomcore._errors import StudyError
from heomcore._record import SITE_LABEL, Record, Variable, as_dataset
from heomcore._run.assembly import placeholder
from heomcore._run.files import BEST, FIT, SPECTRA, array_checksum, damaged
from heomcore._run.index import POINTS_GROUP, netcdf_name, point_record, read_index
from heomcore._run.netcdf import CHECKSUMS_GROUP, open_netcdf, read_group, read_stage, stored_variables
from heomcore._signals import SIGNALS
from heomcore._spectroscopy.signal import functions_of
from heomcore._spectroscopy.time_grids import ShiftAndYield

# HDF5 is not thread-safe. With xarray's own locks, our reads also take turns with the user's files.
_LOCK = combine_locks([NETCDFC_LOCK, HDF5_LOCK])

_Key = tuple[int | slice, ...]


def open_results(folder: str | PathLike[str]) -> xr.Dataset:
    """Open a results folder, without reading its data.

    Each point of the study is one dask chunk, so a selection reads only the points that it holds.
    Spectra come from `spectra.nc`, and responses from the stage files beside it.

    Args:
        folder: `results/<name>`, or the `spectra.nc` in it.

    Returns:
        The Dataset that `simulate` returns, but lazy.

    Example:
        >>> data = heomcore.open_results("results/dimer")
        >>> data.absorptive.sel(V=-200, t2=100).compute().dims
        ('w3', 'w1')
    """
    result = _ResultFile(folder)
    sweep, variables = result.index.dims, dict(result.header.variables)
    for name, variable in result.index.responses.variables.items():
        if variable.dims != (name,):
            like = placeholder(result.numbers.shape + variable.data.shape, variable.data.dtype)
            data = result.lazy(name, like, result.read_response)
            variable = variable._replace(dims=sweep + variable.dims, data=data)
        variables.setdefault(name, variable)
    with result.opened() as file:
        for name, (real, *imaginary) in stored_variables(file).items():
            if name not in result.header.variables:
                like = placeholder(real.shape, np.result_type(real.dtype, 1j) if imaginary else real.dtype)
                data = result.lazy(name, like, result.read_spectrum)
                variables[name] = Variable(real.dimensions, data, real.long_name, real.units)

    as_written = {netcdf_name(dim): dim for dim in sweep}
    renamed = {
        as_written.get(name, name): variable._replace(dims=tuple(as_written.get(d, d) for d in variable.dims))
        for name, variable in variables.items()
    }
    dataset = as_dataset(Record(renamed, result.header.attrs))
    dataset.set_close(result.close)
    return dataset


def point_stages(
    folder: str | PathLike[str], selection: Mapping[str, object], *roles: str
) -> tuple[ShiftAndYield, list[Record]]:
    """Return the frame of the selected point's stage files, and the files with these roles, such as "t1"."""
    result = _ResultFile(folder)
    result.close()
    index = result.index
    number = flat_index({dim: result.header[netcdf_name(dim)].tolist() for dim in index.dims}, selection)
    with _LOCK:
        records = [point_record(result.folder, index, role, number) for role in roles]
        return index.shift_and_yield(number), records


def flat_index(coordinates: Mapping[str, Sequence[float | str]], selection: Mapping[str, object]) -> int:
    """Return the number, in C order, of the point with the `selection` of values by dimension.

    A dimension with one value need not be selected.
    """
    if unknown := [dim for dim in selection if dim not in coordinates]:
        known = f"Its dimensions are {', '.join(coordinates)}" if coordinates else "It is a single point"
        raise StudyError(f"The study has no dimension {unknown[0]!r}. {known}.")
    number = 0
    for dim, values in coordinates.items():
        choices = ", ".join(map(repr, values[:12])) + ", ..." * (len(values) > 12)
        if dim not in selection and len(values) > 1:
            raise StudyError(f"Choose one point: give {dim} as one of {choices}.")
        if (value := np.asarray(selection.get(dim, values[0])).tolist()) not in values:
            raise StudyError(f"The study has no {dim} = {value!r}. Choose one of {choices}.")
        number = number * len(values) + values.index(value)
    return number


class _ResultFile:
    """`spectra.nc`, held open so that a later run does not change what an open Dataset shows.

    `header` has its coordinates and attributes, and `numbers` the number of each point, in the study's shape.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        given = Path(folder).expanduser().absolute()
        self.folder = given.parent if given.name == SPECTRA and given.is_file() else given
        self.path = self.folder / SPECTRA
        if not self.path.is_file():
            advice = "Give the folder of a study that has run to its end, such as results/paper."
            if (self.folder / FIT).is_file():
                advice = f"Read its {FIT} with xarray.open_dataset, or run its {BEST} for the spectra."
            raise StudyError(f"{folder} holds no {SPECTRA}. {advice}")
        self._manager: CachingFileManager[Any] = CachingFileManager(partial(_open, self.path), mode="r")
        with _LOCK:
            file = self._manager.acquire()
            if POINTS_GROUP not in file.groups:
                raise StudyError(f"{self.path} was not written by the workflow. Use xarray.open_dataset.")
            self.index, self.header = read_index(file), read_group(file, only=[SITE_LABEL])
            self.checksums = read_group(file[CHECKSUMS_GROUP]) if CHECKSUMS_GROUP in file.groups else None
        shape = [self.header[netcdf_name(dim)].size for dim in self.index.dims]
        self.numbers = np.arange(self.index.points["contract"].size).reshape(shape)

    @contextmanager
    def opened(self) -> Iterator[netCDF4.Dataset]:
        """Yield the file for this thread alone. It is opened again after `close`, or in another process."""
        with _LOCK:
            file = self._manager.acquire()
            if file[POINTS_GROUP].identity != self.index.identity:
                raise StudyError(f"{self.path} was replaced by a later run. Call open_results again.")
            yield file

    def close(self) -> None:
        with _LOCK:
            self._manager.close()

    def read_spectrum(self, name: str, dtype: np.dtype, points: _Key) -> np.ndarray:
        """Return a variable of `spectra.nc` at some points, each checked against its checksum."""
        with self.opened() as file:
            parts = [np.asarray(stored[(*points, ...)]) for stored in stored_variables(file)[name]]
        values = np.stack(parts, axis=-1).view(dtype)[..., 0] if parts[1:] else parts[0]
        for at, number in np.ndenumerate(self.numbers[points]):
            if self.checksums and array_checksum(values[(*at, ...)]) != self.checksums[name][number]:
                raise damaged(self.path, f"the checksum of {name} does not match")
        return values

    def read_response(self, name: str, dtype: np.dtype, points: _Key) -> np.ndarray:
        """Return a response at some points, from their `contract` files and in the study's frame."""
        (function,) = (function for function in functions_of(SIGNALS.values()) if function.name == name)
        values = np.empty(np.shape(self.numbers[points]) + self.index.responses[name].shape, dtype)
        for at, number in np.ndenumerate(self.numbers[points]):
            with _LOCK:
                contract = read_stage(self.folder, str(self.index.points["contract"][number]), (name,))
            values[at] = function.read(contract, self.index.shift_and_yield(int(number)))
        return values

    def lazy(self, name: str, like: np.ndarray, read: Callable[[str, np.dtype, _Key], np.ndarray]) -> Any:
        """Return a dask array with a chunk for each point, or a single chunk if each point is one number."""
        outer, inner = self.numbers.ndim, like.ndim - self.numbers.ndim
        source = _ByPoint(like, outer, partial(read, name, like.dtype))
        chunks, meta = (1,) * outer + (-1,) * inner if inner else -1, np.empty((0,) * like.ndim, like.dtype)
        return dask.array.from_array(source, chunks, f"{name}-{self.index.identity}", meta=meta, fancy=False)


def _open(path: Path, mode: str) -> netCDF4.Dataset:
    """Open a file for `CachingFileManager`, which passes a `mode`, and must be able to pickle this."""
    return open_netcdf(path)


class _ByPoint:
    """An array-like for dask to wrap. Its first `outer` axes select points, which `read` reads whole."""

    def __init__(self, like: np.ndarray, outer: int, read: Callable[[_Key], np.ndarray]) -> None:
        self.shape, self.dtype, self.ndim = like.shape, like.dtype, like.ndim
        self._outer, self._read = outer, read

    def __getitem__(self, key: _Key) -> np.ndarray:
        key += (slice(None),) * (self.ndim - len(key))
        points = self._read(key[: self._outer])
        values = points[(..., *key[self._outer :])]
        return values.copy() if values.size < points.size else values  # a view would keep the whole point
