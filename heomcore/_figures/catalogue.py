"""The list of figures that a study gets, with their file names, captions and estimated costs.

`plan_figures` calls one function for each kind of figure. Each yields no job if the study has nothing for it
to show. The list is made before the study runs, so this module reads no result and imports no Matplotlib.
Captions and categories hold none of the user's text, because Snakemake's report reads them as markup.
"""

import re
import unicodedata
from collections.abc import Iterator
from itertools import count
from math import prod

import numpy as np

from heomcore._figures.cases import Case, cases_of, spread, spread_delays
from heomcore._figures.labels import Heading, shortened
from heomcore._figures.requests import BathRow, FigureJob, Frames, Index, Request
from heomcore._spectroscopy.signal import Signal
from heomcore._study import ResolvedStudy
from heomcore.baths import Bath

# These limits keep a figure legible at the size of a printed page. docs/analysis.md lists most of them.
MOST_DELAYS = 4  # in a row of maps
MOST_SWEPT_VALUES = 10  # of one setting, in a grid of maps or a family of curves
MOST_POPULATION_PANELS = 16
MOST_SUMMARY_POINTS = 1024
MOST_BATHS = 32
MOST_BATH_FORMS = 3
FEWEST_FRAMES, MOST_FRAMES = 6, 60  # of an animation
BEAT_SAMPLES = range(16, 1001)  # the numbers of waiting times for which beats are drawn

_DEVICE_NAMES = {"con", "prn", "aux", "nul"} | {f"{port}{n}" for port in ("com", "lpt") for n in range(10)}
"""Windows allows no file with one of these stems."""


def plan_figures(study: ResolvedStudy) -> list[FigureJob]:
    """Return the jobs for all figures of a study. No two of their names differ only in capital letters."""
    cases = cases_of(study)
    is_sweep = bool(cases[0].swept)
    # The paper's layout comes first, so that it gets the case's name without a number.
    jobs = [job for case in cases if not is_sweep for job in _paper_layout(case, cases)]
    kinds = (_grids, _summary, _swept_curves) if is_sweep else (_processes, _transients, _beats)
    jobs += [job for case in cases for kind in (*kinds, _animation, _populations) for job in kind(case)]
    jobs += [*([] if is_sweep else _linear_spectra(cases)), *_geometries(cases), *_baths(study)]

    taken = set(_DEVICE_NAMES)
    for position, job in enumerate(jobs):
        if job.request.detection:
            job = job._replace(caption=f"{job.caption} Calculated for {job.request.detection}.")
        candidates = (f"{job.name}_{number}" if number > 1 else job.name for number in count(1))
        jobs[position] = job._replace(name=next(name for name in candidates if name.lower() not in taken))
        taken.add(jobs[position].name.lower())
    return jobs


def _file_stem(*words: str) -> str:
    """Join words to a file name of ASCII letters, digits, "-" and "_", which is safe in any shell."""
    in_ascii = (unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode() for word in words)
    safe = (re.sub(r"[^A-Za-z0-9-]+", "_", word)[:60].strip("_-") for word in in_ascii)
    return "_".join(filter(None, safe)) or "case"


def _frames(case: Case, frequencies: int, most_delays: int = MOST_DELAYS) -> list[Frames]:
    """Return the study's signals whose number of frequency axes is `frequencies`, with the delays to show."""
    signals = [signal for signal in case.study.signals if len(signal.frequencies) == frequencies]
    times = case.study.time
    return [Frames(signal, spread_delays(times.get(signal.delay, [0]), most_delays)) for signal in signals]


def _maps(case: Case, *, prefer_parts: bool = False) -> list[Frames]:
    """Return the study's 2D spectra, with either the absorptive map or its two parts, but not both.

    The absorptive map is the sum of the rephasing and the non-rephasing map, so it would repeat them. If the
    study has both the sum and a part, `prefer_parts` decides.
    """
    maps = _frames(case, 2)
    parts = [frames for frames in maps if frames.signal.name in ("rephasing", "nonrephasing")]
    total = [frames for frames in maps if frames.signal.name == "absorptive"]
    others = [frames for frames in maps if frames not in parts + total]
    return ((parts or total) if prefer_parts else (total or parts)) + others


def _map_over_t2(case: Case) -> Signal | None:
    """Return the 2D spectrum that best shows what happens during the waiting time, if there is one."""
    return next((signal for signal, _ in _maps(case) if signal.delay == "t2"), None)


def _paper_layout(case: Case, cases: list[Case]) -> Iterator[FigureJob]:
    """Plan one case's 2D spectra in the layout of the paper, on an intensity scale that all `cases` share."""
    if rows := _maps(case, prefer_parts=True):
        listed = ", ".join(f"({chr(ord('a') + k)}) {row.signal.label}" for k, row in enumerate(rows))
        caption = f"Two-dimensional spectra: {listed}. All frames of all cases share one intensity scale."
        request = case.request("paper_layout", rows)._replace(cases=_names_and_points(cases))
        yield FigureJob(_file_stem(case.name or "spectra"), caption, "2D spectra", 0.8, request)


def _processes(case: Case) -> Iterator[FigureJob]:
    """Plan the absorptive map with its parts: emission, bleach and excited-state absorption."""
    if total := [frames for frames in _maps(case) if frames.signal.name == "absorptive"]:
        caption = (
            "The absorptive spectrum over the waiting time, and its three parts: stimulated emission, "
            "ground-state bleach and excited-state absorption."
        )
        request = case.request("processes", total)
        yield FigureJob(_file_stem(case.name, "absorptive"), caption, "2D spectra", 0.8, request)


def _animation(case: Case) -> Iterator[FigureJob]:
    """Plan the animation of a map over the waiting time, if the study has enough waiting times."""
    times, signal = case.study.time["t2"], _map_over_t2(case)
    if signal and len(times) >= FEWEST_FRAMES:
        delays = np.argsort(times)[spread(len(times), MOST_FRAMES)].tolist()
        caption = f"The {signal.label} spectrum over the waiting time, on one intensity scale."
        request, seconds = case.request("animation", [Frames(signal, delays)]), 0.2 + 0.03 * len(delays)
        yield FigureJob(_file_stem(case.name, "animation"), caption, "2D spectra", seconds, request)


def _beats(case: Case) -> Iterator[FigureJob]:
    """Plan the figure of beats, of a map or else of pump–probe.

    Its Fourier transform takes the waiting times from 0 up, for as long as they are evenly spaced.
    """
    times, transients = np.array(case.study.time["t2"]), (s for s, _ in _frames(case, 1) if s.delay == "t2")
    order = np.argsort(times)[np.sum(times < 0) :]
    steps = np.diff(times[order])
    delays = order[: 1 + np.isclose(steps, steps[:1]).cumprod().sum()].tolist()
    if (signal := _map_over_t2(case) or next(transients, None)) and len(delays) in BEAT_SAMPLES:
        caption = f"Oscillations of the {signal.label} spectrum over the waiting time."
        request, seconds = case.request("beats", [Frames(signal, delays)]), 0.5 + 0.004 * len(delays)
        yield FigureJob(_file_stem(case.name, "beats"), caption, "2D spectra", seconds, request)


def _transients(case: Case) -> Iterator[FigureJob]:
    """Plan a figure for each spectrum with one frequency and a waiting time, such as pump–probe."""
    for signal, delays in _frames(case, 1, most_delays=6):
        if signal.delay:
            category = f"{signal.label.capitalize()} spectra"
            caption = f"{category} and kinetics over the waiting time. {signal.note}".strip()
            request = case.request("transient", [Frames(signal, delays)])
            yield FigureJob(_file_stem(case.name, signal.name), caption, category, 0.6, request)


def _linear_spectra(cases: list[Case]) -> Iterator[FigureJob]:
    """Plan one figure that compares the linear spectra of all cases."""
    if spectra := [frames for frames in _frames(cases[0], 1) if not frames.signal.delay]:
        request = cases[0].request("linear", spectra)._replace(cases=_names_and_points(cases))
        if len(cases) > 1:
            heading = Heading(shortened(cases[0].study.name, 30), notes=request.heading.notes)
            request = request._replace(heading=heading)
        caption = f"Linear spectra: {', '.join(signal.label for signal in request.signals)}."
        yield FigureJob("linear", caption, "Linear spectra", 0.1 + 0.2 * len(spectra), request)


def _names_and_points(cases: list[Case]) -> list[tuple[str, Index]]:
    return [(shortened(case.name, 24), case.first_point.index) for case in cases]


def _grids(case: Case) -> Iterator[FigureJob]:
    """Plan maps over one swept setting and the delays, or over two swept settings at one delay each."""
    axes = case.axes(MOST_SWEPT_VALUES)
    for signal, delays in _maps(case):
        views = [("", " at the shortest delay", delays[:1]) if len(axes) == 2 else ("", "", delays)]
        if len(axes) == 2 and signal.delay == "t2" and len(delays) > 1:
            views.append(("late", " at the longest waiting time", delays[-1:]))
        for suffix, when, shown in views:
            caption = f"The {signal.label} spectrum across the sweep{when}, on one intensity scale."
            request = case.request("grid", [Frames(signal, shown)], axes)
            seconds = 0.6 + len(shown) * prod(len(axis.values) for axis in axes) / 250
            name = _file_stem(case.name, "grid", signal.name, suffix)
            yield FigureJob(name, caption, "Sweep", seconds, request)


def _summary(case: Case) -> Iterator[FigureJob]:
    """Plan the figure of each 2D spectrum's largest magnitude across a sweep.

    Pump–probe takes the place of a missing map over t2. Linear spectra are shown only if there are no others.
    """
    spectra = sorted(_maps(case), key=lambda frames: frames.signal.delay == "t2")
    if not _map_over_t2(case):
        spectra += [frames for frames in _frames(case, 1) if frames.signal.delay]
    earliest = [Frames(signal, [_nearest_zero(case, signal)]) for signal, _ in spectra or _frames(case, 1)]
    caption = "The strength of the signals, as their largest magnitude, and the errors across the sweep."
    request = case.request("summary", earliest, case.axes(_per_axis(case, MOST_SUMMARY_POINTS)))
    yield FigureJob(_file_stem(case.name, "summary"), caption, "Sweep", 0.8, request)


def _nearest_zero(case: Case, signal: Signal) -> int:
    """Return the position of a signal's shortest delay. A negative one counts only if there is no other."""
    times = case.study.time.get(signal.delay, [0])
    return min(range(len(times)), key=lambda position: (times[position] < 0, abs(times[position])))


def _swept_curves(case: Case) -> Iterator[FigureJob]:
    """Plan the linear spectra along a sweep, and below them pump–probe with its kinetics."""
    if spectra := sorted(_frames(case, 1), key=lambda frames: frames.signal.delay):
        request = case.request("swept_curves", spectra, case.axes(MOST_SWEPT_VALUES))
        caption = f"Spectra along the sweep: {', '.join(signal.label for signal in request.signals)}."
        seconds = 0.1 + 0.2 * len(request.axes) * sum(3 if signal.delay else 1 for signal in request.signals)
        yield FigureJob(_file_stem(case.name, "curves"), caption, "Sweep", seconds, request)


def _populations(case: Case) -> Iterator[FigureJob]:
    """Plan the figure of the populations, which in a sweep has a panel for each of a few points."""
    for frames in _frames(case, 0):
        axes = case.axes(_per_axis(case, MOST_POPULATION_PANELS))
        shown = "across the sweep" if axes else "and the excitons, and the coherences"
        request = case.request("swept_populations" if axes else "populations", [frames], axes)
        name, panels = _file_stem(case.name, frames.signal.name), len(request.points_along(*axes))
        yield FigureJob(
            name, f"Populations of the sites {shown}.", "Populations", 0.4 + 0.1 * panels, request
        )


def _per_axis(case: Case, points: int) -> int:
    """Return how many values each axis of a figure may have, given the number of `points` it has room for."""
    return points if len(case.swept) < 2 else round(points**0.5)


def _geometries(cases: list[Case]) -> Iterator[FigureJob]:
    """Plan a figure of each aggregate with positions and vector dipoles, for the first case that has it."""
    first_cases: dict[object, Case] = {}
    for case in cases:
        system = case.first_point.settings.system
        is_new = first_cases.setdefault(system._with(U=0), case) is case  # the figure does not show U
        if is_new and system._positions is not None and system._has_vector_dipoles:
            caption = "The sites' transition dipoles and the strongest couplings, seen from two sides."
            request = case.request("geometry")._replace(system=system)
            yield FigureJob(_file_stem(case.name, "structure"), caption, "Structure", 0.5, request)


def _baths(study: ResolvedStudy) -> Iterator[FigureJob]:
    """Plan a figure for each bath, with a row for each of a few forms that it takes in the study.

    A bath takes several forms if the study varies its parameters or the temperature.
    """
    forms: dict[str, dict[tuple[Bath, float], BathRow]] = {}
    for point in map(study.points.__getitem__, spread(len(study.points), 500)):  # enough to find a few forms
        temperature = point.settings.temperature
        for position, (name, bath) in enumerate(zip(point.bath_names, point.settings.baths, strict=True)):
            row = BathRow(bath, temperature, position, point.index, point.label)
            forms.setdefault(name, {}).setdefault((bath, temperature), row)

    caption = (
        "A bath as given and as expanded in exponentials: the spectral density J(ω), "
        "and the correlation function C(t)."
    )
    for name in sorted(forms)[:MOST_BATHS]:
        all_rows = list(forms[name].values())
        rows = [all_rows[position] for position in spread(len(all_rows), MOST_BATH_FORMS)]
        notes = ["The study has more forms of this bath than are shown."] * (len(all_rows) > len(rows))
        notes += [f"The first {MOST_BATHS} baths have figures."] * (len(forms) > MOST_BATHS)
        heading = Heading(f"{shortened(study.name, 30)}: bath {shortened(name, 30)}", notes=notes)
        request = Request("baths", heading, baths=rows)
        yield FigureJob(_file_stem("bath", name), caption, "Baths", 0.2 + 0.3 * len(rows), request)
