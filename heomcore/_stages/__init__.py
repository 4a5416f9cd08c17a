"""One file for each stage."""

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
"""Those of the stages, in an order in which they can run. Each is also in `workflow/rules/stages.smk`."""
