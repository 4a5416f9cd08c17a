# One pigment whose spectral density comes from a file, as a measured or simulated one would.
name: tabulated_bath
temperature: 150
system:
  site_energies: [15000]
  dipoles: [1]
baths:
  protein:
    type: tabulated
    table: spectral_density.csv   # columns w and J(w), both in cm^-1; the path starts from this file
    # Rescales the table so that (1/pi) * integral of J(w)/w is 50 cm^-1, whatever convention it was
    # written in. Without this line J is used as it stands.
    reorganization: 50
signals: [absorptive, absorption, fluorescence]
time:
  t1: {stop: 480, step: 6}
  t2: [0, 200]
  t3: {stop: 480, step: 6}
numerics: {tolerance: 1.0e-2}
