"""A cheap stand-in for the whole calculation, on which approximations are compared.

It runs every block that the signals need, over the whole time span, but with one dipole direction, a
few values of t1, and thinned grids. A sample in a fixed orientation adds the directions of its first
pulse, since one of them may pick out a weak transition. A uniform U plays no part.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.propagator import BlowUpError
from heomcore._model.blocks import Model
from heomcore._response.budget import Budget
from heomcore._response.chain import respond
from heomcore._response.cost import Cost, Scale
from heomcore._response.norms import Norms
from heomcore._response.problem import Extent, Problem
from heomcore._response.sampling import probe_cost, thinned
from heomcore._response.signals import LINEAR, THIRD_ORDER
from heomcore._response.stages import Engine

_MARGIN = 1.4  # for the times and directions that a probe does not sample
_DIRECTIONS = 100
_IMPOSSIBLE = 3.0
_DARK = 1e-5
_FAINTEST = 1e-2  # of the undelayed double-quantum response: the least that counts as its maximum


class Reading(NamedTuple):
    """What a probe finds on one hierarchy."""

    values: np.ndarray  # the sampled responses as one vector, each part relative to its own scale
    overlaps: Callable[[], np.ndarray]  # by ADO, its two norms multiplied; this propagates a little more
    magnification: float  # of numerical errors
    is_possible: bool  # whether the values are within the bound on any exact response

    def checked(self) -> "Reading":
        if not self.is_possible:
            raise BlowUpError("optical")
        return self


class Probe:
    """`time` has the delays to sample, if the readings are to be compared with those of another problem."""

    def __init__(self, problem: Problem, threads: int, time: Mapping[str, np.ndarray] | None = None) -> None:
        self.problem, self.threads = problem, threads
        self.third_order = [name for name in problem.names if name in THIRD_ORDER]
        self.linear = [name for name in problem.names if name in LINEAR]
        self.projected = [
            projection
            for model in problem.models
            for direction in (_typical_direction(model), *problem.directions)
            if (projection := _project(model, direction))
        ]
        self.time = time or thinned(problem.live_time, problem.dephasing_time)
        full = Budget.of(problem.tolerance)
        self.budget = replace(full, stepping=min(full.stepping, 3e-6), compression=0.0)

    def __call__(self, hierarchy: Hierarchy, threshold: float = 0.0) -> Reading:
        problem = self.problem

        def engine(model: Model) -> Engine:
            return Engine(model, hierarchy, self.budget, problem.envelopes, threshold, self.threads)

        def run(norms: Norms, names: list[str], time: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            found, _ = respond(
                norms.engine, problem.temperature, names, time, np.ones((1,) * 5), norms.observe
            )
            return {name: problem.common_mode.apply(name, values, time) for name, values in found.items()}

        parts, measured = [], [Norms(engine(model)) for model in self.projected]
        for norms in measured if self.third_order else ():
            model, found = norms.engine.model, run(norms, self.third_order, self.time)
            values = np.concatenate([found[name].ravel() for name in self.third_order])
            undelayed = (
                0.0 if model.mu_fe is None else np.linalg.norm(model.mu_fe[0] @ model.mu_eg[0], 2) ** 2
            )
            parts.append(_relative(values, values, _largest_dipole(model) ** 4, _FAINTEST * float(undelayed)))
        for model in problem.models if self.linear else ():
            found = run(Norms(engine(model)), self.linear, problem.time)
            parts += [part for name in self.linear for part in self._linear_parts(model, name, found[name])]
        return Reading(
            np.concatenate([values for values, _ in parts]),
            lambda: np.max([norms.overlaps(problem.names, problem.live_time) for norms in measured], axis=0),
            max(norms.magnification for norms in measured),
            all(is_possible for _, is_possible in parts),
        )

    def cost(self, extent: Extent) -> Cost:
        return probe_cost(self._scale(extent), self.problem.names, self.problem.live_time)

    def cost_of_run(self, extent: Extent) -> Cost:
        """Of the whole calculation that it stands in for."""
        return self._scale(extent).chain(self.problem.names, self.problem.live_time)

    def _scale(self, extent: Extent) -> Scale:
        sizes = {u: len(self.problem.models[0].hamiltonian.get(u, ())) for u in "gef"}
        return Scale.of(self.problem, extent, sizes)

    def _linear_parts(self, model: Model, name: str, terms: np.ndarray) -> list[tuple[np.ndarray, bool]]:
        if name == "chiral_response":
            return [_relative(terms.sum(axis=(1, 2)), terms, np.inf, 0.0)]
        bound = len(model.mu_eg) * _largest_dipole(model) ** 2
        views = [np.trace(terms, axis1=1, axis2=2), *(terms @ e @ e for e in self.problem.directions)]
        return [_relative(view, view, bound, _DARK**2 * bound) for view in views]


def distance(values: np.ndarray, others: np.ndarray) -> float:
    """What two readings say of the difference of the whole responses."""
    return _MARGIN * float(np.abs(values - others).max(initial=0))


def _relative(values: np.ndarray, scale: np.ndarray, bound: float, floor: float) -> tuple[np.ndarray, bool]:
    """Divided by the largest of `scale`, or by `floor`; and whether that is possible for exact ones."""
    largest = float(np.abs(scale).max())
    if not np.isfinite(largest):
        raise BlowUpError("optical")
    return values / max(largest, floor) if largest else values, largest <= _IMPOSSIBLE * bound


def _largest_dipole(model: Model) -> float:
    blocks = [model.mu_eg] if model.mu_fe is None else [model.mu_eg, model.mu_fe]
    return max(float(np.linalg.norm(axis, 2)) for block in blocks for axis in block)


def _typical_direction(model: Model) -> np.ndarray:
    """The one along which the excitons' strengths are closest to their isotropic ones."""
    if len(model.mu_eg) == 1:
        return np.ones(1)
    trials = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(model.mu_eg)))
    excitons = np.linalg.eigh(model.hamiltonian["e"])[1].conj().T @ model.mu_eg
    strengths = (np.abs(np.tensordot(trials, excitons, 1)) ** 2).sum(axis=2)
    isotropic = (np.abs(excitons) ** 2).sum(axis=(0, 2))
    return trials[np.argmax(np.sqrt(strengths / strengths.sum(axis=1, keepdims=True)) @ np.sqrt(isotropic))]


def _project(model: Model, direction: np.ndarray) -> Model | None:
    """The model with scalar dipoles of unit size along a direction, unless that is dark."""
    size = np.linalg.norm(np.tensordot(direction, model.mu_eg, 1))
    if size <= _DARK * np.linalg.norm(model.mu_eg):
        return None
    mu_fe = None if model.mu_fe is None else np.tensordot(direction / size, model.mu_fe, 1)[None]
    return replace(model, mu_eg=np.tensordot(direction / size, model.mu_eg, 1)[None], mu_fe=mu_fe)
