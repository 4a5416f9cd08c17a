"""Fits of smooth baths and of lists of modes: their size, and their error against independent answers."""

import numpy as np
import pytest
from making import make_bath
from references import baths, cumulant
from references.diagrams import RAD_PER_FS, Delays, error
from references.tables import random_modes

from heomcore._model import bath_fit as fit
from heomcore._model.expansion import Expansion
from heomcore._model.expansion_error import expansion_error
from heomcore.baths._modes import ModeList

B777 = {"type": "b777", "reorganization": 101.7419974}
SIXTY = random_modes(60, seed=3)


def fitted(spec, temperature, accuracy, horizon, bandwidth):
    bath, study = make_bath(spec, temperature), {"horizon": horizon, "bandwidth": bandwidth}
    expansion = bath.expand(pade=0, accuracy=accuracy, **study)
    estimate = expansion_error(bath, expansion, **study)
    assert estimate <= accuracy
    assert set(expansion.rates) == set(expansion.rates.conj())
    assert expansion.rates.real.min() > 0 and expansion.white_noise >= 0
    return bath, expansion, estimate


def monomer_error(expansion, density, temperature, horizon):
    """Of the whole third-order response, with all delays on a grid of 2 fs."""
    grid = np.arange(0, 3 * horizon + 1, 2.0)
    exact = baths.quadrature_lineshape(density, temperature, joints=np.geomspace(1e-20, 4, 120))(grid)
    t = grid[grid <= horizon]
    delays = Delays(t, np.union1d(t[:12], t[::7]), t)
    found, expected = (
        cumulant.solve(
            [0], [1], [cumulant.Noise(lambda x, g=g: g[np.rint(x / 2).astype(int)], [0])], delays, reference=0
        )
        for g in (expansion.lineshape(grid), exact)
    )
    return error(found, expected)


@pytest.mark.parametrize(
    ("spec", "density", "temperature", "accuracy", "most_terms"),
    [
        (B777, baths.b777(), 77, 2.5e-3, 6),
        (
            {"type": "ohmic", "reorganization": 40, "cutoff": 150, "power": 0.5},
            baths.ohmic(40, 150, 0.5),
            10,
            1e-4,
            9,
        ),
        (
            {"type": "lognormal", "reorganization": 300 * np.exp(0.02), "frequency": 300, "width": 0.2},
            baths.lognormal(1, 300, 0.2),
            400,
            1e-3,
            9,
        ),
        ({"type": "modes", "table": SIXTY}, baths.modes(SIXTY), 77, 1e-2, 50),
    ],
)
def test_the_estimate_bounds_a_monomers_error_closely(spec, density, temperature, accuracy, most_terms):
    _, expansion, estimate = fitted(spec, temperature, accuracy, 240.0, 0.0)
    assert len(expansion.rates) <= most_terms
    assert estimate / 1.5 < monomer_error(expansion, density, temperature, 240) <= estimate


@pytest.mark.parametrize(
    ("spec", "temperature", "accuracy", "horizon", "bandwidth", "most_terms"),
    [
        (B777, 77, 2.5e-3, 1000, 280, 6),
        (B777, 10, 2e-5, 2e4, 1500, 20),
        ({"type": "ohmic", "reorganization": 100, "cutoff": 200, "power": 0.5}, 10, 2e-5, 2e4, 1500, 20),
        ({"type": "ohmic", "reorganization": 150, "cutoff": 50, "power": 4}, 400, 2e-5, 2e4, 1500, 20),
        ({"type": "lognormal", "reorganization": 160, "frequency": 100, "width": 1}, 300, 1e-2, 100, 0, 5),
    ],
)
def test_smooth_baths_get_short_tame_fits(spec, temperature, accuracy, horizon, bandwidth, most_terms):
    bath, expansion, _ = fitted(spec, temperature, accuracy, horizon, bandwidth)
    assert len(expansion.rates) <= most_terms
    assert bath.describe(expansion) == f"{len(expansion.rates)} terms"
    spectrum = expansion.spectrum(np.linspace(-6000, 6000, 6000))
    assert spectrum.min() > -0.03 * spectrum.max()
    # Terms that do not cancel have Σ |c| / |γ + 1/t|² of about Re g(t), taken where that reaches 1.
    t = np.geomspace(1, horizon, 200)
    t = t[bath.lineshape(t).real >= 1].min(initial=horizon)
    load = np.abs(expansion.amplitudes) @ np.abs(expansion.rates + 1 / (t * RAD_PER_FS)) ** -2
    assert load < 8 * bath.lineshape(t).real


def test_one_strong_mode_keeps_the_terms_of_the_brownian_oscillator():
    bath, expansion, _ = fitted({"type": "modes", "table": [[1200, 0.6, 50]]}, 295, 5e-3, 600, 0)
    residues = baths.pade_exponentials(baths.brownian(720, 1200, 50), 295, 6)
    assert bath.describe(expansion).startswith("1 of 1 mode kept") and len(expansion.rates) <= 3
    for amplitude, rate in zip(residues.amplitudes[:2], residues.rates[:2], strict=True):
        k = np.argmin(np.abs(expansion.rates - rate))
        assert abs(expansion.rates[k] - rate) < 0.2
        assert abs(expansion.amplitudes[k] - amplitude) < 2e-3 * 720 * 1200


def test_a_list_keeps_what_the_study_can_see():
    spec = {"type": "modes", "table": SIXTY}
    short, long, close = (
        len(fitted(spec, 77, *study, 280)[1].rates) for study in [(1e-2, 100), (1e-2, 1000), (1e-4, 1000)]
    )
    assert short < 32 and short < long < close <= 124


def test_twins_are_merged_and_a_faint_mode_is_dropped():
    table = [[300, 0.1, 20], [300.3, 0.1, 20], [900, 1e-5, 10], [1400, 0.2, 15]]
    bath, expansion, _ = fitted({"type": "modes", "table": table}, 300, 1e-2, 500, 0)
    assert sorted(np.round(expansion.rates.imag[expansion.rates.imag > 0], -1)) == [300, 1400]
    assert bath.describe(expansion).startswith("1 of 4 modes kept")


def test_every_mode_with_pade_terms_is_the_last_resort(monkeypatch):
    monkeypatch.setattr(fit.FitProblem, "dip", lambda *_: np.inf)  # no fit passes
    bath, study = (
        ModeList([[200, 0.1, 10], [700, 0.05, 20], [60, 0.2, 500]], 30),
        {"horizon": 300, "bandwidth": 400},
    )
    expansion = bath.expand(pade=0, accuracy=1e-4, **study)
    assert np.isin(bath.resonances, expansion.rates).all()
    assert 1e-6 < expansion_error(bath, expansion, **study) <= 1e-4


@pytest.mark.parametrize("frequency", [333.0, 1011.0, 1687.0])
def test_the_loss_of_one_sharp_mode_is_seen(frequency):
    """On resonance it adds λω₀t²/2 to g(t; Ω). A monomer loses 8S after half a period in each delay."""
    huang_rhys, damping = 1e-7, 0.1
    bath = make_bath({"type": "modes", "table": [[frequency, huang_rhys, damping]]}, 10)
    nothing = Expansion(np.zeros(0, complex), np.zeros(0, complex), 0.0)
    on_resonance = huang_rhys * (frequency * RAD_PER_FS * 1000) ** 2 / 2
    assert 1 < expansion_error(bath, nothing, horizon=1000, bandwidth=1700) / on_resonance < 1.15
    shift_only = Expansion(np.array([-1e9j * huang_rhys * frequency]), np.array([1e9 + 0j]), 0.0)
    assert 1 < expansion_error(bath, shift_only, horizon=1000, bandwidth=0) / (8 * huang_rhys) < 1.15
