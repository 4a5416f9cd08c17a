"""The scales and the baselines that bring the model's spectra to the measurements.

A measurement has the values y and the noise σ, and the model gives a spectrum m on the same axes. The
measurement's units are arbitrary and its zero may be off, so it is compared with

    f = s m + Σ_k b_k p_k,

where s is its scale, and the p_k are the polynomials of its baseline, if it has one. Both s and the b_k enter
linearly, so they are solved for directly, and are no parameters of the descent. With m′ and y′ for what is
left of m and y once the polynomials are projected out, the measurements that share a scale get

    |s| = Σ ± m′·y′/σ² / Σ m′·m′/σ²,   or 0 if that is negative.

The sign is + for a linear signal, and that of `bleach` for a third-order one. Where the study gives no σ, it
is the root mean square of f − y.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, orth

from heomcore._fitting.measurement import Measurement

_LEAST_NOISE = 1e-5  # the floor of an estimated σ, as a share of the peak. Exact data would give σ = 0


class Comparison:
    """One measurement, and the model's spectrum `model` under a `scale` and on the best baseline for that."""

    def __init__(self, measurement: Measurement, model: np.ndarray, scale: float) -> None:
        self.measurement, self.scale, mask = measurement, scale, measurement.mask
        # `scaled`, `baseline` and `fitted` cover the measurement's whole grid, with its gaps.
        self.scaled = scale * model
        self.baseline = _baseline(measurement, measurement.values - self.scaled)
        self.fitted = self.scaled + self.baseline
        self.residuals = (self.fitted - measurement.values)[mask]  # flat, and only where there is a value
        self.rms = float(np.sqrt(np.mean(self.residuals**2)))
        self.noise = measurement.noise or max(self.rms, _LEAST_NOISE * measurement.peak)

    @property
    def likeness(self) -> float:
        """The correlation m′·y′ / |m′||y′| of the scaled model with the measurement, from −1 to 1."""
        m = _above_baseline(self.measurement, self.scaled)
        y = _above_baseline(self.measurement, self.measurement.values)
        return float(m @ y / (np.linalg.norm(m) * np.linalg.norm(y) or np.inf))


def compared(
    measurements: Sequence[Measurement],
    line_shapes: Sequence[np.ndarray],
    noises: Sequence[float] = (),
    least_size: float = 0.0,
) -> list[Comparison]:
    """Scale the model's line shapes to their measurements, and return the comparisons in the same order.

    `noises` weigh the measurements that share a scale. Without them, each σ is estimated under a scale of its
    own. Estimates under the shared scale could fit it to one measurement, and call the others' misfit noise.

    Each scaled model gets at least `least_size` times the norm of its measurement. A model that is unlike the
    data would otherwise get the scale 0, and no change of a parameter would show the way from there.
    """
    models = {data: shape * data.factor for data, shape in zip(measurements, line_shapes, strict=True)}
    sigmas, comparisons = dict(zip(measurements, noises, strict=False)), dict[Measurement, Comparison]()
    for scale in {data.scale for data in measurements}:
        sharing = {data: model for data, model in models.items() if data.scale == scale}
        if len(sharing) > 1 and not noises:
            sigmas |= {data: _with_one_scale({data: m}, {}, 0.0)[0].noise for data, m in sharing.items()}
        comparisons |= dict(zip(sharing, _with_one_scale(sharing, sigmas, least_size), strict=True))
    return [comparisons[data] for data in measurements]


def solved_directions(comparisons: Sequence[Comparison], noises: Sequence[float]) -> np.ndarray:
    """Return orthonormal columns [residual, direction] that span what the scales and the baselines can do.

    They are changes of the weighted residuals (f − y)/σ of all measurements, for these noises σ.
    """
    measurements = [each.measurement for each in comparisons]
    columns = list(block_diag(*(data.polynomials[:, data.mask] for data in measurements)))
    for scale in dict.fromkeys(data.scale for data in measurements):
        parts = (
            each.scaled[each.measurement.mask] / noise * (each.measurement.scale == scale)
            for each, noise in zip(comparisons, noises, strict=True)
        )
        column = np.concatenate(list(parts))
        columns.append(column / (np.linalg.norm(column) or 1))
    return np.asarray(orth(np.transpose(columns)))


def _with_one_scale(
    models: dict[Measurement, np.ndarray], noises: dict[Measurement, float], least_size: float
) -> list[Comparison]:
    """Compare measurements that share a scale with their models. Those with a free sign all take the same."""
    products = []  # m′·y′, m′·m′ and y′·y′ over σ², of each measurement
    for data, model in models.items():
        m, y = (_above_baseline(data, x) / noises.get(data, data.peak) for x in (model, data.values))
        products.append((m @ y, m @ m, y @ y))
    overlaps, of_models, of_data = np.transpose(products)
    signs = np.array([data.sign for data in models])
    signs[signs == 0] = -1 if overlaps[signs == 0].sum() < 0 else 1
    norm = of_models.sum() or np.inf
    size = max(signs @ overlaps / norm, least_size * np.sqrt(of_data.sum() / norm))
    scales = signs * size + 0.0  # adding 0 turns −0 into 0
    return list(map(Comparison, models, models.values(), scales.tolist()))


def _above_baseline(measurement: Measurement, values: np.ndarray) -> np.ndarray:
    """Return `values` less their own baseline, flat and only where there are measured ones."""
    return np.asarray((values - _baseline(measurement, values))[measurement.mask])


def _baseline(measurement: Measurement, values: np.ndarray) -> np.ndarray:
    """Return the baseline that fits `values` best where there are measured ones. It is 0 without the key."""
    terms, mask = measurement.polynomials, measurement.mask
    return np.tensordot(terms[:, mask] @ values[mask], terms, 1)
