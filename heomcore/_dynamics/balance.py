"""A basis for terms of C(t) that cancel each other.

The fit of a smooth peak, or of a cold bath, has terms of both signs. Each alone is a noise of negative or
complex variance, whose ADOs grow, and only the whole hierarchy cancels that growth. Together they are a
linear system, C(t) = lᵀ exp(At) r, in which any change of basis is exact. In a balanced basis each mode is
as easy to excite as to observe, so nothing large cancels, and A only dissipates.
"""

import numpy as np

_FRICTION_WEIGHT = 1.5  # of Im C against Re C
_FLOOR = 1e-12  # of a Gramian, for a mode that is all but idle


def balancing(drift: np.ndarray, source: np.ndarray, action: np.ndarray) -> np.ndarray:
    """T that gives balanced modes as T x, for the real A = `drift` and l = `action`, and r = `source`.

    Every rotation of them is balanced too. This one is triangular, so each mode keeps its rate, and is fed
    only by later ones.
    """
    feeds = np.outer(source.real, source.real) + _FRICTION_WEIGHT * np.outer(source.imag, source.imag)
    reachable, observable = _gramian(drift, feeds), _gramian(drift.T, np.outer(action, action))
    root = np.linalg.cholesky(observable)
    values, vectors = np.linalg.eigh(root.T @ reachable @ root)
    metric = root @ (vectors / np.sqrt(np.maximum(values, _FLOOR**2 * values[-1]))) @ vectors.T @ root.T
    return np.linalg.cholesky(metric).T


def _gramian(drift: np.ndarray, drive: np.ndarray) -> np.ndarray:
    """X with AX + XAᵀ = −drive."""
    eye = np.eye(len(drift))
    drive = drive + _FLOOR * drive.max() * eye
    return np.linalg.solve(np.kron(drift, eye) + np.kron(eye, drift), -drive.ravel()).reshape(drift.shape)
