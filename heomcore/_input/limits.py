"""The sizes beyond which input is refused at once, before it can exhaust the memory or overflow.

Real studies stay far from all of them. The section "Limits" of docs/settings.md lists them.
"""

FILE_BYTES = 32 * 2**20  # a study or a table file
MEASURED_BYTES = 256 * 2**20  # a measurement or a laser's spectrum
MEASURED_VALUES = 10_000_000  # cells in the table of a measurement
STRUCTURE_BYTES = 256 * 2**20  # once unpacked
NESTING = 20  # lists and mappings inside one another
VALUES = 2_000_000  # in one study or table, with every alias written out
ALIASES = 10_000  # uses of *name in a YAML file
GRID_LENGTH = 100_000  # values of one grid or one sweep key
SITES = 1000  # of an aggregate
HUANG_RHYS = 100  # of one mode
JUMP_TIME = 1.0  # fs, the shortest lifetime or transfer time. The cost of a propagation grows with the rate
POINTS = 100_000  # cases times sweep
SWEPT_ELEMENTS = 50_000_000  # of all the Hamiltonians in a sweep together
SWEEP_KEYS = 16  # settings that one study sweeps
FORMULA_LENGTH = 1000  # characters of one formula
FORMULA_NESTING = 100  # operations inside one another, in one formula
MAGNITUDE = 1e12  # of any number, so that products of a few stay finite
SMALLEST = 1e-12  # of a number that must be positive
NAME_BYTES = 200  # of a study's or a case's name; most file systems stop at 255
