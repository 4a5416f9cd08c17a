"""The detected dipole, propagated backwards."""

from dataclasses import dataclass

import numpy as np

from heomcore._chain.results import Results
from heomcore._dynamics.factors import Trajectory
from heomcore._response.orientation import principal_axes
from heomcore._response.pathways import Pulse
from heomcore._stages.propagation import Propagation, on_cartesian_axes


@dataclass(frozen=True, eq=False)
class HeisenbergT3(Propagation):
    """μ(t3) = μ G(t3), Eqs. (8) and (21), transposed, with coefficients [t3, axis, rank]."""

    rule = "heisenberg_t3"
    jobs_by_kind = runs_beside_others = True

    def run(self, results: Results) -> Trajectory:
        engine = results[self.setup]
        mixing, dipoles = principal_axes(Pulse("left", self.block).matrices(engine.model).conj())
        states = np.zeros((len(dipoles), len(engine.hierarchy), *dipoles.shape[1:]), complex)
        states[:, engine.hierarchy.fock.physical] = dipoles[:, None]
        result = engine.evolve(self.block, states, self.delay, self.times, heisenberg=True)
        return on_cartesian_axes(result, mixing)
