# A dimer whose exciton gap matches a vibration, which makes cross peaks beat along t2.
name: vibronic_dimer
temperature: 77
system:
  site_energies: [12350, 12650]
  V: 80                           # the excitons lie 340 cm^-1 apart
  dipoles: [1, 0.7]
  vibrations:
    # An undamped mode on each site. Two levels on two sites give every electronic state four
    # vibrational ones. heomcore warns when `levels` is too few for the tolerance.
    ring: {frequency: 340, huang_rhys: 0.08, levels: 2}
baths:
  # reorganization = (1/pi) * integral of J(w)/w
  solvent: {type: drude, reorganization: 30, correlation_time: 100}
signals: [rephasing, nonrephasing, absorptive, absorption]
time:
  t1: {stop: 1000, step: 10}
  t2: {stop: 200, step: 25}       # the mode's period is 98 fs
  t3: {stop: 1000, step: 10}
numerics: {tolerance: 1.0e-2}
