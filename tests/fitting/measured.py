"""Spectra of uncoupled sites from cumulants, as a measurement would give them, and fits of these."""

import warnings

import numpy as np
import xarray as xr
from references import baths, cumulant
from references.diagrams import Delays, half_fourier

import heomcore

CENTRE, TEMPERATURE = 12500, 200
TIMES = np.arange(0, 401, 8)
W = 1e7 / np.arange(850, 754, -1.5)  # even in wavelength, as from a spectrometer
LAMBDA = "baths.solvent.reorganization"


def _solved(energies, dipoles, density, delays, U=0.0):
    noises = cumulant.on_each_site(baths.quadrature_lineshape(density, TEMPERATURE), len(energies))
    return cumulant.solve(energies, dipoles, noises, delays, reference=CENTRE, U=U)


def absorption(energies=(CENTRE,), dipoles=(1,), density=None, sigma=0.0, w=W):
    found = _solved(energies, dipoles, density or baths.drude(60, 100), Delays(TIMES, [0], [0]))
    static = np.exp(-((sigma * cumulant.RAD_PER_FS * TIMES) ** 2) / 2)
    return xr.DataArray(half_fourier(found["linear_response"] * static, TIMES, w - CENTRE).real, {"w1": w})


def absorptive(energies, dipoles, U, t2, double_yield=2):
    response = _solved(energies, dipoles, baths.drude(60, 100), Delays(TIMES, t2, TIMES), U)["response"]
    response[4:] *= double_yield - 1
    w3, w1 = W[::2], W[1::3]
    total = sum(
        half_fourier(
            half_fourier(response[rows].sum(axis=0), TIMES, w3 - CENTRE).T, TIMES, sign * (w1 - CENTRE)
        )
        for sign, rows in ((-1, [1, 2, 4]), (1, [0, 3, 5]))
    )
    return xr.DataArray(total.real, {"w1": w1, "t2": t2, "w3": w3})


def pump_probe(t2):
    """Of one site, whose emission shifts to the red within a few hundred fs."""
    response = _solved([CENTRE], [1], baths.drude(60, 100), Delays([0], t2, TIMES))["response"]
    values = half_fourier(response.sum(axis=0)[..., 0], TIMES, W - CENTRE).real
    return xr.DataArray(values, {"w3": W, "t2": t2})


def noisy(exact, share, seed=0):
    return exact + share * float(abs(exact).max()) * np.random.default_rng(seed).normal(size=exact.shape)


def study(parameters, data, *, energies=(CENTRE,), starts=1, **changes):
    grid = {"stop": int(TIMES[-1]), "step": 8}
    return {
        "temperature": TEMPERATURE,
        "system": {"site_energies": list(energies), "dipoles": [1, 0.7][: len(energies)]},
        "baths": {"solvent": {"type": "drude", "reorganization": 40, "correlation_time": 100}},
        "time": {"t1": grid, "t2": [0], "t3": grid},
        "frequency": {"start": 11700, "stop": 13300, "step": 50, "reference": CENTRE},
        "numerics": {"tolerance": 3e-3},
        "fit": {"parameters": parameters, "data": data, "starts": starts},
        **changes,
    }


def fitted(*arguments, **changes):
    """Each warning is also stored."""
    with warnings.catch_warnings(record=True, action="always", category=heomcore.StudyWarning) as caught:
        result = heomcore.fit(study(*arguments, **changes))
    assert result.attrs["warnings"].splitlines() == [str(own.message) for own in caught]
    return result
