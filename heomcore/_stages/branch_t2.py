"""The stage of the second pulse and the waiting time t2.

The second pulse turns ρ_eg(t1) into one of three *branches*. With G the propagator, Eqs. (22) and (23) are

    ρ_ee(t2; t1) = G_ee(t2) [ρ_eg(t1) μ_ge]
    ρ_gg(t2; t1) = G_gg(t2) [μ_ge ρ_eg(t1)]
    ρ_fg(t2; t1) = G_fg(t2) [μ_fe ρ_eg(t1)]

These are linear in ρ_eg(t1). So the stage propagates the few basis vectors of the t1 trajectory, and not the
state at every t1. The vectors are independent, so a costly branch is cut into *shards* that run as separate
jobs, each with some of the vectors.

Where excitations decay, the branch ee also follows what it loses to gg, ADO by ADO. That is the *recovery* of
the bleach. It is held in the copies of gg that `_spectroscopy.jump_phases` explains.
"""

from dataclasses import dataclass, field, replace
from math import ceil
from typing import Self

import numpy as np

from heomcore._spectroscopy.cost import ProblemSize
from heomcore._spectroscopy.engine import Engine, Feed, Trajectory, largest_norm
from heomcore._spectroscopy.exponential_series import Series
from heomcore._spectroscopy.pathways import SECOND_PULSE
from heomcore._spectroscopy.polarization import principal_axes
from heomcore._spectroscopy.stage import Results
from heomcore._stages.propagate_t1 import PropagateT1
from heomcore._stages.propagation import Propagation, on_cartesian_axes

_SHARD_SECONDS, _SHARD_BYTES = 120.0, 2**31  # a branch that needs more time or memory than this is cut
_FEWEST_SOURCES = 8  # in a shard. The engine propagates 8 at once, and fewer would waste its registers


@dataclass(frozen=True, eq=False)
class BranchT2(Propagation):
    """One branch ρ(t2; t1), or one shard of it. Its coefficients are [t2, basis vector of t1, axis, rank]."""

    rule = "branch_t2"
    jobs_by_kind = runs_beside_others = True
    source_dims = ("t1_rank", "axis")

    coherence: PropagateT1
    shard: int = 0  # the basis of t1 is cut into `shards` consecutive parts, and this is the part to take
    shards: int = 1
    needs_own_job: bool = field(default=False, compare=False)  # even if cheap, as the user asked for shards

    def run(self, results: Results) -> Trajectory:
        """Apply the second pulse to each basis vector of t1, and propagate the results along t2."""
        engine, coherence, pulse = results[self.setup], results[self.coherence], SECOND_PULSE[self.block]
        mixing, dipoles = principal_axes(pulse.matrices(engine.model))
        pulsed = engine.apply(pulse.side, dipoles, np.array_split(coherence.basis, self.shards)[self.shard])
        states = pulsed.reshape(-1, *pulsed.shape[2:])
        # The first basis vector is the largest, so it sets the absolute accuracy that every shard needs.
        leading = engine.apply(pulse.side, dipoles, coherence.basis[:1]).reshape(-1, *pulsed.shape[2:])
        norm = max(largest_norm(states), largest_norm(leading))
        result = self._evolved(engine, states, norm)
        coefficients = result.coefficients.reshape(
            len(self.times), *pulsed.shape[:2], result.coefficients.shape[2]
        )
        result = replace(result, coefficients=coefficients, built_on=coherence.fingerprint)
        return on_cartesian_axes(result, mixing)

    def _evolved(self, engine: Engine, states: np.ndarray, norm: float) -> Trajectory:
        """Propagate the `states` after the second pulse, together with the recovery if they decay."""
        if not (rate := engine.model.decay_rate):
            return engine.evolve(self.block, states, self.delay, self.times, norm=norm)
        # The response may have decayed by this factor at the first waiting time. The bleach is then the small
        # difference between the branch gg and the recovery, so both must be that much more accurate.
        decay_factor = engine.model.decay_factor(float(self.times.min()))
        budget = engine.budget.magnified(1.0, decay_factor)
        feed, series = None, None
        if self.block == "ee":
            series = engine.phases.along_t2(float(self.times.max()), rate, budget.jump_phases)
            feed, series = _recovery(engine, series)
        engine = replace(engine, budget=budget)
        result = engine.evolve(self.block, states, self.delay, self.times, norm=norm, feed=feed)
        loss = budget.loss_with(result.loss, series.error if series else 0.0)
        return replace(result, loss=decay_factor * loss, series=None if result.fed is None else series)

    def source_count(self, size: ProblemSize) -> float:
        return max(size.axes * self.coherence.rank(size) / self.shards, 1)

    def split(self, size: ProblemSize, requested: int | None) -> list[Self]:
        """Cut the branch into the `requested` number of shards, or else into as many as its cost suggests."""
        whole = self.cost(size)
        wanted = ceil(max(whole.seconds / _SHARD_SECONDS, whole.memory / _SHARD_BYTES))
        shards = requested or max(1, min(wanted, int(self.source_count(size) / _FEWEST_SOURCES)))
        return [replace(self, shard=n, shards=shards, needs_own_job=bool(requested)) for n in range(shards)]

    @property
    def lane(self) -> int:
        return self.shard if self.needs_own_job else 0


def _recovery(engine: Engine, series: Series) -> tuple[Feed, Series]:
    """Return the copies of gg for a series, and the series whose amplitudes multiply those copies.

    Each copy is fed in proportion to its largest amplitude, so that compression keeps as much of it as
    counts.
    """
    strengths = np.abs(series.amplitudes).max(axis=1) + 1e-30
    scaled = series._replace(
        projector=series.projector / strengths[:, None], amplitudes=series.amplitudes / strengths[:, None]
    )
    return Feed.of(engine.model, "ee", series.rates, strengths), scaled
