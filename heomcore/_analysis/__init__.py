"""The public functions that analyse a computed or a measured spectrum.

They take and return xarray objects, and propagate nothing. Each keeps the dimensions of cases and sweeps that
it does not use, and reads a lazy result one point at a time, so the result may be larger than the memory.

| Module | Gives |
|---|---|
| `pathways` | The spectrum of some Liouville pathways |
| `peaks` | The trace of a peak over the waiting time, and the slope of its centre line |
| `beats` | The amplitude and the phase of an oscillation along the waiting time |
| `decay` | Time constants and their spectra, by a global fit |
| `polarization` | The anisotropy |

`arguments` checks what the user passes to any of them.
"""
