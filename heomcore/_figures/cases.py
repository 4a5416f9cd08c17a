"""Which of a study's points the figures show, so that their number and cost stay bounded."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from heomcore._figures.requests import Index, Subject, SweepAxis
from heomcore._figures.wording import model_text, setting_text, shortened, with_units

if TYPE_CHECKING:
    from heomcore._study import Point, ResolvedStudy

MOST_CASES = 24
"""Beyond this many, cases get no figures of their own and are drawn like a swept setting."""


def spread(count: int, most: int) -> list[int]:
    """At most `most` positions out of `count`, evenly spaced, with the first and the last."""
    return [round(place) for place in np.linspace(0, count - 1, min(count, most))]


def spread_delays(delays: Sequence[float], most: int) -> list[int]:
    """Positions of at most `most` delays in rising order, closer at first, where spectra change fastest."""
    order = sorted(range(len(delays)), key=delays.__getitem__)
    if len(order) <= most:
        return order
    ranks = [max(k, round((len(order) - 1) * (k / (most - 1)) ** 2)) for k in range(most)]
    return [order[rank] for rank in ranks]


@dataclass(frozen=True)
class Case:
    """One case of a study, or the whole of a study that is not split into cases."""

    study: ResolvedStudy
    name: str  # empty for the whole study
    origin: Index  # the index of its first point
    swept: tuple[str, ...]  # the dimensions along which it has several points

    @property
    def first_point(self) -> Point:
        return self.study.points[
            int(np.ravel_multi_index(self.origin, self.study.shape)) if self.origin else 0
        ]

    @property
    def title(self) -> str:
        return ": ".join(shortened(part, 30) for part in (self.study.name, self.name) if part)

    def axis(self, dim: str, most: int) -> SweepAxis:
        """Thinned to `most` values; numbers rise."""
        study, values = self.study, self.study.coords[dim]
        order = list(range(len(values))) if isinstance(values[0], str) else np.argsort(values).tolist()
        label = with_units(shortened(dim, 44), study.coord_units.get(dim, ""))
        whole = SweepAxis(dim, label, study.dims.index(dim), tuple(range(len(values))), tuple(values))
        return whole.only([order[rank] for rank in spread(len(values), most)])

    def subject(self, axes: Sequence[SweepAxis] = ()) -> Subject:
        """`axes` are the swept dimensions that the figure runs along."""
        settings = self.first_point.settings
        subtitle = "" if axes else model_text(settings)
        return Subject(
            self.title, subtitle, self._omissions(axes), self.origin, settings.system._largest_dipole**2
        )

    def _omissions(self, axes: Sequence[SweepAxis]) -> tuple[str, ...]:
        """Sentences that say what a figure along `axes` leaves out."""
        study = self.study
        shown = {axis.dim: len(axis.values) for axis in axes}
        sentences = [
            f"Shown: {count} of the {len(study.coords[dim])} values of {dim}."
            for dim, count in shown.items()
            if count < len(study.coords[dim])
        ]
        held = [dim for dim in study.dims if dim not in shown and not (dim == "case" and self.name)]
        if held:
            sentences.append(f"At {', '.join(self.first_value(dim) for dim in held)}.")
        return tuple(sentences)

    def first_value(self, dim: str) -> str:
        return setting_text(dim, self.study.coords[dim][0], self.study.coord_units.get(dim, ""))


def cases_of(study: ResolvedStudy) -> list[Case]:
    names = study.coords["case"] if "case" in study.dims else []
    swept = tuple(dim for dim in study.dims if len(study.coords[dim]) > 1)
    if not 0 < len(names) <= MOST_CASES:
        return [Case(study, "", (0,) * len(study.dims), swept)]
    swept = tuple(dim for dim in swept if dim != "case")
    rest = [0] * (len(study.dims) - 1)
    return [Case(study, str(name), (position, *rest), swept) for position, name in enumerate(names)]
