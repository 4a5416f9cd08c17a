"""The canonical form of each type of bath and of `correlation`, and the message for each bad value."""

import numpy as np
import pytest
from making import lists

from heomcore._errors import StudyError
from heomcore._input.kinds import POSITIVE, Real, Whole
from heomcore._input.settings import key
from heomcore._study import load_study
from heomcore.baths import Bath, Drude, Ohmic
from heomcore.baths._base import BATH_TYPES, reorganization_key

DRUDE = {"type": "drude", "reorganization": 60}
BROWNIAN = {"type": "brownian", "frequency": 300, "damping": 20}
LOGNORMAL = {"type": "lognormal", "frequency": 38, "width": 0.7}
OHMIC = {"type": "ohmic", "reorganization": 50, "cutoff": 100}
MODES = {"type": "modes", "table": [[700, 0.05, 20], [200, 0.1]], "damping": 10}
TABLE = [[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]]


def study_with(bath, **more):
    system = {"site_energies": [12400, 12500, 12600], "V": -100, "dipoles": [1, 1, 1]}
    return load_study({"temperature": 77, "system": system, "baths": {"b": bath}, **more})


def spec_of(bath):
    return study_with(bath).points[0].settings.baths[0]


def test_a_huang_rhys_factor_becomes_a_reorganization_energy():
    assert spec_of(BROWNIAN | {"huang_rhys": 0.25}) == spec_of(BROWNIAN | {"reorganization": 75})
    assert spec_of({"type": "b777"}) == spec_of({"type": "b777", "huang_rhys": 1.3})
    assert spec_of({"type": "b777"}).reorganization == pytest.approx(102, abs=0.5)


def test_a_cutoff_becomes_a_correlation_time():
    assert spec_of(DRUDE | {"cutoff": "10 rad/ps"}) == spec_of(DRUDE | {"correlation_time": 100})
    in_fs = 1e15 / (2 * np.pi * 2.99792458e10 * 53)
    assert spec_of(DRUDE | {"cutoff": 53}) == spec_of(DRUDE | {"correlation_time": in_fs})
    w = np.array([10, 53, 400])
    found = Drude(reorganization=60, cutoff=53).spectral_density(w)
    np.testing.assert_allclose(found, 2 * 60 * 53 * w / (w**2 + 53**2), rtol=1e-12)


def test_a_cutoff_can_be_swept_or_replaced_in_a_case():
    swept = study_with(DRUDE, sweep={"baths.b.cutoff": ["10 rad/ps", "20 rad/ps"]})
    cases = {"a": {}, "b": {"baths.b": {"cutoff": None, "correlation_time": 50}}}
    for study in (swept, study_with(DRUDE | {"cutoff": "10 rad/ps"}, cases=cases)):
        assert [point.settings.baths[0].correlation_time for point in study.points] == [100, 50]
        assert load_study(study.resolved).points == study.points


def test_modes_are_sorted_and_filled_in():
    table = spec_of(MODES | {"table": [*MODES["table"], [900, 0]]}).table
    assert lists(table) == [[200, 0.1, 10], [700, 0.05, 20]]


@pytest.mark.parametrize(
    ("bath", "key", "fitted"),
    [
        (BROWNIAN, "huang_rhys", False),
        (LOGNORMAL, "huang_rhys", True),
        (LOGNORMAL, "reorganization", True),
        ({"type": "b777"}, "huang_rhys", True),
        (OHMIC, "reorganization", True),
        (MODES | {"table": [[200, 0.1]]}, "table.1.2", True),
    ],
)
def test_a_swept_strength_starts_with_no_bath_and_is_resolved(bath, key, fitted):
    study = study_with(bath, sweep={f"baths.b.{key}": [0, 0.5, 1]})
    none, half, whole = (point.settings.baths for point in study.points)
    assert none == ()
    assert (half[0]._at().is_fitted, half[0]._at().uses_pade) == (fitted, not fitted)
    weak, strong = (specs[0].correlation_function([5, 50, 500], 77) for specs in (half, whole))
    np.testing.assert_allclose(2 * weak, strong, rtol=1e-10)
    again = load_study(study.resolved)
    assert [point.settings for point in again.points] == [point.settings for point in study.points]
    assert again.resolved == study.resolved


def test_a_default_is_resolved_unless_a_case_changes_the_type():
    assert study_with(OHMIC).resolved["baths"]["b"]["power"] == 1
    study = study_with(OHMIC, cases={"a": {}, "b": {"baths.b": {"type": "b777", "cutoff": None}}})
    assert [point.settings.baths[0].type for point in load_study(study.resolved).points] == [
        "ohmic",
        "b777",
    ]


@pytest.mark.parametrize(
    ("bath", "reach"),
    [
        (MODES | {"table": [[200, 0.02], [1500, 0.05]]}, 1500),
        (LOGNORMAL | {"huang_rhys": 0.3, "frequency": 1200, "width": 0.1}, 1300),
        (OHMIC | {"reorganization": 300, "cutoff": 300, "power": 4}, 1500),
        ({"type": "b777"}, 450),
    ],
)
def test_the_window_holds_the_sidebands(bath, reach):
    bare, dressed = (study_with(b).frequency.axis for b in (OHMIC | {"reorganization": 0}, bath))
    assert reach < dressed[-1] - bare[-1] < 2.5 * reach


def test_correlation_in_canonical_form():
    for ones in (1, np.ones((3, 3))):
        assert spec_of(OHMIC | {"correlation": ones}) == spec_of(OHMIC | {"shared": True})
    assert spec_of(OHMIC | {"correlation": 1, "shared": True}).shared
    for none in (0, np.eye(3)):
        assert spec_of(OHMIC | {"correlation": none}) == spec_of(OHMIC)
    assert spec_of(OHMIC | {"correlation": 0.4, "sites": [2]}) == spec_of(OHMIC | {"sites": [2]})
    assert spec_of(OHMIC | {"correlation": -1, "sites": [1, 3]}).correlation == ((1, -1), (-1, 1))
    spec = spec_of(OHMIC | {"correlation": TABLE, "sites": [3, 1, 2]})
    assert (spec.sites, spec.shared) == ((1, 2, 3), False)
    assert lists(spec.correlation) == [[1, -0.1, 0.5], [-0.1, 1, 0.2], [0.5, 0.2, 1]]
    assert spec._at(77) is spec_of(OHMIC)._at(77)


def test_correlation_from_a_file_and_in_a_sweep(tmp_path):
    np.savetxt(tmp_path / "c.txt", np.tril(TABLE))
    study = study_with(OHMIC, sweep={"baths.b.correlation": [str(tmp_path / "c.txt"), -0.5]})
    found = [lists(point.settings.baths[0].correlation) for point in load_study(study.resolved).points]
    assert found == [TABLE, (1.5 * np.eye(3) - 0.5).tolist()]


@pytest.mark.parametrize(
    ("bath", "message"),
    [
        (BROWNIAN, "baths.b.reorganization is missing. Give it in cm⁻¹, or give huang_rhys."),
        (DRUDE, "baths.b.correlation_time is missing. Give 1/γ in fs, or γ in cm⁻¹ as cutoff."),
        (DRUDE | {"cutoff": 53, "correlation_time": 100}, "has both correlation_time and cutoff"),
        (DRUDE | {"cutoff": "100 fs"}, "baths.b.cutoff is '100 fs'"),
        (LOGNORMAL, "baths.b.reorganization is missing"),
        ({"type": "b777", "reorganization": 0, "huang_rhys": 1}, "baths.b has both"),
        (BROWNIAN | {"huang_rhys": -1}, "baths.b.huang_rhys is -1. Give at least 0."),
        (OHMIC | {"huang_rhys": 1}, "baths.b.huang_rhys is an unknown key"),
        (OHMIC | {"power": 0}, "baths.b.power is 0. Give a positive number."),
        (OHMIC | {"power": 11}, "baths.b.power is 11. Give at most 10."),
        (OHMIC | {"cutoff": 0}, "baths.b.cutoff is 0. Give a positive number."),
        (LOGNORMAL | {"huang_rhys": 1, "width": 50}, "baths.b.width is 50. Give at most 1.5."),
        (MODES | {"damping": None}, "baths.b.table has no damping in row 2"),
        (MODES | {"table": [[200, -0.1]]}, "Huang–Rhys factor -0.1 in row 1. Give 0 or more."),
        (MODES | {"table": [[0, 0.1]]}, "the frequency 0 in row 1"),
        (MODES | {"table": [[200, 0.1, 0]]}, "system.vibrations"),
        (MODES | {"table": [[200]]}, "1 number in row 1"),
        (MODES | {"table": [200, 0.1]}, "Give a row for each mode"),
        (MODES | {"table": []}, "baths.b.table is []"),
        (MODES | {"table": [[200, "1+2j"]]}, "complex"),
        (MODES | {"table": [[1, 8, 0.1], [2, 9, 0.1]]}, "counts the rows"),
        (MODES | {"table": [[200, 0.001]] * 501}, "the limit is"),
        (
            OHMIC | {"correlation": -0.6},
            "baths.b.correlation is -0.6, which not every pair of 3 sites can have",
        ),
        (OHMIC | {"correlation": 1.1}, "from -0.5 to 1"),
        (OHMIC | {"correlation": float("nan")}, "baths.b.correlation is NaN"),
        (OHMIC | {"correlation": True}, "Give a number, a table"),
        (OHMIC | {"correlation": 0.5, "shared": True}, "cannot go with shared"),
        (OHMIC | {"correlation": TABLE, "sites": [1, 2]}, "has 3 rows, but the bath has 2 sites"),
        (OHMIC | {"correlation": 2 * np.eye(3)}, "2 on the diagonal in row 1"),
        (OHMIC | {"correlation": [[1], [0.9, 1], [-0.9, 0.9, 1]]}, "the eigenvalue -0.8"),
        (OHMIC | {"correlation": [[1, 0.2], [0.3, 1]], "sites": [1, 2]}, "not Hermitian"),
    ],
)
def test_bad_values(bath, message):
    with pytest.raises(StudyError) as error:
        study_with(bath)
    assert message in str(error.value) and "\n" not in str(error.value)


def test_blocks_have_no_sites_to_correlate():
    system = {"blocks": {"H_gg": [[0]], "H_ee": [[9000]], "mu_eg": [[1]]}}
    with pytest.raises(StudyError, match="baths.b.correlation cannot go with system.blocks"):
        study_with(OHMIC | {"correlation": 0.5, "operator": {"Q_ee": [[1]]}}, system=system)


@pytest.fixture
def new_type():
    """It shares the names of two keys with other types, but not their defaults."""

    class Stretched(Bath):
        type = "stretched"

        reorganization: float = reorganization_key()
        cutoff: float = key(Real("energy", POSITIVE), "ω_c")
        terms: int = key(Whole(), "a count", default=2)
        stretch: float = key(Real(), "an exponent", default=1.5)

        def _thermal(self, temperature):
            return Ohmic(reorganization=self.reorganization, cutoff=self.cutoff)._thermal(temperature)

    yield {"type": "stretched", "reorganization": 50, "cutoff": 100}
    del BATH_TYPES["stretched"]


@pytest.mark.parametrize("given", [{}, {"terms": 2.0}])
def test_a_new_type_is_recorded_with_its_own_defaults_and_loads_again(new_type, given):
    study = study_with(new_type | given)
    recorded = study.resolved["baths"]["b"]
    assert recorded == new_type | {"shared": False, "stretch": 1.5, "terms": 2}
    assert isinstance(recorded["terms"], int) and isinstance(recorded["cutoff"], float)
    assert load_study(study.resolved).points[0].settings == study.points[0].settings
