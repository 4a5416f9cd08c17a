"""From times to frequencies: a point's signals, their errors, and warnings."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from math import prod

import numpy as np

from heomcore._chain.function import TimeFunction
from heomcore._chain.grid_errors import grid_errors
from heomcore._chain.pulse_errors import pulse_errors
from heomcore._chain.results import Results
from heomcore._chain.signal import Signal, Spectra, functions_of
from heomcore._chain.stage import Stage
from heomcore._convergence.reading import Quantity
from heomcore._record import Record, Variable
from heomcore._response import checks
from heomcore._response.axes import FREQUENCIES, FrameShift, Window, time_coordinate
from heomcore._response.budget import pulse_accuracy
from heomcore._response.convolution import Convolution, seconds_for
from heomcore._response.cost import Cost, ProblemSize
from heomcore._response.laser import Laser
from heomcore._response.transform import Fourier
from heomcore._stages.choice import HierarchyChoice
from heomcore._stages.contract import SAMPLING_ERROR, Contract, Responses
from heomcore._stages.converge import Converge
from heomcore._stages.pathway_function import OrderedResponse
from heomcore._units import BOLTZMANN

_SECONDS_PER_VALUE = 6e-8


@dataclass(frozen=True, eq=False)
class Transform(Stage[Record]):
    """Eqs. (15) to (18)."""

    rule = "transform"

    estimate: Converge  # the one that measures the error
    contract: Contract
    signals: tuple[Signal, ...]
    window: Window
    shift: FrameShift
    is_sampled: bool  # whether any point of the study has disorder
    sampling_tolerance: float
    laser: Laser | None = None
    laser_position: int = -1  # among those that dim the signals

    @property
    def kind(self) -> str:
        return "spectra"

    def spectra(self, responses: Responses, frequencies: Mapping[str, np.ndarray]) -> Spectra:
        """On any axes."""
        time, window = self.contract.time, self.window
        values = {f: f.shifted(responses.values[f], time, self.shift) for f in functions_of(self.signals)}
        fourier = Fourier(time, frequencies, window.reference, window.apodization, window.automatic)
        if not self.laser:
            return Spectra(values, fourier)
        ordered = {own.ordering: responses.values[own] for own in self._ordered}
        laser = replace(self.laser, origin=window.reference + self.shift.eg)
        return Spectra(values, fourier, Convolution(ordered, laser, fourier, self.shift, self._accuracy))

    def run(self, results: Results) -> Record:
        responses, choice, time = results[self.contract], results[self.estimate], self.contract.time
        axes = {dim: self.window.coordinate(dim) for dim in FREQUENCIES}
        spectra = self.spectra(responses, {dim: axis.data for dim, axis in axes.items()})
        impulsive = Spectra(spectra.responses, spectra.fourier) if self.laser else spectra
        axes |= {delay: time_coordinate(delay, grid) for delay, grid in time.items()}
        variables: dict[str, Variable] = {}
        for signal in self.signals:
            variables |= signal.labelled(spectra[signal]) | {
                dim: axes[dim] for dim in signal.dims if dim in axes
            }

        of_grids = grid_errors(self.signals, impulsive, self.laser) if self.window.automatic else {}
        physics = self.contract.setup.physics
        of_pulses = pulse_errors(self.signals, spectra, physics.system._largest_dipole**2)
        errors = self._errors(choice, responses.numerical_error, of_grids, of_pulses)
        figures = {
            "error_estimate": (
                errors["error_estimate"],
                "estimated error of the response, relative to its maximum",
            ),
            **{
                signal.error_name: (
                    errors[signal.error_name],
                    f"estimated error of {signal.name}, relative to its maximum",
                )
                for signal in self.signals
            },
            "pade_order": (choice.pade, "order N of the [N/N] Pade approximant"),
            "ado_count": (len(choice.occupations), "ADOs in the hierarchy"),
        }
        if self.is_sampled:
            figures["sampling_error"] = responses.sampling_error, SAMPLING_ERROR
            figures["sample_count"] = responses.samples, "samples of disorder"
        variables |= {name: Variable((), np.array(value), text) for name, (value, text) in figures.items()}

        thermal_energy = BOLTZMANN * physics.temperature
        lines = checks.transition_lines(physics.model(), choice.expansions, thermal_energy, self.shift)
        width = checks.line_width(choice.expansions, max(self.estimate.spread.sigma, default=0.0))
        profiles = self._profiles(spectra.responses)
        warnings = checks.check_grids(profiles, lines, width, time, self.window) if profiles else {}
        warnings |= checks.check_sampling(
            responses.sampling_error, responses.samples, self.sampling_tolerance
        )
        worst = max(of_pulses.values(), default=0.0)
        warnings |= checks.check_errors(errors, physics.numerics, physics.has_pins, worst)
        return Record(variables, {"warnings": json.dumps(warnings)})

    @property
    def _accuracy(self) -> float:
        return pulse_accuracy(self.contract.setup.physics.numerics.tolerance)

    @property
    def _ordered(self) -> list[OrderedResponse]:
        return [function for function in self.contract.functions if isinstance(function, OrderedResponse)]

    def _errors(
        self,
        choice: HierarchyChoice,
        numerical: float,
        of_grids: Mapping[Signal, float],
        of_pulses: Mapping[Signal, float],
    ) -> dict[str, float]:
        assert choice.errors
        errors = {"error_estimate": choice.errors[Quantity()].error + numerical}
        readout = self.estimate.readout
        position = readout.position(self.contract.polarization)
        for signal in self.signals:
            laser = self.laser_position if signal.function.direction else -1
            probed = choice.errors[Quantity(signal.name, position, self.shift.uniform_u, laser)]
            own = probed.visibility * of_grids.get(signal, 0) + of_pulses.get(signal, 0)
            mixed = choice.errors[Quantity()].error if self.laser and signal.function.mixes_with else 0.0
            errors[signal.error_name] = max(probed.error, mixed) + probed.dimming * numerical + own
        return errors

    def _profiles(self, responses: Mapping[TimeFunction, np.ndarray]) -> dict[str, np.ndarray]:
        """The most that any function has at each time of a transformed delay, relative to its maximum."""
        profiles: dict[str, np.ndarray] = {}
        for function, values in responses.items():
            parts = values.reshape(-1, *values.shape[-len(function.delays) :])
            sizes = reduce(np.maximum, map(np.abs, parts))
            own = (signal for signal in self.signals if signal.function == function)
            for delay in {delay for signal in own for delay in signal.transformed_delays}:
                along = np.moveaxis(sizes, function.delays.index(delay), 0)
                profile = along.reshape(len(along), -1).max(axis=1)
                profiles[delay] = np.maximum(profiles.get(delay, 0), profile / (profile.max() or 1))
        return profiles

    def cost(self, size: ProblemSize) -> Cost:
        time, responses, maps = self.contract.time, self.contract.stored_bytes(size), 0.0
        for signal in self.signals:
            count = prod(len(time.get(dim, self.window.axis)) for dim in signal.dims)
            maps += count * (1 + signal.keeps_imaginary_part) * size.item / 2
        versions = 3 if self.window.automatic else 1  # the grids' errors take further transforms
        seconds = versions * _SECONDS_PER_VALUE * (responses + maps) / size.item
        if self.laser:
            seconds += sum(
                seconds_for(own.ordering, self.laser, self._accuracy, time, self.window)
                for own in self._ordered
            )
        return Cost(seconds, 3 * responses + 2 * versions * maps, 2 * maps)  # a copy goes to spectra.nc

    def record(self, results: Results) -> Record:
        return self.run(results)

    def read(self, record: Record) -> Record:
        return record
