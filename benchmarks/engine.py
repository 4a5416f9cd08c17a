"""The kernel against SciPy, and `simulate` against QuTiP."""

from functools import cache

import numpy as np
from references import baths, nested, systems
from references.diagrams import KET_UP, RAD_PER_FS, Delays, error
from references.matrix import block_matrix
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from benchmarks.rows import Row, accuracy, fastest, fig3_dimer, simulate, standard_study, times_as_fast
from heomcore._dynamics import kernel
from heomcore._dynamics.generator import Generator, block_generator
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.layout import pack_width
from heomcore._dynamics.modes import build_modes
from heomcore._dynamics.propagator import fill_terms, product
from heomcore._dynamics.truncation import plain_occupations
from heomcore._model import Model
from heomcore._study import load_study

_NESTED_RUNS = 2560  # 256 values of t1 × (2 along t2 + 2 × 4 along t3), for S_I and S_II
_PRODUCTS = 2  # in one timed call


@cache
def _fmo(pade_weight: int, depth: int) -> tuple[Model, Hierarchy]:
    """FMO at [1/1], with the ADOs for which n_Drude + weight × n_Padé ≤ depth."""
    settings = load_study(standard_study("fmo")).points[0].settings
    model = settings.system._build(settings.baths, doubles=True)
    expansion = settings.baths[0]._at(77).expand(pade=1, accuracy=0, horizon=0, bandwidth=0)
    modes = build_modes(model.couplings, [expansion])
    occupations = plain_occupations(modes, depth)
    return model, Hierarchy(modes, occupations[occupations @ np.tile([1, pade_weight], 7) <= depth])


def _csr(model: Model, hierarchy: Hierarchy, block: str) -> csr_array:
    return block_matrix(
        [model.hamiltonian[u] for u in block],
        [[coupling.operator[u] for u in block] for coupling in model.couplings],
        [(group.coupling, group.amplitudes[0], group.rate) for group in hierarchy.modes.groups],
        hierarchy.modes.white_noise,
        hierarchy.occupations,
    )


def _csr_seconds(matrix: csr_array) -> float:
    """For one vector, at the best batch size."""
    batches = (np.ones((matrix.shape[0], size), matrix.dtype).squeeze() for size in (1, 4, 16, 64))
    return min(fastest(lambda x=x: matrix @ x, 3) * matrix.shape[0] / x.size for x in batches)


def _terms(generator: Generator, vectors: np.ndarray, count: int) -> np.ndarray:
    packs = kernel.pack(vectors, pack_width(len(vectors), generator.precision), generator.precision)
    terms = kernel.aligned(packs.size * count, generator.precision).reshape(
        len(packs), count, *packs.shape[1:]
    )
    terms[:] = packs[:, None]
    return terms


def _kernel_seconds(generator: Generator, vectors: np.ndarray, threads: int = 1) -> float:
    """For one vector, with a full pack for each thread, from the first terms of a series."""
    count = threads * pack_width(len(vectors), generator.precision)
    terms = _terms(generator, vectors[:count], _PRODUCTS + 1)
    return fastest(lambda: fill_terms(generator, terms, (0.5, 2000.0, -0.5), threads), 40) / _PRODUCTS / count


def products() -> list[Row]:
    model, hierarchy = _fmo(3, 5)
    square = np.ones((2000, 2000), np.float32)
    with threadpool_limits(1):
        peak = 2 * len(square) ** 3 / fastest(lambda: square @ square)
    rows = []
    for block in ("ee", "fe"):
        matrix, work = _csr(model, hierarchy, block), f"One product, FMO's {block}, {len(hierarchy):,} ADOs"
        double, single = (
            block_generator(model, hierarchy, block, precision=p) for p in (np.float64, np.float32)
        )
        rng = np.random.default_rng(0)
        vectors = rng.normal(size=(16, len(hierarchy), 2 * double.tables.diagonal.shape[1])).view(complex)

        exact = (matrix @ vectors.reshape(16, -1).T).T.reshape(vectors.shape)
        errors = [np.abs(product(g, vectors) - exact).max() / np.abs(exact).max() for g in (single, double)]

        scipy = _csr_seconds(matrix), _csr_seconds(matrix.astype(np.complex64))
        one, two = (_kernel_seconds(single, vectors, threads) for threads in (1, 2))
        in_double = _kernel_seconds(double, vectors)
        # A real entry times a complex number, added, is 4 operations. The diagonal is complex.
        tables = double.tables
        entries = (
            len(hierarchy) * len(tables.system_value) + np.diff(tables.entry_start)[tables.link_matrix].sum()
        )
        flops = 4 * (int(entries) + tables.diagonal.size) / one
        rows += [
            times_as_fast(work, one, scipy[0], "SciPy's CSR, double precision", 6),
            times_as_fast(f"{work}: both in single", one, scipy[1], "SciPy's CSR", 6),
            times_as_fast(f"{work}: both in double", in_double, scipy[0], "SciPy's CSR", 6),
            Row(
                f"{work}: rate",
                f"{flops / 1e9:.0f} GFLOP/s, {flops / peak:.0%}",
                f"sgemm, {peak / 1e9:.0f} GFLOP/s",
            ),
            times_as_fast(f"{work}: two threads", two, one, "one thread", 1.7),
            accuracy(work, errors[0], "SciPy's CSR", 1e-6),
            accuracy(f"{work}: in double", errors[1], "SciPy's CSR", 1e-13),
        ]
    return rows


def papers_scheme_seconds() -> float:
    """RK4 at 2 fs along 1 ps of FMO's t2, for 128 t1 and 9 pairs of directions, from timed products."""
    return _csr_seconds(_csr(*_fmo(1, 3), "ee")) * 4 * 500 * 128 * 9


def dimer() -> list[Row]:
    study = fig3_dimer(pade=1, depth=6)
    system = systems.aggregate([[12500, -300], [-300, 12500]], [5, -1], U=200)
    exponentials = baths.pade_exponentials(baths.drude(60, 100), 77, 1)
    couplings = [(occupation, exponentials) for occupation in system.occupations]
    with threadpool_limits(1):
        own = fastest(lambda: simulate(study), 10)
        timed = nested.Hierarchy(system, couplings, depth=6, reference=12500)
        start = system.interact(KET_UP, 0, timed.equilibrium(0, 77, 0))
        start, times = np.ascontiguousarray(start.swapaxes(1, 2)), np.arange(0, 1021, 4) * RAD_PER_FS
        runs = []
        for method in ("adams", "tsit5", "vern7"):  # QuTiP's default, and the two that are faster here
            timed.solver.options = {
                "method": method,
                "rtol": 1e-4,
                "atol": 1e-6,
                "store_ados": False,
                "progress_bar": False,
                "nsteps": 10**6,
            }
            runs.append(fastest(lambda: timed.solver.run(start, times)))

    delays = Delays([0, 48, 200], [0, 300], np.arange(0, 400, 16), [0, 100], [0, 60])
    exact = nested.solve(
        nested.Hierarchy(system, couplings, depth=6, reference=12500), delays, temperature=77
    )
    work = "The Fig. 3 dimer, `simulate`"
    return [
        times_as_fast(work, own, _NESTED_RUNS * min(runs), f"QuTiP, one 1 ps run × {_NESTED_RUNS:,}", 600),
        accuracy(
            work,
            error(simulate(study).sel(delays._asdict()), exact),
            "nested QuTiP runs, at some times",
            1e-3,
        ),
    ]
