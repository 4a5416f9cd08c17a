"""Propagation that compresses its states as they come, so the whole trajectory is never held."""

from collections.abc import Callable
from math import prod

import numpy as np

from heomcore._dynamics.batch import Batch
from heomcore._dynamics.factors import LowRankBasis, Trajectory, largest_norm
from heomcore._dynamics.generator import Generator
from heomcore._dynamics.layout import FEW_TIMES
from heomcore._dynamics.propagator import StepControl, View


def trajectory(
    generator: Generator,
    states: np.ndarray,
    times: np.ndarray,
    stepping: StepControl,
    compression: float,
    *,
    shrinking: float = 0.0,
    norm: float | None = None,
    weights: np.ndarray | None = None,
    progress: Callable[[float], None] | None = None,
    view: View | None = None,
) -> Trajectory:
    """Propagate states [source, ado, ket, bra] to `times`, which may come in any order.

    `compression` is relative to `norm`, by default the largest state's. At 0 every state is kept as it is.
    `shrinking` is likewise what a `Batch` may lose. It needs times of equal weight, and no filter.
    `weights` say how much the state at each time counts. Where they are 0 it is not computed, and given as 0.
    With a `view`, a linear map on ADOs [..., ket, bra], only that is kept, and the norms are its own.
    """
    weights = np.ones(len(times)) if weights is None else weights
    live = weights > 0
    distinct, first, position = np.unique(times[live], return_index=True, return_inverse=True)
    scales = weights[live][first].astype(generator.precision)
    vectors = states.reshape(*states.shape[:2], states.shape[2] * states.shape[3])
    seen = view(states) if view else states
    shape, length, dtype = seen.shape[1:], prod(seen.shape[1:]), generator.complex_type
    norm = largest_norm(seen) if norm is None else norm
    flat_view = _flat(view, states.shape[2:], prod(shape[1:]))
    batch, parts = Batch(generator, vectors, distinct, stepping, shrinking * norm, flat_view), []
    pays = len(distinct) > FEW_TIMES or not batch.has_mixed
    factors, active = LowRankBasis(length, dtype, pays * compression * norm), np.zeros(len(distinct), int)
    for piece in batch:
        if len(piece.times):
            if scales.min() < 1:
                piece.states[...] *= scales[piece.times, None, None, None]
            rows = factors.add(piece.states.reshape(-1, length)).reshape(piece.states.shape[:2])
            parts.append((piece.times, piece.mixing.astype(dtype), rows[piece.which]))
            active[piece.times] = np.maximum(active[piece.times], piece.active)
        if progress:
            progress(piece.done)
    coefficients, basis, loss = factors.finish()
    mixed = np.zeros((len(distinct), len(states), len(basis)), dtype)
    for own, mixing, rows in parts:
        mixed[own] += mixing @ coefficients[rows]
    if not compression and batch.has_mixed:
        basis = mixed.reshape(-1, len(basis)) @ basis
        mixed = np.eye(len(basis), dtype=dtype).reshape(*mixed.shape[:2], -1)
    shares, counts = np.zeros((len(times), *mixed.shape[1:]), dtype), np.zeros(len(times), int)
    shares[live], counts[live] = (mixed / scales[:, None, None])[position], active[position]
    loss = float(np.hypot(loss, batch.loss))
    return Trajectory(shares, basis.reshape(len(basis), *shape), counts, loss / (norm or 1))


def _flat(view: View | None, shape: tuple[int, ...], size: int) -> View:
    if view is None:
        return np.asarray
    return lambda flat: view(flat.reshape(*flat.shape[:-1], *shape)).reshape(*flat.shape[:-1], size)
