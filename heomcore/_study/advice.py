"""Warnings that follow from the settings alone, each given once for the whole study."""

import math
from collections.abc import Mapping

from heomcore._errors import StudyError
from heomcore._model.vibrations import levels_holding, poisson_tail
from heomcore._units import BOLTZMANN
from heomcore.baths import Bath
from heomcore.systems import Vibration


class SettingWarnings:
    def __init__(self) -> None:
        self._modes: dict[str, tuple[int, str]] = {}  # the levels that the worst point needs, and its warning
        self._baths: dict[str, tuple[str, ...]] = {}
        self._seen: set[tuple[str, object]] = set()

    def warnings(self) -> tuple[str, ...]:
        on_modes = [warning for _, (_, warning) in sorted(self._modes.items())]
        on_baths = [f"baths.{name}: {text}" for name, texts in sorted(self._baths.items()) for text in texts]
        return (*on_modes, *on_baths)

    def on_vibrations(self, modes: Mapping[str, Vibration], temperature: float, tolerance: float) -> None:
        for name, mode in ((name, mode) for name, mode in modes.items() if mode.huang_rhys):
            huang_rhys, levels = mode.huang_rhys, mode.levels
            quantum = mode.frequency / (BOLTZMANN * temperature)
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

    def on_baths(self, baths: Mapping[str, Bath], temperature: float) -> None:
        for name, bath in baths.items():
            identity = name, bath._warnings_source
            if identity in self._seen:
                continue
            self._seen.add(identity)
            try:
                warnings = bath._at(temperature).warnings
            except StudyError as error:
                raise StudyError(f"baths.{name}: {error}") from None
            if warnings:
                self._baths.setdefault(name, warnings)
