"""The delays between the pulses, the frequencies that they are transformed to, and the grids of both.

Times are in fs and frequencies in cm⁻¹. A *block* is the part of the density matrix between two manifolds,
such as "eg" between the singly excited states e and the ground states g; f holds the doubly excited states.
A response is kept in a *rotating frame*: its oscillation at a reference frequency is taken out, so that a
grid with a step of several fs can follow it.

The second half of this module has the rules by which a grid on `auto` is sized. `line_model` finds its step,
`_run.choose_grids` runs the trials that find its length, and `time_grid_errors` measures what any grid costs
in accuracy.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import ceil, log2
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heomcore._errors import StudyError
from heomcore._model.model import FIELD_YIELD
from heomcore._record import Variable
from heomcore._units import RAD_PER_FS

DELAYS = {
    "t1": "coherence time",
    "t2": "waiting time",
    "t3": "detection time",
    "dq_t1": "first delay of the double-quantum signal",
    "dq_t2": "double-quantum coherence time",
}
"""The name of each delay in studies and results, with its long name."""


class FrequencyAxis(NamedTuple):
    """A frequency dimension of a spectrum, and the delay whose Fourier transform it is."""

    long_name: str
    delay: str
    blocks: tuple[str, ...]  # the blocks that oscillate during this delay
    quanta: int = 1  # how many more excitations the ket of these blocks has than their bra


FREQUENCIES = {
    "w1": FrequencyAxis("excitation frequency", "t1", ("eg",)),
    "w2": FrequencyAxis("double-quantum frequency", "dq_t2", ("fg",), quanta=2),
    "w3": FrequencyAxis("detection frequency", "t3", ("eg", "fe")),
}


class Delays(Mapping[str, np.ndarray]):
    """The grid of times of each delay, in fs.

    Finite pulses need further times along a delay. They are extra grids whose names continue after a dot,
    such as "t1.echo213". The mapping never changes, so it is hashed by identity and can be a key of a cache.
    """

    __hash__, __eq__ = object.__hash__, object.__eq__

    def __init__(self, grids: Mapping[str, ArrayLike]) -> None:
        self._grids = {delay: np.array(grid, float) for delay, grid in grids.items()}

    def __getitem__(self, delay: str) -> np.ndarray:
        return self._grids[delay]

    def __iter__(self) -> Iterator[str]:
        return iter(self._grids)

    def __len__(self) -> int:
        return len(self._grids)

    def whole(self, delay: str) -> np.ndarray:
        """Return all times that the propagation along `delay` must give: its grid and its extra grids.

        A negative waiting time has no response of its own, and counts as 0.
        """
        grids = [grid for name, grid in self._grids.items() if delay_of(name) == delay]
        return np.unique(np.concatenate(grids).clip(min=0))


def delay_of(grid: str) -> str:
    """Return the delay that a grid of `Delays` lies along, such as "t1" for "t1.echo213"."""
    return grid.partition(".")[0]


@dataclass(frozen=True)
class Window:
    """The frequencies at which a study wants its spectra, and how the responses are transformed to them."""

    reference: float  # the frequency of the rotating frame
    axis: tuple[float, ...]  # the frequencies of w1 and w3; those of w2 are twice as high
    apodization: str  # "none", or "cosine" to fade each response out towards the end of its grid
    automatic: tuple[str, ...] = ()  # the delays whose grids heomcore chooses
    is_reference_given: bool = True  # if not, dq_t1 is kept in the frame of each point's own mean transition

    def coordinate(self, dim: str) -> Variable:
        """Return the labelled frequencies of the dimension `dim`: w1, w2 or w3."""
        axis = FREQUENCIES[dim]
        return Variable((dim,), axis.quanta * np.array(self.axis, float), axis.long_name, "cm-1")


class ShiftAndYield(NamedTuple):
    """The shift of the frame and the yield Γ, which turn a stored response into that of one point.

    `eg` and `fe` say how far the system's mean transitions lie above the reference frequency, in cm⁻¹. The
    stages propagate in the frame of these two means. The reference frequency, and a U that shifts all doubly
    excited states alike, are then only phases, which are applied when a response is read. So is the factor
    Γ − 1 of action detection, unless excitations decay. Γ = 2 changes nothing.
    """

    eg: float = 0.0
    fe: float = 0.0
    double_yield: float = FIELD_YIELD  # Γ

    @property
    def centred(self) -> "ShiftAndYield":
        """The same settings with the reference frequency at the mean eg transition, as errors are probed."""
        return ShiftAndYield(0.0, self.uniform_u, self.double_yield)

    @property
    def uniform_u(self) -> float:
        """The mean fe transition minus the mean eg one. Rounding makes it the same for any reference."""
        return round(self.fe - self.eg, 6) + 0.0  # adding 0.0 turns −0.0, which hashes differently, into 0.0

    def of(self, block: str) -> float:
        """Return the frequency at which the frame of `block` turns against the study's rotating frame."""
        return {"eg": self.eg, "ge": -self.eg, "fe": self.fe, "fg": self.eg + self.fe}.get(block, 0.0)

    def weight(self, block: str) -> float:
        """Return the factor on the pathways that are in `block` during t3: Γ − 1 for fe, and otherwise 1."""
        return self.double_yield - 1 if block == "fe" else 1.0


def time_coordinate(delay: str, times: np.ndarray) -> Variable:
    """Return the labelled times of a delay, or of an extra grid of `Delays`."""
    return Variable((delay,), times, DELAYS.get(delay, "time between two interactions"), "fs")


def site_coordinate(dim: str, count: int) -> Variable:
    """Return the labelled numbers 1 to `count` of the sites, or of the excitons if `dim` is "exciton"."""
    long_name = "exciton, from the lowest" if dim == "exciton" else "site"
    return Variable((dim,), np.arange(1, count + 1), long_name)


def checked_positions(length: int, most: int = 6) -> np.ndarray:
    """Return up to `most` evenly spread positions in a grid of this `length`, with the first and the last.

    Measuring an error repeats the transforms several times, so it is done at only these waiting times.
    """
    return np.unique(np.linspace(0, length - 1, most).astype(int))


# Sizing the grids that are on auto

FEWEST_STEPS = 24
"""The fewest steps of an automatic grid. The end correction alone uses the first nine points."""
_TRUSTED_SHARE = 0.75  # a signal has ended only if it does so within this share of a trial's grid
_TRIAL_GROWTH = 2.5  # the factor by which a trial is lengthened if the signal has not ended
_MOST_TRIAL_STEPS = 200
_LENGTH_MARGIN = 1.1  # a factor on the length that the trials found, since they are rough
_RESOLVING_TURN = 2.0  # in radians: the largest product of the frequency step and a line's lifetime


class Grid(NamedTuple):
    """An even grid from 0 to `step` × `steps`."""

    step: float
    steps: int


def covering_grid(step: float, length: float) -> Grid:
    """Return the automatic grid with this `step` for a response that lasts for `length`.

    The number of steps is rounded up to 4, 5, 6 or 7 times a power of two. With few sizes, one more point
    in a sweep seldom changes the grids, which would repeat all propagation.
    """
    steps = max(_LENGTH_MARGIN * length / step, FEWEST_STEPS)
    unit = 2 ** (int(log2(steps)) - 2)
    return Grid(step, unit * ceil(steps / unit))


class TrialGrid(NamedTuple):
    """The grid of one delay in a trial run, which is lengthened until the signals end within it."""

    delay: str
    step: float  # the step that the final grid will have
    longest: float  # a response that lasts longer than this is refused
    stop: float  # the length to try now

    @property
    def grid(self) -> Grid:
        """The times to run. A long trial takes a coarser step, which folds lines but keeps their decay."""
        stop = min(self.stop, self.longest / _TRUSTED_SHARE)
        step = max(self.step, stop / _MOST_TRIAL_STEPS)
        return Grid(step, max(ceil(stop / step), FEWEST_STEPS))

    def shows_end(self, length: float) -> bool:
        """Return whether enough of the grid follows `length` to show that the signals have ended there."""
        return length <= _TRUSTED_SHARE * (self.grid.step * self.grid.steps)

    def longer(self) -> "TrialGrid":
        """Return the next grid to try, or raise `StudyError` if this one was the longest."""
        if self.stop < self.longest / _TRUSTED_SHARE:
            return self._replace(stop=_TRIAL_GROWTH * self.stop)
        raise StudyError(
            f"time.{self.delay} is auto, but the response does not decay within {self.longest / 1000:.3g} "
            "ps: a line is too sharp, as without a bath, or as a zero-phonon line with no pure dephasing. "
            f"Add a drude bath; or give the grids, such as {{stop: {256 * self.step:g}, step: {self.step:g}}}"
            ", with frequency.apodization: cosine."
        )


def resolving_divisor(frequency_step: float, lifetime: float) -> int:
    """Return the number by which a frequency step must be divided to resolve a line of this `lifetime`.

    A line that decays to 10⁻³ within the time T gets a step of at most 2/T. Wherever its peak falls between
    two frequencies, a Lorentzian then keeps 98 % of its height, and a Gaussian 96 %. A whole divisor keeps
    both ends of the window on the axis, and one of the form 2^m 5^n keeps the step a round number.
    """
    divisors = (2**m * 5**n for m in range(4) for n in range(12))
    return int(min(d for d in divisors if RAD_PER_FS * frequency_step * lifetime <= _RESOLVING_TURN * d))
