"""Which columns of a table a setting needs. Names beat positions."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from heomcore._input.text import counted, show
from heomcore._input.units import Measure
from heomcore._tables.cells import Cell, are_real
from heomcore._tables.layout import CellGrid, counts
from heomcore._tables.titles import Title

ColumnChoice = dict[str, list[int]]  # by role, the columns that hold it

_REMEDIES = {
    "energy": "Give one number a site, or head the column of energies with 'energy'.",
    "dipole": "Give one number a site, or three under the titles x, y and z.",
    "length": "Give three numbers a site, under the titles x, y and z.",
    "spectrum": "Head the two columns omega and J.",
    "curve": "Give two columns: the frequency or the wavelength, and the intensity.",
    "modes": "Head the columns frequency, huang_rhys and optionally damping.",
}
_WANTED = {  # the sets of roles that will do, best first
    "energy": [["energy"], ["wavelength"]],
    "dipole": [["μx", "μy", "μz"], ["x", "y", "z"], ["dipole"]],
    "length": [["x", "y", "z"]],
    "spectrum": [["energy", "J"]],
    "modes": [["energy", "S", "damping"], ["energy", "S"]],
}
_MEASURED = re.compile("intens|count|signal|power|absor|extinct|emiss|fluor", re.IGNORECASE)


def choose_columns(grid: CellGrid, kind: str) -> tuple[CellGrid, ColumnChoice]:
    """`kind` is a key of `_REMEDIES`. The grid comes back with one row a site, point or mode."""
    if kind == "curve":
        return _curve(grid)
    across = {Title(label).role for label in grid.labels[:10]}
    is_named = any(title.role in sum(_WANTED[kind], []) for title in grid.titles)
    if not is_named and len(across - {"", "?"}) > 1 and (across >= {"x", "y"} or not across & {"", "?"}):
        grid = grid.transposed()
    while len(grid.columns) > 1 and grid.titles[0].role == "index":
        grid = _in_order(grid.without_index(), grid, kind)
    roles = [title.role for title in grid.titles]
    if roles == ["x"]:  # as R heads any vector
        return _by_position(grid, kind)
    is_one_row = len(grid.rows) == 1 and kind in ("energy", "dipole") and len(set(roles)) == 1
    if is_one_row and len(roles) > 1:
        return grid, {f"site {k + 1}": [k] for k in range(len(roles))}
    if set(roles) <= {""} or (set(roles) <= {"", "?"} and len(roles) == len(_WANTED[kind][-1]) < 3):
        return _by_position(grid, kind)
    return grid, _by_name(grid, kind)


def _curve(grid: CellGrid) -> tuple[CellGrid, ColumnChoice]:
    """A spectrometer may write more columns, and then their titles must tell."""
    if len(grid.rows) == 2 and len(grid.columns) > 4:
        grid = grid.transposed()
    while len(grid.columns) > 2 and grid.titles[0].role == "index":
        grid = grid.without_index()
    titles, places = grid.titles, range(len(grid.columns))
    axes = [k for k in places if titles[k].role in ("energy", "wavelength", "λ")]
    values = [k for k in places if k not in axes and _MEASURED.search(titles[k].text)]
    if len(titles) == 2:
        if len(axes) != 1:
            axes = [int(_is_monotonic(grid.column(1)) and not _is_monotonic(grid.column(0)))]
        values = [1 - axes[0]]
    if not axes or len(values) != 1:
        raise grid.rows[0].refusal(f"has {counted(len(titles), 'number')}. {_REMEDIES['curve']}")
    return grid, {"energy": axes[:1], "intensity": values}


def _by_name(grid: CellGrid, kind: str) -> ColumnChoice:
    roles = [title.role for title in grid.titles]
    usual = _WANTED[kind][-1]
    if len(roles) == len(usual) < 3 and kind != "modes":  # names may confirm the usual order
        roles = [name if role in ("", "?") else role for role, name in zip(roles, usual, strict=True)]
    for wanted in _WANTED[kind]:
        # A column that is left out must not be one that changes the meaning of the others.
        doubtful = {"", "?", "other"} if kind == "dipole" or wanted != _WANTED[kind][0] else set()
        if kind == "dipole" and wanted[0] != "μx":
            doubtful |= {"dipole", "x", "y", "z", "μx", "μy", "μz"} - set(wanted)
        if set(wanted) <= set(roles) and not doubtful & set(roles):
            return {name: [k for k, role in enumerate(roles) if role == name] for name in wanted}
    line = next((title.line for title in grid.titles if title.line), grid.rows[0])
    raise line.refusal(
        f"has the titles {show(', '.join(title.text for title in grid.titles))}, which do not say what each "
        f"column holds. {_REMEDIES[kind]}"
    )


def _by_position(grid: CellGrid, kind: str) -> tuple[CellGrid, ColumnChoice]:
    first, width = grid.column(0), len(grid.columns)
    if kind == "spectrum":
        if len(grid.rows) == 2 and width > 4:
            grid = grid.transposed()
        elif width > 2 and counts(first) and _is_monotonic(grid.column(1)):
            raise grid.rows[0].refusal(
                f"starts a column that counts 1 by 1, which may be ω or a row number. {_REMEDIES[kind]}"
            )
        elif width > 1 and len(first) > 4 and _is_monotonic(grid.column(1)) and not _is_monotonic(first):
            raise grid.rows[0].refusal(f"starts columns that seem to be J, then ω. {_REMEDIES[kind]}")
        grid = replace(grid, columns=grid.columns[:2], titles=grid.titles[:2])
    elif len(first) > 1 and counts(first) and width in ((3, 4) if kind == "modes" else (2, 4)):
        # 12 400 may be one number, and 0 1 a vector in the plane.
        is_plane = width == 2 and kind == "dipole" and {*first, *grid.column(1)} <= {0, 1, -1}
        if not is_plane and (min(first) <= 1 or (kind != "modes" and (width > 2 or min(first) >= 100))):
            grid = _in_order(grid.without_index(), grid, kind)
    for wanted in _WANTED[kind]:
        if len(wanted) == len(grid.columns):
            return grid, {name.removeprefix("μ"): [k] for k, name in enumerate(wanted)}
    widest = max(grid.rows, key=lambda row: len(row.cells))
    for cell in (row.at(k) for row in [widest] for k in grid.columns):
        if isinstance(cell, str):
            raise widest.not_a_number(cell)
    raise widest.refusal(f"has {counted(len(grid.columns), 'number')}, and no titles. {_REMEDIES[kind]}")


def _in_order(grid: CellGrid, numbered: CellGrid, kind: str) -> CellGrid:
    """Sites are numbered by their order in the file, so their own numbers must not say otherwise."""
    numbers = numbered.column(0)
    if kind not in ("spectrum", "modes") and counts(numbers) and min(numbers) <= 1:
        for row, (before, number) in zip(grid.rows[1:], pairwise(numbers), strict=True):
            if number < before:
                raise row.refusal(f"has site {number} after site {before}. Sort the rows.")
    return grid


def _is_monotonic(cells: list[Cell]) -> bool:
    values = [cell.value if isinstance(cell, Measure) else cell for cell in cells]
    return are_real(values) and sorted(set(values)) in (values, values[::-1])


def check_one_curve(grid: CellGrid, frequencies: list[float]) -> None:
    """Rows may come in any order, but a second sweep over ω is another data set."""
    steps = np.sign(np.diff(frequencies))
    back = 1 + np.flatnonzero(steps == (-1 if steps.sum() >= 0 else 1))
    has_gap = len({later.number - earlier.number for earlier, later in pairwise(grid.rows)}) > 1
    if len(back) and (has_gap or np.diff([0, *back, len(frequencies)]).min() >= 4):
        raise grid.rows[back[0]].refusal(
            "goes back in ω, as if a second data set began. Keep one, or sort it."
        )


def check_edges(grid: CellGrid, energies: list[float]) -> None:
    """A caption or note that ends in a number, or pandas' header 0, looks just like a site."""
    for k in (0, -1) if len(energies) > 2 else ():
        row, others = grid.rows[k], energies[1:] if k == 0 else energies[:-1]
        is_titled = k == 0 and grid.titles[0].role and len(row.cells) == len(row.numbers)
        is_apart = not min(others) / 3 < abs(energies[k]) < 3 * max(others)
        if is_apart and not is_titled and max(1000, 0.8 * max(others)) < min(others):
            raise row.refusal(
                f"has {show(row.text.strip())}, far from the other energies, so it may be a header or a "
                "note. Remove it, or if it is a site, give the energies in the study itself."
            )
