"""Lindblad terms: lifetimes and one-way transfers, which act at once and have no memory.

A *jump* is an operator L with the time τ in which it acts. On every auxiliary density operator it adds

    dρ/dt = (L ρ L† − ½ L†L ρ − ½ ρ L†L) / τ.

The last two terms are the *loss*, and the first puts back what was lost in the state that L leads to. A jump
either stays within each manifold, with the blocks gg, ee and ff, or it *lowers* the number of excitations by
one, with the blocks ge and ef. A block is named by the manifolds of its rows and of its columns.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from heomcore._model.entries import Entries
from heomcore._units import RAD_PER_FS

_REGULARIZING_SHARE = 0.01  # of the tolerance: the error that the `regularizing_rate` may cause
_FASTEST_REGULARIZING = 1e-8
"""In cm⁻¹, or 1/(0.5 ms): far slower than a dark state leaks through a bright one within 10 kT of it."""
_SLOWEST_REGULARIZING = 1e-11
"""In cm⁻¹, or 1/(0.5 s). A slower rate would drown in the rounding of the other rates."""


@dataclass(frozen=True, eq=False)
class Jump:
    """One operator L/√τ, by block. The rate 1/τ is in cm⁻¹, like an energy. A missing block is zero.

    The blocks are sparse, since a large aggregate has a jump for every site.
    """

    blocks: Mapping[str, Entries]

    @classmethod
    def of(cls, time: float, blocks: Mapping[str, np.ndarray]) -> Self:
        """Return the jump with these dense `blocks` of L, and with the `time` τ in fs."""
        root_of_rate = (RAD_PER_FS * time) ** -0.5
        return cls({name: Entries.of(root_of_rate * block) for name, block in blocks.items() if block.any()})


def loss_operator(blocks: Iterable[Entries], states: int) -> np.ndarray:
    """Return Σ L†L in cm⁻¹ for some blocks of jumps, which all start from one manifold of `states` states."""
    total = np.zeros((states, states), complex)
    for row, column, value in blocks:
        (rows, row), (columns, column) = (np.unique(x, return_inverse=True) for x in (row, column))
        touched = np.zeros((len(rows), len(columns)), value.dtype)
        touched[row, column] = value
        total[np.ix_(columns, columns)] += touched.conj().T @ touched
    # L†L of a site is diagonal. Rounding must not spoil that, since the engine is faster on a diagonal.
    return np.where(np.abs(total) > 1e-13 * np.abs(total).max(), total, 0)


def regularizing_rate(losses: np.ndarray | None, tolerance: float) -> float:
    """Return a rate in cm⁻¹ that is far below that of every jump in a manifold with these `losses` Σ L†L.

    Under a steady supply, a state that never decays would fill without end. So all states are damped at this
    rate. Those that never decay then outweigh all others, as they would in the limit.
    """
    if losses is None:
        return _FASTEST_REGULARIZING
    rates = np.linalg.eigvalsh(losses)
    slowest_jump = rates[rates > 1e-14 * rates[-1]].min()  # the smaller ones are rounding
    rate = _REGULARIZING_SHARE * tolerance * slowest_jump
    return float(np.clip(rate, _SLOWEST_REGULARIZING, _FASTEST_REGULARIZING))
