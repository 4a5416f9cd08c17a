"""A checked study with each of its points worked out. The rest of heomcore sees a study only in this form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from heomcore._input.figures import Figures
from heomcore._input.rows import Rows
from heomcore._model.model import FIELD_YIELD
from heomcore._spectroscopy.disorder import Spread
from heomcore._spectroscopy.polarization import Polarization
from heomcore._spectroscopy.pulses import Laser
from heomcore._spectroscopy.signal import Signal
from heomcore._spectroscopy.time_grids import ShiftAndYield, Window
from heomcore._spectroscopy.tolerance import Numerics
from heomcore._spectroscopy.variable_spread import VariableSpread
from heomcore._study.detection import Detection
from heomcore._study.sample import Disorder
from heomcore._study.schema import Execution
from heomcore.baths import Bath
from heomcore.systems import System
from heomcore.systems._initial_state import InitialState


@dataclass(frozen=True)
class Experiment:
    """The settings of one point in normal form: equal physics gives equal objects, however it was written."""

    temperature: float  # in K
    system: System
    baths: tuple[Bath, ...]  # only baths that act, placed on the system and in a fixed order
    polarization: Polarization
    disorder: Disorder | None  # with a standard deviation for each site
    numerics: Numerics
    laser: Laser | None = None  # None for impulsive pulses, and if no signal is of third order
    initial_state: InitialState | None = None  # None unless a signal starts from it
    automatic_levels: tuple[bool, ...] = ()  # for each vibrational mode: True if its levels are a first guess
    detection: Detection | None = None  # None for the emitted field, and if no signal is of third order

    @property
    def double_yield(self) -> float:
        """Γ of action detection. Detecting the emitted field weights the pathways as Γ = 2 does."""
        return self.detection.double_yield if self.detection else FIELD_YIELD

    @property
    def variable_spread(self) -> VariableSpread | None:
        """The distribution of the variables that the system depends on, if they have one."""
        return self.disorder._spread if self.disorder else None

    @property
    def spread(self) -> Spread:
        """The distributions of the site energies and of the variables, as the stages need them."""
        if not (disorder := self.disorder):
            return Spread(())
        sigma = cast(tuple[float, ...], disorder.sigma or ())
        correlation = cast(Rows | None, disorder.correlation)
        return Spread(sigma, correlation, disorder._spread and disorder._spread.propagated)


@dataclass(frozen=True)
class Point:
    """One case at one combination of swept values: its physics, and the names that the user gave to it."""

    index: tuple[int, ...]  # its position along each of the study's `dims`
    label: str  # such as "case fig3, V = -300"; empty if the study has no axes
    settings: Experiment
    bath_names: tuple[str, ...]  # in the order of `settings.baths`
    idle_baths: tuple[str, ...]  # the names of the baths of zero strength
    site_labels: tuple[str, ...] = ()  # each site's residue or state's name; empty if no site has one


@dataclass(frozen=True)
class ResolvedStudy:
    """A study's points, and the settings that all of them share."""

    name: str
    results_dir: str
    source: str  # the file's name, for messages; empty for a mapping
    signals: tuple[Signal, ...]
    time: Mapping[str, tuple[float, ...]]  # the times of each delay in fs; empty for `auto`, until chosen
    frequency: Window
    is_step_automatic: bool  # True if the step of the frequencies may be refined once the lines are known
    execution: Execution
    figures: Figures  # no part of `resolved`, so that changing it repeats no calculation
    dims: tuple[str, ...]  # the axes: "case" if there are cases, and then the keys of the sweep
    coords: Mapping[str, Sequence[float | str]]  # the values along each axis
    coord_units: Mapping[str, str]
    points: tuple[Point, ...]  # the position along the last axis changes fastest
    resolved: dict[str, Any]  # the record that results store; see `recording`
    warnings: tuple[str, ...]
    written: dict[str, Any] = field(compare=False)  # only the keys that were given, with units and files read
    table_readings: tuple[str, ...] = field(compare=False)  # a line on how each table file was read

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of positions along each axis."""
        return tuple(len(self.coords[dim]) for dim in self.dims)

    def shift_and_yield(self, point: Point) -> ShiftAndYield:
        """Return how far a point's mean transitions g → e and e → f lie above the reference, and its Γ.

        A point is propagated in the frame of its own mean levels, but its results are in the study's frame.
        Where excitations decay, Γ is a part of the propagation, and must not be applied again.
        """
        system, reference = point.settings.system, self.frequency.reference
        mean = system._offsets
        eg, fe = float(mean["e"] - mean["g"] - reference), float(mean["f"] - mean["e"] - reference)
        return ShiftAndYield(eg, fe, FIELD_YIELD if system._decays else point.settings.double_yield)
