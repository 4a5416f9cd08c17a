"""The general model, whose blocks of H, Q and μ the user gives directly."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from heomcore._model.blocks import Coupling, Model
from heomcore._model.matrices import decode_matrix, mean_level


def build_general(blocks: Mapping[str, Any], baths: Sequence[Mapping[str, Any]], *, doubles: bool) -> Model:
    names = "gef" if doubles and blocks.get("H_ff") is not None else "ge"
    hamiltonian = {}
    for u in names:
        block = blocks[f"H_{u}{u}"]
        matrix = decode_matrix(block)
        hamiltonian[u] = matrix - mean_level(block) * np.eye(len(matrix))

    def operator(bath: Mapping[str, Any], u: str) -> np.ndarray:
        block = bath["operator"].get(f"Q_{u}{u}")
        return np.zeros(hamiltonian[u].shape) if block is None else decode_matrix(block)

    labels = coupling_labels(baths)
    couplings = tuple(
        Coupling(
            operator={u: operator(baths[first], u) for u in names},
            shares={position: 1.0 for position, label in enumerate(labels) if label == first},
        )
        for first in sorted(set(labels))
    )
    return Model(
        hamiltonian=hamiltonian,
        couplings=couplings,
        mu_eg=decode_matrix(blocks["mu_eg"])[np.newaxis],
        mu_fe=decode_matrix(blocks["mu_fe"])[np.newaxis] if "f" in names else None,
        site_operators=None,
        chirality=None,
    )


def coupling_labels(baths: Sequence[Mapping[str, Any]]) -> list[int]:
    """For each bath, the position of the first bath with the same operator.

    Baths that differ only in Q_ff must stay apart in g and e too, or the blocks would not share one
    hierarchy. So a bath that has lost its Q_ff carries its label as "coupling".
    """
    operators = [bath["operator"] for bath in baths]
    return [bath.get("coupling", operators.index(bath["operator"])) for bath in baths]
