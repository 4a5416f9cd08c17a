"""One physical problem, and what can be said of its hierarchy before anything is propagated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from heomcore._bath import Bath, Expansion, expansion_error, residue
from heomcore._bath.compact import compact, compactions
from heomcore._dynamics.bases import first_basis
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.modes import Modes, build_modes
from heomcore._dynamics.truncation import Ranking, plain_count, plain_occupations, rank
from heomcore._model.blocks import Model
from heomcore._response.budget import FIT_SHARE, HIERARCHY_SHARE, PADE_SHARE
from heomcore._response.common_mode import CommonMode, Envelope, live_grids
from heomcore._units import BOLTZMANN

PADE_ORDERS = (*range(9), 10, 12, 15, 18, 22, 27, 33, 40, 50, 64, 80, 100, 128)
"""Those that the automatic choice tries."""
_DRIVEN = 0.004  # the least Σ |Q_ab|² at which a transition counts as driven by the baths
_PLAIN_CRITERION = 0.18  # of the tolerance
_COLD_FROM, _COLD_SLOWING = 0.6, 0.1  # fitted to the models of benchmarks/models.py
_LEAST_TRUNCATION = 0.1
_EQUILIBRATION_FS = 2e4


class Expansions(NamedTuple):
    """All baths in exponentials."""

    pade: int
    terms: list[Expansion]
    errors: list[float]  # a priori


class Extent(NamedTuple):
    """As much of a hierarchy as its cost depends on."""

    ados: float
    tiers: np.ndarray  # the most quanta in each group of modes

    @classmethod
    def of(cls, modes: Modes, shells: np.ndarray) -> "Extent":
        return cls(modes.shell_sizes(shells).sum(), shells.max(axis=0))


@dataclass
class Problem:
    """`models` differ only in H, and get one hierarchy between them."""

    models: Sequence[Model]
    baths: Sequence[Bath]
    temperature: float
    time: Mapping[str, np.ndarray]
    numerics: Mapping[str, Any]
    names: Sequence[str] = ()  # the time functions that are wanted
    directions: Sequence[np.ndarray] = ()  # of pulse 1, where the orientation is fixed

    @property
    def tolerance(self) -> float:
        return self.numerics["tolerance"]

    @property
    def depth(self) -> int | None:
        return None if self.numerics["depth"] == "auto" else self.numerics["depth"]

    @property
    def threshold(self) -> float:
        """On auto the filter is off: its noise raises the trajectories' ranks by as much as it saves."""
        return 0.0 if self.numerics["filter"] == "auto" else float(self.numerics["filter"])

    @cached_property
    def common_mode(self) -> CommonMode:
        return CommonMode.of(self.models[0], self.baths, self.numerics)

    @cached_property
    def envelopes(self) -> dict[str, Envelope]:
        return self.common_mode.envelopes(self.names, self.time)

    @cached_property
    def live_time(self) -> dict[str, np.ndarray]:
        return live_grids(self.time, self.envelopes, self.tolerance)

    @cached_property
    def horizon(self) -> float:
        return max((float(grid.max()) for grid in self.time.values()), default=0.0)

    @cached_property
    def spreads(self) -> list[float]:
        """The range of each Q's eigenvalues over g and e, or over e and f if that is more."""
        spreads = []
        for coupling in self.models[0].couplings:
            levels = [np.linalg.eigvalsh(coupling.operator[u]) for u in "gef" if u in coupling.operator]
            spreads.append(max(float(np.ptp(np.concatenate(pair))) for pair in pairwise(levels)) or 1.0)
        return spreads

    @cached_property
    def _transitions(self) -> tuple[np.ndarray, np.ndarray]:
        """The gaps within g and e, and for each Σ |Q_ab|², relative to what one state feels of the baths."""
        model, gaps, weights = self.models[0], [], []
        operators = [
            {u: np.sqrt(max(c.shares.values())) * c.operator[u] for u in "ge"} for c in model.couplings
        ]
        largest = max(
            (np.abs(q).sum(axis=1).max() for operator in operators for q in operator.values()), default=0
        )
        unit = largest**2 + max(model.common.values(), default=0) or 1.0
        for manifold in "ge":
            levels, vectors = np.linalg.eigh(model.hamiltonian[manifold])
            gaps.append(np.abs(levels[:, None] - levels).ravel())
            squares = (np.abs(vectors.conj().T @ q[manifold] @ vectors) ** 2 for q in operators)
            weights.append(sum(squares, np.zeros(vectors.shape)).ravel() / unit)
        return np.concatenate(gaps), np.concatenate(weights)

    @cached_property
    def bandwidth(self) -> float:
        gaps, weights = self._transitions
        return float(gaps[weights > _DRIVEN].max(initial=0))

    @cached_property
    def _fit_range(self) -> dict[str, float]:
        """An equilibrium with the bath feels all of its memory, however short the time grids are."""
        relaxed = "emission_response" in self.names or any(
            c.operator["g"].any() for c in self.models[0].couplings
        )
        return {"horizon": max(self.horizon, _EQUILIBRATION_FS * relaxed), "bandwidth": self.bandwidth}

    @cached_property
    def dephasing_time(self) -> float:
        """In fs: when Re g(t) of the common mode and the most strongly coupled other coordinate reaches 1."""
        model, times = self.models[0], np.geomspace(1, max(self.horizon, 2), 40)
        lineshapes = [bath.lineshape(times).real for bath in self.baths]

        def decay(shares: Mapping[int, float]) -> np.ndarray:
            return sum((share * lineshapes[bath] for bath, share in shares.items()), 0 * times)

        decays = [
            spread**2 * decay(c.shares) for spread, c in zip(self.spreads, model.couplings, strict=True)
        ]
        total = decay(model.common) + np.max([0 * times, *decays], axis=0)
        return float(times[total >= 1].min(initial=np.inf))

    def criterion(self, pade: int) -> tuple[float, float]:
        """The a priori criterion min(Γ_N/Ω, κ_N), and the error of R that it stands for.

        The residue spectrum of height Δ_N and half width Γ_N is taken for white noise. That errs by
        about 1.4/κ_N² in dephasing, with κ_N² = Γ_N/Δ_N, and by 0.16 (Ω/Γ_N)² in relaxation across a gap
        Ω of fully mixed sites. Both factors come from the paper's dimers.
        """
        gaps, weights = self._transitions
        driven_gap = float((gaps * np.sqrt(np.minimum(2 * weights, 1))).max())
        ratio, error = np.inf, 0.0
        for bath in self.baths:
            if bath.uses_pade and bath.reorganization:
                height, width = residue(bath, pade)
                ratio = min(ratio, width / max(self.bandwidth, 1e-300), np.sqrt(width / max(height, 1e-300)))
                error = max(error, 1.4 * height / width + 0.16 * (driven_gap / width) ** 2)
        return float(ratio), error

    @cached_property
    def held_baths(self) -> set[int]:
        """Those that the hierarchy needs in exponentials. The others act only through the common mode."""
        return {bath for coupling in self.models[0].couplings for bath in coupling.shares}

    @cached_property
    def expansions(self) -> Expansions:
        thermal = [bath for bath in self.baths if bath.uses_pade]
        pade, by_pade = self._thermal_expansions(thermal) if thermal else (0, [])
        known = dict(zip(thermal, by_pade, strict=True))
        accuracy = FIT_SHARE * self.tolerance / np.sqrt(max(sum(bath.is_fitted for bath in self.baths), 1))
        terms = [known.get(b) or b.expand(pade=0, accuracy=accuracy, **self._fit_range) for b in self.baths]
        errors = [expansion_error(b, e, **self._fit_range) for b, e in zip(self.baths, terms, strict=True)]
        return Expansions(pade, terms, errors)

    def _thermal_expansions(self, baths: list[Bath]) -> tuple[int, list[Expansion]]:
        """The pinned Padé order term for term, or an ample one in as few terms as are good enough."""

        def expand(pade: int) -> list[Expansion]:
            return [bath.expand(pade=pade, accuracy=0, **self._fit_range) for bath in baths]

        def within(expansions: list[Expansion], allowed: float) -> bool:
            errors = (
                expansion_error(b, e, **self._fit_range) for b, e in zip(baths, expansions, strict=True)
            )
            return all(total <= allowed for total in accumulate(errors))

        if self.pins_pade:
            return self.numerics["pade"], expand(self.numerics["pade"])
        if self.depth is None:
            allowed = PADE_SHARE * self.tolerance
            likely = (pade for pade in PADE_ORDERS if self.criterion(pade)[1] <= allowed / 2)
            pade = next((pade for pade in likely if within(expand(pade), allowed / 2)), PADE_ORDERS[-1])
            options = compactions(expand(pade), self.bandwidth)
            return pade, next((fewer for fewer in options if within(fewer, allowed)), expand(pade))
        # Each term multiplies the ADOs of a plain hierarchy, so there the baths may use up the tolerance.
        for pade in PADE_ORDERS:
            if pade == PADE_ORDERS[-1] or self.criterion(pade)[1] <= _PLAIN_CRITERION * self.tolerance:
                terms = [compact(b, e, **self._fit_range) for b, e in zip(baths, expand(pade), strict=True)]
                if within(terms, (HIERARCHY_SHARE - FIT_SHARE) * self.tolerance):
                    break
        return pade, terms

    @cached_property
    def pade_error(self) -> float:
        """A priori, of the order that was chosen. A pinned one is outside the tolerance."""
        own = (self.expansions.errors[bath] for bath in self.held_baths if self.baths[bath].uses_pade)
        return sum(own) if self.numerics["pade"] == "auto" else 0.0

    @cached_property
    def fit_error(self) -> float:
        """A priori. The errors of different fits are independent."""
        own = [self.expansions.errors[bath] for bath in self.held_baths if self.baths[bath].is_fitted]
        return float(np.linalg.norm(own))

    @property
    def pins_pade(self) -> bool:
        return self.numerics["pade"] != "auto" and any(bath.uses_pade for bath in self.baths)

    @property
    def bath_error(self) -> float:
        """Of the expansions in the hierarchy, and of evaluating the common mode's g(t)."""
        return self.pade_error + self.fit_error + self.common_mode.error

    @property
    def likely_bath_error(self) -> float:
        """The a priori figures were 1.1 to 17 times the true error on the calibration models."""
        return (self.pade_error + self.fit_error) / 2 + self.common_mode.error

    @property
    def truncation_target(self) -> float:
        """What the baths leave of the tolerance for the choice of ADOs."""
        return max(HIERARCHY_SHARE * self.tolerance - self.bath_error, _LEAST_TRUNCATION * self.tolerance)

    @cached_property
    def modes(self) -> Modes:
        """In the usual basis if the depth is pinned. Otherwise probes may put more pairs in a Fock basis."""
        couplings = self.models[0].couplings
        modes = build_modes(couplings, self.expansions.terms)
        return modes if self.depth is not None else first_basis(modes, couplings)

    def ranking(self, modes: Modes) -> Ranking:
        return rank(modes, self.spreads, self.horizon, self.bandwidth)

    @cached_property
    def expected_level(self) -> float:
        """The a priori ranking holds about as many ADOs up to this level as the choice will end with."""
        thermal, coldness = BOLTZMANN * self.temperature, np.zeros(len(self.spreads))
        for group in self.modes.groups:
            if group.frequency < group.rate:  # λ/kT; a mode that is slower than kT counts less
                coldness[group.coupling] -= group.integral().imag / thermal * min(group.rate / thermal, 1)
        # The response grows with the number of sites faster than its error does. And where a bath is
        # strong and cold, its terms partly cancel, so the hierarchy converges more slowly.
        cold = np.log1p(max((coldness * np.square(self.spreads)).max(initial=0) - _COLD_FROM, 0))
        digits = -np.log(self.tolerance) * (1 + _COLD_SLOWING * cold)
        return max(float(digits - np.log(max(len(self.spreads) / 2, 1))), 1.0)

    @cached_property
    def expected_extent(self) -> Extent:
        """Without building the hierarchy. For a pinned depth it is exact."""
        modes = self.modes
        if self.depth is not None:
            return Extent(
                float(min(plain_count(modes, self.depth), 10**300)), np.full(len(modes.groups), self.depth)
            )
        ranking = self.ranking(modes)
        ados = max(ranking.count(self.expected_level), modes.count + 1)
        return Extent(ados, np.maximum(ranking.tiers(self.expected_level), 1))

    def plain_hierarchy(self) -> Hierarchy:
        assert self.depth is not None
        return Hierarchy(self.modes, plain_occupations(self.modes, self.depth))
