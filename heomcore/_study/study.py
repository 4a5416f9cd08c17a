"""A checked study and its points."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Point:
    """One case at one combination of swept values.

    `settings` is canonical: equal physics gives equal JSON. Points share its parts, so never change it.
    """

    index: tuple[int, ...]  # position along each of the study's dims
    label: str  # such as "case fig3, V = -300"; empty for a lone point
    settings: dict[str, Any]
    bath_names: tuple[str, ...]  # parallel to settings["baths"]
    idle_baths: tuple[str, ...]  # those of zero strength


@dataclass(frozen=True)
class Study:
    name: str
    results_dir: str
    source: str  # the file's name for messages; empty for a mapping
    signals: tuple[str, ...]
    time: dict[str, list[float]]
    frequency: dict[str, Any]  # reference, axis, apodization
    execution: dict[str, Any]
    dims: tuple[str, ...]  # "case" if there are cases, then the sweep's keys
    coords: dict[str, list[Any]]
    coord_units: dict[str, str]
    points: tuple[Point, ...]  # in C order over dims
    resolved: dict[str, Any]  # the same study as JSON, needing no other file
    table_readings: tuple[str, ...] = field(compare=False)  # how each file was read
    warnings: tuple[str, ...]
