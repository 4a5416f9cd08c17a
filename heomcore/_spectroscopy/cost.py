"""The terms in which time, memory and disk space are estimated before anything runs.

Every stage has a method `cost`, which turns a `ProblemSize` into a `Cost`. For a propagation it asks the
engine, and for other work it uses the speeds that are given here. `heomcore plan` adds up the costs, and the
workflow cuts its jobs and requests its memory by them. They never change a result beyond its tolerance.

The speeds are those of one core of the machine that `docs/performance.md` describes. The benchmark
`forecasts` compares the estimates with real runs.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from heomcore._spectroscopy.tolerance import COARSE_TOLERANCE, ErrorBudget

PROCESS_BYTES = 2.2e8  # an idle Python process that has loaded NumPy, Numba and NetCDF
TRIAL_BYTES = 0.6 * 2**30  # the limit on the arrays of a plan's trial run, which keeps a plan under 1 GiB
SECONDS_PER_FLOP = 3.0e-11  # in a matrix product, in single precision
SECONDS_PER_BYTE = 3e-9  # for data that is passed over in memory and written to disk
SAMPLE_SECONDS = 0.02  # what one sample of disorder costs, however small its hierarchy is


class Cost(NamedTuple):
    """An estimate of what some work takes on one core, without the start of the process."""

    seconds: float = 0.0
    memory: float = 0.0  # bytes, at the peak
    disk: float = 0.0  # bytes of the result

    @classmethod
    def in_a_row(cls, costs: Iterable["Cost"]) -> "Cost":
        """Return the cost of steps that run one after another, each freeing its memory as it ends."""
        seconds, memory, disk = zip(*costs, strict=True)
        return cls(sum(seconds), max(memory), sum(disk))


@dataclass(frozen=True)
class ProblemSize:
    """The counts and scales that the cost of a stage depends on, apart from the stage's time grids."""

    ados: float  # the matrices in one state; not a whole number where it is an estimate
    states: tuple[int, int, int]  # the number of states in the manifolds g, e and f
    axes: int  # the Cartesian axes of the dipoles: 1 for scalars, 3 for vectors
    partners: float  # the mean number of other states that H couples one state of e to
    frequency: float  # the fastest oscillation in the equations of motion, in cm⁻¹
    damping: float  # their fastest decay, in cm⁻¹
    tolerance: float
    coupled_ground: bool = False  # whether a bath acts on g, whose equilibrium must then be solved for
    compressed: bool = True  # False for a convergence probe, which has few times and keeps all its states
    modes: int = 0  # of the hierarchy. The smallest hierarchy has the density matrix and one ADO a mode
    copies: tuple[int, int] = (0, 0)  # of gg that are propagated with ee, and of eg with fe, where they decay
    rings: bool = False  # whether a bath has a vibration that oscillates faster than it decays
    skips_fe: bool = False  # see `Physics.skips_fe`

    def coarse(self, ados: float) -> "ProblemSize":
        """Return the size of a sample of disorder that is run roughly, on a smaller hierarchy."""
        return replace(self, ados=ados, tolerance=max(self.tolerance, COARSE_TOLERANCE))

    def shape(self, block: str) -> tuple[int, int]:
        """Return the numbers of kets and of bras in a block, such as "fe"."""
        return self.states["gef".index(block[0])], self.states["gef".index(block[1])]

    def elements(self, block: str) -> int:
        """Return the number of elements in one matrix of a block."""
        kets, bras = self.shape(block)
        return kets * bras

    def fed_elements(self, block: str) -> int:
        """Return the number of elements in all the copies of the block that this block decays into."""
        copies = {"ee": self.copies[0] * self.elements("gg"), "fe": self.copies[1] * self.elements("eg")}
        return copies.get(block, 0)

    @property
    def item(self) -> int:
        """The bytes of a complex number, in the precision that the tolerance needs."""
        return 2 * np.dtype(ErrorBudget.of(self.tolerance).precision).itemsize

    def state_bytes(self, block: str) -> float:
        """Return the bytes of one state of a block, with all its ADOs."""
        return self.ados * self.elements(block) * self.item
