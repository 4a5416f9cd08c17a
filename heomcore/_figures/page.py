"""The style and the layout that all of the workflow's figures share.

A figure is a grid of equal panels, with a title above and small notes below. All lengths are in inches, and
a figure is meant to be printed at its own size. The layout is fixed in advance, because Matplotlib's layout
engines have to draw a figure an extra time to measure it.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from heomcore._figures.labels import Heading, literal, power_of_ten

DPI = 200
COLORMAP = "RdBu_r"  # red is positive and blue is negative
LEFT, BELOW = 0.72, 0.44  # the room for the numbers and the label of a vertical and of a horizontal axis

_MARGIN, _TITLE_LINE, _NOTE_LINE = 0.08, 0.17, 0.115
_NOTE_LETTERS_PER_INCH = 20

_TICK_STYLE = {"labelsize": 7, "major.width": 0.6, "major.size": 2.5}
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 1.1,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "pdf.compression": 3,
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in _TICK_STYLE.items()},
}

# The first of these comes with Matplotlib. The others are the usual fonts for Chinese, Japanese and Korean
# on Linux, macOS and Windows.
_FALLBACK_FONTS = "STIXGeneral, Noto Sans CJK JP, Arial Unicode MS, Microsoft YaHei, Yu Gothic, Malgun Gothic"


def font_families() -> list[str]:
    """Return the current fonts, then those in which Matplotlib is to look for a letter that they lack.

    Fonts that are not installed are left out, because Matplotlib would log a warning for each text.
    """
    installed = set(fontManager.get_font_names())
    return [*matplotlib.rcParams["font.family"], *filter(installed.__contains__, _FALLBACK_FONTS.split(", "))]


@contextmanager
def workflow_style() -> Iterator[None]:
    """Set the style of the workflow's figures while they are built and saved.

    It starts from Matplotlib's defaults, so that a user's matplotlibrc can neither break the fixed layout nor
    hand the texts to TeX.
    """
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE | {"font.family": font_families()})
        yield


def move_factors_to_labels(figure: Figure) -> None:
    """Move each factor such as "1e5", which Matplotlib prints at the end of an axis, into the axis's label.

    The label becomes "absorption / 10⁵", or with units "C(t) (10⁵ cm⁻²)". Call this on a finished figure.
    """
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        formatter = axis.get_major_formatter()
        formatter.set_locs(list(axis.get_majorticklocs()))
        if not (axis.offsetText.get_visible() and (factor := formatter.get_offset())):
            continue
        power, label = power_of_ten(int(factor.removeprefix("1e").replace("−", "-"))), axis.get_label_text()
        if parts := re.fullmatch(r"(.* \()(.*\))", label):
            axis.set_label_text(f"{parts[1]}{power} {parts[2]}")
        else:
            axis.set_label_text(f"{label} / {power}" if label else f"in units of {power}")
        axis.offsetText.set_visible(False)


@dataclass
class Page:
    """A new figure with its heading and its notes, and with room for a grid of panels.

    Positions count from the lower left corner of the figure, in inches. Rows count from the top.
    """

    heading: Heading
    notes: Sequence[str]  # printed after those of the heading
    width: float  # of one panel
    height: float
    rows: int = 1
    columns: int = 1
    _: KW_ONLY
    column_gap: float = LEFT
    row_gap: float = 0.18
    right: float = 0.2  # the margins around the grid, for labels, legends and colour bars
    above: float = 0.06
    below: float = BELOW

    def __post_init__(self) -> None:
        """Size the figure to fit its panels and texts, and write the heading and the notes."""
        title, subtitle, notes = self.heading
        width = LEFT + self.columns * (self.width + self.column_gap) - self.column_gap + self.right
        letters = int((width - 2 * _MARGIN) * _NOTE_LETTERS_PER_INCH)
        lines = textwrap.wrap(" ".join([*notes, *self.notes]), letters, max_lines=14, placeholder=" …")
        footer = _MARGIN + _NOTE_LINE * len(lines)
        self._grid_top = footer + self.below + self.rows * (self.height + self.row_gap) - self.row_gap
        # The letters of the title and of the subtitle are 1.6 and 1.2 times as wide as those of a note.
        two_lines = bool(subtitle) and 1.6 * len(title) + 1.2 * len(subtitle) > letters
        height = self._grid_top + self.above + 2 * _MARGIN + _TITLE_LINE * (1 + two_lines)
        self.figure = Figure(figsize=(width, height))

        baseline = height - _TITLE_LINE - _MARGIN / 2
        self._text(_MARGIN, baseline, title, size=9, weight="bold")
        if two_lines:
            self._text(_MARGIN, baseline - _TITLE_LINE, subtitle, size=7)
        else:
            self._text(width - _MARGIN, baseline, subtitle, size=7, ha="right")
        for number, line in enumerate(lines, start=1):
            self._text(_MARGIN, footer - number * _NOTE_LINE, line, size=6, color="0.3")

    def panel(
        self, row: int = 0, column: int = 0, *, size: tuple[float, float] | None = None, shift: float = 0
    ) -> Axes:
        """Add the axes of one panel.

        With a `size` as (width, height), the panel has that size, and sits at the upper left of its place.
        `shift` moves it to the right.
        """
        left = LEFT + column * (self.width + self.column_gap) + shift
        top = self._grid_top - row * (self.height + self.row_gap)
        ax = self._axes(left, top, *(size or (self.width, self.height)))
        ax.locator_params(nbins=5)
        return ax

    def colorbar(
        self, colours: ScalarMappable, ax: Axes, label: str = "", *, gap: float = 0.1, length: float = 0
    ) -> Colorbar:
        """Add a colour bar that hangs `gap` to the right of a panel, by default over the panel's height."""
        box = ax.bbox.transformed(self.figure.dpi_scale_trans.inverted())
        bar_ax = self._axes(box.x1 + gap, box.y1, 0.09, length or box.height)
        return self.figure.colorbar(colours, cax=bar_ax, label=label)

    def _axes(self, left: float, top: float, width: float, height: float) -> Axes:
        across, up = self.figure.get_size_inches()
        return self.figure.add_axes((left / across, (top - height) / up, width / across, height / up))

    def _text(self, x: float, y: float, text: str, **style: Any) -> None:
        self.figure.text(x, y, literal(text), transform=self.figure.dpi_scale_trans, **style)
