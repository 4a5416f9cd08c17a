"""One reader for every table file: text in any dialect, .npy and .xlsx.

A line that holds a number is data, or a header or remark that is understood, or the reason for a refusal.
`dialects` cuts text into cells, `layout` finds the rows among them, `titles` and `prose` read the words,
and `columns` picks and converts what the setting needs.
`maps` reads measured maps, and `structures` PDB and mmCIF.
"""

from heomcore._tables.formats import read_map, read_table
from heomcore._tables.structures import StructureFile
from heomcore._tables.table import Table, TableUse

__all__ = ["StructureFile", "TableUse", "Table", "read_map", "read_table"]
