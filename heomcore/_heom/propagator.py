"""The propagator: exp(Gt) on some vectors at many times, with control of the error.

A *vector* is one state [ado, element] of a block, and G is that block's generator. One *step* goes like this:

1. Its length is chosen from the terms of the step before, by `faber.longest_step`.
2. The kernel computes the terms F_k ρ of the Faber series, by repeated products with G, until their sizes
   show that no more are needed. Only a *ring* of the latest ones is held.
3. Whenever the ring is full, its terms are added to the *sums*: the states at the wanted times within the
   step, and at its end, where the next step starts.

If the terms grow so large that rounding would spoil the sums, the step is given up for a shorter one.

The *filter*, if it is on, drops the ADOs that are below a threshold during a step. It brings one back as soon
as its neighbours feed it.

Vectors are propagated in *packs* that share SIMD registers (see `layout`). Threads take one pack each, or
share the ADOs of a large pack. Callers give times in fs. Within a step they are in the inverse of cm⁻¹.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from heomcore._heom import faber, kernel, packs
from heomcore._heom.compression import largest_part
from heomcore._heom.generator import Generator
from heomcore._heom.layout import Layout, most_sums, ring_length
from heomcore._spectroscopy.engine import AdoMap
from heomcore._units import RAD_PER_FS

_BLOW_UP = 1e7  # a state that has grown by this factor is taken for an unstable solution
_MISSED_FEED = 10.0  # a step is repeated if a dropped ADO would have exceeded the threshold by this factor
# The share of the spectrum's estimated height that the ellipse covers, by the longest τ of a step. A short
# series does not notice the outermost eigenvalues, so a smaller ellipse lets it do with fewer terms.
_TAUS, _HEIGHTS = (3.0, 8.0, 18.0), (0.72, 0.87, 1.0)
# The series is held to this share of the tolerance. Its error is estimated from real and imaginary parts, of
# which a modulus can be √2 times the larger, and from terms whose sizes are only extrapolated.
_ERROR_SHARE = 0.4
_FIRST_TAU = 24.0  # of a step of which nothing is known yet: about 55 terms, which few generators refuse
_FILTERED_TAU = 16.0  # the longest step with the filter, which acts only between steps
_SHORTEST_TAU = 1e-6  # if the terms allow no longer step, the solution is taken to be unstable
_STEP_GROWTH = 2.2  # the terms of one step are taken to foretell those of steps up to this much longer
_RETREAT = 0.7  # a step that was given up is followed by one of at most this share of its length
_NEGLIGIBLE = 0.01  # a term that would add less than this share of the rounding is left out of a sum
_MOST_TURNS, _LEAST_TURNING = 80.0, 0.25  # τ (1 − q + the second) is limited to the first: about 100 terms
_PLAIN_PRODUCT = (0.0, 1.0, 0.0)  # the (shift, radius, q) with which the term F_1 is simply Gρ

_OUTPUT_BYTES = 2**26  # of the states that are handed out at once
_CACHED_BYTES = 2**21  # what is made and used up in parts of this size stays in the processor's cache
# The multiply-adds of one product from which threads are used, and from which all threads share one pack.
_WORK_FOR_THREADS, _WORK_FOR_ALL_THREADS = 300_000, 10_000_000
_PARTS_A_THREAD = 4  # of such a pack, so that a thread that is held up delays the others little


View = AdoMap | np.ndarray
"""A linear map on flat ADOs [..., element]; or a sparse matrix [new row, row] that multiplies each ADO."""


class BlowUpError(ArithmeticError):
    """The truncated hierarchy has a solution that grows without bound. `time` is when it was seen, in fs."""

    def __init__(self, block: str, time: float | None = None) -> None:
        self.time = time
        when = "" if time is None else f" by {time:.0f} fs"
        super().__init__(f"the hierarchy's {block} dynamics blow up{when}")


@dataclass(frozen=True)
class StepControl:
    """How accurately to propagate, and on how many threads."""

    tolerance: float  # the error that all steps together may add to an element, relative to `size`
    threshold: float = 0.0  # of the filter, relative to `size`; 0 turns the filter off
    threads: int = 1
    size: float | None = None  # by default, the largest element of the initial vectors


class Snapshots(NamedTuple):
    """A part of the result of `propagate`: some of the vectors at some of the times."""

    times: slice
    vectors: slice
    states: np.ndarray  # complex [time, vector, ado, element]
    active: int  # the number of ADOs that the filter kept


class Scratch:
    """What one pack leaves to the next: its memory, which is slow when fresh, and how its terms grew."""

    def __init__(self) -> None:
        self._memory = np.empty(0, np.uint8)
        self.growth = np.ones(1)  # the norms of the terms of a recent step, over that of the first
        self.tau = _FIRST_TAU  # the longest step that those can tell about

    def array(self, size: int, precision: np.dtype) -> np.ndarray:
        """Return a flat array of `size` numbers. It overwrites the one that was returned before."""
        if len(self._memory) < (needed := size * precision.itemsize):
            self._memory = np.empty(0, np.uint8)  # so that the old and the new are never held together
            self._memory = packs.aligned(needed, self._memory.dtype)
        return self._memory[:needed].view(precision)


def propagate(
    generator: Generator,
    vectors: np.ndarray,
    times: np.ndarray,
    stepping: StepControl,
    scratch: Scratch | None = None,
    view: View = np.asarray,
) -> Iterator[Snapshots]:
    """Yield exp(Gt) × `vectors` [vector, ado, element] at rising `times` in fs, piece by piece.

    A few vectors go through all times before the next ones start. Only the `view` of the states is returned.
    If that is a matrix it goes on the terms, so that the whole states are never summed.
    """
    threads = stepping.threads if generator.work >= _WORK_FOR_THREADS else 1
    stepping = replace(stepping, threads=threads, size=stepping.size or largest_part(vectors))
    scratch, first, times = scratch or Scratch(), 0, times * RAD_PER_FS
    while first < len(vectors):
        layout = generator.layout(len(vectors) - first)
        members = slice(first, first := min(first + layout.width * abreast(generator, threads), len(vectors)))
        stepper = _Stepper(generator, layout, vectors[members], times, stepping, scratch, view)
        for span, states, active in stepper:
            yield Snapshots(span, members, states, active)
        del stepper


def abreast(generator: Generator, threads: int) -> int:
    """Return how many packs step together: one for each thread, or only one if a product is costly."""
    return 1 if generator.work >= _WORK_FOR_ALL_THREADS else threads


def fill_terms(
    generator: Generator,
    layout: Layout,
    terms: np.ndarray,
    ellipse: tuple[float, float, float],
    threads: int,
    orders: tuple[int, int],
) -> np.ndarray:
    """Compute the Faber terms F_k for k in the range `orders`, with `ellipse` = (shift, radius, q).

    `terms[pack]` is a ring, as `kernel.recur` describes it. Returns the largest real or imaginary part of the
    term before each new one. That is infinite from the term at which the series runs away.
    """
    count, _, ados = terms.shape[:3]
    parts_a_thread = _PARTS_A_THREAD if generator.work >= _WORK_FOR_ALL_THREADS else 1
    parts = 1 if threads < 2 * count else threads * parts_a_thread  # into which a pack's ADOs are cut
    norms, tables = np.zeros((count, parts, orders[1] - 1)), generator.tables(layout)
    recur = kernel.recur_listed if layout.is_listed else kernel.recur
    spans = [(ados * part // parts, ados * (part + 1) // parts) for part in range(parts)]
    # Threads that share a pack need each other's results, so they meet after every product.
    for ks in [orders] if parts == 1 else [(k, k + 1) for k in range(*orders)]:
        calls = [
            partial(recur, tables, terms[pack], norms[pack, part], ks, span, ellipse, layout.chunk)
            for pack in range(count)
            for part, span in enumerate(spans)
        ]
        run_in_threads(calls, threads)
        if np.isinf(norms[..., -1]).any():
            break
    return np.asarray(norms[..., orders[0] - 1 :].max(axis=(0, 1)))


def product(generator: Generator, vectors: np.ndarray) -> np.ndarray:
    """Return G × `vectors` [vector, ado, element]."""
    layout = generator.layout(len(vectors))
    terms = np.empty((layout.packs(len(vectors)), 2, vectors.shape[1], *layout.shape), generator.precision)
    packs.pack(vectors, layout, terms[:, 0])
    fill_terms(generator, layout, terms, _PLAIN_PRODUCT, 1, (1, 2))
    unpacked = np.moveaxis(terms.view(generator.complex_type)[:, 1, :, :, : layout.columns], -1, 1)
    centred = unpacked.reshape(-1, *vectors.shape[1:])[: len(vectors)]
    return np.asarray(centred - 1j * generator.frequency * vectors)


class _Stepper:
    """Takes some packs through all times, step by step. Its times are in the inverse of cm⁻¹.

    Iterating over it yields a slice of the times, the states there, and the number of active ADOs. *Active*
    ADOs are those that the filter keeps; without the filter all are.
    """

    def __init__(
        self,
        generator: Generator,
        layout: Layout,
        vectors: np.ndarray,
        times: np.ndarray,
        stepping: StepControl,
        scratch: Scratch,
        view: View,
    ) -> None:
        self.generator, self.layout, self.times, self.scratch = generator, layout, times, scratch
        self.count, self.size, self.threads = len(vectors), stepping.size or 0.0, stepping.threads
        self.threshold, self.end = stepping.threshold * self.size, float(times[-1])
        self.radius, self.q = generator.ellipse(
            float(np.interp(generator.ellipse()[0] * self.end, _TAUS, _HEIGHTS))
        )
        # Each step may err in proportion to its length τ = radius × time.
        error_rate = _ERROR_SHARE * stepping.tolerance * self.size / max(self.radius * self.end, 1e-300)
        self.accuracy = self.q, error_rate, float(np.finfo(generator.precision).eps)  # as `faber` takes them
        self.tau = 0.0  # the longest that the present step might be
        shape = layout.packs(len(vectors)), vectors.shape[1], *layout.shape
        self.state = packs.aligned(prod(shape), generator.precision).reshape(shape)
        packs.pack(vectors, layout, self.state)
        self.all_ados = np.ones(vectors.shape[1], bool)
        self.matrix, self.rows = None, layout.rows
        self.view: AdoMap = np.asarray
        if isinstance(view, np.ndarray):
            self.matrix, self.rows = packs.by_parts(view, generator.precision), len(view)
        else:
            self.view = view
        self.viewed_ado = self.view(
            np.zeros(self.rows * layout.columns, generator.complex_type)
        )  # for its size

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray, int]]:
        """Yield a slice of the times, the states at those times, and the number of active ADOs."""
        now, done, times = 0.0, 0, self.times
        active = self.all_ados  # the first step fills the hierarchy, so nothing is dropped before it
        at_once = max(1, _OUTPUT_BYTES // (self.count * len(active) * self.viewed_ado.nbytes))
        while done < len(times):
            norm = float(max(self.state.max(), -self.state.min()))
            if not norm <= _BLOW_UP * self.size:
                raise BlowUpError(self.generator.block, now / RAD_PER_FS)
            later = self._step_end(norm, now, done)
            stop = int(np.searchsorted(times, later, "right"))
            if not (found := self._step(norm, active, times[done:stop] - now, later - now)):
                continue
            sums, state = found
            if self.threshold:
                state, kept = np.zeros_like(self.state), state
                state[:, active] = kept
                sizes = self._expected_sizes(state, later - now)
                if (sizes[~active] > _MISSED_FEED * self.threshold).any():
                    active = self.all_ados  # a dropped ADO woke within the step, which is now taken again
                    continue
            for first in range(done, stop, at_once):
                span = slice(first, min(first + at_once, stop))
                yield span, self._states(sums[:, first - done :], times[span], active), sums.shape[2]
            if self.threshold:
                active = sizes >= self.threshold
                active[0] = True
            if stop < len(times):
                self.state[...] = state
            now, done = later, stop

    def _step_end(self, norm: float, now: float, done: int) -> float:
        """Return the end of a step from a state of this `norm`. The steps share the time left equally."""
        limit = min(self.scratch.tau, _MOST_TURNS / (1 - self.q + _LEAST_TURNING))
        limit = min(limit, _FILTERED_TAU) if self.threshold else limit
        self.tau = faber.longest_step(norm * self.scratch.growth, limit, *self.accuracy) if norm else limit
        if self.tau < _SHORTEST_TAU:
            raise BlowUpError(self.generator.block, now / RAD_PER_FS)
        steps, pack_bytes = ceil(self.radius * (self.end - now) / self.tau), self.state[0].nbytes
        last = (
            min(done + most_sums(pack_bytes, pack_bytes * self.rows / self.layout.rows), len(self.times)) - 1
        )
        return min(now + (self.end - now) / steps if steps > 1 else self.end, float(self.times[last]))

    def _step(
        self, norm: float, active: np.ndarray, delays: np.ndarray, length: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Sum the series for the active ADOs of the present state, whose largest part is `norm`.

        Returns the sums [pack, delay, ado, ...] and the state after this `length`, which the next step will
        overwrite. Or returns None if the step was too long.
        """
        norms, tau, scratch = np.array([norm]), self.radius * length, self.scratch
        # The state at the end is just one more sum, unless the sums are products with a matrix.
        if self.matrix is None and not (len(delays) and delays[-1] == length):
            delays = np.append(delays, length)
        ring, sums, ends = self._room(active, len(delays))
        generator = self.generator if active.all() else self.generator.restricted(active)
        taus, ellipse = self.radius * np.append(delays.clip(min=0), length), (1 + self.q, self.radius, self.q)
        is_moving, count, added = tau > 0 and norms[0] > 0, 1, 0  # terms that are computed, and in the sums
        while added < count:
            needed = faber.terms_needed(norms, tau, *self.accuracy) if is_moving else 1
            if needed <= count or count == added + ring.shape[1]:
                least = _NEGLIGIBLE * self.accuracy[2] * norm / (norms.max() or 1)
                self._add(
                    ring, faber.coefficients(taus, self.q, count - 1, least)[:, added:], sums, ends, not added
                )
                added = count
            if needed > count:
                first, count = count, min(needed, added + ring.shape[1])
                found = fill_terms(generator, self.layout, ring, ellipse, self.threads, (first, count))
                norms = np.append(norms, found[len(norms) - first + 1 :])
                if np.isinf(norms[-1]) or faber.hump_share(norms, tau, *self.accuracy, len(norms)) > 1:
                    scratch.growth, scratch.tau = norms[np.isfinite(norms)] / norm, _RETREAT * tau
                    return None
        if is_moving and _STEP_GROWTH * tau > self.tau:  # a step that the times cut short says little
            scratch.growth, scratch.tau = norms / norm, _STEP_GROWTH * tau
        return sums, (sums if self.matrix is None else ends)[:, -1]

    def _room(self, active: np.ndarray, count: int) -> list[np.ndarray]:
        """Return three arrays [pack, number, active ado, ...]: the ring, `count` sums, and any further state.

        The ring's first term is the present state.
        """
        start = self.state if active is self.all_ados else self.state[:, active]
        pack_bytes, (pack_count, ados, rows, *row) = start[0].nbytes, start.shape
        length = ring_length(pack_bytes, count * pack_bytes * self.rows / rows)
        numbers = (length, rows), (count, self.rows), (int(self.matrix is not None), rows)
        shapes = [(pack_count, number, ados, own_rows, *row) for number, own_rows in numbers]
        stops = np.cumsum([prod(shape) for shape in shapes]).tolist()
        memory = self.scratch.array(stops[-1], start.dtype)
        arrays = [
            memory[stop - prod(shape) : stop].reshape(shape)
            for stop, shape in zip(stops, shapes, strict=True)
        ]
        arrays[0][:, 0] = start
        return arrays

    def _add(
        self, ring: np.ndarray, weights: np.ndarray, sums: np.ndarray, ends: np.ndarray, is_first: bool
    ) -> None:
        """Add the ring's first terms to the sums. The last row of `weights` [time, term] is for `ends`."""
        weights, ados, chunk = weights.astype(ring.dtype, order="C"), ring.shape[2], self.layout.chunk
        at_once = (
            -(-ados // self.threads) if self.matrix is None else max(1, _CACHED_BYTES // ring[0, :, 0].nbytes)
        )

        def add_some_ados(pack: int, first: int) -> None:
            terms, some = ring[pack], (first, first, min(at_once, ados - first))
            if self.matrix is not None:
                packs.add_terms(terms, weights[-1:], ends[pack], some, is_first, chunk)
                shape = weights.shape[1], some[2], *sums.shape[3:]
                terms, some = packs.aligned(prod(shape), ring.dtype).reshape(shape), (0, *some[1:])
                packs.multiply_rows(self.matrix, ring[pack], first, terms, chunk)
            packs.add_terms(terms, weights[:-1], sums[pack], some, is_first, chunk)

        parts = ((pack, first) for pack in range(len(ring)) for first in range(0, ados, at_once))
        run_in_threads([partial(add_some_ados, *part) for part in parts], self.threads)

    def _states(self, sums: np.ndarray, times: np.ndarray, active: np.ndarray) -> np.ndarray:
        """Return the view of the first `sums`, those at `times`, as [time, vector, ado, element]."""
        layout, dtype, ados = self.layout, self.generator.complex_type, np.flatnonzero(active)
        phases = np.exp(-1j * self.generator.frequency * times).astype(dtype)
        shape, is_viewed = (
            (len(times), self.count, len(active), len(self.viewed_ado)),
            self.view is not np.asarray,
        )
        states = np.zeros(shape, dtype) if len(ados) < len(active) else np.empty(shape, dtype)
        at_once = (
            max(1, _CACHED_BYTES // sums[0, : len(times), 0].nbytes)
            if is_viewed
            else -(-len(ados) // self.threads)
        )

        def unpack_some_ados(pack: int, first: int) -> None:
            some, vector, source = ados[first : first + at_once], pack * layout.width, sums[pack].view(dtype)
            if not is_viewed:
                packs.unpack(source, first, phases, layout.columns, states, vector, some)
                return
            target = states[:, vector : vector + layout.width]
            whole = np.empty((*target.shape[:2], len(some), layout.rows * layout.columns), dtype)
            packs.unpack(source, first, phases, layout.columns, whole, 0, np.arange(len(some)))
            target[:, :, some] = self.view(whole)

        parts = ((pack, first) for pack in range(len(sums)) for first in range(0, len(ados), at_once))
        run_in_threads([partial(unpack_some_ados, *part) for part in parts], self.threads)
        return states

    def _expected_sizes(self, state: np.ndarray, step: float) -> np.ndarray:
        """Return each ADO's largest element, or what its neighbours would feed it in a step, if more."""
        terms = np.stack([state, state], axis=1)
        fill_terms(self.generator, self.layout, terms, _PLAIN_PRODUCT, self.threads, (1, 2))
        size, rate = np.abs(terms).reshape(*terms.shape[:3], -1).max(axis=(0, 3))
        return np.asarray(np.maximum(size, rate * step / (1 + step * self.generator.damping)))


def run_in_threads(calls: Sequence[Callable[[], None]], threads: int) -> None:
    """Run all calls on at most `threads` threads, this one included. Each takes the next waiting call."""
    waiting = iter(calls)

    def work() -> None:
        for call in waiting:
            call()

    if (more_threads := min(threads, len(calls)) - 1) < 1:
        return work()
    with _blas().limit(limits=1):  # the threads of BLAS would wait for the cores that these hold
        others = [_pool(threads).submit(work) for _ in range(more_threads)]
        try:
            work()
        finally:
            for other in others:
                other.result()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_pool = cache(ThreadPoolExecutor)  # one for each number of threads
os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads
