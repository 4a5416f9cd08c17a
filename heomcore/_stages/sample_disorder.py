"""With disorder: the whole chain for many samples, summed as they go."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import prod
from time import monotonic
from typing import NamedTuple

import numpy as np

from heomcore._chain.digest import digest
from heomcore._chain.function import Terms, TimeFunction
from heomcore._chain.results import Results, StageStore, run_on
from heomcore._chain.stage import Setup, Stage, cost_in_memory
from heomcore._record import Record, Variable
from heomcore._response.axes import Delays, time_coordinate
from heomcore._response.cost import Cost, ProblemSize
from heomcore._response.disorder import SiteSpread
from heomcore._response.orientation import PolarizationBasis
from heomcore._stages.setup import PointSetup

_UNSAVED_SECONDS = 1.0  # of samples, after which their sum is saved
_SAVING_SHARE = 0.03  # seconds of saving that one of those may cost
_SOBOL_SECONDS = 0.5  # to import it


class DisorderSums(NamedTuple):
    terms: dict[TimeFunction, np.ndarray]
    samples: int
    loss: float  # the largest that compression caused


@dataclass(frozen=True, eq=False)
class SampleDisorder(Stage[DisorderSums]):
    """The sum over one strand of one scramble. It goes on from the longest stored sum that is no longer."""

    rule = "sample_disorder"

    setup: PointSetup
    functions: tuple[TimeFunction, ...]
    time: Delays
    basis: PolarizationBasis
    spread: SiteSpread
    seed: int
    scramble: int
    strand: int  # the scramble's samples are dealt in turn to its `strands`
    strands: int
    samples: int

    @cached_property
    def name(self) -> str:
        return f"{self._stem}{self.samples}"

    @property
    def lane(self) -> int:
        return self.strand

    @property
    def _stem(self) -> str:
        """The name without the number of samples, by which a longer sum finds a shorter one."""
        return f"{self.rule}/sum-{digest(replace(self, samples=0))}-"

    def run(self, results: Results) -> DisorderSums:
        store = results.store
        assert store is not None
        terms, done, loss = self._earlier(store)
        sums = {function: values.astype(complex) for function, values in terms.items()}
        engine = replace(results[self.setup], progress=None)
        chains = self._chains
        shifts = self.spread.samples(self.seed, self.scramble, self.samples * self.strands)
        next_save = monotonic() + _UNSAVED_SECONDS
        for count, own in enumerate(shifts[self.strand :: self.strands][done:], start=done + 1):
            sample = run_on(replace(engine, model=self.setup.physics.model(own)), chains)
            loss = max(loss, *(terms.loss for terms in sample))
            for function, (values, _) in zip(self.functions, sample, strict=True):
                if function in sums:
                    sums[function] += values
                else:
                    sums[function] = values.astype(complex)
            if count < self.samples and (now := monotonic()) >= next_save:
                store.save_unfinished(self.name, self._labelled(DisorderSums(sums, count, loss)))
                next_save = monotonic() + _UNSAVED_SECONDS * max(1, (monotonic() - now) / _SAVING_SHARE)
            if results.progress:
                results.progress((count - done) / (self.samples - done))
        sums = {function: values.astype(engine.budget.complex_type) for function, values in sums.items()}
        return DisorderSums(sums, self.samples, loss)

    def cost(self, size: ProblemSize) -> Cost:
        one = cost_in_memory(self._chains, size)
        sums = size.axes * size.item * sum(prod(function.shape(self.time)) for function in self.functions)
        return Cost(_SOBOL_SECONDS + self.samples * one.seconds, one.memory + 4 * sums, sums)

    def record(self, results: Results) -> Record:
        return self._labelled(self.run(results))

    def read(self, record: Record) -> DisorderSums:
        terms = {function: record[function.name] for function in self.functions}
        return DisorderSums(terms, int(record.attrs["samples"]), float(record.attrs["compression_loss"]))

    @property
    def _chains(self) -> list[Stage[Terms]]:
        return _chains(self.setup.doubles, self.setup.has_large_f, self.functions, self.time, self.basis)

    def _earlier(self, store: StageStore) -> DisorderSums:
        if unfinished := store.load_unfinished(self.name):
            return self.read(unfinished)
        finished = (int(name.removeprefix(self._stem)) for name in store.names(self._stem))
        done = max((count for count in finished if count < self.samples), default=0)
        return self.read(store.load(f"{self._stem}{done}")) if done else DisorderSums({}, 0, 0.0)

    def _labelled(self, sums: DisorderSums) -> Record:
        variables = {delay: time_coordinate(delay, grid) for delay, grid in self.time.items()}
        for function, values in sums.terms.items():
            variables[function.name] = Variable(
                (*function.term_dims, *function.dims), values, function.long_name
            )
        return Record(variables, {"samples": sums.samples, "compression_loss": float(sums.loss)})


@lru_cache(maxsize=16)  # all sums of a sweep have the same
def _chains(
    doubles: bool, has_large_f: bool, functions: tuple[TimeFunction, ...], time: Delays, basis: PolarizationBasis
) -> list[Stage[Terms]]:
    return [function.chain(Setup(doubles, has_large_f), time, basis.weights) for function in functions]
