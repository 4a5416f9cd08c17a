"""What all types of bath have in common.

A `Bath` is what a study file says: a type, that type's keys, and where the bath acts. It has no temperature.
`Bath._at(temperature)` gives the `ThermalBath` that the physics uses. Each type of bath is one file beside
this one. A subclass that sets `type` is known to study files from then on; docs/extending.md has an example.

The classes are public, so whatever only heomcore itself uses of them starts with an underscore.
"""

from collections.abc import Iterator, Sequence
from dataclasses import MISSING, field
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.kinds import Flag, Json, Kind, ListOf, Real, Table, refuse
from heomcore._input.rows import Rows
from heomcore._input.settings import Key, Section, Settings, key
from heomcore._input.sites import SiteName
from heomcore._input.text import suggest
from heomcore._input.values import plain, real_array
from heomcore._model.thermal_bath import ThermalBath

BATH_TYPES: dict[str, type["Bath"]] = {}
"""Each class of bath, by the `type` that a study file gives."""
TEMPERATURE = Real("temperature", 1e-6, 1e6)


class Operator(Settings):
    """The operator Q through which a bath couples to general blocks. A block left out is zero."""

    Q_gg: Rows | None = key(Table("symmetric"), "Q within the ground manifold", default=None)
    Q_ee: Rows | None = key(Table("symmetric"), "Q within the singly excited manifold", default=None)
    Q_ff: Rows | None = key(Table("symmetric"), "Q within the doubly excited manifold", default=None)
    # Baths with equal operators share one coordinate of the hierarchy, and all manifolds need the same
    # hierarchy. So where a stage leaves f out, this label keeps apart the baths that differ only in Q_ff.
    _f_label: int | None = field(default=None, init=False)


class Bath(Settings):
    """A Gaussian environment, described by its spectral density J(ω)."""

    type: ClassVar[str]

    sites: Sequence[int | str] | None = key(
        ListOf(SiteName()), "the sites that feel this bath; all by default", default=None
    )
    shared: bool = key(Flag(), "one bath for all of these sites, not a copy each", default=False)
    correlation: float | Rows | None = key(
        Table("symmetric", may_be_number=True),
        "the correlation coefficient of every pair of these sites, or a table of them",
        default=None,
    )
    operator: Operator | None = key(
        Section(Operator), "the coupling operator, with system.blocks", default=None
    )
    # Of a placed bath: the `bath_scale` of each of its `sites`, a factor on λ. It is empty if all are 1.
    _site_scales: tuple[float, ...] = field(default=(), init=False)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "type" in vars(cls):
            BATH_TYPES[cls.type] = cls

    def __post_init__(self) -> None:
        if not hasattr(self, "type"):
            name = type(self).__name__
            raise StudyError(f"{name} is no type of bath. Choose from {', '.join(BATH_TYPES)}.")
        super().__post_init__()

    def spectral_density(self, w: ArrayLike) -> np.ndarray:
        """Return J(ω) in cm⁻¹, in the convention λ = (1/π) ∫ J(ω)/ω dω.

        Args:
            w: Frequencies in cm⁻¹.

        Example:
            >>> solvent = heomcore.baths.Drude(reorganization=60, correlation_time=100)
            >>> solvent.spectral_density([0, 53.1]).round().tolist()  # its peak is λ, at ω = γ
            [0.0, 60.0]
        """
        return self._at().spectral_density(real_array(w, "w", "cm⁻¹"))

    def correlation_function(self, t: ArrayLike, temperature: float | str) -> np.ndarray:
        """Return the exact C(t) in cm⁻². C(−t) is the conjugate of C(t).

        If J falls as 1/ω, C diverges at t = 0, and a cut-off sets the value there.

        Args:
            t: Times in fs.
            temperature: In K, or as text with its unit.

        Example:
            >>> solvent = heomcore.baths.Drude(reorganization=60, correlation_time=100)
            >>> round(solvent.correlation_function(100, temperature=300).imag.item())  # −λγ exp(−γt)
            -1172
        """
        times = real_array(t, "t", "fs")
        bath = self._at(read_argument(temperature, TEMPERATURE, "correlation_function.temperature"))
        values = bath.correlation(np.abs(times))
        return np.where(times < 0, values.conj(), values)

    def _thermal(self, temperature: float) -> ThermalBath:
        """Make the bath at a temperature in K. Each type defines this, and may assume its normal form."""
        raise NotImplementedError

    def _at(self, temperature: float = 300.0) -> ThermalBath:
        """Return the bath at a temperature in K. The default serves where any will do, as for J(ω).

        Equal baths give the very same object wherever they act, so that each is fitted only once.
        """
        return _thermal_bath(self._unplaced, temperature)

    @cached_property
    def _unplaced(self) -> Self:
        """The normal form, without the keys that say where the bath acts."""
        return self._normal._with(sites=None, shared=False, correlation=None, operator=None, _site_scales=())

    @property
    def _unscaled(self) -> Self:
        """A key that is equal for baths whose J(ω) differ only by a factor, as set by `reorganization`."""
        return self._unplaced._with(reorganization=None)

    @property
    def _acts(self) -> bool:
        """False for a bath of zero strength, as at one end of a sweep. Such a bath is the same as none."""
        return getattr(self, "reorganization", None) != 0

    @cached_property
    def _gap_scale(self) -> float:
        """About the factor on C(t) that an optical transition feels: the square of its change of Q."""
        if self.operator is None:
            return max(self._site_scales, default=1.0)
        blocks = self.operator.Q_gg, self.operator.Q_ee, self.operator.Q_ff
        g, e, f = (np.zeros(1) if q is None else np.linalg.eigvalsh(q.array) for q in blocks)
        changes = [e[-1] - g[0], g[-1] - e[0]] + ([f[-1] - e[-1], e[0] - f[0]] if blocks[2] else [])
        return float(max(changes)) ** 2

    def _scale_on(self, site: int) -> float:
        """Return the factor on C(t) that one site feels, counted from 1. For blocks it is `_gap_scale`."""
        if self.sites is None:
            return self._gap_scale
        if site not in self.sites:
            return 0.0
        return self._site_scales[self.sites.index(site)] if self._site_scales else 1.0

    @classmethod
    def _type_keys(cls) -> dict[str, Key]:
        """Return the keys of this type of bath, without the four that say where any bath acts."""
        return {name: key for name, key in cls._keys.items() if name not in Bath._keys}

    def _as_mapping(self, *, tagged: bool = True) -> dict[str, Any]:
        return ({"type": self.type} if tagged else {}) | super()._as_mapping()


@lru_cache(maxsize=256)
def _thermal_bath(bath: Bath, temperature: float) -> ThermalBath:
    return bath._thermal(temperature)


def read_argument(value: object, kind: Real, where: str) -> float:
    """Check a method's argument as a key would be checked, and convert it if it is text with a unit."""
    from heomcore._input.quantities import in_own_units  # a job reads no units, and need not load them

    return kind.read(in_own_units(plain({where: value})[where], kind, (), where, set()), where)


def reorganization_key(purpose: str = "", *, default: object = MISSING) -> Any:
    """Return the field for a bath's key `reorganization`. `purpose` goes in front of its description."""
    description = f"{purpose}the reorganization energy λ = (1/π) ∫ J(ω)/ω dω in cm⁻¹"
    return key(Real("energy", 0), description, default=default)


class BathWithHuangRhys(Bath):
    """A bath whose strength is given as λ or as the Huang–Rhys factor S. Its normal form has λ."""

    _usual_huang_rhys: ClassVar[float | None] = None  # the S that holds if neither is given

    reorganization: float | None = reorganization_key(default=None)
    huang_rhys: float | None = key(
        Real("1", 0, limits.HUANG_RHYS), "instead of reorganization, the Huang-Rhys factor S", default=None
    )

    @property
    def _mean_quantum(self) -> float:
        """The ratio λ/S in cm⁻¹, which each such type defines."""
        raise NotImplementedError

    @property
    def _strength(self) -> float:
        """λ in cm⁻¹, of the normal form."""
        assert self.reorganization is not None
        return self.reorganization

    def _normalised(self, where: str) -> Self:
        """Return the bath with its strength as λ. Giving both λ and S is refused."""
        if self.reorganization is not None and self.huang_rhys is not None:
            raise StudyError(
                f"{where} has both reorganization and huang_rhys, which set the same strength. "
                "Keep one; in a case, null removes the other."
            )
        if self.reorganization is not None:
            return self
        huang_rhys = self._usual_huang_rhys if self.huang_rhys is None else self.huang_rhys
        if huang_rhys is None:
            raise StudyError(f"{where}.reorganization is missing. Give it in cm⁻¹, or give huang_rhys.")
        return self._with(reorganization=huang_rhys * self._mean_quantum, huang_rhys=None)


class AnyBath(Kind):
    """The kind of value of one entry of `baths`: a mapping whose `type` says which other keys it has."""

    def read(self, value: object, where: str) -> Any:
        if not isinstance(value, dict):
            refuse(value, where, "Give each bath a name, and under it a type and that type's keys.")
        keys = dict(value)
        if (name := keys.pop("type", None)) is None:
            raise StudyError(f"{where}.type is missing. Choose from {', '.join(sorted(BATH_TYPES))}.")
        if not isinstance(name, str) or name not in BATH_TYPES:
            refuse(name, f"{where}.type", suggest(name, sorted(BATH_TYPES)))
        return Section(BATH_TYPES[name]).read(keys, where)

    def schema(self) -> Json:
        forms = [Section(cls).schema() for cls in BATH_TYPES.values()]
        for form, (name, cls) in zip(forms, BATH_TYPES.items(), strict=True):
            form["properties"]["type"] = {"const": name, "description": str(cls.__doc__).partition("\n")[0]}
        return {"anyOf": forms}

    def child(self, step: str, variant: str | None) -> Kind | None:
        """Return the kind of the key `step` in the type `variant`, or else in any type that has this key.

        A case may give a key before the type is known. A `table` is then read as one of J(ω), not of modes.
        """
        names = sorted(BATH_TYPES, key=lambda name: (name != variant, name != "tabulated"))
        return next(filter(None, (Section(BATH_TYPES[name]).child(step, None) for name in names)), None)

    def keys(self) -> Iterator[str]:
        yield "type"
        for cls in BATH_TYPES.values():
            yield from Section(cls).keys()
