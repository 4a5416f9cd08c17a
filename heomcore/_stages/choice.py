"""What the stage `Converge` decides, and how that is stored: the hierarchy, and the table of its errors.

One hierarchy serves a whole family of points, which may differ in their polarization, their uniform U, their
laser and their Γ. So its errors are kept as a table, in which each point looks up the row for its settings.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from heomcore._convergence.observables import ProbeResult, Quantity
from heomcore._heom.hierarchy import Hierarchy
from heomcore._heom.modes import HierarchyModes, build_modes
from heomcore._heom.passband import Passband
from heomcore._model.expansion import Expansion
from heomcore._model.model import Model
from heomcore._record import Record, Variable
from heomcore._spectroscopy.common_mode import Envelope
from heomcore._spectroscopy.disorder import CoarseLevel
from heomcore._spectroscopy.time_grids import time_coordinate

_COLUMNS = {
    "signal": "what was probed: a signal, or the response",
    "polarization": "position among the unusual polarizations, or -1",
    "shift": "uniform U at which it was probed",
    "laser": "position among the lasers that dim the signals, or -1",
    "double_yield": "yield of action detection at which it was probed",
    "error": "error, relative to the maximum",
    "dimming": "the largest pathway, relative to the signal",
    "visibility": "the signal's maximum, relative to what counts as that",
    "given_levels": "error of the vibrational levels that were given",
}


class ProbedError(NamedTuple):
    """One row of an `ErrorTable`. Its fields are described in `_COLUMNS`."""

    error: float
    dimming: float = 1.0
    visibility: float = 1.0
    given_levels: float = 0.0


@dataclass(frozen=True)
class ErrorTable:
    """The errors of some signals, at some polarizations, uniform U, lasers and Γ."""

    columns: dict[str, np.ndarray]

    @classmethod
    def of_rows(cls, rows: Iterable[tuple[Quantity, ProbedError]]) -> Self:
        """Return the table with these rows."""
        flat = [(*quantity, *errors) for quantity, errors in rows]
        return cls({name: np.array([row[column] for row in flat]) for column, name in enumerate(_COLUMNS)})

    @classmethod
    def of_probe(cls, result: ProbeResult, errors: np.ndarray, of_given_levels: np.ndarray) -> Self:
        """Return the table of a probe's observables, from their errors and those of the given levels."""
        return cls.of_rows(
            (x.quantity, ProbedError(error, max(x.dimming, 1.0), x.visibility, of_levels))
            for x, error, of_levels in zip(result.observables, errors, of_given_levels, strict=True)
        )

    def __getitem__(self, wanted: Quantity) -> ProbedError:
        """Look up a quantity. A laser, Γ or uniform U that was not probed gets the worst of those that were.

        A sample that is dark at some polarization has no rows for it, and no error.
        """
        columns = self.columns
        rows = (columns["signal"] == wanted.signal) & (columns["polarization"] == wanted.polarization)
        for name in ("laser", "double_yield", "shift"):
            if (matching := rows & (columns[name] == getattr(wanted, name))).any():
                rows = matching
        return ProbedError(*(float(columns[name][rows].max(initial=0)) for name in ProbedError._fields))

    @property
    def variables(self) -> dict[str, Variable]:
        """The table as a stage file stores it."""
        return {
            f"probed_{name}": Variable(("probed",), column, _COLUMNS[name])
            for name, column in self.columns.items()
        }

    @classmethod
    def read(cls, record: Record) -> Self | None:
        """Return the table of a stage file, if it has a whole one. Formats 1 and 2 do not."""
        if any(f"probed_{name}" not in record.variables for name in _COLUMNS):
            return None
        return cls({name: np.asarray(record[f"probed_{name}"]) for name in _COLUMNS})


@dataclass(frozen=True, kw_only=True)
class HierarchyChoice:
    """The baths' expansions and the ADOs of a hierarchy, with what the probes have measured on it.

    It holds no matrix of the system, so it serves a model with or without doubly excited states.
    """

    pade: int  # the order N of the [N/N] approximant
    expansions: list[Expansion]  # one for each bath
    occupations: np.ndarray  # [ado, mode]: the index n of each ADO
    fock_pairs: np.ndarray  # the first mode of each pair that is held in its Fock basis
    balanced: tuple[int, ...]  # the groups of modes that are held in a balanced basis
    terminated: bool  # whether the ADOs that are left out act as white noise
    threshold: float  # of the filter
    tolerance: float  # of the propagation. It is looser than the study's if `numerics.budget` requires that
    envelopes: dict[str, Envelope]  # by delay, the most that a split-off common mode leaves of the response
    common_lineshape: np.ndarray | None  # g(t1) of that mode
    magnification: float = 1.0  # the factor by which errors of the states grow on their way to the response
    dimming: float = 1.0  # and the further factor from the response to the faintest signal
    errors: ErrorTable | None = None  # if they were measured
    coarse: CoarseLevel | None = None  # the smaller hierarchy for most samples of disorder
    levels: tuple[int, ...] = ()  # of each vibrational mode, if any of them was on auto
    passband: Passband | None = None  # what the signals show along t1, if the response is hidden

    def modes(self, model: Model) -> HierarchyModes:
        """Return the modes of the hierarchy for a model's bath coordinates, in the usual basis."""
        return build_modes(model.couplings, self.expansions)

    def hierarchy(self, model: Model) -> Hierarchy:
        """Build the hierarchy for a model, with each mode in the basis that was chosen."""
        modes = self.modes(model).with_fock_pairs(self.fock_pairs)
        return Hierarchy(replace(modes, balanced=self.balanced), self.occupations, self.terminated)

    def record(self) -> Record:
        """Return the choice as a stage file stores it. Shorter expansions are padded with rates of zero."""
        longest = max((len(expansion.rates) for expansion in self.expansions), default=0)
        terms, dims = np.zeros((2, len(self.expansions), longest), complex), ("bath", "term")
        for bath, expansion in enumerate(self.expansions):
            terms[:, bath, : len(expansion.rates)] = expansion.amplitudes, expansion.rates
        noise = np.array([expansion.white_noise for expansion in self.expansions], float)
        variables = {
            "bath_amplitude": Variable(dims, terms[0], "amplitude c of a term of C(t)", "cm-2"),
            "bath_rate": Variable(dims, terms[1], "rate of a term of C(t); 0 where there is none", "cm-1"),
            "bath_white_noise": Variable(("bath",), noise, "white-noise residue", "cm-1"),
            "occupation": Variable(("ado", "mode"), self.occupations, "index n of each ADO"),
            "fock_pair": Variable(("pair",), self.fock_pairs, "first mode of a pair in its Fock basis"),
            "balanced_group": Variable(
                ("balanced",), np.array(self.balanced, int), "group of balanced modes"
            ),
        }
        for delay, (times, heights) in self.envelopes.items():
            variables[delay] = time_coordinate(delay, times)
            variables[f"{delay}_envelope"] = Variable((delay,), heights, "most that the common mode leaves")
        if self.common_lineshape is not None:
            variables["common_lineshape"] = Variable(
                ("t1",), self.common_lineshape, "g(t) of the common mode"
            )
        if self.levels:
            variables["levels"] = Variable(("vibration",), np.array(self.levels), "levels of each mode")
        if self.coarse:
            occupations, stride = self.coarse
            variables["coarse_occupation"] = Variable(
                ("coarse_ado", "mode"), occupations, "ADOs of most samples"
            )
            variables["coarse_stride"] = Variable((), np.array(stride), "samples for each one on all ADOs")
        if self.passband:
            variables |= self.passband.variables
        if self.errors:
            response = np.array(self.errors[Quantity()].error)
            variables["error"] = Variable((), response, "error of the bath and the hierarchy")
            variables |= self.errors.variables
        attrs = {"pade_order": self.pade, "filter": self.threshold, "terminated": int(self.terminated)}
        scales = {"tolerance": self.tolerance, "magnification": self.magnification, "dimming": self.dimming}
        return Record(variables, {**attrs, **scales})

    @classmethod
    def read(cls, record: Record) -> Self:
        """Read a stage file of any format. Format 1 has only the usual basis, and no common mode."""
        stored = {name: variable.data for name, variable in record.variables.items()}
        terms = zip(stored["bath_amplitude"], stored["bath_rate"], stored["bath_white_noise"], strict=True)
        delays = [name.removesuffix("_envelope") for name in stored if name.endswith("_envelope")]
        return cls(
            pade=int(record.attrs["pade_order"]),
            expansions=[
                Expansion(c[rates != 0], rates[rates != 0], float(noise)) for c, rates, noise in terms
            ],
            occupations=stored["occupation"],
            fock_pairs=stored.get("fock_pair", np.zeros(0, int)),
            balanced=tuple(map(int, stored.get("balanced_group", ()))),
            terminated=bool(record.attrs["terminated"]),
            threshold=float(record.attrs["filter"]),
            tolerance=float(record.attrs.get("tolerance", np.nan)),
            magnification=float(record.attrs.get("magnification", 1)),
            dimming=float(record.attrs.get("dimming", 1)),
            envelopes={delay: Envelope(stored[delay], stored[f"{delay}_envelope"]) for delay in delays},
            common_lineshape=stored.get("common_lineshape"),
            errors=ErrorTable.read(record),
            passband=Passband.read(record),
            levels=tuple(map(int, stored.get("levels", ()))),
            coarse=CoarseLevel(stored["coarse_occupation"], int(stride))
            if (stride := stored.get("coarse_stride", 0))
            else None,
        )
