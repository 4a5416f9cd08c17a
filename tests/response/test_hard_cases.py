"""Studies whose signal is not where a typical one's is."""

import numpy as np
import pytest
from physics.studies import DRUDE, difference, linear_delays, simulate
from references import baths, cumulant, states, systems
from references.diagrams import Delays, error

from heomcore import StudyError

SHORT = np.arange(0, 201, 10)
FAST = {"type": "drude", "reorganization": 30, "correlation_time": 60}


def assert_honest(data, true_error, tolerance):
    assert true_error <= tolerance
    assert true_error <= 3 * data.error_estimate


def test_a_fixed_orientation_that_picks_out_a_weak_site():
    delays = Delays(SHORT, [0, 100], SHORT)
    data = simulate(
        delays,
        system={"site_energies": [0, 200], "dipoles": [[1, 0, 0], [0, 0.1, 0]]},
        baths={"b": DRUDE | {"sites": [2]}},
        orientation="fixed",
        polarization="yyyy",
        signals=["absorptive", "absorption"],
    )
    noise = cumulant.on_each_site(baths.quadrature_lineshape(baths.drude(60, 100), 77), 1)
    assert_honest(data, error(data, cumulant.solve([200], [0.1], noise, delays, reference=0)), 1e-3)


@pytest.mark.parametrize("coupling", [1e-5, 0.03, 1.0, 1.5])
def test_fluorescence_is_continuous_as_a_coupling_vanishes(coupling):
    def fluorescence(v):
        system = {"hamiltonian": [[0, 200, 0], [200, 0, v], [0, v, -150]], "dipoles": [1, 1, 1]}
        study = {"system": system, "baths": {"b": DRUDE}, "signals": ["fluorescence"], "temperature": 300}
        return simulate(linear_delays(200, 10), **study).fluorescence

    # The coupling itself mixes the dipoles, in first order.
    assert difference(fluorescence(coupling), fluorescence(0)) < 1e-3 + coupling / 100


@pytest.mark.parametrize(("coupling", "temperature", "dimers"), [(-390, 26, 1), (-390, 26, 2), (390, 400, 1)])
def test_fluorescence_across_a_gap_beyond_the_bath(coupling, temperature, dimers):
    """The bath barely mixes the two excitons, so the bright one emits with its Boltzmann weight."""
    hamiltonian = np.kron(np.eye(dimers), [[0, coupling], [coupling, 0]])
    data = simulate(
        linear_delays(20, 5),
        temperature=temperature,
        system={"hamiltonian": hamiltonian.tolist(), "dipoles": [1, 1] * dimers},
        baths={"b": {"type": "lognormal", "huang_rhys": 0.05, "frequency": 29, "width": 0.5}},
        signals=["fluorescence", "absorption"],
        numerics={"tolerance": 1e-2},
    )
    bright = 1 / (1 + np.exp(2 * coupling / (0.6950348 * temperature)))
    ratio = float(data.fluorescence.max() / data.absorption.max())  # the short grid sets both lines' width
    assert ratio == pytest.approx(bright / dimers, rel=1e-2)


@pytest.mark.parametrize("delay", [100, 160, 1000])
def test_a_double_quantum_signal_that_has_decayed(delay):
    """Its error counts against its own maximum, or against 1 % of the undelayed one if that is more."""
    delays = Delays(SHORT, [0], SHORT, [delay], SHORT)
    system = {"site_energies": [0, 200], "dipoles": [1, 0.6], "U": 80}
    data = simulate(delays, temperature=300, system=system, baths={"b": FAST}, signals=["double_quantum"])
    noises = cumulant.on_each_site(baths.quadrature_lineshape(baths.drude(30, 60), 300), 2)
    exact = cumulant.solve([0, 200], [1, 0.6], noises, delays, reference=0, U=80)["dq_response"]
    scale = max(np.abs(exact).max(), 0.01 * (2 * 0.6) ** 2)
    assert_honest(data, np.abs(data.dq_response.values - exact).max() / scale, 1e-3)


def test_revivals_along_t1_are_seen_when_t3_is_short():
    delays = Delays(np.arange(0, 2001, 4), [0], [0, 4, 8])
    mode = {"type": "brownian", "reorganization": 150, "frequency": 200, "damping": 5}
    study = {
        "system": {"site_energies": [0], "dipoles": [1]},
        "baths": {"b": mode},
        "numerics": {"tolerance": 1e-2},
    }
    data = simulate(delays, temperature=300, signals=["absorption", "pump_probe"], **study)
    noise = cumulant.on_each_site(baths.quadrature_lineshape(baths.brownian(150, 200, 5), 300), 1)
    assert_honest(data, error(data, cumulant.solve([0], [1], noise, delays, reference=0)), 1e-2)


def test_undamped_beats_keep_their_phase_for_50_ps():
    hamiltonian, delays = [[0, 531.7], [531.7, 1913.3]], Delays([0, 20], [0, 50000], [0, 20])
    data = simulate(
        delays,
        system={"hamiltonian": hamiltonian, "dipoles": [1, 0.6]},
        baths={},
        numerics={"tolerance": 1e-4},
    )
    exact = states.solve(systems.aggregate(hamiltonian, [1, 0.6]), delays, reference=0, temperature=77)
    assert_honest(data, error(data, exact), 1e-4)


@pytest.mark.parametrize("unit", [3e-29, 1e10])
def test_dipoles_in_any_unit(unit):
    one, other = (
        simulate(system={"site_energies": [0, 200], "V": 100, "dipoles": [u, 0.6 * u]}, baths={"b": FAST})
        for u in (1, unit)
    )
    assert difference(other.absorptive / unit**4, one.absorptive) < 1e-3
    assert difference(other.absorption / unit**2, one.absorption) < 1e-3


@pytest.mark.parametrize(
    ("sites", "temperature", "tolerance", "cause"),
    [([1, 2], 77, 1e-11, r"g\(t\) is known only to"), ([1], 0.5, 1e-8, "the Padé order")],
)
def test_a_tolerance_beyond_the_bath_is_refused(sites, temperature, tolerance, cause):
    study = {"system": {"site_energies": [0, 0], "dipoles": [1, 1]}, "baths": {"b": DRUDE | {"sites": sites}}}
    with pytest.raises(StudyError, match=f"cannot be reached, because .*{cause}"):
        simulate(**study, temperature=temperature, numerics={"tolerance": tolerance}, signals=["absorption"])


@pytest.mark.parametrize(("temperature", "reorganization", "time"), [(30, 1000, 100), (15, 450, 150)])
def test_a_bath_so_strong_and_cold_that_its_ados_dwarf_the_density(temperature, reorganization, time):
    delays = Delays(np.arange(0, 201, 4), [0, 100, 500], np.arange(0, 201, 4))
    bath = {"type": "drude", "reorganization": reorganization, "correlation_time": time}
    study = {"system": {"site_energies": [0, 100], "dipoles": [1, 0.6]}, "numerics": {"tolerance": 1e-2}}
    data = simulate(delays, temperature=temperature, baths={"b": bath}, signals=["absorptive"], **study)
    g = baths.quadrature_lineshape(baths.drude(reorganization, time), temperature)
    exact = cumulant.solve([0, 100], [1, 0.6], cumulant.on_each_site(g, 2), delays, reference=0)
    assert_honest(data, error(data, exact), 1e-2)
    assert data.error_estimate <= 1e-2


def test_a_strong_bath_is_not_fitted_as_loosely_as_a_weak_one_of_its_shape():
    delays, strengths = linear_delays(300, 5), {1: 1.0, 2: 100.0}
    by_name = {
        f"b{m}": {"type": "b777", "reorganization": value, "sites": [m]} for m, value in strengths.items()
    }
    study = {"system": {"site_energies": [0, 0, 0], "dipoles": [1e-3, 1, 1e-3]}, "signals": ["absorption"]}
    data = simulate(delays, baths=by_name, numerics={"tolerance": 1e-2}, **study)
    noise = cumulant.Noise(baths.quadrature_lineshape(baths.b777(100 / 78.26), 77), [0])
    assert_honest(data, error(data, cumulant.solve([0], [1], [noise], delays, reference=0)), 1e-2)
