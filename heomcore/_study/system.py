"""The canonical form of `system`: one Hamiltonian table whichever way it was given, or general blocks."""

from itertools import combinations
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._model import encode_matrix
from heomcore._study import limits, schema, tables
from heomcore._study.grids import check_number
from heomcore._study.tables import named
from heomcore._study.text import counted


def canonical_system(system: schema.System) -> dict[str, Any]:
    if system.blocks is not None:
        for key in sorted(system.model_fields_set - {"blocks"}):
            raise StudyError(
                f"system.{key} cannot go with system.blocks, which is the whole model. Remove one."
            )
        return {"blocks": _blocks(system.blocks)}
    hamiltonian, origin = _one_exciton(system)
    count = len(hamiltonian)
    sites = f"{origin} {counted(count, 'site')}"
    uniform, pairs = _interaction(system.U, count, sites)
    modes = [mode for _, mode in named_vibrations(system, count)]
    _check_files_agree(system)
    return {
        "hamiltonian": encode_matrix(hamiltonian),
        "U": uniform,
        "U_pairs": pairs,
        "dipoles": encode_matrix(_dipoles(system.dipoles, count, sites)),
        "positions": None
        if system.positions is None
        else encode_matrix(_positions(system.positions, count, sites)),
        "vibrations": sorted(modes, key=lambda mode: tuple(mode.values())),
    }


def _check_files_agree(system: schema.System) -> None:
    """Sites are matched by position, so labels must not say otherwise."""
    found = [
        (f"system.{key} ({t.file})", t.found) for key, t in system if isinstance(t, tables.Rows) and t.found
    ]
    for (first, one), (second, other) in combinations(found, 2):
        if one.labels != other.labels and sorted(one.labels) == sorted(other.labels):
            raise StudyError(
                f"{first} and {second} list the same sites in different orders. Sort one of them."
            )
        if all(repr(table.rows[0]) == "[0]" and len(table.rows[-1]) == 1 for table in (one, other)):
            raise StudyError(
                f"{first} and {second} both start with 0, which may be the header that pandas writes. "
                "Remove that line, or if it is a site, write 0.0."
            )


def site_list(sites: list[int] | None, count: int, where: str) -> list[int]:
    if sites is None:
        return list(range(1, count + 1))
    if not sites:
        raise StudyError(f"{where} is empty. List at least one site, or leave it out to mean all.")
    if max(sites) > count:
        raise StudyError(
            f"{where} names site {max(sites)}, but the system has {counted(count, 'site')}. "
            f"Give sites from 1 to {count}."
        )
    if len(set(sites)) < len(sites):
        raise StudyError(f"{where} names a site twice. List each site once.")
    return sorted(sites)


def named_vibrations(system: schema.System, count: int) -> list[tuple[str, dict[str, Any]]]:
    """The modes that matter: one that is not displaced changes no signal."""
    modes = []
    for name, mode in system.vibrations.items():
        sites = site_list(mode.sites, count, f"system.vibrations.{name}.sites")
        if mode.huang_rhys > 0:
            modes.append((name, dict(mode) | {"sites": sites}))
    return modes


def _one_exciton(system: schema.System) -> tuple[np.ndarray, str]:
    """The Hamiltonian, and the words for the setting that fixed its size."""
    if system.hamiltonian is not None:
        for key in sorted(system.model_fields_set & {"site_energies", "V"}):
            raise StudyError(
                f"system.{key} cannot go with system.hamiltonian, which holds the energies and couplings. "
                "Remove one; system.coupling_scale varies the couplings of a table."
            )
        origin = f"{named(system.hamiltonian, 'system.hamiltonian')} has"
        matrix = tables.hermitian(system.hamiltonian, "system.hamiltonian")
        energies = matrix.diagonal().real
        _check_count(len(energies), origin)
    elif system.site_energies is not None:
        where = named(system.site_energies, "system.site_energies")
        origin = f"{where} lists"
        table = tables.real_matrix(system.site_energies, "system.site_energies")
        if min(table.shape) > 1:
            raise StudyError(
                f"{where} has several rows and columns. Give one energy a site, or a hamiltonian."
            )
        energies = table.ravel()
        _check_count(len(energies), origin)
        matrix = _transfer(system.V, len(energies), f"{origin} {counted(len(energies), 'site')}")
    else:
        raise StudyError("system.site_energies is missing. Give it, or system.hamiltonian, or system.blocks.")
    matrix = matrix * system.coupling_scale
    np.fill_diagonal(matrix, energies)
    return matrix, origin


def _check_count(count: int, origin: str) -> None:
    if count > limits.SITES:
        raise StudyError(f"{origin} {count:,} sites; the limit is {limits.SITES:,}. Use fewer sites.")


def _transfer(coupling: Any, count: int, sites: str) -> np.ndarray:
    if isinstance(coupling, list):
        return _pair_table(coupling, "system.V", count, sites)
    check_number(coupling, "system.V")
    return coupling * (np.eye(count, k=1) + np.eye(count, k=-1))


def _interaction(interaction: Any, count: int, sites: str) -> tuple[float, Any]:
    """U as a uniform shift where possible, since points that differ in that alone share all propagation."""
    if not isinstance(interaction, list):
        check_number(interaction, "system.U")
        return float(interaction) + 0.0, None
    matrix = tables.require_real(_pair_table(interaction, "system.U", count, sites), "system.U")
    values = set(matrix[np.triu_indices(count, 1)].tolist()) or {0.0}
    return (values.pop() + 0.0, None) if len(values) == 1 else (0.0, encode_matrix(matrix))


def _pair_table(table: list[Any], key: str, count: int, sites: str) -> np.ndarray:
    matrix = tables.hermitian(table, key)
    if len(matrix) != count:
        raise StudyError(
            f"{named(table, key)} has {counted(len(matrix), 'row')}, but {sites}. "
            "Give a row and a column for each site, with zeros on the diagonal."
        )
    if matrix.diagonal().any():
        site = np.flatnonzero(matrix.diagonal())[0]
        raise StudyError(
            f"{named(table, key)} has {matrix[site, site].real:g} on its diagonal, in row {site + 1}. "
            "It joins different sites only: set the diagonal to 0."
        )
    return matrix


def _dipoles(table: Any, count: int, sites: str) -> np.ndarray:
    if table is None:
        raise StudyError("system.dipoles is missing. Give a number or an [x, y, z] for each site.")
    dipoles, where = tables.real_matrix(table, "system.dipoles"), named(table, "system.dipoles")
    dipoles = _without_column_numbers(dipoles, table, count)
    if dipoles.shape == (1, count):
        if count == 3:
            raise StudyError(
                f"{where} is one row of three numbers, which may be one vector or three scalars, "
                f"and {sites}. Give one row a site."
            )
        dipoles = dipoles.T
    if len(dipoles) != count:
        raise StudyError(f"{where} has {counted(len(dipoles), 'row')}, but {sites}. Give one dipole a site.")
    if dipoles.shape[1] not in (1, 3):
        raise StudyError(
            f"{where} has {dipoles.shape[1]} columns. Give a number or an [x, y, z] for each site."
        )
    _check_bright(dipoles, where)
    return dipoles


def _without_column_numbers(matrix: np.ndarray, table: Any, count: int) -> np.ndarray:
    """pandas heads columns 0, 1, 2. Only the number of sites tells that line of a file from a vector."""
    is_header = len(matrix) == count + 1 and matrix[0].tolist() in ([0], [0, 1, 2], [1, 2, 3])
    return matrix[1:] if is_header and isinstance(table, tables.Rows) and table.file else matrix


def _check_bright(dipoles: np.ndarray, where: str) -> None:
    if not dipoles.any():
        raise StudyError(f"{where} is all zero, so there is no signal. Give at least one dipole that is not.")


def _positions(table: Any, count: int, sites: str) -> np.ndarray:
    positions, where = tables.real_matrix(table, "system.positions"), named(table, "system.positions")
    positions = _without_column_numbers(positions, table, count)
    if positions.shape != (count, 3):
        raise StudyError(
            f"{where} has {counted(len(positions), 'row')} of {counted(positions.shape[1], 'number')}, "
            f"but {sites}. Give one [x, y, z] a site."
        )
    return positions


def _blocks(blocks: schema.Blocks) -> dict[str, Any]:
    if (blocks.H_ff is None) != (blocks.mu_fe is None):
        absent, present = ("H_ff", "mu_fe") if blocks.H_ff is None else ("mu_fe", "H_ff")
        raise StudyError(f"system.blocks.{absent} is missing, but {present} is given. Give both or neither.")
    matrices = {
        key: (tables.hermitian if key.startswith("H") else tables.any_matrix)(table, f"system.blocks.{key}")
        for key, table in blocks
        if table is not None
    }
    for key, upper, lower in (("mu_eg", "H_ee", "H_gg"), ("mu_fe", "H_ff", "H_ee")):
        if key in matrices and matrices[key].shape != (len(matrices[upper]), len(matrices[lower])):
            rows, columns = matrices[key].shape
            raise StudyError(
                f"{named(getattr(blocks, key), f'system.blocks.{key}')} is {rows} × {columns}. Give "
                f"{len(matrices[upper])} × {len(matrices[lower])}: a row for each state of {upper} and a "
                f"column for each state of {lower}."
            )
    _check_bright(matrices["mu_eg"], "system.blocks.mu_eg")
    return {key: encode_matrix(matrices[key]) if key in matrices else None for key, _ in blocks}
