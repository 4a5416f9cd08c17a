"""Compression of many long vectors into a few basis vectors and small coefficients.

The states along a delay are nearly linearly dependent. So the matrix with one state in each row is stored as

    rows ≈ coefficients [row, rank] × basis [rank, length],

with an error, the *loss*, that is bounded for every single row. All states together might not fit into
memory. So `LowRankBasis` takes them as they are computed, and keeps only the basis. At the end, a singular
value decomposition drops the directions that turned out not to be needed.

A *Gram matrix* holds the inner products of some vectors. It is the quickest way to their singular vectors,
but it squares the singular values, and so resolves only half of the digits.
"""

from collections.abc import Sequence

import numpy as np

from heomcore._heom.layout import COMPRESSED_BYTES

_CHUNK_ROWS = 32  # the rows that are projected on the basis at once, if they fit into `COMPRESSED_BYTES`
_COLUMNS = 2048  # the elements of long vectors that are worked on at once, so that no full copy is made
_ROUNDING = 10  # in machine epsilons: what a projection leaves of a unit vector that lies within the span


def largest_part(states: np.ndarray) -> float:
    """Return the largest absolute value in `states` [source, ...], without a copy of them all."""
    return max((float(np.abs(state).max(initial=0)) for state in states), default=0.0)


def combined(mixing: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return the combinations Σ_j mixing[i, j] vectors[j], in the precision of the vectors."""
    return np.tensordot(mixing.astype(vectors.dtype), vectors, 1)


def coordinates(groups: Sequence[np.ndarray], *, all_digits: bool = False) -> np.ndarray:
    """Return short rows that have the same inner products as the long vectors of all `groups`, in order.

    Linear algebra among the long vectors can then be done on the rows, to half of the digits of a double.
    With `all_digits` they come from a QR decomposition and not the Gram matrix, in several times the time.
    """
    flat = [group.reshape(len(group), -1) for group in groups]
    square = np.zeros((sum(map(len, flat)),) * 2, complex)
    for first in range(0, flat[0].shape[1], _COLUMNS):
        part = np.concatenate([group[:, first : first + _COLUMNS] for group in flat], dtype=complex)
        if all_digits:
            square = np.asarray(np.linalg.qr(np.vstack([square.T, part.T]), mode="r")).T
        else:
            square += part @ part.conj().T
    if all_digits:
        return square
    values, vectors = np.linalg.eigh(square)
    return np.asarray(vectors * np.sqrt(np.abs(values) + np.finfo(float).eps * values[-1]))


class LowRankBasis:
    """An orthonormal basis that grows until every row that was added lies within `tolerance` of its span.

    Call `add` with the rows as they come, and `finish` at the end. The tolerance is an absolute norm. If it
    is 0, nothing is compressed, and the rows themselves are the basis.
    """

    def __init__(self, length: int, dtype: np.dtype, tolerance: float) -> None:
        self.tolerance, self.row_count, self.rank = tolerance, 0, 0
        self.basis = np.empty((0, length), dtype)
        # Each item of these two lists is a pair: some row numbers, and an array with one row for each.
        self.pending: list[tuple[np.ndarray, np.ndarray]] = []  # the rows themselves, until there are enough
        self.shares: list[tuple[np.ndarray, np.ndarray]] = []  # coefficients in the basis as it then was
        self.squared_loss = np.zeros(0)  # of each row

    def add(self, vectors: np.ndarray) -> np.ndarray:
        """Take in `vectors` [row, length], and return the numbers that their rows will have in the result."""
        rows, self.row_count = self.row_count + np.arange(len(vectors)), self.row_count + len(vectors)
        self.squared_loss = np.append(self.squared_loss, np.zeros(len(rows)))
        if not self.tolerance:
            self._resize(self.row_count)
            self.basis[rows] = vectors
            return rows
        self.pending.append((rows, vectors))
        if sum(len(rows) for rows, _ in self.pending) >= self._chunk_rows // 2:
            self._absorb_pending()
        return rows

    @property
    def _chunk_rows(self) -> int:
        """The number of rows to absorb at once. It grows with the basis, which each chunk must read."""
        affordable = COMPRESSED_BYTES // max(self.basis.shape[1] * self.basis.itemsize, 1)
        return max(min(_CHUNK_ROWS, affordable), self.rank // 3, 4)

    def _absorb_pending(self) -> None:
        if self.pending:
            rows, vectors = (np.concatenate(parts) for parts in zip(*self.pending, strict=True))
            self.pending, chunk = [], self._chunk_rows
            for first in range(0, len(rows), chunk):
                self._absorb(rows[first : first + chunk], vectors[first : first + chunk])

    def _absorb(self, rows: np.ndarray, vectors: np.ndarray) -> None:
        """Find the coefficients of these rows, and extend the basis for those that lie outside its span.

        Each row may lose half of the tolerance here. The remainder is left for `finish`.
        """
        epsilon, old_rank = float(np.finfo(vectors.dtype).eps), self.rank
        squares, shares = _squared_norms(vectors), _overlaps(vectors, self.basis)
        goal = max((self.tolerance / 2) ** 2, (_ROUNDING * epsilon) ** 2 * squares.max())
        # Pythagoras shows most rows to be within the span already, without the work of subtracting.
        squared_loss = (1 + _ROUNDING**2 * epsilon) * squares - _squared_norms(shares)
        inside = squared_loss <= goal
        if not inside.all():
            self._extend(rows[~inside], vectors[~inside], shares[~inside], goal)
        # The rows that were inside have small shares of the new vectors too, which lower their loss.
        new_shares = _overlaps(vectors[inside], self.basis[old_rank:])
        self.shares.append((rows[inside], np.concatenate([shares[inside], new_shares], axis=1)))
        remaining = squared_loss[inside].astype(float) - _squared_norms(new_shares)
        self.squared_loss[rows[inside]] = np.maximum(remaining, 0)

    def _extend(self, rows: np.ndarray, residuals: np.ndarray, old_shares: np.ndarray, goal: float) -> None:
        """Add basis vectors until the squared loss of each of these rows is within `goal`.

        `residuals` are the rows on entry. They are overwritten with the part that the basis misses.
        """
        epsilon, shares = float(np.finfo(residuals.dtype).eps), [old_shares]
        residuals -= old_shares @ self.basis
        while (squared_loss := _squared_norms(residuals)).max() > goal:
            # A Gram matrix resolves only half of the digits. So it takes a second pass to make the new
            # vectors orthonormal, and a further round for the weaker directions.
            new = _orthonormal(residuals, goal, 1e3 * epsilon)
            _take_out(new, self.basis)
            new = _orthonormal(new, 0, 1e-2)
            self._resize(self.rank + len(new))
            self.basis[self.rank :] = new
            self.rank += len(new)
            shares.append(_take_out(residuals, new))
        self.shares.append((rows, np.concatenate(shares, axis=1)))
        self.squared_loss[rows] = squared_loss

    def finish(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the coefficients [row, rank], the basis [rank, length], and the largest loss of any row.

        The basis is turned to the singular vectors of all rows, and cut to as few as keep every row within
        the tolerance. Each vector is then scaled so that its largest coefficient has the absolute value 1.
        """
        dtype = self.basis.dtype
        if not self.tolerance:
            return np.eye(self.row_count, dtype=dtype), self.basis, 0.0
        self._absorb_pending()
        shares = np.zeros((self.row_count, self.rank), complex)
        for rows, piece in self.shares:
            shares[rows, : piece.shape[1]] = piece
        if not self.rank:
            return shares.astype(dtype), self.basis[:0], float(np.sqrt(self.squared_loss.max(initial=0)))
        if dtype == np.complex64:  # a Gram matrix is much faster, and in double precision loses nothing here
            right = np.linalg.eigh(shares.conj().T @ shares)[1][:, ::-1].conj().T
        else:
            right = np.linalg.svd(shares, full_matrices=False)[2]
        left = shares @ right.conj().T
        tails = np.cumsum(np.abs(left[:, ::-1]) ** 2, axis=1)[:, ::-1]  # [row, rank]: what a cut there loses
        losses = (np.pad(tails, ((0, 0), (0, 1))) + self.squared_loss[:, None]).max(axis=0)
        rank = int(np.argmax(losses <= max(self.tolerance**2, losses[-1])))
        weights = np.abs(left[:, :rank]).max(axis=0, initial=0)
        mixing = (weights[:, None] * right[:rank]).astype(dtype)
        for first in range(0, self.basis.shape[1], _COLUMNS):
            part = slice(first, first + _COLUMNS)
            self.basis[:rank, part] = mixing @ self.basis[:, part]
        self._resize(rank)
        return (left[:, :rank] / weights).astype(dtype), self.basis, float(np.sqrt(losses[rank]))

    def _resize(self, rank: int) -> None:
        """Resize the basis in place, since it may be most of a job's memory. No view of it may be alive."""
        self.basis.resize((rank, self.basis.shape[1]), refcheck=False)


def _squared_norms(vectors: np.ndarray) -> np.ndarray:
    parts = vectors.view(vectors.real.dtype)
    return np.asarray(np.einsum("ij,ij->i", parts, parts))


def _orthonormal(vectors: np.ndarray, absolute: float, relative: float) -> np.ndarray:
    """Return the leading right singular vectors of some rows, and at least one.

    A vector is left out if its squared singular value is below `absolute`, or below `relative` × the largest.
    """
    values, mixing = np.linalg.eigh((vectors @ vectors.conj().T).astype(complex))
    leading = values >= min(max(absolute, relative * values[-1]), values[-1])
    recipe = (mixing[:, leading] / np.sqrt(values[leading])).conj().T
    return np.asarray(recipe.astype(vectors.dtype) @ vectors)


def _overlaps(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the coefficients [vector, basis vector]. It conjugates the few vectors, not the large basis."""
    return np.asarray((vectors.conj() @ basis.T).conj())


def _take_out(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Subtract from `vectors`, in place, their projection on an orthonormal basis. Return the overlaps."""
    shares = _overlaps(vectors, basis)
    if len(basis):
        vectors -= shares @ basis
    return shares
