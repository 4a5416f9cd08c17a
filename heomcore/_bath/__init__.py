"""Spectral densities, their expansion in exponentials, and its accuracy."""

from heomcore._bath.base import Bath
from heomcore._bath.build import bath_class, is_fitted, make_bath, uses_pade
from heomcore._bath.error import expansion_error
from heomcore._bath.expansion import Expansion
from heomcore._bath.rational import residue

__all__ = [
    "Bath",
    "Expansion",
    "bath_class",
    "expansion_error",
    "is_fitted",
    "make_bath",
    "residue",
    "uses_pade",
]
