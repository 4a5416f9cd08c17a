"""A study as a Python object."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from heomcore._errors import StudyError
from heomcore._settings.tables import frozen, thawed
from heomcore._study.load import read_study
from heomcore._study.resolved import ResolvedStudy
from heomcore._study.schema import KEYS, KINDS, StudyKeys, read_key


class Study(StudyKeys):
    """All that a study file says, checked as a whole when it is made. Whatever takes a study takes this.

    Its keys are those of the file. `system` and `baths` take the classes of `heomcore.systems` and
    `heomcore.baths`, or mappings. For a changed copy, use `dataclasses.replace`.

    >>> from heomcore.systems import Aggregate
    >>> Study(temperature="77 K", system=Aggregate(site_energies=[12400], dipoles=[1]))
    Study(temperature=77.0, system=Aggregate(site_energies=[12400], dipoles=[1]))
    """

    def __post_init__(self) -> None:
        self._take(read_study(dict(self._given())))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The study of a YAML or JSON file. Its tables are read now, and kept as numbers."""
        study = object.__new__(cls)
        resolved = read_study(path)
        study._take(resolved)
        study.__dict__["name"] = resolved.name
        return study

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as a YAML file that needs no other, with all numbers in cm⁻¹, fs and nm."""
        import yaml

        document = thawed(self._as_mapping(), tables=True)
        text = yaml.safe_dump(
            document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
        )
        Path(path).write_text(text, encoding="utf-8")

    def _take(self, resolved: ResolvedStudy) -> None:
        """A part that only the cases or the sweep complete stays a mapping."""
        for name, own in KEYS.items():
            value = own.default if name not in resolved.written else frozen(resolved.written[name])
            if name in resolved.written and name in KINDS:
                with suppress(StudyError):
                    value = read_key(resolved.written, name)
            self.__dict__[name] = value
        self.__dict__["_resolved"] = resolved

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))


StudySource = Study | str | os.PathLike[str] | Mapping[str, Any]


def load_study(source: StudySource, overrides: Mapping[str, Any] | None = None) -> ResolvedStudy:
    """Read and check a study, with `overrides` laid over it. Any fault is a one-line `StudyError`."""
    if not isinstance(source, Study):
        return read_study(source, overrides)
    resolved: ResolvedStudy = (
        read_study(source._as_mapping(), overrides) if overrides else vars(source)["_resolved"]
    )
    return resolved
