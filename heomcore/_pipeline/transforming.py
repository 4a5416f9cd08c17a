"""The `transform` stage: one point's spectra, their error, and warnings."""

import json

import numpy as np

from heomcore._pipeline.labels import labelled
from heomcore._pipeline.physics import grids
from heomcore._pipeline.results import expansions_of, in_reference_frame
from heomcore._pipeline.work import Work
from heomcore._record import Record
from heomcore._response.checks import check_error, check_grids, check_sampling, line_width, transition_lines
from heomcore._response.signals import time_functions
from heomcore._response.transform import spectra
from heomcore._units import BOLTZMANN


def transform(work: Work) -> Record:
    contract, choice, frequency = work.input("contract"), work.input("choice"), work["frequency"]
    time, shifts = grids(work["time"]), tuple(work["shifts"])
    functions = {
        name: in_reference_frame(contract, name, *shifts) for name in time_functions(work["signals"])
    }
    detunings = np.array(frequency.axis) - frequency.reference

    arrays = spectra(functions, work["signals"], time, detunings, frequency.apodization)
    error = float(work.input("estimate")["error"]) + float(contract.attrs["numerical_error"])
    arrays["error_estimate"] = np.array(error)
    arrays["pade_order"] = np.array(int(choice.attrs["pade_order"]))
    arrays["ado_count"] = np.array(len(choice["occupation"]))
    if work["sampled"]:
        arrays["sampling_error"] = (
            contract["sampling_error"] if "sampling_error" in contract.variables else np.array(0.0)
        )

    lines = transition_lines(work.model(), expansions_of(choice), BOLTZMANN * work["temperature"], shifts)
    width = line_width(expansions_of(choice), work["sigma"])
    warnings = check_grids(
        functions,
        work["signals"],
        lines,
        width,
        time,
        detunings,
        frequency.reference,
        frequency.apodization,
    )
    warnings |= check_sampling(float(arrays.get("sampling_error", 0)))
    warnings |= check_error(error, work["numerics"].tolerance)
    return Record(labelled(arrays, work["time"], frequency.axis), {"warnings": json.dumps(warnings)})
