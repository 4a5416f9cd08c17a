"""Independent solutions for tests and benchmarks. Nothing here imports heomcore.

| Module | Holds for | By |
|---|---|---|
| `cumulant` | uncoupled sites, any Gaussian baths | second-order cumulants, which are exact there |
| `states` | any system without a bath | a sum over eigenstates |
| `nested` | any system and exponential baths | nested runs of QuTiP's HEOMSolver |

Each has `solve`, which returns `response`, `dq_response` and `linear_response` as heomcore lays them out.
`baths` gives their g(t) and exponentials, `systems` their operators, and `diagrams` what they share.
`driven` solves QuTiP's hierarchy under finite pulses. `tables` has spectral densities to fit.
Units are cm⁻¹, fs and K. Sites count from 0.
"""
