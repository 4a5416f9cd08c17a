"""Further states and Lindblad operators, against operators that are built in the full product space."""

from functools import reduce
from itertools import combinations, product

import numpy as np
import pytest
from making import ANY_BATH, system_of
from references.diagrams import RAD_PER_FS

from heomcore._study import load_study

PIGMENTS = [[12400, 90, -30], [90, 12500, 140], [-30, 140, 12650]]
DIPOLES = [[1, 0, 0.2], [-0.3, 0.8, 0], [0.1, 0.5, -0.9]]
STATES = {
    "ct": {"energy": 12900, "occupies": [1, 2], "couplings": {1: 70, 2: -40}, "bath_scale": 3},
    "cavity": {
        "energy": 12450,
        "couplings": {1: 200, 2: 150, 3: -60, "ct": 25},
        "dipole": [0.5, 2, 0],
        "harmonic": True,
        "bath_scale": 0,
    },
    "another": {"energy": 12100, "occupies": [2, 3], "couplings": {"ct": 45, 3: 15}, "bath_scale": 0.5},
}
ONE_EXCITON = np.array(
    [
        [12400, 90, -30, 70, 200, 0],
        [90, 12500, 140, -40, 150, 0],
        [-30, 140, 12650, 0, -60, 15],
        [70, -40, 0, 12900, 25, 45],
        [200, 150, -60, 25, 12450, 0],
        [0, 0, 15, 45, 0, 12100],
    ]
)
EXCLUDED = [(0, 3), (1, 3), (1, 5), (2, 5), (3, 5)]
SYSTEM = {"hamiltonian": PIGMENTS, "dipoles": DIPOLES, "states": STATES}
CAVITY = 4


def settings_of(system, **study):
    return load_study({"temperature": 77, "system": system} | study).points[0].settings


class ProductSpace:
    """Six sites with two or three levels. `block` keeps the states that have no excluded pair."""

    def __init__(self, ratios):
        self.levels = [3 if ratio else 2 for ratio in ratios]
        self.up = [self.on(m, np.diag([1, ratio], -1)) for m, ratio in enumerate(ratios)]
        self.number = [self.on(m, np.diag([0.0, 1, 2])) for m in range(6)]
        states = list(product(*map(range, self.levels)))
        allowed = [k for k, n in enumerate(states) if not any(n[a] and n[b] for a, b in EXCLUDED)]
        self.kept = {u: [k for k in allowed if sum(states[k]) == n][::-1] for n, u in enumerate("gef")}

    def on(self, site, matrix):
        return reduce(
            np.kron, [matrix[:n, :n] if m == site else np.eye(n) for m, n in enumerate(self.levels)]
        )

    def block(self, operator, name):
        return operator[np.ix_(self.kept[name[0]], self.kept[name[1]])]


def dense(model, jump, name):
    matrix = np.zeros([len(model.hamiltonian[u]) for u in name], complex)
    if name in jump.blocks:
        row, column, value = jump.blocks[name]
        matrix[row, column] = value
    return matrix * np.sqrt(RAD_PER_FS)  # in fs^(-1/2)


@pytest.mark.parametrize("has_overtones", [False, True])
def test_the_blocks_are_those_of_the_product_space_without_the_excluded_pairs(has_overtones):
    ratios, anharmonicities = [1.2, 1.6, 0.5] if has_overtones else [0] * 3, [60, -25, 110]
    overtones = {"dipole_ratio": ratios, "anharmonicity": anharmonicities, "lifetime": [300, 400, 500]}
    keys = {
        "U": 70,
        "overtones": overtones if has_overtones else None,
        "lifetimes": {"cavity": 100, 1: "2 ps"},
        "transfers": [
            {"from": a, "to": b, "time": t} for a, b, t in [("cavity", 2, 700), (3, "ct", 800), (1, 5, 900)]
        ],
    }
    system = settings_of(SYSTEM | keys).system
    model, space = system._build([], doubles=True), ProductSpace([*ratios, 0, np.sqrt(2), 0])
    up, number = space.up, space.number

    hops = ONE_EXCITON - np.diag(ONE_EXCITON.diagonal())
    whole = sum(hops[m, n] * up[m] @ up[n].T for m, n in np.argwhere(hops))
    whole = whole + sum(ONE_EXCITON[m, m] * number[m] for m in range(6))
    whole = whole + sum(
        70 * number[m] @ number[n] for m, n in combinations(range(6), 2) if CAVITY not in (m, n)
    )
    whole = whole - sum(space.on(m, np.diag([0, 0, shift])) for m, shift in enumerate(anharmonicities))
    for u in "gef":
        assert system._sizes[u] == len(space.kept[u])
        found = model.hamiltonian[u] + system._offsets[u] * np.eye(system._sizes[u])
        np.testing.assert_allclose(found, space.block(whole, 2 * u), atol=1e-9)
    assert system._offsets["f"] == 2 * system._offsets["e"]

    for axis, dipoles in enumerate(np.transpose([*DIPOLES, [0, 0, 0], [0.5, 2, 0], [0, 0, 0]])):
        raising = np.tensordot(dipoles, up, 1)
        np.testing.assert_allclose(model.mu_eg[axis], space.block(raising, "eg"))
        np.testing.assert_allclose(model.mu_fe[axis], space.block(raising, "fe"))

    jumps = [
        (up[0].T, 2000),
        (up[4].T, 100),
        (up[4] @ up[0].T, 900),
        (up[3] @ up[2].T, 800),
        (up[1] @ up[4].T, 700),
    ]
    jumps += [(space.on(m, np.diag([0, 1], 1)), 300 + 100 * m) for m in range(3)] * has_overtones
    for jump, (operator, time) in zip(model.jumps, jumps, strict=True):
        for name in ("gg", "ee", "ff", "ge", "ef"):
            np.testing.assert_allclose(dense(model, jump, name), space.block(operator, name) / np.sqrt(time))

    lower = system._without_f([])[0]._build([], doubles=False)
    np.testing.assert_array_equal(lower.hamiltonian["e"], model.hamiltonian["e"])
    np.testing.assert_array_equal(lower.loss_operators["e"], model.loss_operators["e"])
    assert len(lower.jumps) == 5


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("cavity_scale", [0, 2])
@pytest.mark.parametrize(("place", "rho"), [({}, 0), ({"shared": True}, 1), ({"correlation": 0.4}, 0.4)])
def test_bath_scale_multiplies_the_covariance_of_baths_without_sites(place, rho, cavity_scale, split):
    """The second bath has the first one's shape, so that the two may be merged."""
    states = STATES | {"cavity": STATES["cavity"] | {"bath_scale": cavity_scale}}
    baths = {"all": ANY_BATH | place, "own": ANY_BATH | {"reorganization": 4, "sites": ["cavity"]}}
    settings = settings_of(SYSTEM | {"states": states}, baths=baths)
    model = settings.system._build(settings.baths, doubles=True, split=split)

    def strength(shares):
        return sum(share * settings.baths[bath].reorganization for bath, share in shares.items())

    weights = [(strength(c.shares), c.operator["e"].diagonal()) for c in model.couplings]
    found = strength(model.common) + sum(factor * np.outer(v, v) for factor, v in weights)
    roots = np.sqrt([1, 1, 1, 3, cavity_scale, 0.5])
    expected = 10 * np.outer(roots, roots) * (rho + (1 - rho) * np.eye(6)) + np.diag([0, 0, 0, 0, 4, 0])
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_single_number_skips_harmonic_states_and_a_list_does_not():
    mode = {"frequency": 300, "huang_rhys": 0.1, "levels": 1}
    system = SYSTEM | {"vibrations": {"all": mode, "own": mode | {"frequency": 500, "sites": ["cavity"]}}}
    settings = settings_of(system | {"lifetimes": 500}, disorder={"sigma": 40, "correlation": -0.25})
    assert [mode.site for mode in settings.system._modes] == [0, 1, 2, 3, 5, CAVITY]
    assert settings.spread.sigma == (40, 40, 40, 40, 0, 40) and settings.spread.common_variance == 0
    assert len(settings.system._without_vibrations()._build([], doubles=False).jumps) == 6
    assert settings_of(SYSTEM, disorder={"sigma": [1, 2, 3, 4, 5, 6]}).spread.sigma[CAVITY] == 5
    shifted = settings_of(SYSTEM | {"U": 30 * (1 - np.eye(6))}).system
    assert shifted._pair_shifts[0, CAVITY] == 30 and shifted._uniform_shift is None


def test_default_positions_and_the_couplings_of_point_dipoles():
    positions = np.array([[0, 0, 0], [1, 0, 0], [0, 2, 1]])
    pigments = {"site_energies": [12400, 12500, 12650], "dipoles": DIPOLES, "positions": positions}
    pigments |= {"V": "dipole", "coupling_scale": 0.5}
    states = STATES | {"another": STATES["another"] | {"position": ["30 Å", 0, 0]}}
    system = settings_of(pigments | {"states": states}).system
    np.testing.assert_allclose(system._positions[3:], [[0.5, 0, 0], positions.mean(axis=0), [3, 0, 0]])
    np.testing.assert_array_equal(system._excited[:3, :3], settings_of(pigments).system._excited)
    np.testing.assert_array_equal(system._excited[3:], ONE_EXCITON[3:])


def test_a_jump_keeps_the_trace_with_few_vibrational_levels():
    mode = {"frequency": 300, "huang_rhys": 0.6, "levels": 3}
    keys = {"site_energies": [12400], "vibrations": {"m": mode}, "overtones": {"lifetime": 200}}
    model = system_of(keys | {"lifetimes": 100})._build([], doubles=True)
    np.testing.assert_allclose(model.loss_operators["e"] * RAD_PER_FS, np.eye(3) / 100, atol=1e-15)
    np.testing.assert_allclose(
        model.loss_operators["f"] * RAD_PER_FS, np.eye(3) * (2 / 100 + 1 / 200), atol=1e-15
    )


BLOCKS = {
    "H_gg": [[0, 0], [0, 200]],
    "H_ee": [[12000, 50], [50, 12300]],
    "H_ff": [[24100]],
    "mu_eg": [[1, 0.2], [0.3, 0.8]],
    "mu_fe": [[0.4, 1]],
}
COOLING = {"time": 500, "L_gg": [[0, 1], [0, 0]], "L_ee": [[0, "1j"], [0, 0]], "L_ff": [[0.5]]}
DECAY = {"time": 900, "L_ge": [[1, 0], [0.5, 1]], "L_ef": [[1], [2]]}


def test_the_jumps_of_blocks():
    system = system_of({"blocks": BLOCKS | {"jumps": [DECAY, {"time": 700, "L_ef": [[0], [1]]}, COOLING]}})
    model = system._build([], doubles=True)
    cooling, _, decay = model.jumps
    np.testing.assert_allclose(dense(model, cooling, "ee"), np.array([[0, 1j], [0, 0]]) / np.sqrt(500))
    np.testing.assert_allclose(dense(model, decay, "ge"), np.array(DECAY["L_ge"]) / 30)
    np.testing.assert_allclose(dense(model, decay, "ef"), np.array(DECAY["L_ef"]) / 30)
    assert system._decays and system._offsets == {"g": 100, "e": 12150, "f": 24200}
    assert model.hamiltonian["f"].tolist() == [[-100]]

    for lower in (system, system._without_f([])[0]):
        assert [set(jump.blocks) for jump in lower._build([], doubles=False).jumps] == [{"gg", "ee"}, {"ge"}]


def test_only_the_jumps_within_g_belong_to_the_ground_state():
    plain, decaying, cooling = (
        system_of({"blocks": BLOCKS | {"jumps": j}}) for j in ([], [DECAY], [COOLING])
    )
    assert plain._ground == decaying._ground != cooling._ground
    assert cooling._has_jumps and not cooling._decays and cooling._offsets == plain._offsets
