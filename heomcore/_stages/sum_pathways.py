"""The third pulse, and the third-order response from the three delays' factors."""

from dataclasses import dataclass, replace
from itertools import chain
from math import prod
from typing import Self

import numpy as np

from heomcore._chain.function import Terms
from heomcore._chain.results import Results
from heomcore._chain.stage import Setup, Stage
from heomcore._dynamics.factors import Trajectory
from heomcore._errors import StudyError
from heomcore._response.cost import SECONDS_PER_BYTE, SECONDS_PER_FLOP, Cost, ProblemSize
from heomcore._response.engine import Engine
from heomcore._response.pathways import Pathway, multiply
from heomcore._stages.branch_t2 import BranchT2
from heomcore._stages.heisenberg_t3 import HeisenbergT3
from heomcore._stages.propagate_t1 import PropagateT1


@dataclass(frozen=True, eq=False)
class SumPathways(Stage[Terms]):
    """Eq. (24): R [weight, pathway, t3, t2, t1]. Without f, the pathways through it are zero.

    The dipoles' axes are summed between the small factors, so no Cartesian component of R is ever formed.
    """

    setup: Setup
    pathways: tuple[Pathway, ...]
    coherence: PropagateT1 | None
    detections: tuple[HeisenbergT3, ...]  # they run first, since they need much memory and leave little
    branches: tuple[BranchT2, ...]  # each block's shards in order; only one is held at a time
    weights: np.ndarray  # [weight, a, b, c, d]
    shape: tuple[int, ...]  # of R for one weight

    def run(self, results: Results) -> Terms:
        if self.coherence is None:
            return Terms(np.zeros((len(self.weights), *self.shape), np.complex64))
        engine, coherence = results[self.setup], results[self.coherence]
        detections: dict[str, list[Trajectory]] = {}
        for detection in self.detections:
            detections.setdefault(detection.block, []).append(results[detection])
        loss = max(trajectory.loss for trajectory in chain([coherence], *detections.values()))
        cores: dict[Pathway, list[np.ndarray]] = {pathway: [] for pathway in self.pathways}
        for stage in self.branches:
            branch = results.once(stage)
            if branch.built_on != coherence.fingerprint:
                raise StudyError(
                    f"{stage.name} was built on a t1 file that has since been replaced. Run with --forcerun "
                    "branch_t2."
                )
            loss = max(loss, branch.loss)
            for pathway in self.pathways:
                if pathway.t2 == stage.block and pathway.t3 in detections:
                    parts = [_core(engine, pathway, branch, part) for part in detections[pathway.t3]]
                    cores[pathway].append(np.concatenate(parts, axis=3))

        response = np.zeros((len(self.weights), *self.shape), coherence.coefficients.dtype)
        for number, (pathway, shards) in enumerate(cores.items()):
            if shards:
                core = np.concatenate(shards, axis=1)
                along_t3 = np.concatenate([part.coefficients for part in detections[pathway.t3]], axis=2)
                for weight, target in zip(self.weights, response[:, number], strict=True):
                    _expand(pathway, weight, core, coherence.coefficients, along_t3, target)
        return Terms(response, loss)

    def cost(self, size: ProblemSize) -> Cost:
        if not size.compressed:  # with a probe's few times, it is next to nothing
            return Cost()
        result = prod(self.shape) * size.item
        seconds, memory = 2 * result * SECONDS_PER_BYTE, 3.0 * result
        for branch in self.branches:
            states, state_bytes = branch.rank(size), size.state_bytes(branch.block)
            for detection in self.detections:
                operators = detection.rank(size)
                operator_bytes = size.ados * size.item * detection.kept_elements(size)
                held = states * state_bytes + (1 + detection.shards) * operators * operator_bytes
                flops = 2 * size.axes * states * operators * min(state_bytes, operator_bytes)
                seconds += (
                    flops * SECONDS_PER_FLOP + held / branch.shards / detection.shards * SECONDS_PER_BYTE / 2
                )
                memory = max(memory, held + result)
        return Cost(seconds, memory, result)

    def in_shards(self, size: ProblemSize, requested: int | None) -> Self:
        return replace(
            self,
            branches=tuple(shard for whole in self.branches for shard in whole.split(size, requested)),
            detections=tuple(shard for whole in self.detections for shard in whole.split(size)),
        )


def _expand(
    pathway: Pathway,
    weight: np.ndarray,
    core: np.ndarray,
    coherence: np.ndarray,
    detection: np.ndarray,
    target: np.ndarray,
) -> None:
    """From the core [t2, r, b, q, c] and the coefficients along t1 and t3, to `target` [t3, t2, t1]."""
    t3_count, t2_count, t1_count = target.shape
    along_t1 = coherence.reshape(t1_count, -1).T  # [(a, r), t1]
    along_t3 = pathway.sign * detection.reshape(t3_count, -1)  # [t3, (d, q)]
    summed = np.tensordot(weight.astype(target.dtype), core, ((1, 2), (2, 4)))  # [a, d, t2, r, q]
    middle = summed.transpose(1, 4, 2, 0, 3).reshape(along_t3.shape[1] * t2_count, len(along_t1))
    middle = middle @ (along_t1.conj() if pathway.dagger else along_t1)
    flat = middle.reshape(along_t3.shape[1], t2_count * t1_count)
    np.matmul(along_t3, flat, out=target.reshape(t3_count, -1))


def _core(engine: Engine, pathway: Pathway, branch: Trajectory, detection: Trajectory) -> np.ndarray:
    """⟨⟨ t3's basis vector q | μ_c | ρ(t2; t1's basis vector r, axis b) ⟩⟩ as [t2, r, b, q, c]."""
    states, operators = branch.basis, detection.basis
    side, dipoles = pathway.third.side, pathway.third.matrices(engine.model)
    # ⟨⟨A|ρ†⟩⟩ = ⟨⟨A†|ρ⟩⟩*, which spares a copy of the states.
    turned = engine.hierarchy.fock.dagger if pathway.dagger else np.asarray
    # The dipole goes on whichever side it makes smaller, unless the operators have it already.
    if operators.ndim == states.ndim and prod(operators.shape[2:]) < prod(states.shape[2:]):
        if pathway.dagger:
            side, dipoles = "left" if side == "right" else "right", dipoles.conj().swapaxes(1, 2)
        by_axis = _overlaps(multiply(side, dipoles, states), turned(operators)[:, None])
        overlaps = by_axis[..., 0].swapaxes(1, 2)
    else:
        pulsed = (
            operators.swapaxes(1, 2)
            if operators.ndim > states.ndim
            else multiply(side, dipoles.swapaxes(1, 2), operators)
        )
        overlaps = _overlaps(states[:, None], turned(pulsed))[:, 0]
    core = np.tensordot(branch.coefficients, overlaps, 1)
    return core.conj() if pathway.dagger else core


def _overlaps(states: np.ndarray, operators: np.ndarray) -> np.ndarray:
    """Of all pairs, where each is [vector, axis, ado, ket, bra]. One product reads the states only once."""
    left, right = (own.reshape(prod(own.shape[:2]), prod(own.shape[2:])) for own in (states, operators))
    return np.asarray(left @ right.T).reshape(*states.shape[:2], *operators.shape[:2])
