"""The stage that computes a linear response: the correlation function of two operators between g and e.

With G the propagator, Eq. (9) of the paper is

    C_ab(t) = ⟨⟨ A_a | G_eg(t) | A_b ρ_eq ⟩⟩.

For absorption the A are the axes of the dipole μ_eg, and ρ_eq is the equilibrium of g. Fluorescence starts
from a state of e, so A_b multiplies it from the right: see `steady_emission`. Only the density matrices are
kept.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from heomcore._model.model import Model
from heomcore._record import Record, Variable
from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.engine import Engine
from heomcore._spectroscopy.pathways import Side
from heomcore._spectroscopy.stage import Results, Setup, Stage
from heomcore._spectroscopy.time_function import Terms, TimeFunction
from heomcore._spectroscopy.time_grids import time_coordinate
from heomcore._stages.equilibrium import Equilibrium
from heomcore._stages.setup import ENGINE
from heomcore._units import RAD_PER_FS

_FEW_COLUMNS = 0.5  # up to this share of the columns, it pays to propagate them one by one


class Correlation(TimeFunction):
    """The base class of the time functions that `Correlate` computes."""

    refinement = 10.0
    """The factor by which its time stepping is more accurate than that of the costlier third-order stages."""

    @abstractmethod
    def operators(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return the operators A [operator, e, g], and the weight [a, b] of each pair of them."""


@dataclass(frozen=True, eq=False)
class Correlate(Stage[Terms]):
    """The weighted correlation function of each pair of a function's operators, as [a, b, t]."""

    rule = "propagate_t1"

    setup: Setup
    function: Correlation
    start: Equilibrium
    times: np.ndarray  # in fs

    @property
    def kind(self) -> str:
        return "linear"

    def run(self, results: Results) -> Terms:
        return Terms(self.correlations(results[self.setup], results[self.start][None], "left")[0])

    def correlations(self, engine: Engine, states: np.ndarray, side: Side) -> np.ndarray:
        """Apply each operator to `states` from one side, propagate along t1, and take the trace with each.

        The states are [state, ado, ket, bra], and the result is [state, a, b, t].
        """
        budget = replace(engine.budget, stepping=engine.budget.stepping / self.function.refinement)
        operators, weights = self.function.operators(engine.model)
        scale = np.abs(operators).max()  # the states are of unit size, whatever the unit of the dipoles is
        pulsed = np.concatenate(engine.apply(side, operators / scale, states))
        densities = self._densities(replace(engine, budget=budget), pulsed)
        values = np.tensordot(scale * operators.conj(), densities, ((1, 2), (2, 3)))  # [a, t, (state, b)]
        by_state = values.reshape(*values.shape[:2], len(states), -1).transpose(2, 0, 3, 1)
        return np.asarray(by_state * weights[..., None])

    def _densities(self, engine: Engine, states: np.ndarray) -> np.ndarray:
        """Propagate `states` [source, ado, e, g] along t1, and return the densities [time, source, e, g].

        With vibrations g has many states, of which the temperature fills only a few. If nothing mixes them,
        only the columns of those few are propagated, each as a source of its own.
        """
        sizes = np.abs(states).max(axis=(0, 1, 2))
        order = np.argsort(sizes)
        filled = np.sort(order[np.cumsum(sizes[order]) > engine.budget.stepping * sizes.max()])
        if not 0 < len(filled) <= _FEW_COLUMNS * len(sizes) or not (
            model := engine.model.with_one_ground_state
        ):
            return engine.evolve_densities("eg", states, "t1", self.times).values
        columns = np.moveaxis(states[..., filled], 3, 1).reshape(-1, *states.shape[1:3], 1)
        evolved = replace(engine, model=model).evolve_densities("eg", columns, "t1", self.times).values
        phases = np.exp(
            1j * RAD_PER_FS * np.outer(self.times, engine.model.hamiltonian["g"].diagonal()[filled])
        )
        densities = np.zeros((len(self.times), len(states), *states.shape[2:]), complex)
        by_source = evolved.reshape(len(self.times), len(states), len(filled), -1).swapaxes(2, 3)
        densities[..., filled] = by_source * phases[:, None, None]
        return densities

    def cost(self, size: ProblemSize) -> Cost:
        return ENGINE.estimate_cost(size, "eg", size.axes, self.times)._replace(disk=0)

    def record(self, results: Results) -> Record:
        values, loss, _ = self.run(results)
        terms = Variable((*self.function.term_dims, "t1"), values, self.function.long_name)
        return Record({"t1": time_coordinate("t1", self.times), self.function.name: terms}, {"loss": loss})

    def read(self, record: Record) -> Terms:
        return Terms(record[self.function.name], float(record.attrs["loss"]))
