"""The anisotropy of a third-order signal, from its values at two polarizations."""

import xarray as xr

from heomcore._analysis.arguments import labelled, number, require_dims
from heomcore._errors import StudyError


def anisotropy(parallel: xr.DataArray, perpendicular: xr.DataArray, floor: float = 0.01) -> xr.DataArray:
    """Return the anisotropy r = (∥ − ⊥) / (∥ + 2⊥).

    A transition that is probed at the angle θ to the one that was pumped gives r = (3 cos²θ − 1)/5, which is
    0.4 for the same transition. Where bleach and excited-state absorption cancel, r has no bounds.

    Args:
        parallel: The signal with the probe polarized along the pump, as `polarization: xxxx` gives it.
        perpendicular: The signal with the probe at a right angle to the pump, as `xxyy` gives it, on the same
            axes and the same scale.
        floor: r is NaN where the size of ∥ + 2⊥ is below this share of its maximum over the whole array.

    Example:
        >>> dye = {"temperature": 300, "system": {"site_energies": [18000], "dipoles": [[1, 0, 0]]}}
        >>> bath = {"type": "drude", "reorganization": 200, "correlation_time": 100}
        >>> rest = {"signals": ["pump_probe"], "sweep": {"polarization": ["xxxx", "xxyy"]}}
        >>> parallel, perpendicular = heomcore.simulate(dye | rest | {"baths": {"solvent": bath}}).pump_probe
        >>> round(float(heomcore.anisotropy(parallel, perpendicular).mean()), 3)
        0.4
    """
    require_dims(parallel, "parallel")
    require_dims(perpendicular, "perpendicular", *map(str, parallel.dims))
    require_dims(parallel, "parallel", *map(str, perpendicular.dims))
    if not 0 <= (floor := number(floor, "floor", "1")) <= 1:
        raise StudyError(f"floor is {floor:g}. Give a share of the maximum, from 0 to 1.")
    try:  # arithmetic alone would keep just the samples that the two have in common
        xr.align(parallel, perpendicular, join="exact", copy=False)
    except ValueError:
        raise StudyError(
            "parallel and perpendicular have different axes. Select one polarization of each with .sel, "
            "or bring measurements to one grid with perpendicular.interp_like(parallel)."
        ) from None
    isotropic = parallel + 2 * perpendicular
    size = abs(isotropic)
    ratio = (parallel - perpendicular) / isotropic.where((size >= floor * size.max()) & (size > 0))
    return labelled(ratio, "anisotropy", "anisotropy", "1")
