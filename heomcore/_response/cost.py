"""Estimates of time, memory and disk, from counts alone. The benchmark `forecasts` checks them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import log10, sqrt
from typing import NamedTuple

import numpy as np

from heomcore._dynamics.layout import pack_width, term_count
from heomcore._response.budget import Budget
from heomcore._response.problem import Extent, Problem
from heomcore._response.signals import LINEAR, THIRD_ORDER, TIME_FUNCTIONS, blocks_of
from heomcore._units import RAD_PER_FS

PROCESS_BYTES = 2.2e8  # Python with NumPy, Numba and NetCDF
_SECONDS_PER_ENTRY = 0.8e-9  # one entry of the generator on one pack
_ENTRIES_PER_ADO = 50  # what following an ADO's links costs, however small the block
_SECONDS_PER_FLOP = 3.0e-11  # in a matrix product, in single precision
_SECONDS_PER_BYTE = 3e-9  # in passes over memory, and to disk
_SECONDS_PER_CALL = 2e-3


class Cost(NamedTuple):
    """An estimate for one core, without the start of the process."""

    seconds: float
    memory: float  # bytes
    disk: float  # bytes


@dataclass(frozen=True)
class Scale:
    """What the cost of a problem depends on."""

    ados: float
    sizes: Mapping[str, int]  # states in each manifold
    axes: int
    partners: float  # entries of H off the diagonal, in a row of e
    frequency: float  # the generator's extent along the imaginary axis, cm⁻¹
    damping: float  # and along the real one
    tolerance: float

    @classmethod
    def of(cls, problem: Problem, extent: Extent, sizes: Mapping[str, int]) -> "Scale":
        model, groups = problem.models[0], problem.modes.groups
        tiers = extent.tiers
        excited = model.hamiltonian["e"]
        swings = np.sqrt(tiers * problem.modes.scales) + tiers * [group.frequency for group in groups]
        return cls(
            ados=extent.ados,
            sizes=sizes,
            axes=len(model.mu_eg),
            partners=np.count_nonzero(excited - np.diag(excited.diagonal())) / len(excited),
            frequency=float(np.ptp(np.linalg.eigvalsh(excited)) + max(swings, default=0)),
            damping=float(max((n * g.rate for n, g in zip(tiers, groups, strict=True)), default=0)),
            tolerance=problem.tolerance,
        )

    @property
    def item(self) -> int:
        """Bytes of a complex number."""
        return 2 * np.dtype(Budget.of(self.tolerance).precision).itemsize

    def state_bytes(self, block: str) -> float:
        return self.ados * self.sizes[block[0]] * self.sizes[block[1]] * self.item

    def rank(self, block: str, vectors: float, times: int) -> float:
        """Of a trajectory: it grows with the block's transitions and with the digits asked for."""
        elements = self.sizes[block[0]] * self.sizes[block[1]]
        digits = 1 - log10(self.tolerance)
        along_time = digits * (1 + 0.9 * sqrt(elements * self.axes))
        return min(vectors * times, self.ados * elements, 1.5 * vectors + along_time)

    def propagation(self, block: str, vectors: float, grid: np.ndarray, *, compressed: bool = True) -> Cost:
        state = self.state_bytes(block)
        width = pack_width(vectors, Budget.of(self.tolerance).precision)
        products = 15 + float(grid.max()) * RAD_PER_FS * (2.5 * self.frequency + 0.25 * self.damping)
        entries = state / self.item * (10 + self.partners * sum({"g": 0, "e": 1, "f": 1.7}[u] for u in block))
        entries += _ENTRIES_PER_ADO * self.ados
        terms = term_count(state * width)
        rows = vectors * len(grid)
        rank = self.rank(block, vectors, len(grid)) if compressed else rows
        seconds = (
            products
            * -(-vectors // width)
            * entries
            * _SECONDS_PER_ENTRY
            * sqrt(max(width * self.item / 32, 1))
        )
        seconds += (
            rows * state * (_SECONDS_PER_BYTE + (terms / 2 + 3 * rank * compressed) * _SECONDS_PER_FLOP)
        )
        memory = state * (
            width * (terms + 4) + 2 * vectors + (3 * rank + 3 * min(rows, 48) if compressed else 2 * rows)
        )
        return Cost(_SECONDS_PER_CALL + seconds, memory, rank * (state + rows * self.item))

    def branch_vectors(self, t1_count: int) -> float:
        return self.axes * self.rank("eg", self.axes, t1_count)

    def contraction(self, name: str, time: Mapping[str, np.ndarray], shards: int = 1) -> Cost:
        _, t3, t2, t1 = (len(time.get(dim, ())) for dim in TIME_FUNCTIONS[name].dims)
        t2_blocks, t3_blocks = blocks_of(name, doubles=self.sizes["f"] > 0)
        result = (6 if name == "response" else 2) * t3 * t2 * t1 * self.item
        seconds, memory = 2 * result * _SECONDS_PER_BYTE, 3.0 * result
        for block in t2_blocks:
            states = shards * self.rank(block, self.branch_vectors(t1) / shards, t2)
            for detected in t3_blocks:
                operators = self.rank(detected, self.axes, t3)
                smaller = min(self.state_bytes(block), self.state_bytes(detected))
                held = 3 * states / shards * self.state_bytes(block) + 2 * operators * self.state_bytes(
                    detected
                )
                seconds += (
                    2 * self.axes * states * operators * smaller * _SECONDS_PER_FLOP
                    + held * _SECONDS_PER_BYTE
                )
                memory = max(memory, held + result)
        return Cost(seconds, memory, result)

    def steady_state(self, manifold: str) -> Cost:
        once = self.propagation(2 * manifold, 1, np.array([300.0]), compressed=False)
        state = 2 * self.state_bytes(2 * manifold)
        return Cost(once.seconds * min(3 * self.sizes[manifold] ** 2, 100), once.memory + 150 * state, state)

    def chain(self, names: Sequence[str], time: Mapping[str, np.ndarray], *, probe: bool = False) -> Cost:
        """All stages in one process; a probe keeps few vectors and does not compress them."""
        parts = [self.propagation("eg", self.axes, time["t1"]) for name in names if name in LINEAR]
        if "emission_response" in names:
            parts.append(self.steady_state("e"))
        detected = set()
        for name in set(names) & set(THIRD_ORDER):
            _, _, t2, t1 = TIME_FUNCTIONS[name].dims
            t2_blocks, t3_blocks = blocks_of(name, doubles=self.sizes["f"] > 0)
            vectors = len(time[t1]) if probe else self.branch_vectors(len(time[t1]))
            parts.append(self.propagation("eg", self.axes, time[t1], compressed=not probe))
            parts += [self.propagation(block, vectors, time[t2], compressed=not probe) for block in t2_blocks]
            parts += [] if probe else [self.contraction(name, time)]
            detected |= set(t3_blocks)
        parts += [self.propagation(block, self.axes, time["t3"], compressed=not probe) for block in detected]
        kept = sum(part.disk for part in parts)
        return Cost(sum(part.seconds for part in parts), max(part.memory for part in parts) + kept / 2, kept)
