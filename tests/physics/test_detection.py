"""Action detection against an explicit fourth pulse, against its limits, and with its stated errors."""

from itertools import product

import numpy as np
import pytest
from physics.studies import DRUDE, FEW, WEAK_DRUDE, difference, simulate
from references import action, baths, driven, nested, systems
from references.diagrams import RAD_PER_FS, Delays, error
from scipy.interpolate import CubicSpline

import heomcore

THIRD_ORDER = ["rephasing", "nonrephasing", "absorptive", "pump_probe", "double_quantum"]
HAMILTONIAN = np.array([[-200, -130], [-130, 80]])
DIPOLES = [1, -0.4]
DIMER = {"hamiltonian": HAMILTONIAN, "dipoles": DIPOLES, "U": 150}
NOISY = baths.Exponentials([9000 - 3000j], [110], 190.0)
NOISE = {
    "type": "exponentials",
    "terms": [{"amplitude": [9000, -3000], "rate": [110, 0]}],
    "white_noise": 190,
}
GRIDS = Delays(np.arange(0, 241, 8), [0, 100], np.arange(0, 241, 8), [0], np.arange(0, 161, 8))


def detected(*yields):
    """The keys for one Γ, which may skip fe, or for a sweep over several."""
    if len(yields) == 1:
        return {"detection": {"double_yield": yields[0]}}
    return {"sweep": {"detection.double_yield": list(yields)}}


def at(data, double_yield):
    return data.sel({"detection.double_yield": double_yield})


@pytest.mark.parametrize("double_yield", [0, 1, 1.4, 3])
def test_the_response_is_the_phase_cycled_yield_after_four_pulses(double_yield):
    keys = DIMER | {"overtones": {"anharmonicity": 90, "dipole_ratio": 1.3}}
    system = systems.aggregate(HAMILTONIAN, DIPOLES, 150, anharmonicity=90, dipole_ratio=1.3)
    delays = Delays([0, 25], [70], [0, 40], [35], [0, 30])
    found = simulate(delays, system=keys, numerics={"tolerance": 1e-6}, **detected(double_yield))
    cases = [
        (found.response.sel(pathway=["R2", "R3", "R5"], t1=25, t2=70), (-1, 1, 1), (25, 70)),
        (found.response.sel(pathway=["R1", "R4", "R6"], t1=25, t2=70), (1, -1, 1), (25, 70)),
        (found.dq_response.sel(dq_t1=35, dq_t2=30), (1, 1, -1), (35, 30)),
    ]
    for pathways, signs, (t1, t2) in cases:
        exact = action.phase_cycled(system, double_yield, signs, (t1, t2, 40), reference=0)
        assert complex(pathways.sel(t3=40).sum()) == pytest.approx(exact, abs=2e-4), signs


def noisy_hierarchy(double_yield, reference=0):
    system = systems.aggregate(HAMILTONIAN + reference * np.eye(2), DIPOLES, 150)
    couplings = [(occupation, NOISY) for occupation in system.occupations]
    system = action.with_fourth_pulse(system, double_yield)
    return nested.Hierarchy(system, couplings, depth=1, reference=reference)


def test_a_sweep_in_a_bath_against_nested_runs():
    numerics = {"depth": 1, "tolerance": 1e-6}
    found = simulate(system=DIMER, baths={"noise": NOISE}, numerics=numerics, **detected(0.5, 1))
    for double_yield in (0.5, 1):
        exact = nested.solve(noisy_hierarchy(double_yield), FEW, temperature=77)
        assert error(at(found, double_yield), exact) < 1e-5


@pytest.mark.parametrize(("double_yield", "t2"), [(1, 10), (1, 150), (2, 10), (0.3, 10)])
def test_chirped_pulses_against_the_driven_equations(double_yield, t2):
    """At Γ = 1, overlapping pulses still drive R8, and separate ones need no f at all."""
    pump, probe, reference = (12000, 12, 0), (12250, 14, -70), 12100
    pulses = [dict(zip(("center", "duration", "chirp"), own, strict=True)) for own in (pump, pump, probe)]
    found = simulate(
        Delays([0], [t2], np.arange(0, 321, 8)),
        reference=reference,
        system=DIMER | {"hamiltonian": HAMILTONIAN + reference * np.eye(2)},
        baths={"noise": NOISE},
        numerics={"depth": 1, "tolerance": 1e-4},
        signals=["pump_probe"],
        pulses=pulses,
        **detected(double_yield),
    )
    times, w = np.arange(-300, 300, 0.25), found.w3.values - reference
    fields = [CubicSpline(times, driven.gaussian(*own, reference)(times)) for own in (pump, pump, probe)]
    hierarchy, centres = noisy_hierarchy(double_yield, reference), np.array([[-t2, -t2, 0.0]])
    emitted = driven.emitted(hierarchy, fields, centres, (-1, 1, 1), w, reach=70, stop=330)
    fourth = np.trapezoid(np.exp(1j * RAD_PER_FS * np.outer(w, times)) * fields[2](times), times)
    assert difference(found.pump_probe, 2 * (emitted * fourth.conj()[:, None]).real) < 1e-4


def test_the_fourth_pulse_filters_every_map_and_its_parts():
    found = simulate(
        Delays([0, 8, 16], [0], np.arange(0, 161, 8), [0], [0, 8, 16]),
        reference=12100,
        system=DIMER | {"hamiltonian": HAMILTONIAN + 12100 * np.eye(2)},
        baths={"noise": NOISE},
        numerics={"depth": 1, "tolerance": 1e-2},
        pulses={"center": 12200, "duration": 20, "chirp": 60},
        cases={"field": {}, "two": detected(2), "one": detected(1)},
    )
    field, two, one = (found.sel(case=name) for name in ("field", "two", "one"))
    x = RAD_PER_FS * (found.w3 - 12200)
    conjugate = np.exp(-((20 * x) ** 2) / (8 * np.log(2)) - 30j * x**2)
    for name in ("rephasing", "nonrephasing", "double_quantum"):
        with_fourth, without = (data[name] + 1j * data[f"{name}_imag"] for data in (two, field))
        assert difference(with_fourth, without * conjugate) < 1e-5, name
    assert difference(heomcore.pathway_spectrum(two, "R8"), one.double_quantum_parts.sel(dq_part="R8")) < 1e-5
    assert not heomcore.pathway_spectrum(one, "excited_state_absorption").any()
    assert difference(one.absorptive_parts.sum("part"), one.absorptive) < 1e-5


@pytest.fixture(scope="module")
def both_ways():
    study = {"system": DIMER, "baths": {"b": DRUDE}, "signals": [*THIRD_ORDER, "absorption"]}
    study |= {"numerics": {"tolerance": 1e-2}}
    cases = {"field": {}, "two": detected(2), "one": detected(1)}
    return simulate(GRIDS, **study, cases=cases), simulate(GRIDS, **study, **detected(1))


def test_a_yield_of_two_gives_the_spectra_of_the_emitted_field(both_ways):
    cases, _ = both_ways
    for name in cases.data_vars:
        assert np.array_equal(cases[name].sel(case="two"), cases[name].sel(case="field")), name


def test_a_yield_of_one_gives_bleach_and_emission_with_or_without_the_fe_block(both_ways):
    cases, alone = both_ways
    field, one = cases.sel(case="field"), cases.sel(case="one")
    assert difference(one.absorptive, heomcore.pathway_spectrum(field, ["bleach", "emission"])) < 1e-5
    assert difference(one.double_quantum, heomcore.pathway_spectrum(field, "R8")) < 1e-5
    assert difference(heomcore.pathway_spectrum(one, ["R1", "R2", "bleach", "R5"]), one.absorptive) < 1e-5
    assert np.array_equal(one.absorption, field.absorption)
    for name in THIRD_ORDER:
        assert difference(alone[name], one[name]) < 1e-2, name


def test_cross_peaks_vanish_with_the_coupling_only_without_annihilation():
    found = simulate(
        Delays(np.arange(0, 401, 8), [0], np.arange(0, 401, 8)),
        system={"site_energies": [-400, 400], "dipoles": [1, 1]},
        baths={"b": WEAK_DRUDE},
        signals=["absorptive"],
        frequency={"apodization": "cosine"},
        numerics={"tolerance": 1e-2},
        sweep={"V": [0, 20, 60], "detection.double_yield": [1, 2]},
    ).absorptive
    cross = abs(found.sel(w1=slice(300, 500), w3=slice(-500, -300))).max(["w1", "t2", "w3"])
    share = cross / found.max(["w1", "t2", "w3"])
    assert at(share, 2).sel(V=0) < 0.005 and (at(share, 2).diff("V") > 0.01).all()
    # Each site bleaches the other as much as itself, but has no emission there.
    assert at(share, 1).values == pytest.approx(0.5, abs=0.15)


def test_the_errors_hold_where_a_yield_makes_the_pathways_cancel():
    """In a weakly coupled homodimer, excited-state absorption cancels most of the rest near Γ = 3."""
    yields = [0, 0.5, 1, 1.5, 2, 2.5, 2.9, 3.5, 4, 5]
    study = {"system": {"site_energies": [0, 0], "V": 2, "dipoles": [1, 1]}, "baths": {"b": DRUDE}}
    study |= {"signals": ["absorptive", "pump_probe"], "frequency": {"apodization": "cosine"}}
    found, exact = (
        simulate(GRIDS, **study, **detected(*yields), numerics={"tolerance": tolerance}, temperature=200)
        for tolerance in (2e-2, 1e-3)
    )
    assert abs(at(exact, 2.9).absorptive).max() < abs(at(exact, 1).absorptive).max() / 3
    for double_yield, name in product(yields, study["signals"]):
        point = at(found, double_yield)
        stated = float(point.error_parts.sel(estimate=f"{name}_error", cause="hierarchy"))
        assert difference(point[name], at(exact, double_yield)[name]) < stated < 2e-2, (double_yield, name)


def test_the_sampling_error_is_that_of_each_yield():
    """Two like, uncoupled sites give four times a monomer at Γ = 1 and t2 = 0, and cancel near Γ = 3."""
    study = {"system": {"site_energies": [0, 0], "dipoles": [1, 1]}, "signals": ["pump_probe"]}
    study |= {"baths": {"b": WEAK_DRUDE | {"shared": True}}, "frequency": {"apodization": "cosine"}}
    sampled = study | {"disorder": {"sigma": 60, "samples": 16}}
    found, without_f = (simulate(GRIDS, **sampled, **detected(*yields)) for yields in ((1, 2.8), (1,)))
    monomer = study | {"system": {"site_energies": [0], "dipoles": [1]}}
    bleach_and_emission = simulate(GRIDS, **monomer, disorder={"sigma": 60}).pump_probe
    errors, alone = (
        x.error_parts.sel(estimate="pump_probe_error", cause="sampling") for x in (found, without_f)
    )
    assert difference(at(found, 1).pump_probe.sel(t2=0), 4 * bleach_and_emission.sel(t2=0)) < at(errors, 1)
    assert float(at(errors, 1)) == pytest.approx(float(alone), rel=1e-3)
    assert at(errors, 2.8) > 1.5 * at(errors, 1)
