"""From a task's plain settings to the objects that the stages work on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from heomcore._response.budget import Budget
from heomcore._response.disorder import probe_shifts
from heomcore._response.numerics import Numerics
from heomcore._response.problem import Problem
from heomcore._response.signals import THIRD_ORDER
from heomcore.systems import System


def needs_doubles(system: System, names: Sequence[str]) -> bool:
    return system._sizes["f"] > 0 and any(name in THIRD_ORDER for name in names)


def budget_for(system: System, tolerance: float) -> Budget:
    return Budget.of(tolerance, float(np.abs(system._dipoles).max()))


def is_split(numerics: Numerics) -> bool:
    """Whether the common mode is split off. A pinned depth means the plain hierarchy of the whole bath."""
    return numerics.depth == "auto"


def grids(time: Mapping[str, Sequence[float]]) -> dict[str, np.ndarray]:
    return {name: np.asarray(grid, float) for name, grid in time.items()}


def build_problem(settings: Mapping[str, Any], *, doubles: bool) -> Problem:
    """`settings["variants"]` are the (system, baths) that differ only in f, and share one hierarchy."""
    variants, temperature = settings["variants"], settings["temperature"]
    shifts = [None, *probe_shifts(settings["sigma"] or ())]
    models = [
        variant["system"]._build(
            variant["baths"],
            doubles=doubles,
            split=is_split(settings["numerics"]),
            site_shifts=shift,
        )
        for variant in variants
        for shift in shifts
    ]
    baths = [bath._at(temperature) for bath in variants[0]["baths"]]
    directions = [np.array(direction) for direction in settings["directions"]]
    return Problem(
        models,
        baths,
        temperature,
        grids(settings["time"]),
        settings["numerics"],
        settings["names"],
        directions,
    )
