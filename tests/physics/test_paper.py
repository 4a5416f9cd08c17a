"""What the text of Xu et al. (2011) says about its three dimers, Figs. 2 to 4."""

import numpy as np
import pytest
from physics.studies import DRUDE, simulate
from references.diagrams import Delays

UNCOUPLED = {"site_energies": [-300, 300], "V": 0, "dipoles": [3.6, 3.6]}
CASES = {
    "fig2": {},
    "fig3": {"system": {"U": 200}},
    "fig4": {"system": UNCOUPLED | {"U": 200}},
    "independent": {"system": UNCOUPLED},
    "larger U": {"system": UNCOUPLED | {"U": 300}},
}


@pytest.fixture(scope="module")
def paper():
    t = np.arange(0, 721, 6)
    system = {"site_energies": [0, 0], "V": -300, "U": 0, "dipoles": [5, -1]}
    frequency = {"start": -900, "stop": 900, "step": 10}
    study = {"baths": {"solvent": DRUDE}, "numerics": {"pade": 1, "filter": 2e-5}, "cases": CASES}
    return simulate(Delays(t, [0, 100, 1000], t, [0], t), system=system, frequency=frequency, **study)


def near(spectrum, **centres):
    return spectrum.sel({axis: slice(centre - 150, centre + 150) for axis, centre in centres.items()})


def place_of_maximum(spectrum):
    return {axis: float(spectrum[axis][index]) for axis, index in spectrum.argmax(...).items()}


@pytest.mark.parametrize("case", ["fig2", "fig3", "fig4"])
@pytest.mark.parametrize("level", [-300, 300])
def test_the_three_dimers_have_their_peaks_at_like_places(paper, case, level):
    place = place_of_maximum(near(paper.rephasing.sel(case=case, t2=0), w1=level, w3=level))
    assert place == pytest.approx({"w1": level, "w3": level}, abs=70)


def test_peaks_are_emission_and_bleach_and_valleys_are_absorption(paper):
    areas = paper.response.sel(case="fig3", t1=0, t3=0).real
    assert (areas.sel(pathway=["R1", "R2", "R3", "R4"]) > 0).all()
    assert (areas.sel(pathway=["R5", "R6"]) < 0).all()


def test_rephasing_peaks_lie_along_the_diagonal_and_nonrephasing_ones_across_it(paper):
    for name, slope in (("rephasing", 1), ("nonrephasing", -1)):
        spectrum = near(paper[name].sel(case="independent", t2=0), w1=-300, w3=-300)
        w3, w1 = place_of_maximum(spectrum).values()
        along, across = (
            sum(spectrum.sel(w1=w1 + d, w3=w3 + s * d) for d in (-50, 50)) for s in (slope, -slope)
        )
        assert along > abs(across)


def test_valleys_move_blue_with_u(paper):
    def valley(case, w1):
        return place_of_maximum(-near(paper.absorptive.sel(case=case, t2=0), w1=w1))["w3"]

    assert valley("fig3", 300) - valley("fig2", 300) == pytest.approx(200, abs=50)
    assert valley("fig4", -300) == pytest.approx(500, abs=50)
    assert valley("larger U", -300) - valley("fig4", -300) == pytest.approx(100, abs=20)


def test_cross_peaks_and_the_double_quantum_signal_need_v_or_u(paper):
    cross = np.abs(near(paper.absorptive.sel(t2=0), w1=-300, w3=300)).max(["w1", "w3"])
    double = np.abs(paper.double_quantum).max(["w3", "w2", "dq_t1"])
    for case in ("fig2", "fig3", "fig4"):
        assert cross.sel(case="independent") < 0.05 * cross.sel(case=case)
        assert double.sel(case="independent") < 0.01 * double.sel(case=case)


@pytest.mark.parametrize(("case", "U"), [("fig2", 0), ("fig3", 200), ("fig4", 200), ("larger U", 300)])
def test_the_double_quantum_signal_lies_at_the_doubly_excited_level(paper, case, U):
    size = np.hypot(paper.double_quantum, paper.double_quantum_imag).sel(case=case, dq_t1=0)
    assert place_of_maximum(size)["w2"] == pytest.approx(U, abs=100)


def test_energy_moves_downhill_only_with_v(paper):
    downhill = near(paper.absorptive, w1=300, w3=-330).sum(["w1", "w3"])
    growth = (downhill.sel(t2=1000) - downhill.sel(t2=100)) / near(paper.absorptive, w1=300, w3=300).sum(
        ["w1", "w3"]
    ).sel(t2=100)
    assert abs(growth.sel(case="fig4")) < 0.02
    assert growth.sel(case="fig3") > 0.1
