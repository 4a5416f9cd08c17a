"""What the workflow's figures show, read back from their pixels and artists."""

from itertools import groupby
from typing import NamedTuple

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image, ImageSequence

from heomcore import bath_expansion, pathway_spectrum
from heomcore._figures import draw
from heomcore._figures.catalogue import plan_figures
from heomcore._figures.contours import BAND_COLORS, LEVELS, Map
from heomcore._figures.reader import SpectraFile
from heomcore._run.netcdf import open_netcdf
from heomcore._study import load_study

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def built(results, name):
    with open_netcdf(results.folder / "spectra.nc") as file:
        return draw.build_figure(results.jobs[name].request, SpectraFile(results.folder, file))


def text_of(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


class Drawn(NamedTuple):
    panels: list[list[np.ndarray]]  # rows from the top; each panel's pixels as [up, right, colour]
    text: str


def drawn(results, name):
    """Renders a figure of maps, and cuts out the pixels within each map's border."""
    figure = built(results, name)
    figure.set_dpi(200)
    tables = [ax for ax in figure.axes if not ax.get_frame_on()]
    for ax in tables:
        for artist in (*ax.lines, *ax.patches):
            artist.set_visible(False)
        for contours in ax.collections:
            contours.set(linewidth=0, antialiased=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255
    borders = [patch.get_window_extent().extents.round().astype(int) for ax in tables for patch in ax.patches]
    rows = groupby(sorted(borders, key=lambda box: (-box[1], box[0])), key=lambda box: box[1])
    panels = [[pixels[bottom:top, left:right] for left, bottom, right, top in row] for _, row in rows]
    return Drawn(panels, text_of(figure))


def assert_shows(panel, spectrum, scale):
    """The colours, read through the colour bar, are those of the spectrum with ω3 upwards."""
    assert abs(panel.shape[0] - panel.shape[1]) <= 1
    values = spectrum.transpose("w3", ...).values[1:-1, 1:-1] / scale
    up, right = (
        (np.linspace(0, pixels, samples + 2)[1:-1]).astype(int)
        for pixels, samples in zip(panel.shape, values.shape, strict=False)
    )
    colours = panel[np.ix_(up, right)]
    shown = np.abs(colours[..., None, :] - BAND_COLORS).sum(axis=-1).argmin(axis=-1)
    expected = np.searchsorted(LEVELS[1:-1], values)
    # A pixel is not exactly on its sample, so near a contour it may fall in the next band.
    assert np.mean(shown == expected) > 0.9
    assert np.mean(np.abs(shown - expected) > 1) < 0.01
    strongest = np.unravel_index(np.abs(values).argmax(), values.shape)
    assert abs(shown[strongest] - expected[strongest]) <= 1


def is_blank(panel):
    return bool((panel[2:-2, 2:-2] == 1).all())


@pytest.mark.parametrize("case", ["bound", "weak"])
def test_the_papers_layout_shows_each_frame_on_the_scale_of_all_cases(cases, case):
    data = cases.open().sel(t2=[0, 50, 150, 300])
    signals = {"rephasing": "t2", "nonrephasing": "t2", "double_quantum": "dq_t1"}
    scale = max(float(abs(data[signal]).max()) for signal in signals)
    panels, text = drawn(cases, case)
    for row, (signal, delay) in zip(panels, signals.items(), strict=True):
        for panel, value in zip(row, data[delay], strict=True):
            assert_shows(panel, data[signal].sel({"case": case, delay: value}), scale)
    for signal, label in zip(signals, ("rephasing", "non-rephasing", "double-quantum"), strict=True):
        assert f"{label} {100 * float(data[f'{signal}_error'].sel(case=case)):.2g}%" in text
    assert "$t_2$ = 150 fs" in text and "Δω counts from 12450 cm⁻¹" in text


def test_ticks_stand_at_their_frequencies(cases):
    ax = built(cases, "bound_absorptive").axes[0]
    ticks = [(float(text.get_text()), *text.get_position()) for text in ax.texts if text.get_text().isdigit()]
    border = ax.patches[-1].get_bbox()  # of the lower right map
    below = [(value, x) for value, x, y in ticks if y < 0 and x > border.x0]
    left = [(value, y) for value, x, y in ticks if x < 0 and y < border.y1]
    for found, start in ((below, border.x0), (left, border.y0)):
        values, places = np.transpose(found)
        assert len(values) >= 2
        np.testing.assert_allclose(places, start + border.width * (values - 11900) / 1400)


def test_the_maps_by_process_are_those_of_pathway_spectrum(cases):
    data = cases.open().sel(case="bound", t2=[0, 50, 150, 300])
    processes = ["emission", "bleach", "excited_state_absorption"]
    rows = [data.absorptive.compute(), *(pathway_spectrum(data, name).compute() for name in processes)]
    scale = max(float(abs(row).max()) for row in rows)
    for panels, row in zip(drawn(cases, "bound_absorptive").panels, rows, strict=True):
        for panel, t2 in zip(panels, data.t2, strict=True):
            assert_shows(panel, row.sel(t2=t2), scale)


def test_the_grid_runs_right_and_up_in_rising_values(sweep):
    spectra = sweep.open().absorptive.sel(t2=300).compute()
    panels, text = drawn(sweep, "grid_absorptive_late")
    for row, energy in zip(panels, [12400, 12100], strict=True):
        for panel, u in zip(row, spectra.U, strict=True):
            spectrum = spectra.sel({"U": u, "system.site_energies.1": energy})
            assert_shows(panel, spectrum, float(abs(spectra).max()))
    assert "0 50 100 150 200 250 300 12400 12100" in text and "$t_2$ = 300 fs" in text


def test_the_summary_holds_each_points_strength_and_error(sweep):
    data = sweep.open().sortby("system.site_energies.1")
    expected = [
        abs(data.double_quantum.sel(dq_t1=0)).max(["w2", "w3"]),
        abs(data.absorptive.sel(t2=0)).max(["w1", "w3"]),
        100 * np.maximum(data.double_quantum_error, data.absorptive_error),
    ]
    images = [image for ax in built(sweep, "summary").axes for image in ax.images]
    for image, values in zip(images, expected, strict=True):
        np.testing.assert_allclose(image.get_array(), values.T, rtol=1e-6)
        assert image.origin == "lower" and image.axes.get_xlabel() == "U (cm⁻¹)"


def test_a_lone_swept_setting_runs_against_the_waiting_time(dimer, store):
    results = store(dimer(sweep={"U": [300, 30, 100]}, signals=["absorptive"]))
    spectra = results.open().absorptive.sortby("U").compute()
    for row, t2 in zip(drawn(results, "grid_absorptive").panels, spectra.t2, strict=True):
        for panel, u in zip(row, spectra.U, strict=True):
            assert_shows(panel, spectra.sel(U=u, t2=t2), float(abs(spectra).max()))
    strength, _ = built(results, "summary").axes
    expected = [spectra.U, abs(spectra.sel(t2=0)).max(["w1", "w3"])]
    np.testing.assert_allclose(strength.lines[0].get_data(), expected)


def test_swept_curves_leave_out_a_setting_that_changes_nothing(sweep):
    (ax,) = built(sweep, "curves").axes
    expected = sweep.open().absorption.sel({"U": 0, "system.site_energies.1": [12100, 12400]})
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines[:2]], expected)
    assert [text.get_text() for text in ax.get_legend().texts] == ["12100", "12400"]


def test_linear_and_pump_probe_curves_are_the_stored_ones(cases):
    data = cases.open()
    (ax,) = built(cases, "linear").axes
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines[:3]], data.absorption)
    assert [text.get_text() for text in ax.get_legend().texts] == ["free", "bound", "weak"]

    curves, carpet, *_ = built(cases, "bound_pump_probe").axes
    pump_probe = data.pump_probe.sel(case="bound")
    np.testing.assert_array_equal(curves.lines[5].get_data(), [data.w3, pump_probe.sel(t2=300)])
    np.testing.assert_array_equal(carpet.collections[0].get_array(), pump_probe.T)


def with_figures(results, **figures):
    """The same stored results, with the figures of a study that has this key `figures`."""
    jobs = plan_figures(load_study(results.study | {"figures": figures}))
    return results._replace(jobs={job.name: job for job in jobs})


def test_a_map_in_nm_shows_the_given_window_with_its_ticks_at_their_wavelengths(cases):
    results = with_figures(cases, units="nm", window=["830 nm", "770 nm"])
    wavelengths = np.linspace(770, 830, 61)
    spectra = cases.open().absorptive.sel(case="bound", t2=[0, 50, 150, 300]).compute()
    panels, text = drawn(results, "bound_absorptive")
    scale = float(abs(spectra).max())
    assert_shows(panels[0][3], spectra.sel(t2=300).interp(w1=1e7 / wavelengths, w3=1e7 / wavelengths), scale)
    assert r"$\lambda_1$ (nm)" in text and "Δω" not in text_of(built(results, "bound"))
    ax = built(results, "bound_absorptive").axes[0]
    heights = [
        text.get_position()[1] for text in ax.texts if text.get_text() == "800" and text.get_position()[0] < 0
    ]
    assert min(heights) == pytest.approx(ax.patches[-1].get_height() / 2)


def test_kinetic_traces_follow_the_bands_of_a_pump_probe_spectrum(cases):
    kinetics = built(with_figures(cases, units="eV"), "bound_pump_probe").axes[-1]
    energies = [float(text.get_text().removesuffix(" eV")) for text in kinetics.get_legend().texts]
    bands = 8065.544 * np.array(energies)
    np.testing.assert_allclose(bands, [12200, 12500, 12800, 13100], atol=25)  # each bleach, and U above it
    expected = cases.open().pump_probe.sel(case="bound").sel(w3=bands, method="nearest")
    np.testing.assert_array_equal([line.get_ydata() for line in kinetics.lines[:4]], expected)


def test_a_sweep_has_kinetic_traces_over_decades_in_a_window_around_the_signal(dimer, store):
    study = dimer(
        signals=["pump_probe"], sweep={"U": [-515.196, 200]}, frequency={"start": 10500, "stop": 14500}
    )
    study["time"]["t2"] = [1e4, 0, 10, 100, 1e3]
    spectra, *kinetics = built(results := store(study), "curves").axes
    assert 11000 < spectra.get_xlim()[0] < 11650 and 13050 < spectra.get_xlim()[1] < 13600
    assert [text.get_text() for text in spectra.get_legend().texts] == ["−515", "200"]
    assert len(kinetics) == 2
    for ax in kinetics:
        assert (ax.get_xscale(), ax.get_xlabel(), ax.get_ylabel()) == ("symlog", "$t_2$ (ps)", "pump–probe")
        place = float(ax.get_title("right").split()[1])
        expected = results.open().pump_probe.sel(w3=place, method="nearest").sortby("t2")
        np.testing.assert_array_equal([line.get_ydata() for line in ax.lines[:2]], expected)
        np.testing.assert_allclose(ax.lines[0].get_xdata(), [0, 0.01, 0.1, 1, 10])


@pytest.mark.parametrize("signal", ["rephasing", "pump_probe"])
def test_the_map_of_beats_shows_where_the_sites_coherence_oscillates(dimer, store, signal):
    """It beats at the gap of 600 cm⁻¹. In a rephasing map it does so at the cross peaks."""
    study = dimer(signals=[signal])
    study["system"]["U"], study["time"]["t2"] = 300, [*range(0, 241, 12), 1000]
    _, spectrum, cells, _ = built(store(study), "beats").axes
    frequencies, amplitudes = spectrum.lines[0].get_data()
    assert frequencies[amplitudes.argmax()] == pytest.approx(600, abs=30)
    mesh = cells.collections[0]
    x, y = mesh.get_coordinates()[np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)]
    if signal == "rephasing":
        assert min(abs(abs(y - x) - gap) for gap in (600, 300, 900)) < 50  # or U above a cross peak
    else:
        assert y == pytest.approx(600, abs=40)


def test_each_bath_is_drawn_with_the_expansion_that_was_used(dimer, store):
    baths = {
        "slow": {"type": "drude", "reorganization": 12, "correlation_time": 90},
        "mode": {"type": "brownian", "reorganization": 3, "frequency": 200, "damping": 40, "sites": [1]},
    }
    results = store(dimer(baths=baths, signals=["absorption"], numerics={"pade": 1, "depth": 2}))
    for name, spec in baths.items():
        density, correlation = built(results, f"bath_{name}").axes
        assert density.lines[0].get_label() == f"given, λ = {spec['reorganization']} cm⁻¹"
        terms = bath_expansion(results.study, name)
        t, values = correlation.lines[2].get_data()
        decays = np.exp(-np.outer(t, terms.rate) * 2 * np.pi * 2.99792458e-5)
        np.testing.assert_allclose(values, (decays @ terms.amplitude.values).real, atol=1e-6)


def test_a_cancelled_double_quantum_signal_looks_empty(cases, sweep, dimer, store):
    assert all(map(is_blank, drawn(cases, "free").panels[2]))
    bottom_row = drawn(sweep, "grid_double_quantum").panels[1]
    assert [is_blank(panel) for panel in bottom_row] == [True] + [False] * 6

    alone = store(dimer(signals=["double_quantum"], numerics={"tolerance": 1e-2}))
    assert abs(alone.open().double_quantum).max() > 0
    assert is_blank(drawn(alone, "spectra").panels[0][0])


@pytest.mark.parametrize("polarization", ["xxxy", [0, 45, 90, 45]])
def test_only_a_signal_forbidden_by_symmetry_looks_empty(dimer, store, polarization):
    system = {"site_energies": [12500], "dipoles": [[0.3, 0.5, 0.7]]}
    results = store(dimer(system=system, polarization=polarization, signals=["rephasing"]))
    assert is_blank(drawn(results, "spectra").panels[0][0]) == (polarization == "xxxy")


def test_a_narrow_peak_survives_coarsening():
    axis, values = np.arange(1000.0), np.zeros((1000, 1000))
    values[701, 203] = -1
    coarse = Map("w1", axis, axis, values).coarsened(50)
    (row,), (column,) = np.nonzero(coarse.values == -1)
    assert (coarse.w3[row], coarse.x[column]) == pytest.approx((701, 203), abs=10.2)


def test_the_animation_has_a_different_frame_for_each_waiting_time(cases):
    draw.draw_figure(cases.jobs["bound_animation"], cases.folder)
    with Image.open(cases.folder / "figures" / "bound_animation.gif") as gif:
        frames = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
    assert all((frame[0, 0] == 255).all() for frame in frames)
    maps_only = [frame[frame.shape[0] // 4 :] for frame in frames]
    assert len({frame.tobytes() for frame in maps_only}) == 7


AWKWARD = "$x^{$ _*"


@pytest.mark.parametrize(
    "settings",
    [
        {"cases": {"$x^$": {}, "_b": {"temperature": 250}}, "signals": ["absorption", "pump_probe"]},
        {"frequency": {"start": 12200, "stop": 12205, "step": 10}, "signals": ["absorptive", "pump_probe"]},
        {
            "system": {"blocks": {"H_gg": [[0]], "H_ee": [[12500]], "mu_eg": [["1j"]]}},
            "baths": {},
            "signals": ["double_quantum"],
        },
        {
            "baths": {AWKWARD: {"type": "drude", "reorganization": 9, "correlation_time": 40}},
            "sweep": {f"baths.{AWKWARD}.sites": [[1], [1, 2]]},
            "signals": ["rephasing", "absorption"],
        },
    ],
    ids=["case names", "one frequency", "zero signal", "text sweep"],
)
def test_awkward_studies_get_whole_files_whatever_the_users_matplotlibrc(dimer, store, settings):
    results = store(dimer(**settings))
    with matplotlib.rc_context({"text.usetex": True, "savefig.facecolor": "black"}):
        for job in results.jobs.values():
            draw.draw_figure(job, results.folder)
    figures = results.folder / "figures"
    assert {path.name for path in figures.iterdir()} == {
        f for job in results.jobs.values() for f in job.files
    }
    for name in results.jobs:
        assert (figures / f"{name}.pdf").read_bytes().rstrip().endswith(b"%%EOF")
        with Image.open(figures / f"{name}.png") as picture:
            greys = np.asarray(picture.convert("L"))
        assert greys[0, 0] == 255 and np.array_split(greys, 3)[1].min() < 100


def test_a_failed_drawing_leaves_the_old_file(cases, monkeypatch):
    job, figures = cases.jobs["linear"], cases.folder / "figures"
    draw.draw_figure(job, cases.folder)
    before = {path.name: path.read_bytes() for path in figures.iterdir()}

    def fail_midway(figure, path, **options):
        path.write_bytes(b"half")
        raise MemoryError

    monkeypatch.setattr(Figure, "savefig", fail_midway)
    with pytest.raises(MemoryError):
        draw.draw_figure(job, cases.folder)
    assert {path.name: path.read_bytes() for path in figures.iterdir()} == before
