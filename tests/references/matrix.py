"""One block of the scaled hierarchy as an explicit sparse matrix, written term by term from Eq. (5)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse


def block_matrix(
    hamiltonians: Sequence[np.ndarray],
    operators: Sequence[Sequence[np.ndarray]],
    terms: Sequence[tuple[int, complex, float]],
    white_noise: Sequence[float],
    occupations: np.ndarray,
) -> sparse.csr_array:
    """G in cm⁻¹ on [ado, ket, bra]. H and each Q are (ket, bra) pairs; a term is (which Q, c, real γ)."""
    h_ket, h_bra = hamiltonians

    def left(matrix):
        return sparse.kron(sparse.csr_array(matrix), sparse.eye_array(len(h_bra)), "csr")

    def right(matrix):
        return sparse.kron(sparse.eye_array(len(h_ket)), sparse.csr_array(matrix.T), "csr")

    commutators = [left(ket) - right(bra) for ket, bra in operators]
    system = -1j * (left(h_ket) - right(h_bra))
    for noise, commutator in zip(white_noise, commutators, strict=True):
        system = system - noise * commutator @ commutator
    count = len(occupations)
    decay = sparse.diags_array(occupations @ np.array([rate for _, _, rate in terms]))
    total = sparse.kron(sparse.eye_array(count), system, "csr")
    total = total - sparse.kron(decay, sparse.eye_array(system.shape[0]), "csr")

    position = {tuple(n): i for i, n in enumerate(occupations.tolist())}
    for k, (which, c, _) in enumerate(terms):
        raising = sparse.lil_array((count, count))
        for n, i in position.items():
            if n[k]:
                raising[i, position[(*n[:k], n[k] - 1, *n[k + 1 :])]] = np.sqrt(n[k])
        ket, bra = operators[which]
        from_below = (c * left(ket) - np.conj(c) * right(bra)) / np.sqrt(abs(c))
        total = total - 1j * sparse.kron(raising, from_below, "csr")
        total = total - 1j * np.sqrt(abs(c)) * sparse.kron(raising.T, commutators[which], "csr")
    total.eliminate_zeros()
    return sparse.csr_array(total)
