"""The figures of the signal `populations`: the excited state's density matrix ρ, and what has decayed.

A large aggregate has more curves than a reader can tell apart. So only the curves that reach the highest
values get a colour and a name. The others are grey, or are left out if they would fill the panel.
"""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heomcore._figures.labels import literal, shortened
from heomcore._figures.page import Page
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Index, Request
from heomcore._figures.scales import DelayAxis

_NAMED_POPULATIONS, _NAMED_COHERENCES = 10, 5  # Matplotlib has ten colours
_MOST_GREY_CURVES = 99  # if there are more unnamed curves than this, none of them is drawn
_MOST_COLUMNS = 4
_LONGEST_NAME = 16  # the characters of a state's name that fit beside the panels


def populations(request: Request, spectra: SpectraFile) -> Figure:
    """Draw the populations of sites and of excitons, the coherences |ρ_mn|, and where the excitation left."""
    point, times = request.point, spectra.axis("t2")
    density, excitons = spectra.read_whole("density", point), spectra.read_whole("exciton_populations", point)
    sites, pairs = np.einsum("tmm->tm", density).real, np.triu_indices(density.shape[1], 1)
    decayed = _decayed(spectra, point)
    # A site has the same colour in both of its panels, so the named sites are chosen for both together.
    named, names = (
        _highest(np.vstack([sites, decayed]), _NAMED_POPULATIONS),
        _site_names(request, len(sites.T)),
    )
    panels = [("population of a site", sites, named, names)]
    if decayed.any():
        panels.append(("decayed, by site", np.where(decayed.any(axis=0), decayed, np.nan), named, names))
    exciton_names = [str(k + 1) for k in range(excitons.shape[1])]
    panels.append(
        ("population of an exciton", excitons, _highest(excitons, _NAMED_POPULATIONS), exciton_names)
    )
    if pair_names := [f"{m + 1}, {n + 1}" for m, n in np.transpose(pairs)]:
        coherences = abs(density[:, *pairs])
        panels.append(
            ("coherence, $|ρ_{mn}|$", coherences, _highest(coherences, _NAMED_COHERENCES), pair_names)
        )

    notes = ["Excitons count from the lowest.", spectra.error_note([point], request.signals)]
    page = Page(request.heading, notes, 3.0, 1.45, len(panels), row_gap=0.14, right=1.35, above=0.14)
    delays = DelayAxis.of(request.figures, times)
    for row, (label, values, named, names) in enumerate(panels):
        ax, is_lowest = page.panel(row), row == len(panels) - 1
        _draw_curves(ax, delays, times, values, named, names, decayed=decayed if row == 0 else None)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1.04), handlelength=1.2, labelspacing=0.15)
        ax.set(xlabel=delays.label() * is_lowest, ylabel=label)
        ax.tick_params(labelbottom=is_lowest)
    return page.figure


def swept_populations(request: Request, spectra: SpectraFile) -> Figure:
    """Draw the sites' populations in a panel for each point, with the first swept setting along the rows."""
    axes, times = request.axes, spectra.axis("t2")
    points, delays = request.points_along(*reversed(axes)), DelayAxis.of(request.figures, times)
    values = np.array([spectra.read_whole(request.signals[0].name, point) for point in points])
    labels, keys = zip(*(axis.value_labels(12) for axis in axes), strict=True)
    notes = [f"Above each panel: {', then '.join(axis.label for axis in axes)}.", *sum(keys, [])]
    notes.append(spectra.error_note(points, request.signals))

    columns = min(len(axes[0].values), _MOST_COLUMNS)
    room = {"column_gap": 0.16, "row_gap": 0.22, "right": 1.36, "above": 0.22}
    page = Page(request.heading, notes, 1.5, 1.1, -(-len(points) // columns), columns, **room)
    named, names = _highest(np.concatenate(values), _NAMED_POPULATIONS), _site_names(request, values.shape[2])
    for number, title in enumerate(product(*reversed(labels))):
        row, column = divmod(number, columns)
        ax, is_lowest = page.panel(row, column), number + columns >= len(points)
        _draw_curves(
            ax, delays, times, values[number], named, names, decayed=_decayed(spectra, points[number])
        )
        ax.set(xlabel=delays.label() * is_lowest, ylabel="population of a site" * (column == 0))
        ax.set_ylim(0, 1.03)
        ax.set_title(", ".join(reversed(title)), pad=3)
        ax.tick_params(labelbottom=is_lowest, labelleft=not column)
        if number == columns - 1:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1.1), handlelength=1.2, labelspacing=0.2)
    return page.figure


def _decayed(spectra: SpectraFile, point: Index) -> np.ndarray:
    """Read what has decayed as [time, site]. It is zero in a result that lacks the variable."""
    if "decayed" in spectra:
        return spectra.read_whole("decayed", point)
    return np.zeros_like(spectra.read_whole("populations", point))


def _site_names(request: Request, count: int) -> list[str]:
    """Name each site by its number, and by its residue or its state's name if it has one."""
    labels = request.site_labels or [""] * count
    return [
        literal(f"{site}  {shortened(label, _LONGEST_NAME)}".strip()) for site, label in enumerate(labels, 1)
    ]


def _highest(values: np.ndarray, count: int) -> list[int]:
    """Return the `count` columns of `values` [time, curve] with the highest maxima, in their own order."""
    return sorted(np.argsort(-values.max(axis=0), kind="stable")[:count].tolist())


def _draw_curves(
    ax: Axes,
    delays: DelayAxis,
    times: np.ndarray,
    values: np.ndarray,
    named: list[int],
    names: list[str],
    *,
    decayed: np.ndarray | None,
) -> None:
    """Draw `values` [time, curve], and dashed the sum of `decayed` [time, site] if that is not zero.

    The `named` columns get a colour and a label, and the others are grey. A column of NaN is left out.
    """
    x, unnamed = delays.values(times), np.delete(values, named, axis=1)
    style: dict[str, Any] = {"marker": "o" * (len(times) < 12), "markersize": 2.5}
    if 0 < unnamed.shape[1] <= _MOST_GREY_CURVES:
        ax.plot(x, unnamed, color="0.8", linewidth=0.5)
    for number, column in enumerate(named):
        if not np.isnan(values[:, column]).all():
            ax.plot(x, values[:, column], color=f"C{number}", label=names[column], **style)
    if decayed is not None and decayed.any():
        ax.plot(x, decayed.sum(axis=1), color="black", linestyle="--", label="decayed", **style)
    ax.locator_params(nbins=4)
    delays.apply(ax.xaxis)
    ax.set_ylim(bottom=0)
