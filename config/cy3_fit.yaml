# The twist of a Cy3 dimer, and the share of monomer in its sample. Run this with `heomcore fit`.
# The two tables are simulated, with a twist of 83° and a share of 0.2.
name: cy3_fit
temperature: 295
variables: {E: 18285, twist: 60, share: 0.05}    # the first guesses
system:
  site_energies: [=E, =E]
  dipoles: [[12.8, 0, 0], [=12.8 * cosd(twist), =12.8 * sind(twist), 0]]
  positions: [[0, 0, 0], [0, 0, 0.58]]
  V: dipole
baths:
  solvent: {type: drude, reorganization: 200, correlation_time: 100}
  stretch: {type: brownian, frequency: 1116, huang_rhys: 0.54, damping: 50}
cases:
  dimer: {disorder: {variables: {twist: 5}}}     # the twist varies from one dimer to the next
  monomer: {system: {site_energies: [=E], dipoles: [[12.8, 0, 0]], positions: [[0, 0, 0]]}}
signals: [absorption, circular_dichroism]
fit:
  parameters: {twist: [0, 180], share: [0, 0.5]}
  data:
    absorption: {file: cy3_absorbance.csv, case: {dimer: =1 - share, monomer: =share}, baseline: 0, power: 1}
    circular_dichroism: {file: cy3_dichroism.csv, case: dimer, baseline: 0, power: 2}
  starts: 2
