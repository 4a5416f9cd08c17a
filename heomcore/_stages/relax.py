"""The stage behind the signal `populations`: one excitation that moves and relaxes, with no light.

    ρ(t2) = G_ee(t2) ρ(0)

G is the propagator. ρ(0) is the study's `initial_state`, excited vertically: baths and vibrations start in
the equilibrium of the ground state. They are traced out of the result.

What has decayed through site m so far is ∫ Re (Γρ)_mm dt, where Γ = Σ L†L of the lifetimes. The engine adds
that up in one copy of the ground state for each site that decays.
"""

from dataclasses import dataclass, replace

import numpy as np

from heomcore._model.entries import Entries
from heomcore._model.model import Model
from heomcore._record import Record, Variable
from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.engine import Feed
from heomcore._spectroscopy.stage import Results, Setup, Stage
from heomcore._spectroscopy.time_function import Terms
from heomcore._spectroscopy.time_grids import time_coordinate
from heomcore._stages.equilibrium import Equilibrium
from heomcore._stages.setup import ENGINE

DENSITY_DIMS = ("basis", "ket", "bra", "t2")
"""The dimensions of the result. Basis 0 is that of the sites, and basis 1 that of the excitons. Entry 2 of
that dimension has on its diagonal what has decayed through each site."""


@dataclass(frozen=True, eq=False)
class Relax(Stage[Terms]):
    """The electronic density matrix along t2, with the dimensions `DENSITY_DIMS`."""

    rule = "branch_t2"
    jobs_by_kind = runs_beside_others = True

    setup: Setup
    start: Equilibrium
    times: np.ndarray  # in fs

    @property
    def kind(self) -> str:
        return "density"

    def run(self, results: Results) -> Terms:
        """Excite the initial state, propagate it, and return its density in sites and in excitons."""
        engine = results[self.setup]
        sites, initial = engine.model.sites, engine.model.initial
        assert sites and initial is not None
        state = sites.excited(initial, results[self.start])
        # A vibration with few levels cannot hold the whole displaced state, so the trace falls short of 1.
        state = state / engine.density(state).trace()
        decay_factor = engine.model.decay_factor(float(self.times.min()))
        engine = replace(engine, budget=engine.budget.finer(decay_factor))
        decaying, counters = _counters(engine.model)
        densities, loss, counts = engine.evolve_densities("ee", state[None], "t2", self.times, counters)
        by_site = sites.reduced(densities[:, 0])
        by_exciton = sites.excitons.conj().T @ by_site @ sites.excitons
        decayed = np.zeros_like(by_site)
        if counts is not None:
            decayed[:, decaying, decaying] = counts[:, 0, :, 0, 0]
        return Terms(np.moveaxis(np.array([by_site, by_exciton, decayed]), 1, -1), decay_factor * loss)

    def cost(self, size: ProblemSize) -> Cost:
        propagation = ENGINE.estimate_cost(replace(size, compressed=False), "ee", 1, self.times[-1:])
        matrices = 3 * len(self.times)  # the two bases, and what has decayed
        return propagation._replace(disk=matrices * size.elements("ee") * np.dtype(complex).itemsize)

    def record(self, results: Results) -> Record:
        values, loss, _ = self.run(results)
        density = Variable(DENSITY_DIMS, values, "density over the sites, and over the excitons")
        variables = {"t2": time_coordinate("t2", self.times), "density": density}
        return Record(variables, {"compression_loss": loss})

    def read(self, record: Record) -> Terms:
        return Terms(record["density"], float(record.attrs["compression_loss"]))


def _counters(model: Model) -> tuple[np.ndarray, Feed | None]:
    """Return the sites that decay, and copies of gg whose first element adds up what each of them loses."""
    if not model.decay_rate:
        return np.zeros(0, int), None
    i, j, rate = Entries.of(model.decay_operator)
    ground_states, excited_states = len(model.hamiltonian["g"]), len(model.hamiltonian["e"])
    # Γ_ij ρ_ji is a term of (Γρ)_ii and of (ρΓ)_jj. The real part is half of their sum.
    sites, copies = np.unique(np.append(i, j) // ground_states, return_inverse=True)
    jumps = Entries(copies * ground_states**2, np.tile(j * excited_states + i, 2), np.tile(rate / 2, 2))
    return sites, Feed(np.zeros(len(sites)), jumps)
