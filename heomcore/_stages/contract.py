"""The stage that gives a point's finished response functions in the time domain.

It takes the result of each time function's chain, sums the dipoles' axes for the point's polarization, and
multiplies by the factor of the baths' common mode (see `_spectroscopy.common_mode`). That factor comes last
because it depends on all three delays at once.

`ContractChains` does this for a sample without disorder. `_stages.disorder` has the subclass that averages
over samples. Both store the same variables, from which `transform` makes the spectra.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from heomcore._record import Record, Variable
from heomcore._spectroscopy.common_mode import CommonMode, live_grids
from heomcore._spectroscopy.cost import ProblemSize
from heomcore._spectroscopy.polarization import Polarization
from heomcore._spectroscopy.stage import Results, Stage
from heomcore._spectroscopy.time_function import Terms, TimeFunction, damped
from heomcore._spectroscopy.time_grids import Delays
from heomcore._stages.choice import ErrorTable
from heomcore._stages.setup import PointSetup

SAMPLING_ERROR = "standard error of the disorder average, relative to the response's maximum"


class Responses(NamedTuple):
    """A point's response functions, with the errors of their computation relative to their maximum."""

    values: dict[TimeFunction, np.ndarray]  # in the frame that rotates with the mean level of each manifold
    numerical_error: float  # from time stepping, compression and rounding
    sampling_error: float = 0.0  # the standard error of an average over disorder
    samples: int = 1  # in that average
    signal_errors: ErrorTable | None = None  # with disorder, the sampling error of each signal
    hidden_error: float = 0.0  # if t1 was cut to what the signals show: `numerical_error`, with what was cut

    @property
    def worst_sampling_error(self) -> float:
        """The largest sampling error of the response and of any signal."""
        of_signals = self.signal_errors.columns["error"] if self.signal_errors else ()
        return float(max([self.sampling_error, *of_signals]))


@dataclass(frozen=True, eq=False)
class Contract(Stage[Responses]):
    """The base class of the stages that give a point's `Responses`. It stores and reads them."""

    rule = "contract"

    setup: PointSetup
    functions: tuple[TimeFunction, ...]
    time: Delays
    polarization: Polarization

    def factors(self, results: Results, common: CommonMode) -> Mapping[TimeFunction, np.ndarray | None]:
        """Return the common mode's factor on each function, or None if no mode was split off.

        A factor stops where the common mode has ended the signal. No later states were computed, so the
        response is zero there.
        """
        choice, dtype = results[self.setup.choice], self.setup.physics.budget.complex_type
        live = live_grids(self.time, choice.envelopes, choice.tolerance)
        return {function: function.factor(common, live, dtype) for function in self.functions}

    def stored_bytes(self, size: ProblemSize) -> float:
        """Return the bytes of all the response functions."""
        return size.item * sum(prod(function.shape(self.time)) for function in self.functions)

    def record(self, results: Results) -> Record:
        responses, dtype = self.run(results), self.setup.physics.budget.complex_type
        variables = {"sampling_error": Variable((), np.array(responses.sampling_error), SAMPLING_ERROR)}
        variables |= responses.signal_errors.variables if responses.signal_errors else {}
        for function, values in responses.values.items():
            variables |= function.labelled(values.astype(dtype, copy=False), self.time)
        errors = {"numerical_error": responses.numerical_error, "hidden_error": responses.hidden_error}
        return Record(variables, {**errors, "samples": responses.samples})

    def read(self, record: Record) -> Responses:
        values = {function: record[function.name] for function in self.functions}
        errors = float(record.attrs["numerical_error"]), float(record["sampling_error"])
        hidden = float(record.attrs.get("hidden_error", 0))
        return Responses(values, *errors, int(record.attrs["samples"]), ErrorTable.read(record), hidden)


@dataclass(frozen=True, eq=False)
class ContractChains(Contract):
    """The responses of a sample without disorder, from one run of each function's chain."""

    chains: tuple[Stage[Terms], ...]  # the last stage of each function

    @property
    def kind(self) -> str:
        return "response"

    def run(self, results: Results) -> Responses:
        engine, values, loss, hidden = results[self.setup], {}, 0.0, 0.0
        factors = self.factors(results, self.setup.physics.common_mode(engine.model))
        for function, chain in zip(self.functions, self.chains, strict=True):
            terms = results.once(chain)
            values[function] = damped(function.measured(terms.values, self.polarization), factors[function])
            loss, hidden = max(loss, terms.loss), max(hidden, terms.hidden_loss)
        numerical, hidden = map(engine.budget.numerical_error, (loss, hidden))
        return Responses(values, numerical, hidden_error=hidden)
