"""The result of a fit as text, for the terminal and for the figures. It is made from `fit.nc`."""

import json
from math import floor, isfinite, log10

from heomcore._record import Record


def parameter_lines(record: Record) -> list[str]:
    """Return a line such as "V = -199.6 ± 1.2 cm-1" for each parameter, to two digits of its error."""
    lines = []
    columns = (record[name].tolist() for name in ("parameter", "value", "standard_error", "parameter_units"))
    for name, value, error, units in zip(*columns, strict=True):
        if units == "fs" and abs(value) >= 1000:
            value, error, units = value / 1000, error / 1000, "ps"
        digits = f".{max(1 - floor(log10(error)), 0)}f" if isfinite(error) and error > 0 else ".6g"
        lines.append(f"{name} = {value:{digits}} ± {error:{digits}} {units * (units != '1')}".strip())
    return lines


def summary(record: Record) -> str:
    """Return the fitted values, and the size of each measurement's residual, with the sign of its bleach.

    The reduced χ² is left out if any noise was estimated from the residuals, since that forces it towards 1.
    """
    quality = []
    for name in json.loads(str(record.attrs["measurements"])):
        line = f"Residual of {name}: {100 * float(record[f'{name}_residual']):.2g}% of its maximum (rms)"
        has_bleach = f"{name}_bleach" in record.variables
        quality.append(f"{line}, with a {record[f'{name}_bleach']} bleach" if has_bleach else line)
    if record.attrs["noise"] == "given":
        quality.append(f"Reduced chi-square: {float(record['reduced_chi_square']):.3g}")
    return "\n".join([*parameter_lines(record), *quality])
