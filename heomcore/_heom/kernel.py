"""The kernel: the compiled product of a block's generator G with a pack of vectors.

Nearly all the time of a calculation is spent here. No matrix of the whole hierarchy exists. Instead, G acts
on the ADO ρ_n through small sparse matrices that all ADOs share:

    (G ρ)_n = i (down ρ_n + ρ_n alongᵀ) + Σ_links strength × matrix(ρ_source) + within(ρ_n) + diagonal_n ∘ ρ_n

`down` and `along` are the real, off-diagonal parts of H on the two sides, with their signs. The links bring
in the neighbouring ADOs. `within` moves single elements, as jumps do, and the diagonal multiplies element by
element. `generator` builds these tables.

The product is done in four passes over a group of four ADOs, which stay in the cache meanwhile: `_sum_down`,
`_add_links`, `_add_within` and `_sum_along`. The passes add up Gρ / i, since most entries of G are imaginary
and then need only a real product. The first and the last pass keep four sums going, y0 to y3, because the
processor can overlap independent additions but must wait within one sum.

A *pack* is a real array [ado, row, column, 2 × width], which is read in *chunks* of one SIMD register.
`layout` explains both, and `simd` has the arithmetic. Positions in a pack are counted in chunks.
"""

from typing import Any, NamedTuple

import numpy as np

from heomcore._heom.compiling import compiled, inlined
from heomcore._heom.simd import (
    add_scaled,
    flush,
    load,
    load_element,
    load_factors,
    prefetch,
    scaled,
    store,
    times_i,
    widen,
    zero,
)

_TINY = 1e-28  # smaller numbers are set to zero, well before they become subnormal in single precision
_RUNAWAY = 1e20  # a term this large ends the series, well before overflow could make a NaN that looks small
_CACHE_LINE = 64  # bytes
_CACHED_BYTES = 1.5 * 2**20  # in a smaller pack, prefetching the linked ADOs costs more than it saves

_Index = np.uint64  # Numba tests a signed index for being negative, which an unsigned one is spared
_ONE, _TWO, _FOUR = _Index(1), _Index(2), _Index(4)

Chunk = Any
"""The content of one SIMD register: see `simd`."""
Weights = tuple[np.floating, np.floating, np.floating]
"""The weights of G F_(k−1), of F_(k−1) and of F_(k−2) in the next term F_k."""
Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Compressed sparse rows (starts, columns, values): row i has the entries starts[i] to starts[i + 1]."""


class KernelTables(NamedTuple):
    """A generator in the kernel's form. Where a value acts on a chunk, it is one factor for each element."""

    decay: np.ndarray  # [ado, real or imaginary part]: −γ_n, the part of the diagonal common to all elements
    kind: np.ndarray  # [ado]: which of the `diagonals` is added to that
    diagonals: np.ndarray  # [kind, chunk, real or imaginary part, element]
    links: Sparse  # by ADO: the ADOs that feed it, and the strength of each link
    link_matrix: np.ndarray  # [link]: the small matrix through which it acts
    down: Sparse  # by row of an ADO: the other rows that feed it through H
    along: Sparse  # by chunk of a row: the elements of that row that feed it through H
    first_along: np.ndarray  # [row]: where its chunks start in `along`, which may hold several matrices
    entries: Sparse  # by small matrix: the chunks that its entries read
    entry_slot: np.ndarray  # [entry]: 2 × the chunk that it feeds, plus 1 if it is real and not imaginary
    within_places: np.ndarray  # [entry, target or source]: positions in an ADO, in elements and not in chunks
    within_values: np.ndarray  # [entry, real or imaginary part], divided by i


class _Group(NamedTuple):
    """Up to four consecutive ADOs, and where to find them."""

    first: _Index  # the number of the first ADO
    ados: _Index  # how many there are
    rows: _Index
    across: _Index  # chunks in a row
    lanes: _Index  # elements in a chunk
    new: _Index  # the start of the pack F_k, which is being written
    last: _Index  # the start of F_(k−1), on which G acts
    older: _Index  # the start of F_(k−2)


@compiled
def recur(
    tables: KernelTables,
    terms: np.ndarray,
    norms: np.ndarray,
    orders: tuple[int, int],
    ados: tuple[int, int],
    ellipse: tuple[float, float, float],
    shape: tuple[tuple[int, ...], tuple[int, ...]],
) -> None:
    """Compute terms of the Faber series by F_k = (G / radius + shift) F_(k−1) − q F_(k−2).

    F_1 has no part of an older term, and F_2 has it twice. `faber` explains the series.

    Args:
        terms: `terms[k]` is the pack F_k. It is written for each k in the range `orders`.
        norms: `norms[k]` gets the largest real or imaginary part of F_k; infinity if the series runs away.
        orders: The start and the end of the range of k.
        ados: The start and the end of the range of ADOs, so that threads can share a pack.
        ellipse: (shift, radius, q).
        shape: `Layout.chunk`.
    """
    zeros, lanes, length = zero(terms, shape), _Index(len(shape[0])), 2 * len(shape[0]) * len(shape[1])
    rows, across = _Index(terms.shape[2]), _Index(terms.shape[3] // len(shape[0]))
    size, end, real = rows * across, _Index(ados[1]), terms.dtype.type  # `size` is the chunks of an ADO
    pack = _Index(terms.shape[1]) * size
    misses_cache = length * terms.itemsize >= _CACHE_LINE and terms[0].nbytes > _CACHED_BYTES
    sums = np.zeros(4 * int(size) * length + _CACHE_LINE, terms.dtype)  # G ρ / i of a group, so far
    sums = sums[-np.int64(sums.ctypes.data) % _CACHE_LINE // terms.itemsize :]  # start on a cache line
    tops = np.array([n * size + part for n in range(_FOUR) for part in range(across)], _Index)
    largest, element = np.empty(length, terms.dtype), zero(terms, ((0,), shape[1]))
    for k in range(*orders):
        of_older = 0.0 if k == 1 else -2 * ellipse[2] if k == 2 else -ellipse[2]
        weights, bound = (real(1 / ellipse[1]), real(ellipse[0]), real(of_older)), zeros
        packs = _Index(k) * pack, _Index(k - 1) * pack, _Index(max(k - 2, 0)) * pack
        for first in range(_Index(ados[0]), end, _FOUR):
            group = _Group(_Index(first), min(_FOUR, end - first), rows, across, lanes, *packs)
            _sum_down(tables.down, terms, sums, group, tops, zeros)
            _add_links(tables, terms, sums, group, misses_cache, zeros)
            _add_within(tables, terms, sums, group, element)
            bound = _sum_along(tables, terms, sums, group, weights, bound)
        store(largest, 0, bound)
        norms[k] = largest.max()
        if not norms[k] < _RUNAWAY:
            norms[k:] = np.inf
            return


@inlined
def _sum_down(
    down: Sparse, terms: np.ndarray, sums: np.ndarray, group: _Group, tops: np.ndarray, zeros: Chunk
) -> None:
    """First pass: set `sums` to down ρ, the part of H that couples the rows of an ADO.

    It takes four columns of chunks at a time, from any ADOs of the group, so that each entry is read once for
    all four. `tops` are the positions of the top chunk of every column.
    """
    starts, sources, values = down
    size, columns = group.rows * group.across, group.ados * group.across
    base = group.first * size
    for column in range(_Index(0), columns, _FOUR):
        i, j, k, m = _four(column, columns)
        a, b, c, d = tops[i], tops[j], tops[k], tops[m]
        for row in range(group.rows):
            y0 = y1 = y2 = y3 = zeros
            for entry in range(starts[row], starts[row + _ONE]):
                at, value = group.last + base + sources[entry] * group.across, values[entry]
                y0 = add_scaled(y0, value, load(terms, at + a, zeros))
                y1 = add_scaled(y1, value, load(terms, at + b, zeros))
                y2 = add_scaled(y2, value, load(terms, at + c, zeros))
                y3 = add_scaled(y3, value, load(terms, at + d, zeros))
            # While the arithmetic runs, fetch what the last pass and the next group will need.
            for start in (group.older, group.new, group.last + _FOUR * size):
                for ahead in range(_FOUR):
                    prefetch(terms, start + base + column * group.rows + _FOUR * row + ahead, zeros)
            store(sums, row * group.across + a, y0)
            store(sums, row * group.across + b, y1)
            store(sums, row * group.across + c, y2)
            store(sums, row * group.across + d, y3)


@inlined
def _add_links(
    tables: KernelTables, terms: np.ndarray, sums: np.ndarray, group: _Group, fetch_ahead: bool, like: Chunk
) -> None:
    """Second pass: add to `sums` what the neighbouring ADOs feed in.

    Neighbours can lie anywhere in the pack. With `fetch_ahead`, each is requested two links before its turn.
    """
    (link_starts, sources, strengths), matrices = tables.links, tables.link_matrix
    (starts, chunks, factors), slots = tables.entries, tables.entry_slot
    size = group.rows * group.across
    for n in range(group.ados):
        for link in range(link_starts[group.first + n], link_starts[group.first + n + _ONE]):
            if fetch_ahead and link + _TWO < len(sources):
                source, matrix = group.last + sources[link + _TWO] * size, matrices[link + _TWO]
                for entry in range(starts[matrix], starts[matrix + _ONE]):
                    prefetch(terms, source + chunks[entry], like)
            source, matrix, strength = group.last + sources[link] * size, matrices[link], strengths[link]
            for entry in range(starts[matrix], starts[matrix + _ONE]):
                at, x = n * size + slots[entry] // _TWO, load(terms, source + chunks[entry], like)
                x = times_i(x) if slots[entry] % _TWO else x
                factor = scaled(strength, load_factors(factors, entry, like))
                store(sums, at, add_scaled(load(sums, at, like), factor, x))


@inlined
def _add_within(
    tables: KernelTables, terms: np.ndarray, sums: np.ndarray, group: _Group, element: Chunk
) -> None:
    """Third pass: add to `sums` what single elements of the same ADO feed in. `element` is a chunk of one."""
    places, values = tables.within_places, tables.within_values
    size, last = group.rows * group.across * group.lanes, group.last * group.lanes
    for entry in range(len(places)):
        for n in range(group.ados):
            at = n * size + places[entry, 0]
            x = load(terms, last + (group.first + n) * size + places[entry, 1], element)
            y = add_scaled(load(sums, at, element), values[entry, 0], x)
            store(sums, at, add_scaled(y, values[entry, 1], times_i(x)))


@inlined
def _sum_along(
    tables: KernelTables, terms: np.ndarray, sums: np.ndarray, group: _Group, weights: Weights, bound: Chunk
) -> Chunk:
    """Last pass: add ρ alongᵀ, the part of H that acts within each row, and write the new term.

    It works on the same chunk of the four ADOs at a time. Returns `bound`, widened to cover the new term.
    """
    starts, columns, factors = tables.along
    size, lanes, (a, b, c, d) = group.rows * group.across, group.lanes, _four(_Index(0), group.ados)
    for row in range(group.rows):
        for part in range(group.across):
            chunk = row * group.across + part
            y0, y1 = load(sums, a * size + chunk, bound), load(sums, b * size + chunk, bound)
            y2, y3 = load(sums, c * size + chunk, bound), load(sums, d * size + chunk, bound)
            of_chunk = tables.first_along[row] + part
            for entry in range(starts[of_chunk], starts[of_chunk + _ONE]):
                at = (group.last + group.first * size + row * group.across) * lanes + columns[entry]
                factor = load_factors(factors, entry, bound)
                y0 = add_scaled(y0, factor, load_element(terms, at + a * size * lanes, bound))
                y1 = add_scaled(y1, factor, load_element(terms, at + b * size * lanes, bound))
                y2 = add_scaled(y2, factor, load_element(terms, at + c * size * lanes, bound))
                y3 = add_scaled(y3, factor, load_element(terms, at + d * size * lanes, bound))
            bound = widen(bound, _finish(tables, terms, group, group.first + a, chunk, weights, y0))
            bound = widen(bound, _finish(tables, terms, group, group.first + b, chunk, weights, y1))
            bound = widen(bound, _finish(tables, terms, group, group.first + c, chunk, weights, y2))
            bound = widen(bound, _finish(tables, terms, group, group.first + d, chunk, weights, y3))
    return bound


@inlined
def _finish(
    tables: KernelTables, terms: np.ndarray, group: _Group, n: _Index, at: _Index, weights: Weights, y: Chunk
) -> Chunk:
    """Complete chunk `at` of ADO `n` in the new term, store it, and return it.

    On entry i y is G F_(k−1) without the diagonal. The diagonal is added, and then the recurrence is applied.
    """
    size, diagonals = group.rows * group.across, tables.diagonals
    place, diagonal = n * size + at, _TWO * (tables.kind[n] * size + at)
    x = load(terms, group.last + place, y)
    y = add_scaled(add_scaled(y, load_factors(diagonals, diagonal + _ONE, y), x), tables.decay[n, 1], x)
    y = add_scaled(add_scaled(times_i(y), load_factors(diagonals, diagonal, y), x), tables.decay[n, 0], x)
    y = add_scaled(scaled(weights[2], load(terms, group.older + place, y)), weights[0], y)
    y = flush(add_scaled(y, weights[1], x), _TINY)
    store(terms, group.new + place, y)
    return y


@inlined
def _four(first: _Index, end: _Index) -> tuple[_Index, _Index, _Index, _Index]:
    """Return four indices from `first`. At `end` the last one repeats, and is harmlessly computed again."""
    last = end - _ONE
    return first, min(first + _ONE, last), min(first + _TWO, last), min(first + _TWO + _ONE, last)
