"""The key `detection`: third-order signals that are read from a population, such as by its fluorescence.

A fourth pulse turns the coherence of t3 into a population. From the block eg it leaves one excitation. From
fe it leaves either two or one, and these two diagrams have opposite signs. So with the yield 1 of a singly
excited state, and the yield Γ of a doubly excited one, the fourth pulse measures

    μ_ge + (Γ − 1) μ_ef.

Γ = 2 gives the dipole itself, which is what the emitted field measures.
"""

from heomcore._input.kinds import Real
from heomcore._input.settings import Settings, key


class Detection(Settings):
    """Action detection: a fourth pulse ends in a population, which gives fluorescence or a photocurrent."""

    double_yield: float = key(
        Real("1", 0),
        "the yield of a doubly excited state over that of a singly excited one: "
        "2 without annihilation, 1 if it is complete",
    )
