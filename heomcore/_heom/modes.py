"""The modes of the hierarchy: the terms of the baths' C(t), and the basis in which each is held.

A *coupling* is one independent bath coordinate, with its operator Q on the system. Its correlation function
is given as a sum of exponentials, and is rewritten here on functions of time φ_k, the *modes*:

    C(t) = Σ_k c_k φ_k(t),    dφ/dt = M φ

Any such basis gives the same result in an infinite hierarchy. Bases differ in what truncation does to them.

**The usual basis** (`ModeGroup`). A lone real rate gives φ = e^(−γt), as in the paper. Two rates a ± d that
are complex conjugates, or are close and have cancelling amplitudes, give φ₁ = e^(−at) cosh dt and
φ₂ = κ e^(−at) sinh(dt)/d. A further close rate ν joins them through dφ₃/dt = κφ₂ − νφ₃. These functions stay
finite where poles meet. They are also real, so the dagger of an ADO is its Hermitian conjugate, with no swap
of indices. The price is one more kind of link, by which the modes of a group feed each other.

**The Fock basis** (`FockPair`). A strong underdamped mode is unstable in the usual basis, and is held as a
damped oscillator. A weak one needs fewer ADOs in the usual basis. In between, probes try both.

**The balanced basis** (`balancing`). The fit of a smooth peak, or of a cold bath, has broad terms of both
signs. Each alone is a noise of negative or complex variance, whose ADOs grow, and only the whole hierarchy
cancels that growth. Balancing mixes such terms so that nothing large has to cancel.

`build_modes` makes the usual basis. `first_basis` chooses which modes leave it, and `sturdier_basis` gives
the next choice if a probe blows up. Rates are in cm⁻¹, and amplitudes in cm⁻².
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from heomcore._model.expansion import Expansion
from heomcore._model.model import Coupling

# Joining exponentials into groups.
_SAME_RATE = 1e-12  # rates that differ by less, relatively, are one rate
_CLOSE = 0.5  # only rates that differ by less than this share of the larger one are joined
_CANCELLING = 0.7  # and only if the group's scale is then below this share of the sum of the separate scales
_LARGEST_GROUP = 4  # modes. A shell of a larger group has very many ADOs

# The terminator's extra damping, in units of about √|c|. From `_MANY_BATHS` couplings on it is stronger,
# because the excitation also hops away from each bath.
_MANY_BATHS = 5
_TERMINATOR_DAMPING, _TERMINATOR_DAMPING_AMONG_MANY = 0.4, 1.0

# A bath lacks pure dephasing if its terms' rates of dephasing cancel to under this share of their moduli. The
# share was at most 0.02 in the survey's super-Ohmic baths, and at least 0.5 in the samples with a Drude term.
_LITTLE_DEPHASING = 0.1

# Choosing the Fock basis, by the strength S coth(βω/2) Q² of an underdamped mode.
WEAK, _STRONG = 0.06, 0.3  # below the first the usual basis is better, and from the second the Fock basis
_ALIKE = 0.6  # modes down to this share of the strongest one's strength change their basis together with it

# Choosing the balanced basis.
_SHARP = 5.0  # frequency / rate, from which a mode is too narrow to cancel another
_FAINT = 0.01  # |c| / |γ|², below which the terminator does a term's work, and does it best unmixed
_MUCH_CANCELLING = 1.2  # Σ |Re c| / Re C(0), from which the broad terms are balanced at the start
_FRICTION_WEIGHT = 1.5  # of Im C against Re C, in balancing
_GRAMIAN_FLOOR = 1e-12  # keeps a Gramian positive where a mode is all but idle


@dataclass(frozen=True)
class ModeGroup:
    """Some terms of C(t) in the usual basis: Σ c_k φ_k(t), with dφ/dt = Mφ and φ(0) = (1, 0, …).

    A group has as many modes as terms. They are truncated together, by their total number of quanta.
    """

    coupling: int  # the number of the bath coordinate in the model
    terms: tuple[tuple[complex, complex], ...]  # (amplitude, rate) of each exponential; a complex pair first

    @cached_property
    def matrix(self) -> np.ndarray:
        """M, which is real. Its eigenvalues are minus the rates."""
        rates = [rate for _, rate in self.terms]
        matrix = -np.diag(np.real(rates))
        if len(rates) > 1:
            mean, split = (rates[0] + rates[1]).real / 2, (rates[0] - rates[1]) / 2
            kappa = max(mean, abs(split))
            matrix += kappa * np.eye(len(rates), k=-1)
            matrix[0, 0], matrix[0, 1], matrix[1, 1] = -mean, (split**2).real / kappa, -mean
        return matrix

    @cached_property
    def amplitudes(self) -> tuple[complex, ...]:
        """The c_k, found by matching C and its first derivatives at t = 0."""
        if len(self.terms) == 1:
            return (self.terms[0][0],)
        amplitudes, rates = np.array(self.terms).T
        centre, unit = self.matrix[0, 0], self.matrix[1, 0]  # so that the linear system is well conditioned
        centred = (self.matrix - centre * np.eye(len(rates))) / unit
        basis = [np.linalg.matrix_power(centred, order)[:, 0] for order in range(len(rates))]
        derivatives = [amplitudes @ ((-rates - centre) / unit) ** order for order in range(len(rates))]
        return tuple(map(complex, np.linalg.solve(basis, derivatives)))

    @cached_property
    def scale(self) -> float:
        """The paper's |c_k|, by whose square root each quantum scales an ADO. The group's modes share it."""
        return float(sum(abs(c) ** 2 for c in self.amplitudes) ** 0.5)

    @cached_property
    def rate(self) -> float:
        """The slowest decay rate among the terms."""
        return min(rate.real for _, rate in self.terms)

    @property
    def frequency(self) -> float:
        """The frequency at which the group oscillates, or 0."""
        return abs(self.terms[0][1].imag)

    @property
    def raising(self) -> np.ndarray:
        """The coefficients (a, b) of each mode, with which −i (a Qρ − b ρQ) adds a quantum to it."""
        return np.asarray(np.array([(c, c.conjugate()) for c in self.amplitudes]) / np.sqrt(self.scale))

    @property
    def action(self) -> np.ndarray:
        """The factor with which each mode acts back on the system, which in the usual basis is √|c| φ(0)."""
        return np.asarray(np.sqrt(self.scale) * (np.arange(len(self.terms)) == 0))

    def shell(self, quanta: int) -> np.ndarray:
        """Return a *shell*: the occupations [ado, mode] of this group that are kept or dropped together.

        In the usual basis these are all ways to share the `quanta` among the group's modes.
        """
        return _compositions(quanta, len(self.terms))

    def shell_size(self, quanta: np.ndarray) -> np.ndarray:
        """Return the number of occupations in the shell of each of `quanta`: a binomial coefficient."""
        factors = (quanta / k + 1 for k in range(1, len(self.terms)))
        return np.asarray(np.prod([0 * quanta + 1, *factors], axis=0))

    def quanta(self, occupations: np.ndarray) -> np.ndarray:
        """Return the number of the shell that each of the group's `occupations` [ado, mode] is in."""
        return np.asarray(occupations.sum(axis=1))

    def integral(self) -> complex:
        """Return ∫₀^∞ of the group's part of C(t). Its imaginary part is minus the reorganization energy."""
        return sum(amplitude / rate for amplitude, rate in self.terms)


@cache
def _compositions(total: int, parts: int) -> np.ndarray:
    """Return all ways [way, part] to write `total` as a sum of `parts` whole numbers, which may be 0."""
    tails = [tail for tail in product(range(total + 1), repeat=parts - 1) if sum(tail) <= total]
    return np.array([(total - sum(tail), *tail) for tail in tails])


@dataclass(frozen=True)
class FockPair(ModeGroup):
    """A conjugate pair of exponentials as a damped oscillator in its Fock basis, |n₁⟩⟨n₂|.

    Let b₁ and b₂ lower the two indices. The usual hierarchy is that oscillator in a normal-ordered basis, and
    is unstable when truncated. In the basis ρ = exp(b₁b₂) ρ', each b₁† of the generator becomes b₁† − b₂ and
    each b₂† becomes b₂† − b₁. Then the coupling is Hermitian and the damping has Lindblad form, with the jump
    (γ₁ + γ₂) b₁b₂. The physical density is the sum over n₁ = n₂, and the dagger swaps n₁ with n₂.
    """

    @cached_property
    def matrix(self) -> np.ndarray:
        """M, which is diagonal and complex: the modes are the two exponentials themselves."""
        return -np.diag([rate for _, rate in self.terms])

    @cached_property
    def amplitudes(self) -> tuple[complex, ...]:
        return tuple(amplitude for amplitude, _ in self.terms)

    @cached_property
    def scale(self) -> float:
        """|c₁| + |c₂|, which is the scale that makes the coupling of a sharp mode Hermitian."""
        return sum(map(abs, self.amplitudes))

    @property
    def raising(self) -> np.ndarray:
        """As in the usual basis, but in C*(t) each exponential has the conjugate amplitude of the other."""
        sides = np.transpose([self.amplitudes, np.conj(self.amplitudes[::-1])])
        return np.asarray(sides / np.sqrt(self.scale))

    @property
    def action(self) -> np.ndarray:
        return np.full(2, np.sqrt(self.scale))

    def shell(self, quanta: int) -> np.ndarray:
        """Return all (n₁, n₂) whose larger index is `quanta`: one level. Whole levels conserve the trace."""
        lower = range(quanta)
        return np.array([*((quanta, n) for n in lower), *((n, quanta) for n in lower), (quanta, quanta)])

    def shell_size(self, quanta: np.ndarray) -> np.ndarray:
        return np.asarray(2 * quanta + 1)

    def quanta(self, occupations: np.ndarray) -> np.ndarray:
        return np.asarray(occupations.max(axis=1))


class Equations(NamedTuple):
    """How all the modes enter the generator. A row (a, b) stands for the operation −i (a Qρ − b ρQ)."""

    matrix: np.ndarray  # [mode, mode]: M
    raising: np.ndarray  # [mode, 2]: how ρ_(n−k) feeds ρ_n
    lowering: np.ndarray  # [mode, 2]: how ρ_(n+k) feeds ρ_n
    action: np.ndarray  # [mode]: `lowering` as it would be without Fock pairs, where a = b


@dataclass(frozen=True)
class HierarchyModes:
    """The modes of all bath coordinates, in groups. They are numbered group by group."""

    groups: tuple[ModeGroup, ...]  # the groups of one coupling are adjacent
    white_noise: tuple[float, ...]  # Δ of each coupling, in cm⁻¹: C(t) has the further term 2Δ δ(t)
    balanced: tuple[int, ...] = ()  # the numbers of the groups that are mixed into a balanced basis

    @cached_property
    def starts(self) -> np.ndarray:
        """The number of each group's first mode, followed by the number of all modes."""
        return np.cumsum([0, *(len(group.terms) for group in self.groups)])

    @property
    def count(self) -> int:
        """The number of modes."""
        return int(self.starts[-1])

    @property
    def has_many_baths(self) -> bool:
        return len(self.white_noise) >= _MANY_BATHS

    @cached_property
    def lacks_pure_dephasing(self) -> bool:
        """Whether the terms of some coupling cancel in its rate of pure dephasing, Re ∫₀^∞ C(t) dt.

        That is so if J(ω)/ω vanishes at ω = 0, as for a log-normal bath. Its zero-phonon line never decays.
        """
        couplings, count = [group.coupling for group in self.groups], len(self.white_noise)
        rates = np.array([group.integral().real for group in self.groups])
        net, gross = (np.bincount(couplings, each, count) for each in (rates, np.abs(rates)))
        return bool((np.abs(net + self.white_noise) < _LITTLE_DEPHASING * gross).any())

    @cached_property
    def couplings(self) -> np.ndarray:
        """The number of the coupling that each mode belongs to."""
        return np.repeat([group.coupling for group in self.groups], np.diff(self.starts)).astype(int)

    @cached_property
    def fock_pairs(self) -> np.ndarray:
        """The number of the first mode of each pair that is held in its Fock basis."""
        return self.starts[:-1][[isinstance(group, FockPair) for group in self.groups]]

    @cached_property
    def equations(self) -> Equations:
        """The coefficients of all groups side by side, after the changes to the balanced and Fock bases."""
        matrix = np.zeros((self.count, self.count), complex)
        raising, action = np.zeros((self.count, 2), complex), np.zeros(self.count)
        for group, start, stop in zip(self.groups, self.starts, self.starts[1:], strict=False):
            matrix[start:stop, start:stop] = group.matrix
            raising[start:stop], action[start:stop] = group.raising, group.action
        is_balanced = np.repeat(np.isin(range(len(self.groups)), self.balanced), np.diff(self.starts))
        for coupling in set(self.couplings[is_balanced]):
            mixed = np.flatnonzero(is_balanced & (self.couplings == coupling))
            block = matrix[np.ix_(mixed, mixed)].real
            change = balancing(block.T, raising[mixed, 0], action[mixed])
            inverse = np.linalg.inv(change)
            block = (change @ block.T @ inverse).T
            # Every entry becomes a link between many ADOs, so those that are only rounding are removed.
            matrix[np.ix_(mixed, mixed)] = np.where(np.abs(block) > 1e-12 * np.abs(block).max(), block, 0)
            raising[mixed], action[mixed] = change @ raising[mixed], action[mixed] @ inverse
        lowering = np.transpose([action, action]).astype(complex)
        lowering[self.fock_pairs] -= raising[self.fock_pairs + 1]  # b₂† has become b₂† − b₁
        lowering[self.fock_pairs + 1] -= raising[self.fock_pairs]
        return Equations(matrix, raising, lowering, action)

    @cached_property
    def scales(self) -> np.ndarray:
        """The size |c| of each group, in cm⁻². Balancing leaves less of it than the group's own `scale`."""
        scales = np.array([group.scale for group in self.groups])
        for number in self.balanced:
            (_, raising, _, action), modes = self.equations, slice(*self.starts[number : number + 2])
            scales[number] = np.linalg.norm(raising[modes, 0]) * np.linalg.norm(action[modes])
        return scales

    @cached_property
    def clusters(self) -> list[list[int]]:
        """The sets of groups that feed each other: a coupling's balanced groups, and each other one alone."""
        mixed = groupby(self.balanced, key=lambda number: self.groups[number].coupling)
        alone = ([number] for number in range(len(self.groups)) if number not in self.balanced)
        return [*(list(numbers) for _, numbers in mixed), *alone]

    def markov_limit(self, groups: Collection[int]) -> complex:
        """Return the white noise that stands for these groups in the terminator: their damped ∫₀^∞ C(t) dt.

        A slow, strong mode would give a huge integral, but the coherence is gone long before that integral
        builds up. So the integrand is damped, at a rate of up to about √|c|.
        """
        matrix, raising, _, action = self.equations
        modes = [mode for number in groups for mode in range(*self.starts[number : number + 2])]
        decay = np.diag(self._terminator_damping[modes]) - matrix[np.ix_(modes, modes)]
        return complex(raising[modes, 0] @ np.linalg.solve(decay, action[modes]))

    @cached_property
    def _terminator_damping(self) -> np.ndarray:
        """The extra damping of each mode in `markov_limit`, in proportion to |c| / (γ + √|c|)."""
        factor = _TERMINATOR_DAMPING_AMONG_MANY if self.has_many_baths else _TERMINATOR_DAMPING
        rates = np.array([group.rate for group in self.groups])
        return np.repeat(factor * self.scales / (rates + np.sqrt(self.scales)), np.diff(self.starts))

    def with_fock_pairs(self, firsts: Collection[int]) -> "HierarchyModes":
        """Return these modes with exactly those pairs in their Fock basis whose first mode is in `firsts`."""
        kinds = (FockPair if start in firsts else ModeGroup for start in self.starts)
        groups = (kind(group.coupling, group.terms) for group, kind in zip(self.groups, kinds, strict=False))
        return replace(self, groups=tuple(groups))

    def scaled(self, factor: float) -> "HierarchyModes":
        """Return the modes of factor × C(t)."""
        groups = (replace(g, terms=tuple((factor * c, rate) for c, rate in g.terms)) for g in self.groups)
        return replace(self, groups=tuple(groups), white_noise=tuple(factor * x for x in self.white_noise))

    def quanta(self, occupations: np.ndarray) -> np.ndarray:
        """Return the shell [ado, group] of each of `occupations` [ado, mode]: its quanta in every group."""
        quanta = np.zeros((len(occupations), len(self.groups)), np.int16)
        for number, (group, start) in enumerate(zip(self.groups, self.starts, strict=False)):
            quanta[:, number] = group.quanta(occupations[:, start : start + len(group.terms)])
        return quanta

    def shell_sizes(self, shells: np.ndarray) -> np.ndarray:
        """Return the number of ADOs in each of `shells` [shell, group]."""
        sizes = np.ones(len(shells))
        for group, quanta in zip(self.groups, shells.T, strict=True):
            if len(group.terms) > 1:
                sizes *= group.shell_size(quanta.astype(float))
        return sizes

    def occupations(self, shells: np.ndarray) -> np.ndarray:
        """Return all ADOs [ado, mode] of `shells` [shell, group], sorted so that neighbours lie close.

        Each group has a table of its own occupations, shell after shell, and an ADO is one row from each
        table. The list of ADOs is multiplied out group by group.
        """
        shell_of, rows, tables = np.arange(len(shells)), np.zeros((len(shells), 0), np.int32), []
        for group, quanta in zip(self.groups, shells.T, strict=True):
            members = [group.shell(n) for n in range(quanta.max() + 1)]
            sizes = np.array([len(shell) for shell in members])
            parents, member = count_up(sizes[quanta[shell_of]] - 1)
            shell_of = shell_of[parents]
            rows = np.column_stack([rows[parents], (np.cumsum(sizes) - sizes)[quanta[shell_of]] + member])
            tables.append(np.concatenate(members))
        rows = rows[np.lexsort(rows.T[::-1])] if tables else rows
        columns = (table[row] for table, row in zip(tables, rows.T, strict=True))
        return np.column_stack([rows[:, :0], *columns]).astype(np.int16)


def count_up(most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all pairs (i, m) with 0 ≤ m ≤ most[i], as an array of the i and an array of the m."""
    parents = np.repeat(np.arange(len(most)), most + 1)
    return parents, np.arange(len(parents)) - (np.cumsum(most + 1) - most - 1)[parents]


def build_modes(couplings: Sequence[Coupling], expansions: Sequence[Expansion]) -> HierarchyModes:
    """Return the modes of a model's couplings in the usual basis, from the expansion of each bath."""
    groups_of = cache(lambda *shares: _group(_merge(dict(shares), expansions)))  # most sites have equal baths
    groups = [replace(g, coupling=j) for j, c in enumerate(couplings) for g in groups_of(*c.shares.items())]
    noise = (sum(share * expansions[bath].white_noise for bath, share in c.shares.items()) for c in couplings)
    return HierarchyModes(tuple(group for group in groups if group.scale > 0), tuple(map(float, noise)))


def _merge(shares: Mapping[int, float], expansions: Sequence[Expansion]) -> dict[complex, complex]:
    """Return Σ share × C(t) of some baths as amplitudes by rate. Common rates, the Padé poles, merge."""
    terms: dict[complex, complex] = {}
    for bath, share in shares.items():
        for amplitude, rate in zip(share * expansions[bath].amplitudes, expansions[bath].rates, strict=True):
            same = next((old for old in terms if abs(old - rate) <= _SAME_RATE * abs(rate)), complex(rate))
            terms[same] = terms.get(same, 0) + complex(amplitude)
    return terms


def _group(terms: dict[complex, complex]) -> list[ModeGroup]:
    """Sort exponentials, given as amplitudes by rate, into groups, and return them from the slowest.

    Each conjugate pair starts as a group, and so does each real rate. Then a lone rate joins the nearest
    group if their amplitudes cancel. That is repeated until no lone rate can join a group.
    """
    upper = (complex(rate.real, abs(rate.imag)) for rate in terms)
    members = dict.fromkeys((rate, rate.conjugate()) if rate.imag else (rate,) for rate in upper)
    groups = [ModeGroup(0, tuple((terms.get(rate, 0j), rate) for rate in rates)) for rates in members]

    def distance(pair: tuple[ModeGroup, ModeGroup]) -> float:
        lone = pair[1].terms[0][1]
        return min(abs(rate - lone) / max(abs(rate), abs(lone)) for _, rate in pair[0].terms)

    while True:
        pairs = [(a, b) for a in groups for b in groups if a is not b and len(b.terms) == 1]
        for host, guest in sorted((pair for pair in pairs if distance(pair) < _CLOSE), key=distance):
            joined, apart = ModeGroup(0, host.terms + guest.terms), host.scale + guest.scale
            if len(joined.terms) <= _LARGEST_GROUP and joined.scale < _CANCELLING * apart:
                groups = [joined, *(group for group in groups if group is not host and group is not guest)]
                break
        else:
            return sorted(groups, key=lambda group: (group.rate, group.frequency))


def balancing(drift: np.ndarray, source: np.ndarray, action: np.ndarray) -> np.ndarray:
    """Return the change of basis x → T x that balances the linear system C(t) = lᵀ exp(At) r.

    A is the real `drift`, l is the real `action`, and r is the complex `source`. In control theory a basis is
    *balanced* if each mode is as easy to excite as to observe, which two Gramian matrices measure. Then
    nothing large cancels in C(t), and A only dissipates.

    Every rotation of a balanced basis is balanced too. This T is the triangular one, so each mode keeps its
    rate, and is fed only by later ones.
    """
    feeds = np.outer(source.real, source.real) + _FRICTION_WEIGHT * np.outer(source.imag, source.imag)
    reachable, observable = _gramian(drift, feeds), _gramian(drift.T, np.outer(action, action))
    root = np.linalg.cholesky(observable)
    values, vectors = np.linalg.eigh(root.T @ reachable @ root)
    hankel_values = np.sqrt(np.maximum(values, _GRAMIAN_FLOOR**2 * values[-1]))
    return np.linalg.cholesky(root @ (vectors / hankel_values) @ vectors.T @ root.T).T


def _gramian(drift: np.ndarray, drive: np.ndarray) -> np.ndarray:
    """Solve the Lyapunov equation AX + XAᵀ = −drive for X, where A is `drift`."""
    eye = np.eye(len(drift))
    drive = drive + _GRAMIAN_FLOOR * drive.max() * eye
    return np.linalg.solve(np.kron(drift, eye) + np.kron(eye, drift), -drive.ravel()).reshape(drift.shape)


def first_basis(modes: HierarchyModes, couplings: Sequence[Coupling]) -> HierarchyModes:
    """Return the basis to start from: cancelling broad terms balanced, and strong modes in a Fock basis."""
    modes = replace(modes, balanced=_broad_groups(modes, _MUCH_CANCELLING))
    return modes.with_fock_pairs([first for first, s in _strengths(modes, couplings).items() if s >= _STRONG])


def more_in_fock_basis(
    modes: HierarchyModes, couplings: Sequence[Coupling], weakest: float
) -> HierarchyModes | None:
    """Move the strongest remaining underdamped modes to their Fock basis. None if none exceeds `weakest`."""
    strengths = _strengths(modes, couplings)
    strongest = max(strengths.values(), default=0.0)
    if strongest <= weakest:
        return None
    more = (first for first, strength in strengths.items() if strength >= _ALIKE * strongest)
    return modes.with_fock_pairs([*modes.fock_pairs, *more])


def sturdier_basis(modes: HierarchyModes, couplings: Sequence[Coupling]) -> HierarchyModes | None:
    """Return the next basis to try after a blow-up, or None if none is left.

    First the modes that are not weak go to their Fock basis. Then all broad terms are balanced, and last
    even the weak modes go to their Fock basis.
    """
    moderate, weak = (more_in_fock_basis(modes, couplings, weakest) for weakest in (WEAK, 0.0))
    balanced = replace(modes, balanced=_broad_groups(modes, 0.0))
    return next((option for option in (moderate, balanced, weak) if option and option != modes), None)


def _strengths(modes: HierarchyModes, couplings: Sequence[Coupling]) -> dict[int, float]:
    """Return the strength of each underdamped pair that is in the usual basis, by its first mode.

    The strength is Σ |c| Q² / |γ|², which for a sharp mode of Huang–Rhys factor S is S coth(βω/2) Q².
    """
    strengths = {}
    for number, (group, first) in enumerate(zip(modes.groups, modes.starts, strict=False)):
        is_usual = not isinstance(group, FockPair) and number not in modes.balanced
        if is_usual and len(group.terms) == 2 and group.frequency > group.rate:
            size = couplings[group.coupling].size or 1.0
            strengths[int(first)] = sum(abs(c) * (size / abs(rate)) ** 2 for c, rate in group.terms)
    return strengths


def _broad_groups(modes: HierarchyModes, cancelling: float) -> tuple[int, ...]:
    """Return the numbers of the groups to balance.

    A group is *broad* if it is neither sharp nor faint nor in a Fock basis. A coupling's broad groups are
    balanced if there are several, and their Σ |Re c| is at least `cancelling` times their Re C(0).
    """
    numbers: list[int] = []
    for coupling in range(len(modes.white_noise)):
        broad = {
            number: group
            for number, group in enumerate(modes.groups)
            if group.coupling == coupling and group.frequency < _SHARP * group.rate
            if not isinstance(group, FockPair) and group.scale > _FAINT * (group.rate**2 + group.frequency**2)
        }
        apart = sum(np.linalg.norm(np.real(group.amplitudes)) for group in broad.values())
        if len(broad) > 1 and apart >= cancelling * sum(g.amplitudes[0].real for g in broad.values()):
            numbers += broad
    return tuple(numbers)
