"""One site with a lifetime: the cumulant of each history, summed over the time of the jump by quadrature."""

import numpy as np

from references.baths import Function
from references.diagrams import DIAGRAMS, RAD_PER_FS, Delays, Diagram, all_pathways

History = list[tuple[int, int, np.ndarray]]  # the excitations of ket and bra in each stretch, and its length


def _nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _factor(history: History, lineshape: Function, levels: list[float], rates: list[float]) -> np.ndarray:
    """The phases, the losses and the Feynman–Vernon factor of one history."""

    def g(times):
        distinct, places = np.unique(np.round(times, 9), return_inverse=True)
        return lineshape(distinct)[places].reshape(np.shape(times))

    exponent = 0j
    for late, (ket, bra, length) in enumerate(history):
        exponent = (
            exponent
            + (1j * RAD_PER_FS * (levels[ket] - levels[bra]) + (rates[ket] + rates[bra]) / 2) * length
        )
        gap = 0.0
        for early in range(late, -1, -1) if ket != bra else ():
            before_ket, before_bra, before = history[early]
            if early == late:
                integral = g(length)
            else:
                integral, gap = (
                    g(length + gap + before) - g(length + gap) - g(gap + before) + g(gap),
                    gap + before,
                )
            exponent = exponent + (ket - bra) * (before_ket * integral - before_bra * integral.conj())
    return np.exp(-exponent)


def solve(
    lineshape: Function,
    lifetime: float,
    delays: Delays,
    *,
    anharmonicity=0.0,
    dipole_ratio=0.0,
    double_yield=2,
    nodes=200,
) -> dict[str, np.ndarray]:
    """The third-order pathways of a site at the reference frequency, with a unit dipole."""
    levels, elements = [0.0, 0.0, -anharmonicity], [1.0, dipole_ratio]
    rates, (shares, weights) = [0.0, 1 / lifetime, dipole_ratio**2 / lifetime], _nodes(nodes)

    def evaluate(diagram: Diagram, *grids: np.ndarray) -> np.ndarray:
        t3, t2, t1 = (times[..., None] for times in np.ix_(*grids[::-1]))
        states, size = [(0, 0)], 1.0
        for side, change in diagram:
            ket, bra = states[-1]
            states.append((ket + change, bra) if side == "ket" else (ket, bra + change))
            size *= elements[(ket if side == "ket" else bra) + min(change, 0)]
        first, second, third = ((*state, t) for state, t in zip(states[1:], (t1, t2, t3), strict=True))
        total = (
            size
            * [1, dipole_ratio * (double_yield - 1)][third[1]]
            * _factor([first, second, third], lineshape, levels, rates)[..., 0]
        )
        if third[0] == 2:  # fe may become eg, and then radiates with a unit dipole
            history = [first, second, (2, 1, t3 * shares), (1, 0, t3 * (1 - shares))]
            total += (
                size * dipole_ratio / lifetime * (t3 * _factor(history, lineshape, levels, rates)) @ weights
            )
        if diagram in (
            DIAGRAMS["R3"],
            DIAGRAMS["R4"],
        ):  # pulse 2 on the other side gives ee, and the other sign
            history = [first, (1, 1, t2 * shares), (0, 0, t2 * (1 - shares)), third]
            total -= (t2 * _factor(history, lineshape, levels, rates)) @ weights / lifetime
        return total

    return all_pathways(evaluate, delays)


def steady_emission(lineshape: Function, lifetime: float, t: np.ndarray, *, nodes=400) -> np.ndarray:
    """The emission of that site under steady light, for each excitation that it holds."""
    shares, weights = _nodes(nodes)
    history = [(1, 1, 25 * lifetime * shares), (1, 0, np.asarray(t, float)[:, None])]
    return 25 * _factor(history, lineshape, [0.0, 0.0], [0.0, 1 / lifetime]) @ weights
