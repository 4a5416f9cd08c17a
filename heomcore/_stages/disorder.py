"""The stages that average a point's time functions over static disorder.

`_spectroscopy.disorder` and `quadrature` explain the method, its scrambles, rounds and coarse level. Here

- `SampleDisorder` runs the whole chain for many samples in memory, and keeps only their sum;
- `CountSamples` decides from the sums so far how many samples the next round adds;
- `AverageSamples` turns all sums into the mean response, and measures its sampling errors.

To keep more cores busy, the samples of each scramble can be dealt in turn to several *shards*. Each shard of
each scramble is one `SampleDisorder` in each round.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from math import prod
from time import monotonic
from typing import Self

import numpy as np

from heomcore._convergence.observables import Quantity
from heomcore._convergence.readout import FAINTEST, Readout, least_scale
from heomcore._record import Record, Variable
from heomcore._spectroscopy import disorder
from heomcore._spectroscopy.cost import SAMPLE_SECONDS, Cost, ProblemSize
from heomcore._spectroscopy.disorder import Spread
from heomcore._spectroscopy.engine import Engine
from heomcore._spectroscopy.fourier import Fourier
from heomcore._spectroscopy.polarization import Polarization, PolarizationBasis
from heomcore._spectroscopy.quadrature import FIRST_SAMPLES, Quadrature
from heomcore._spectroscopy.signal import Spectra, functions_of
from heomcore._spectroscopy.stage import Results, Setup, Stage, StageStore, cost_in_memory, digest, run_on
from heomcore._spectroscopy.time_function import Terms, TimeFunction, damped
from heomcore._spectroscopy.time_grids import Delays, ShiftAndYield, time_coordinate
from heomcore._stages.choice import ErrorTable, ProbedError
from heomcore._stages.contract import Contract, Responses
from heomcore._stages.setup import PointSetup

_UNSAVED_SECONDS = 1.0  # the sum so far is saved after this much work, in case the job is killed
_SAVING_SHARE = 0.03  # a large sum is saved less often, so that saving takes at most this share of the time
_SECONDS_PER_SUMMED_BYTE = 3e-8


@dataclass
class Sum:
    """The terms of some time functions, weighted and added up over `count` samples."""

    terms: dict[TimeFunction, np.ndarray] = field(default_factory=dict)
    count: int = 0
    weight: float = 0.0  # of all these samples together
    sizes: dict[TimeFunction, float] = field(default_factory=dict)  # of linear ones: Σ weight × max |terms|

    @classmethod
    def of_sample(cls, terms: Mapping[TimeFunction, np.ndarray], weight: float = 1.0) -> Self:
        """Return the sum over one sample."""
        weighted = {f: values if weight == 1 else weight * values for f, values in terms.items()}
        sizes = {f: float(np.abs(values).max()) for f, values in weighted.items() if f.order == 1}
        return cls(weighted, 1, weight, sizes)

    def add(self, other: "Sum") -> None:
        """Add the sum over `other` samples. This sum has its own arrays, in double precision."""
        for function, values in other.terms.items():
            if function in self.terms:
                self.terms[function] += values
            else:
                self.terms[function] = values.astype(complex)
        self.sizes |= {function: self.sizes.get(function, 0) + size for function, size in other.sizes.items()}
        self.count, self.weight = self.count + other.count, self.weight + other.weight

    def cancellation(self, function: TimeFunction) -> float:
        """Return a typical sample's size over that of the mean if the samples cancel by symmetry, or else 1.

        A racemic sample has no circular dichroism, and no number of samples would make the relative error of
        that zero small. So a response that keeps under `FAINTEST` of its size is judged against that size.
        """
        left = float(np.abs(self.terms[function]).max()) if function in self.sizes else 0.0
        return self.sizes[function] / left if 0 < left < FAINTEST * self.sizes[function] else 1.0


@dataclass
class DisorderSums:
    """The result of `SampleDisorder`."""

    samples: Sum = field(default_factory=Sum)  # on the coarse level, if there is one
    corrections: Sum = field(default_factory=Sum)  # a sample on the chosen hierarchy, less the coarse one
    loss: float = 0.0  # the largest error that compression caused in any sample
    hidden_loss: float = 0.0  # the largest `Terms.hidden_loss` of any sample

    def add(self, other: "DisorderSums") -> None:
        """Add the sums over `other` samples."""
        self.samples.add(other.samples)
        self.corrections.add(other.corrections)
        self.loss, self.hidden_loss = max(self.loss, other.loss), max(self.hidden_loss, other.hidden_loss)


@dataclass(frozen=True, eq=False)
class SampleDisorder(Stage[DisorderSums]):
    """Sums the samples of one shard of one scramble. It continues a stored sum over fewer samples, if any."""

    rule = "sample_disorder"
    jobs_by_kind = True
    gains_from_threads = False  # its samples are small, and there are many such stages

    setup: PointSetup
    functions: tuple[TimeFunction, ...]
    time: Delays
    basis: PolarizationBasis
    spread: Spread
    quadrature: Quadrature
    seed: int
    scramble: int
    shard: int
    shards: int
    samples: int  # of the whole scramble. If `count` is given, this is only a guess for the plan
    count: "CountSamples | None" = None  # in a round that adds samples, the stage that says which

    @property
    def kind(self) -> str:
        return f"sum{self.count.round + 1}_more" if self.count else "sum"

    @cached_property
    def name(self) -> str:
        return f"{self._stem}{self.samples}"

    @property
    def lane(self) -> int:
        return self.shard

    @property
    def _stem(self) -> str:
        """The name without the number of samples, by which a longer sum finds a shorter one."""
        return f"{self.rule}/{self.kind}-{digest(replace(self, samples=0))}-"

    def run(self, results: Results) -> DisorderSums:
        """Run the samples of this shard that are not yet in a stored sum, and add them up."""
        store, numbers = results.store, results[self.count] if self.count else range(self.samples)
        assert store is not None
        sums = self._stored_start(store)
        if not (due := numbers[self.shard :: self.shards][sums.samples.count :]):
            return sums
        chosen, coarse = replace(results[self.setup], progress=None), results[self.setup.choice].coarse
        points, weights = self.quadrature.points(self.seed, self.scramble, numbers.stop)
        physics = self.setup.chosen_physics(results)

        def sample(number: int, engine: Engine) -> dict[TimeFunction, np.ndarray]:
            """Return the terms of each time function for one sample."""
            model = physics.model(self.spread.sample(points[number]))
            try:
                found = run_on(replace(engine, model=model), self._chains)
            except ArithmeticError:
                if engine is chosen:
                    raise
                # The coarse hierarchy is unstable here. Any repeatable value keeps the corrections valid.
                return sample(number, chosen)
            if engine is chosen:
                sums.loss = max(sums.loss, *(terms.loss for terms in found))
                sums.hidden_loss = max(sums.hidden_loss, *(terms.hidden_loss for terms in found))
            return {function: terms.values for function, terms in zip(self.functions, found, strict=True)}

        usual = self.setup.coarse_engine(results) if coarse else chosen
        next_save = monotonic() + _UNSAVED_SECONDS
        for done, number in enumerate(due, start=1):
            sums.samples.add(Sum.of_sample(rough := sample(number, usual), float(weights[number])))
            if coarse and (corrected := coarse.corrected_after(number)) is not None:
                rough = rough if corrected == number else sample(corrected, usual)
                change = {f: fine - rough[f] for f, fine in sample(corrected, chosen).items()}
                sums.corrections.add(Sum.of_sample(change))
            if done < len(due) and (now := monotonic()) >= next_save:
                store.save_unfinished(self.name, self._labelled(sums, np.dtype(complex)))
                next_save = monotonic() + _UNSAVED_SECONDS * max(1, (monotonic() - now) / _SAVING_SHARE)
            if results.progress:
                results.progress(done / len(due))
        return sums

    def cost(self, size: ProblemSize) -> Cost:
        """Estimate the cost of this shard's samples."""
        one, count = cost_in_memory(self._chains, size), len(range(self.shard, self.samples, self.shards))
        seconds = one.seconds
        if self.setup.physics.pins.depth is None and self.spread.has_many_samples:  # a coarse level may pay
            coarse = cost_in_memory(self._chains, size.coarse(disorder.USUAL_SHARE * size.ados)).seconds
            coarse += SAMPLE_SECONDS
            seconds = min(seconds, disorder.two_level_seconds(coarse, seconds, disorder.USUAL_STRIDE))
        sums = size.axes * size.item * sum(prod(function.shape(self.time)) for function in self.functions)
        importing = self.quadrature.import_seconds * bool(count)
        return Cost(importing + count * seconds, one.memory + 8 * sums, 2 * sums)

    def record(self, results: Results) -> Record:
        return self._labelled(self.run(results), self.setup.physics.budget.complex_type)

    def _labelled(self, sums: DisorderSums, dtype: np.dtype) -> Record:
        variables = {delay: time_coordinate(delay, grid) for delay, grid in self.time.items()}
        for ending, level in (("", sums.samples), ("_correction", sums.corrections)):
            for function, values in level.terms.items():
                dims = *function.term_dims, *function.dims
                variables[function.name + ending] = Variable(dims, values.astype(dtype), function.long_name)
        counts = {"samples": sums.samples.count, "corrections": sums.corrections.count}
        sizes = {f"{function.name}_size": size for function, size in sums.samples.sizes.items()}
        losses = {"compression_loss": float(sums.loss), "hidden_loss": sums.hidden_loss}
        return Record(variables, {**counts, **sizes, **losses, "weight": sums.samples.weight})

    def read(self, record: Record) -> DisorderSums:
        def terms(ending: str, count: int) -> dict[TimeFunction, np.ndarray]:
            return {f: record[f.name + ending] for f in self.functions if count}

        count, corrections = int(record.attrs["samples"]), int(record.attrs["corrections"])
        sizes = {f: float(record.attrs[f"{f.name}_size"]) for f in self.functions if count and f.order == 1}
        return DisorderSums(
            Sum(terms("", count), count, float(record.attrs["weight"]), sizes),
            Sum(terms("_correction", corrections), corrections, corrections),
            float(record.attrs["compression_loss"]),
            float(record.attrs.get("hidden_loss", 0)),
        )

    @property
    def _chains(self) -> tuple[Stage[Terms], ...]:
        shape = tuple(getattr(self.setup, entry.name) for entry in fields(Setup))
        return _plain_chains(shape, self.functions, self.time, self.basis)

    def _stored_start(self, store: StageStore) -> DisorderSums:
        """Return a copy of the sums to go on from: those of a killed job, or of a run with fewer samples."""
        finished = (int(name.removeprefix(self._stem)) for name in store.names(self._stem))
        done, sums = max((count for count in finished if count < self.samples), default=0), DisorderSums()
        if record := store.load_unfinished(self.name) or (done and store.load(f"{self._stem}{done}")):
            sums.add(self.read(record))
        return sums


@lru_cache(maxsize=16)  # all sums of a sweep have the same chains
def _plain_chains(
    shape: tuple[bool, ...], functions: tuple[TimeFunction, ...], time: Delays, basis: PolarizationBasis
) -> tuple[Stage[Terms], ...]:
    """Return the chains of these functions, for any engine of `run_on`. `shape` has a `Setup`'s fields."""
    return tuple(function.chain(Setup(*shape), time, basis.weights) for function in functions)


@dataclass(frozen=True, eq=False)
class AverageSamples(Contract):
    """Averages the sums of all scrambles, reading one at a time, and measures the sampling errors."""

    sums: tuple[SampleDisorder, ...]
    readout: Readout  # the signals whose sampling errors are wanted

    @property
    def kind(self) -> str:
        return "average"

    def run(self, results: Results) -> Responses:
        """Average the sums of all scrambles, and find the sampling errors from their scatter."""
        engine, basis, spread = results[self.setup], self.sums[0].basis, self.sums[0].spread
        factors = self.factors(results, self.setup.physics.common_mode(engine.model).with_disorder(spread))
        averages, loss, hidden = {function: disorder.Average() for function in self.functions}, 0.0, 0.0
        whole = Sum()  # of all scrambles. Its terms are only the linear ones, for their `cancellation`
        # Errors are relative to the response at parallel polarizations, which cannot vanish by symmetry.
        parallel = {function: np.zeros(()) for function in self.functions}
        scrambles = {function: list[np.ndarray]() for function in functions_of(self.readout.signals)}
        for scramble in sorted({stage.scramble for stage in self.sums}):
            sums = DisorderSums()
            for stage in (stage for stage in self.sums if stage.scramble == scramble):
                sums.add(results.once(stage))
            samples, corrections = sums.samples, sums.corrections
            whole.add(replace(samples, terms={f: samples.terms[f] for f in samples.sizes}))
            loss, hidden = max(loss, sums.loss), max(hidden, sums.hidden_loss)
            for function, terms in samples.terms.items():
                if corrections.count:
                    terms += samples.weight / corrections.weight * corrections.terms[function]
                total, of_parallel = function.mixed(terms, basis, self.polarization)
                parallel[function] = parallel[function] + of_parallel
                averages[function].add(total := damped(total, factors[function]), samples.weight)
                if function in scrambles:
                    scrambles[function].append(self._checked(function, total / samples.weight))

        parallel = {
            function: damped(total, factors[function]) / whole.weight for function, total in parallel.items()
        }
        ratios = {function: whole.cancellation(function) for function in self.functions}
        by_function = (self._signal_errors(f, scrambles[f], parallel[f], ratios[f]) for f in scrambles)
        # All responses of third order count against the largest of them, since one may vanish altogether.
        sizes = {f: ratios[f] * float(np.abs(values).max()) for f, values in parallel.items()}
        third_order = max((size for function, size in sizes.items() if function.order > 1), default=0.0)
        error = max(averages[f].standard_error(third_order if f.order > 1 else sizes[f]) for f in averages)
        means = {function: average.mean for function, average in averages.items()}
        table = ErrorTable.of_rows(row for rows in by_function for row in rows)
        numerical, hidden = map(engine.budget.numerical_error, (loss, hidden))
        return Responses(means, numerical, error, whole.count, table, hidden)

    def _checked(self, function: TimeFunction, values: np.ndarray) -> np.ndarray:
        """Return `values` at the waiting times where errors are measured, in the study's precision."""
        dtype = self.setup.physics.budget.complex_type
        return function.at_checked_times(values).astype(dtype) if function.direction else values

    def _signal_errors(
        self,
        function: TimeFunction,
        scrambles: Sequence[np.ndarray],
        parallel: np.ndarray,
        cancellation: float,
    ) -> Iterator[tuple[Quantity, ProbedError]]:
        """Yield the relative sampling error of each signal of `function`, at the readout's U, Γ and lasers.

        `scrambles` has each scramble's mean at the checked times. A signal is linear in the response, so the
        deviations of the signals are the signals of the deviations. For `cancellation`, see `Sum`.
        """
        time, mean = {**self.time, **function.checked_times(self.time)}, np.mean(scrambles, axis=0)
        signals = [signal for signal in self.readout.signals if signal.function == function]
        fourier = Fourier(time, self.readout.frequencies(signals, time, self.readout.laser_centres), 0.0)
        lasers = [(-1, None), *(self.readout.lasers if function.direction else ())]
        cases = [(signal, position, laser) for signal in signals for position, laser in lasers]
        parallel = self._checked(function, parallel)

        def transformed(values: np.ndarray, shift: ShiftAndYield) -> list[np.ndarray]:
            values = values if shift == ShiftAndYield() else function.shifted(values, time, shift)
            spectra = Spectra({function: values}, fourier)
            return [signal.filtered(spectra, laser).real for signal, _, laser in cases]

        def sizes(values: np.ndarray, shift: ShiftAndYield) -> np.ndarray:
            spectra = zip(cases, transformed(values, shift), strict=True)
            return np.array([signal.size_of(spectrum) for (signal, _, _), spectrum in spectra])

        for shift in self.readout.shifts if function.order > 1 else (ShiftAndYield(),):
            pathway, parallel_pathway = (
                np.max([sizes(part, shift) for part in function.pathways_of(values, parallel)], axis=0)
                for values in (mean, parallel)
            )
            least = least_scale(pathway, parallel_pathway * (function.order > 1))
            scales = cancellation * np.maximum(sizes(mean, shift), least)
            errors = disorder.signal_sampling_errors(transformed(each - mean, shift) for each in scrambles)
            for (signal, position, _), error, scale in zip(cases, errors, scales, strict=True):
                relative = disorder.relative_sampling_error(error, scale) + self.sums[0].quadrature.tail_error
                yield Quantity(signal.name, laser=position).at(shift), ProbedError(relative)

    def cost(self, size: ProblemSize) -> Cost:
        stored = self.stored_bytes(size)
        memory = (12 + self.sums[0].quadrature.scrambles + 6 * size.axes) * stored  # the means, and one sum
        return Cost(_SECONDS_PER_SUMMED_BYTE * size.axes * stored, memory, stored)

    def in_rounds(self, tolerance: float, polarizations: tuple[Polarization, ...]) -> Self:
        """Return this average with rounds of more samples, which meet `tolerance` at each polarization."""
        sums, count, rule = self.sums, None, self.sums[0].quadrature
        guess = (rule.usual_samples(tolerance) // rule.scrambles - FIRST_SAMPLES) // 2
        for number in range(len(rule.rounds)):
            count = CountSamples(self.setup, sums, self.readout, polarizations, tolerance, number, count)
            # The plan expects the first two rounds to add half of the samples each.
            sums += tuple(replace(first, count=count, samples=guess * (number < 2)) for first in self.sums)
        return replace(self, sums=sums)


@dataclass(frozen=True, eq=False)
class CountSamples(Stage[range]):
    """Finds the samples of each scramble that one round adds: none, once the error is small enough."""

    rule = "sample_disorder"
    jobs_by_kind = True

    setup: PointSetup
    sums: tuple[SampleDisorder, ...]  # of all rounds so far
    readout: Readout
    polarizations: tuple[Polarization, ...]  # the tolerance must hold at each
    tolerance: float
    round: int
    previous: "CountSamples | None"

    @property
    def kind(self) -> str:
        return f"sum{self.round + 1}_count"  # kinds run in the order of their names

    def run(self, results: Results) -> range:
        added = results[self.previous] if self.previous else range(FIRST_SAMPLES)
        if not added:  # the round before already met the tolerance
            return added
        error = max(average.run(results).worst_sampling_error for average in self._averages)
        this_round = self.sums[0].quadrature.rounds[self.round]
        return range(added.stop, this_round.samples_after(added.stop, error / self.tolerance))

    def cost(self, size: ProblemSize) -> Cost:
        return Cost.in_a_row(average.cost(size) for average in self._averages)._replace(disk=0)

    def record(self, results: Results) -> Record:
        return Record({}, {"start": (added := self.run(results)).start, "stop": added.stop})

    def read(self, record: Record) -> range:
        return range(int(record.attrs["start"]), int(record.attrs["stop"]))

    @property
    def _averages(self) -> list[AverageSamples]:
        """The averages so far. They run within this stage and are not stored, so they are not its fields."""
        shared = self.setup, self.sums[0].functions, self.sums[0].time
        return [AverageSamples(*shared, each, self.sums, self.readout) for each in self.polarizations]
