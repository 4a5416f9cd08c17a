"""Prints the table of docs/baths.md: the terms that each example needs for errors of 1e-2 and 1e-3."""

import sys
from pathlib import Path

from heomcore._bath import expansion_error, make_bath

TEMPERATURES = (20, 77, 300)
STUDY = {"horizon": 1000.0, "bandwidth": 0.0}


def terms(table: list, temperature: float, accuracy: float) -> str:
    bath = make_bath({"type": "tabulated", "table": table}, temperature)
    expansion = bath.expand(pade=0, accuracy=accuracy, **STUDY)
    return str(len(expansion.rates)) if expansion_error(bath, expansion, **STUDY) <= accuracy else "over 20"


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from references.tables import TABLES

    print("| Table |", " | ".join(f"{temperature} K" for temperature in TEMPERATURES), "|\n|---|---|---|---|")
    for name, table in ((name, table) for name, table in TABLES.items() if len(table) > 1):
        cells = (", ".join(terms(table.tolist(), t, a) for a in (1e-2, 1e-3)) for t in TEMPERATURES)
        print(f"| {name} |", " | ".join(cells), "|")
