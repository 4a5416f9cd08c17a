"""The base class of the three stages that propagate one block along one delay: t1, t2 or t3.

Each returns a `Trajectory`: coefficients at every time, times a few basis vectors. This class estimates the
cost of such a stage, and stores and reads its result.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from heomcore._record import Record, Variable
from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.engine import Trajectory
from heomcore._spectroscopy.exponential_series import Series
from heomcore._spectroscopy.stage import Results, Setup, Stage
from heomcore._spectroscopy.time_grids import time_coordinate
from heomcore._stages.setup import ENGINE


@dataclass(frozen=True, eq=False)
class Propagation(Stage[Trajectory]):
    """A stage that propagates some initial states, its *sources*, and keeps them at every time."""

    source_dims: ClassVar[tuple[str, ...]] = ("axis",)  # the dimensions that number the sources

    setup: Setup
    block: str  # such as "eg"
    delay: str  # such as "t1"
    times: np.ndarray  # in fs

    @property
    def kind(self) -> str:
        return self.block

    def source_count(self, size: ProblemSize) -> float:
        """Estimate the number of sources. By default there is one for each axis of the dipole."""
        return size.axes

    def cost(self, size: ProblemSize) -> Cost:
        return ENGINE.estimate_cost(size, self.block, self.source_count(size), self.times)

    def rank(self, size: ProblemSize) -> float:
        """Estimate the number of basis vectors in the trajectory. A probe has one for each time."""
        if not size.compressed:
            return len(self.times)
        return ENGINE.estimate_rank(size, self.block, self.source_count(size), self.times)

    def record(self, results: Results) -> Record:
        """Propagate, and return the compressed trajectory as a stage file stores it."""
        result, delay = self.run(results), self.delay
        coefficient_dims = delay, *self.source_dims, "rank" if result.first is None else "in_segment"
        of_basis = "weighted basis of the trajectory's ADOs"
        of_basis += ", as Re + Im of Hermitian states" * np.isrealobj(result.basis)
        basis_dims = "rank", "ado", *["pulse_axis"] * (result.basis.ndim - 4), "ket", "bra"
        variables = {
            delay: time_coordinate(delay, self.times),
            "coefficient": Variable(coefficient_dims, result.coefficients, "share of each basis vector"),
            "basis": Variable(basis_dims, result.basis, of_basis),
            "active_ados": Variable((delay,), result.active, "ADOs that the filter kept"),
        }
        if result.first is not None:
            variables["first"] = Variable((delay,), result.first, "basis vector of the first coefficient")
        if result.fed is not None and result.series:
            fed_dims = "rank", "ado", "copy", "fed_ket", "fed_bra"
            variables["fed"] = Variable(fed_dims, result.fed, "what each basis vector has lost to gg")
            variables |= result.series.variables
        if uncut := result.uncut:
            dims = (*coefficient_dims[:-1], "uncut_rank"), ("uncut_rank", *basis_dims[1:])
            variables["uncut_coefficient"] = Variable(dims[0], uncut.coefficients, "share before the cut")
            variables["uncut_basis"] = Variable(dims[1], uncut.basis, "basis before the cut to the passband")
        losses = {"compression_loss": result.loss, "hidden_loss": result.hidden_loss}
        return Record(variables, {**losses, "built_on": result.built_on})

    def read(self, record: Record) -> Trajectory:
        loss, built_on = float(record.attrs["compression_loss"]), str(record.attrs["built_on"])
        result = Trajectory(record["coefficient"], record["basis"], record["active_ados"], loss, built_on)
        result = replace(result, hidden_loss=float(record.attrs.get("hidden_loss", 0)))
        if "first" in record.variables:
            result = replace(result, first=record["first"])
        if "fed" in record.variables:
            return replace(result, fed=record["fed"], series=Series.read(record))
        return result


def on_cartesian_axes(result: Trajectory, mixing: np.ndarray) -> Trajectory:
    """Turn the sources from the dipoles' `principal_axes` back to the model's axes, by mixing[axis, k]."""
    coefficients = mixing.astype(result.coefficients.dtype) @ result.coefficients
    uncut = result.uncut and on_cartesian_axes(result.uncut, mixing)
    return replace(result, coefficients=coefficients, uncut=uncut)
