"""From a task's plain settings to the objects that the stages work on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from heomcore._bath import make_bath
from heomcore._model import build_model, decode_matrix, manifold_sizes
from heomcore._response.budget import Budget
from heomcore._response.disorder import probe_shifts
from heomcore._response.problem import Problem
from heomcore._response.signals import THIRD_ORDER


def needs_doubles(system: Mapping[str, Any], names: Sequence[str]) -> bool:
    return manifold_sizes(system)["f"] > 0 and any(name in THIRD_ORDER for name in names)


def budget_for(system: Mapping[str, Any], tolerance: float) -> Budget:
    dipoles = system["blocks"]["mu_eg"] if "blocks" in system else system["dipoles"]
    return Budget.of(tolerance, float(np.abs(decode_matrix(dipoles)).max()))


def is_split(numerics: Mapping[str, Any]) -> bool:
    """Whether the common mode is split off. A pinned depth means the plain hierarchy of the whole bath."""
    return numerics["depth"] == "auto"


def grids(time: Mapping[str, Sequence[float]]) -> dict[str, np.ndarray]:
    return {name: np.asarray(grid, float) for name, grid in time.items()}


def build_problem(settings: Mapping[str, Any], *, doubles: bool) -> Problem:
    """`settings["variants"]` are the (system, baths) that differ only in f, and share one hierarchy."""
    variants, temperature = settings["variants"], settings["temperature"]
    shifts = [None, *probe_shifts(settings["sigma"] or ())]
    models = [
        build_model(
            variant["system"],
            variant["baths"],
            doubles=doubles,
            split=is_split(settings["numerics"]),
            site_shifts=shift,
        )
        for variant in variants
        for shift in shifts
    ]
    baths = [make_bath(bath, temperature) for bath in variants[0]["baths"]]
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
