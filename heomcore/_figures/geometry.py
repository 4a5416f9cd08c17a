"""An aggregate in space: its transition dipoles, and its strongest couplings."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from heomcore._figures.page import Box, Page
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Geometry

_WIDTH, _LEFT, _BELOW, _GAP, _NUMBER_OFFSET = 3.6, 0.55, 0.44, 0.2, 0.1  # inches
_PAIRS_A_SITE, _WEAKEST = 3, 0.05  # of the strongest coupling
_MOST_NAMED = 60


def geometry(request: Geometry, spectra: SpectraFile) -> Figure:
    """Seen along the axis of its least extent, and below that from the side."""
    system = request.system
    assert system._positions is not None
    centred = system._positions - system._positions.mean(axis=0)
    distances = np.linalg.norm(centred[:, None] - centred, axis=2)
    length = 0.8 * float(np.median(np.sort(distances)[:, :2].max(axis=1))) or 1.0  # by the nearest neighbours
    dipoles = system._dipoles * length / np.linalg.norm(system._dipoles, axis=1).max()
    frame = np.linalg.eigh(centred.T @ centred + dipoles.T @ dipoles / 4)[1][:, ::-1]
    frame[:, 2] *= np.sign(np.linalg.det(frame))  # a mirror image would have the other handedness
    positions, arrows = centred @ frame, dipoles @ frame

    couplings = np.triu(system._excited.real, 1)
    strongest = float(np.abs(couplings).max()) or 1.0
    pairs = np.argwhere(np.abs(couplings) >= _WEAKEST * strongest)
    pairs = pairs[np.argsort(np.abs(couplings[*pairs.T]), kind="stable")][-_PAIRS_A_SITE * len(positions) :]
    colours = ScalarMappable(Normalize(-strongest, strongest), "coolwarm")

    lows, highs = positions.min(axis=0) - length, positions.max(axis=0) + length
    face, side = (highs - lows)[1:] * _WIDTH / (highs - lows).max()
    notes = ["Lines are the strongest couplings, and arrows the dipoles, in proportion."]
    if len(positions) <= _MOST_NAMED and request.labels:
        notes.append("; ".join(f"{site}: {label}" for site, label in enumerate(request.labels, 1)) + ".")
    page = Page(_LEFT + _WIDTH + 0.85, _BELOW + face + side + _GAP + 0.1, request.subject, notes)
    for upwards, box in (
        (2, Box(_LEFT, _BELOW, _WIDTH, side)),
        (1, Box(_LEFT, _BELOW + side + _GAP, _WIDTH, face)),
    ):
        ax, seen = page.axes(box), positions[:, [0, upwards]]
        values = couplings[*pairs.T]
        widths = 0.8 + 3.5 * np.abs(values) / strongest
        ax.add_collection(
            LineCollection(list(seen[pairs]), colors=colours.to_rgba(values), linewidths=widths)
        )
        _draw_sites(ax, seen, arrows[:, [0, upwards]])
        middle, half = (lows[0] + highs[0]) / 2, (highs - lows).max() / 2
        if upwards == 1 and len(positions) <= _MOST_NAMED:
            _number_sites(ax, seen, arrows[:, :2], 2 * half * _NUMBER_OFFSET / _WIDTH)
        ax.set(xlim=(middle - half, middle + half), ylim=(lows[upwards], highs[upwards]))
        ax.set(ylabel=f"{'face on' if upwards == 1 else 'edge on'} (nm)", xlabel="nm" * (upwards == 2))
        ax.tick_params(labelbottom=upwards == 2)
    height = min(face + side + _GAP, 2.0)
    bar = page.axes(Box(box.right + 0.1, box.top - height, 0.09, height))
    page.figure.colorbar(colours, cax=bar, label="coupling (cm⁻¹)")
    return page.figure


def _draw_sites(ax: Axes, positions: np.ndarray, arrows: np.ndarray) -> None:
    ax.quiver(
        *positions.T, *arrows.T, angles="xy", scale_units="xy", scale=1, pivot="mid", width=0.004, zorder=3
    )
    ax.plot(*positions.T, "k.", markersize=3, zorder=3)


def _number_sites(ax: Axes, positions: np.ndarray, arrows: np.ndarray, offset: float) -> None:
    """Each number stands beside its arrow, on the outer side, or else where the earlier ones leave room."""
    places: list[complex] = []
    for site, (position, arrow) in enumerate(zip(positions @ [1, 1j], arrows @ [1, 1j], strict=True), 1):
        across = 1j * np.exp(1j * np.angle(arrow))
        outwards = across if (across * position.conjugate()).real >= 0 else -across
        choices = position + offset * outwards * np.array([1, -1, 2.4, -2.4, 3.8, -3.8])
        room = np.abs(choices[:, None] - places).min(axis=1, initial=1.3 * offset)
        places.append(choices[room.argmax()])
        ax.text(places[-1].real, places[-1].imag, str(site), size=6.5, ha="center", va="center")
