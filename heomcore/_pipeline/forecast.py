"""A priori figures for each point. A large sweep shares them among points that are much alike."""

from collections.abc import Mapping
from math import log2
from typing import Any, NamedTuple

import numpy as np

from heomcore._pipeline.keys import Digests
from heomcore._pipeline.physics import build_problem, needs_doubles
from heomcore._response.cost import Scale

_EXACT_POINTS, _EXACT_FITS = 64, 3


class Forecast(NamedTuple):
    pade: int
    ado_count: int
    bath_errors: tuple[float, ...]
    bath_terms: tuple[str, ...]  # what the hierarchy holds of each bath
    criterion: float  # min(Γ_N/Ω, κ_N)
    scale: Scale


class Forecaster:
    def __init__(self, problem_count: int, digest: Digests) -> None:
        self._count, self._digest = problem_count, digest
        self._known: dict[str, Forecast] = {}

    def __call__(self, settings: Mapping[str, Any]) -> Forecast:
        """`settings` are those of the point's converge task."""
        variant = settings["variants"][0]
        fitted = any(bath._at(settings["temperature"]).is_fitted for bath in variant["baths"])
        if self._count <= (_EXACT_FITS if fitted else _EXACT_POINTS):
            return _forecast(settings)
        system = variant["system"]
        excited = system._excited
        spans = np.ptp(excited.diagonal().real), np.abs(excited - np.diag(excited.diagonal())).max()
        likeness = (
            {
                "gap": float(spans[0]) + 100,
                "coupling": float(spans[1]) + 30,
                "temperature": settings["temperature"],
            },
            *(bath._as_mapping() for bath in variant["baths"]),
            settings["numerics"]._as_mapping(),
            system._sizes,
        )
        steps = 1 if fitted else 2  # classes for each doubling of a setting
        rounded = tuple({key: _rounded(value, steps) for key, value in part.items()} for part in likeness)
        key = self._digest(rounded, system._has_vector_dipoles, bool(settings["sigma"]))
        if key not in self._known:
            self._known[key] = _forecast(settings)
        return self._known[key]


def _rounded(value: Any, steps: int) -> Any:
    return round(steps * log2(value)) if isinstance(value, float) and value > 0 else value


def _forecast(settings: Mapping[str, Any]) -> Forecast:
    system = settings["variants"][0]["system"]
    problem = build_problem({**settings, "variants": settings["variants"][:1], "sigma": None}, doubles=False)
    sizes = system._sizes
    sizes = sizes if needs_doubles(system, settings["names"]) else {**sizes, "f": 0}
    scale = Scale.of(problem, problem.expected_extent, sizes)
    pade, expansions, errors = problem.expansions
    terms, held_errors = [], []
    for number, (bath, expansion) in enumerate(zip(problem.baths, expansions, strict=True)):
        held, common = number in problem.held_baths, number in problem.models[0].common
        otherwise = "exact, with no hierarchy" if common else "counted with a stronger bath of its shape"
        terms.append(bath.describe(expansion) if held else otherwise)
        held_errors.append(errors[number] * held)
    return Forecast(
        pade,
        round(scale.ados),
        tuple(held_errors),
        tuple(terms),
        problem.demand.criterion(problem.baths, pade)[0],
        scale,
    )
