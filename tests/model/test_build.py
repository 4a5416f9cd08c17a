"""The builders against operators built in the full product space, and overlaps integrated numerically."""

from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from making import placed, system_of
from scipy.linalg import expm
from scipy.sparse import csr_array
from scipy.sparse.linalg import expm_multiply
from scipy.special import eval_hermite, factorial

from heomcore._errors import StudyError
from heomcore._model.vibrations import franck_condon

RAISE = np.array([[0.0, 0.0], [1.0, 0.0]])


def on(position, operator, dimensions):
    return reduce(np.kron, [operator if k == position else np.eye(n) for k, n in enumerate(dimensions)])


def aggregate(hamiltonian, dipoles, vibrations=(), **more):
    return system_of(
        {"hamiltonian": hamiltonian, "dipoles": dipoles, "vibrations": dict(enumerate(vibrations))} | more
    )


def build_model(system, places, **options):
    return system._build(placed(system, places), **options)


def absolute(model, system, u):
    return model.hamiltonian[u] + system._offsets[u] * np.eye(len(model.hamiltonian[u]))


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_an_aggregate_is_the_full_spin_hamiltonian_in_blocks(count, imaginary):
    rng = np.random.default_rng(count)
    h = 100 * (rng.normal(size=(count, count)) + imaginary * rng.normal(size=(count, count)))
    h = h + h.conj().T + 12000 * np.eye(count)
    pairs = np.triu(50 * rng.normal(size=(count, count)), 1)
    dipoles, shifts = rng.normal(size=(count, 3)), 30 * rng.normal(size=count)
    system = aggregate(h, dipoles.tolist(), U=pairs + pairs.T + 70 * (1 - np.eye(count)))
    baths = [{"sites": [1, 2], "shared": True}, {"sites": [2], "shared": False}]
    model = build_model(system, baths, doubles=True, site_shifts=shifts)

    sites = range(count)
    up = [on(m, RAISE, [2] * count) for m in sites]
    number = [b @ b.T for b in up]
    full = sum((h + np.diag(shifts))[m, n] * up[m] @ up[n].T for m in sites for n in sites)
    full = full + sum((70 + pairs[m, n]) * number[m] @ number[n] for m, n in combinations(sites, 2))
    states = {
        u: [sum(2 ** (count - 1 - m) for m in state) for state in combinations(sites, excited)]
        for excited, u in enumerate("gef")
    }
    for u, kept in states.items():
        block = np.ix_(kept, kept)
        np.testing.assert_allclose(absolute(model, system, u), full[block], atol=1e-9)
        np.testing.assert_array_equal(model.couplings[0].operator[u], (number[0] + number[1])[block])
        np.testing.assert_array_equal(model.couplings[1].operator[u], number[1][block])
        assert np.iscomplexobj(model.hamiltonian[u]) == bool(imaginary and u != "g")
    mu = np.einsum("ma,mij->aij", dipoles, up)
    np.testing.assert_array_equal(model.mu_eg, mu[:, states["e"]][:, :, states["g"]])
    np.testing.assert_array_equal(model.mu_fe, mu[:, states["f"]][:, :, states["e"]])
    assert system._sizes == {u: len(kept) for u, kept in states.items()}


@pytest.mark.parametrize("huang_rhys", [0.0, 0.05, 1.0, 6.0])
def test_franck_condon_overlaps_are_integrals_of_wave_functions(huang_rhys):
    x = np.linspace(-15, 15, 3001)
    v = np.arange(9)[:, np.newaxis]

    def waves(x):
        return eval_hermite(v, x) * np.exp(-(x**2) / 2) / np.sqrt(2.0**v * factorial(v) * np.sqrt(np.pi))

    integrals = waves(x + np.sqrt(2 * huang_rhys)) @ waves(x).T * (x[1] - x[0])
    np.testing.assert_allclose(franck_condon(huang_rhys, 9), integrals, atol=1e-12)


def test_franck_condon_overlaps_stay_accurate_at_the_limits_of_the_settings():
    b = np.diag(np.sqrt(np.arange(1, 800)), 1)
    np.testing.assert_allclose(franck_condon(100, 200), expm(10 * (b.T - b))[:200, :200], atol=1e-11)


def test_a_vibronic_trimer_has_the_response_of_the_holstein_model():
    """The reference has one undisplaced basis and no overlaps; both bases are large enough to converge."""
    h = np.array([[100.0, 60, -20], [60, -50, 40], [-20, 40, 10]])
    dipoles = [1.0, -0.6, 0.4]
    modes = [(0, 300.0, 0.10), (2, 170.0, 0.05)]
    vibrations = [{"frequency": w, "huang_rhys": s, "levels": 9, "sites": [m + 1]} for m, w, s in modes]
    system = aggregate(h, [[d] for d in dipoles], U=25.0, vibrations=vibrations)
    model = build_model(system, [], doubles=True)

    dimensions = [2, 2, 2, 9, 9]
    up = [on(m, RAISE, dimensions) for m in range(3)]
    number = [b @ b.T for b in up]
    full = sum(h[m, n] * up[m] @ up[n].T for m in range(3) for n in range(3))
    full += 25 * sum(number[m] @ number[n] for m, n in combinations(range(3), 2))
    for k, (site, frequency, huang_rhys) in enumerate(modes):
        b = on(3 + k, np.diag(np.sqrt(np.arange(1, 9)), 1), dimensions)
        full += frequency * (b.T @ b + np.sqrt(huang_rhys) * number[site] @ (b + b.T))
    mu = sum(d * b for d, b in zip(dipoles, up, strict=True))

    def up_and_down(h_g, h_e, h_f, mu_eg, mu_fe):
        """g → e → f → e → g, and g → e → g → e → g, from the lowest state."""
        g, e, f = (csr_array(-0.013j * block) for block in (h_g, h_e, h_f))
        excited = expm_multiply(e, mu_eg[:, 0])
        turns = mu_fe.T @ expm_multiply(f, mu_fe @ excited), mu_eg @ expm_multiply(g, mu_eg.T @ excited)
        return [mu_eg[:, 0] @ expm_multiply(e, turn) for turn in turns]

    ours = up_and_down(*(absolute(model, system, u) for u in "gef"), model.mu_eg[0], model.mu_fe[0])
    np.testing.assert_allclose(ours, up_and_down(full, full, full, mu, mu), atol=1e-6)


def test_a_monomer_has_a_ladder_from_its_zero_phonon_line_and_no_f():
    mode = {"frequency": 400.0, "huang_rhys": 0.5, "levels": 3, "sites": [1]}
    system = aggregate([[15000.0]], [[2.0]], vibrations=[mode])
    model = build_model(system, [{"sites": [1], "shared": False}], doubles=True)
    np.testing.assert_allclose(absolute(model, system, "g"), np.diag([0, 400, 800]))
    np.testing.assert_allclose(absolute(model, system, "e"), np.diag([14800, 15200, 15600]))
    np.testing.assert_allclose(model.mu_eg[0, :, 0] ** 2, 4 * np.exp(-0.5) * np.array([1, 0.5, 0.125]))
    np.testing.assert_array_equal(model.couplings[0].operator["e"], np.eye(3))
    assert model.mu_fe is None and "f" not in model.hamiltonian


def test_baths_on_the_same_sites_share_a_coupling():
    baths = [
        {"sites": [1, 2], "shared": False},
        {"sites": [2], "shared": False},
        {"sites": [1, 2], "shared": True},
    ]
    model = build_model(aggregate(np.eye(2), [[1.0], [1.0]]), baths, doubles=False)
    found = {tuple(c.operator["e"].diagonal()): tuple(c.shares) for c in model.couplings}
    assert found == {(1, 0): (0,), (0, 1): (0, 1), (1, 1): (2,)}


def test_chirality_is_the_triple_product_of_each_pair():
    system = aggregate(np.eye(2), [[2.0, 0, 0], [0, 3.0, 0]], positions=[[5.0, 1, 0], [5.0, 1, 0.5]])
    model = build_model(system, [], doubles=False)
    np.testing.assert_allclose(model.chirality, [[0, -3], [-3, 0]])
    np.testing.assert_allclose(np.einsum("ma,meg->aeg", system.dipoles, model.sites.operators), model.mu_eg)


BLOCKS = {
    "H_gg": [[0.0, 5.0], [5.0, 100.0]],
    "H_ee": [[900, 2j], [-2j, 1000]],
    "H_ff": [[2100.0]],
    "mu_eg": [[1.0, 0.5], [0.0, 2.0]],
    "mu_fe": [[0.3, 0.4]],
}


def test_general_blocks_keep_their_absolute_energies():
    system = system_of({"blocks": BLOCKS})
    model = build_model(system, [{"operator": {"Q_ee": [[0, 1], [1, 0]]}}], doubles=True)
    assert system._offsets == {"g": 50, "e": 950, "f": 2100}
    assert system._sizes == {"g": 2, "e": 2, "f": 1}
    np.testing.assert_array_equal(absolute(model, system, "e"), [[900, 2j], [-2j, 1000]])
    assert model.mu_fe.tolist() == [BLOCKS["mu_fe"]]
    assert {u: q.tolist() for u, q in model.couplings[0].operator.items()} == {
        "g": [[0, 0], [0, 0]],
        "e": [[0, 1], [1, 0]],
        "f": [[0]],
    }


def test_the_lower_manifolds_keep_the_couplings_that_only_f_tells_apart():
    def lowered(*q_ff):
        baths = [{"operator": {"Q_ee": [[1, 0], [0, 1]], "Q_ff": [[q]]}} for q in q_ff]
        system = system_of({"blocks": BLOCKS})
        return build_model(system, baths, doubles=True), system._without_f(placed(system, baths))

    whole, lower = lowered(2, 1, 2)
    for model in (whole, lower[0]._build(lower[1], doubles=False)):
        assert [tuple(coupling.shares) for coupling in model.couplings] == [(0, 2), (1,)]
    assert lowered(5, 3, 5)[1] == lower


def test_the_lower_manifolds_of_an_aggregate_do_not_depend_on_u():
    plain = aggregate(np.eye(3), [[1.0]] * 3)
    shifted = aggregate(np.eye(3), [[1.0]] * 3, U=[[0, 1, 2], [0, 3], [0]])
    assert shifted._without_f([]) == plain._without_f([]) and shifted != plain


def test_a_model_too_large_to_hold_is_refused():
    mode = {"frequency": 100.0, "huang_rhys": 0.1, "levels": 10, "sites": list(range(1, 8))}
    with pytest.raises(StudyError, match="70,000,000 singly excited states.*fewer levels"):
        build_model(aggregate(np.eye(7), [[1.0]] * 7, vibrations=[mode]), [], doubles=False)
    chain = aggregate(np.eye(150), [[1.0]] * 150)
    assert build_model(chain, [], doubles=False).mu_eg.shape == (1, 150, 1)
    with pytest.raises(StudyError, match="11,175 doubly excited states.*linear signals"):
        build_model(chain, [], doubles=True)
