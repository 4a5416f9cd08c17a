"""A point's time functions at its polarization, with the common mode's factor."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from math import prod
from typing import NamedTuple

import numpy as np

from heomcore._chain.function import Terms, TimeFunction, damped
from heomcore._chain.results import Results
from heomcore._chain.stage import Stage
from heomcore._record import Record, Variable
from heomcore._response.axes import Delays
from heomcore._response.common_mode import live_grids
from heomcore._response.cost import Cost, ProblemSize
from heomcore._response.disorder import Average
from heomcore._response.orientation import Polarization
from heomcore._stages.sample_disorder import SampleDisorder
from heomcore._stages.setup import PointSetup

SAMPLING_ERROR = "standard error of the disorder average, relative to the response's maximum"
_SECONDS_PER_SUMMED_BYTE = 3e-8

Factors = Mapping[TimeFunction, np.ndarray | None]


class Responses(NamedTuple):
    values: dict[TimeFunction, np.ndarray]  # in the frame of the mean levels
    numerical_error: float
    sampling_error: float = 0.0


@dataclass(frozen=True, eq=False)
class Contract(Stage[Responses]):
    rule = "contract"

    setup: PointSetup
    functions: tuple[TimeFunction, ...]
    time: Delays
    polarization: Polarization

    def _measure(
        self, results: Results, factors: Factors
    ) -> tuple[dict[TimeFunction, np.ndarray], float, float]:
        """The functions, their loss to compression, and their sampling error."""
        raise NotImplementedError

    def run(self, results: Results) -> Responses:
        engine, physics = results[self.setup], self.setup.physics
        common, dtype = physics.common_mode(engine.model), physics.budget.complex_type
        live = live_grids(self.time, engine.envelopes, engine.budget.tolerance)
        factors = {function: function.factor(common, live, dtype) for function in self.functions}
        values, loss, sampling_error = self._measure(results, factors)
        values = {function: own.astype(dtype, copy=False) for function, own in values.items()}
        return Responses(values, engine.budget.numerical_error(loss), sampling_error)

    def stored_bytes(self, size: ProblemSize) -> float:
        return size.item * sum(prod(function.shape(self.time)) for function in self.functions)

    def record(self, results: Results) -> Record:
        responses = self.run(results)
        variables = {"sampling_error": Variable((), np.array(responses.sampling_error), SAMPLING_ERROR)}
        for function, values in responses.values.items():
            variables |= function.labelled(values, self.time)
        return Record(variables, {"numerical_error": responses.numerical_error})

    def read(self, record: Record) -> Responses:
        values = {function: record[function.name] for function in self.functions}
        return Responses(values, float(record.attrs["numerical_error"]), float(record["sampling_error"]))


@dataclass(frozen=True, eq=False)
class ContractChains(Contract):
    """Without disorder."""

    chains: tuple[Stage[Terms], ...]  # of each function

    @property
    def kind(self) -> str:
        return "response"

    def _measure(
        self, results: Results, factors: Factors
    ) -> tuple[dict[TimeFunction, np.ndarray], float, float]:
        values, loss = {}, 0.0
        for function, chain in zip(self.functions, self.chains, strict=True):
            terms = results.once(chain)
            values[function] = damped(function.measured(terms.values, self.polarization), factors[function])
            loss = max(loss, terms.loss)
        return values, loss, 0.0


@dataclass(frozen=True, eq=False)
class AverageSamples(Contract):
    """The mean over the disorder, reading one sum at a time. The scrambles' spread gives its error."""

    sums: tuple[SampleDisorder, ...]  # by scramble

    @property
    def kind(self) -> str:
        return "average"

    def _measure(
        self, results: Results, factors: Factors
    ) -> tuple[dict[TimeFunction, np.ndarray], float, float]:
        averages = {function: Average() for function in self.functions}
        scales = dict.fromkeys(
            self.functions, np.zeros(())
        )  # sums whose largest value an error is relative to
        loss = 0.0
        for _, strands in groupby(self.sums, key=lambda stage: stage.scramble):
            totals, samples = dict.fromkeys(self.functions, np.zeros((), complex)), 0
            for stage in strands:
                sums = results.once(stage)
                samples, loss = samples + sums.samples, max(loss, sums.loss)
                for function, terms in sums.terms.items():
                    own, scale = function.mixed(terms, stage.basis, self.polarization)
                    totals[function], scales[function] = totals[function] + own, scales[function] + scale
            for function, total in totals.items():
                averages[function].add(damped(total, factors[function]), samples)

        count = sum(stage.samples for stage in self.sums)
        largest = {f: float(np.abs(damped(scale, factors[f])).max()) / count for f, scale in scales.items()}
        nonlinear = max((size for function, size in largest.items() if function.order > 1), default=0.0)
        error = max(
            own.largest_error(nonlinear if f.order > 1 else largest[f]) for f, own in averages.items()
        )
        return {function: average.mean for function, average in averages.items()}, loss, error

    def cost(self, size: ProblemSize) -> Cost:
        stored = self.stored_bytes(size)
        return Cost(_SECONDS_PER_SUMMED_BYTE * size.axes * stored, (12 + 2 * size.axes) * stored, stored)
