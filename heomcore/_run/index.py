"""The index of `spectra.nc`, which leads from each point of a study to its stage files.

It is stored in two groups, which a plain `xarray.open_dataset` passes over. The group `points` names each
point's files. The group `responses` describes the responses in those files, so that a result can be opened
lazily without touching them.
"""

import hashlib
import json
import unicodedata
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import netCDF4

from heomcore._errors import StudyError
from heomcore._record import Record, Variable
from heomcore._run.assembly import placeholder
from heomcore._run.netcdf import read_group, read_stage, write_variable
from heomcore._spectroscopy.time_grids import ShiftAndYield

POINTS_GROUP, RESPONSES_GROUP = "points", "responses"
NAME_BYTES = 255  # NetCDF writes a name of 256, but does not read it back


class Index(NamedTuple):
    """What a reader needs to find and to label the responses of a study's points."""

    identity: str  # differs between any two results that differ
    dims: tuple[str, ...]  # the study's dimensions, as the user wrote them
    points: Record  # in C order over dims: the task of each role in `PointTasks`, and the `ShiftAndYield`
    responses: Record  # the coordinates of the responses, and a `placeholder` of each

    def shift_and_yield(self, flat_index: int) -> ShiftAndYield:
        """Return what the stored responses of the point with this number are to be read with."""
        # Formats 1 and 2 have no `double_yield`.
        names = (name for name in ("shift_eg", "shift_fe", "double_yield") if name in self.points.variables)
        return ShiftAndYield(*(float(self.points[name][flat_index]) for name in names))


def netcdf_name(dim: str) -> str:
    """Return the name under which a dimension is stored.

    A sweep key may hold a bath's name, which NetCDF might refuse or rewrite. Such a key is percent-encoded,
    and if it is then too long, cut short and ended with a hash.
    """
    is_safe = dim.isprintable() and dim == dim.strip() and unicodedata.is_normalized("NFC", dim)
    name = dim if is_safe else quote(dim, safe="")
    if "/" in name or len(name.encode()) > NAME_BYTES:
        return f"{quote(dim, safe='')[:200]}~{hashlib.sha256(dim.encode()).hexdigest()[:16]}"
    return name


def write_index(file: netCDF4.Dataset, index: Index) -> None:
    """Add the two groups of an index to a new file."""
    points = file.createGroup(POINTS_GROUP)
    points.setncatts({"identity": index.identity, "dims": json.dumps(index.dims)})
    for name, variable in index.points.variables.items():
        write_variable(points, name, variable, checked=True)

    responses, shapes = file.createGroup(RESPONSES_GROUP), {}
    for name, (dims, data, long_name, units) in index.responses.variables.items():
        if dims == (name,):
            write_variable(responses, name, index.responses.variables[name], checked=True)
        else:
            shapes[name] = [dims, data.shape, data.dtype.name, long_name, units]
    responses.setncattr("variables", json.dumps(shapes))


def read_index(file: netCDF4.Dataset) -> Index:
    """Return the index of an open `spectra.nc`."""
    points, responses = read_group(file[POINTS_GROUP]), read_group(file[RESPONSES_GROUP])
    shapes = json.loads(str(responses.attrs.pop("variables")))
    for name, (dims, shape, dtype, long_name, units) in shapes.items():
        responses.variables[name] = Variable(tuple(dims), placeholder(shape, dtype), long_name, units)
    study_dims = tuple(json.loads(str(points.attrs["dims"])))
    return Index(str(points.attrs["identity"]), study_dims, points, responses)


def point_record(folder: Path, index: Index, role: str, flat_index: int) -> Record:
    """Read the stage file with a `role`, such as "t1", of the point with this number in C order."""
    if not (name := str(index.points[role][flat_index])):
        raise StudyError(
            f"{folder} holds no {role} stage for this point. A point with disorder keeps none, "
            "and neither does a study whose signals do not need it."
        )
    return read_stage(folder, name)
