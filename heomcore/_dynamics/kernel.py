"""The compiled product of a block generator with a pack of vectors.

A pack is a real array [ado, element, 2, width]: real and imaginary parts of `width` vectors side by
side. No matrix of the whole hierarchy exists. One small Liouvillian serves every ADO, and two small
matrices a mode serve all links between ADOs, so all of them stay in the fastest cache.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from heomcore._dynamics.simd import add_scaled, flush, load, store, times_i, widen, zero

_TINY = 1e-28
_RUNAWAY = 1e20


class Tables(NamedTuple):
    """A generator in the kernel's form. `*_start[i]` to `*_start[i + 1]` are the entries of item i."""

    decay: np.ndarray  # γ_n of each ADO
    diagonal: np.ndarray  # [element, 2]: the diagonal of −iL − ΔQ², real and imaginary part
    real_start: np.ndarray  # its other entries by row: real parts
    real_column: np.ndarray
    real_value: np.ndarray
    imag_start: np.ndarray  # and imaginary parts
    imag_column: np.ndarray
    imag_value: np.ndarray
    link_start: np.ndarray  # by ADO: the ADOs that feed it, through which small matrix, how strongly
    link_source: np.ndarray
    link_matrix: np.ndarray
    link_factor: np.ndarray
    entry_start: np.ndarray  # by small matrix
    entry_place: np.ndarray  # [entry, 2]: row and column
    entry_value: np.ndarray  # [entry, 2]: real and imaginary part


@njit(cache=True, nogil=True)
def recur(
    tables: Tables,
    terms: np.ndarray,
    norms: np.ndarray,
    orders: tuple[int, int],
    ados: tuple[int, int],
    ellipse: tuple[float, float, float],
    width: tuple[int, ...],
) -> None:
    """Faber's recurrence F_k = (G / radius + shift) F_(k−1) − q F_(k−2), for a range of k and of ADOs.

    `terms[k]` is the pack F_k, and `norms[k]` gets its largest part. F_1 has no second term, and F_2
    has it twice. `ellipse` is (shift, radius, q), and `width` is any tuple as long as the pack is wide.
    """
    real = terms.dtype.type
    size = np.uint64(terms.shape[2])
    pack = np.uint64(terms.shape[1]) * size
    shift, scale = real(ellipse[0]), real(1 / ellipse[1])
    nothing = zero(terms, width)
    feed = np.zeros(terms.shape[2:], terms.dtype)
    largest = np.empty(terms.shape[3:], terms.dtype)
    for k in range(*orders):
        new, last, older = np.uint64(k) * pack, np.uint64(k - 1) * pack, np.uint64(max(k - 2, 0)) * pack
        memory = real(0 if k == 1 else -2 * ellipse[2] if k == 2 else -ellipse[2])
        bound = nothing
        for n in range(np.uint64(ados[0]), np.uint64(ados[1])):
            for link in range(tables.link_start[n], tables.link_start[n + np.uint64(1)]):
                source = last + tables.link_source[link] * size
                matrix, factor = tables.link_matrix[link], tables.link_factor[link]
                for entry in range(tables.entry_start[matrix], tables.entry_start[matrix + np.uint64(1)]):
                    row = tables.entry_place[entry, 0]
                    x = load(terms, source + tables.entry_place[entry, 1], nothing)
                    y = add_scaled(nothing, tables.entry_value[entry, 0], x)
                    y = add_scaled(y, tables.entry_value[entry, 1], times_i(x))
                    store(feed, row, add_scaled(load(feed, row, nothing), factor, y))
            own = last + n * size
            decay = real(tables.decay[n])
            for row in range(size):
                x = load(terms, own + row, nothing)
                y = add_scaled(load(feed, row, nothing), tables.diagonal[row, 0] - decay, x)
                store(feed, row, nothing)
                for entry in range(tables.real_start[row], tables.real_start[row + np.uint64(1)]):
                    other = load(terms, own + tables.real_column[entry], nothing)
                    y = add_scaled(y, tables.real_value[entry], other)
                turned = add_scaled(nothing, tables.diagonal[row, 1], x)
                for entry in range(tables.imag_start[row], tables.imag_start[row + np.uint64(1)]):
                    other = load(terms, own + tables.imag_column[entry], nothing)
                    turned = add_scaled(turned, tables.imag_value[entry], other)
                past = add_scaled(nothing, memory, load(terms, older + n * size + row, nothing))
                y = add_scaled(add_scaled(past, scale, y), scale, times_i(turned))
                y = flush(add_scaled(y, shift, x), _TINY)
                store(terms, new + n * size + row, y)
                bound = widen(bound, y)
        store(largest, 0, bound)
        norms[k] = largest.max()
        if not norms[k] < _RUNAWAY:  # stop well before overflow, so that no NaN can pass as small
            norms[k:] = np.inf
            return


def pack_width(count: int, precision: np.dtype) -> int:
    """Vectors in a pack. Each width is compiled on first use, so there are only three."""
    if count == 1:
        return 1
    return 8 if count > 4 and precision == np.float32 else 4


def pack(vectors: np.ndarray, width: int, precision: np.dtype) -> np.ndarray:
    """Complex [vector, ado, element] → real [pack, ado, element, 2, width], padded with zeros."""
    packs = np.zeros((-(-len(vectors) // width), *vectors.shape[1:], 2, width), precision)
    for number, target in enumerate(packs):
        _interleave(np.ascontiguousarray(vectors[number * width : (number + 1) * width]), target)
    return packs


@njit(cache=True, nogil=True)
def _interleave(vectors: np.ndarray, target: np.ndarray) -> None:
    for n in range(target.shape[0]):
        for lane in range(len(vectors)):
            for element in range(target.shape[1]):
                target[n, element, 0, lane] = vectors[lane, n, element].real
                target[n, element, 1, lane] = vectors[lane, n, element].imag


@njit(cache=True, nogil=True)
def unpack(packs: np.ndarray, phases: np.ndarray, ados: np.ndarray, first: int, vectors: np.ndarray) -> None:
    """Write one pack at several times, each times its phase, to vectors[time, first + lane, ados]."""
    for time in range(len(packs)):
        for n in range(len(ados)):
            for lane in range(min(packs.shape[4], vectors.shape[1] - first)):
                target = vectors[time, first + lane, ados[n]]
                for element in range(len(target)):
                    parts = packs[time, n, element, 0, lane], packs[time, n, element, 1, lane]
                    target[element] = complex(*parts) * phases[time]
