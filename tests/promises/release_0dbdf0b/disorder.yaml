# An average over disorder, with no case or sweep dimension.
temperature: 200
system: {site_energies: [12400, 12600], V: -80, U: 150, dipoles: [1, -0.3]}
baths:
  solvent: {type: drude, reorganization: 20, correlation_time: 60}
disorder: {sigma: [40, 60], samples: 8, seed: 3}
signals: [rephasing, nonrephasing, absorptive, absorption]
time:
  t1: {stop: 48, step: 12}
  t2: [0, 30]
  t3: {stop: 36, step: 12}
frequency: {start: 12100, stop: 12900, step: 200}
