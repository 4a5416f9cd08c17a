"""The eight double-sided Feynman diagrams, their delays, and the measure of error."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

RAD_PER_FS = 2e-13 * np.pi * constants.c
BOLTZMANN = constants.physical_constants["Boltzmann constant in inverse meter per kelvin"][0] / 100


class Step(NamedTuple):
    """One pulse: the side of the density matrix that it acts on, and how many excitations it adds."""

    side: str
    change: int


KET_UP, KET_DOWN, BRA_UP, BRA_DOWN = Step("ket", 1), Step("ket", -1), Step("bra", 1), Step("bra", -1)
Diagram = tuple[Step, Step, Step]

DIAGRAMS: dict[str, Diagram] = {
    "R1": (KET_UP, BRA_UP, BRA_DOWN),
    "R2": (BRA_UP, KET_UP, BRA_DOWN),
    "R3": (BRA_UP, BRA_DOWN, KET_UP),
    "R4": (KET_UP, KET_DOWN, KET_UP),
    "R5": (BRA_UP, KET_UP, KET_UP),
    "R6": (KET_UP, BRA_UP, KET_UP),
    "R7": (KET_UP, KET_UP, BRA_UP),
    "R8": (KET_UP, KET_UP, KET_DOWN),
}


class Delays(NamedTuple):
    """The time grids. Without `dq_t2` there is no double-quantum response."""

    t1: ArrayLike
    t2: ArrayLike
    t3: ArrayLike
    dq_t1: ArrayLike = (0.0,)
    dq_t2: ArrayLike | None = None


def all_pathways(evaluate: Callable[..., np.ndarray], delays: Delays) -> dict[str, np.ndarray]:
    """Stacks `evaluate(diagram, t1, t2, t3)`, shaped [t3, t2, t1]. Each pulse on the bra turns the sign."""

    def stack(diagrams: list[Diagram], *grids: ArrayLike) -> np.ndarray:
        times = [np.asarray(grid, dtype=float) for grid in grids]
        signs = [(-1) ** sum(step.side == "bra" for step in diagram) for diagram in diagrams]
        return np.array([s * evaluate(diagram, *times) for s, diagram in zip(signs, diagrams, strict=True)])

    diagrams = list(DIAGRAMS.values())
    result = {"response": stack(diagrams[:6], delays.t1, delays.t2, delays.t3)}
    if delays.dq_t2 is not None:
        result["dq_response"] = stack(diagrams[6:], delays.dq_t1, delays.dq_t2, delays.t3)
    return result


def error(found: Mapping[str, ArrayLike], exact: Mapping[str, np.ndarray]) -> float:
    """max |ΔR| / max |R| over the pathways that both have, or the linear response's, if that is larger."""
    errors = []
    for group in (("response", "dq_response"), ("linear_response",)):
        if names := [name for name in group if name in found and name in exact]:
            change = np.max([np.abs(np.asarray(found[name]) - exact[name]).max() for name in names])
            errors.append(change / max(np.abs(exact[name]).max() for name in names))
    return float(np.max(errors))


def half_fourier(values: np.ndarray, t: ArrayLike, detunings: ArrayLike) -> np.ndarray:
    """The trapezoid sum of values × exp(i detuning t) along the first axis, which becomes the frequency."""
    t = np.asarray(t, dtype=float)
    weights = np.trapezoid(np.eye(len(t)), t)
    return np.tensordot(np.exp(1j * RAD_PER_FS * np.outer(detunings, t)) * weights, values, axes=1)
