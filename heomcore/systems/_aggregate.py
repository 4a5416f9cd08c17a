"""Coupled two-level sites, perhaps with undamped vibrations."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from heomcore._bath.broadening import SIDEBAND
from heomcore._input import limits
from heomcore._model import Model
from heomcore._model.aggregate import build_aggregate
from heomcore._model.correlations import coordinates
from heomcore._model.vibrations import Mode, count_states, levels_holding
from heomcore._settings import POSITIVE, ListOf, Named, Real, Rows, Section, Settings, Table, Whole, key
from heomcore._settings.sites import site_list
from heomcore._settings.tables import frozen
from heomcore.baths import Bath
from heomcore.baths._placement import on_sites
from heomcore.systems._base import VISIBLE, System, mean_level
from heomcore.systems._site_tables import SiteTables

_PAIRS = Table("symmetric", "energy", may_be_number=True)


class Vibration(Settings):
    """An undamped harmonic mode that an excited site displaces."""

    frequency: float = key(Real("energy", POSITIVE), "the mode's frequency in cm⁻¹")
    huang_rhys: float = key(Real("1", 0, limits.HUANG_RHYS), "the Huang-Rhys factor S")
    levels: int = key(Whole(1, 200), "how many vibrational levels to keep")
    sites: Sequence[int] | None = key(
        ListOf(Whole()), "the sites that have this mode; all by default", default=None
    )


class Aggregate(System):
    """H = Σ ε_m B†_m B_m + Σ V_mn B†_m B_n + Σ_(m<n) U_mn B†_m B_m B†_n B_n, on two-level sites.

    Give `site_energies` and `V`, or `hamiltonian`; and `dipoles`.
    """

    site_energies: Rows | None = key(
        Table("list", "transition"), "vertical transition energies in cm⁻¹", default=None
    )
    V: float | Rows | None = key(
        _PAIRS, "the coupling of neighbours in a chain, or a table, in cm⁻¹", default=None
    )
    hamiltonian: Rows | None = key(
        Table("symmetric", "transition"), "a table in cm⁻¹, instead of site_energies and V", default=None
    )
    coupling_scale: float = key(Real(), "a factor on all couplings between sites", default=1.0)
    U: float | Rows = key(_PAIRS, "the shift of doubly excited pairs, or a table, in cm⁻¹", default=0.0)
    dipoles: Rows | None = key(
        Table("vectors", "dipole"), "a number or an [x, y, z] for each site", default=None
    )
    positions: Rows | None = key(Table("vectors", "length"), "an [x, y, z] for each site in nm", default=None)
    vibrations: Mapping[str, Vibration] = key(
        Named(Section(Vibration)), "undamped modes, by name", default=frozen({})
    )

    def _normalised(self, where: str) -> Self:
        """One Hamiltonian however it was given, and the vibrations that matter, numbered in order."""
        read = SiteTables(where, dict(self._given()))
        modes = []
        for name, mode in self.vibrations.items():
            sites = site_list(mode.sites, read.count, f"{where}.vibrations.{name}.sites")
            modes += [mode._with(sites=sites)] * (mode.huang_rhys > 0)
        modes.sort(key=lambda mode: (mode.frequency, mode.huang_rhys, mode.levels, mode.sites))
        return self._with(
            site_energies=None,
            V=None,
            hamiltonian=Rows.of(read.hamiltonian),
            coupling_scale=1.0,
            U=read.interaction(),
            dipoles=Rows.of(read.dipoles()),
            positions=None if self.positions is None else Rows.of(read.positions()),
            vibrations=frozen({str(number): mode for number, mode in enumerate(modes, 1)}),
        )

    def _build(
        self,
        baths: Sequence[Bath],
        *,
        doubles: bool,
        split: bool = False,
        site_shifts: np.ndarray | None = None,
    ) -> Model:
        self._check_size(doubles=doubles)
        shifts = np.zeros(self._site_count) if site_shifts is None else site_shifts
        return build_aggregate(
            self._excited - self._offsets["e"] * np.eye(self._site_count) + np.diag(shifts),
            self._dipoles,
            self._modes,
            *coordinates(_covariances(baths, self._site_count, merge=split), split=split),
            interactions=self.U.array if isinstance(self.U, Rows) else None,
            positions=self.positions.array if self.positions and self._has_vector_dipoles else None,
            doubles=doubles,
        )

    @property
    def _modes(self) -> list[Mode]:
        modes = self.vibrations.values()
        return [Mode(site - 1, m.frequency, m.huang_rhys, m.levels) for m in modes for site in m.sites or ()]

    @cached_property
    def _sizes(self) -> dict[str, int]:
        sites, vibrational = self._site_count, count_states(self._modes)
        return {"g": vibrational, "e": sites * vibrational, "f": sites * (sites - 1) // 2 * vibrational}

    @cached_property
    def _offsets(self) -> dict[str, float]:
        mean = mean_level(self._excited)
        return {"g": 0.0, "e": mean, "f": 2 * mean + (0.0 if isinstance(self.U, Rows) else self.U)}

    @property
    def _excited(self) -> np.ndarray:
        assert self.hamiltonian
        return self.hamiltonian.array

    @property
    def _dipoles(self) -> np.ndarray:
        assert self.dipoles
        return self.dipoles.array

    @property
    def _site_count(self) -> int:
        return len(self._dipoles)

    @property
    def _has_vector_dipoles(self) -> bool:
        return bool(self._dipoles.shape[1] == 3)

    @property
    def _has_positions(self) -> bool:
        return self.positions is not None

    @property
    def _layout(self) -> Hashable:
        return self._site_count

    def _place(self, bath: Bath, where: str) -> Bath:
        return on_sites(bath, where, self._site_count)

    def _propagated(self, *, positions: bool) -> Self:
        """A uniform U is only a phase, and positions only weigh circular dichroism."""
        table = self.U if isinstance(self.U, Rows) else 0.0
        return self._with(U=table, positions=self.positions if positions else None)

    def _without_f(self, baths: Sequence[Bath]) -> tuple[Self, tuple[Bath, ...]]:
        return self._with(U=0.0), tuple(baths)

    @property
    def _ground(self) -> object:
        return self.vibrations

    def _transition_range(self, *, doubles: bool, effort: float) -> tuple[float, float]:
        energies, states = np.linalg.eigh(self._excited)
        # A state that is dark by symmetry borrows strength from the baths; one on dark sites does not.
        weights = ((self._dipoles / abs(self._dipoles).max()) ** 2).sum(axis=1) @ abs(states) ** 2
        frequencies = energies[weights >= VISIBLE * weights.max()].tolist()
        electronic = self._with(vibrations=frozen({}), positions=None)
        shifts = self.U.array if isinstance(self.U, Rows) else np.array(self.U)
        if doubles and len(energies) == 2:
            frequencies += [frequency + float(shifts) for frequency in frequencies]
        elif doubles and 0 < electronic._sizes["f"] ** 3 <= effort:
            frequencies += electronic._visible_transitions(("fe",))
        elif doubles and len(energies) > 2:
            # Two excitons lie between twice the bottom and twice the top of the band, before U.
            bottom, top = float(energies[0]), float(energies[-1])
            frequencies += [2 * bottom - top + float(shifts.min()), 2 * top - bottom + float(shifts.max())]
        relaxation = progression = 0.0
        for mode in self.vibrations.values():
            quanta = min(levels_holding(mode.huang_rhys, SIDEBAND), mode.levels) - 1
            relaxation += mode.huang_rhys * mode.frequency
            progression = max(progression, quanta * mode.frequency)
        return min(frequencies) - relaxation - progression, max(frequencies) + progression


def _covariances(baths: Sequence[Bath], sites: int, *, merge: bool) -> dict[int, np.ndarray]:
    """K_mn by bath. With `merge`, baths of one shape on different sites count as the strongest of them."""
    covariances: dict[int, np.ndarray] = {}
    hosts: dict[Bath, int] = {}
    strengths = [getattr(bath, "reorganization", None) or 0.0 for bath in baths]
    for position, bath in sorted(enumerate(baths), key=lambda item: -strengths[item[0]]):
        own, share = np.subtract(bath.sites or (), 1), 1.0
        if merge and strengths[position]:
            host = hosts.setdefault(bath._unplaced._with(reorganization=None), position)
            if host != position and not covariances[host][own].any():
                position, share = host, strengths[position] / strengths[host]
        table = 1.0 if bath.shared else np.eye(len(own)) if bath.correlation is None else bath.correlation
        covariance = covariances.setdefault(position, np.zeros((sites, sites)))
        covariance[np.ix_(own, own)] = np.multiply(share, table)
    return dict(sorted(covariances.items()))
