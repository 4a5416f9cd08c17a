"""Decay-associated spectra: a global fit of a few exponentials along the waiting time.

The model for a signal S at the waiting time t and the frequencies ω is

    S(t, ω) = Σ_k A_k(ω) exp(−t/τ_k).

For given time constants τ, the spectra A follow by linear least squares. So only the τ are searched for, on
the residual that their best A leave. This is *variable projection* (Golub and Pereyra, 1973).

That residual has local minima. So the components are added one at a time, each tried across all time scales
of the data, and then each is taken out and tried anew. Arrays of data are [time, column] here, where a
*column* is one frequency, or one pair of them. Times are in fs.
"""

import warnings
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from heomcore._analysis.arguments import after_pump, labelled, require_real
from heomcore._errors import StudyError, StudyWarning
from heomcore._input.kinds import Whole
from heomcore._spectroscopy.time_grids import FREQUENCIES

_MOST_COMPONENTS = 10  # no data determine more, and the search takes the square of their number
_SCAN_STEP = 0.5  # in ln τ. Minima lie further apart than this
_STARTS = 3  # the lowest minima of a scan that are refined
_SPARE_COLUMNS = 3  # the search keeps this many singular vectors of the data more than there are components
_LASTING = 1e-4  # a component that loses less than this share over all the times does not decay
_LEAST_SEEN = 1e-8  # the least share of a component's squared norm that a column with gaps must hold
_LEAST_RATIO = 1.1  # of two time constants. Closer ones get huge spectra of opposite sign, which mean nothing
# The most time constants that may pass between the first two waiting times. After more, under 1 % of the
# component is left at the second time, which is too little to tell its time constant.
_MOST_DECAYS = 5.0


def decay_spectra(signal: xr.DataArray, count: int) -> xr.Dataset:
    """Fit a sum of exponentials over `t2` to all frequencies at once, and return each one's spectrum.

    The model is Σ A_k(ω) exp(−t₂/τ_k), with no starting values. Negative delays and missing values are left
    out. It has no instrument response, so leave out the overlap of finite pulses with `.sel`.

    Args:
        signal: A pump–probe spectrum, a 2D spectrum or a trace, computed or measured. Each point along any
            dimension other than `t2` and the frequencies, such as a swept setting, gets a fit of its own.
        count: The number of components, including any that does not decay.

    Returns:
        A Dataset, which is not lazy. `time_constant` has the τ_k in fs, rising along `component`, and is
        infinite for a component that does not decay. `spectrum` has the A_k, which refer to t₂ = 0.
        `residual` is the root mean square of what the fit leaves, over the signal's largest magnitude.

    Example:
        >>> fitted = heomcore.decay_spectra(data.absorptive.sel(V=-100), 2)
        >>> fitted.spectrum.dims
        ('component', 'w3', 'w1')
        >>> ax = heomcore.plot.spectrum_2d(fitted.spectrum.sel(component=1))
    """
    signal = after_pump(signal, "signal").sortby("t2")
    require_real(signal, "signal")
    for name in sorted({"component", "time_constant", "spectrum", "residual"}.intersection(signal.coords)):
        remedy = f"Rename it, as with .rename({name}='{name}0')."
        raise StudyError(f"signal has the coordinate {name}, which is a name in the result. {remedy}")
    count = Whole(1, _MOST_COMPONENTS).read(count.item() if isinstance(count, np.generic) else count, "count")
    times, dims = signal["t2"].values.astype(float), [dim for dim in signal.dims if dim in FREQUENCIES]
    # A lone trace has to determine each amplitude and each time constant. Many columns share the latter.
    fewest = count + 1 if any(signal.sizes[dim] > 1 for dim in dims) else 2 * count
    if len(np.unique(times)) < fewest:
        raise StudyError(
            f"count is {count}, which takes {fewest} waiting times from 0 up, but signal has "
            f"{len(np.unique(times))}. Give a smaller count, or more waiting times."
        )

    def fit_point(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        constants, spectra, residual = _global_fit(times, values.reshape(len(times), -1), count)
        return constants, spectra.reshape(count, *values.shape[1:]), residual

    constants, spectra, residual = xr.apply_ufunc(
        fit_point,
        signal,
        input_core_dims=[["t2", *dims]],
        output_core_dims=[["component"], ["component", *dims], []],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * 3,
        dask_gufunc_kwargs={"output_sizes": {"component": count}, "allow_rechunk": True},
    )
    variables = (
        labelled(constants, "time_constant", "time constant", "fs"),
        labelled(spectra, "spectrum", "decay-associated spectrum", signal.attrs.get("units", "1")),
        labelled(residual, "residual", "root mean square of the residual, over the maximum", "1"),
    )
    numbers = ("component", np.arange(1, count + 1), {"long_name": "component", "units": "1"})
    result = xr.Dataset({each.name: each for each in variables}, {"component": numbers}).compute()
    for dim in dims:
        result[dim].attrs = signal[dim].attrs
    _warn_if_undetermined(result.time_constant.values.reshape(-1, count), np.unique(times))
    return result


def _warn_if_undetermined(constants: np.ndarray, times: np.ndarray) -> None:
    """Warn if some of the time `constants` [point, component] cannot be told from these distinct times."""
    if (constants[:, 1:] <= _LEAST_RATIO * constants[:, :-1]).any():
        cause = "two time constants nearly coincide, so their spectra mean nothing. Give a smaller count"
    elif (_MOST_DECAYS * constants < times[1] - times[0]).any():
        cause = "a component has decayed by the second waiting time, so its time constant is only a bound"
    else:
        return
    warnings.warn(f"decay_spectra: {cause}.", StudyWarning, stacklevel=3)


def _global_fit(times: np.ndarray, data: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the rising time constants, the spectra [component, column], and the relative residual.

    Whatever the data cannot tell, as where they are zero or missing throughout, is NaN.
    """
    spectra, is_known = np.full((count, data.shape[1]), np.nan), np.isfinite(data)
    columns = is_known.sum(axis=0) >= count
    rows = is_known[:, columns].any(axis=1)
    times, data = times[rows], np.where(is_known, data, np.nan)[np.ix_(rows, columns)].astype(float)
    if len(np.unique(times)) <= count or not (peak := np.nanmax(np.abs(data))):
        return np.full(count, np.nan), spectra, np.nan
    data, rates = data / peak, _Rates.of(times)

    # The search needs only the strongest kinetics, and can do with interpolated gaps. The last step is exact.
    has_gaps = np.isnan(data).any(axis=0)
    filled = data.copy()
    for column in np.flatnonzero(has_gaps):
        known = np.isfinite(data[:, column])
        filled[:, column] = np.interp(times, times[known], data[known, column])
    start = _search(rates, _condensed(filled)[:, : count + _SPARE_COLUMNS], count)
    best, _ = _refined(rates, np.hstack([_condensed(data[:, ~has_gaps]), data[:, has_gaps]]), start)

    best = np.sort(np.where(best < _LASTING, 0, best))[::-1]
    amplitudes, residuals = _projection(rates.decays(best), data)
    spectra[:, columns] = peak * amplitudes * np.exp(rates.per_fs(best) * times[0])[:, None]
    constants = np.divide(1, rates.per_fs(best), out=np.full(count, np.inf), where=best > 0)
    return constants, spectra, float(np.sqrt(np.sum(residuals**2) / np.isfinite(data).sum()))


class _Rates(NamedTuple):
    """The coordinate u in which rates are searched for: 1/τ = sinh(u) / T, where T is the range of the times.

    It is logarithmic for a decay that the times cover, and reaches a component that never decays at u = 0.
    """

    elapsed: np.ndarray  # since the first time
    fastest: float  # the upper bound on u

    @classmethod
    def of(cls, times: np.ndarray) -> Self:
        """Bound τ below by a tenth of the first step, and so that going back to t = 0 cannot overflow."""
        distinct = np.unique(times)
        shortest = max((distinct[1] - distinct[0]) / (2 * _MOST_DECAYS), times[0] / 100)
        return cls(times - times[0], float(np.arcsinh(np.ptp(times) / shortest)))

    def per_fs(self, u: np.ndarray) -> np.ndarray:
        """Return the rates 1/τ."""
        return np.asarray(np.sinh(u) / self.elapsed[-1])

    def decays(self, u: np.ndarray) -> np.ndarray:
        """Return the exponentials [time, component], which are 1 at the first time."""
        return np.asarray(np.exp(-np.outer(self.elapsed, self.per_fs(u))))


def _search(rates: _Rates, data: np.ndarray, count: int) -> np.ndarray:
    """Return the u of the `count` components that fit the data best."""
    scan = np.linspace(0, rates.fastest, int(rates.fastest / _SCAN_STEP) + 2)

    def with_one_more(others: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """Scan the rate of one more component, and refine all rates from each of the lowest minima."""
        trials = [np.append(others, u) for u in scan]
        costs = np.array([np.sum(_projection(rates.decays(u), data)[1] ** 2) for u in trials])
        around = np.pad(costs, 1, constant_values=np.inf)
        minima = np.flatnonzero(costs <= np.minimum(around[:-2], around[2:]))
        return [_refined(rates, data, trials[k]) for k in minima[np.argsort(costs[minima])][:_STARTS]]

    best = np.empty(0), np.inf
    for _ in range(count):
        best = min(with_one_more(best[0]), key=lambda found: found[1])
    for component in range(count - 1):  # the last was added with all others in place
        best = min(best, *with_one_more(np.delete(np.sort(best[0]), component)), key=lambda found: found[1])
    return best[0]


def _refined(rates: _Rates, data: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float]:
    """Descend from the u of `start` to the nearest minimum. Return its u, and half its sum of squares."""

    def residuals(u: np.ndarray) -> np.ndarray:
        return _projection(rates.decays(u), data)[1].ravel()

    # The gradient of noiseless data is tiny well before the minimum, so only a tiny one may end the descent.
    # The solver's first step is as long as its start, so it gets u + 1, which is never near zero.
    found = least_squares(lambda x: residuals(x - 1), start + 1, bounds=(1, rates.fastest + 1), gtol=1e-15)
    return found.x - 1, found.cost


def _condensed(data: np.ndarray) -> np.ndarray:
    """Return at most as many columns as there are times, which leave any fit the same sum of squares.

    They are the data's left singular vectors times their singular values, with the strongest first.
    """
    triangle = np.asarray(np.linalg.qr(data.T, mode="r"))  # this spares the right singular vectors of a map
    vectors, values, _ = np.linalg.svd(triangle.T, full_matrices=False)
    return np.asarray(vectors * values)


def _projection(decays: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit `decays` [time, component] to each column. Return the amplitudes, and the residuals [time, column].

    A gap (NaN) has a residual of zero. A column whose gaps hide a component gets NaN as its amplitudes.
    """
    basis, sizes, rotation = np.linalg.svd(decays, full_matrices=False)
    rank = int(np.sum(sizes > 1e-10 * sizes[0]))  # equal rates count once
    basis, is_known = basis[:, :rank], np.isfinite(data)
    data = np.where(is_known, data, 0)
    weights = basis.T @ data  # the solution for a whole column, since the basis is orthonormal
    is_hidden = np.zeros(data.shape[1], bool)
    if (has_gaps := ~is_known.all(axis=0)).any():  # each of these columns has normal equations of its own
        overlaps = np.tensordot(is_known[:, has_gaps].T, basis[:, :, None] * basis[:, None], 1)
        shares, vectors = np.linalg.eigh(overlaps)
        along = np.einsum("cji,jc->ci", vectors, weights[:, has_gaps]) / np.maximum(shares, _LEAST_SEEN)
        weights[:, has_gaps] = np.einsum("cji,ci->jc", vectors, along)
        is_hidden[has_gaps] = shares[:, 0] < _LEAST_SEEN
    amplitudes = (rotation[:rank].T / sizes[:rank]) @ weights
    return np.where(is_hidden, np.nan, amplitudes), is_known * (data - basis @ weights)
