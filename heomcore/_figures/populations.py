"""Populations and coherences over the waiting time."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heomcore._figures.page import Box, Page
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Populations
from heomcore._figures.wording import literal, tick_texts

_LEFT, _BELOW, _ABOVE = 0.55, 0.44, 0.22
_COLOURED, _COHERENCES = 10, 5  # the largest; other populations are grey
_COLUMNS = 4


def populations(request: Populations, spectra: SpectraFile) -> Figure:
    return (_across_the_sweep if request.axes else _of_one_point)(request, spectra)


def _of_one_point(request: Populations, spectra: SpectraFile) -> Figure:
    point, times = request.subject.origin, spectra.axis("t2")
    density, excitons = spectra.whole("density", point), spectra.whole("exciton_populations", point)
    sites, pairs = np.einsum("tmm->tm", density).real, np.triu_indices(density.shape[1], 1)
    panels = [
        ("population of a site", sites, _site_names(request, sites), _COLOURED),
        ("population of an exciton", excitons, [f"{k + 1}" for k in range(excitons.shape[1])], _COLOURED),
        (
            "coherence, $|ρ_{mn}|$",
            abs(density[:, *pairs]),
            [f"{m + 1}, {n + 1}" for m, n in np.transpose(pairs)],
            _COHERENCES,
        ),
    ][: 2 + bool(len(pairs[0]))]
    width, height, gap = 3.0, 1.45, 0.14
    notes = ["Excitons count from the lowest.", *spectra.error_notes([point], [request.signal])]
    page = Page(_LEFT + width + 1.35, _BELOW + len(panels) * (height + gap), request.subject, notes)
    for row, (label, values, names, count) in enumerate(reversed(panels)):
        ax = page.axes(Box(_LEFT, _BELOW + row * (height + gap), width, height))
        _draw(ax, times, values, _largest(values, count), names)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1.04), handlelength=1.2, labelspacing=0.25)
        ax.set(ylabel=label, xlabel="" if row else "$t_2$ (fs)")
        ax.tick_params(labelbottom=not row)
    return page.figure


def _across_the_sweep(request: Populations, spectra: SpectraFile) -> Figure:
    """A panel for each point, with the first swept dimension along a row."""
    axes, times = request.axes, spectra.axis("t2")
    steps = [own[::-1] for own in product(*(range(len(axis.values)) for axis in reversed(axes)))]
    points = [request.subject.index_at(*zip(axes, own, strict=True)) for own in steps]
    stacks = np.array([spectra.whole(request.signal.name, point) for point in points])
    texts, keys = zip(*(tick_texts(axis, 12) for axis in axes), strict=True)
    columns = min(len(axes[0].values), _COLUMNS)
    rows, width, height, gap = -(-len(points) // columns), 1.5, 1.1, 0.16
    notes = [f"Above each panel: {', then '.join(axis.label for axis in axes)}.", *sum(keys, [])]
    notes += spectra.error_notes(points, [request.signal])
    top = _BELOW + rows * (height + _ABOVE)
    page = Page(_LEFT + columns * (width + gap) + 1.2, top, request.subject, notes)
    coloured, names = _largest(np.concatenate(stacks), _COLOURED), _site_names(request, stacks[0])
    for number, (own, values) in enumerate(zip(steps, stacks, strict=True)):
        row, column = divmod(number, columns)
        ax = page.axes(
            Box(_LEFT + column * (width + gap), top - (row + 1) * (height + _ABOVE), width, height)
        )
        _draw(ax, times, values, coloured, names)
        is_last = number + columns >= len(points)
        ax.set(ylim=(0, 1.03), xlabel="$t_2$ (fs)" * is_last, ylabel="population of a site" * (not column))
        ax.set_title(", ".join(text[step] for text, step in zip(texts, own, strict=True)), pad=3)
        ax.tick_params(labelbottom=is_last, labelleft=not column)
        if number == columns - 1:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1.1), handlelength=1.2, labelspacing=0.2)
    return page.figure


def _site_names(request: Populations, values: np.ndarray) -> list[str]:
    labels = request.labels or [""] * values.shape[1]
    return [literal(f"{site}  {label}".strip()) for site, label in enumerate(labels, 1)]


def _largest(values: np.ndarray, count: int) -> list[int]:
    return sorted(np.argsort(-values.max(axis=0), kind="stable")[:count].tolist())


def _draw(ax: Axes, times: np.ndarray, values: np.ndarray, coloured: list[int], names: list[str]) -> None:
    marker = "o" if len(times) < 12 else ""
    if len(others := np.delete(values, coloured, axis=1).T) and len(others) < 100:
        ax.plot(times, others.T, color="0.8", linewidth=0.5)
    for column in coloured:
        ax.plot(times, values[:, column], marker=marker, markersize=2.5, label=names[column])
    ax.locator_params(nbins=4)
    if len(times) > 3 and times[-1] > 30 * times[len(times) // 2] > 0:  # they spread over decades
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(times[times > 0][0])))
    ax.set_xmargin(0)
    ax.set_ylim(bottom=0)
