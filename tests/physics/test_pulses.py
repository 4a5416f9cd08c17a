"""Finite pulses against the driven equations, and against their limits."""

import numpy as np
import pytest
from physics.studies import DRUDE, difference, simulate
from references import baths, driven, nested, systems
from references.diagrams import RAD_PER_FS, Delays
from scipy.interpolate import CubicSpline

import heomcore

REFERENCE = 12100
HAMILTONIAN = np.array([[11900, -130], [-130, 12180]])
DIPOLES = np.array([[1, 0.2, 0.4], [-0.3, 0.8, 0.5]])
NOISY = baths.Exponentials([9000 - 3000j], [110], 190.0)
PULSES = [(12000, 12, 0), (12300, 9, 40), (11900, 16, -70)]
DELAYS = Delays(t1=[0, 8, 16], t2=[0, 14, 70], t3=np.arange(0, 321, 8), dq_t1=[0, 12], dq_t2=[0, 8, 16])
THIRD_ORDER = ["rephasing", "nonrephasing", "absorptive", "pump_probe", "double_quantum"]


def gaussians(*pulses):
    return [dict(zip(("center", "duration", "chirp"), own, strict=True)) for own in pulses]


def noisy_dimer(pulses, delays=DELAYS, **changes):
    terms = [{"amplitude": [9000, -3000], "rate": [110, 0]}]
    study = {
        "system": {"hamiltonian": HAMILTONIAN, "dipoles": DIPOLES, "U": 150},
        "baths": {"noise": {"type": "exponentials", "terms": terms, "white_noise": NOISY.white_noise}},
        "numerics": {"depth": 1, "tolerance": 1e-4},
        "polarization": [0, 50, 110, 20],
        "orientation": "fixed",
        "signals": THIRD_ORDER,
        "pulses": pulses,
    }
    return simulate(delays, reference=REFERENCE, frequency={"step": 100}, **study | changes)


def driven_dimer():
    """QuTiP's hierarchy for `noisy_dimer`."""
    angles = np.radians([0, 50, 110, 20])
    system = systems.aggregate(HAMILTONIAN, np.c_[np.cos(angles), np.sin(angles), [0] * 4] @ DIPOLES.T, 150)
    couplings = [(occupation, NOISY) for occupation in system.occupations]
    return nested.Hierarchy(system, couplings, depth=1, reference=REFERENCE)


def solved_directly(fields, found, names, hierarchy=None):
    """The signals of `noisy_dimer`, by their definition."""
    hierarchy, w = hierarchy or driven_dimer(), found.w3.values - REFERENCE
    # The fields are tables, and the delays below fall between their times. Straight lines are too rough.
    times = np.arange(-300, 300, 0.25)
    fields = [CubicSpline(times, field(times)) for field in fields]

    def scan(held, scanned, centres, signs):
        shots = np.array([centres(one, other) for one in held for other in scanned], float)
        spectra = driven.emitted(hierarchy, fields, shots, signs, w, reach=70, stop=330)
        return spectra.reshape(len(w), len(held), len(scanned)).T

    # Under finite pulses a transform is the integral up to the grid's end, so the grid's step plays no part.
    nodes, weights = np.polynomial.legendre.leggauss(6)
    assert DELAYS.t1[-1] == DELAYS.dq_t2[-1]
    delays, weights = DELAYS.t1[-1] * (1 + nodes) / 2, DELAYS.t1[-1] * weights / 2

    def integral(values, w):
        return np.tensordot(weights * np.exp(1j * RAD_PER_FS * np.outer(w, delays)), values, 1)

    t2, expected = found.t2.values, {}
    echo = scan(t2, [0, *delays], lambda wait, delay: (-wait - delay, -wait, 0), (-1, 1, 1))
    expected["rephasing"], expected["pump_probe"] = integral(echo[1:], -w).T, 2 * echo[0].real.T
    if "nonrephasing" in names:
        echo = scan(t2, delays, lambda wait, delay: (-wait, -wait - delay, 0), (-1, 1, 1))
        expected["nonrephasing"] = integral(echo, w).T
        expected["absorptive"] = (expected["rephasing"] + expected["nonrephasing"]).real
    if "double_quantum" in names:
        double = scan(DELAYS.dq_t1, delays, lambda first, second: (-first - second, -second, 0), (1, 1, -1))
        expected["double_quantum"] = integral(double, 2 * w).transpose(2, 0, 1)
    return expected


def whole(found, name):
    return found[name] + 1j * found[f"{name}_imag"] if f"{name}_imag" in found else found[name]


def test_three_different_chirped_pulses_against_the_driven_equations():
    """Each has its own polarization, and at the first two waiting times all six orders take part."""
    found = noisy_dimer(gaussians(*PULSES))
    expected = solved_directly([driven.gaussian(*own, REFERENCE) for own in PULSES], found, THIRD_ORDER)
    for name in THIRD_ORDER:
        assert difference(whole(found, name), expected[name]) < 2e-5, name


def test_a_measured_spectrum_of_two_colours_against_the_driven_equations():
    def amplitude(w):
        return np.exp(-(((w - 11700) / 700) ** 2)) + 0.7 * np.exp(-(((w - 12800) / 650) ** 2))

    w = np.arange(9000.0, 15500, 25)
    peak, mean = amplitude(w).max(), np.average(w, weights=amplitude(w) ** 2)
    table = [[f"{1e7 / x} nm", 4000 * y] for x, y in zip(w, amplitude(w) ** 2, strict=True)]
    found = noisy_dimer(
        {"spectrum": table, "per_wavelength": False, "chirp": 30}, DELAYS._replace(t2=[0, 40])
    )
    field = driven.field(lambda w: amplitude(w) / peak, mean, 30, REFERENCE)
    for name, expected in solved_directly([field] * 3, found, ["rephasing"]).items():
        assert difference(whole(found, name), expected) < 2e-4, name


def test_a_measured_phase_against_the_driven_equations():
    def spectrum(w):
        x = driven.RAD_PER_FS * (w - 12300)
        return np.exp(-(((w - 12300) / 900) ** 2) + 1j * (0.4 + 3 * x - 15 * x**2 + 40 * x**3))

    w = np.arange(8500.0, 16100, 25)
    table = np.column_stack([w, abs(spectrum(w)) ** 2, np.angle(spectrum(w))])
    found = noisy_dimer({"spectrum": table}, DELAYS._replace(t2=[0, 40]))
    field = driven.field(spectrum, 12300, 0, REFERENCE)
    for name, expected in solved_directly([field] * 3, found, ["rephasing"]).items():
        assert difference(whole(found, name), expected) < 2e-4, name


def dimer(delays, **changes):
    study = {
        "system": {"hamiltonian": HAMILTONIAN, "dipoles": DIPOLES, "U": 150},
        "baths": {"solvent": DRUDE},
        "temperature": 200,
        "signals": THIRD_ORDER[:4],
    }
    return simulate(delays, reference=REFERENCE, **study | changes)


def test_ever_shorter_pulses_give_the_impulsive_signals():
    """The difference goes as the duration squared, and the responses are the impulsive ones throughout."""
    delays = Delays(np.arange(0, 241, 2), [60, 200], np.arange(0, 241, 2))
    cases = {"none": {}} | {str(own): {"pulses": {"center": 12050, "duration": own}} for own in (2, 1, 0.5)}
    found = dimer(delays, cases=cases, polarization="magic")
    for name in THIRD_ORDER[:4]:
        gaps = [
            difference(found[name].sel(case=own), found[name].sel(case="none")) for own in ("2", "1", "0.5")
        ]
        assert gaps[0] > 3 * gaps[1] and gaps[2] < 1e-3, (name, gaps)
    alone = dimer(delays, polarization="magic")
    assert difference(found.response.sel(case="2"), alone.response) < 2e-3
    assert difference(found.absorptive.sel(case="none"), alone.absorptive) < 2e-3


def test_pulses_filter_a_sample_that_has_come_to_rest():
    """Long after the baths have relaxed, the absorptive map is the impulsive one times the three spectra."""
    pulses = gaussians((11900, 14, 90), (11900, 14, 90), (12200, 20, 0))
    study = {
        "temperature": 300,
        "system": {"site_energies": [12000], "dipoles": [1]},
        "baths": {"solvent": DRUDE | {"correlation_time": 40}},
        "time": {"t1": "auto", "t2": [1500], "t3": "auto"},
        "signals": ["absorptive", "absorption"],
        "cases": {"impulsive": {}, "finite": {"pulses": pulses}},
    }
    found = heomcore.simulate(study)
    pump, probe = (
        np.exp(-((RAD_PER_FS * duration * (w - center)) ** 2) / (8 * np.log(2)))
        for w, center, duration in ((found.w1, 11900, 14), (found.w3, 12200, 20))
    )
    finite, impulsive = (found.sel(case=case) for case in ("finite", "impulsive"))
    assert difference(finite.absorptive, impulsive.absorptive * pump**2 * probe) < 3e-4
    assert difference(finite.pulse_spectrum.sel(pulse=3), probe**2) < 1e-12
    assert (finite.absorption == impulsive.absorption).all()


def test_an_isotropic_sample_is_the_mean_over_fixed_ones():
    """The 60 rotations of an icosahedron average any tensor of rank four exactly."""
    from scipy.spatial.transform import Rotation

    short = DELAYS._replace(t2=[0], t3=np.arange(0, 81, 8), dq_t2=None)
    settings = {"signals": ["nonrephasing"], "baths": {}, "numerics": {"tolerance": 1e-3}}
    turned = [rotation.apply(DIPOLES).tolist() for rotation in Rotation.create_group("I")]
    fixed = noisy_dimer(gaussians(*PULSES), short, sweep={"system.dipoles": turned}, **settings)
    found = noisy_dimer(gaussians(*PULSES), short, **settings, orientation="isotropic")
    assert difference(found.nonrephasing, fixed.nonrephasing.mean("system.dipoles")) < 1e-3


def test_disorder_is_the_mean_over_shifted_samples_under_the_same_laser():
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    delays = Delays(np.arange(0, 121, 6), [0, 80], np.arange(0, 121, 6))
    settings = {"pulses": {"center": 12150, "duration": 25}, "signals": ["absorptive"], "temperature": 300}
    settings["system"] = {"site_energies": [12000], "dipoles": [1]}
    each = dimer(delays, sweep={"system.site_energies.1": 12000 + 70 * nodes}, **settings)
    found = dimer(delays, disorder={"sigma": 70, "samples": 256}, **settings)
    expected = np.tensordot(weights / weights.sum(), each.absorptive.values, 1)
    assert difference(found.absorptive, expected) < 3e-3


@pytest.mark.parametrize("center", [11750, 12450], ids=["on the red edge", "on the weak line"])
def test_a_narrow_laser_meets_the_tolerance_on_its_own_scale(center):
    """Without couplings a shared bath needs no hierarchy, but one with an operator gets one."""
    delays = Delays(np.arange(0, 401, 8), [0, 150], np.arange(0, 401, 8))
    settings = {"pulses": {"center": center, "duration": 45}, "temperature": 150}
    blocks = {"H_gg": [[0]], "H_ee": np.diag([11900, 12450]), "mu_eg": [[1], [0.3]]}
    found = dimer(
        delays,
        system={"blocks": blocks},
        baths={"solvent": DRUDE | {"operator": {"Q_ee": np.eye(2)}}},
        numerics={"tolerance": 1e-2},
        **settings,
    )
    exact = dimer(
        delays,
        system={"site_energies": [11900, 12450], "dipoles": [1, 0.3], "U": 50000},
        baths={"solvent": DRUDE | {"shared": True}},
        numerics={"tolerance": 1e-4},
        **settings,
    )
    for name in THIRD_ORDER[:4]:
        assert difference(found[name], exact[name]) < 1.5 * found[f"{name}_error"] < 1.5e-2, name


def test_rounding_leaves_no_speckle_under_a_long_chirp_in_the_wing_of_a_line():
    """Interpolation takes large weights here, and single precision would cost over half of the tolerance."""
    grid = np.arange(0, 601, 10)
    settings = {
        "system": {"site_energies": [11820], "dipoles": [1]},
        "baths": {"solvent": {"type": "drude", "reorganization": 130, "correlation_time": 250}},
        "pulses": {"center": 12310, "duration": 42, "chirp": 800},
        "signals": ["nonrephasing", "double_quantum"],
        "frequency": {"start": 11500, "stop": 12300, "step": 5},
        "temperature": 10,
    }
    delays = Delays(grid, [0, 110], grid, [0], grid)
    found, tight = (dimer(delays, numerics={"tolerance": own}, **settings) for own in (1e-3, 5e-5))
    for name in settings["signals"]:
        assert difference(found[name], tight[name]) < 2e-4, name


@pytest.mark.parametrize("pins", [{"pade": 0}, {"depth": 2}])
@pytest.mark.parametrize("energies", [[12000], [12000, 12150]], ids=["monomer", "uncoupled pair"])
def test_a_double_quantum_signal_from_overlap_alone_states_its_error(energies, pins):
    """Its own pathways are absent or cancel, whatever the hierarchy. The others do not."""
    delays = Delays([0], [0], np.arange(0, 301, 10), [0], np.arange(0, 101, 10))
    settings = {
        "system": {"site_energies": energies, "dipoles": [1] * len(energies)},
        "baths": {"solvent": DRUDE},
        "pulses": {"center": 12100, "duration": 25},
        "signals": ["double_quantum"],
        "temperature": 20,
    }
    exact, found = (dimer(delays, numerics={"tolerance": 3e-3, **own}, **settings) for own in ({}, pins))
    assert 0.02 < difference(found.double_quantum, exact.double_quantum) < 1.5 * found.double_quantum_error


def test_pump_probe_alone_is_what_it_is_beside_the_maps():
    """Four sites keep fe only after the third pulse, and here its branches are cut into shards."""
    system = {
        "site_energies": [11900, 12000, 12150, 12300],
        "V": -90,
        "U": 120,
        "dipoles": [1, 0.5, -0.4, 0.8],
    }
    settings = {"pulses": gaussians(*PULSES), "system": system, "numerics": {"pade": 0, "depth": 2}}
    delays = Delays(np.arange(0, 81, 8), [0, 50], np.arange(0, 161, 8))
    alone = dimer(delays, signals=["pump_probe"], execution={"t1_shards": 2}, **settings)
    assert difference(alone.pump_probe, dimer(delays, **settings).pump_probe) < 5e-4


def test_a_spectrum_with_hard_edges_says_what_its_tails_cost():
    delays = Delays(np.arange(0, 201, 8), [0], np.arange(0, 201, 8))
    found = dimer(
        delays, pulses={"spectrum": [[11700, 1], [12000, 1], [12400, 1]]}, numerics={"tolerance": 0.01}
    )
    assert found.absorptive_error > 0.01 and "Smooth the noise and the edges" in found.attrs["warnings"]
