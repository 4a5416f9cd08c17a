"""The open quantum system, as plain arrays: its Hamiltonian, its dipoles, and its baths at a temperature.

Nothing here reads a study or knows of pulses. Energies, frequencies and rates are in cm⁻¹, with ħ = 1.
Times are in fs wherever they are passed in, and `RAD_PER_FS` makes their product with an energy a phase.

The molecule:

- `model`: H, the dipoles and the bath couplings in blocks. This is all that the engine sees.
- `aggregate`: those blocks for coupled sites.
- `jumps`: lifetimes and one-way transfers, as Lindblad terms. `entries` holds their sparse matrices.
- `vibrations`: undamped modes that are kept in H.
- `correlations`: correlated baths as independent coordinates, and the common mode.

The baths:

- `thermal_bath`: what every bath at a temperature can do.
- `expansion`: a correlation function as a sum of exponentials, which is what the hierarchy needs.
- `expansion_error`: an estimate of what an expansion does to the response.
- `pade` and `compaction`: expansions of a rational J(ω), by residues.
- `bath_fit`: expansions of any other J(ω), by least squares.
- `smooth_bath` and `polyline`: exact functions for a J(ω) that is a formula or a table.
"""
