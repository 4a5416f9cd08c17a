"""The propagator: exp(Gt) on some vectors at many times, with control of the error.

A *vector* is one state [ado, element] of a block, and G is that block's generator. One *step* goes like this:

1. The kernel computes a few dozen terms F_k ρ of the Faber series, by repeated products with G. It computes
   fewer if they reach the last time.
2. `faber.longest_step` finds from their sizes how far in time the series is accurate.
3. The series is summed at every wanted time within that reach, and at its end, where the next step starts.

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
from math import prod
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from heomcore._heom import faber, kernel, packs
from heomcore._heom.compression import largest_part
from heomcore._heom.generator import Generator
from heomcore._heom.layout import FEWEST_TERMS, Layout, term_count
from heomcore._spectroscopy.engine import AdoMap
from heomcore._units import RAD_PER_FS

_BLOW_UP = 1e7  # a state that has grown by this factor is taken for an unstable solution
_MISSED_FEED = 10.0  # a step is repeated if a dropped ADO would have exceeded the threshold by this factor
# The share of the spectrum's estimated height that the ellipse covers, by the length of the series. A short
# series does not notice the outermost eigenvalues, so a smaller ellipse gives it longer steps.
_SERIES_LENGTHS, _HEIGHTS = (14, 28, 56), (0.72, 0.87, 1.0)
_TERMS_PER_RADIAN = 2.5  # a term bridges about τ = 0.4
# The series is held to this share of the tolerance. Its error is estimated from real and imaginary parts, of
# which a modulus can be √2 times the larger, and from terms whose sizes are only extrapolated.
_ERROR_SHARE = 0.4
_STEP_GROWTH = 1.25  # a step aims at most this much further than the last one reached
# The terms that `faber.longest_step` needs to judge a series, and those that are added if it falls short.
_FEWEST_NORMS, _FURTHER_TERMS = 6, 3
_PLAIN_PRODUCT = (0.0, 1.0, 0.0)  # the (shift, radius, q) with which the term F_1 is simply Gρ

_OUTPUT_BYTES, _OUTPUT_SHARE = 2**26, 0.1  # states summed at once: their bytes, or their share of the terms'
_CACHED_BYTES = 2**20  # sums up to this size stay in the processor's cache until they are unpacked
# The multiply-adds of one product from which threads are used, and from which all threads share one pack.
_WORK_FOR_THREADS, _WORK_FOR_ALL_THREADS = 300_000, 10_000_000
_PARTS_A_THREAD = 4  # of such a pack, so that a thread that is held up delays the others little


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
    """Memory for the terms of a series, reused by one pack after another. Fresh memory is slow at first."""

    def __init__(self) -> None:
        self._memory = np.empty(0, np.uint8)

    def array(self, size: int, precision: np.dtype) -> np.ndarray:
        """Return a flat array of `size` numbers. It overwrites the one that was returned before."""
        if len(self._memory) < (needed := size * precision.itemsize):
            self._memory = packs.aligned(needed, self._memory.dtype)
        return self._memory[:needed].view(precision)


def propagate(
    generator: Generator,
    vectors: np.ndarray,
    times: np.ndarray,
    stepping: StepControl,
    scratch: Scratch | None = None,
    view: AdoMap = np.asarray,
) -> Iterator[Snapshots]:
    """Yield exp(Gt) × `vectors` [vector, ado, element] at rising `times` in fs, piece by piece.

    A few vectors go through all times before the next ones start. `view` is applied to the states
    [..., element] while they are still in the cache, and only its result is returned.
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


def abreast(generator: Generator, threads: int) -> int:
    """Return how many packs step together: one for each thread, or only one if a product is costly."""
    return 1 if generator.work >= _WORK_FOR_ALL_THREADS else threads


def fill_terms(
    generator: Generator,
    layout: Layout,
    terms: np.ndarray,
    ellipse: tuple[float, float, float],
    threads: int,
    first: int = 1,
) -> np.ndarray:
    """Compute terms[pack, 1:] of the Faber series from terms[pack, 0], for `ellipse` = (shift, radius, q).

    Returns the largest real or imaginary part of each term. That is infinite from the term at which the
    series runs away. The terms before number `first` must be there already, and most of their sizes are left
    at zero.
    """
    count, orders, ados = terms.shape[:3]
    parts_a_thread = _PARTS_A_THREAD if generator.work >= _WORK_FOR_ALL_THREADS else 1
    parts = 1 if threads < 2 * count else threads * parts_a_thread  # into which a pack's ADOs are cut
    norms, tables = np.zeros((count, parts, orders)), generator.tables(layout)
    recur = kernel.recur_listed if layout.is_listed else kernel.recur
    spans = [(ados * part // parts, ados * (part + 1) // parts) for part in range(parts)]
    # Threads that share a pack need each other's results, so they meet after every product.
    for ks in [(first, orders)] if parts == 1 else [(k, k + 1) for k in range(first, orders)]:
        calls = [
            partial(recur, tables, terms[pack], norms[pack, part], ks, span, ellipse, layout.chunk)
            for pack in range(count)
            for part, span in enumerate(spans)
        ]
        run_in_threads(calls, threads)
        if np.isinf(norms[..., -1]).any():
            break
    else:  # the kernel measures a term as it reads it, which leaves the last
        norms[..., -1] = max(terms[:, -1].max(), -terms[:, -1].min())
    return np.asarray(norms.max(axis=(0, 1)))


def product(generator: Generator, vectors: np.ndarray) -> np.ndarray:
    """Return G × `vectors` [vector, ado, element]."""
    layout = generator.layout(len(vectors))
    terms = np.empty((layout.packs(len(vectors)), 2, vectors.shape[1], *layout.shape), generator.precision)
    packs.pack(vectors, layout, terms[:, 0])
    fill_terms(generator, layout, terms, _PLAIN_PRODUCT, 1)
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
        view: AdoMap,
    ) -> None:
        self.generator, self.layout, self.times, self.view = generator, layout, times, view
        self.count, self.size, self.threads = len(vectors), stepping.size or 0.0, stepping.threads
        self.threshold, self.end = stepping.threshold * self.size, float(times[-1])
        shape = layout.packs(len(vectors)), vectors.shape[1], *layout.shape
        self.order = term_count(prod(shape[1:]) * generator.precision.itemsize)  # of a full series
        expected = min(self.order, _TERMS_PER_RADIAN * generator.ellipse()[0] * self.end + FEWEST_TERMS)
        self.radius, self.q = generator.ellipse(float(np.interp(expected, _SERIES_LENGTHS, _HEIGHTS)))
        # Each step may err in proportion to its length τ = radius × time.
        self.error_rate = _ERROR_SHARE * stepping.tolerance * self.size / max(self.radius * self.end, 1e-300)
        self.last_tau = float(self.order)
        memory = scratch.array(prod(shape) * (self.order + 2), generator.precision)
        self.state, self.buffer = memory[: prod(shape)].reshape(shape), memory[prod(shape) :]
        packs.pack(vectors, layout, self.state)
        self.viewed_ado = view(np.zeros(vectors.shape[2], generator.complex_type))  # for its size only
        self.all_ados = np.ones(vectors.shape[1], bool)

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray, int]]:
        """Yield a slice of the times, the states at those times, and the number of active ADOs."""
        now, done, times = 0.0, 0, self.times
        active = self.all_ados  # the first step fills the hierarchy, so nothing is dropped before it
        output_bytes = self.count * len(active) * self.viewed_ado.nbytes
        at_once = max(1, int(max(_OUTPUT_BYTES, _OUTPUT_SHARE * self.buffer.nbytes) // output_bytes))
        while done < len(times):
            terms, step = self._expand(active, now)
            stop = len(times) if step >= self.end - now else int(np.searchsorted(times, now + step, "right"))
            # One pass over the terms gives the first outputs and the state at the end of the step. The filter
            # may need the old state again, so it must not be overwritten then.
            state = np.zeros_like(self.state) if self.threshold else self.state
            states = self._sum(terms, active, now, times[done : min(done + at_once, stop)], step, state)
            if self.threshold:
                sizes = self._expected_sizes(state, step)
                if (sizes[~active] > _MISSED_FEED * self.threshold).any():
                    active = self.all_ados  # a dropped ADO woke within the step, which is now taken again
                    continue
            for first in range(done, stop, at_once):
                span = slice(first, min(first + at_once, stop))
                states = states if first == done else self._sum(terms, active, now, times[span])
                yield span, states, terms.shape[2]
            if self.threshold:
                active = sizes >= self.threshold
                active[0] = True
            self.state, now, done = state, now + step, stop

    def _start_series(self, count: int, active: np.ndarray) -> np.ndarray:
        """Return room [pack, term, active ado, ...] for `count` terms, the first being the present state."""
        start = self.state if active is self.all_ados else self.state[:, active]
        terms = self.buffer[: start.size * count].reshape(len(start), count, *start.shape[1:])
        terms[:, 0] = start
        return terms

    def _expand(self, active: np.ndarray, now: float) -> tuple[np.ndarray, float]:
        """Expand the present state in the series. Return the terms, and the step that they can bridge."""
        tau_left = self.radius * (self.end - now)
        norm = max(float(self.state.max()), -float(self.state.min()))
        if not norm <= _BLOW_UP * self.size:
            raise BlowUpError(self.generator.block, now / RAD_PER_FS)
        if tau_left <= 0 or norm == 0:
            return self._start_series(1, active), self.end - now
        goal, terms = min(tau_left, _STEP_GROWTH * self.last_tau), self._start_series(self.order + 1, active)
        generator = self.generator if active.all() else self.generator.restricted(active)
        ellipse, epsilon = (1 + self.q, self.radius, self.q), float(np.finfo(terms.dtype).eps)
        order = max(faber.order_for(goal, self.q, max(self.error_rate * goal / norm, epsilon)), _FEWEST_NORMS)
        norms, tau, earlier = np.zeros(1), 0.0, -1.0
        # The terms may be larger than the state, and more of them are then needed, as long as that helps.
        while len(norms) <= self.order and np.isfinite(norms[-1]) and (earlier < tau < goal or not tau):
            known = terms[:, : min(order, self.order) + 1]
            further = fill_terms(generator, self.layout, known, ellipse, self.threads, len(norms))
            norms, order = np.append(norms[:-1], further[len(norms) - 1 :]), order + _FURTHER_TERMS
            usable, earlier = norms[np.isfinite(norms)], tau
            if len(usable) >= _FEWEST_NORMS:
                tau = faber.longest_step(usable, self.q, goal, self.error_rate, epsilon)
        if tau == 0:
            raise BlowUpError(self.generator.block, now / RAD_PER_FS)
        self.last_tau = tau
        return terms[:, : len(usable)], self.end - now if tau == tau_left else tau / self.radius

    def _sum(
        self,
        terms: np.ndarray,
        active: np.ndarray,
        now: float,
        times: np.ndarray,
        step: float = 0.0,
        state: np.ndarray | None = None,
    ) -> np.ndarray:
        """Sum the series at `times`, and return the view of those states as [time, vector, ado, element].

        If `state` is given, the packs at the time `now` + `step` are also written into it.
        """
        layout, dtype, ados = self.layout, self.generator.complex_type, np.flatnonzero(active)
        delays = times - now if state is None else np.append(times - now, step)
        taus = self.radius * np.maximum(delays, 0)
        weights = faber.coefficients(taus, self.q, terms.shape[1] - 1).astype(terms.dtype)
        phases = np.exp(-1j * self.generator.frequency * times).astype(dtype)
        shape = len(times), self.count, len(active), len(self.viewed_ado)
        states = np.zeros(shape, dtype) if len(ados) < len(active) else np.empty(shape, dtype)
        at_once = max(1, _CACHED_BYTES // (len(weights) * terms[0, 0, 0].nbytes))

        def sum_some_ados(pack: int, first: int) -> None:
            """Sum the series for the ADOs of one pack from `first` on, and store them as states."""
            some, vector = ados[first : first + at_once], pack * layout.width
            sums = packs.aligned(len(weights) * len(some) * prod(layout.shape), terms.dtype)
            sums = sums.reshape(len(weights), len(some), *layout.shape)
            packs.sum_terms(terms[pack], weights, first, sums, layout.chunk)
            places = some if self.threshold else slice(first, first + len(some))  # a slice is faster
            if state is not None:
                state[pack, places] = sums[-1]
            if self.view is np.asarray:
                packs.unpack(sums.view(dtype), phases, layout.columns, states, vector, some)
                return
            target = states[:, vector : vector + layout.width]
            whole = np.empty((*target.shape[:2], len(some), layout.rows * layout.columns), dtype)
            packs.unpack(sums.view(dtype), phases, layout.columns, whole, 0, np.arange(len(some)))
            target[:, :, places] = self.view(whole)

        parts = ((pack, first) for pack in range(len(terms)) for first in range(0, len(ados), at_once))
        run_in_threads([partial(sum_some_ados, *part) for part in parts], self.threads)
        return states

    def _expected_sizes(self, state: np.ndarray, step: float) -> np.ndarray:
        """Return each ADO's largest element, or what its neighbours would feed it in a step, if more."""
        terms = np.stack([state, state], axis=1)
        fill_terms(self.generator, self.layout, terms, _PLAIN_PRODUCT, self.threads)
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
