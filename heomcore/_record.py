"""Labelled arrays as stages exchange them: a Dataset's content, without xarray's import time."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

FORMAT_VERSION = 2


class Variable(NamedTuple):
    """An array of numbers or text. One named after its only dimension is a coordinate."""

    dims: tuple[str, ...]
    data: np.ndarray
    long_name: str
    units: str = "1"


@dataclass
class Record:
    """The result of one task. Attributes are text or numbers."""

    variables: dict[str, Variable]
    attrs: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[name].data
