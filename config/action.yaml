# A dimer with U = 0, detected both ways. In the emitted field its cross peaks at t2 = 0 vanish with V.
# In fluorescence they remain, if two excitations give only as much light as one.
name: action
temperature: 77
system: {site_energies: [12200, 12800], U: 0, dipoles: [1, 1]}
baths:
  solvent: {type: drude, reorganization: 40, correlation_time: 50}
signals: [absorptive, absorption]
time: {t2: [0, 500]}
numerics: {tolerance: 0.01}
cases:
  field: {}
  fluorescence: {detection: {double_yield: 1}}
sweep:
  V: [0, 30, 100]
