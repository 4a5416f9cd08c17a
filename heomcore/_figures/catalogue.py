"""The figures that a study gets. Planning imports no plotting library, and reads no result.

Captions and categories hold none of the user's text, because reports read them as markup.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from heomcore._figures.selection import Case, cases_of, spread, spread_delays
from heomcore._figures.wording import SIGNAL_NAMES, FileStems, model_text, shortened
from heomcore._settings.tables import thawed
from heomcore.systems import System

if TYPE_CHECKING:
    from heomcore._study import ResolvedStudy

LINEAR_SIGNALS = ("absorption", "fluorescence", "circular_dichroism")
MOST_DELAYS = 4
MOST_GRID_VALUES = 10
MOST_CURVES = 10
MOST_SUMMARY_POINTS = 1024
MOST_BATHS = 32
MOST_BATH_VARIANTS = 3
ANIMATION_FRAMES = range(6, 61)
BEAT_SAMPLES = range(16, 1001)


class FigureJob(NamedTuple):
    name: str
    files: tuple[str, ...]  # names under figures/
    caption: str
    category: str
    seconds: float  # an estimate for one core, without the start of the process
    request: dict[str, Any]  # plain data: all that `draw_figure` needs beside the results folder


class _Draft(NamedTuple):
    """A figure that has no file name yet."""

    words: tuple[str, ...]
    caption: str
    category: str
    seconds: float
    request: dict[str, Any]


def plan_figures(study: ResolvedStudy) -> list[FigureJob]:
    cases = cases_of(study)
    # The paper's layout comes first, so that it is the one to get the case's own name.
    drafts = [draft for case in cases if not case.swept for draft in _paper_layout(case, cases)]
    for case in cases:
        if case.swept:
            drafts += [*_grids(case), *_summary(case), *_swept_curves(case)]
        else:
            drafts += [*_processes(case), *_pump_probe(case), *_beats(case)]
        drafts += _animation(case)
    if not cases[0].swept:
        drafts += _linear_spectra(cases)
    drafts += _baths(study)

    stems = FileStems()
    jobs = []
    for words, caption, category, seconds, request in drafts:
        name = stems.claim(*words)
        files = (f"{name}.gif",) if request["kind"] == "animation" else (f"{name}.png", f"{name}.pdf")
        jobs.append(FigureJob(name, files, caption, category, seconds, {**request, "files": list(files)}))
    return jobs


def _request(kind: str, case: Case, *, axes: list[dict[str, Any]] | None = None, **more: Any) -> dict:
    """What most figures need. `axes` are the swept dimensions that the figure runs along."""
    return {
        "kind": kind,
        "title": case.title,
        "subtitle": "" if axes else model_text(case.first_point.settings),
        "notes": case.omissions(axes or []),
        "origin": case.origin,
        "axes": axes or [],
        "strength": _dipole_strength(case.first_point.settings.system),
        **more,
    }


def _dipole_strength(system: System) -> float:
    """The largest squared dipole, against which a signal can be told from rounding noise."""
    return float(np.abs(system._dipoles).max() ** 2)


def _single_quantum(study: ResolvedStudy, *preferred: tuple[str, ...]) -> list[str]:
    """The study's signals out of the first group in which it has any."""
    groups = ([signal for signal in group if signal in study.signals] for group in preferred)
    return next(filter(None, groups), [])


def _delays(study: ResolvedStudy, signal: str) -> list[int]:
    return spread_delays(study.time["dq_t1" if signal == "double_quantum" else "t2"], MOST_DELAYS)


def _paper_layout(case: Case, cases: list[Case]) -> Iterator[_Draft]:
    study = case.study
    signals = _single_quantum(study, ("rephasing", "nonrephasing"), ("absorptive",))
    signals += ["double_quantum"] * ("double_quantum" in study.signals)
    if signals:
        rows = [{"signal": signal, "delays": _delays(study, signal)} for signal in signals]
        listed = ", ".join(f"({a}) {SIGNAL_NAMES[s]}" for a, s in zip("abc", signals, strict=False))
        caption = f"Two-dimensional spectra: {listed}. All frames of all cases share one intensity scale."
        request = _request("paper_layout", case, rows=rows, scale_points=[other.origin for other in cases])
        yield _Draft((case.name or "spectra",), caption, "2D spectra", 0.8, request)


def _processes(case: Case) -> Iterator[_Draft]:
    if "absorptive" in case.study.signals:
        caption = (
            "The absorptive spectrum over the waiting time, and its three parts: stimulated emission, "
            "ground-state bleach and excited-state absorption."
        )
        request = _request("processes", case, delays=_delays(case.study, "absorptive"))
        yield _Draft((case.name, "absorptive"), caption, "2D spectra", 0.8, request)


def _animation(case: Case) -> Iterator[_Draft]:
    times = case.study.time["t2"]
    signals = _single_quantum(case.study, ("absorptive",), ("rephasing", "nonrephasing"))
    if signals and len(times) >= ANIMATION_FRAMES[0]:
        delays = np.argsort(times)[spread(len(times), ANIMATION_FRAMES[-1])].tolist()
        caption = f"The {SIGNAL_NAMES[signals[0]]} spectrum over the waiting time, on one intensity scale."
        request = _request("animation", case, signal=signals[0], delays=delays)
        yield _Draft((case.name, "animation"), caption, "2D spectra", 0.2 + 0.03 * len(delays), request)


def _beats(case: Case) -> Iterator[_Draft]:
    times = case.study.time["t2"]
    signals = _single_quantum(case.study, ("absorptive",), ("rephasing", "nonrephasing"))
    if signals and len(times) in BEAT_SAMPLES and np.allclose(np.diff(times), times[1] - times[0]):
        caption = f"Oscillations of the {SIGNAL_NAMES[signals[0]]} spectrum over the waiting time."
        request = _request("beats", case, signal=signals[0])
        yield _Draft((case.name, "beats"), caption, "2D spectra", 0.4 + 0.003 * len(times), request)


def _pump_probe(case: Case) -> Iterator[_Draft]:
    if "pump_probe" in case.study.signals:
        caption = "Pump–probe spectra over the waiting time. Bleach and emission are positive."
        request = _request("pump_probe", case, delays=spread_delays(case.study.time["t2"], 6))
        yield _Draft((case.name, "pump_probe"), caption, "Pump–probe spectra", 0.4, request)


def _linear_spectra(cases: list[Case]) -> Iterator[_Draft]:
    study = cases[0].study
    signals = [signal for signal in LINEAR_SIGNALS if signal in study.signals]
    if signals:
        curves = [{"label": shortened(case.name, 24), "point": case.origin} for case in cases]
        request = _request("linear", cases[0], signals=signals, curves=curves)
        if len(cases) > 1:
            request.update(title=shortened(study.name, 30), subtitle="")
        caption = f"Linear spectra: {', '.join(SIGNAL_NAMES[signal] for signal in signals)}."
        yield _Draft(("linear",), caption, "Linear spectra", 0.1 + 0.2 * len(signals), request)


def _grids(case: Case) -> Iterator[_Draft]:
    """Maps over two swept dimensions at one delay each, or over a lone one and the delays."""
    study = case.study
    axes = [case.axis(dim, MOST_GRID_VALUES) for dim in case.swept[:2]]
    signals = _single_quantum(study, ("absorptive",), ("rephasing", "nonrephasing"))
    for signal in signals + ["double_quantum"] * ("double_quantum" in study.signals):
        delays = _delays(study, signal)
        views = [("", "", delays)]
        if len(axes) == 2:
            views = [("", " at the shortest delay", delays[:1])]
            if signal in signals and len(delays) > 1:
                views.append(("late", " at the longest waiting time", delays[-1:]))
        for word, when, shown in views:
            caption = f"The {SIGNAL_NAMES[signal]} spectrum across the sweep{when}, on one intensity scale."
            request = _request("grid", case, axes=axes, signal=signal, delays=shown)
            panels = len(shown) * np.prod([len(axis["values"]) for axis in axes])
            yield _Draft((case.name, "grid", signal, word), caption, "Sweep", 0.6 + panels / 300, request)


def _summary(case: Case) -> Iterator[_Draft]:
    study = case.study
    dims = case.swept[:2]
    axes = [case.axis(dim, round(MOST_SUMMARY_POINTS ** (1 / len(dims)))) for dim in dims]
    signals = ["double_quantum"] * ("double_quantum" in study.signals)
    signals += _single_quantum(study, ("absorptive",), ("rephasing", "nonrephasing"), ("pump_probe",))
    signals = signals or [signal for signal in LINEAR_SIGNALS if signal in study.signals]
    measures = [{"signal": signal, "delay": _delays(study, signal)[0]} for signal in signals]
    caption = "The strength of the signals, as their largest magnitude, and the errors across the sweep."
    request = _request("summary", case, axes=axes, measures=measures)
    yield _Draft((case.name, "summary"), caption, "Sweep", 0.8, request)


def _swept_curves(case: Case) -> Iterator[_Draft]:
    signals = [signal for signal in (*LINEAR_SIGNALS, "pump_probe") if signal in case.study.signals]
    if signals:
        axes = [case.axis(dim, MOST_CURVES) for dim in case.swept[:2]]
        for axis, other in zip(axes, reversed(axes), strict=True):
            axis["held"] = "" if other is axis else case.first_value(other["dim"])
        delay = _delays(case.study, "pump_probe")[-1]
        request = _request("swept_curves", case, axes=axes, signals=signals, delay=delay)
        caption = f"Spectra along the sweep: {', '.join(SIGNAL_NAMES[signal] for signal in signals)}."
        yield _Draft((case.name, "curves"), caption, "Sweep", 0.1 + 0.2 * len(axes) * len(signals), request)


def _baths(study: ResolvedStudy) -> Iterator[_Draft]:
    """One figure a bath, with a row for each of a few of the forms that it takes in the study."""
    variants: dict[str, dict[str, dict[str, Any]]] = {}
    for flat_index in spread(len(study.points), 500):
        point = study.points[flat_index]
        temperature = point.settings.temperature
        for position, (name, bath) in enumerate(zip(point.bath_names, point.settings.baths, strict=True)):
            spec = thawed(bath, tables=True)
            row = {
                "spec": spec,
                "temperature": temperature,
                "position": position,
                "point": list(point.index),
                "label": point.label,
            }
            variants.setdefault(name, {}).setdefault(json.dumps([spec, temperature]), row)

    caption = (
        "A bath as given and as expanded in exponentials: the spectral density J(ω), "
        "and the correlation function C(t)."
    )
    for name in sorted(variants)[:MOST_BATHS]:
        found = list(variants[name].values())
        rows = [found[position] for position in spread(len(found), MOST_BATH_VARIANTS)]
        notes = ["The study has more forms of this bath than are shown."] * (len(found) > len(rows))
        notes += [f"The first {MOST_BATHS} baths have figures."] * (len(variants) > MOST_BATHS)
        title = f"{shortened(study.name, 30)}: bath {shortened(name, 30)}"
        request = {"kind": "baths", "title": title, "subtitle": "", "notes": notes, "rows": rows}
        yield _Draft(("bath", name), caption, "Baths", 0.2 + 0.3 * len(rows), request)
