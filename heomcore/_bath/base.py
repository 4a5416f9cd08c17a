"""What every kind of bath offers."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from heomcore._bath.expansion import Expansion


class Bath(ABC):
    """A Gaussian bath at one temperature. Its functions are exact; `expand` approximates them."""

    reorganization: float  # λ = (1/π) ∫₀^∞ J(ω)/ω dω
    uses_pade: bool = False
    is_fitted: bool = False
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def spectral_density(self, w: ArrayLike) -> np.ndarray:
        """J(ω), which is odd in ω."""

    @abstractmethod
    def correlation(self, t_fs: ArrayLike) -> np.ndarray:
        """C(t) for t > 0. Where J falls as 1/ω it diverges at t = 0, and the value there is a cut-off's."""

    @abstractmethod
    def lineshape(self, t_fs: ArrayLike, gap: float = 0.0) -> np.ndarray:
        """g(t) = ∫₀^t dτ ∫₀^τ ds C(s) exp(i gap s)."""

    @abstractmethod
    def expand(self, *, pade: int, accuracy: float, horizon: float, bandwidth: float) -> Expansion:
        """C(t) in exponentials.

        A bath that `uses_pade` reads only `pade`. One that `is_fitted` reads the rest, and returns the
        fewest terms whose `expansion_error` is within `accuracy`, or else the best that it found.
        """
