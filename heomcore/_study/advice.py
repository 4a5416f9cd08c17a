"""Warnings that follow from the settings alone, each given once for the whole study."""

import math
from functools import lru_cache
from typing import Any

from heomcore._bath import make_bath
from heomcore._errors import StudyError
from heomcore._units import BOLTZMANN


class Advice:
    def __init__(self) -> None:
        self._modes: dict[str, tuple[int, str]] = {}  # the levels that the worst point needs, and its warning
        self._baths: dict[str, tuple[str, ...]] = {}
        self._seen: set[tuple[str, int]] = set()

    def warnings(self) -> tuple[str, ...]:
        on_modes = [warning for _, (_, warning) in sorted(self._modes.items())]
        on_baths = [f"baths.{name}: {text}" for name, texts in sorted(self._baths.items()) for text in texts]
        return (*on_modes, *on_baths)

    def on_vibrations(
        self, modes: list[tuple[str, dict[str, Any]]], temperature: float, tolerance: float
    ) -> None:
        for name, mode in modes:
            huang_rhys, levels = mode["huang_rhys"], mode["levels"]
            quantum = mode["frequency"] / (BOLTZMANN * temperature)
            losses = {
                "Franck-Condon": poisson_tail(huang_rhys, levels),
                "thermal": math.exp(-quantum * levels),
            }
            kind = max(losses, key=losses.__getitem__)
            if losses[kind] <= tolerance:
                continue
            needed = max(levels_holding(huang_rhys, tolerance), math.ceil(-math.log(tolerance) / quantum))
            if needed > self._modes.get(name, (0, ""))[0]:
                where = f"system.vibrations.{name}.levels"
                warning = (
                    f"{where} = {levels} loses {losses[kind]:.2g} of the {kind} weight, more than "
                    f"the tolerance of {tolerance:g}, and error_estimate does not count it. "
                    f"Set {where} to {needed}."
                )
                self._modes[name] = needed, warning

    def on_baths(self, names: tuple[str, ...], baths: list[dict[str, Any]], temperature: float) -> None:
        for name, spec in zip(names, baths, strict=True):
            # Points share their settings, and the shape of a table does not change with its scale.
            identity = name, id(spec.get("table", spec))
            if identity in self._seen:
                continue
            self._seen.add(identity)
            try:
                warnings = make_bath(spec, temperature).warnings
            except StudyError as error:
                raise StudyError(f"baths.{name}: {error}") from None
            if warnings:
                self._baths.setdefault(name, warnings)


def poisson_tail(huang_rhys: float, levels: int) -> float:
    """The share of the progression from the lowest level that ends on level `levels` or above."""
    kept = (math.exp(v * math.log(huang_rhys) - huang_rhys - math.lgamma(v + 1)) for v in range(levels))
    return 1 - math.fsum(kept)


@lru_cache(maxsize=1024)
def levels_holding(huang_rhys: float, loss: float) -> int:
    """The fewest levels that hold all but `loss` of that progression."""
    levels = max(1, int(huang_rhys))
    while poisson_tail(huang_rhys, levels) > loss:
        levels += 1
    return levels
