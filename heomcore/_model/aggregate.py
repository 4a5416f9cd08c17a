"""Aggregates of two-level sites.

An electronic state is the tuple of its excited sites: () in g, (m,) in e and (m, n) with m < n in f.
Each is followed by all of its vibrational states.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from heomcore._model.blocks import Coupling, Diagonal, Model
from heomcore._model.correlations import Coordinate
from heomcore._model.vibrations import Mode, Oscillators

States = list[tuple[int, ...]]


def build_aggregate(
    one_exciton: np.ndarray,
    dipoles: np.ndarray,
    modes: Sequence[Mode],
    held: Sequence[Coordinate],
    common: dict[int, float],
    *,
    interactions: np.ndarray | None,
    positions: np.ndarray | None,
    doubles: bool,
) -> Model:
    """`held` and `common` are the baths' coordinates. `interactions` are U_mn, where pairs differ."""
    count, oscillators = len(one_exciton), Oscillators(modes)
    names = "gef" if doubles and count > 1 else "ge"
    states = {name: list(combinations(range(count), excited)) for excited, name in enumerate(names)}

    hamiltonian = {name: _hamiltonian(one_exciton, states[name], oscillators) for name in names}
    if "f" in states and interactions is not None:
        interaction = [interactions[m, n] for m, n in states["f"]]
        hamiltonian["f"] += np.diag(np.repeat(interaction, oscillators.size))

    site_operators = chirality = None
    if positions is not None:
        site_operators = _raising(np.eye(count), states["e"], states["g"], oscillators)
        chirality = _chirality(positions, dipoles)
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
    triple_products: np.ndarray = (separations * np.cross(dipoles[:, np.newaxis], dipoles)).sum(axis=-1)
    return triple_products


def _coupling(coordinate: Coordinate, states: Mapping[str, States], vibrational_states: int) -> Coupling:
    def diagonal(manifold: States) -> np.ndarray:
        values = [float(sum(coordinate.weights[site] for site in state)) for state in manifold]
        return np.repeat(values, vibrational_states)

    return Coupling(
        Diagonal({name: diagonal(manifold) for name, manifold in states.items()}), coordinate.shares
    )
