"""The stage that finds the state before the first pulse: the thermal equilibrium of system and baths."""

from dataclasses import dataclass, replace

import numpy as np

from heomcore._record import Record, Variable
from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.stage import Results, Setup, Stage
from heomcore._stages.setup import ENGINE

# The iterative solver's time is estimated as some short propagations, and its memory as some states.
_PRICED_FS, _MOST_PROPAGATIONS, _SOLVER_STATES = 300.0, 100, 150


@dataclass(frozen=True, eq=False)
class Equilibrium(Stage[np.ndarray]):
    """ρ_eq [ado, ket, bra] of the ground manifold, as in Eq. (9)."""

    rule = "equilibrium"

    setup: Setup

    @property
    def kind(self) -> str:
        return "gg"

    @property
    def cache_key(self) -> object:
        """What the name is hashed from. Points that differ only in their excited states share ρ_eq."""
        return self.setup.ground_key

    def run(self, results: Results) -> np.ndarray:
        return results[self.setup].thermal_state("g")

    def cost(self, size: ProblemSize) -> Cost:
        cost = stationary_cost(size, "gg")
        boltzmann = Cost(0, cost.disk, cost.disk)  # without a bath on g, there is nothing to solve
        return cost if size.coupled_ground else boltzmann

    def record(self, results: Results) -> Record:
        return Record({"state": Variable(("ado", "ket", "bra"), self.run(results), "equilibrium ADOs")})

    def read(self, record: Record) -> np.ndarray:
        return record["state"]


def stationary_cost(size: ProblemSize, block: str) -> Cost:
    """Estimate the cost of solving for a stationary state of the block gg or ee."""
    state_bytes = 2 * size.state_bytes(block)  # it is always in double precision
    one = ENGINE.estimate_cost(replace(size, compressed=False), block, 1, np.array([_PRICED_FS]))
    propagations = min(3 * size.elements(block), _MOST_PROPAGATIONS)
    return Cost(one.seconds * propagations, one.memory + _SOLVER_STATES * state_bytes, state_bytes)
