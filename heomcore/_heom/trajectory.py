"""Propagating many initial states, the *sources*, along one delay, at as little cost as possible.

`trajectory` propagates the sources and compresses their states as they come, so that the states at all times
are never held together. In the blocks gg and ee, which relax during the waiting time, it saves work in two
further ways.

**A shrinking batch.** As coherences die, the states of the sources become alike. So a `Batch` cuts the delay
into *legs* of growing length. After each leg it goes on with only as many combinations of its vectors as
still differ. A small matrix, the *mixing*, gives the state of each source from those vectors. The
combinations are taken among the vectors' *rows*, which `hermitian` explains.

The work of compressing grows as the square of the rank, and far-apart legs have few states in common. So once
the basis is large, the next leg starts a new *segment* of it.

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
from math import prod, sqrt
from typing import NamedTuple

import numpy as np

from heomcore._heom.compression import (
    LowRankBasis,
    combine_in_place,
    combined,
    largest_part,
    singular_directions,
)
from heomcore._heom.generator import Generator
from heomcore._heom.hermitian import Form
from heomcore._heom.layout import FEW_TIMES, leg_lengths, rows_and_columns
from heomcore._heom.propagator import BlowUpError, Scratch, StepControl, View, propagate
from heomcore._heom.squaring import MOST_ELEMENTS, DenseGenerator
from heomcore._spectroscopy.engine import AdoMap, Progress, Trajectory, largest_norm
from heomcore._spectroscopy.pathways import Product
from heomcore._units import RAD_PER_FS

_WORTHWHILE = 1e6  # legs pay from this much work: multiply-adds of a product × packs × delay / first leg
_PLAIN = Form()
_SHRINKING_SHARE = 0.2  # each leg may use this share of the squared loss that is still allowed
_SEGMENT_RANK = 128  # from here on, projecting a state on the basis costs more than carrying it along
_FEW_VECTORS = 8  # these fit into one pack, so a batch gains little by dropping some
_FEWEST_PERIODS = 2  # a reduced model is tried only if it would save more periods than this
_REMEMBERED = 48  # vectors of earlier periods that are kept for building that model
# The relative singular values at which its basis is cut, tried in turn. From some point on they are noise.
_CUTOFFS, _FINE_CUTOFFS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7), (1e-8, 1e-9, 1e-10, 1e-11, 1e-12)
# A relative loss below this needs all digits of the singular values: it is summed over hundreds of periods.
# That is so for a tight tolerance, and for a signal that has all but decayed by the first waiting time.
_FINE_LOSS = 1e-5
_PRODUCTS_PER_RADIAN = 2.5  # of a Faber series: see `Generator.ellipse`
_WORTH_SQUARING = 1e8  # multiply-adds, or a few hundredths of a second: less work is just propagated
_LISTING_PRODUCTS = 10  # a row of a dense generator takes as long as this many products, mostly for copying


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
    form: Form = _PLAIN,
    sparing: bool = False,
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
        form: How the states are held. With `compression`, the basis of the result consists of its rows.
        sparing: Whether to spend more time for a few basis vectors less.
    """
    weights = np.ones(len(times)) if weights is None else weights
    live = weights > 0
    distinct, first, position = np.unique(times[live], return_index=True, return_inverse=True)
    scales = weights[live][first].astype(generator.precision)
    vectors = states.reshape(*states.shape[:2], states.shape[2] * states.shape[3])
    viewed = view(states) if view else states
    shape, dtype = viewed.shape[1:], generator.complex_type
    norm = largest_norm(viewed) if norm is None else norm
    flat_view = _for_propagator(view, states.shape[2:], prod(shape[1:])) if view else np.asarray
    has_legs = _legs_pay(generator, len(vectors), float(distinct[-1]), shrinking * norm)
    form = form if compression or has_legs else _PLAIN
    batch = Batch(generator, vectors, distinct, stepping, shrinking * norm, flat_view, form)
    spread = sqrt(len(form.weights))  # the losses of the rows of one vector add in quadrature
    tolerance = (len(distinct) > FEW_TIMES or not has_legs) * compression * norm / spread
    low_rank = LowRankBasis(prod(shape), form.row_type(dtype), tolerance, sparing=sparing)
    segments, parts, leg, active = list[_Segment](), list[_Part](), 0.0, np.zeros(len(distinct), int)
    for piece in batch:
        if len(piece.times):
            if compression and piece.leg != leg and low_rank.rank > _SEGMENT_RANK:
                segments.append(_Segment.finished(low_rank, parts, len(states)))
                parts = []
            if scales.min() < 1:
                piece.states[...] *= scales[piece.times, None, None, None]
            rows = low_rank.add(piece.states.reshape(-1, prod(shape))).reshape(piece.states.shape[:2])
            parts.append(_Part(piece.times, piece.mixing.astype(dtype), rows[piece.which]))
            active[piece.times], leg = np.maximum(active[piece.times], piece.active), piece.leg
        if progress:
            progress(piece.done)
    segments.append(_Segment.finished(low_rank, parts, len(states)))

    basis, width = low_rank.vectors, max(segment.coefficients.shape[2] for segment in segments)
    of_sources, starts = np.zeros((len(distinct), len(states), width), dtype), np.zeros(len(distinct), int)
    for segment in segments:
        of_sources[segment.times, :, : segment.coefficients.shape[2]] = segment.coefficients
        starts[segment.times] = segment.first
    if not compression and has_legs:
        basis = form.mixed(of_sources.reshape(-1, width), basis.reshape(-1, *vectors.shape[1:]))
        of_sources = np.eye(len(basis), dtype=dtype).reshape(*of_sources.shape[:2], -1)
    if scales.min() < 1:
        of_sources /= scales[:, None, None]

    def at_all_times(values: np.ndarray) -> np.ndarray:
        spread_out = np.zeros((len(times), *values.shape[1:]), values.dtype)
        spread_out[live] = values[position]
        return spread_out

    loss = float(np.hypot(spread * max(segment.loss for segment in segments), batch.loss)) / (norm or 1)
    result = Trajectory(
        at_all_times(of_sources), basis.reshape(len(basis), *shape), at_all_times(active), loss
    )
    return replace(result, first=at_all_times(starts)) if len(segments) > 1 else result


class _Part(NamedTuple):
    """A `Piece` whose states have gone into a `LowRankBasis`, in which they have the numbers `rows`."""

    times: np.ndarray
    mixing: np.ndarray  # [time, source, row]
    rows: np.ndarray  # [time, row]


class _Segment(NamedTuple):
    """The sources at some consecutive times, as coefficients of some consecutive basis vectors."""

    times: slice
    coefficients: np.ndarray  # [time, source, basis vector]
    first: int  # the number of the first of those vectors
    loss: float

    @classmethod
    def finished(cls, low_rank: LowRankBasis, parts: Sequence[_Part], sources: int) -> "_Segment":
        """Finish the present segment of `low_rank`, and mix its rows into the sources."""
        first, (of_rows, loss) = low_rank.first, low_rank.finish()
        start = min((part.times[0] for part in parts), default=0)
        stop = max((part.times[-1] + 1 for part in parts), default=0)
        coefficients = np.zeros(
            (stop - start, sources, of_rows.shape[1]), np.result_type(of_rows, np.complex64)
        )
        for times, mixing, rows in parts:
            if low_rank.tolerance:
                coefficients[times - start] += mixing @ of_rows[rows].astype(mixing.dtype, copy=False)
            else:  # `of_rows` is a large identity
                coefficients[times[:, None] - start, :, rows] = mixing.swapaxes(1, 2)
        return cls(slice(start, stop), coefficients, first, loss)


def _legs_pay(generator: Generator, count: int, end: float, allowed: float) -> bool:
    """Say whether it is worth cutting a delay of `end` fs into legs, for `count` vectors.

    Legs gain nothing if all vectors fit into one pack, unless the delay is long enough for a reduced model.
    """
    first_leg, period = leg_lengths(generator.ellipse()[0], end)
    packs = generator.layout(count).packs(count)
    can_gain = allowed > 0 and (count > _FEW_VECTORS or end > (2 + _FEWEST_PERIODS) * period)
    return can_gain and generator.work * packs * end / first_leg > _WORTHWHILE


def _for_propagator(view: AdoMap, shape: tuple[int, ...], size: int) -> View:
    """Return the `View` for a map that takes ADOs of this `shape`, and leaves `size` elements of each."""
    if isinstance(view, Product) and view.side == "left" and rows_and_columns(*shape) == shape:
        return np.concatenate(view.dipoles)
    return lambda flat: view(flat.reshape(*flat.shape[:-1], *shape)).reshape(*flat.shape[:-1], size)


class Piece(NamedTuple):
    """A part of a `Batch`'s result: add mixing[i] @ states[which[i]] to the sources at time `times[i]`."""

    times: np.ndarray  # positions among the batch's times
    which: np.ndarray  # several times can share the same `states`, if they lie whole periods apart
    mixing: np.ndarray  # [time, source, row]
    states: np.ndarray  # [distinct delay, row, ado, element]
    active: int  # the number of ADOs that the filter kept
    leg: float  # the time at which its leg starts
    done: float  # the share of the batch's work that is done, at least


class Period(NamedTuple):
    """Some rows [row, ado, element], and what one period of propagation made of them."""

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
        view: View = np.asarray,
        form: Form = _PLAIN,
    ) -> None:
        assert view is np.asarray or not allowed
        self._generator, self._times, self._allowed, self._view = generator, times, allowed, view
        self._stepping = replace(stepping, size=(size := largest_part(vectors)))
        self._form, self._vectors = form, vectors
        self._mixing = form.on_rows(np.eye(len(vectors)))  # the sources are mixing @ the rows of the vectors
        self._now, self._end, self._reached = 0.0, float(times[-1]), 0  # `_reached` counts the times passed
        self._spent = 0.0  # the work so far, in vectors × fs
        self._scratch, self.loss = Scratch(), 0.0
        self._dense: DenseGenerator | None = None
        self._is_fine = allowed < _FINE_LOSS * size
        self._first_leg, self._period = leg_lengths(generator.ellipse()[0], self._end)
        self._has_legs = _legs_pay(generator, len(vectors), self._end, allowed)

    def __iter__(self) -> Iterator[Piece]:
        """Yield the states at the times in pieces, and shrink the batch after each leg."""
        form, period, recent = self._form, self._period, list[Period]()
        while self._has_legs and self._now + 1.5 * (leg := self._next_leg) < self._end:
            row_type = form.row_type(self._generator.complex_type)
            after = np.empty((self._mixing.shape[1], *self._vectors.shape[1:]), row_type)
            yield from self._leg(leg, after)
            waits, allowed, model = self._times[self._reached :] - self._now, self._still_allowed, None
            if leg == period and self._end - self._now > _FEWEST_PERIODS * period:
                forgotten = max(len(recent) - _REMEMBERED // len(self._vectors), 0)
                recent = [*recent[forgotten:], Period(form.split(self._vectors), after.copy())]
                counts, remainders = np.divmod(waits, period)
                model = slow_modes(
                    recent, self._mixing, counts.astype(int), allowed, all_digits=self._is_fine
                )
            if not model and (dense := self._dense_if_cheaper(after)):
                step, share = self._first_leg, _SHRINKING_SHARE * allowed
                counts, remainders = np.divmod(waits, step)
                sources = form.mixed(self._mixing.astype(complex), after)
                mixing, modes, loss = dense.advanced(sources, step, counts.astype(int), share)
                model = form.on_rows(mixing), form.split(modes.astype(self._generator.complex_type)), loss
            if model:
                # The model covers the whole periods. Its few vectors are propagated for the remainders.
                mixing, rows, loss = model
                self._vectors, self.loss = form.joined(rows), float(np.hypot(self.loss, loss))
                yield from self._pieces(remainders.round(9), mixing)
                break
            self._shrink(after)
            del after
        else:
            yield from self._leg(np.inf)
        self._scratch = Scratch()  # this frees the memory of the series, which compression can use

    @property
    def _next_leg(self) -> float:
        """The length of the next leg: the first times a power of two, which divides the time so far.

        A leg doubles that time if few vectors are left. Many vectors are worth shrinking twice as often.
        """
        done = round(self._now / self._first_leg)
        longest = max(done if len(self._vectors) <= _FEW_VECTORS else done // 2, 1)
        count = min(1 << longest.bit_length() - 1, done & -done or 1)
        return min(count * self._first_leg, self._period)

    @property
    def _still_allowed(self) -> float:
        """The loss that is left to spend. Losses add in quadrature."""
        return float(np.sqrt(self._allowed**2 - self.loss**2))

    def _dense_if_cheaper(self, rows: np.ndarray) -> DenseGenerator | None:
        """Return the dense generator once squaring costs less than the work done and than the work left.

        A reduced model may still hold after the next period. By waiting so long, at most half is wasted.
        """
        products_per_fs = _PRODUCTS_PER_RADIAN * self._generator.ellipse()[0] * RAD_PER_FS
        to_come, size = len(self._vectors) * (self._end - self._now), rows[0].size
        affordable = min(self._spent, to_come) * products_per_fs * self._generator.work
        of_listing = _LISTING_PRODUCTS * size * self._generator.work
        if size > MOST_ELEMENTS or affordable < max(_WORTH_SQUARING, of_listing):
            return None
        self._dense = self._dense or DenseGenerator.of(
            self._generator, self._form.mixed(np.eye(len(rows)), rows)
        )
        return self._dense if self._dense.work < affordable else None

    def _leg(self, length: float, final: np.ndarray | None = None) -> Iterator[Piece]:
        """Yield the pieces of the next `length` fs, and write the rows at the leg's end into `final`."""
        delays = self._times[self._reached :] - self._now
        delays = delays[delays <= length]
        mixing = np.broadcast_to(self._mixing, (len(delays), *self._mixing.shape))
        yield from self._pieces(delays, mixing, length, final)
        self._now, self._reached = self._now + length, self._reached + len(delays)

    def _pieces(
        self, delays: np.ndarray, mixing: np.ndarray, length: float = 0.0, final: np.ndarray | None = None
    ) -> Iterator[Piece]:
        """Propagate the present vectors by `delays`, which lead to the next times, and yield the pieces.

        `mixing` is [time, source, row]. If `final` is given, it gets the rows after `length` fs.
        """
        distinct, which = np.unique(delays, return_inverse=True)
        stops = distinct if final is None else np.union1d(distinct, length)
        vectors, span, end = self._vectors, float(stops[-1]), self._end or 1.0
        stepping = replace(self._stepping, tolerance=self._stepping.tolerance * span / end)  # the leg's share
        whole_work = self._spent + len(vectors) * (span if final is None else end - self._now)
        try:
            for found in propagate(self._generator, vectors, stops, stepping, self._scratch, self._view):
                first, stop, each = found.times.start, found.times.stop, len(self._form.weights)
                members = slice(each * found.vectors.start, min(each * found.vectors.stop, mixing.shape[2]))
                rows = self._form.split(found.states)[:, : members.stop - members.start]
                if final is not None and stop == len(stops):
                    final[members] = rows[-1]
                served = np.flatnonzero((first <= which) & (which < stop))
                spent = self._spent + found.vectors.start * span + found.states.shape[1] * stops[stop - 1]
                yield Piece(
                    self._reached + served,
                    which[served] - first,
                    mixing[served, :, members],
                    rows[: len(distinct) - first],
                    found.active,
                    self._now,
                    spent / (whole_work or 1),
                )
        except BlowUpError as error:  # its time counts from the start of this leg
            raise BlowUpError(self._generator.block, self._now + (error.time or 0)) from None
        self._spent += len(vectors) * span

    def _shrink(self, rows: np.ndarray) -> None:
        """Go on with as few singular vectors of `rows` as the allowed loss permits. This spoils `rows`."""
        self._vectors = rows[:0]  # to free their memory
        directions, sizes = singular_directions([rows], all_digits=self._is_fine)
        mixing = self._mixing @ directions
        # tails[k] is the largest squared loss of any source, if only the first k directions are kept.
        tails = np.cumsum((np.abs(mixing * sizes) ** 2)[:, ::-1], axis=1).max(axis=0)[::-1]
        needed = max(int((tails > _SHRINKING_SHARE * self._still_allowed**2).sum()), 1)
        # A pack that is partly empty costs as much as a full one, so the last pack is filled up.
        each, count = len(self._form.weights), 0
        while count < needed:
            count += each * self._generator.layout(-((count - needed) // each)).width
        count = min(count, len(rows))
        combine_in_place(directions[:, :count].conj().T, rows)
        self._mixing, self._vectors = mixing[:, :count], self._form.joined(rows[:count])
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
    `counts` of further periods. For `all_digits`, see `singular_directions`.

    Returns:
        A mixing [count, source, mode], the modes [mode, ado, element] that it combines, and a bound on the
        error. Or None, if no model keeps that error within `allowed`.
    """
    starts = [period.before for period in recent]
    ends, cutoffs = [period.after for period in recent], _CUTOFFS + _FINE_CUTOFFS * all_digits
    before, after = np.split(np.multiply(*singular_directions([*starts, *ends], all_digits=all_digits)), 2)
    sources = mixing @ after[-mixing.shape[1] :]
    left, sizes, right = np.linalg.svd(before, full_matrices=False)
    for rank in sorted({int((sizes > cutoff * sizes[0]).sum()) for cutoff in cutoffs} - {0}):
        # V = recipe @ before, and so V P = recipe @ after.
        recipe, modes = (left[:, :rank] / sizes[:rank]).conj().T, right[:rank]
        if prediction := _predict(sources, modes, recipe @ after, counts, allowed):
            shares, loss = prediction
            # As in a trajectory, each vector is scaled to the size with which it enters the states.
            flat = shares.reshape(-1, rank)
            parts = flat if np.iscomplexobj(before) else np.vstack([flat.real, flat.imag])  # rows stay real
            _, weights, turn = np.linalg.svd(parts, full_matrices=False)
            weights = np.maximum(weights, np.finfo(float).eps * weights[0])
            vectors = combined((weights[:, None] * turn) @ recipe, np.concatenate(starts))
            return shares @ turn.conj().T / weights, vectors, loss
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
