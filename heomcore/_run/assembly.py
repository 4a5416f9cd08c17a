"""Assembly: from the records of a study's points to one result.

Each variable of the result has the study's dimensions, its cases and sweep keys, in front of its own.
`simulate` assembles it in memory, and `gather` straight into `spectra.nc`.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from heomcore._record import FORMAT_VERSION, SITE_LABEL, Record, Variable
from heomcore._spectroscopy.fourier import MEAN_TRANSITION
from heomcore._spectroscopy.signal import functions_of
from heomcore._spectroscopy.time_grids import Delays, site_coordinate
from heomcore._spectroscopy.tolerance import ErrorBudget
from heomcore._version import __version__

if TYPE_CHECKING:  # a job should not wait for the code that reads studies
    from heomcore._study import ResolvedStudy

Writer = Callable[[tuple[int, ...], np.ndarray], None]
"""A function that stores one variable's values of the point with a given index."""


def assemble(
    study: "ResolvedStudy", records: Iterable[Record], allocate: Callable[[str, Variable], Writer]
) -> Record:
    """Write the variables of all points, one point at a time, and return the coordinates and attributes.

    `records` gives each point's result of `Transform`. `allocate` makes room for a variable over all points,
    and returns its `Writer`. The variable that it is given has only a `placeholder` as its data.
    """
    axes = {d: Variable((d,), np.array(study.coords[d]), d, study.coord_units[d]) for d in study.dims}
    axes |= _site_labels(study)
    precision, writers, by_kind = _finest_precision(study), {}, dict[str, list[tuple[str, str]]]()
    for point, record, settings in zip(study.points, records, _setting_variables(study), strict=True):
        for name, variable in (record.variables | settings).items():
            dims, data, long_name, units = variable
            if dims == (name,):
                axes[name] = variable
                continue
            data = data.astype(np.result_type(data, precision), copy=False) if dims else data
            if name not in writers:
                whole = placeholder(study.shape + data.shape, data.dtype)
                writers[name] = allocate(name, Variable(study.dims + dims, whole, long_name, units))
            writers[name](point.index, data)
        for kind, message in json.loads(str(record.attrs["warnings"])).items():
            by_kind.setdefault(kind, []).append((point.label, message))

    warnings = list(study.warnings)
    for (label, message), *others in by_kind.values():  # each kind once, in the words of its first point
        more = f" and {len(others)} more" if others else ""
        warnings.append(f"{message} (At {label}{more}.)" if label else message)
    attrs: dict[str, str | float] = {
        "format_version": FORMAT_VERSION,
        "heomcore_version": __version__,
        "reference_frequency": study.frequency.reference,
        "apodization": study.frequency.apodization,
        "dq_t1_frame": "reference_frequency" if study.frequency.is_reference_given else MEAN_TRANSITION,
        "automatic_grids": " ".join(study.frequency.automatic),
        "study": json.dumps(study.resolved),
        "warnings": "\n".join(warnings),
    }
    return Record(axes, attrs)


def response_layout(study: "ResolvedStudy") -> Record:
    """Return the time functions that a result holds, as placeholders of one point, with their coordinates."""
    time, dtype = Delays(study.time), np.result_type(_finest_precision(study), np.complex64)
    variables: dict[str, Variable] = {}
    for function in (function for function in functions_of(study.signals) if function.is_returned):
        variables |= function.labelled(placeholder(function.shape(time), dtype), time)
    return Record(variables)


def placeholder(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an array that has this shape and type, but takes no memory."""
    return np.broadcast_to(np.zeros((), dtype), shape)


def _finest_precision(study: "ResolvedStudy") -> np.dtype:
    """Return the real type of the result's arrays, which is double if any point needs that."""
    settings = (point.settings for point in study.points)
    budgets = (ErrorBudget.of(each.numerics.tolerance, each.system._largest_dipole) for each in settings)
    return np.result_type(*{budget.precision for budget in budgets})


def _setting_variables(study: "ResolvedStudy") -> Iterator[dict[str, Variable]]:
    """Yield for each point the variables that follow from its settings: pulse spectra and Hamiltonian."""
    systems, w = {point.settings.system for point in study.points}, np.array(study.frequency.axis)
    has_lasers = any(point.settings.laser for point in study.points)
    are_placed = all(system._positions is not None and np.isrealobj(system._excited) for system in systems)
    has_hamiltonian = are_placed and len({system._site_count for system in systems}) == 1
    for settings in (point.settings for point in study.points):
        variables = {}
        if has_lasers:
            fields = settings.laser.fields if settings.laser else ()
            spectra = np.array([field.amplitude(w) ** 2 for field in fields] or np.ones((3, len(w))))
            variables["pulse"] = Variable(("pulse",), np.arange(1, 4), "pulse")
            variables["pulse_spectrum"] = Variable(("pulse", "w3"), spectra, "intensity of each pulse, |A|²")
        if has_hamiltonian:
            dims, matrix = ("site", "site_bra"), settings.system._excited
            variables |= {dim: site_coordinate(dim, len(matrix)) for dim in dims}
            variables["hamiltonian"] = Variable(dims, matrix, "site energies and couplings", "cm-1")
        yield variables


def _site_labels(study: "ResolvedStudy") -> dict[str, Variable]:
    """Return the names of residues and states, over only those dimensions of the study that change them.

    A point with fewer sites than others is padded with empty labels.
    """
    if not any(point.site_labels for point in study.points):
        return {}
    count = max(len(point.settings.system._excited) for point in study.points)
    padded = [point.site_labels + ("",) * (count - len(point.site_labels)) for point in study.points]
    labels, dims = np.reshape(padded, (*study.shape, count)), [*study.dims, "site"]
    for axis in reversed(range(len(study.dims))):
        if (labels == labels.take([0], axis)).all():
            labels = labels.take(0, axis)
            del dims[axis]
    return {
        "site": site_coordinate("site", count),
        SITE_LABEL: Variable(tuple(dims), labels, "residue or state"),
    }
