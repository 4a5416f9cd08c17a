"""The error that a bath's expansion leaves in signals which are seen through a laser or in a window.

A mode of the frequency ω that the pulses cannot excite still dresses the excitons. It shifts a line by its
λ = Sω, dims it by exp(−S), and changes a transition of the energy Ω by terms like S (Ω/ω)ⁿ. So an expansion
needs only the first few moments of such modes, and need not resolve them. `VisibleError` tells what an
expansion may leave out. It compares the expansion with the exact bath in the three things that a bath does to
a 2D map: it shapes the excitons' lines, it makes them beat during the waiting time, and it moves population.

All three are taken to second order in the coupling Q, among the excitons a and b, with the lines of
`expansions.line_error`. One process of fourth order is added, since hidden modes take part in it at any
frequency: an exciton dephases as it scatters a quantum that is already there. Without it, a fit could warm a
hidden mode at no cost, and so broaden a narrow line.

Frequencies are in cm⁻¹ from the mean transition. Times are in the inverse of cm⁻¹, unless their name ends in
`_fs`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from heomcore._convergence import estimate
from heomcore._convergence.expansions import Transitions
from heomcore._convergence.readout import Readout
from heomcore._model.expansion import Expansion
from heomcore._model.model import Model
from heomcore._model.thermal_bath import driven_lineshape
from heomcore._spectroscopy.common_mode import CommonMode
from heomcore._spectroscopy.tolerance import NEGLIGIBLE_SHARE
from heomcore._units import RAD_PER_FS

_GAP_BINS = 16  # on either side of 0, into which the excitons' gaps are sorted
_RADIANS_A_STEP = 1.0  # of the highest frequency, so that the first overtones do not fold into the window
_LINE_TIMES = 1024  # the most times of a line. They cover 3 ps, if the highest mode lies at 1,700 cm⁻¹
_MOST_VIEWED = 200  # the most frequencies at which a signal is detected
_DECAYS = 5.0  # beats count for this many lifetimes of the longest-lived mode
_LONGEST_BEATS_FS = 3e4  # and at most for this time. By then two different frequencies are out of step
# These two only steer a fit, and gave the fewest terms on the tuning models of the survey `hidden_modes`.
_LEAST_WEIGHT = 0.03  # the share with which hidden beats still count, so that modes stay modes
_PEAK_TO_MEAN = 10.0  # the square of the largest error over its mean square


@dataclass(frozen=True, eq=False)
class VisibleError:
    """The error that an expansion of one bath leaves in the signals of a `readout`, over their maximum.

    Calling it with an expansion gives that error. It can judge a fit, as `thermal_bath.Criterion` describes.
    """

    deepest_dip: ClassVar[float] = 0.5  # a dip at a gap or within the laser's reach is judged as an error

    model: Model
    baths: Sequence[tuple[Transitions, Expansion]]  # all in the hierarchy. The first is judged, and is exact
    common: CommonMode  # with all of the disorder
    readout: Readout
    length_fs: float  # of the grids along t1 and t3
    wait_fs: float  # the longest waiting time
    lowering: float  # how far excited-state absorption lies below the bleach, which shows higher sidebands

    def __call__(self, expansion: Expansion, *, limit: float = np.inf) -> float:
        """Return the error of an expansion. To save time, stop at the first part that exceeds `limit`."""
        transfer = self.of_transfer(expansion)
        beats = self.of_beats(expansion) if estimate.visible_error(0, 0, transfer) <= limit else 0.0
        lines = self.of_lines(expansion) if estimate.visible_error(0, beats, transfer) <= limit else 0.0
        return estimate.visible_error(lines, beats, transfer)

    def of_lines(self, expansion: Expansion) -> float:
        """Return the change of the lines, in absorption or in emission, at the worst frequency.

            ε_lines = max F Σ_a d_a |δA_a| / max F Σ_a d_a Re A_a

        A_a is the spectrum of exp(−iE_a t − G_a − g_common), d_a the exciton's brightness, and F a filter.
        A change of the dephasing by scattering counts twice in G_a, since it lowers a peak along both axes.
        """
        change = self._exponents(self.baths[0][0], expansion) - self._own_exponents
        change += 2 * np.outer(self._scattering_change(expansion), self._times)
        lines = self._spectra(self._all_exponents + change)[..., self._viewed]
        changes = self._brightness @ np.abs(lines - self._lines[..., self._viewed])  # [kind of line, ω]
        return float((self._gains[:, None] * changes).max())

    def of_beats(self, expansion: Expansion) -> float:
        """Return the change of the vibrational beats, at the worst waiting time.

            ε_beats = max_t |∫ dω/π δS(ω) β²(ω) exp(−iωt)|

        S is the bath's noise spectrum, and β is the amplitude of `_raman_weights`. The integral is damped by
        exp(−εt) so that a coarse grid resolves it, and that factor is divided out afterwards.
        """
        w, weights, exact = self._beat_grid
        change = (_transform(expansion, w + 1j * self.resolution).real - exact) * weights
        beats = np.abs(np.fft.fft(change)[: len(w) // 4]) * (w[1] - w[0]) / np.pi
        return float((beats * np.exp(np.linspace(0, 1, len(beats)))).max())

    def of_transfer(self, expansion: Expansion) -> float:
        """Return the population that the change of the golden-rule rates k_ab misplaces.

            ε_transfer = max_a Σ_b |δk_ab| min(T, 1 / (k_a + k_ba))

        T is the longest waiting time, and k_a the rate at which all transfers empty the exciton a.
        """
        change = np.abs(_golden_rule(self.baths[0][0], expansion, self._widths) - self._rates[0])
        return float((change * self._lasting).sum(axis=2).max())

    def sensitivity(self, w: np.ndarray) -> np.ndarray:
        """Return about how much an error |δF|² at each frequency adds to the squared error of the signals.

        The beats give their mean square over the waiting time. The lines and the transfers feel F within a
        line's width Γ of each gap, for the time 1/Γ and for as long as the transfer lasts. Scattering feels
        F(ω) wherever the bath is strong at −ω, again for the time 1/Γ.
        """
        (gaps, strengths), width = self.baths[0][0], self._dephasing_rate
        hidden = _LEAST_WEIGHT * strengths.sum(axis=1).max() / (w**2 + width**2)
        beats = np.maximum(np.interp(w, self._frequencies, self._raman_weights, left=0, right=0), hidden)
        centres, bins = _binned(gaps, strengths)
        felt = strengths * np.maximum(
            estimate.visible_error(1 / width, 0, 0), 2 * self._lasting * (gaps != 0)
        )
        heights = np.array([felt[bins == number].max() for number in range(len(centres))])
        near_gaps = heights**2 * np.exp(-(((w[:, None] - centres) / width) ** 2) / 2) / (np.pi * width)
        grid, _, exact = self._beat_grid
        scattering = self._scattering_weights[0].max(axis=0) * np.interp(-grid, grid, exact.clip(min=0))
        of_scattering = np.interp(w, grid, scattering) * scattering.sum() / (grid[1] - grid[0]) / width**2
        of_beats = 4 * self.resolution / np.pi * beats**2
        return np.asarray(_PEAK_TO_MEAN * (of_beats + near_gaps.max(axis=1)) + of_scattering)

    @cached_property
    def resolution(self) -> float:
        """ε in cm⁻¹, the inverse of the longest time at which beats count."""
        lifetime_fs = 1 / (RAD_PER_FS * self.baths[0][1].rates.real.min())
        longest_fs = min(self.wait_fs + 2 * self.dephasing_time, _DECAYS * lifetime_fs, _LONGEST_BEATS_FS)
        return float(1 / (RAD_PER_FS * longest_fs))

    @property
    def bandwidth(self) -> float:
        """The widest gap between the excitons, in cm⁻¹."""
        return float(self.baths[0][0].gaps.max())

    @property
    def dephasing_time(self) -> float:
        """The time in fs within which the narrowest line decays."""
        return 1 / (RAD_PER_FS * self._dephasing_rate)

    @cached_property
    def _dephasing_rate(self) -> float:
        """The half width Γ of the narrowest line: that of a Lorentzian with its height and its ∫|A|² dω."""
        squares, step = np.abs(self._lines[0]) ** 2, self._frequencies[1] - self._frequencies[0]
        return float((squares.sum(axis=1) / squares.max(axis=1)).min() * step / np.pi)

    @property
    def _band(self) -> tuple[float, float]:
        """The part of the lines' spectra that is seen, in the bleach or in the excited-state absorption."""
        assert self.readout.band
        return self.readout.band[0], self.readout.band[1] + self.lowering

    # The lines

    @cached_property
    def _times(self) -> np.ndarray:
        fastest = max(expansion.rates.imag.max(initial=0) for _, expansion in self.baths)
        step = _RADIANS_A_STEP / max(fastest, self.bandwidth, *np.abs(self._band))
        return np.asarray(step * np.arange(min(RAD_PER_FS * self.length_fs / step + 2, _LINE_TIMES)))

    @cached_property
    def _frequencies(self) -> np.ndarray:
        """An even grid over one whole period of the lines' spectra."""
        return np.fft.fftshift(2 * np.pi * np.fft.fftfreq(2 * len(self._times), self._times[1]))

    @cached_property
    def _viewed(self) -> np.ndarray:
        """The positions of the `_frequencies` at which the signals are detected."""
        first, last = np.searchsorted(self._frequencies, self._band)
        return np.unique(
            np.linspace(max(first - 1, 0), min(last, len(self._frequencies) - 1), _MOST_VIEWED).astype(int)
        )

    @cached_property
    def _brightness(self) -> np.ndarray:
        return self.model.transitions("eg")[1][:, 0]

    def _exponents(self, transitions: Transitions, expansion: Expansion) -> np.ndarray:
        """Return what one bath adds to G_a(t) = Σ_b |Q_ab|² g(t; E_a − E_b), as [a, time]."""
        centres, bins = _binned(*transitions)
        weights = np.array([(transitions.strengths * (bins == n)).sum(axis=1) for n in range(len(centres))])
        return np.asarray(weights.T @ driven_lineshape(expansion, self._times / RAD_PER_FS, centres))

    @cached_property
    def _own_exponents(self) -> np.ndarray:
        return self._exponents(*self.baths[0])

    @cached_property
    def _all_exponents(self) -> np.ndarray:
        of_others = sum(self._exponents(*bath) for bath in self.baths[1:])
        return np.asarray(self._own_exponents + of_others + self.common.lineshape(self._times / RAD_PER_FS))

    @cached_property
    def _lines(self) -> np.ndarray:
        return self._spectra(self._all_exponents)

    def _spectra(self, exponents: np.ndarray) -> np.ndarray:
        """Return the spectra A_a of lines with these exponents, as [absorption or emission, a, ω]."""
        times, energies = self._times, self.model.transitions("eg")[0][:, 0]
        exponents = np.maximum(exponents.real, 0) + 1j * exponents.imag
        # Emission is the mirror image about the 0–0 line, which the late slope of the phase gives.
        late = slice(len(times) // 2, None)
        slopes = np.polyfit(times[late], exponents.imag[:, late].T, 1)[0]
        mirrored = exponents.conj() + 2j * np.outer(slopes, times)
        # The trapezoid weights fade out, so that the end of the grid does not ring.
        weights = times[1] * np.cos(np.pi / 2 * times / times[-1]) * np.where(times > 0, 1, 0.5)
        responses = weights * np.exp(-1j * np.outer(energies, times) - [exponents, mirrored])
        return np.fft.fftshift(np.fft.ifft(responses, 2 * len(times), norm="forward"), axes=-1)

    @cached_property
    def _filters(self) -> tuple[np.ndarray, np.ndarray]:
        """The two fields of each of the `Readout.filters`, as [filter, ω].

        The first is given where the signal is detected, and is divided by the height of that signal. The
        second is given at all `_frequencies`. Each is the larger of those that the two kinds of line meet.
        """
        w, viewed = self._frequencies, self._viewed
        outer, inner = self.readout.filters(w)
        seen = (outer * inner * (self._brightness @ self._lines[0].real))[:, viewed]
        heights = seen[:, w[viewed] <= max(self._band[1] - self.lowering, w[viewed[0]])].max(axis=1)
        outer, inner = np.maximum((outer, inner), self.readout.filters(w - self.lowering))
        return outer[:, viewed] / np.maximum(heights, 1e-300)[:, None], inner

    @property
    def _gains(self) -> np.ndarray:
        outer, inner = self._filters
        return np.asarray(outer * inner[:, self._viewed])

    def _scattering_change(self, expansion: Expansion) -> np.ndarray:
        """Return by how much an expansion changes the rate at which scattering dephases each exciton.

            Γ_a = ½ Σ_jk ∫ dω/π W_a,jk²(ω) S_j(ω) S_k(−ω)

        The sum runs over pairs of baths, and S is their noise spectrum.
        """
        w, _, exact = self._beat_grid
        found, mirrored = (_transform(expansion, sign * w + 1j * self.resolution).real for sign in (1, -1))
        changes = (found - exact) * self._mirrored_spectra
        changes[0] = (found * mirrored - exact * self._mirrored_spectra[0]) / 2
        return np.asarray(np.abs(np.einsum("kaw,kw->a", self._scattering_weights, changes)))

    @cached_property
    def _mirrored_spectra(self) -> np.ndarray:
        """S(−ω) on the `_beat_grid`, as [bath, ω]."""
        z = -self._beat_grid[0] + 1j * self.resolution
        return np.array([_transform(expansion, z).real for _, expansion in self.baths])

    @cached_property
    def _scattering_weights(self) -> np.ndarray:
        """W² dω/π on the `_beat_grid` for the first bath with each bath k, as [k, a, ω].

            W_a,jk(ω) = Σ_(b≠a) |Q_ab,j Q_ab,k| |1/(E_a − E_b + ω) + 1/(E_a − E_b − ω)|

        Each pole is cut off at the width of its transfer, which takes over there.
        """
        w, (gaps, own) = self._beat_grid[0], self.baths[0][0]
        amplitudes = np.array([np.sqrt(own * transitions.strengths) for transitions, _ in self.baths])
        weights = np.zeros((len(self.baths), len(gaps), len(w)))
        for a, poles in enumerate(gaps + 1j * self._widths[1]):
            weights[:, a] = amplitudes[:, a] @ np.abs(
                (1 / (poles[:, None] + w) + 1 / (poles[:, None] - w)).real
            )
        return np.asarray(weights**2 * (w[1] - w[0]) / np.pi)

    # The beats

    @cached_property
    def _raman_weights(self) -> np.ndarray:
        """β² at the `_frequencies`. β(ω) is the amplitude for two fields to leave a quantum ω in the bath.

        β²(ω) = max_w Σ_ab d_a d_b |Q_ab A_a(w) E(w) A_b(w ∓ ω) E′(w ∓ ω)|² / height²
        """
        squares = self._brightness[:, None] * np.abs(self._lines[0]) ** 2
        viewed, count = self._viewed, len(self._frequencies)
        pairs = squares[:, viewed].T @ self.baths[0][0].strengths @ squares
        fields = np.max([np.outer(outer, inner) for outer, inner in zip(*self._filters, strict=True)], axis=0)
        partners = (viewed[:, None] + np.arange(count) - count // 2) % count  # of w + ω, as [w, ω]
        weights = np.take_along_axis(pairs * fields**2, partners, axis=1).max(axis=0)
        return np.asarray(np.maximum(weights, np.roll(weights[::-1], 1)))

    @cached_property
    def _beat_grid(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frequencies whose Fourier series has the period 4/ε, with β² and the damped S of the exact bath."""
        highest = self._frequencies[-1] / 2
        w = np.arange(-highest, highest, np.pi / 2 * self.resolution)
        weights = np.interp(w, self._frequencies, self._raman_weights)
        return w, weights, _transform(self.baths[0][1], w + 1j * self.resolution).real

    # The transfers

    @cached_property
    def _widths(self) -> np.ndarray:
        """The half widths [2, a, b] of a transfer: from the excitons' lifetimes, and with dephasing too."""
        broad = np.full(self.baths[0][0].gaps.shape, self._dephasing_rate)
        leaving = sum(_golden_rule(*bath, broad).clip(min=0).sum(axis=1) for bath in self.baths)
        narrow = np.minimum(np.add.outer(leaving, leaving) / 2, broad) + self.resolution
        return np.array([narrow, narrow + broad])

    @cached_property
    def _rates(self) -> np.ndarray:
        """The rates k_ab as [bath, width, a, b]."""
        return np.array([_golden_rule(*bath, self._widths) for bath in self.baths])

    @cached_property
    def _lasting(self) -> np.ndarray:
        """min(T, 1 / (k_a + k_ba)) as [a, b], with the slower of the rates at the two `_widths`."""
        rates = self._rates.sum(axis=0).min(axis=0).clip(min=0)
        ending = rates.sum(axis=1)[:, None] + rates.T
        return np.asarray(np.minimum(RAD_PER_FS * self.wait_fs, 1 / (ending + 1e-300)))


def _transform(expansion: Expansion, z: np.ndarray) -> np.ndarray:
    """Return F(z) = ∫₀^∞ C(t) exp(izt) dt. Its real part is the noise spectrum S, broadened by Im z."""
    return np.asarray(
        (1 / (expansion.rates - 1j * z[..., None])) @ expansion.amplitudes + expansion.white_noise
    )


def _golden_rule(transitions: Transitions, expansion: Expansion, widths: np.ndarray) -> np.ndarray:
    """Return the rates k_ab = 2 |Q_ab|² Re F(E_a − E_b + i width) from a to b, shaped as `widths`."""
    gaps, strengths = transitions
    is_driven = (strengths > NEGLIGIBLE_SHARE**2 * strengths.max()) & ~np.eye(len(gaps), dtype=bool)
    rates = np.zeros(widths.shape)
    rates[..., is_driven] = _transform(expansion, gaps[is_driven] + 1j * widths[..., is_driven]).real
    return np.asarray(2 * strengths * rates)


def _binned(gaps: np.ndarray, strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort the driven gaps into even bins. Return the centres of those in use, and the bin of each or −1."""
    is_driven = strengths >= NEGLIGIBLE_SHARE * strengths.max()
    width = np.abs(gaps[is_driven]).max() / _GAP_BINS or 1.0
    used, bins = np.unique(np.rint(gaps[is_driven] / width), return_inverse=True)
    places = np.full(gaps.shape, -1)
    places[is_driven] = bins
    return width * used, places
