"""Each fitted type of bath on uncoupled sites, against the cumulant of its exact J(ω)."""

import numpy as np
import pytest
from physics.studies import simulate
from references import baths, cumulant
from references.diagrams import Delays, error

DELAYS = Delays(np.arange(0, 301, 10), [0, 60, 500], np.arange(0, 281, 8), [0, 40], np.arange(0, 201, 10))
_RANDOM = np.random.default_rng(7)
MANY_MODES = np.c_[_RANDOM.uniform(60, 1600, 50), _RANDOM.uniform(0, 0.003, 50), np.full(50, 20)].tolist()


@pytest.mark.parametrize(
    ("kind", "keys", "temperature"),
    [
        ("b777", {"huang_rhys": 1.3}, 77),
        ("b777", {"huang_rhys": 0.4}, 300),
        ("b777", {"huang_rhys": 0.8}, 10),
        ("ohmic", {"reorganization": 80, "cutoff": 150, "power": 1}, 30),
        ("ohmic", {"reorganization": 60, "cutoff": 90, "power": 3}, 200),
        ("lognormal", {"huang_rhys": 0.4, "frequency": 180, "width": 0.33}, 190),
        ("modes", {"table": [[180, 0.5, 15], [750, 0.1, 30]]}, 77),
        ("modes", {"table": MANY_MODES}, 77),
    ],
)
def test_a_dimer(kind, keys, temperature):
    """The terms of a smooth peak cancel each other, and blow up unless they are balanced."""
    system = {"site_energies": [-150, 200], "dipoles": [1, -0.6], "U": 120}
    study = {"baths": {"b": {"type": kind, **keys}}, "numerics": {"tolerance": 1e-2}}
    found = simulate(DELAYS, temperature=temperature, system=system, **study)
    noises = cumulant.on_each_site(baths.quadrature_lineshape(getattr(baths, kind)(**keys), temperature), 2)
    exact = cumulant.solve([-150, 200], [1, -0.6], noises, DELAYS, reference=0, U=120)
    assert error(found, exact) < min(1e-2, 3 * found.error_estimate)
