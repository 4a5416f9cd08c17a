"""Moving states into the kernel's form and out of it again, and summing the Faber series in that form.

Outside the kernel, states are complex arrays [vector, ado, element]. Inside, they are *packs*: real arrays
[ado, row, column, 2 × width], whose last axis holds the real and imaginary parts of `width` vectors.
`layout` explains that form.
"""

import numpy as np

from heomcore._heom.compiling import compiled, inlined
from heomcore._heom.kernel import Sparse
from heomcore._heom.layout import CHUNK_BYTES, Layout
from heomcore._heom.simd import add_scaled, load, store, times_i, zero

_RUN = 64  # chunks that are summed at a time: enough to stream, while their sums stay in the fastest cache


def aligned(size: int, precision: np.dtype) -> np.ndarray:
    """Return an empty array that starts on a cache line. In NumPy's own, a chunk may straddle two lines."""
    memory = np.empty(size * precision.itemsize + CHUNK_BYTES, np.uint8)
    start = -memory.ctypes.data % CHUNK_BYTES
    return memory[start : start + size * precision.itemsize].view(precision)


def pack(vectors: np.ndarray, layout: Layout, packs: np.ndarray) -> None:
    """Copy `vectors` [vector, ado, element] into `packs` [pack, ado, row, column, 2 × width]."""
    rows, columns, _, width = layout
    for number, target in enumerate(packs.view(np.result_type(packs, np.complex64))):
        group = np.moveaxis(vectors[number * width : (number + 1) * width], 0, -1)
        count = group.shape[-1]
        target[:, :, columns:], target[..., count:] = 0, 0  # the padding
        target[:, :, :columns, :count] = group.reshape(-1, rows, columns, count)


@compiled
def add_terms(
    terms: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    ados: tuple[int, int, int],
    is_first: bool,
    shape: tuple[tuple[int, ...], ...],
) -> None:
    """Add Σ_k weights[time, k] terms[k] to sums[time], or if `is_first`, set them to that.

    `terms[k]` and `sums[time]` are packs. `ados` holds the first ADO of the terms, the first of the sums, and
    their number. `shape` is `Layout.chunk`: two tuples whose lengths tell the compiler the size of a
    register. Four terms are added to two sums at once, which saves loads and stores. Where fewer are left,
    the last term is repeated with a weight of zero, and the last sum is harmlessly computed twice.
    """
    index, zeros, length = np.uint64, zero(terms, shape), 2 * len(shape[0]) * len(shape[1])
    size, last = terms[0, 0].size // length, weights.shape[1] - 1  # all sizes and places are in chunks
    stride, sum_stride = index(terms.shape[1] * size), index(sums.shape[1] * size)
    start, sum_start, count = index(ados[0] * size), index(ados[1] * size), index(ados[2] * size)
    for run in range(index(0), count, index(_RUN)):
        for k in range(0, last + 1, 4):
            places = index(k), index(min(k + 1, last)), index(min(k + 2, last)), index(min(k + 3, last))
            for time in range(0, len(weights), 2):
                other, is_fresh = min(time + 1, len(weights) - 1), is_first and k == 0
                v, w = _four_weights(weights, time, k), _four_weights(weights, other, k)
                if not (is_fresh or v[0] or v[1] or v[2] or v[3] or w[0] or w[1] or w[2] or w[3]):
                    continue
                a, b = index(time) * sum_stride + sum_start, index(other) * sum_stride + sum_start
                for chunk in range(run, min(run + index(_RUN), count)):
                    y, z = (
                        (zeros, zeros)
                        if is_fresh
                        else (load(sums, a + chunk, zeros), load(sums, b + chunk, zeros))
                    )
                    for n in range(4):
                        x = load(terms, start + places[n] * stride + chunk, zeros)
                        y, z = add_scaled(y, v[n], x), add_scaled(z, w[n], x)
                    store(sums, a + chunk, y)
                    store(sums, b + chunk, z)


@inlined
def _four_weights(weights: np.ndarray, time: int, k: int) -> tuple[float, float, float, float]:
    """Return the weights of the terms from number `k` on, with zeros beyond the last."""
    left, none = weights.shape[1] - k, weights.dtype.type(0)
    second = weights[time, k + 1] if left > 1 else none
    third = weights[time, k + 2] if left > 2 else none
    return weights[time, k], second, third, weights[time, k + 3] if left > 3 else none


def by_parts(matrix: np.ndarray, precision: np.dtype) -> Sparse:
    """Return a matrix for `multiply_rows`: each row as its imaginary entries, and then its real ones."""
    parts = np.stack([matrix.imag, matrix.real], axis=1).reshape(2 * len(matrix), -1)
    starts = np.append(0, np.cumsum(np.count_nonzero(parts, axis=1)))
    return (
        starts.astype(np.uint64),
        np.nonzero(parts)[1].astype(np.uint32),
        parts[parts != 0].astype(precision),
    )


@compiled
def multiply_rows(
    matrix: Sparse, terms: np.ndarray, first: int, products: np.ndarray, shape: tuple[tuple[int, ...], ...]
) -> None:
    """Fill the packs `products` with `matrix` times each ADO of `terms`, from ADO number `first` on."""
    index, zeros, (starts, rows, values) = np.uint64, zero(terms, shape), matrix
    across, at = index(terms.shape[3] // len(shape[0])), index(0)
    for k in range(len(products)):
        for n in range(products.shape[1]):
            ado = index((k * terms.shape[1] + first + n) * terms.shape[2]) * across
            for row in range(products.shape[2]):
                for strip in range(ado, ado + across):
                    y = zeros
                    for entry in range(starts[2 * row], starts[2 * row + 1]):
                        y = add_scaled(y, values[entry], load(terms, strip + rows[entry] * across, zeros))
                    y = times_i(y)
                    for entry in range(starts[2 * row + 1], starts[2 * row + 2]):
                        y = add_scaled(y, values[entry], load(terms, strip + rows[entry] * across, zeros))
                    store(products, at, y)
                    at += index(1)


@compiled
def unpack(
    packs: np.ndarray,
    start: int,
    phases: np.ndarray,
    columns: int,
    states: np.ndarray,
    first: int,
    ados: np.ndarray,
) -> None:
    """Copy one pack at several times into `states` [time, vector, ado, element], times `phases` [time].

    `packs` is viewed as complex numbers: [time, ado, row, padded column, vector]. Its vectors go to those
    from number `first` on, as far as there are any. Its ADOs from number `start` on go to those in `ados`.
    """
    for time in range(len(states)):
        phase = phases[time]
        for n in range(len(ados)):
            for vector in range(min(packs.shape[4], states.shape[1] - first)):
                target = states[time, first + vector, ados[n]]
                for row in range(packs.shape[2]):
                    for column in range(columns):
                        target[np.uint64(row * columns + column)] = (
                            packs[time, start + n, row, column, vector] * phase
                        )
