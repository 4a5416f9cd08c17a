"""Spectra with charge-transfer states and cavity modes, against references in the whole Hilbert space."""

import numpy as np
import pytest
from physics.studies import FEW, MANY, WEAK_DRUDE, difference, pinned, simulate
from references import baths, nested, states, systems
from references.diagrams import error

import heomcore

ONE_EXCITON = np.array([[-120, 90, 70, 150], [90, 40, -50, 110], [70, -50, 210, 0], [150, 110, 0, -30]])
CT = {"energy": 210, "occupies": [1], "couplings": {1: 70, 2: -50}, "bath_scale": 2}
CAVITY = {"energy": -30, "couplings": {1: 150, 2: 110}, "harmonic": True, "bath_scale": 0}


def without_pairs(whole, *pairs):
    """Keep the states with at most two excitations, in which no pair of these sites is excited together."""
    n = [occupation.diagonal() for occupation in whole.occupations]
    kept = np.flatnonzero((whole.excitations <= 2) & ~np.any([n[a] * n[b] for a, b in pairs], axis=0))
    block = np.ix_(kept, kept)
    occupations = tuple(occupation[block] for occupation in whole.occupations)
    return systems.System(
        whole.hamiltonian[block], whole.raising[:, *block], whole.excitations[kept], occupations
    )


def test_polarized_responses_without_a_bath():
    dipoles = np.array([[1, 0.2, 0], [-0.4, 0.9, 0.3], [0, 0, 0], [1.5, -2, 0]])
    system = {"hamiltonian": ONE_EXCITON[:2, :2], "dipoles": dipoles[:2], "U": 60}
    system["states"] = {"ct": CT, "cavity": CAVITY | {"dipole": dipoles[3]}}
    shifts = 60 * np.outer([1, 1, 1, 0], [1, 1, 1, 0])
    whole = systems.aggregate(ONE_EXCITON, dipoles.T[[0, 1, 1, 0]], shifts, dipole_ratio=[0, 0, 0, 2**0.5])
    expected = states.solve(without_pairs(whole, (0, 2)), MANY, reference=0, temperature=77)
    found = simulate(
        MANY, system=system, polarization="xyyx", orientation="fixed", numerics={"tolerance": 1e-8}
    )
    assert error(found, expected) < 1e-8


def test_a_state_with_a_stronger_bath_against_qutip():
    whole = without_pairs(systems.aggregate(ONE_EXCITON[:3, :3], [1, -0.7, 0]), (0, 2))
    noises = [baths.pade_exponentials(baths.drude(strength, 60), 200, 0) for strength in (20, 20, 40)]
    couplings = list(zip(whole.occupations, noises, strict=True))
    expected = nested.solve(nested.Hierarchy(whole, couplings, depth=2, reference=0), FEW, temperature=200)
    system = {"hamiltonian": ONE_EXCITON[:2, :2], "dipoles": [1, -0.7], "states": {"ct": CT}}
    found = simulate(system=system, baths={"b": WEAK_DRUDE}, temperature=200, numerics=pinned(depth=2))
    assert error(found, expected) < 1e-6


def test_one_dye_that_a_state_occupies_has_no_doubly_excited_state():
    """The automatic hierarchy splits off a common mode, which the equivalent blocks keep."""
    study = {"temperature": 200, "numerics": {"tolerance": 1e-4}}
    system = {"site_energies": [-120], "dipoles": [1], "states": {"ct": CT | {"couplings": {1: 170}}}}
    found = simulate(system=system, baths={"b": WEAK_DRUDE}, **study)
    blocks = {"H_gg": [[0]], "H_ee": [[-120, 170], [170, 210]], "mu_eg": [[1], [0]]}
    on_states = {str(q): WEAK_DRUDE | {"operator": {"Q_ee": np.diag(q)}} for q in ([1, 0], [0, 2**0.5])}
    expected = simulate(system={"blocks": blocks}, baths=on_states, **study)
    assert difference(found.response, expected.response) < 2e-4
    assert not found.double_quantum.any()


def test_a_plain_state_is_one_more_pigment_in_circular_dichroism_and_disorder():
    dipoles, positions = np.array([[1, 0.2, 0], [-0.4, 0.9, 0.3], [0.2, 0, 1]]), np.eye(3)
    state = {"energy": 210, "couplings": CT["couplings"], "dipole": dipoles[2], "position": positions[2]}
    systems = [
        {"hamiltonian": ONE_EXCITON[:n, :n], "dipoles": dipoles[:n], "positions": positions[:n]}
        for n in (2, 3)
    ]
    study = {"signals": ["circular_dichroism"], "disorder": {"sigma": 60, "samples": 8}}
    found = simulate(MANY, system=systems[0] | {"states": {"third": state}}, **study)
    assert (
        difference(found.circular_dichroism, simulate(MANY, system=systems[1], **study).circular_dichroism)
        < 1e-3
    )
    assert found.site_label.values.tolist() == ["", "", "third"]


def test_disorder_leaves_an_uncoupled_cavity_sharp():
    system = {
        "site_energies": [100],
        "dipoles": [1],
        "states": {"cavity": CAVITY | {"couplings": {}, "dipole": 2}},
    }
    found = simulate(system=system, signals=["absorption"], disorder={"sigma": 80, "samples": 128})
    phase = 2 * np.pi * 2.99792458e-5 * found.t1
    expected = 4 * np.exp(30j * phase) + np.exp(-100j * phase - (80 * phase) ** 2 / 2)
    assert difference(found.linear_response, expected) < 0.01  # a broadened cavity would give 0.2


@pytest.mark.filterwarnings("error::heomcore.StudyWarning")
def test_a_low_state_that_hardly_absorbs_gives_all_of_the_fluorescence():
    """The pigment lies 28 kT higher. A rough Padé expansion would populate it all the same."""
    ct = {"energy": 11000, "couplings": {1: 35}, "occupies": [1], "bath_scale": 2}
    system = {"site_energies": [12500], "dipoles": [1], "states": {"ct": ct}}
    study = {"temperature": 77, "system": system, "baths": {"b": WEAK_DRUDE}, "signals": ["fluorescence"]}
    emission = heomcore.simulate(study | {"numerics": {"tolerance": 0.05}}).fluorescence
    assert 10850 < emission.idxmax() < 11050 and emission[0] < 0.05 * emission.max()
    assert abs(emission.sel(w1=slice(12000, None))).max() < 0.05 * emission.max()
