"""The last step of the workflow: joining the spectra of all points in `spectra.nc`.

Only one point is in memory at a time. A result can be too large to check whole each time that it is opened,
so the values of each variable at each point also get a checksum of their own.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heomcore._record import Record, Variable
from heomcore._run import netcdf
from heomcore._run.assembly import Writer, assemble, response_layout
from heomcore._run.files import SPECTRA, array_checksum
from heomcore._run.index import Index, netcdf_name, write_index

if TYPE_CHECKING:  # a job should not wait for the code that reads studies
    from heomcore._run.graph import PointTasks
    from heomcore._study import ResolvedStudy


def gather(
    folder: Path,
    study: "ResolvedStudy",
    points: "Sequence[PointTasks]",
    identity: str,
    progress: Callable[[float], None] = lambda fraction: None,
) -> list[str]:
    """Write `spectra.nc` from the stage files of these `points`, and return its warnings.

    `identity` must differ between any two results that differ, so that a reader can tell a replaced file.
    """
    checksums: dict[str, list[int]] = {}

    def records() -> Iterator[Record]:
        for count, tasks in enumerate(points, start=1):
            yield netcdf.read_stage(folder, tasks.transform)
            progress(count / len(points))

    def allocate(name: str, variable: Variable) -> Writer:
        """Declare a variable in the file, and return a function that writes one point of it."""
        for key, part in netcdf.real_parts(name, variable.data).items():
            netcdf.declare_variable(file, key, _with_netcdf_dims(variable._replace(data=part)))

        def write(point: tuple[int, ...], values: np.ndarray) -> None:
            for key, part in netcdf.real_parts(name, values).items():
                file.variables[key][*point, ...] = part
            checksums.setdefault(name, []).append(array_checksum(values))

        return write

    with netcdf.create_netcdf(folder / SPECTRA) as file:
        header = assemble(study, records(), allocate)
        file.setncatts(header.attrs)
        for name, coordinate in header.variables.items():
            netcdf.write_variable(file, netcdf_name(name), _with_netcdf_dims(coordinate), checked=True)
        group = file.createGroup(netcdf.CHECKSUMS_GROUP)
        for name, values in checksums.items():
            by_point = Variable(("point",), np.array(values, np.uint32), "CRC-32")
            netcdf.write_variable(group, name, by_point, checked=True)
        write_index(file, Index(identity, study.dims, _point_table(study, points), response_layout(study)))
    return list(filter(None, str(header.attrs["warnings"]).split("\n")))


def _with_netcdf_dims(variable: Variable) -> Variable:
    return variable._replace(dims=tuple(map(netcdf_name, variable.dims)))


def _point_table(study: "ResolvedStudy", points: "Sequence[PointTasks]") -> Record:
    """Return `Index.points`: each point's stage files by their role, and how they are to be read."""
    roles = zip(points[0]._fields, np.transpose(points), strict=True)
    variables = {role: Variable(("point",), names, f"{role} file under stages/") for role, names in roles}
    *shifts, yields = np.transpose([study.shift_and_yield(point) for point in study.points])
    variables["double_yield"] = Variable(("point",), yields, "yield that the contract file is read with")
    for block, values in zip(("eg", "fe"), shifts, strict=True):
        long_name = f"{block} frame of the contract file against the reference frequency"
        variables[f"shift_{block}"] = Variable(("point",), values, long_name, "cm-1")
    return Record(variables)
