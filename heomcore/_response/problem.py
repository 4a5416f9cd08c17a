"""One physical problem, and what can be said of its hierarchy before anything is propagated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from heomcore._bath import Bath, Expansion, expansion_error, residue
from heomcore._bath.compact import compact
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.modes import Modes, build_modes
from heomcore._dynamics.truncation import MAX_TIERS, Ranking, plain_count, plain_occupations, rank
from heomcore._model.blocks import Model
from heomcore._response.budget import FIT_SHARE
from heomcore._units import BOLTZMANN

PADE_ORDERS = (*range(9), 10, 12, 15, 18, 22, 27, 33, 40, 50, 64, 80, 100, 128)
"""Those that the automatic choice tries."""
_DRIVEN = 0.004  # the least Σ |Q_ab|² at which a transition counts as driven by the baths
_PADE_SHARE = 0.18
_LEVEL_OFFSET, _COLD_FROM, _COLD_SLOWING = 0.5, 0.6, 0.37  # fitted to the models of benchmarks/accuracy.py
_EQUILIBRATION_FS = 2e4


@dataclass(frozen=True)
class Setting:
    """One approximation to the problem: the baths' expansion, and the ADOs up to a level or a plain depth."""

    pade: int
    level: float
    depth: int | None = None
    threshold: float = 0.0
    compact: bool = True  # whether the Padé terms may be replaced by fewer

    @property
    def bath(self) -> tuple[int, bool]:
        """All that the expansions depend on."""
        return self.pade, self.compact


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
    _known: dict[tuple, Any] = field(default_factory=dict)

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
        """The gaps within g and e, and for each Σ |Q_ab|²."""
        model, gaps, weights = self.models[0], [], []
        for manifold in "ge":
            levels, vectors = np.linalg.eigh(model.hamiltonian[manifold])
            gaps.append(np.abs(levels[:, None] - levels).ravel())
            squares = (
                np.abs(vectors.conj().T @ c.operator[manifold] @ vectors) ** 2 for c in model.couplings
            )
            weights.append(sum(squares, np.zeros(vectors.shape)).ravel() / max(self.spreads, default=1) ** 2)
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
        """In fs: when Re g(t) of the most strongly coupled bath coordinate reaches 1."""
        times = np.geomspace(1, max(self.horizon, 2), 40)
        lineshapes = [bath.lineshape(times).real for bath in self.baths]
        decays = [
            spread**2 * sum(lineshapes[bath] for bath in coupling.baths)
            for spread, coupling in zip(self.spreads, self.models[0].couplings, strict=True)
        ]
        return float(times[np.max(np.array([0 * times, *decays]), axis=0) >= 1].min(initial=np.inf))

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
    def _coldness(self) -> float:
        """The largest λ/kT of any bath coordinate's overdamped modes. One slower than kT counts less."""
        thermal, totals = BOLTZMANN * self.temperature, np.zeros(len(self.spreads))
        for group in self.modes(Setting(0, 0.0)).groups:
            if group.frequency < group.rate:
                totals[group.coupling] -= group.integral().imag / thermal * min(group.rate / thermal, 1)
        return float((totals * np.square(self.spreads)).max(initial=0))

    def first_setting(self, tolerance: float) -> Setting:
        """The a priori guess for a tolerance, whatever the user pinned."""
        good = (n for n in PADE_ORDERS if self.criterion(n)[1] <= _PADE_SHARE * tolerance)
        pade = next(good, PADE_ORDERS[-2])
        # The response grows with the number of sites faster than its error does. And where a bath is
        # strong and cold, its terms partly cancel, so the hierarchy converges more slowly.
        cold = np.log1p(max(self._coldness - _COLD_FROM, 0))
        level = _LEVEL_OFFSET - float(
            np.log(tolerance) * (1 + _COLD_SLOWING * cold) + np.log(max(len(self.spreads) / 2, 1))
        )
        return Setting(pade, max(level, 1.0))

    def pinned(self, setting: Setting) -> Setting:
        """`setting` with the user's own Padé order and depth."""
        pade, depth = self.numerics["pade"], self.numerics["depth"]
        setting = replace(setting, depth=None if depth == "auto" else depth)
        return setting if pade == "auto" else replace(setting, pade=pade, compact=False)

    @property
    def threshold(self) -> float:
        """On auto the filter is off: its noise raises the trajectories' ranks by as much as it saves."""
        return 0.0 if self.numerics["filter"] == "auto" else float(self.numerics["filter"])

    def _once(self, key: tuple, compute: Any) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def expansions(self, setting: Setting) -> list[Expansion]:
        def expand(bath: Bath) -> Expansion:
            whole = bath.expand(
                pade=setting.pade, accuracy=FIT_SHARE * self.numerics["tolerance"], **self._fit_range
            )
            return compact(bath, whole, **self._fit_range) if setting.compact and bath.uses_pade else whole

        return self._once(("expansions", setting.bath), lambda: list(map(expand, self.baths)))

    def bath_errors(self, setting: Setting) -> list[float]:
        """A priori, by bath."""
        return self._once(
            ("errors", setting.bath),
            lambda: [
                expansion_error(bath, expansion, **self._fit_range)
                for bath, expansion in zip(self.baths, self.expansions(setting), strict=True)
            ],
        )

    @property
    def uses_pade(self) -> bool:
        return any(bath.uses_pade for bath in self.baths)

    def pade_error(self, setting: Setting) -> float:
        return sum(e for bath, e in zip(self.baths, self.bath_errors(setting), strict=True) if bath.uses_pade)

    @cached_property
    def fit_error(self) -> float:
        """A priori, of the worst fitted bath. No setting changes it."""
        fitted = [number for number, bath in enumerate(self.baths) if bath.is_fitted]
        return max((self.bath_errors(Setting(0, 0.0))[number] for number in fitted), default=0.0)

    def modes(self, setting: Setting) -> Modes:
        return self._once(
            ("modes", setting.bath),
            lambda: build_modes(self.models[0].couplings, self.expansions(setting)),
        )

    def _ranking(self, setting: Setting) -> Ranking:
        return self._once(
            ("ranking", setting.bath),
            lambda: rank(self.modes(setting), self.spreads, self.horizon, self.bandwidth),
        )

    def ado_count(self, setting: Setting) -> float:
        """Without building the hierarchy."""
        if setting.depth is not None:
            return float(min(plain_count(self.modes(setting), setting.depth), 10**300))
        key = ("count", setting.bath, setting.level)
        return self._once(key, lambda: self._ranking(setting).count(setting.level))

    def deepest_tiers(self, setting: Setting) -> np.ndarray:
        """The most quanta that each group of modes can hold."""
        if setting.depth is not None:
            return np.full(len(self.modes(setting).groups), setting.depth)
        ranking = self._ranking(setting)
        return (ranking.costs[:, 1:] - ranking.discounts[:, None] <= setting.level).sum(axis=1)

    def level_within(self, setting: Setting) -> float:
        """About the level up to which a plain depth holds every ADO."""
        ranking, beyond = self._ranking(setting), min((setting.depth or 0) + 1, MAX_TIERS)
        return float((ranking.costs[:, beyond] - ranking.discounts).min(initial=np.inf))

    def _selection(self, setting: Setting) -> tuple[np.ndarray, float]:
        key = ("selection", setting.bath, setting.level)
        return self._once(key, lambda: self._ranking(setting).select(setting.level))

    def next_level(self, setting: Setting) -> float:
        """The cost of the most important ADO that a level leaves out."""
        return self._selection(setting)[1]

    def hierarchy(self, setting: Setting) -> Hierarchy:
        modes = self.modes(setting)
        if setting.depth is not None:
            return Hierarchy(modes, plain_occupations(modes, setting.depth))
        return Hierarchy(modes, self._selection(setting)[0], terminated=True)
