"""The blocks of an aggregate of coupled sites.

    H = Σ_mn h_mn B†_m B_n + the shifts of doubly excited states + the vibrations,
    μ = Σ_m μ_m (B†_m + B_m),

where B†_m excites site m, and h is the one-exciton Hamiltonian. A site has two levels, or with an *overtone*
three. Two sites may exclude each other, as a charge-transfer state and one of its pigments do. The doubly
excited state of such a pair does not exist, and no operator leads into it.

An electronic state is written as the sorted tuple of its excited sites: () in g, (m,) in e and (m, n) in f,
where (m, m) is an overtone. In a block, each electronic state is followed by all of its vibrational states.
Which states exist is decided in one place, `AggregateBasis.__init__`, and all operators follow from that.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from heomcore._model.correlations import Coordinate
from heomcore._model.jumps import Jump
from heomcore._model.model import Coupling, Diagonal
from heomcore._model.vibrations import Mode, Oscillators

_BELOW = {"e": "g", "f": "e"}


class AggregateBasis:
    """The states of an aggregate, and its operators as matrices between them."""

    def __init__(
        self, modes: Sequence[Mode], pairs: np.ndarray, doubles: bool, *, aligned: bool = False
    ) -> None:
        """List the states of g and e, and with `doubles` those of f.

        `pairs[m, n]` is ⟨m, n|B†_m|n⟩: 1 for different sites, and ⟨2|B†|1⟩ of the site on the diagonal. It is
        0 where the state (m, n) does not exist. Lifetimes and transfers need the vibrations in their
        `aligned` basis.
        """
        self.oscillators, sites = Oscillators(modes, aligned=aligned), len(pairs)
        manifolds: dict[str, list[tuple[int, ...]]] = {"g": [()], "e": [(site,) for site in range(sites)]}
        manifolds["f"] = list(map(tuple, np.argwhere(np.triu(pairs)).tolist())) if doubles else []
        self.states = {name: states for name, states in manifolds.items() if states}
        # _raised[u][i][m] = (j, element): B†_m takes state i of the manifold below u to state j of u.
        self._raised: dict[str, list[dict[int, tuple[int, float]]]] = {}
        for lower, upper in pairwise(self.states):
            position = {state: j for j, state in enumerate(self.states[upper])}
            self._raised[upper] = [
                {
                    site: (position[raised], float(pairs[raised]) if state else 1.0)
                    for site in range(sites)
                    if (raised := tuple(sorted((*state, site)))) in position
                }
                for state in self.states[lower]
            ]

    def hamiltonian(self, manifold: str, one_exciton: np.ndarray, shifts: np.ndarray | None) -> np.ndarray:
        """Return the block of H in one manifold. `shifts[m, n]` adds to the energy of the state (m, n)."""
        if manifold == "g":
            return self.oscillators.hamiltonian(())
        states, size = self.states[manifold], self.oscillators.size
        matrix = np.zeros((len(states), size, len(states), size), dtype=one_exciton.dtype)
        for i, state in enumerate(states):
            vertical = sum(one_exciton[m, m] for m in state)
            matrix[i, :, i, :] = vertical * np.eye(size) + self.oscillators.hamiltonian(state)
        # A hop B†_target B_source passes through a state of the manifold below.
        for target, source in np.argwhere(one_exciton - np.diag(one_exciton.diagonal())).tolist():
            overlaps = partial(self.oscillators.overlaps, raised=target, lowered=source)
            usual = overlaps()
            for below, raised in zip(self.states[_BELOW[manifold]], self._raised[manifold], strict=True):
                if target in raised and source in raised:
                    (j, up), (i, down) = raised[target], raised[source]
                    own = overlaps(staying=below) if below in ((target,), (source,)) else usual
                    matrix[j, :, i, :] = up * down * (one_exciton[target, source] * own)
        block = matrix.reshape(len(states) * size, -1)
        if manifold == "f" and shifts is not None:
            block += np.diag(np.repeat([shifts[state] for state in states], size))
        return block

    def dipole(self, manifold: str, dipoles: np.ndarray) -> np.ndarray:
        """Return Σ_m μ_m B†_m into a manifold, as [axis, upper, lower]. `dipoles` is [site, axis]."""
        axes, size, lower = dipoles.shape[1], self.oscillators.size, self._raised[manifold]
        matrix = np.zeros((axes, len(self.states[manifold]), size, len(lower), size))
        for site, dipole in enumerate(dipoles):
            usual = np.multiply.outer(dipole, self.oscillators.overlaps(raised=site))
            to_overtone = np.multiply.outer(dipole, self.oscillators.overlaps(raised=site, staying=(site,)))
            for i, (below, raised) in enumerate(zip(self.states[_BELOW[manifold]], lower, strict=True)):
                if site in raised:
                    j, element = raised[site]
                    matrix[:, j, :, i, :] = element * (to_overtone if site in below else usual)
        return matrix.reshape(axes, -1, len(lower) * size)

    def coupling(self, coordinate: Coordinate) -> Coupling:
        """Return the operator Q = Σ_m weights[m] n_m of a bath coordinate. n_m counts m's excitations."""
        diagonals = {}
        for manifold, states in self.states.items():
            values = [float(sum(coordinate.weights[site] for site in state)) for state in states]
            diagonals[manifold] = np.repeat(values, self.oscillators.size)
        return Coupling(Diagonal(diagonals), coordinate.shares)

    def lifetime(self, site: int, time: float) -> Jump:
        """Return the jump B_site/√τ, by which a site returns to its ground state in `time` fs."""
        drops = {_BELOW[upper] + upper: self._lowering(upper, site) for upper in self._raised}
        return self._jump(time, drops)

    def overtone_lifetime(self, site: int, time: float) -> Jump:
        """Return the jump |1⟩⟨2|/√τ of one site, from its third level to its second. It needs f.

        No pathway has f on its ket and on its bra, so only this jump's loss acts. That holds in any basis.
        """
        drop = np.zeros((len(self.states["e"]), len(self.states["f"])))
        drop[site, self.states["f"].index((site, site))] = 1.0
        return self._jump(time, {"ef": drop})

    def transfer(self, source: int, target: int, time: float) -> Jump:
        """Return the jump B†_target B_source/√τ. It is zero into a pair state that does not exist."""
        hops = {2 * u: self._lowering(u, target).T @ self._lowering(u, source) for u in self._raised}
        return self._jump(time, hops)

    def _jump(self, time: float, electronic: Mapping[str, np.ndarray]) -> Jump:
        """Return the jump with these blocks between electronic states, which leaves the vibrations alone."""
        same = np.eye(self.oscillators.size)
        return Jump.of(time, {name: np.kron(block, same) for name, block in electronic.items()})

    def _lowering(self, manifold: str, site: int) -> np.ndarray:
        """Return B_site between electronic states, from a manifold to the one below, as [lower, upper]."""
        matrix = np.zeros((len(self._raised[manifold]), len(self.states[manifold])))
        for i, raised in enumerate(self._raised[manifold]):
            if site in raised:
                matrix[i, raised[site][0]] = raised[site][1]
        return matrix


def chirality(positions: np.ndarray, dipoles: np.ndarray) -> np.ndarray:
    """Return (r_m − r_n) · (μ_m × μ_n) as [m, n], for circular dichroism. Each input is [site, 3]."""
    separations = positions[:, np.newaxis] - positions
    return np.asarray((separations * np.cross(dipoles[:, np.newaxis], dipoles)).sum(axis=-1))
