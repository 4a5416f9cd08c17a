"""An aggregate's tables by site, checked against each other: energies, couplings, dipoles and positions.

The energies fix the number of pigments, and every other table must agree. A message about a size therefore
names both tables, since either may be the wrong one. A `structure` stands for the keys `positions` and
`dipoles`, and for `V: dipole` unless other couplings are given. These tables concern the pigments alone, and
`_states` extends them by the further states. Only `U` is given for all sites.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input import rows as tables
from heomcore._input.ranges import check_number
from heomcore._input.rows import Rows
from heomcore._input.text import counted
from heomcore.systems._base import check_bright
from heomcore.systems._site_order import NamesWithStates, in_site_order
from heomcore.systems._structure import Structure

_DIPOLE_COUPLING = 5.0341  # D² / (4πε₀ nm³) in cm⁻¹
_NEAREST = 0.1  # nm. Point dipoles that are closer than two bonded atoms are one site given twice


class SiteTables:
    """The tables of one aggregate. It has `count` pigments, and `hamiltonian` is their h_mn in cm⁻¹."""

    def __init__(self, where: str, given: Mapping[str, Any]) -> None:
        """Read the energies and the couplings from `given`, the aggregate's keys that are not at default."""
        self._where, self._structure = where, given.get("structure")
        self._given = given = _with_structure(self._structure, given, where) if self._structure else given
        energies, origin = self._energies()
        self.count, self._sites = len(energies), f"{origin} {counted(len(energies), 'site')}"
        states = given.get("states", ())
        self._all_sites = self._sites + f", and {where}.states has {len(states)} more" * bool(states)
        if self.count + len(states) > limits.SITES:
            raise StudyError(f"{self._all_sites}; the limit is {limits.SITES:,}. Use fewer sites.")
        if "hamiltonian" in given:
            couplings = tables.hermitian(given["hamiltonian"], f"{where}.hamiltonian")
        elif given.get("V") == "dipole":
            couplings = self._dipole_couplings()
        elif "V" in given or "coupling_scale" not in given or self.count == 1:
            couplings = self._by_pair("V", np.eye(self.count, k=1) + np.eye(self.count, k=-1), self._sites)
        else:
            raise StudyError(
                f"{where}.coupling_scale is a factor on the couplings, but there are none. Give the coupling "
                f"in cm⁻¹ as {where}.V, or remove the factor."
            )
        self.hamiltonian = couplings * given.get("coupling_scale", 1.0)
        np.fill_diagonal(self.hamiltonian, energies)
        self._refuse_two_leading_zeros()

    def interaction(self, exists: np.ndarray, harmonic: Sequence[bool]) -> float | Rows:
        """Return U, as one number if possible: points that differ only in that number share their work.

        `exists[m, n]` tells whether the sites m and n can both be excited. A single number that the user gave
        leaves out the `harmonic` states.
        """
        is_shifted = np.logical_not(np.logical_or.outer(harmonic, harmonic))
        shifts = tables.require_real(self._by_pair("U", is_shifted, self._all_sites), f"{self._where}.U")
        is_pair = exists & ~np.eye(len(exists), dtype=bool)
        values = set(shifts[is_pair].tolist()) or {float(shifts[0, 0])}
        return Rows.of(shifts * is_pair) if len(values) > 1 else values.pop() + 0.0

    def dipoles(self) -> np.ndarray | None:
        """Return the dipoles if they are given, with a row of one or of three numbers for each pigment."""
        if "dipoles" not in self._given:
            return None
        dipoles, named = self._by_site("dipoles"), self._named("dipoles")
        if dipoles.shape == (1, self.count) == (1, 3):
            raise StudyError(
                f"{named} is one row of three numbers, which may be one vector or three scalars, "
                f"and {self._sites}. Give one row a site."
            )
        rows, columns = (dipoles := dipoles.T if dipoles.shape == (1, self.count) else dipoles).shape
        if rows != self.count:
            raise StudyError(
                f"{named} has {counted(rows, 'row')}, but {self._sites}. Give one dipole a site."
            )
        if columns not in (1, 3):
            raise StudyError(f"{named} has {columns} columns. Give a number or an [x, y, z] for each site.")
        if not any(np.any(state.dipole) for state in self._given.get("states", {}).values()):
            check_bright(dipoles, named)
        return dipoles

    def positions(self) -> np.ndarray | None:
        """Return the positions in nm if they are given, with a row [x, y, z] for each site."""
        if "positions" not in self._given:
            return None
        positions = self._by_site("positions")
        if positions.shape != (self.count, 3):
            raise StudyError(
                f"{self._named('positions')} has {counted(len(positions), 'row')} of "
                f"{counted(positions.shape[1], 'number')}, but {self._sites}. Give one [x, y, z] a site."
            )
        return positions

    def one_a_site(self, given: float | Sequence[float], where: str) -> tuple[float, ...]:
        """Return a value for each site, from one number for all of them or from a list."""
        if not isinstance(given, Rows):
            return (float(check_number(given, where)) + 0.0,) * self.count
        given = in_site_order(given, self._structure._names, where) if self._structure else given
        values = tables.real_matrix(given, where).ravel() + 0.0
        if len(values) != self.count:
            fault = f"{tables.named(given, where)} has {counted(len(values), 'value')}, but {self._sites}"
            raise StudyError(f"{fault}. Give one number, or one a site.")
        return tuple(values.tolist())

    def _energies(self) -> tuple[np.ndarray, str]:
        """Return the site energies in cm⁻¹, and the words with which a message names their source."""
        given, where = self._given, self._where
        if isinstance(given.get("site_energies"), Mapping):
            raise StudyError(
                f"{where}.site_energies is a mapping, which needs {where}.structure. "
                "Without one, give a list, a file's path or {file, units}."
            )
        if "hamiltonian" in given:
            for key in sorted(given.keys() & {"site_energies", "V"}):
                raise StudyError(
                    f"{where}.{key} cannot go with {where}.hamiltonian, which holds the energies and "
                    f"couplings. Remove one; {where}.coupling_scale varies the couplings of a table."
                )
            matrix = tables.hermitian(given["hamiltonian"], f"{where}.hamiltonian")
            return matrix.diagonal().real, f"{self._named('hamiltonian')} has"
        if "site_energies" not in given:
            remedy = f"Give it, or {where}.hamiltonian, or system.blocks."
            raise StudyError(f"{where}.site_energies is missing. {remedy}")
        table = tables.real_matrix(given["site_energies"], f"{where}.site_energies")
        if min(table.shape) > 1:
            remedy = "Give one energy a site, or a hamiltonian."
            raise StudyError(f"{self._named('site_energies')} has several rows and columns. {remedy}")
        return table.ravel(), f"{self._named('site_energies')} lists"

    def _dipole_couplings(self) -> np.ndarray:
        """Return the couplings of point dipoles in cm⁻¹: V_mn ∝ (μ_m·μ_n − 3 (μ_m·r̂)(μ_n·r̂)) / r³."""
        dipoles, positions, where = self.dipoles(), self.positions(), self._where
        if dipoles is None or positions is None or len(dipoles[0]) != 3:
            raise StudyError(
                f"{where}.V is dipole, which needs an [x, y, z] for each site in {where}.positions and in "
                f"{where}.dipoles. Give those, or {where}.structure."
            )
        if "a.u." in getattr(self._given.get("dipoles"), "units", ()):
            raise StudyError(
                f"{self._named('dipoles')} is in a.u., which may be atomic or arbitrary units, but "
                f"{where}.V is dipole, which needs debye. Convert them: one atomic unit is 2.5417 D."
            )
        mu, separations = dipoles, positions[:, None] - positions
        distances = np.linalg.norm(separations, axis=2) + np.eye(self.count)  # the diagonal is not used
        for pair in np.argwhere(distances < _NEAREST):
            labels = self._structure and self._structure._names.labels
            first, second = (labels[site] if labels else f"site {site + 1}" for site in pair)
            raise StudyError(f"{where}.V is dipole, but {first} and {second} are in one place. Remove one.")
        along = np.einsum("mx,mnx->mn", mu, separations) / distances  # μ_m·r̂_mn, and r̂_nm = −r̂_mn
        couplings = _DIPOLE_COUPLING * (mu @ mu.T + 3 * along * along.T) / distances**3
        return np.asarray((couplings + couplings.T) / 2)

    def _named(self, key: str) -> str:
        """Return a key as a message names it: with its whole path, and its file if it has one."""
        return tables.named(self._given[key], f"{self._where}.{key}")

    def _by_pair(self, key: str, pattern: np.ndarray, sites: str) -> np.ndarray:
        """Return the key's table, which must have a zero diagonal, or its one number times `pattern`.

        The table must have the size of `pattern`, and `sites` says in words where that size comes from.
        """
        given, where = self._given.get(key, 0.0), f"{self._where}.{key}"
        if not isinstance(given, Rows):
            return np.asarray(float(check_number(given, where)) * pattern)
        matrix = tables.hermitian(given, where)
        if len(matrix) != len(pattern):
            raise StudyError(
                f"{self._named(key)} has {counted(len(matrix), 'row')}, but {sites}. "
                "Give a row and a column for each site, with zeros on the diagonal."
            )
        for site in np.flatnonzero(matrix.diagonal()):
            raise StudyError(
                f"{self._named(key)} has {matrix[site, site].real:g} on its diagonal, in row {site + 1}. "
                "It joins different sites only: set the diagonal to 0."
            )
        return matrix

    def _by_site(self, key: str) -> np.ndarray:
        """Return the key's rows, without the header 0, 1, 2 of pandas, which shows as one row too many."""
        given = self._given[key]
        matrix = tables.real_matrix(given, f"{self._where}.{key}")
        is_header = len(matrix) == self.count + 1 and matrix[0].tolist() in ([0], [0, 1, 2], [1, 2, 3])
        return matrix[1:] if is_header and isinstance(given, Rows) and given.file else matrix

    def _refuse_two_leading_zeros(self) -> None:
        """Refuse two files that both start with 0. If both are headers, no mismatch of lengths shows it."""
        files = {key: rows for key, rows in self._given.items() if isinstance(rows, Rows) and rows.labels[1:]}
        for first, second in combinations([key for key, rows in files.items() if repr(rows[0]) == "0"], 2):
            raise StudyError(
                f"{self._named(first)} and {self._named(second)} both start with 0, which may be the header "
                "that pandas writes. Remove that line, or if it is a site, write 0.0."
            )


def _with_structure(structure: Structure, given: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Return the keys that would give the same sites without a structure, with each table in their order."""
    for key in sorted(given.keys() & {"positions", "dipoles"}):
        raise StudyError(f"{where}.{key} cannot go with {where}.structure, which gives them. Remove one.")
    names, positions, dipoles = zip(*structure._pigments, strict=True)
    keys = {"positions": Rows.of(np.array(positions)), "dipoles": Rows.of(np.array(dipoles))}
    for key in ("site_energies", "hamiltonian", "V", "U"):
        table = given.get(key)
        if isinstance(table, Mapping) and key == "site_energies":
            labels = list(table)
            keys[key] = Rows(table[labels[k]] for k in structure._names.best_keys(labels, f"{where}.{key}"))
        elif isinstance(table, Rows):
            sites = NamesWithStates.of(structure._names, given.get("states", ()) if key == "U" else ())
            keys[key] = table = in_site_order(table, sites, f"{where}.{key}")
            if len(table) != len(names) and not sites.states:  # with states, `interaction` checks the size
                raise StudyError(
                    f"{tables.named(table, f'{where}.{key}')} has {counted(len(table), 'site')}, but "
                    f"{where}.structure has {len(names)}, from {names[0].label} to {names[-1].label}. "
                    "Give one for each, or choose other chains."
                )
    return ({} if "hamiltonian" in given else {"V": "dipole"}) | dict(given) | keys
