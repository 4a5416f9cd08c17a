"""The eight Liouville pathways of the third-order response, as a table.

A *pathway* is one double-sided Feynman diagram. Each pulse multiplies the density matrix by the dipole μ from
the left (the ket) or from the right (the bra), and so moves it to another block: "eg" has its ket in the
singly excited manifold e and its bra in the ground manifold g, and f is doubly excited.

The table follows Eqs. (23) and (24) of Xu et al. (2011), "the paper" throughout this code. Every pathway
starts from ρ_eg(t1). The second pulse turns that into one of three *branches*: ee, gg or fg. A rephasing
pathway really has ge during t1. But its state during t2 is the Hermitian conjugate, or *dagger*, of a branch,
so it needs no propagation of its own:

    R(t3, t2, t1) = sign × ⟨⟨ μ(t3) | third pulse | ρ(t2; t1), or its dagger ⟩⟩
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from heomcore._errors import StudyError
from heomcore._model.model import Model

Side = Literal["left", "right"]
"""The side from which an operator multiplies a density matrix: the left acts on the ket."""


class Pulse(NamedTuple):
    """One interaction with the light: a block of the dipole, such as "eg", and the side on which it acts."""

    side: Side
    dipole: str

    def matrices(self, model: Model) -> np.ndarray:
        """Return this block of the model's dipole, as [axis, row, column]."""
        raising = model.mu_fe if "f" in self.dipole else model.mu_eg
        assert raising is not None
        return raising if self.dipole in ("eg", "fe") else raising.conj().transpose(0, 2, 1)


@dataclass(frozen=True)
class Pathway:
    """One term of the third-order response."""

    name: str
    signal: str  # the direction in which it radiates: rephasing, nonrephasing or double_quantum
    process: str  # "emission" (stimulated), "bleach", "absorption" (by excited states) or "double_quantum"
    t2: str  # the block during t2
    t3: str  # the block during t3
    third: Pulse
    dagger: bool = False  # whether the third pulse acts on the Hermitian conjugate of the branch
    sign: int = 1

    @property
    def blocks(self) -> tuple[str, str, str]:
        """The blocks during t1, t2 and t3."""
        return "ge" if self.dagger else "eg", self.t2, self.t3


SECOND_PULSE = {"ee": Pulse("right", "ge"), "gg": Pulse("left", "ge"), "fg": Pulse("left", "fe")}
"""The pulse that turns ρ_eg(t1) into the start of each branch along t2."""

PATHWAYS = (
    Pathway("R1", "nonrephasing", "emission", "ee", "eg", Pulse("right", "eg")),
    Pathway("R2", "rephasing", "emission", "ee", "eg", Pulse("right", "eg"), dagger=True),
    Pathway("R3", "rephasing", "bleach", "gg", "eg", Pulse("left", "eg"), dagger=True),
    Pathway("R4", "nonrephasing", "bleach", "gg", "eg", Pulse("left", "eg")),
    Pathway("R5", "rephasing", "absorption", "ee", "fe", Pulse("left", "fe"), dagger=True, sign=-1),
    Pathway("R6", "nonrephasing", "absorption", "ee", "fe", Pulse("left", "fe"), sign=-1),
    Pathway("R7", "double_quantum", "double_quantum", "fg", "fe", Pulse("right", "ge"), sign=-1),
    Pathway("R8", "double_quantum", "double_quantum", "fg", "eg", Pulse("left", "ef")),
)
PROCESSES = {"emission": "emission", "bleach": "bleach", "excited_state_absorption": "absorption"}
"""The users' name of each process, and its name in the table of pathways."""
OVERLAP = "overlap"
"""The users' name for what the pathways of another signal add to a spectrum while finite pulses overlap."""


def select_pathways(names: list[str]) -> list[Pathway]:
    """Return the pathways that are named, or belong to a named process, each once. `OVERLAP` adds none."""
    known = [*(pathway.name for pathway in PATHWAYS), *PROCESSES, OVERLAP]
    unknown = [name for name in names if name not in known]
    if unknown or not names:
        problem = f"has the unknown name {unknown[0]!r}" if unknown else "is empty"
        raise StudyError(f"pathways {problem}. Choose from {', '.join(known)}.")
    processes = {PROCESSES[name] for name in names if name in PROCESSES}
    chosen = [pathway for pathway in PATHWAYS if pathway.name in names or pathway.process in processes]
    if len({pathway.signal == "double_quantum" for pathway in chosen}) > 1:
        raise StudyError(
            "pathways mixes R7 or R8 with others, which have other axes. Ask for them separately; "
            f"what they add to an absorptive map under finite pulses is called {OVERLAP}."
        )
    return chosen


@dataclass(frozen=True)
class Product:
    """The products with each of `dipoles` [axis, row, column] from one side. Call it on some matrices."""

    side: Side
    dipoles: np.ndarray

    def __call__(self, matrices: np.ndarray) -> np.ndarray:
        """Turn `matrices` [..., ket, bra] into [..., axis, ket, bra], in their own precision."""
        if self.side == "right":
            return np.asarray(matrices[..., None, :, :] @ self.dipoles.astype(matrices.dtype))
        products = left_product(np.concatenate(self.dipoles), matrices)
        return products.reshape(*matrices.shape[:-2], *self.dipoles.shape[:2], matrices.shape[-1])


def like(dipoles: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Return `dipoles` in the precision of `matrices`, and as real numbers if both are real."""
    if dipoles.imag.any():
        return dipoles.astype(np.result_type(matrices, np.complex64))
    return np.asarray(dipoles.real.astype(matrices.dtype))


def left_product(dipoles: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Return `dipoles @ matrices` in the precision of `matrices`.

    Real dipoles act on the real and the imaginary parts alike, which takes half the work.
    """
    if dipoles.imag.any() or not np.iscomplexobj(matrices):
        return np.asarray(like(dipoles, matrices) @ matrices)
    parts = np.ascontiguousarray(matrices).view(matrices.real.dtype)
    return np.asarray(dipoles.real.astype(parts.dtype) @ parts).view(matrices.dtype)
