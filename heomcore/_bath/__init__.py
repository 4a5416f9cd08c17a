"""Baths at a temperature: their exact functions, their expansion in exponentials, and its accuracy."""

from heomcore._bath.base import ThermalBath
from heomcore._bath.error import expansion_error
from heomcore._bath.expansion import Expansion
from heomcore._bath.rational import residue

__all__ = ["Expansion", "ThermalBath", "expansion_error", "residue"]
