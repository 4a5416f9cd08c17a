"""What the rest of the package asks of a point's `system` and `baths`, whichever kind of model they hold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._model.aggregate import build_aggregate
from heomcore._model.blocks import Model
from heomcore._model.general import build_general, coupling_labels
from heomcore._model.matrices import mean_level, real_part
from heomcore._model.vibrations import count_states

MAX_STATES = 5000
"""The most states in one manifold. Blocks are dense, and one ADO of this size already takes 400 MB."""


def build_model(
    system: Mapping[str, Any],
    baths: Sequence[Mapping[str, Any]],
    *,
    doubles: bool,
    split: bool = False,
    site_shifts: np.ndarray | None = None,
) -> Model:
    """The blocks of one point, with f only if `doubles`. The couplings are the same with and without f.

    With `split`, an aggregate's common mode is not among them.
    `site_shifts` are added to an aggregate's site energies, and leave `offsets` where they are.
    """
    check_size(system, doubles=doubles)
    if "blocks" not in system:
        return build_aggregate(system, baths, doubles=doubles, split=split, site_shifts=site_shifts)
    if site_shifts is not None:
        raise ValueError("site_shifts need an aggregate: general blocks have no sites")
    return build_general(system["blocks"], baths, doubles=doubles)


def offsets(system: Mapping[str, Any]) -> dict[str, float]:
    """The scalar that `Model.hamiltonian` leaves out of each manifold. A uniform U acts only here."""
    if "blocks" not in system:
        mean = mean_level(system["hamiltonian"])
        return {"g": 0.0, "e": mean, "f": 2 * mean + system.get("U", 0.0)}
    blocks = system["blocks"]
    g, e = mean_level(blocks["H_gg"]), mean_level(blocks["H_ee"])
    return {"g": g, "e": e, "f": 2 * e - g if blocks.get("H_ff") is None else mean_level(blocks["H_ff"])}


def manifold_sizes(system: Mapping[str, Any]) -> dict[str, int]:
    """The number of states in g, e and f."""
    if "blocks" in system:
        return {u: len(real_part(system["blocks"].get(f"H_{u}{u}") or [])) for u in "gef"}
    sites = len(real_part(system["hamiltonian"]))
    vibrational = count_states(system.get("vibrations") or ())
    return {"g": vibrational, "e": sites * vibrational, "f": sites * (sites - 1) // 2 * vibrational}


def check_size(system: Mapping[str, Any], *, doubles: bool) -> None:
    """Refuse a model whose blocks could not be held, before any of them is allocated."""
    sizes = manifold_sizes(system)
    for u in "ef" if doubles else "e":
        if sizes[u] > MAX_STATES:
            count = f"{sizes[u]:,}" if sizes[u] < 10**12 else "over 10^12"
            remedy = (
                "Give the vibrations fewer levels or sites" if system.get("vibrations") else "Use fewer sites"
            )
            if u == "f":
                remedy += ", or ask for linear signals only"
            kind = "singly" if u == "e" else "doubly"
            raise StudyError(
                f"system has {count} {kind} excited states; the limit is {MAX_STATES:,}. {remedy}."
            )


def lower_manifolds(
    system: Mapping[str, Any], baths: Sequence[Mapping[str, Any]]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The settings without whatever only f depends on. They build the same g and e."""
    if "blocks" not in system:
        return _without(system, "U", "U_pairs"), [dict(bath) for bath in baths]
    lower_baths = [
        {**bath, "operator": _without(bath["operator"], "Q_ff"), "coupling": label}
        for bath, label in zip(baths, coupling_labels(baths), strict=True)
    ]
    return {"blocks": _without(system["blocks"], "H_ff", "mu_fe")}, lower_baths


def _without(mapping: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if key not in keys}
