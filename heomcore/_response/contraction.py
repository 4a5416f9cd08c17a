"""The third-order response from the three stages' factors, Eq. (24)."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from heomcore._dynamics.factors import Trajectory
from heomcore._dynamics.fock import FockBasis
from heomcore._model.blocks import Model
from heomcore._response.pathways import Pathway, multiply


def contract(
    model: Model,
    basis: FockBasis,
    pathways: Sequence[Pathway],
    first: Trajectory,
    branches: Mapping[str, Iterable[Trajectory]],
    detections: Mapping[str, Trajectory],
    weights: np.ndarray,
) -> np.ndarray:
    """R [weight, pathway, t3, t2, t1] for weights [weight, a, b, c, d] of the dipoles' axes.

    `branches` gives each t2 block's shards in order; only one is held at a time. The axes are summed
    between the small factors, so no Cartesian component of R is ever formed. A pathway whose blocks
    are not given, as where there is no f, is zero.
    """
    cores: dict[str, list[np.ndarray]] = {pathway.name: [] for pathway in pathways}
    for block, shards in branches.items():
        for shard in shards:
            for pathway in pathways:
                if pathway.t2 == block and pathway.t3 in detections:
                    cores[pathway.name].append(_core(model, basis, pathway, shard, detections[pathway.t3]))

    dtype = first.coefficients.dtype
    t3_count, t1_count = len(detections["eg"].coefficients), len(first.coefficients)
    t2_count = next(len(parts[0]) for parts in cores.values() if parts)
    response = np.zeros((len(weights), len(pathways), t3_count, t2_count, t1_count), dtype)
    for number, pathway in enumerate(pathways):
        if not cores[pathway.name]:
            continue
        core = np.concatenate(cores[pathway.name], axis=1)  # [t2, r, b, q, c]
        along_t1 = first.coefficients.reshape(t1_count, -1).T  # [(a, r), t1]
        along_t3 = pathway.sign * detections[pathway.t3].coefficients.reshape(t3_count, -1)  # [t3, (d, q)]
        for weight, target in zip(weights.astype(dtype), response[:, number], strict=True):
            summed = np.tensordot(weight, core, ((1, 2), (2, 4))).transpose(1, 4, 2, 0, 3)  # [d, q, t2, a, r]
            middle = summed.reshape(along_t3.shape[1] * t2_count, len(along_t1))
            middle = middle @ (along_t1.conj() if pathway.dagger else along_t1)
            flat = middle.reshape(along_t3.shape[1], t2_count * t1_count)
            np.matmul(along_t3, flat, out=target.reshape(t3_count, -1))
    return response


def _core(
    model: Model, basis: FockBasis, pathway: Pathway, branch: Trajectory, detection: Trajectory
) -> np.ndarray:
    """⟨⟨ t3's basis vector q | μ_c | ρ(t2; t1's basis vector r, axis b) ⟩⟩ as [t2, r, b, q, c]."""
    states, coefficients, operators = branch.basis, branch.coefficients, detection.basis
    if pathway.dagger:
        states, coefficients = basis.dagger(states), coefficients.conj()
    side, dipoles = pathway.third.side, pathway.third.matrices(model)
    shape = (len(states), len(operators), len(dipoles))
    # The dipole goes on whichever side it makes smaller, one axis at a time to save memory.
    onto_states = np.prod(operators.shape[2:]) < np.prod(states.shape[2:])
    overlaps = np.empty(shape, states.dtype)
    for axis, dipole in enumerate(dipoles):
        left = multiply(side, dipole[None], states) if onto_states else states
        right = operators if onto_states else multiply(side, dipole.T[None], operators)
        length = int(np.prod(right.shape[-3:]))
        overlaps[:, :, axis] = left.reshape(len(left), length) @ right.reshape(len(right), length).T
    return np.tensordot(coefficients, overlaps, 1)
