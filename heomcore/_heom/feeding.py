"""A block together with the block that its jumps feed: ee with gg, or fe with eg.

With the map J: ρ → Σ L ρ L† and some copies k of the lower block, which are damped at the rates z_k,

    d(upper)/dt = G_upper upper,    d(lower_k)/dt = (G_lower − z_k) lower_k + J_k upper,

for each ADO alike. The Heisenberg picture is the transpose, so there the lower blocks feed the upper one.
`_spectroscopy.jump_phases` says why there may be several copies.

The kernel takes an ADO as one matrix. So the copies are laid side by side in further rows below the upper
block, and the whole *stack* is propagated as if it were one block.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from heomcore._heom.block import Block
from heomcore._heom.generator import Hopping
from heomcore._heom.layout import rows_and_columns
from heomcore._model.entries import Entries
from heomcore._spectroscopy.engine import Feed


@dataclass(frozen=True)
class Stack:
    """Where the elements of the `upper` block, and of the copies of the `lower` one, lie in one matrix."""

    upper: Block
    lower: Block
    feed: Feed

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the stack. Places that no block takes stay zero."""
        rows, columns = rows_and_columns(*self.upper.shape)
        return rows + self._bands * min(self.lower.shape), max(columns, *self.lower.shape)

    def joined(self, states: np.ndarray) -> np.ndarray:
        """Return the stacks [source, ado, row, column] that start from `states` [source, ado, ket, bra]."""
        stacks = np.zeros((*states.shape[:2], self.shape[0] * self.shape[1]), states.dtype)
        stacks[..., self._upper_places] = states.reshape(*states.shape[:2], len(self._upper_places))
        if self.feed.observables is not None:
            shape = *states.shape[:2], 1, self._lower_places.shape[1]
            stacks[..., self._lower_places] = self.feed.observables.reshape(shape)
        return stacks.reshape(*states.shape[:2], *self.shape)

    def upper_part(self, stacks: np.ndarray) -> np.ndarray:
        """Return the upper block [..., ket, bra] of `stacks` [..., row, column]."""
        rows, columns = rows_and_columns(*self.upper.shape)
        return stacks[..., :rows, :columns].reshape(*stacks.shape[:-2], *self.upper.shape)

    def lower_part(self, stacks: np.ndarray) -> np.ndarray:
        """Return the copies of the lower block, as [..., copy, ket, bra]."""
        flat = stacks.reshape(*stacks.shape[:-2], self.shape[0] * self.shape[1])
        copies = flat[..., self._lower_places]
        return copies.reshape(*copies.shape[:-1], *self.lower.shape)

    @cached_property
    def block(self) -> Block:
        """The small matrices of the whole stack."""
        upper, lower, rates = self.upper, self.lower, self.feed.rates
        centres = np.append(upper.frequency, lower.frequency + rates.imag)
        heights = np.append(upper.half_height, np.full(len(rates), lower.half_height))
        highest, lowest = (centres + heights).max(), (centres - heights).min()
        frequency = float(highest + lowest) / 2
        shifts = -1j * (centres - frequency) - np.append(0, rates.real)

        row, column, value = self.feed.jumps
        fed = Entries(self._lower_places.ravel()[row], self._upper_places[column], value)
        fed = fed.transposed() if upper.heisenberg else fed

        def both_parts(*pair: tuple[np.ndarray, Entries]) -> tuple[np.ndarray, Entries]:
            (of_upper, upper_entries), (of_lower, lower_entries) = pair
            return self._diagonal(of_upper, of_lower), Entries(*self._entries(upper_entries, lower_entries))

        return Block(
            name=upper.name,
            heisenberg=upper.heisenberg,
            shape=self.shape,
            frequency=frequency,
            half_height=float(highest - lowest) / 2,
            diagonal=self._diagonal(upper.diagonal + shifts[0], lower.diagonal + shifts[1:, None]),
            hopping=self._hopping,
            within=Entries.summed([Entries(*self._entries(upper.within, lower.within)), fed]),
            sides=list(map(self._entries, upper.sides, lower.sides)),
            dephasing=list(map(both_parts, upper.dephasing, lower.dephasing)),
            shift=list(map(both_parts, upper.shift, lower.shift)),
        )

    @property
    def _side_by_side(self) -> int:
        """The number of copies that fit into the same rows, which we call a *band*."""
        return max(rows_and_columns(*self.upper.shape)[1] // max(self.lower.shape), 1)

    @property
    def _bands(self) -> int:
        return ceil(len(self.feed.rates) / self._side_by_side)

    @property
    def _is_lower_transposed(self) -> bool:
        """Whether the kets of the lower block run along the rows. The longer side does, to save padding."""
        return self.lower.shape[0] > self.lower.shape[1]

    @cached_property
    def _upper_places(self) -> np.ndarray:
        """The place in the flattened stack of each element of the upper block."""
        rows, columns = rows_and_columns(*self.upper.shape)
        return np.add.outer(self.shape[1] * np.arange(rows), np.arange(columns)).ravel()

    @cached_property
    def _lower_places(self) -> np.ndarray:
        """The places of the lower block's elements, as [copy, element]."""
        (rows, columns), width = sorted(self.lower.shape), self.shape[1]
        band, beside = np.divmod(np.arange(len(self.feed.rates)), self._side_by_side)
        corners = (rows_and_columns(*self.upper.shape)[0] + band * rows) * width + beside * columns
        in_copy = np.add.outer(width * np.arange(rows), np.arange(columns))
        return np.asarray(corners[:, None] + (in_copy.T if self._is_lower_transposed else in_copy).ravel())

    @property
    def _hopping(self) -> Hopping:
        """H off the diagonal, which acts on the rows of the upper block in another way than on the bands."""
        from scipy.linalg import block_diag

        upper, lower = self.upper.hopping, self.lower.hopping
        down, along = lower.down, lower.alongs[0]
        if len(down) > len(along):
            down, along = along, down
        alongs = upper.alongs[0], np.kron(np.eye(self._side_by_side), along)
        down = block_diag(upper.down, np.kron(np.eye(self._bands), down))
        padded = np.array([np.pad(matrix, (0, self.shape[1] - len(matrix))) for matrix in alongs])
        return Hopping(down, padded, (np.arange(len(down)) >= len(upper.down)).astype(int))

    def _diagonal(self, of_upper: np.ndarray, of_lower: np.ndarray) -> np.ndarray:
        """Return a diagonal small matrix of the stack, from that of the upper block and that of the lower."""
        diagonal = np.zeros(self.shape[0] * self.shape[1], np.result_type(of_upper, of_lower))
        diagonal[self._upper_places], diagonal[self._lower_places] = of_upper, of_lower
        return diagonal

    def _entries(
        self, of_upper: tuple[np.ndarray, ...], of_lower: tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, ...]:
        """Return the rows, the columns and any values of a small matrix that acts within each block."""
        places = (
            np.append(self._upper_places[upper], self._lower_places[:, lower])
            for upper, lower in zip(of_upper[:2], of_lower[:2], strict=True)
        )
        values = (
            np.append(upper, np.tile(lower, len(self.feed.rates)))
            for upper, lower in zip(of_upper[2:], of_lower[2:], strict=True)
        )
        return *places, *values
