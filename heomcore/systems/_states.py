"""The key `system.states`: sites that are not pigments, such as charge-transfer states and cavity modes.

A further state is one more row and column of the one-exciton Hamiltonian, after those of the pigments. It
differs from a pigment only in the doubly excited states that it takes part in, and in how strongly it feels
the baths. The functions here extend the pigments' tables by the states.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from heomcore._errors import StudyError
from heomcore._input.kinds import Flag, ListOf, Named, OneOrList, Real
from heomcore._input.overrides import OTHER_SITES
from heomcore._input.rows import frozen
from heomcore._input.settings import Settings, key
from heomcore._input.sites import SiteList, SiteName
from heomcore._input.text import parse_real, show


class State(Settings):
    """A further site that is no pigment: a charge-transfer state, a dark state or a cavity mode.

    >>> pair = heomcore.systems.State(energy="1.6 eV", occupies=[1, 2], couplings={1: 70}, bath_scale=3)
    >>> dimer = heomcore.systems.Aggregate(site_energies=[12400, 12600], dipoles=[1, 1], states={"ct": pair})
    >>> round(dimer.states["ct"].energy)
    12905
    """

    energy: float = key(Real("transition"), "the state's vertical energy above the ground state in cm⁻¹")
    couplings: Mapping[str | int, float] = key(
        Named(Real("energy")), "a site's number or a state's name → the coupling in cm⁻¹", default=frozen({})
    )
    dipole: float | Sequence[float] = key(
        OneOrList(Real("dipole")), "a number or an [x, y, z], as the pigments have", default=0.0
    )
    position: Sequence[float] | None = key(
        ListOf(Real("length"), 3, 3),
        "an [x, y, z] in nm; by default the mean of what it occupies, or else of all pigments",
        default=None,
    )
    occupies: Sequence[int | str] = key(
        ListOf(SiteName()), "the pigments that cannot be excited while this state is", default=()
    )
    harmonic: bool = key(Flag(), "whether it can hold two quanta, as a cavity mode does", default=False)
    bath_scale: float = key(Real("1", 0), "a factor on λ of each bath that has no sites", default=1.0)


def check_names(states: Mapping[str, State], where: str) -> None:
    """Refuse a state's name that could be mistaken for a site's number, or cannot label a result."""
    for name in states:
        if name in ("null", OTHER_SITES):
            raise StudyError(f"{where} has a state called {name}, a word with another meaning. Rename it.")
        if parse_real(name) is not None or not name.strip() or not name.isprintable():
            raise StudyError(
                f"{where} has a state called {show(name)}, but a name must be one line of text, and no "
                "number. Give it a name such as ct. The states get their numbers after the pigments."
            )


class StateTables:
    """The further states of one aggregate, checked against its `sites`. `where` names the key `states`."""

    def __init__(self, states: Mapping[str, State], sites: SiteList, where: str) -> None:
        self._sites, self._first = sites, len(sites.pigments)
        # Each state by its row, from 0, with its dotted name.
        self._states = {
            row: (state, f"{where}.{name}") for row, (name, state) in enumerate(states.items(), self._first)
        }
        self._occupied = {row: self._pigments_of(*named) for row, named in self._states.items()}

    def hamiltonian(self, of_pigments: np.ndarray) -> np.ndarray:
        """Return h_mn of all sites in cm⁻¹. Two states may both give their coupling, if they agree."""
        matrix, origins = np.zeros((len(self._sites),) * 2, of_pigments.dtype), dict[tuple[int, int], str]()
        matrix[: self._first, : self._first] = of_pigments
        for row, (state, where) in self._states.items():
            matrix[row, row] = state.energy
            for site, name in self._sites.keyed([*map(str, state.couplings)], f"{where}.couplings").items():
                column, coupling, named = site - 1, state.couplings[name], f"{where}.couplings.{name}"
                if column == row:
                    raise StudyError(f"{named} couples the state to itself. Remove it, or change its energy.")
                if (column, row) in origins and matrix[row, column] != coupling:
                    raise StudyError(
                        f"{named} is {coupling:g}, but {origins[column, row]} is "
                        f"{matrix[row, column].real:g}. They are one coupling, so give it once."
                    )
                matrix[row, column] = matrix[column, row] = coupling
                origins[row, column] = named
        return matrix

    def dipoles(self, of_pigments: np.ndarray) -> np.ndarray:
        """Return the dipoles of all sites as [site, axis]. A state's must be of the pigments' kind, or 0."""
        matrix = np.concatenate([of_pigments, np.zeros((len(self._states), of_pigments.shape[1]))])
        for row, (state, where) in self._states.items():
            if np.size(state.dipole) == matrix.shape[1]:
                matrix[row] = state.dipole
            elif np.any(state.dipole):
                kind = "a number" if matrix.shape[1] == 1 else "an [x, y, z]"
                fault = f"{where}.dipole is {show(state.dipole)}, but each pigment's dipole is {kind}"
                raise StudyError(f"{fault}. Give the same kind for all sites.")
        return matrix

    def positions(self, of_pigments: np.ndarray | None) -> np.ndarray | None:
        """Return the positions of all sites in nm as [site, 3], if the pigments have any."""
        if of_pigments is None:
            for where in (where for state, where in self._states.values() if state.position):
                fault = f"{where}.position is given, but the pigments have no positions"
                raise StudyError(f"{fault}. Give them theirs, or remove it.")
            return None
        of_states = (
            state.position or of_pigments[self._occupied[row] or slice(None)].mean(axis=0)
            for row, (state, _) in self._states.items()
        )
        return np.array([*of_pigments, *of_states])

    def excluded_pairs(self) -> tuple[tuple[int, int], ...]:
        """Return the pairs m < n of sites, from 0, that need the same pigment and so exclude each other."""
        with_pigments = [(pigment, row) for row, pigments in self._occupied.items() for pigment in pigments]
        with_states = [
            (m, n) for m, n in combinations(self._occupied, 2) if {*self._occupied[m]} & {*self._occupied[n]}
        ]
        return tuple(sorted(with_pigments + with_states))

    def _pigments_of(self, state: State, where: str) -> list[int]:
        """Return the pigments that a state occupies, from 0 and ascending."""
        sites = self._sites.listed(state.occupies, f"{where}.occupies") if state.occupies else []
        for site in (site for site in sites if site > self._first):
            fault = f"{where}.occupies names {show(self._sites.labels[site - 1])}, which is a state"
            raise StudyError(f"{fault}. List pigments only. Two states that share one exclude each other.")
        return sorted(site - 1 for site in sites)
