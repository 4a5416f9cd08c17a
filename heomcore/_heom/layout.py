"""How the propagator arranges its vectors in memory, and how many it holds at once.

A *vector* is one state of a block, with all its ADOs. The kernel computes on *chunks*: as many complex
numbers as fill a SIMD register, which is eight in single precision. It can fill a chunk in two ways:

    the same element of several vectors       suits many vectors, as along t2
    several elements of a row of one vector   suits a few vectors, or very large ones

A *pack* is the group of vectors that share their chunks: up to eight in the first way, and one in the second.

These decisions need no Numba, and `cost` repeats them to estimate a run. They affect speed and memory, but
not accuracy.
"""

from math import ceil, log2, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from heomcore._units import RAD_PER_FS

CHUNK_BYTES = 64  # a cache line, and the widest SIMD register
COMPRESSED_BYTES = 2**27  # the most bytes of large states that are compressed in one go
FEW_TIMES = 12  # up to this number of times, the states of a shrinking batch are not worth compressing

# The terms of a Faber series: the fewest that work, enough to be nearly as fast as any, and the most.
FEWEST_TERMS, _ENOUGH_TERMS, _MOST_TERMS = 14, 44, 80
_USUAL_BYTES, _MOST_BYTES = 2**28, 2**30  # for a pack's terms: usually, and to reach `_ENOUGH_TERMS`

_LISTED_ELEMENTS = 16  # up to this size of an ADO, the kernel is faster with a list of all entries
# The time for a chunk of one vector, and for the links of an ADO, in units of a chunk of several vectors.
_LONE_CHUNK_COST, _ADO_COST = 1.3, 1.0
_FIXED_COST = 0.3  # the share of a chunk's time that remains however few vectors it holds

_FIRST_LEG = 15.0  # in units of 1 / the radius of the generator's spectrum: about 50 products
_FIRST_LEGS_A_PERIOD, _MOST_PERIODS = 8, 256  # the shortest period, in first legs; a delay's most periods
_ROUND_FS = 125.0  # legs are this times a power of two, so that round waiting times fall on their ends


class Layout(NamedTuple):
    """How the vectors of a block fill a chunk: with `lanes` elements of a row, for `width` vectors.

    At least one of these two is 1. With several lanes, each row of an ADO is padded to whole chunks.
    """

    rows: int  # of one ADO
    columns: int
    lanes: int
    width: int

    @property
    def across(self) -> int:
        """The number of chunks in a row."""
        return -(-self.columns // self.lanes)

    @property
    def is_listed(self) -> bool:
        """Whether the ADOs are so small that the kernel works from a list of all entries of the generator."""
        return self.lanes == 1 and self.rows * self.columns <= _LISTED_ELEMENTS

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of one ADO in a pack, as real numbers: [row, padded column, 2 × vector]."""
        return self.rows, self.across * self.lanes, 2 * self.width

    @property
    def chunk(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """`lanes` and `width` as the lengths of two tuples, so that Numba compiles code for each shape."""
        return (0,) * self.lanes, (0,) * self.width

    def packs(self, vectors: float) -> int:
        """Return the number of packs that it takes to hold this number of `vectors`."""
        return ceil(vectors / self.width)


def rows_and_columns(kets: int, bras: int) -> tuple[int, int]:
    """Return the shape in which an ADO is held. A single column becomes a row, so that it can fill chunks."""
    return (kets, bras) if bras > 1 else (1, kets)


def best_layout(
    shape: tuple[int, int], ados: float, vectors: float, precision: DTypeLike, *, diagonal: bool = True
) -> Layout:
    """Choose the layout of the next pack. `vectors` is the number that are still to be propagated.

    Vectors go one at a time if that is quicker, or if the terms of a full pack would take too much memory.
    The elements of a row can share a chunk only if every coupling operator Q is `diagonal`.
    """
    full = CHUNK_BYTES // (2 * np.dtype(precision).itemsize)
    alone = Layout(*shape, full if diagonal else 1, 1)
    side_by_side = Layout(*shape, 1, full if vectors > 4 else 4)
    if side_by_side.is_listed and (vectors <= 2 or vectors > 1.5 * full):
        side_by_side = Layout(*shape, 1, 2 if vectors <= 2 else 2 * full)
    is_huge = ados * prod(shape) * CHUNK_BYTES * 2 * FEWEST_TERMS > _MOST_BYTES
    cost_alone = min(vectors, side_by_side.width) * (_LONE_CHUNK_COST * alone.rows * alone.across + _ADO_COST)
    cost_together = prod(shape) * (_FIXED_COST + (1 - _FIXED_COST) * side_by_side.width / full)
    return alone if cost_alone < cost_together or (is_huge and diagonal) else side_by_side


def term_count(pack_bytes: float) -> int:
    """Choose the length of the Faber series. A longer one takes fewer products per fs, but more memory."""
    usual, most = np.array([_USUAL_BYTES, _MOST_BYTES]) / max(pack_bytes, 1)
    return int(np.clip(max(usual, min(most, _ENOUGH_TERMS)), FEWEST_TERMS, _MOST_TERMS))


def leg_lengths(radius: float, end: float) -> tuple[float, float]:
    """Return the length in fs of the first leg of a `trajectory.Batch`, and of its late legs, the *periods*.

    `radius` is that of the generator's spectrum in cm⁻¹, and `end` is the last time of the delay in fs.
    """
    first = _ROUND_FS * 2.0 ** round(log2(_FIRST_LEG / (max(radius, 1e-3) * RAD_PER_FS * _ROUND_FS)))
    return first, first * max(_FIRST_LEGS_A_PERIOD, 2 ** ceil(log2(max(end / first / _MOST_PERIODS, 1))))
