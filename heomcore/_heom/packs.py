"""Moving states into the kernel's form and out of it again, and summing the Faber series in that form.

Outside the kernel, states are complex arrays [vector, ado, element]. Inside, they are *packs*: real arrays
[ado, row, column, 2 × width], whose last axis holds the real and imaginary parts of `width` vectors.
`layout` explains that form.
"""

import numpy as np

from heomcore._heom.compiling import compiled
from heomcore._heom.layout import CHUNK_BYTES, Layout
from heomcore._heom.simd import add_scaled, load, store, zero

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
def sum_terms(
    terms: np.ndarray, weights: np.ndarray, first: int, sums: np.ndarray, shape: tuple[tuple[int, ...], ...]
) -> None:
    """Set sums[time] = Σ_k weights[time, k] terms[k], for as many ADOs from number `first` as `sums` holds.

    `shape` is `Layout.chunk`: two tuples whose lengths tell the compiler the size of a register.
    `terms[k]` is a pack. Four terms are added at once, which saves loads and stores of the sums. Where fewer
    than four are left, the last term is repeated with a weight of zero.
    """
    index, zeros, length = np.uint64, zero(terms, shape), 2 * len(shape[0]) * len(shape[1])
    stride, count = index(terms[0].size // length), index(sums[0].size // length)  # in chunks
    start, last = index(first * terms[0, 0].size // length), len(terms) - 1
    for run in range(index(0), count, index(_RUN)):
        for k in range(0, last + 1, 4):
            x0, x1 = start + index(k) * stride, start + index(min(k + 1, last)) * stride
            x2, x3 = start + index(min(k + 2, last)) * stride, start + index(min(k + 3, last)) * stride
            for time in range(len(weights)):
                w0, w1 = weights[time, k], weights[time, k + 1] if k + 1 <= last else 0
                w2 = weights[time, k + 2] if k + 2 <= last else 0
                w3 = weights[time, k + 3] if k + 3 <= last else 0
                if k == 0 or w0 or w1 or w2 or w3:
                    for chunk in range(run, min(run + index(_RUN), count)):
                        at = index(time) * count + chunk
                        y = load(sums, at, zeros) if k else zeros
                        y = add_scaled(y, w0, load(terms, x0 + chunk, zeros))
                        y = add_scaled(y, w1, load(terms, x1 + chunk, zeros))
                        y = add_scaled(y, w2, load(terms, x2 + chunk, zeros))
                        store(sums, at, add_scaled(y, w3, load(terms, x3 + chunk, zeros)))


@compiled
def unpack(
    packs: np.ndarray, phases: np.ndarray, columns: int, states: np.ndarray, first: int, ados: np.ndarray
) -> None:
    """Copy one pack at several times into `states` [time, vector, ado, element], times `phases` [time].

    `packs` is viewed as complex numbers: [time, ado, row, padded column, vector]. Its vectors go to those
    from number `first` on, as far as there are any, and its ADOs to those that `ados` lists.
    """
    for time in range(len(states)):
        phase = phases[time]
        for n in range(len(ados)):
            for vector in range(min(packs.shape[4], states.shape[1] - first)):
                target = states[time, first + vector, ados[n]]
                for row in range(packs.shape[2]):
                    for column in range(columns):
                        target[np.uint64(row * columns + column)] = (
                            packs[time, n, row, column, vector] * phase
                        )
