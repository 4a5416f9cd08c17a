"""Everything that users write, on its way from text to checked numbers in heomcore's units.

A study passes through these modules in turn:

- `document` parses its YAML or JSON, and `values` turns that, or Python objects, into plain values.
- `overrides` lays the command line, a case or a sweep over it.
- `inlining` replaces each file's name by the file's numbers, and `quantities` converts `25 meV` to cm⁻¹.
- `formulas` evaluates text such as `=2 * gap`, with the variables of one point.
- `settings` and `kinds` check each key, `ranges` expands grids, and `rows` checks the shapes of tables.

Three modules read the files that a study names: `tables` for the table of a setting, `measured` for a
measured curve or map, and `structure_files` for PDB and mmCIF. The first two share the steps that the
docstring of `tables` lists. `text`, `units` and `limits` serve all of them.
"""
