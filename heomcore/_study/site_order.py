"""Putting all the labelled tables of a study in the order of its sites, once, as the study is loaded.

From then on, position n of any table is site n: in a sweep of `site_energies.2`, in a fit, and in the record
that a result stores, which keeps no labels. `systems._site_order` matches one table's labels with the sites.
This file finds the tables, in the base and in the layers of the cases and the sweep.

The difficulty is that a layer can change the sites, for example by choosing other chains of a structure. A
table of the base then needs another order at that point. A case gets its own copy of such a table. A swept
value can change only its own key, so such a sweep is refused.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations, product
from typing import Any

from heomcore._errors import StudyError
from heomcore._input.formulas import evaluated
from heomcore._input.overrides import BY_SITE, KeyPath, Layer, is_of_one_site, lay_over, value_at
from heomcore._input.ranges import is_number
from heomcore._input.rows import Rows, named
from heomcore._input.settings import Section
from heomcore._input.sites import FurtherState, SiteList
from heomcore._input.values import Formula
from heomcore._study.axes import Axis, blaming
from heomcore._study.schema import variables_of
from heomcore.systems import Structure
from heomcore.systems._site_order import NamesWithStates, PigmentNames, RowNames, in_site_order

# The settings that have a row for each pigment. `BY_SITE` and a bath's `correlation` include the states too.
_BY_PIGMENT = (
    *(("system", key) for key in ("site_energies", "dipoles", "positions", "hamiltonian", "V")),
    *(("system", "overtones", key) for key in ("anharmonicity", "dipole_ratio", "lifetime")),
)
_CHOOSE_SITES = ("chains", "model")  # the keys at which even a plain number can change the sites


def with_tables_in_site_order(
    base: dict[str, Any], axes: list[Axis]
) -> tuple[dict[str, Any], list[Axis], list[str]]:
    """Return the base and the axes with their tables in order, and the warnings of the structures."""
    ordered_base = base
    with suppress(StudyError):  # a case may mend the fault. Otherwise the check of the points below refuses
        ordered_base = lay_over(base, list(_ordered_tables(base)[0].items()))
    ordered_axes = [_ordered_axis(axis, base, ordered_base) for axis in axes]

    # Each axis was ordered alone. Check at each point that this gives what ordering the whole point gives.
    warnings: dict[str, None] = {}
    for index in product(*map(_distinct_positions, axes)):
        try:
            given, ordered = _at_point(base, axes, index), _at_point(ordered_base, ordered_axes, index)
        except StudyError:  # reading the point will report this, with a better message
            continue
        with blaming(", ".join(axis.label(k) for axis, k in zip(axes, index, strict=True) if k)):
            tables, structure = _ordered_tables(given)
        for path in (path for path, table in tables.items() if table != value_at(ordered, path)):
            fault = "has labels, and the sweep changes the sites that they name"
            raise StudyError(f"{named(tables[path], '.'.join(path))} {fault}. Use cases instead.")
        warnings |= dict.fromkeys(structure._warnings("system.structure") if structure else ())
    return ordered_base, ordered_axes, list(warnings)


def _at_point(base: dict[str, Any], axes: list[Axis], index: tuple[int, ...]) -> dict[str, Any]:
    """Return the settings at one point, without the changes to single numbers of a table."""
    layers = (_without_elements(axis.layers[k]) for axis, k in zip(axes, index, strict=True))
    return lay_over(base, [change for layer in layers for change in layer])


def _without_elements(layer: Layer) -> Layer:
    """Drop the changes to single numbers of a table, which remove its labels and so must follow sorting."""

    def is_element(path: KeyPath, value: object) -> bool:
        is_single = is_number(value) or isinstance(value, Formula)
        return is_single and (path[-1].isdigit() or is_of_one_site(path))

    return [change for change in layer if not is_element(*change)]


def _distinct_positions(axis: Axis) -> range:
    """Return the positions along an axis to check. In a sweep of a plain number, the first stands for all."""
    changes = (change for layer in axis.layers for change in layer)
    is_plain = axis.dim != "case" and all(
        is_number(new) and at[-1] not in _CHOOSE_SITES for at, new in changes
    )
    return range(1 if is_plain else len(axis.layers))


def _ordered_axis(axis: Axis, base: dict[str, Any], ordered_base: dict[str, Any]) -> Axis:
    """Return an axis whose layers, laid over `ordered_base`, give tables in the order of their own sites."""
    layers, is_case = [list(layer) for layer in axis.layers], axis.dim == "case"
    for layer in (layer for layer in layers if is_case or not is_number(layer[0][1])):
        with suppress(StudyError):  # the check of the points reports any fault
            inherited = lay_over(ordered_base, _without_elements(layer))
            for path, table in _ordered_tables(lay_over(base, _without_elements(layer)))[0].items():
                if table == value_at(inherited, path):
                    continue
                holders = [k for k, (start, _) in enumerate(layer) if path[: len(start)] == start]
                if holders and (is_case or value_at(inherited, path) is not value_at(ordered_base, path)):
                    # Put the table into the value of the last change that reaches it.
                    start, value = layer[holders[-1]]
                    value = lay_over({"": value}, [(("", *path[len(start) :]), table)])[""]
                    layer[holders[-1]] = start, value
                elif is_case:  # add a change, before any that sets one of the table's numbers
                    layer[:] = sorted([*layer, (path, table)], key=lambda change: len(change[0]))
    return replace(axis, layers=layers)


def _ordered_tables(study: dict[str, Any]) -> tuple[dict[KeyPath, Rows], Structure | None]:
    """Return one point's labelled tables, each in the order of the sites; and its structure, if any."""
    baths = study["baths"] if isinstance(study.get("baths"), dict) else ()
    given = {
        path: value_at(study, path)
        for path in (*_BY_PIGMENT, *BY_SITE, *(("baths", n, "correlation") for n in baths))
    }
    tables = {
        at: t if isinstance(t, Rows) else Rows(t) for at, t in given.items() if isinstance(t, list | Rows)
    }
    structure = None
    sites: PigmentNames | RowNames
    if (written := value_at(study, ("system", "structure"))) is not None:
        try:
            numbers = evaluated(written, variables_of(study), "")
            structure = Section(Structure).read(numbers, "system.structure")
        except StudyError:  # reading the point will report this, with the case that is to blame
            return {}, None
        sites = structure._names
    elif energies := tables.get(("system", "hamiltonian")) or tables.get(("system", "site_energies")):
        sites = RowNames(energies.labels if len(energies.labels) == len(energies) else [""] * len(energies))
    else:
        return {}, None

    states = [*study["system"]["states"]] if isinstance(study["system"].get("states"), dict) else []
    labelled = structure._names.sites_of if structure else None
    all_sites = SiteList(tuple(sites.labels), tuple(map(FurtherState, states)), labelled)
    ordered = {}
    for path, table in tables.items():
        own_states = [] if path in _BY_PIGMENT else states
        names = NamesWithStates.of(sites, own_states)
        listed = value_at(study, (*path[:2], "sites")) if path[0] == "baths" else None
        if isinstance(listed, list):  # a bath's table has a row for each of the bath's own sites
            try:
                names = names.of_sites([number - 1 for number in all_sites.listed(listed, "")])
            except StudyError:  # placing the bath will report this
                continue
        if any(table.labels):
            ordered[path] = in_site_order(table, names, ".".join(path))
        if structure and listed is None:
            structure._require_certain_order(table, ".".join(path), own_states)
    # If the labels name no sites, two tables can still disagree, and nothing says which is right.
    for first, second in combinations([path for path in ordered if path[0] != "baths"], 2):
        one, other = ordered[first], ordered[second]
        if one.labels != other.labels and sorted(one.labels) == sorted(other.labels):
            raise StudyError(
                f"{named(one, '.'.join(first))} and {named(other, '.'.join(second))} list the "
                "same sites in different orders. Sort one of them, or label the energies too."
            )
    return ordered, structure
