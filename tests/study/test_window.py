"""The default frequency window, against transitions found by diagonalising the model."""

import numpy as np
import pytest

from heomcore._study import load_study
from heomcore._units import RAD_PER_FS


def axis(study, overrides=None):
    return np.array(load_study(study, overrides).frequency.axis)


def strong_transitions(system):
    """From the lowest state of g, and from the states of e that it reaches, within 2 % of the strongest."""
    model = system._build([], doubles=True)
    levels, states = {}, {}
    for u, block in model.hamiltonian.items():
        energies, states[u] = np.linalg.eigh(block)
        levels[u] = energies + system._offsets[u]
    first = (abs(states["e"].T @ model.mu_eg @ states["g"][:, 0]) ** 2).sum(axis=0)
    second = (abs(states["f"].T @ model.mu_fe @ states["e"]) ** 2).sum(axis=0) * first
    gaps = np.subtract.outer(levels["f"], levels["e"])
    return np.r_[
        (levels["e"] - levels["g"][0])[first > 0.02 * first.max()], gaps[second > 0.02 * second.max()]
    ]


@pytest.mark.parametrize("seed", range(24))
def test_the_window_holds_every_strong_transition_of_every_point(seed):
    rng = np.random.default_rng(seed)
    count = 2 + seed % 4
    system = {
        "hamiltonian": np.triu(200 * rng.normal(size=(count, count))) + 12000 * (seed % 3) * np.eye(count),
        "dipoles": rng.normal(size=(count, 3)),
    }
    if seed % 4 < 2:
        system["vibrations"] = {
            "a": {"frequency": 600, "huang_rhys": rng.uniform(), "levels": 4, "sites": [1, 2]}
        }
    sweep = {"U": [-300, 400], "system.coupling_scale": [0, 1]}
    study = load_study({"temperature": 77, "system": system, "sweep": sweep})
    found = np.concatenate([strong_transitions(point.settings.system) for point in study.points])
    window = study.frequency.axis
    assert window[0] < found.min() and found.max() < window[-1] < window[0] + 3 * np.ptp(found)
    assert 190 <= len(window) <= 305


@pytest.mark.parametrize(
    ("more", "reach"),
    [
        ({"temperature": 300, "baths.solvent.reorganization": 500}, 3 * np.sqrt(2 * 500 * 208.5)),
        ({"disorder": {"sigma": 400, "samples": 8}}, 1200),
        ({"baths.b": {"type": "brownian", "reorganization": 50, "frequency": 1500, "damping": 20}}, 1500),
        ({"baths.b": {"type": "tabulated", "table": [[1400, 0], [1500, 3000], [1600, 0]]}}, 1500),
        ({"baths.b": {"type": "exponentials", "terms": [], "white_noise": 200}}, 1500),
    ],
)
def test_the_window_allows_for_the_width_and_sidebands_of_a_line(dimer, more, reach):
    assert axis(dimer)[-1] < 12640 + reach < axis(dimer, more)[-1]


def test_a_sweep_too_long_to_diagonalise_gets_a_window_at_least_as_wide():
    rng = np.random.default_rng(0)
    system = {"hamiltonian": np.triu(200 * rng.normal(size=(5, 5))), "dipoles": rng.normal(size=5)}
    short, long = (
        axis({"temperature": 77, "system": system, "sweep": {"U": {"stop": 100, "step": step}}})
        for step in (100, 0.1)
    )
    assert long[0] <= short[0] and short[-1] <= long[-1] < long[0] + 2 * np.ptp(short)


def test_a_site_without_dipole_or_coupling_does_not_widen_the_window(dimer):
    assert axis(dimer, {"system": {"site_energies": [12400, 15000], "V": 0, "dipoles": [1, 0]}})[-1] < 13500


def test_the_window_ends_at_the_nyquist_range_unless_a_transition_lies_beyond(dimer):
    dimer["time"] = {"t1": {"stop": 1000, "step": 50}}
    nyquist = np.pi / (50 * RAD_PER_FS)
    np.testing.assert_allclose(axis(dimer)[[0, -1]], [12500 - nyquist, 12500 + nyquist], atol=3)
    assert axis(dimer, {"U": 600})[-1] > 13240


def test_what_is_given_is_kept_and_the_rest_is_chosen(dimer):
    whole = axis(dimer)
    assert axis(dimer, {"frequency": {"start": -0.3, "stop": 0.3, "step": 0.3}}).tolist() == [-0.3, 0, 0.3]
    assert set(np.diff(axis(dimer, {"frequency.step": 25}))) == {25}
    assert axis(dimer, {"frequency.start": 12001})[[0, -1]] == pytest.approx([12001, whole[-1]], abs=10)
    assert axis(dimer, {"frequency.start": 20000})[0] == 20000
    assert axis(dimer, {"frequency.stop": 12999.5})[-1] == 12999.5
    for stop in (13000, 12997.3):
        assert axis(dimer, {"frequency": {"start": 12000, "stop": stop}})[[0, -1]].tolist() == [12000, stop]
