"""Whole light-harvesting complexes and ensembles: their cost, and checks that share nothing with the run."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from references import diagrams

from benchmarks import exact
from benchmarks.rows import CHECKOUT, GIB, Row, accuracy, largest_error, simulate, standard_study
from benchmarks.samples import Targets, timed, timed_rows
from benchmarks.workflow import idle_start, measure

_B800 = np.arange(27) % 3 == 1
_SPECTRA = ("rephasing", "nonrephasing", "absorptive", "absorption")


def _targets() -> Targets:
    limits = {"fmo_disorder": (30, 2), "lhcii": (15, 1.5), "b850": (70, 4), "lh2": (450, 6)}
    return {name: (standard_study(f"samples/{name}"), *most) for name, most in limits.items()}


def complexes() -> Iterator[Row]:
    return timed_rows(_targets())


def _ceiling() -> Row:
    """What the machine's second core gives to two runs that share nothing."""
    study = standard_study("samples/lhcii")
    alone = timed(study, CHECKOUT)["seconds"]
    with ThreadPoolExecutor(2) as pool:
        both = max(own["seconds"] for own in pool.map(timed, [study] * 2, [CHECKOUT] * 2))
    return Row("Two runs of lhcii side by side", f"{2 * alone / both:.2f} times", f"one, {alone:.0f} s")


def two_cores() -> Iterator[Row]:
    idle_start()
    yield _ceiling()
    for name, (study, *_) in _targets().items():
        one, two = (measure(study, cores=cores) for cores in (1, 2))
        gain, disk = one.seconds / two.seconds, two.disk / GIB
        measured = f"{two.seconds:.0f} s, {gain:.2f} times as fast"
        yield Row(f"{name}: two cores", measured, f"one, {one.seconds:.0f} s", "at least 1.7", gain >= 1.7)
        measured = f"{disk:.2f} GiB; {two.memory / GIB:.2f} GiB of memory a job"
        yield Row(f"{name}: disk", measured, "", "at most 10 GiB", disk <= 10)


def ring(sites: int) -> dict[str, Any]:
    """The bath and the grids of `lh2`, on equal sites with tangential dipoles and coupled neighbours."""
    angles, neighbours = 2 * np.pi * np.arange(sites) / sites, np.roll(np.eye(sites), 1, axis=0)
    system = {
        "site_energies": [12250] * sites,
        "V": (-175 * (neighbours + neighbours.T)).tolist(),
        "dipoles": np.c_[-np.sin(angles), np.cos(angles), np.full(sites, 0.14)].round(4).tolist(),
    }
    return standard_study("samples/lh2", system=system)


def rings() -> Iterator[Row]:
    """The largest is out of reach at its tolerance, so it gets a budget."""
    for sites, budget in ((6, None), (9, None), (12, None), (18, None), (27, "10 min")):
        found = timed(ring(sites) | {"numerics": {"tolerance": 3e-2, "budget": budget}}, CHECKOUT)
        measured = f"{found['ados']:,} ADOs, {found['seconds']:.3g} s, {found['bytes'] / GIB:.2f} GiB"
        yield Row(f"Ring of {sites}", f"{measured}, estimated error {found['estimate']:.1e}")


def _lh2(sites: np.ndarray, coupled: np.ndarray | float = 1.0, **changes: object) -> dict[str, Any]:
    """With these sites in this order, and the couplings times a mask. Two waiting times keep it short."""
    study = standard_study("samples/lh2", **changes)
    hamiltonian, dipoles = (np.array(study["system"][key]) for key in ("hamiltonian", "dipoles"))
    couplings = (hamiltonian - np.diag(hamiltonian.diagonal())) * coupled
    return study | {
        "system": {
            "site_energies": hamiltonian.diagonal()[sites].tolist(),
            "V": couplings[np.ix_(sites, sites)].tolist(),
            "dipoles": dipoles[sites].tolist(),
        },
        "time": study["time"] | {"t2": [0, 100]},
        "frequency": {"reference": exact.CENTRE, "start": 11000, "stop": 13600, "step": 20},
    }


def _worst(found: xr.Dataset, truth: dict[str, np.ndarray]) -> float:
    return max(
        float(np.abs(found[name].values - truth[name]).max() / np.abs(truth[name]).max()) for name in _SPECTRA
    )


def independent() -> Iterator[Row]:
    everything = np.arange(27)
    study = _lh2(everything, 0.0)
    found, tolerance = simulate(study), study["numerics"]["tolerance"]
    delays = diagrams.Delays(found.t1.values, found.t2.values, found.t3.values)
    study = study | {
        "polarization": [0] * 4,
        "orientation": "isotropic",
        "system": study["system"] | {"U": 0},
    }
    spectra = exact.spectra(exact.uncoupled(study, delays), delays, found, is_continuous=False)
    truth = {name: values for name, (values, _) in spectra.items()}
    yield accuracy("lh2 without couplings", _worst(found, truth), "cumulants", tolerance)

    found = simulate(_lh2(everything, np.equal.outer(_B800, _B800)))
    parts = [
        simulate(_lh2(everything[own], numerics={"tolerance": tolerance / 3})) for own in (_B800, ~_B800)
    ]
    truth = {name: sum(part[name].values for part in parts) for name in _SPECTRA}
    yield accuracy("lh2, its rings apart", _worst(found, truth), "B800 + B850, at a third of that", tolerance)

    b850 = everything[~_B800]
    first, second = (simulate(_lh2(order)) for order in (b850, np.random.default_rng(0).permutation(b850)))
    yield accuracy("b850, relabelled", largest_error(second, first), "the file's order", tolerance)


BENCHMARKS = (complexes, two_cores, rings, independent)
