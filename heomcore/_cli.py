"""The `heomcore` command, with one function for each subcommand.

Each function imports what it needs itself. That keeps `--help` instant, and also `heomcore queue`, which a
cluster run calls for every job at every status check.
"""

import argparse
import json
import os
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from heomcore._amounts import size
from heomcore._errors import StudyError
from heomcore._version import __version__

if TYPE_CHECKING:
    from heomcore._study import ResolvedStudy

_STARTER_NAME = "study.yaml"
_PACKAGE = Path(__file__).resolve().parent
# The Snakefile and its companions are inside an installed package, and beside the package in a checkout.
_WORKFLOW_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent


def main(argv: Sequence[str] | None = None) -> None:
    """Carry out a command line. A user's mistake ends in one line, without a traceback."""
    arguments = _parser().parse_args(argv)
    try:
        arguments.action(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os._exit(1)  # as under `| head`; a normal exit would try to flush again
    except (StudyError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def _parser() -> argparse.ArgumentParser:
    """Return the parser. It stores the function of the chosen subcommand as `action`."""
    parser = argparse.ArgumentParser(
        prog="heomcore",
        description="Two-dimensional electronic spectra from the hierarchical equations of motion.",
        epilog=f"To begin: heomcore init demo && cd demo && heomcore run {_STARTER_NAME}",
    )
    parser.add_argument("--version", action="version", version=f"heomcore {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, action: Callable[..., None], summary: str) -> argparse.ArgumentParser:
        sentence = f"{summary[0].upper()}{summary[1:]}."
        subparser = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
        subparser.set_defaults(action=action)
        return subparser

    init = command("init", _init, "write a commented starter study and the cluster profiles")
    init.add_argument("folder", type=Path, metavar="FOLDER", help="made if need be; no file is overwritten")

    plan = command("plan", _plan, "check a study, and show its points, jobs, accuracy and cost")
    run = command("run", _run, "compute a study's spectra and figures, or what is missing of them")
    clean = command("clean", _clean, "delete the stage files that no point of the study needs")
    fit = command("fit", _fit, "fit a study's parameters to measured spectra, or go on with that")
    for subparser in (plan, run, clean, fit):
        subparser.add_argument("study", metavar="STUDY", help="a study file, in YAML or JSON")
    for subparser in (plan, clean):
        explanation = "lay settings over the study, as in run"
        subparser.add_argument("--config", nargs="+", default=[], metavar="KEY=VALUE", help=explanation)
    clean.add_argument("-n", "--dry-run", action="store_true", help="only list what would be deleted")
    for subparser in (run, fit):
        explanation = "show Snakemake's messages on the screen too; twice, its debugging"
        subparser.add_argument("--verbose", action="count", default=0, help=explanation)
        subparser.add_argument(
            "options",
            nargs=argparse.REMAINDER,
            metavar="...",
            help="Snakemake's options, such as --cores 4 (default: all), --dry-run, --keep-going, "
            "--config temperature=300, --profile profiles/slurm or --report report.html",
        )

    command("schema", _schema, "print the JSON Schema of a study file, for editors")

    queue = command("queue", _queue, "talk to PBS, Torque, LSF or SGE, for the generic cluster profile")
    queue.add_argument("--system", choices=("pbs", "torque", "lsf", "sge"), help="default: the installed one")
    requests = queue.add_subparsers(dest="request", required=True)
    submit = requests.add_parser("submit", help="submit a job script and print its id")
    for name in ("threads", "mem_mb", "minutes"):
        submit.add_argument(name, type=int)
    submit.add_argument("script", nargs=argparse.REMAINDER, help="options for qsub or bsub, then the script")
    requests.add_parser("status", help="say running, success or failed").add_argument("job")
    return parser


def _init(arguments: argparse.Namespace) -> None:
    """Copy the starter study and the cluster profiles into a folder, and keep any file that is there."""
    folder, workflow_folder = arguments.folder, _WORKFLOW_ROOT / "workflow"
    sources = {folder / _STARTER_NAME: _WORKFLOW_ROOT / "config" / "starter.yaml"}
    for path in sorted(workflow_folder.glob("profiles/*/*.yaml")):
        sources[folder / path.relative_to(workflow_folder)] = path
    for target, source in sources.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with target.open("xb") as file:
                file.write(source.read_bytes())
            print(f"Wrote {target}")
        except FileExistsError:
            print(f"Kept {target}, which was there already")
    print(f"Next: cd {shlex.quote(str(folder))} && heomcore run {_STARTER_NAME}")


def _load(arguments: argparse.Namespace) -> "ResolvedStudy":
    """Return the study of `plan` or `clean`, with the entries of `--config` laid over it."""
    from heomcore._study import load_study
    from heomcore._workflow.config_option import parse_overrides

    return load_study(arguments.study, parse_overrides(arguments.config))


def _plan(arguments: argparse.Namespace) -> None:
    """Print what a run of the study would compute and cost, then the study's warnings."""
    from heomcore._workflow.plan import forecast_plan
    from heomcore._workflow.plan_printout import overview

    plan = forecast_plan(_load(arguments))
    print(overview(plan))
    for warning in plan.study.warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def _clean(arguments: argparse.Namespace) -> None:
    """Delete or list the files that the study no longer needs, and print their total size."""
    from heomcore._input.text import counted
    from heomcore._workflow.clean import clean
    from heomcore._workflow.plan import make_plan

    sizes = clean(make_plan(_load(arguments)), dry_run=arguments.dry_run)
    total = f"{counted(len(sizes), 'file')}, {size(sum(sizes.values()))}."
    lines = [*sizes, f"Would delete {total}"] if arguments.dry_run else [f"Deleted {total}"]
    print(*lines, sep="\n")


def _run(arguments: argparse.Namespace, snakefile: str = "Snakefile") -> None:
    """Run Snakemake on the study, within this machine's memory, and exit with status 1 if it fails."""
    from heomcore._spectroscopy.memory import allowed_bytes
    from heomcore._workflow.snakemake_internals import run_snakemake

    if not (study := Path(arguments.study)).exists():
        raise StudyError(f"The study file {study} does not exist. `heomcore init FOLDER` writes one.")
    mem_mb = int(allowed_bytes(None) / 1e6)
    options = [*["--verbose"] * arguments.verbose, *arguments.options]
    if not run_snakemake(_WORKFLOW_ROOT / snakefile, study, options, mem_mb):
        sys.exit(1)


def _fit(arguments: argparse.Namespace) -> None:
    """Run the workflow of a fit, with the same options and limits as `heomcore run`."""
    _run(arguments, "workflow/fit.smk")


def _schema(arguments: argparse.Namespace) -> None:
    """Print the JSON Schema of a study file."""
    from heomcore._study import json_schema

    print(json.dumps(json_schema(), indent=2))


def _queue(arguments: argparse.Namespace) -> None:
    """Print a cluster job's status, or submit a job and print its id. Snakemake reads either answer."""
    from heomcore._workflow import cluster

    scheduler = arguments.system or cluster.installed_scheduler()
    if arguments.request == "status":
        print(cluster.status(scheduler, arguments.job))
    else:
        resources = arguments.threads, arguments.mem_mb, arguments.minutes
        print(cluster.submit(scheduler, *resources, arguments.script))
