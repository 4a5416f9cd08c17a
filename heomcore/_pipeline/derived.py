"""What results hold of the settings themselves, where heomcore has worked something out of them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from heomcore._record import SITE_LABEL, Variable
from heomcore._response.axes import site_coordinate

if TYPE_CHECKING:
    from heomcore._study import ResolvedStudy


def derived_variables(study: ResolvedStudy) -> Iterator[dict[str, Variable]]:
    """Those of each point."""
    systems, w = {point.settings.system for point in study.points}, np.array(study.frequency.axis)
    has_lasers = any(point.settings.laser for point in study.points)
    are_placed = all(own._positions is not None and np.isrealobj(own._excited) for own in systems)
    have_one_size = are_placed and len({own._site_count for own in systems}) == 1
    for settings in (point.settings for point in study.points):
        variables = {}
        if has_lasers:
            fields = settings.laser.fields if settings.laser else ()
            spectra = np.array([field.amplitude(w) ** 2 for field in fields] or np.ones((3, len(w))))
            variables["pulse"] = Variable(("pulse",), np.arange(1, 4), "pulse")
            variables["pulse_spectrum"] = Variable(("pulse", "w3"), spectra, "intensity of each pulse, |A|²")
        if have_one_size:
            dims, matrix = ("site", "site_bra"), settings.system._excited
            variables |= {dim: site_coordinate(dim, len(matrix)) for dim in dims}
            variables["hamiltonian"] = Variable(dims, matrix, "site energies and couplings", "cm-1")
        yield variables


def site_labels(study: ResolvedStudy) -> dict[str, Variable]:
    """Over those of the study's dimensions that change them. A point with fewer sites has empty ones."""
    if not any(point.site_labels for point in study.points):
        return {}
    count = max(len(point.settings.system._excited) for point in study.points)
    padded = [own.site_labels + ("",) * (count - len(own.site_labels)) for own in study.points]
    labels, dims = np.reshape(padded, (*study.shape, count)), [*study.dims, "site"]
    for axis in reversed(range(len(study.dims))):
        if (labels == labels.take([0], axis)).all():
            labels = labels.take(0, axis)
            del dims[axis]
    return {"site": site_coordinate("site", count), SITE_LABEL: Variable(tuple(dims), labels, "residue")}
