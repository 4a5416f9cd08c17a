# Four dimers on coarse grids, for the cluster tests.
temperature: 150
system: {site_energies: [12400, 12600], dipoles: [1, -0.2]}
baths:
  solvent: {type: drude, reorganization: 40, correlation_time: 60}
time:
  t1: {stop: 300, step: 10}
  t2: [0, 100]
  t3: {stop: 300, step: 10}
frequency: {start: 11800, stop: 13200, step: 35}
numerics: {pade: 1, depth: 3}
sweep:
  V: [-100, -50]
  U: [0, 150]
