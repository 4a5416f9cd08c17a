"""The figures of finite pulses, populations and structures, and those results as they are stored."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from figures.test_drawing import built, text_of
from matplotlib.patches import Polygon
from study.structures import pdb, pigment
from workflow.driving import assert_same_as_simulate

import heomcore
from heomcore._figures.draw import draw_figure

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def results(dimer, store, tmp_path_factory):
    path = tmp_path_factory.mktemp("structure") / "dimer.pdb"
    path.write_text(pdb(pigment("A", 7, [0, 0, 0], [1, 0, 0]) + pigment("$", 9, [11, 0, 0], [0.6, 0.8, 0])))
    pump, probe = {"center": 12200, "duration": 40}, {"center": 12800, "duration": 30}
    study = dimer(
        system={"structure": {"file": str(path), "dipoles": {"BCL": 5}}, "site_energies": [12200, 12800]},
        signals=["absorptive", "pump_probe", "absorption", "populations"],
        initial_state={"exciton": 2},
        cases={"finite": {"pulses": [pump, pump, probe]}, "impulsive": {}},
        numerics={"tolerance": 0.02},
    )
    study["time"]["t2"] = [0, 50, 100, 150, 200, 300]
    return store(study)


def test_the_stored_results_are_those_of_simulate(results):
    assert_same_as_simulate(results.folder, results.study)
    with xr.open_dataset(results.folder / "spectra.nc") as plain, results.open() as data:
        assert (plain.density_imag == data.density.imag).all() and abs(data.density.imag).max() > 1e-3
        assert plain.site_label.values.tolist() == ["BCL A7", "BCL $9"]
        linear = complex(data.linear_response.sel(case="finite", t1=48))
        dipoles = 5 * np.array([[1, 0, 0], [0.6, 0.8, 0]])
    root = heomcore.ados_at(results.folder, 48, case="finite").ados.values[:, 0, :, 0]
    assert np.einsum("am,ma", root, dipoles) / 3 == pytest.approx(linear, abs=0.05)


def test_pump_probe_is_stored_by_pathway_under_finite_pulses(results):
    with results.open() as data:
        names = ["emission", "bleach", "excited_state_absorption", "overlap"]
        parts = xr.concat(
            [heomcore.pathway_spectrum(data, name, "pump_probe") for name in names], "process"
        ).compute()
        assert abs(parts.sum("process") - data.pump_probe).max() < 1e-5 * data.pump_probe.max()
        impulsive = data.sel(case="impulsive").drop_vars("pump_probe_parts")
        direct = heomcore.pathway_spectrum(impulsive, "bleach", "pump_probe").compute()
    assert abs(parts[1].sel(case="impulsive") - direct).max() < 1e-5 * direct.max()
    _, bleach, absorption, overlap = parts.sel(case="finite")
    late = {"w3": 12800, "t2": 300}
    assert bleach.sel(late) > 0 > absorption.sel(late)
    assert abs(overlap.sel(t2=0)).max() > 0 == abs(overlap.sel(t2=300)).max()


def test_the_lasers_spectra_stand_beside_each_map(results):
    figure = built(results, "finite")
    strips = [patch for patch in figure.axes[0].patches if isinstance(patch, Polygon)]
    assert len(strips) == 2 * 4 and "Yellow" in text_of(figure)
    for axis, strip, expected in zip((0, 1), strips[:2], (12200, 12800), strict=True):
        along, height = strip.xy[:, axis], strip.xy[:, 1 - axis]
        assert 11900 + 1400 * (along[height.argmax()] - along[0]) / np.ptp(along) == pytest.approx(expected)
    assert "Yellow" not in text_of(built(results, "impulsive"))


def test_populations_are_drawn_with_their_residues(results):
    sites, *_ = built(results, "finite_populations").axes
    with results.open() as data:
        expected = data.populations.sel(case="finite").values.T
    np.testing.assert_allclose([line.get_ydata() for line in sites.lines], expected, atol=1e-7)
    assert [text.get_text() for text in sites.get_legend().texts] == ["1  BCL A7", r"2  BCL \$9"]


def test_the_structure_keeps_distances_and_angles(results):
    assert "impulsive_structure" not in results.jobs
    face = built(results, "finite_structure").axes[0]
    coupling, arrows = face.collections
    assert np.linalg.norm(np.diff(coupling.get_segments()[0], axis=0)) == pytest.approx(1.1)
    first, second = np.column_stack([arrows.U, arrows.V])
    assert first @ second / (first @ first) == pytest.approx(0.6)


def test_sites_that_hide_each_other_have_their_numbers_apart(dimer, store):
    """Three triangles, stacked along the line of sight."""
    positions = [[x, y, z] for z in (0, 0.4, 0.8) for x, y in ((0, 0), (3, 0), (0, 2))]
    system = {"site_energies": [12500] * 9, "V": 0, "dipoles": [[1, 1, 0]] * 9, "positions": positions}
    figure = built(store(dimer(system=system, signals=["absorption"], baths={})), "structure")
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 9 and not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_populations_name_the_states_and_show_what_has_decayed(dimer, store):
    study = dimer(signals=["populations"], initial_state={"site": 2}, baths={}, numerics={})
    study["system"] |= {"states": {"$trap": {"energy": 12000}}, "lifetimes": {"$trap": "10 ps"}}
    study["system"]["transfers"] = [{"from": 2, "to": "$trap", "time": "1 ps"}]
    study["time"] = {"t2": {"start": 100, "stop": 1e5, "count": 13, "spacing": "log"}}
    figure = built(store(study), "populations")
    sites, leaks = ({line.get_label(): line for line in ax.lines} for ax in figure.axes[:2])
    assert list(sites) == ["1", "2", r"3  \$trap", "decayed"] and list(leaks) == [r"3  \$trap"]
    assert leaks[r"3  \$trap"].get_color() == sites[r"3  \$trap"].get_color()
    t, decayed = sites["decayed"].get_data()  # in ps
    np.testing.assert_allclose(decayed, 1 - (10 * np.exp(-t / 10) - np.exp(-t)) / 9, atol=1e-3)
    assert figure.axes[0].get_xscale() == "log"


def test_every_figure_can_be_drawn(results, dimer, store):
    sweep = {"pulses.center": np.linspace(12200, 12800, 7), "initial_state.site": [1, 2]}
    study = dimer(signals=["absorptive", "populations"], pulses={"duration": 30}, sweep=sweep)
    for own in (results, store(study)):
        for job in (job for job in own.jobs.values() if not job.name.startswith(("impulsive", "bath"))):
            draw_figure(job, own.folder)
            assert (own.folder / "figures" / job.files[0]).stat().st_size > 5000


def test_an_ensemble_with_all_of_it_is_stored_as_it_is_simulated(dimer, store):
    study = dimer(
        signals=["absorptive", "double_quantum", "populations"],
        initial_state={"exciton": 1},
        pulses={"center": 12500, "duration": 12},
        disorder={"sigma": 30, "samples": 2},
        time={"t1": {"stop": 96, "step": 8}, "t3": {"stop": 96, "step": 8}, "t2": [0, 60]},
        numerics={"pade": 0, "depth": 1, "tolerance": 0.03},
        sweep={"pulses.chirp": [0, 40]},
    )
    study["system"] |= {"V": 60, "overtones": {"anharmonicity": 90}}
    assert_same_as_simulate(store(study).folder, study)
