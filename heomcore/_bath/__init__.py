"""Spectral densities, their expansion in exponentials, and its accuracy."""

from heomcore._bath.base import Bath
from heomcore._bath.build import make_bath
from heomcore._bath.error import expansion_error
from heomcore._bath.expansion import Expansion
from heomcore._bath.rational import residue

__all__ = ["Bath", "Expansion", "expansion_error", "make_bath", "residue"]
