"""A bath whose spectral density is a table."""

import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from heomcore._bath.broadening import Broadening, of_modes
from heomcore._bath.fitted import FittedBath
from heomcore._bath.misfit import Misfit
from heomcore._bath.pade import bose_times_x
from heomcore._bath.polyline import Polyline, gauss_nodes
from heomcore._bath.precision import lineshape_difference
from heomcore._units import BOLTZMANN

_TAIL_WARNING = 0.01  # share of λ
_MOST_ROWS = 5000  # that are searched for peaks


class Tabulated(FittedBath):
    """J(ω) is the PCHIP curve through the origin and the rows (ω > 0, rising); then it falls as 1/ω."""

    most_terms = 20

    def __init__(self, table: ArrayLike, reorganization: float | None, temperature: float) -> None:
        from scipy.interpolate import PchipInterpolator  # SciPy's import is slow, and only tables need it

        super().__init__()
        self._w, density = np.vstack([[0.0, 0.0], table]).T
        self._curve = PchipInterpolator(self._w, density)
        self._rows, self._rescaled = density[1:], reorganization
        self._beta = 1 / (BOLTZMANN * temperature)

        # Steps of at most 20 % keep 1/ω smooth between rows that lie far apart.
        steps = np.exp(np.arange(np.log(self._w[1]), np.log(self._w[-1]), 0.2))
        w, weights = gauss_nodes(np.union1d(self._w, steps), order=4)
        tail = density[-1] / np.pi
        given = float(weights @ (self._curve(w) / w) / np.pi + tail)
        self.reorganization = given if reorganization is None or given == 0 else reorganization
        self._scale = self.reorganization / given if given else 0.0
        if self.reorganization and tail / given > _TAIL_WARNING:
            self.warnings = (
                f"the table ends at {self._w[-1]:g} cm⁻¹, and the 1/ω tail that continues it holds "
                f"{100 * tail / given:.1f} % of λ. Extend the table, or end it with a row where J = 0.",
            )

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any], temperature: float) -> Self:
        return cls(spec["table"], spec.get("reorganization"), temperature)

    def spectral_density(self, w: ArrayLike) -> np.ndarray:
        size, last = np.abs(w), self._w[-1]
        return self._scale * np.sign(w) * self._curve(np.minimum(size, last)) * last / np.maximum(size, last)

    def correlation(self, t_fs: ArrayLike) -> np.ndarray:
        return self._polyline.correlation(t_fs)

    def lineshape(self, t_fs: ArrayLike, gap: float = 0.0) -> np.ndarray:
        return self._polyline.lineshape(t_fs, gap)

    @cached_property
    def lineshape_error(self) -> float:
        finer = Polyline(self._spectrum, self._w[1:], fineness=1.7)
        return lineshape_difference(self.lineshape, partial(finer.lineshape, gap=0.0))

    @property
    def broadening(self) -> Broadening:
        w = np.maximum(self._w[1:], 1e-12)
        as_given = of_modes(w, np.gradient(w) * self._rows / (np.pi * w))
        return as_given._replace(reorganization=self._rescaled or as_given.reorganization)

    @cached_property
    def resonances(self) -> np.ndarray:
        """The maxima from which J falls by a third on both sides before it rises higher."""
        stride = len(self._w) // _MOST_ROWS + 1
        w = self._w[::stride]
        density, found = self._curve(w), []
        for top in 1 + np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:])):
            left = np.flatnonzero((density < density[top] / 1.5) | (density > density[top]))
            before, after = left[left < top], left[left > top]
            if len(after) and max(density[before[-1]], density[after[0]]) < density[top]:
                found.append((w[after[0]] - w[before[-1]]) / 2 + 1j * w[top])
        return np.array(found, dtype=complex)

    def _transform(self, damping: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
        w = damping / 2 * np.unique(np.round(self._polyline.knots[::3] / (damping / 2)))
        w = w[np.abs(w) < reach]
        return w, self._polyline.transform(w, damping)

    def _guesses(self, misfit: Misfit) -> np.ndarray:
        """The poles of a rational approximation, which finds sharp modes."""
        from scipy.interpolate import AAA

        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # it need not converge
            rational = AAA(misfit.w, misfit.values, rtol=1e-6, max_terms=2 * self.most_terms, clean_up=False)
            rates = 1j * rational.poles() - misfit.damping
        return rates[rates.real > 0]

    @cached_property
    def _polyline(self) -> Polyline:
        return Polyline(self._spectrum, self._w[1:])

    def _spectrum(self, w: np.ndarray) -> np.ndarray:
        """S(ω) = J(ω) / (1 − exp(−βω))."""
        w = np.where(w == 0, 1e-100, w)
        return self.spectral_density(w) / (self._beta * w) * bose_times_x(self._beta * w)
