"""Uncoupled sites against the cumulant solution, which is exact for them."""

import numpy as np
import pytest
from physics.studies import DRUDE, FEW, MANY, WEAK_DRUDE, pinned, simulate
from references import baths, cumulant
from references.diagrams import BOLTZMANN, RAD_PER_FS, error

DIMER = {"site_energies": [-150, 200], "dipoles": [1, -0.6], "U": 120}
MONOMER = {"site_energies": [40], "dipoles": [1.3]}


def exact(system, noises, delays=MANY, reference=0):
    energies, dipoles = system["site_energies"], system["dipoles"]
    return cumulant.solve(energies, dipoles, noises, delays, reference=reference, U=system.get("U", 0))


def on_both(density, temperature=77, **options):
    return cumulant.on_each_site(baths.quadrature_lineshape(density, temperature, **options), 2)


def assert_within(tolerance, result, expected):
    true = error(result, expected)
    assert true < tolerance
    assert true < 3 * result.error_estimate


def test_all_pathways_of_a_pinned_hierarchy():
    system = DIMER | {"site_energies": [12350, 12700]}
    result = simulate(
        MANY, reference=12480, system=system, baths={"b": WEAK_DRUDE}, numerics=pinned(pade=1, depth=10)
    )
    lineshape = baths.pade_exponentials(baths.drude(20, 60), 77, 1).lineshape
    assert error(result, exact(system, cumulant.on_each_site(lineshape, 2), reference=12480)) < 1e-6


def test_a_trimer_with_a_table_of_u_and_baths_by_site():
    U = [[0, 90, -40], [90, 0, 150], [-40, 150, 0]]
    system = {"site_energies": [-100, 20, 170], "dipoles": [1, 0.7, -0.5], "U": U}
    fast = {"type": "drude", "reorganization": 8, "correlation_time": 30}
    by_name = {"slow": WEAK_DRUDE | {"sites": [1, 3]}, "fast": fast | {"sites": [3]}}
    result = simulate(system=system, baths=by_name, numerics=pinned(depth=9))
    noises = [
        *(cumulant.Noise(baths.pade_exponentials(baths.drude(20, 60), 77, 0).lineshape, [m]) for m in (0, 2)),
        cumulant.Noise(baths.pade_exponentials(baths.drude(8, 30), 77, 0).lineshape, [2]),
    ]
    assert error(result, exact(system, noises, FEW)) < 1e-6


def test_exponentials_with_an_unpaired_complex_rate():
    terms = [{"amplitude": [1500, -100], "rate": [30, 170]}, {"amplitude": [900, -500], "rate": [70, 0]}]
    bath = {"type": "exponentials", "terms": terms, "white_noise": 3, "sites": [2]}
    result = simulate(MANY, system=DIMER, baths={"b": bath}, numerics=pinned(depth=10))
    lineshape = baths.Exponentials([1500 - 100j, 900 - 500j], [30 + 170j, 70], 3).lineshape
    assert error(result, exact(DIMER, [cumulant.Noise(lineshape, [1])])) < 1e-6


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_the_exact_drude_bath_within_the_tolerance(tolerance):
    result = simulate(MANY, system=DIMER, baths={"b": DRUDE}, numerics={"tolerance": tolerance})
    assert_within(tolerance, result, exact(DIMER, on_both(baths.drude(60, 100))))


@pytest.mark.parametrize(
    "damping", [40, 399.99, 400, 900], ids=["under", "nearly critical", "critical", "over"]
)
def test_a_brownian_bath(damping):
    bath = {"type": "brownian", "reorganization": 30, "frequency": 200, "damping": damping}
    result = simulate(MANY, system=DIMER, baths={"b": bath})
    assert_within(1e-3, result, exact(DIMER, on_both(baths.brownian(30, 200, damping))))


@pytest.mark.parametrize("offset", [-0.12, -0.02, 0, 0.09])
def test_critical_damping_on_a_pade_pole(offset):
    temperature = 200 / (2 * np.pi * BOLTZMANN) * (1 + offset)
    bath = {"type": "brownian", "reorganization": 30, "frequency": 200, "damping": 400}
    result = simulate(MANY, temperature=temperature, system=MONOMER, baths={"b": bath})
    lineshape = baths.quadrature_lineshape(baths.brownian(30, 200, 400), temperature)
    assert_within(1e-3, result, exact(MONOMER, cumulant.on_each_site(lineshape, 1)))


def test_a_brownian_bath_given_as_a_table():
    density, w = baths.brownian(30, 200, 40), np.arange(2.0, 3001, 2)
    bath = {"type": "tabulated", "table": np.c_[w, density(w)].tolist()}
    assert_within(1e-3, simulate(MANY, system=DIMER, baths={"b": bath}), exact(DIMER, on_both(density)))


@pytest.mark.parametrize("temperature", [20, 300])
def test_a_super_ohmic_table(temperature):
    w = np.arange(5.0, 2001, 5)
    rows = np.c_[w, 10 * np.pi * (w / 100) ** 3 * np.exp(-w / 100)]
    bath = {"type": "tabulated", "table": rows.tolist()}
    result = simulate(
        MANY, temperature=temperature, system=MONOMER, baths={"b": bath}, numerics={"tolerance": 1e-2}
    )
    lineshape = baths.quadrature_lineshape(baths.tabulated(rows), temperature, joints=w)
    assert_within(1e-2, result, exact(MONOMER, cumulant.on_each_site(lineshape, 1)))


def test_a_shared_bath():
    result = simulate(MANY, system=DIMER, baths={"b": DRUDE | {"shared": True}})
    noise = cumulant.Noise(baths.quadrature_lineshape(baths.drude(60, 100), 77), [0, 1])
    assert_within(1e-3, result, exact(DIMER, [noise]))


def test_a_shared_bath_beside_private_ones():
    result = simulate(
        MANY, temperature=200, system=DIMER, baths={"own": WEAK_DRUDE, "both": WEAK_DRUDE | {"shared": True}}
    )
    lineshape = baths.quadrature_lineshape(baths.drude(20, 60), 200)
    noises = [cumulant.Noise(lineshape, sites) for sites in ([0], [1], [0, 1])]
    assert_within(1e-3, result, exact(DIMER, noises))


def test_the_absorption_of_a_stiff_vibration_needs_few_of_its_ground_levels():
    mode = {"frequency": 900, "huang_rhys": 0.4, "levels": 9}
    system, delays = DIMER | {"vibrations": {"mode": mode}}, MANY._replace(dq_t2=None)
    result = simulate(
        delays, temperature=300, system=system, signals=["absorption"], numerics={"tolerance": 1e-4}
    )
    noises = cumulant.on_each_site(baths.vibration_lineshape(900, 0.4, 300), 2)
    assert error(result, exact(DIMER, noises)) < 1e-4


def test_an_explicit_vibration():
    mode = {"frequency": 250, "huang_rhys": 0.15, "levels": 7, "sites": [1]}
    result = simulate(
        MANY, temperature=150, system=DIMER | {"vibrations": {"mode": mode}}, baths={"b": WEAK_DRUDE}
    )
    vibration = cumulant.Noise(baths.vibration_lineshape(250, 0.15, 150), [0])
    assert error(result, exact(DIMER, [*on_both(baths.drude(20, 60), 150), vibration])) < 1e-3


@pytest.mark.parametrize("pade", ["auto", 2])
def test_a_temperature_sweep_through_the_pole_crossing(pade):
    first_pole = baths.pade_exponentials(baths.drude(25, 40), 1, 2 if pade == 2 else 6).rates[1].real
    crossing = 1 / (40 * RAD_PER_FS * first_pole)
    temperatures = [float(crossing * (1 + offset)) for offset in (-0.3, -0.02, -1e-6, 0, 1e-4, 0.05, 0.4)]
    bath = {"type": "drude", "reorganization": 25, "correlation_time": 40}
    sweep = {"temperature": temperatures}
    result = simulate(MANY, system=MONOMER, baths={"b": bath}, numerics={"pade": pade}, sweep=sweep)
    for index, temperature in enumerate(temperatures):
        if pade == "auto":
            lineshape = baths.quadrature_lineshape(baths.drude(25, 40), temperature)
        else:  # the reference divides by the distance of the poles, so it stays a little off the crossing
            lineshape = baths.pade_exponentials(baths.drude(25, 40), temperature * (1 + 3e-7), pade).lineshape
        point = result.isel(temperature=index)
        assert error(point, exact(MONOMER, cumulant.on_each_site(lineshape, 1))) < 1e-3
