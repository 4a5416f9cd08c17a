"""The stage of the third pulse, which joins the states along t2 to the detected dipole along t3.

Both come as coefficients times basis vectors, and so does the state along t1. This stage sums over the ADOs
once for each pair of basis vectors, which is the only part of Eq. (24) that touches large arrays. For each
pathway it leaves a small *core*

    core[t2, r, b, q, c] = ⟨⟨ A_q | μ_c | ρ_rb(t2) ⟩⟩,

where r is a basis vector of t1, A_q is one of t3, and b and c are the axes of the dipoles of pulses 2 and 3.
A rephasing pathway has ρ† in place of ρ. `sum_pathways` then multiplies the cores by the coefficients along
t1 and t3.

Where excitations decay, the branch ee also holds what it has lost to gg. The third pulse acts on that as it
does on the branch gg, so this *recovery* is a further part of the two bleach pathways.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from heomcore._errors import StudyError
from heomcore._spectroscopy.cost import SECONDS_PER_BYTE, SECONDS_PER_FLOP, Cost, ProblemSize
from heomcore._spectroscopy.engine import Engine, Trajectory, expanded
from heomcore._spectroscopy.pathways import PATHWAYS, Pathway, Pulse
from heomcore._spectroscopy.stage import Results, Setup, Stage
from heomcore._stages.branch_t2 import BranchT2
from heomcore._stages.heisenberg_t3 import HeisenbergT3
from heomcore._stages.propagate_t1 import PropagateT1


class Recovery(NamedTuple):
    """What one shard of the branch ee gives back to one bleach pathway, from each copy k of gg."""

    pathway: Pathway
    vectors: slice  # the shard's basis vectors of t1
    coefficients: np.ndarray  # [t2, r, b, rank], of the branch
    first: np.ndarray | None  # [t2]: see `Trajectory`
    overlaps: np.ndarray  # [rank, k, q, c]
    amplitudes: np.ndarray  # [t3, k], with which the copies add up to the phase P(u, t3) of `jump_phases`
    waited: np.ndarray  # [t3, t2]: 1 / P(t2, t3), the part of the phase that is the same for every jump

    def cores(self, t2_rows: np.ndarray | slice) -> Iterator[np.ndarray]:
        """Yield the core of each copy at some waiting times. All of them together might be too large."""
        first = None if self.first is None else self.first[t2_rows]
        for overlaps in self.overlaps.swapaxes(0, 1):
            core = expanded(self.coefficients[t2_rows], first, overlaps)
            # Pulse 2 acted on the other side than in the bleach itself, which turns the sign.
            yield -(core.conj() if self.pathway.dagger else core)


class Cores(NamedTuple):
    """The cores of some pathways, and the largest loss to compression in the trajectories behind them."""

    values: dict[Pathway, np.ndarray]
    loss: float
    recoveries: Sequence[Recovery] = ()


@dataclass(frozen=True, eq=False)
class ThirdPulse(Stage[Cores]):
    """The cores of all pathways that pass through one branch along t2: ee, gg or fg."""

    setup: Setup
    coherence: PropagateT1
    # Stages run in the order of these fields. Detections go first: they need much memory, and keep little.
    detections: tuple[HeisenbergT3, ...]
    branches: tuple[BranchT2, ...]  # the shards of the branch, in order. Only one is in memory at a time

    def run(self, results: Results) -> Cores:
        """Pair each basis vector of t2 with each of t3, through the dipole of the third pulse."""
        engine, t2_block = results[self.setup], self.branches[0].block
        detections: dict[str, list[Trajectory]] = {}  # the shards of each block of t3
        for detection in self.detections:
            detections.setdefault(detection.block, []).append(results[detection])
        coherence = results[self.coherence]
        loss = max(results[stage].loss for stage in (self.coherence, *self.detections))
        pathways = [pathway for pathway in PATHWAYS if pathway.t2 == t2_block and pathway.t3 in detections]
        shards: dict[Pathway, list[np.ndarray]] = {pathway: [] for pathway in pathways}
        recoveries, done = list[Recovery](), 0
        for stage in self.branches:
            branch = results.once(stage)
            if branch.built_on != coherence.fingerprint:
                raise StudyError(
                    f"{stage.name} was built on a t1 file that has since been replaced. Run with --forcerun "
                    "branch_t2."
                )
            loss = max(loss, branch.loss)
            for pathway, core in _cores(engine, pathways, branch, detections):
                shards[pathway].append(core)
            vectors = slice(done, done := done + branch.coefficients.shape[1])
            recoveries += self._recoveries(engine, branch, vectors, detections["eg"])
            del branch  # before the next is read
        cores = {pathway: np.concatenate(shards[pathway], axis=1) for pathway in pathways}
        return Cores(cores, loss, recoveries)

    def _recoveries(
        self, engine: Engine, branch: Trajectory, vectors: slice, detections: Sequence[Trajectory]
    ) -> Iterator[Recovery]:
        """Pair what a shard of ee has lost to gg with the detected dipole, for each bleach pathway."""
        if branch.fed is None or branch.series is None:
            return
        t2, t3, series = self.branches[0].times, self.detections[0].times, branch.series
        rank, ados, copies, *shape = branch.fed.shape
        states = branch.fed.swapaxes(1, 2).reshape(rank * copies, ados, *shape)
        observables = np.concatenate([detection.basis for detection in detections])
        phases, waited = engine.phases.phase(series.times, t3), engine.phases.phase(t2, t3).conj().T
        for pathway in (pathway for pathway in PATHWAYS if pathway.t2 == "gg"):
            side, dipoles = pathway.third.side, pathway.third.matrices(engine.model)
            overlaps = engine.pair(observables, side, dipoles, states, dagger=pathway.dagger)
            # The dagger of a copy has the conjugate exponential.
            amplitudes = (series.projector.conj() if pathway.dagger else series.projector) @ phases
            overlaps = overlaps.reshape(rank, copies, *overlaps.shape[1:])
            yield Recovery(
                pathway, vectors, branch.coefficients, branch.first, overlaps, amplitudes.T, waited
            )

    def cost(self, size: ProblemSize) -> Cost:
        """Estimate the cost of those pairings, and of reading both bases."""
        if not size.compressed:  # with the few times of a probe, it is next to nothing
            return Cost()
        seconds = memory = 0.0
        for branch in self.branches:
            states, state_bytes = branch.rank(size), size.state_bytes(branch.block)
            for detection in self.detections:
                operators = detection.rank(size)
                operator_bytes = size.ados * size.item * detection.kept_elements(size)
                held = states * state_bytes + (1 + detection.shards) * operators * operator_bytes
                flops = size.axes * states * operators * min(state_bytes, operator_bytes)
                reading = held / branch.shards / detection.shards * SECONDS_PER_BYTE / 2
                seconds, memory = seconds + (flops * SECONDS_PER_FLOP + reading), max(memory, held)
        return Cost(seconds, memory)

    def in_shards(self, size: ProblemSize, requested: int | None) -> Self:
        branches = tuple(shard for whole in self.branches for shard in whole.split(size, requested))
        detections = tuple(shard for whole in self.detections for shard in whole.split(size))
        return replace(self, branches=branches, detections=detections)


def _cores(
    engine: Engine,
    pathways: Sequence[Pathway],
    branch: Trajectory,
    detections: Mapping[str, list[Trajectory]],
) -> Iterator[tuple[Pathway, np.ndarray]]:
    """Yield each pathway with the part of its core that comes from one shard of t2."""

    def overlaps(pulse: Pulse, block: str, *, dagger: bool) -> np.ndarray:
        side, dipoles, shards = pulse.side, pulse.matrices(engine.model), detections[block]
        return np.hstack(
            [engine.pair(each.basis, side, dipoles, branch.basis, dagger=dagger) for each in shards]
        )

    @cache
    def of_hermitian_parts(pulse: Pulse, block: str) -> list[np.ndarray]:
        """Return the cores of A and of B, for the states A + iB of a Hermitian basis."""
        values = overlaps(pulse, block, dagger=False)
        parts, as_reals = (branch.coefficients.real, branch.coefficients.imag), values.view(values.real.dtype)
        cores = (expanded(np.ascontiguousarray(part), branch.first, as_reals) for part in parts)
        return [core.view(np.result_type(core, np.complex64)) for core in cores]

    for pathway in pathways:
        if np.isrealobj(branch.basis):  # the dagger is A − iB, so a rephasing pathway shares all the work
            of_a, of_b = of_hermitian_parts(pathway.third, pathway.t3)
            yield pathway, of_a + (-1j if pathway.dagger else 1j) * of_b
        else:
            values = overlaps(pathway.third, pathway.t3, dagger=pathway.dagger)
            core = expanded(branch.coefficients, branch.first, values)
            yield pathway, core.conj() if pathway.dagger else core
