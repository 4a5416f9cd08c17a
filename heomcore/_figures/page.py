"""A figure laid out in inches, with a title above and notes below. No layout engine runs."""

import textwrap
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from heomcore._figures.requests import Subject
from heomcore._figures.wording import literal

_MARGIN = 0.08
_TITLE_LINE = 0.17
_NOTE_LINE = 0.115
_NOTE_LETTERS_PER_INCH = 20


class Box(NamedTuple):
    """Inches from the lower left corner of the page's body."""

    left: float
    bottom: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def top(self) -> float:
        return self.bottom + self.height


class Page:
    """A body of the given size, under the subject's title and over its notes and any further `notes`."""

    def __init__(self, width: float, height: float, subject: Subject, notes: list[str]) -> None:
        title, subtitle = subject.title, subject.subtitle
        letters = int((width - 2 * _MARGIN) * _NOTE_LETTERS_PER_INCH)
        lines = textwrap.wrap(" ".join([*subject.notes, *notes]), letters, max_lines=14, placeholder=" …")
        two_lines = bool(subtitle) and 1.6 * len(title) + 1.2 * len(subtitle) > letters
        self._footer = _MARGIN + _NOTE_LINE * len(lines)
        header = 2 * _MARGIN + _TITLE_LINE * (1 + two_lines)
        self.figure = Figure(figsize=(width, self._footer + height + header))
        self.inches = Affine2D().translate(0, self._footer) + self.figure.dpi_scale_trans

        baseline = height + header - _TITLE_LINE - _MARGIN / 2
        self.text(_MARGIN, baseline, literal(title), size=9, weight="bold")
        if two_lines:
            self.text(_MARGIN, baseline - _TITLE_LINE, literal(subtitle), size=7)
        else:
            self.text(width - _MARGIN, baseline, literal(subtitle), size=7, ha="right")
        for count, line in enumerate(lines, start=1):
            self.text(_MARGIN, -count * _NOTE_LINE, literal(line), size=6, color="0.3")

    def text(self, x: float, y: float, text: str, **style: Any) -> Text:
        return self.figure.text(x, y, text, transform=self.inches, **style)

    def axes(self, box: Box) -> Axes:
        width, height = self.figure.get_size_inches()
        bottom = box.bottom + self._footer
        return self.figure.add_axes(
            (box.left / width, bottom / height, box.width / width, box.height / height)
        )
