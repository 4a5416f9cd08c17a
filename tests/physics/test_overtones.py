"""A third level on each site."""

import numpy as np
import pytest
from physics.studies import FEW, MANY, WEAK_DRUDE, difference, pinned, simulate
from references import baths, nested, states, systems
from references.diagrams import RAD_PER_FS, Delays, error

import heomcore

TRIMER = np.array([[-120, 90, -30], [90, 40, 140], [-30, 140, 210]])
DIMER, DIPOLES = TRIMER[:2, :2], [1, -0.7, 0.4]
OVERTONES = {"anharmonicity": [60, -25, 110], "dipole_ratio": [1.2, 1.6, 0.5]}


@pytest.mark.parametrize(
    "U", [70, [[0, 90, -40], [90, 0, 150], [-40, 150, 0]]], ids=["uniform U", "table of U"]
)
def test_without_a_bath(U):
    system = {"hamiltonian": TRIMER, "dipoles": DIPOLES, "U": U, "overtones": OVERTONES}
    expected = states.solve(
        systems.aggregate(TRIMER, DIPOLES, U, **OVERTONES), MANY, reference=0, temperature=77
    )
    assert error(simulate(MANY, system=system, numerics={"tolerance": 1e-8}), expected) < 1e-8


def test_a_harmonic_aggregate_gives_no_signal():
    system = {"hamiltonian": TRIMER, "dipoles": np.eye(3) + 0.3, "overtones": {}}
    cases = {"harmonic": {}, "anharmonic": {"system.overtones.anharmonicity": 50}}
    found = simulate(MANY, system=system, cases=cases, polarization="xyyx", numerics={"tolerance": 1e-6})
    for name in ("rephasing", "nonrephasing", "double_quantum"):
        harmonic, anharmonic = abs(found[name]).max(found[name].dims[1:])
        assert harmonic < 1e-6 * anharmonic


def test_an_anharmonic_monomer_gives_a_pair_of_lorentzians():
    """An amide I band with white noise: both lines have the half width Δ, and the same height."""
    noise = {"type": "exponentials", "terms": [], "white_noise": 6}
    study = {
        "temperature": 295,
        "system": {"site_energies": [1650], "dipoles": [1], "overtones": {"anharmonicity": 16}},
        "baths": {"water": noise},
        "signals": ["absorptive"],
        "time": {"t1": "auto", "t2": [300], "t3": "auto"},
    }
    found = heomcore.simulate(study)

    def line(w, centre):
        return 6 / ((w - centre) ** 2 + 6**2) / RAD_PER_FS

    expected = 4 * (line(found.w3, 1650) - line(found.w3, 1634)) * line(found.w1, 1650)
    assert difference(found.absorptive.sel(t2=300), expected) < 1e-3
    assert found.w3[0] < 1620 and found.w3[-1] > 1665


def test_baths_see_two_excitations():
    overtones = {"anharmonicity": [60, -25], "dipole_ratio": [1.2, 1.6]}
    whole = systems.aggregate(DIMER, DIPOLES[:2], 40, **overtones)
    bath = baths.pade_exponentials(baths.drude(20, 60), 200, 0)

    def by_qutip(depth):
        hierarchy = nested.Hierarchy(whole, [(n, bath) for n in whole.occupations], depth=depth, reference=0)
        return nested.solve(hierarchy, FEW, temperature=200)

    system = {"hamiltonian": DIMER, "dipoles": DIPOLES[:2], "U": 40, "overtones": overtones}
    study = {"system": system, "baths": {"b": WEAK_DRUDE}, "temperature": 200}
    assert error(simulate(numerics=pinned(depth=2), **study), by_qutip(2)) < 1e-6
    assert error(simulate(numerics={"pade": 0, "tolerance": 1e-4}, **study), by_qutip(7)) < 1e-4


def test_a_vibration_is_displaced_twice_as_far():
    mode = {"frequency": 220, "huang_rhys": 0.05, "levels": 12, "sites": [2]}
    overtones = {"anharmonicity": 60, "dipole_ratio": 1.3}
    system = {"hamiltonian": DIMER, "dipoles": DIPOLES[:2], "overtones": overtones, "vibrations": {"m": mode}}
    whole = systems.with_vibration(systems.aggregate(DIMER, DIPOLES[:2], **overtones), 1, 220, 0.05, 18)
    found = simulate(system=system, numerics={"tolerance": 1e-8})
    assert error(found, states.solve(whole, FEW, reference=0, temperature=77)) < 1e-6


def test_a_swept_anharmonicity_of_one_site_moves_only_its_absorption():
    delays = Delays(np.arange(0, 101, 10), [50], np.arange(0, 101, 10))
    system = {"site_energies": [0], "dipoles": [1], "overtones": {"dipole_ratio": 1}}
    found = simulate(delays, system=system, sweep={"system.overtones.anharmonicity": [0, 80]}).response
    turn = np.exp(80j * RAD_PER_FS * found.t3)
    assert abs(found[1].sel(pathway="R5") + turn).max() < 1e-5 > abs(found[1].sel(pathway="R2") - 1).max()
