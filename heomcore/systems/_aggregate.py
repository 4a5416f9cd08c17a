"""The usual kind of system: coupled sites, perhaps with overtones, undamped vibrations and decay.

This file has the keys of an aggregate, its normal form, and what follows from them. `_site_tables` checks the
tables of the pigments against each other, `_states` extends them by the further states, `_decay` checks the
lifetimes and transfers, and `_model.aggregate` builds the matrices.

The normal form has no names. The further states are its last sites, and a harmonic one has an overtone with
no anharmonicity and the dipole ratio √2. It has one `hamiltonian` with the couplings already scaled, a row
for each site in `dipoles`, `positions`, `overtones` and `lifetimes`, no `structure`, and only the vibrations
that act, numbered in a fixed order.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field
from functools import cached_property
from itertools import zip_longest
from math import prod, sqrt
from typing import Literal, Self, cast

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.kinds import POSITIVE, AutoOr, ListOf, Named, Real, Table, Whole
from heomcore._input.rows import Rows, frozen
from heomcore._input.settings import Section, Settings, key
from heomcore._input.sites import FurtherState, SiteList, SiteName
from heomcore._model.aggregate import AggregateBasis, chirality
from heomcore._model.correlations import coordinates
from heomcore._model.jumps import Jump
from heomcore._model.model import DARK, Model, Sites
from heomcore._model.thermal_bath import SIDEBAND
from heomcore._model.vibrations import MAX_LEVELS, Mode, levels_holding
from heomcore._units import BOLTZMANN
from heomcore.baths import Bath
from heomcore.baths._placement import covariances
from heomcore.systems._base import VISIBLE, Baths, System, mean_level
from heomcore.systems._decay import (
    JUMP_TIME,
    Lifetimes,
    LifetimesBySite,
    OneTransfer,
    Transfer,
    lifetimes_by_site,
    transfers_by_site,
)
from heomcore.systems._site_tables import SiteTables
from heomcore.systems._states import State, StateTables, check_names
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
    sites: Sequence[int | str] | None = key(
        ListOf(SiteName()), "the sites that have this mode; by default all but harmonic states", default=None
    )


class Overtones(Settings):
    """A third level on each pigment, at 2ε − anharmonicity. Baths and vibrations count it twice."""

    anharmonicity: float | Sequence[float] = key(
        Table("list", "energy", may_be_number=True), "in cm⁻¹: one number, or one a pigment", default=0.0
    )
    dipole_ratio: float | Sequence[float] = key(
        Table("list", may_be_number=True),
        "the factor on the dipole and the couplings into that level: one number, or one a pigment",
        default=sqrt(2),
    )
    lifetime: float | Sequence[float] | None = key(
        Table("list", "time", may_be_number=True),
        "the time in fs of a further decay from the third level to the second: one number, or one a pigment",
        default=None,
    )


_NO_OVERTONES: Overtones = Section(Overtones).read({"dipole_ratio": 0.0}, "")


class Aggregate(System):
    """H = Σ ε_m B†_m B_m + Σ_(m≠n) V_mn B†_m B_n + Σ_(m<n) U_mn B†_m B_m B†_n B_n, where B†_m excites site m.

    Give `site_energies` and `V`, or `hamiltonian`; and `dipoles` or a `structure`. These pigments have two
    levels, or with `overtones` three. Each of `states` is one more site, after the pigments.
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
    coupling_scale: float = key(Real(), "a factor on all couplings between pigments", default=1.0)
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
    overtones: Overtones | None = key(Section(Overtones), "a third level on each pigment", default=None)
    vibrations: Mapping[str, Vibration] = key(
        Named(Section(Vibration)), "undamped modes, by name", default=frozen({})
    )
    states: Mapping[str, State] = key(
        Named(Section(State)), "further sites that are no pigments, by name", default=frozen({})
    )
    lifetimes: Lifetimes | None = key(
        LifetimesBySite(JUMP_TIME),
        "the time in fs in which an excitation returns to the ground state: one for all, or site → time",
        default=None,
    )
    transfers: Sequence[Transfer] = key(
        ListOf(OneTransfer()), "one-way, incoherent transfers: a list of {from, to, time}", default=()
    )
    # Of the normal form: how many of its sites are further states, and the pairs m < n of sites, from 0, that
    # cannot both be excited.
    _state_count: int = field(default=0, init=False)
    _excluded_pairs: tuple[tuple[int, int], ...] = field(default=(), init=False)

    def _normalised(self, where: str) -> Self:
        """Return the normal form: one Hamiltonian, and a value for each site wherever one may be given."""
        check_names(self.states, f"{where}.states")
        tables = SiteTables(where, dict(self._given()))
        sites = self._site_list(tables.count)
        states, dipoles = StateTables(self.states, sites, f"{where}.states"), tables.dipoles()
        positions = states.positions(tables.positions())
        normal = self._with_vibrations(list(self._acting_vibrations(sites, where).values()))._with(
            site_energies=None,
            V=None,
            hamiltonian=Rows.of(states.hamiltonian(tables.hamiltonian)),
            coupling_scale=1.0,
            dipoles=None if dipoles is None else Rows.of(states.dipoles(dipoles)),
            positions=None if positions is None else Rows.of(positions),
            structure=None,
            overtones=self._third_levels(tables, f"{where}.overtones"),
            states=frozen({}),
            lifetimes=lifetimes_by_site(self.lifetimes, sites, f"{where}.lifetimes"),
            transfers=transfers_by_site(self.transfers, sites, f"{where}.transfers"),
            _state_count=len(self.states),
            _excluded_pairs=states.excluded_pairs(),
        )
        return normal._with(U=tables.interaction(normal._pairs != 0, sites.harmonic))

    def _acting_vibrations(self, sites: SiteList, where: str) -> dict[str, Vibration]:
        """Return the displaced vibrations by name, each with the numbers of its sites, in order."""
        usual = [n for n, harmonic in enumerate(sites.harmonic, 1) if not harmonic]
        modes: dict[str, Vibration] = {}
        for name, mode in self.vibrations.items():
            named = f"{where}.vibrations.{name}.sites"
            own = usual if mode.sites is None else sites.listed(mode.sites, named)
            modes |= {name: mode._with(sites=tuple(sorted(own)))} if mode.huang_rhys else {}
        keys = {name: (m.frequency, m.huang_rhys, str(m.levels), m.sites) for name, m in modes.items()}
        return {name: modes[name] for name in sorted(modes, key=keys.__getitem__)}

    def _sample_of(self, mean: Self) -> Self:
        """Put the vibrations in the order of those of `mean`, so that each gets the levels chosen for it."""
        if self._sites != mean._sites:
            raise StudyError("a state has another bath_scale, but all samples must have the same baths.")
        modes, order = (system._acting_vibrations(system._sites, "system") for system in (self, mean))
        for name in sorted(modes.keys() ^ order.keys()):
            raise StudyError(f"system.vibrations.{name}.huang_rhys is 0 in some samples, but not in all.")
        normal = self._normal._with_vibrations([modes[name] for name in order])
        if normal._sizes != mean._normal._sizes:
            raise StudyError("system has other states than at the mean, but all samples must have the same.")
        return normal

    def _third_levels(self, tables: SiteTables, where: str) -> Overtones | None:
        """Return the third levels of the pigments and of the harmonic states, with a value for each site.

        A dipole ratio of 0 means that a site has no third level: nothing could lead into it. A lifetime of
        None means that the level has no decay of its own.
        """
        if not (self.overtones or self.states):  # the usual case, which a large sweep meets at every point
            return None
        given = self.overtones or _NO_OVERTONES
        ratios = tables.one_a_site(given.dipole_ratio, f"{where}.dipole_ratio")
        ratios += tuple(sqrt(2) * state.harmonic for state in self.states.values())
        if not any(ratios):
            return None
        shifts = tables.one_a_site(given.anharmonicity, f"{where}.anharmonicity") + (0.0,) * len(self.states)
        lifetimes, named = None, f"{where}.lifetime"
        if given.lifetime is not None:
            times = [JUMP_TIME.read(time, named) for time in tables.one_a_site(given.lifetime, named)]
            lifetimes = tuple(time if ratio else None for time, ratio in zip_longest(times, ratios))
        return given._with(anharmonicity=shifts, dipole_ratio=ratios, lifetime=lifetimes)

    def _build(
        self, baths: Baths, *, doubles: bool, split: bool = False, site_shifts: np.ndarray | None = None
    ) -> Model:
        """Build H, μ and the baths' operators, with `_offsets` subtracted from the energies."""
        self._check_size(doubles=doubles)
        count, positions = self._site_count, self._positions if self._has_vector_dipoles else None
        disorder = np.diag(np.zeros(count) if site_shifts is None else site_shifts)
        one_exciton = self._excited - self._offsets["e"] * np.eye(count) + disorder
        shifts = self._pair_shifts if self._uniform_shift is None else None  # a uniform one is in `_offsets`
        aligned = bool(self.lifetimes or self.transfers)  # an overtone's own decay needs no such basis
        basis = AggregateBasis(self._modes, self._pairs, doubles, aligned=aligned)
        in_hierarchy, common = coordinates(covariances(baths, count, merge=split), split=split)
        return Model(
            hamiltonian={name: basis.hamiltonian(name, one_exciton, shifts) for name in basis.states},
            couplings=tuple(map(basis.coupling, in_hierarchy)),
            mu_eg=basis.dipole("e", self._dipoles),
            mu_fe=basis.dipole("f", self._dipoles) if "f" in basis.states else None,
            sites=Sites(one_exciton, basis.oscillators),
            chirality=None if positions is None else chirality(positions, self._dipoles),
            common=common,
            jumps=tuple(self._jumps(basis)),
        )

    # Decay and transfer.

    def _jumps(self, basis: AggregateBasis) -> Iterator[Jump]:
        """Yield the Lindblad operators. Those that only f has come last."""
        for site, time in _given_times(self.lifetimes):
            yield basis.lifetime(site, time)
        for transfer in self.transfers:
            yield basis.transfer(transfer["from"] - 1, transfer["to"] - 1, transfer["time"])
        if self.overtones and "f" in basis.states:
            for site, time in _given_times(self.overtones.lifetime):
                yield basis.overtone_lifetime(site, time)

    @property
    def _decays(self) -> bool:
        return bool(self.lifetimes or _given_times(self.overtones and self.overtones.lifetime))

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

    @cached_property
    def _sites(self) -> SiteList:
        return self._site_list(self._normal._site_count - len(self.states))

    def _site_list(self, pigments: int) -> SiteList:
        """Return the sites of a system with this number of pigments, under the names that it gives them."""
        states = tuple(FurtherState(name, s.harmonic, s.bath_scale) for name, s in self.states.items())
        if not self.structure:
            return SiteList(("",) * pigments, states)
        return SiteList(tuple(self.structure._names.labels), states, self.structure._names.sites_of)

    @property
    def _pigment_count(self) -> int:
        return self._site_count - self._state_count

    @cached_property
    def _visible_sites(self) -> Sequence[int]:
        """The pigments, and those further states that have a part in a visible exciton."""
        if not self._state_count:
            return range(1, self._site_count + 1)
        _, characters, brightness = self._excitons
        parts = characters[:, brightness >= VISIBLE].max(axis=1)
        return [m + 1 for m, part in enumerate(parts) if m < self._pigment_count or part >= VISIBLE]

    @property
    def _excitons(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The excitons' rising energies, their characters |c_mk|² as [site, exciton], and their brightness.

        The brightness is Σ_m |μ_m|² |c_mk|², relative to the largest. It ignores that dipoles can cancel,
        since the baths brighten an exciton that is dark by symmetry.
        """
        energies, states = np.linalg.eigh(self._excited)
        brightness = ((self._dipoles / abs(self._dipoles).max()) ** 2).sum(axis=1) @ abs(states) ** 2
        return energies, abs(states) ** 2, brightness / brightness.max()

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
            Mode(int(site) - 1, mode.frequency, mode.huang_rhys, 1 if mode.levels == "auto" else mode.levels)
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

    def _without_unseen_vibrations(self) -> Self:
        """Drop the modes of dark sites without couplings.

        Only jumps reach such a site, and they excite its ket and its bra together, so its modes trace out.
        """
        hops = self._excited - np.diag(self._excited.diagonal())
        is_seen = self._dipoles.any(axis=1) | hops.any(axis=1)
        modes = (
            mode._with(sites=tuple(site for site in mode.sites or () if is_seen[int(site) - 1]))
            for mode in self.vibrations.values()
        )
        return self if is_seen.all() else self._with_vibrations([mode for mode in modes if mode.sites])

    def _with_levels(self, levels: Sequence[int]) -> Self:
        """Give each site a vibration of its own, since the sites of one mode may need different levels."""
        modes = [mode._with(sites=(site,)) for mode in self.vibrations.values() for site in mode.sites or ()]
        return self._with_vibrations([mode._with(levels=n) for mode, n in zip(modes, levels, strict=True)])

    # The manifolds.

    @property
    def _pairs(self) -> np.ndarray:
        """The element ⟨m, n|B†_m|n⟩ into each doubly excited state, as [m, n], or 0 if it does not exist."""
        pairs = np.ones(self._excited.shape)
        np.fill_diagonal(pairs, self.overtones.dipole_ratio if self.overtones else 0.0)
        for m, n in self._excluded_pairs:
            pairs[m, n] = pairs[n, m] = 0.0
        return pairs

    @cached_property
    def _sizes(self) -> dict[str, int]:
        sites, vibrational = self._site_count, prod(mode.levels for mode in self._modes)
        thirds = int(np.count_nonzero(self.overtones.dipole_ratio)) if self.overtones else 0
        pairs = sites * (sites - 1) // 2 - len(self._excluded_pairs) + thirds
        return {"g": vibrational, "e": sites * vibrational, "f": pairs * vibrational}

    @cached_property
    def _pair_shifts(self) -> np.ndarray:
        """The shift in cm⁻¹ of each doubly excited state (m, n) from ε_m + ε_n, as [m, n]."""
        shifts = np.zeros(self._excited.shape) + (self.U.array if isinstance(self.U, Rows) else self.U)
        np.fill_diagonal(shifts, np.negative(self.overtones.anharmonicity) if self.overtones else 0.0)
        return shifts

    @property
    def _shift_range(self) -> tuple[float, float]:
        """The smallest and the largest of the `_pair_shifts` of the states that exist. There must be one."""
        shifts = self._pair_shifts[self._pairs != 0]
        return float(shifts.min()) + 0.0, float(shifts.max()) + 0.0

    @cached_property
    def _uniform_shift(self) -> float | None:
        """The shift in cm⁻¹ that all doubly excited states share, or None. It only adds a phase to f.

        Where fe decays into eg during t3, that phase depends on the time of the jump, so it is None then too.
        """
        if self._decays:
            return None
        if not self.overtones:
            return None if isinstance(self.U, Rows) else self.U
        smallest, largest = self._shift_range
        return smallest if smallest == largest else None

    @property
    def _line_energies(self) -> np.ndarray:
        """The excitons, the shifts of the pairs, and the quantum and the relaxation energy of each mode."""
        modes = [mode.frequency * factor for mode in self._modes for factor in (1, mode.huang_rhys)]
        return np.concatenate([np.linalg.eigvalsh(self._excited), self._pair_shifts.ravel(), modes])

    @cached_property
    def _offsets(self) -> dict[str, float]:
        """The frame is that of the pigments, so that a dark state far from them does not detune the lines."""
        mean = mean_level(self._excited[: self._pigment_count])
        return {"g": 0.0, "e": mean, "f": 2 * mean + (self._uniform_shift or 0.0)}

    def _propagated(self, *, positions: bool) -> Self:
        """Drop a uniform shift of f, which is a phase, and the positions unless `positions` is true."""
        system = self._with(positions=self.positions if positions else None)
        if self._uniform_shift is None:
            return system
        harmonic = self.overtones and self.overtones._with(anharmonicity=(0.0,) * self._site_count)
        return system._with(U=0.0, overtones=harmonic)

    def _without_f(self, baths: Baths) -> tuple[Self, tuple[Bath, ...]]:
        return self._with(U=0.0, overtones=None, _excluded_pairs=()), tuple(baths)

    def _thermal_lines(self, temperature: float) -> list[float]:
        """Return the excitons that borrow too little intensity to show in absorption, but do emit.

        A low one may hold all of the thermal population. Jumps can fill any, however high it lies.
        """
        energies, _, brightness = self._excitons
        energies, brightness = energies[brightness > DARK**2], brightness[brightness > DARK**2]
        emitted = brightness * np.exp(-(energies - energies[0]) / (BOLTZMANN * temperature))
        emits = self._has_jumps | (emitted >= VISIBLE * emitted.max())
        return list(energies[emits & (brightness < VISIBLE)].tolist())

    def _transition_range(self, *, doubles: bool, effort: float, emits: bool = True) -> tuple[float, float]:
        """Find the range of the electronic transitions, and widen it by the vibrational progressions."""
        energies, characters, brightness = self._excitons
        lines, electronic = energies[brightness >= VISIBLE].tolist(), self._without_vibrations()
        pairs = electronic._sizes["f"] if doubles else 0
        if pairs == 1 and not self._state_count:  # the transitions into f are those out of g, shifted
            lines += [line + self._shift_range[0] for line in lines]
        elif pairs and pairs**3 <= effort:
            bare = electronic._with(positions=None, lifetimes=None, transfers=())
            lines += bare._visible_transitions(("fe",))
        elif pairs:
            # Before the shifts, two excitons lie between twice the bottom and twice the top of the band. A
            # dark state outside the band only looks on while a pigment is excited, so it does not count.
            on_pigments = characters[: self._pigment_count].sum(axis=0)
            band = energies[np.maximum(on_pigments, brightness) >= VISIBLE]
            smallest, largest = self._shift_range
            bottom, top = float(band[0]), float(band[-1])
            lines += [2 * bottom - top + smallest, 2 * top - bottom + largest]
        # A 0–0 line lies Sω below the vertical transition. An overtone relaxes by 4Sω, so e → f by 3Sω.
        relaxations, progression = np.zeros(self._site_count), 0.0
        for site, frequency, huang_rhys, levels in self._modes:
            relaxations[site] += huang_rhys * frequency * (3 if doubles and self.overtones else 1)
            quanta = min(levels_holding(huang_rhys, SIDEBAND), levels) - 1
            progression = max(progression, quanta * frequency)
        return min(lines) - float(relaxations.max()) - progression * emits, max(lines) + progression


def _given_times(by_site: object) -> list[tuple[int, float]]:
    """Return (site, time) for each site, from 0, that has a time in a normal form's list by site."""
    return [(site, time) for site, time in enumerate(cast(Sequence[float], by_site or ())) if time]
