"""A cheap stand-in for the whole calculation, on which approximations are compared.

It runs every block that the signals need, over the whole time span, but with one dipole direction, a
few values of t1, and thinned grids. It depends on neither the polarization nor a uniform U.
"""

from dataclasses import replace

import numpy as np

from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.propagator import BlowUpError
from heomcore._model.blocks import Model
from heomcore._response.budget import Budget
from heomcore._response.chain import respond
from heomcore._response.problem import Problem
from heomcore._response.sampling import thinned
from heomcore._response.signals import LINEAR, THIRD_ORDER
from heomcore._response.stages import Engine

_DIRECTIONS = 100
_IMPOSSIBLE = 3.0


class Probe:
    """Calling it gives the sampled responses as one vector, each part relative to its own scale."""

    def __init__(self, problem: Problem, threads: int) -> None:
        self.temperature, self.threads = problem.temperature, threads
        self.third_order = [name for name in problem.names if name in THIRD_ORDER]
        self.linear = [name for name in problem.names if name in LINEAR]
        self.models = [(model, _along_one_direction(model)) for model in problem.models]
        self.time = problem.time
        self.thinned = thinned(problem.time)
        full = Budget.of(problem.numerics["tolerance"])
        self.budget = replace(full, stepping=min(full.stepping, 3e-6), compression=0.0)

    def __call__(self, hierarchy: Hierarchy, threshold: float) -> np.ndarray:
        parts = []
        for model, projected in self.models:
            if self.third_order:
                engine = Engine(projected, hierarchy, self.budget, threshold, self.threads)
                found, _ = respond(
                    engine, self.temperature, self.third_order, self.thinned, np.ones((1,) * 5)
                )
                values = np.concatenate([found[name].ravel() for name in self.third_order])
                parts.append(_relative(values, values, _largest_dipole(projected) ** 4, "third-order"))
            if self.linear:
                engine = Engine(model, hierarchy, self.budget, threshold, self.threads)
                found, _ = respond(engine, self.temperature, self.linear, self.time, np.empty(0))
                parts += [_linear_part(model, name, found[name]) for name in self.linear]
        return np.concatenate(parts)


def _linear_part(model: Model, name: str, terms: np.ndarray) -> np.ndarray:
    if name == "chiral_response":
        return _relative(terms.sum(axis=(1, 2)), terms, np.inf, "eg")
    trace = np.trace(terms, axis1=1, axis2=2)
    return _relative(trace, trace, len(model.mu_eg) * _largest_dipole(model) ** 2, "eg")


def _relative(values: np.ndarray, scale: np.ndarray, bound: float, block: str) -> np.ndarray:
    """No exact response exceeds `bound`, which the dipoles set."""
    largest = float(np.abs(scale).max())
    if not largest <= _IMPOSSIBLE * bound:
        raise BlowUpError(block)
    return values / largest if largest > 1e-30 else np.zeros_like(values)


def _largest_dipole(model: Model) -> float:
    blocks = [model.mu_eg] if model.mu_fe is None else [model.mu_eg, model.mu_fe]
    return max(float(np.linalg.norm(axis, 2)) for block in blocks for axis in block)


def _along_one_direction(model: Model) -> Model:
    """The direction along which the excitons' strengths are closest to their isotropic ones."""
    direction = np.ones(1)
    if len(model.mu_eg) > 1:
        trials = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(model.mu_eg)))
        excitons = np.linalg.eigh(model.hamiltonian["e"])[1].conj().T @ model.mu_eg
        strengths = (np.abs(np.tensordot(trials, excitons, 1)) ** 2).sum(axis=2)
        isotropic = (np.abs(excitons) ** 2).sum(axis=(0, 2))
        direction = trials[
            np.argmax(np.sqrt(strengths / strengths.sum(axis=1, keepdims=True)) @ np.sqrt(isotropic))
        ]
    direction = direction / np.linalg.norm(np.tensordot(direction, model.mu_eg, 1))
    mu_fe = None if model.mu_fe is None else np.tensordot(direction, model.mu_fe, 1)[None]
    return replace(model, mu_eg=np.tensordot(direction, model.mu_eg, 1)[None], mu_fe=mu_fe)
