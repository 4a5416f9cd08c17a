"""Populations against another program, against QuTiP and against closed forms."""

import numpy as np
import pytest
from physics.studies import DRUDE, WEAK_DRUDE, pinned, table
from references import baths, nested, systems
from references.diagrams import BOLTZMANN, RAD_PER_FS
from scipy.linalg import expm

import heomcore

TRIMER = np.array([[-120, 90, -30], [90, 40, 140], [-30, 140, 210]]) + 1j * np.array(
    [[0, 50, 20], [-50, 0, -70], [-20, 70, 0]]
)
MIXED = np.array([[0.5, 0.2j, 0.1], [-0.2j, 0.3, 0], [0.1, 0, 0.2]])
TIMES = [0, 40, 130, 400]


def populations(system, initial_state, times=TIMES, temperature=300, **study):
    settings = {"signals": ["populations"], "time": {"t2": times}, "temperature": temperature}
    return heomcore.simulate(settings | {"system": system, "initial_state": initial_state} | study)


@pytest.mark.parametrize(
    ("strength", "expected"), [(20, [0.456404, 0.556969, 0.408736]), (100, [0.543598, 0.441286, 0.390506])]
)
def test_the_dimer_of_pyrho(strength, expected):
    """From the reference files of berkelbach-group/pyrho, whose ħ is 5308.8 cm⁻¹ fs."""
    term = {"amplitude": [413.85187 * strength, -53.088 * strength], "rate": [53.088, 0]}
    found = populations(
        {"hamiltonian": [[100, 100], [100, 0]]},
        {"site": 1},
        np.array([100, 300, 999]) / (5308.8 * RAD_PER_FS),
        baths={"b": {"type": "exponentials", "terms": [term], "white_noise": 0.04257323 * strength}},
        numerics={"depth": 9, "tolerance": 1e-7},
    )
    assert found.populations.sel(site=1).values == pytest.approx(expected, abs=2e-6)


def by_qutip(density, depth):
    system = systems.aggregate(TRIMER, [1, 1, 1])
    bath = baths.pade_exponentials(baths.drude(20, 60), 300, 0)
    hierarchy = nested.Hierarchy(system, [(n, bath) for n in system.occupations], depth=depth, reference=0)
    singles = np.ix_([4, 2, 1], [4, 2, 1])
    start = np.zeros_like(hierarchy.equilibrium(0, 300, 0))
    start[0][singles] = density
    return hierarchy.run(start, TIMES)[:, 0][:, *singles]


def test_a_mixed_state_of_a_complex_trimer():
    system, excitons = {"hamiltonian": table(TRIMER)}, np.linalg.eigh(TRIMER)[1]
    found = populations(system, {"density": table(MIXED)}, baths={"b": WEAK_DRUDE}, numerics=pinned(depth=3))
    expected = by_qutip(MIXED, 3)
    assert found.density.dims == ("t2", "site", "site_bra") and found.site.values.tolist() == [1, 2, 3]
    assert abs(found.density - expected).max() < 1e-7
    assert abs(found.populations - np.einsum("tmm->tm", expected)).max() < 1e-7
    in_excitons = np.einsum("mk,tmn,nk->tk", excitons.conj(), expected, excitons)
    assert abs(found.exciton_populations - in_excitons).max() < 1e-7


def test_the_automatic_hierarchy_meets_its_tolerance():
    highest = np.linalg.eigh(TRIMER)[1][:, 2]
    found = populations(
        {"hamiltonian": table(TRIMER)}, {"exciton": 3}, baths={"b": WEAK_DRUDE}, numerics={"pade": 0}
    )
    expected = by_qutip(np.outer(highest, highest.conj()), 6)
    exact_bath = populations({"hamiltonian": table(TRIMER)}, {"exciton": 3}, baths={"b": WEAK_DRUDE})
    assert abs(found.density - expected).max() < 1e-3 * found.populations.max()
    assert abs(exact_bath.density - expected).max() < 5e-3 and 0 < exact_bath.populations_error < 1e-3


def test_a_long_wait_ends_near_boltzmann():
    weak = DRUDE | {"reorganization": 2}
    found = populations(
        {"site_energies": [0, 150, 260], "V": 80}, {"site": 3}, [0, "100 ps"], baths={"b": weak}
    )
    levels = np.linalg.eigvalsh(np.diag([0, 150, 260]) + 80 * (np.eye(3, k=1) + np.eye(3, k=-1)))
    weights = np.exp(-levels / (BOLTZMANN * 300))
    assert found.exciton_populations[-1].values == pytest.approx(weights / weights.sum(), abs=2e-3)


def test_vibrations_start_in_the_ground_states_equilibrium():
    mode = {"frequency": 220, "huang_rhys": 0.3, "levels": 14, "sites": [2]}
    system = {"site_energies": [-80, 100], "V": 70, "vibrations": {"mode": mode}}
    density = np.array([[0.4, 0.3], [0.3, 0.6]])
    found = populations(system, {"density": density}, temperature=150, numerics={"tolerance": 1e-7})

    whole = systems.with_vibration(systems.aggregate([[-80, 70], [70, 100]], [1, 1]), 1, 220, 0.3, 24)
    electronic, singles = np.zeros((4, 4)), np.ix_([2, 1], [2, 1])
    electronic[singles] = density
    start = np.kron(electronic, whole.boltzmann(0, 150)[:24, :24])
    for time, own in zip(TIMES, found.density.values, strict=True):
        turn = expm(-1j * RAD_PER_FS * time * whole.hamiltonian)
        traced = np.einsum("mvnv->mn", (turn @ start @ turn.conj().T).reshape(4, 24, 4, 24))
        assert abs(own - traced[singles]).max() < 1e-5


def test_each_sample_of_disorder_has_its_own_excitons():
    """Without a bath an exciton stays what it is, and a site beats by Rabi's formula."""
    system, disorder = {"site_energies": [0, 60], "V": 50}, {"sigma": 40, "samples": 256}
    cases = {"exciton": {"initial_state": {"exciton": 2}}, "site": {"initial_state": {"site": 1}}}
    found = populations(system, None, disorder=disorder, cases=cases)
    assert found.exciton_populations.sel(case="exciton", exciton=2).values == pytest.approx(1, abs=1e-4)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    rabi = np.hypot(60 + 40 * np.sqrt(2) * nodes, 100)
    moved = (100 / rabi * np.sin(RAD_PER_FS * np.outer(TIMES, rabi) / 2)) ** 2 @ weights / weights.sum()
    own = found.sel(case="site")
    assert abs(own.populations.sel(site=2) - moved).max() < 3 * own.sampling_error < 0.05


def test_beside_spectra_and_for_blocks():
    study = {"baths": {"b": DRUDE}, "numerics": {"tolerance": 3e-3}}
    system = {"site_energies": [12400, 12600], "V": -100}
    alone = populations(system, {"site": 2}, **study)
    time = {"t1": "auto", "t2": TIMES, "t3": "auto"}
    beside = populations(
        system | {"dipoles": [1, 0.3]}, {"site": 2}, signals=["absorptive", "populations"], time=time, **study
    )
    operators = {str(n): DRUDE | {"operator": {"Q_ee": np.diag(own)}} for n, own in enumerate(np.eye(2))}
    blocks = {"blocks": {"H_gg": [[0]], "H_ee": [[12400, -100], [-100, 12600]]}}
    as_blocks = populations(blocks, {"site": 2}, **study | {"baths": operators})
    assert abs(beside.density - alone.density).max() < 4e-3 > abs(as_blocks.density - alone.density).max()
    assert beside.absorptive_error < 3e-3
