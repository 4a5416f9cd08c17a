"""The hierarchy that a point uses, and its error."""

from dataclasses import dataclass, replace

import numpy as np

from heomcore._chain.function import TimeFunction
from heomcore._chain.results import Results
from heomcore._chain.stage import Stage
from heomcore._convergence.problem import Problem
from heomcore._convergence.sampling import probe_cost
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._record import Record
from heomcore._response.axes import Delays
from heomcore._response.cost import Cost, ProblemSize
from heomcore._response.disorder import probe_shifts
from heomcore._response.numerics import Numerics
from heomcore._response.orientation import Vector
from heomcore._stages.choice import HierarchyChoice
from heomcore._stages.physics import Physics

_DEEPER = 2.5  # ADOs of the deeper probe, relative to the chosen hierarchy
_PROBES = 6.0  # all probes of a choice, in units of one at the chosen size
_MEMORY_PER_ADO, _DISK_PER_ADO = 200, 30


@dataclass(frozen=True, eq=False)
class Converge(Stage[HierarchyChoice]):
    """Chooses whatever is on auto, and measures the error."""

    rule = "converge"
    jobs_by_kind = True  # so that propagation need not wait for the error of a pinned hierarchy

    code: str  # the version of the numerics. Every other stage needs this one, and so is named by it too
    variants: tuple[Physics, ...]  # they differ only in f, and share the hierarchy
    functions: tuple[TimeFunction, ...]
    time: Delays
    sigma: tuple[float, ...]  # of the site energies
    directions: tuple[Vector, ...]  # of pulse 1, where the orientation is fixed

    @property
    def is_pinned(self) -> bool:
        """Whether nothing is left to choose."""
        numerics, baths = self.variants[0].numerics, self.variants[0].thermal_baths
        return numerics.depth != "auto" and not any(
            bath.is_fitted or (bath.uses_pade and numerics.pade == "auto") for bath in baths
        )

    @property
    def kind(self) -> str:
        return "estimate" if self.is_pinned else "choice"

    def problem(self, numerics: Numerics | None = None) -> Problem:
        """With other `numerics`, if they are given."""
        variants = [replace(each, numerics=numerics or each.numerics) for each in self.variants]
        models = [each.model(shifts) for each in variants for shifts in (None, *probe_shifts(self.sigma))]
        first, directions = variants[0], [np.array(direction) for direction in self.directions]
        return Problem(
            models,
            first.thermal_baths,
            first.temperature,
            self.time,
            first.numerics,
            self.functions,
            directions,
        )

    def run(self, results: Results) -> HierarchyChoice:
        from heomcore._convergence.assessment import assess  # these wait for Numba, which planning should not
        from heomcore._convergence.probe import Probe, distance
        from heomcore._convergence.refinement import Refinement

        problem, error = self.problem(), None
        problem.require_baths()
        if problem.depth is not None:
            hierarchy, magnification = problem.plain_hierarchy(), 1.0
        else:
            probe = Probe(problem, results.threads)
            refinement = Refinement(probe, memory_limit=results.memory_limit, progress=results.progress)
            hierarchy, truncation, reading = refinement.converge(problem.truncation_target)
            magnification = reading.magnification
            if not problem.pins_pade:
                error = truncation + problem.likely_bath_error
                if problem.threshold:
                    error += distance(probe(hierarchy, problem.threshold).checked().values, reading.values)
        if error is None:
            error = assess(
                problem,
                hierarchy,
                self._automatic,
                threads=results.threads,
                memory_limit=results.memory_limit,
            )
        return _choice(problem, hierarchy, magnification, error)

    def _automatic(self, tolerance: float) -> Problem:
        pinned = self.variants[0].numerics
        return self.problem(pinned._with(tolerance=tolerance, pade="auto", depth="auto", filter="auto"))

    def cost(self, size: ProblemSize) -> Cost:
        models = len(self.variants) * (3 if self.sigma else 1)
        one = probe_cost(size, self.functions, self.time)
        deeper = probe_cost(replace(size, ados=_DEEPER * size.ados), self.functions, self.time)
        return Cost(models * _PROBES * one.seconds, deeper.memory, _DISK_PER_ADO * size.ados)

    def record(self, results: Results) -> Record:
        return self.run(results).record()

    def read(self, record: Record) -> HierarchyChoice:
        return HierarchyChoice.read(record)


@dataclass(frozen=True, eq=False)
class PinnedHierarchy(Converge):
    """A pinned hierarchy without its error. It depends on the baths alone, so many points share it."""

    @property
    def kind(self) -> str:
        return "pinned"

    @property
    def cache_key(self) -> object:
        physics = self.variants[0].reduced()
        return self.code, physics.baths, physics.temperature, physics.numerics

    def run(self, results: Results) -> HierarchyChoice:
        problem = self.problem()
        problem.require_baths()
        return _choice(problem, problem.plain_hierarchy(), 1.0, None)

    def cost(self, size: ProblemSize) -> Cost:
        return Cost(0, _MEMORY_PER_ADO * size.ados, _DISK_PER_ADO * size.ados)


def _choice(
    problem: Problem, hierarchy: Hierarchy, magnification: float, error: float | None
) -> HierarchyChoice:
    lineshape = problem.common_mode.lineshape(problem.time["t1"]) if "t1" in problem.envelopes else None
    return HierarchyChoice(
        pade=problem.expansions.pade,
        expansions=problem.expansions.terms,
        occupations=hierarchy.occupations,
        fock_pairs=hierarchy.modes.fock_pairs,
        balanced=hierarchy.modes.balanced,
        terminated=hierarchy.terminated,
        threshold=problem.threshold,
        magnification=magnification,
        envelopes=problem.envelopes,
        common_lineshape=lineshape,
        error=error,
    )
