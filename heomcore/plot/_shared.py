"""What plots on the same figure have to agree on: the units of shared axes, and the digits of their labels.

Each call of a plot function sees one array, but a reader compares them all. So the choices of earlier calls
are remembered here, for as long as their Matplotlib objects exist.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Text

from heomcore._errors import StudyError
from heomcore._figures.labels import literal, setting_text, shortened
from heomcore._figures.scales import DelayAxis

Selection = dict[str, tuple[float | str, str]]
"""The values by which an array was selected, by name and each with its units."""

_UNITS: WeakKeyDictionary[Axes, str] = WeakKeyDictionary()  # of a horizontal axis of frequencies
_DELAY_AXES: WeakKeyDictionary[Axes, DelayAxis] = WeakKeyDictionary()
_MOST_LETTERS = 28  # in a line of a label, which then fits a panel of 2 inches


class _Label(NamedTuple):
    """The values that a curve or a map was selected by, and the text that was last written for them."""

    selection: Selection
    text: str


_LABELS: WeakKeyDictionary[Line2D | Text, _Label] = WeakKeyDictionary()


def _with_plots(ax: Axes | None) -> list[Axes]:
    """Return the axes that share the horizontal axis of `ax` and have not been cleared, including itself."""
    return [other for other in ax.get_shared_x_axes().get_siblings(ax) if other.has_data()] if ax else []


def earlier_units(ax: Axes | None, given: str | None) -> str | None:
    """Return the units of the spectra that the axes already show, or else the `given` ones."""
    earlier = next((_UNITS[other] for other in _with_plots(ax) if other in _UNITS), None)
    if given and earlier and given != earlier:
        raise StudyError(
            f"units is {given}, but these axes show {earlier}. Leave units out, or give other axes."
        )
    return earlier or given


def earlier_delay_axis(ax: Axes | None) -> DelayAxis | None:
    """Return the axis of the traces that the axes already show, if there are any."""
    return next((_DELAY_AXES[other] for other in _with_plots(ax) if other in _DELAY_AXES), None)


def remember(ax: Axes, choice: str | DelayAxis) -> None:
    """Note the units of a spectrum, or the axis of a trace, for later plots."""
    if isinstance(choice, str):
        _UNITS[ax] = choice
    else:
        _DELAY_AXES[ax] = choice


def label_by_selection(artist: Line2D | Text, selection: Selection) -> None:
    """Give a curve's label or a title a text such as "V = −320 cm⁻¹, t2 = 100 fs".

    The other labels in its `_scope` are written anew too, unless the user has changed them. A rounded number
    may now need more digits, and the labels of curves leave out what all of them have in common.
    """
    _LABELS[artist] = _Label(selection, _text_of(artist))
    peers = {
        other: label.selection
        for other, label in _LABELS.items()
        if _scope(other) is _scope(artist) and _text_of(other) == label.text
    }
    for other, own in peers.items():
        differing = [name for name in own if any(each.get(name) != own[name] for each in peers.values())]
        names = differing if differing and isinstance(other, Line2D) else own
        parts = [
            setting_text(name, *own[name], [each[name][0] for each in peers.values() if name in each])
            for name in names
        ]
        text = "\n".join(literal(shortened(line, 60)) for line in _in_lines(parts))
        other.set(**{"text" if isinstance(other, Text) else "label": text})
        _LABELS[other] = _Label(own, text)


def _scope(artist: Line2D | Text) -> object:
    """Return what a label is compared within: the axes of a curve, or the whole figure of a title."""
    return artist.get_figure(root=True) if isinstance(artist, Text) else artist.axes


def _text_of(artist: Line2D | Text) -> str:
    return artist.get_text() if isinstance(artist, Text) else str(artist.get_label())


def _in_lines(parts: list[str]) -> list[str]:
    """Join the parts of a label by commas, and start a new line where one would be too wide."""
    lines = parts[:1]
    for part in parts[1:]:
        joined = f"{lines[-1]}, {part}"
        lines[-1:] = [joined] if len(joined) <= _MOST_LETTERS else [lines[-1], part]
    return lines
