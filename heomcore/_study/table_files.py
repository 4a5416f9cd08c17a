"""Reading a table file."""

from pathlib import Path
from typing import Any, Literal

from heomcore._study.text import decode, parse_number, read_bytes

Shape = Literal["list", "vectors", "matrix", "symmetric", "spectrum"]


def read_table(path: Path, shape: Shape) -> list[list[Any]]:
    lines = [line.split("#")[0].replace(",", " ").split() for line in decode(read_bytes(path)).split("\n")]
    return [[parse_number(cell) for cell in line] for line in lines if line]
