# The plain hierarchy: 2 sites x (1 Drude + 2 Brownian + 1 Pade) modes, to the third tier.
temperature: 150
system: {site_energies: [12400, 12600], V: -80, U: 150, dipoles: [1, -0.3]}
baths:
  solvent: {type: drude, reorganization: 35, correlation_time: 60}
  mode: {type: brownian, reorganization: 20, frequency: 250, damping: 60}
time:
  t1: {stop: 80, step: 20}
  t2: [0, 50]
  t3: {stop: 60, step: 20}
  dq_t1: [0, 20]
  dq_t2: {stop: 40, step: 20}
frequency: {reference: 12450, start: 12100, stop: 12900, step: 200}
numerics: {pade: 1, depth: 3, tolerance: 1.0e-8}
