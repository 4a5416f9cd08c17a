"""The kernel: the compiled product of a block's generator G with a pack of vectors.

Nearly all the time of a calculation is spent here. The product takes one of two forms, by the size of an ADO.

**Large ADOs** (`recur`). No matrix of the whole hierarchy exists. Instead, G acts on the ADO ρ_n through
small sparse matrices that all ADOs share:

    (G ρ)_n = i (down ρ_n + ρ_n alongᵀ) + Σ_links strength × matrix(ρ_source) + within(ρ_n)
              + Σ_plain links strength × ρ_source + diagonal_n ∘ ρ_n

`down` and `along` are the real, off-diagonal parts of H on the two sides, with their signs. The links bring
in the neighbouring ADOs, through Q or plainly. `within` moves single elements, as jumps do, and the diagonal
multiplies element by element. `generator` builds these tables.

The ADOs are taken two at a time, and stay in the cache meanwhile. `_write_tiles` computes all that reaches
every element, in *tiles* of two rows and two *strips*, which are columns of chunks. The four sums of a tile
stay in registers, each number that it loads serves two of them, and the processor can overlap their
additions. `_add_links` and `_add_within` then add what reaches only some elements.

**Small ADOs** (`recur_listed`). With a few elements an ADO, finding a link's small matrix takes longer than
applying it. So all entries of G are listed, row by row, and each row is summed in a register.

A *pack* is a real array [ado, row, column, 2 × width], which is read in *chunks* of one SIMD register.
`layout` explains both, and `simd` has the arithmetic. Positions in a pack are counted in chunks.
"""

from typing import Any, NamedTuple

import numpy as np

from heomcore._heom.compiling import compiled, inlined
from heomcore._heom.simd import (
    add_scaled,
    added,
    filled,
    imaginary_parts,
    load,
    load_element,
    load_factors,
    load_pair,
    prefetch,
    real_parts,
    scaled,
    store,
    swapped,
    times_i,
    widen,
    zero,
)

WINDOW = 512
"""The rows of a `ListedTables` that may be reordered among themselves. Their chunks stay in the cache."""

# Adding this number and taking it away again turns all below 1e-28 into zero in single precision. Subnormal
# numbers, which could otherwise follow, can be 100 times slower.
_FLUSH = 1e-21
_RUNAWAY = 1e20  # a term this large ends the series, well before overflow could make a NaN that looks small
_CACHE_LINE = 64  # bytes
_CACHED_BYTES = 1.5 * 2**20  # in a smaller pack, prefetching the linked ADOs costs more than it saves

_Index = np.uint64  # Numba tests a signed index for being negative, which an unsigned one is spared
_ONE, _TWO, _FOUR = _Index(1), _Index(2), _Index(4)

Chunk = Any
"""The content of one SIMD register: see `simd`."""
Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Compressed sparse rows (starts, columns, values): row i has the entries starts[i] to starts[i + 1]."""


class KernelTables(NamedTuple):
    """A generator of large ADOs. A value that acts on a chunk is [element, 2], a pair for each element."""

    decay: np.ndarray  # [ado, real or imaginary part]: −γ_n, the part of the diagonal common to all elements
    kind: np.ndarray  # [ado]: which of the `diagonals` is added to that
    diagonals: np.ndarray  # [kind, chunk, element, real or imaginary part]
    plain_links: Sparse  # by ADO: the ADOs that feed it as they are, and the strength of each link
    links: Sparse  # likewise, those that feed it through a small matrix
    link_matrix: np.ndarray  # [link]: that small matrix
    tiles: np.ndarray  # [tile, 8]: see `_write_tiles`
    down: Sparse  # by pair of rows: the first chunks of the rows that feed them through H, with two values
    along: Sparse  # by pair of strips: the columns that feed them through H, with two values
    entries: Sparse  # two rows a small matrix: the chunks that its imaginary entries read, then its real ones
    entry_target: np.ndarray  # [entry]: the chunk that it feeds
    within_places: np.ndarray  # [entry, target or source]: positions in an ADO, in elements and not in chunks
    within_values: np.ndarray  # [entry, real or imaginary part]


class ListedTables(NamedTuple):
    """A generator of small ADOs, with every entry listed. Its rows may come in any order."""

    targets: np.ndarray  # [row]: the chunk that it gives
    entries: Sparse  # two rows for each of those: the chunks that feed it with imaginary factors, then real


class _Step(NamedTuple):
    """One step F_k = of_product × G F_(k−1) + of_last × F_(k−1) + of_older × F_(k−2) of the recurrence."""

    new: _Index  # the start of the pack F_k, which is being written
    last: _Index  # the start of F_(k−1)
    older: _Index  # the start of F_(k−2)
    of_product: np.floating
    of_last: np.floating
    of_older: np.floating


class _Pair(NamedTuple):
    """Two consecutive ADOs, or the last one twice, and their shape."""

    first: _Index  # the number of an ADO
    second: _Index
    size: _Index  # chunks in an ADO
    lanes: _Index  # elements in a chunk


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
        terms: A ring of at least three packs, with F_k at place k mod its length. F_k is written for each k
            in the range `orders`.
        norms: `norms[k − 1]` gets the largest real or imaginary part of F_(k−1), as it is read. If the series
            runs away, that and all later ones get infinity.
        orders: The start and the end of the range of k.
        ados: The start and the end of the range of ADOs, so that threads can share a pack.
        ellipse: (shift, radius, q).
        shape: `Layout.chunk`.
    """
    zeros, lanes, length = zero(terms, shape), _Index(len(shape[0])), 2 * len(shape[0]) * len(shape[1])
    size, end = _Index(terms.shape[2] * terms.shape[3]) // lanes, _Index(ados[1])  # the chunks of an ADO
    misses_cache = length * terms.itemsize >= _CACHE_LINE and terms[0].nbytes > _CACHED_BYTES
    room, element = np.empty(length, terms.dtype), zero(terms, ((0,), shape[1]))
    for k in range(*orders):
        step, bound = _step(terms, k, _Index(terms.shape[1]) * size, ellipse), zeros
        for first in range(_Index(ados[0]), end, _TWO):
            pair = _Pair(_Index(first), min(first + _ONE, end - _ONE), size, lanes)
            bound = _write_tiles(tables, terms, step, pair, zeros, bound)
            for n in range(pair.first, pair.second + _ONE):
                _add_links(tables, terms, step, n, size, misses_cache, zeros)
                _add_within(tables, terms, step, n * size * lanes, lanes, element)
        if _runs_away(norms, k - 1, bound, room):
            return


@compiled
def recur_listed(
    tables: ListedTables,
    terms: np.ndarray,
    norms: np.ndarray,
    orders: tuple[int, int],
    ados: tuple[int, int],
    ellipse: tuple[float, float, float],
    shape: tuple[tuple[int, ...], tuple[int, ...]],
) -> None:
    """Do as `recur` does, for small ADOs. Of the rows as they are listed, it takes the share of `ados`."""
    zeros, size = zero(terms, shape), _Index(terms.shape[2] * terms.shape[3])
    targets, (starts, sources, values) = tables
    room = np.empty(2 * len(shape[1]), terms.dtype)
    for k in range(*orders):
        step, bound = _step(terms, k, _Index(terms.shape[1]) * size, ellipse), zeros
        for row in range(_Index(ados[0]) * size, _Index(ados[1]) * size):
            # The processor cannot foresee the order of the rows, so the next window is fetched for it.
            prefetch(terms, step.new + row + _Index(WINDOW), zeros)
            prefetch(terms, step.older + row + _Index(WINDOW), zeros)
            y, middle = zeros, starts[_TWO * row + _ONE]
            for entry in range(starts[_TWO * row], middle):
                y = add_scaled(y, values[entry], load(terms, step.last + sources[entry], zeros))
            turned, y = times_i(y), zeros
            for entry in range(middle, starts[_TWO * row + _TWO]):
                y = add_scaled(y, values[entry], load(terms, step.last + sources[entry], zeros))
            x = load(terms, step.last + targets[row], zeros)
            _write(terms, step, _Index(targets[row]), x, added(turned, y))
            bound = widen(bound, x)
        if _runs_away(norms, k - 1, bound, room):
            return


@compiled
def list_entries(
    links: Sparse,
    link_matrix: np.ndarray,
    matrices: tuple[np.ndarray, ...],
    diagonal: np.ndarray,
    places: np.ndarray,
    sources: np.ndarray,
    values: np.ndarray,
) -> None:
    """Write all entries of a generator of small ADOs into `sources` and `values`, or only count them.

    Args:
        links: As in `KernelTables`, but with the plain links, and with a link from each ADO to itself.
        matrices: The entries of the small matrices, as (starts by matrix, rows, columns, complex values).
        diagonal: Complex [ado, element].
        places: [ado × element, imaginary or real]: where the next such entry of each row goes. It is
            advanced for each entry, so it counts them if it starts from zero and `sources` is empty.
    """
    (link_starts, linked, strengths), (starts, rows, columns, factors) = links, matrices
    ados, size = diagonal.shape
    for n in range(ados):
        for element in range(size):
            _list(places, sources, values, n * size + element, n * size + element, diagonal[n, element])
        for link in range(link_starts[n], link_starts[n + 1]):
            for entry in range(starts[link_matrix[link]], starts[link_matrix[link] + 1]):
                row, column = n * size + rows[entry], linked[link] * size + columns[entry]
                _list(places, sources, values, row, column, strengths[link] * factors[entry])


@inlined
def _list(
    places: np.ndarray, sources: np.ndarray, values: np.ndarray, row: int, column: int, value: complex
) -> None:
    """List the imaginary and the real part of one entry for `list_entries`, unless they are zero."""
    for number, part in enumerate((value.imag, value.real)):
        if part:
            if len(sources):
                sources[places[row, number]], values[places[row, number]] = column, part
            places[row, number] += 1


@inlined
def _step(terms: np.ndarray, k: int, pack: _Index, ellipse: tuple[float, float, float]) -> _Step:
    """Return the step that gives F_k, in packs of `pack` chunks."""
    (shift, radius, q), real = ellipse, terms.dtype.type
    of_older = 0.0 if k == 1 else -2 * q if k == 2 else -q
    new, last, older = k % len(terms), (k - 1) % len(terms), max(k - 2, 0) % len(terms)
    return _Step(
        _Index(new) * pack,
        _Index(last) * pack,
        _Index(older) * pack,
        real(1 / radius),
        real(shift),
        real(of_older),
    )


@inlined
def _write(terms: np.ndarray, step: _Step, at: _Index, last: Chunk, product: Chunk) -> None:
    """Store chunk `at` of the new term, given that of F_(k−1) and that of its `product` with G."""
    y = add_scaled(filled(_FLUSH, last), step.of_older, load(terms, step.older + at, last))
    y = add_scaled(add_scaled(y, step.of_last, last), step.of_product, product)
    store(terms, step.new + at, added(y, -_FLUSH))


@inlined
def _runs_away(norms: np.ndarray, k: int, bound: Chunk, room: np.ndarray) -> bool:
    """Note the largest number in `bound` as norms[k], and say whether the series must end there."""
    store(room, 0, bound)
    for size in room:
        if not size < _RUNAWAY:
            for later in range(k, len(norms)):
                norms[later] = np.inf
            return True
        norms[k] = max(norms[k], size)
    return False


@inlined
def _write_tiles(
    tables: KernelTables, terms: np.ndarray, step: _Step, pair: _Pair, zeros: Chunk, bound: Chunk
) -> Chunk:
    """Write two ADOs of the new term from H, the diagonal and the plain links.

    A row of `tables.tiles` holds the first chunks of the tile's two rows, the places of its two strips in a
    row, which ADO of the pair each strip is in, and its rows of `down` and of `along`. The strips are
    neighbours in one ADO, or else the last strip of each.

    Returns `bound`, widened to cover those ADOs of F_(k−1).
    """
    (down_starts, rows, values), (along_starts, columns, factors) = tables.down, tables.along
    tiles, size, lanes = tables.tiles, pair.size, pair.lanes
    for tile in range(_Index(len(tiles))):
        upper, lower, left, right = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2], tiles[tile, 3]
        m, n = min(pair.first + tiles[tile, 4], pair.second), min(pair.first + tiles[tile, 5], pair.second)
        a, b = step.last + m * size, step.last + n * size
        a0 = a1 = b0 = b1 = zeros  # G ρ / i in the upper and in the lower row of each strip
        for entry in range(down_starts[tiles[tile, 6]], down_starts[tiles[tile, 6] + _ONE]):
            x, y = load(terms, a + left + rows[entry], zeros), load(terms, b + right + rows[entry], zeros)
            a0, b0 = add_scaled(a0, values[entry, 0], x), add_scaled(b0, values[entry, 0], y)
            a1, b1 = add_scaled(a1, values[entry, 1], x), add_scaled(b1, values[entry, 1], y)
        first, end = along_starts[tiles[tile, 7]], along_starts[tiles[tile, 7] + _ONE]
        if left != right:  # the strips read the same elements
            for entry in range(first, end):
                x = load_element(terms, (a + upper) * lanes + columns[entry], zeros)
                y = load_element(terms, (a + lower) * lanes + columns[entry], zeros)
                factor = load_factors(factors, _TWO * entry, zeros)
                a0, a1 = add_scaled(a0, factor, x), add_scaled(a1, factor, y)
                factor = load_factors(factors, _TWO * entry + _ONE, zeros)
                b0, b1 = add_scaled(b0, factor, x), add_scaled(b1, factor, y)
        else:  # they have the same factors
            for entry in range(first, end):
                column, factor = columns[entry], load_factors(factors, _TWO * entry, zeros)
                a0 = add_scaled(a0, factor, load_element(terms, (a + upper) * lanes + column, zeros))
                a1 = add_scaled(a1, factor, load_element(terms, (a + lower) * lanes + column, zeros))
                b0 = add_scaled(b0, factor, load_element(terms, (b + upper) * lanes + column, zeros))
                b1 = add_scaled(b1, factor, load_element(terms, (b + lower) * lanes + column, zeros))
        for start in (step.new, step.last, step.older):  # while the arithmetic runs, fetch the next two ADOs
            for ahead in range(_FOUR):
                prefetch(terms, start + (pair.first + _TWO) * size + _FOUR * tile + ahead, zeros)
        bound = _finish(tables, terms, step, m, size, (upper + left, lower + left), a0, a1, bound)
        bound = _finish(tables, terms, step, n, size, (upper + right, lower + right), b0, b1, bound)
    return bound


@inlined
def _finish(
    tables: KernelTables,
    terms: np.ndarray,
    step: _Step,
    n: _Index,
    size: _Index,
    chunks: tuple[_Index, _Index],
    y0: Chunk,
    y1: Chunk,
    bound: Chunk,
) -> Chunk:
    """Add the diagonal and the plain links to two `chunks` of ADO `n`, and store them in the new term.

    On entry i y is the part of G F_(k−1) that comes from H. Returns `bound`, widened to cover what was read.
    """
    (starts, sources, strengths), (i, j) = tables.plain_links, chunks
    decay, kind, here = load_pair(tables.decay, n, bound), tables.kind[n] * size, n * size
    x0, x1 = load(terms, step.last + here + i, bound), load(terms, step.last + here + j, bound)
    y0 = _with_diagonal(y0, added(decay, load_factors(tables.diagonals, kind + i, bound)), x0)
    y1 = _with_diagonal(y1, added(decay, load_factors(tables.diagonals, kind + j, bound)), x1)
    for link in range(starts[n], starts[n + _ONE]):
        source = step.last + sources[link] * size
        y0 = add_scaled(y0, strengths[link], load(terms, source + i, bound))
        y1 = add_scaled(y1, strengths[link], load(terms, source + j, bound))
    _write(terms, step, here + i, x0, y0)
    _write(terms, step, here + j, x1, y1)
    return widen(widen(bound, x0), x1)


@inlined
def _with_diagonal(y: Chunk, diagonal: Chunk, x: Chunk) -> Chunk:
    """Return i y + diagonal × x, for a complex `diagonal`."""
    return add_scaled(times_i(add_scaled(y, imaginary_parts(diagonal), x)), real_parts(diagonal), x)


@inlined
def _add_links(
    tables: KernelTables,
    terms: np.ndarray,
    step: _Step,
    n: _Index,
    size: _Index,
    fetch_ahead: bool,
    like: Chunk,
) -> None:
    """Add to ADO `n` of the new term what its neighbours feed in through Q.

    Neighbours can lie anywhere in the pack. With `fetch_ahead`, each is requested two links before its turn.
    """
    (link_starts, sources, strengths), matrices = tables.links, tables.link_matrix
    (starts, chunks, factors), targets, here = tables.entries, tables.entry_target, step.new + n * size
    for link in range(link_starts[n], link_starts[n + _ONE]):
        if fetch_ahead and link + _TWO < _Index(len(sources)):
            source, first = step.last + sources[link + _TWO] * size, _TWO * matrices[link + _TWO]
            for entry in range(starts[first], starts[first + _TWO]):
                prefetch(terms, source + chunks[entry], like)
        source, first = step.last + sources[link] * size, _TWO * matrices[link]
        strength = step.of_product * strengths[link]
        for entry in range(starts[first], starts[first + _ONE]):
            at, x = here + targets[entry], swapped(load(terms, source + chunks[entry], like))
            factor = scaled(strength, load_factors(factors, entry, like))
            store(terms, at, add_scaled(load(terms, at, like), factor, x))
        for entry in range(starts[first + _ONE], starts[first + _TWO]):
            at, x = here + targets[entry], load(terms, source + chunks[entry], like)
            factor = scaled(strength, load_factors(factors, entry, like))
            store(terms, at, add_scaled(load(terms, at, like), factor, x))


@inlined
def _add_within(
    tables: KernelTables, terms: np.ndarray, step: _Step, start: _Index, lanes: _Index, element: Chunk
) -> None:
    """Add to one ADO of the new term what single elements of the same ADO feed in.

    `start` is the number of its first element in a pack, and `element` is any chunk of one element.
    """
    places, values = tables.within_places, tables.within_values
    for entry in range(len(places)):
        at = step.new * lanes + start + places[entry, 0]
        x = scaled(step.of_product, load(terms, step.last * lanes + start + places[entry, 1], element))
        y = add_scaled(load(terms, at, element), values[entry, 0], x)
        store(terms, at, add_scaled(y, values[entry, 1], times_i(x)))
