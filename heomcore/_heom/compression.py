"""Compression of many long vectors into a few basis vectors and small coefficients.

The states along a delay are nearly linearly dependent. So the matrix with one state in each row is stored as

    rows ≈ coefficients [row, rank] × basis [rank, length],

with an error, the *loss*, that is limited for every single row. All states together might not fit into
memory. So `LowRankBasis` takes them as they are computed, and keeps only the basis. At the end, a singular
value decomposition drops the directions that turned out not to be needed.

Deciding what a row adds to the basis takes only inner products, and those need not be exact. So very long
vectors are first folded into short *sketches*, which keep all inner products to a few per cent of the
vectors' norms, however small those are. The long vectors are then touched only to build the basis. The
loss is measured on a second, independent sketch, which has had no part in any choice. Where that shows the
first sketch to have overlooked something, the first is made longer, up to the vectors themselves.

A *Gram matrix* holds the inner products of some vectors. It is the quickest way to their singular vectors,
but it squares the singular values, and so resolves only half of the digits.
"""

from collections.abc import Sequence
from math import isqrt

import numpy as np

from heomcore._heom.layout import COMPRESSED_BYTES

_CHUNK_ROWS = 32  # the rows that are projected on the basis at once, if they fit into `COMPRESSED_BYTES`
_COLUMNS = 2048  # the elements of long vectors that are worked on at once, so that no full copy is made
_NEAR_ROUNDING = 1e3  # in machine epsilons: below this share of a vector, one projection is not enough
_ROUNDING = 10  # in machine epsilons: what a projection leaves of a unit vector that lies within the span
# The length of a sketch: the least, the least for each vector that it must tell apart, and what each gets
# when it is made anew. With a length of m, a squared norm is off by about √(2/m).
_SHORTEST_SKETCH, _SKETCH_NEEDS, _SKETCH_GETS = 1500, 3, 5
_SKETCH_SAVES = 4  # sketching pays if it starts by making the vectors this many times shorter
_SPARING = 8  # the factor on both lengths where each basis vector will cost much later on
_DISTINCT = 0.1  # a unit vector that adds less than this to the span of the others' sketches is lost in them
_CHECK_LENGTH = 1000  # of the sketch that measures the loss, which it then gets right to about 2 %


def largest_part(states: np.ndarray) -> float:
    """Return the largest absolute value in `states` [source, ...], without a copy of them all."""
    return max((float(np.abs(state).max(initial=0)) for state in states), default=0.0)


def combined(mixing: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return the combinations Σ_j mixing[i, j] vectors[j], in the precision of the vectors."""
    return np.tensordot(mixing.astype(vectors.dtype), vectors, 1)


def combine_in_place(mixing: np.ndarray, vectors: np.ndarray) -> None:
    """Overwrite the first of the contiguous `vectors` with their combinations, as `combined` gives them."""
    flat, mixing = vectors.reshape(len(vectors), -1), mixing.astype(vectors.dtype)
    for first in range(0, flat.shape[1], _COLUMNS):
        part = flat[:, first : first + _COLUMNS]
        part[: len(mixing)] = mixing @ part


def singular_directions(groups: Sequence[np.ndarray], *, all_digits: bool = False) -> tuple[np.ndarray, ...]:
    """Return the left singular vectors and the falling singular values of the long vectors of all `groups`.

    Their products are short rows with the same inner products as the long vectors, to half of the digits of
    a double. With `all_digits` they come from a QR decomposition and not the Gram matrix, in several times
    the time.
    """
    flat, dtype = [group.reshape(len(group), -1) for group in groups], np.result_type(float, *groups)
    square = np.zeros((sum(map(len, flat)),) * 2, dtype)
    for first in range(0, flat[0].shape[1], _COLUMNS):
        part = np.concatenate([group[:, first : first + _COLUMNS] for group in flat], dtype=dtype)
        if all_digits:
            square = np.asarray(np.linalg.qr(np.vstack([square.T, part.T]), mode="r")).T
        else:
            square += part @ part.conj().T
    if all_digits:
        return tuple(np.linalg.svd(square)[:2])
    values, vectors = np.linalg.eigh(square)
    return vectors[:, ::-1], np.sqrt(np.abs(values[::-1]) + np.finfo(float).eps * values[-1])


class Sketch:
    """A linear map that folds long vectors into short ones, and on average keeps all their inner products.

    Element j is added, with a random sign, to place j mod m. The length m is a prime, so that it is out of
    step with the elements of an ADO. Vectors that would not become much shorter are left as they are.
    """

    def __init__(self, length: int, dtype: np.dtype, least: int) -> None:
        while 2 * least <= length and any(least % factor == 0 for factor in range(2, isqrt(least) + 1)):
            least += 1
        self.folds = 2 * least <= length
        self.length, self._parts = least if self.folds else length, 2 if dtype.kind == "c" else 1
        bits = np.random.default_rng(least).integers(0, 2, length * self.folds, np.int8)
        self._signs = np.repeat(2 * bits - 1, self._parts).astype(np.finfo(dtype).dtype)

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """Return the sketches of `vectors` [vector, length]."""
        if not self.folds:
            return vectors
        parts, width = vectors.view(self._signs.dtype), self._parts * self.length
        folds, rest = divmod(len(self._signs), width)
        whole = folds * width
        layers, signs = parts[:, :whole].reshape(-1, folds, width), self._signs[:whole].reshape(folds, width)
        sums = np.einsum("vfj,fj->vj", layers, signs)
        sums[:, :rest] += parts[:, whole:] * self._signs[whole:]
        return np.asarray(sums.view(vectors.dtype))


class LowRankBasis:
    """A basis that grows until every row that was added lies within `tolerance` of its span.

    Call `add` with the rows as they come, which may be real or complex, and then `finish`. Rows that are
    added after that get a further *segment* of the `vectors`, which is independent of the earlier ones. The
    tolerance is an absolute norm. If it is 0, nothing is compressed, and the rows themselves are the basis.

    The long basis vectors are only roughly orthonormal. The rows are projected on the *axes*: orthonormal
    combinations `turn` of the sketches of the basis.
    """

    def __init__(self, length: int, dtype: np.dtype, tolerance: float, *, sparing: bool = False) -> None:
        """With `sparing` the sketches are longer, which takes time, and spares a few per cent of the rank."""
        self.tolerance, self.vectors = tolerance, np.empty((0, length), dtype)
        first, second = (_SPARING**sparing * least for least in (_SHORTEST_SKETCH, _CHECK_LENGTH))
        self.sketch = Sketch(
            length, dtype, first if tolerance and length >= _SKETCH_SAVES * first else length
        )
        self.check = Sketch(length, dtype, second if tolerance else length)
        self._start_segment()

    def _start_segment(self) -> None:
        self.first, self.row_count, dtype = len(self.vectors), 0, self.vectors.dtype
        self.axes, self.turn = np.empty((0, self.sketch.length), dtype), np.empty((0, 0), dtype)
        self.checked = np.empty((0, self.check.length), dtype)  # the second sketches of the basis
        # The items of these lists follow the order of the rows, and each holds some of them.
        self.pending: list[np.ndarray] = []  # the rows themselves, until there are enough
        self.shares: list[np.ndarray] = []  # coefficients of the axes that there then were
        self.squared_losses: list[np.ndarray] = []  # within the sketches
        self.checks: list[np.ndarray] = []  # the rows' second sketches

    @property
    def basis(self) -> np.ndarray:
        """The vectors of the present segment, which start at number `first`."""
        return self.vectors[self.first :]

    @property
    def rank(self) -> int:
        return len(self.vectors) - self.first

    def add(self, vectors: np.ndarray) -> np.ndarray:
        """Take in `vectors` [row, length], and return the numbers of their rows in this segment."""
        rows, self.row_count = self.row_count + np.arange(len(vectors)), self.row_count + len(vectors)
        if not self.tolerance:
            self._resize(self.row_count)
            self.basis[self.row_count - len(rows) :] = vectors
            return rows
        self.pending.append(vectors)
        if sum(map(len, self.pending)) >= self._chunk_rows // 2:
            self._absorb_pending()
        return rows

    @property
    def _chunk_rows(self) -> int:
        """The number of rows to absorb at once. It grows with the basis, which each chunk must read."""
        affordable = COMPRESSED_BYTES // max(self.basis.shape[1] * self.basis.itemsize, 1)
        return max(min(_CHUNK_ROWS, affordable), self.rank // 3, 4)

    def _absorb_pending(self) -> None:
        if self.pending:
            vectors = np.concatenate(self.pending) if len(self.pending) > 1 else self.pending[0]
            self.pending = []
            for chunk in np.array_split(vectors, max(round(len(vectors) / self._chunk_rows), 1)):
                self._absorb(np.ascontiguousarray(chunk))

    def _absorb(self, vectors: np.ndarray) -> None:
        """Find the coefficients of these rows, and extend the basis for those that lie outside its span."""
        if self.sketch.folds and _SKETCH_NEEDS * (self.rank + len(vectors)) > self.sketch.length:
            self._sketch_anew(_SKETCH_GETS * (self.rank + len(vectors)))
        shares, squared_losses = self._projected(vectors)
        self.checks.append(checks := self.check(vectors))
        while self.sketch.folds:
            if _squared_norms(checks - shares @ self.turn @ self.checked).max() <= self.tolerance**2:
                break
            self._sketch_anew(2 * self.sketch.length)
            shares, squared_losses = self._projected(vectors)
        self.shares.append(shares)
        self.squared_losses.append(squared_losses)

    def _projected(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the shares [row, axis] and the squared losses of these rows, after adding what they need.

        Each row may lose half of the tolerance here. The remainder is left for `finish`.
        """
        epsilon, short = float(np.finfo(vectors.dtype).eps), self.sketch(vectors)
        squares, shares = _squared_norms(short), _overlaps(short, self.axes)
        goal = max((self.tolerance / 2) ** 2, (_ROUNDING * epsilon) ** 2 * squares.max())
        # Pythagoras shows most rows to be within the span already, without the work of subtracting.
        squared_losses = (1 + _ROUNDING**2 * epsilon) * squares - _squared_norms(shares)
        if (outside := squared_losses > goal).any():
            old_rank, inside = self.rank, ~outside
            found, squared_losses[outside] = self._extend(
                vectors, outside, short[outside], shares[outside], goal
            )
            # The rows that were inside have small shares of the new axes too, which lower their loss.
            shares = np.hstack([shares, np.empty((len(shares), self.rank - old_rank), shares.dtype)])
            shares[outside], shares[inside, old_rank:] = found, _overlaps(short[inside], self.axes[old_rank:])
            squared_losses[inside] -= _squared_norms(shares[inside, old_rank:])
        return shares, np.maximum(squared_losses, 0)

    def _extend(
        self, vectors: np.ndarray, chosen: np.ndarray, residuals: np.ndarray, shares: np.ndarray, goal: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add basis vectors until the squared loss of each row in the mask `chosen` is within `goal`.

        `residuals` are the sketches of those rows on entry, and are overwritten. Returns their `shares` of
        all axes, and their squared losses.
        """
        epsilon, worst = float(np.finfo(residuals.dtype).eps), np.inf
        is_delicate = goal < (_NEAR_ROUNDING * epsilon) ** 2 * _squared_norms(residuals).max()
        residuals -= shares @ self.axes
        # A Gram matrix resolves only half of the digits, so the weaker directions may take a further round.
        # A round that gains nothing has met the rounding errors of the sketch.
        while True:
            shares += _take_out(residuals, self.axes) if is_delicate else 0
            if not goal < (squared_losses := _squared_norms(residuals)).max() < worst:
                break
            worst, recipe = squared_losses.max(), _orthonormalizing(residuals, goal, _NEAR_ROUNDING * epsilon)
            of_all = np.zeros((len(recipe), len(vectors)), vectors.dtype)
            of_all[:, chosen] = recipe
            axes = self._append(of_all @ vectors, recipe @ shares @ self.turn)
            shares = np.hstack([shares, _take_out(residuals, axes)])
        return shares, squared_losses

    def _append(self, new: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
        """Add the vectors `new` − `overlaps` @ basis to the basis, and return the axes that they bring."""
        rank = self.rank
        for first in range(0, new.shape[1] if rank else 0, 16 * _COLUMNS):
            part = slice(first, first + 16 * _COLUMNS)
            new[:, part] -= overlaps @ self.basis[:, part]
        # Much has cancelled in these vectors, so their axes are made from what has really come out.
        short = np.array(self.sketch(new))
        along_old = _take_out(short, self.axes) @ self.turn
        recipe = _orthonormalizing(short, 0, 1e-2)
        self._resize(rank + len(recipe))
        if len(recipe) < len(new):  # some were only rounding errors
            new, turn = recipe @ new, np.eye(len(recipe), dtype=new.dtype)
        else:
            turn = recipe
        self.basis[rank:] = new
        self.checked = np.concatenate([self.checked, self.check(new)])
        self.turn = np.block(
            [[self.turn, np.zeros((rank, len(turn)), turn.dtype)], [-recipe @ along_old, turn]]
        )
        self.axes = np.concatenate([self.axes, recipe @ short])
        return self.axes[rank:]

    def _sketch_anew(self, length: int) -> None:
        """Change to sketches of at least this `length` that tell the basis apart, and to their axes."""
        self.sketch = Sketch(self.basis.shape[1], self.basis.dtype, length)
        short = self.sketch(self.basis)
        root = np.asarray(np.linalg.qr(short.T, mode="r")).T  # short = root @ axes
        if self.sketch.folds and np.abs(root.diagonal()).min(initial=1) < _DISTINCT:
            self._sketch_anew(2 * length)
            return
        change, self.turn = self.turn @ root.astype(short.dtype), np.linalg.inv(root).astype(short.dtype)
        self.axes = self.turn @ short
        self.shares = [piece @ change[: piece.shape[1], : piece.shape[1]] for piece in self.shares]

    def finish(self) -> tuple[np.ndarray, float]:
        """End the segment. Return its coefficients [row, rank], and the largest loss of any of its rows."""
        self._absorb_pending()
        result = self._cut() if self.tolerance else (np.eye(self.row_count, dtype=self.vectors.dtype), 0.0)
        self._start_segment()
        return result

    def _cut(self) -> tuple[np.ndarray, float]:
        """Drop the directions that are not needed, and return what `finish` does.

        The basis is turned to the singular vectors of all rows, and cut to as few as keep every row within
        the tolerance. Each vector is then scaled so that its largest coefficient has the absolute value 1.
        """
        dtype = self.basis.dtype
        shares, first = np.zeros((self.row_count, self.rank), dtype), 0
        for piece in self.shares:
            shares[first : (first := first + len(piece)), : piece.shape[1]] = piece
        squared_losses = np.concatenate([np.zeros(0), *self.squared_losses])
        if not self.rank:
            return shares, float(np.sqrt(squared_losses.max(initial=0)))
        if np.finfo(dtype).bits == 32:  # a Gram matrix is much faster, and in double precision loses nothing
            double = shares.astype(np.result_type(dtype, float))
            right = np.linalg.eigh(double.conj().T @ double)[1][:, ::-1].conj().T.astype(dtype)
        else:
            right = np.linalg.svd(shares, full_matrices=False)[2]
        left, mixing = shares @ right.conj().T, right @ self.turn
        tails = np.cumsum(np.abs(left[:, ::-1]) ** 2, axis=1)[:, ::-1]  # [row, rank]: what a cut there loses
        losses = np.append((tails + squared_losses[:, None]).max(axis=0), squared_losses.max())
        rank, loss = self._checked(left, mixing, int(np.argmax(losses <= max(self.tolerance**2, losses[-1]))))
        weights = np.abs(left[:, :rank]).max(axis=0, initial=0)
        combine_in_place(weights[:, None] * mixing[:rank], self.basis)
        self._resize(rank)
        return left[:, :rank] / weights, loss

    def _checked(self, left: np.ndarray, mixing: np.ndarray, rank: int) -> tuple[int, float]:
        """Measure the loss of rows ≈ `left` @ `mixing` @ basis, cut at `rank`, on the second sketch.

        The rank is raised where that is needed. The first sketch flatters the choices that were made on it,
        and what a row lost as it came need not be orthogonal to what the cut takes.
        """
        vectors = mixing @ self.checked
        lost = np.concatenate(self.checks) - left[:, :rank] @ vectors[:rank]
        while (loss := float(np.sqrt(_squared_norms(lost).max()))) > self.tolerance and rank < len(vectors):
            more = slice(rank, rank := min(rank + 1 + rank // 50, len(vectors)))
            lost -= left[:, more] @ vectors[more]
        return rank, loss

    def _resize(self, rank: int) -> None:
        """Resize the basis in place, since it may be most of a job's memory. No view of it may be alive."""
        self.vectors.resize((self.first + rank, self.vectors.shape[1]), refcheck=False)


def _squared_norms(vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors).view(vectors.real.dtype)
    return np.asarray(np.einsum("ij,ij->i", parts, parts), float)


def _orthonormalizing(vectors: np.ndarray, absolute: float, relative: float) -> np.ndarray:
    """Return the combinations of some rows that give their leading right singular vectors, and at least one.

    A vector is left out if its squared singular value is below `absolute`, or below `relative` × the largest.
    """
    values, mixing = np.linalg.eigh((vectors @ vectors.conj().T).astype(np.result_type(vectors, float)))
    leading = values >= min(max(absolute, relative * values[-1]), values[-1])
    return np.asarray((mixing[:, leading] / np.sqrt(values[leading])).conj().T.astype(vectors.dtype))


def _overlaps(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the coefficients [vector, basis vector]. It conjugates the few vectors, not the large basis."""
    return np.asarray((vectors.conj() @ basis.T).conj())


def _take_out(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Subtract from `vectors`, in place, their projection on an orthonormal basis. Return the overlaps."""
    shares = _overlaps(vectors, basis)
    if len(basis):
        vectors -= shares @ basis
    return shares
