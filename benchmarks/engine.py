"""The kernel against SciPy, and `simulate` against QuTiP."""

from collections.abc import Iterator
from functools import cache
from math import prod

import numpy as np
from references import baths, nested, systems
from references.diagrams import KET_UP, RAD_PER_FS, Delays, error
from references.matrix import block_matrix
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from benchmarks.rows import Row, accuracy, fastest, fig3_dimer, simulate, standard_study, times_as_fast
from heomcore._heom import packs
from heomcore._heom.block import block_generator
from heomcore._heom.generator import Generator
from heomcore._heom.hierarchy import Hierarchy
from heomcore._heom.modes import build_modes
from heomcore._heom.propagator import abreast, fill_terms, product
from heomcore._heom.truncation import plain_occupations
from heomcore._model.model import Model
from heomcore._study import load_study

_NESTED_RUNS = 2560  # 256 values of t1 × (2 along t2 + 2 × 4 along t3), for S_I and S_II
_PRODUCTS = 6  # in one timed call


@cache
def _plain(name: str, pade_weight: int, depth: int) -> tuple[Model, Hierarchy]:
    """A study at [1/1], with the ADOs for which n_Drude + weight × n_Padé ≤ depth."""
    settings = load_study(standard_study(name)).points[0].settings
    model = settings.system._build(settings.baths, doubles=True)
    expansion = settings.baths[0]._at(settings.temperature).expand(pade=1, accuracy=0, horizon=0, bandwidth=0)
    modes = build_modes(model.couplings, [expansion])
    occupations = plain_occupations(modes, depth)
    weights = np.tile([1, pade_weight], len(model.couplings))
    return model, Hierarchy(modes, occupations[occupations @ weights <= depth])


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
    sizes = (1, 4, 16, 64) if matrix.nnz < 10**7 else (1, 8)
    batches = (np.ones((matrix.shape[0], size), matrix.dtype).squeeze() for size in sizes)
    return min(fastest(lambda x=x: matrix @ x, 3) * matrix.shape[0] / x.size for x in batches)


def _kernel_seconds(generator: Generator, count: int, threads: int = 1) -> float:
    """For one of so many vectors, in the layout that a run would take, over the terms of a series."""
    layout, ados = generator.layout(count), len(generator.decay)
    shape = abreast(generator, threads), _PRODUCTS + 1, ados, *layout.shape
    terms = packs.aligned(prod(shape), generator.precision).reshape(shape)
    terms[:] = np.random.default_rng(0).normal(size=shape[2:])
    ellipse, orders = (0.5, 2000.0, -0.5), (1, _PRODUCTS + 1)
    seconds = fastest(lambda: fill_terms(generator, layout, terms, ellipse, threads, orders), 20)
    return seconds / _PRODUCTS / layout.width / len(terms)


def _operations(generator: Generator) -> int:
    """A real entry times a complex number, added, is 4. The diagonal is complex. Padding does not count."""
    small, links = generator.matrices, generator.links
    entries = np.array([np.count_nonzero([own.value.real, own.value.imag]) for own in small.linking])
    return 4 * (len(generator.decay) * (small.hops + 2 * prod(small.shape)) + entries[links.matrix].sum())


@cache
def _peak() -> float:
    """The best of many short products, so that a busy moment does not flatter the kernel."""
    square = np.ones((1200, 1200), np.float32)
    return 2 * len(square) ** 3 / fastest(lambda: square @ square, 100)


def _product_rows(name: str, model: Model, hierarchy: Hierarchy, block: str, count: int) -> Iterator[Row]:
    matrix, work = _csr(model, hierarchy, block), f"One product, {name}'s {block}, {len(hierarchy):,} ADOs"
    double, single = (block_generator(model, hierarchy, block, precision=p) for p in (np.float64, np.float32))
    vectors = (
        np.random.default_rng(0).normal(size=(2, len(hierarchy), 2 * double.diagonals.shape[2])).view(complex)
    )
    exact = (matrix @ vectors.reshape(2, -1).T).T.reshape(vectors.shape)
    errors = [np.abs(product(g, vectors) - exact).max() / np.abs(exact).max() for g in (single, double)]

    one, two = (_kernel_seconds(single, count, threads) for threads in (1, 2))
    peak = _peak()
    share = _operations(single) / one / peak
    rate, baseline = f"{share * peak / 1e9:.0f} GFLOP/s, {share:.0%}", f"sgemm, {peak / 1e9:.0f} GFLOP/s"
    yield Row(f"{work}: rate", rate, baseline, "at least 45%", share >= 0.45)
    yield times_as_fast(f"{work}: single", one, _csr_seconds(matrix.astype(np.complex64)), "SciPy's CSR", 6)
    yield times_as_fast(
        f"{work}: double", _kernel_seconds(double, count), _csr_seconds(matrix), "SciPy's CSR", 6
    )
    yield times_as_fast(f"{work}: two threads", two, one, "one thread", 1.7)
    yield accuracy(f"{work}: single", errors[0], "SciPy's CSR", 1e-6)
    yield accuracy(f"{work}: double", errors[1], "SciPy's CSR", 1e-13)


def products() -> Iterator[Row]:
    """A run has many vectors in ee, and three in fe."""
    for name, problem in (("FMO", _plain("fmo", 3, 5)), ("B850", _plain("samples/b850", 3, 3))):
        for block, count in (("ee", 64), ("fe", 3)):
            yield from _product_rows(name, *problem, block, count)


def papers_scheme_seconds() -> float:
    """RK4 at 2 fs along 1 ps of FMO's t2, for 128 t1 and 9 pairs of directions, from timed products."""
    return _csr_seconds(_csr(*_plain("fmo", 1, 3), "ee")) * 4 * 500 * 128 * 9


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
        times_as_fast(work, own, _NESTED_RUNS * min(runs), f"QuTiP, one 1 ps run × {_NESTED_RUNS:,}", 1100),
        accuracy(
            work,
            error(simulate(study).sel(delays._asdict()), exact),
            "nested QuTiP runs, at some times",
            1e-3,
        ),
    ]
