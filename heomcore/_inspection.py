"""Two public functions that show what a calculation uses inside.

`ados_at` reads the auxiliary density operators (ADOs) after the first pulse from a results folder.
`bath_expansion` gives the sum of exponentials that stands for a bath's correlation function in the hierarchy.
"""

import os
from typing import Any

import numpy as np
import xarray as xr

from heomcore._errors import StudyError
from heomcore._heom.hierarchy import FockBasis
from heomcore._record import Record, Variable, as_dataset
from heomcore._run.choose_grids import choose_grids, with_grids
from heomcore._run.graph import build_graph
from heomcore._run.results import flat_index, point_stages
from heomcore._spectroscopy.stage import Results
from heomcore._stages.choice import HierarchyChoice
from heomcore._study import StudySource, load_study
from heomcore._units import RAD_PER_FS


def ados_at(folder: str | os.PathLike[str], t1: float, /, **selection: Any) -> xr.Dataset:
    """Return the ADOs ρ_eg(t1) of one point of a results folder, in the rotating frame.

    Args:
        folder: `results/<name>`, with its stage files.
        t1: A time of the study's grid, in fs.
        **selection: The point, by the names of the study's dimensions.

    Returns:
        The scaled `ados` over (axis, ado, ket, bra), the root first, and `occupation` over (ado, mode).

    Example:
        >>> state = heomcore.ados_at("results/dimer", 0, V=-200)
        >>> state.ados[0, 0, :, 0].values.real.round(2).tolist()  # the dipoles, just after the pulse
        [1.0, -0.3]
    """
    shift, (record, converge) = point_stages(folder, selection, "t1", "converge")
    choice, times = HierarchyChoice.read(converge), record["t1"]
    if choice.common_lineshape is not None:  # finite pulses add different times to the two files
        times = np.intersect1d(times, converge["t1"])
    nearest = times[np.abs(times - t1).argmin()]
    if not abs(nearest - t1) < 1e-9:
        raise StudyError(f"t1 = {t1:g} fs is not on the grid time.t1. The nearest value is {nearest:g}.")

    # The stored states are in the frame of the mean levels, and lack the factor of the baths' common mode.
    # Some modes may also be in a Fock basis, in which the first ADO is not the density matrix.
    exponent = 1j * shift.eg * RAD_PER_FS * t1
    if choice.common_lineshape is not None:
        exponent += choice.common_lineshape[np.searchsorted(converge["t1"], nearest)]
    prefix = "uncut_" * ("uncut_basis" in record.variables)  # t2 may have needed only what the signals show
    coefficients = record[f"{prefix}coefficient"][np.abs(record["t1"] - t1).argmin()]
    stored = np.tensordot(coefficients, record[f"{prefix}basis"], 1)
    basis = FockBasis(choice.occupations, choice.fock_pairs)
    states = np.array([basis.to_usual(state) for state in stored * np.exp(-exponent)])
    variables = {
        "ados": Variable(("axis", "ado", "ket", "bra"), states, "scaled ADOs of the eg block"),
        "occupation": converge.variables["occupation"],
        "t1": record.variables["t1"]._replace(dims=(), data=nearest),
    }
    return as_dataset(Record(variables)).set_coords("t1")


def bath_expansion(study: StudySource, bath: str, /, **selection: Any) -> xr.Dataset:
    """Return the expansion C(t) = Σ amplitude × exp(−rate × t) + 2 white_noise δ(t) of a study's bath.

    Where settings are automatic, this runs the probes that choose them. The run itself uses the expansion
    only in the hierarchy: the common mode, which shifts all sites alike, uses the exact bath unless
    `numerics.pade` is pinned.

    Args:
        study: A `Study`, the path of a study file, or a mapping with its keys.
        bath: A name under `baths`.
        **selection: The point, by the names of the study's dimensions.

    Returns:
        `amplitude` and `rate` over `term`, and `white_noise`.

    Example:
        >>> terms = heomcore.bath_expansion("dimer.yaml", "solvent", V=-200)
        >>> round(terms.rate.real.min().item())  # 1 / (100 fs), in cm⁻¹
        53
    """
    loaded = load_study(study)
    position = flat_index(loaded.coords, selection)
    names = loaded.points[position].bath_names
    if bath in loaded.points[position].idle_baths:
        raise StudyError(f"baths.{bath} has zero strength at this point, so there is nothing to expand.")
    if bath not in names:
        raise StudyError(f"baths has no {bath!r}. It has {', '.join(map(repr, names)) or 'no entry'}.")
    graph = build_graph(with_grids(loaded, choose_grids(loaded)), stored=False)
    task = graph.tasks[graph.points[position].converge]
    record = task.run(Results(memory_limit=loaded.execution.memory_limit))
    variables = {name: record.variables[f"bath_{name}"] for name in ("amplitude", "rate", "white_noise")}
    of_all_baths = as_dataset(Record(variables, {"pade_order": record.attrs["pade_order"]}))
    expansion = of_all_baths.isel(bath=names.index(bath))
    return expansion.isel(term=expansion["rate"].values != 0)  # the table is padded with zero rates
