"""The stage that computes the correlation function of fluorescence.

Without jumps the singly excited states emit from their equilibrium with the baths. With lifetimes or
transfers they have none. Weak, broadband light from all directions then builds up the state

    ρ = ∫₀^∞ G_ee(u) Σ_a μ_a ρ_g μ_a† du,

where u is the age of an excitation. Its trace is the strength of absorption times the time for which the
sample stays excited. The spectrum is that of ρ divided by this trace, but only after both have been averaged
over disorder.

A young excitation has not yet relaxed the baths' common mode, so the integral is weighted by the exponentials
of `_spectroscopy.jump_phases`.
"""

from dataclasses import dataclass

import numpy as np

from heomcore._spectroscopy.cost import Cost, ProblemSize
from heomcore._spectroscopy.engine import Engine
from heomcore._spectroscopy.stage import Results
from heomcore._spectroscopy.time_function import Terms
from heomcore._stages.correlate import Correlate
from heomcore._stages.equilibrium import stationary_cost
from heomcore._units import RAD_PER_FS


@dataclass(frozen=True, eq=False)
class Emit(Correlate):
    """The terms [term, t] of emission: the correlation of each pair of axes, and then two rows of weights.

    The last row but one is the trace of the emitting state, and the last is 1, which counts the samples of
    disorder.
    """

    def run(self, results: Results) -> Terms:
        """Return the emission from the equilibrium of e, or from the state that steady light builds up."""
        engine = results[self.setup]
        if "e" in engine.model.loss_operators:
            values, trace, loss = self._under_steady_light(engine, results[self.start])
        else:
            values = self.correlations(engine, engine.thermal_state("e")[None], "right")[0]
            trace, loss = 1.0, 0.0
        weights = np.outer([trace, 1.0], np.ones(len(self.times)))
        return Terms(np.vstack([values.reshape(-1, len(self.times)), weights]), loss)

    def _under_steady_light(self, engine: Engine, ground: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Return the correlations [a, b, t] of the accumulated state, its trace, and their relative loss."""
        dipoles = engine.model.mu_eg / (unit := float(np.abs(engine.model.mu_eg).max()))
        fresh = np.einsum("aeg,ngh,afh->nef", dipoles, ground, dipoles.conj(), optimize=True)
        steady = engine.accumulated(fresh)
        trace, supply = (float(engine.density(state).trace().real) for state in (steady, fresh))

        # Even if each were in the brightest state, the excitations younger than u would give only the share
        # `rate` × u of the light. That bounds how much an error of the phase at early ages can count.
        brightness = np.einsum("aeg,afg->ef", dipoles, dipoles.conj())
        emitted = np.vdot(brightness, engine.density(steady)).real
        rate = supply * np.linalg.norm(brightness, 2) / max(emitted, 1e-300)
        series = engine.phases.of_steady_emission(float(rate), engine.budget.jump_phases)
        states = np.array([steady, *(engine.accumulated(fresh, z) for z in series.rates[1:])])

        # The common mode's factor, which comes later, has the phase exp(2iλt) of an old excitation already.
        of_old = np.exp(-2j * engine.phases.common.reorganization * RAD_PER_FS * self.times)
        amplitudes = series.projector @ engine.phases.phase(series.times, self.times).conj() * of_old
        values = np.einsum("kabt,kt->abt", self.correlations(engine, states / trace, "right"), amplitudes)
        weight = unit**2 * trace  # a sample of disorder with larger dipoles absorbs more
        return weight * values, weight, engine.budget.loss_with(0.0, series.error)

    def cost(self, size: ProblemSize) -> Cost:
        return Cost.in_a_row([stationary_cost(size, "ee"), super().cost(size)])._replace(disk=0)
