"""Single frames of a results folder, read without xarray's import time and without loading a sweep."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from heomcore._bath.expansion import Expansion
from heomcore._figures.wording import rounded_text, units_text
from heomcore._pipeline.results import expansions_of, in_reference_frame
from heomcore._record import Record, Variable
from heomcore._store.files import stage_path
from heomcore._store.index import read_index
from heomcore._store.records import IMAG, REAL, netCDF4, open_netcdf, read_group
from heomcore._store.shelf import read_stage

Index = Sequence[int]

_DELAY_DIMS = ("t2", "dq_t1")


class Spectra:
    def __init__(self, folder: Path, file: netCDF4.Dataset) -> None:
        self._folder = folder
        self._file = file
        self.reference = float(file.reference_frequency)
        self.apodization = str(file.apodization)

    def __contains__(self, name: str) -> bool:
        return name in self._file.variables

    def axis(self, name: str) -> np.ndarray:
        return np.asarray(self._file[name][:], dtype=float)

    def units(self, name: str) -> str:
        return units_text(self._file[name].units)

    def read(self, name: str, point: Index, delay: int = 0) -> np.ndarray:
        """One point's variable, at one position along its delay if it has one."""
        variable = self._file[name]
        rest = [delay if dim in _DELAY_DIMS else slice(None) for dim in variable.dimensions[len(point) :]]
        return np.asarray(variable[(*point, *rest)], dtype=float)

    def read_delays(self, name: str, point: Index, delays: list[int]) -> np.ndarray:
        return np.array([self.read(name, point, delay) for delay in delays])

    def scalars(self, name: str, points: Iterable[Index]) -> np.ndarray:
        """A variable that has one number a point, at these points."""
        values = np.asarray(self._file[name][...], dtype=float)
        return np.array([values[tuple(point)] for point in points])

    def expansions(self, point: Index) -> list[Expansion]:
        return expansions_of(read_stage(self._folder, self._points["converge"][self._flat_index(point)]))

    def response(self, name: str, point: Index, delays: list[int]) -> Record:
        """A third-order response with its coordinates, at these delays only: the whole may be gigabytes."""
        flat_index = self._flat_index(point)
        with open_netcdf(stage_path(self._folder, self._points["contract"][flat_index])) as file:
            record = read_group(file, only=())
            real, imag = file[name + REAL], file[name + IMAG]
            dims = real.dimensions
            (delay_dim,) = (dim for dim in dims if dim in _DELAY_DIMS)
            keys = [tuple(delay if dim == delay_dim else slice(None) for dim in dims) for delay in delays]
            values = np.stack([real[key] + 1j * imag[key] for key in keys], axis=dims.index(delay_dim))
        variables = record.variables
        variables[delay_dim] = variables[delay_dim]._replace(data=record[delay_dim][delays])
        variables[name] = Variable(dims, values, name)
        shifts = (float(self._points[shift][flat_index]) for shift in ("shift_eg", "shift_fe"))
        variables[name] = variables[name]._replace(data=in_reference_frame(record, name, *shifts))
        return record

    @cached_property
    def _points(self) -> Record:
        return read_index(self._file).points

    def _flat_index(self, point: Index) -> int:
        return int(np.ravel_multi_index(point, self._file["error_estimate"].shape)) if len(point) else 0

    def error_notes(self, points: Iterable[Index]) -> list[str]:
        """How far the results at these points can be trusted."""
        points = list(points)
        bound = "at most " if len(points) > 1 else ""
        sentences = []
        for name, words in (("error_estimate", "Estimated error"), ("sampling_error", "Sampling error")):
            if name in self:
                largest = np.fmax.reduce(self.scalars(name, points))
                sentences.append(
                    f"{words}: {bound}{rounded_text(100 * largest, 2)}% of the largest response."
                )
        return sentences
