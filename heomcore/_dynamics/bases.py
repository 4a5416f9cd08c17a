"""Which underdamped modes to hold in their Fock basis.

A strong mode needs it to be stable. A weak one takes fewer ADOs in the usual basis. Between the two it
depends on the system, so probes compare both.
"""

from collections.abc import Sequence

import numpy as np

from heomcore._dynamics.modes import FockPair, Modes
from heomcore._model.blocks import Coupling

WEAK = 0.06
_STRONG = 0.3
_ALIKE = 0.6  # modes down to this share of the strongest one's strength change their basis with it


def _strengths(modes: Modes, couplings: Sequence[Coupling]) -> dict[int, float]:
    """Of each underdamped pair in the usual basis, by its first mode: S coth(βω/2) in the state that feels it most."""
    sizes = [max(np.abs(c.operator[manifold]).sum(axis=1).max() for manifold in "ge") or 1.0 for c in couplings]
    return {
        int(first): sum(abs(c) for c, _ in group.terms) * (sizes[group.coupling] / abs(group.terms[0][1])) ** 2
        for group, first in zip(modes.groups, modes.starts, strict=False)
        if len(group.terms) == 2 and group.frequency > group.rate and not isinstance(group, FockPair)
    }


def strong_in_fock_basis(modes: Modes, couplings: Sequence[Coupling]) -> Modes:
    return modes.with_fock_pairs([first for first, s in _strengths(modes, couplings).items() if s >= _STRONG])


def more_in_fock_basis(modes: Modes, couplings: Sequence[Coupling], weakest: float) -> Modes | None:
    """The strongest of the other underdamped modes too, unless they are below `weakest`."""
    strengths = _strengths(modes, couplings)
    strongest = max(strengths.values(), default=0.0)
    if strongest <= weakest:
        return None
    more = (first for first, strength in strengths.items() if strength >= _ALIKE * strongest)
    return modes.with_fock_pairs([*modes.fock_pairs, *more])
