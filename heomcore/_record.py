"""Labelled arrays, in the form in which stages exchange them and NetCDF files store them.

A `Record` holds what an `xarray.Dataset` holds. It exists because importing xarray takes longer than many
jobs of the workflow do. Only the results that reach the user are turned into datasets, by `as_dataset`.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 3
"""The version of the layout of stored results. Readers also accept the earlier ones."""

SITE_LABEL = "site_label"
"""The variable that names residues and states. It is a coordinate, though not named after a dimension."""


class Variable(NamedTuple):
    """An array of numbers or text, with a name for each axis in `dims`, a description and a unit.

    In a record, a variable that is named after its only dimension is that dimension's coordinate.
    """

    dims: tuple[str, ...]
    data: np.ndarray
    long_name: str
    units: str = "1"


@dataclass
class Record:
    """Named variables and their common attributes, such as the result of one stage."""

    variables: dict[str, Variable]
    attrs: dict[str, str | float] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        """Return the bare array of a variable."""
        return self.variables[name].data


def as_dataset(record: Record) -> "xr.Dataset":
    """Return a record as a dataset, which shares its arrays."""
    import xarray as xr

    variables = {
        name: (dims, data, {"long_name": long_name, "units": units})
        for name, (dims, data, long_name, units) in record.variables.items()
    }
    return xr.Dataset(variables, attrs=record.attrs).set_coords(variables.keys() & {SITE_LABEL})
