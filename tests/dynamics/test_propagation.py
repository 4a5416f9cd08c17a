"""The kernel and the propagator against the dense exponential of an explicit matrix."""

import numpy as np
import pytest
from dynamics.examples import SIZES, all_states, explicit, plain_hierarchy, random_complex, random_model
from hypothesis import given, settings
from hypothesis import strategies as st
from references.diagrams import RAD_PER_FS
from scipy.linalg import expm
from scipy.sparse import csr_array
from scipy.sparse.linalg import expm_multiply

from heomcore._heom import generator as generators
from heomcore._heom import layout, propagator
from heomcore._heom.block import block_generator
from heomcore._heom.equilibrium import thermal_state
from heomcore._heom.hierarchy import Hierarchy
from heomcore._heom.layout import Layout
from heomcore._heom.modes import build_modes
from heomcore._heom.propagator import BlowUpError, StepControl
from heomcore._heom.trajectory import trajectory
from heomcore._model.expansion import Expansion
from heomcore._model.model import Coupling, Model
from heomcore._spectroscopy.pathways import Product

TIMES = [0, 3, 170, 700]


def solve(block, count, stepping, *, heisenberg=False, precision=np.float64):
    """The largest error against the dense exponential, relative to the initial vectors."""
    model = random_model(0)
    hierarchy = plain_hierarchy(model, 3)
    vectors = random_complex(
        np.random.default_rng(1), count, len(hierarchy), SIZES[block[0]] * SIZES[block[1]]
    )
    matrix = explicit(model, hierarchy, block)
    matrix = matrix.T if heisenberg else matrix
    exact = np.array([vectors.reshape(count, -1) @ expm(matrix * t * RAD_PER_FS).T for t in TIMES])
    generator = block_generator(model, hierarchy, block, heisenberg=heisenberg, precision=precision)
    states, _ = all_states(generator, vectors, TIMES, stepping)
    return np.abs(states.reshape(exact.shape) - exact).max() / np.abs(vectors).max()


@pytest.fixture(params=["listed", "tiled"])
def each_kernel(request, monkeypatch):
    """These ADOs are small, so the kernel for large ones must be asked for."""
    if request.param == "tiled":
        monkeypatch.setattr(layout, "_LISTED_ELEMENTS", 0)


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("heisenberg", [False, True])
@pytest.mark.parametrize("block", ["gg", "eg", "ee", "fg", "fe"])
def test_every_block_in_both_pictures(block, heisenberg):
    assert solve(block, 2, StepControl(1e-11), heisenberg=heisenberg) < 1e-11


@pytest.mark.parametrize("count", [1, 3, 11])
@pytest.mark.parametrize(
    ("precision", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-4), (np.float64, 1e-9)]
)
def test_the_tolerance_holds_for_any_batch(count, precision, tolerance):
    assert solve("ee", count, StepControl(tolerance), precision=precision) < tolerance


@pytest.mark.parametrize("heisenberg", [False, True])
@pytest.mark.parametrize("block", ["gg", "eg", "ee", "fg", "fe"])
@pytest.mark.parametrize(
    ("precision", "lanes", "width"),
    [
        (np.float32, 8, 1),
        *((np.float32, 1, n) for n in (2, 4, 8, 16)),
        (np.float64, 4, 1),
        (np.float64, 1, 4),
    ],
)
def test_every_layout_with_rows_that_do_not_fill_their_chunks(
    precision, lanes, width, block, heisenberg, monkeypatch
):
    monkeypatch.setattr(generators, "best_layout", lambda shape, *_, **__: Layout(*shape, lanes, width))
    rng, sizes = np.random.default_rng(0), {"g": 1, "e": 9, "f": 5}
    hamiltonian = {
        u: 30 * (np.diag(rng.normal(size=n)) + (m := rng.normal(size=(n, n))) + m.T) for u, n in sizes.items()
    }
    couplings = tuple(
        Coupling({u: np.diag(rng.choice([0, 0, 1.0, -0.5], n)) for u, n in sizes.items()}, {bath: 1.0})
        for bath in (0, 1)
    )
    model = Model(hamiltonian, couplings, np.ones((1, 9, 1)), np.ones((1, 5, 9)))
    hierarchy = plain_hierarchy(model, 4)  # 35 ADOs: the last has no partner
    vectors = random_complex(rng, 3, len(hierarchy), sizes[block[0]] * sizes[block[1]])
    matrix = explicit(model, hierarchy, block)
    rate = csr_array(matrix.T if heisenberg else matrix) * (60 * RAD_PER_FS)
    exact = expm_multiply(rate, vectors.reshape(3, -1).T).T
    generator = block_generator(model, hierarchy, block, heisenberg=heisenberg, precision=precision)
    tolerance = 1e-5 if precision == np.float32 else 1e-11
    states, _ = all_states(generator, vectors, [60], StepControl(tolerance))
    assert np.abs(states.reshape(3, -1) - exact).max() < tolerance * np.abs(vectors).max()


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(("count", "threads"), [(1, 2), (11, 2), (6, 5)])
def test_threads_share_vectors_or_ados(count, threads, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(propagator, "_WORK_FOR_ALL_THREADS", 0)
        monkeypatch.setattr(propagator, "_CACHED_BYTES", 0)
    monkeypatch.setattr(propagator, "_WORK_FOR_THREADS", 0)
    assert solve("fe", count, StepControl(1e-10, threads=threads)) < 1e-10


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6), block=st.sampled_from(["gg", "eg", "ee", "fg", "fe"]), time=st.floats(0, 300)
)
def test_both_pictures_agree(seed, block, time):
    model = random_model(seed)
    underdamped = Expansion(np.array([3000 - 200j, 500 + 100j]), np.array([20 + 250j, 20 - 250j]), 0.0)
    hierarchy = plain_hierarchy(model, 3, [underdamped, underdamped])
    shape = (1, len(hierarchy), SIZES[block[0]] * SIZES[block[1]])
    state, operator = random_complex(np.random.default_rng(seed), 2, *shape)
    later_state, later_operator = (
        all_states(
            block_generator(model, hierarchy, block, heisenberg=picture), start, [time], StepControl(1e-11)
        )[0]
        for picture, start in ((False, state), (True, operator))
    )
    assert (later_operator * state).sum() == pytest.approx((operator * later_state).sum(), abs=1e-8)


@pytest.mark.parametrize("block", ["ee", "fe"])
def test_both_kernels_agree_on_modes_that_feed_each_other(block, monkeypatch):
    model = random_model(1)
    underdamped = Expansion(np.array([3000 - 200j, 500 + 100j]), np.array([20 + 250j, 20 - 250j]), 2.0)
    modes = build_modes(model.couplings, [underdamped, underdamped]).with_fock_pairs([0])
    hierarchy = Hierarchy(modes, modes.occupations(np.indices((4, 5)).reshape(2, -1).T), terminated=True)
    vectors = random_complex(np.random.default_rng(0), 5, len(hierarchy), SIZES[block[0]] * SIZES[block[1]])
    listed = propagator.product(block_generator(model, hierarchy, block), vectors)
    monkeypatch.setattr(layout, "_LISTED_ELEMENTS", 0)
    tiled = propagator.product(block_generator(model, hierarchy, block), vectors)
    np.testing.assert_allclose(listed, tiled, atol=1e-9)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(("side", "rows", "threads"), [("left", 4, 1), ("left", 1, 2), ("right", 3, 1)])
def test_a_product_with_dipoles_through_the_shortest_ring(side, rows, threads, count, monkeypatch):
    """As in a large aggregate, only four terms are held at once, and a step gives only a few times."""
    for name, value in {"_MOST_RING_BYTES": 0, "_SUM_BYTES": 0, "_SUM_PACKS": 0}.items():
        monkeypatch.setattr(layout, name, value)
    monkeypatch.setattr(propagator, "_WORK_FOR_THREADS", 0)
    monkeypatch.setattr(propagator, "_CACHED_BYTES", 2000)
    model, rng, times = random_model(0), np.random.default_rng(1), np.arange(0, 200, 5.0)
    hierarchy = plain_hierarchy(model, 3)
    start, dipoles = random_complex(rng, count, len(hierarchy), 2, 3), random_complex(rng, 2, rows, 2)
    dipoles[0, 0] = dipoles[0, 0].real * [0, 1]
    step = expm(explicit(model, hierarchy, "fe") * 5 * RAD_PER_FS).T
    whole = np.array([start.reshape(count, -1) @ np.linalg.matrix_power(step, n) for n in range(len(times))])
    whole = whole.reshape(len(times), count, -1, 1, 2, 3)
    exact = dipoles @ whole if side == "left" else whole @ dipoles
    generator, stepping = block_generator(model, hierarchy, "fe"), StepControl(1e-11, threads=threads)
    found = trajectory(generator, start, times, stepping, 0, view=Product(side, dipoles))
    np.testing.assert_allclose(np.tensordot(found.coefficients, found.basis, 1), exact, atol=1e-9)


def test_an_ellipse_that_misses_the_spectrum_costs_time_but_not_accuracy(monkeypatch):
    """The terms then grow, and the first steps must be given up."""
    monkeypatch.setattr(propagator, "_HEIGHTS", (0.1, 0.1, 0.1))
    outcomes, step = [], propagator._Stepper._step
    monkeypatch.setattr(propagator._Stepper, "_step", lambda *a: outcomes.append(step(*a)) or outcomes[-1])
    assert solve("ee", 3, StepControl(1e-5), precision=np.float32) < 1e-5
    assert 0 < sum(outcome is None for outcome in outcomes) < len(outcomes) / 3


def at_root(hierarchy, size, scale=1.0):
    vectors = np.zeros((1, len(hierarchy), size), complex)
    vectors[0, 0, 0] = scale
    return vectors


@pytest.mark.parametrize("heisenberg", [False, True])
@pytest.mark.parametrize("block", ["eg", "ee", "fe"])
def test_the_filter_skips_ados_and_errs_by_about_its_threshold(block, heisenberg):
    model, times = random_model(2), np.arange(0, 1001, 20)
    hierarchy = plain_hierarchy(model, 12)
    generator = block_generator(model, hierarchy, block, heisenberg=heisenberg)
    start = at_root(hierarchy, SIZES[block[0]] * SIZES[block[1]], 1e-7)  # the dipole's unit must not matter
    exact, everything = all_states(generator, start, times, StepControl(1e-9))
    filtered, active = all_states(generator, start, times, StepControl(1e-9, threshold=1e-4))
    assert set(everything) == {len(hierarchy)}
    assert active[-1] < len(hierarchy) / 2
    assert 0 < np.abs(filtered - exact)[:, :, 0].max() / 1e-7 < 1e-4


def test_filtered_ados_return_when_fed():
    """A slow bath fills its hierarchy over many steps."""
    model, times = random_model(3), np.arange(0, 2001, 50)
    slow = Expansion(np.array([300 + 0j]), np.array([1 + 0j]), 0.0)
    hierarchy = plain_hierarchy(model, 30, [slow, slow])
    generator, start = block_generator(model, hierarchy, "ee"), at_root(hierarchy, 9)
    exact, _ = all_states(generator, start, times, StepControl(1e-9))
    filtered, active = all_states(generator, start, times, StepControl(1e-9, threshold=1e-6))
    filtering = active[active < len(hierarchy)]
    assert (np.diff(filtering) > 0).any()
    assert np.abs(filtered - exact)[:, :, 0].max() < 1e-6


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("threshold", [0, 1e-3])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_growing_solution_is_reported(precision, threshold):
    model = random_model(4)
    negative = Expansion(np.array([-3e6 + 0j]), np.array([50 + 0j]), 0.0)
    hierarchy = plain_hierarchy(model, 4, [negative, negative])
    generator = block_generator(model, hierarchy, "eg", precision=precision)
    with pytest.raises(BlowUpError, match="eg"):
        all_states(generator, at_root(hierarchy, 6), [0, 5000], StepControl(1e-5, threshold))


@pytest.mark.parametrize(
    ("precision", "compression"), [(np.float32, 1e-4), (np.float64, 1e-3), (np.float64, 1e-10)]
)
def test_compression_states_its_loss_and_keeps_within_it(precision, compression):
    model, times = random_model(5), np.arange(0, 800, 4.0)
    hierarchy = plain_hierarchy(model, 4)
    generator = block_generator(model, hierarchy, "eg", precision=precision)
    start = np.concatenate([at_root(hierarchy, 6), np.roll(at_root(hierarchy, 6), 3, axis=2)])
    stepping = StepControl(compression / 100)
    whole, _ = all_states(generator, start, times, stepping)
    found = trajectory(generator, start.reshape(2, -1, 3, 2), times[::-1], stepping, compression)
    lost = np.tensordot(found.coefficients, found.basis, 1)[::-1].reshape(whole.shape) - whole
    assert np.linalg.norm(lost, axis=(2, 3)).max() == pytest.approx(found.loss, rel=0.05)
    assert found.loss <= compression
    assert len(found.basis) < 80


def test_the_steady_state_is_the_null_vector():
    model = random_model(6)
    hierarchy = plain_hierarchy(model, 4)
    null = np.linalg.svd(explicit(model, hierarchy, "ee"))[2][-1].conj().reshape(-1, 3, 3)
    found = thermal_state(model, hierarchy, "e", 77, 1e-6)
    np.testing.assert_allclose(found, null / np.trace(null[0]), atol=1e-8)
    assert np.abs(found[1:]).max() > 1e-2
