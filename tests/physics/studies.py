"""What the physics tests share: small studies, and `simulate` on them."""

import warnings

import numpy as np
from references.diagrams import Delays

import heomcore

DRUDE = {"type": "drude", "reorganization": 60, "correlation_time": 100}
WEAK_DRUDE = {"type": "drude", "reorganization": 20, "correlation_time": 60}

FEW = Delays(t1=[0, 25, 50], t2=[0, 70], t3=[0, 20, 40, 60], dq_t1=[0, 35], dq_t2=[0, 30])
"""Few enough for nested runs, and all different, so that no two axes can be mistaken for each other."""

MANY = Delays(np.arange(0, 301, 10), [0, 60, 400], np.arange(0, 281, 8), [0, 40], np.arange(0, 201, 10))


def simulate(delays=FEW, *, reference=0, frequency=None, temperature=77, **study):
    """Runs a study. Grids this short draw warnings, which other tests cover."""
    time = {name: np.asarray(grid).tolist() for name, grid in delays._asdict().items() if grid is not None}
    window = {"reference": reference, "start": reference - 600, "stop": reference + 600, "step": 20}
    study |= {"temperature": temperature, "time": time, "frequency": window | (frequency or {})}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return heomcore.simulate(study)


def pinned(*, depth, pade=0):
    """One truncated hierarchy, solved to 1e-8."""
    return {"pade": pade, "depth": depth, "filter": 0, "tolerance": 1e-8}


def linear_delays(stop, step):
    return Delays(np.arange(0, stop + step / 2, step), [0], [0, step])


def table(matrix):
    """A real or complex matrix, as a study writes it."""
    return [[f"{x.real}{x.imag:+}j" if x.imag else float(x.real) for x in row] for row in np.asarray(matrix)]


def difference(found, expected):
    """The largest difference, relative to the largest expected value."""
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    return np.abs(found - expected).max() / np.abs(expected).max()
