"""Decay-associated spectra, the anisotropy and the centre line slope, against closed forms."""

import numpy as np
import pytest
import xarray as xr

import heomcore
from heomcore import StudyError, StudyWarning, anisotropy, center_line_slope, decay_spectra

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def axis(dim, values):
    return xr.DataArray(np.asarray(values, float), coords={dim: values})


W1, W3 = axis("w1", np.arange(11500, 13501, 50)), axis("w3", np.arange(11500, 13501, 25))
DECADES = axis("t2", np.r_[-500, -100, 0, np.geomspace(10, 5e6, 50)])


def band(w, centre, width=250):
    return np.exp(-(((w - centre) / width) ** 2) / 2)


def decaying(constants, t2=DECADES):
    """Return overlapping bands of either sign, and their decay. Before the pump there is an artefact."""
    spectra = [(-0.6) ** k * band(W3, 12000 + 280 * k) for k in range(len(constants))]
    signal = sum(spectrum * np.exp(-abs(t2) / tau) for spectrum, tau in zip(spectra, constants, strict=True))
    return xr.concat(spectra, "component"), signal.where(t2 >= 0, 7)


@pytest.mark.filterwarnings("error::heomcore.StudyWarning")
@pytest.mark.parametrize(
    ("constants", "t2"),
    [
        ([30, 900, 4e4, 2e6], DECADES),
        ([200, 320, np.inf], DECADES),
        ([1.1e4, 5.9e4], DECADES.sel(t2=slice(3e3, 3e5))),
        ([150, 4e4], axis("t2", np.arange(1000, -1, -50))),
    ],
    ids=["fs to ns", "close and lasting", "late start", "far beyond the last time"],
)
def test_time_constants_and_spectra_are_found_without_a_start(constants, t2):
    spectra, signal = decaying(constants, t2)
    found = decay_spectra(1e-4 * signal, len(constants))
    np.testing.assert_allclose(found.time_constant, constants, rtol=1e-4)
    np.testing.assert_allclose(found.spectrum, 1e-4 * spectra, atol=1e-8)
    assert found.residual < 1e-7 and found.time_constant.units == "fs"


def test_noise_and_gaps_of_a_measurement_are_no_obstacle():
    spectra, signal = decaying([300, 1.2e4, np.inf])
    random = np.random.default_rng(0)
    signal = (signal + 0.01 * random.standard_normal(signal.shape)).where(random.random(signal.shape) > 0.05)
    signal[10:13], signal[:, 20], signal[40, :38] = np.nan, np.nan, np.nan
    found = decay_spectra(signal, 3)
    np.testing.assert_allclose(found.time_constant[:2], [300, 1.2e4], rtol=0.03)
    assert found.time_constant[2] > 2e8
    assert float(found.residual * abs(signal.sel(t2=slice(0, None))).max()) == pytest.approx(0.01, rel=0.1)
    assert np.flatnonzero(found.spectrum.isnull().any("component")).tolist() == [10, 11, 12, 40]
    assert abs(found.spectrum - spectra).max() < 0.03


def test_each_point_of_a_lazy_sweep_of_maps_gets_its_own_fit():
    time = axis("V", [400, 2500])
    maps = band(W1, 12800) * (band(W3, 12800) - band(W3, 12200)) * np.exp(-abs(DECADES) / time)
    maps = (maps + band(W1, 12800) * band(W3, 12200) * np.exp(-abs(DECADES) / 1e6)).transpose(
        "V", "w3", "t2", "w1"
    )
    found = decay_spectra(maps.astype("float32").chunk(V=1), 2)
    assert found.spectrum.dims == ("V", "component", "w3", "w1")
    np.testing.assert_allclose(found.time_constant, [[400, 1e6], [2500, 1e6]], rtol=1e-4)
    np.testing.assert_allclose(found.spectrum.sel(component=2, w3=12200, w1=12800), 1, rtol=1e-4)
    trace = heomcore.peak_trace(maps.sel(V=400), w1=12800, w3=12200)
    np.testing.assert_allclose(decay_spectra(trace, 2).time_constant, [400, 1e6], rtol=1e-4)


def test_what_the_data_cannot_tell_is_said():
    t2 = DECADES.sel(t2=slice(0, 1e4))
    with pytest.warns(StudyWarning, match="nearly coincide"):
        decay_spectra(band(W3, 12500) * t2 * np.exp(-t2 / 500), 2)
    with pytest.warns(StudyWarning, match="only a bound"):
        decay_spectra(decaying([5, 3000], axis("t2", np.arange(0, 5000, 200)))[1], 2)
    assert decay_spectra(0 * W3 * t2, 2).time_constant.isnull().all()


@pytest.mark.parametrize(
    ("change", "count", "message"),
    [
        (lambda signal: signal, 0, "count is 0"),
        (lambda signal: signal, 1.5, "whole number"),
        (lambda signal: signal.isel(t2=slice(4)), 2, "takes 3 waiting times from 0 up, but signal has 2"),
        (lambda signal: signal.isel(t2=5), 1, "no dimension t2"),
        (lambda signal: 1j * signal, 1, "complex"),
    ],
)
def test_a_global_fit_says_what_is_wrong(change, count, message):
    with pytest.raises(StudyError, match=message):
        decay_spectra(change(decaying([100])[1]), count)


@pytest.mark.filterwarnings("ignore::heomcore.StudyWarning")
def test_the_anisotropy_of_two_dipoles_follows_their_angle(dimer):
    """Without coupling, emission probes the site that was pumped, and excited-state absorption the other."""
    angle = np.radians(70)
    system = {"site_energies": [12200, 12800], "dipoles": [[1, 0, 0], [np.cos(angle), np.sin(angle), 0]]}
    study = dimer(system=system, signals=["pump_probe"], sweep={"polarization": ["xxxx", "xxyy"]})
    study["time"]["t2"] = 3000  # by when the coherence between the sites has gone
    data = heomcore.simulate(study)
    for process, expected in (
        ("emission", 0.4),
        ("excited_state_absorption", (3 * np.cos(angle) ** 2 - 1) / 5),
    ):
        r = anisotropy(*heomcore.pathway_spectrum(data, process)).dropna("w3")
        assert 10 < len(r) < data.sizes["w3"]
        np.testing.assert_allclose(r, expected, atol=1e-3)


def test_the_anisotropy_is_masked_by_the_size_of_its_denominator():
    isotropic = axis("w3", [1, 2, 3, 4]).copy(data=[-100, 0, 0.9, -1.1])
    parallel, perpendicular = (1 + 2 * 0.1) * isotropic, (1 - 0.1) * isotropic
    np.testing.assert_allclose(anisotropy(parallel, perpendicular), [0.1, np.nan, np.nan, 0.1])
    np.testing.assert_allclose(anisotropy(parallel, perpendicular, floor=0), [0.1, np.nan, 0.1, 0.1])
    with pytest.raises(StudyError, match="different axes"):
        anisotropy(parallel, perpendicular[1:])
    with pytest.raises(StudyError, match="floor is 5"):
        anisotropy(parallel, perpendicular, 5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_centre_line_slope_of_a_gaussian_peak_is_its_correlation(sign):
    """The ridge moves down with time, and has a stronger peak of the other sign beside it."""
    t2 = axis("t2", [0, 100, 300, 2000])
    correlation = 0.95 * np.exp(-t2 / 200)
    ridge = 12500 - 80 * (1 - correlation) + correlation * (W1 - 12500)
    peak = band(W1, 12500, 130) * band(W3, ridge, 130 * np.sqrt(1 - correlation**2))
    maps = sign * (peak - 3 * band(W1, 12500) * band(W3, 13100, 60))
    slope = center_line_slope(maps.chunk(t2=2), "800 nm", 12460, 300)
    np.testing.assert_allclose(slope, correlation, atol=0.005)
    assert center_line_slope(0 * maps, 12500, 12500, "20 nm").isnull().all()
    with pytest.raises(StudyError, match="fewer than 3 samples"):
        center_line_slope(maps, 12500, 12500, 60)


def test_a_swept_variable_may_not_be_mistaken_for_the_components():
    with pytest.raises(StudyError, match="signal has the coordinate component"):
        decay_spectra(np.exp(-abs(DECADES) / 300) * axis("component", [1, 2]), 1)
