"""From a study file, a mapping or a `Study` object to the checked settings of each point.

A *study* is all that the user asks for. Its `cases` and its `sweep` are its *axes*, and each combination of
positions along them is one *point*. The *base* is the study without its axes. A position along an axis is a
*layer*: a list of changes, each a path of keys and a value, that is laid over the base.

`load.read_study` goes through these steps:

1. `schema` declares the keys. `_input` converts units and reads the table files.
2. `axes` reads the cases and the sweep as layers, and `variables` checks what they do to the formulas.
3. `site_order` puts labelled tables in the order of the sites.
4. `points` checks each point, and puts it in *normal form*: one form for the same physics, however it was
   written. `sample` and `pulses` do that for the polarization, the disorder and the laser.
5. `window` chooses the frequency axis, `advice` collects warnings, and `recording` writes the study out.

The result is a `ResolvedStudy`. Every fault of the input is a `StudyError` of one line.
"""

from heomcore._study.resolved import Experiment, Point, ResolvedStudy
from heomcore._study.schema import json_schema
from heomcore._study.study import Study, StudySource, load_study

__all__ = ["Experiment", "Point", "ResolvedStudy", "Study", "StudySource", "json_schema", "load_study"]
