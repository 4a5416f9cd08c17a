"""Join the transforms of all points in `spectra.nc`, holding one point in memory at a time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heomcore._pipeline.results import (
    collect_warnings,
    frame_shifts,
    response_layout,
    result_attrs,
    sweep_coordinates,
)
from heomcore._record import Record, Variable
from heomcore._store.checksums import array_checksum
from heomcore._store.files import SPECTRA
from heomcore._store.index import Index, netcdf_name, write_index
from heomcore._store.records import CHECKSUMS_GROUP, create_netcdf, declare_variable, netCDF4, write_variable
from heomcore._store.shelf import read_stage

if TYPE_CHECKING:
    from heomcore._study import ResolvedStudy


class _NeedsWiderType(Exception):
    """A point has more precision than the file was laid out for."""


def gather(
    folder: Path,
    study: ResolvedStudy,
    tasks: dict[str, Sequence[str]],
    identity: str,
    progress: Callable[[float], None] = lambda fraction: None,
) -> list[str]:
    """Write `spectra.nc` and return its warnings. `tasks` gives, by role, each point's task name."""
    dtypes: dict[str, np.dtype] = {}
    while True:
        try:
            with create_netcdf(folder / SPECTRA) as file:
                per_point = _copy_spectra(file, folder, study, tasks["transform"], dtypes, progress)
                warnings = collect_warnings(study, per_point)
                file.setncatts(result_attrs(study, warnings))
                write_index(file, _index(study, tasks, identity))
            return warnings
        except _NeedsWiderType:
            continue  # rare, and cheaper than opening every file twice to find out beforehand


def _copy_spectra(
    file: netCDF4.Dataset,
    folder: Path,
    study: ResolvedStudy,
    transforms: Sequence[str],
    dtypes: dict[str, np.dtype],
    progress: Callable[[float], None],
) -> list[str]:
    """Return each point's warnings. `dtypes` collects the widest type seen of each variable."""
    dims = tuple(map(netcdf_name, study.dims))
    shape = tuple(len(study.coords[dim]) for dim in study.dims)
    for name, variable in sweep_coordinates(study).items():
        write_variable(file, netcdf_name(name), variable._replace(dims=(netcdf_name(name),)), checked=True)

    warnings, checksums = [], defaultdict(list)
    for count, (point, transform) in enumerate(zip(study.points, transforms, strict=True), start=1):
        record = read_stage(folder, transform)
        warnings.append(record.attrs["warnings"])
        spectra = {name: item for name, item in record.variables.items() if item.dims != (name,)}
        for name in [name for name in record.variables if name not in spectra and name not in file.variables]:
            write_variable(file, name, record.variables[name], checked=True)
        for name, variable in spectra.items():
            dtypes[name] = np.result_type(variable.data.dtype, dtypes.get(name, variable.data.dtype))
        for name, variable in spectra.items():
            if name not in file.variables:
                room = np.broadcast_to(np.zeros((), dtypes[name]), shape + variable.data.shape)
                declare_variable(file, name, variable._replace(dims=dims + variable.dims, data=room))
            if file[name].dtype != dtypes[name]:
                raise _NeedsWiderType
            file[name][(*point.index, ...)] = variable.data
            checksums[name].append(array_checksum(variable.data.astype(dtypes[name], copy=False)))
        progress(count / len(transforms))
    group = file.createGroup(CHECKSUMS_GROUP)
    for name, values in checksums.items():
        write_variable(group, name, Variable(("point",), np.array(values, np.uint32), "CRC-32"), checked=True)
    return warnings


def _index(study: ResolvedStudy, tasks: dict[str, Sequence[str]], identity: str) -> Index:
    points = {
        role: Variable(("point",), np.array(names), f"{role} file under stages/")
        for role, names in tasks.items()
    }
    shifts = np.array([frame_shifts(study, point) for point in study.points])
    for block, values in zip(("eg", "fe"), shifts.T, strict=True):
        long_name = f"{block} frame of the contract file against the reference frequency"
        points[f"shift_{block}"] = Variable(("point",), values, long_name, "cm-1")
    return Index(identity, study.dims, Record(points), response_layout(study))
