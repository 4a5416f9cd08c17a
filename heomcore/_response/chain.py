"""All stages in a row, in memory: for convergence probes and for disorder samples."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from heomcore._dynamics.factors import Trajectory
from heomcore._response import stages
from heomcore._response.contraction import contract
from heomcore._response.pathways import pathways_of
from heomcore._response.signals import LINEAR, THIRD_ORDER, TIME_FUNCTIONS, blocks_of
from heomcore._response.stages import Engine


def respond(
    engine: Engine,
    temperature: float,
    names: Sequence[str],
    time: Mapping[str, np.ndarray],
    weights: np.ndarray,
    observe: Callable[[str, str, Trajectory], None] = lambda delay, block, trajectory: None,
) -> tuple[dict[str, np.ndarray], float]:
    """The named time functions, as `contract` and `linear` give them; and the loss to compression.

    The common mode's factor is not in them. `observe` is shown every trajectory.
    """
    results, losses = {}, [0.0]

    def seen(delay: str, block: str, trajectory: Trajectory) -> Trajectory:
        observe(delay, block, trajectory)
        losses.append(trajectory.loss)
        return trajectory

    equilibrium = cache(lambda manifold: stages.equilibrium(engine, manifold, temperature))
    for name in set(names) & set(LINEAR):
        start = equilibrium("e" if name == "emission_response" else "g")
        results[name] = stages.linear(engine, name, start, time["t1"])

    detections = {}
    for name in (name for name in THIRD_ORDER if name in names):
        _, _, t2, t1 = TIME_FUNCTIONS[name].dims
        t2_blocks, t3_blocks = blocks_of(name, doubles=engine.model.mu_fe is not None)
        if not t2_blocks:
            shape = (len(weights), len(pathways_of(name)), len(time["t3"]), len(time[t2]), len(time[t1]))
            results[name] = np.zeros(shape, np.complex64)
            continue
        for block in t3_blocks:
            if block not in detections:
                detections[block] = seen("t3", block, stages.heisenberg_t3(engine, block, time["t3"]))
        first = seen(t1, "eg", stages.propagate_t1(engine, equilibrium("g"), time[t1], t1))
        branches = {
            block: [seen(t2, block, stages.branch_t2(engine, first, block, time[t2]))] for block in t2_blocks
        }
        results[name] = contract(
            engine.model, engine.hierarchy.fock, pathways_of(name), first, branches, detections, weights
        )
    return results, max(losses)
