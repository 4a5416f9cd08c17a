from heomcore._signals.third_order import Spectrum2D


class Nonrephasing(Spectrum2D):
    """The signal along k₁ − k₂ + k₃: R1, R4 and R6, Eqs. (15) and (16)."""

    name = "nonrephasing"
    label = "non-rephasing"
    long_name = "non-rephasing spectrum S_II"
    symbol = r"S_\mathrm{II}"
