"""What a figure is to show: all that its drawing function needs beside the results folder.

A request is made while a study is planned, and is pickled for the job that draws it. So it holds no results.
It names a *point* (one combination of a case and swept values) by its index along the study's dimensions, and
a delay by its position in the study's list of delays.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from heomcore._figures.labels import Heading, literal, shortened, value_texts
from heomcore._input.figures import Figures
from heomcore._input.settings import Section
from heomcore._spectroscopy.signal import Signal
from heomcore.baths import Bath
from heomcore.systems import System

Index = tuple[int, ...]
"""The index of a point, with one position for each dimension of the study."""


class SweepAxis(NamedTuple):
    """The values of one swept setting that a figure shows, in the order in which it shows them."""

    dim: str
    label: str  # the setting's name with its units
    dim_number: int  # which entry of an `Index` runs along this setting
    values: dict[int, float | str]  # the values that are shown, keyed by their positions in the sweep
    first_value: str  # such as "V = 7 cm⁻¹", for a figure that holds this setting at the start of its sweep

    def value_labels(self, length: int) -> tuple[list[str], list[str]]:
        """Return a label for each value, and the notes that go with those labels.

        A value of more than `length` characters gets a number such as "#2", which a note explains.
        """
        numbers = (f"#{position + 1}" for position in self.values)
        texts = dict(zip(numbers, value_texts(list(self.values.values())), strict=True))
        key = [f"{number} is {shortened(text, 60)}" for number, text in texts.items() if len(text) > length]
        labels = [number if len(text) > length else literal(text) for number, text in texts.items()]
        return labels, [f"In {self.dim}, {'; '.join(key)}."] if key else []


class Frames(NamedTuple):
    """A signal, and the positions of the delays at which to show it. A signal without a delay has [0]."""

    signal: Signal
    delays: list[int]


class BathRow(NamedTuple):
    """One form that a bath takes in a study, and a point at which it has that form."""

    bath: Bath
    temperature: float  # K
    position: int  # among the baths of the point
    point: Index
    point_label: str


class Request(NamedTuple):
    """The content of one figure. Each kind of figure reads only the fields that it needs."""

    kind: str  # a key of `draw.DRAWINGS`, or "animation"
    heading: Heading
    point: Index = ()  # the point to show, or in a sweep the first point
    dipole_strength: float = 1.0  # the largest squared dipole, which sets the size of a typical signal
    frames: Sequence[Frames] = ()
    axes: Sequence[SweepAxis] = ()  # the swept settings that the figure runs along, at most two
    cases: Sequence[tuple[str, Index]] = ()  # the name and the point of each case that the figure compares
    site_labels: Sequence[str] = ()  # the sites' own names, such as the residues of a structure
    system: System | None = None
    baths: Sequence[BathRow] = ()
    detection: str = ""  # such as "action detection with Γ = 1"; empty if the emitted field is detected
    figures: Figures = Section(Figures).read({}, "figures")  # the study's choice of units, window and scale

    @property
    def signals(self) -> list[Signal]:
        return [frames.signal for frames in self.frames]

    def points_along(self, *axes: SweepAxis) -> list[Index]:
        """Return a point for each combination of values of these axes, with the last axis running fastest.

        All other settings stay as they are at `point`.
        """
        dim_numbers, origin = [axis.dim_number for axis in axes], dict(enumerate(self.point))
        moves = (zip(dim_numbers, move, strict=True) for move in product(*(axis.values for axis in axes)))
        return [tuple((origin | dict(move)).values()) for move in moves]


class FigureJob(NamedTuple):
    """One figure as the workflow schedules it, and as Snakemake's report lists it."""

    name: str  # the stem of its files
    caption: str
    category: str  # the section of the report
    seconds: float  # an estimate for one core, without the start of the process
    request: Request

    @property
    def files(self) -> tuple[str, ...]:
        """The names of its files in the folder `figures`. The report shows the first."""
        suffixes = ["gif"] if self.request.kind == "animation" else ["png", "pdf"]
        return tuple(f"{self.name}.{suffix}" for suffix in suffixes)
