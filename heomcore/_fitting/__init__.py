"""Fitting some settings of a study to measured spectra, by least squares.

The modules, in the order in which a fit passes through them:

| Module | Job |
|---|---|
| `sources`, `selection`, `measurement` | Read the measured spectra of `fit.data` |
| `parameters`, `problem` | Read `fit.parameters`, and turn their values into studies |
| `held`, `moving_bath` | Compute spectra that change smoothly with the parameters |
| `scaling`, `objective` | Compare those spectra with the measurements, and differentiate the residuals |
| `descent` | Go from each start to the nearest minimum |
| `conclusion` | Refine the best minima, and make the content of `fit.nc` |
| `optimum`, `uncertainty` | Find the standard errors at the best minimum |
| `doubts`, `report` | Put the warnings and the values into words |

Throughout, the parameters are given as *fractions*: an array with an entry for each parameter, which is 0 at
its lower bound and 1 at its upper bound. A parameter's *span* is the distance between those bounds, or
between their logarithms if they lie decades apart.

A *start* is a set of fractions to begin from, a *descent* is the way from there to a minimum, and a *search*
is a descent at a rough tolerance. A *trial* is one calculation of the spectra, for one set of fractions.
"""
