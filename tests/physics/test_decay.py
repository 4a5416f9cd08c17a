"""Lifetimes and transfers: against QuTiP with Lindblad terms, and against cumulants with the jump's time."""

import numpy as np
import pytest
from physics.studies import DRUDE, FEW, MANY, WEAK_DRUDE, difference, pinned, simulate, table
from physics.test_coupled import DIPOLES, TRIMER
from references import baths, decay, nested, systems
from references.diagrams import Delays, error, half_fourier

DIMER = np.array([[-100.0, 90.0], [90.0, 100.0]])
SHORT = Delays(np.arange(0, 61, 20), [0, 40, 250, 900], np.arange(0, 101, 10), [0, 30], [0, 20, 40])
WARM = 300
STRONG = {"type": "drude", "reorganization": 300, "correlation_time": 150}
MODE = {"type": "brownian", "reorganization": 200, "frequency": 600, "damping": 40}


def lineshape(bath):
    """g(t) at the temperature `WARM`, where ten Padé poles are exact to 2 × 10⁻⁶."""
    keys = [value for key, value in bath.items() if key != "type"]
    exponentials = baths.pade_exponentials(getattr(baths, bath["type"])(*keys), WARM, 10)
    return exponentials.lineshape


def lowering(system, site):
    """σ_site in the whole Hilbert space: the part of μ₋ that empties this site."""
    count = np.diag(system.occupations[site])
    return systems.aggregate(np.zeros((len(system.occupations),) * 2), 1.0).raising[0].T * (
        count[:, None] < count
    )


def qutip_hierarchy(system, lifetimes, transfers, depth, bath=WEAK_DRUDE):
    exponentials = baths.pade_exponentials(baths.drude(*list(bath.values())[1:]), 77, 1)
    jumps = [(lowering(system, site - 1), time) for site, time in lifetimes.items()]
    jumps += [
        (lowering(system, t["to"] - 1).T @ lowering(system, t["from"] - 1), t["time"]) for t in transfers
    ]
    couplings = [(occupation, exponentials) for occupation in system.occupations]
    return nested.Hierarchy(system, couplings, depth=depth, reference=0, tolerance=1e-9, jumps=jumps)


def error_from_qutip(result, hierarchy):
    """In the whole space, what has decayed goes on in R5 and R6. So those are summed with R3 and R4."""

    def summed(values):
        response = np.asarray(values["response"])
        return {**values, "response": np.concatenate([response[:2], response[2:4] + response[4:]])}

    return error(summed(dict(result)), summed(nested.solve(hierarchy, FEW, temperature=77)))


def test_a_trimer_with_lifetimes_and_transfers_on_one_hierarchy():
    lifetimes, transfers = (
        {1: 90, 3: 400},
        [{"from": 3, "to": 2, "time": 70}, {"from": 2, "to": 1, "time": 200}],
    )
    system = {"hamiltonian": table(TRIMER), "dipoles": DIPOLES, "U": 80}
    system |= {"lifetimes": lifetimes, "transfers": transfers}
    result = simulate(system=system, baths={"bath": WEAK_DRUDE}, numerics=pinned(depth=1, pade=1))
    hierarchy = qutip_hierarchy(systems.aggregate(TRIMER, DIPOLES, 80), lifetimes, transfers, 1)
    assert error_from_qutip(result, hierarchy) < 1e-7


def test_a_dimer_whose_common_mode_is_split_off():
    lifetimes, transfers = {1: 150, 2: 60}, [{"from": 2, "to": 1, "time": 120}]
    system = {"hamiltonian": table(DIMER), "dipoles": [1, -0.6], "U": -70}
    system |= {"lifetimes": lifetimes, "transfers": transfers}
    result = simulate(system=system, baths={"bath": WEAK_DRUDE}, numerics={"tolerance": 1e-5, "pade": 1})
    hierarchy = qutip_hierarchy(systems.aggregate(DIMER, [1, -0.6], -70), lifetimes, transfers, 5)
    assert error_from_qutip(result, hierarchy) < 2e-5


@pytest.mark.parametrize("bath", [STRONG, MODE], ids=["overdamped", "underdamped"])
@pytest.mark.parametrize(("lifetime", "tolerance"), [(30, 1e-3), (300, 1e-5), (2e4, 1e-3), (1e7, 1e-3)])
def test_a_site_with_an_overtone_needs_no_hierarchy(bath, lifetime, tolerance):
    overtones = {"anharmonicity": 150, "dipole_ratio": 1.3}
    system = {"site_energies": [0], "dipoles": [1], "overtones": overtones, "lifetimes": lifetime}
    result = simulate(
        SHORT, system=system, temperature=WARM, baths={"bath": bath}, numerics={"tolerance": tolerance}
    )
    exact = decay.solve(lineshape(bath), lifetime, SHORT, **overtones)
    assert result.ado_count == 1
    found, stated = error(result, exact), float(result.error_estimate)
    assert max(found, stated) < tolerance
    assert found < 2 * stated + 2e-6


def test_a_response_that_has_all_but_decayed_is_still_within_its_tolerance():
    late = SHORT._replace(t2=[700, 800], dq_t2=None)
    system = {"site_energies": [0], "dipoles": [1], "lifetimes": 100}
    result = simulate(late, system=system, temperature=WARM, baths={"bath": STRONG}, signals=["absorptive"])
    assert error(result, decay.solve(lineshape(STRONG), 100, late)) < float(result.error_estimate) < 1e-3


def test_uncoupled_sites_give_the_sum_of_their_monomers():
    def pathways(energies, dipoles, lifetimes):
        system = {"site_energies": energies, "dipoles": dipoles, "lifetimes": lifetimes}
        response = simulate(SHORT, system=system, baths={"bath": DRUDE}, signals=["absorptive"]).response
        return response.sel(pathway=["R1", "R4", "R6"]).sum("pathway").values

    apart = pathways([-150], [1], 80) + pathways([150], [0.8], 500)
    assert difference(pathways([-150, 150], [1, 0.8], {1: 80, 2: 500}), apart) < 2e-3


def test_harmonic_sites_give_no_third_order_signal():
    system = {"hamiltonian": table(TRIMER), "dipoles": DIPOLES, "overtones": {}, "lifetimes": {1: 60, 2: 300}}
    result = simulate(MANY, system=system, numerics={"tolerance": 1e-8})
    for signal in (["R1", "R4", "R6"], ["R2", "R3", "R5"]):
        assert (
            abs(result.response.sel(pathway=signal).sum("pathway")).max() < 1e-7 * abs(result.response).max()
        )
    assert abs(result.dq_response.sum("dq_pathway")).max() < 1e-7 * abs(result.dq_response).max()


def test_the_emission_of_a_short_lived_site_is_hot():
    t, system = np.arange(0, 201, 2.0), {"site_energies": [0], "dipoles": [1], "lifetimes": 120}
    result = simulate(
        Delays(t, [0], t), system=system, temperature=WARM, baths={"bath": STRONG}, signals=["fluorescence"]
    )
    exact = half_fourier(decay.steady_emission(lineshape(STRONG), 120, t), t, result.w1.values).real
    assert difference(result.fluorescence, exact) < 1e-3
