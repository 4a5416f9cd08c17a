"""Spectral densities, their lineshape functions g(t), and their expansion in exponentials."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.special import exp1

from references.diagrams import BOLTZMANN, RAD_PER_FS

Function = Callable[[np.ndarray], np.ndarray]


class Exponentials(NamedTuple):
    """C(t) = Σ c exp(−γt) + 2Δδ(t)."""

    amplitudes: ArrayLike
    rates: ArrayLike
    white_noise: float = 0.0

    def lineshape(self, t_fs: np.ndarray) -> np.ndarray:
        t = np.asarray(t_fs) * RAD_PER_FS
        terms = zip(self.amplitudes, self.rates, strict=True)
        return self.white_noise * t + sum(c / r**2 * (np.expm1(-r * t) + r * t) for c, r in terms)


class Rational(NamedTuple):
    """J(ω) as a ratio of polynomials."""

    numerator: Polynomial
    denominator: Polynomial

    def __call__(self, w: np.ndarray) -> np.ndarray:
        return self.numerator(w) / self.denominator(w)


def drude(reorganization: float, correlation_time: float) -> Rational:
    gamma = 1 / (correlation_time * RAD_PER_FS)
    return Rational(Polynomial([0, 2 * reorganization * gamma]), Polynomial([gamma**2, 0, 1]))


def brownian(reorganization: float, frequency: float, damping: float) -> Rational:
    w = Polynomial([0, 1])
    return Rational(
        2 * reorganization * damping * frequency**2 * w, (w**2 - frequency**2) ** 2 + (damping * w) ** 2
    )


def modes(table: ArrayLike) -> Function:
    """Rows of frequency, Huang–Rhys factor and damping."""
    return lambda w: sum(
        2 * s * zeta * w0**3 * w / ((w**2 - w0**2) ** 2 + (zeta * w) ** 2) for w0, s, zeta in table
    )


def ohmic(reorganization: float, cutoff: float, power: float = 1.0) -> Function:
    return lambda w: np.pi * reorganization / math.gamma(power) * (w / cutoff) ** power * np.exp(-w / cutoff)


def lognormal(huang_rhys: float, frequency: float, width: float) -> Function:
    height = np.sqrt(np.pi / 2) * huang_rhys / width
    return lambda w: height * w * np.exp(-(np.log(w / frequency) ** 2) / (2 * width**2))


def b777(huang_rhys: float = 1.3) -> Function:
    """Renger and Marcus, J. Chem. Phys. 116, 9997 (2002), whose S is 1.3."""
    parts = [(0.8, 0.069e-3 * 8065.543937), (0.5, 0.24e-3 * 8065.543937)]
    scale = np.pi * huang_rhys / 1.3 / (2 * math.factorial(7))
    return lambda w: scale * w**5 * sum(s / wi**4 * np.exp(-np.sqrt(w / wi)) for s, wi in parts)


def tabulated(table: ArrayLike) -> Function:
    """PCHIP through the origin and the rows, which have ω > 0, and then a 1/ω tail."""
    w, density = np.vstack([[0, 0], table]).T
    curve = PchipInterpolator(w, density)
    return lambda x: curve(np.minimum(x, w[-1])) * w[-1] / np.maximum(x, w[-1])


def pade_exponentials(density: Rational, temperature: float, order: int) -> Exponentials:
    """The residues of J(ω) times the [N/N] Bose function. For N up to about 10, and no poles that meet."""
    beta = 1 / (BOLTZMANN * temperature)
    # Lambert's fraction: 1/(1 − exp(−x)) = 1/x + 1/2 + (x/4) / (3 + y/(5 + y/(7 + …))), with y = x²/4.
    y, above, below = Polynomial([0, 1]), Polynomial([0]), Polynomial([1])
    for odd in range(4 * order + 3, 1, -2):
        above, below = below, odd * below + y * above

    own = np.array([pole for pole in density.denominator.roots() if pole.imag < 0])
    x = beta * own
    bose = 1 / x + 1 / 2 + x / 4 * above(x**2 / 4) / below(x**2 / 4)
    own_residues = density.numerator(own) / density.denominator.deriv()(own) * bose

    roots = np.sort(below.roots().real)[::-1]
    thermal = -2j * np.sqrt(-roots) / beta
    thermal_residues = density(thermal) * above(roots) / below.deriv()(roots) / (2 * beta)

    falls_slowly = density.denominator.degree() == density.numerator.degree() + 1
    slope = beta / 4 * above.coef[-1] / below.coef[-1]
    return Exponentials(
        -2j * np.concatenate([own_residues, thermal_residues]),
        1j * np.concatenate([own, thermal]),
        slope * density.numerator.coef[-1] if falls_slowly else 0.0,
    )


def quadrature_lineshape(
    density: Function, temperature: float, *, joints: ArrayLike = (), cutoff: float = 2e4
) -> Function:
    """g(t) = (1/π) ∫ J/ω² [coth(βω/2) (1 − cos ωt) + i (sin ωt − ωt)] dω, for the exact bath.

    Gauss–Legendre panels resolve 2 cm⁻¹ below 2000 cm⁻¹. They end at the `joints`, where J is not smooth:
    give a table's frequencies there. Past the cutoff J is taken to fall as 1/ω.
    """
    beta = 1 / (BOLTZMANN * temperature)
    inverse, inverse_weights = _panels(np.linspace(0, 1 / cutoff, 3))
    tail_reorganization = inverse_weights @ (density(1 / inverse) / inverse) / np.pi
    tail_strength = density(np.array(cutoff)) / (np.pi * cutoff)

    def lineshape(t_fs: np.ndarray) -> np.ndarray:
        times, positions = np.unique(np.asarray(t_fs) * RAD_PER_FS, return_inverse=True)
        widest, edges = 8 / max(times[-1], 1e-3), [0.0]
        while edges[-1] < cutoff:
            edges.append(min(cutoff, edges[-1] + min(widest, 4 if edges[-1] < 2000 else edges[-1] / 20)))
        w, weights = _panels(np.union1d(edges, joints))
        odd = weights * density(w) / (np.pi * w**2)
        even = odd / np.tanh(beta * w / 2)
        g = np.array(
            [2 * even @ np.sin(w * t / 2) ** 2 + 1j * (odd @ (np.sin(w * t) - w * t)) for t in times]
        )
        tail = tail_strength * (1 / 2 - _e3(cutoff * times)) - 1j * tail_reorganization * times
        return (g + tail)[positions]

    return lineshape


def fine_lineshape(density: Function, temperature: float, t_fs: ArrayLike, *, cutoff: float) -> np.ndarray:
    """The same integral to near rounding, for a J that is smooth over 2 cm⁻¹ and negligible past `cutoff`.

    Panels shrink geometrically towards ω = 0, so J may start as any power of ω.
    """
    beta, values = 1 / (BOLTZMANN * temperature), []
    for t in np.asarray(t_fs) * RAD_PER_FS:
        step = min(1.0, 3 / max(t, 1e-9))
        even_steps = np.arange(4 * step, cutoff, step)
        w, weights = _panels(np.append(np.geomspace(1e-130, 3 * step, 1300), even_steps))
        phase = w * t
        lag = np.where(phase < 1e-2, -(phase**3) / 6 * (1 - phase**2 / 20), np.sin(phase) - phase)
        kernel = 2 * (np.sin(phase / 2) / w) ** 2 / np.tanh(beta * w / 2) + 1j * lag / w**2
        values.append(np.sum(weights * density(w) * kernel) / np.pi)
    return np.array(values)


def vibration_lineshape(frequency: float, huang_rhys: float, temperature: float) -> Function:
    """g(t) of an undamped harmonic mode."""
    coth = 1 / np.tanh(frequency / (2 * BOLTZMANN * temperature))

    def lineshape(t_fs: np.ndarray) -> np.ndarray:
        phase = frequency * RAD_PER_FS * np.asarray(t_fs)
        return huang_rhys * (coth * (1 - np.cos(phase)) + 1j * (np.sin(phase) - phase))

    return lineshape


def _panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _e3(x: np.ndarray) -> np.ndarray:
    """∫₁^∞ exp(−ixu) / u³ du."""
    z = 1j * np.maximum(x, 1e-100)
    return (np.exp(-z) * (1 - z) + z**2 * exp1(z)) / 2
