"""The bath of type `modes`: a list of damped vibrations, such as the 60 or so of a chlorophyll.

Each row of the list is a Brownian oscillator, with a frequency ω₀, a Huang–Rhys factor S and a damping ζ.
The exact C(t) is a sum over the poles of all rows, and over the Padé poles that they share. That would give
the hierarchy two terms for each mode, so the expansion is a fit. The fit starts from all modes, and then
merges or drops those that the study cannot tell apart. If a laser or a window hides the high modes, the fit
starts from a list in which those are merged already.
"""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input import rows as tables
from heomcore._input.kinds import POSITIVE, Real, Table
from heomcore._input.rows import Rows
from heomcore._input.settings import key
from heomcore._input.text import counted, show
from heomcore._model.bath_fit import FitProblem, FitSearch, SummedBath
from heomcore._model.expansion import NO_TERMS, Expansion
from heomcore._model.pade import bose_pade, exact_order
from heomcore._model.thermal_bath import Broadening, Criterion, lineshape_difference, rounding_error
from heomcore._units import BOLTZMANN
from heomcore.baths._base import Bath
from heomcore.baths._brownian import ThermalBrownian

_MOST_MODES = 500
_NEARLY_CRITICAL = 1.9  # from this ζ/ω₀ on, a mode's rates may meet each other or a thermal rate
_FEW_TERMS = 10  # if dropping terms leaves at most this number, a search upwards from none may do better
_NODES = (
    2,
    3,
    4,
)  # the modes into which the hidden ones are merged. More gain less than keeping one more would
_MOST_CUTS = 64  # the places at which a list is tried to be cut into kept and merged modes
_NODES_SHARE = 0.5  # of a fit's accuracy, for merging modes into nodes. Fitting that list may take the rest
_ORDERS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256, 512)  # Padé orders, for when fits fail


class Modes(Bath):
    """J(ω) = Σ 2Sζω₀³ω / ((ω² − ω₀²)² + ζ²ω²): a list of vibrations, each a `Brownian` bath."""

    type = "modes"

    table: Rows = key(
        Table("modes", "energy"), "a row for each mode: ω₀ in cm⁻¹, S, and optionally ζ in cm⁻¹"
    )
    damping: float | None = key(
        Real("energy", POSITIVE), "the damping ζ in cm⁻¹ of rows without one", default=None
    )

    def _normalised(self, where: str) -> Self:
        """Give each row its damping, drop the rows with S = 0, and sort the others."""
        rows = _mode_rows(self.table, f"{where}.table")
        for number in (i for i, row in enumerate(rows, 1) if len(row) == 2 and self.damping is None):
            raise StudyError(
                f"{tables.named(self.table, f'{where}.table')} has no damping in row {number}. "
                f"Give it as a third number, or give {where}.damping for all such rows."
            )
        complete = sorted([*row, self.damping][:3] for row in rows if row[1])
        return self._with(table=Rows(complete), damping=None)

    @property
    def _acts(self) -> bool:
        return bool(self.table)

    def _thermal(self, temperature: float) -> "ModeList":
        return ModeList(self.table.array, temperature)


@tables.once
def _mode_rows(table: object, where: str) -> list[list[float]]:
    """Check a table of modes, and return its rows [ω₀, S] or [ω₀, S, ζ] in the order given."""
    tables.require_shape(table, "modes", where)
    columns = "frequency, Huang–Rhys factor and optionally damping"
    if isinstance(table, list | tuple) and table and not any(isinstance(row, list | tuple) for row in table):
        raise StudyError(f"{where} is {show(table)}. Give a row for each mode, as in [[180, 0.02, 10]].")
    numbers = tables.number_rows(table, where)
    rows = [tables.require_real(tables.rectangle([row], where), where)[0].tolist() for row in numbers]
    if len(rows) > _MOST_MODES:
        remedy = "Give J(ω) as a tabulated bath."
        raise StudyError(f"{where} has {len(rows)} rows; the limit is {_MOST_MODES}. {remedy}")
    if len(rows) > 1 and [row[0] for row in rows] in (list(range(len(rows))), list(range(1, len(rows) + 1))):
        raise StudyError(f"{where} has a first column that counts the rows. Give only {columns}.")
    for i, row in enumerate(rows, 1):
        if len(row) not in (2, 3):
            raise StudyError(f"{where} has {counted(len(row), 'number')} in row {i}. Give {columns}.")
        for name, value in zip(("frequency", "damping"), row[::2], strict=False):
            if value < limits.SMALLEST:
                remedy = "; an undamped mode belongs in system.vibrations" * (name == "damping")
                raise StudyError(f"{where} has the {name} {value:g} in row {i}. Give a positive one{remedy}.")
        # A small frequency beside a large S is a sign of columns in another order.
        if not 0 <= row[1] <= min(limits.HUANG_RHYS, max(10, row[0])):
            remedy = "Give 0 or more" if row[1] < 0 else f"That is too large: give the columns as {columns}"
            raise StudyError(f"{where} has the Huang–Rhys factor {row[1]:g} in row {i}. {remedy}.")
    return rows


class ModeList(SummedBath):
    """A list of modes at one temperature, from rows [ω₀, S, ζ].

    The modes that *ring*, well below critical damping, are treated all at once. Each of the others is a
    `ThermalBrownian`, which can hold apart rates that meet.
    """

    def __init__(self, table: ArrayLike, temperature: float) -> None:
        rows, repeats = np.unique(np.asarray(table, dtype=float).reshape(-1, 3), axis=0, return_counts=True)
        w, huang_rhys, dampings = rows.T
        shares, rings = repeats * huang_rhys * w, dampings < _NEARLY_CRITICAL * w  # each mode's λ = Sω₀
        self._frequencies, self._dampings, self._shares, self._rings = w, dampings, shares, rings
        self._beta, self.reorganization = 1 / (BOLTZMANN * temperature), float(shares.sum())
        self.resonances = dampings[rings] / 2 + 1j * np.sqrt(((w - dampings / 2) * (w + dampings / 2))[rings])
        self._temperature, self.can_merge = temperature, bool(rings.sum() > 1)
        overdamped = zip(shares[~rings], w[~rings], dampings[~rings], strict=True)
        self._overdamped = [ThermalBrownian(*mode, temperature) for mode in overdamped]

    def spectral_density(self, w: ArrayLike) -> np.ndarray:
        w = np.asarray(w, dtype=float)
        density: np.ndarray = w * self._density_over_frequency(w**2, slice(None))
        return density

    @cached_property
    def exact_sum(self) -> Expansion:
        return self._sum_over_poles(exact_order(self._beta))

    @cached_property
    def lineshape_error(self) -> float:
        """The difference from half the Padé order, the rounding error, and the overdamped modes' errors."""
        coarse = self._sum_over_poles(exact_order(self._beta) // 2)
        error = lineshape_difference(self.lineshape, coarse.lineshape) + rounding_error(self.exact_sum)
        return error + sum(mode.lineshape_error for mode in self._overdamped)

    @cached_property
    def broadening(self) -> Broadening:
        peaks = self._frequencies * np.minimum(1, self._frequencies / self._dampings)  # of each mode's J(ω)
        order = np.argsort(peaks)
        return Broadening.of_modes(peaks[order], self._shares[order])

    def merged_expansion(self, criterion: Criterion, accuracy: float) -> Expansion:
        """Fit lists whose high modes are merged into a few nodes, and return the shortest fit.

        The search from one list can stall early, so several numbers of nodes are tried.
        """
        lists = {self._shortest_list(nodes, criterion, _NODES_SHARE * accuracy): None for nodes in _NODES}
        return min((each.fitted_by(criterion, accuracy) for each in lists), key=lambda fit: len(fit.rates))

    def _shortest_list(self, nodes: int, criterion: Criterion, allowed: float) -> "ModeList":
        """Keep as few of the low modes as the `allowed` error permits, and merge the others into `nodes`."""
        most = int(self._rings.sum()) - nodes
        shorter = (self._merged(kept, nodes) for kept in range(0, most, 1 + abs(most) // _MOST_CUTS))
        return next((each for each in shorter if criterion(each.exact_sum, limit=allowed) <= allowed), self)

    def _merged(self, kept: int, nodes: int) -> "ModeList":
        """Replace the ringing modes above the lowest `kept` by Gauss's nodes in 1/ω₀, with λ as the weight.

        These `nodes` modes have the same Σ λ/ω₀ⁿ for n < 2 × nodes: λ itself, S, Σ S/ω₀ and so on. Each gets
        the mean damping of the modes that it stands for.
        """
        rows = np.column_stack([self._frequencies, self._shares / self._frequencies, self._dampings])
        high = np.flatnonzero(self._rings)[kept:]
        periods, roots = 1 / self._frequencies[high], np.sqrt(self._shares[high])
        powers = np.vander(periods / periods[0], nodes, increasing=True)
        polynomials = np.linalg.qr(roots[:, None] * powers).Q  # orthonormal under the weight λ
        inverse_frequencies, turn = np.linalg.eigh(polynomials.T @ (periods[:, None] * polynomials))
        members = polynomials @ turn  # [mode, node]
        huang_rhys, dampings = (roots @ members) ** 2 * inverse_frequencies, self._dampings[high] @ members**2
        new_rows = np.column_stack([1 / inverse_frequencies, huang_rhys, dampings])
        return ModeList(np.vstack([np.delete(rows, high, axis=0), new_rows]), self._temperature)

    def describe(self, expansion: Expansion) -> str:
        """Say how many modes the expansion has kept.

        A mode counts as kept if a pair of terms matches the mode's rate to within ζ/4, and the mode's part of
        C(0), which is λω₀ coth(βω₀/2), to within 50 %.
        """
        rates, modes = expansion.rates, counted(len(self._frequencies), "mode")
        pairs, thermal = rates.imag > 0, np.tanh(self._beta * self.resonances.imag / 2)
        variances = (self._shares * self._frequencies)[self._rings] / thermal
        found = expansion.amplitudes[pairs] + (rates[pairs, None].conj() == rates) @ expansion.amplitudes
        same = np.abs(rates[pairs, None] - self.resonances) < self.resonances.real / 2
        same &= np.abs(found[:, None] - variances) < variances / 2
        if not (kept := min(int(same.any(axis=0).sum()), int(same.any(axis=1).sum()))):
            return f"{modes} in {super().describe(expansion)}"
        others = len(rates) - 2 * kept
        return f"{kept} of {modes} kept" + (f", and {counted(others, 'further term')}" if others else "")

    def _fit(self, problem: FitProblem, accuracy: float) -> Expansion:
        """Search from every mode downwards. A few real rates stand for the overdamped and thermal terms."""
        problem.fastest = max(problem.fastest, 2 * self._frequencies.max())
        # The real rates start from the first Matsubara rate, or from the slowest overdamped mode's ω₀²/ζ.
        slowest = (self._frequencies**2 / self._dampings)[~self._rings].min(initial=2 * np.pi / self._beta)
        slowest = np.clip(slowest, problem.damping / 10, problem.fastest / 2)
        reals = np.exp(np.arange(np.log(slowest), np.log(problem.fastest), 0.8))
        search = FitSearch(problem, accuracy, self.resonances)
        search.drop_terms(np.append(self.resonances, reals))
        if search.fewest <= _FEW_TERMS:
            search.add_terms(int(search.fewest) - 1)
        if np.isfinite(search.fewest):
            return search.result()
        for expansion in map(self._sum_over_poles, _ORDERS):  # the last resort: every mode, and Padé terms
            if problem.error(expansion, limit=accuracy) <= accuracy:
                break
        return expansion

    def _density_over_frequency(self, squares: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """Return J(ω)/ω of some of the modes, as a function of ω². At a thermal pole, ω² is negative."""
        w0_squared, damping, x = self._frequencies[rows] ** 2, self._dampings[rows], squares[..., None]
        strengths = 2 * self._shares[rows] * damping * w0_squared
        return np.asarray((1 / ((x - w0_squared) ** 2 + damping**2 * x)) @ strengths)

    def _sum_over_poles(self, order: int) -> Expansion:
        """Return the expansion of a Padé order: c_k = −2i Res J(ω) f(βω) at ω = −iγ_k. See `_model.pade`."""
        if self.reorganization == 0:
            return NO_TERMS
        poles, weights, slope = bose_pade(order)
        ringing, thermal = np.append(self.resonances, self.resonances.conj()), poles / self._beta
        x = -1j * self._beta * ringing
        bose = 1 / x + 1 / 2 + slope * x + 2 * x * ((1 / (x[:, None] ** 2 + poles**2)) @ weights)
        of_modes = np.tile((self._shares * self._frequencies**2)[self._rings], 2) * bose / ringing.imag
        density = self._density_over_frequency(-(thermal**2), self._rings)
        of_bose = -2 * weights * thermal / self._beta * density
        others = [mode.sum_over_poles(order) for mode in self._overdamped]
        # The overdamped modes repeat the thermal rates, so the amplitudes of equal rates are added.
        c = np.concatenate([of_modes, of_bose, *(other.amplitudes for other in others)])
        all_rates = np.concatenate([ringing, thermal, *(other.rates for other in others)])
        rates, places = np.unique(all_rates, return_inverse=True)
        return Expansion(np.bincount(places, c.real) + 1j * np.bincount(places, c.imag), rates, 0.0)
