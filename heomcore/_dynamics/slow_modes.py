"""A reduced model for long waits: the propagator over one period, among the few modes that are left.

With orthonormal vectors V and P = exp(G × period), V P = A V + R. A state c V becomes c Aⁿ V after n periods,
and is then off by at most Σ_k |c A^k R|. That sum is checked, so a model that does not hold is not used.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heomcore._dynamics.factors import combined, coordinates, norms

_CUTOFFS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)  # of the singular values: below some level they are noise


class Period(NamedTuple):
    """Some vectors, and what one period made of them."""

    before: np.ndarray
    after: np.ndarray


class SlowModes(NamedTuple):
    mixing: np.ndarray  # [time, source, mode]
    vectors: np.ndarray  # [mode, ado, element]
    loss: float


def slow_modes(
    seen: Sequence[Period], mixing: np.ndarray, counts: np.ndarray, allowed: float
) -> SlowModes | None:
    """The sources, which are `mixing` × the last `after`, after these rising `counts` of further periods."""
    starts = [period.before for period in seen]
    before, after = np.split(coordinates([*starts, *(period.after for period in seen)]), 2)
    present = mixing @ after[-mixing.shape[1] :]
    left, sizes, right = np.linalg.svd(before, full_matrices=False)
    for rank in sorted({int((sizes > cutoff * sizes[0]).sum()) for cutoff in _CUTOFFS} - {0}):
        recipe, modes = (left[:, :rank] / sizes[:rank]).conj().T, right[:rank]
        if found := _followed(present, modes, recipe @ after, counts, allowed):
            shares, loss = found
            # Each vector carries its weight, as in a trajectory.
            mixed, weights, turn = np.linalg.svd(shares.reshape(-1, rank), full_matrices=False)
            vectors = combined((weights[:, None] * turn) @ recipe, np.concatenate(starts))
            return SlowModes(mixed.reshape(*shares.shape[:2], -1), vectors, loss)
    return None


def _followed(
    states: np.ndarray, modes: np.ndarray, images: np.ndarray, counts: np.ndarray, allowed: float
) -> tuple[np.ndarray, float] | None:
    """The states' shares of the modes after each count of periods, and their error, if that is allowed."""
    shares, step = states @ modes.conj().T, images @ modes.conj().T
    residual = np.linalg.qr((images - step @ modes).T).R.T
    losses, found = norms(states - shares @ modes), []
    for periods in np.diff(counts, prepend=0):
        for _ in range(periods):
            losses, shares = losses + norms(shares @ residual), shares @ step
            if losses.max() > allowed:
                return None
        found.append(shares)
    return (np.array(found), float(losses.max())) if losses.max() <= allowed else None
