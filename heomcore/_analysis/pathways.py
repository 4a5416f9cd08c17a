"""The spectra of single Liouville pathways, and of the processes that they make up.

Under impulsive pulses they are transformed from the stored responses, just as the run transformed the sum.
Under finite pulses the run has stored them.
"""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from heomcore._analysis.arguments import labelled, require_dims
from heomcore._errors import StudyError
from heomcore._input.kinds import OneOf
from heomcore._signals import SIGNALS
from heomcore._signals.third_order import Spectrum2D, ThirdOrderSignal, map_of
from heomcore._spectroscopy.fourier import MEAN_TRANSITION, TRANSFORM_VARIABLES, Fourier
from heomcore._spectroscopy.pathways import OVERLAP, PATHWAYS, Pathway, select_pathways


def pathway_spectrum(
    data: xr.Dataset, pathways: str | Iterable[str], signal: str | None = None
) -> xr.DataArray:
    """Return the 2D or pump–probe spectrum of some pathways, with the axes and the pulses of a result.

    R1 to R6 and "overlap" add up to `absorptive`, or to `pump_probe`. R7, R8 and "overlap" add up to
    `double_quantum`.

    Args:
        data: The result of `simulate` or `open_results`. If it is lazy, so is the spectrum.
        pathways: One name or several: "R1" to "R8", "emission" (R1, R2), "bleach" (R3, R4),
            "excited_state_absorption" (R5, R6) or "overlap". A pathway that is named twice counts once. R7
            and R8 give double-quantum maps, and cannot be mixed with R1 to R6. "overlap" is what R7 and R8
            add to the absorptive map while finite pulses overlap, and is zero for impulsive pulses. Beside
            R7 or R8, it is what R1 to R6 add to the double-quantum map.
        signal: "absorptive" or "pump_probe", for R1 to R6. By default it is the map, unless the result has
            `pump_probe` and no map over the waiting time.

    Example:
        >>> parts = ["emission", "bleach", "excited_state_absorption", "overlap"]
        >>> total = sum(heomcore.pathway_spectrum(data, part) for part in parts)
        >>> bool(abs(total - data.absorptive).max() < 1e-4 * data.absorptive.max())
        True
        >>> heomcore.pathway_spectrum(data, "bleach", signal="pump_probe").dims
        ('V', 'w3', 't2')
    """
    names = [pathways] if isinstance(pathways, str) or not isinstance(pathways, Iterable) else list(pathways)
    chosen = select_pathways(names)
    whole = _whole_signal(data, (chosen or PATHWAYS)[0], signal)
    function = whole.function
    if whole.parts_name in data:  # finite pulses, for which the run has stored each pathway's spectrum
        parts = [pathway.name for pathway in chosen] + [OVERLAP] * (OVERLAP in names)
        spectrum = data[whole.parts_name].sel({function.part_dim: parts}).sum(function.part_dim)
    else:
        _require_impulsive_response(data, whole, chosen)
        spectrum = _impulsive_spectrum(data, whole, chosen or PATHWAYS[:1])
        spectrum = spectrum if chosen else 0 * spectrum  # "overlap" alone: impulsive pulses never overlap
    label = " + ".join(dict.fromkeys(names)).replace("excited_state_", "excited-state ")
    return labelled(spectrum, "pathway_spectrum", f"{label} spectrum", whole.units)


def _whole_signal(data: xr.Dataset, pathway: Pathway, name: str | None) -> ThirdOrderSignal:
    """Return the signal of which a part is wanted, given one of the pathways and the argument `signal`."""
    function = map_of(pathway).function
    options = ("double_quantum",) if pathway.signal == "double_quantum" else ("absorptive", "pump_probe")
    if not isinstance(data, xr.Dataset) or function.name not in data:
        raise StudyError(
            f"data has no {function.name}. Give the Dataset that simulate or open_results returns "
            f"for a study whose signals include {' or '.join(options)}."
        )
    if name is None:
        maps = (s for s in SIGNALS.values() if isinstance(s, Spectrum2D) and s.function == function)
        name = options[-1] if options[-1] in data and not any(s.name in data for s in maps) else options[0]
    signal = SIGNALS[OneOf(options).read(name, "signal")]
    assert isinstance(signal, ThirdOrderSignal)
    return signal


def _require_impulsive_response(
    data: xr.Dataset, signal: ThirdOrderSignal, pathways: Sequence[Pathway]
) -> None:
    """Raise `StudyError` unless `data` has all that the transform of these pathways needs.

    A user may have selected a part of the result, and so have left out a variable or cut a time grid.
    """
    name, pathway_dim = signal.function.name, signal.function.pathway_dim
    delays = [delay for delay in signal.function.delays if delay != signal.delay]  # t3, and t1 or dq_t2
    require_dims(data[name], f"data.{name}", pathway_dim, *delays)
    for delay in (delay for delay in signal.transformed_delays if data.sizes[delay] == 1):
        raise StudyError(f"data has one value of {delay}, as for pump_probe alone. A map needs a whole grid.")
    if "pulse_spectrum" in data and (data.pulse_spectrum != 1).any():
        raise StudyError(
            f"data has finite pulses, but no {signal.parts_name}. Run the study again with {signal.name} "
            "among its signals. For the impulsive parts, give data.drop_vars('pulse_spectrum')."
        )
    for pathway in pathways:
        if pathway.name not in data[pathway_dim]:
            raise StudyError(f"data.{name} has no pathway {pathway.name}. Give the whole result as data.")
    if "dq_t1_frame" in data.attrs and MEAN_TRANSITION not in data:
        raise StudyError(f"data has no {MEAN_TRANSITION}. Give the whole result as data.")
    for dim in signal.frequencies:
        values = np.atleast_1d(data[dim].values)
        if len(values) == 0 or not np.allclose(np.diff(values, 2), 0, rtol=0, atol=1e-7):
            raise StudyError(f"data.{dim} is empty or uneven. Select frequencies from the spectrum instead.")
    for dim in delays:
        values = data[dim].values
        if len(values) == 0 or not np.allclose(values, np.linspace(0, values[-1], len(values))):
            raise StudyError(f"data.{dim} is not an even grid from 0. Keep it whole for the transform.")


def _impulsive_spectrum(
    data: xr.Dataset, whole: ThirdOrderSignal, pathways: Sequence[Pathway]
) -> xr.DataArray:
    """Fourier transform the stored responses of these pathways, and return the sum of their spectra.

    Each point of a sweep is transformed as the run did it, with the end correction that the result records.
    """
    function, delay_dim = whole.function, whole.delay
    frequencies = {dim: np.atleast_1d(data[dim].values) for dim in whole.frequencies}
    time = {delay: data[delay].values for delay in function.delays if delay != delay_dim}
    recorded = [name for name in TRANSFORM_VARIABLES if name in data]
    attrs, inputs = data.attrs, data.drop_vars(list(frequencies))

    def transform(pathway: Pathway, delay: float, response: np.ndarray, *values: float) -> np.ndarray:
        """Transform the response at one point and one delay. `values` are those of `recorded` there."""
        variables, axis = dict(zip(recorded, values, strict=True)), whole.dims.index(delay_dim)
        fourier = Fourier.recorded(time | {delay_dim: np.array([delay])}, frequencies, attrs, variables)
        return (
            whole.of_pathway(pathway, np.expand_dims(response, axis), fourier)
            .real.squeeze(axis)
            .astype(float)
        )

    sizes = {dim: len(values) for dim, values in frequencies.items()}
    parts = [
        xr.apply_ufunc(
            partial(transform, pathway),
            inputs[delay_dim],  # Dask warns if the first input is complex and the output is real
            inputs[function.name].sel({function.pathway_dim: pathway.name}, drop=True),
            *(inputs[name] for name in recorded),
            input_core_dims=[[], list(time), *[[]] * len(recorded)],
            output_core_dims=[list(frequencies)],
            vectorize=True,
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": sizes, "allow_rechunk": True},
        )
        for pathway in pathways
    ]
    coordinates = {dim: (dim, values, data[dim].attrs) for dim, values in frequencies.items()}
    spectrum: xr.DataArray = sum(parts[1:], parts[0]).assign_coords(coordinates)
    spectrum = spectrum.transpose(..., *whole.dims, missing_dims="ignore")
    # A frequency that the user has selected with `.sel` is no dimension of the spectrum either.
    return spectrum.squeeze([dim for dim in frequencies if dim not in data.dims])
