"""Every key of a study, with its type, range and default. What involves several keys is checked later."""

from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import PydanticCustomError

from heomcore._bath import b777, bath_class
from heomcore._errors import StudyError
from heomcore._study import limits, tables
from heomcore._study.grids import RANGE_KEYS, is_number
from heomcore._study.quantities import QUANTITIES
from heomcore._study.text import show, suggest

Signal = Literal[
    "rephasing",
    "nonrephasing",
    "absorptive",
    "double_quantum",
    "absorption",
    "pump_probe",
    "fluorescence",
    "circular_dichroism",
]
SIGNALS: tuple[Signal, ...] = get_args(Signal)
LINEAR_SIGNALS = ("absorption", "fluorescence", "circular_dichroism")


def _problem(text: str, key: str = "") -> PydanticCustomError:
    """An error whose text continues a sentence that starts with the setting, or with its `key`."""
    return PydanticCustomError("study", "{text}", {"text": text, "key": key})


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _number(low: float = -limits.MAGNITUDE, high: float = limits.MAGNITUDE) -> Any:
    return Field(strict=True, allow_inf_nan=False, ge=low, le=high)


def _auto_or(kind: type, low: float, high: float) -> PlainValidator:
    def check(value: Any) -> Any:
        if value == "auto":
            return value
        if is_number(value) and low <= value <= high and kind(value) == value:
            return kind(value) + 0
        noun = "a whole number" if kind is int else "a number"
        raise _problem(f"is {show(value)}. Give {noun} from {low:g} to {high:g}, or auto.")

    json_type = Annotated[kind, Field(ge=low, le=high)] | Literal["auto"]  # type: ignore[valid-type]
    return PlainValidator(check, json_schema_input_type=json_type)


def _one_of(*choices: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": list(choices)})


Number = Annotated[float, _number()]
Positive = Annotated[float, _number(low=limits.SMALLEST)]
NonNegative = Annotated[float, _number(low=0)]
HuangRhys = Annotated[float, _number(0, limits.HUANG_RHYS)]
Count = Annotated[int, Field(strict=True, ge=1, le=1_000_000), BeforeValidator(_whole)]
Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]

# Tables, grids and polarizations have readers of their own, which give better messages than a union would.
_NUMBER, _TEXT = {"type": "number"}, {"type": "string"}
_NUMBERS = {"type": "array", "items": _NUMBER}
_ROWS = {"type": "array", "items": {"type": "array", "items": {"type": ["number", "string"]}}}
_RANGE = {"type": "object", "properties": dict.fromkeys(RANGE_KEYS, _NUMBER), "additionalProperties": False}
_FILE = {"type": "object", "properties": {"file": _TEXT, "units": _TEXT}, "additionalProperties": False}
Table = Annotated[Any, _one_of(_ROWS, _TEXT, _FILE)]
NumberOrTable = Annotated[Any, _one_of(_NUMBER, _ROWS, _TEXT, _FILE)]
ListOrTable = Annotated[Any, _one_of(_NUMBERS, _ROWS, _TEXT, _FILE)]
NumberOrList = Annotated[Any, _one_of(_NUMBER, _NUMBERS)]
Grid = Annotated[Any, _one_of(_NUMBERS, _RANGE)]
Values = Annotated[Any, _one_of({"type": "array", "minItems": 1}, _RANGE)]
Polarization = Annotated[
    Any,
    _one_of(_TEXT, {"type": "array", "items": {"type": ["number", "string"]}, "minItems": 4, "maxItems": 4}),
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            fields = cls.model_fields
            for key in given:
                if key not in fields:
                    raise _problem(f"is an unknown key. {advice_on_key(key, cls)}", key)
            for key, field in fields.items():
                if key not in given and field.is_required():
                    raise _problem(f"is missing. Give {field.description}.", key)
        return given


class Vibration(Section):
    frequency: Positive = Field(description="the mode's frequency in cm⁻¹")
    huang_rhys: HuangRhys = Field(description="the Huang-Rhys factor S")
    levels: Annotated[int, Field(strict=True, ge=1, le=200), BeforeValidator(_whole)] = Field(
        description="how many vibrational levels to keep"
    )
    sites: list[Count] | None = Field(
        default=None, description="the sites that have this mode; all by default"
    )


class Blocks(Section):
    H_gg: Table = Field(description="the Hamiltonian of the ground manifold in cm⁻¹")
    H_ee: Table = Field(description="the Hamiltonian of the singly excited manifold in cm⁻¹")
    H_ff: Table = Field(default=None, description="the Hamiltonian of the doubly excited manifold in cm⁻¹")
    mu_eg: Table = Field(description="the dipoles from g to e, a row for each state of e")
    mu_fe: Table = Field(default=None, description="the dipoles from e to f, a row for each state of f")


class System(Section):
    site_energies: ListOrTable = Field(default=None, description="vertical transition energies in cm⁻¹")
    V: NumberOrTable = Field(
        default=0.0, description="the coupling of neighbours in a chain, or a table, in cm⁻¹"
    )
    hamiltonian: Table = Field(default=None, description="a table in cm⁻¹, instead of site_energies and V")
    coupling_scale: Number = Field(default=1.0, description="a factor on all couplings between sites")
    U: NumberOrTable = Field(
        default=0.0, description="the shift of doubly excited pairs, or a table, in cm⁻¹"
    )
    dipoles: ListOrTable = Field(default=None, description="a number or an [x, y, z] for each site")
    positions: Table = Field(default=None, description="an [x, y, z] for each site in nm")
    vibrations: dict[str, Vibration] = Field(default={}, description="undamped modes, by name")
    blocks: Blocks | None = Field(default=None, description="the general model, instead of all other keys")


class Operator(Section):
    Q_gg: Table = None
    Q_ee: Table = None
    Q_ff: Table = None


class BathBase(Section):
    sites: list[Count] | None = Field(
        default=None, description="the sites that feel this bath; all by default"
    )
    shared: bool = Field(default=False, description="one bath for all of these sites, not a copy each")
    correlation: NumberOrTable = Field(
        default=None,
        description="the correlation coefficient of every pair of these sites, or a table of them",
    )
    operator: Operator | None = Field(default=None, description="the coupling operator, with system.blocks")

    def own_keys(self, where: str) -> dict[str, Any]:
        """The keys of this type in canonical form, in which a Huang–Rhys factor has become λ."""
        spec = {key: value for key, value in self if key not in BathBase.model_fields}
        if "huang_rhys" in spec:
            huang_rhys = spec.pop("huang_rhys")
            if huang_rhys is None and spec["reorganization"] is None:
                raise StudyError(f"{where}.reorganization is missing. Give it in cm⁻¹, or give huang_rhys.")
            if huang_rhys is not None and spec["reorganization"] is not None:
                raise StudyError(
                    f"{where} has both reorganization and huang_rhys, which set the same strength. "
                    "Keep one; in a case, null removes the other."
                )
            if huang_rhys is not None:
                spec["reorganization"] = huang_rhys * bath_class(spec).mean_quantum(spec)
        return spec


_LAMBDA = "the reorganization energy λ = (1/π) ∫ J(ω)/ω dω in cm⁻¹"


class Drude(BathBase):
    type: Literal["drude"] = Field(description="J(ω) = 2λγω / (ω² + γ²)")
    reorganization: NonNegative = Field(description=_LAMBDA)
    correlation_time: Positive = Field(description="the correlation time 1/γ in fs")


_HUANG_RHYS = "instead of reorganization: the Huang-Rhys factor"


class Brownian(BathBase):
    type: Literal["brownian"] = Field(description="J(ω) = 2λζω₀²ω / ((ω² − ω₀²)² + ζ²ω²)")
    reorganization: NonNegative | None = Field(default=None, description=_LAMBDA)
    huang_rhys: HuangRhys | None = Field(default=None, description=f"{_HUANG_RHYS} S = λ/ω₀")
    frequency: Positive = Field(description="the oscillator's frequency ω₀ in cm⁻¹")
    damping: Positive = Field(description="the damping ζ in cm⁻¹")


class Modes(BathBase):
    type: Literal["modes"] = Field(description="a sum of brownian terms")
    table: Table = Field(description="a row for each mode: ω₀ in cm⁻¹, S, and optionally ζ in cm⁻¹")
    damping: Positive | None = Field(default=None, description="the damping ζ in cm⁻¹ of rows without one")

    def own_keys(self, where: str) -> dict[str, Any]:
        rows = tables.mode_rows(self.table, f"{where}.table")
        undamped = [i for i, row in enumerate(rows, 1) if len(row) == 2]
        if undamped and self.damping is None:
            raise StudyError(
                f"{tables.named(self.table, f'{where}.table')} has no damping in row {undamped[0]}. "
                f"Give it as a third number, or give {where}.damping for all such rows."
            )
        return {"type": self.type, "table": sorted([*row, self.damping][:3] for row in rows if row[1])}


class Ohmic(BathBase):
    type: Literal["ohmic"] = Field(description="J(ω) = (πλ/Γ(s)) (ω/ω_c)^s exp(−ω/ω_c)")
    reorganization: NonNegative = Field(description=_LAMBDA)
    cutoff: Positive = Field(description="the cut-off frequency ω_c in cm⁻¹")
    power: Annotated[float, _number(0.1, 10)] = Field(default=1.0, description="the power s of ω")


class Lognormal(BathBase):
    type: Literal["lognormal"] = Field(description="J(ω) = (√(π/2) Sω/σ) exp(−ln²(ω/ω_c) / 2σ²)")
    reorganization: NonNegative | None = Field(default=None, description=_LAMBDA)
    huang_rhys: HuangRhys | None = Field(default=None, description=f"{_HUANG_RHYS} S = (1/π) ∫ J(ω)/ω² dω")
    frequency: Positive = Field(description="the median frequency ω_c in cm⁻¹")
    width: Annotated[float, _number(0.02, 1.5)] = Field(description="the standard deviation σ of ln ω")


class B777(BathBase):
    type: Literal["b777"] = Field(description="the J(ω) of Renger and Marcus (2002), rescaled")
    reorganization: NonNegative | None = Field(default=None, description=_LAMBDA)
    huang_rhys: HuangRhys | None = Field(default=None, description=f"{_HUANG_RHYS} S; 1.3 without either")

    def own_keys(self, where: str) -> dict[str, Any]:
        if self.reorganization is None and self.huang_rhys is None:
            return self.model_copy(update={"huang_rhys": b777.HUANG_RHYS}).own_keys(where)
        return super().own_keys(where)


class Tabulated(BathBase):
    type: Literal["tabulated"] = Field(description="J(ω) interpolated from a table")
    table: Table = Field(description="a table with the columns ω and J(ω), both in cm⁻¹")
    reorganization: NonNegative | None = Field(default=None, description=f"rescales the table to {_LAMBDA}")

    def own_keys(self, where: str) -> dict[str, Any]:
        found = getattr(self.table, "found", None)
        if found and "a.u." in found.units and self.reorganization is None:
            raise StudyError(
                f"{where}.table has J in arbitrary units. Give {where}.reorganization to scale it."
            )
        return super().own_keys(where) | {"table": tables.spectral_density(self.table, f"{where}.table")}


class Term(Section):
    amplitude: Pair = Field(description="the amplitude c as [re, im] in cm⁻²")
    rate: Pair = Field(description="the rate γ as [re, im] in cm⁻¹")


class Exponentials(BathBase):
    type: Literal["exponentials"] = Field(description="C(t) = Σ c exp(−γt) + 2Δδ(t)")
    terms: list[Term] = Field(max_length=1000, description="a list of {amplitude: [re, im], rate: [re, im]}")
    white_noise: NonNegative = Field(default=0.0, description="Δ in cm⁻¹")

    def own_keys(self, where: str) -> dict[str, Any]:
        for position, term in enumerate(self.terms, 1):
            if term.rate[0] <= 0:
                raise StudyError(
                    f"{where}.terms.{position}.rate has the real part {term.rate[0]:g}, so it never decays. "
                    "Give a positive one; an undamped mode belongs in system.vibrations."
                )
        terms = [{key: [part + 0.0 for part in pair] for key, pair in term} for term in self.terms]
        acting = sorted(
            (term for term in terms if any(term["amplitude"])),
            key=lambda term: (term["rate"], term["amplitude"]),
        )
        return {"type": self.type, "terms": acting, "white_noise": self.white_noise + 0.0}


_AnyBath = Drude | Brownian | Modes | Ohmic | Lognormal | B777 | Tabulated | Exponentials
BATH_TYPES = {get_args(kind.model_fields["type"].annotation)[0]: kind for kind in get_args(_AnyBath)}
Bath = Annotated[_AnyBath, Field(discriminator="type")]


class Disorder(Section):
    sigma: NumberOrList = Field(description="the standard deviation in cm⁻¹, one number or one a site")
    samples: Annotated[int, Field(strict=True, ge=2, le=1_000_000), BeforeValidator(_whole)] = Field(
        description="how many samples to average"
    )
    seed: Annotated[int, Field(strict=True, ge=0, le=10**18), BeforeValidator(_whole)] = 0


class Numerics(Section):
    tolerance: Annotated[float, _number(1e-12, 0.5)] = Field(
        default=1e-3, description="the relative error allowed"
    )
    pade: Annotated[Any, _auto_or(int, 0, 100)] = Field(
        default="auto", description="N of the [N/N] Padé expansion"
    )
    depth: Annotated[Any, _auto_or(int, 0, 200)] = Field(
        default="auto", description="the hierarchy's last tier"
    )
    filter: Annotated[Any, _auto_or(float, 0, 0.5)] = Field(
        default="auto", description="the ADO threshold; 0 is off"
    )


class Time(Section):
    t1: Grid = Field(default={"stop": 1020, "step": 4}, description="coherence times in fs, even from 0")
    t2: Grid = Field(default=[0], description="waiting times in fs")
    t3: Grid = Field(default={"stop": 1020, "step": 4}, description="detection times in fs, even from 0")
    dq_t1: Grid = Field(default=[0], description="first delays of the double-quantum signal in fs")
    dq_t2: Grid = Field(default=None, description="its second delays in fs, even from 0; as t1 by default")


class Frequency(Section):
    reference: Number | None = Field(default=None, description="the frequency of the rotating frame in cm⁻¹")
    start: Number | None = Field(default=None, description="the first value of w1 and w3 in cm⁻¹")
    stop: Number | None = Field(default=None, description="their last value in cm⁻¹")
    step: Positive | None = Field(default=None, description="their spacing in cm⁻¹")
    apodization: Literal["none", "cosine"] = Field(
        default="none", description="the window on transformed times"
    )


class Execution(Section):
    t1_shards: Count | None = Field(default=None, description="the jobs that each t2 branch is cut into")
    disorder_shards: Count | None = Field(
        default=None, description="the jobs for each of the eight Sobol scrambles"
    )
    threads: Count | None = Field(default=None, description="the threads of one job, or of simulate")
    memory_limit: Positive | None = Field(default=None, description="the GiB that one job may need")
    job_seconds: Positive | None = Field(
        default=None, description="the work that small tasks are batched up to"
    )


class Shared(Section):
    """The settings that all points have in common."""

    name: str | None = Field(
        default=None, description="results go to <results_dir>/<name>; the file's stem by default"
    )
    results_dir: str = Field(default="results", description="a folder, relative to the working directory")
    signals: list[Signal] = Field(
        default=list(SIGNALS[:5]), min_length=1, description="the spectra to compute"
    )
    time: Time = Field(default_factory=Time)
    frequency: Frequency = Field(default_factory=Frequency)
    execution: Execution = Field(default_factory=Execution)


class Physics(Section):
    """The settings that a case or the sweep may change."""

    temperature: Annotated[float, _number(1e-6, 1e6)] = Field(description="the temperature in K")
    system: System = Field(description="site_energies and dipoles, or another model")
    baths: dict[str, Bath] = Field(default={}, description="baths, by name")
    polarization: Polarization = Field(
        default="xxxx", description="four of x, y, z; four angles in degrees; or magic"
    )
    orientation: Literal["isotropic", "fixed"] = Field(
        default="isotropic", description="how the sample is oriented"
    )
    disorder: Disorder | None = Field(default=None, description="Gaussian disorder of the site energies")
    numerics: Numerics = Field(default_factory=Numerics)


class StudyFile(Physics, Shared):
    """A heomcore study. Energies are in cm⁻¹, times in fs, and sites count from 1."""

    cases: dict[str, dict[str, Any] | None] = Field(
        default={}, description="name → settings laid over the others"
    )
    sweep: dict[str, Values] = Field(default={}, description="dotted setting → values; all combinations run")


def known_keys(section: type[Section] = Section) -> set[str]:
    """The keys of this section and of all that derive from it: by default, of the whole schema."""
    return set(section.model_fields).union(*map(known_keys, section.__subclasses__()))


def advice_on_key(key: str, section: type[Section]) -> str:
    """What to write instead of an unknown key: its proper place, or the nearest known key."""
    if ":" in key:
        return "Put a space after the colon."
    homes: dict[str, type[Section]] = {"system": System, "numerics": Numerics, "time": Time}
    homes |= {"execution": Execution, "the top level": StudyFile}
    for name, home in homes.items():
        if key in home.model_fields and not issubclass(section, BathBase):
            return f"It belongs {'at' if home is StudyFile else 'under'} {name}."
    if section is StudyFile and key in known_keys(BathBase):
        return f"It belongs to a bath, as in baths.<name>.{key}."
    return suggest(key, section.model_fields)


_WITH_UNITS = {*QUANTITIES, *RANGE_KEYS}


def json_schema() -> dict[str, Any]:
    """A JSON Schema for editors. It requires no key, since a case or the sweep may supply any of them."""

    def relax(node: Any, has_unit: bool = False) -> Any:
        if isinstance(node, list):
            return [relax(item, has_unit) for item in node]
        if not isinstance(node, dict):
            return node
        kept = {
            key: value for key, value in node.items() if key not in ("required", "discriminator", "title")
        }
        relaxed = {
            "anyOf" if key == "oneOf" else key: relax(value, has_unit or key in _WITH_UNITS)
            for key, value in kept.items()
        }
        if has_unit and relaxed.get("type") == "number":
            relaxed |= {"type": ["number", "string"], "pattern": r"^\s*[-+−]?\.?\d"}
        return relaxed

    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "heomcore study"}
    return header | relax(StudyFile.model_json_schema())
