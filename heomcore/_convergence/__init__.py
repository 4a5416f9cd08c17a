"""Choosing the hierarchy that meets a tolerance, and estimating the error that it leaves.

The hierarchical equations are exact only with infinitely many auxiliary density operators (ADOs) and an exact
expansion of each bath in exponentials. This package cuts both off. Its tool is the *convergence probe*, which
has nothing to do with a probe pulse: a cheap version of the whole calculation, on few times, that is run on
ever larger hierarchies until the signals stop changing.

| Question | Modules |
|---|---|
| What is asked for? | `problem`, `readout` |
| What does one hierarchy give? | `probe`, `probe_part`, `probe_grids`, `observables` |
| Which exponentials and which ADOs? | `search`, `expansions`, `growth`, `ado_norms`, `ado_effects` |
| Which modes of a list can a laser see? | `visible_error` |
| How large is the error? | `estimate`; `pinned` and `vibrational_levels` for what the user gave |
| What may it cost, and what if that is not enough? | `budget`, `advice` |
| What else can probes tell? | `grid_lengths`, `coarse_hierarchy` |

The numbers that were tuned on benchmarks are in `tuning`.
"""
