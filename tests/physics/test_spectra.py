"""The transforms from the response to each spectrum."""

import numpy as np
import pytest
from physics.studies import DRUDE, MANY, difference, pinned, simulate
from references.diagrams import RAD_PER_FS, Delays, half_fourier

DIMER = {"site_energies": [12400, 12600], "V": -120, "dipoles": [1, -0.4], "U": 150}
STUDY = {"reference": 12500, "system": DIMER, "baths": {"b": DRUDE}, "numerics": pinned(depth=5)}


@pytest.mark.parametrize("apodization", ["none", "cosine"])
def test_each_spectrum_is_the_trapezoid_sum_of_its_response(apodization):
    signals = ["rephasing", "nonrephasing", "absorptive", "double_quantum", "absorption", "pump_probe"]
    frequency = {"start": 11990, "stop": 13243, "step": 7, "apodization": apodization}
    result = simulate(MANY, signals=signals, frequency=frequency, **STUDY)
    w = np.arange(11990, 13244, 7) - 12500

    def transform(values, t, detunings, axis):
        window = np.cos(np.pi * t / (2 * t[-1])) if apodization == "cosine" else 1
        windowed = (np.moveaxis(values, axis, -1) * window).T
        return np.moveaxis(half_fourier(windowed, t, detunings).T, -1, axis)

    def along_t3(*names):
        return transform(result.response.sel(pathway=list(names)).values.sum(axis=0), MANY.t3, w, 0)

    rephasing, nonrephasing = along_t3("R2", "R3", "R5"), along_t3("R1", "R4", "R6")
    double = transform(result.dq_response.values.sum(axis=0), MANY.t3, w, 0)
    expected = {
        "rephasing": transform(rephasing, MANY.t1, -w, 2),
        "nonrephasing": transform(nonrephasing, MANY.t1, w, 2),
        "double_quantum": transform(double, MANY.dq_t2, 2 * w, 1),
    }
    for name, values in expected.items():
        assert difference(result[name] + 1j * result[f"{name}_imag"], values) < 1e-7, name
    assert difference(result.absorptive, (expected["rephasing"] + expected["nonrephasing"]).real) < 1e-7
    assert difference(result.pump_probe, (rephasing + nonrephasing)[..., 0].real) < 1e-7
    assert difference(result.absorption, transform(result.linear_response.values, MANY.t1, w, 0).real) < 1e-7
    np.testing.assert_array_equal([result.w1, result.w3, result.w2 / 2], 3 * [w + 12500])


def test_pump_probe_is_the_projection_of_the_absorptive_map():
    step = 2 * np.pi / (RAD_PER_FS * 3200)  # so that the window is one Nyquist period
    delays = Delays(step * np.arange(30), [0, 200], step * np.arange(30))
    frequency = {"start": 10900, "stop": 14100, "step": 50}
    result = simulate(delays, signals=["absorptive", "pump_probe"], frequency=frequency, **STUDY)
    assert difference(result.absorptive.integrate("w1") * RAD_PER_FS / np.pi, result.pump_probe) < 1e-7
