"""The hierarchy's modes: each bath's exponentials, written on real functions of time.

A lone real rate gives φ = e^(−γt), as in the paper. Two rates a ± d that are complex conjugates, or
close with cancelling amplitudes, give the pair φ₁ = e^(−at) cosh dt and φ₂ = κ e^(−at) sinh(dt)/d.
They span the same functions, so a plain depth gives the same result as on the exponentials. But they
stay finite where two poles meet, and since they are real, the dagger of an ADO is its Hermitian
conjugate, with no swap of indices. The price is one more link: φ₁ and φ₂ feed each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heomcore._bath.expansion import Expansion
from heomcore._model.blocks import Coupling

_SAME_RATE = 1e-12
_CLOSE_RATIO = 2.0
_CANCELLING = 0.7


@dataclass(frozen=True)
class Group:
    """One mode, or one pair. With C(t) = Σ c_k φ_k(t), only the first has φ(0) = 1; the second has 0."""

    coupling: int
    amplitudes: tuple[complex, ...]  # c_k
    rate: float  # γ, or a
    split: complex = 0  # d

    @property
    def scale(self) -> float:
        """The paper's |c_k|, by which ADOs are scaled. A pair shares it."""
        return float(np.linalg.norm(self.amplitudes))

    @property
    def transfers(self) -> tuple[float, float]:
        """κ and d²/κ, from dφ₂/dt = κφ₁ − aφ₂ and dφ₁/dt = (d²/κ)φ₂ − aφ₁."""
        kappa = max(self.rate, abs(self.split))
        return kappa, (self.split**2).real / kappa

    def integral(self, damping: float = 0.0) -> complex:
        """∫₀^∞ of the group's part of C(t), times e^(−damping t). Undamped, its imaginary part is −λ."""
        rate = self.rate + damping
        total = sum(c * area for c, area in zip(self.amplitudes, (rate, self.transfers[0]), strict=False))
        return total / (rate**2 - (self.split**2).real)


@dataclass(frozen=True)
class Modes:
    groups: tuple[Group, ...]
    white_noise: tuple[float, ...]  # Δ of each coupling

    @property
    def count(self) -> int:
        return sum(len(group.amplitudes) for group in self.groups)

    def scaled(self, factor: float) -> "Modes":
        """The modes of factor × C(t)."""
        groups = (replace(g, amplitudes=tuple(factor * c for c in g.amplitudes)) for g in self.groups)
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


def _pair(coupling: int, terms: dict[complex, complex], first: complex, second: complex) -> Group:
    mean, split = (first + second).real / 2, (first - second) / 2
    one, other = terms.get(first, 0), terms.get(second, 0)
    return Group(coupling, (one + other, (other - one) * split / max(mean, abs(split))), mean, split)


def _group(coupling: int, terms: dict[complex, complex]) -> list[Group]:
    oscillating = dict.fromkeys(complex(rate.real, abs(rate.imag)) for rate in terms if rate.imag)
    groups = [_pair(coupling, terms, rate, rate.conjugate()) for rate in oscillating]
    lone = sorted(rate.real for rate in terms if not rate.imag)
    for slow, fast in sorted(zip(lone, lone[1:], strict=False), key=lambda rates: rates[1] / rates[0]):
        if slow in lone and fast in lone and fast < _CLOSE_RATIO * slow:
            pair = _pair(coupling, terms, complex(fast), complex(slow))
            if pair.scale < _CANCELLING * (abs(terms[slow]) + abs(terms[fast])):
                groups.append(pair)
                lone = [rate for rate in lone if rate not in (slow, fast)]
    groups += [Group(coupling, (terms[rate],), rate) for rate in lone]
    return sorted(groups, key=lambda group: group.rate)
