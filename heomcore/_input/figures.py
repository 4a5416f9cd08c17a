"""The section `figures` of a study, whose keys the functions of `heomcore.plot` also take.

These keys decide only how results are drawn. So they stay out of the study's record and out of the name of
every stage, and changing one repeats nothing but the figures. They are declared here and not in `_study`,
because the jobs that draw need them and should not wait for the code that reads studies.
"""

from collections.abc import Sequence
from typing import Self

from heomcore._errors import StudyError
from heomcore._input.kinds import Json, ListOf, OneOf, Real, Text, refuse
from heomcore._input.settings import Settings, key

AXIS_UNITS = ("cm-1", "nm", "eV")


class _AxisUnit(Text):
    """One of `AXIS_UNITS`, in any spelling that a study allows, such as 1/cm."""

    def read(self, value: object, where: str) -> str:
        from heomcore._input.units import find_unit  # a job makes no settings, and need not load this

        unit = find_unit(str(value))
        return unit.name if unit and unit.name in AXIS_UNITS else refuse(value, where, "Give cm-1, nm or eV.")

    def schema(self) -> Json:
        return {"enum": list(AXIS_UNITS)}


class Figures(Settings):
    """How the figures show frequencies and waiting times."""

    units: str | None = key(_AxisUnit(), "the unit of the frequency axes: cm-1, nm or eV", default=None)
    window: Sequence[float | str] | None = key(
        ListOf(Real("transition"), 2, 2),
        "the two frequencies between which spectra are shown; where the signal is by default",
        default=None,
    )
    time_scale: str = key(
        OneOf(("auto", "linear", "log")), "the scale of the waiting time: linear, log or auto", default="auto"
    )

    def _normalised(self, where: str) -> Self:
        if self.window and self.window[0] == self.window[1]:
            raise StudyError(f"{where}.window has two equal ends. Give two different frequencies.")
        return self

    def _shown(self, low: float, high: float, where: str = "figures.") -> tuple[float, float]:
        """Return the part of a spectrum from `low` to `high` cm⁻¹ that lies in `window`, if one is given.

        Raise `StudyError` if nothing could be drawn. `where` stands before the key's name in the message.
        """
        start, stop = sorted(map(float, self.window)) if self.window else (low, high)
        if self.window and (stop <= low or start >= high):
            raise StudyError(
                f"{where}window is {start:g} to {stop:g} cm⁻¹, but the spectrum is {low:g} to {high:g} cm⁻¹. "
                "Give a range within that. A plain number is in cm⁻¹, so write a wavelength as 800 nm."
            )
        if self.units == "nm" and max(start, low) <= 0:
            raise StudyError(
                f"{where}units is nm, but the spectrum starts at {low:g} cm⁻¹, which has no wavelength. "
                f"Give absolute site energies, or a {where}window of positive frequencies."
            )
        return max(start, low), min(stop, high)
