"""Seeded random studies for the accuracy survey, with every kind of thermal bath."""

from typing import Any

import numpy as np

CENTRE = 12000.0
_FEW_MODES = 10
KINDS = ("drude", "brownian", "modes", "ohmic", "lognormal", "b777")
DOUBLE_CROSSED = [45, -45, 90, 0]
POLARIZATIONS = (
    [0, 0, 0, 0],
    [0, 0, 0, 0],
    [0, 0, 90, 90],
    [0, 90, 0, 90],
    DOUBLE_CROSSED,
    [60, -60, 0, 0],
)


class _Dice:
    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def spread(self, low: float, high: float) -> float:
        """Even on a logarithmic scale."""
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.3g}")

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)


def _baths(kind: str, dice: _Dice) -> dict[str, dict[str, Any]]:
    spread = dice.spread
    if kind == "drude":
        return {"b": {"type": kind, "reorganization": spread(5, 300), "correlation_time": spread(20, 500)}}
    if kind == "ohmic":
        shape = {"cutoff": spread(40, 400), "power": float(dice.rng.choice([0.5, 1, 1, 2, 3]))}
        return {"b": {"type": kind, "reorganization": spread(10, 150), **shape}}
    if kind == "lognormal":
        shape = {"frequency": spread(20, 200), "width": spread(0.3, 0.9)}
        return {"b": {"type": kind, "huang_rhys": spread(0.1, 1), **shape}}
    if kind == "b777":
        return {"b": {"type": kind, "huang_rhys": spread(0.3, 1.3)}}
    solvent = {"type": "drude", "reorganization": spread(10, 150), "correlation_time": spread(40, 200)}
    if kind == "brownian":
        shape = {"frequency": spread(100, 1500), "damping": spread(10, 150)}
        return {"b": {"type": kind, "huang_rhys": spread(0.05, 1), **shape}, "solvent": solvent}
    count = round(spread(2, 60))
    weights = dice.rng.exponential(size=count)
    factors = spread(0.1, 1) * weights / weights.sum()
    rows = [[round(dice.rng.uniform(80, 1600)), round(float(s), 5), spread(8, 60)] for s in factors]
    return {"b": {"type": kind, "table": rows}, "solvent": solvent}


def random_study(seed: int) -> dict[str, Any]:
    """The kinds of bath take turns. Tolerances are tighter where users can afford them."""
    dice, kind = _Dice(seed), KINDS[seed % len(KINDS)]
    rng, spread = dice.rng, dice.spread
    sites = int(rng.choice([1, 2, 3], p=[0.08, 0.67, 0.25]))
    coupled = sites > 1 and dice.chance(0.6)
    baths = _baths(kind, dice)
    if sites > 1 and dice.chance(0.2):
        baths["b"]["correlation"] = round(rng.uniform(-0.4, 0.9), 2)
    tolerances = [1e-2, 1e-3, 1e-3, 1e-4] if kind == "drude" else [1e-2, 1e-2, 1e-3]
    if kind != "drude" and (sites == 3 or kind == "modes"):
        tolerances = [3e-2, 3e-2 if len(baths["b"].get("table", ())) > _FEW_MODES else 1e-2]
    grid = {"stop": 400, "step": 5} if kind in ("brownian", "modes") else {"stop": 600, "step": 10}
    return {
        "temperature": spread(10, 400),
        "system": {
            "site_energies": (CENTRE + rng.uniform(-200, 200, sites)).round().tolist(),
            "V": float(rng.choice([-1, 1])) * spread(20, 400) * coupled,
            "U": round(rng.uniform(-200, 200)) * (sites > 1),
            "dipoles": (rng.choice([-1, 1], sites) * rng.uniform(0.3, 1, sites)).round(2).tolist(),
        },
        "baths": baths,
        "time": {"t1": grid, "t3": grid, "t2": [0, spread(30, 300), spread(400, 2000)]},
        "frequency": {"reference": CENTRE, "start": CENTRE - 800, "stop": CENTRE + 800, "step": 100},
        "numerics": {"tolerance": float(rng.choice(tolerances))},
        "execution": {"threads": 1, "memory_limit": 6},
    }


def random_experiment(seed: int) -> dict[str, Any]:
    """The same model with every signal that it can give, and often with vector dipoles or automatic grids."""
    study, dice = random_study(seed), _Dice(seed, 2)
    rng, system = dice.rng, study["system"]
    sites = len(system["dipoles"])
    study["signals"] = [
        "rephasing",
        "nonrephasing",
        "absorptive",
        "double_quantum",
        "absorption",
        "pump_probe",
    ]
    study["signals"] += ["fluorescence"] * dice.chance(0.3)
    study["frequency"] = {"reference": CENTRE}
    system["U"] *= dice.chance(0.7)
    if sites > 1 and dice.chance(0.6):
        directions = rng.normal(size=(sites, 3))
        directions *= (system["dipoles"] / np.linalg.norm(directions, axis=1))[:, None]
        system |= {"dipoles": directions.round(2).tolist(), "positions": rng.normal(size=(sites, 3)).tolist()}
        study["polarization"] = POLARIZATIONS[rng.integers(len(POLARIZATIONS))]
        study["orientation"] = "fixed" if dice.chance(0.15) else "isotropic"
        study["signals"] += ["circular_dichroism"] * (bool(system["V"]) and study["orientation"] != "fixed")
    bath = study["baths"]["b"]
    dephases = "solvent" in study["baths"] or bath["type"] == "drude" or bath.get("power", 2) <= 1
    if dice.chance(0.35) and dephases:  # otherwise a zero-phonon line never decays
        study["time"] = {"t1": "auto", "t3": "auto", "t2": study["time"]["t2"][:2]}
    return study


def random_aggregate(seed: int) -> dict[str, Any]:
    """Five to ten point dipoles on a ring, on a helix or in a heap, with a Drude bath on each."""
    dice = _Dice(seed, 3)
    rng, spread, shape = dice.rng, dice.spread, ("ring", "helix", "heap")[seed % 3]
    sites = int(rng.integers(5, 11))
    turns = np.exp(1j * np.arange(sites) * (2 * np.pi / sites if shape == "ring" else rng.uniform(0.3, 2)))
    around, tilt = turns * np.exp(1j * rng.uniform(0, np.pi)), rng.uniform(0, 0.8)
    positions = np.c_[turns.real, turns.imag, np.arange(sites) * (shape != "ring")]
    dipoles = np.c_[around.real, around.imag, np.full(sites, tilt)]
    if shape == "heap":
        corners = np.array(np.unravel_index(rng.choice(18, sites, replace=False), (3, 3, 2))).T
        positions, dipoles = corners + rng.uniform(-0.15, 0.15, (sites, 3)), rng.normal(size=(sites, 3))
    dipoles /= np.linalg.norm(dipoles, axis=1)[:, None]
    apart = positions[:, None] - positions
    distances = np.linalg.norm(apart, axis=2) + np.eye(sites)
    along = np.einsum("mna,ma->mn", apart, dipoles) / distances
    couplings = (dipoles @ dipoles.T + 3 * along * along.T) / distances**3 * (1 - np.eye(sites))
    grid = {"stop": 320, "step": 8}
    return {
        "temperature": spread(70, 320),
        "system": {
            "site_energies": (CENTRE + spread(20, 250) * rng.uniform(-1, 1, sites)).round().tolist(),
            "V": (couplings * spread(30, 250) / np.abs(couplings).max()).round(1).tolist(),
            "dipoles": dipoles.round(3).tolist(),
        },
        "baths": {
            "b": {"type": "drude", "reorganization": spread(20, 150), "correlation_time": spread(25, 150)}
        },
        "signals": ["rephasing", "nonrephasing", "absorptive", "absorption", "pump_probe"],
        "polarization": POLARIZATIONS[rng.integers(4)],
        "time": {"t1": grid, "t3": grid, "t2": [0, spread(30, 200), spread(300, 1000)]},
        "frequency": {"reference": CENTRE},
        "numerics": {"tolerance": float(rng.choice([3e-2, 3e-2, 1e-2]))},
        "execution": {"threads": 1, "memory_limit": 6},
    }


def random_laser(seed: int) -> dict[str, Any]:
    """`random_experiment` under finite pulses, which are sometimes narrow, chirped or of two colours."""
    study, dice = random_experiment(seed), _Dice(seed, 4)

    def pulse() -> dict[str, float]:
        duration = dice.spread(8, 60)
        chirp = dice.rng.uniform(-0.5, 0.5) * duration**2 * dice.chance(0.4)
        return {
            "center": round(CENTRE + dice.rng.uniform(-350, 350)),
            "duration": duration,
            "chirp": round(chirp),
        }

    pump = pulse()
    signals = ["rephasing", "nonrephasing", "absorptive", "pump_probe"] + ["double_quantum"] * dice.chance(
        0.3
    )
    return study | {"pulses": [pump, pump, pulse()] if dice.chance(0.3) else pump, "signals": signals}


def random_hidden_modes(seed: int) -> dict[str, Any]:
    """A dimer with a list of modes, seen through a laser near its 0–0 lines, through a window, or both.

    Every third has uncoupled sites and U = 0, so that it is the sum of two monomers, which are exact.
    """
    dice = _Dice(seed, 10)
    rng, spread = dice.rng, dice.spread
    count, is_coupled = round(spread(6, 60)), seed % 3 > 0
    frequencies, weights = rng.uniform(40, 1650, count).round(), rng.exponential(size=count)
    factors = (spread(0.15, 0.8) * weights / weights.sum()).round(5)
    rows = np.c_[frequencies, factors, np.full(count, spread(5, 30))].tolist()
    origin = round(CENTRE - frequencies @ factors)  # the 0–0 line of a site at CENTRE
    dipoles = rng.normal(size=(2, 3 if dice.chance(0.4) else 1))
    dipoles *= (rng.uniform(0.4, 1, 2) / np.linalg.norm(dipoles, axis=1))[:, None]
    signals = [["absorptive"], ["rephasing", "nonrephasing"], ["pump_probe"], ["absorptive", "absorption"]]
    study = {
        "temperature": spread(40, 300),
        "system": {
            "site_energies": (CENTRE + rng.uniform(-200, 200, 2)).round().tolist(),
            "V": float(rng.choice([-1, 1])) * spread(20, 250) * is_coupled,
            "U": round(rng.uniform(-150, 150)) * (is_coupled and dice.chance(0.4)),
            "dipoles": np.squeeze(dipoles.round(2)).tolist(),
        },
        "baths": {
            "b": {"type": "modes", "table": rows},
            "solvent": {
                "type": "drude",
                "reorganization": spread(20, 100),
                "correlation_time": spread(40, 150),
            },
        },
        "signals": signals[rng.integers(len(signals))],
        "time": {
            "t1": {"stop": 400, "step": 5},
            "t2": [0 if dice.chance(0.4) else spread(30, 100), spread(120, 300), spread(350, 700)],
            "t3": {"stop": 400, "step": 5},
        },
        "frequency": {"reference": CENTRE, "start": origin - 500, "stop": origin + 500, "step": 20},
        "numerics": {"tolerance": float(rng.choice([2e-2, 3e-2, 5e-2]))},
        "execution": {"threads": 1, "memory_limit": 6},
    }
    if dice.chance(0.2):
        return study
    window = study["frequency"] if dice.chance(0.6) else {"reference": CENTRE}
    pulses = {"center": origin + round(rng.uniform(-250, 350)), "duration": spread(15, 50)}
    return study | {"pulses": pulses, "frequency": window}


def random_transfer(seed: int) -> dict[str, Any]:
    """Populations in a coupled dimer or trimer with any bath, or for every fourth seed in an aggregate."""
    study, dice = (random_study(seed) if seed % 4 else random_aggregate(seed)), _Dice(seed, 5)
    system = study["system"]
    if len(system["site_energies"]) == 1:
        system = {"site_energies": [CENTRE, CENTRE + 100], "V": 0}
    start = {
        "site" if dice.chance(0.6) else "exciton": int(dice.rng.integers(len(system["site_energies"]))) + 1
    }
    return study | {
        "system": system | {"V": system["V"] or dice.spread(20, 400)},
        "signals": ["populations"],
        "initial_state": start,
        "time": {"t2": np.linspace(0, dice.spread(300, 5000), 101).tolist()},
    }


def _dephasing_experiment(seed: int) -> dict[str, Any]:
    """One or two sites whose response decays, with a Drude bath and perhaps a mode, on automatic grids."""
    study = random_experiment(len(KINDS) * seed + seed % 2)
    study["signals"] = [name for name in study["signals"] if name != "circular_dichroism"]
    study["time"] = {"t2": study["time"]["t2"][:2]}
    system = study["system"]
    system |= {key: system[key][:2] for key in ("site_energies", "dipoles", "positions") if key in system}
    system["V"] *= "solvent" not in study["baths"]  # with a mode, a tighter run would take too long
    drude = study["baths"].get("solvent", study["baths"]["b"])  # so would the long grids of sharper lines
    drude["reorganization"] = max(drude["reorganization"], 20)
    return study | {"temperature": max(study["temperature"], 60), "numerics": {"tolerance": 1e-2}}


def random_defaults(seed: int) -> dict[str, Any]:
    """A study that sets only its physics and its signals."""
    return _dephasing_experiment(seed) | {"numerics": {"tolerance": 1e-3}, "time": {"t2": [0]}}


def random_grids(seed: int) -> dict[str, Any]:
    """Time grids that are given, from far too coarse or short to ample, and for a third of them apodized."""
    study, dice = _dephasing_experiment(seed), _Dice(seed, 6)

    def grid() -> dict[str, float]:
        step = round(dice.spread(2, 30))
        return {"stop": step * int(np.clip(dice.spread(40, 1500) / step, 4, 200)), "step": step}

    first = grid()
    study["time"] |= {"t1": first, "t3": first if dice.chance(0.6) else grid()}
    study["frequency"]["apodization"] = "cosine" if dice.chance(0.3) else "none"
    return study


def random_vibration(seed: int) -> dict[str, Any]:
    """One or two sites with an undamped mode, whose levels are on auto or, for odd seeds, given.

    The lines are broad, and most dimers share their bath, since a tighter run has very many states.
    """
    dice = _Dice(seed, 7)
    rng, spread, sites = dice.rng, dice.spread, 1 if dice.chance(0.3) else 2
    mode = {"frequency": spread(400, 1500), "huang_rhys": spread(0.03, 1.5 if sites == 1 else 0.25)}
    mode |= {"levels": int(rng.integers(2, 7 if sites == 1 else 5))} if seed % 2 else {}
    bath = {"type": "drude", "reorganization": spread(60, 200), "correlation_time": spread(50, 200)}
    signals = ["rephasing", "nonrephasing", "absorptive", "absorption", "pump_probe"]
    return {
        "temperature": spread(150, 300),
        "system": {
            "site_energies": (CENTRE + rng.uniform(-200, 200, sites)).round().tolist(),
            "V": float(rng.choice([-1, 1])) * spread(50, 600) * (sites > 1 and dice.chance(0.7)),
            "U": round(rng.uniform(-200, 200)) * (sites > 1),
            "dipoles": rng.uniform(0.3, 1, sites).round(2).tolist(),
            "vibrations": {"mode": mode},
        },
        "baths": {"b": bath | ({"correlation": 1} if sites > 1 and dice.chance(0.75) else {})},
        "signals": signals + ["double_quantum"] * (sites > 1) + ["fluorescence"] * dice.chance(0.3),
        "time": {"t2": [0, spread(30, 150)]},
        "frequency": {"reference": CENTRE},
        "numerics": {"tolerance": 1e-2 if sites > 1 else 1e-3},
        "execution": {"threads": 1, "memory_limit": 6},
    }


def random_disorder(seed: int) -> dict[str, Any]:
    """Disorder with an automatic number of samples or, for odd seeds, with a few."""
    study, dice = _dephasing_experiment(2 * seed), _Dice(seed, 8)
    disorder = {"sigma": dice.spread(20, 200), "seed": seed}
    disorder |= {"samples": round(dice.spread(8, 200))} if seed % 2 else {"tolerance": 0.03}
    signals = [name for name in study["signals"] if name != "fluorescence"]  # it has no closed form
    return study | {"disorder": disorder, "signals": signals}


def random_decay(seed: int) -> dict[str, Any]:
    """`random_experiment` on one or two pigments, with lifetimes from 30 fs to 10 ns.

    Some have a transfer, a dark state, a cavity, action detection, finite pulses or a long wait.
    """
    study, dice = (random_laser if seed % 5 == 0 else random_experiment)(seed), _Dice(seed, 9)
    rng, spread, system = dice.rng, dice.spread, study["system"]
    has_state = dice.chance(0.35)
    if table := study["baths"]["b"].get("table"):  # or else a tighter run would take too long
        del table[_FEW_MODES // 2 :]
    pigments = min(len(system["dipoles"]), 1 if has_state else 2)
    system |= {
        key: system[key][:pigments] for key in ("site_energies", "dipoles", "positions") if key in system
    }
    if pigments == 1:
        study["baths"]["b"].pop("correlation", None)
        if study.get("polarization") in POLARIZATIONS[4:]:  # parallel dipoles would give no signal at all
            study["polarization"] = [0, 0, 90, 90]
        study["signals"] = [name for name in study["signals"] if name != "circular_dichroism"]
        system |= {"V": 0, "U": 0} | (
            {"overtones": {"anharmonicity": spread(10, 300)}} if dice.chance(0.4) else {}
        )
    if has_state:
        state = {"energy": round(CENTRE + rng.uniform(-400, 200)), "couplings": {1: spread(20, 200)}}
        cavity = {"harmonic": True, "bath_scale": 0, "dipole": system["dipoles"][0]}
        system["states"] = {
            "x": state | (cavity if dice.chance(0.4) else {"occupies": [1], "bath_scale": spread(1, 2)})
        }
    sites = pigments + has_state
    system["lifetimes"] = {site: spread(30, 1e7 if dice.chance(0.5) else 1e4) for site in range(1, sites + 1)}
    if sites > 1 and dice.chance(0.4):
        source = int(rng.integers(1, 3))
        system["transfers"] = [{"from": source, "to": 3 - source, "time": spread(50, 1e4)}]
    if dice.chance(0.3):
        study["detection"] = {"double_yield": float(rng.choice([1, 1, 1.5]))}
    if dice.chance(0.25):
        study["time"]["t2"].append(spread(5e3, 1e5))
    if "pulses" not in study and dice.chance(0.25):
        study |= {"signals": [*study["signals"], "populations"], "initial_state": {"site": 1}}
    return study | {"numerics": {"tolerance": max(study["numerics"]["tolerance"], 1e-3)}}


def random_pins(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 1])
    pins = {
        "pade": int(rng.integers(0, 3)),
        "depth": int(rng.integers(3, 8)),
        "filter": float(rng.choice([0, 2e-5, 1e-3])),
    }
    return pins if rng.random() < 0.7 else {"pade": pins["pade"]}
