"""What the accuracy survey compares with: the responses of its models, and their spectra by plain sums."""

from typing import Any

import numpy as np
from references import baths, cumulant, diagrams
from scipy.interpolate import make_interp_spline

from benchmarks.models import CENTRE

_PATHWAYS = {"rephasing": (1, 2, 4), "nonrephasing": (0, 3, 5)}
_FAINTEST = 0.01


def _noises(bath: dict[str, Any], temperature: float, sites: int) -> tuple[list[cumulant.Noise], float]:
    """And the bath's λ."""
    keys = {key: value for key, value in bath.items() if key not in ("type", "correlation")}
    if bath["type"] == "brownian":
        keys["reorganization"] = keys.pop("huang_rhys") * keys["frequency"]
    joints = np.geomspace(1e-20, 4, 80)  # J may start as any power of ω
    density = getattr(baths, bath["type"])(**keys)
    g = baths.quadrature_lineshape(density, temperature, joints=joints)
    w = np.geomspace(1e-12, 1e9, 400_001)
    correlations = np.eye(sites) + bath.get("correlation", 0) * (1 - np.eye(sites))
    return cumulant.correlated(g, correlations), np.trapezoid(density(w), np.log(w)) / np.pi


def _dipoles(study: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Each site's in a linear spectrum, and the product for the four sites that the fields touch."""
    dipoles = np.array(study["system"]["dipoles"], float)
    if dipoles.ndim == 1:
        return dipoles, np.einsum("i,j,k,l->ijkl", *[dipoles] * 4)
    angles = np.radians(study["polarization"])
    fields = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    if study["orientation"] == "fixed":
        return dipoles @ fields[0], np.einsum("i,j,k,l->ijkl", *fields @ dipoles.T)
    e, mu = fields @ fields.T, dipoles @ dipoles.T  # Andrews and Thirunamachandran, J. Chem. Phys. 67, 5026
    pairs = np.array([e[0, 1] * e[2, 3], e[0, 2] * e[1, 3], e[0, 3] * e[1, 2]])
    products = [np.einsum(f"{pairing}->ijkl", mu, mu) for pairing in ("ij,kl", "ik,jl", "il,jk")]
    return np.sqrt(mu.diagonal() / 3), np.tensordot((5 * pairs - pairs.sum()) / 30, products, 1)


def uncoupled(study: dict[str, Any], delays: diagrams.Delays) -> dict[str, np.ndarray]:
    """By cumulants, for the exact baths."""
    system, temperature = study["system"], study["temperature"]
    energies, (dipoles, amplitudes) = system["site_energies"], _dipoles(study)
    found = [_noises(bath, temperature, len(energies)) for bath in study["baths"].values()]
    noises, shifts = (
        [noise for own, _ in found for noise in own],
        [sum(own for _, own in found)] * len(energies),
    )
    model = energies, dipoles, noises
    emission = cumulant.emission(
        *model, delays.t1, reference=CENTRE, reorganizations=shifts, temperature=temperature
    )
    responses = cumulant.solve(*model, delays, reference=CENTRE, U=system["U"], amplitudes=amplitudes)
    return responses | {"emission": emission}


def spectra(
    responses: dict[str, np.ndarray], delays: diagrams.Delays, like: Any, *, is_continuous: bool
) -> dict[str, tuple[np.ndarray, float]]:
    """Each signal on the axes of `like`, with what its error is relative to.

    The sums are by the trapezoid rule. Where they stand for the integrals themselves, they are over a spline.
    """

    def along(values: np.ndarray, t: Any, detunings: Any, axis: int) -> np.ndarray:
        times, weights = t, np.trapezoid(np.eye(len(t)), x=t)
        if is_continuous:
            nodes, shares = np.polynomial.legendre.leggauss(5)
            times, weights = (
                (t[:-1, None] + t[1] * (nodes + 1) / 2).ravel(),
                np.tile(t[1] * shares / 2, len(t) - 1),
            )
        matrix = np.exp(1j * diagrams.RAD_PER_FS * np.outer(detunings, times)) * weights
        if is_continuous:
            matrix = matrix @ make_interp_spline(t, np.eye(len(t)), k=7)(times)
        return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)

    w = like.w1.values - CENTRE
    third = along(responses["response"], delays.t3, w, 1)
    parts = {
        name: along(third[list(numbers)], delays.t1, -w if name == "rephasing" else w, 3)
        for name, numbers in _PATHWAYS.items()
    }
    parts["absorptive"] = np.concatenate([parts[name] for name in _PATHWAYS])
    parts["pump_probe"] = third[..., 0]
    if "dq_response" in responses:
        parts["double_quantum"] = along(
            along(responses["dq_response"], delays.t3, w, 1), delays.dq_t2, 2 * w, 2
        )
    for name, function in (("absorption", "linear_response"), ("fluorescence", "emission")):
        if function in responses:
            parts[name] = along(responses[function][None], delays.t1, w, 1)
    sums = {name: own.real.sum(axis=0) for name, own in parts.items()}
    return {
        name: (own, max(np.abs(own).max(), _FAINTEST * np.abs(parts[name].real).max()))
        for name, own in sums.items()
    }
