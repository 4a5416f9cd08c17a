"""How many vectors and terms are held at once, and for how long. Planning needs this too, without Numba."""

from math import ceil, log2

import numpy as np
from numpy.typing import DTypeLike

from heomcore._units import RAD_PER_FS

FEWEST_TERMS, _ENOUGH_TERMS, _MOST_TERMS = 14, 28, 56
_USUAL_BYTES, _MOST_BYTES = 2**28, 2**30
FEW_TIMES = 12  # up to which a shrinking batch leaves too little for compression to pay
_FIRST_LEG = 15.0  # times 1 / the generator's radius: about 50 products
_FIRST_LEGS_A_PERIOD, _MOST_PERIODS = 8, 256
_ROUND_FS = 125.0  # legs are this times a power of two, so round waiting times leave few remainders


def pack_width(count: float, precision: DTypeLike) -> int:
    """Vectors in a pack. Each width is compiled on first use, so there are only three."""
    if count <= 1:
        return 1
    return 8 if count > 4 and precision == np.float32 else 4


def term_count(pack_bytes: float) -> int:
    """A longer series needs fewer products a picosecond, but all its terms are held at once."""
    usual, most = np.array([_USUAL_BYTES, _MOST_BYTES]) / max(pack_bytes, 1)
    return int(np.clip(max(usual, min(most, _ENOUGH_TERMS)), FEWEST_TERMS, _MOST_TERMS))


def leg_lengths(radius: float, end: float) -> tuple[float, float]:
    """In fs, of a batch's first leg and of its late ones, on a delay that ends at `end`."""
    first = _ROUND_FS * 2.0 ** round(log2(_FIRST_LEG / (max(radius, 1e-3) * RAD_PER_FS * _ROUND_FS)))
    return first, first * max(_FIRST_LEGS_A_PERIOD, 2 ** ceil(log2(max(end / first / _MOST_PERIODS, 1))))
