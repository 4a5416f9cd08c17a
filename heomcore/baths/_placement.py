"""Where a bath acts: on which sites and how correlated, or through which operator.

An aggregate's baths are placed by the keys `sites`, `shared` and `correlation`. The baths of general blocks
are placed by `operator`. `placed` checks those keys against the system and puts them in normal form, and
`in_order` sorts the baths. Two studies with the same physics then have equal baths in equal order, however
they were named and written, and so they share their stages.
"""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from heomcore._errors import StudyError
from heomcore._input import rows as tables
from heomcore._input.ranges import is_number
from heomcore._input.rows import Rows
from heomcore._input.sites import SiteList
from heomcore._input.text import counted, show
from heomcore.baths._base import Bath

_ROUNDING = 1e-12  # how far a computed correlation coefficient may miss its limits


def placed(bath: Bath, where: str, sites: SiteList | None, sizes: Mapping[str, int]) -> Bath | None:
    """Return a bath in normal form with its place spelled out, or None if it has no effect.

    `sites` are those of an aggregate, or None for general blocks. `sizes` gives the number of
    states in g, e and f, and `where` names the bath in messages.
    """
    found = _on_sites(bath._normal, where, sites) if sites else _on_blocks(bath._normal, where, sizes)
    return found if found and found._acts else None


def _on_sites(bath: Bath, where: str, all_sites: SiteList) -> Bath:
    """Return the bath with rising `sites`, and with a `correlation` only if `shared` cannot say the same.

    A bath that names no sites acts on each with the factor `bath_scale`, and not at all where that is 0.
    """
    if bath.operator is not None:
        remedy = "In an aggregate, give the bath sites instead."
        raise StudyError(f"{where}.operator needs system.blocks. {remedy}")
    if bath.sites is None:
        listed, scales = list(range(1, len(all_sites) + 1)), np.array(all_sites.bath_scales)
    else:
        listed = all_sites.listed(bath.sites, f"{where}.sites")
        scales = np.ones(len(listed))
    rows = [row for row in np.argsort(listed).tolist() if scales[row]]
    site_scales = tuple(scales[rows].tolist()) if (scales[rows] != 1).any() else ()
    bath = bath._with(sites=tuple(listed[row] for row in rows), _site_scales=site_scales)
    if bath.correlation is None:
        return bath._with(shared=bath.shared and len(rows) > 1)
    matrix = correlation_among(bath.correlation, scales > 0, f"{where}.correlation", "the bath")
    matrix = matrix[np.ix_(rows, rows)]
    is_shared = bool((matrix == 1).all())
    if bath.shared and not is_shared:
        raise StudyError(f"{where}.correlation cannot go with shared: true, which means 1. Keep one of them.")
    table = Rows.of(matrix) if not is_shared and np.triu(matrix, 1).any() else None
    return bath._with(shared=is_shared and len(rows) > 1, correlation=table)


def _on_blocks(bath: Bath, where: str, sizes: Mapping[str, int]) -> Bath | None:
    """Return the bath with the nonzero blocks of its operator as full matrices, or None if there are none."""
    for key in (key for key, _ in bath._given() if key in ("sites", "shared", "correlation")):
        raise StudyError(f"{where}.{key} cannot go with system.blocks, which has no sites. Give an operator.")
    if bath.operator is None or not (given := dict(bath.operator._given())):
        raise StudyError(f"{where}.operator is missing. With system.blocks, give any of Q_gg, Q_ee and Q_ff.")
    blocks = {}
    for key, table in given.items():
        matrix, size = tables.hermitian(table, f"{where}.operator.{key}"), sizes[key[-1]]
        if len(matrix) != size:
            raise StudyError(
                f"{tables.named(table, f'{where}.operator.{key}')} has {counted(len(matrix), 'row')}, "
                f"but system.blocks.H{key[1:]} has {size or 'none'}. Give both the same size."
            )
        blocks[key] = Rows.of(matrix) if matrix.any() else None
    return bath._with(operator=bath.operator._with(**blocks)) if any(blocks.values()) else None


def in_order(baths: Mapping[str, Bath]) -> dict[str, Bath]:
    """Sort placed baths by their content. A bath's name decides only between equal baths."""

    def content(name: str) -> tuple[str, list[Rows], str, str]:
        """Return a key that sorts a bath by its physics, and only then by its name."""
        bath = baths[name]
        strength = {"reorganization": None} if hasattr(bath, "reorganization") else {}
        keys = {"shared": False, **strength, **bath._as_mapping()}
        keys.pop("operator", None)
        keys |= {"~scales": bath._site_scales} if bath._site_scales else {}
        rows = [keys.pop(key) for key in bath._type_keys() if isinstance(keys.get(key), Rows)]  # slow as text
        operator = [getattr(bath.operator, key, None) for key in ("Q_gg", "Q_ee", "Q_ff")]
        # Q_ff counts last, so that changing it does not reorder the baths of the stages that leave f out.
        texts = [json.dumps(part, sort_keys=True, default=str) for part in ([keys, operator[:2]], operator)]
        return texts[0], rows, texts[1], name

    return {name: baths[name] for name in (sorted(baths, key=content) if len(baths) > 1 else baths)}


def covariances(baths: Sequence[Bath], sites: int, *, merge: bool) -> dict[int, np.ndarray]:
    """Return the covariance K_mn of each placed bath over all sites, by the bath's position in the list.

    K is defined in `_model.correlations`. With `merge`, baths that differ only in their strength and act on
    different sites count as one: the strongest of them, with K scaled on the sites of the others. A common
    mode can then be split off all of them together. Factors s_m on λ multiply K_mn by √(s_m s_n).
    """
    matrices: dict[int, np.ndarray] = {}
    strongest: dict[Bath, int] = {}  # the position of the strongest bath of each shape
    strengths = [getattr(bath, "reorganization", None) or 0.0 for bath in baths]
    for position, bath in sorted(enumerate(baths), key=lambda item: -strengths[item[0]]):
        rows, share = np.array(bath.sites, int) - 1, 1.0
        if merge and strengths[position]:
            host = strongest.setdefault(bath._unscaled, position)
            if host != position and not matrices[host][rows].any():
                position, share = host, strengths[position] / strengths[host]
        table = 1.0 if bath.shared else np.eye(len(rows)) if bath.correlation is None else bath.correlation
        scales = bath._site_scales or 1.0
        covariance = share * np.sqrt(np.multiply.outer(scales, scales)) * np.asarray(table)
        matrices.setdefault(position, np.zeros((sites, sites)))[np.ix_(rows, rows)] = covariance
    return dict(sorted(matrices.items()))


def correlation_among(given: object, fluctuates: np.ndarray, where: str, owner: str) -> np.ndarray:
    """Return the `correlation_matrix` of sites of which only some fluctuate, as the mask `fluctuates` says.

    A table has a row for every site. One number concerns only those that fluctuate, so that two pigments can
    be wholly anticorrelated beside a cavity.
    """
    if not is_number(given):
        return correlation_matrix(given, len(fluctuates), where, owner)
    matrix = np.eye(len(fluctuates))
    matrix[np.ix_(fluctuates, fluctuates)] = correlation_matrix(given, int(fluctuates.sum()), where, owner)
    return matrix


def correlation_matrix(given: object, count: int, where: str, owner: str) -> np.ndarray:
    """Return the correlation coefficients of `count` sites, from one number for all pairs or from a table.

    The matrix is checked to be symmetric and positive semidefinite, with a unit diagonal. Disorder has such a
    matrix too, so messages name the `owner` of the sites.
    """
    if is_number(given):
        lowest = -1 / max(count - 1, 1)  # the eigenvalues are 1 − ρ and 1 + (count − 1)ρ
        if not lowest - _ROUNDING <= given <= 1:
            raise StudyError(
                f"{where} is {show(given)}, which not every pair of {counted(count, 'site')} can have. "
                f"Give a number from {lowest:.12g} to 1."
            )
        return np.where(np.eye(count), 1.0, given + 0.0)
    if not isinstance(given, tuple):
        raise StudyError(f"{where} is {show(given)}. Give a number, a table, or a file's path.")
    named = tables.named(given, where)
    matrix = tables.require_real(tables.hermitian(given, where), named)
    if len(matrix) != count:
        raise StudyError(
            f"{named} has {counted(len(matrix), 'row')}, but {owner} has {counted(count, 'site')}. "
            "Give a row for each of its sites."
        )
    for row in np.flatnonzero(np.abs(matrix.diagonal() - 1) > _ROUNDING):
        raise StudyError(
            f"{named} has {matrix[row, row]:.12g} on the diagonal in row {row + 1}. "
            "Give correlation coefficients, with 1 on the diagonal."
        )
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING * count:
        raise StudyError(
            f"{named} has the eigenvalue {lowest:.3g}, so no fluctuations have these correlations. "
            "Give a positive semidefinite table, for example with smaller entries off the diagonal."
        )
    return np.where(np.abs(matrix - 1) <= _ROUNDING, 1.0, matrix) + 0.0
