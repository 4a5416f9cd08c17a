"""The bath of type `drude`: an overdamped environment, which forgets at the one rate γ.

J(ω) is rational, so the bath is expanded by residues, as `_model.pade` describes. It falls only as 1/ω, so a
Padé expansion of it leaves white noise. Equation numbers are those of Xu et al. (2011).
"""

import math
from typing import Self

import numpy as np

from heomcore._errors import StudyError
from heomcore._input.kinds import POSITIVE, Real
from heomcore._input.settings import key
from heomcore._model.pade import RationalBath
from heomcore._model.thermal_bath import Broadening
from heomcore._units import RAD_PER_FS
from heomcore.baths._base import Bath, reorganization_key

# γ and 1/γ round differently, and a unit rounds to 15 digits. To this many digits, equal baths are equal.
_DIGITS = 13


class Drude(Bath):
    """J(ω) = 2λγω / (ω² + γ²), Eq. (2): a solvent or a protein that relaxes without ringing."""

    type = "drude"

    reorganization: float = reorganization_key()
    correlation_time: float | None = key(
        Real("time", POSITIVE), "the correlation time 1/γ in fs", default=None
    )
    cutoff: float | None = key(
        Real("energy", POSITIVE), "instead of correlation_time, γ in cm⁻¹", default=None
    )

    def _normalised(self, where: str) -> Self:
        """Return the bath with its rate as a correlation time. Exactly one of the two keys must give it."""
        if self.correlation_time and self.cutoff:
            raise StudyError(
                f"{where} has both correlation_time and cutoff, which set the same rate. "
                "Keep one; in a case, null removes the other."
            )
        time = 1 / (self.cutoff * RAD_PER_FS) if self.cutoff else self.correlation_time
        if time is None:
            raise StudyError(f"{where}.correlation_time is missing. Give 1/γ in fs, or γ in cm⁻¹ as cutoff.")
        return self._with(correlation_time=float(f"{time:.{_DIGITS}g}"), cutoff=None)

    def _thermal(self, temperature: float) -> "ThermalDrude":
        assert self.correlation_time is not None
        return ThermalDrude(self.reorganization, 1 / (self.correlation_time * RAD_PER_FS), temperature)


class ThermalDrude(RationalBath):
    """A Drude bath at one temperature. Its rate `gamma` is in cm⁻¹."""

    def __init__(self, reorganization: float, gamma: float, temperature: float) -> None:
        super().__init__(reorganization, 2 * reorganization * gamma, np.array([gamma]), temperature)
        self._gamma, self.broadening = gamma, Broadening(reorganization, gamma, 0.0)

    def residue(self, pade: int) -> tuple[float, float]:
        """Return Δ_N, and Γ_N from the closed form βΓ_N ≈ r + √((βγ)² + 0.34 r²), with r = 1/(2R_N)."""
        r = 2 * (pade + 1) * (2 * pade + 3)
        width = r + math.sqrt((self._beta * self._gamma) ** 2 + 0.34 * r**2)
        return self._white_noise(pade), width / self._beta

    def _white_noise(self, pade: int) -> float:
        """Return Δ_N = λβγ / (2(N + 1)(2N + 3))."""
        return self.reorganization * self._beta * self._gamma / (2 * (pade + 1) * (2 * pade + 3))
