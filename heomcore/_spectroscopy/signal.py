"""Signals: the spectra and other results that a study can ask for.

A signal is a linear transform of one time function, such as the absorption spectrum of the linear response.
Each is a subclass of `Signal` in `_signals`. A subclass that sets a `name` is entered in `SIGNALS`, and from
then on studies, results and figures know it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np

from heomcore._record import Variable
from heomcore._spectroscopy.fourier import Fourier
from heomcore._spectroscopy.pulse_convolution import Convolution, convolution_error
from heomcore._spectroscopy.pulses import Laser
from heomcore._spectroscopy.time_function import TimeFunction
from heomcore._spectroscopy.time_grids import DELAYS, FREQUENCIES
from heomcore.systems import System

SIGNALS: dict[str, Signal] = {}
"""Every signal by its name. Importing `heomcore._signals` fills it."""

_NOISE_SHARE = 1e-4  # a signal below this share of a typical one is taken to be rounding
_TYPICAL_COHERENCE_FS = 50.0
_LEAST_SHARE = 1e-2  # at negative delays, errors are relative to at least this share of the signal at t2 = 0


@dataclass(frozen=True)
class Signal:
    """One kind of result. Its values are complex arrays over `dims`, of which the signal is the real part."""

    name: ClassVar[str]  # in studies and results
    label: ClassVar[str]  # in figures
    long_name: ClassVar[str]  # of its variable in results
    symbol: ClassVar[str] = ""  # in TeX
    note: ClassVar[str] = ""  # for the caption of its figure
    function: ClassVar[TimeFunction]  # what it is a transform of
    dims: ClassVar[tuple[str, ...]]
    units: ClassVar[str]  # the user's unit of dipoles counts as 1
    keeps_imaginary_part: ClassVar[bool] = False  # whether results also hold `<name>_imag`
    is_default: ClassVar[bool] = False  # whether a study without `signals` computes it
    takes_negative_delays: ClassVar[bool] = False  # whether, under finite pulses, pulse 3 may come first
    is_line_shape: ClassVar[bool] = False  # whether it is the real part of one transform of a linear response

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            SIGNALS[cls.name] = cls()

    def transform(self, response: np.ndarray, spectra: Spectra) -> np.ndarray:
        """Return its values, from the `response`: the values of its time function in the rotating frame."""
        return spectra.fourier(response, self.dims)

    def filtered(self, spectra: Spectra, laser: Laser | None) -> np.ndarray:
        """Return roughly what the pulses of a `laser` leave of its impulsive values in `spectra`.

        This only multiplies by the pulses' spectra. That is far cheaper than the true convolution, and
        enough to compare an error with the size of the signal under that laser.
        """
        return np.asarray(spectra[self] * self._gains(laser, spectra.fourier)) if laser else spectra[self]

    def _gains(self, laser: Laser, fourier: Fourier) -> np.ndarray:
        """Return the product of `Laser.gain` along its frequency axes, shaped to multiply its values."""
        w = fourier.frequencies
        gains = (laser.gain(dim, w[dim]) if dim in FREQUENCIES else np.ones(1) for dim in self.dims)
        return np.asarray(reduce(np.multiply.outer, gains))

    def emits_along(self, dim: str) -> bool:
        """Return whether the frequency axis `dim` shows emission from relaxed excited states."""
        return dim == "w3"

    def pathway_variables(self, spectra: Spectra) -> dict[str, Variable]:
        """Return the parts of this signal by pathway, where a result with finite pulses stores them."""
        return {}

    def size_of(self, values: np.ndarray) -> float:
        """Return the maximum of the signal with these `values`, which its error is relative to."""
        return float(np.abs(values.real).max())

    def noise(self, strength: float) -> float:
        """Return the size below which the signal has vanished by symmetry or cancelled.

        A typical signal has a factor of `strength`, the largest squared dipole, for each two dipoles in its
        response, and a factor of a coherence time for each transform.
        """
        dipoles = strength ** ((self.function.order + 1) // 2)
        return _NOISE_SHARE * (dipoles * _TYPICAL_COHERENCE_FS ** len(self.frequencies)) or 1.0

    def check(self, system: System, orientation: str) -> None:
        """Raise `StudyError` if a sample cannot give this signal."""
        system._require_dipoles()

    @property
    def error_name(self) -> str:
        """The name of the variable that holds its estimated error."""
        return f"{self.name}_error"

    @property
    def frequencies(self) -> list[str]:
        """The frequency dimensions among its `dims`."""
        return [dim for dim in self.dims if dim in FREQUENCIES]

    @property
    def transformed_delays(self) -> list[str]:
        """The delays that are transformed to its `frequencies`."""
        return [FREQUENCIES[dim].delay for dim in self.frequencies]

    @property
    def delay(self) -> str:
        """The delay among its `dims`, such as the waiting time of a 2D map; empty if it has none."""
        return next((dim for dim in self.dims if dim in DELAYS), "")

    def labelled(self, values: np.ndarray) -> dict[str, Variable]:
        """Return the variables that results hold of these `values`."""
        variables = {self.name: Variable(self.dims, values.real, self.long_name, self.units)}
        if self.keeps_imaginary_part:
            long_name = f"imaginary part of the {self.label} spectrum"
            variables[f"{self.name}_imag"] = Variable(self.dims, values.imag, long_name, self.units)
        return variables


@dataclass(eq=False)
class Spectra:
    """The signals of one point: `spectra[signal]` gives the values of any whose time function is at hand.

    Each signal is transformed only once, so one may be built from others at no cost.
    """

    responses: Mapping[TimeFunction, np.ndarray]  # impulsive, in the rotating frame of `fourier`
    fourier: Fourier
    convolution: Convolution | None = None  # None if the pulses are impulsive
    known: dict[Signal, np.ndarray] = field(default_factory=dict)  # the signals that have been transformed

    def __getitem__(self, signal: Signal) -> np.ndarray:
        if signal not in self.known:
            self.known[signal] = signal.transform(self.responses[signal.function], self)
        return self.known[signal]

    @cached_property
    def rougher(self) -> Spectra:
        """Under finite pulses, the same signals from the faster `Convolution.rougher`."""
        assert self.convolution
        return Spectra(self.responses, self.convolution.rougher.fourier, self.convolution.rougher)

    def negative_delay_factor(self, signal: Signal) -> float:
        """Return the factor, at least 1, by which a signal with negative delays is smaller than at t2 = 0.

        The errors of the hierarchy and of sampling are measured with t2 = 0 in the place of those delays.
        If the probe always comes first, the signal is smaller, but its errors need not be.
        """
        if not (self.convolution and signal.delay and self.fourier.time[signal.delay][0] < 0):
            return 1.0
        fourier = replace(self.fourier, time={**self.fourier.time, signal.delay: np.zeros(1)})
        at_zero = Spectra(self.responses, fourier, replace(self.convolution, fourier=fourier))[signal]
        size, size_at_zero = signal.size_of(self[signal]), signal.size_of(at_zero)
        return size_at_zero / max(size, _LEAST_SHARE * size_at_zero) if size < size_at_zero else 1.0

    def pulse_error(self, signal: Signal, strength: float) -> float:
        """Return the `convolution_error` of a signal, or 0 if finite pulses play no part in it.

        `strength` is the largest squared dipole.
        """
        if not (self.convolution and (function := signal.function).direction):
            return 0.0
        values, positions, delays = self[signal], self.convolution.rough_positions, signal.transformed_delays
        indices = (positions.get(dim, np.arange(n)) for dim, n in zip(signal.dims, values.shape, strict=True))
        change = signal.size_of(values[np.ix_(*indices)] - self.rougher[signal])
        # ∫|R| over the transformed delays bounds the spectrum of a pathway.
        sums = np.abs(self.responses[function]).sum(axis=tuple(map(function.dims.index, delays)))
        bound = float(sums.max() * np.prod([self.fourier.time[delay][1] for delay in delays]))
        noise = signal.noise(strength)
        return convolution_error(change, signal.size_of(values), bound, noise, self.convolution.laser)


def functions_of(signals: Iterable[Signal]) -> tuple[TimeFunction, ...]:
    """Return the time functions that these signals are made from, each once."""
    return tuple(dict.fromkeys(signal.function for signal in signals))
