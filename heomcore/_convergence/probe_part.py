"""One part of a convergence probe: some time functions of one model, and the spectra that follow from them.

Each time function and each spectrum becomes an `Observable`, with the scale that its error is relative to.
That scale is normally its own maximum. But a signal can be far smaller than the pathways that it sums, at a
crossed polarization, at a small bi-exciton interaction U, or under a narrow laser. Errors of the pathways
then count for more, so each observable also records by how much it has cancelled.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from heomcore._convergence.estimate import cancellation_under_laser
from heomcore._convergence.observables import Observable, Quantity
from heomcore._convergence.probe_grids import T1Compression
from heomcore._convergence.problem import Problem
from heomcore._convergence.readout import least_scale
from heomcore._convergence.tuning import STRATEGY
from heomcore._model.model import FIELD_YIELD, Model
from heomcore._spectroscopy.engine import Engine
from heomcore._spectroscopy.fourier import Fourier
from heomcore._spectroscopy.polarization import Polarization
from heomcore._spectroscopy.signal import Signal, Spectra
from heomcore._spectroscopy.stage import Setup, run_on
from heomcore._spectroscopy.time_function import Limits, TimeFunction, damped
from heomcore._spectroscopy.time_grids import Delays, ShiftAndYield
from heomcore._units import RAD_PER_FS

_UNSTABLE = 3.0  # a hierarchy has blown up if its response exceeds the exact bound by this factor
_DIMMEST = 1e-3  # the least share of the impulsive signal that counts as the maximum under a laser


@dataclass
class ProbePart:
    """Some `functions` of one model at some `polarizations`, and the `signals` that are made of them.

    Each polarization comes with its position in `Readout.unusual`, or with −1 if it is the usual one, or with
    None if it is only there to set the scale of the others.

    The cost grows with the number k of the dipoles' components that are propagated. So a part may keep fewer
    than the three Cartesian ones: just one, or those that a fixed polarization sees. `Probe._parts` decides.
    """

    problem: Problem
    full_model: Model
    model_number: int  # the position of that model in `Problem.models`
    time: Delays
    functions: Sequence[TimeFunction]
    polarizations: Sequence[tuple[int | None, Polarization]]
    signals: Sequence[Signal]
    projection: np.ndarray | None = None  # [k, axis]: gives those k components of the model's dipoles
    axes: np.ndarray | None = None  # [k, axis]: gives the same components of the polarizations
    averaged_dipoles: np.ndarray | None = None  # the whole μ_eg, if one direction replaces its average
    shows_response: bool = True  # whether the time functions are observables too
    t1_compression: T1Compression = field(default_factory=T1Compression)
    _pathway_cache: dict[TimeFunction, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @cached_property
    def model(self) -> Model:
        """The model that is run, with its dipoles projected."""
        model, projection = self.full_model, self.projection
        if projection is None:
            return model
        mu_fe = None if model.mu_fe is None else np.tensordot(projection, model.mu_fe, 1)
        return replace(model, mu_eg=np.tensordot(projection, model.mu_eg, 1), mu_fe=mu_fe)

    @property
    def measures_ados(self) -> bool:
        """Whether the norms of its ADOs are used for the ranking. That is so for the parts with `axes`."""
        return self.axes is not None

    @property
    def is_single_direction(self) -> bool:
        """Whether its signals replace those of an orientational average."""
        return self.measures_ados and self.averaged_dipoles is not None and bool(self.signals)

    def signals_of(self, function: TimeFunction) -> list[Signal]:
        """Return those of its signals that are transforms of this function."""
        return [signal for signal in self.signals if signal.function == function]

    def terms(self, engine: Engine) -> dict[TimeFunction, np.ndarray]:
        """Propagate, and return the terms of each function with the common mode's factor."""
        setup = Setup.for_model(self.model)
        chains = [function.chain(setup, self.time, self._weights) for function in self.functions]
        computed = zip(self.functions, run_on(engine, chains), self._common_factors, strict=True)
        return {function: damped(terms.values, factor) for function, terms, factor in computed}

    def observables(self, terms: Mapping[TimeFunction, np.ndarray]) -> tuple[list[Observable], bool]:
        """Return the observables of these `terms`, and whether they are as small as exact ones must be."""
        polarizations = [polarization for _, polarization in self.polarizations]
        values = {f: f.probed(terms[f], polarizations) for f in terms}  # each has one array a polarization
        sizes = {f: [f.size_of(each, terms[f]) for each in values[f]] for f in terms}
        limits = {f: f.limits(self.model) for f in terms}
        if not np.isfinite(list(sizes.values())).all():
            raise FloatingPointError("the hierarchy's optical dynamics blow up")
        responses = self._responses(values, terms, limits) if self.shows_response else {}
        observables = []
        for f in terms:
            exposure = f.exposure(terms[f], self.model)
            observables += [
                each._replace(
                    cancellation=exposure * each.cancellation, is_single_direction=self.is_single_direction
                )
                for each in (*responses.get(f, ()), *self._spectra_of(f, values[f], terms[f]))
            ]
        return observables, all(max(sizes[f]) <= _UNSTABLE * limits[f].bound for f in terms)

    def _responses(
        self,
        values: Mapping[TimeFunction, list[np.ndarray]],
        terms: Mapping[TimeFunction, np.ndarray],
        limits: Mapping[TimeFunction, Limits],
    ) -> dict[TimeFunction, list[Observable]]:
        """Return the time functions themselves as observables, at each polarization and Γ."""
        responses = {f: list[Observable]() for f in values}
        has_pathways, readout = any(f.order > 1 for f in values), self.problem.readout
        for double_yield in readout.yields if has_pathways else [FIELD_YIELD]:
            shift = ShiftAndYield(double_yield=double_yield)
            read = [(f, self._shifted(f, each, shift)) for f in values for each in values[f]]
            sizes = [f.size_of(each, terms[f]) for f, each in read]
            # All functions of third order count against the largest of them, as `error_estimate` is defined.
            for (f, each), size in zip(read, sizes, strict=True):
                scale = max(sizes) if f.order > 1 else size
                responses[f].append(
                    Observable(Quantity(), each, max(scale, limits[f].floor), is_held=readout.holds_response)
                )
        return responses

    def _spectra_of(
        self, function: TimeFunction, values: list[np.ndarray], terms: np.ndarray
    ) -> Iterator[Observable]:
        """Yield each signal of one function at each polarization, uniform U, Γ and laser."""
        if not (signals := self.signals_of(function)):
            return
        shifts = self._shifts if function.order > 1 else [ShiftAndYield()]
        spectra = [[self._transformed(function, each, shift) for shift in shifts] for each in values]
        sizes = np.array([[self._sizes(function, each) for each in by_shift] for by_shift in spectra])
        pathways = self._largest_pathways(function, values, terms, shifts, sizes[:, 0])  # shaped as `sizes`
        brightest = pathways.max(axis=0) if function.order > 1 else 0.0
        floor: np.ndarray | float = (
            function.limits(self.model).floor * self.time["t1"][1] if function.order == 1 else 0.0
        )
        if function.order > 1 and self.model.decay_rate:  # at late waiting times, nothing may be left
            floor = np.array([signal.noise(self.model.largest_dipole**2) for signal in signals])
        for p, (position, _) in enumerate(self.polarizations):
            if position is None:
                continue
            scales = np.maximum(sizes[p], least_scale(pathways[p], brightest) + floor)  # [shift, signal]
            for (s, n), scale in np.ndenumerate(scales):
                largest = np.array([pathways[p, s, n], np.maximum(pathways[p], brightest)[s, n]])
                cancellation, dimming = largest / (scale or np.inf)
                quantity = Quantity(signals[n].name, position).at(shifts[s])
                spectrum = spectra[p][s][signals[n]]
                impulsive = Observable(quantity, spectrum, scale, function.order, cancellation, dimming)
                if self.problem.readout.has_broadband or not function.direction:
                    yield impulsive
                if function.direction and s < len(self.problem.readout.shifts):
                    yield from self._under_lasers(impulsive, signals[n], spectra[p][s])

    def _under_lasers(self, impulsive: Observable, signal: Signal, spectra: Spectra) -> Iterator[Observable]:
        """Yield a signal as the spectrum of each laser filters it."""
        for position, laser in self.problem.readout.lasers:
            values = signal.filtered(spectra, laser)
            size = signal.size_of(values)
            share = float(np.clip(size / (signal.size_of(impulsive.values) or 1), _DIMMEST, 1))
            scale = max(size, share * impulsive.scale)  # a signal that had cancelled may even gain
            fainter = impulsive.scale / (scale or 1)
            yield impulsive._replace(
                quantity=impulsive.quantity._replace(laser=position),
                values=values,
                scale=scale,
                cancellation=cancellation_under_laser(impulsive.cancellation, fainter, share),
                dimming=impulsive.dimming * fainter,
            )

    def _largest_pathways(
        self,
        function: TimeFunction,
        values: list[np.ndarray],
        terms: np.ndarray,
        shifts: Sequence[ShiftAndYield],
        sizes: np.ndarray,
    ) -> np.ndarray:
        """Return the maximum of the largest single pathway in each spectrum: [polarization, shift, signal].

        That takes a transform for each pathway, so it is repeated only while the signals' `sizes` change.
        """
        cached = self._pathway_cache.get(function)
        if cached is None or (np.abs(cached[0] - sizes) > STRATEGY.settled * sizes).any():
            # U only moves a pathway's lines, so it changes their maximum only within a window.
            uniform_u = shifts[0].fe if self.problem.readout.window else 0.0

            def largest(whole: np.ndarray, double_yield: float) -> np.ndarray:
                shift = ShiftAndYield(0.0, uniform_u, double_yield)
                spectra = (
                    self._transformed(function, each, shift) for each in function.pathways_of(whole, terms)
                )
                return np.asarray(np.max([self._sizes(function, each) for each in spectra], axis=0))

            yields = {shift.double_yield for shift in shifts}
            by_yield = {each: [largest(whole, each) for whole in values] for each in yields}
            pathways = np.stack([by_yield[shift.double_yield] for shift in shifts], axis=1)
            cached = self._pathway_cache[function] = sizes, pathways
        return cached[1]

    def _shifted(self, function: TimeFunction, values: np.ndarray, shift: ShiftAndYield) -> np.ndarray:
        return values if shift == ShiftAndYield() else function.shifted(values, self.time, shift)

    def _transformed(self, function: TimeFunction, values: np.ndarray, shift: ShiftAndYield) -> Spectra:
        """Return the spectra of one function at the uniform U and the Γ of `shift`.

        They stay complex. The real part of an error at late times oscillates with the frequency, and the few
        frequencies of a probe might all fall on its zeros.
        """
        values = self._shifted(function, values, shift)
        return Spectra({function: values}, Fourier(self.time, self._frequencies, 0.0))

    def _sizes(self, function: TimeFunction, spectra: Spectra) -> list[float]:
        return [signal.size_of(spectra[signal]) for signal in self.signals_of(function)]

    @cached_property
    def _shifts(self) -> list[ShiftAndYield]:
        """The U and Γ that are checked. With fe and no `Readout.window`, each Γ also gets a very large U."""
        readout = self.problem.readout
        if readout.window or not readout.has_broadband or not self.problem.has_fe:
            return list(readout.shifts)
        far = np.pi / (RAD_PER_FS * self.time["t3"][1])
        return [*readout.shifts, *(ShiftAndYield(0.0, far, double_yield) for double_yield in readout.yields)]

    @cached_property
    def _frequencies(self) -> dict[str, np.ndarray]:
        return self.problem.readout.frequencies(self.signals, self.time, self.problem.spectral_range)

    @cached_property
    def _weights(self) -> np.ndarray:
        """[polarization, a, b, c, d]: the weight of the four pulses' axes among the projected dipoles."""
        weights = np.array([polarization.weights for _, polarization in self.polarizations])
        if self.axes is None:
            return weights
        return np.asarray(np.einsum("wabcd,ia,jb,kc,ld->wijkl", weights, *[self.axes] * 4))

    @cached_property
    def _common_factors(self) -> list[np.ndarray | None]:
        common = self.problem.common_mode
        return [function.factor(common, self.time, np.dtype(complex)) for function in self.functions]
