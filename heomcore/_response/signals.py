"""Which time functions each signal needs, and how they are labelled."""

from collections.abc import Iterable
from typing import NamedTuple

from heomcore._response.pathways import pathways_of


class TimeFunction(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    signals: tuple[str, ...]


TIME_FUNCTIONS = {
    "response": TimeFunction(
        ("pathway", "t3", "t2", "t1"),
        "third-order response in the rotating frame",
        ("rephasing", "nonrephasing", "absorptive", "pump_probe"),
    ),
    "dq_response": TimeFunction(
        ("dq_pathway", "t3", "dq_t2", "dq_t1"),
        "double-quantum response in the rotating frame",
        ("double_quantum",),
    ),
    "linear_response": TimeFunction(("t1",), "linear response in the rotating frame", ("absorption",)),
    "emission_response": TimeFunction(("t1",), "emission from the excited equilibrium", ("fluorescence",)),
    "chiral_response": TimeFunction(
        ("t1",), "linear response weighted by chirality", ("circular_dichroism",)
    ),
}
THIRD_ORDER = ("response", "dq_response")
LINEAR = ("linear_response", "emission_response", "chiral_response")
_TRANSFORMED = {"pump_probe": ("t3",), "double_quantum": ("dq_t2", "t3")}


def transformed_delays(signals: Iterable[str]) -> set[str]:
    """Those that some signal is Fourier transformed along. Pump–probe is at t1 = 0."""
    return {
        delay
        for function in TIME_FUNCTIONS.values()
        for signal in set(signals) & set(function.signals)
        for delay in _TRANSFORMED.get(signal, {"t1", "t3"} & set(function.dims))
    }


def time_functions(signals: Iterable[str]) -> list[str]:
    wanted = set(signals)
    return [name for name, function in TIME_FUNCTIONS.items() if wanted & set(function.signals)]


def blocks_of(name: str, *, doubles: bool) -> tuple[list[str], list[str]]:
    """The blocks that t2 and that t3 run in for a third-order function, with or without an f manifold."""
    possible = [p for p in pathways_of(name) if doubles or "f" not in p.t2 + p.t3]
    return sorted({p.t2 for p in possible}), sorted({p.t3 for p in possible})
