"""Propagation that compresses its states as they come, so the whole trajectory is never held."""

from collections.abc import Callable

import numpy as np

from heomcore._dynamics.factors import LowRankBasis, Trajectory, largest_norm
from heomcore._dynamics.generator import Generator
from heomcore._dynamics.propagator import StepControl, propagate


def trajectory(
    generator: Generator,
    states: np.ndarray,
    times: np.ndarray,
    stepping: StepControl,
    compression: float,
    *,
    norm: float | None = None,
    weights: np.ndarray | None = None,
    progress: Callable[[float], None] | None = None,
) -> Trajectory:
    """Propagate states [source, ado, ket, bra] to `times`, which may come in any order.

    `compression` is relative to `norm`, by default the largest state's. At 0 every state is kept as it is.
    `weights` say how much the state at each time counts. Where they are 0 it is not computed, and given as 0.
    """
    weights = np.ones(len(times)) if weights is None else weights
    live = weights > 0
    distinct, first, position = np.unique(times[live], return_index=True, return_inverse=True)
    scales = weights[live][first].astype(generator.precision)
    vectors = states.reshape(*states.shape[:2], states.shape[2] * states.shape[3])
    length = vectors.shape[1] * vectors.shape[2]
    dtype = np.result_type(generator.precision, np.complex64)
    norm = largest_norm(states) if norm is None else norm
    factors = LowRankBasis(len(distinct) * len(states), length, dtype, compression * norm)
    rows = np.arange(len(distinct) * len(states)).reshape(len(distinct), len(states))
    active, done = np.zeros(len(distinct), int), 0
    for piece in propagate(generator, vectors, distinct, stepping):
        if scales.min() < 1:
            piece.states[...] *= scales[piece.times, None, None, None]
        factors.add(rows[piece.times, piece.vectors].ravel(), piece.states.reshape(-1, length))
        active[piece.times] = np.maximum(active[piece.times], piece.active)
        done += piece.states.shape[0] * piece.states.shape[1]
        if progress:
            progress(done / rows.size)
    coefficients, basis, loss = factors.finish()
    shares, counts = np.zeros((len(times), len(states), len(basis)), dtype), np.zeros(len(times), int)
    shares[live] = (coefficients.reshape(*rows.shape, len(basis)) / scales[:, None, None])[position]
    counts[live] = active[position]
    return Trajectory(
        shares, basis.reshape(len(basis), *states.shape[1:]), counts, loss / norm if norm else 0.0
    )
