"""Unit conversions. Energies and rates are in cm⁻¹ everywhere, times in fs."""

from scipy import constants

RAD_PER_FS: float = 2 * constants.pi * constants.c * 100 * constants.femto
"""The angular frequency of 1 cm⁻¹: a phase is energy × RAD_PER_FS × time."""

BOLTZMANN: float = constants.k / (constants.h * constants.c * 100)
"""k_B in cm⁻¹/K."""
