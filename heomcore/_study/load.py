"""Reading a study: the steps from a file or a mapping to a `ResolvedStudy`.

The package's docstring lists the steps. This file calls them in turn, and itself handles the settings that
all points share: the name, the signals and the time grids.
"""

import os
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from heomcore._errors import StudyError
from heomcore._input.document import read_document
from heomcore._input.inlining import ValueResolver
from heomcore._input.overrides import as_layer, lay_over, without_nulls
from heomcore._input.ranges import delays, even_delays, expand_grid
from heomcore._input.text import one_line
from heomcore._input.values import plain
from heomcore._signals import SIGNALS
from heomcore._spectroscopy.signal import Signal
from heomcore._spectroscopy.time_grids import FREQUENCIES, Window
from heomcore._study.advice import setting_warnings
from heomcore._study.axes import blaming, read_axes
from heomcore._study.names import check_results_folder
from heomcore._study.points import PointMaker
from heomcore._study.recording import recorded_axes, recorded_grid, recorded_study
from heomcore._study.resolved import Point, ResolvedStudy
from heomcore._study.schema import KINDS, SHARED, Time, check_removals, check_top_level_key, read_key
from heomcore._study.site_order import with_tables_in_site_order
from heomcore._study.variables import VariableUses, declared_names
from heomcore._study.window import default_reference, resolve_window


def read_study(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> ResolvedStudy:
    """Read and check a study, with `overrides` laid over it. Any fault is a one-line `StudyError`.

    Table files are found from the study file's folder, or for a mapping from the working directory.
    """
    if not isinstance(source, str | os.PathLike | Mapping):
        remedy = "Give a file's path, a mapping or a Study."
        raise StudyError(f"The study is a Python {type(source).__name__}. {remedy}")
    file = "" if isinstance(source, Mapping) else os.fsdecode(source) or "."
    try:
        document, warnings = (source, []) if isinstance(source, Mapping) else read_document(Path(file))
    except StudyError as error:  # such a message is about the file itself, and continues its name
        raise StudyError(one_line(f"{file} {error}")) from None
    try:
        document = plain(document)
        overridden = _overridden(document, plain(overrides or {}))
        return _resolve(overridden, declared_names(document), file, warnings)
    except StudyError as error:
        raise StudyError(one_line(f"{file}: {error}" if file else str(error))) from None


def _overridden(document: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Return a study with `overrides` laid over it, and with its top-level keys checked.

    A key without a value counts as absent. In the cases and the sweep it stays, since there it removes a key.
    """
    document.pop("$schema", None)  # this is how a JSON file tells an editor its schema
    document |= {
        key: without_nulls(value) for key, value in document.items() if key not in ("cases", "sweep")
    }
    variables = declared_names(document, overrides)
    layer = as_layer(overrides, variables)
    check_removals(layer, document)
    document = lay_over(document, layer)
    for key in document:
        if key in variables:
            raise StudyError(f"{key} is an unknown key. Its value belongs under variables.")
        check_top_level_key(key, variables)
    return {key: value for key, value in document.items() if value is not None}


def _resolve(
    document: dict[str, Any], in_file: Collection[str], file: str, warnings: list[str]
) -> ResolvedStudy:
    """Work out a study. `in_file` names the variables that it had before the overrides were laid over it.

    `file` is empty for a mapping, and `warnings` are those from reading the file.
    """
    resolver = ValueResolver(KINDS, Path(file).parent)
    base = resolver.inline_study(document)

    name = read_key({"name": Path(file).stem or "study"} | base, "name")
    results_dir = read_key(base, "results_dir")
    check_results_folder(results_dir, name)
    signals = tuple(signal for signal in SIGNALS.values() if signal.name in read_key(base, "signals"))
    transformed = {delay for signal in signals for delay in signal.transformed_delays}
    uses = VariableUses(base)
    for key in SHARED:
        uses.shared(base.get(key), key)
    time = _time_grids(read_key(base, "time"), transformed, signals)
    frequency, execution = read_key(base, "frequency"), read_key(base, "execution")

    axes = read_axes(base, resolver, uses)
    warnings = warnings + uses.check([change for axis in axes for change in axis.changes], in_file)
    base, axes, structure_warnings = with_tables_in_site_order(base, axes)
    points = PointMaker(base, axes, signals).all_points()
    _check_negative_delays(time["t2"], signals, points)

    is_given = frequency.reference is not None
    reference = (frequency.reference if is_given else default_reference(base, points[0])) + 0.0
    window = resolve_window(frequency, reference, points, [time[t] for t in transformed if time[t]], signals)
    axis, automatic = expand_grid(window, "frequency"), sorted(t for t in transformed if not time[t])
    figures = read_key(base, "figures")
    figures._shown(axis[0], axis[-1])  # refuses a window that misses the spectra, before they are computed

    # A given reference also sets the frame along dq_t1. So recording the default one would change the study.
    frame = {"reference": reference} if is_given else {}
    shared = {
        "name": name,
        "results_dir": results_dir,
        "signals": [signal.name for signal in signals],
        "time": {delay: recorded_grid(times) for delay, times in time.items()},
        "frequency": frame | {"apodization": frequency.apodization} | window,
        "execution": execution._as_mapping(),
    }
    reorganizations = (bath._at().reorganization for point in points for bath in point.settings.baths)
    unit_warnings = resolver.slips.warnings(reorganizations)
    return ResolvedStudy(
        name=name,
        results_dir=results_dir,
        source=file,
        signals=signals,
        time=time,
        frequency=Window(reference, tuple(axis), frequency.apodization, tuple(automatic), is_given),
        is_step_automatic=frequency.step is None,
        execution=execution,
        figures=figures,
        dims=tuple(axis.dim for axis in axes),
        coords={axis.dim: axis.coordinate for axis in axes},
        coord_units={axis.dim: axis.units for axis in axes},
        points=points,
        resolved=recorded_study(shared, base, axes),
        written=_with_data_paths(base, Path(file).parent.absolute()) | recorded_axes(axes),
        table_readings=tuple(resolver.readings),
        warnings=(*warnings, *structure_warnings, *unit_warnings, *setting_warnings(points)),
    )


def _time_grids(
    time: Time, transformed: set[str], signals: tuple[Signal, ...]
) -> dict[str, tuple[float, ...]]:
    """Return the times of each delay in fs. A grid that is `auto` is empty until it has been chosen.

    The `transformed` delays are those that some signal Fourier transforms, so they must be evenly spaced.
    """
    grids: dict[str, tuple[float, ...]] = {}
    for name in Time._keys:
        if (grid := getattr(time, name)) is None:  # dq_t2 follows t1 by default
            grid = time.t1
            if name in transformed and len(grids["t1"]) == 1:
                raise StudyError(
                    "time.dq_t2 is missing, and time.t1 is too short to stand in. Give it a grid."
                )
        is_automatic = grid == "auto" and name in (axis.delay for axis in FREQUENCIES.values())
        read = even_delays if name in transformed else partial(delays, may_be_negative=name == "t2")
        grids[name] = () if is_automatic else tuple(read(grid, f"time.{name}"))
    # A delay that no signal transforms or has as an axis, such as t1 in pump–probe, is needed only at 0.
    computed = {delay for signal in signals for delay in signal.function.delays}
    return grids | dict.fromkeys(computed - transformed - {signal.delay for signal in signals}, (0.0,))


def _check_negative_delays(
    t2: tuple[float, ...], signals: tuple[Signal, ...], points: tuple[Point, ...]
) -> None:
    """Refuse negative waiting times, unless the only signal along t2 is pump–probe with finite pulses."""
    along_t2 = [signal for signal in signals if signal.delay == "t2"]
    if t2[0] >= 0 or not along_t2:
        return
    problem = f"time.t2 holds the negative time {t2[0]:g}"
    if others := [signal.name for signal in along_t2 if not signal.takes_negative_delays]:
        raise StudyError(
            f"{problem}, which only pump_probe with finite pulses can have. Start t2 at 0, or compute "
            f"{' and '.join(others)} in a separate study."
        )
    for point in (point for point in points if not point.settings.laser):
        with blaming(point.label * any(other.settings.laser for other in points)):
            raise StudyError(
                f"{problem}, but the pulses are impulsive. Start t2 at 0, or give pulses, such as "
                "{center: 800 nm, duration: 30}."
            )


def _with_data_paths(base: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the study with absolute paths in `fit.data`.

    Only a fit reads the measurements, and by then the study's folder may no longer be known.
    """

    def located(value: Any) -> Any:
        """Return a measurement, a list of them or a source, with its paths taken from the study's folder."""
        if isinstance(value, dict):  # a source stands under `file`, or under its delay
            is_source = {key: key == "file" or key.lstrip("-.")[:1].isdigit() for key in value}
            return {key: located(item) if is_source[key] else item for key, item in value.items()}
        if isinstance(value, list):
            return [located(item) for item in value]
        return str(folder / value) if isinstance(value, str) and not value.startswith("~/") else value

    if isinstance(fit := base.get("fit"), dict) and isinstance(data := fit.get("data"), dict):
        return base | {"fit": fit | {"data": {signal: located(given) for signal, given in data.items()}}}
    return base
