"""Choosing each bath's expansion in exponentials, and its a priori errors, before anything is propagated.

The hierarchy needs each correlation function as a sum, C(t) = Σ c exp(−γt), and every term is one more mode.
For a rational J(ω) the terms come from an [N/N] Padé approximant of the Bose function, and for any other from
a fit. Two errors judge an expansion. `BathDemand.error` is that of the response at any one time. `line_error`
is that of the excitons' spectral lines, which sum the error over the whole decay of a coherence. Fluorescence
adds a third, `balance_error`.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from heomcore._model.compaction import compactions
from heomcore._model.expansion import Expansion
from heomcore._model.expansion_error import expansion_error
from heomcore._model.model import DARK, Model
from heomcore._model.pade import residue
from heomcore._model.thermal_bath import ThermalBath, driven_lineshape
from heomcore._spectroscopy.common_mode import CommonMode
from heomcore._spectroscopy.engine import Pins
from heomcore._spectroscopy.tolerance import (
    FIT_SHARE,
    HIERARCHY_SHARE,
    NEGLIGIBLE_SHARE,
    PADE_SHARE,
    least_noise,
)
from heomcore._units import BOLTZMANN

PADE_ORDERS = (*range(9), 10, 12, 15, 18, 22, 27, 33, 40, 50, 64, 80, 100, 128)
"""The orders that the automatic choice tries."""
_LINE_TIMES, _LINE_GAPS = 24, 8  # the grids of `line_error`: times, and gaps of either sign
_BALANCE_GAPS = 200  # the grid of `balance_error`


class Expansions(NamedTuple):
    """The Padé order that the baths share, and for each bath its expansion and the a priori error of that."""

    pade: int
    terms: list[Expansion]
    errors: list[float]
    visible_error: float = 0.0  # what the merged lists of modes leave in the signals, together


@dataclass(frozen=True)
class BathDemand:
    """The times and frequencies at which a study feels its baths."""

    horizon: float  # fs: the longest memory that counts
    bandwidth: float  # cm⁻¹: the widest gap between eigenstates that the baths drive
    mixed_gap: float  # cm⁻¹: the gap of two fully mixed sites whose relaxation would be as hard to get right

    def error(self, bath: ThermalBath, expansion: Expansion) -> float:
        """Return the a priori error that an expansion leaves in the response."""
        return expansion_error(bath, expansion, horizon=self.horizon, bandwidth=self.bandwidth)

    def criterion(self, baths: Sequence[ThermalBath], pade: int) -> tuple[float, float]:
        """Return the paper's criterion min(Γ_N/Ω, κ_N) for an order, and the error that it stands for.

        The spectrum that the order leaves out, of height Δ_N and half width Γ_N, is taken for white noise.
        That errs by about 1.4/κ_N² in dephasing, with κ_N² = Γ_N/Δ_N, and by 0.16 (Ω/Γ_N)² in relaxation
        across a gap Ω of fully mixed sites. Both factors come from the paper's dimers.
        """
        criterion, error = np.inf, 0.0
        for bath in (bath for bath in baths if bath.uses_pade and bath.reorganization):
            height, width = residue(bath, pade)
            criterion = min(
                criterion, width / max(self.bandwidth, 1e-300), np.sqrt(width / max(height, 1e-300))
            )
            error = max(error, 1.4 * height / width + 0.16 * (self.mixed_gap / width) ** 2)
        return float(criterion), error

    def expand(
        self, baths: Sequence[ThermalBath], tolerance: float, pins: Pins, exact: Collection[int] = ()
    ) -> Expansions:
        """Expand all baths, so that together they take no more than their shares of the `tolerance`.

        Those at the positions `exact` keep their whole sum of exponentials, which the caller will shorten.
        """
        rational = [bath for bath in baths if bath.uses_pade]
        if rational and pins.pade is None:
            # Under a pinned depth each term multiplies the ADOs, so the baths take all that they may.
            share = PADE_SHARE if pins.depth is None else HIERARCHY_SHARE - FIT_SHARE
            pade, by_pade = self._fewest_terms(rational, share * tolerance)
        else:
            pade = (pins.pade or 0) if rational else 0
            by_pade = self._at_order(rational, pade)
        known = dict(zip(rational, by_pade, strict=True)) | {baths[n]: baths[n].exact_sum for n in exact}
        of_each_fit = FIT_SHARE * tolerance / np.sqrt(max(sum(bath.is_fitted for bath in baths), 1))
        terms = [known.get(bath) or self._at_order([bath], 0, of_each_fit)[0] for bath in baths]
        errors = [0.0 if n in exact else self.error(baths[n], terms[n]) for n in range(len(baths))]
        return Expansions(pade, terms, errors)

    def _fewest_terms(self, baths: list[ThermalBath], allowed: float) -> tuple[int, list[Expansion]]:
        """Take the lowest Padé order within half the `allowed` error, and compact it within the whole."""
        likely = (pade for pade in PADE_ORDERS if self.criterion(baths, pade)[1] <= allowed / 2)
        good = (pade for pade in likely if self._is_within(baths, self._at_order(baths, pade), allowed / 2))
        pade = next(good, PADE_ORDERS[-1])
        whole = self._at_order(baths, pade)
        options = compactions(whole, self.bandwidth)
        return pade, next((fewer for fewer in options if self._is_within(baths, fewer, allowed)), whole)

    def _at_order(self, baths: list[ThermalBath], pade: int, accuracy: float = 0.0) -> list[Expansion]:
        scales = {"horizon": self.horizon, "bandwidth": self.bandwidth}
        return [bath.expand(pade=pade, accuracy=accuracy, **scales) for bath in baths]

    def _is_within(self, baths: list[ThermalBath], expansions: list[Expansion], allowed: float) -> bool:
        """Say whether the errors add up to no more than is `allowed`. It stops at the first bath beyond."""
        return all(total <= allowed for total in accumulate(map(self.error, baths, expansions)))


class Transitions(NamedTuple):
    """The transitions that the baths drive between the eigenstates a and b of one manifold, as [a, b]."""

    gaps: np.ndarray  # E_a − E_b, in cm⁻¹
    strengths: np.ndarray  # Σ |Q_ab|² over the hierarchy's bath coordinates, each times its largest share

    @classmethod
    def of(cls, model: Model, manifold: str, bath: int | None = None) -> "Transitions":
        """Diagonalise one manifold of a model, and take the coupling operators Q to its eigenstates.

        If the position of one `bath` is given, each coordinate counts with its share of that bath.
        """
        levels, vectors = np.linalg.eigh(model.hamiltonian[manifold])
        strengths, on_sites = np.zeros(vectors.shape), np.zeros(len(levels))
        for coupling in model.couplings:
            states, q = coupling.support(manifold)
            share = max(coupling.shares.values()) if bath is None else coupling.shares.get(bath, 0.0)
            if len(q) == 1:  # one matrix product below serves all baths that act on a single state
                on_sites[states] += share * abs(q[0, 0]) ** 2
            elif len(q):
                strengths += share * np.abs(vectors[states].conj().T @ q @ vectors[states]) ** 2
        populations = np.abs(vectors) ** 2
        return cls(levels[:, None] - levels, strengths + (populations.T * on_sites) @ populations)


def balance_error(
    model: Model,
    transitions: Transitions,
    baths: Sequence[tuple[ThermalBath, Expansion]],
    temperature: float,
    tolerance: float,
) -> float:
    """Return the share of the fluorescence that is false, or that is missing, by errors in the uphill rates.

    Across a gap of many kT the exact uphill rate is nil, and an expansion's is its error δS of the spectrum.
    That keeps a false population on a state a, which the low states then lack. Where those are dark, a bright
    state a can outshine them. By the golden rule

        δp_a = Σ_b p_b |Q_ab|² |δS(E_b − E_a)| / Σ_b |Q_ab|² S(E_a − E_b),  over the states b below a,
        ε_balance = max(Σ_a d_a δp_a / Σ_a d_a p_a, Σ_a δp_a),

    with the Boltzmann weights p and the brightness d_a = Σ_m |μ_m|² |c_ma|². States without any brightness
    are left out, since no coupling leads to them. Downhill, S counts as at least the `least_noise`.
    """
    levels, states = model.eigenstates["e"]
    brightness = (np.abs(model.mu_eg) ** 2).sum(axis=(0, 2)) @ np.abs(states) ** 2
    is_reached = brightness > DARK**2 * brightness.max()
    if not baths or not is_reached.any():
        return 0.0
    heights = np.where(is_reached, levels - levels[is_reached][0], np.inf)
    weights = np.exp(-heights / (BOLTZMANN * temperature))
    gaps, strengths = transitions
    w = np.geomspace(1, np.ptp(levels) + 2, _BALANCE_GAPS)  # S is interpolated, since the gaps are many
    downhill = np.maximum(sum(expansion.spectrum(w) for _, expansion in baths), least_noise(tolerance))
    boltzmann = np.exp(-w / (BOLTZMANN * temperature))
    exact = (
        bath.exact_sum.spectrum(-w)
        if bath.exact_sum
        else boltzmann * bath.golden_rule_rate(w, temperature) / 2
        for bath, _ in baths
    )
    false_uphill = np.abs(sum(expansion.spectrum(-w) for _, expansion in baths) - sum(exact))
    gain, loss = (
        strengths * (gaps > 0) * np.interp(gaps, w, np.abs(each)) for each in (false_uphill, downhill)
    )
    false_weights = gain @ weights / (loss.sum(axis=1) + 1e-300)
    return float(
        max(false_weights @ brightness / (weights @ brightness), false_weights.sum() / weights.sum())
    )


def line_error(
    transitions: Transitions,
    baths: Sequence[tuple[ThermalBath, Expansion]],
    common: CommonMode,
    length: float,
) -> float:
    """Return the most by which the expansions of these `baths` change any exciton's line, over its height.

    Line a decays as exp(−G_a), with G_a(t) = Σ_b |Q_ab|² g(t; E_a − E_b), as in the theory of Renger and
    Marcus, J. Chem. Phys. 116, 9997 (2002). With δG the change that the expansions make,

        ε_lines = max_a ∫ |δG_a| |exp(−G_a − g_common)| dt / ∫ |exp(−G_a − g_common)| dt

    over the `length` of the time grid, in fs.
    """
    gaps, strengths = transitions
    is_driven = strengths > NEGLIGIBLE_SHARE * strengths.max()
    if not baths or not is_driven.any() or length <= 1:
        return 0.0
    bin_width = np.abs(gaps[is_driven]).max() / _LINE_GAPS or 1.0
    bins = np.rint(gaps / bin_width)
    used_bins, times = np.unique(bins[is_driven]), np.geomspace(1, length, _LINE_TIMES)
    weights = np.array([(strengths * (bins == number)).sum(axis=1) for number in used_bins]).T  # [a, bin]
    exact, expanded = (
        weights @ sum(driven_lineshape(source, times, bin_width * used_bins) for source in sources)
        for sources in ([bath.exact_sum or bath for bath, _ in baths], [expansion for _, expansion in baths])
    )
    heights = np.exp(-np.maximum((exact + common.lineshape(times)).real, 0)) * np.gradient(times)
    return float(((np.abs(expanded - exact) * heights).sum(axis=1) / (heights.sum(axis=1) + 1e-300)).max())
