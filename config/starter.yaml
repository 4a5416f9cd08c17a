# A first study: two coupled pigments in a solvent.
#   heomcore plan <this file>    checks it and estimates its cost
#   heomcore run <this file>     runs it
# Energies and frequencies are in cm^-1, times in fs, and sites count from 1.

name: starter                     # results go to results/starter/
temperature: 77                   # K

system:
  site_energies: [12400, 12600]   # vertical transition energies
  V: -100                         # coupling of neighbouring sites; or a table, or a table's file
  U: 50                           # shift of the state with both sites excited
  dipoles: [1, -0.3]              # a number a site, or an [x, y, z] a site for an orientational average

# Each site gets its own copy of each bath. Programs differ by factors of pi and 2 here. In heomcore,
#   reorganization = (1/pi) * integral of J(w)/w from 0 to infinity,
# so a Drude bath is J(w) = 2 * reorganization * gamma * w / (w^2 + gamma^2), with gamma = 1/correlation_time.
baths:
  solvent:
    type: drude                   # or brownian, tabulated, exponentials
    reorganization: 50
    correlation_time: 100

# Also: pump_probe, fluorescence, circular_dichroism. Only the stages that these need are run.
signals: [rephasing, nonrephasing, absorptive, double_quantum, absorption]

time:
  t1: auto                        # a step and a length within the tolerance; or {stop: 760, step: 8}
  t2: [0, 200]                    # waiting times: a 2D map each
  t3: auto

numerics:
  tolerance: 1.0e-2               # of each spectrum, relative to its maximum; all else follows from it
  # budget: 60                    # seconds a point, if the best result within a time matters more

# The frequency window is chosen to hold every transition. To set it yourself:
# frequency: {start: 11900, stop: 13100, step: 5}

# To run every combination of several values, in one labelled dataset:
# sweep:
#   V: {start: -200, stop: 0, step: 100}
#   baths.solvent.reorganization: [30, 50]

# To run named variants, each laid over the settings above:
# cases:
#   cold: {}
#   warm: {temperature: 150}
