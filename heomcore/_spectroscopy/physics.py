"""The description of a sample that the stages work from: its system, baths, temperature and accuracy.

`Physics` holds only settings, so it is small, and can be hashed into the name of a stage. The matrices are
built from it when a stage runs. It leaves out what acts only after the propagation, such as the polarization
and the laser, so that points of a sweep which differ only in those share their stages.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from heomcore._model.model import FIELD_YIELD, Model
from heomcore._model.thermal_bath import ThermalBath
from heomcore._spectroscopy.common_mode import CommonMode
from heomcore._spectroscopy.disorder import Sample, Spread
from heomcore._spectroscopy.engine import Pins
from heomcore._spectroscopy.line_model import LineModel
from heomcore._spectroscopy.tolerance import ErrorBudget, Numerics
from heomcore.baths import Bath
from heomcore.systems import System
from heomcore.systems._initial_state import InitialState


@dataclass(frozen=True)
class Physics:
    """Everything about one point of a study that its dynamics depend on."""

    system: System
    baths: tuple[Bath, ...]
    temperature: float  # in K
    numerics: Numerics
    doubles: bool  # whether the doubly excited manifold f takes part
    initial_state: InitialState | None = None  # of the signal `populations`
    automatic_levels: tuple[bool, ...] = ()  # by vibrational mode: whether `system` has only a first guess
    double_yield: float = FIELD_YIELD  # Γ if excitations decay. Otherwise `ShiftAndYield` has it
    skips_fe: bool = False  # whether the block fe is left out, since all points of the family have Γ = 1

    def without_fe(self, *, doubles: bool) -> Self:
        """Return this sample for Γ = 1 and no decay. It keeps f only with `doubles`, for the pathway R8."""
        return replace(self, skips_fe=True).reduced(doubles=doubles, positions=True)

    def with_levels(self, levels: Sequence[int]) -> Self:
        """Return this sample with these numbers of `levels` in its vibrational modes, if any are given."""
        return replace(self, system=self.system._with_levels(levels)) if levels else self

    def reduced(self, *, doubles: bool = False, positions: bool = False) -> Self:
        """Return this sample without what a stage does not need, so that more points share that stage.

        A uniform U is always left out, since it is only a phase. The manifold f and the positions of the
        sites are left out unless they are asked for.
        """
        system, baths = self.system._propagated(positions=positions), self.baths
        if doubles and self.doubles:
            return replace(self, system=system)
        system, baths = system._without_f(baths)
        without_f = replace(self, system=system, baths=baths, doubles=False)
        return replace(without_f, double_yield=FIELD_YIELD, skips_fe=False)

    def model(self, sample: Sample | None = None) -> Model:
        """Build the matrices of the mean molecule, or those of one `sample` of disorder in the same frame."""
        site_shifts, system, level_shifts = sample or Sample()
        system = system._with_levels([mode.levels for mode in self.system._modes]) if system else self.system
        split = self.pins.depth is None  # a pinned depth means the plain hierarchy, with no common mode
        model = system._build(self.baths, doubles=self.doubles, split=split, site_shifts=site_shifts)
        if level_shifts:  # each system counts from its own mean levels, but all samples must share one frame
            blocks = {u: h + level_shifts[u] * np.eye(len(h)) for u, h in model.hamiltonian.items()}
            model = replace(model, hamiltonian=blocks)
        model = replace(model, double_yield=self.double_yield, skips_fe=self.skips_fe)
        if self.initial_state and model.sites:
            return replace(model, initial=self.initial_state._on(model.sites))
        return model

    @cached_property
    def bare_model(self) -> Model:
        """The matrices of the system without its baths."""
        return self.system._build([], doubles=self.doubles)

    @property
    def thermal_baths(self) -> list[ThermalBath]:
        """The baths at the sample's temperature."""
        return [bath._at(self.temperature) for bath in self.baths]

    @property
    def pins(self) -> Pins:
        """The settings of the engine that the user gave as numbers."""
        return Pins.of(self.numerics)

    @property
    def pins_pade(self) -> bool:
        """Whether the user gave a Padé order, and some bath is expanded by it."""
        return self.pins.pade is not None and any(bath.uses_pade for bath in self.thermal_baths)

    @property
    def has_pins(self) -> bool:
        """Whether a pinned setting adds an error that the tolerance does not control."""
        return self.pins_pade or self.pins.depth is not None or bool(self.pins.filter)

    def common_mode(self, model: Model) -> CommonMode:
        """Return the part of the baths that was split off from `model` because it shifts all sites alike."""
        return CommonMode.of(model, self.thermal_baths if model.common else [], self.numerics)

    @property
    def budget(self) -> ErrorBudget:
        """The precision and the shares of the tolerance, as they are before any probe has refined them."""
        return ErrorBudget.of(self.numerics.tolerance, self.system._largest_dipole)


@lru_cache(maxsize=4)  # the points of a family follow each other, and share the diagonalisation of f
def line_model_of(physics: Physics, disorder: Spread) -> LineModel:
    """Return the approximate spectrum of this sample that needs no hierarchy."""
    return LineModel(physics.model(), physics.thermal_baths, physics.temperature, disorder)
