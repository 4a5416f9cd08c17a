"""The key `figures`, and the units, windows, scales and labels that follow from it."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from heomcore import Study, StudyError
from heomcore._figures.cases import spread_delays
from heomcore._figures.curves import _Family
from heomcore._figures.labels import delay_label, setting_text, value_texts
from heomcore._figures.page import move_factors_to_labels, workflow_style
from heomcore._figures.scales import STRONG_IF_DISPERSIVE, DelayAxis, SpectralAxis, near_the_pump, profile
from heomcore._input.figures import Figures
from heomcore._signals import SIGNALS
from heomcore._study import load_study

W = np.arange(8000.0, 20001, 10)


def line(centre, width=100):
    return np.exp(-(((W - centre) / width) ** 2) / 2)


def test_the_key_takes_units_as_people_write_them_and_stays_out_of_the_record(dimer, tmp_path):
    study = Study(**dimer(figures={"units": "NM", "window": ["800 nm", "1.6 eV"], "time_scale": None}))
    assert (study.figures.units, study.figures.time_scale) == ("nm", "auto")
    assert study.figures.window == pytest.approx((12500, 12904.87))
    assert study._resolved.resolved == load_study(dimer()).resolved
    study.save(tmp_path / "copy.yaml")
    assert Study.load(tmp_path / "copy.yaml") == study != replace(study, figures={"units": "1/cm"})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"figures": {"units": "fs"}}, "figures.units is 'fs'. Give cm-1, nm or eV"),
        ({"figures": {"time_scale": "logarithmic"}}, "figures.time_scale .* log"),
        ({"figures": {"window": [12000]}}, "figures.window has 1 value"),
        ({"figures": {"window": [12500, "800 nm"]}}, "figures.window has two equal ends"),
        ({"figures": {"units": "nm", "window": [750, 850]}}, "750 to 850 cm⁻¹, but .* as 800 nm"),
        ({"figures": {"units": "nm"}, "frequency": {"start": -100, "stop": 900}}, "has no wavelength"),
        ({"time_scale": "log"}, "belongs under figures"),
        ({"sweep": {"figures.units": ["nm", "eV"]}}, "figures is shared by all points"),
    ],
)
def test_figures_that_cannot_be_drawn_are_refused_before_the_run(dimer, settings, message):
    with pytest.raises(StudyError, match=message):
        load_study(dimer(**settings))


def test_the_window_holds_every_peak_and_little_else():
    def window(spectrum, least_scale=0, **options):
        return SpectralAxis.of(Figures(), [profile(W, spectrum, least_scale)], **options)[1:]

    low, high = window(-line(14000))
    assert 13600 < low < 13700 and 14300 < high < 14400
    low, high = window(line(14000) + 0.02 * line(16000))
    assert 13200 < low < 13700 and 16200 < high < 16600
    assert window(line(14000) + 0.01 * line(16000)) == window(line(14000))  # barely a contour
    dispersive = (1 / (W - 14000 + 30j)).real  # its wings are above 1 % as far as 6000 cm⁻¹ away
    low, high = window(dispersive, threshold=STRONG_IF_DISPERSIVE)
    assert 13000 < low < 13500 and 14500 < high < 15000
    assert window(line(14000, 1500)) == window(0 * W) == window(1e-9 * line(14000), 1) == (8000, 20000)


@pytest.mark.parametrize(
    ("times", "scale", "ticks"),
    [
        (np.arange(0, 1001), "linear", None),
        (np.r_[0:300:5, 300:1001:25], "linear", None),
        (np.geomspace(10, 1e5, 9), "log", "0.01 0.1 1 10 100"),
        ([0, 300, 1e3, 3e3, 1e4, 1e5], "symlog", "0 1 10 100"),
        (np.r_[-200:0:50, 0, np.geomspace(20, 1e6, 20)], "symlog", "−0.1 0 0.1 1 10 100 1000"),
    ],
)
def test_times_over_decades_are_logarithmic_in_ps_and_all_in_view(times, scale, ticks):
    ax, delays = Figure().subplots(), DelayAxis.of(Figures(), times)
    ax.plot(delays.values(times), np.ones(len(times)))
    delays.apply(ax.xaxis)
    assert (ax.get_xscale(), ax.get_xlabel()) == (scale, "$t_2$ (ps)" if ticks else "$t_2$ (fs)")
    assert ax.get_xlim()[0] <= delays.values(times).min()
    if ticks:
        assert [label.get_text() for label in ax.get_xticklabels()] == ticks.split()
    assert not DelayAxis.of(Figures(time_scale="linear"), times).is_log
    assert DelayAxis.of(Figures(time_scale="log"), times).is_log


def test_labels_are_short_but_tell_close_values_apart():
    assert value_texts([515.196, -66.6667, 12345.678, 102.5, 0.58]) == [
        "515",
        "−66.7",
        "12346",
        "102.5",
        "0.58",
    ]
    assert value_texts([515.196, 515.204, 900.123]) == ["515.196", "515.204", "900"]
    assert setting_text("V", 515.196, "cm-1") == "V = 515 cm⁻¹"
    labels = [delay_label("t2", delay) for delay in (-50, 1584.893, 4e6)]
    assert labels == ["$t_2$ = −50 fs", "$t_2$ = 1.58 ps", "$t_2$ = 4 ns"]


def test_a_few_delays_are_chosen_by_decades_and_not_before_the_pump():
    times = [-200, -100, 0, 10, 100, 1e3, 1e4, 1e5, 1e6]
    assert [times[k] for k in spread_delays(times, 4)] == [0, 100, 1e4, 1e6]
    assert spread_delays([-100, 0, 100], 4) == [0, 1, 2]


@pytest.mark.parametrize(
    ("times", "first"),
    [
        ([-1e6, -100, 0, 100], -100),
        ([-1e6, -1e4, -100, 0, 100], -100),
        ([-1e6, 0, 100], 0),
        ([-500, 0, 100], -500),
        ([-1e6, -1e5, -1e4, -1e3, -100, 0], -1e6),
        ([-1e6, 100], -1e6),
        ([-1e6], -1e6),
    ],
)
def test_only_lone_delays_long_before_the_pump_are_left_out(times, first):
    assert times[near_the_pump(np.array(times))][0] == first


@pytest.mark.parametrize(
    ("label", "top", "moved"),
    [
        ("absorption", 4e5, "absorption / 10⁵"),
        ("$C(t)$ (cm⁻²)", 4e-4, "$C(t)$ (10⁻⁴ cm⁻²)"),
        ("", 4e7, "in units of 10⁷"),
        ("absorption", 400, "absorption"),
    ],
)
def test_a_factor_of_an_axis_stands_in_its_label(label, top, moved):
    with workflow_style():
        ax = Figure().subplots()
        ax.set(ylim=(0, top), ylabel=label)
        move_factors_to_labels(ax.figure)
        ax.figure.draw_without_rendering()
    assert ax.get_ylabel() == moved
    assert not (ax.yaxis.offsetText.get_visible() and ax.yaxis.offsetText.get_text())
    assert float(ax.get_yticklabels()[-1].get_text()) == (400 if top == 400 else 4)


def test_a_sweep_of_transients_is_not_shown_where_finite_pulses_overlap():
    values = np.array([[0, 0, 0, 0], [3, 4, 2, 1]])[..., None]  # [point, time, w]
    family = _Family(SIGNALS["pump_probe"], W[:1], np.array([-50, 0, 50, 100]), values, 0, [])
    assert family.times[family.most_changed_time(has_pulses=True)] == 50
    assert family.times[family.most_changed_time(has_pulses=False)] == 0
