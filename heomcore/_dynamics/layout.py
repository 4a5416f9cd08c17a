"""How many vectors and terms the propagator holds at once. Planning needs this too, without Numba."""

import numpy as np
from numpy.typing import DTypeLike

FEWEST_TERMS, _MOST_TERMS = 14, 56
_TERMS_BYTES = 2**28


def pack_width(count: float, precision: DTypeLike) -> int:
    """Vectors in a pack. Each width is compiled on first use, so there are only three."""
    if count <= 1:
        return 1
    return 8 if count > 4 and precision == np.float32 else 4


def term_count(pack_bytes: float) -> int:
    """A longer series needs fewer products a picosecond, but all its terms are held at once."""
    return int(min(max(_TERMS_BYTES / max(pack_bytes, 1), FEWEST_TERMS), _MOST_TERMS))
