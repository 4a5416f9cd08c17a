"""The stage of the detection time t3, which runs in the Heisenberg picture.

The signal is ⟨⟨μ| G(t3) |ρ⟩⟩, where G is the propagator and ρ is the state after the third pulse. There is
one such state for every t1, t2 and pathway, but only one detected dipole μ. So the dipole is propagated in
their place, as in Eqs. (8) and (21) of the paper:

    μ(t3) = μ G(t3)

This needs no result of t1 or t2, so it can run at the same time as their stages.

Where excitations decay, fe may become eg before the end of t3, and then radiates through μ_ge. In this
picture the dipole in eg feeds the dipole in fe, with the phase that `_spectroscopy.jump_phases` explains.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.engine import Feed, Trajectory, largest_norm
from heomcore._spectroscopy.pathways import Product, Pulse
from heomcore._spectroscopy.polarization import principal_axes
from heomcore._spectroscopy.stage import Results
from heomcore._stages.propagation import Propagation, on_cartesian_axes
from heomcore._stages.setup import ENGINE

_SHARD_SECONDS = 5.0  # if each axis of the dipole takes longer than this, each gets a stage of its own


@dataclass(frozen=True, eq=False)
class HeisenbergT3(Propagation):
    """μ(t3) in the block eg or fe, held transposed. Its coefficients are [t3, axis, rank].

    Only the products of μ(t3) with the dipole of the third pulse are ever used. In a large aggregate they
    are much smaller than an operator on fe. So if a `pulse` is given, only those products are kept, and the
    basis is [rank, ado, axis of the pulse, ket, bra].
    """

    rule = "heisenberg_t3"
    jobs_by_kind = runs_beside_others = True

    pulse: Pulse | None = None
    shard: int = 0  # the axes of the detected dipole are dealt to `shards` stages, and this is one of them
    shards: int = 1

    def run(self, results: Results) -> Trajectory:
        """Propagate the radiating dipole along t3 in the Heisenberg picture."""
        engine, view, axes = results[self.setup], None, slice(self.shard, None, self.shards)
        model, is_fe = engine.model, self.block == "fe"
        # The block eg radiates through μ_ge, whose transpose is the complex conjugate of μ_eg.
        radiating = [Pulse("left", self.block).matrices(model).conj()]
        radiating += [model.mu_eg.conj()] if is_fe and model.decay_rate else []
        mixing, (dipoles, *of_eg) = _on_principal_axes(radiating)
        if self.pulse:
            side, third = self.pulse.side, self.pulse.matrices(model).swapaxes(1, 2)
            scale = largest_norm(Product(side, third)(dipoles)) or 1.0  # keeps the products of unit size
            mixing, view = scale * mixing, Product(side, third / scale)
        observables, feed, error = engine.observables(dipoles[axes]), None, 0.0
        norm = largest_norm(view(observables) if view else observables)
        if of_eg:
            longest = float(self.times.max())
            series = engine.phases.along_t3(longest, model.decay_rate, engine.budget.jump_phases)
            feed, error = Feed.of(model, "fe", series.rates, series.amplitudes[:, 0]), series.error
            feed = feed._replace(observables=engine.observables(of_eg[0][axes]))
        # The factor Γ − 1 comes after `norm`, which must not vanish at Γ = 1. Multiplying in place would
        # write to all the ADOs that are zero, which take no memory until then.
        if is_fe:
            observables = engine.observables((model.double_yield - 1) * dipoles[axes])
        result = engine.evolve(
            self.block, observables, self.delay, self.times, heisenberg=True, norm=norm, view=view, feed=feed
        )
        loss = engine.budget.loss_with(result.loss, error)
        return on_cartesian_axes(replace(result, loss=loss), mixing[:, axes])

    def cost(self, size: ProblemSize) -> Cost:
        sources = size.axes / self.shards
        return ENGINE.estimate_cost(size, self.block, sources, self.times, self.kept_elements(size))

    def rank(self, size: ProblemSize) -> float:
        return super().rank(size) / self.shards

    def kept_elements(self, size: ProblemSize) -> int:
        """Return the number of elements that are stored for each ADO of a basis vector."""
        if not self.pulse:
            return size.elements(self.block)
        side, dipole = self.pulse
        t2_block = dipole[1] + self.block[1] if side == "left" else self.block[0] + dipole[0]
        return size.axes * size.elements(t2_block)

    def split(self, size: ProblemSize) -> list[Self]:
        """Cut a costly propagation of a large fe block into one stage for each axis of the dipole."""
        shards = size.axes if self.pulse and self.cost(size).seconds > size.axes * _SHARD_SECONDS else 1
        return [replace(self, shard=shard, shards=shards) for shard in range(shards)]


def _on_principal_axes(blocks: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the `principal_axes` that some `blocks` [axis, row, column] of the dipole have together."""
    mixing, dipoles = principal_axes(np.hstack([block.reshape(len(block), -1) for block in blocks]))
    parts = np.split(dipoles, np.cumsum([block[0].size for block in blocks[:-1]]), axis=1)
    return mixing, [part.reshape(-1, *block.shape[1:]) for part, block in zip(parts, blocks, strict=True)]
