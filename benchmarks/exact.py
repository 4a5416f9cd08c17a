"""What the accuracy survey compares with: the responses of its models, and their spectra."""

from typing import Any

import numpy as np
from references import baths, cumulant, diagrams
from scipy.interpolate import make_interp_spline

from benchmarks.models import CENTRE
from heomcore._spectroscopy.fourier import TRANSFORM_VARIABLES, Fourier

_PATHWAYS = {"rephasing": (1, 2, 4), "nonrephasing": (0, 3, 5)}
FAINTEST = 0.01


def _noises(
    bath: dict[str, Any], temperature: float, sites: int, horizon: float
) -> tuple[list[cumulant.Noise], float]:
    """And the bath's λ. Its g(t) is tabulated up to the `horizon` in fs, since each value is a quadrature."""
    keys = {key: value for key, value in bath.items() if key not in ("type", "correlation")}
    if bath["type"] == "brownian":
        keys["reorganization"] = keys.pop("huang_rhys") * keys["frequency"]
    joints = np.geomspace(1e-20, 4, 80)  # J may start as any power of ω
    density = getattr(baths, bath["type"])(**keys)
    times = np.concatenate([[0], np.geomspace(0.01, 18, 60), np.arange(20, horizon + 30, 2)])
    g = make_interp_spline(times, baths.quadrature_lineshape(density, temperature, joints=joints)(times), k=7)
    w = np.geomspace(1e-12, 1e9, 400_001)
    correlations = np.eye(sites) + bath.get("correlation", 0) * (1 - np.eye(sites))
    return cumulant.correlated(g, correlations), np.trapezoid(density(w), np.log(w)) / np.pi


def _vibration(mode: dict[str, Any], temperature: float, sites: int) -> tuple[list[cumulant.Noise], float]:
    """An undamped mode on each site is a bath too: g = S [coth(βω/2) (1 − cos ωt) + i (sin ωt − ωt)]."""
    frequency, huang_rhys = mode["frequency"], mode["huang_rhys"]
    thermal = 1 / np.tanh(frequency / (2 * diagrams.BOLTZMANN * temperature))

    def g(times: Any) -> np.ndarray:
        turns = diagrams.RAD_PER_FS * frequency * np.asarray(times)
        return huang_rhys * (thermal * (1 - np.cos(turns)) + 1j * (np.sin(turns) - turns))

    return cumulant.on_each_site(g, sites), huang_rhys * frequency


def _disorder(sigma: float, sites: int) -> tuple[list[cumulant.Noise], float]:
    """Static disorder is a bath that never moves: g = σ²t²/2."""
    return cumulant.on_each_site(
        lambda t: (diagrams.RAD_PER_FS * sigma * np.asarray(t)) ** 2 / 2 + 0j, sites
    ), 0.0


def _dipoles(study: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Each site's in a linear spectrum, and the product for the four sites that the fields touch."""
    dipoles = np.array(study["system"]["dipoles"], float)
    if dipoles.ndim == 1:
        return dipoles, np.einsum("i,j,k,l->ijkl", *[dipoles] * 4)
    angles = np.radians(study.get("polarization", [0] * 4))
    fields = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    if study.get("orientation") == "fixed":
        return dipoles @ fields[0], np.einsum("i,j,k,l->ijkl", *fields @ dipoles.T)
    e, mu = fields @ fields.T, dipoles @ dipoles.T  # Andrews and Thirunamachandran, J. Chem. Phys. 67, 5026
    pairs = np.array([e[0, 1] * e[2, 3], e[0, 2] * e[1, 3], e[0, 3] * e[1, 2]])
    products = [np.einsum(f"{pairing}->ijkl", mu, mu) for pairing in ("ij,kl", "ik,jl", "il,jk")]
    return np.sqrt(mu.diagonal() / 3), np.tensordot((5 * pairs - pairs.sum()) / 30, products, 1)


def uncoupled(study: dict[str, Any], delays: diagrams.Delays) -> dict[str, np.ndarray]:
    """By cumulants, for the exact baths, vibrations and disorder."""
    system, temperature = study["system"], study["temperature"]
    energies, (dipoles, amplitudes) = system["site_energies"], _dipoles(study)
    horizon = max(delays.t1) + max(delays.t2) + max(delays.t3) + max(delays.dq_t1) + max(delays.dq_t2)
    found = [_noises(bath, temperature, len(energies), horizon) for bath in study["baths"].values()]
    found += [_vibration(mode, temperature, len(energies)) for mode in system.get("vibrations", {}).values()]
    found += [_disorder(study["disorder"]["sigma"], len(energies))] if "disorder" in study else []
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

    Where the spectra are continuous, they are the integrals over a spline through the responses. Otherwise
    they are the run's own sums on its own grids, so that only the error of the hierarchy shows.
    """
    time = {
        name: np.asarray(grid) for name, grid in delays._asdict().items() if name in ("t1", "t3", "dq_t2")
    }
    w = like["w1" if "w1" in like else "w3"].values
    frequencies = {"w1": w, "w2": 2 * w, "w3": w}
    variables = {name: float(like[name]) for name in TRANSFORM_VARIABLES if name in like}
    sums = Fourier.recorded(time, frequencies, like.attrs, variables)

    def along(values: np.ndarray, delay: str, dim: str, axis: int, sign: int = 1) -> np.ndarray:
        t, values = time[delay], np.moveaxis(values, axis, -1)
        if not is_continuous:
            return np.moveaxis(sums(values, [dim], rephasing=sign < 0), -1, axis)
        nodes, shares = np.polynomial.legendre.leggauss(5)
        times, weights = (
            (t[:-1, None] + t[1] * (nodes + 1) / 2).ravel(),
            np.tile(t[1] * shares / 2, len(t) - 1),
        )
        weights *= np.cos(np.pi * times / (2 * t[-1])) if like.apodization == "cosine" else 1
        detunings = sign * (frequencies[dim] - CENTRE * (2 if dim == "w2" else 1))
        matrix = np.exp(1j * diagrams.RAD_PER_FS * np.outer(detunings, times)) * weights
        matrix = matrix @ make_interp_spline(t, np.eye(len(t)), k=7)(times)
        return np.moveaxis(values @ matrix.T, -1, axis)

    third = along(responses["response"], "t3", "w3", 1)
    parts = {"pump_probe": third[..., 0]}
    if len(time["t1"]) > 1:
        for name, numbers in _PATHWAYS.items():
            parts[name] = along(third[list(numbers)], "t1", "w1", 3, -1 if name == "rephasing" else 1)
        parts["absorptive"] = np.concatenate([parts[name] for name in _PATHWAYS])
    if "double_quantum" in like:
        parts["double_quantum"] = along(along(responses["dq_response"], "t3", "w3", 1), "dq_t2", "w2", 2)
    for name, function in (("absorption", "linear_response"), ("fluorescence", "emission")):
        if name in like and function in responses:
            parts[name] = along(responses[function][None], "t1", "w1", 1)
    signals = {name: own.real.sum(axis=0) for name, own in parts.items()}
    return {
        name: (own, max(np.abs(own).max(), FAINTEST * np.abs(parts[name].real).max()))
        for name, own in signals.items()
    }
