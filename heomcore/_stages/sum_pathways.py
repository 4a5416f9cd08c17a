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
from heomcore._stages.third_pulse import Recovery, ThirdPulse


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
        response = np.zeros((len(self.weights), *self._shape), dtype)
        for pulse, cores in zip(self.pulses, all_cores, strict=True):
            along_t1 = results[pulse.coherence].coefficients[_rows(pulse.coherence, self.grids[2])]
            t2_rows = _rows(pulse.branches[0], self.grids[1])
            for pathway in set(self.pathways).intersection(cores.values):
                along_t3 = self._along_t3(results, pulse, pathway)
                targets = response[:, self.pathways.index(pathway)]
                self._expand(pathway, cores.values[pathway][t2_rows], along_t1, along_t3, targets)
        # The recoveries are added last, since `_expand` overwrites the bleach pathways.
        for pulse, cores in zip(self.pulses, all_cores, strict=True):
            for recovery in (each for each in cores.recoveries if each.pathway in self.pathways):
                targets = response[:, self.pathways.index(recovery.pathway)]
                self._add_recovery(results, pulse, recovery, targets)
        hidden_loss = max((results[pulse.coherence].hidden_loss for pulse in self.pulses), default=0.0)
        return Terms(response, max((cores.loss for cores in all_cores), default=0.0), hidden_loss)

    def _along_t3(self, results: Results, pulse: ThirdPulse, pathway: Pathway) -> np.ndarray:
        """Return the coefficients [t3, d, q] of all shards of a pathway's detected dipole."""
        shards = (shard for shard in pulse.detections if shard.block == pathway.t3)
        return np.concatenate([results[s].coefficients[_rows(s, self.grids[0])] for s in shards], axis=2)

    def _add_recovery(
        self, results: Results, pulse: ThirdPulse, recovery: Recovery, targets: np.ndarray
    ) -> None:
        """Add one recovery to the bleach in `targets` [weight, t3, t2, t1], copy by copy."""
        stages = pulse.detections[0], pulse.branches[0], pulse.coherence
        t3_rows, t2_rows, t1_rows = map(_rows, stages, self.grids)
        along_t1 = results[pulse.coherence].coefficients[t1_rows][..., recovery.vectors]
        along_t3 = self._along_t3(results, pulse, recovery.pathway)
        part = np.empty(targets.shape, targets.dtype)
        for core, amplitudes in zip(recovery.cores(t2_rows), recovery.amplitudes[t3_rows].T, strict=True):
            self._expand(recovery.pathway, core, along_t1, along_t3, part)
            part *= (amplitudes[:, None] * recovery.waited[t3_rows][:, t2_rows]).astype(part.dtype)[..., None]
            targets += part

    def _expand(
        self,
        pathway: Pathway,
        core: np.ndarray,
        along_t1: np.ndarray,
        along_t3: np.ndarray,
        targets: np.ndarray,
    ) -> None:
        """Expand a core with the weights and coefficients, and write R into `targets` [weight, t3, t2, t1].

        Each weight takes two matrix products. The second writes straight into the target, which may be very
        large.
        """
        t3_count, t2_count, t1_count = targets.shape[1:]
        right = along_t1.reshape(t1_count, -1).T  # [(a, r), t1]
        left = pathway.sign * along_t3.reshape(t3_count, -1)  # [t3, (d, q)]
        for weight, target in zip(self.weights, targets, strict=True):
            weighted = np.tensordot(weight.astype(target.dtype), core, ((1, 2), (2, 4)))  # [a, d, t2, r, q]
            middle = weighted.transpose(1, 4, 2, 0, 3).reshape(left.shape[1] * t2_count, len(right))
            middle = middle @ (right.conj() if pathway.dagger else right)
            middle = middle.reshape(left.shape[1], t2_count * t1_count)
            np.matmul(left, middle, out=target.reshape(t3_count, -1))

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
