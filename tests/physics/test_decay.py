"""Lifetimes and transfers: against QuTiP with Lindblad terms, and against cumulants with the jump's time."""

import numpy as np
import pytest
from physics import test_pulses
from physics.studies import DRUDE, FEW, MANY, WEAK_DRUDE, difference, pinned, simulate, table
from physics.test_coupled import DIPOLES, TRIMER, random_blocks, tables
from references import baths, decay, driven, nested, systems
from references.diagrams import BRA_DOWN, BRA_UP, KET_UP, RAD_PER_FS, Delays, error, half_fourier
from scipy.integrate import simpson
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov

import heomcore
from heomcore._heom import squaring, stationary, trajectory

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


def error_from_qutip(result, hierarchy, **options):
    """In the whole space, what has decayed goes on in R5 and R6. So those are summed with R3 and R4."""

    def summed(values):
        response = np.asarray(values["response"])
        return {**values, "response": np.concatenate([response[:2], response[2:4] + response[4:]])}

    return error(summed(dict(result)), summed(nested.solve(hierarchy, FEW, temperature=77, **options)))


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


def test_a_wait_of_many_nanoseconds_keeps_the_first_femtoseconds_of_the_line_shape():
    fast, t = STRONG | {"correlation_time": 20}, np.arange(0, 100, 0.5)
    study = {"system": {"site_energies": [0], "dipoles": [1]}, "baths": {"bath": fast}, "temperature": WARM}
    result = simulate(Delays(t, [1e8, 2e8], t), signals=["absorptive"], **study)
    assert difference(result.response.sel(pathway="R4", t1=0, t2=1e8), np.exp(-lineshape(fast)(t))) < 1e-4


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


@pytest.mark.parametrize("tolerance", [0.1, 1e-3])
def test_an_excitation_that_lives_for_a_millisecond_emits_from_its_equilibrium(tolerance):
    t, system = np.arange(0, 201, 2.0), {"site_energies": [0], "dipoles": [1]}
    study = {"temperature": WARM, "baths": {"bath": STRONG}, "signals": ["fluorescence"]}
    steady, relaxed = (
        simulate(Delays(t, [0], t), system=system | own, numerics={"tolerance": tolerance}, **study)
        for own in ({"lifetimes": 1e12}, {})
    )
    assert difference(steady.fluorescence, relaxed.fluorescence) < tolerance / 10


def test_general_blocks_with_every_kind_of_jump():
    (blocks, operator), (other, within) = random_blocks(3), random_blocks(4)
    lowering = {"L_ge": other["mu_eg"].T, "L_ef": other["mu_fe"].T}
    within = {name.replace("Q", "L"): np.triu(matrix) for name, matrix in within.items()}
    jumps = [{"time": 500, **tables(lowering)}, {"time": 60, **tables(within)}]
    result = simulate(
        system={"blocks": tables(blocks) | {"jumps": jumps}},
        baths={"bath": WEAK_DRUDE | {"operator": tables(operator)}},
        numerics=pinned(depth=1),
    )
    whole = systems.from_blocks(blocks), systems.from_blocks(other).raising[0].T, block_diag(*within.values())
    couplings = [(block_diag(*operator.values()), baths.pade_exponentials(baths.drude(20, 60), 77, 0))]
    jumps = [(whole[1], 500), (whole[2], 60)]
    hierarchy = nested.Hierarchy(whole[0], couplings, depth=1, reference=0, tolerance=1e-9, jumps=jumps)
    assert error_from_qutip(result, hierarchy, relaxation=8000) < 1e-6


def test_a_vibration_comes_back_hot():
    mode = {"frequency": 400, "huang_rhys": 0.3, "levels": 12}
    system = {"site_energies": [0], "dipoles": [1], "vibrations": {"mode": mode}, "lifetimes": 80}
    result = simulate(
        SHORT._replace(dq_t2=None), system=system, signals=["absorptive"], numerics={"tolerance": 1e-6}
    )
    exact = decay.solve(baths.vibration_lineshape(400, 0.3, 77), 80, SHORT._replace(dq_t2=None))
    assert error(result, exact) < 1e-5


def test_a_transfer_leaves_a_vibration_where_it_is():
    mode, delays = (
        {"frequency": 400, "huang_rhys": 0.1, "levels": 7, "sites": [1]},
        Delays([0, 25], [70], [0, 40]),
    )
    system = {"hamiltonian": table(DIMER), "dipoles": [1, -0.6], "vibrations": {"mode": mode}}
    system |= {"lifetimes": {1: 150}, "transfers": [{"from": 1, "to": 2, "time": 60}]}
    result = simulate(delays, system=system, signals=["absorptive"], numerics={"tolerance": 1e-6})

    bare = systems.aggregate(DIMER, [1, -0.6])
    first, second = (np.kron(lowering(bare, site), np.eye(7)) for site in (0, 1))
    idle = [(np.eye(28), baths.pade_exponentials(baths.drude(20, 60), 77, 0))]
    whole, jumps = systems.with_vibration(bare, 0, 400, 0.1, 7), [(first, 150), (second.T @ first, 60)]
    exact = nested.solve(
        nested.Hierarchy(whole, idle, depth=1, reference=0, jumps=jumps), delays, temperature=77
    )
    assert difference(result.response.sum("pathway"), exact["response"].sum(axis=0)) < 1e-4


def test_the_aligned_basis_of_vibrations_is_the_same_model_with_few_entries():
    system = {"hamiltonian": table(DIMER), "dipoles": [1, -0.6], "overtones": {"anharmonicity": 90}}
    system |= {"vibrations": {"mode": {"frequency": 400, "huang_rhys": 0.5, "levels": 2}}}
    slow = system | {"transfers": [{"from": 1, "to": 2, "time": 1e11}]}
    plain, aligned = (dict(simulate(system=each, numerics={"tolerance": 1e-8})) for each in (system, slow))
    assert error(aligned, plain) < 1e-7
    model = heomcore.systems.Aggregate(**slow)._normal._build([], doubles=False)
    assert len(model.jump_map("ee", "ee").value) == 4 * 4  # one for each pair of four vibrational states


def test_a_long_wait_with_an_undamped_vibration_is_bridged_by_squaring(monkeypatch):
    """The mode is on the dark state too, where no signal can see it."""
    system = {"site_energies": [0], "dipoles": [1], "states": {"dark": {"energy": -900, "occupies": [1]}}}
    system |= {"lifetimes": {"dark": 2e4}, "transfers": [{"from": 1, "to": "dark", "time": 5e3}]}
    system |= {"vibrations": {"mode": {"frequency": 700, "huang_rhys": 0.1, "levels": 3}}}
    delays, sizes, advanced = FEW._replace(t2=[0, 5001, 9017, 2e4]), [], squaring.DenseGenerator.advanced
    monkeypatch.setattr(
        squaring.DenseGenerator,
        "advanced",
        lambda own, *a: sizes.append(len(own.matrix)) or advanced(own, *a),
    )
    usual = simulate(delays, system=system, signals=["absorptive"])
    monkeypatch.setattr(trajectory, "slow_modes", lambda *a, **k: None)
    for least_work in ("_WORTHWHILE", "_WORTH_SQUARING"):
        monkeypatch.setattr(trajectory, least_work, 0)
    sizes.clear()
    assert difference(simulate(delays, system=system, signals=["absorptive"]).response, usual.response) < 1e-4
    assert 3 * 3**2 in sizes  # the dye, the dark state and the ground state, each with one mode


def test_a_wait_after_which_nothing_is_left_ends_in_a_reduced_model(monkeypatch):
    found, attempt = [], trajectory.slow_modes
    monkeypatch.setattr(trajectory, "MOST_ELEMENTS", 0)
    monkeypatch.setattr(trajectory, "slow_modes", lambda *a, **k: found.append(attempt(*a, **k)) or found[-1])
    system = {"hamiltonian": table(DIMER), "dipoles": [1, -0.6], "lifetimes": 500}
    study = {"system": system, "baths": {"bath": DRUDE}, "numerics": {"tolerance": 0.01}}
    result = simulate(FEW._replace(t2=[5e4, 1e5]), signals=["absorptive"], **study)
    assert abs(result.response).max() < 1e-6
    assert len(found) < 10 * sum(model is not None for model in found)


def test_populations_and_what_has_decayed():
    lifetimes, transfers, t2 = {1: 300, 3: 90}, [{"from": 1, "to": 3, "time": 150}], np.arange(0, 401, 1.0)
    system = {"hamiltonian": table(TRIMER), "lifetimes": lifetimes, "transfers": transfers}
    study = {"system": system, "baths": {"bath": WEAK_DRUDE}, "initial_state": {"site": 1}}
    result = simulate(FEW._replace(t2=t2), signals=["populations"], numerics=pinned(depth=2, pade=1), **study)
    whole = systems.aggregate(TRIMER, DIPOLES)
    hierarchy = qutip_hierarchy(whole, lifetimes, transfers, 2)
    start = lowering(whole, 0).T @ hierarchy.equilibrium(0, 77, 0) @ lowering(whole, 0)
    exact = np.einsum("mij,tji->tm", whole.occupations, hierarchy.run(start, t2)[:, 0]).real
    assert difference(result.populations, exact) < 1e-7
    assert difference(result.decayed[-1], simpson(exact, x=t2, axis=0) / [300, np.inf, 90]) < 1e-7
    np.testing.assert_allclose((result.populations + result.decayed).sum("site"), 1, atol=1e-7)


@pytest.mark.parametrize("by_propagation", [False, True])
def test_a_dimer_under_steady_light(by_propagation, monkeypatch):
    if by_propagation:  # the solver's first method then gives up
        solve = stationary._null_vector
        monkeypatch.setattr(stationary, "_null_vector", lambda *a: solve(*a) if a[1] is np.asarray else None)
    lifetimes, transfers, t = {1: 400}, [{"from": 1, "to": 2, "time": 200}], np.arange(0, 901, 5.0)
    system = {
        "hamiltonian": table(DIMER),
        "dipoles": [1, -0.6],
        "lifetimes": lifetimes,
        "transfers": transfers,
    }
    study = {"system": system, "baths": {"bath": WEAK_DRUDE}, "numerics": {"tolerance": 1e-4, "pade": 1}}
    result = simulate(Delays(t, [0], t), signals=["fluorescence"], **study)

    whole = systems.aggregate(DIMER, [1, -0.6])
    hierarchy = qutip_hierarchy(whole, lifetimes, transfers, 4)
    fresh = whole.interact(KET_UP, 0, whole.interact(BRA_UP, 0, hierarchy.equilibrium(0, 77, 0)))
    ages = np.append(np.arange(0, 1000, 1.0), np.arange(1000, 12000, 10.0))
    excited = np.outer(whole.excitations == 1, whole.excitations == 1)
    steady = np.trapezoid(hierarchy.run(fresh, ages), ages, axis=0) * excited
    emitted = whole.detect(0, hierarchy.run(whole.interact(BRA_DOWN, 0, steady / steady[0].trace()), t)[:, 0])
    assert difference(result.fluorescence, half_fourier(emitted, t, result.w1.values).real) < 5e-4


def steady_lines(system, **study):
    """The areas of the two halves of the fluorescence of some weakly broadened sites, for each excitation."""
    noise = {"type": "exponentials", "terms": [{"amplitude": [400, 0], "rate": [1, 0]}], "shared": True}
    window = {"reference": 0, "start": -400, "stop": 400, "step": 2}
    study |= {"temperature": 77, "system": system, "baths": {"noise": noise}, "frequency": window}
    spectrum = heomcore.simulate(study | {"signals": ["fluorescence"]}).fluorescence * 2 * RAD_PER_FS / np.pi
    return [float(spectrum[spectrum.w1 * side > 0].sum()) for side in (-1, 1)]


def test_uncoupled_sites_emit_in_proportion_to_their_lifetimes():
    system = {"site_energies": [-200, 200], "dipoles": [1, 0.5], "lifetimes": {1: "1 ns", 2: "8 ns"}}
    np.testing.assert_allclose(steady_lines(system), [1 / 3, 0.25 * 2 / 3], rtol=1e-3)


def test_states_that_never_decay_share_the_light_as_the_transfers_branch():
    transfers = [{"from": 2, "to": 1, "time": 1000}, {"from": 2, "to": 3, "time": 3000}]
    system = {"site_energies": [-200, 0, 200], "dipoles": [1, 2, 1], "transfers": transfers}
    np.testing.assert_allclose(steady_lines(system), [(1 + 3) / 6, (1 + 1) / 6], rtol=1e-3)


def test_samples_that_never_decay_count_alike_however_fast_their_transfers_are():
    transfers = [
        {"from": 2, "to": 1, "time": "=1e8 * exp(x)"},
        {"from": 2, "to": 3, "time": "=1e8 * exp(3 * x)"},
    ]
    system = {"site_energies": [-200, 0, 200], "dipoles": [1, 2, 1], "transfers": transfers}
    lines = steady_lines(system, variables={"x": 0}, disorder={"variables": {"x": 0.3}})
    np.testing.assert_allclose(lines, [0.5, 0.5], atol=5e-3)


def test_a_sample_with_a_larger_dipole_is_excited_more_often():
    system = {"site_energies": [-200], "dipoles": ["=size"], "lifetimes": "1 ns"}
    lines = steady_lines(system, variables={"size": 1}, disorder={"variables": {"size": 0.2}})
    assert lines[0] == pytest.approx((1 + 6 * 0.2**2 + 3 * 0.2**4) / (1 + 0.2**2), rel=5e-3)  # ⟨μ⁴⟩/⟨μ²⟩


def test_a_dark_state_that_leaks_far_more_slowly_than_any_jump():
    """It takes a share of 10⁻⁶ of the excitations and keeps them for 1 µs, so it holds as much as the dye."""
    system = {"site_energies": [-200], "dipoles": [1], "lifetimes": {1: "1 ps"}}
    with_dark = system | {"states": {"dark": {"energy": 800, "couplings": {1: 1}}}}
    lossy = np.array([[-200 - 0.5j / (1000 * RAD_PER_FS), 1], [1, 800]])
    steady = solve_continuous_lyapunov(1j * lossy, np.diag([1.0, 0])).real
    quenching = steady_lines(with_dark)[0] / steady_lines(system)[0]
    assert quenching == pytest.approx(steady[0, 0] / steady.trace(), rel=2e-3)


def test_a_molecule_that_stays_excited_for_longer_counts_for_more():
    """Site 2 quenches site 1 the more, the closer their energies are. So the emission leans away from it."""
    lifetimes, t = np.array([3e4, 100]), np.arange(0, 101, 5.0)
    system = {"site_energies": [0, 250], "V": 40, "dipoles": [1, 0], "lifetimes": {1: 3e4, 2: 100}}
    study = {"system": system, "disorder": {"sigma": [70, 0], "samples": 256}, "signals": ["fluorescence"]}
    found = simulate(Delays(t, [0], t), **study)

    emitted, traces = [], []
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    for x in nodes:
        lossy = np.array([[70 * x, 40], [40, 250]]) - 0.5j * np.diag(1 / (lifetimes * RAD_PER_FS))
        steady = solve_continuous_lyapunov(1j * lossy, np.diag([1.0, 0]))
        emitted.append([(expm(-1j * RAD_PER_FS * lossy * time) @ steady)[0, 0] for time in t])
        traces.append(steady.trace().real)
    weighted, unweighted = (
        half_fourier(np.average(emitted / np.array(traces)[:, None], 0, own), t, found.w1.values).real
        for own in (weights * traces, weights)
    )
    assert difference(found.fluorescence, weighted) < 0.02 < difference(unweighted, weighted) / 8


def test_overlapping_pulses_on_a_dimer_that_decays_within_them():
    pulses, lifetimes = test_pulses.PULSES, {1: 30, 2: 100}
    system = {"hamiltonian": test_pulses.HAMILTONIAN, "dipoles": test_pulses.DIPOLES, "U": 150}
    found = test_pulses.noisy_dimer(
        test_pulses.gaussians(*pulses), system=system | {"lifetimes": lifetimes}, signals=["pump_probe"]
    )
    whole = test_pulses.driven_dimer().system
    couplings = [(occupation, test_pulses.NOISY) for occupation in whole.occupations]
    jumps = [(lowering(whole, site - 1), time) for site, time in lifetimes.items()]
    hierarchy = nested.Hierarchy(whole, couplings, depth=1, reference=test_pulses.REFERENCE, jumps=jumps)
    fields = [driven.gaussian(*own, test_pulses.REFERENCE) for own in pulses]
    expected = test_pulses.solved_directly(fields, found, ["pump_probe"], hierarchy)
    assert difference(found.pump_probe, expected["pump_probe"].real) < 1e-4


@pytest.mark.parametrize("double_yield", [1, 1.5])
def test_action_detection_sees_what_has_decayed_from_f(double_yield):
    overtones = {"anharmonicity": 150, "dipole_ratio": 1.3}
    system = {"site_energies": [0], "dipoles": [1], "overtones": overtones, "lifetimes": 70}
    study = {"system": system, "baths": {"bath": STRONG}, "detection": {"double_yield": double_yield}}
    exact = decay.solve(lineshape(STRONG), 70, SHORT, double_yield=double_yield, **overtones)
    assert error(simulate(SHORT, temperature=WARM, **study), exact) < 2e-4


def test_shards_and_long_waits_give_the_kinetics_of_a_sequence():
    """A dye hands its excitation to a dark state that occupies it, and that state returns."""
    t2 = np.array([5e3, 2e4, 1e5, 4e5])
    system = {"site_energies": [0], "dipoles": [1], "lifetimes": {"dark": 6e4}}
    system |= {"states": {"dark": {"energy": -900, "occupies": [1]}}}
    system |= {"transfers": [{"from": 1, "to": "dark", "time": 1e4}]}
    study = {"system": system, "baths": {"bath": WEAK_DRUDE}, "execution": {"t1_shards": 2}}
    response = simulate(FEW._replace(t2=t2), signals=["absorptive"], **study).response.isel(t1=0, t3=0)
    bright, dark = np.exp(-t2 / 1e4), 6 / 5 * (np.exp(-t2 / 6e4) - np.exp(-t2 / 1e4))
    assert difference(response.sel(pathway="R1"), bright) < 1e-3
    assert difference(response.sel(pathway="R4"), bright + dark) < 1e-3
