"""Where a point's spectral lines lie and how wide they are: rough figures, cheap enough for every point."""

from typing import Any

import numpy as np

from heomcore._bath.broadening import SIDEBAND
from heomcore._model import build_model, decode_matrix, manifold_sizes, offsets
from heomcore._study.advice import levels_holding

_VISIBLE = 1e-3  # the strength of the weakest transition that counts, against the strongest


def transition_range(system: dict[str, Any], doubles: bool, effort: float) -> tuple[float, float]:
    """The lowest and highest transition. An aggregate's f is diagonalised if N_f³ is within `effort`."""
    if "blocks" in system:
        frequencies = _visible_transitions(system, ("eg", "fe") if doubles else ("eg",))
        return min(frequencies), max(frequencies)
    energies, states = np.linalg.eigh(decode_matrix(system["hamiltonian"]))
    # A state that is dark by symmetry borrows strength from baths and disorder; one on dark sites does not.
    dipoles = np.array(system["dipoles"])
    weights = ((dipoles / abs(dipoles).max()) ** 2).sum(axis=1) @ abs(states) ** 2
    frequencies = energies[weights >= _VISIBLE * weights.max()].tolist()
    electronic: dict[str, Any] = system | {"vibrations": [], "positions": None}
    if doubles and len(energies) == 2:
        frequencies += [frequency + system["U"] for frequency in frequencies]
    elif doubles and 0 < manifold_sizes(electronic)["f"] ** 3 <= effort:
        frequencies += _visible_transitions(electronic, ("fe",))
    elif doubles and len(energies) > 2:
        # Two excitons lie between twice the bottom and twice the top of the band, before U.
        shifts = [system["U"], *(u for row in system["U_pairs"] or () for u in row)]
        bottom, top = float(energies[0]), float(energies[-1])
        frequencies += [2 * bottom - top + min(shifts), 2 * top - bottom + max(shifts)]
    relaxation = progression = 0.0
    for mode in system["vibrations"]:
        quanta = min(levels_holding(mode["huang_rhys"], SIDEBAND), mode["levels"]) - 1
        relaxation += mode["huang_rhys"] * mode["frequency"]
        progression = max(progression, quanta * mode["frequency"])
    return min(frequencies) - relaxation - progression, max(frequencies) + progression


def _visible_transitions(system: dict[str, Any], pairs: tuple[str, ...]) -> list[float]:
    """The frequencies between eigenstates of these pairs of manifolds that have a visible strength."""
    model, offset = build_model(system, [], doubles="fe" in pairs), offsets(system)
    eigen = {u: np.linalg.eigh(block) for u, block in model.hamiltonian.items()}
    frequencies = []
    for pair in pairs:
        upper, lower = pair[0], pair[1]
        dipoles = model.mu_eg if pair == "eg" else model.mu_fe
        if dipoles is not None and dipoles.any():
            amplitudes = eigen[upper][1].conj().T @ (dipoles / abs(dipoles).max()) @ eigen[lower][1]
            strengths = (abs(amplitudes) ** 2).sum(axis=0)
            gaps = np.subtract.outer(eigen[upper][0] + offset[upper], eigen[lower][0] + offset[lower])
            frequencies += gaps[strengths >= _VISIBLE * strengths.max()].tolist()
    return frequencies


def operator_scale(operator: dict[str, Any]) -> float:
    """The square of the largest change of Q in an optical transition."""
    g, e, f = (np.zeros(1) if q is None else np.linalg.eigvalsh(decode_matrix(q)) for q in operator.values())
    changes = [e[-1] - g[0], g[-1] - e[0]] + (
        [] if operator["Q_ff"] is None else [f[-1] - e[-1], e[0] - f[0]]
    )
    return float(max(changes)) ** 2
