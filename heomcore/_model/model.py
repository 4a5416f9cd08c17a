"""The general model that the engine propagates: H, the dipole μ and the bath couplings Q, in blocks.

The states fall into three *manifolds*, by their number of excitations: the ground manifold g, the singly
excited manifold e and the doubly excited manifold f. They have N_g, N_e and N_f states. The whole
Hamiltonian is

    H_total = H + Σ_j Q_j X_j + H_baths,

where the X_j are independent Gaussian bath coordinates. H and each Q_j act within a manifold. Light changes
the number of excitations, since μ joins g to e and e to f. So do the lifetimes among the `jumps`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from heomcore._model.entries import Entries
from heomcore._model.jumps import Jump, loss_operator
from heomcore._model.vibrations import Oscillators
from heomcore._units import RAD_PER_FS

DARK = 1e-5
"""A dipole that is smaller than the largest by this factor counts as zero."""
FIELD_YIELD = 2.0
"""The yield Γ at which action detection weights the pathways as the emitted field does."""
_MOST_DECAY = 1e4  # a signal that has decayed by a larger factor counts as zero, as in `Signal.noise`


@dataclass(frozen=True, eq=False)
class Sites:
    """The manifold e seen site by site, to put an excitation on it and to read populations off it.

    A state of e is one excited site together with one vibrational state. The site is the slower index.
    """

    hamiltonian: np.ndarray  # [site, site]: the electronic Hamiltonian, without the vibrations
    oscillators: Oscillators

    def __len__(self) -> int:
        return len(self.hamiltonian)

    @cached_property
    def excitons(self) -> np.ndarray:
        """The eigenvectors of the electronic Hamiltonian as columns, from the lowest energy up."""
        return np.linalg.eigh(self.hamiltonian)[1]

    @cached_property
    def operators(self) -> np.ndarray:
        """The operators B†_m that excite site m, as [site, state of e, state of g]."""
        operators: np.ndarray = np.einsum("mn,mvw->mnvw", np.eye(len(self)), self._franck_condon)
        return operators.reshape(len(self), -1, self.oscillators.size)

    def excited(self, density: np.ndarray, ground: np.ndarray) -> np.ndarray:
        """Excite a state of g vertically: return Σ_mn density[m, n] B†_m ρ B_n.

        `ground` holds one ρ for each auxiliary density operator (ADO) of the hierarchy. Like the result, it
        is indexed [ado, ket, bra].
        """
        raising = self._franck_condon.reshape(-1, self.oscillators.size)
        return np.asarray(np.kron(density, np.ones(ground.shape[1:])) * (raising @ ground @ raising.T))

    def reduced(self, densities: np.ndarray) -> np.ndarray:
        """Trace densities in e over the vibrations, from [..., ket, bra] to [..., site, site]."""
        size = self.oscillators.size
        blocks = densities.reshape(*densities.shape[:-2], len(self), size, len(self), size)
        # Each site has its own displaced states, so between two sites the trace takes their overlaps.
        overlaps = np.einsum("mvg,nwg->mvnw", self._franck_condon, self._franck_condon, optimize=True)
        overlaps[range(len(self)), :, range(len(self))] = np.eye(size)
        return np.asarray(np.einsum("...mvnw,mvnw->...mn", blocks, overlaps))

    @cached_property
    def _franck_condon(self) -> np.ndarray:
        """The overlaps ⟨v, with the site excited | w, in g⟩ of vibrational states, as [site, v, w]."""
        return np.array([self.oscillators.overlaps(raised=site) for site in range(len(self))])


@dataclass(eq=False)
class Diagonal(Mapping[str, np.ndarray]):
    """A diagonal operator, as a mapping from each manifold to its matrix.

    Only the diagonals are stored. A large aggregate has such an operator for every site, and dense matrices
    for all of them would not fit into memory.
    """

    diagonals: dict[str, np.ndarray]

    def __getitem__(self, manifold: str) -> np.ndarray:
        return np.diag(self.diagonals[manifold])

    def __iter__(self) -> Iterator[str]:
        return iter(self.diagonals)

    def __len__(self) -> int:
        return len(self.diagonals)


@dataclass(frozen=True)
class Coupling:
    """One independent bath coordinate X, and the operator Q through which the system feels it.

    Several baths may act through the same Q. The correlation function of X is then Σ_b shares[b] C_b(t),
    where b is a bath's position in the point's list of baths.
    """

    operator: Mapping[str, np.ndarray]  # the block of Q in each manifold of the model
    shares: dict[int, float]

    def support(self, manifold: str) -> tuple[np.ndarray, np.ndarray]:
        """Return a mask of the states that Q acts on in a manifold, and the matrix of Q among them."""
        if isinstance(self.operator, Diagonal):
            diagonal = self.operator.diagonals[manifold]
            return diagonal != 0, np.diag(diagonal[diagonal != 0])
        states = np.asarray(self.operator[manifold].any(axis=1))
        return states, self.operator[manifold][np.ix_(states, states)]

    def levels(self, manifold: str) -> np.ndarray:
        """Return the eigenvalues of Q in a manifold. The states that Q does not act on give one zero."""
        states, q = self.support(manifold)
        return np.append(np.linalg.eigvalsh(q), [] if states.all() else 0.0)

    @cached_property
    def size(self) -> float:
        """A bound on the norm of Q: its largest absolute row sum in g and e.

        The manifold f is left out, so that a model without f, as in a forecast of costs, has the same size.
        """
        return max(float(np.abs(self.support(manifold)[1]).sum(axis=1).max(initial=0)) for manifold in "ge")


@dataclass(frozen=True, eq=False)
class Model:
    """The blocks of one sample. A model without doubly excited states has no key "f" and no `mu_fe`."""

    hamiltonian: dict[str, np.ndarray]
    """The block of H in each manifold, in cm⁻¹. Each is counted from a mean level of its manifold, so that
    no optical frequency is left to propagate."""
    couplings: tuple[Coupling, ...]
    """The bath coordinates that the hierarchy holds."""
    mu_eg: np.ndarray
    """The dipoles from g to e, as [axis, N_e, N_g]. Scalar dipoles have one axis, and vectors have three."""
    mu_fe: np.ndarray | None
    """The dipoles from e to f, as [axis, N_f, N_e]."""
    sites: Sites | None = None
    """The manifold e by site, if its states belong to sites."""
    chirality: np.ndarray | None = None
    """(r_m − r_n)·(μ_m × μ_n) as [m, n], for circular dichroism, if the sites have positions r."""
    initial: np.ndarray | None = None
    """The density over the sites that populations start from, as [m, n]."""
    common: dict[int, float] = field(default_factory=dict)
    """The `Coupling.shares` of the common mode, if that is split off. See `correlations`."""
    jumps: tuple[Jump, ...] = ()
    """The Lindblad terms. If one of them leads from f to e, the mean level of f is twice as far from that of
    g as the mean level of e is, so that the blocks fe and eg rotate alike."""
    double_yield: float = FIELD_YIELD
    """Γ of action detection, which puts the factor Γ − 1 on the detected μ_fe. It is a part of the model only
    where excitations decay. Otherwise it is a factor on whole pathways, and is applied afterwards."""
    skips_fe: bool = False
    """Whether the block fe is left out, since action detection with Γ = 1 sees nothing of it."""

    def jump_map(self, source: str, target: str) -> Entries:
        """Return the map ρ → Σ L ρ L† from the block `source`, such as "fe", to the block `target`, in cm⁻¹.

        Its columns and its rows number the elements of these two blocks, ket by ket.
        """
        on_ket, on_bra, parts = target[0] + source[0], target[1] + source[1], []
        bras_before, bras_after = (len(self.hamiltonian[block[1]]) for block in (source, target))
        for blocks in (jump.blocks for jump in self.jumps if {on_ket, on_bra} <= jump.blocks.keys()):
            ket, bra = blocks[on_ket], blocks[on_bra]
            row = np.add.outer(ket.row * bras_after, bra.row)
            column = np.add.outer(ket.column * bras_before, bra.column)
            parts.append(Entries(row.ravel(), column.ravel(), np.outer(ket.value, bra.value.conj()).ravel()))
        return Entries.summed(parts)

    @cached_property
    def decay_operator(self) -> np.ndarray:
        """Σ L†L of the jumps from e to g alone, as a matrix in e: the rates of decay in cm⁻¹."""
        lowering = (jump.blocks["ge"] for jump in self.jumps if "ge" in jump.blocks)
        return loss_operator(lowering, len(self.hamiltonian["e"]))

    @cached_property
    def decay_rate(self) -> float:
        """A bound on the rate in cm⁻¹ at which any state of e decays to g. It is 0 without lifetimes."""
        return float(np.abs(self.decay_operator).sum(axis=1).max()) if self.jumps else 0.0

    @cached_property
    def loss_operators(self) -> dict[str, np.ndarray]:
        """Σ L†L in each manifold that a jump starts from: the rate in cm⁻¹ at which its states are left."""
        starts: dict[str, list[Entries]] = {}
        for name, block in (item for jump in self.jumps for item in jump.blocks.items()):
            starts.setdefault(name[1], []).append(block)
        return {name: loss_operator(blocks, len(self.hamiltonian[name])) for name, blocks in starts.items()}

    def decay_factor(self, time: float) -> float:
        """Return the most by which an excitation can have decayed after `time` fs, as a factor of at least 1.

        A result at that time must be computed that much more accurately.
        """
        return float(np.exp(min(self.decay_rate * RAD_PER_FS * time, np.log(_MOST_DECAY))))

    @cached_property
    def leaving_rates(self) -> np.ndarray:
        """The rate in cm⁻¹ at which jumps empty each eigenstate of e. Its line is that much wider."""
        if "e" not in self.loss_operators:
            return np.zeros(len(self.hamiltonian["e"]))
        states = self.eigenstates["e"][1]
        return np.asarray((states.conj() * (self.loss_operators["e"] @ states)).sum(axis=0).real)

    @cached_property
    def with_one_ground_state(self) -> "Model | None":
        """This model with a single state of zero energy in g, or None if anything mixes the states of g.

        Otherwise each column of the block eg moves as the whole block of that model does, but for a phase.
        """
        ground = self.hamiltonian["g"]
        is_coupled = any(coupling.support("g")[0].any() for coupling in self.couplings)
        if is_coupled or "g" in self.loss_operators or (ground - np.diag(ground.diagonal())).any():
            return None
        nothing = {"g": np.zeros((1, 1))}
        couplings = tuple(Coupling(nothing | {"e": c.operator["e"]}, c.shares) for c in self.couplings)
        return replace(self, hamiltonian=self.hamiltonian | nothing, couplings=couplings)

    @property
    def largest_dipole(self) -> float:
        """The largest operator norm of μ along any one axis."""
        blocks = [self.mu_eg] if self.mu_fe is None else [self.mu_eg, self.mu_fe]
        return max(float(np.linalg.norm(axis, 2)) for block in blocks for axis in block)

    @cached_property
    def eigenstates(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The rising eigenvalues of H in each manifold, and the eigenvectors as columns."""
        return {manifold: np.linalg.eigh(block) for manifold, block in self.hamiltonian.items()}

    @cached_property
    def exciton_dipoles(self) -> tuple[np.ndarray, np.ndarray]:
        """The dipoles between eigenstates: [axis, e] from the lowest state of g, and [axis, f, e] from e.

        They are in units of the largest element of `mu_eg`. Without f, the second array is empty.
        """
        g, e = (self.eigenstates[manifold][1] for manifold in "ge")
        unit = np.abs(self.mu_eg).max()
        from_ground = e.conj().T @ (self.mu_eg / unit) @ g[:, 0]
        if self.mu_fe is None:
            return from_ground, np.zeros((len(self.mu_eg), 0, len(e)))
        return from_ground, self.eigenstates["f"][1].conj().T @ (self.mu_fe / unit) @ e

    def transitions(self, block: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the gaps and the strengths |μ|² between the eigenstates of the block "eg" or "fe".

        Both are indexed [upper, lower]. The gaps lack the difference of the manifolds' mean levels, and the
        dipoles are in units of the largest element of `mu_eg`.
        """
        dipoles = self.mu_eg if block == "eg" else self.mu_fe
        assert dipoles is not None
        (upper_levels, upper), (lower_levels, lower) = (self.eigenstates[manifold] for manifold in block)
        amplitudes = upper.conj().T @ (dipoles / np.abs(self.mu_eg).max()) @ lower
        return np.subtract.outer(upper_levels, lower_levels), (np.abs(amplitudes) ** 2).sum(axis=0)
