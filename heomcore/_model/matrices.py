"""Matrices as they are kept in a point's settings, which must survive a trip through JSON."""

import math
from typing import Any

import numpy as np


def encode_matrix(matrix: np.ndarray) -> Any:
    """A nested list for a real matrix, else {"real": ..., "imag": ...}. Adding 0.0 turns −0.0 into 0.0."""
    if np.iscomplexobj(matrix) and matrix.imag.any():
        return {"real": (matrix.real + 0.0).tolist(), "imag": (matrix.imag + 0.0).tolist()}
    return (matrix.real + 0.0).tolist()


def decode_matrix(encoded: Any) -> np.ndarray:
    """A new array, real unless the matrix has an imaginary part."""
    if isinstance(encoded, dict):
        return np.array(encoded["real"], dtype=float) + 1j * np.array(encoded["imag"], dtype=float)
    return np.array(encoded, dtype=float)


def real_part(encoded: Any) -> list[list[float]]:
    return encoded["real"] if isinstance(encoded, dict) else encoded


def mean_level(encoded: Any) -> float:
    rows = real_part(encoded)
    return math.fsum(row[i] for i, row in enumerate(rows)) / len(rows)
