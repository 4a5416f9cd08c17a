"""How the propagator arranges its vectors in memory, and how many it holds at once.

A *vector* is one state of a block, with all its ADOs. The kernel computes on *chunks*: as many complex
numbers as fill a SIMD register, which is eight in single precision. It can fill a chunk in two ways:

    the same element of several vectors       suits many vectors, as along t2
    several elements of a row of one vector   suits a few vectors, or very large ones

A *pack* is the group of vectors that share their chunks: up to eight in the first way, and one in the second.
Small ADOs may also take chunks of two registers, which halves the work of finding each entry.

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

# The terms of a series are added to the sums whenever a *ring* of them is full, and are then overwritten.
_RING_BYTES, _MOST_RING_BYTES = 2**23, 2**29  # a ring that stays in the cache, and the largest that pays
_SHORTEST_RING, _USUAL_RING, _LONGEST_RING = 4, 8, 128
_TERMS_A_SUM = 3  # with this many terms in a ring for each sum, reading and writing the sums costs little
# A step may have this number of sums; or more, if they take no more than this number of packs or of bytes.
_FEWEST_SUMS, _SUM_PACKS, _SUM_BYTES = 8, 4, 2**28
# Further sums may not take more than this, though that shortens the steps. It keeps `lh2` under 6 GiB.
_MOST_SUM_BYTES = 3 * 2**27
# Vectors go one at a time if a full pack would be larger, since a step holds about 14 packs. The limit is
# high because lone vectors take 1.3 to 1.9 times as long, as timed on the block ee of `lh2` and `fmo_full`.
_HUGE_BYTES = 2**27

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
    is_huge = ados * prod(shape) * CHUNK_BYTES > _HUGE_BYTES
    cost_alone = min(vectors, side_by_side.width) * (_LONE_CHUNK_COST * alone.rows * alone.across + _ADO_COST)
    cost_together = prod(shape) * (_FIXED_COST + (1 - _FIXED_COST) * side_by_side.width / full)
    return alone if cost_alone < cost_together or (is_huge and diagonal) else side_by_side


def most_sums(pack_bytes: float, sum_bytes: float) -> int:
    """Return the most times that one step may give, if the state at each takes `sum_bytes`."""
    all_bytes = min(max(_SUM_PACKS * pack_bytes, _SUM_BYTES), _MOST_SUM_BYTES)
    return max(_FEWEST_SUMS, int(all_bytes / max(sum_bytes, 1)))


def ring_length(pack_bytes: float, sums_bytes: float) -> int:
    """Choose how many terms of a series are held at once, if all its sums together take `sums_bytes`.

    It is a multiple of the `_SHORTEST_RING`, the number of terms that `packs.add_terms` takes at a time.
    """
    wanted = max(_USUAL_RING * pack_bytes, _RING_BYTES, _TERMS_A_SUM * sums_bytes)
    length = min(min(wanted, _MOST_RING_BYTES) / max(pack_bytes, 1), _LONGEST_RING)
    return _SHORTEST_RING * max(round(length / _SHORTEST_RING), 1)


def leg_lengths(radius: float, end: float) -> tuple[float, float]:
    """Return the length in fs of the first leg of a `trajectory.Batch`, and of its late legs, the *periods*.

    `radius` is that of the generator's spectrum in cm⁻¹, and `end` is the last time of the delay in fs.
    """
    first = _ROUND_FS * 2.0 ** round(log2(_FIRST_LEG / (max(radius, 1e-3) * RAD_PER_FS * _ROUND_FS)))
    return first, first * max(_FIRST_LEGS_A_PERIOD, 2 ** ceil(log2(max(end / first / _MOST_PERIODS, 1))))
