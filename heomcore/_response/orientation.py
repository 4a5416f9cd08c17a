"""How the Cartesian axes of the four dipoles combine into what is measured."""

import numpy as np

_EYE = np.eye(3)
PAIRINGS = np.array([np.einsum(f"{pairs}->abcd", _EYE, _EYE) for pairs in ("ab,cd", "ac,bd", "ad,bc")])
"""(12)(34), (13)(24) and (14)(23): the isotropic tensors of rank four."""

_AVERAGE = (5 * _EYE - 1) / 30


def pairing_weights(polarization: np.ndarray) -> np.ndarray:
    """The exact isotropic average is Σ_i weights[i] PAIRINGS[i]. Weights can be negative."""
    return _AVERAGE @ np.einsum("pabcd,a,b,c,d->p", PAIRINGS, *polarization)


def third_order_weights(polarization: np.ndarray, orientation: str) -> np.ndarray:
    """The weight [a, b, c, d] of each combination of axes, in time order."""
    if orientation == "scalar":
        return np.ones((1, 1, 1, 1))
    if orientation == "isotropic":
        return np.tensordot(pairing_weights(polarization), PAIRINGS, 1)
    return np.einsum("a,b,c,d->abcd", *polarization)


def linear_weights(polarization: np.ndarray, orientation: str) -> np.ndarray:
    if orientation == "scalar":
        return np.ones((1, 1))
    return _EYE / 3 if orientation == "isotropic" else np.outer(polarization[0], polarization[0])


def sample_weights(orientation: str, polarizations: np.ndarray) -> np.ndarray:
    """The weights [weight, a, b, c, d] that disorder samples are summed with, to serve every polarization.

    Three serve an isotropic sample. A fixed one takes each polarization, and its parallel one for scale.
    """
    if orientation != "fixed":
        return PAIRINGS if orientation == "isotropic" else np.ones((1,) * 5)
    return np.array([third_order_weights(e, "fixed") for own in polarizations for e in (own, own[[0] * 4])])


def sample_mixture(polarization: np.ndarray, orientation: str, polarizations: np.ndarray) -> np.ndarray:
    """Two rows that mix the sums of `sample_weights`: into this polarization, and into the parallel one."""
    if orientation == "scalar":
        return np.ones((2, 1))
    if orientation == "isotropic":
        return np.array([pairing_weights(polarization), pairing_weights(polarization[[0] * 4])])
    position = int(np.abs(polarizations - polarization).sum(axis=(1, 2)).argmin())
    return np.eye(2 * len(polarizations))[2 * position : 2 * position + 2]


def principal_axes(dipoles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write dipoles [axis, ...] as mixing[axis, k] × unit[k, ...] with as few k as there can be.

    Dipoles in a plane then propagate two vectors, and a weak direction keeps its own relative accuracy.
    """
    flat = dipoles.reshape(len(dipoles), -1)
    directions, sizes, _ = np.linalg.svd(np.hstack([flat.real, flat.imag]), full_matrices=False)
    kept = sizes > 1e-13 * sizes[0]
    unit = np.tensordot((directions[:, kept] / sizes[kept]).T, dipoles, 1)
    return directions[:, kept] * sizes[kept], unit
