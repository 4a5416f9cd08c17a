"""Single frames of a results folder, read without xarray's import time and without loading a sweep."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from heomcore._figures.wording import rounded_text, units_text
from heomcore._record import Record
from heomcore._store.index import read_index
from heomcore._store.records import netCDF4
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

    def stage(self, role: str, point: Index, only: tuple[str, ...] | None = None) -> Record:
        return read_stage(self._folder, str(self._points[role][self._flat_index(point)]), only)

    def frame_shifts(self, point: Index) -> tuple[float, float]:
        flat_index = self._flat_index(point)
        return float(self._points["shift_eg"][flat_index]), float(self._points["shift_fe"][flat_index])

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
