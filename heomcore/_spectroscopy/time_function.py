"""Time functions: what the stages compute, and what signals are transforms of.

The linear response, the third-order response and the density matrix along t2 are time functions. Each is a
subclass of `TimeFunction` in `_signals`. A time function goes through four forms:

1. Its `chain` of stages gives its *terms*: one array for each combination of the dipoles' Cartesian axes.
2. `measured` combines the terms into its *values* at one polarization.
3. `damped` multiplies the values by the `factor` of the common mode, the bath coordinate that is treated in
   closed form and not by the hierarchy. This is the form that is stored.
4. `shifted` takes the values from the frame of the system's mean levels to the study's rotating frame, and
   weights the pathways for action detection.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod
from typing import ClassVar, NamedTuple

import numpy as np

from heomcore._model.model import Model
from heomcore._record import Record, Variable
from heomcore._spectroscopy.common_mode import CommonMode, Exponents, decay
from heomcore._spectroscopy.polarization import Polarization, PolarizationBasis
from heomcore._spectroscopy.pulse_orderings import Direction
from heomcore._spectroscopy.stage import Setup, Stage
from heomcore._spectroscopy.time_grids import Delays, ShiftAndYield, checked_positions, time_coordinate

_BLOCK_VALUES = 2**20  # the values of the common mode's exponent computed at a time, in about 150 MiB


class Terms(NamedTuple):
    """A time function as its chain gives it: by the dipoles' axes, and without the common mode's factor."""

    values: np.ndarray
    loss: float = 0.0  # the largest relative error that compressing the states caused along the chain
    hidden_loss: float = 0.0  # the `Trajectory.hidden_loss` along t1, if a window or a laser has cut it


class Limits(NamedTuple):
    """The range in which the maximum of a time function is taken to lie."""

    floor: float  # errors are relative to at least this, since the function may vanish altogether
    bound: float  # no exact result exceeds this, so a larger one shows an unstable hierarchy


class Sticks(NamedTuple):
    """The amplitudes of the lines along t3, without a bath and with all pulses at the same time."""

    eg: np.ndarray  # [e]
    fe: np.ndarray  # [f, e]


@dataclass(frozen=True)
class TimeFunction(ABC):
    """A function of some delays that the stages compute. Its values have the dimensions `dims`."""

    long_name: ClassVar[str]
    order: ClassVar[int]
    """The order in the field: 0, 1 or 3."""
    term_dims: ClassVar[tuple[str, ...]] = ()
    """The dimensions that its terms have in front of `dims`."""
    start: ClassVar[str] = "g"
    """The manifold of the state from which its `chain` starts. The baths must get that state right too."""
    needs_positions: ClassVar[bool] = False
    """Whether it depends on the positions of the sites."""
    is_returned: ClassVar[bool] = True
    """Whether a study's results hold it beside the signals."""
    probed_with: ClassVar[tuple["TimeFunction", ...]] = ()
    """Further functions that the choice of the hierarchy must check, to see errors that this one hides."""
    mixes_with: ClassVar[tuple["TimeFunction", ...]] = ()
    """The functions whose pathways add to its signals while finite pulses overlap."""
    is_costly: ClassVar[bool] = False
    """Whether, to save time, the probes run one direction of the dipoles and no average over orientations."""
    direction: ClassVar[Direction | None] = None
    """The direction of the emitted field, or None if finite pulses do not change its signals."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The name of its variable in results and stage files."""

    @property
    @abstractmethod
    def delays(self) -> tuple[str, ...]:
        """The delays that it depends on, which are the last of its `dims`."""

    @abstractmethod
    def chain(self, setup: Setup, time: Delays, weights: np.ndarray) -> Stage[Terms]:
        """Return the last of the stages that compute its terms.

        `weights` [weight, a, b, c, d] combine the axes of four dipoles, for the functions of third order.
        """

    @abstractmethod
    def limits(self, model: Model) -> Limits:
        """Return the range in which its maximum is taken to lie."""

    @abstractmethod
    def exponents(self, common: CommonMode, time: Delays) -> Exponents:
        """Return the real and imaginary parts of −ln(factor) of the common mode, for each pathway."""

    @abstractmethod
    def shifted(self, values: np.ndarray, time: Mapping[str, np.ndarray], shift: ShiftAndYield) -> np.ndarray:
        """Take `values` from the frame of the mean levels, in which they are stored, to the study's frame."""

    def measured(self, terms: np.ndarray, polarization: Polarization) -> np.ndarray:
        """Return its values, from terms that were computed with the weights of this `polarization`."""
        return terms

    def mixed(
        self, terms: np.ndarray, basis: PolarizationBasis, polarization: Polarization
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return its values, and the values that their error is relative to.

        The terms were computed with the weights of `basis`, so that one sum over disorder serves many
        polarizations.
        """
        return (values := self.measured(terms, polarization)), values

    def probed(self, terms: np.ndarray, polarizations: Sequence[Polarization]) -> list[np.ndarray]:
        """Return its values at each polarization, from terms that were computed with the weights of all."""
        return [self.measured(terms, polarization) for polarization in polarizations]

    def pathways_of(self, values: np.ndarray, terms: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the parts of `values` that may cancel in a signal, each in the shape of `values`."""
        yield values

    def size_of(self, values: np.ndarray, terms: np.ndarray) -> float:
        """Return the size that the error of `values` is relative to."""
        return float(np.abs(values).max())

    def exposure(self, terms: np.ndarray, model: Model) -> float:
        """Return the factor by which an error of the baths harms this function more than it does others."""
        return 1.0

    def sticks(self, model: Model, weights: np.ndarray) -> Sticks | None:
        """Return its lines along t3, or None if it is not of third order. A uniform U moves the fe lines."""
        return None

    def least_exponents(self, common: CommonMode, time: Delays) -> dict[str, np.ndarray]:
        """Return, at each time of t1 and of t3, the least real exponent over the pathways and other delays.

        Where that is large, the common mode has damped the whole function, and propagation can stop. The
        grids are covered block by block, so the memory stays small however long they are.
        """
        least = {delay: np.full(len(time[delay]), np.inf) for delay in self.delays if delay in ("t1", "t3")}
        sides = {delay: len(time[delay]) for delay in self.delays}
        while prod(sides.values()) > _BLOCK_VALUES:
            longest = max(sides, key=sides.__getitem__)
            sides[longest] = (sides[longest] + 1) // 2
        corners = product(*(range(0, len(time[delay]), side) for delay, side in sides.items()))
        for corner in corners if least else ():
            block = {delay: slice(at, at + sides[delay]) for delay, at in zip(sides, corner, strict=True)}
            times = Delays({**time, **{delay: time[delay][part] for delay, part in block.items()}})
            exponent = reduce(np.minimum, self.exponents(common, times)[0])
            for delay, so_far in least.items():
                other_axes = tuple(axis for axis, other in enumerate(self.delays) if other != delay)
                so_far[block[delay]] = np.minimum(so_far[block[delay]], exponent.min(axis=other_axes))
        return least

    def factor(self, common: CommonMode, time: Delays, dtype: np.dtype) -> np.ndarray | None:
        """Return the factor that the common mode puts on its values, or None if there is no common mode."""
        if not common.parts:
            return None
        factor = np.array([decay(*pair, dtype) for pair in zip(*self.exponents(common, time), strict=True)])
        return factor.reshape(self.shape(time))

    def checked_times(self, time: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the few waiting times at which its errors are measured, by the name of that delay."""
        held = [self.direction.held] if self.direction else []
        return {delay: time[delay][checked_positions(len(time[delay]))] for delay in held}

    def at_checked_times(self, values: np.ndarray) -> np.ndarray:
        """Return `values` at the `checked_times`. If those are all its times, it is the same array."""
        if not self.direction:
            return values
        axis = self.dims.index(self.direction.held)
        positions = checked_positions(values.shape[axis])
        return values.take(positions, axis) if len(positions) < values.shape[axis] else values

    @property
    def labels(self) -> dict[str, Variable]:
        """The coordinates of its dimensions in front of the delays, such as the names of its pathways."""
        return {}

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of its values."""
        return *self.labels, *self.delays

    def shape(self, time: Mapping[str, Sized]) -> tuple[int, ...]:
        """Return the shape of its values on these grids."""
        return *(len(label.data) for label in self.labels.values()), *(
            len(time[delay]) for delay in self.delays
        )

    def labelled(self, values: np.ndarray, time: Delays) -> dict[str, Variable]:
        """Return its `values` and their coordinates, as the variables of a record."""
        delays = {delay: time_coordinate(delay, time[delay]) for delay in self.delays}
        return {self.name: Variable(self.dims, values, self.long_name), **self.labels, **delays}

    def read(self, contract: Record, shift: ShiftAndYield) -> np.ndarray:
        """Return its values in the study's frame, from the record of a point's `contract` stage."""
        return self.shifted(contract[self.name], {delay: contract[delay] for delay in self.delays}, shift)


def damped(values: np.ndarray, factor: np.ndarray | None) -> np.ndarray:
    """Multiply `values` in place by the common mode's `factor`, and return them.

    The factor may cover only the start of each grid. The values beyond it must be zero already.
    """
    if factor is not None:
        leading = (slice(None),) * (values.ndim - factor.ndim)
        values[leading + tuple(map(slice, factor.shape))] *= factor
    return values
