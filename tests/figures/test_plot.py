"""The public plot functions."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.path import Path

from heomcore import StudyError, peak_trace, plot
from heomcore._figures.contours import LEVELS


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def data(cases):
    return cases.open().sel(case="bound")


def outlines(path):
    return np.split(path.vertices, np.flatnonzero(path.codes == Path.MOVETO)[1:])


def test_a_map_has_w3_upwards_and_a_scale_centred_on_zero(data, ax):
    spectrum = data.absorptive.sel(t2=300, w1=slice(12000, 13000))
    assert plot.spectrum_2d(spectrum.T.isel(w3=slice(None, None, -1)), ax=ax) is ax
    (contours,) = ax.collections
    # Each patch covers what lies beyond its level, so the last one over a sample gives its colour.
    inner = spectrum.isel(w1=slice(1, -1), w3=slice(1, -1)).compute()
    samples, shown = np.dstack(np.meshgrid(inner.w1, inner.w3)).reshape(-1, 2), np.zeros(inner.size)
    for path, value in zip(contours.get_paths(), contours.get_array(), strict=True):
        crossings = sum(Path(outline).contains_points(samples) for outline in outlines(path))
        shown[crossings % 2 == 1] = value
    edges = float(spectrum.max()) * LEVELS[1:-1]
    np.testing.assert_array_equal(np.searchsorted(edges, shown), np.searchsorted(edges, inner.values.ravel()))
    assert contours.norm(float(spectrum.max()) / 2) == pytest.approx(0.75)  # the colours run linearly
    assert (ax.get_xlim(), ax.get_ylim()) == ((12000, 13000), (11900, 13300))
    assert contours.get_clim() == (-float(spectrum.max()), float(spectrum.max()))
    assert "omega_3" in ax.get_ylabel() and "t2 = 300 fs" in ax.get_title()
    assert contours.colorbar.ax.get_ylabel() == "absorptive"


def test_a_double_quantum_map_takes_a_given_scale_and_has_its_own_diagonal(data, ax):
    plot.spectrum_2d(
        data.double_quantum.sel(dq_t1=[0]), ax=ax, limit=abs(data.absorptive).max(), colorbar=False
    )
    assert ax.collections[0].get_clim()[1] == float(abs(data.absorptive).max())
    assert ax.collections[0].colorbar is None
    assert "omega_2" in ax.get_xlabel()
    np.testing.assert_array_equal(ax.lines[0].get_data(), [(23800, 26600), (11900, 13300)])


@pytest.mark.filterwarnings("error")
def test_empty_maps_single_samples_and_any_name_draw(data, ax):
    spectrum = data.absorptive.sel(t2=0).assign_coords(case=r"$\oops{$")
    gaps = spectrum.where(spectrum.w1 != spectrum.w3), np.nan * spectrum
    for awkward in (0 * spectrum, *gaps, spectrum.isel(w1=[3]), spectrum.isel(w1=[3], w3=[4])):
        plot.spectrum_2d(awkward, ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.collections[0].get_clim() == (-1, 1)
    assert r"\$\oops{\$" in ax.get_title()


def test_curves_hold_their_data_and_are_labelled_by_the_selection(data, ax):
    plot.spectrum_1d(data.absorption, ax=ax)
    plot.spectrum_1d(data.pump_probe.sel(t2=50), ax=ax, color="red", label="mine")
    absorption, pump_probe = ax.lines
    np.testing.assert_array_equal(absorption.get_data(), [data.w1, data.absorption])
    np.testing.assert_array_equal(pump_probe.get_ydata(), data.pump_probe.sel(t2=50))
    assert (absorption.get_label(), pump_probe.get_label()) == ("case = bound", "mine")
    assert pump_probe.get_color() == "red"


def test_spectra_take_units_and_a_window_which_later_curves_keep(data, ax):
    plot.spectrum_1d(data.absorption, ax=ax, units="nm", window=["830 nm", 12500])
    plot.spectrum_1d(data.pump_probe.sel(t2=50), ax=ax)
    np.testing.assert_allclose(ax.lines[1].get_data(), [1e7 / data.w3, data.pump_probe.sel(t2=50)])
    assert ax.get_xlim() == pytest.approx((800, 830)) and ax.get_xlabel() == r"$\lambda_3$ (nm)"
    with pytest.raises(StudyError, match="these axes show nm"):
        plot.spectrum_1d(data.absorption, ax=ax, units="eV")
    ax.clear()
    assert plot.spectrum_1d(data.absorption, ax=ax, units="eV").get_ylabel() == "absorption"


def test_a_map_in_nm_has_its_peak_and_its_diagonal_at_their_wavelengths(data, ax):
    spectrum = data.double_quantum.sel(dq_t1=0).compute()
    plot.spectrum_2d(spectrum, ax=ax, units="nm")
    (contours,), peak = ax.collections, spectrum[spectrum.argmax(...)]
    strongest = contours.get_paths()[contours.get_array().argmax()]
    assert strongest.contains_point((1e7 / peak.w2, 1e7 / peak.w3))
    np.testing.assert_allclose(2 * ax.lines[0].get_xdata(), ax.lines[0].get_ydata())


def test_the_default_window_holds_all_curves_and_close_values_keep_their_digits(ax):
    w = xr.DataArray(np.arange(5000.0, 25000, 10), dims="w1")
    for centre, coupling in ((14000, 515.196), (16000, 515.204)):
        line = np.exp(-(((w - centre) / 100) ** 2)).assign_coords(w1=w, V=coupling, U=7)
        plot.spectrum_1d(line, ax=ax)
        assert centre > 14000 or ax.lines[0].get_label() == "V = 515, U = 7"
    assert ax.get_xlim() == pytest.approx((13750, 16250), abs=50)
    assert [line.get_label() for line in ax.lines] == ["V = 515.196", "V = 515.204"]


@pytest.fixture
def transient(data):
    times = [-100, 0, 10, 100, 1e3, 1e4, 1e5]
    return data.pump_probe.compute().assign_coords(t2=times)


def test_pump_probe_over_decades_is_drawn_in_ps_with_its_negative_delays(transient):
    left, right = Figure().subplots(1, 2)
    plot.spectrum_2d(transient, ax=left, units="eV")
    np.testing.assert_array_equal(left.collections[0].get_array(), transient.T)
    assert (left.get_yscale(), left.get_ylim(), left.get_ylabel()) == ("symlog", (-0.1, 100), "$t_2$ (ps)")
    assert left.get_xlim() == pytest.approx(np.array([11900, 13300]) / 8065.544)

    trace = peak_trace(transient, w3=12200)
    plot.trace(trace.sel(t2=slice(10, None)), ax=right, units="nm")
    plot.trace(trace.sel(t2=slice(None, 100)), ax=right)  # alone, this one would be linear and in fs
    np.testing.assert_allclose(right.lines[1].get_xdata(), [-0.1, 0, 0.01, 0.1])
    assert right.get_xscale() == "symlog" and right.get_xlim()[0] <= -0.1
    assert right.lines[0].get_label() == "w3 = 820 nm"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("shape", "size"), [((1, 3), (10, 3)), ((2, 2), (7, 5.5))])
def test_plots_fit_a_constrained_layout_with_their_colour_bars(data, transient, shape, size):
    figure = Figure(size, layout="constrained")
    first, *others = figure.subplots(*shape).flat
    plot.spectrum_2d(transient, ax=first)
    for ax in others:
        plot.spectrum_2d(data.absorptive.sel(t2=100), ax=ax)
    figure.draw_without_rendering()
    boxes = [ax.get_tightbbox() for ax in figure.axes]
    assert len(boxes) == 2 * (1 + len(others))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    numbers = [label.get_window_extent() for label in first.get_xticklabels()]
    assert not any(one.overlaps(other) for one, other in combinations(numbers, 2))


def test_a_trace_opens_a_figure_when_given_no_axes(data):
    ax = plot.trace(peak_trace(data.absorptive, w1=12200, w3=12800))
    assert ax is plt.gca()
    plt.close(ax.figure)
    np.testing.assert_array_equal(ax.lines[0].get_data(), [data.t2, data.absorptive.sel(w1=12200, w3=12800)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: plot.spectrum_2d(d.absorptive), r"over case, t2.*\.sel\({'case': 'free', 't2': 0.0}\)"),
        (lambda d: plot.spectrum_2d(d), "Give one variable"),
        (lambda d: plot.spectrum_2d(d.absorption[0]), "no values along w3"),
        (lambda d: plot.spectrum_2d(d.absorptive[0, :, 0].sel(w1=slice(-300, 300))), "no values along w1"),
        (lambda d: plot.spectrum_2d(1j * d.absorptive[0, :, 0]), "complex"),
        (lambda d: plot.spectrum_2d(d.absorptive[0, :, 0], limit=0), "limit"),
        (lambda d: plot.spectrum_1d(d.pump_probe[0]), "over t2"),
        (lambda d: plot.spectrum_1d(d.absorption[0], units="THz"), "^units is 'THz'"),
        (
            lambda d: plot.spectrum_1d(d.absorption[0], window=(750, 850)),
            "^window is 750 to 850 cm⁻¹.* 800 nm",
        ),
        (lambda d: plot.spectrum_2d(d.pump_probe[0], time_scale="sqrt"), "^time_scale is 'sqrt'"),
        (lambda d: plot.trace(d.absorptive[0]), "over w3, w1"),
    ],
)
def test_bad_input_is_named_before_a_figure_opens(cases, call, message):
    open_before = plt.get_fignums()
    with pytest.raises(StudyError, match=message):
        call(cases.open())
    assert plt.get_fignums() == open_before


def test_a_bath_is_drawn_for_the_selected_point(dimer):
    study = dimer(sweep={"baths.solvent.reorganization": [10, 25]})
    axes = Figure().subplots(1, 2)
    density, correlation = plot.bath(study, "solvent", axes=axes, **{"baths.solvent.reorganization": 25})
    assert (density, correlation) == tuple(axes)

    gamma = 1 / (40 * 2 * np.pi * 2.99792458e-5)
    for line in density.lines[:2]:
        w, values = line.get_data()
        np.testing.assert_allclose(values, 2 * 25 * gamma * w / (w**2 + gamma**2), rtol=1e-6)
        assert "λ = 25 cm⁻¹" in line.get_label()
    for line in correlation.lines[1:4:2]:
        t, values = line.get_data()
        np.testing.assert_allclose(values, -25 * gamma * np.exp(-t / 40), rtol=1e-6)

    with pytest.raises(StudyError, match="Choose one point"):
        plot.bath(study, "solvent")
    with pytest.raises(StudyError, match="pair"):
        plot.bath(study, "solvent", axes=axes[0])


def test_a_delay_long_before_the_pump_paints_no_signal_into_the_gap():
    coords = {"w3": [12000.0, 12100], "t2": [-1e6, -100, 0, 100]}
    signal = xr.DataArray([[0, 0.2, 1, 1]] * 2, coords)
    above, below = Figure().subplots(2)
    assert plot.spectrum_2d(signal, ax=above).get_ylim() == (-100, 100)
    assert plot.trace(signal[0], ax=below).lines[0].get_xdata().tolist() == [-100, 0, 100]


def test_a_phase_has_the_same_colour_on_both_sides_of_its_jump(ax):
    coords = {"w3": [12000.0, 12100], "w1": [12000.0, 12100]}
    phase = xr.DataArray([[-3.13, 3.13], [0, 1]], coords, name="beating_phase")
    (cells,) = plot.spectrum_2d(phase, ax=ax).collections
    before, after, zero, _ = cells.to_rgba(cells.get_array().ravel())
    assert np.abs(before - after).max() < 0.05 and np.abs(before - zero).max() > 0.5
