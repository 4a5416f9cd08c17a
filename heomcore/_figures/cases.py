"""Which points and delays of a study its figures show.

A study may have thousands of points and hundreds of delays, and a figure has room for few. So each case gets
figures of its own, a figure runs along at most two swept settings, and long lists of values are thinned out.
A figure's notes say what it leaves out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from heomcore._figures.labels import (
    Heading,
    setting_text,
    short_text,
    shortened,
    time_unit,
    value_texts,
    with_units,
)
from heomcore._figures.requests import Frames, Request, SweepAxis
from heomcore._input.text import counted
from heomcore.systems import Aggregate

if TYPE_CHECKING:  # the jobs that draw use `spread`, and should not wait for the import of the study loader
    from heomcore._study import Point, ResolvedStudy

MOST_CASES = 24
"""In a study with more cases than this, they get no figures of their own and are drawn like swept values."""


def spread(count: int, most: int) -> list[int]:
    """Choose at most `most` evenly spaced positions out of `count`, including the first and the last."""
    return [round(position) for position in np.linspace(0, count - 1, min(count, most))]


def spans_decades(times: ArrayLike) -> bool:
    """Tell whether waiting times call for a logarithmic axis.

    They do if they cover nearly two decades with steps that grow tenfold. An even grid never does.
    """
    times = np.unique(np.asarray(times, float))
    later = times[times > 0]
    if len(later) < 2:
        return False
    steps = np.diff(times[times >= 0])
    return bool(later[-1] >= 50 * later[0] and steps.max() >= 9.99 * steps.min())  # allowing for rounding


def spread_delays(delays: Sequence[float], most: int) -> list[int]:
    """Choose the positions of at most `most` delays, from the shortest to the longest.

    If some must be left out, negative delays go first. Spectra change fastest at early times, so the k-th
    choice lies at a position proportional to k² among the sorted delays, unless they span decades.
    """
    order = sorted(range(len(delays)), key=delays.__getitem__)
    negative = sum(delay < 0 for delay in delays)
    order = order[min(negative, max(len(order) - most, 0)) :]
    if len(order) <= most:
        return order
    power = 1 if spans_decades(delays) else 2
    return [order[max(k, round((len(order) - 1) * (k / (most - 1)) ** power))] for k in range(most)]


@dataclass(frozen=True)
class Case:
    """A part of a study that gets figures of its own: one case, or the whole study (see `cases_of`)."""

    study: ResolvedStudy
    name: str  # empty for a whole study
    first_point: Point
    swept: tuple[str, ...]  # the dimensions along which it has several points

    def axes(self, most: int) -> list[SweepAxis]:
        """Return the first two swept settings, each thinned to `most` values. Numbers are in rising order."""
        study, axes = self.study, []
        for dim in self.swept[:2]:
            values = study.coords[dim]
            order = list(range(len(values))) if isinstance(values[0], str) else np.argsort(values).tolist()
            shown = {order[rank]: values[order[rank]] for rank in spread(len(values), most)}
            units = study.coord_units.get(dim, "")
            if units == "fs" and (units := time_unit(map(float, values))) == "ps":
                shown = {position: float(value) / 1000 for position, value in shown.items()}
            label = with_units(shortened(dim, 44), units)
            axes.append(SweepAxis(dim, label, study.dims.index(dim), shown, self._first_value(dim)))
        return axes

    def request(self, kind: str, frames: Sequence[Frames] = (), axes: Sequence[SweepAxis] = ()) -> Request:
        """Return the request for a figure of this case, which runs along the swept settings `axes`."""
        point = self.first_point
        title = ": ".join(shortened(part, 30) for part in (self.study.name, self.name) if part)
        heading = Heading(title, "" if axes else _model_text(point), self._omissions(axes))
        strength = point.settings.system._largest_dipole**2
        request = Request(kind, heading, point.index, strength, frames, axes, site_labels=point.site_labels)
        if detection := self._detection_text(request):
            heading = heading._replace(subtitle="; ".join(filter(None, [heading.subtitle, detection])))
        return request._replace(heading=heading, detection=detection, figures=self.study.figures)

    def _detection_text(self, request: Request) -> str:
        """Name the action detection of a figure's third-order signals, with its Γ if they all have one."""
        if not any(signal.function.order > 1 for signal in request.signals):
            return ""
        indices, study = request.points_along(*request.axes), self.study
        shown = (study.points[np.ravel_multi_index(index, study.shape) if index else 0] for index in indices)
        first, *others = detections = {point.settings.detection for point in shown}
        if others:
            return "action detection" + " at some points" * (None in detections)
        return f"action detection with Γ = {first.double_yield:.4g}" if first else ""

    def _omissions(self, axes: Sequence[SweepAxis]) -> list[str]:
        """Say how many values a figure along `axes` shows, and which values the other settings keep."""
        coords, shown = self.study.coords, {axis.dim: len(axis.values) for axis in axes}
        sentences = [
            f"Shown: {count} of the {len(coords[dim])} values of {dim}."
            for dim, count in shown.items()
            if count < len(coords[dim])
        ]
        if held := [dim for dim in self.study.dims if dim not in shown and not (dim == "case" and self.name)]:
            sentences.append(f"At {', '.join(map(self._first_value, held))}.")
        return sentences

    def _first_value(self, dim: str) -> str:
        values = self.study.coords[dim]
        return setting_text(dim, values[0], self.study.coord_units.get(dim, ""), values)


def cases_of(study: ResolvedStudy) -> list[Case]:
    """Split a study into its cases. With none, or more than `MOST_CASES`, the whole study is one `Case`."""
    names = study.coords["case"] if "case" in study.dims else []
    swept = tuple(dim for dim in study.dims if len(study.coords[dim]) > 1)
    if not 0 < len(names) <= MOST_CASES:
        return [Case(study, "", study.points[0], swept)]
    # The case is the slowest dimension, so the points of one case follow each other.
    firsts = study.points[:: len(study.points) // len(names)]
    swept = tuple(dim for dim in swept if dim != "case")
    return [Case(study, str(name), point, swept) for name, point in zip(names, firsts, strict=True)]


def _model_text(point: Point) -> str:
    """Describe a point in one line: a dimer's parameters or an aggregate's size, and the temperature."""
    system, parts = point.settings.system, []
    if isinstance(system, Aggregate) and system._state_count:
        pigments = counted(system._pigment_count, "pigment")
        parts.append(f"{pigments} and {counted(system._state_count, 'further state')}")
    elif system._site_count == 2 and np.isrealobj(system._excited):
        # Couplings from a structure, and energies from wavelengths, come with more digits than they mean.
        first, second = value_texts(system._excited.diagonal().tolist())
        coupling = short_text(float(system._excited[0, 1]))
        parts.append(f"ε₁ = {first}, ε₂ = {second}, V = {coupling}, U = {short_text(vars(system)['U'])} cm⁻¹")
    elif system._site_count:
        parts.append(counted(system._site_count, "site"))
    return "; ".join([*parts, f"{short_text(point.settings.temperature)} K"])
