"""Which basis to hold each mode in. All are exact; they differ in what truncation does to them.

A strong underdamped mode needs its Fock basis to be stable. A weak one takes fewer ADOs in the usual basis.
Between the two it depends on the system, so probes compare both. Broad terms that cancel are balanced.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heomcore._dynamics.modes import FockPair, HierarchyModes
from heomcore._model.blocks import Coupling

WEAK, _STRONG = 0.06, 0.3  # strengths, as `_strengths` has them
_ALIKE = 0.6  # modes down to this share of the strongest one's strength change their basis with it
_SHARP = 5.0  # frequency / rate, from which a mode cancels no other
_FAINT = 0.01  # |c| / |γ|², below which the terminator does a term's work, and does it best unmixed
_CANCELLING = 1.2  # Σ |Re c| / Re C(0)


def first_basis(modes: HierarchyModes, couplings: Sequence[Coupling]) -> HierarchyModes:
    modes = replace(modes, balanced=_broad_groups(modes, _CANCELLING))
    return modes.with_fock_pairs([first for first, s in _strengths(modes, couplings).items() if s >= _STRONG])


def more_in_fock_basis(
    modes: HierarchyModes, couplings: Sequence[Coupling], weakest: float
) -> HierarchyModes | None:
    """The strongest of the other underdamped modes too, unless they are below `weakest`."""
    strengths = _strengths(modes, couplings)
    strongest = max(strengths.values(), default=0.0)
    if strongest <= weakest:
        return None
    more = (first for first, strength in strengths.items() if strength >= _ALIKE * strongest)
    return modes.with_fock_pairs([*modes.fock_pairs, *more])


def sturdier_basis(modes: HierarchyModes, couplings: Sequence[Coupling]) -> HierarchyModes | None:
    """One to try after a blow-up, if any is left."""
    balanced = replace(modes, balanced=_broad_groups(modes, 0.0))
    options = [
        more_in_fock_basis(modes, couplings, WEAK),
        balanced,
        more_in_fock_basis(modes, couplings, 0.0),
    ]
    return next((option for option in options if option and option != modes), None)


def _strengths(modes: HierarchyModes, couplings: Sequence[Coupling]) -> dict[int, float]:
    """S coth(βω/2) Q² of each underdamped pair that is in the usual basis, by its first mode."""
    strengths = {}
    for number, (group, first) in enumerate(zip(modes.groups, modes.starts, strict=False)):
        usual = not isinstance(group, FockPair) and number not in modes.balanced
        if usual and len(group.terms) == 2 and group.frequency > group.rate:
            size = couplings[group.coupling].size or 1.0
            strengths[int(first)] = sum(abs(c) * (size / abs(rate)) ** 2 for c, rate in group.terms)
    return strengths


def _broad_groups(modes: HierarchyModes, cancelling: float) -> tuple[int, ...]:
    """Those of each bath coordinate on which they cancel at least so much."""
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
