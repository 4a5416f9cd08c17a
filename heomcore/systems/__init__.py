"""The molecule of a study. Each class takes the keys of `system` in a study file, and is immutable.

>>> heomcore.systems.Aggregate(site_energies=["800 nm", 12600], V=-100, dipoles=[1, -0.3])
Aggregate(site_energies=[12500.0, 12600], V=-100, dipoles=[1, -0.3])
"""

from heomcore.systems._aggregate import Aggregate, Overtones, Vibration
from heomcore.systems._base import System
from heomcore.systems._blocks import Blocks
from heomcore.systems._states import State
from heomcore.systems._structure import Structure

__all__ = ["Aggregate", "Blocks", "Overtones", "State", "Structure", "System", "Vibration"]
