"""A checked study, with each of its points worked out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from heomcore._response.numerics import Numerics
from heomcore._response.transform import Window
from heomcore._study.schema import Disorder, Execution
from heomcore.baths import Bath
from heomcore.systems import System

Vector = tuple[float, ...]


@dataclass(frozen=True)
class Experiment:
    """What is computed at one point, in its normal form: equal physics gives equal objects."""

    temperature: float
    system: System
    baths: tuple[Bath, ...]
    polarization: tuple[Vector, ...]  # of pulses 1, 2, 3 and the detection
    orientation: str
    disorder: Disorder | None
    numerics: Numerics


@dataclass(frozen=True)
class Point:
    """One case at one combination of swept values."""

    index: tuple[int, ...]  # position along each of the study's dims
    label: str  # such as "case fig3, V = -300"; empty for a lone point
    settings: Experiment
    bath_names: tuple[str, ...]  # parallel to settings.baths
    idle_baths: tuple[str, ...]  # those of zero strength


@dataclass(frozen=True)
class ResolvedStudy:
    name: str
    results_dir: str
    source: str  # the file's name for messages; empty for a mapping
    signals: tuple[str, ...]
    time: Mapping[str, list[float]]
    frequency: Window
    execution: Execution
    dims: tuple[str, ...]  # "case" if there are cases, then the sweep's keys
    coords: Mapping[str, list[Any]]
    coord_units: Mapping[str, str]
    points: tuple[Point, ...]  # in C order over dims
    resolved: dict[str, Any]  # the same study as JSON, needing no other file
    warnings: tuple[str, ...]
    written: dict[str, Any] = field(compare=False)  # the keys that were given, with units and files resolved
    table_readings: tuple[str, ...] = field(compare=False)  # how each file was read
