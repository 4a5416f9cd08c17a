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
        densities = replace(engine, budget=budget).evolve_densities("eg", pulsed, "t1", self.times).values
        values = np.tensordot(scale * operators.conj(), densities, ((1, 2), (2, 3)))  # [a, t, (state, b)]
        by_state = values.reshape(*values.shape[:2], len(states), -1).transpose(2, 0, 3, 1)
        return np.asarray(by_state * weights[..., None])

    def cost(self, size: ProblemSize) -> Cost:
        return ENGINE.estimate_cost(size, "eg", size.axes, self.times)._replace(disk=0)

    def record(self, results: Results) -> Record:
        values, loss = self.run(results)
        terms = Variable((*self.function.term_dims, "t1"), values, self.function.long_name)
        return Record({"t1": time_coordinate("t1", self.times), self.function.name: terms}, {"loss": loss})

    def read(self, record: Record) -> Terms:
        return Terms(record[self.function.name], float(record.attrs["loss"]))
