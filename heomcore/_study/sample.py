"""The keys `polarization`, `orientation` and `disorder`: how the sample is lit, and how its molecules differ.

The functions here check these keys, alone and against the system, and return their normal forms.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, Self

import numpy as np

from heomcore._errors import StudyError
from heomcore._input.kinds import AutoOr, Named, Real, Table, Unchecked, Whole
from heomcore._input.ranges import check_number, is_number
from heomcore._input.rows import Rows
from heomcore._input.settings import Settings, key
from heomcore._input.sites import SiteList
from heomcore._input.text import counted, show
from heomcore._spectroscopy.disorder import SAMPLING_TOLERANCE
from heomcore._spectroscopy.polarization import Polarization, Vector
from heomcore._spectroscopy.signal import Signal
from heomcore._spectroscopy.tolerance import Auto
from heomcore._spectroscopy.variable_spread import VariableSpread
from heomcore.baths._placement import correlation_among
from heomcore.systems import System

_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
_MAGIC = (0, 0, 54.7356, 54.7356)  # in degrees. At cos²θ = 1/3 a signal does not feel reorientation

NUMBER = Real("energy").schema()
NUMBERS = {"type": "array", "items": NUMBER}
"""The JSON schemas of a number that may have a unit, and of a list of such numbers."""


class Disorder(Settings):
    """Gaussian disorder of the site energies, of variables, or of both."""

    sigma: float | Sequence[float] | None = key(
        Unchecked("energy", NUMBER, NUMBERS),
        "the standard deviation of the site energies in cm⁻¹, one number or one a site",
        default=None,
    )
    variables: Mapping[str, float] | None = key(
        Named(Real("1", 0)), "variable → its standard deviation; it may enter only system", default=None
    )
    samples: int | Auto = key(
        AutoOr(Whole(2)), "how many samples to average; or auto, enough to meet `tolerance`", default="auto"
    )
    seed: int = key(Whole(0, 10**18), "the seed of the samples", default=0)
    correlation: float | Rows | None = key(
        Table("symmetric", may_be_number=True),
        "the correlation coefficient of every pair of sites, or a table of them",
        default=None,
    )
    tolerance: float | None = key(
        Real("1", 1e-4, 0.5),
        f"the sampling error that `samples: auto` leaves in each signal; {SAMPLING_TOLERANCE} by default",
        default=None,
    )
    # Of a point's normal form, in the place of `variables`.
    _spread: VariableSpread | None = field(default=None, init=False)

    def _normalised(self, where: str) -> Self:
        if self.sigma is None and (self.variables is None or self.correlation is not None):
            is_correlated = self.correlation is not None
            purpose = f"which {where}.correlation is for" if is_correlated else f"or {where}.variables"
            raise StudyError(
                f"{where}.sigma is missing. Give the site energies' standard deviation in cm⁻¹, {purpose}."
            )
        return self

    @property
    def _tolerance(self) -> float:
        """The sampling error that is allowed. It is infinite if `samples` is given without `tolerance`."""
        return self.tolerance or (SAMPLING_TOLERANCE if self.samples == "auto" else math.inf)


def disorder_by_site(disorder: Disorder | None, all_sites: SiteList | None) -> Disorder | None:
    """Return the disorder with a `sigma` for each site, and with a full `correlation` matrix or none.

    A single `sigma` leaves out the harmonic states: a cavity's frequency is the same for all molecules.
    """
    if disorder is None or disorder.sigma is None:
        return disorder
    if all_sites is None:
        raise StudyError("disorder shifts site energies, but system.blocks has no sites. Remove one of them.")
    sites, is_single = len(all_sites), not isinstance(disorder.sigma, tuple)
    varies = np.logical_not(all_sites.harmonic) if is_single else np.ones(sites, bool)
    sigmas: Any = [disorder.sigma if each else 0.0 for each in varies] if is_single else disorder.sigma
    if len(sigmas) != sites:
        fault = f"disorder.sigma has {counted(len(sigmas), 'value')}, but the system has"
        raise StudyError(f"{fault} {counted(sites, 'site')}. Give one number, or one a site.")
    for sigma in sigmas:
        if check_number(sigma, "disorder.sigma") < 0:
            raise StudyError(f"disorder.sigma is {sigma}. A standard deviation is 0 or more.")
    matrix = correlation_among(disorder.correlation or 0, varies, "disorder.correlation", "the system")
    table = Rows.of(matrix) if np.triu(matrix, 1).any() else None
    return disorder._with(sigma=tuple(sigma + 0.0 for sigma in sigmas), correlation=table)


def polarization_vectors(polarization: Any) -> tuple[Vector, ...]:
    """Return the unit vectors of the fields of pulses 1, 2 and 3, and of the detection."""
    pulses = polarization.lower() if isinstance(polarization, str) else polarization
    pulses = _MAGIC if pulses == "magic" else pulses
    vectors = tuple(filter(None, map(_direction, pulses))) if isinstance(pulses, str | tuple) else ()
    if len(vectors) != 4 or len(pulses) != 4:
        remedy = "Give four of x, y and z, such as xxyy; or a list of four angles in degrees; or magic."
        raise StudyError(f"polarization is {show(polarization)}. {remedy}")
    return vectors


def _direction(pulse: Any) -> Vector | None:
    """Return the unit vector of an axis's letter, or of an angle in degrees from x to y; or else None."""
    if isinstance(pulse, str):
        return _AXES.get(pulse.lower())
    if not is_number(pulse) or not math.isfinite(pulse):
        return None
    angle = math.radians(pulse % 360)
    return round(math.cos(angle), 15) + 0.0, round(math.sin(angle), 15) + 0.0, 0.0  # so 90° is exactly y


def polarization_of(
    vectors: tuple[Vector, ...], orientation: str, system: System, signals: Sequence[Signal]
) -> Polarization:
    """Check that the system has the dipoles that the signals, the polarizations and the orientation need.

    Return the polarizations with the kind of average to take: none for scalar dipoles or a fixed sample, or
    else that over all orientations.
    """
    for signal in signals:
        signal.check(system, orientation)
    if vectors != (_AXES["x"],) * 4:
        system._require_vector_dipoles("polarization other than xxxx")
    if orientation == "fixed":
        system._require_vector_dipoles("orientation: fixed")
        return Polarization(vectors, "fixed")
    return Polarization(vectors, "isotropic" if system._has_vector_dipoles else "scalar")
