"""What both drivers need to put the points' records together as one dataset."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from heomcore._bath.expansion import Expansion
from heomcore._pipeline.labels import labelled
from heomcore._pipeline.physics import budget_for
from heomcore._record import FORMAT_VERSION, Record, Variable
from heomcore._response.pathways import pathways_of
from heomcore._response.signals import THIRD_ORDER, TIME_FUNCTIONS, time_functions
from heomcore._units import RAD_PER_FS
from heomcore._version import __version__

if TYPE_CHECKING:
    from heomcore._study import Point, ResolvedStudy

RESPONSE_NAMES = ("response", "dq_response", "linear_response")


def response_layout(study: "ResolvedStudy") -> Record:
    """The responses' coordinates, and for each response a stand-in with one point's shape and type."""
    budgets = (budget_for(p.settings.system, p.settings.numerics.tolerance) for p in study.points)
    zero = np.zeros((), np.result_type(*{budget.complex_type for budget in budgets}))
    arrays = {}
    for name in (name for name in time_functions(study.signals) if name in RESPONSE_NAMES):
        sizes = [
            len(study.time[dim] if dim in study.time else pathways_of(name))
            for dim in TIME_FUNCTIONS[name].dims
        ]
        arrays[name] = np.broadcast_to(zero, sizes)
    return Record(labelled(arrays, study.time))


def frame_shifts(study: "ResolvedStudy", point: "Point") -> tuple[float, float]:
    """How far the point's own mean eg and fe transitions lie above the reference frequency."""
    energy, reference = point.settings.system._offsets, study.frequency.reference
    return float(energy["e"] - energy["g"] - reference), float(energy["f"] - energy["e"] - reference)


def in_reference_frame(contract: Record, name: str, shift_eg: float, shift_fe: float) -> np.ndarray:
    """A time function in the study's rotating frame. It is stored in the frame of the mean levels."""
    values = contract[name]

    def phase(shift: float, delay: str) -> np.ndarray:
        return np.exp(-1j * shift * RAD_PER_FS * contract[delay]).astype(values.dtype)

    if name not in THIRD_ORDER:
        return values * phase(shift_eg, "t1")
    _, t3, t2, t1 = TIME_FUNCTIONS[name].dims
    result = np.empty_like(values)
    for pathway, stored, target in zip(pathways_of(name), values, result, strict=True):
        shift_t2, shift_t1 = (
            (shift_eg + shift_fe) * (pathway.t2 == "fg"),
            -shift_eg if pathway.dagger else shift_eg,
        )
        shift_t3 = shift_fe if pathway.t3 == "fe" else shift_eg
        np.multiply(stored, phase(shift_t3, t3)[:, None, None], out=target)
        if shift_t2 or shift_t1:
            target *= np.outer(phase(shift_t2, t2), phase(shift_t1, t1))
    return result


def collect_warnings(study: "ResolvedStudy", per_point: Iterable[str]) -> list[str]:
    """Each kind of warning once, in the words of the first point that has it."""
    found: dict[str, list[tuple[str, str]]] = {}
    for point, text in zip(study.points, per_point, strict=True):
        for kind, message in json.loads(text).items():
            found.setdefault(kind, []).append((point.label, message))
    warnings = list(study.warnings)
    for (label, message), *others in found.values():
        more = f" and {len(others)} more" if others else ""
        warnings.append(f"{message} (At {label}{more}.)" if label else message)
    return warnings


def result_attrs(study: "ResolvedStudy", warnings: Iterable[str]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "heomcore_version": __version__,
        "reference_frequency": study.frequency.reference,
        "apodization": study.frequency.apodization,
        "study": json.dumps(study.resolved),
        "warnings": "\n".join(warnings),
    }


def sweep_coordinates(study: "ResolvedStudy") -> dict[str, Variable]:
    return {
        dim: Variable((dim,), np.array(study.coords[dim]), dim, study.coord_units[dim]) for dim in study.dims
    }


def expansions_of(choice: Record) -> list[Expansion]:
    terms = zip(choice["bath_amplitude"], choice["bath_rate"], choice["bath_white_noise"], strict=True)
    return [
        Expansion(amplitudes[rates != 0], rates[rates != 0], float(noise))
        for amplitudes, rates, noise in terms
    ]
