"""What the workflow needs of Snakemake and its executors that they do not document.

Each function says why nothing documented will do. tests/cluster and tests/workflow cover them all.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from snakemake.workflow import Workflow


def config_entries(workflow: Workflow) -> list[str]:
    """`--config` as it was typed. In `config`, the name 1.10 has already become the number 1.1."""
    return list(workflow.config_settings.config_args or ())
