"""One reader for every table file: text in any dialect, .npy and .xlsx."""

from heomcore._study.table_files.cells import Shape
from heomcore._study.table_files.formats import read_table

__all__ = ["Shape", "read_table"]
