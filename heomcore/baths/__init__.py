"""The baths of a study. Each class takes the keys of its `type` in a study file, and is immutable.

>>> heomcore.baths.Brownian(frequency=1200, damping=50, huang_rhys=0.6)
Brownian(frequency=1200.0, damping=50.0, huang_rhys=0.6)
"""

from heomcore.baths._b777 import B777
from heomcore.baths._base import Bath
from heomcore.baths._brownian import Brownian
from heomcore.baths._drude import Drude
from heomcore.baths._exponentials import Exponentials
from heomcore.baths._lognormal import Lognormal
from heomcore.baths._modes import Modes
from heomcore.baths._ohmic import Ohmic
from heomcore.baths._tabulated import Tabulated

__all__ = ["B777", "Bath", "Brownian", "Drude", "Exponentials", "Lognormal", "Modes", "Ohmic", "Tabulated"]
