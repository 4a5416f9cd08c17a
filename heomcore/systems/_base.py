"""What the rest of heomcore asks of any kind of system.

A `System` is what a study file says under `system`. There are two kinds: an `Aggregate` of sites, and general
`Blocks`. Each can be written in several ways, and has one *normal form*, `_normal`, that is the same for the
same physics. Everything here is asked of the normal form, unless it says otherwise.

The manifolds g, e and f, with no, one and two excitations, are defined in `_model.model`. The classes are
public, so whatever only heomcore itself uses of them starts with an underscore.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from heomcore._errors import StudyError
from heomcore._input.rows import Rows
from heomcore._input.settings import Settings
from heomcore._input.sites import SiteList
from heomcore._model.model import Model
from heomcore._model.vibrations import Mode
from heomcore.baths import Bath

MAX_STATES = 5000
"""The most states in one manifold. Blocks are dense, and one ADO of this size already takes 400 MB."""
VISIBLE = 1e-3
"""The strength of the weakest transition that the default window shows, relative to the strongest."""

Baths = Sequence[Bath]
"""The baths of one point, placed on the system and in order."""


class System(Settings):
    """A model with a ground manifold g, a singly excited one e, and perhaps a doubly excited one f."""

    # What each kind of system must define.

    @cached_property
    def _sizes(self) -> dict[str, int]:
        """The number of states in g, e and f."""
        raise NotImplementedError

    @cached_property
    def _offsets(self) -> dict[str, float]:
        """The energy in cm⁻¹ that `Model.hamiltonian` omits in each manifold. f's includes a uniform U."""
        raise NotImplementedError

    @property
    def _excited(self) -> np.ndarray:
        """The electronic Hamiltonian of e in cm⁻¹, with nothing subtracted."""
        raise NotImplementedError

    @property
    def _dipoles(self) -> np.ndarray:
        """The dipoles from g to e, as [site, axis] or [state of e, state of g]. By default they are all 1."""
        raise NotImplementedError

    @property
    def _line_energies(self) -> np.ndarray:
        """Energies in cm⁻¹ in a fixed order, such that no line moves much further than one of them does."""
        raise NotImplementedError

    @property
    def _ground(self) -> object:
        """All of the system that g depends on. Points that agree in it can share the equilibrium of g."""
        raise NotImplementedError

    def _build(
        self, baths: Baths, *, doubles: bool, split: bool = False, site_shifts: np.ndarray | None = None
    ) -> Model:
        """Return H, Q and μ in blocks, for baths that have been placed on this system.

        The manifold f is built only with `doubles`; the list of couplings is the same either way. With
        `split`, the common mode is split off the couplings. `site_shifts` are added to the site energies, in
        cm⁻¹, for one sample of disorder. They leave `_offsets` where they are.
        """
        raise NotImplementedError

    def _require_dipoles(self) -> None:
        """Refuse a system whose dipoles were not given. Spectra need them, but populations do not."""
        raise NotImplementedError

    def _without_f(self, baths: Baths) -> tuple[Self, tuple[Bath, ...]]:
        """Return a system and baths that build the same g and e, without whatever only f depends on."""
        raise NotImplementedError

    @property
    def _decays(self) -> bool:
        """Whether some jump lowers the number of excitations, as a lifetime does."""
        return False

    @property
    def _has_jumps(self) -> bool:
        """Whether the system has any Lindblad term: a lifetime or a transfer."""
        return False

    # What only an aggregate overrides. These are the answers for a system without sites.

    @property
    def _site_count(self) -> int | None:
        return None

    @cached_property
    def _sites(self) -> SiteList | None:
        """The sites with their names. Ask the system as it was written: the normal form has no names."""
        return None

    @property
    def _site_labels(self) -> tuple[str, ...]:
        """The name of each of `_sites`, if any has one. A pigment has one only in a structure."""
        return self._sites.labels if self._sites and any(self._sites.labels) else ()

    @property
    def _visible_sites(self) -> Sequence[int]:
        """The sites, from 1, whose baths may broaden a visible line. General blocks count as one site."""
        return (1,)

    @property
    def _has_vector_dipoles(self) -> bool:
        return False

    @property
    def _positions(self) -> np.ndarray | None:
        """The positions of the sites in nm, as [site, 3]."""
        return None

    @property
    def _modes(self) -> list[Mode]:
        """The undamped modes: one for each site of each vibration. `levels: auto` counts as 1 level."""
        return []

    @property
    def _automatic_levels(self) -> tuple[bool, ...]:
        """For each of `_modes`, True if it has `levels: auto`."""
        return ()

    def _propagated(self, *, positions: bool) -> Self:
        """Return the system without what changes no propagation, so that more points share their stages."""
        return self

    def _without_vibrations(self) -> Self:
        """Return the electronic system alone, or itself if it has no separate vibrations."""
        return self

    def _without_unseen_vibrations(self) -> Self:
        """Return the system without the modes that change no spectrum and no population."""
        return self

    def _with_levels(self, levels: Sequence[int]) -> Self:
        """Return the same system with `levels[k]` levels in mode k of its `_modes`."""
        return self

    def _sample_of(self, mean: Self) -> Self:
        """Return the normal form as one sample of disorder about `mean`. Both are systems as written.

        The sample is refused unless it can be propagated on the states and the hierarchy of `mean`.
        """
        return self._normal

    # What follows from the above.

    @property
    def _largest_dipole(self) -> float:
        """The largest component of any dipole from g to e."""
        return float(np.abs(self._dipoles).max())

    @cached_property
    def _jump_widths(self) -> tuple[np.ndarray, np.ndarray]:
        """The half width in cm⁻¹ that jumps give each exciton's lines, and the strength of those lines."""
        if not self._has_jumps:
            return np.zeros(1), np.ones(1)
        model = self._without_vibrations()._build([], doubles=False)
        of_ground = float(np.abs(model.loss_operators.get("g", 0)).max())
        return (model.leaving_rates + of_ground) / 2, model.transitions("eg")[1].sum(axis=1)

    def _transition_range(self, *, doubles: bool, effort: float, emits: bool = True) -> tuple[float, float]:
        """Return the lowest and the highest visible transition in cm⁻¹.

        With `doubles`, the transitions from e to f count too. An aggregate diagonalises f only if N_f³ is
        within `effort`, and otherwise returns bounds. The vibrational progressions of emission count
        only with `emits`.
        """
        frequencies = list(self._visible_transitions(("eg", "fe") if doubles else ("eg",)))
        return min(frequencies), max(frequencies)

    def _thermal_lines(self, temperature: float) -> list[float]:
        """Return the lines in cm⁻¹ that show in the fluorescence at a temperature in K, but do not absorb."""
        return []

    def _visible_transitions(self, blocks: tuple[str, ...]) -> Iterator[float]:
        """Yield the frequencies in cm⁻¹ of the transitions that are `VISIBLE`, in the blocks "eg" or "fe"."""
        model, offset = self._build([], doubles="fe" in blocks), self._offsets
        for block in (block for block in blocks if block[0] in model.hamiltonian):
            gaps, strengths = model.transitions(block)
            visible = (strengths >= VISIBLE * strengths.max()) & (strengths > 0)
            yield from (gaps[visible] + (offset[block[0]] - offset[block[1]])).tolist()

    def _require_vector_dipoles(self, purpose: str) -> None:
        """Refuse a system with scalar dipoles. `purpose` names the setting that needs vectors."""
        if not self._has_vector_dipoles:
            remedy = "system.blocks has none, so remove it"
            if self._site_count:
                remedy = "Give system.dipoles an [x, y, z] for each site, or remove it"
            raise StudyError(f"{purpose} needs vector dipoles. {remedy}.")

    def _check_size(self, *, doubles: bool) -> None:
        """Refuse a model whose blocks could not be held, before any of them is allocated."""
        for manifold, kind in (("e", "singly"), ("f", "doubly"))[: 1 + doubles]:
            if (size := self._sizes[manifold]) > MAX_STATES:
                count, remedy = f"{size:,}" if size < 10**12 else "over 10^12", "Use fewer sites"
                if levels := ", ".join(dict.fromkeys(str(mode.levels) for mode in self._modes)):
                    remedy = (
                        f"Give the vibrations fewer levels (now {levels}) or sites, raise the tolerance for "
                        "levels on auto, make them brownian baths"
                    )
                remedy += ", or ask for linear signals only" * (manifold == "f")
                fault = f"system has {count} {kind} excited states"
                raise StudyError(f"{fault}; the limit is {MAX_STATES:,}. {remedy}.")


def mean_level(hamiltonian: Rows | np.ndarray) -> float:
    """Return the mean of a Hamiltonian's eigenvalues, which is the mean of its diagonal."""
    return math.fsum(row[i].real for i, row in enumerate(hamiltonian)) / len(hamiltonian)


def check_bright(dipoles: np.ndarray, where: str) -> None:
    """Refuse dipoles that are all zero."""
    if not dipoles.any():
        raise StudyError(f"{where} is all zero, so there is no signal. Give at least one dipole that is not.")
