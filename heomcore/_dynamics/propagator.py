"""Propagation of a batch of vectors to given times, with error control and the on-the-fly filter."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from heomcore._dynamics import faber, kernel
from heomcore._dynamics.generator import Generator
from heomcore._dynamics.layout import FEWEST_TERMS, pack_width, term_count
from heomcore._units import RAD_PER_FS

_OUTPUT_BYTES = 2**26
_WORK_FOR_THREADS = 300_000
_BLOW_UP = 1e7
_MISSED_FEED = 10.0


class BlowUpError(ArithmeticError):
    """The truncated hierarchy has a growing solution."""

    def __init__(self, block: str, time: float | None = None) -> None:
        self.time = time
        when = "" if time is None else f" by {time:.0f} fs"
        super().__init__(f"the hierarchy's {block} dynamics blow up{when}")


@dataclass(frozen=True)
class StepControl:
    """`tolerance` and `threshold` are relative to `size`, by default the initial vectors' largest element."""

    tolerance: float
    threshold: float = 0.0  # of the filter
    threads: int = 1
    size: float | None = None


class Snapshots(NamedTuple):
    times: slice
    vectors: slice
    states: np.ndarray  # complex [time, vector, ado, element]
    active: int  # ADOs that the filter kept


class Scratch:
    """Room for a series' terms, for one stepper after another: fresh memory is slow on its first use."""

    def __init__(self) -> None:
        self._memory = np.empty(0, np.uint8)

    def array(self, size: int, precision: np.dtype) -> np.ndarray:
        if len(self._memory) < (needed := size * precision.itemsize):
            self._memory = kernel.aligned(needed, self._memory.dtype)
        return self._memory[:needed].view(precision)


def propagate(
    generator: Generator,
    vectors: np.ndarray,
    times: np.ndarray,
    stepping: StepControl,
    scratch: Scratch | None = None,
) -> Iterator[Snapshots]:
    """Yield exp(Gt) × vectors [vector, ado, element] at rising times in fs, piece by piece."""
    width = pack_width(len(vectors), generator.precision)
    threads = stepping.threads if generator.work >= _WORK_FOR_THREADS else 1
    size = stepping.size or float(np.abs(vectors).max(initial=0))
    end, scratch = float(times[-1]) * RAD_PER_FS, scratch or Scratch()
    for first in range(0, len(vectors), width * threads):
        members = slice(first, min(first + width * threads, len(vectors)))
        state = kernel.pack(vectors[members], width, generator.precision)
        stepper = _FaberStepper(generator, state, size, stepping, threads, end, scratch)
        yield from stepper.through(times * RAD_PER_FS, members)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads


def fill_terms(
    generator: Generator, terms: np.ndarray, ellipse: tuple[float, float, float], threads: int
) -> np.ndarray:
    """Fill terms[pack, 1:] from terms[pack, 0], and return each term's largest part."""
    packs, orders, ados = terms.shape[:3]
    width = (0,) * terms.shape[-1]
    norms = np.zeros((max(packs, threads), orders))

    def run(part: int, pack: int, k: tuple[int, int], span: tuple[int, int]) -> None:
        kernel.recur(generator.tables, terms[pack], norms[part], k, span, ellipse, width)

    def together(calls: list[tuple[int, int, tuple[int, int], tuple[int, int]]]) -> None:
        others = [_pool(threads).submit(run, *call) for call in calls[1:]]
        run(*calls[0])
        for other in others:
            other.result()

    if threads < 2 * packs:
        calls = [(pack, pack, (1, orders), (0, ados)) for pack in range(packs)]
        for first in range(0, packs, threads):
            together(calls[first : first + threads])
    else:  # few vectors: threads share out the ADOs, and meet after every product
        edges = [ados * part // threads for part in range(threads + 1)]
        for pack in range(packs):
            earlier = norms.copy()
            for k in range(1, orders):
                together(
                    [(part, pack, (k, k + 1), (edges[part], edges[part + 1])) for part in range(threads)]
                )
            np.maximum(norms, earlier, out=norms)
    largest: np.ndarray = norms.max(axis=0)
    return largest


def product(generator: Generator, vectors: np.ndarray) -> np.ndarray:
    """G × vectors [vector, ado, element]."""
    packs = kernel.pack(vectors, pack_width(len(vectors), generator.precision), generator.precision)
    terms = np.stack([packs, packs], axis=1)
    fill_terms(generator, terms, (0.0, 1.0, 0.0), 1)
    lanes = np.moveaxis(terms[:, 1, :, :, 0] + 1j * terms[:, 1, :, :, 1], -1, 1)
    centred = lanes.reshape(-1, *vectors.shape[1:])[: len(vectors)]
    products: np.ndarray = centred - 1j * generator.frequency * vectors
    return products


class _FaberStepper:
    """Packs that step together. Times here are in 1/cm⁻¹."""

    def __init__(
        self,
        generator: Generator,
        state: np.ndarray,
        size: float,
        stepping: StepControl,
        threads: int,
        end: float,
        scratch: Scratch,
    ) -> None:
        self.generator, self.state, self.size, self.threads, self.end = generator, state, size, threads, end
        self.threshold = stepping.threshold * size
        half_width, self.radius = generator.half_width, generator.radius
        # q and 1 + q are exact in single precision, or their rounding would act as a decay rate.
        self.q = round(2**12 * (half_width - generator.half_height) / (2 * self.radius)) / 2**12
        self.ellipse = (1 + self.q, float(self.radius), self.q)
        self.error_rate = stepping.tolerance * size / max(self.radius * end, 1e-300)
        self.most = term_count(state[0].nbytes)
        self.buffer = scratch.array(state.size * (self.most + 1), state.dtype)
        self.everything = np.ones(state.shape[1], bool)
        self.reach = float(self.most)  # radius × the next step, at most

    def through(self, times: np.ndarray, members: slice) -> Iterator[Snapshots]:
        now, done = 0.0, 0
        active = self.everything  # the first step fills the hierarchy, so nothing is dropped before it
        while done < len(times):
            terms, step = self._expand(active, now)
            stop = len(times) if step >= self.end - now else int(np.searchsorted(times, now + step, "right"))
            chunk = max(1, _OUTPUT_BYTES // self.state.nbytes)
            spans = [slice(first, min(first + chunk, stop)) for first in range(done, stop, chunk)]
            # One pass over the terms serves the first outputs and the end of the step.
            sums = self._sums(terms, np.append(times[done : min(done + chunk, stop)] - now, step))
            state = self._on_all_ados(np.array([pack[-1] for pack in sums]), active)
            following = active
            if self.threshold:
                level = self._levels(state, step)
                if (level[~active] > _MISSED_FEED * self.threshold).any():
                    active = self.everything  # an ADO woke within the step: take the step again with it
                    continue
                following = level >= self.threshold
                following[0] = True
            for span in spans:
                sums = sums if span is spans[0] else self._sums(terms, times[span] - now)
                states = self._states(sums, times[span], active, members.stop - members.start)
                yield Snapshots(span, members, states, terms.shape[2])
            self.state, active, now, done = state, following, now + step, stop

    def _terms(self, count: int, active: np.ndarray) -> np.ndarray:
        start = self.state if active is self.everything else self.state[:, active]
        terms = self.buffer[: start.size * count].reshape(len(start), count, *start.shape[1:])
        terms[:, 0] = start
        return terms

    def _expand(self, active: np.ndarray, now: float) -> tuple[np.ndarray, float]:
        """The series' vectors from the present state, and the step that they can bridge."""
        left = self.radius * (self.end - now)
        norm = max(float(self.state.max()), -float(self.state.min()))
        if not norm <= _BLOW_UP * self.size:
            raise BlowUpError(self.generator.block, now / RAD_PER_FS)
        if left <= 0 or norm == 0:
            return self._terms(1, active), self.end - now
        terms = self._terms(min(self.most, int(2.5 * left) + FEWEST_TERMS) + 1, active)
        generator = self.generator if active.all() else self.generator.restricted(active)
        norms = fill_terms(generator, terms, self.ellipse, self.threads)
        norms[0] = norm
        usable = int(np.isfinite(norms).sum())
        epsilon = float(np.finfo(terms.dtype).eps)
        limit = min(left, 1.5 * self.reach)
        tau = faber.longest_step(norms[:usable], self.q, limit, self.error_rate, epsilon) if usable > 5 else 0
        if tau == 0:
            raise BlowUpError(self.generator.block, now / RAD_PER_FS)
        self.reach = tau
        return terms[:, :usable], self.end - now if tau == left else tau / self.radius

    def _sums(self, terms: np.ndarray, delays: np.ndarray) -> list[np.ndarray]:
        """For each pack, the series' sum at each delay."""
        taus = self.radius * np.maximum(delays, 0)
        weights = faber.coefficients(taus, self.q, terms.shape[1] - 1).astype(terms.dtype)
        return [
            (weights @ pack.reshape(len(pack), -1)).reshape(len(delays), *pack.shape[1:]) for pack in terms
        ]

    def _on_all_ados(self, kept: np.ndarray, active: np.ndarray) -> np.ndarray:
        if active is self.everything:
            return kept
        state = np.zeros_like(self.state)
        state[:, active] = kept
        return state

    def _states(
        self, sums: list[np.ndarray], times: np.ndarray, active: np.ndarray, count: int
    ) -> np.ndarray:
        dtype = self.generator.complex_type
        states = np.zeros((len(times), count, *self.state.shape[1:3]), dtype)
        phases = np.exp(-1j * self.generator.frequency * times).astype(dtype)
        for number, packs in enumerate(sums):
            kernel.unpack(
                packs[: len(times)], phases, np.flatnonzero(active), number * packs.shape[-1], states
            )
        return states

    def _levels(self, state: np.ndarray, step: float) -> np.ndarray:
        """By ADO, its largest element, or what its neighbours would feed it in a step if that is more."""
        terms = np.stack([state, state], axis=1)
        fill_terms(self.generator, terms, (0.0, 1.0, 0.0), self.threads)
        size, change = np.abs(terms).reshape(*terms.shape[:3], -1).max(axis=(0, 3))
        levels: np.ndarray = np.maximum(size, change * step / (1 + step * self.generator.damping))
        return levels
