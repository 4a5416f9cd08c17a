"""The engine of the hierarchical equations of motion: one model on one hierarchy, ready to propagate.

`HeomEngine` implements `_spectroscopy.engine.Engine`, where each of its methods is described. The comments
here say only what is particular to the hierarchy.

The modules that need Numba are imported where they are used. Planning, and the jobs that only contract
stored trajectories, then do not wait for Numba to load.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from heomcore._heom.cost import CostModel
from heomcore._heom.hierarchy import Hierarchy
from heomcore._heom.passband import Passband
from heomcore._model.jumps import regularizing_rate
from heomcore._model.model import Model
from heomcore._spectroscopy.common_mode import Envelope
from heomcore._spectroscopy.engine import (
    LOWER_BLOCK,
    AdoMap,
    Densities,
    Feed,
    Progress,
    Trajectory,
    largest_norm,
)
from heomcore._spectroscopy.jump_phases import JumpPhases
from heomcore._spectroscopy.pathways import Side, left_product, like
from heomcore._spectroscopy.tolerance import ErrorBudget
from heomcore._units import RAD_PER_FS

if TYPE_CHECKING:
    from heomcore._heom.block import Block
    from heomcore._heom.feeding import Stack

Observer = Callable[[str, str, Trajectory], Trajectory]
"""A function that is shown the delay, the block and each new trajectory, and returns the one to be used."""

# μ ⊗ 1 multiplies all ADOs from the left in one matrix product. As long as it has no more than this number of
# zeros, that is 2 to 9 times as fast as a small product with μ for each ADO.
_MOST_ZEROS = 500
# In single precision, an undamped phase drifts by this much for each radian that it turns. A propagation
# changes to double precision if the whole drift would exceed both a floor and a share of the tolerance.
_DRIFT_PER_RADIAN = 2e-8
_DRIFT_FLOOR, _DRIFT_SHARE = 1e-5, 0.04


@dataclass(frozen=True)
class HeomEngine(CostModel):
    """The dynamics of a model, with the memory of its baths held in the ADOs of one hierarchy."""

    model: Model
    hierarchy: Hierarchy
    temperature: float  # in K
    budget: ErrorBudget
    envelopes: Mapping[str, Envelope] = field(default_factory=dict)  # by delay, of a split-off common mode
    threshold: float = 0.0  # the relative size below which the filter drops an ADO; 0 turns it off
    threads: int = 1
    progress: Progress | None = None
    observer: Observer | None = None  # through which a convergence probe measures the ADOs
    phases: JumpPhases = field(default_factory=JumpPhases)  # of that common mode, where excitations decay
    # The `regularizing_rate` of e, by default the model's own. It weighs a sample that never decays against
    # the others, so all samples of disorder must be given the same.
    regularization: float | None = None
    passband: Passband | None = None  # along t1, if a window or a laser hides a part of the response

    def thermal_state(self, manifold: str) -> np.ndarray:
        """Return the equilibrium of one manifold with the baths, as ADOs [ado, ket, bra]."""
        from heomcore._heom.equilibrium import thermal_state

        return thermal_state(self.model, self.hierarchy, manifold, self.temperature, self.budget.tolerance)

    def accumulated(self, state: np.ndarray, z: complex = 0.0) -> np.ndarray:
        """Return the Laplace transform of a state of ee, at the rate z."""
        from heomcore._heom.stationary import accumulated

        model, tolerance = self.model, self.budget.tolerance
        regularization = self.regularization or regularizing_rate(model.loss_operators["e"], tolerance)
        return accumulated(model, self.hierarchy, "e", state, z + regularization, tolerance)

    def observables(self, matrices: np.ndarray) -> np.ndarray:
        """Put each operator on the ADOs whose sum is the density matrix, and zero on all others: Eq. (8)."""
        states = np.zeros((len(matrices), len(self.hierarchy), *matrices.shape[1:]), self.budget.complex_type)
        states[:, self.hierarchy.fock.physical] = matrices[:, None]
        return states

    def evolve(
        self,
        block: str,
        states: np.ndarray,
        delay: str,
        times: np.ndarray,
        *,
        heisenberg: bool = False,
        norm: float | None = None,
        view: AdoMap | None = None,
        feed: Feed | None = None,
    ) -> Trajectory:
        """Propagate `states` [source, ado, ket, bra] to `times`, and compress them on the way."""
        from heomcore._heom.hermitian import Form, HermitianForm
        from heomcore._heom.propagator import StepControl
        from heomcore._heom.trajectory import trajectory

        budget, weights = self.budget, self._weights(delay, times)
        matrices, stack = self._block(block, feed, heisenberg=heisenberg)
        if stack:
            states = stack.joined(states)
            view = _after(stack.upper_part, view) if heisenberg else view
        generator = matrices.generator(self.hierarchy, budget.precision)
        # The rate of a slow jump is rounded together with the fastest rates, and drifts as they would.
        fastest = max(generator.beat, generator.ellipse()[0] if self.model.jumps else 0.0)
        drift = _DRIFT_PER_RADIAN * fastest * times[weights > 0].max() * RAD_PER_FS
        if drift > max(_DRIFT_FLOOR, _DRIFT_SHARE * budget.tolerance / budget.magnification):
            generator = matrices.generator(self.hierarchy, np.float64)
        is_square = block[0] == block[1] and not stack and not view  # the copies of a stack have no dagger
        result = trajectory(
            generator,
            states,
            times,
            StepControl(budget.stepping, self.threshold, self.threads),
            budget.compression,
            shrinking=self._shrinking(block, weights),
            norm=norm,
            weights=weights,
            progress=self.progress,
            view=view,
            sparing=delay == "t1",  # each of its basis vectors is propagated along t2
            form=HermitianForm(self.hierarchy.fock.mirror, states.shape[2]) if is_square else Form(),
        )
        if stack and not heisenberg:
            upper = np.ascontiguousarray(stack.upper_part(result.basis))
            result = replace(result, basis=upper, fed=stack.lower_part(result.basis))
        if self.passband and delay == "t1":
            result = self.passband.cut(result, times, weights, self.density(result.basis), budget)
        return self.observer(delay, block, result) if self.observer else result

    def evolve_densities(
        self, block: str, states: np.ndarray, delay: str, times: np.ndarray, feed: Feed | None = None
    ) -> Densities:
        """Propagate `states`, and return their densities at `times`."""
        from heomcore._heom.propagator import StepControl
        from heomcore._heom.trajectory import Batch

        weights, norm = self._weights(delay, times), largest_norm(states) or 1.0
        distinct, places = np.unique(times[weights > 0], return_inverse=True)
        matrices, stack = self._block(block, feed)
        generator, states = matrices.generator(self.hierarchy), stack.joined(states) if stack else states
        stepping = StepControl(self.budget.stepping, self.threshold, self.threads)
        vectors = states.reshape(*states.shape[:2], -1)
        batch = Batch(generator, vectors, distinct, stepping, self._shrinking(block, weights) * norm)
        flat = np.zeros((len(distinct), len(states), vectors.shape[2]), complex)
        for piece in batch:
            physical = piece.states[:, :, self.hierarchy.fock.physical].sum(axis=2)
            flat[piece.times] += piece.mixing @ physical[piece.which]
        densities = np.zeros((len(times), len(states), *states.shape[2:]), complex)
        densities[weights > 0] = flat[places].reshape(-1, *densities.shape[1:])
        if stack:
            return Densities(stack.upper_part(densities), batch.loss / norm, stack.lower_part(densities))
        return Densities(densities, batch.loss / norm)

    def apply(self, side: Side, matrices: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Multiply every ADO of `states` by each of `matrices`, to give [source, axis, ado, ket, bra]."""
        sources, ados, kets, bras = states.shape
        if side == "right":  # the rows of all ADOs can go through one matrix product
            products: np.ndarray = states.reshape(sources, 1, ados * kets, bras) @ like(matrices, states)
            return products.reshape(sources, len(matrices), ados, kets, matrices.shape[2])
        if matrices[0].size * bras * (bras - 1) > _MOST_ZEROS:
            return left_product(matrices[:, None], states[:, None])
        on_elements = like(np.kron(matrices.swapaxes(1, 2), np.eye(bras)), states)
        products = states.reshape(sources, 1, ados, kets * bras) @ on_elements
        return np.asarray(products.reshape(sources, len(matrices), ados, matrices.shape[1], bras))

    def pair(
        self, observables: np.ndarray, side: Side, dipoles: np.ndarray, states: np.ndarray, *, dagger: bool
    ) -> np.ndarray:
        """Return ⟨⟨A_q| μ_c |ρ_r⟩⟩ as [r, q, c]: the sum over all ADOs in Eq. (7).

        The dipoles multiply the states or the observables, whichever gives the smaller matrices. A dagger
        goes on the observables, by ⟨⟨A|ρ†⟩⟩* = ⟨⟨A†|ρ⟩⟩, which spares a copy of the many states.
        """
        if np.isrealobj(states):
            overlaps = np.ascontiguousarray(self._pair_hermitian(observables, side, dipoles, states))
            return overlaps.conj() if dagger else overlaps
        adjoint = self.hierarchy.fock.dagger if dagger else np.asarray
        if observables.ndim > states.ndim:  # they were stored with the dipoles on them
            return _overlaps(states[:, None], adjoint(observables.swapaxes(1, 2)))[:, 0]
        if prod(observables.shape[2:]) >= prod(states.shape[2:]):
            pulsed = self.apply(side, dipoles.swapaxes(1, 2), observables)
            return _overlaps(states[:, None], adjoint(pulsed))[:, 0]
        if dagger:  # (μ ρ†)† = ρ μ†
            side, dipoles = "left" if side == "right" else "right", dipoles.conj().swapaxes(1, 2)
        overlaps = _overlaps(self.apply(side, dipoles, states), adjoint(observables)[:, None])
        return overlaps[..., 0].swapaxes(1, 2)

    def _pair_hermitian(
        self, observables: np.ndarray, side: Side, dipoles: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """Do as `pair` does without a dagger, for Hermitian states that are given as real `rows`.

        The row a stands for the state ρ = w a + w* aᵀ, with w = (1 + i)/2: see `hermitian`. The transpose
        goes on the observables, so the product with the many states is real, and takes half the work.
        """
        transposed, w = self.hierarchy.fock.transposed, 0.5 + 0.5j
        has_dipoles = observables.ndim > rows.ndim
        if not has_dipoles and 2 * len(dipoles) * prod(observables.shape[2:]) < prod(rows.shape[2:]):
            # The dipoles make the states much smaller, and so go on those.
            other_side: Side = "left" if side == "right" else "right"
            own = _overlaps(self.apply(side, dipoles, rows), observables[:, None])
            mirrored = self.apply(other_side, dipoles.swapaxes(1, 2), rows)
            both = w * own + w.conjugate() * _overlaps(mirrored, transposed(observables)[:, None])
            return np.asarray(both[..., 0].swapaxes(1, 2))
        parts = np.empty((len(observables), 2, len(dipoles), *rows.shape[1:]), rows.dtype)
        for observable, target in zip(observables[:, None], parts, strict=True):
            if has_dipoles:
                pulsed = observable[0].swapaxes(0, 1)
            else:
                pulsed = self.apply(side, dipoles.swapaxes(1, 2), observable)[0]
            dual = w * pulsed + w.conjugate() * transposed(pulsed)
            target[0], target[1] = dual.real, dual.imag
        sums = _overlaps(rows[:, None], parts.reshape(len(parts), 2 * len(dipoles), *rows.shape[1:]))[:, 0]
        return np.asarray(sums[..., : len(dipoles)] + 1j * sums[..., len(dipoles) :])

    def density(self, states: np.ndarray) -> np.ndarray:
        """Return the system's density matrix in each state: the root ADO, or in a Fock basis a sum."""
        return np.asarray(states[..., self.hierarchy.fock.physical, :, :].sum(axis=-3))

    def _block(
        self, block: str, feed: Feed | None, *, heisenberg: bool = False
    ) -> "tuple[Block, Stack | None]":
        """Return the small matrices to propagate with, and their stack if a `feed` has any copies."""
        from heomcore._heom.block import Block
        from heomcore._heom.feeding import Stack

        upper = Block.of(self.model, block, heisenberg=heisenberg)
        if feed is None or not len(feed.rates):
            return upper, None
        stack = Stack(upper, Block.of(self.model, LOWER_BLOCK[block], heisenberg=heisenberg), feed)
        return stack.block, stack

    def _shrinking(self, block: str, weights: np.ndarray) -> float:
        """Return the relative loss that a `Batch` may cause by dropping vectors, or 0 where it must not.

        Only in gg and ee do the sources relax towards the same few states. The batch's bound on its loss
        also needs times of equal weight, and a propagator that is linear, which the filter is not.
        """
        may_shrink = block[0] == block[1] and weights.min() == 1 and not self.threshold
        return self.budget.shrinking if may_shrink else 0.0

    def _weights(self, delay: str, times: np.ndarray) -> np.ndarray:
        """Return how much the state at each time can count in the response, given the common mode."""
        envelope = self.envelopes.get(delay)
        return envelope.weights(times, self.budget.tolerance) if envelope else np.ones(len(times))


def _after(first: AdoMap, second: AdoMap | None) -> AdoMap:
    """Return the map that applies `first`, and then `second` if there is one."""
    return first if second is None else lambda states: second(first(states))


def _overlaps(states: np.ndarray, observables: np.ndarray) -> np.ndarray:
    """Return ⟨⟨A|ρ⟩⟩ of all pairs as [ρ, its axis, A, its axis]. Each input is [vector, axis, ado, ket, bra].

    It is one matrix product, so the states, which may fill most of the memory, are read only once.
    """
    left, right = (each.reshape(prod(each.shape[:2]), prod(each.shape[2:])) for each in (states, observables))
    if np.isrealobj(left) and np.iscomplexobj(right):  # NumPy would make a complex copy of the states
        products = np.asarray(left @ np.ascontiguousarray(right.T).view(right.real.dtype))
        products = products.view(np.result_type(products, np.complex64))
        return products.reshape(*states.shape[:2], *observables.shape[:2])
    return np.asarray(left @ right.T).reshape(*states.shape[:2], *observables.shape[:2])
