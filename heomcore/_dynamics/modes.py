"""The hierarchy's modes: each bath's exponentials, written on real functions of time.

A lone real rate gives φ = e^(−γt), as in the paper. Two rates a ± d that are complex conjugates, or
close with cancelling amplitudes, give φ₁ = e^(−at) cosh dt and φ₂ = κ e^(−at) sinh(dt)/d. A further
close rate ν joins them through dφ₃/dt = κφ₂ − νφ₃. These span the same functions as the exponentials, so
a plain depth gives the same result. But they stay finite where poles meet, and since they are real, the
dagger of an ADO is its Hermitian conjugate, with no swap of indices. The price is one more kind of
link, by which the modes of a group feed each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heomcore._bath.expansion import Expansion
from heomcore._model.blocks import Coupling

_SAME_RATE = 1e-12
_CLOSE = 0.5  # the distance of two rates, relative to the larger
_CANCELLING = 0.7
_LARGEST_GROUP = 4


@dataclass(frozen=True)
class Group:
    """Terms of C(t) that are truncated alike: Σ c_k φ_k(t), with dφ/dt = Mφ and φ(0) = (1, 0, …)."""

    coupling: int
    terms: tuple[tuple[complex, complex], ...]  # (amplitude, rate) of each exponential; a complex pair first

    @cached_property
    def matrix(self) -> np.ndarray:
        """M, which is real."""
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
        """c_k, from matching the first derivatives of C at t = 0."""
        if len(self.terms) == 1:
            return (self.terms[0][0],)
        amplitudes, rates = np.array(self.terms).T
        centre, unit = self.matrix[0, 0], self.matrix[1, 0]
        centred = (self.matrix - centre * np.eye(len(rates))) / unit
        basis = [np.linalg.matrix_power(centred, order)[:, 0] for order in range(len(rates))]
        derivatives = [amplitudes @ ((-rates - centre) / unit) ** order for order in range(len(rates))]
        return tuple(map(complex, np.linalg.solve(basis, derivatives)))

    @cached_property
    def scale(self) -> float:
        """The paper's |c_k|, by which ADOs are scaled. A group shares it."""
        return sum(abs(c) ** 2 for c in self.amplitudes) ** 0.5

    @cached_property
    def rate(self) -> float:
        """The slowest decay."""
        return min(rate.real for _, rate in self.terms)

    @property
    def frequency(self) -> float:
        return abs(self.terms[0][1].imag)

    def integral(self, damping: float = 0.0) -> complex:
        """∫₀^∞ of the group's part of C(t), times e^(−damping t). Undamped, its imaginary part is −λ."""
        if len(self.terms) == 1:
            return self.amplitudes[0] / (self.rate + damping)
        return complex(self.amplitudes @ np.linalg.inv(damping * np.eye(len(self.terms)) - self.matrix)[:, 0])


@dataclass(frozen=True)
class Modes:
    groups: tuple[Group, ...]
    white_noise: tuple[float, ...]  # Δ of each coupling

    @cached_property
    def starts(self) -> np.ndarray:
        """The number of each group's first mode, and last the number of modes."""
        return np.cumsum([0, *(len(group.terms) for group in self.groups)])

    @property
    def count(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def matrix(self) -> np.ndarray:
        """M of all modes."""
        matrix = np.zeros((self.count, self.count))
        for group, start, stop in zip(self.groups, self.starts, self.starts[1:], strict=False):
            matrix[start:stop, start:stop] = group.matrix
        return matrix

    def scaled(self, factor: float) -> "Modes":
        """The modes of factor × C(t)."""
        groups = (replace(g, terms=tuple((factor * c, rate) for c, rate in g.terms)) for g in self.groups)
        return Modes(tuple(groups), tuple(factor * noise for noise in self.white_noise))


def build_modes(couplings: Sequence[Coupling], expansions: Sequence[Expansion]) -> Modes:
    groups = []
    for number, coupling in enumerate(couplings):
        groups += _group(number, _merge([expansions[bath] for bath in coupling.baths]))
    noise = tuple(float(sum(expansions[bath].white_noise for bath in c.baths)) for c in couplings)
    return Modes(tuple(group for group in groups if group.scale > 0), noise)


def _merge(expansions: Sequence[Expansion]) -> dict[complex, complex]:
    """Rate → amplitude. Baths on one operator share their Padé poles."""
    terms: dict[complex, complex] = {}
    for expansion in expansions:
        for amplitude, rate in zip(expansion.amplitudes, expansion.rates, strict=True):
            same = next((old for old in terms if abs(old - rate) <= _SAME_RATE * abs(rate)), complex(rate))
            terms[same] = terms.get(same, 0) + complex(amplitude)
    return terms


def _group(coupling: int, terms: dict[complex, complex]) -> list[Group]:
    """Complex pairs; then each real rate joins the nearest group, if their amplitudes cancel."""
    members = dict.fromkeys(
        (r,) if not r.imag else (p := complex(r.real, abs(r.imag)), p.conjugate()) for r in terms
    )
    groups = [Group(coupling, tuple((terms.get(rate, 0j), rate) for rate in rates)) for rates in members]

    def distance(pair: tuple[Group, Group]) -> float:
        lone = pair[1].terms[0][1]
        return min(abs(rate - lone) / max(abs(rate), abs(lone)) for _, rate in pair[0].terms)

    while True:
        pairs = [(a, b) for a in groups for b in groups if a is not b and len(b.terms) == 1]
        for host, guest in sorted((pair for pair in pairs if distance(pair) < _CLOSE), key=distance):
            joined = Group(coupling, host.terms + guest.terms)
            if len(joined.terms) <= _LARGEST_GROUP and joined.scale < _CANCELLING * (
                host.scale + guest.scale
            ):
                groups = [joined, *(group for group in groups if group is not host and group is not guest)]
                break
        else:
            return sorted(groups, key=lambda group: (group.rate, group.frequency))
