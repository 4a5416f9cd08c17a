"""A bath whose spectral density is a table."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from heomcore._bath.base import Bath
from heomcore._bath.broadening import Broadening, of_modes
from heomcore._bath.error import expansion_error, rounded_bandwidth
from heomcore._bath.expansion import NO_TERMS, Expansion
from heomcore._bath.pade import bose_times_x
from heomcore._bath.polyline import Polyline, gauss_nodes
from heomcore._bath.precision import lineshape_difference
from heomcore._units import BOLTZMANN

_TAIL_WARNING = 0.01  # share of λ
_AS_GOOD = 1.2  # out of reach of the accuracy, an error this much larger is worth fewer terms


class Tabulated(Bath):
    """J(ω) is the PCHIP curve through the origin and the rows (ω > 0, rising); then it falls as 1/ω."""

    is_fitted = True

    def __init__(self, table: ArrayLike, reorganization: float | None, temperature: float) -> None:
        from scipy.interpolate import PchipInterpolator  # SciPy's import is slow, and only tables need it

        self._w, density = np.vstack([[0.0, 0.0], table]).T
        self._curve = PchipInterpolator(self._w, density)
        self._rows, self._rescaled = density[1:], reorganization
        self._beta = 1 / (BOLTZMANN * temperature)
        self._ladders: dict[tuple[float, float], Any] = {}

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

    def expand(self, *, pade: int, accuracy: float, horizon: float, bandwidth: float) -> Expansion:
        from heomcore._bath.fit import MAX_TERMS, Ladder

        if self.reorganization == 0:
            return NO_TERMS
        key = (horizon, rounded_bandwidth(bandwidth))
        if key not in self._ladders:
            measure = partial(expansion_error, self, horizon=horizon, bandwidth=bandwidth)
            self._ladders[key] = Ladder(self._polyline, *key, measure)
        tried = []
        for terms in range(1, MAX_TERMS + 1):
            error, expansion = self._ladders[key].fit(terms)
            if error <= accuracy:
                return expansion
            tried.append((error, expansion))
        least = min(error for error, _ in tried)
        return next(expansion for error, expansion in tried if error <= _AS_GOOD * least)

    @cached_property
    def _polyline(self) -> Polyline:
        return Polyline(self._spectrum, self._w[1:])

    def _spectrum(self, w: np.ndarray) -> np.ndarray:
        """S(ω) = J(ω) / (1 − exp(−βω))."""
        w = np.where(w == 0, 1e-100, w)
        return self.spectral_density(w) / (self._beta * w) * bose_times_x(self._beta * w)
