"""Spectra by pathway, peak traces and beating maps."""

import dask
import numpy as np
import pytest
import xarray as xr

from heomcore import StudyError, beating_map, pathway_spectrum, peak_trace

RAD_PER_FS = 2 * np.pi * 2.99792458e-5


def assert_same_spectrum(actual, expected):
    assert actual.dims == expected.dims
    xr.testing.assert_allclose(actual, expected, rtol=0, atol=1e-5 * float(abs(expected).max()))


@pytest.mark.parametrize(
    ("pathways", "signal"),
    [
        (["R2", "R3", "R5"], "rephasing"),
        (["R1", "R4", "R6"], "nonrephasing"),
        (["emission", "bleach", "excited_state_absorption", "R1"], "absorptive"),
        (["R7", "R8"], "double_quantum"),
    ],
)
def test_pathways_add_up_to_the_stored_signals(cases, pathways, signal):
    data = cases.open()
    spectrum = pathway_spectrum(data, pathways)
    assert_same_spectrum(spectrum, data[signal])
    assert spectrum.units == data[signal].units and pathways[0] in spectrum.long_name
    assert spectrum.w3.attrs == data.w3.attrs


def test_pump_probe_by_pathway_adds_up_and_is_the_default_without_a_map(cases):
    data = cases.open()
    assert_same_spectrum(
        pathway_spectrum(data, [f"R{n}" for n in range(1, 7)], "pump_probe"), data.pump_probe
    )
    alone = data.drop_dims(["w1", "w2"]).isel(t1=[0]).sel(case="bound", t2=300)
    absorption = pathway_spectrum(alone, "excited_state_absorption").compute()
    assert absorption.dims == ("w3",) and absorption.units == "fs"
    assert float(absorption.idxmin()) == pytest.approx(12200 + 300, abs=20)
    with pytest.raises(StudyError, match="signal is 'pump_probe'"):
        pathway_spectrum(data, "R7", signal="pump_probe")


def test_one_pathway_is_the_integral_of_its_response(cases):
    """Without the end correction, which the result records, the transform is the trapezoid rule."""
    data = cases.open().sel(case="bound", t2=100)
    assert data.t1_end_points > 0 and data.t3_end_points > 0
    data = data.assign(t1_end_points=0, t3_end_points=0)
    w1, w3 = 12200, 13100
    phase = np.exp(1j * RAD_PER_FS * ((w3 - 12450) * data.t3 - (w1 - 12450) * data.t1))
    window = np.cos(np.pi * data.t1 / 1008) * np.cos(np.pi * data.t3 / 1008)
    integral = (data.response.sel(pathway="R5") * phase * window).integrate(["t1", "t3"]).real
    assert float(pathway_spectrum(data, "R5").sel(w1=w1, w3=w3)) == pytest.approx(float(integral), rel=1e-4)


def test_each_process_lies_where_uncoupled_sites_put_it(cases):
    data = cases.open().sel(case="bound", t2=300)
    emission, bleach, absorption = (
        pathway_spectrum(data, name).sel(w1=12200).compute()
        for name in ("emission", "bleach", "excited_state_absorption")
    )
    assert abs(emission.sel(w3=12800)) < 0.05 * emission.max()
    assert bleach.sel(w3=12800) > 0.5 * bleach.max()
    assert float(absorption.idxmin()) == pytest.approx(12800 + 300, abs=20)


def test_analysis_of_a_sweep_reads_nothing_until_asked(sweep):
    def refuse(*args, **kwargs):
        raise AssertionError("data was read")

    data = sweep.open()
    with dask.config.set(scheduler=refuse):
        trace = peak_trace(pathway_spectrum(data, "bleach"), w1=12800, w3=12800, width=50)
    assert trace.dims == ("U", "system.site_energies.1", "t2")
    assert trace.chunksizes["U"] == (1,) * 7


def test_a_selected_window_or_frequency_gives_that_part_of_the_spectrum(cases):
    data = cases.open().sel(case="bound")
    selection = {"w1": 12200, "w3": slice(12000, 12500)}
    part = pathway_spectrum(data.sel(selection), ["R2", "R3", "R5"])
    assert_same_spectrum(part, data.rephasing.sel(selection))


@pytest.mark.parametrize(
    ("change", "pathways", "message"),
    [
        (lambda data: data, "R9", "unknown name 'R9'"),
        (lambda data: data, 1, "unknown name 1"),
        (lambda data: data, [], "empty"),
        (lambda data: data, ["R1", "R7"], "separately"),
        (lambda data: data.drop_vars("dq_response"), "R7", "signals include double_quantum"),
        (lambda data: data.absorptive, "R1", "Dataset"),
        (lambda data: data.isel(t1=0), "R1", "Leave t1 unselected"),
        (lambda data: data.isel(t3=slice(2, None)), "R1", "t3 is not an even grid from 0"),
        (lambda data: data.isel(w1=[0, 1, 5]), "R1", "w1 is empty or uneven"),
        (lambda data: data.sel(pathway=["R1"]), "emission", "no pathway R2"),
    ],
)
def test_pathway_spectrum_says_what_is_wrong(cases, change, pathways, message):
    with pytest.raises(StudyError, match=message):
        pathway_spectrum(change(cases.open()), pathways)


@pytest.fixture
def bowl():
    w1, w3, t2 = (
        xr.DataArray(values, coords={dim: values})
        for dim, values in (
            ("w1", np.arange(0, 101, 10.0)),
            ("w3", np.arange(0, 101, 10.0)),
            ("t2", [0, 5.0]),
        )
    )
    return (w3**2 + t2 + 1000 * w1).assign_attrs(long_name="bowl", units="fs2")


def test_a_trace_follows_the_nearest_sample_or_the_mean_of_a_square(bowl):
    nearest = peak_trace(bowl, w1=22, w3=68)
    assert nearest.values.tolist() == [24900, 24905]
    assert (float(nearest.w1), float(nearest.w3), nearest.units) == (20, 70, "fs2")
    assert peak_trace(bowl, w1=22, w3=68, width=1).values.tolist() == [24900, 24905]
    square = peak_trace(bowl, w1=20, w3=70, width=20)
    assert float(square[0]) == pytest.approx(20000 + (60**2 + 70**2 + 80**2) / 3)


def test_a_trace_takes_pump_probe_and_any_unit():
    w3 = 1e7 / np.arange(820.0, 779, -1)
    kinetics = xr.DataArray(np.outer(1e7 / w3, [1, 2]), coords={"w3": w3, "t2": [0, 100]})
    assert peak_trace(kinetics, w3="1.55 eV").values == pytest.approx([800, 1600])
    squares = peak_trace((kinetics[:, 0] - 800) ** 2, w3="800 nm", width="4.5 nm")
    assert float(squares) == pytest.approx((4 + 1 + 0 + 1 + 4) / 5)
    with pytest.raises(StudyError, match="no dimension w1"):
        peak_trace(kinetics, w1=12500, w3=12500)


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ({"w1": -300, "w3": 50}, "w1 is -300, outside the spectrum.* 0 to 100"),
        ({"w1": 50, "w3": float("nan")}, "w3 is not a finite number"),
        ({"w1": [10, 20], "w3": 50}, "w1 is not a finite number"),
        ({"w3": 50}, "w1 is missing"),
        ({"w1": 50, "w3": "3 ps"}, "w3 is '3 ps', but ps is not its kind of unit"),
        ({"w1": 50, "w3": 50, "width": -1}, "width is -1"),
    ],
)
def test_a_trace_needs_a_place_on_the_map(bowl, place, message):
    with pytest.raises(StudyError, match=message):
        peak_trace(bowl, **place)


EVEN = np.arange(0, 1001, 10.0)
UNEVEN = np.random.default_rng(1).permutation(np.r_[0:300:5.0, 300:1001:25.0])


@pytest.mark.parametrize("times", [EVEN, UNEVEN], ids=["even", "uneven"])
def test_a_beat_is_measured_on_a_background_many_times_its_size(times):
    t2 = xr.DataArray(times, coords={"t2": times})
    amplitude = xr.DataArray([0, 0.5, 2], dims="w1")
    background = 30 * np.exp(-t2 / 300) - 10
    signal = background + amplitude * np.cos(230 * RAD_PER_FS * t2 + 0.7)
    np.testing.assert_allclose(beating_map(signal, 230), amplitude, atol=2e-3)
    assert beating_map(signal, 480).max() < 0.1
    before_pump = signal.isel(t2=[1, 2]).assign_coords(t2=[-900, -30])
    phase = beating_map(xr.concat([before_pump, signal], "t2"), "28.5164 meV", phase=True)
    np.testing.assert_allclose(phase[1:], 0.7, atol=4e-3)


def test_a_complex_spectrum_tells_the_two_signs_of_a_beat_apart():
    t2 = xr.DataArray(EVEN, coords={"t2": EVEN})
    signal = 4 + 3 * np.exp(-230j * RAD_PER_FS * t2) + 1j * np.exp(230j * RAD_PER_FS * t2)
    assert [float(beating_map(signal, w)) for w in (230, -230)] == pytest.approx([3, 1])
    assert float(beating_map(signal, -230, phase=True)) == pytest.approx(-np.pi / 2)


@pytest.mark.parametrize(
    ("times", "frequency", "message"),
    [
        (EVEN, 0, "background"),
        (EVEN, 20, "2502 fs or more"),
        (EVEN, 1660, "steps below 9.04 fs"),
        (np.r_[EVEN, 5000], 230, "step of 4000 fs"),
        (EVEN[:1], 230, "at least 6 values"),
    ],
)
def test_a_beat_that_the_waiting_times_cannot_resolve_is_refused(times, frequency, message):
    with pytest.raises(StudyError, match=message):
        beating_map(xr.DataArray(times, coords={"t2": times}), frequency)
