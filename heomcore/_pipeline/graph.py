"""The tasks of a study. Each is named by exactly what it depends on, so points share all that they can."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from heomcore._errors import StudyError, located
from heomcore._pipeline.forecast import Forecast, Forecaster
from heomcore._pipeline.keys import Digests, numerics_version
from heomcore._pipeline.physics import needs_doubles
from heomcore._pipeline.prices import Prices
from heomcore._pipeline.results import frame_shifts
from heomcore._pipeline.task import Task
from heomcore._response.cost import Cost
from heomcore._response.disorder import SCRAMBLES, share
from heomcore._response.limits import require_memory
from heomcore._response.signals import LINEAR, THIRD_ORDER, TIME_FUNCTIONS, blocks_of, time_functions

if TYPE_CHECKING:
    from heomcore._study import Experiment, Point, ResolvedStudy


class PointTasks(NamedTuple):
    converge: str
    contract: str
    transform: str
    t1: str  # empty where no t1 trajectory is stored: with disorder, or with linear signals only


@dataclass(frozen=True)
class Graph:
    tasks: dict[str, Task]  # each after those that it needs
    points: list[PointTasks]
    forecasts: list[Forecast]


def build_graph(study: "ResolvedStudy", *, stored: bool = True) -> Graph:
    """The names of tasks that are not `stored` need not follow the code, which saves reading it."""
    builder = _Builder(study, numerics_version() if stored else "")
    results = [
        _Chain(builder, point, sides).tasks()
        for point, sides in zip(study.points, builder.sides, strict=True)
    ]
    return Graph(builder.tasks, [tasks for tasks, _ in results], [forecast for _, forecast in results])


class _Sides(NamedTuple):
    """A point's model without and with f. Neither holds a uniform U, which is only a phase."""

    lower: dict[str, Any]
    whole: dict[str, Any]
    problem: str  # a hash of all that points must have in common to share a hierarchy
    variant: str  # a hash of `whole`


class _Builder:
    """What the points of one study have in common."""

    def __init__(self, study: "ResolvedStudy", code: str) -> None:
        self.study, self.code, self.digest = study, code, Digests()
        self.tasks: dict[str, Task] = {}
        self.names = time_functions(study.signals)
        used = {dim for name in self.names for dim in TIME_FUNCTIONS[name].dims}
        self.time = {name: grid for name, grid in study.time.items() if name in used}
        self.sampled = any(point.settings.disorder for point in study.points)
        self.sides = [self._sides(point.settings) for point in study.points]
        self.variants: dict[str, dict[str, dict]] = defaultdict(dict)
        self.polarizations: dict[str, dict[str, Any]] = defaultdict(dict)
        for point, sides in zip(study.points, self.sides, strict=True):
            self.variants[sides.problem][sides.variant] = sides.whole
            if point.settings.orientation == "fixed":
                polarization = point.settings.polarization
                self.polarizations[sides.problem][self.digest(polarization)] = polarization
        self.forecaster = Forecaster(len(self.variants), self.digest)
        self.forecasts: dict[str, Forecast] = {}
        self.prices: dict[int, Prices] = {}
        self.branches: dict[str, tuple[str, str, dict[str, str]]] = {}

    def _sides(self, settings: "Experiment") -> _Sides:
        system = settings.system._propagated()
        lower = dict(zip(("system", "baths"), system._without_f(settings.baths), strict=True))
        doubles = needs_doubles(settings.system, self.names)
        whole = {"system": system, "baths": settings.baths} if doubles else lower
        sigma = settings.disorder and settings.disorder.sigma
        positions = getattr(settings.system, "positions", None) if "chiral_response" in self.names else None
        problem = self.digest(lower, settings.temperature, settings.numerics, sigma, positions, doubles)
        return _Sides(lower, whole, problem, self.digest(whole))


class _Chain:
    """Adds the tasks of one point."""

    def __init__(self, builder: _Builder, point: "Point", sides: _Sides) -> None:
        self.builder, self.point, self.sides = builder, point, sides
        self.settings, self.names, self.time = point.settings, builder.names, builder.time
        self.numerics = point.settings.numerics
        self.doubles = sides.whole is not sides.lower
        if sides.problem not in builder.forecasts:
            builder.forecasts[sides.problem] = builder.forecaster(self._probe_settings([sides.whole]))
        self.forecast = builder.forecasts[sides.problem]
        if id(self.forecast) not in builder.prices:
            builder.prices[id(self.forecast)] = Prices(self.forecast.scale, self.names, builder.study)
        self.prices = builder.prices[id(self.forecast)]

    def tasks(self) -> tuple[PointTasks, Forecast]:
        builder, settings = self.builder, self.settings
        shared = builder.digest(
            self.sides.problem, self.sides.variant, settings.disorder, settings.orientation
        )
        if shared not in builder.branches:
            choice, estimate = self._converge()
            needs = self._samples(choice) if settings.disorder else self._propagations(choice)
            builder.branches[shared] = choice, estimate, needs
        choice, estimate, needs = builder.branches[shared]

        polarized = {"polarization": settings.polarization, "orientation": self._orientation()}
        contract = self._add(
            "contract/average" if settings.disorder else "contract/response",
            {**self._physics(self.sides.whole), **polarized, "names": self.names, "time": self.time},
            {**needs, "choice": choice},
            self.prices.contract(bool(settings.disorder)),
        )
        study, sigma = builder.study, max(settings.disorder.sigma) if settings.disorder else 0.0
        shifts = frame_shifts(study, self.point)
        window = {"frequency": study.frequency, "signals": study.signals, "shifts": shifts, "time": self.time}
        transform = self._add(
            "transform/spectra",
            {**self._physics(self.sides.whole), **window, "sampled": builder.sampled, "sigma": sigma},
            {"contract": contract, "choice": choice, "estimate": estimate},
            self.prices.transform,
        )
        return PointTasks(choice, contract, transform, needs.get("t1", "")), self.forecast

    def _add(
        self,
        prefix: str,
        settings: dict,
        needs: dict[str, str],
        cost: Cost,
        *,
        key: Any = None,
        suffix: str = "",
    ) -> str:
        """`key` is the part of the settings that matters, where that is not all of them."""
        digest = self.builder.digest(self.builder.code, prefix, settings if key is None else key, needs)
        name = f"{prefix}-{digest}{suffix}"
        if name not in self.builder.tasks:
            study = self.builder.study
            try:
                require_memory(
                    cost.memory, self.forecast.ado_count, study.execution.memory_limit, self.numerics
                )
            except StudyError as error:
                raise located(error, study.source, self.point.label) from None
            self.builder.tasks[name] = Task(name, settings, needs, cost, self.sides.problem, self.point.label)
        return name

    def _physics(self, side: dict[str, Any]) -> dict[str, Any]:
        return {
            **side,
            "doubles": side is not self.sides.lower,
            "temperature": self.settings.temperature,
            "numerics": self.numerics,
        }

    def _with_positions(self, side: dict[str, Any]) -> dict[str, Any]:
        if "chiral_response" not in self.names:
            return side
        return {**side, "system": side["system"]._with(positions=vars(self.settings.system)["positions"])}

    def _orientation(self) -> str:
        return self.settings.orientation if self.settings.system._has_vector_dipoles else "scalar"

    def _fixed(self) -> list[Any]:
        """The polarizations of all points in a fixed orientation that share this one's hierarchy."""
        polarizations = self.builder.polarizations[self.sides.problem]
        return (
            [polarizations[key] for key in sorted(polarizations)] if self._orientation() != "scalar" else []
        )

    def _probe_settings(self, variants: list[dict[str, Any]]) -> dict[str, Any]:
        disorder = self.settings.disorder
        return {
            "variants": [self._with_positions(variant) for variant in variants],
            "temperature": self.settings.temperature,
            "numerics": self.numerics,
            "sigma": disorder and disorder.sigma,
            "directions": tuple(sorted({tuple(polarization[0]) for polarization in self._fixed()})),
            # The linear response is cheap at every t1, and shows revivals between the few that probe R.
            "names": sorted({*self.names, *(["linear_response"] if "response" in self.names else [])}),
            "time": self.time,
        }

    def _converge(self) -> tuple[str, str]:
        """The task that fixes the hierarchy, and the one that holds its error."""
        baths = self.sides.lower["baths"]
        thermal = [bath._at(self.settings.temperature) for bath in self.settings.baths]
        pinned = (
            self.numerics.depth != "auto"
            and not any(bath.is_fitted for bath in thermal)
            and (self.numerics.pade != "auto" or not any(bath.uses_pade for bath in thermal))
        )
        if not pinned:
            variants = self.builder.variants[self.sides.problem]
            settings = self._probe_settings([variants[key] for key in sorted(variants)])
            choice = self._add(
                "converge/choice", settings, {}, self.prices.choice(len(variants), settings["sigma"])
            )
            return choice, choice
        settings = self._probe_settings([self.sides.whole])
        key = (baths, self.settings.temperature, self.numerics)
        choice = self._add("converge/pinned", settings, {}, self.prices.trivial, key=key)
        return choice, self._add("converge/estimate", settings, {}, self.prices.choice(1, settings["sigma"]))

    def _propagations(self, choice: str) -> dict[str, str]:
        """The tasks that `contract` reads, by role."""
        lower, whole, prices = self._physics(self.sides.lower), self._physics(self.sides.whole), self.prices
        system, chosen = lower["system"], {"choice": choice}
        of_ground = {**lower, "system": system._ground}

        def equilibrium(manifold: str) -> str:
            key = of_ground if manifold == "g" else None
            return self._add(
                f"equilibrium/{2 * manifold}", lower, chosen, prices.equilibrium(manifold), key=key
            )

        needs = {}
        for name in (name for name in self.names if name in LINEAR):
            start = equilibrium("e" if name == "emission_response" else "g")
            side = self._with_positions(lower) if name == "chiral_response" else lower
            settings = {**side, "name": name, "times": self.time["t1"]}
            needs[name] = self._add(
                "propagate_t1/linear", settings, {**chosen, "start": start}, prices.linear
            )
        for name in (name for name in self.names if name in THIRD_ORDER):
            _, _, t2, t1 = TIME_FUNCTIONS[name].dims
            t2_blocks, t3_blocks = blocks_of(name, doubles=self.doubles)
            if t2_blocks:
                settings = {**lower, "times": self.time[t1], "delay": t1}
                needs[t1] = self._add(
                    "propagate_t1/eg", settings, {**chosen, "start": equilibrium("g")}, prices.first(t1)
                )
            for block in t2_blocks:
                shards, cost = prices.branch(block, t1, t2)
                for shard in range(shards):
                    settings = {
                        **(whole if "f" in block else lower),
                        "times": self.time[t2],
                        "shard": (shard, shards),
                    }
                    needs[f"{block} {shard}"] = self._add(
                        f"branch_t2/{block}", settings, {**chosen, "t1": needs[t1]}, cost
                    )
            for block in t3_blocks:
                settings = {**(whole if "f" in block else lower), "times": self.time["t3"]}
                needs[block] = self._add(f"heisenberg_t3/{block}", settings, chosen, prices.detection(block))
        return needs

    def _samples(self, choice: str) -> dict[str, str]:
        """Running sums over each scramble's samples, cut into strands, by role."""
        disorder, builder = self.settings.disorder, self.builder
        assert disorder
        strands = builder.study.execution.disorder_shards or 1
        common = {
            **self._with_positions(self._physics(self.sides.whole)),
            "names": self.names,
            "time": self.time,
            "sigma": disorder.sigma,
            "seed": disorder.seed,
            "orientation": self._orientation(),
            "polarizations": self._fixed() if self._orientation() == "fixed" else [],
        }
        needs = {}
        for scramble in range(SCRAMBLES):
            for strand in range(strands):
                if count := share(share(disorder.samples, scramble, SCRAMBLES), strand, strands):
                    # The count stays out of the hash, so that a longer sum can find a shorter one.
                    key = {**common, "scramble": scramble, "strand": (strand, strands)}
                    cost = self.prices.samples(count)
                    needs[f"{scramble} {strand}"] = self._add(
                        "sample_disorder/sum",
                        {**key, "count": count},
                        {"choice": choice},
                        cost,
                        key=key,
                        suffix=f"-{count}",
                    )
        return needs
