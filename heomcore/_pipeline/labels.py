"""The dimensions, long names and units of everything in a result."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from heomcore._record import Variable
from heomcore._response.pathways import pathways_of
from heomcore._response.signals import TIME_FUNCTIONS

_TIMES = {
    "t1": "coherence time",
    "t2": "waiting time",
    "t3": "detection time",
    "dq_t1": "first delay of the double-quantum signal",
    "dq_t2": "double-quantum coherence time",
}
_FREQUENCIES = {"w1": "excitation frequency", "w2": "double-quantum frequency", "w3": "detection frequency"}
_MAP, _DQ_MAP = ("w3", "t2", "w1"), ("w3", "w2", "dq_t1")

# Dipoles are in the user's own unit, which counts as 1.
_VARIABLES = {
    "rephasing": (_MAP, "rephasing spectrum S_I", "fs2"),
    "rephasing_imag": (_MAP, "imaginary part of the rephasing spectrum", "fs2"),
    "nonrephasing": (_MAP, "non-rephasing spectrum S_II", "fs2"),
    "nonrephasing_imag": (_MAP, "imaginary part of the non-rephasing spectrum", "fs2"),
    "absorptive": (_MAP, "absorptive spectrum S_I + S_II", "fs2"),
    "double_quantum": (_DQ_MAP, "double-quantum spectrum S_III", "fs2"),
    "double_quantum_imag": (_DQ_MAP, "imaginary part of the double-quantum spectrum", "fs2"),
    "pump_probe": (("w3", "t2"), "pump-probe spectrum", "fs"),
    "absorption": (("w1",), "absorption", "fs"),
    "fluorescence": (("w1",), "fluorescence", "fs"),
    "circular_dichroism": (("w1",), "circular dichroism", "nm fs"),
    "error_estimate": ((), "estimated error of the response, relative to its maximum", "1"),
    "sampling_error": ((), "standard error of the disorder average, relative to the response's maximum", "1"),
    "pade_order": ((), "order N of the [N/N] Pade approximant", "1"),
    "ado_count": ((), "ADOs in the hierarchy", "1"),
    **{name: (function.dims, function.long_name, "1") for name, function in TIME_FUNCTIONS.items()},
}


def time_coordinate(name: str, times: Sequence[float] | np.ndarray) -> Variable:
    return Variable((name,), np.asarray(times, float), _TIMES[name], "fs")


def labelled(
    arrays: Mapping[str, np.ndarray], time: Mapping[str, Sequence[float]], frequencies: Iterable[float] = ()
) -> dict[str, Variable]:
    """The arrays as variables, with the coordinates of their dimensions."""
    variables = {
        name: Variable(_VARIABLES[name][0], np.asarray(a), *_VARIABLES[name][1:])
        for name, a in arrays.items()
    }
    for dim in dict.fromkeys(dim for variable in list(variables.values()) for dim in variable.dims):
        if dim in _TIMES:
            variables[dim] = time_coordinate(dim, time[dim])
        elif dim in _FREQUENCIES:
            values = np.array(list(frequencies), float) * (2 if dim == "w2" else 1)
            variables[dim] = Variable((dim,), values, _FREQUENCIES[dim], "cm-1")
        else:
            names = [pathway.name for pathway in pathways_of(dim.replace("pathway", "response"))]
            variables[dim] = Variable((dim,), np.array(names), "Liouville pathway")
    return variables
