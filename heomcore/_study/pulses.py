"""The key `pulses`."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from heomcore._errors import StudyError
from heomcore._input.text import counted
from heomcore._response.laser import Field, GaussianField, Laser, MeasuredField
from heomcore._settings import POSITIVE, Flag, Kind, ListOf, Real, Rows, Section, Settings, Table, key, tables
from heomcore._settings.kinds import Json

_FEWEST_ROWS = 3
_NOISE = 0.1  # of the peak: a background that was subtracted may leave so much below 0


class Pulse(Settings):
    """A Gaussian from `center` and `duration`, or a measured `spectrum`. Its amplitude peaks at 1."""

    center: float | None = key(Real("transition"), "a Gaussian's frequency in cm⁻¹", default=None)
    duration: float | None = key(
        Real("time", POSITIVE), "the FWHM of its intensity without chirp, in fs", default=None
    )
    spectrum: Rows | None = key(
        Table("curve", "transition"), "a table of the intensity against frequency or wavelength", default=None
    )
    per_wavelength: bool = key(Flag(), "whether that is an intensity per nm, not per cm⁻¹", default=False)
    chirp: float = key(Real("time²"), "the group-delay dispersion in fs²; positive is red first", default=0.0)

    def _normalised(self, where: str) -> Self:
        """The spectrum as rising rows of ω and the amplitude."""
        for name in ("center", "duration"):
            if self.spectrum is not None and getattr(self, name) is not None:
                raise StudyError(
                    f"{where}.{name} cannot go with {where}.spectrum, which fixes it. Remove one."
                )
            if self.spectrum is None and getattr(self, name) is None:
                raise StudyError(f"{where}.{name} is missing. Give center and duration, or a spectrum.")
        if self.spectrum is None:
            return self
        w, intensity = _intensities(self.spectrum, f"{where}.spectrum")
        if self.per_wavelength and w[0] <= 0:
            raise StudyError(
                f"{where}.per_wavelength needs positive frequencies in {where}.spectrum. Remove it."
            )
        amplitude = np.sqrt(intensity.clip(min=0)) / (w if self.per_wavelength else 1)  # |dλ/dω| ∝ 1/ω²
        return self._with(spectrum=Rows.of(np.column_stack([w, amplitude / amplitude.max()])))

    @property
    def _field(self) -> Field:
        if spectrum := self._normal.spectrum:
            return MeasuredField(self.chirp, spectrum)
        assert self.center is not None and self.duration
        return GaussianField(self.chirp, self.center, self.duration)


def _intensities(table: Rows, where: str) -> tuple[np.ndarray, np.ndarray]:
    """Rows of one frequency count with their mean."""
    matrix, named = tables.real_matrix(table, where), tables.named(table, where)
    w, rows = np.unique(matrix[:, 0], return_inverse=True)
    if matrix.shape[1] != 2 or len(w) < _FEWEST_ROWS:
        raise StudyError(
            f"{named} has {counted(len(w), 'row')} of {counted(matrix.shape[1], 'number')}. Give at least "
            f"{_FEWEST_ROWS}, each with a frequency or a wavelength, and the intensity."
        )
    intensity = np.bincount(rows, matrix[:, 1]) / np.bincount(rows)
    if intensity.max() <= 0 or intensity.min() < -_NOISE * intensity.max():
        raise StudyError(
            f"{named} has intensities from {intensity.min():g} to {intensity.max():g}. "
            "Give a positive intensity on a linear scale."
        )
    return w, intensity


class Pulses(Kind):
    """One for all three, or a list of three."""

    _ONE = Section(Pulse)
    _THREE = ListOf(_ONE, 3, 3)

    def read(self, value: object, where: str) -> Any:
        return (self._THREE if isinstance(value, list) else self._ONE).read(value, where)

    def schema(self) -> Json:
        return {"anyOf": [self._ONE.schema(), self._THREE.schema()]}

    def child(self, step: str, variant: str | None) -> Kind | None:
        return self._ONE if step.isdigit() else self._ONE.child(step, None)

    def keys(self) -> Iterator[str]:
        return self._ONE.keys()


def laser_of(pulses: Pulse | tuple[Pulse, ...] | None) -> Laser | None:
    if isinstance(pulses, Pulse):
        return Laser((pulses._field,) * 3)
    return Laser(tuple(pulse._field for pulse in pulses)) if pulses else None
