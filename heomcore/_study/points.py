"""Every point of a study, checked. A section is checked once for all the points that leave it alike."""

import math
from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

from heomcore._errors import StudyError
from heomcore._model import check_size, manifold_sizes
from heomcore._study import limits
from heomcore._study.advice import Advice
from heomcore._study.axes import Axis
from heomcore._study.baths import canonical_baths
from heomcore._study.layers import lay_over
from heomcore._study.sample import canonical_disorder, check_experiment, polarization_vectors
from heomcore._study.schema import LINEAR_SIGNALS, Physics
from heomcore._study.study import Point
from heomcore._study.system import canonical_system, named_vibrations
from heomcore._study.validation import validate

Index = tuple[int, ...]


class PointMaker:
    def __init__(self, base: dict[str, Any], axes: list[Axis], signals: tuple[str, ...]) -> None:
        self.advice = Advice()
        self._base, self._axes, self._signals = base, axes, signals
        self._doubles = not set(signals) <= set(LINEAR_SIGNALS)
        self._made: dict[Any, Any] = {}
        sections = [{path[0] for layer in axis.layers for path, _ in layer} for axis in axes]
        self._varied_by = {
            key: [k for k, touched in enumerate(sections) if key in touched] for key in Physics.model_fields
        }

    def all_points(self) -> tuple[Point, ...]:
        return tuple(map(self._point, product(*(range(len(axis.layers)) for axis in self._axes))))

    def _point(self, index: Index) -> Point:
        settings, *names = self._settings(index)
        return Point(index, self._label(index, range(len(index))), settings, *names)

    def _label(self, index: Index, axes: Iterable[int]) -> str:
        return ", ".join(self._axes[k].label(index[k]) for k in axes)

    def _located(self, error: StudyError, index: Index, *keys: str) -> StudyError:
        """The error, after the case and the swept values that bear on these top-level settings."""
        label = self._label(index, sorted({k for key in keys for k in self._varied_by[key]}))
        return StudyError(f"{label}: {error}" if label else str(error))

    def _settings(self, index: Index) -> tuple[dict[str, Any], tuple[str, ...], tuple[str, ...]]:
        temperature = self._section("temperature", index, float)
        system, modes, sites, sizes = self._section("system", index, self._system)
        bath_names, idle, baths = self._section("baths", index, self._baths, sites, sizes)
        settings = {
            "temperature": temperature,
            "system": system,
            "baths": baths,
            "polarization": self._section("polarization", index, polarization_vectors),
            "orientation": self._section("orientation", index, str),
            "disorder": self._section("disorder", index, canonical_disorder, sites),
            "numerics": self._section("numerics", index, dict),
        }
        try:
            check_experiment(settings, self._signals)
        except StudyError as error:
            raise self._located(error, index, "system", "polarization", "orientation") from None
        self.advice.on_vibrations(modes, temperature, settings["numerics"]["tolerance"])
        self.advice.on_baths(bath_names, baths, temperature)
        return settings, bath_names, idle

    def _section(self, key: str, index: Index, canonical: Callable[..., Any], *context: Any) -> Any:
        """`canonical` of one top-level setting at a point. `context` is what else it depends on."""
        varied = self._varied_by[key]
        identity = (key, *(index[k] for k in varied), *context)
        if identity not in self._made:
            layer = [
                change for k in varied for change in self._axes[k].layers[index[k]] if change[0][0] == key
            ]
            try:
                self._made[identity] = canonical(validate(lay_over(self._base, layer), key), *context)
            except StudyError as error:
                if not any(index) and str(error) == self._fault_in_base(key, canonical, context):
                    raise
                raise self._located(error, index, key, *(["system"] if context else [])) from None
        return self._made[identity]

    def _fault_in_base(self, key: str, canonical: Callable[..., Any], context: tuple[Any, ...]) -> str:
        """What is wrong with a setting before any case or sweep, so that neither gets the blame for it."""
        try:
            canonical(validate(self._base, key), *context)
        except StudyError as error:
            return str(error)
        return ""

    def _system(self, given: Any) -> tuple[Any, ...]:
        """The system, its named modes, and either its number of sites or the sizes of its blocks."""
        system = canonical_system(given)
        check_size(system, doubles=self._doubles)
        if "blocks" in system:
            sizes = manifold_sizes(system)
            self._check_total(max(sizes.values()))
            return system, [], None, tuple(sizes.items())
        sites = len(system["dipoles"])
        self._check_total(sites)
        return system, named_vibrations(given, sites), sites, ()

    def _check_total(self, rows: int) -> None:
        systems = math.prod(len(self._axes[k].layers) for k in self._varied_by["system"])
        if systems * rows**2 > limits.SWEPT_ELEMENTS:
            raise StudyError(
                f"sweep makes {systems:,} Hamiltonians of {rows:,} rows, beyond the limit of "
                f"{limits.SWEPT_ELEMENTS:,} elements in all. Split it into several studies."
            )

    @staticmethod
    def _baths(given: Any, sites: int | None, sizes: Any) -> tuple[Any, ...]:
        baths = canonical_baths(given, sites=sites, sizes=dict(sizes))
        names = tuple(name for name, _ in baths)
        return names, tuple(sorted(set(given) - set(names))), [spec for _, spec in baths]
