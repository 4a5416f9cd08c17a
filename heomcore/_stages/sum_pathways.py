"""The stage that expands the third-order response of each pathway on its three time grids: Eq. (24).

With the cores of `third_pulse`, and the coefficients of the trajectories along t1 and t3,

    R(t3, t2, t1) = sign Σ weight[a, b, c, d] along_t3[t3, d, q] core[t2, r, b, q, c] along_t1[t1, a, r].

Here a to d are the axes of the four dipoles, and r and q number the basis vectors of t1 and t3. A pathway
with a dagger takes the complex conjugate of `along_t1`. The axes are summed while the factors are still
small, so the 81 Cartesian components of R are never formed.
"""

from dataclasses import dataclass, replace
from math import prod
from typing import Self

import numpy as np

from heomcore._spectroscopy.cost import SECONDS_PER_BYTE, Cost, ProblemSize
from heomcore._spectroscopy.pathways import Pathway
from heomcore._spectroscopy.stage import Results, Stage
from heomcore._spectroscopy.time_function import Terms
from heomcore._stages.propagation import Propagation
from heomcore._stages.third_pulse import ThirdPulse


@dataclass(frozen=True, eq=False)
class SumPathways(Stage[Terms]):
    """The response as [weight, pathway, t3, t2, t1]. Pathways that are not propagated are zero."""

    pathways: tuple[Pathway, ...]
    pulses: tuple[ThirdPulse, ...]  # one for each branch along t2
    weights: np.ndarray  # [weight, a, b, c, d]: one or more polarizations
    grids: tuple[np.ndarray, ...]  # of t3, t2 and t1. Each is among the times that were propagated

    def run(self, results: Results) -> Terms:
        """Expand each pathway's core with the coefficients of t1 and t3, for each weight of the axes."""
        all_cores = [results[pulse] for pulse in self.pulses]
        dtype = np.result_type(np.complex64, *(core for cores in all_cores for core in cores.values.values()))
        response, (t3, t2, t1) = np.zeros((len(self.weights), *self._shape), dtype), self.grids
        for pulse, (cores, _) in zip(self.pulses, all_cores, strict=True):
            along_t1 = results[pulse.coherence].coefficients[_rows(pulse.coherence, t1)]
            for number, pathway in enumerate(self.pathways):
                if pathway in cores:
                    shards = (shard for shard in pulse.detections if shard.block == pathway.t3)
                    along_t3 = np.concatenate([results[s].coefficients[_rows(s, t3)] for s in shards], axis=2)
                    core = cores[pathway][_rows(pulse.branches[0], t2)]
                    for weight, target in zip(self.weights, response[:, number], strict=True):
                        weighted = np.tensordot(weight.astype(dtype), core, ((1, 2), (2, 4)))
                        _expand(pathway, weighted, along_t1, along_t3, target)
        return Terms(response, max((cores.loss for cores in all_cores), default=0.0))

    def cost(self, size: ProblemSize) -> Cost:
        result_bytes = prod(self._shape) * size.item * size.compressed  # a probe's few times count as nothing
        return Cost(2 * result_bytes * SECONDS_PER_BYTE, 3.0 * result_bytes, result_bytes)

    def in_shards(self, size: ProblemSize, requested: int | None) -> Self:
        return replace(self, pulses=tuple(pulse.in_shards(size, requested) for pulse in self.pulses))

    @property
    def _shape(self) -> tuple[int, ...]:
        return len(self.pathways), *map(len, self.grids)


def _rows(stage: Propagation, grid: np.ndarray) -> np.ndarray | slice:
    """Return the positions of a grid's times among the times that a stage has propagated to."""
    return slice(None) if np.array_equal(stage.times, grid) else np.searchsorted(stage.times, grid)


def _expand(
    pathway: Pathway, core: np.ndarray, along_t1: np.ndarray, along_t3: np.ndarray, target: np.ndarray
) -> None:
    """Multiply a weighted core [a, d, t2, r, q] by the coefficients, and write R into `target` [t3, t2, t1].

    This takes two matrix products. The second writes straight into the target, which may be very large.
    """
    t3_count, t2_count, t1_count = target.shape
    right = along_t1.reshape(t1_count, -1).T  # [(a, r), t1]
    left = pathway.sign * along_t3.reshape(t3_count, -1)  # [t3, (d, q)]
    middle = core.transpose(1, 4, 2, 0, 3).reshape(left.shape[1] * t2_count, len(right))
    middle = middle @ (right.conj() if pathway.dagger else right)
    np.matmul(left, middle.reshape(left.shape[1], t2_count * t1_count), out=target.reshape(t3_count, -1))
