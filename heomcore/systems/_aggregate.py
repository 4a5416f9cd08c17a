"""The usual kind of system: coupled sites, perhaps with overtones and undamped vibrations.

This file has the keys of an aggregate, its normal form, and what follows from them. `_site_tables` checks the
tables of energies, couplings, dipoles and positions against each other, and `_model.aggregate` builds the
matrices.

The normal form has one `hamiltonian` with the couplings already scaled, a row for each site in `dipoles` and
`positions`, no `structure`, and only the vibrations that act, numbered in a fixed order.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import prod, sqrt
from typing import Any, Literal, Self, cast

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.kinds import POSITIVE, AutoOr, ListOf, Named, Real, Table, Unchecked, Whole
from heomcore._input.rows import Rows, frozen
from heomcore._input.settings import Section, Settings, key, site_list
from heomcore._model.aggregate import AggregateBasis, chirality
from heomcore._model.correlations import coordinates
from heomcore._model.model import Model, Sites
from heomcore._model.thermal_bath import SIDEBAND
from heomcore._model.vibrations import MAX_LEVELS, Mode, levels_holding
from heomcore.baths import Bath
from heomcore.baths._placement import covariances
from heomcore.systems._base import VISIBLE, Baths, System, mean_level
from heomcore.systems._site_tables import SiteTables
from heomcore.systems._structure import Structure


class Vibration(Settings):
    """An undamped harmonic mode that an excited site displaces."""

    frequency: float = key(Real("energy", POSITIVE), "the mode's frequency in cm⁻¹")
    huang_rhys: float = key(Real("1", 0, limits.HUANG_RHYS), "the Huang-Rhys factor S")
    levels: int | Literal["auto"] = key(
        AutoOr(Whole(1, MAX_LEVELS)),
        "how many levels to keep; or auto, to meet the tolerance",
        default="auto",
    )
    sites: Sequence[int] | None = key(
        ListOf(Whole()), "the sites that have this mode; all by default", default=None
    )


class Overtones(Settings):
    """A third level on each site, at 2ε − anharmonicity. Baths and vibrations see two excitations in it."""

    anharmonicity: float | Sequence[float] = key(
        Table("list", "energy", may_be_number=True), "in cm⁻¹: one number, or one a site", default=0.0
    )
    dipole_ratio: float | Sequence[float] = key(
        Table("list", may_be_number=True),
        "the factor on the dipole and the couplings into that level: one number, or one a site",
        default=sqrt(2),
    )


class Aggregate(System):
    """H = Σ ε_m B†_m B_m + Σ_(m≠n) V_mn B†_m B_n + Σ_(m<n) U_mn B†_m B_m B†_n B_n, where B†_m excites site m.

    Give `site_energies` and `V`, or `hamiltonian`; and `dipoles` or a `structure`. Sites have two levels, or
    with `overtones` three.
    """

    site_energies: Rows | Mapping[str, float] | None = key(
        Table("list", "transition", may_be_named=True),
        "vertical transition energies in cm⁻¹; with a structure, also by residue name or number",
        default=None,
    )
    V: float | Rows | Literal["dipole"] | None = key(
        Table("symmetric", "energy", may_be_number=True, words=("dipole",)),
        "the coupling of neighbours in a chain, or a table, in cm⁻¹; or dipole, for that of point dipoles",
        default=None,
    )
    hamiltonian: Rows | None = key(
        Table("symmetric", "transition"), "a table in cm⁻¹, instead of site_energies and V", default=None
    )
    coupling_scale: float = key(Real(), "a factor on all couplings between sites", default=1.0)
    U: float | Rows = key(
        Table("symmetric", "energy", may_be_number=True),
        "the shift of doubly excited pairs, or a table, in cm⁻¹",
        default=0.0,
    )
    dipoles: Rows | None = key(
        Table("vectors", "dipole"), "a number or an [x, y, z] for each site", default=None
    )
    positions: Rows | None = key(Table("vectors", "length"), "an [x, y, z] for each site in nm", default=None)
    structure: Structure | None = key(
        Section(Structure), "a PDB or mmCIF file, instead of dipoles and positions", default=None
    )
    overtones: Overtones | None = key(Section(Overtones), "a third level on each site", default=None)
    vibrations: Mapping[str, Vibration] = key(
        Named(Section(Vibration)), "undamped modes, by name", default=frozen({})
    )
    lifetimes: Any = key(Unchecked("time", {}), "a time in fs for all sites, or site → time", default=None)
    transfers: Any = key(Unchecked("time", {}), "a list of {from, to, time}", default=())

    def _normalised(self, where: str) -> Self:
        """Return the normal form: one Hamiltonian, and a value for each site wherever one may be given."""
        tables, modes = SiteTables(where, dict(self._given())), []
        for name, mode in self.vibrations.items():
            sites = site_list(mode.sites, tables.count, f"{where}.vibrations.{name}.sites")
            modes += [mode._with(sites=sites)] if mode.huang_rhys else []
        modes.sort(key=lambda mode: (mode.frequency, mode.huang_rhys, str(mode.levels), mode.sites))
        dipoles, positions, overtones = tables.dipoles(), tables.positions(), self.overtones
        if overtones:
            given = {name: getattr(overtones, name) for name in Overtones._keys}
            by_site = {name: tables.one_a_site(given[name], f"{where}.overtones.{name}") for name in given}
            overtones = overtones._with(**by_site)
        return self._with_vibrations(modes)._with(
            site_energies=None,
            V=None,
            hamiltonian=Rows.of(tables.hamiltonian),
            coupling_scale=1.0,
            U=tables.interaction(),
            dipoles=dipoles,
            positions=positions,
            structure=None,
            overtones=overtones,
            lifetimes=self.lifetimes
            and frozen(
                dict(self.lifetimes)
                if isinstance(self.lifetimes, Mapping)
                else {str(site + 1): self.lifetimes for site in range(tables.count)}
            ),
        )

    def _build(
        self, baths: Baths, *, doubles: bool, split: bool = False, site_shifts: np.ndarray | None = None
    ) -> Model:
        """Build H, μ and the baths' operators, with `_offsets` subtracted from the energies."""
        self._check_size(doubles=doubles)
        count, positions = self._site_count, self._positions if self._has_vector_dipoles else None
        disorder = np.diag(np.zeros(count) if site_shifts is None else site_shifts)
        one_exciton = self._excited - self._offsets["e"] * np.eye(count) + disorder
        shifts = self._pair_shifts if self._uniform_shift is None else None  # a uniform one is in `_offsets`
        overtones = cast(Sequence[float], self.overtones.dipole_ratio) if self.overtones else ()
        basis = AggregateBasis(count, self._modes, overtones, doubles)
        in_hierarchy, common = coordinates(covariances(baths, count, merge=split), split=split)
        return Model(
            hamiltonian={name: basis.hamiltonian(name, one_exciton, shifts) for name in basis.states},
            couplings=tuple(map(basis.coupling, in_hierarchy)),
            mu_eg=basis.dipole("e", self._dipoles),
            mu_fe=basis.dipole("f", self._dipoles) if "f" in basis.states else None,
            sites=Sites(one_exciton, basis.oscillators),
            chirality=None if positions is None else chirality(positions, self._dipoles),
            common=common,
            jumps=(
                *(basis.lifetime(int(site) - 1, time) for site, time in (self.lifetimes or {}).items()),
                *(basis.transfer(t["from"] - 1, t["to"] - 1, t["time"]) for t in self.transfers),
            ),
        )

    @property
    def _decays(self) -> bool:
        return bool(self.lifetimes)

    @property
    def _has_jumps(self) -> bool:
        return self._decays or bool(self.transfers)

    # The sites.

    @property
    def _excited(self) -> np.ndarray:
        return cast(Rows, self.hamiltonian).array

    @property
    def _site_count(self) -> int:
        return len(self._excited)

    @property
    def _site_labels(self) -> tuple[str, ...]:
        return tuple(pigment.name.label for pigment in self.structure._pigments) if self.structure else ()

    @property
    def _dipoles(self) -> np.ndarray:
        return self.dipoles.array if self.dipoles else np.ones((self._site_count, 1))

    @property
    def _has_vector_dipoles(self) -> bool:
        return bool(self._dipoles.shape[1] == 3)

    @property
    def _positions(self) -> np.ndarray | None:
        return self.positions.array if self.positions else None

    def _require_dipoles(self) -> None:
        if not self.dipoles:
            raise StudyError("system.dipoles is missing. Give a number or an [x, y, z] for each site.")

    # The vibrations.

    @property
    def _modes(self) -> list[Mode]:
        return [
            Mode(site - 1, mode.frequency, mode.huang_rhys, 1 if mode.levels == "auto" else mode.levels)
            for mode in self.vibrations.values()
            for site in mode.sites or ()
        ]

    @property
    def _automatic_levels(self) -> tuple[bool, ...]:
        return tuple(mode.levels == "auto" for mode in self.vibrations.values() for _ in mode.sites or ())

    @property
    def _ground(self) -> object:
        return self.vibrations

    def _with_vibrations(self, modes: Sequence[Vibration]) -> Self:
        """Return the same sites with these vibrations, which are named by their numbers."""
        return self._with(vibrations=frozen({str(number): mode for number, mode in enumerate(modes, 1)}))

    def _without_vibrations(self) -> Self:
        return self._with_vibrations([])

    def _with_levels(self, levels: Sequence[int]) -> Self:
        """Give each site a vibration of its own, since the sites of one mode may need different levels."""
        modes = [mode._with(sites=(site,)) for mode in self.vibrations.values() for site in mode.sites or ()]
        return self._with_vibrations([mode._with(levels=n) for mode, n in zip(modes, levels, strict=True)])

    # The manifolds.

    @cached_property
    def _sizes(self) -> dict[str, int]:
        sites, vibrational = self._site_count, prod(mode.levels for mode in self._modes)
        pairs = sites * (sites - 1) // 2 + sites * bool(self.overtones)
        return {"g": vibrational, "e": sites * vibrational, "f": pairs * vibrational}

    @cached_property
    def _pair_shifts(self) -> np.ndarray:
        """The shift in cm⁻¹ of each doubly excited state (m, n) from ε_m + ε_n, as [m, n].

        Without overtones the diagonal belongs to no state. It then repeats another element, so that it
        changes neither the smallest nor the largest shift.
        """
        shifts = np.zeros(self._excited.shape) + (self.U.array if isinstance(self.U, Rows) else self.U)
        diagonal = np.negative(self.overtones.anharmonicity) if self.overtones else shifts[0, -1]
        np.fill_diagonal(shifts, diagonal)
        return shifts

    @cached_property
    def _uniform_shift(self) -> float | None:
        """The shift in cm⁻¹ that all doubly excited states share, or None. It only adds a phase to f.

        Where fe decays into eg during t3, that phase depends on the time of the jump, so it is None then too.
        """
        if self._decays:
            return None
        if not self.overtones:
            return None if isinstance(self.U, Rows) else self.U
        return None if np.ptp(self._pair_shifts) else float(self._pair_shifts[0, 0]) + 0.0

    @cached_property
    def _offsets(self) -> dict[str, float]:
        mean = mean_level(self._excited)
        return {"g": 0.0, "e": mean, "f": 2 * mean + (self._uniform_shift or 0.0)}

    def _propagated(self, *, positions: bool) -> Self:
        """Drop a uniform shift of f, which is a phase, and the positions unless `positions` is true."""
        system = self._with(positions=self.positions if positions else None)
        if self._uniform_shift is None:
            return system
        harmonic = self.overtones and self.overtones._with(anharmonicity=(0.0,) * self._site_count)
        return system._with(U=0.0, overtones=harmonic)

    def _without_f(self, baths: Baths) -> tuple[Self, tuple[Bath, ...]]:
        return self._with(U=0.0, overtones=None), tuple(baths)

    def _transition_range(self, *, doubles: bool, effort: float, emits: bool = True) -> tuple[float, float]:
        """Find the range of the electronic transitions, and widen it by the vibrational progressions."""
        energies, states = np.linalg.eigh(self._excited)
        # Exciton k has the weight Σ_m |μ_m|² |c_mk|², since the baths brighten one that is dark by symmetry.
        weights = ((self._dipoles / abs(self._dipoles).max()) ** 2).sum(axis=1) @ abs(states) ** 2
        lines = energies[weights >= VISIBLE * weights.max()].tolist()
        electronic, shifts = self._without_vibrations(), self._pair_shifts
        pairs = electronic._sizes["f"] if doubles else 0
        if pairs == 1:  # the transitions into f are those out of g, shifted
            lines += [line + float(shifts[0, -1]) for line in lines]
        elif pairs and pairs**3 <= effort:
            lines += electronic._with(positions=None)._visible_transitions(("fe",))
        elif pairs:  # before the shifts, two excitons lie between twice the bottom and twice the top of e
            bottom, top = float(energies[0]), float(energies[-1])
            lines += [2 * bottom - top + float(shifts.min()), 2 * top - bottom + float(shifts.max())]
        # A 0–0 line lies Sω below the vertical transition. An overtone relaxes by 4Sω, so e → f by 3Sω.
        relaxations, progression = np.zeros(self._site_count), 0.0
        for site, frequency, huang_rhys, levels in self._modes:
            relaxations[site] += huang_rhys * frequency * (3 if doubles and self.overtones else 1)
            quanta = min(levels_holding(huang_rhys, SIDEBAND), levels) - 1
            progression = max(progression, quanta * frequency)
        return min(lines) - float(relaxations.max()) - progression * emits, max(lines) + progression
