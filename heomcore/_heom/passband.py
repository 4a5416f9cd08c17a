"""The part of the trajectory along t1 that a window and a laser let through to the signals.

Every basis vector of that trajectory is propagated along t2, which is most of a run. With a list of modes,
most of those vectors only describe sidebands that lie outside the window. So where the tolerance holds for
the signals alone, the trajectory is cut to the few vectors that the signals show.

Three kinds of *amplitude* stand in for what the signals read of ρ_eg(t1). Each is a state with all its ADOs:

    X(Ω) = P(Ω) ∫ dt exp(iΩt) h(t) ρ(t)               for a 2D spectrum, at an ω₁ in the window
    X′(Ω) = P′(Ω) ∫ dt exp(iΩt) h(t) o(t) ρ(t)        for the first two pulses while they overlap
    X″ = ∫ dΩ P′(Ω) X′(Ω)                             for a pump–probe spectrum

Here h is the `Envelope` of the common mode, and o = cos²(πt / 2 reach) ends with the pulses' overlap. X′ sets
the wings that lines outside the window have within it, since the scan of a 2D spectrum starts where the
pulses coincide. For impulsive pulses, X′ and X″ are ρ(0).

The *gain* P says how much of the frequency Ω gets through. The common mode is not in ρ, and moves a line from
Ω to ω with the probability A(ω − Ω), its own absorption spectrum. Let E(ω) be the largest amplitude that any
pulse has at ω. Then

    P(Ω)² = ∫ dω A(ω − Ω) E(ω)²,

over the window for P, and over all ω for P′. Frequencies are in cm⁻¹ from the mean transition, times in fs.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from heomcore._heom.compression import combined, singular_directions
from heomcore._record import Record, Variable
from heomcore._spectroscopy.common_mode import CommonMode
from heomcore._spectroscopy.engine import Trajectory
from heomcore._spectroscopy.pulses import Laser
from heomcore._spectroscopy.tolerance import ErrorBudget
from heomcore._units import RAD_PER_FS

_BLUR = 3.0  # A is blurred by exp(−(this × t / the length of t1)²), since a finite grid resolves no more
_FREQUENCIES_AT_ONCE = 512  # bounds the memory of the matrix exp(iΩt)


class Passband(NamedTuple):
    """The two gains of the module's docstring, each with the maximum 1."""

    frequencies: np.ndarray  # Ω
    gains: np.ndarray  # [2, Ω]: P and P′
    reach: float  # the longest delay at which two pulses overlap

    @classmethod
    def of(
        cls,
        window: tuple[float, float] | None,
        lasers: list[Laser],
        reach: float,
        common: CommonMode,
        length: float,
        span: float,
    ) -> Self:
        """Return the passband of a `window` under all of some `lasers`, or with none under white light.

        `length` is that of t1. All lines and the window lie within ± `span` of the mean transition.
        """
        step = np.pi / (RAD_PER_FS * span)
        count = int(np.ceil(length / step)) + 1
        times, w = step * np.arange(count + 1), span / count * np.arange(-count, count)
        fields = [field.amplitude(laser.origin + w) for laser in lasers for field in laser.fields]
        intensity = np.max(fields, axis=0) ** 2 if lasers else np.ones(len(w))
        low, high = window or (-span, span)
        is_shown = (low - span / count < w) & (w < high + span / count)
        # The integral over ω is a product in time, where A is exp(−g).
        kernel = np.exp(-common.lineshape(times) - (_BLUR * times / times[-1]) ** 2)
        squares = np.fft.irfft(np.fft.rfft([is_shown * intensity, intensity]) * kernel.conj())
        gains = np.sqrt(squares.clip(min=np.finfo(float).tiny))
        return cls(w, gains / gains.max(axis=1, keepdims=True), reach)

    def cut(
        self,
        whole: Trajectory,
        times: np.ndarray,
        weights: np.ndarray,
        densities: np.ndarray,
        budget: ErrorBudget,
    ) -> Trajectory:
        """Return a trajectory in as few vectors as keep every amplitude within the `budget` for compression.

        `weights` are h at the rising `times`, and `densities` the density matrices of the basis vectors. Each
        new vector is as large as its largest share of an amplitude, so t2 is accurate where it shows.
        """
        # [old vector, old vector]: its rows have the same inner products as the long vectors of the basis
        short = np.multiply(*singular_directions([whole.basis], all_digits=whole.basis.dtype == complex))
        densities, allowed = densities.reshape(len(densities), -1), budget.compression
        amplitudes = self._amplitudes(whole.coefficients, times, weights, densities)
        left, sizes, right = np.linalg.svd(amplitudes @ short, full_matrices=False)
        # tails[k] is the largest loss of any amplitude, if only the first k vectors are kept.
        tails = np.sqrt(np.cumsum(np.abs(left * sizes)[:, ::-1] ** 2, axis=1).max(axis=0))[::-1]
        rank = max(int((tails > allowed).sum()), 1)
        shares = np.abs(left[:, :rank]).max(axis=0)
        mixing = (shares * left[:, :rank]).conj().T @ amplitudes  # [new vector, old vector]
        norms = shares * sizes[:rank]
        coefficients = whole.coefficients @ (short @ right[:rank].conj().T / norms)

        # The rest only finds the error of the response, which lacks what was cut. It also lacks what t2 will
        # lose: up to the norm `allowed` of each new vector, which is most of one that hardly shows.
        surviving = (1 - allowed / norms).clip(min=0)
        lost = whole.coefficients - coefficients * surviving @ mixing
        start = np.linalg.norm(whole.coefficients[0] @ short, axis=1).max()
        of_states, of_densities = (
            float((weights[:, None] * np.linalg.norm(lost @ each, axis=2)).max() / start)
            for each in (short, densities)
        )
        return replace(
            whole,
            coefficients=coefficients.astype(whole.coefficients.dtype),
            basis=combined(mixing, whole.basis),
            loss=max(whole.loss, float(tails[rank:].max(initial=0))),
            hidden_loss=budget.loss_with(of_states, of_densities),
            uncut=whole,
        )

    def _amplitudes(
        self, coefficients: np.ndarray, times: np.ndarray, weights: np.ndarray, densities: np.ndarray
    ) -> np.ndarray:
        """Return the coefficients [amplitude, basis vector] of X, X′ and X″, at every Ω and for every source.

        Each kind is divided by its peak, the largest norm of a density matrix in it. X′ is divided by the
        peak of X if that is smaller, since its wings count against what the window shows.
        """

        def peak(amplitudes: np.ndarray) -> float:
            return float(np.linalg.norm(amplitudes @ densities, axis=-1).max())

        quadrature = weights * (np.gradient(times) if len(times) > 1 else 1)
        overlap = np.cos(np.pi / 2 * np.minimum(times / self.reach, 1)) ** 2 if self.reach else times == 0
        flat, gates = coefficients.reshape(len(times), -1), np.array([[quadrature], [quadrature * overlap]])
        chunks = np.array_split(self.frequencies, 1 + len(self.frequencies) // _FREQUENCIES_AT_ONCE)
        sums = np.hstack([gates * np.exp(1j * RAD_PER_FS * np.outer(w, times)) @ flat for w in chunks])
        scanned, overlapping = (self.gains[..., None] * sums).reshape(2, -1, *coefficients.shape[1:])
        pumped = np.tensordot(self.gains[1:], overlapping, 1)
        kinds = scanned / peak(scanned), overlapping / min(peak(scanned), peak(overlapping))
        return np.concatenate([*kinds, pumped / peak(pumped)]).reshape(-1, len(densities))

    @property
    def variables(self) -> dict[str, Variable]:
        """The passband as a stage file stores it."""
        return {
            "detuning": Variable(("detuning",), self.frequencies, "from the mean transition", "cm-1"),
            "gain": Variable(("passband", "detuning"), self.gains, "of the window and laser, and the laser"),
            "reach": Variable((), np.array(self.reach), "longest delay at which pulses overlap", "fs"),
        }

    @classmethod
    def read(cls, record: Record) -> Self | None:
        """Return the passband of a stage file, if it has one."""
        has_one = "gain" in record.variables
        return cls(record["detuning"], record["gain"], float(record["reach"])) if has_one else None
