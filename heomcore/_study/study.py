"""`heomcore.Study`: a study as a Python object. `load_study` takes that, a file or a mapping alike.

A `Study` is read and checked like a file when it is made. It keeps the resulting `ResolvedStudy`, and its
attributes show the settings as they were read: in cm⁻¹, fs and nm, and with tables in place of their files.
"""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, cast

from heomcore._errors import StudyError
from heomcore._input.overrides import leaves
from heomcore._input.rows import frozen, thawed
from heomcore._input.settings import Settings
from heomcore._study.load import read_study
from heomcore._study.resolved import ResolvedStudy
from heomcore._study.schema import KEYS, KINDS, StudyKeys

_AXES = ("cases", "sweep")


class Study(StudyKeys):
    """All that a study file says, checked as a whole when it is made. Whatever takes a study takes this.

    Its keys are those of the file. `system` and `baths` take the classes of `heomcore.systems` and
    `heomcore.baths`, or mappings. For a changed copy, use `dataclasses.replace`.

    >>> monomer = heomcore.systems.Aggregate(site_energies=[12400], dipoles=[1])
    >>> heomcore.Study(temperature="77 K", system=monomer)
    Study(temperature=77.0, system=Aggregate(site_energies=[12400], dipoles=[1]))
    """

    def __post_init__(self) -> None:
        given = dict(self._given())
        self._set_attributes(read_study(given))
        # Keep the objects in the cases and the sweep, so that in a copy they still replace whole settings.
        for name in _AXES:
            self.__dict__[name] = frozen(_with_objects(self._resolved.written.get(name), given.get(name)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read the study of a file. Its tables are read now, and kept as numbers.

        Args:
            path: A YAML or JSON file.

        Example:
            >>> heomcore.Study.load("dimer.yaml").baths["solvent"]
            Drude(reorganization=60.0, correlation_time=100.0)
        """
        study = object.__new__(cls)
        study._set_attributes(read_study(path))
        study.__dict__["name"] = study._resolved.name  # by default the file's stem, which a copy must keep
        return study

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study in cm⁻¹, fs and nm, as a file that needs no other but a fit's data.

        Args:
            path: JSON is written if it ends in .json, or else YAML.

        Example:
            >>> heomcore.Study.load("dimer.yaml").save("copy.json")
            >>> heomcore.Study.load("copy.json").temperature
            77.0
        """
        import yaml

        keys = thawed(self._as_mapping(), tables=True)
        for leaf in (leaf for leaf, value in leaves(("fit",), keys.get("fit")) if hasattr(value, "dims")):
            raise StudyError(f"{'.'.join(leaf)} is an array, which a study file cannot hold. Give its file.")
        if Path(path).suffix.lower() == ".json":
            text = json.dumps(keys, ensure_ascii=False, indent=2) + "\n"
        else:
            text = yaml.safe_dump(
                keys, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
            )
        Path(path).write_text(text, encoding="utf-8")

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))  # unlike other settings, a study cannot do without what it has worked out

    @property
    def _resolved(self) -> ResolvedStudy:
        """The study with its points worked out. It is not a field, since every field is a key."""
        return cast(ResolvedStudy, vars(self)["_resolved"])

    @property
    def _identity(self) -> str:
        """The study's record, fit and figures as text: comparing dicts would ignore the order of the axes."""
        study = self._resolved
        return json.dumps(study.resolved) + repr((study.written.get("fit"), study.figures))

    def _as_mapping(self, *, tagged: bool = True) -> dict[str, Any]:
        written = self._resolved.written
        return super()._as_mapping() | {name: thawed(written[name]) for name in _AXES if name in written}

    def _set_attributes(self, resolved: ResolvedStudy) -> None:
        """Set each key to what was read. A section that only the axes complete stays a mapping."""
        self.__dict__["_resolved"] = resolved
        for name, key in KEYS.items():
            self.__dict__[name] = frozen(resolved.written.get(name, key.default))
        for name in KINDS.keys() & resolved.written:
            with suppress(StudyError):
                self.__dict__[name] = KINDS[name].read(resolved.written[name], name)  # with its formulas


def _with_objects(written: Any, given: Any) -> Any:
    """Return the settings that were read, `written`, with the objects of `given` back in their places."""
    if isinstance(given, Settings):
        return given
    if isinstance(written, dict) and isinstance(given, Mapping):
        by_name = {str(name): item for name, item in given.items()}
        return {name: _with_objects(item, by_name.get(name)) for name, item in written.items()}
    if isinstance(written, list) and isinstance(given, list | tuple):
        return [_with_objects(*pair) for pair in zip(written, given, strict=True)]
    return written


StudySource = Study | str | os.PathLike[str] | Mapping[str, Any]
"""Whatever a function that takes a study accepts: the object, the path of a file, or a mapping."""


def load_study(source: StudySource, overrides: Mapping[str, Any] | None = None) -> ResolvedStudy:
    """Read and check a study, with `overrides` laid over it. Any fault is a one-line `StudyError`."""
    if not isinstance(source, Study):
        return read_study(source, overrides)
    return read_study(source._as_mapping(), overrides) if overrides else source._resolved
