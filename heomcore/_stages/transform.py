"""The last stage of a point: from its time functions to its signals, with their errors and warnings."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from heomcore._convergence.observables import Quantity
from heomcore._record import Record, Variable
from heomcore._spectroscopy import error_parts
from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.error_parts import ErrorParts, hierarchy_error
from heomcore._spectroscopy.fourier import Fourier
from heomcore._spectroscopy.physics import line_model_of
from heomcore._spectroscopy.pulse_convolution import Convolution, seconds_for
from heomcore._spectroscopy.pulses import Laser
from heomcore._spectroscopy.signal import Signal, Spectra, functions_of
from heomcore._spectroscopy.stage import Results, Stage
from heomcore._spectroscopy.time_grid_errors import GridJudge
from heomcore._spectroscopy.time_grids import FREQUENCIES, ShiftAndYield, Window, time_coordinate
from heomcore._spectroscopy.tolerance import pulse_accuracy
from heomcore._stages.choice import HierarchyChoice
from heomcore._stages.contract import SAMPLING_ERROR, Contract, Responses
from heomcore._stages.converge import Converge
from heomcore._stages.pathway_function import OrderedResponse

_SECONDS_PER_VALUE = 6e-8  # of a response or a spectrum, in one transform
_VERSIONS = 4  # of each transform: the one that is stored, and three that show the errors of the grids


@dataclass(frozen=True, eq=False)
class Transform(Stage[Record]):
    """Computes the spectra of one point, Eqs. (15) to (18) of the paper, each with the sum of its errors."""

    rule = "transform"

    converge: Converge  # the stage that measures the error of the hierarchy
    contract: Contract  # the stage that contracts the trajectories into time functions
    signals: tuple[Signal, ...]
    window: Window
    shift: ShiftAndYield
    # All points of a study must give the same variables, so each knows what any of the others has.
    study_has_disorder: bool
    study_has_lasers: bool
    sampling_tolerance: float
    laser: Laser | None = None
    laser_position: int = -1  # see `Illumination.position`

    @property
    def kind(self) -> str:
        return "spectra"

    @cached_property
    def grid_judge(self) -> GridJudge:
        """The object that chooses this point's end corrections, and measures the errors of its time grids."""
        fourier = self._fourier({dim: self.window.coordinate(dim).data for dim in FREQUENCIES}, {})
        line_model = line_model_of(self.contract.setup.physics, self.converge.spread)
        return GridJudge(self.signals, fourier, line_model, self.shift, self.window.automatic)

    def spectra(
        self, responses: Responses, frequencies: Mapping[str, np.ndarray], end_points: Mapping[str, int]
    ) -> Spectra:
        """Return the signals on any `frequencies`, with these numbers of `end_points` by delay."""
        time, fourier = self.contract.time, self._fourier(frequencies, end_points)
        values = {f: f.shifted(responses.values[f], time, self.shift) for f in functions_of(self.signals)}
        if not self.laser:
            return Spectra(values, fourier)
        ordered = {function.ordering: responses.values[function] for function in self._ordered_responses}
        laser = replace(self.laser, origin=self.window.reference + self.shift.eg)
        return Spectra(values, fourier, Convolution(ordered, laser, fourier, self.shift, self._accuracy))

    def run(self, results: Results) -> Record:
        """Return the point's signals, their errors and its warnings, as one record."""
        responses, choice, judge = results[self.contract], results[self.converge], self.grid_judge
        spectra = self.spectra(responses, judge.fourier.frequencies, judge.end_points)
        axes = {dim: self.window.coordinate(dim) for dim in FREQUENCIES}
        axes |= {delay: time_coordinate(delay, grid) for delay, grid in self.contract.time.items()}
        variables, by_pathway = dict[str, Variable](), dict[str, Variable]()
        for signal in self._split_signals:  # these go first, since their sums give the signals at no cost
            by_pathway |= signal.pathway_variables(spectra)
        for signal in self.signals:
            variables |= signal.labelled(spectra[signal]) | {d: axes[d] for d in signal.dims if d in axes}

        errors = self._errors(choice, responses, spectra)
        subjects = ["the response", *(signal.name for signal in self.signals)]
        numbers = {
            name: (parts.total(), f"estimated error of {subject}, relative to its maximum")
            for subject, (name, parts) in zip(subjects, errors.items(), strict=True)
        }
        numbers["pade_order"] = choice.pade, "order N of the [N/N] Pade approximant"
        numbers["ado_count"] = len(choice.occupations), "ADOs in the hierarchy"
        if self.study_has_disorder:
            numbers["sampling_error"] = responses.sampling_error, SAMPLING_ERROR
            numbers["sample_count"] = responses.samples, "samples of disorder"
        variables |= {name: Variable((), np.array(value), text) for name, (value, text) in numbers.items()}
        variables |= error_parts.error_parts_variables(errors) | by_pathway
        variables |= spectra.fourier.variables if judge.end_points else {}
        return Record(variables, {"warnings": json.dumps(self._warnings(errors, choice, responses.samples))})

    def _fourier(self, frequencies: Mapping[str, np.ndarray], end_points: Mapping[str, int]) -> Fourier:
        window, time, mean = self.window, self.contract.time, self.shift.eg
        dq_t1_frame = 0.0 if window.is_reference_given else mean
        return Fourier(time, frequencies, window.reference, window.apodization, end_points, mean, dq_t1_frame)

    def _errors(
        self, choice: HierarchyChoice, responses: Responses, spectra: Spectra
    ) -> dict[str, ErrorParts]:
        """Gather the parts of the response's error, and then of each signal's, by their variable's name."""
        assert choice.errors
        of_response, numerical = choice.errors[Quantity()], responses.numerical_error
        of_hierarchy = of_response.error + max(numerical, responses.hidden_error)
        errors = {"error_estimate": ErrorParts(of_hierarchy, of_response.given_levels)}
        polarization = self.converge.readout.position(self.contract.polarization)
        strength = self.contract.setup.physics.system._largest_dipole**2
        grid_errors = self.grid_judge.measure(spectra)
        for signal in self.signals:
            laser = self.laser_position if signal.function.direction else -1
            quantity = Quantity(signal.name, laser=laser).at(self.shift)
            probed = choice.errors[quantity._replace(polarization=polarization)]
            # A probe that comes first shows the response along t1, which no impulsive pump–probe signal does.
            probe_leads = signal.takes_negative_delays and self.contract.time[signal.delay][0] < 0
            is_mixed = probe_leads or (self.laser and signal.function.mixes_with)
            mixed_in = of_response.error if is_mixed else 0.0
            sampling = responses.signal_errors[quantity].error if responses.signal_errors else 0.0
            factor = spectra.negative_delay_factor(signal)
            errors[signal.error_name] = ErrorParts(
                factor * hierarchy_error(probed.error, mixed_in, probed.dimming, numerical),
                factor * probed.given_levels,
                *grid_errors(signal, probed.visibility, probed.dimming),
                pulses=spectra.pulse_error(signal, strength),
                sampling=factor * sampling,
            )
        return errors

    def _warnings(
        self, errors: dict[str, ErrorParts], choice: HierarchyChoice, samples: int
    ) -> dict[str, str]:
        """Return this point's warnings by their kind."""
        physics, judge, window = self.contract.setup.physics, self.grid_judge, self.window
        has_given_grids = bool(judge.end_points.keys() - {*window.automatic})
        if not self.converge.readout.holds_response:
            errors = {signal.error_name: errors[signal.error_name] for signal in self.signals}
        warnings = error_parts.error_warnings(errors, physics.numerics, physics.has_pins, has_given_grids)
        quadrature = self.converge.spread.quadrature
        warnings |= error_parts.sampling_warning(errors, samples, self.sampling_tolerance, quadrature)
        if judge.end_points:  # some signal has a frequency axis
            lines = judge.line_model.lines_along("w3", self.shift, emits=False).with_sidebands(
                choice.expansions
            )
            mean, ends = window.reference + self.shift.eg, (window.axis[0], window.axis[-1])
            if self.laser and all(signal.function.direction for signal in self.signals):
                fields = [field.amplitude(mean + lines.positions) for field in self.laser.fields]
                lines = lines.dimmed(np.max(fields, axis=0))
            warnings |= error_parts.window_warning(lines, mean, *ends)
        return warnings

    @property
    def _accuracy(self) -> float:
        return pulse_accuracy(self.contract.setup.physics.numerics.tolerance)

    @property
    def _ordered_responses(self) -> list[OrderedResponse]:
        return [function for function in self.contract.functions if isinstance(function, OrderedResponse)]

    @property
    def _split_signals(self) -> list[Signal]:
        """The third-order signals whose parts by pathway the result stores. S_I and S_II share theirs."""
        split = {
            (signal.function, signal.dims): signal for signal in self.signals if signal.function.direction
        }
        return list(split.values()) if self.study_has_lasers else []

    def cost(self, size: ProblemSize) -> Cost:
        """Estimate the cost of the transforms, and of the convolutions with finite pulses."""
        time, responses = self.contract.time, self.contract.stored_bytes(size)

        def real_bytes(signal: Signal) -> float:
            return prod(len(time.get(dim, self.window.axis)) for dim in signal.dims) * size.item / 2

        spectra = sum((1 + signal.keeps_imaginary_part) * real_bytes(signal) for signal in self.signals)
        parts = sum((s.function.shape(time)[0] + 1) * real_bytes(s) for s in self._split_signals)
        seconds = _VERSIONS * _SECONDS_PER_VALUE * (responses + spectra) / size.item
        if laser := self.laser:
            has_split_map = any(len(signal.frequencies) == 2 for signal in self._split_signals)
            for function in self._ordered_responses:
                repeats = len(function.pathways) if has_split_map else 1  # it is convolved by pathway
                seconds += repeats * seconds_for(function.ordering, laser, self._accuracy, time, self.window)
        # The disk holds the spectra twice, since a copy goes to spectra.nc.
        return Cost(seconds, 3 * responses + 2 * _VERSIONS * spectra + 2 * parts, 2 * (spectra + parts))

    def record(self, results: Results) -> Record:
        return self.run(results)

    def read(self, record: Record) -> Record:
        return record
