"""The canonical form of `baths`: a list whose order depends on neither names nor the file."""

import json
from typing import Any

import numpy as np

from heomcore._errors import StudyError
from heomcore._model import encode_matrix
from heomcore._study import schema, tables
from heomcore._study.correlation import correlation_matrix
from heomcore._study.names import check_label
from heomcore._study.system import site_list
from heomcore._study.text import counted


def canonical_baths(
    baths: dict[str, Any], *, sites: int | None, sizes: dict[str, int] | None
) -> list[tuple[str, dict[str, Any]]]:
    """Names and settings of the baths that act. An aggregate gives `sites`, general blocks their `sizes`."""
    acting = []
    for name, bath in baths.items():
        check_label(name, "The bath name")
        where = f"baths.{name}"
        spec = bath.own_keys(where)
        spec |= _on_blocks(bath, sizes, where) if sizes else _on_sites(bath, sites or 0, where)
        if _acts(spec):
            acting.append((name, spec))
    return sorted(acting, key=_order) if len(acting) > 1 else acting


def _on_sites(bath: schema.BathBase, count: int, where: str) -> dict[str, Any]:
    if bath.operator is not None:
        raise StudyError(
            f"{where}.operator needs system.blocks. In an aggregate, give the bath sites instead."
        )
    sites = site_list(bath.sites, count, f"{where}.sites")
    if bath.correlation is None:
        return {"sites": sites, "shared": bath.shared and len(sites) > 1}
    matrix = correlation_matrix(bath.correlation, len(sites), f"{where}.correlation")
    is_shared = bool((matrix == 1).all())
    if bath.shared and not is_shared:
        raise StudyError(f"{where}.correlation cannot go with shared: true, which means 1. Keep one of them.")
    spec: dict[str, Any] = {"sites": sites, "shared": is_shared and len(sites) > 1}
    if not is_shared and np.triu(matrix, 1).any():
        order = np.argsort(bath.sites or sites)
        spec["correlation"] = matrix[np.ix_(order, order)].tolist()
    return spec


def _on_blocks(bath: schema.BathBase, sizes: dict[str, int], where: str) -> dict[str, Any]:
    if bath.sites is not None or bath.shared or bath.correlation is not None:
        key = "sites" if bath.sites is not None else "shared" if bath.shared else "correlation"
        raise StudyError(f"{where}.{key} cannot go with system.blocks, which has no sites. Give an operator.")
    if bath.operator is None or not bath.operator.model_fields_set:
        raise StudyError(f"{where}.operator is missing. With system.blocks, give any of Q_gg, Q_ee and Q_ff.")
    operator: dict[str, Any] = {}
    for key, table in bath.operator:
        operator[key] = None
        if table is not None:
            matrix, size = tables.hermitian(table, f"{where}.operator.{key}"), sizes[key[-1]]
            if len(matrix) != size:
                raise StudyError(
                    f"{tables.named(table, f'{where}.operator.{key}')} has {counted(len(matrix), 'row')}, "
                    f"but system.blocks.H{key[1:]} has {size or 'none'}. Give both the same size."
                )
            operator[key] = encode_matrix(matrix) if matrix.any() else None
    return {"operator": operator}


def _acts(spec: dict[str, Any]) -> bool:
    """A bath of zero strength, as at one end of a sweep, is the same as none."""
    if "operator" in spec and not any(spec["operator"].values()):
        return False
    if spec["type"] == "exponentials":
        return bool(spec["terms"] or spec["white_noise"])
    return spec.get("reorganization") != 0 and spec.get("table") != []


def _order(named_bath: tuple[str, dict[str, Any]]) -> tuple[Any, ...]:
    """Q_ff comes last, so that changing it does not reorder what g and e see."""
    name, spec = named_bath
    operator = list(spec.get("operator", {}).values())
    small = {key: value for key, value in spec.items() if key not in ("table", "operator")}
    return (
        json.dumps([small, operator[:2]], sort_keys=True),
        spec.get("table", []),
        json.dumps(operator),
        name,
    )
