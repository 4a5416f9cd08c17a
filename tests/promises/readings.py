"""What a user reads from a results folder, and the .npz files that hold a release's own readings.

`release_<commit>/` holds folders written by that release with `heomcore run <name>.yaml --until gather`,
less the files that `open_results` and `ados_at` do not read. `<name>.npz` is `save(read(folder))`, also by
that release, with `analyse` added for the dimer. Never write them again: a new release gets a new folder.
"""

import json

import numpy as np
import xarray as xr

import heomcore

ADOS = {
    "dimer": {
        "first": (24, {"case": "magic", "system.site_energies.2": 12600}),
        "second": (48, {"system.site_energies.2": 12700}),
    },
    "disorder": {},
    "pinned": {"start": (0, {}), "middle": (40, {}), "end": (80, {})},
}


def read(folder):
    """Datasets by name: the results, and the ADOs that `ADOS` lists for a folder of this name."""
    with heomcore.open_results(folder) as data:
        readings = {"results": data.compute()}
    for label, (t1, point) in ADOS[folder.name].items():
        readings[f"ados_{label}"] = heomcore.ados_at(folder, t1, **point).compute()
    return readings


def analyse(data):
    emission = heomcore.pathway_spectrum(data, "emission")
    results = {
        "emission": emission,
        "mixture": heomcore.pathway_spectrum(data, ["bleach", "R5"]),
        "double_quantum": heomcore.pathway_spectrum(data, "R7"),
        "trace": heomcore.peak_trace(data.absorptive, w1=12400, w3=12400, width=250),
        "beats": heomcore.beating_map(data.absorptive, 1000),
    }
    return {f"analysis_{name}": value.compute().to_dataset(name=name) for name, value in results.items()}


def save(path, readings):
    layout, arrays = {}, {}
    for label, data in readings.items():
        layout[label] = {"attrs": data.attrs, "coords": list(data.coords), "variables": {}}
        for name, variable in data.variables.items():
            layout[label]["variables"][name] = [variable.dims, variable.attrs]
            values = variable.values
            arrays[f"{label}.{name}"] = values.astype(str) if values.dtype == object else values
    np.savez_compressed(path, layout=json.dumps(layout, default=lambda value: value.tolist()), **arrays)


def load(path):
    readings = {}
    with np.load(path) as file:
        for label, entry in json.loads(file["layout"].item()).items():
            variables = {
                name: (dims, file[f"{label}.{name}"], attrs)
                for name, (dims, attrs) in entry["variables"].items()
            }
            readings[label] = xr.Dataset(variables, attrs=entry["attrs"]).set_coords(entry["coords"])
    return readings
