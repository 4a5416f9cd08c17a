"""What the probes found of the errors of a hierarchy and its baths, as a table that each point looks up."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from heomcore._convergence.reading import Quantity, Reading
from heomcore._record import Record, Variable

_COLUMNS = {
    "signal": "what was probed: a signal, or the response",
    "polarization": "position among the unusual polarizations, or -1",
    "shift": "uniform U at which it was probed",
    "laser": "position among the lasers that dim the signals, or -1",
    "error": "error of the baths and the hierarchy",
    "dimming": "the largest pathway, relative to the signal",
    "visibility": "the signal's maximum, relative to what counts as that",
}


class ProbedError(NamedTuple):
    error: float
    dimming: float
    visibility: float


@dataclass(frozen=True)
class ErrorTable:
    columns: dict[str, np.ndarray]

    @classmethod
    def of(cls, reading: Reading, errors: np.ndarray) -> Self:
        rows = [
            (
                *view.quantity,
                error,
                max(view.dimming, 1.0),
                float(min(np.abs(view.values.real).max() / (view.scale or 1), 1)),
            )
            for view, error in zip(reading.views, errors, strict=True)
        ]
        return cls(dict(zip(_COLUMNS, map(np.array, zip(*rows, strict=True)), strict=True)))

    def __getitem__(self, wanted: Quantity) -> ProbedError:
        """At a uniform U or a laser that was not probed, the worst that was. A dark sample has no rows."""
        columns = self.columns
        rows = (columns["signal"] == wanted.signal) & (columns["polarization"] == wanted.polarization)
        for name in ("laser", "shift"):
            if (exact := rows & (columns[name] == getattr(wanted, name))).any():
                rows = exact
        return ProbedError(*(float(columns[name][rows].max(initial=0)) for name in ProbedError._fields))

    @property
    def variables(self) -> dict[str, Variable]:
        return {
            f"probed_{name}": Variable(("probed",), own, _COLUMNS[name]) for name, own in self.columns.items()
        }

    @classmethod
    def read(cls, record: Record) -> Self | None:
        if "probed_error" not in record.variables:
            return None
        return cls({name: np.asarray(record[f"probed_{name}"]) for name in _COLUMNS})
