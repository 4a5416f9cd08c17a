"""Snakemake's command line: which study it names, and what `heomcore run` adds to it."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from heomcore._errors import StudyError
from heomcore._scheduling.internals import config_entries
from heomcore._scheduling.overrides import parse_overrides

if TYPE_CHECKING:
    from snakemake.workflow import Workflow

STUDY_VARIABLE = "HEOMCORE_STUDY"  # unlike a --configfile, this study need not get past Snakemake's parser
CONFIG_VARIABLE = "HEOMCORE_CONFIG"  # nor need these entries of --config
DEFAULT_STUDY = Path("config", "config.yaml")


def run_snakemake(snakefile: Path, study: Path, options: Sequence[str]) -> bool:
    """Run the workflow in this process, and say whether it succeeded."""
    if not study.exists():
        raise StudyError(f"The study file {study} does not exist. `heomcore init FOLDER` writes one.")

    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception
    from snakemake.utils import available_cpu_count

    from heomcore._response.limits import GIB, machine_memory

    # The claim on the results folder does the work of Snakemake's lock, and does not outlive a killed run.
    resuming = ["--nolock", "--rerun-incomplete"]
    terse = ["--quiet", "host", "reason"]  # a job's reason lists all of its inputs
    try:
        parser, arguments = parse_args(["--snakefile", str(snakefile), *terse, *resuming, *options])
        entries, arguments.config = arguments.config or [], None
        parse_overrides(entries)
        if arguments.executor in (None, "local"):
            if arguments.cores is None and arguments.jobs is None:
                arguments.cores = available_cpu_count()
            if not arguments.resources:
                memory = f"mem_mb={int(machine_memory() * GIB / 1e6)}"
                arguments.resources = parser.parse_args(["--resources", memory]).resources
        os.environ[STUDY_VARIABLE] = str(study.absolute())
        os.environ[CONFIG_VARIABLE] = json.dumps(entries)
        return args_to_api(arguments, parser)
    except StudyError:
        raise
    except Exception as error:
        print_exception(error)
        return False


def study_file(workflow: Workflow) -> Path:
    files = list(workflow.overwrite_configfiles)
    if STUDY_VARIABLE in os.environ:
        files.append(Path(os.environ[STUDY_VARIABLE]))
    if len(files) > 1:
        raise StudyError(f"Give one study, not {' and '.join(map(str, files))}. Use --config to vary it.")
    if not files:
        files.append(DEFAULT_STUDY if DEFAULT_STUDY.exists() else Path(workflow.basedir, DEFAULT_STUDY))
    return files[0].relative_to(Path.cwd()) if files[0].is_relative_to(Path.cwd()) else files[0]


def study_overrides(workflow: Workflow) -> dict[str, Any]:
    if CONFIG_VARIABLE in os.environ:
        return parse_overrides(json.loads(os.environ[CONFIG_VARIABLE]))
    return parse_overrides(config_entries(workflow))
