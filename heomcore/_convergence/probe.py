"""The convergence probe: a cheap version of the whole calculation, on which hierarchies are compared.

A probe runs every block that the signals need and makes the signals themselves, but on the few times of
`probe_grids`. It also skips the orientational average of the costly third-order response. Instead it projects
all dipoles on a single, typical direction, which costs a sixth as much, and measures once how much larger the
average's error is. The work is split into `ProbePart`s, one for each way of projecting the dipoles.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from heomcore._convergence.ado_norms import AdoNorms
from heomcore._convergence.estimate import orientation_gain
from heomcore._convergence.observables import Observable, ProbeResult
from heomcore._convergence.probe_grids import T1Compression
from heomcore._convergence.probe_part import ProbePart
from heomcore._convergence.problem import HierarchySize, Problem
from heomcore._convergence.readout import FAINTEST
from heomcore._convergence.tuning import ERROR_MODEL
from heomcore._heom.clock import work_clock
from heomcore._heom.engine import HeomEngine
from heomcore._heom.hierarchy import Hierarchy
from heomcore._model.model import DARK, Model
from heomcore._record import Record, Variable
from heomcore._spectroscopy.engine import Progress, Trajectory
from heomcore._spectroscopy.polarization import Polarization
from heomcore._spectroscopy.signal import Signal
from heomcore._spectroscopy.stage import digest
from heomcore._spectroscopy.time_function import TimeFunction
from heomcore._spectroscopy.time_grids import Delays
from heomcore._spectroscopy.tolerance import ErrorBudget

_DIRECTIONS = 500  # the number of random polarizations from which `_typical_direction` chooses
_PART_SECONDS = 0.015  # the overhead of one part, in the cost model
_GAIN_WAIT = 3000.0  # fs. Later waiting times cost much, and show the same gain
_ROUGH_PHASES = FAINTEST / 3  # the error allowed to `jump_phases`: below the faintest signal that counts
_SLOW_SECONDS = 5.0  # a part that takes longer is saved, so that a job which is killed need not repeat it

_X, _Y = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
_ISOTROPIC = [Polarization(each, "isotropic") for each in ((_X,) * 4, (_X, _X, _Y, _Y), (_X, _Y, _X, _Y))]
_SCALAR = Polarization(((1.0,),) * 4, "scalar")

Arrays = dict[str, np.ndarray]


@dataclass
class Checkpoint:
    """What slow probes have found. A search that was killed starts again, and reads these back."""

    variables: dict[str, Variable] = field(default_factory=dict)
    save: Callable[[Record], None] | None = None

    def recall(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        """Return the arrays that were saved under `key`; or compute them, and save them if that was slow."""
        prefix = f"probe_{key}_"
        if names := [name for name in self.variables if name.startswith(prefix)]:
            return {name.removeprefix(prefix): self.variables[name].data for name in names}
        start, arrays = work_clock(), compute()
        if self.save and work_clock() - start >= _SLOW_SECONDS:
            for name, values in arrays.items():
                dims = tuple(f"axis{axis}_of_{length}" for axis, length in enumerate(values.shape))
                self.variables[prefix + name] = Variable(dims, values, "part of a probe")
            self.save(Record(self.variables))
        return arrays


class Probe:
    """The probe of one problem. Calling it with a hierarchy gives a `ProbeResult`.

    Results of one probe can always be compared with each other. Those of two probes can be compared if both
    were given the same `time` and a `t1_accuracy`.
    """

    def __init__(
        self,
        problem: Problem,
        threads: int,
        time: Delays | None = None,
        t1_accuracy: float | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.problem, self._threads, self._t1_accuracy = problem, threads, t1_accuracy
        self._checkpoint = checkpoint or Checkpoint()
        self.time = time or problem.thinned(problem.live_time)
        # The difference between two hierarchies must stand out from the errors of propagating them.
        usual = ErrorBudget.of(problem.tolerance / problem.strictness)
        self._budget = replace(
            usual, stepping=usual.stepping / 2, compression=0.0, shrinking=usual.shrinking / 5
        )
        if t1_accuracy is None:  # an error that is the same on every hierarchy drops out of their differences
            self._budget = replace(self._budget, jump_phases=max(usual.jump_phases, _ROUGH_PHASES))
        self._gain: float | None = None
        self.parts = [part for number in range(len(problem.models)) for part in self._parts(number)]

    def on_models(self, models: Sequence[Model]) -> "Probe":
        """Return the same probe of other models, such as ones with more vibrational levels.

        It has the same times, directions of the dipoles and functions of t1, so the results can be compared.
        """
        other = copy(self)
        other.problem, other._checkpoint = replace(self.problem, models=models), Checkpoint()
        # More levels widen the band of energies, and could otherwise get other terms than the hierarchy has.
        vars(other.problem).update(expansions=self.problem.expansions, modes=self.problem.modes)
        other.parts = [replace(part, full_model=models[part.model_number]) for part in self.parts]
        return other

    def __call__(
        self, hierarchy: Hierarchy, threshold: float = 0.0, progress: Progress | None = None
    ) -> ProbeResult:
        """Run all parts on a hierarchy, with the filter at `threshold`."""
        observables: list[Observable] = []
        all_norms, is_stable = [], True
        for number, part in enumerate(self.parts):
            terms, norms = self._run(number, part, hierarchy, threshold, progress)
            of_part, is_within_bound = part.observables(terms)
            observables, is_stable = observables + of_part, is_stable and is_within_bound
            if part.measures_ados:
                all_norms.append(norms)
        return ProbeResult(
            observables,
            lambda: np.max([norms.overlaps(self.problem) for norms in all_norms], axis=0),
            max(norms.magnification for norms in all_norms),
            is_stable,
            self._gain or ERROR_MODEL.default_gain,
        )

    def work(self, extent: HierarchySize) -> float:
        """Return the seconds of one probe by the cost model. k axes cost k(k + 1)/2 times one axis."""
        axes = [len(part.model.mu_eg) for part in self.parts if part.measures_ados and part.functions]
        factor = max(sum(k * (k + 1) / 2 for k in axes) / len(self.problem.models), 1)
        return factor * self.problem.probe_cost(extent).seconds + _PART_SECONDS * len(self.parts)

    def gain_work(self, extent: HierarchySize) -> float:
        """Return the `work` of `measure_gain`, which runs at most k = 3 axes."""
        return 6.0 * self.work(extent)

    @property
    def needs_gain(self) -> bool:
        """Whether a single direction replaces an orientational average, and the gain is not yet measured."""
        return not self._gain and any(part.is_single_direction for part in self.parts)

    def measure_gain(self, results: Sequence[tuple[Hierarchy, ProbeResult]]) -> float:
        """Run the true average on a smaller and a larger hierarchy, whose `results` are known.

        Returns the `orientation_gain`, which also holds for all later results of this probe.
        """
        single = next(part for part in self.parts if part.is_single_direction)
        waits = {"t2": np.unique(np.minimum(self.time["t2"], _GAIN_WAIT))} if "t2" in self.time else {}
        dipoles = single.full_model.mu_eg
        axes = _spanned_by_dipoles(single.full_model)  # a dimer's lie in a plane, which halves the work
        average = replace(
            single,
            time=Delays({**self.time, **waits}),
            projection=axes / np.linalg.norm(dipoles),
            polarizations=[(-1, polarization) for polarization in _ISOTROPIC],
            axes=axes,
            t1_compression=T1Compression(),
        )
        self._gain = orientation_gain(
            [average.observables(self._run(-1, average, hierarchy)[0])[0] for hierarchy, _ in results],
            [[each for each in result.observables if each.is_single_direction] for _, result in results],
        )
        return self._gain

    def engine(
        self, part: ProbePart, hierarchy: Hierarchy, threshold: float = 0.0, progress: Progress | None = None
    ) -> tuple[HeomEngine, AdoNorms]:
        """Return the engine of one part, which compresses t1, and the norms that it will measure."""
        problem = self.problem
        settings = problem.temperature, self._budget, problem.envelopes, threshold, self._threads, progress
        plain = HeomEngine(part.model, hierarchy, *settings, phases=problem.jump_phases)
        norms = AdoNorms(plain, part.averaged_dipoles)

        def observe(delay: str, block: str, trajectory: Trajectory) -> Trajectory:
            norms.observe(delay, block, trajectory)
            return part.t1_compression(trajectory) if delay == "t1" else trajectory

        return replace(plain, observer=observe), norms

    def _run(
        self,
        number: int,
        part: ProbePart,
        hierarchy: Hierarchy,
        threshold: float = 0.0,
        progress: Progress | None = None,
    ) -> tuple[dict[TimeFunction, np.ndarray], AdoNorms]:
        """Propagate one part, or read it from the checkpoint. Return its terms and the norms of the ADOs."""
        engine, norms = self.engine(part, hierarchy, threshold, progress)

        def compute() -> Arrays:
            terms = {function.name: values for function, values in part.terms(engine).items()}
            of_t1 = part.t1_compression.functions
            return terms | norms.measured | ({} if of_t1 is None else {"t1_functions": of_t1})

        modes, accuracy = hierarchy.modes, (self.problem.tolerance, self.problem.strictness, threshold)
        key = digest(number, accuracy, modes.fock_pairs, modes.balanced, hierarchy.occupations)
        arrays = self._checkpoint.recall(key, compute)
        norms.measured = {name: arrays[name].copy() for name in norms.measured}
        part.t1_compression.functions = arrays.get("t1_functions")
        return {function: arrays[function.name] for function in part.functions}, norms

    def _parts(self, model_number: int) -> Iterator[ProbePart]:
        """Yield the parts that probe one of the problem's models."""
        problem, readout, model = self.problem, self.problem.readout, self.problem.models[model_number]
        new_part = partial(ProbePart, problem, model, model_number)
        linear = [function for function in problem.functions if function.order <= 1]
        nonlinear = [function for function in problem.functions if function.order > 1]
        usual = [(-1, readout.usual)] if readout.usual else []
        unusual = list(enumerate(readout.unusual))

        def signals_of(functions: Sequence[TimeFunction]) -> list[Signal]:
            return [signal for signal in readout.signals if signal.function in functions]

        def projected(directions: np.ndarray, **fields: Any) -> Iterator[ProbePart]:
            """Yield a part of third order whose dipoles have unit size, unless they vanish there."""
            size = np.linalg.norm(np.tensordot(directions, model.mu_eg, 1))
            if size > DARK * np.linalg.norm(model.mu_eg):
                compression = T1Compression(self._t1_accuracy, problem.modes.lacks_pure_dephasing)
                yield new_part(
                    self.time, nonlinear, projection=directions / size, t1_compression=compression, **fields
                )

        # The linear functions are cheap enough for all times and all axes.
        yield new_part(problem.time, linear, [*usual, *unusual], signals_of(linear))
        # One direction serves for the response, for the ADOs' effects, and for the costly usual signals.
        has_vectors = len(model.mu_eg) > 1
        cheap = [function for function in nonlinear if has_vectors and not function.is_costly]
        yield from projected(
            _typical_direction(model)[None],
            polarizations=[(-1, _SCALAR)],
            signals=[signal for signal in signals_of(nonlinear) if usual and signal.function not in cheap],
            axes=np.eye(1),
            averaged_dipoles=model.mu_eg if usual and has_vectors else None,
        )
        if usual and cheap:
            unit = np.eye(3) / np.linalg.norm(model.mu_eg)
            yield new_part(self.time, cheap, usual, signals_of(cheap), unit, shows_response=False)
        if unusual:  # their errors are relative to the response of parallel pulses, so that is needed too
            parallel = dict.fromkeys(each.parallel for each in readout.unusual if each != each.parallel)
            axes = _spanned_axes(model, [*readout.unusual, *parallel])
            polarizations = [*unusual, *((None, each) for each in parallel)]
            yield from projected(axes, polarizations=polarizations, signals=signals_of(nonlinear), axes=axes)


def _spanned_axes(model: Model, polarizations: Sequence[Polarization]) -> np.ndarray:
    """Return the fewest orthonormal directions [k, axis] that span the fields of these polarizations."""
    if any(polarization.orientation != "fixed" for polarization in polarizations):
        return np.eye(len(model.mu_eg))
    return _span(np.array([vector for each in polarizations for vector in each.vectors]))


def _spanned_by_dipoles(model: Model) -> np.ndarray:
    """Return the fewest orthonormal directions [k, axis] that span all dipoles of a model."""
    blocks = (each.reshape(len(each), -1).T for each in (model.mu_eg, model.mu_fe) if each is not None)
    return _span(np.concatenate([part for block in blocks for part in (block.real, block.imag)]))


def _span(vectors: np.ndarray) -> np.ndarray:
    """Return the fewest orthonormal directions [k, axis] that span these real `vectors` [vector, axis]."""
    _, sizes, directions = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray(directions[: np.count_nonzero(sizes > DARK * sizes[0])])


def _typical_direction(model: Model) -> np.ndarray:
    """Return the polarization that shares the light among sites and excitons most as in an isotropic sample.

    It is complex, that is, elliptical. A linear one would leave the sites across it dark, as on a ring, and
    the ADOs of their baths would then seem not to matter.
    """
    if len(model.mu_eg) == 1:
        return np.ones(1)
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, 2 * len(model.mu_eg))).view(complex)
    likeness = np.zeros(_DIRECTIONS)  # the overlap Σ √(p q) of the two distributions of strength
    for dipoles in (model.mu_eg, np.linalg.eigh(model.hamiltonian["e"])[1].conj().T @ model.mu_eg):
        strengths = (np.abs(np.tensordot(directions, dipoles, 1)) ** 2).sum(axis=2)
        isotropic = (np.abs(dipoles) ** 2).sum(axis=(0, 2))
        likeness += np.sqrt(strengths / strengths.sum(axis=1, keepdims=True)) @ np.sqrt(isotropic)
    best = directions[np.argmax(likeness)]
    return np.asarray(best / np.linalg.norm(best))
