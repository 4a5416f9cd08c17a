"""The compiled product of a block generator with a pack of vectors.

A pack is a real array [ado, element, 2, width]: real and imaginary parts of `width` vectors side by
side. No matrix of the whole hierarchy exists. One small Liouvillian serves every ADO, and two small
matrices a mode serve all links between ADOs, so all of them stay in the fastest cache.
"""

from typing import NamedTuple

import numpy as np

from heomcore._dynamics.compiling import compiled
from heomcore._dynamics.simd import add_scaled, flush, load, prefetch, store, times_i, widen, zero

_TINY = 1e-28
_RUNAWAY = 1e20
_CACHE_LINE = 64
_CACHED_BYTES = 1.5 * 2**20  # in a smaller pack, asking for the links ahead costs more than it saves


class KernelTables(NamedTuple):
    """A generator in the kernel's form. `*_start[i]` to `*_start[i + 1]` are the entries of item i."""

    diagonal: np.ndarray  # [ado, element, 2]: real and imaginary part
    system_start: np.ndarray  # by element: −iL off the diagonal, if H is real
    system_column: np.ndarray
    system_value: np.ndarray
    link_start: np.ndarray  # by ADO: the ADOs that feed it, through which small matrix, how strongly
    link_source: np.ndarray
    link_matrix: np.ndarray
    link_factor: np.ndarray
    entry_start: np.ndarray  # by small matrix
    entry_slot: np.ndarray  # 2 × row for an imaginary entry, and 1 more for a real one
    entry_column: np.ndarray
    entry_value: np.ndarray


@compiled
def recur(
    tables: KernelTables,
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
    diagonal, system_start, system_column, system_value = tables[:4]
    link_start, link_source, link_matrix, link_factor = tables[4:8]
    entry_start, entry_slot, entry_column, entry_value = tables[8:]
    real, index = terms.dtype.type, np.uint64  # unsigned indices need no test for wrapping around
    one, two, three, four = index(1), index(2), index(3), index(4)
    size, end = index(terms.shape[2]), index(ados[1])
    pack = index(terms.shape[1]) * size
    shift, scale = real(ellipse[0]), real(1 / ellipse[1])
    nothing, fills_cache_line = zero(terms, width), 2 * len(width) * terms.itemsize >= _CACHE_LINE
    links_miss_cache = fills_cache_line and terms[0].nbytes > _CACHED_BYTES
    sums = np.zeros((4, terms.shape[2], 2, 2, len(width)), terms.dtype)  # [ADO, slot], in the fastest cache
    largest = np.empty(terms.shape[3:], terms.dtype)
    for k in range(*orders):
        new, last, older = index(k) * pack, index(k - 1) * pack, index(max(k - 2, 0)) * pack
        memory = real(0 if k == 1 else -2 * ellipse[2] if k == 2 else -ellipse[2])
        bound = nothing
        for first in range(index(ados[0]), end, four):
            # H on four ADOs at once: they share each entry, and their sums run side by side.
            x0 = last + first * size
            x1 = last + min(first + one, end - one) * size
            x2 = last + min(first + two, end - one) * size
            x3 = last + min(first + three, end - one) * size
            for row in range(size):
                y0 = y1 = y2 = y3 = nothing
                for entry in range(system_start[row], system_start[row + one]):
                    column, value = system_column[entry], system_value[entry]
                    y0 = add_scaled(y0, value, load(terms, x0 + column, nothing))
                    y1 = add_scaled(y1, value, load(terms, x1 + column, nothing))
                    y2 = add_scaled(y2, value, load(terms, x2 + column, nothing))
                    y3 = add_scaled(y3, value, load(terms, x3 + column, nothing))
                if fills_cache_line:  # ask for what the next passes and the next four ADOs will need
                    for start in (older, new, last + four * size):
                        for ahead in range(4):
                            prefetch(terms, start + first * size + four * row + index(ahead), nothing)
                store(sums, two * row, y0)
                store(sums, two * (size + row), y1)
                store(sums, two * (two * size + row), y2)
                store(sums, two * (three * size + row), y3)

            for n in range(first, min(first + four, end)):
                own = two * (n - first) * size
                for link in range(link_start[n], link_start[n + one]):
                    if links_miss_cache and link + four < len(link_source):
                        source, matrix = last + link_source[link + four] * size, link_matrix[link + four]
                        for entry in range(entry_start[matrix], entry_start[matrix + one]):
                            prefetch(terms, source + entry_column[entry], nothing)
                    source, matrix = last + link_source[link] * size, link_matrix[link]
                    factor = link_factor[link]
                    for entry in range(entry_start[matrix], entry_start[matrix + one]):
                        slot, x = own + entry_slot[entry], load(terms, source + entry_column[entry], nothing)
                        store(
                            sums, slot, add_scaled(load(sums, slot, nothing), factor * entry_value[entry], x)
                        )

                for row in range(size):
                    place, slot = n * size + row, own + two * row
                    x = load(terms, last + place, nothing)
                    y = add_scaled(load(sums, slot + one, nothing), diagonal[n, row, 0], x)
                    store(sums, slot + one, nothing)
                    y = add_scaled(
                        y, real(1), times_i(add_scaled(load(sums, slot, nothing), diagonal[n, row, 1], x))
                    )
                    y = add_scaled(add_scaled(nothing, memory, load(terms, older + place, nothing)), scale, y)
                    y = flush(add_scaled(y, shift, x), _TINY)
                    store(terms, new + place, y)
                    bound = widen(bound, y)
        store(largest, 0, bound)
        norms[k] = largest.max()
        if not norms[k] < _RUNAWAY:  # stop well before overflow, so that no NaN can pass as small
            norms[k:] = np.inf
            return


def aligned(size: int, precision: np.dtype) -> np.ndarray:
    """An empty array that starts on a cache line. NumPy's own would split every second load across two."""
    memory = np.empty(size * precision.itemsize + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size * precision.itemsize].view(precision)


def pack(vectors: np.ndarray, width: int, precision: np.dtype) -> np.ndarray:
    """Complex [vector, ado, element] → real [pack, ado, element, 2, width], padded with zeros."""
    packs = np.zeros((-(-len(vectors) // width), *vectors.shape[1:], 2, width), precision)
    for number, target in enumerate(packs):
        _interleave(np.ascontiguousarray(vectors[number * width : (number + 1) * width]), target)
    return packs


@compiled
def _interleave(vectors: np.ndarray, target: np.ndarray) -> None:
    for n in range(target.shape[0]):
        for lane in range(len(vectors)):
            for element in range(target.shape[1]):
                target[n, element, 0, lane] = vectors[lane, n, element].real
                target[n, element, 1, lane] = vectors[lane, n, element].imag


@compiled
def unpack(packs: np.ndarray, phases: np.ndarray, ados: np.ndarray, first: int, vectors: np.ndarray) -> None:
    """Write one pack at several times, each times its phase, to vectors[time, first + lane, ados]."""
    for time in range(len(packs)):
        for n in range(len(ados)):
            for lane in range(min(packs.shape[4], vectors.shape[1] - first)):
                target = vectors[time, first + lane, ados[n]]
                for element in range(len(target)):
                    parts = packs[time, n, element, 0, lane], packs[time, n, element, 1, lane]
                    target[element] = complex(*parts) * phases[time]
