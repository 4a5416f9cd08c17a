"""What the stages ask of an engine: the solver that moves a system and its baths forward in time.

The states of the system fall into *manifolds*: g, e and f, with no, one and two excitations. A *block* is a
part of the density matrix, named by the manifold of its ket and that of its bra, such as "eg". Light takes a
state from one block to another, and between the pulses the propagator G(t) keeps it within its block. So
every response function is made of four operations:

    prepare      ρ_eq, and the observable A     `thermal_state`, `accumulated`, `observables`
    propagate    G(t) ρ, or A G(t)              `evolve`, `evolve_densities`
    apply        μ ρ, or ρ μ                    `apply`
    pair         ⟨⟨A| μ |ρ⟩⟩                    `pair`, `density`

An engine also estimates what a propagation will cost, before any is run. `Engine` lists these methods, and
`_stages.setup` is the one place that says which engine is used.

A *state* is an array [ado, ket, bra]: some matrices of one block. In the hierarchical equations of motion
these are the auxiliary density operators (ADOs), which hold the memory of the baths. The stages treat all
matrices of a state alike, and only the engine knows what each one means.

Lifetimes let one block feed another, in one direction only: ee feeds gg during the waiting time, and fe feeds
eg after the third pulse. A propagation always loses what decays. It follows what has decayed only if it is
given a `Feed`.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import numpy as np

from heomcore._model.entries import Entries
from heomcore._model.model import Model
from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.exponential_series import Series
from heomcore._spectroscopy.pathways import Side
from heomcore._spectroscopy.tolerance import ErrorBudget, Numerics

if TYPE_CHECKING:  # that module needs `Pins`
    from heomcore._spectroscopy.jump_phases import JumpPhases

LOWER_BLOCK = {"ee": "gg", "fe": "eg"}
"""The block that each block decays into."""

Progress = Callable[[float], None]
"""A function that is called now and then with the fraction of the work that is done."""

AdoMap = Callable[[np.ndarray], np.ndarray]
"""A linear map that acts on each matrix of a state alike, such as the product with a dipole."""


class Pins(NamedTuple):
    """The settings of the engine that the user gave as numbers. None stands for `auto`.

    A pinned setting is used as it is, and an automatic one is chosen to meet the tolerance.
    """

    depth: int | None
    pade: int | None
    filter: float | None

    @classmethod
    def of(cls, numerics: Numerics) -> Self:
        depth, pade = (None if value == "auto" else value for value in (numerics.depth, numerics.pade))
        return cls(depth, pade, None if numerics.filter == "auto" else numerics.filter)


class Feed(NamedTuple):
    """Some copies of the `LOWER_BLOCK` that a propagation fills, each damped at its own rate."""

    rates: np.ndarray  # [copy], in cm⁻¹ and perhaps complex
    jumps: Entries  # in cm⁻¹: from the block's elements [ket, bra] to the copies' elements [copy, ket, bra]
    observables: np.ndarray | None = None  # in the Heisenberg picture, the states that every copy starts from

    @classmethod
    def of(cls, model: Model, block: str, rates: np.ndarray, strengths: np.ndarray) -> Self:
        """Return copies that each get all that decays out of a block, times its own one of `strengths`."""
        row, column, value = model.jump_map(block, lower := LOWER_BLOCK[block])
        elements = len(model.hamiltonian[lower[0]]) * len(model.hamiltonian[lower[1]])
        rows = np.add.outer(elements * np.arange(len(rates)), row).ravel()
        return cls(rates, Entries(rows, np.tile(column, len(rates)), np.outer(strengths, value).ravel()))


class Densities(NamedTuple):
    """The system's density matrices along a delay."""

    values: np.ndarray  # [time, source, ket, bra]
    loss: float  # as that of a `Trajectory`
    fed: np.ndarray | None = None  # [time, source, copy, ket, bra], in the copies of a `Feed`


@dataclass(frozen=True)
class Trajectory:
    """Some initial states, the *sources*, at each time of a grid, in compressed form:

        state[time, source] = Σ_r coefficients[time, source, r] × basis[first[time] + r]

    Along t2 the basis may come in *segments*, each for some of the times. Elsewhere `first` is 0.
    The number of basis vectors is the *rank*. They are not normalised: each is as large as its largest
    contribution to any state. So a later stage can propagate them all to the same absolute accuracy.

    A trajectory along t1 may be *cut* to the frequencies that a window or a laser shows. The sizes of its
    vectors and its `loss` then refer to those frequencies alone.

    In gg and ee the basis may be real. Each of its vectors is then Re ρ + Im ρ of a Hermitian state ρ, which
    is what the coefficients multiply. `Engine.pair` takes such vectors as they are.
    """

    coefficients: np.ndarray  # [time, source..., rank]
    basis: np.ndarray  # [rank, ado, ket, bra]
    active: np.ndarray  # [time]: the number of ADOs that the filter kept
    loss: float  # the largest norm that compression took from a state, relative to the initial states
    built_on: str = ""  # the fingerprint of the earlier trajectory whose basis vectors are the sources
    fed: np.ndarray | None = None  # [rank, ado, copy, ket, bra]: each basis vector's part in a `Feed`
    series: Series | None = None  # the exponentials that those copies stand for
    first: np.ndarray | None = None  # [time], or None if the coefficients cover the whole basis
    hidden_loss: float = 0.0  # after a cut: the loss at all frequencies, including those that were cut
    uncut: "Trajectory | None" = None  # the trajectory before a cut, which is stored for `ados_at`

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the coefficients. It identifies the basis, which may differ on another processor."""
        return hashlib.blake2b(np.ascontiguousarray(self.coefficients).tobytes(), digest_size=8).hexdigest()


def expanded(coefficients: np.ndarray, first: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    """Return a linear function of a trajectory's states, as [time, source..., ...].

    `values` [rank, ...] are those of the function on the basis. The other arguments are the `Trajectory`'s.
    """
    if first is None:
        return np.tensordot(coefficients, values, 1)
    result = np.empty((*coefficients.shape[:-1], *values.shape[1:]), np.result_type(coefficients, values))
    for start in np.unique(first):
        segment = values[start : start + coefficients.shape[-1]]
        result[first == start] = np.tensordot(coefficients[first == start, ..., : len(segment)], segment, 1)
    return result


def largest_norm(states: np.ndarray) -> float:
    """Return the largest Euclidean norm among `states` [source, ...], or 0 if there are none."""
    return max((float(np.linalg.norm(state.ravel())) for state in states), default=0.0)


@dataclass(frozen=True, match_args=False)
class Engine(Protocol):
    """The dynamics of one model, at one temperature and to one accuracy. Times are in fs.

    An engine is a frozen dataclass, so that `dataclasses.replace` gives the same engine with a finer
    `budget`, or with the `model` of one sample of disorder.
    """

    model: Model
    budget: ErrorBudget
    progress: Progress | None
    phases: "JumpPhases"

    def thermal_state(self, manifold: str) -> np.ndarray:
        """Return ρ_eq [ado, ket, bra], the equilibrium of one manifold with the baths, of unit trace.

        If jumps act within that manifold, it is the stationary state that they lead the equilibrium to.
        """

    def accumulated(self, state: np.ndarray, z: complex = 0.0) -> np.ndarray:
        """Return ∫₀^∞ exp(−z t) G_ee(t) dt on a `state` [ado, ket, bra], for a rate z in cm⁻¹.

        With z = 0, that is what a steady supply of the state builds up. The time is in the inverse of cm⁻¹.
        What never decays counts as living far longer than all that does.
        """

    def observables(self, matrices: np.ndarray) -> np.ndarray:
        """Return system operators [source, ket, bra] as states from which the Heisenberg picture can start.

        An operator is held transposed, so that ⟨⟨A|ρ⟩⟩ is the plain sum of the products of their elements.
        """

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
        """Propagate `states` [source, ado, ket, bra] of one block to `times`, which may come in any order.

        Args:
            delay: The name of the time interval, such as "t1". Where the baths' common mode has already
                ended the signal along that delay, the states are not computed, and are returned as zero.
                Along t1, what a window or a laser hides from the signals may be left out too.
            heisenberg: Whether the states are `observables`, to be propagated as A G(t).
            norm: What errors are relative to. By default it is the norm of the largest initial state.
            view: If given, only this map of the states is kept, and norms are those of the mapped states.
            feed: If given, its copies are propagated too. States fill them, and they are returned as `fed`.
                Observables are fed by them, and the copies are not returned.
        """

    def evolve_densities(
        self, block: str, states: np.ndarray, delay: str, times: np.ndarray, feed: Feed | None = None
    ) -> Densities:
        """Propagate as `evolve` does, but in double precision, and keep only the `density` of each state."""

    def apply(self, side: Side, matrices: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Multiply `states` [source, ado, ket, bra] by each of `matrices` [axis, row, column] from one side.

        The result is [source, axis, ado, ket, bra].
        """

    def pair(
        self, observables: np.ndarray, side: Side, dipoles: np.ndarray, states: np.ndarray, *, dagger: bool
    ) -> np.ndarray:
        """Return ⟨⟨A_q| μ_c |ρ_r⟩⟩ as [r, q, c], where `dipoles` [c, row, column] multiply ρ from one side.

        `observables` are [q, ado, ket, bra]. They may also be [q, ado, c, ket, bra], if a `view` has put the
        dipoles on them already. With `dagger`, the result is ⟨⟨A_q| μ_c |ρ_r†⟩⟩*, which is linear in ρ too.
        Real `states` stand for Hermitian ones, as in a `Trajectory`.
        """

    def density(self, states: np.ndarray) -> np.ndarray:
        """Return the system's density matrix [..., ket, bra] in each of `states` [..., ado, ket, bra]."""

    @staticmethod
    def estimate_cost(
        size: ProblemSize, block: str, sources: float, times: np.ndarray, kept_elements: int | None = None
    ) -> Cost:
        """Estimate the cost of `evolve` for this number of `sources`.

        If a `view` is used, `kept_elements` is the number of elements that it leaves of each ADO.
        """

    @staticmethod
    def estimate_rank(size: ProblemSize, block: str, sources: float, times: np.ndarray) -> float:
        """Estimate the rank of the trajectory that `evolve` returns for this number of `sources`."""
