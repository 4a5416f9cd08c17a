"""Chlorophylls with all their modes, under a laser and without one.

The ADOs of a list of modes grow steeply as the tolerance falls, so the references are only a little tighter.
Each merges the modes anew, for its own tolerance.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from benchmarks.rows import CHECKOUT, Row, standard_study
from benchmarks.samples import costs, timed, timed_rows


def chlorophylls() -> Iterator[Row]:
    limits = {"bchl_dimer": (12, 2), "chlorophyll_dimer": (40, 3)}
    return timed_rows({name: (standard_study(f"samples/{name}"), *most) for name, most in limits.items()}, 2)


def fmo_full() -> Iterator[Row]:
    return timed_rows({"fmo_full": (standard_study("samples/fmo_full"), 700, 12)}, 1.5, inf)


def sixty_modes() -> list[Row]:
    """`six_mode_dimer` with 60 random modes of S = 0.42 in all, at 3e-2 and four waiting times."""
    rng, study = np.random.default_rng(1), standard_study("samples/six_mode_dimer")
    weights = rng.exponential(size=60)
    table = np.c_[np.sort(rng.uniform(50, 1650, 60)), 0.42 * weights / weights.sum()].tolist()
    study["baths"] = {
        "protein": study["baths"]["protein"],
        "m": {"type": "modes", "table": table, "damping": 10.6},
    }
    study["time"]["t2"] = [0, 100, 300, 1000]
    found = timed(study | {"numerics": {"tolerance": 3e-2}}, CHECKOUT)
    return [Row("A dimer with 60 modes at 3e-2", costs(found))]


BENCHMARKS = (chlorophylls, fmo_full, sixty_modes)
