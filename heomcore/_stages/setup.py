"""The stage that builds the engine of one point of a study, on the hierarchy that was chosen for it.

This file is where the engine is chosen. The stages that follow know it only as the protocol
`_spectroscopy.engine.Engine`, so another solver would be put in here.
"""

from dataclasses import dataclass, replace
from typing import Self

from heomcore._heom.engine import HeomEngine
from heomcore._model.jumps import regularizing_rate
from heomcore._spectroscopy.engine import Engine
from heomcore._spectroscopy.jump_phases import JumpPhases
from heomcore._spectroscopy.physics import Physics
from heomcore._spectroscopy.stage import Results, Setup, Stage
from heomcore._spectroscopy.tolerance import COARSE_TOLERANCE, ErrorBudget
from heomcore._stages.choice import HierarchyChoice

ENGINE: type[Engine] = HeomEngine
"""The class of the engine. Stages ask it for costs, which are needed before any engine has been built."""


@dataclass(frozen=True, eq=False)
class PointSetup(Setup):
    """The start of a point's chains: its sample, and the earlier stage that chooses its hierarchy."""

    physics: Physics
    choice: Stage[HierarchyChoice]

    @classmethod
    def of(cls, physics: Physics, choice: Stage[HierarchyChoice]) -> Self:
        """Return the setup of a sample. It counts the states, and builds no matrix."""
        sizes, axes = physics.system._sizes, 3 if physics.system._has_vector_dipoles else 1
        shape = Setup.sized(sizes["e"], sizes["f"] * physics.doubles, axes, physics.skips_fe)
        return cls(shape.doubles, shape.has_large_f, shape.skips_fe, physics, choice)

    def reduced(self, *, doubles: bool = False, positions: bool = False) -> Self:
        return self.of(self.physics.reduced(doubles=doubles, positions=positions), self.choice)

    @property
    def ground_key(self) -> object:
        physics = self.physics
        return physics.system._ground, physics.baths, physics.temperature, physics.numerics, self.choice

    def chosen_physics(self, results: Results) -> Physics:
        """Return the sample with the vibrational levels that were chosen for it."""
        return self.physics.with_levels(results[self.choice].levels)

    def run(self, results: Results) -> Engine:
        """Build the engine: the sample's matrices on the hierarchy that was chosen."""
        model, choice = self.chosen_physics(results).model(), results[self.choice]
        phases = JumpPhases(self.physics.common_mode(model), choice.envelopes)
        return HeomEngine(
            model,
            choice.hierarchy(model),
            self.physics.temperature,
            self._budget(choice, choice.tolerance),
            choice.envelopes,
            choice.threshold,
            results.threads,
            results.progress,
            phases=phases,
            regularization=regularizing_rate(model.loss_operators.get("e"), choice.tolerance),
            passband=choice.passband,
        )

    def coarse_engine(self, results: Results) -> Engine:
        """Return a cheaper engine, with fewer ADOs and a loose tolerance, for most samples of disorder.

        A few samples also run on the full engine, and the difference between the two corrects the average.
        """
        engine, choice = results[self], results[self.choice]
        assert isinstance(engine, HeomEngine) and choice.coarse
        hierarchy = replace(engine.hierarchy, occupations=choice.coarse.occupations)
        budget = self._budget(choice, max(choice.tolerance, COARSE_TOLERANCE))
        return replace(engine, hierarchy=hierarchy, budget=budget, progress=None)

    def _budget(self, choice: HierarchyChoice, tolerance: float) -> ErrorBudget:
        """Split a tolerance, more finely if the probes found that errors grow on the way to a signal."""
        budget = ErrorBudget.of(tolerance, self.physics.system._largest_dipole)
        return budget.magnified(choice.magnification, choice.dimming)
