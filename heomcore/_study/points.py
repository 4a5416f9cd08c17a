"""Checking every point of a study, and putting its settings in normal form.

A point is the base of the study with one layer from each axis laid over it. A study may have 100,000 points,
but most of their *sections*, the top-level settings such as `system` or `baths`, are the same at many. So a
section is read once for each combination of positions along the axes that change it, and the points share the
resulting object. An axis also changes a section if it changes a variable that the section's formulas use.

An error names the case and the swept values that bear on the faulty section, unless the base has the very
same fault.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, TypeVar

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.overrides import KeyPath, Layer, lay_over
from heomcore._input.ranges import is_range, sweep_remedy
from heomcore._input.sites import SiteList
from heomcore._input.text import counted
from heomcore._model.vibrations import LevelLadder
from heomcore._spectroscopy.pulse_orderings import DOUBLE_QUANTUM
from heomcore._spectroscopy.pulses import Laser
from heomcore._spectroscopy.signal import Signal
from heomcore._study.axes import Axis, blaming
from heomcore._study.detection import Detection
from heomcore._study.names import check_label
from heomcore._study.pulses import laser_of
from heomcore._study.resolved import Experiment, Point
from heomcore._study.sample import Disorder, disorder_by_site, polarization_of, polarization_vectors
from heomcore._study.schema import PHYSICS, read_key
from heomcore._study.variables import names_in, names_under, variable_spread
from heomcore.baths import Bath
from heomcore.baths._placement import in_order, placed
from heomcore.systems import System
from heomcore.systems._initial_state import InitialState

T = TypeVar("T")
Index = tuple[int, ...]
"""A point's position along each axis."""
_VALUES_TRIED = 10  # how many values of a refused list are tried alone, to see if it was meant as a sweep


class PointMaker:
    """The maker of one study's points. It remembers the sections that it has read."""

    def __init__(self, base: dict[str, Any], axes: list[Axis], signals: tuple[Signal, ...]) -> None:
        self._base, self._axes, self._signals = base, axes, signals
        self._doubles = any(signal.function.order > 1 for signal in signals)  # whether f takes part
        self._known: dict[Hashable, Any] = {}
        self._labels = [[axis.label(position) for position in range(len(axis.layers))] for axis in axes]
        self._varied_by = _axes_by_section(base, axes)

    def all_points(self) -> tuple[Point, ...]:
        """Return the points, with the position along the last axis changing fastest."""
        return tuple(map(self._point, product(*(range(len(axis.layers)) for axis in self._axes))))

    def _point(self, index: Index) -> Point:
        """Read each section at one point, and check the sections against each other."""
        if self._varied_by["variables"]:  # first, so that a fault of theirs is not blamed on a formula
            self._section("variables", index, bool)
        laser = self._section("pulses", index, laser_of)
        detection = self._section("detection", index, lambda given: given)
        laser = replace(laser, has_fourth_pulse=True) if laser and detection else laser
        shows_f = self._shows_f(detection, laser)
        written = self._section("system", index, lambda given: self._checked_system(given, shows_f), shows_f)
        system = written._normal
        sites = written._sites
        shape = sites or tuple(system._sizes.values())
        baths, idle = self._section("baths", index, lambda given: _acting_baths(given, written), shape)
        temperature = self._section("temperature", index, float)
        vectors = self._section("polarization", index, polarization_vectors)
        orientation = self._section("orientation", index, str)
        disorder = self._section("disorder", index, lambda given: disorder_by_site(given, sites), shape)
        if disorder and disorder.variables is not None:
            disorder = self._with_spread(disorder, index)
        numerics = self._section("numerics", index, lambda given: given)
        with blaming(self._label(index, "system", "polarization", "orientation")):
            polarization = polarization_of(vectors, orientation, system, self._signals)
        initial = self._section("initial_state", index, lambda given: self._initial(given, written), shape)
        # Such modes would show in a given density's coherences, or in a sample with other couplings.
        if system._modes and not (initial and initial.density) and not (disorder and disorder._spread):
            system = system._without_unseen_vibrations()
        settings = Experiment(
            temperature=temperature,
            system=self._with_first_levels(system, temperature, numerics.tolerance, shows_f, index),
            baths=tuple(baths.values()),
            polarization=polarization,
            disorder=disorder,
            numerics=numerics,
            laser=laser if self._doubles else None,  # pulses act only on third-order signals
            initial_state=initial,
            automatic_levels=system._automatic_levels,
            detection=detection if self._doubles else None,  # it too leaves the linear signals as they are
        )
        label = ", ".join(labels[position] for labels, position in zip(self._labels, index, strict=True))
        return Point(index, label, settings, tuple(baths), idle, written._site_labels)

    def _label(self, index: Index, *keys: str) -> str:
        """Return the labels of a point along those axes that change any of the sections `keys`."""
        axes = sorted({k for key in keys for k in self._varied_by[key]})
        return ", ".join([self._labels[k][index[k]] for k in axes])

    def _section(self, key: str, index: Index, finish: Callable[[Any], T], shape: Hashable = None) -> T:
        """Read the section `key` at a point, and return what `finish` makes of it.

        Of the system, `finish` may depend only on `shape`: its `SiteList`, or the sizes of the blocks.
        A sweep of the site energies then does not read the baths again.
        """
        identity = (key, *(index[k] for k in self._varied_by[key]), shape)
        if identity not in self._known:
            keys = key, "variables", "system" if shape else key  # a path may name one of the system's states
            changes = (change for axis, k in zip(self._axes, index, strict=True) for change in axis.layers[k])
            layer = [(path, value) for path, value in changes if path[0] in keys]
            try:
                self._known[identity] = finish(read_key(lay_over(self._base, layer), key))
            except StudyError as error:
                if not any(index) and str(error) == self._fault(key, finish, []):
                    advice = self._sweep_advice(key, finish, str(error))
                    raise StudyError(f"{error} {advice}".strip()) from None
                with blaming(self._label(index, key, "system" if shape else key)):
                    raise
        section: T = self._known[identity]
        return section

    def _fault(self, key: str, finish: Callable[[Any], object], layer: Layer) -> str:
        """Return what is wrong with a section of the base once `layer` is laid over it, or else ""."""
        try:
            finish(read_key(lay_over(self._base, layer), key))
        except StudyError as error:
            return str(error)
        return ""

    def _sweep_advice(self, key: str, finish: Callable[[Any], object], fault: str) -> str:
        """Point to `sweep` if the `fault` is a list or a range whose values would each be accepted alone."""
        for path, values in _lists_within((key,), self._base.get(key)):
            faults = (self._fault(key, finish, [(path, value)]) for value in values[:_VALUES_TRIED])
            if fault.startswith(f"{'.'.join(path)} ") and not any(faults):
                return sweep_remedy(".".join(path))
        return ""

    def _shows_f(self, detection: Detection | None, laser: Laser | None) -> bool:
        """Say whether a point's signals may hold a pathway through f. At Γ = 1 the only such one is R8."""
        if not detection or detection.double_yield != 1 or laser:
            return self._doubles
        return any(signal.function.direction == DOUBLE_QUANTUM for signal in self._signals)

    def _check_size(self, system: System, shows_f: bool) -> None:
        """Refuse too many states. Those of f count if a signal shows them, or their decay during t3."""
        system._check_size(doubles=shows_f or (self._doubles and system._decays))

    def _checked_system(self, system: System, shows_f: bool) -> System:
        """Refuse a system that is too large, alone or together with the others of its sweep."""
        self._check_size(system._normal, shows_f)
        rows = system._normal._site_count or max(system._normal._sizes.values())
        systems = math.prod(len(self._axes[k].layers) for k in self._varied_by["system"])
        if systems * rows**2 > limits.SWEPT_ELEMENTS:
            raise StudyError(
                f"sweep makes {systems:,} Hamiltonians of {rows:,} rows, beyond the limit of "
                f"{limits.SWEPT_ELEMENTS:,} elements in all. Split it into several studies."
            )
        return system

    def _with_spread(self, disorder: Disorder, index: Index) -> Disorder | None:
        """Return a point's disorder with the spread of its variables, or None if nothing is left to vary."""
        layer = [change for axis, k in zip(self._axes, index, strict=True) for change in axis.layers[k]]
        with blaming(self._label(index, *PHYSICS)):
            spread = variable_spread(lay_over(self._base, layer), disorder)
            if spread and spread not in self._known:
                spread.check()
                self._known[spread] = spread  # equal spreads share one object, and what it has worked out
        if spread is None and disorder.sigma is None:  # as for a monomer beside a dimer with a twist
            return None
        return disorder._with(variables=None, _spread=self._known.get(spread))

    def _with_first_levels(
        self, system: System, temperature: float, tolerance: float, shows_f: bool, at: Index
    ) -> System:
        """Return `system` with a first guess at the number of levels of each mode that has `levels: auto`."""
        if not any(system._automatic_levels):
            return system
        ladder = LevelLadder(temperature, self._doubles)
        modes = zip(system._modes, system._automatic_levels, strict=True)
        levels = tuple((ladder.raised(mode, tolerance) if auto else mode).levels for mode, auto in modes)
        sized: System = self._known.setdefault((system, levels), system._with_levels(levels))
        with blaming(self._label(at, "system", "temperature", "numerics")):
            self._check_size(sized, shows_f)
        return sized

    def _initial(self, given: InitialState | None, system: System) -> InitialState | None:
        """Check the initial state, and return it only if a signal starts from it.

        Such a signal has the dimension `site`, so all points must then have the same number of sites.
        """
        count = len(system._normal._excited)
        checked = given and given._checked(system._sites or SiteList(("",) * count))
        if all(signal.function.order for signal in self._signals):  # populations have the order 0
            return None
        if not checked:
            raise StudyError(
                "initial_state is missing, and populations needs it. Give one, such as {site: 1}."
            )
        if (first := self._known.setdefault("sites", count)) != count:
            raise StudyError(
                f"system has {counted(count, 'site')}, but another point has {first}, and "
                "populations needs the same at all points. Use separate studies."
            )
        return checked


def _axes_by_section(base: dict[str, Any], axes: list[Axis]) -> dict[str, list[int]]:
    """Return for each section the numbers of the axes that change it, directly or through a variable."""
    changed = [{path[0] for path, _ in axis.changes} for axis in axes]
    varied = [names_under(("variables",), axis.changes) for axis in axes]
    everything = [*(((key,), base.get(key)) for key in PHYSICS), *(c for axis in axes for c in axis.changes)]
    by_section = {}
    for key in PHYSICS:
        used = names_in(change for change in everything if change[0][0] == key) if any(varied) else set()
        by_section[key] = [k for k in range(len(axes)) if key in changed[k] or used & varied[k]]
    return by_section


def _lists_within(path: KeyPath, value: Any) -> Iterator[tuple[KeyPath, Sequence[object]]]:
    """Yield the path and the values of each flat list in a setting. A range is represented by its stop."""
    if is_range(value):
        yield path, [value.get("stop")]
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _lists_within((*path, name), item)
    elif isinstance(value, list | tuple) and len(value) > 1:
        if all(isinstance(item, str | int | float) for item in value):
            yield path, value
        elif all(isinstance(item, dict) for item in value):  # three pulses, for example
            yield from _lists_within(path, {str(number): item for number, item in enumerate(value, 1)})


def _acting_baths(given: Mapping[str, Bath], system: System) -> tuple[dict[str, Bath], tuple[str, ...]]:
    """Return the baths that act, each placed on its sites, in a fixed order; and the names of the others."""
    acting = {}
    for name, bath in given.items():
        check_label(name, "The bath name")
        if on_system := placed(bath, f"baths.{name}", system._sites, system._normal._sizes):
            acting[name] = on_system
    return in_order(acting), tuple(sorted(given.keys() - acting.keys()))
