"""What a propagation of the hierarchy will cost, estimated from counts alone.

The time has three parts:

    products of the generator with a state    products × packs × entries of the generator
    sums of the Faber series                  states at the output times × terms of the series
    compression                               (states at the output times × sketch + rank × length) × rank

A *pack* is a group of vectors that the kernel multiplies at once (see `layout`). The memory is that of the
series' ring and sums, the initial states, and the basis with the states that wait to be compressed.

The coefficients are empirical. The benchmark `forecasts` compares the sum over all stages with real runs.
"""

from math import ceil, log1p, log10, prod, sqrt

import numpy as np

from heomcore._heom.layout import (
    CHUNK_BYTES,
    COMPRESSED_BYTES,
    FEW_TIMES,
    best_layout,
    leg_lengths,
    most_sums,
    ring_length,
    rows_and_columns,
)
from heomcore._spectroscopy.cost import SECONDS_PER_BYTE, SECONDS_PER_FLOP, Cost, ProblemSize
from heomcore._spectroscopy.tolerance import ErrorBudget
from heomcore._units import RAD_PER_FS

_SECONDS_PER_CALL = 2e-3  # to set up a propagation
_SECONDS_PER_ENTRY = 0.5e-9  # for one entry of the generator, acting on one SIMD register
# The cost of the diagonal, the links and the loops, for each chunk and for each ADO, counted in entries of H.
_ENTRIES_PER_CHUNK, _ENTRIES_PER_ADO = 21, 90
_LISTED_SHARE = 0.55  # of that time, which the kernel for small ADOs takes
_TERMS_A_STEP = 60  # about, in a long propagation
# What compression works on: about the bytes of a state's two sketches, and the largest rank of one segment.
_SKETCH_BYTES, _SEGMENT_RANK = 2e4, 200
_PARTNERS = {"g": 0, "e": 1, "f": 1.7}  # entries in a row of H, relative to e. In f two excitations can hop
# Basis vectors for each source. Along t2, a vibration that rings keeps the sources' trajectories apart.
# The figures for ringing are rough fits to the stages of samples with vibrations, such as `fmo_mode`.
_RANK_PER_SOURCE, _RINGING_RANK_PER_SOURCE = 1.5, 5.0
_SIDEBANDS = 2.0  # the factor by which such a vibration raises the number of transitions that show
_RANK_PER_RADIAN = 0.1  # basis vectors that a source needs for each radian of its fastest oscillation
# Along t2: the time in which a batch shrinks to half, in lengths of its first leg, and the number of periods
# before a reduced model takes over. `trajectory` explains both.
_HALVING_LEGS, _PROPAGATED_PERIODS = 1.5, 6.0
_RINGING_HALVING_LEGS = 10.0  # in place of `_HALVING_LEGS`, where a vibration rings


class CostModel:
    """The part of `HeomEngine` that states costs. It needs no model and no hierarchy."""

    @staticmethod
    def estimate_cost(
        size: ProblemSize, block: str, sources: float, times: np.ndarray, kept_elements: int | None = None
    ) -> Cost:
        """Estimate the cost of propagating `sources` initial states of a block to `times`, which are in fs.

        `kept_elements` is the number of stored elements of each ADO, if it is not that of the block.
        """
        state_bytes, is_compressed = size.state_bytes(block), _is_compressed(size, block, times)
        state_bytes += size.ados * size.item * size.fed_elements(block)
        output_bytes = size.ados * size.item * kept_elements if kept_elements else state_bytes
        rows, columns = rows_and_columns(*size.shape(block))
        shape = rows + ceil(size.fed_elements(block) / columns), columns
        layout = best_layout(shape, size.ados, sources, ErrorBudget.of(size.tolerance).precision)
        pack_bytes = size.ados * prod(layout.shape) * size.item / 2
        rank = CostModel.estimate_rank(size, block, sources, times)
        span, mean_vectors, outputs = _workload(size, block, sources, times)

        # The shortest series has 12 terms. An oscillation needs ten times as many as a decay as fast.
        products = 12 + span * RAD_PER_FS * (2.2 * size.frequency + 0.22 * size.damping)
        hops = size.partners * sum(_PARTNERS[manifold] for manifold in block)
        chunks = layout.rows * layout.across
        entries = size.ados * (chunks * (_ENTRIES_PER_CHUNK + hops) + _ENTRIES_PER_ADO)
        seconds = products * layout.packs(mean_vectors) * entries * _SECONDS_PER_ENTRY
        seconds *= sqrt(layout.lanes * layout.width * size.item / CHUNK_BYTES)  # half a register is faster
        seconds *= _LISTED_SHARE if layout.is_listed else 1
        seconds += outputs * output_bytes * (_TERMS_A_STEP / 3 * SECONDS_PER_FLOP + SECONDS_PER_BYTE)
        segment = min(rank, _SEGMENT_RANK) if block[0] == block[1] else rank
        compressed_bytes = outputs * min(output_bytes, _SKETCH_BYTES) + rank * output_bytes
        seconds += is_compressed * 3 * segment * compressed_bytes * SECONDS_PER_FLOP

        sum_bytes = pack_bytes * output_bytes / state_bytes
        sums = min(1 + len(times) * min(_TERMS_A_STEP / products, 1), most_sums(pack_bytes, sum_bytes))
        series_bytes = pack_bytes * (ring_length(pack_bytes, sums * sum_bytes) + 2) + sums * sum_bytes
        waiting = min(outputs, 48, max(6, 2 * COMPRESSED_BYTES / output_bytes))  # states, for compression
        held = 1.5 * rank + 3 * waiting if is_compressed else outputs + waiting / 3
        copies = 3 if block[0] == block[1] else 1  # a shrinking batch also holds both ends of a leg
        memory = series_bytes + copies * sources * state_bytes + held * output_bytes
        disk = rank * (output_bytes + sources * len(times) * size.item)
        return Cost(_SECONDS_PER_CALL + seconds, memory, disk)

    @staticmethod
    def estimate_rank(size: ProblemSize, block: str, sources: float, times: np.ndarray) -> float:
        """Estimate the number of basis vectors in the trajectory of `sources` initial states.

        With compression it is the least of four bounds: the number of states, the length of a state, what the
        block's transitions can span, and what the duration of the delay can resolve.
        """
        if not _is_compressed(size, block, times):
            return _workload(size, block, sources, times)[2]
        elements, digits = size.elements(block), 1 - log10(size.tolerance)
        per_source = _RINGING_RANK_PER_SOURCE if size.rings and block[0] == block[1] else _RANK_PER_SOURCE
        transitions = (1 + 0.9 * sqrt(elements * size.axes)) * (_SIDEBANDS if size.rings else 1)
        spanned = per_source * sources + digits * transitions
        resolved = sources * (digits + _RANK_PER_RADIAN * size.frequency * RAD_PER_FS * float(times.max()))
        return min(sources * len(times), size.ados * elements, spanned, resolved)


def _is_compressed(size: ProblemSize, block: str, times: np.ndarray) -> bool:
    """Return whether the states are compressed. Those of gg and ee are not, if there are only a few times."""
    return size.compressed and (block[0] != block[1] or len(times) > FEW_TIMES)


def _workload(size: ProblemSize, block: str, sources: float, times: np.ndarray) -> tuple[float, float, float]:
    """Return the propagated time in fs, the mean number of vectors in it, and the number of output states.

    In gg and ee the number of vectors falls with time as 1 / (1 + t / half_life), down to one for each
    two populations, which are Hermitian. In the other blocks all sources are propagated to the end.
    """
    end = float(times.max())
    if block[0] != block[1] or not end:
        return end, sources, sources * len(times)
    first_leg, period = leg_lengths((size.damping / 2 + size.frequency) / 2, end)
    span = min(end, _PROPAGATED_PERIODS * period)
    half_life = first_leg * (_RINGING_HALVING_LEGS if size.rings else _HALVING_LEGS)
    lasting = min(sqrt(size.elements(block)) / 2, sources)
    vectors = lasting + (sources - lasting) / (1 + times / half_life)
    mean_vectors = lasting + (sources - lasting) * log1p(span / half_life) * half_life / span
    return span, mean_vectors, float(vectors.sum()) if size.compressed else sources * len(times)
