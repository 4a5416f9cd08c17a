"""Vector dipoles: a fixed sample, and the isotropic average."""

import numpy as np
import pytest
from physics.studies import FEW, WEAK_DRUDE, difference, pinned, simulate
from references import baths, cumulant, states, systems
from references.diagrams import error
from scipy.spatial.transform import Rotation

HAMILTONIAN = [[-120, 90, -30], [90, 40, 140], [-30, 140, 210]]
DIPOLES = np.array([[1, 0.2, -0.3], [-0.4, 0.9, 0.1], [0.3, -0.5, 0.8]])
TRIMER = {"hamiltonian": HAMILTONIAN, "dipoles": DIPOLES.tolist(), "U": 130}
POLARIZATIONS = pytest.mark.parametrize(
    "polarization", ["xxxx", "xxyy", "xyxy", "zyyz", [45, -45, 90, 0], [10, 75, 130, 20]], ids=str
)


def fields(polarization):
    if isinstance(polarization, str):
        return np.eye(3)[["xyz".index(letter) for letter in polarization]]
    angles = np.radians(polarization)
    return np.c_[np.cos(angles), np.sin(angles), np.zeros(4)]


def sum_over_states(projections):
    return states.solve(systems.aggregate(HAMILTONIAN, projections, 130), FEW, reference=0, temperature=77)


def icosahedral_average(solve, polarization, dipoles):
    """The 60 rotations average every tensor up to rank five exactly."""
    turned = [solve(fields(polarization) @ turn.apply(dipoles).T) for turn in Rotation.create_group("I")]
    return {name: np.mean([result[name] for result in turned], axis=0) for name in turned[0]}


@POLARIZATIONS
def test_a_fixed_sample(polarization):
    result = simulate(
        system=TRIMER, polarization=polarization, orientation="fixed", numerics={"tolerance": 1e-8}
    )
    assert error(result, sum_over_states(fields(polarization) @ DIPOLES.T)) < 1e-6


@POLARIZATIONS
def test_the_average_is_that_over_the_icosahedral_rotations(polarization):
    result = simulate(system=TRIMER, polarization=polarization, numerics={"tolerance": 1e-8})
    assert error(result, icosahedral_average(sum_over_states, polarization, DIPOLES)) < 1e-6


def test_crossed_polarizations_with_a_bath():
    system, angles = {"site_energies": [-80, 100], "dipoles": DIPOLES[:2].tolist(), "U": 50}, [45, -45, 90, 0]
    result = simulate(system=system, baths={"b": WEAK_DRUDE}, polarization=angles, numerics=pinned(depth=10))
    noises = cumulant.on_each_site(baths.pade_exponentials(baths.drude(20, 60), 77, 0).lineshape, 2)

    def solve(projections):
        return cumulant.solve([-80, 100], projections, noises, FEW, reference=0, U=50)

    assert error(result, icosahedral_average(solve, angles, DIPOLES[:2])) < 1e-6


def test_a_monomer_has_a_fifth_of_the_signal_and_an_anisotropy_of_two_fifths():
    study = {"baths": {"b": WEAK_DRUDE}, "numerics": pinned(depth=4)}
    sweep = {"polarization": ["xxxx", "xxyy", "magic"]}
    result = simulate(system={"site_energies": [30], "dipoles": [[1, 2, -2]]}, sweep=sweep, **study)
    aligned = simulate(system={"site_energies": [30], "dipoles": [3]}, **study)
    parallel, crossed, magic = result.response.values
    np.testing.assert_allclose(parallel[:4, 0, 0, 0], 3**4 / 5, rtol=1e-7)
    assert difference(parallel, aligned.response / 5) < 1e-7
    assert difference(parallel - crossed, 0.4 * (parallel + 2 * crossed)) < 1e-7
    assert difference(magic, (parallel + 2 * crossed) / 3) < 1e-6
    assert difference(result.linear_response[1], aligned.linear_response / 3) < 1e-7
