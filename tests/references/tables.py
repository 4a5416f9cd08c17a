"""Spectral densities as tables of ω and J(ω), from easy to hard to fit."""

import numpy as np

from references import baths

W = np.arange(2.0, 2001, 2)
# λ, ω₀ and ζ
MODES = [(5, 180, 10), (8, 260, 10), (6, 420, 8), (15, 740, 12), (12, 1150, 10), (20, 1520, 15)]
NOISE = 1 + 0.05 * np.random.default_rng(0).normal(size=len(W))
TABLES = {
    "drude": np.c_[W, baths.drude(60, 100)(W)],
    "brownian": np.c_[W, baths.brownian(40, 200, 40)(W)],
    "super-ohmic": np.c_[W, 25 * np.pi * (W / 100) ** 3 * np.exp(-W / 100)],
    "six modes": np.c_[W, baths.drude(35, 100)(W) + sum(baths.brownian(*mode)(W) for mode in MODES)],
    "noisy": np.c_[W, (baths.drude(35, 100)(W) + baths.brownian(10, 300, 30)(W)) * NOISE],
    "five rows": np.array([[50, 30], [100, 50], [200, 30], [400, 10], [600, 0.0]]),
    "one row": np.array([[100, 50.0]]),
}


def random_modes(count: int, seed: int) -> list[list[float]]:
    """Rows of frequency, Huang–Rhys factor and damping, like those of a chlorophyll."""
    rng = np.random.default_rng(seed)
    huang_rhys = np.exp(rng.uniform(np.log(0.001), np.log(0.05), count))
    return np.c_[rng.uniform(50, 1700, count), huang_rhys, rng.uniform(5, 30, count)].tolist()
