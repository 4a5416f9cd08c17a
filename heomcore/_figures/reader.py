"""Reading from a results folder just what one figure shows.

A sweep's `spectra.nc` may hold gigabytes, and importing xarray takes longer than drawing a figure. So single
spectra are read with netCDF4. A *point* is given by its index along the study's dimensions, which come first
in every variable. A delay is given by its position along its axis.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import netCDF4
import numpy as np

from heomcore._figures.labels import delay_label, rounded_text, units_text
from heomcore._figures.requests import Frames, Index, Request
from heomcore._model.expansion import Expansion
from heomcore._run import index
from heomcore._run.files import stage_path
from heomcore._run.netcdf import IMAG, REAL, open_netcdf, read_group, stored_variables
from heomcore._signals.third_order import Spectrum2D, map_of
from heomcore._spectroscopy.fourier import TRANSFORM_VARIABLES, Fourier
from heomcore._spectroscopy.pathways import OVERLAP, select_pathways
from heomcore._spectroscopy.signal import SIGNALS, Signal
from heomcore._spectroscopy.time_grids import DELAYS, Delays
from heomcore._stages.choice import HierarchyChoice

_UNCANCELLED_SHARE = 0.1
"""The least intensity scale of a signal whose pathways can cancel, as a share of a signal where they add up.

The lowest contour lies at 1 % of the scale, so what is left of a cancellation shows only above 0.1 %.
"""


class SpectraFile:
    """The open `spectra.nc` of a results folder, with access to the stages that are stored beside it."""

    def __init__(self, folder: Path, file: netCDF4.Dataset) -> None:
        self._folder, self._file = folder, file
        self.reference = float(file.reference_frequency)  # cm⁻¹

    def __contains__(self, name: str) -> bool:
        return name in self._file.variables

    def axis(self, name: str) -> np.ndarray:
        """Read a coordinate, such as "w3" in cm⁻¹ or "t2" in fs."""
        return np.asarray(self._file[name][:], dtype=float)

    def read(self, name: str, point: Index, delay: int = 0) -> np.ndarray:
        """Read a real variable at one point, and at one position along its delay if it has one."""
        variable = self._file[name]
        key = [delay if dim in DELAYS else slice(None) for dim in variable.dimensions[len(point) :]]
        return np.asarray(variable[(*point, *key)], dtype=float)

    def read_delays(self, name: str, point: Index, delays: Sequence[int]) -> np.ndarray:
        """Read a real variable at one point and several delays, which become the first axis."""
        return np.array([self.read(name, point, delay) for delay in delays])

    def read_whole(self, name: str, point: Index) -> np.ndarray:
        """Read a real or complex variable at one point, with all its delays."""
        real, *imag = (np.asarray(part[(*point, ...)], float) for part in stored_variables(self._file)[name])
        return real + 1j * imag[0] if imag else real

    def read_over_time(self, signal: Signal, point: Index) -> tuple[np.ndarray, np.ndarray]:
        """Read a signal's rising delays in fs, and its values [delay, ...]. One without delays gets a 0."""
        values = self.read_whole(signal.name, point)
        if not signal.delay:
            return np.zeros(1), values[None]
        order = np.argsort(times := self.axis(signal.delay))
        return times[order], np.moveaxis(values, signal.dims.index(signal.delay), 0)[order]

    def scalars(self, name: str, points: Sequence[Index]) -> np.ndarray:
        """Read a variable that has one number for each point, at these points."""
        values = np.asarray(self._file[name][...], dtype=float)
        return np.array([values[point] for point in points])

    def laser(self, point: Index) -> np.ndarray | None:
        """Read the spectra [pulse, w3] of the three pulses, or return None if the pulses are impulsive."""
        spectra = self.read_whole("pulse_spectrum", point) if "pulse_spectrum" in self else np.ones(1)
        return None if (spectra == 1).all() else spectra

    def expansions(self, point: Index) -> list[Expansion]:
        """Read the expansion in exponentials that the run used for each bath of a point."""
        stages = index.read_index(self._file)
        record = index.point_record(self._folder, stages, "converge", self._flat_index(point))
        return HierarchyChoice.read(record).expansions

    def pathway_maps(self, point: Index, groups: Sequence[str], delays: list[int]) -> np.ndarray:
        """Return the maps [group, delay, w3, w1 or w2] of groups of pathways, as `pathway_spectrum` would.

        A group is named by a pathway such as "R7", by a process such as "bleach", or by `OVERLAP`.
        """
        selections = [select_pathways([name]) for name in groups]
        signal = map_of(selections[0][0])
        function = signal.function
        if signal.parts_name in self:  # finite pulses, for which the run has stored each pathway's map
            stored = self.read_delays(signal.parts_name, point, delays).swapaxes(0, 1)
            maps = dict(zip([*(path.name for path in function.pathways), OVERLAP], stored, strict=True))
        else:
            time, responses = self._responses(signal, point, delays)
            fourier, axis = self._fourier(point, time, signal.frequencies), signal.dims.index(signal.delay)
            maps = {
                pathway.name: np.moveaxis(signal.of_pathway(pathway, response, fourier).real, axis, 0)
                for pathway, response in zip(function.pathways, responses, strict=True)
            }
        names = ([pathway.name for pathway in pathways] or [OVERLAP] for pathways in selections)
        return np.array([sum(maps[name] for name in group) for group in names], float)

    def _responses(
        self, signal: Spectrum2D, point: Index, delays: list[int]
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Read the time grids, and the response [pathway, t3, t2, t1] at only these delays of a signal."""
        stages, flat_index, function = index.read_index(self._file), self._flat_index(point), signal.function
        with open_netcdf(stage_path(self._folder, stages.points["contract"][flat_index])) as file:
            grids = read_group(file, only=())  # the coordinates alone
            real, imag = file[function.name + REAL], file[function.name + IMAG]
            axis = function.dims.index(signal.delay)
            keys = [(*[slice(None)] * axis, delay, ...) for delay in delays]
            values = np.stack([real[key] + 1j * imag[key] for key in keys], axis)
        time = {dim: grids[dim] for dim in function.delays} | {signal.delay: grids[signal.delay][delays]}
        # Points that differ only in U, Γ or the mean site energy share one stored response, up to a factor.
        shifted = function.shifted(values, time, stages.shift_and_yield(flat_index))
        return time, function.labelled(shifted, Delays(time))[function.name].data

    def _fourier(self, point: Index, time: Mapping[str, np.ndarray], dims: Sequence[str]) -> Fourier:
        """Return the transform that made a point's spectra, from the grids `time` to the axes `dims`."""
        variables = {name: self.scalars(name, [point])[0] for name in TRANSFORM_VARIABLES if name in self}
        attrs = {name: self._file.getncattr(name) for name in self._file.ncattrs()}
        return Fourier.recorded(time, {dim: self.axis(dim) for dim in dims}, attrs, variables)

    def _flat_index(self, point: Index) -> int:
        return int(np.ravel_multi_index(point, self._file["error_estimate"].shape)) if point else 0

    def least_scale(self, request: Request, signal: Signal) -> float:
        """Return the smallest intensity scale on which to draw a signal.

        A signal that vanishes by symmetry, or whose pathways cancel, is numerical noise. Scaled to its own
        maximum it would look like a spectrum, whereas on the scale returned here it looks empty.
        """
        rounding = signal.noise(request.dipole_strength)
        if not (isinstance(signal, Spectrum2D) and signal.cancelling_pathway):
            return rounding
        # At U = V = 0, R7 cancels R8 only to the tolerance. A stored map gives the size of a signal that does
        # not cancel. If there is none, one of the two pathways is transformed.
        for other in SIGNALS.values():
            if isinstance(other, Spectrum2D) and not other.cancelling_pathway and other.name in self:
                uncancelled = self.read(other.name, request.point)
                break
        else:
            uncancelled = self.pathway_maps(request.point, [signal.cancelling_pathway], [0])
        return max(rounding, _UNCANCELLED_SHARE * float(np.abs(uncancelled).max()))

    def units(self, signal: Signal) -> str:
        """Return a signal's units as they are printed, such as "fs²"."""
        return units_text(self._file[signal.name].units)

    def delay_labels(self, frames: Frames) -> list[str]:
        """Return a label such as "t₂ = 100 fs" for each delay of these frames."""
        dim = frames.signal.delay
        shown = self.axis(dim)[frames.delays].tolist()
        return [delay_label(dim, delay, shown) for delay in shown]

    def error_note(self, points: Sequence[Index], signals: Sequence[Signal] = ()) -> str:
        """State the largest estimated error of each signal at these points, or else that of the response."""
        names = {signal.label: signal.error_name for signal in signals if signal.error_name in self}
        errors = [
            f"{label} {rounded_text(100 * np.fmax.reduce(self.scalars(name, points)), 2)}%"
            for label, name in (names or {"response": "error_estimate"}).items()
        ]
        bound, whose = ", at most" * (len(points) > 1), "each" if len(errors) > 1 else "its"
        return f"Estimated error{bound}: {', '.join(errors)} of {whose} maximum."
