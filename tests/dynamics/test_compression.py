"""Compression through sketches, against the distance of the long rows from what it returns."""

import numpy as np
import pytest

from heomcore._heom.compression import LowRankBasis

LENGTH = 7000  # long enough to be sketched


def compressed(rows, tolerance):
    """The rank, the stated loss and the true loss."""
    low_rank = LowRankBasis(rows.shape[1], rows.dtype, tolerance)
    assert low_rank.sketch.folds == (rows.shape[1] == LENGTH)
    for piece in np.array_split(rows, len(rows) // 10):
        low_rank.add(piece)
    coefficients, loss = low_rank.finish()
    lost = np.linalg.norm(coefficients @ low_rank.vectors - rows, axis=1).max()
    return len(low_rank.vectors), loss, lost


def damped_lines(times, dtype, envelope=1.0, decay=0.05):
    """Each element oscillates at its own frequency, so new directions keep coming, faint at first."""
    rng = np.random.default_rng(0)
    rows = envelope * np.exp(np.outer(times, 1j * rng.normal(size=LENGTH) - decay * rng.random(LENGTH)))
    rows /= np.linalg.norm(rows[0])
    return (rows if np.dtype(dtype).kind == "c" else rows.real).astype(dtype)


@pytest.mark.parametrize("envelope", [1.0, 1 / (1 + np.arange(LENGTH) % 49), 1 / (1 + np.arange(LENGTH))])
@pytest.mark.parametrize(
    ("dtype", "tolerance"),
    [(np.float32, 1e-2), (np.complex64, 1e-5), (np.float64, 1e-4), (np.complex128, 1e-11)],
)
def test_the_stated_loss_is_the_true_one_and_the_rank_near_the_least(dtype, tolerance, envelope):
    rows = damped_lines(np.linspace(0, 20, 120), dtype, envelope)
    rank, loss, lost = compressed(rows, tolerance)
    assert loss == pytest.approx(lost, rel=0.15)
    assert loss <= tolerance
    assert rank <= (np.linalg.svd(rows, compute_uv=False) > tolerance).sum() + 2


@pytest.mark.parametrize("length", [LENGTH, 3000])
def test_a_large_rank_near_the_limit_of_single_precision(length):
    """The sketches must grow on the way. Short rows have none."""
    rows = damped_lines(np.linspace(0, 700, 900), np.float32, decay=0.002)[:, :length]
    rank, loss, lost = compressed(rows, 1e-5)
    assert rank > 500
    assert loss == pytest.approx(lost, rel=0.15)
    assert loss <= 1e-5


def test_rows_with_one_element_are_all_kept():
    """Some of these fall on the same place of the first sketch, which then cannot tell them apart."""
    rows = np.zeros((200, LENGTH), np.float32)
    rows[np.arange(200), np.random.default_rng(0).choice(LENGTH, 200, replace=False)] = 1
    _, loss, lost = compressed(rows, 1e-3)
    assert max(loss, lost) <= 1e-3
