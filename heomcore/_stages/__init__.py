"""The steps of a calculation, one file for each. `_spectroscopy.stage` says what a stage is.

A third-order spectrum passes through these stages, in order:

    converge          chooses the hierarchy, and estimates its error
    setup             builds the engine on that hierarchy
    equilibrium       ρ_eq, the state before the first pulse
    propagate_t1      the first pulse, and ρ_eg(t1)
    branch_t2         the second pulse, and ρ(t2; t1) in the blocks ee, gg and fg
    heisenberg_t3     the detected dipole μ(t3), which needs none of the three stages above
    third_pulse       ⟨⟨μ(t3)| μ |ρ(t2; t1)⟩⟩ between the basis vectors of t3 and t2
    sum_pathways      the response R(t3, t2, t1) of each pathway
    contract          that response with the factor of the baths' common mode, as it is stored
    transform         the spectra

`pathway_function` links these stages into a chain. A linear spectrum has `correlate` in place of the
stages from `propagate_t1` to `sum_pathways`, fluorescence has `steady_emission`, and populations have
`relax`. With disorder, the stages in `disorder` run the chain from `equilibrium` to `sum_pathways` once for
each sample.
"""

RULES = (
    "converge",
    "equilibrium",
    "propagate_t1",
    "branch_t2",
    "heisenberg_t3",
    "sample_disorder",
    "contract",
    "transform",
)
"""The rules of the stored stages, in an order in which they can run. See `workflow/rules/stages.smk`."""
