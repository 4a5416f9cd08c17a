"""A cheap stand-in for the whole calculation, on which approximations are compared.

It runs every block that the signals need, over the whole time span, but with one dipole direction, a
few values of t1, and thinned grids. A sample in a fixed orientation adds the directions of its first
pulse, since one of them may pick out a weak transition. A uniform U plays no part.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heomcore._chain.function import ProbeView, TimeFunction, damped
from heomcore._chain.results import run_on
from heomcore._chain.stage import cost_in_memory
from heomcore._convergence.norms import AdoNorms
from heomcore._convergence.problem import HierarchySize, Problem
from heomcore._convergence.sampling import probe_cost, scalar_chains, thinned
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.propagator import BlowUpError
from heomcore._model.blocks import DARK, Model
from heomcore._response.axes import Delays
from heomcore._response.budget import ErrorBudget
from heomcore._response.cost import Cost
from heomcore._response.engine import Engine

_MARGIN = 1.4  # for the times and directions that a probe does not sample
_DIRECTIONS = 100
_IMPOSSIBLE = 3.0


class ProbeResult(NamedTuple):
    """What a probe finds on one hierarchy."""

    values: np.ndarray  # the sampled responses as one vector, each part relative to its own scale
    overlaps: Callable[[], np.ndarray]  # by ADO, its two norms multiplied; this propagates a little more
    magnification: float  # of numerical errors
    is_possible: bool  # whether the values are within the bound on any exact response

    def checked(self) -> "ProbeResult":
        if not self.is_possible:
            raise BlowUpError("optical")
        return self


class Probe:
    """`time` has the delays to sample, if the readings are to be compared with those of another problem."""

    def __init__(self, problem: Problem, threads: int, time: Delays | None = None) -> None:
        self.problem, self.threads = problem, threads
        self.time = time or thinned(problem.live_time, problem.dephasing_time)
        full = ErrorBudget.of(problem.tolerance)
        self._budget = replace(full, stepping=min(full.stepping, 3e-6), compression=0.0)
        self._projected = [
            projection
            for model in problem.models
            for direction in (_typical_direction(model), *problem.directions)
            if (projection := _project(model, direction))
        ]
        # Linear functions are cheap enough for all times and all axes.
        self._linear = _Sampler([f for f in problem.functions if f.order == 1], problem, problem.time)
        self._nonlinear = _Sampler([f for f in problem.functions if f.order > 1], problem, self.time)

    def __call__(self, hierarchy: Hierarchy, threshold: float = 0.0) -> ProbeResult:
        problem = self.problem

        def engine(model: Model) -> Engine:
            return Engine(
                model,
                hierarchy,
                problem.temperature,
                self._budget,
                problem.envelopes,
                threshold,
                self.threads,
            )

        views, measured = [], [AdoNorms(engine(model)) for model in self._projected]
        for norms in measured:
            own = self._nonlinear(replace(norms.engine, observer=norms.observe))
            views += [view._replace(scale=np.max([other.scale for other in own])) for view in own]
        views += [view for model in problem.models for view in self._linear(engine(model))]
        if not all(np.isfinite(view.scale) for view in views):
            raise BlowUpError("optical")
        return ProbeResult(
            np.concatenate([v.values.ravel() / (max(v.scale, v.floor) or 1.0) for v in views]),
            lambda: np.max([norms.overlaps(problem) for norms in measured], axis=0),
            max(norms.magnification for norms in measured),
            all(view.scale <= _IMPOSSIBLE * view.bound for view in views),
        )

    def cost(self, extent: HierarchySize) -> Cost:
        return probe_cost(self.problem.size(extent), tuple(self.problem.functions), self.problem.live_time)

    def cost_of_run(self, extent: HierarchySize) -> Cost:
        """Of the whole calculation that it stands in for."""
        problem = self.problem
        chains = scalar_chains(problem.functions, problem.live_time, doubles=problem.doubles)
        return cost_in_memory(chains, problem.size(extent))


class _Sampler:
    """Some time functions on given grids, for one engine after another."""

    def __init__(self, functions: Sequence[TimeFunction], problem: Problem, time: Delays) -> None:
        self._functions, self._problem, self._time = functions, problem, time
        self._chains = scalar_chains(functions, time, doubles=problem.doubles)

    @cached_property
    def _factors(self) -> list[np.ndarray | None]:
        common = self._problem.common_mode
        return [function.factor(common, self._time, np.dtype(complex)) for function in self._functions]

    def __call__(self, engine: Engine) -> list[ProbeView]:
        found = zip(self._functions, run_on(engine, self._chains), self._factors, strict=True)
        return [
            view
            for function, terms, factor in found
            for view in function.views(damped(terms.values, factor), engine.model, self._problem.directions)
        ]


def distance(values: np.ndarray, others: np.ndarray) -> float:
    """What two readings say of the difference of the whole responses."""
    return _MARGIN * float(np.abs(values - others).max(initial=0))


def _typical_direction(model: Model) -> np.ndarray:
    """The one along which the excitons' strengths are closest to their isotropic ones."""
    if len(model.mu_eg) == 1:
        return np.ones(1)
    trials = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(model.mu_eg)))
    excitons = np.linalg.eigh(model.hamiltonian["e"])[1].conj().T @ model.mu_eg
    strengths = (np.abs(np.tensordot(trials, excitons, 1)) ** 2).sum(axis=2)
    isotropic = (np.abs(excitons) ** 2).sum(axis=(0, 2))
    likeness = np.sqrt(strengths / strengths.sum(axis=1, keepdims=True)) @ np.sqrt(isotropic)
    return trials[np.argmax(likeness), :]


def _project(model: Model, direction: np.ndarray) -> Model | None:
    """The model with scalar dipoles of unit size along a direction, unless that is dark."""
    size = np.linalg.norm(np.tensordot(direction, model.mu_eg, 1))
    if size <= DARK * np.linalg.norm(model.mu_eg):
        return None
    mu_fe = None if model.mu_fe is None else np.tensordot(direction / size, model.mu_fe, 1)[None]
    return replace(model, mu_eg=np.tensordot(direction / size, model.mu_eg, 1)[None], mu_fe=mu_fe)
