"""The figure of an aggregate in space: its transition dipoles as arrows, and its couplings as lines.

The aggregate is turned to its principal axes, with the longest to the right. The upper panel looks along the
shortest axis (face on), and the lower panel along the middle axis (edge on). Lengths are in nm.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from heomcore._figures.page import BELOW, Page
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Request

_WIDTH, _GAP = 3.6, 0.2  # inches: the width of the panels, and the gap between them
_NUMBER_OFFSET = 0.1  # inches from a site to its number
_WEAKEST_LINE = 0.05  # a coupling below this share of the strongest one is not drawn
_LINES_PER_SITE = 3  # this times the number of sites is the most couplings that are drawn
_MOST_NUMBERED_SITES = 60

# An arrow is centred on its site, and its length is in the units of the axes.
_ARROW_STYLE: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "mid"}


def geometry(request: Request, spectra: SpectraFile) -> Figure:
    """Draw the request's system face on and edge on, on one scale."""
    system = request.system
    assert system is not None and system._positions is not None
    positions, arrows, arrow_length = _principal_view(system._positions, system._dipoles)
    couplings = np.triu(system._excited.real, 1)
    strongest = float(np.abs(couplings).max()) or 1.0
    pairs = np.argwhere(np.abs(couplings) >= _WEAKEST_LINE * strongest)
    # The pairs are sorted from weak to strong, so that the strong lines are drawn on top.
    pairs = pairs[np.argsort(np.abs(couplings[*pairs.T]), kind="stable")][-_LINES_PER_SITE * len(positions) :]
    strengths, is_numbered = couplings[*pairs.T], len(positions) <= _MOST_NUMBERED_SITES

    lows, highs = positions.min(axis=0) - arrow_length, positions.max(axis=0) + arrow_length
    span, middle = (highs - lows).max(), (lows[0] + highs[0]) / 2
    face_height, edge_height = (highs - lows)[1:] * _WIDTH / span
    notes = ["Lines are the strongest couplings, and arrows the dipoles, in proportion."]
    if is_numbered and request.site_labels:
        named = (f"{site}: {label}" for site, label in enumerate(request.site_labels, 1) if label)
        notes.append("; ".join(named) + ".")
    below = BELOW + edge_height - face_height  # because the second row is only as high as the edge-on view
    page = Page(request.heading, notes, _WIDTH, face_height, 2, row_gap=_GAP, right=0.85, below=below)
    face, edge = page.panel(), page.panel(1, size=(_WIDTH, edge_height))
    for ax, up in ((face, 1), (edge, 2)):
        sites, widths = positions[:, [0, up]], 0.8 + 3.5 * np.abs(strengths) / strongest
        lines = LineCollection(list(sites[pairs]), array=strengths, cmap="coolwarm", linewidths=widths)
        ax.add_collection(lines).set_clim(-strongest, strongest)
        ax.quiver(*sites.T, *arrows[:, [0, up]].T, width=0.004, zorder=3, **_ARROW_STYLE)
        ax.plot(*sites.T, "k.", markersize=3, zorder=3)
        ax.set(xlim=(middle - span / 2, middle + span / 2), ylim=(lows[up], highs[up]))
        ax.locator_params(nbins="auto")
    if is_numbered:
        _number_sites(face, positions[:, :2], arrows[:, :2], span * _NUMBER_OFFSET / _WIDTH)
    face.set_ylabel("face on (nm)")
    face.tick_params(labelbottom=False)
    edge.set(xlabel="nm", ylabel="edge on (nm)")
    page.colorbar(lines, face, "coupling (cm⁻¹)", length=min(face_height + _GAP + edge_height, 2.0))
    return page.figure


def _principal_view(positions: np.ndarray, dipoles: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Turn an aggregate to its principal axes, from the longest to the shortest.

    Return the positions [site, 3] from their centre, the dipoles as arrows [site, 3], and the length of the
    longest arrow, which is 0.8 of the median distance between nearest neighbours.
    """
    centred = positions - positions.mean(axis=0)
    distances = np.linalg.norm(centred[:, None] - centred, axis=2)
    length = 0.8 * float(np.median(np.sort(distances)[:, :2].max(axis=1))) or 1.0
    arrows = dipoles * length / np.linalg.norm(dipoles, axis=1).max()
    # The arrows count too, since they alone fix the view of sites that lie on a line.
    axes = np.linalg.eigh(centred.T @ centred + arrows.T @ arrows / 4)[1][:, ::-1]
    axes[:, 2] *= np.sign(np.linalg.det(axes))  # a mirror image would have the other handedness
    return centred @ axes, arrows @ axes, length


def _number_sites(ax: Axes, positions: np.ndarray, arrows: np.ndarray, offset: float) -> None:
    """Write each site's number beside its arrow, at the distance `offset` on the side away from the centre.

    If an earlier number is in the way, the other side and larger distances are tried. Points of the plane are
    complex numbers here, so that a factor i turns a direction by 90°.
    """
    places: list[complex] = []
    for site, (position, arrow) in enumerate(zip(positions @ [1, 1j], arrows @ [1, 1j], strict=True), 1):
        across = 1j * np.exp(1j * np.angle(arrow))
        outwards = across if (across * position.conjugate()).real >= 0 else -across
        choices = position + offset * outwards * np.array([1, -1, 2.4, -2.4, 3.8, -3.8])
        # All choices with enough room tie, and the first of them wins.
        room = np.abs(choices[:, None] - places).min(axis=1, initial=1.3 * offset)
        places.append(choices[room.argmax()])
        ax.text(places[-1].real, places[-1].imag, str(site), size=6.5, ha="center", va="center")
