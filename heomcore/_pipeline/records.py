"""Stage results as labelled arrays, and back."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from heomcore._dynamics.factors import Trajectory
from heomcore._dynamics.fock import FockBasis
from heomcore._dynamics.hierarchy import Hierarchy
from heomcore._dynamics.modes import build_modes
from heomcore._model import Model
from heomcore._pipeline.labels import time_coordinate
from heomcore._pipeline.results import expansions_of
from heomcore._record import Record, Variable
from heomcore._response.common_mode import Envelope
from heomcore._response.problem import Problem

_ADO_DIMS = ("ado", "ket", "bra")


def choice_record(problem: Problem, hierarchy: Hierarchy, magnification: float) -> Record:
    pade, expansions, _ = problem.expansions
    terms = np.zeros((2, len(expansions), max((len(e.rates) for e in expansions), default=0)), complex)
    for bath, expansion in enumerate(expansions):
        terms[:, bath, : len(expansion.rates)] = expansion.amplitudes, expansion.rates
    noise = np.array([expansion.white_noise for expansion in expansions], float)
    variables = {
        "bath_amplitude": Variable(("bath", "term"), terms[0], "amplitude c of a term of C(t)", "cm-2"),
        "bath_rate": Variable(
            ("bath", "term"), terms[1], "rate of a term of C(t); 0 where there is none", "cm-1"
        ),
        "bath_white_noise": Variable(("bath",), noise, "white-noise residue", "cm-1"),
        "occupation": Variable(("ado", "mode"), hierarchy.occupations, "index n of each ADO"),
        "fock_pair": Variable(
            ("pair",), hierarchy.modes.fock_pairs, "first mode of a pair in its Fock basis"
        ),
        "balanced_group": Variable(
            ("balanced",), np.array(hierarchy.modes.balanced, int), "group of balanced modes"
        ),
    }
    for delay, (times, heights) in problem.envelopes.items():
        variables[delay] = time_coordinate(delay, times)
        variables[f"{delay}_envelope"] = Variable((delay,), heights, "most that the common mode leaves")
    if "t1" in problem.envelopes:
        lineshape = problem.common_mode.lineshape(problem.time["t1"])
        variables["common_lineshape"] = Variable(("t1",), lineshape, "g(t) of the common mode")
    attrs = {"pade_order": pade, "filter": problem.threshold, "terminated": int(hierarchy.terminated)}
    return Record(variables, attrs | {"magnification": magnification})


def hierarchy_of(choice: Record, model: Model) -> Hierarchy:
    modes = build_modes(model.couplings, expansions_of(choice)).with_fock_pairs(choice["fock_pair"])
    modes = replace(modes, balanced=tuple(choice["balanced_group"].tolist()))
    return Hierarchy(modes, choice["occupation"], bool(choice.attrs["terminated"]))


def fock_basis_of(choice: Record) -> FockBasis:
    """Format 1 has no pairs in a Fock basis."""
    pairs = choice["fock_pair"] if "fock_pair" in choice.variables else np.zeros(0, int)
    return FockBasis(choice["occupation"], pairs)


def envelopes_of(choice: Record) -> dict[str, Envelope]:
    delays = (delay for delay in ("t1", "t3") if f"{delay}_envelope" in choice.variables)
    return {delay: Envelope(choice[delay], choice[f"{delay}_envelope"]) for delay in delays}


def state_record(state: np.ndarray) -> Record:
    return Record({"state": Variable(_ADO_DIMS, state, "equilibrium ADOs")})


def trajectory_record(result: Trajectory, delay: str, times: np.ndarray, sources: tuple[str, ...]) -> Record:
    variables = {
        delay: time_coordinate(delay, times),
        "coefficient": Variable((delay, *sources, "rank"), result.coefficients, "share of each basis vector"),
        "basis": Variable(("rank", *_ADO_DIMS), result.basis, "weighted basis of the trajectory's ADOs"),
        "active_ados": Variable((delay,), result.active, "ADOs that the filter kept"),
    }
    return Record(variables, {"compression_loss": result.loss})


def trajectory_of(record: Record) -> Trajectory:
    loss = float(record.attrs["compression_loss"])
    return Trajectory(record["coefficient"], record["basis"], record["active_ados"], loss)


def fingerprint(result: Trajectory) -> str:
    """A basis is not unique: computed again on another processor, the same trajectory may get another."""
    return hashlib.blake2b(np.ascontiguousarray(result.coefficients).tobytes(), digest_size=8).hexdigest()


def numbered(needs: Mapping[str, str], prefix: object) -> list[str]:
    """The tasks in the roles "<prefix> 0", "<prefix> 1", and so on."""
    return [needs[role] for n in range(len(needs)) if (role := f"{prefix} {n}") in needs]
