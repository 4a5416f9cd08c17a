"""Aggregates of two-level sites.

An electronic state is the tuple of its excited sites: () in g, (m,) in e and (m, n) with m < n in f.
Each is followed by all of its vibrational states.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from heomcore._model.blocks import Coupling, Diagonal, Model
from heomcore._model.correlations import Coordinate, coordinates
from heomcore._model.matrices import decode_matrix, mean_level
from heomcore._model.vibrations import Oscillators

States = list[tuple[int, ...]]


def build_aggregate(
    system: Mapping[str, Any],
    baths: Sequence[Mapping[str, Any]],
    *,
    doubles: bool,
    split: bool,
    site_shifts: np.ndarray | None,
) -> Model:
    one_exciton = decode_matrix(system["hamiltonian"])
    count = len(one_exciton)
    one_exciton -= mean_level(system["hamiltonian"]) * np.eye(count)
    if site_shifts is not None:
        one_exciton += np.diag(site_shifts)
    oscillators = Oscillators(system.get("vibrations") or ())
    names = "gef" if doubles and count > 1 else "ge"
    states = {name: list(combinations(range(count), excited)) for excited, name in enumerate(names)}

    hamiltonian = {name: _hamiltonian(one_exciton, states[name], oscillators) for name in names}
    if "f" in states and system.get("U_pairs") is not None:
        interaction = [system["U_pairs"][m][n] for m, n in states["f"]]
        hamiltonian["f"] += np.diag(np.repeat(interaction, oscillators.size))

    dipoles = decode_matrix(system["dipoles"])
    site_operators = chirality = None
    if system.get("positions") is not None and dipoles.shape[1] == 3:
        site_operators = _raising(np.eye(count), states["e"], states["g"], oscillators)
        chirality = _chirality(decode_matrix(system["positions"]), dipoles)
    held, common = coordinates(baths, count, split=split)
    return Model(
        hamiltonian=hamiltonian,
        couplings=tuple(_coupling(coordinate, states, oscillators.size) for coordinate in held),
        mu_eg=_raising(dipoles, states["e"], states["g"], oscillators),
        mu_fe=_raising(dipoles, states["f"], states["e"], oscillators) if "f" in states else None,
        site_operators=site_operators,
        chirality=chirality,
        common=common,
    )


def _hamiltonian(one_exciton: np.ndarray, states: States, oscillators: Oscillators) -> np.ndarray:
    """Σ_mn h_mn B†_m B_n within one manifold. An excitation cannot hop onto an excited site."""
    position = {state: i for i, state in enumerate(states)}
    size = oscillators.size
    matrix = np.zeros((len(states), size, len(states), size), dtype=one_exciton.dtype)
    for i, state in enumerate(states):
        vertical = sum(one_exciton[m, m] for m in state)
        matrix[i, :, i, :] = np.diag(vertical + oscillators.energies(state))
        for source in state:
            for target in np.flatnonzero(one_exciton[:, source]).tolist():
                if target not in state:
                    j = position[tuple(sorted({*state, target} - {source}))]
                    overlaps = oscillators.overlaps(raised=target, lowered=source)
                    matrix[j, :, i, :] = one_exciton[target, source] * overlaps
    return matrix.reshape(len(states) * size, -1)


def _raising(vectors: np.ndarray, upper: States, lower: States, oscillators: Oscillators) -> np.ndarray:
    """Σ_m vectors[m] B†_m from one manifold to the next, as [axis, upper, lower]."""
    position = {state: i for i, state in enumerate(lower)}
    axes, size = vectors.shape[1], oscillators.size
    matrix = np.zeros((axes, len(upper), size, len(lower), size))
    for j, state in enumerate(upper):
        for site in state:
            i = position[tuple(m for m in state if m != site)]
            matrix[:, j, :, i, :] = np.multiply.outer(vectors[site], oscillators.overlaps(raised=site))
    return matrix.reshape(axes, len(upper) * size, len(lower) * size)


def _chirality(positions: np.ndarray, dipoles: np.ndarray) -> np.ndarray:
    """(r_m − r_n) · (μ_m × μ_n) as [m, n]."""
    separations = positions[:, np.newaxis] - positions
    return (separations * np.cross(dipoles[:, np.newaxis], dipoles)).sum(axis=-1)


def _coupling(coordinate: Coordinate, states: Mapping[str, States], vibrational_states: int) -> Coupling:
    def diagonal(manifold: States) -> np.ndarray:
        values = [float(sum(coordinate.weights[site] for site in state)) for state in manifold]
        return np.repeat(values, vibrational_states)

    return Coupling(
        Diagonal({name: diagonal(manifold) for name, manifold in states.items()}), coordinate.shares
    )
