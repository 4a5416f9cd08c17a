"""The measured spectra of `fit.data`, each on its own axes and with the keys that say how to compare it.

An entry of `fit.data` is one measurement of a signal, or a list of them. Each is read in three steps:

1. `sources` turns its file or array into values over axes in cm⁻¹ and fs.
2. `selection` keeps the part that is to be fitted.
3. The remaining keys say which cases were measured, and how their spectrum becomes the measured quantity.

The argument `where` is always the measurement's path in the study, with which its error messages begin.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import product
from math import comb
from typing import Any

import numpy as np
from scipy.linalg import orth
from scipy.ndimage import gaussian_filter

from heomcore._errors import StudyError
from heomcore._fitting.selection import selected
from heomcore._fitting.sources import is_mapping, read_grid, read_number
from heomcore._input.formulas import Variables, evaluate, is_formula
from heomcore._input.kinds import POSITIVE, OneOf, Real, Text, Whole
from heomcore._input.ranges import is_number
from heomcore._input.text import one_line, parse_real, show, suggest
from heomcore._signals import SIGNALS
from heomcore._spectroscopy.signal import Signal

KEYS = (
    *("file", "column", "units", "range", "exclude", "delays", "time_zero"),
    *("case", "name", "scale", "baseline", "bleach", "noise", "power"),
)
SPECTRA = {name: signal for name, signal in SIGNALS.items() if signal.frequencies}
"""The signals that can be fitted."""

NO_CASE = ""
"""The name under which a fit treats a study without cases, as its only case."""
NumberOrFormula = float | str
"""A number, or a text such as "=1 - share" that gives one from the study's variables."""

_FEWEST_VALUES = 5  # a measurement with fewer values, beyond those that its baseline takes, is refused
_HIGHEST_DEGREE = 10  # of a baseline. A higher one would follow the bands themselves
_WEIGHT_ROUNDING = 1e-12  # a formula such as =1 - 0.9 - 0.1 gives a weight slightly below 0
_SIGNS = {"positive": 1, "negative": -1}
# A name is a part of the names of NetCDF variables and of files, which Snakemake must take literally.
_NAME = re.compile(r"\w(?:[\w .,+()=°-]{0,58}[\w)°])?")
_RESERVED_NAMES = ("correlation", "standard", "sampling", "sampling_standard")  # taken by fit.nc or a figure


@dataclass(frozen=True, eq=False)
class Measurement:
    """The values that a fit compares with one signal of one case, or of a mixture of cases."""

    signal: Signal
    axes: Mapping[str, np.ndarray]  # a rising axis for each dimension of the signal, in cm⁻¹ or fs
    values: np.ndarray  # over those axes, with NaN where nothing was measured
    noise: float | None  # the standard deviation of one value, if the study gives it
    power: float  # the exponent in `factor`
    name: str = ""  # the prefix of its variables in fit.nc
    weights: Mapping[str, NumberOrFormula] = field(default_factory=lambda: {NO_CASE: 1.0})  # by case
    scale: str = ""  # measurements with the same name here share their scale
    sign: int = 1  # of its scale: +1, −1, or 0 for whichever fits
    baseline: int | None = None  # the degree of its free polynomial
    time_zero: NumberOrFormula = 0.0  # in fs
    first_time_zero: float = 0.0  # `time_zero` at the start of the fit, which `axes` count from
    mean_frequency: float = 1.0  # ω̄ in `factor`: the mean over all measurements with the same scale
    frequency_units: str = "cm-1"  # in which the source gave its frequencies
    where: str = ""  # its path in the study
    reading: str = ""  # a sentence for the user on which file, columns, units and ranges were read

    @cached_property
    def mask(self) -> np.ndarray:
        """True where there is a value."""
        return np.asarray(np.isfinite(self.values))

    @cached_property
    def peak(self) -> float:
        """The largest magnitude of any value."""
        return float(np.nanmax(np.abs(self.values)))

    @property
    def factor(self) -> np.ndarray:
        """(ω / ω̄)^power, which turns the model's line shape into the quantity that was measured.

        ω runs along the first axis of `values`, which in a map is ω₃.
        """
        w = self.axes[self.signal.dims[0]].reshape(-1, *[1] * (self.values.ndim - 1))
        return np.asarray((w / self.mean_frequency) ** self.power if self.power else w**0)

    @cached_property
    def polynomials(self) -> np.ndarray:
        """The terms of the baseline as [term, *grid], which are orthonormal over the measured values.

        They span the polynomials of the frequencies up to the degree `baseline`, and are equal at all delays.
        """
        if self.baseline is None:
            return np.zeros((0, *self.values.shape))
        grids = dict(zip(self.axes, np.ix_(*self.axes.values()), strict=True))
        x = [(grids[d] - grids[d].mean()) / (np.ptp(grids[d]) / 2 or 1) for d in self.signal.frequencies]
        exponents = (n for n in product(range(self.baseline + 1), repeat=len(x)) if sum(n) <= self.baseline)
        ones = np.ones(self.values.shape)
        terms = np.array([reduce(np.multiply, map(np.power, x, n), ones) for n in exponents])
        measured = terms[:, self.mask].T
        return np.tensordot(np.linalg.lstsq(measured, orth(measured))[0].T, terms, 1)

    def blurred(self, values: np.ndarray, share: float) -> np.ndarray:
        """Average `values` along each frequency axis, over a Gaussian whose σ is this `share` of the axis.

        Only the places that were measured count, so the model and the data are blurred alike around a gap.
        """
        widths = [share * len(axis) * (dim in self.signal.frequencies) for dim, axis in self.axes.items()]
        sums, weights = (gaussian_filter(np.where(self.mask, x, 0.0), widths) for x in (values, 1))
        return np.asarray(sums / weights.clip(min=1e-12))

    def weights_at(self, variables: Mapping[str, Variables]) -> dict[str, float]:
        """Return the weight of each case, given the `variables` of each case."""
        place = f"{self.where}.case"
        return {case: _value(w, variables[case], f"{place}.{case}") for case, w in self.weights.items()}

    def time_zero_at(self, variables: Mapping[str, Variables]) -> float:
        """Return the time zero in fs. A formula takes the variables of the measurement's first case."""
        return _value(self.time_zero, variables[next(iter(self.weights))], f"{self.where}.time_zero")

    def axes_at(self, time_zero: float) -> dict[str, np.ndarray]:
        """Return the axes with their delays counted from another time zero, for the same measured values."""
        shift = time_zero - self.first_time_zero
        return {dim: axis - shift if dim == self.signal.delay else axis for dim, axis in self.axes.items()}


def read_measurements(
    data: Mapping[str, Any], variables: Mapping[str, Variables], time: Mapping[str, Sequence[float]]
) -> tuple[Measurement, ...]:
    """Read all of `fit.data`, and check that it can be fitted.

    `variables` holds those of each of the study's cases, and `time` the study's delays in fs.
    """
    for name in data.keys() - SPECTRA.keys():
        raise StudyError(f"fit.data.{name} is no spectrum that can be fitted. {suggest(name, SPECTRA)}")
    measurements = list[Measurement]()
    numbered_scales = dict[str, str]()  # from each `scale` that was given as a number, to its `where`
    for signal, given, name, where in _entries(data):
        keys = _keys(given, where)
        weights = _weights(keys.get("case"), list(variables), f"{where}.case")
        measurement = _read(signal, keys, variables[next(iter(weights))], name, where)
        measurement = replace(_with_delay(measurement, time), weights=weights)
        _require_values(measurement)
        _require_weights(measurement.weights_at(variables), f"{where}.case")
        if is_number(keys.get("scale")):
            numbered_scales[measurement.scale] = where
        measurements.append(measurement)

    names, sharing = set[str](), Counter(measurement.scale for measurement in measurements)
    for measurement in measurements:
        if (folded := measurement.name.casefold()) in names:  # some file systems ignore case
            raise StudyError(
                f"{measurement.where} has the name {measurement.name} of another measurement. Rename one."
            )
        names.add(folded)
    for where in (where for scale, where in numbered_scales.items() if sharing[scale] == 1):
        raise StudyError(
            f"{where}.scale is a number, but a scale is always fitted. This key is a name, which "
            "measurements with one scale have in common. Remove it."
        )
    return tuple(_described(measurement, measurements) for measurement in measurements)


def read_alone(signal: Signal, given: Any, where: str) -> Measurement:
    """Read one measurement without a study. If the source does not state its delay, that axis is missing."""
    keys = _keys(given, where)
    if is_formula(time_zero := keys.get("time_zero")):
        try:
            keys["time_zero"] = _value(time_zero, {}, f"{where}.time_zero")
        except StudyError:
            raise StudyError(
                f"{where}.time_zero is {show(time_zero)}, which has no value without a study. Give a time."
            ) from None
    return _read(signal, keys, {}, signal.name, where)


def _entries(data: Mapping[str, Any]) -> Iterator[tuple[Signal, Any, str, str]]:
    """Yield the signal, the entry, the default name and the path in the study of each measurement.

    They go in the order of the signals, so that the order of the user's keys changes no result.
    """
    for name, given in ((name, data[name]) for name in SPECTRA if name in data):
        if not isinstance(given, list | tuple):
            yield SPECTRA[name], given, name, f"fit.data.{name}"
        elif not given:
            raise StudyError(f"fit.data.{name} is an empty list. Give a measurement, or remove it.")
        else:
            for number, entry in enumerate(given, 1):
                yield SPECTRA[name], entry, f"{name}_{number}", f"fit.data.{name}.{number}"


def _keys(given: Any, where: str) -> dict[str, Any]:
    """Return the keys of a measurement that have a value, with its source under `file`."""
    keys = {key: x for key, x in given.items() if x is not None} if is_mapping(given) else {"file": given}
    # Delays may stand beside the keys, as in {0: early.csv, 200: late.csv, noise: 0.1}.
    by_delay = {key: keys.pop(key) for key in list(keys) if key.lstrip("-.")[:1].isdigit()}
    for key in keys.keys() - KEYS:
        raise StudyError(f"{where}.{key} is an unknown key. {suggest(key, KEYS)}")
    if by_delay and "file" in keys:
        raise StudyError(f"{where} has a file, and files by delay too. Keep one of the two.")
    unset = [key for key in ("baseline", "exclude") if str(keys.get(key)).lower() == "none"]
    return {"file": by_delay} | {key: value for key, value in keys.items() if key not in unset}


def _read(
    signal: Signal, keys: Mapping[str, Any], variables: Variables, name: str, where: str
) -> Measurement:
    """Read a measurement's source and all its keys but `case`. `name` is its name by default."""
    name = Text().read(keys.get("name", name), f"{where}.name")
    if not _NAME.fullmatch(name) or name.casefold() in _RESERVED_NAMES:
        raise StudyError(
            f"{where}.name is {show(name)}, which cannot name variables and files. Give up to 60 letters, "
            f"digits, spaces or underscores, other than {', '.join(_RESERVED_NAMES)}."
        )
    if not ((noise := keys.get("noise")) is None or is_number(noise)):
        raise StudyError(f"{where}.noise is {show(noise)}. Give one number, on the scale of the measurement.")
    baseline, time_zero = keys.get("baseline"), keys.get("time_zero", 0.0)
    time_zero = time_zero if is_formula(time_zero) else read_number(time_zero, "time", f"{where}.time_zero")
    first_time_zero = _value(time_zero, variables, f"{where}.time_zero")

    grid = selected(read_grid(signal, keys["file"], keys, where), signal, keys, first_time_zero, where)
    power = Real("1", -10, 10).read(keys.get("power", 0), f"{where}.power")
    if power and grid.axes[signal.dims[0]][0] <= 0:
        raise StudyError(f"{where}.power needs positive frequencies. Remove it.")
    return Measurement(
        signal,
        grid.axes,
        grid.values,
        noise=None if noise is None else Real("1", POSITIVE).read(noise, f"{where}.noise"),
        power=power,
        name=name,
        scale=Text().read(keys.get("scale", name), f"{where}.scale"),
        sign=_sign(keys.get("bleach"), signal, f"{where}.bleach"),
        baseline=None if baseline is None else Whole(0, _HIGHEST_DEGREE).read(baseline, f"{where}.baseline"),
        time_zero=time_zero,
        first_time_zero=first_time_zero,
        frequency_units=min((unit.name for unit in grid.frequency_units), default="cm-1"),
        where=where,
        reading=one_line(f"{name}, from {grid.reading}"),
    )


def _sign(bleach: object, signal: Signal, where: str) -> int:
    """Return the sign that the key `bleach` gives a scale, or 0 if either will do."""
    if signal.function.order == 1:  # a free sign would hide the handedness of circular dichroism
        if bleach is not None:
            raise StudyError(f"{where} is given, but {signal.name} has no bleach. Remove it.")
        return 1
    word = bleach.lower() if isinstance(bleach, str) else bleach
    return 0 if bleach is None else _SIGNS[OneOf(_SIGNS).read(word, where)]


def _weights(given: object, cases: list[str], where: str) -> dict[str, NumberOrFormula]:
    """Read the key `case`, which names one of the study's `cases` or gives the weights of several."""
    if cases == [NO_CASE]:
        if given is not None:
            raise StudyError(f"{where} is {show(given)}, but the study has no cases. Remove it, or add them.")
        return {NO_CASE: 1.0}
    if is_number(given):  # a name such as 1.50 has been read as its number
        given = next((case for case in cases if parse_real(case) == given), str(given))
    weights = {given: 1.0} if isinstance(given, str) else given
    if not (isinstance(weights, Mapping) and weights):
        raise StudyError(
            f"{where} is {'missing' if given is None else show(given)}. Give the case that was measured, "
            f"such as {cases[0]}, or a mixture as a mapping from case to weight."
        )
    for case, weight in weights.items():
        if case not in cases:
            raise StudyError(f"{where} names {show(case)}, which is no case. {suggest(case, cases)}")
        if not (is_number(weight) or is_formula(weight)):
            raise StudyError(
                f"{where}.{case} is {show(weight)}. Give a number, or a formula as in =1 - share."
            )
    return {case: w if is_formula(w) else Real().read(w, f"{where}.{case}") for case, w in weights.items()}


def _require_weights(weights: Mapping[str, float], where: str) -> None:
    """Refuse weights that describe no sample, since one is negative or all are 0."""
    for case in negative_cases(weights):
        raise StudyError(f"{where}.{case} is {weights[case]:g}, but a weight is an amount. Give at least 0.")
    if not any(weights.values()):
        raise StudyError(f"{where} has only weights of 0. Give one case a positive weight.")


def negative_cases(weights: Mapping[str, float]) -> list[str]:
    """Return the cases of a mixture whose weights are below 0 by more than rounding."""
    return [case for case, weight in weights.items() if weight < -_WEIGHT_ROUNDING]


def _value(formula: NumberOrFormula, variables: Variables, where: str) -> float:
    return float(evaluate(formula, variables, where)) if isinstance(formula, str) else formula


def _with_delay(data: Measurement, time: Mapping[str, Sequence[float]]) -> Measurement:
    """Put a measurement that does not state its delay at the study's, of which there must be only one."""
    signal = data.signal
    if not (delay := signal.delay) or delay in data.axes:
        return data
    if len(time[delay]) != 1:
        raise StudyError(
            f"{data.where} does not say its {delay}, and time.{delay} has several. "
            "Give a mapping from each to its file, such as {0: early.csv, 200: late.csv}."
        )
    axes = {dim: data.axes.get(dim, np.array(time[delay], float)) for dim in signal.dims}
    return replace(data, axes=axes, values=np.expand_dims(data.values, signal.dims.index(delay)))


def _require_values(data: Measurement) -> None:
    """Refuse a measurement that has too few values for a fit, or only zeros."""
    terms = 0 if data.baseline is None else comb(data.baseline + len(data.signal.frequencies), data.baseline)
    if (count := int(data.mask.sum())) < _FEWEST_VALUES + terms:
        raise StudyError(
            f"{data.where} has under {_FEWEST_VALUES + terms} values to fit: {count} within its range and "
            f"outside exclude. Keep more of them{', or lower baseline' * bool(terms)}."
        )
    if not data.values[data.mask].any():
        raise StudyError(f"{data.where} has only zeros to fit. Check its column, range and exclude.")


def _described(data: Measurement, measurements: Sequence[Measurement]) -> Measurement:
    """Complete a measurement with the ω̄ of its scale, and its `reading` with how it will be compared."""
    sharing = [other for other in measurements if other.scale == data.scale]
    mean = float(np.mean([other.axes[other.signal.dims[0]].mean() for other in sharing]))
    notes = []
    if NO_CASE not in data.weights:
        terms = (case if w == 1 else f"({str(w).lstrip('= ')}) × {case}" for case, w in data.weights.items())
        notes.append(f"the case{'s' * (len(data.weights) > 1)} {' + '.join(terms)}")
    if others := [other.name for other in sharing if other is not data]:
        notes.append(f"the same scale as {' and '.join(others)}")
    if data.baseline is not None:
        notes.append(f"a baseline of degree {data.baseline}")
    if data.signal.function.order > 1:
        bleaches = {1: "a positive bleach", -1: "a negative bleach", 0: "a bleach of either sign"}
        notes.append(bleaches[data.sign])
    reading = f"{data.reading}. Fitted with {'; '.join(notes)}" if notes else data.reading
    return replace(data, mean_frequency=mean, reading=one_line(reading))
