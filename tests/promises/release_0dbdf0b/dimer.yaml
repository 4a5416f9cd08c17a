# Every signal, over a case and a sweep dimension, with an automatic hierarchy.
temperature: 200
system:
  site_energies: [12400, 12600]
  V: -80
  U: 150
  dipoles: [[1, 0, 0], [0.3, 0.6, 0.2]]
  positions: [[0, 0, 0], [0.2, 0.1, 0.9]]
baths:
  solvent: {type: drude, reorganization: 20, correlation_time: 60}
  mode: {type: brownian, reorganization: 6, frequency: 250, damping: 60}
signals: [rephasing, nonrephasing, absorptive, double_quantum, pump_probe,
          absorption, fluorescence, circular_dichroism]
time:
  t1: {stop: 48, step: 12}
  t2: {stop: 60, step: 10}
  t3: {stop: 36, step: 12}
  dq_t1: [0, 12]
  dq_t2: {stop: 24, step: 12}
frequency: {reference: 12450, start: 12100, stop: 12900, step: 200, apodization: cosine}
numerics: {tolerance: 1.0e-2}
cases:
  magic: {polarization: magic}
sweep:
  system.site_energies.2: [12600, 12700]
