"""The propagating stages: pure functions from a model, a hierarchy and earlier stages' arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from heomcore._dynamics.factors import Trajectory
from heomcore._dynamics.generator import block_generator
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.propagator import Stepping, propagate
from heomcore._dynamics.steady import thermal_state
from heomcore._dynamics.trajectory import largest_norm, trajectory
from heomcore._model.blocks import Model
from heomcore._response.budget import Budget
from heomcore._response.common_mode import Envelope
from heomcore._response.orientation import principal_axes
from heomcore._response.pathways import SECOND_PULSE, Pulse, multiply
from heomcore._units import RAD_PER_FS

_SINGLE_PRECISION_PHASE = 500  # radians; over more, rounded frequencies would drift by over 1e-5
_DECAY_ALLOWANCE = 100


@dataclass(frozen=True)
class Engine:
    """What every stage needs to propagate."""

    model: Model
    hierarchy: Hierarchy
    budget: Budget
    envelopes: Mapping[str, Envelope] = field(
        default_factory=dict
    )  # by delay, where a common mode is split off
    threshold: float = 0.0  # of the filter
    threads: int = 1
    progress: Callable[[float], None] | None = None

    def weights(self, delay: str, times: np.ndarray) -> np.ndarray:
        envelope = self.envelopes.get(delay)
        return envelope.weights(times, self.budget.tolerance) if envelope else np.ones(len(times))

    def evolve(
        self,
        block: str,
        states: np.ndarray,
        times: np.ndarray,
        *,
        delay: str = "",
        heisenberg: bool = False,
        norm: float | None = None,
    ) -> Trajectory:
        budget, weights = self.budget, self.weights(delay, times)
        build = partial(block_generator, self.model, self.hierarchy, block, heisenberg=heisenberg)
        generator = build(precision=budget.precision)
        if generator.beat * times[weights > 0].max() * RAD_PER_FS > _SINGLE_PRECISION_PHASE:
            generator = build(precision=np.float64)
        stepping = Stepping(budget.stepping, self.threshold, self.threads)
        return trajectory(
            generator,
            states,
            times,
            stepping,
            budget.compression,
            norm=norm,
            weights=weights,
            progress=self.progress,
        )


def _on_cartesian_axes(result: Trajectory, mixing: np.ndarray) -> Trajectory:
    """Turn the last source axis from principal axes back to the model's own."""
    return replace(result, coefficients=mixing.astype(result.coefficients.dtype) @ result.coefficients)


def equilibrium(engine: Engine, manifold: str, temperature: float) -> np.ndarray:
    """ρ_eq [ado, ket, bra] of g, or of e for fluorescence."""
    return thermal_state(engine.model, engine.hierarchy, manifold, temperature, engine.budget.tolerance)


def propagate_t1(engine: Engine, ground: np.ndarray, times: np.ndarray, delay: str) -> Trajectory:
    """ρ_eg(t1) = G_eg(t1) μ_eg ρ_eq, Eq. (19), with coefficients [t1, axis, rank]."""
    if times.min() > 0:  # errors are relative to the state at t1 = 0, and the one that is wanted has decayed
        engine = replace(engine, budget=engine.budget.finer(_DECAY_ALLOWANCE))
    mixing, dipoles = principal_axes(engine.model.mu_eg)
    states = multiply("left", dipoles, ground[None])[0]
    return _on_cartesian_axes(engine.evolve("eg", states, times, delay=delay), mixing)


def branch_t2(
    engine: Engine, first: Trajectory, block: str, times: np.ndarray, shard: tuple[int, int] = (0, 1)
) -> Trajectory:
    """ρ(t2; t1), Eqs. (22) and (23), for t1's basis vectors, with coefficients [t2, vector, axis, rank].

    Shard (i, n) takes the i-th of n consecutive parts of that basis.
    """
    pulse = SECOND_PULSE[block]
    mixing, dipoles = principal_axes(pulse.matrices(engine.model))
    own = multiply(pulse.side, dipoles, np.array_split(first.basis, shard[1])[shard[0]])
    states = own.reshape(-1, *own.shape[2:])
    heaviest = multiply(pulse.side, dipoles, first.basis[:1]).reshape(-1, *own.shape[2:])
    norm = max(largest_norm(states), largest_norm(heaviest))
    result = engine.evolve(block, states, times, norm=norm)
    shape = (len(times), *own.shape[:2], len(result.basis))
    return _on_cartesian_axes(replace(result, coefficients=result.coefficients.reshape(shape)), mixing)


def heisenberg_t3(engine: Engine, block: str, times: np.ndarray) -> Trajectory:
    """μ(t3) = μ G(t3), Eqs. (8) and (21), transposed, with coefficients [t3, axis, rank]."""
    mixing, dipoles = principal_axes(Pulse("left", block).matrices(engine.model).conj())
    states = np.zeros((len(dipoles), len(engine.hierarchy), *dipoles.shape[1:]), complex)
    states[:, engine.hierarchy.fock.physical] = dipoles[:, None]
    return _on_cartesian_axes(engine.evolve(block, states, times, delay="t3", heisenberg=True), mixing)


def linear(engine: Engine, name: str, state: np.ndarray, times: np.ndarray) -> np.ndarray:
    """⟨⟨μ_a†| G_eg(t) μ_b |ρ_eq⟩⟩, Eq. (9), as [t, a, b].

    Emission starts from the equilibrium of e. For circular dichroism a and b are sites, and each
    pair's term carries its weight; otherwise they are axes.
    """
    model = engine.model
    operators = model.site_operators if name == "chiral_response" else model.mu_eg
    assert operators is not None
    size = np.abs(operators).max()
    starts = multiply("right" if name == "emission_response" else "left", operators / size, state[None])[0]
    generator = block_generator(model, engine.hierarchy, "eg")
    finer = 100 if name == "chiral_response" else 10  # its terms are small parts of the states
    stepping = Stepping(engine.budget.stepping / finer, engine.threshold, engine.threads)
    detectors = size * operators.conj().reshape(len(operators), -1)
    values = np.zeros((len(times), len(operators), len(operators)), complex)
    live = times[engine.weights("t1", times) > 0]
    for piece in propagate(generator, starts.reshape(*starts.shape[:2], -1), live, stepping):
        densities = piece.states[:, :, engine.hierarchy.fock.physical].sum(axis=2)
        values[piece.times, :, piece.vectors] = detectors @ densities.transpose(0, 2, 1)
    return values * model.chirality if name == "chiral_response" and model.chirality is not None else values
