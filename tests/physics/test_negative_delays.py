"""Pump–probe where the probe comes first: the perturbed free induction decay and the coherent artefact."""

import numpy as np
import pytest
from physics.studies import DRUDE, difference
from physics.test_pulses import DELAYS, PULSES, REFERENCE, driven_dimer, gaussians, noisy_dimer
from references import driven
from references.diagrams import RAD_PER_FS
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

import heomcore

LINE, WIDTH = 12000, 40  # cm⁻¹; the width is the half width, and so the dephasing rate
PUMP, PROBE = (12060, 20, 0), (11950, 12, 0)


def test_three_different_chirped_pulses_against_the_driven_equations():
    """At the first delay only the two orders with the probe first take part, and at the others all six."""
    delays = DELAYS._replace(t2=[-130, -25, -6, 14])
    found = noisy_dimer(gaussians(*PULSES), delays, signals=["pump_probe"])
    times = np.arange(-300, 300, 0.25)
    fields = [CubicSpline(times, driven.gaussian(*own, REFERENCE)(times)) for own in PULSES]
    centres, w = np.outer(delays.t2, [-1.0, -1, 0]), found.w3.values - REFERENCE
    expected = 2 * driven.emitted(driven_dimer(), fields, centres, (-1, 1, 1), w, reach=200, stop=460).real
    assert difference(found.pump_probe, expected) < 2e-5
    assert difference(found.pump_probe[:, 0], expected[:, 0]) < 1e-3  # on its own small scale
    assert not found.response.sel(t2=slice(None, -1)).any() and found.response.sel(t2=14).any()


def lorentzian(t2, **changes):
    return {
        "temperature": 300,
        "system": {"site_energies": [LINE], "dipoles": [1]},
        "baths": {"noise": {"type": "exponentials", "terms": [], "white_noise": WIDTH}},
        "pulses": gaussians(PUMP, PUMP, PROBE),
        "signals": ["pump_probe"],
        "time": {"t2": t2},
        **changes,
    }


def gaussian(times, detuning, duration):
    sigma = duration / (2 * np.sqrt(np.log(2)))
    return np.exp(-((times / sigma) ** 2) / 2 - 1j * RAD_PER_FS * detuning * times) / (
        sigma * np.sqrt(2 * np.pi)
    )


def perturbed_decay(w, t2, line=LINE, lifetime=np.inf):
    """The signal of a two-level system whose probe has ended before the pump begins, as [ω, t2].

    The probe leaves a coherence exp(−(iω₀ + Γ)t). One action of the pump's E* turns it into a population,
    which lasts for the `lifetime`, and one of E, at any later time, turns that into a coherence again.
    """
    times = np.arange(-80, 80, 0.05)
    pump, probe = (gaussian(times, center - line, duration) for center, duration, _ in (PUMP, PROBE))
    dephasing = RAD_PER_FS * WIDTH + 1 / (2 * lifetime)
    growth, decay = np.exp(dephasing * times), np.exp(-times / lifetime)
    population = decay * cumulative_trapezoid(pump.conj() / growth / decay, times, initial=0)
    x = RAD_PER_FS * (w - line)
    second = np.trapezoid(np.exp(1j * np.outer(x, times)) * pump * population, times)
    rate = dephasing - 1j * x
    return 4 * (np.trapezoid(probe * growth, times) * second / rate * np.exp(np.outer(t2, rate))).real.T


@pytest.mark.parametrize("t2", [[-1e6, -4000, -700, -300, -120, 200], [-450, -300]], ids=["whole", "faded"])
def test_a_lorentzian_line_against_its_closed_form(t2):
    found = heomcore.simulate(lorentzian(t2))
    before = found.pump_probe.sel(t2=slice(None, 0))
    error = np.abs(before - perturbed_decay(found.w3.values, before.t2.values)).max()
    assert error / abs(found.pump_probe).max() < found.pump_probe_error < 1e-3


def test_a_lifetime_dephases_the_probes_coherence_and_refills_the_ground_state():
    """The population difference of a two-level system decays at 1/τ, and its coherence at 1/2τ more."""
    system = {"site_energies": [LINE], "dipoles": [1], "lifetimes": 150}
    found = heomcore.simulate(lorentzian([-300, -120, 0], system=system))
    before = found.pump_probe.sel(t2=[-300, -120])
    error = np.abs(before - perturbed_decay(found.w3.values, before.t2.values, lifetime=150)).max()
    assert error / abs(found.pump_probe).max() < found.pump_probe_error < 1e-3


def test_disorder_averages_the_closed_form_at_each_point_of_a_sweep():
    t2, lines = [-300, -150], [LINE, LINE + 50]
    sweep, window = {"system.site_energies.1": lines}, {"start": 11700, "stop": 12400, "step": 10}
    found = heomcore.simulate(lorentzian(t2, disorder={"sigma": 20}, sweep=sweep, frequency=window))
    nodes, weights = np.polynomial.hermite_e.hermegauss(31)
    for line, signal, error in zip(lines, found.pump_probe, found.pump_probe_error, strict=True):
        each = [perturbed_decay(found.w3.values, t2, line + 20 * node) for node in nodes]
        assert difference(signal, np.average(each, axis=0, weights=weights)) < error < 1e-3


@pytest.mark.parametrize("t2", [[-250, -60, 0, 150], [-600, -250]], ids=["whole", "faded"])
@pytest.mark.filterwarnings("ignore:numerics.tolerance. pump_probe_error is 1")  # of the faded reference
def test_a_coupled_dimer_meets_its_tolerance_on_the_scale_of_its_signal(t2):
    study = lorentzian(
        t2,
        temperature=77,
        system={"site_energies": [12000, 12200], "V": -100, "dipoles": [1, -0.3]},
        baths={"solvent": DRUDE | {"reorganization": 30}},
        frequency={"start": 11500, "stop": 12700, "step": 10},
    )
    found, exact = (heomcore.simulate(study | {"numerics": {"tolerance": own}}) for own in (2e-2, 1e-3))
    assert difference(found.pump_probe, exact.pump_probe) < found.pump_probe_error < 2e-2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pulses": None}, "^time.t2 holds the negative time -50, but the pulses are impulsive"),
        ({"cases": {"laser": {}, "ideal": {"pulses": None}}}, "^case ideal: time.t2 holds the negative"),
        ({"signals": ["pump_probe", "absorptive"]}, "compute absorptive in a separate study"),
        ({"signals": ["pump_probe", "populations"], "initial_state": {"site": 1}}, "compute populations"),
        ({"time": {"dq_t1": [-5, 0]}}, "time.dq_t1 holds the negative time"),
        ({"baths": {}, "time": {"t2": "-1 ns", "t3": {"stop": 200, "step": 5}}}, "may last that long"),
    ],
)
def test_where_the_probe_cannot_come_first_it_is_refused(changes, message):
    with pytest.raises(heomcore.StudyError, match=message):
        heomcore.simulate(lorentzian([-50, 0]) | changes)


def test_signals_without_a_waiting_time_may_stand_beside_it():
    alone = heomcore.simulate(lorentzian([-200, 0]))
    window = {"start": alone.w3[0].item(), "stop": alone.w3[-1].item(), "step": alone.w3.diff("w3")[0].item()}
    signals = ["pump_probe", "absorption", "double_quantum"]
    beside = heomcore.simulate(lorentzian([-200, 0], signals=signals, frequency=window))
    assert difference(beside.pump_probe, alone.pump_probe) < 1e-3
