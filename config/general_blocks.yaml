# A model given as blocks: a molecule with two ground conformers, a bright and a dark excited state,
# and one higher state. Energies are absolute.
name: general_blocks
temperature: 200
system:
  blocks:
    H_gg: [[0, 20], [20, 120]]
    H_ee:                         # one triangle of a Hermitian table is enough
      - [15000]
      - [60, 14800]
    H_ff: [[29700]]
    mu_eg:                        # a row for each state of e, a column for each state of g
      - [1, 0.4]
      - [0, 0]
    mu_fe: [[0.8, 0.5]]
baths:
  solvent:
    type: drude
    reorganization: 40            # (1/pi) * integral of J(w)/w, for an operator element of 1
    correlation_time: 80
    operator:                     # the bath couples through Q; a block that is left out is zero
      Q_gg: [[0, 0.2], [0.2, 0]]  # lets the conformers exchange
      Q_ee: [[1, 0], [0, 1.2]]
      Q_ff: [[2]]
signals: [rephasing, nonrephasing, absorptive, absorption]
time:
  t1: {stop: 480, step: 8}
  t2: [0, 300]
  t3: {stop: 480, step: 8}
numerics: {tolerance: 1.0e-2}
