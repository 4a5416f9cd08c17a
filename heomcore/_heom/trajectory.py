"""Propagating many initial states, the *sources*, along one delay, at as little cost as possible.

`trajectory` propagates the sources and compresses their states as they come, so that the states at all times
are never held together. In the blocks gg and ee, which relax during the waiting time, it saves work in two
further ways.

**A shrinking batch.** As coherences die, the states of the sources become alike. So a `Batch` cuts the delay
into *legs* of growing length. After each leg it goes on with only as many combinations of its vectors as
still differ. A small matrix, the *mixing*, gives the state of each source from those vectors.

**A reduced model for long waits.** The late legs all have the same length, the *period*. Let P = exp(G ×
period), and let the rows of V be orthonormal vectors that span the states of the last few periods. Then

    V P = A V + R,

with a small matrix A and a residual R. A state c V becomes c Aⁿ V after n periods, and is then off by at most
Σ_k |c A^k R|. `slow_modes` checks that sum. Once it is small enough, powers of A replace all further periods.
Until then plain propagation goes on, so a model that does not hold is never used. An undamped vibration
has too many slow motions for such a model. If the block is small, `squaring` then takes over.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from heomcore._heom.compression import LowRankBasis, combined, coordinates, largest_part
from heomcore._heom.generator import Generator
from heomcore._heom.layout import FEW_TIMES, leg_lengths
from heomcore._heom.propagator import BlowUpError, Scratch, StepControl, propagate
from heomcore._heom.squaring import MOST_ELEMENTS, DenseGenerator
from heomcore._spectroscopy.engine import AdoMap, Progress, Trajectory, largest_norm
from heomcore._units import RAD_PER_FS

_WORTHWHILE = 1e6  # legs pay from this much work: multiply-adds of a product × packs × delay / first leg
_SHRINKING_SHARE = 0.2  # each leg may use this share of the squared loss that is still allowed
_FEWEST_PERIODS = 2  # a reduced model is tried only if it would save more periods than this
_REMEMBERED = 48  # vectors of earlier periods that are kept for building that model
# The relative singular values at which its basis is cut, tried in turn. From some point on they are noise.
_CUTOFFS, _FINE_CUTOFFS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7), (1e-8, 1e-9, 1e-10, 1e-11, 1e-12)
# A relative loss below this needs all digits of the `coordinates`: it is summed over hundreds of periods.
# That is so for a tight tolerance, and for a signal that has all but decayed by the first waiting time.
_FINE_LOSS = 1e-5
_PRODUCTS_PER_RADIAN = 2.5  # of a Faber series: see `Generator.ellipse`
_WORTH_SQUARING = 1e8  # multiply-adds, or a few hundredths of a second: less work is just propagated


def trajectory(
    generator: Generator,
    states: np.ndarray,
    times: np.ndarray,
    stepping: StepControl,
    compression: float,
    *,
    shrinking: float = 0.0,
    norm: float | None = None,
    weights: np.ndarray | None = None,
    progress: Progress | None = None,
    view: AdoMap | None = None,
) -> Trajectory:
    """Propagate `states` [source, ado, ket, bra] to `times` in fs, which may come in any order.

    Args:
        compression: The norm that compression may take from any state, relative to `norm`. At 0, the basis
            of the result is the states themselves, time by time.
        shrinking: The relative norm that a `Batch` may lose. Above 0, it needs equal `weights` and no filter.
        norm: By default, the norm of the largest initial state.
        weights: How much the state at each time counts. A state of little weight is compressed more roughly.
            One of weight 0 is not computed, and is returned as zero.
        view: A linear map on ADOs [..., ket, bra]. Only its result is kept, and the norms are those of it.
    """
    weights = np.ones(len(times)) if weights is None else weights
    live = weights > 0
    distinct, first, position = np.unique(times[live], return_index=True, return_inverse=True)
    scales = weights[live][first].astype(generator.precision)
    vectors = states.reshape(*states.shape[:2], states.shape[2] * states.shape[3])
    viewed = view(states) if view else states
    shape, dtype = viewed.shape[1:], generator.complex_type
    norm = largest_norm(viewed) if norm is None else norm
    flat_view = _on_flat_ados(view, states.shape[2:], prod(shape[1:])) if view else np.asarray
    batch, parts = Batch(generator, vectors, distinct, stepping, shrinking * norm, flat_view), []
    compression_pays = len(distinct) > FEW_TIMES or not batch.has_legs
    low_rank = LowRankBasis(prod(shape), dtype, compression_pays * compression * norm)
    active = np.zeros(len(distinct), int)
    for piece in batch:
        if len(piece.times):
            if scales.min() < 1:
                piece.states[...] *= scales[piece.times, None, None, None]
            rows = low_rank.add(piece.states.reshape(-1, prod(shape))).reshape(piece.states.shape[:2])
            parts.append((piece.times, piece.mixing.astype(dtype), rows[piece.which]))
            active[piece.times] = np.maximum(active[piece.times], piece.active)
        if progress:
            progress(piece.done)

    # So far the coefficients belong to the batch's vectors. The mixing turns them into those of the sources.
    of_rows, basis, loss = low_rank.finish()
    of_sources = np.zeros((len(distinct), len(states), len(basis)), dtype)
    for part_times, mixing, rows in parts:
        of_sources[part_times] += mixing @ of_rows[rows]
    if not compression and batch.has_legs:
        basis = of_sources.reshape(-1, len(basis)) @ basis
        of_sources = np.eye(len(basis), dtype=dtype).reshape(*of_sources.shape[:2], -1)
    coefficients, counts = np.zeros((len(times), *of_sources.shape[1:]), dtype), np.zeros(len(times), int)
    coefficients[live], counts[live] = (of_sources / scales[:, None, None])[position], active[position]
    loss = float(np.hypot(loss, batch.loss))
    return Trajectory(coefficients, basis.reshape(len(basis), *shape), counts, loss / (norm or 1))


def _on_flat_ados(view: AdoMap, shape: tuple[int, ...], size: int) -> AdoMap:
    """Turn a map on ADOs of this `shape` into one from flat ADOs [..., element] to [..., size]."""
    return lambda flat: view(flat.reshape(*flat.shape[:-1], *shape)).reshape(*flat.shape[:-1], size)


class Piece(NamedTuple):
    """A part of a `Batch`'s result: add mixing[i] @ states[which[i]] to the sources at time `times[i]`."""

    times: np.ndarray  # positions among the batch's times
    which: np.ndarray  # several times can share the same `states`, if they lie whole periods apart
    mixing: np.ndarray  # [time, source, vector]
    states: np.ndarray  # [distinct delay, vector, ado, element]
    active: int  # the number of ADOs that the filter kept
    done: float  # the share of the batch's work that is done, at least


class Period(NamedTuple):
    """Some vectors [vector, ado, element], and what one period of propagation made of them."""

    before: np.ndarray
    after: np.ndarray


class Batch:
    """The propagation of `vectors` [source, ado, element] to rising `times` in fs, as ever fewer vectors.

    Iterating over it yields the result as `Piece`s. No source loses more than a norm of `allowed`, and
    afterwards `loss` bounds what any has lost. If `allowed` is 0 there is a single leg, and nothing is lost.
    Only then may the pieces be a `view` of the states, since later legs need the states themselves.
    """

    def __init__(
        self,
        generator: Generator,
        vectors: np.ndarray,
        times: np.ndarray,
        stepping: StepControl,
        allowed: float,
        view: AdoMap = np.asarray,
    ) -> None:
        assert view is np.asarray or not allowed
        self._generator, self._times, self._allowed, self._view = generator, times, allowed, view
        self._stepping = replace(stepping, size=(size := largest_part(vectors)))
        self._vectors, self._mixing = vectors, np.eye(len(vectors))  # the sources are mixing @ vectors
        self._now, self._end, self._reached = 0.0, float(times[-1]), 0  # `_reached` counts the times passed
        self._spent = 0.0  # the work so far, in vectors × fs
        self._scratch, self.loss = Scratch(), 0.0
        self._dense: DenseGenerator | None = None
        self._is_fine = allowed < _FINE_LOSS * size
        self._first_leg, self._period = leg_lengths(generator.ellipse()[0], self._end)
        # Legs gain nothing if all vectors fit into one pack, unless the delay is long enough for a model.
        packs = generator.layout(len(vectors)).packs(len(vectors))
        can_gain = allowed > 0 and (packs > 1 or self._end > (2 + _FEWEST_PERIODS) * self._period)
        self.has_legs = can_gain and generator.work * packs * self._end / self._first_leg > _WORTHWHILE

    def __iter__(self) -> Iterator[Piece]:
        """Yield the states at the times in pieces, and shrink the batch after each leg."""
        leg, period = self._first_leg, self._period
        recent: list[Period] = []
        while self.has_legs and self._now + 1.5 * leg < self._end:
            before, after = self._vectors, np.empty(self._vectors.shape, self._generator.complex_type)
            yield from self._leg(leg, after)
            waits, allowed, model = self._times[self._reached :] - self._now, self._still_allowed, None
            if leg == period and self._end - self._now > _FEWEST_PERIODS * period:
                forgotten = max(len(recent) - _REMEMBERED // len(before), 0)
                recent = [*recent[forgotten:], Period(before, after)]
                counts, remainders = np.divmod(waits, period)
                model = slow_modes(
                    recent, self._mixing, counts.astype(int), allowed, all_digits=self._is_fine
                )
            if not model and (dense := self._dense_if_cheaper(after)):
                step, share = self._first_leg, _SHRINKING_SHARE * allowed
                counts, remainders = np.divmod(waits, step)
                model = dense.advanced(self._mixing, after, step, counts.astype(int), share)
            if model:
                # The model covers the whole periods. Its few vectors are propagated for the remainders.
                mixing, self._vectors, loss = model
                self.loss = float(np.hypot(self.loss, loss))
                yield from self._pieces(remainders.round(9), mixing)
                break
            self._shrink(after)
            leg = min(self._now, period)  # each leg doubles the time, until it is a period long
        else:
            yield from self._leg(np.inf)
        self._scratch = Scratch()  # this frees the memory of the series, which compression can use

    @property
    def _still_allowed(self) -> float:
        """The loss that is left to spend. Losses add in quadrature."""
        return float(np.sqrt(self._allowed**2 - self.loss**2))

    def _dense_if_cheaper(self, vectors: np.ndarray) -> DenseGenerator | None:
        """Return the dense generator once squaring costs less than the work done and than the work left.

        A reduced model may still hold after the next period. By waiting so long, at most half is wasted.
        """
        products_per_fs = _PRODUCTS_PER_RADIAN * self._generator.ellipse()[0] * RAD_PER_FS
        to_come, size = len(vectors) * (self._end - self._now), vectors[0].size
        affordable = min(self._spent, to_come) * products_per_fs * self._generator.work
        if size > MOST_ELEMENTS or affordable < max(_WORTH_SQUARING, size * self._generator.work):
            return None
        self._dense = self._dense or DenseGenerator.of(self._generator, vectors)
        return self._dense if self._dense.work < affordable else None

    def _leg(self, length: float, final: np.ndarray | None = None) -> Iterator[Piece]:
        """Yield the pieces of the next `length` fs, and write the vectors at the leg's end into `final`."""
        delays = self._times[self._reached :] - self._now
        delays = delays[delays <= length]
        mixing = np.broadcast_to(self._mixing, (len(delays), *self._mixing.shape))
        yield from self._pieces(delays, mixing, length, final)
        self._now, self._reached = self._now + length, self._reached + len(delays)

    def _pieces(
        self, delays: np.ndarray, mixing: np.ndarray, length: float = 0.0, final: np.ndarray | None = None
    ) -> Iterator[Piece]:
        """Propagate the present vectors by `delays`, which lead to the next times, and yield the pieces.

        `mixing` is [time, source, vector]. If `final` is given, it gets the vectors after `length` fs.
        """
        distinct, which = np.unique(delays, return_inverse=True)
        stops = distinct if final is None else np.union1d(distinct, length)
        vectors, span, end = self._vectors, float(stops[-1]), self._end or 1.0
        stepping = replace(self._stepping, tolerance=self._stepping.tolerance * span / end)  # the leg's share
        whole_work = self._spent + len(vectors) * (span if final is None else end - self._now)
        try:
            for found in propagate(self._generator, vectors, stops, stepping, self._scratch, self._view):
                first, stop = found.times.start, found.times.stop
                if final is not None and stop == len(stops):
                    final[found.vectors] = found.states[-1]
                served = np.flatnonzero((first <= which) & (which < stop))
                spent = self._spent + found.vectors.start * span + found.states.shape[1] * stops[stop - 1]
                yield Piece(
                    self._reached + served,
                    which[served] - first,
                    mixing[served, :, found.vectors],
                    found.states[: len(distinct) - first],
                    found.active,
                    spent / (whole_work or 1),
                )
        except BlowUpError as error:  # its time counts from the start of this leg
            raise BlowUpError(self._generator.block, self._now + (error.time or 0)) from None
        self._spent += len(vectors) * span

    def _shrink(self, vectors: np.ndarray) -> None:
        """Go on with as few of the leading singular vectors of `vectors` as the allowed loss permits."""
        directions, sizes, _ = np.linalg.svd(coordinates([vectors], all_digits=self._is_fine))
        mixing = self._mixing @ directions
        # tails[k] is the largest squared loss of any source, if only the first k directions are kept.
        tails = np.cumsum((np.abs(mixing * sizes) ** 2)[:, ::-1], axis=1).max(axis=0)[::-1]
        needed = max(int((tails > _SHRINKING_SHARE * self._still_allowed**2).sum()), 1)
        # A pack that is partly empty costs as much as a full one, so the last pack is filled up.
        in_full_packs = needed - needed % self._generator.layout(needed).width
        last_width = self._generator.layout(needed - in_full_packs).width
        count = min(in_full_packs + last_width * ceil((needed - in_full_packs) / last_width), len(vectors))
        self._mixing, self._vectors = mixing[:, :count], combined(directions[:, :count].conj().T, vectors)
        self.loss = float(np.sqrt(self.loss**2 + tails[count:].max(initial=0)))


def slow_modes(
    recent: Sequence[Period],
    mixing: np.ndarray,
    counts: np.ndarray,
    allowed: float,
    *,
    all_digits: bool = False,
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Try to predict the sources after whole periods, by the reduced model of the module's docstring.

    The sources are now `mixing` @ the last period's `after`. They are wanted after each of the rising
    `counts` of further periods. For `all_digits`, see `coordinates`.

    Returns:
        A mixing [count, source, mode], the modes [mode, ado, element] that it combines, and a bound on the
        error. Or None, if no model keeps that error within `allowed`.
    """
    starts = [period.before for period in recent]
    ends, cutoffs = [period.after for period in recent], _CUTOFFS + _FINE_CUTOFFS * all_digits
    before, after = np.split(coordinates([*starts, *ends], all_digits=all_digits), 2)
    sources = mixing @ after[-mixing.shape[1] :]
    left, sizes, right = np.linalg.svd(before, full_matrices=False)
    for rank in sorted({int((sizes > cutoff * sizes[0]).sum()) for cutoff in cutoffs} - {0}):
        # V = recipe @ before, and so V P = recipe @ after.
        recipe, modes = (left[:, :rank] / sizes[:rank]).conj().T, right[:rank]
        if prediction := _predict(sources, modes, recipe @ after, counts, allowed):
            shares, loss = prediction
            # As in a trajectory, each vector is scaled to the size with which it enters the states.
            new_mixing, weights, turn = np.linalg.svd(shares.reshape(-1, rank), full_matrices=False)
            vectors = combined((weights[:, None] * turn) @ recipe, np.concatenate(starts))
            return new_mixing.reshape(*shares.shape[:2], -1), vectors, loss
    return None


def _predict(
    states: np.ndarray, modes: np.ndarray, images: np.ndarray, counts: np.ndarray, allowed: float
) -> tuple[np.ndarray, float] | None:
    """Step `states` through whole periods within the span of `modes`, V, whose `images` are V P.

    Returns the coefficients c Aⁿ [count, state, mode] for each n in `counts`, and the bound on their error.
    Returns None as soon as that bound exceeds `allowed`.
    """
    shares, step = states @ modes.conj().T, images @ modes.conj().T
    residual = np.linalg.qr((images - step @ modes).T).R.T  # a square matrix that gives the same norms as R
    losses, predicted = np.linalg.norm(states - shares @ modes, axis=1), []
    for periods in np.diff(counts, prepend=0):
        for _ in range(periods):
            losses, shares = losses + np.linalg.norm(shares @ residual, axis=1), shares @ step
            if losses.max() > allowed:
                return None
        predicted.append(shares)
    return (np.array(predicted), float(losses.max())) if losses.max() <= allowed else None
