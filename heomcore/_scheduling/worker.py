"""One job of the workflow: `python -m heomcore._scheduling.worker FOLDER JOB THREADS`.

Imports are late on purpose: thread limits must be set first, and each job loads only what it uses.
"""

import json
import os
import pickle
import sys
import time
import traceback
from base64 import b64decode
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from heomcore._errors import StudyError
from heomcore._pipeline.keys import numerics_version, source_stamp
from heomcore._scheduling.job import FIGURES, GATHER, Ledger
from heomcore._scheduling.journal import ERROR, STARTED, WARNING, Journal
from heomcore._store.files import FIGURES_FOLDER, WriteError, write_text

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
Progress = Callable[[float], None]


class Step(NamedTuple):
    title: str
    seconds: float
    run: Callable[[Progress], None]


def run_job(ledger: Ledger, name: str, threads: int, journal: Journal) -> bool:
    """Run every step, even after one has failed, and say whether all went well."""
    spec = json.loads(_current_spec(ledger, name).read_bytes())
    rule = name.partition("/")[0]
    if rule == GATHER:
        steps = [Step("gather", 1.0, partial(_gather, ledger, name, spec, journal))]
    elif rule == FIGURES:
        steps = list(_figure_steps(ledger, spec))
    else:
        steps = list(_stage_steps(ledger, spec, threads))

    total, done, well = sum(step.seconds for step in steps), 0.0, True

    def progress(fraction: float) -> None:
        journal.progress((done + fraction * step.seconds) / total)

    for step in steps:
        _current_spec(ledger, name)
        journal.write(STARTED + step.title)
        began = time.monotonic()
        try:
            step.run(progress)
            journal.write(f"finished in {time.monotonic() - began:.2f} s")
        except WriteError:
            raise
        except Exception as error:
            _report(error, journal, f"{step.title}: ")
            well = False
        progress(1.0)
        done += step.seconds
    journal.write(f"processor time: {time.process_time():.1f} s, start-up included")
    if well:
        _current_spec(ledger, name)
        write_text(ledger.marker(name), json.dumps(spec["job"] | _checksums(ledger, spec["job"]["files"])))
    return well


def _checksums(ledger: Ledger, figures: list[str]) -> dict[str, Any]:
    from heomcore._store.checksums import file_checksum

    checksums = {name: file_checksum(ledger.folder / FIGURES_FOLDER / name) for name in figures}
    return {"checksums": checksums} if figures else {}


def _current_spec(ledger: Ledger, name: str) -> Path:
    """A job that outlived its run must not write over the results of the next one."""
    if not ledger.spec(name).exists():
        raise StudyError(
            f"{name} belongs to no current run: a later run took over the folder, "
            "or Snakemake was started with --no-hooks."
        )
    return ledger.spec(name)


def _stage_steps(ledger: Ledger, spec: dict[str, Any], threads: int) -> Iterator[Step]:
    from heomcore._pipeline.run import run_task
    from heomcore._pipeline.task import Task
    from heomcore._scheduling.batching import task_seconds
    from heomcore._store.shelf import FolderShelf

    if source_stamp() != spec["source"] and numerics_version() != spec["code"]:
        raise StudyError("heomcore itself was changed or upgraded during this run. Start the run again.")
    shelf = FolderShelf(ledger.folder)

    def compute(task: Task, progress: Progress) -> None:
        limit = spec["memory_limit"]
        shelf.save(task.name, run_task(task, shelf, threads=threads, memory_limit=limit, progress=progress))

    for task in pickle.loads(b64decode(spec["tasks"])):  # by the same code, as was just checked
        if task.name not in shelf:
            title = f"{task.stage} of {task.label}" if task.label else task.stage
            yield Step(f"{title} ({task.name.partition('/')[2]})", task_seconds(task), partial(compute, task))


def _gather(ledger: Ledger, name: str, spec: dict[str, Any], journal: Journal, progress: Progress) -> None:
    from dataclasses import replace

    from heomcore._store.gather import gather
    from heomcore._study import load_study

    def advance(fraction: float) -> None:
        _current_spec(ledger, name)
        progress(fraction)

    study = replace(load_study(spec["study"]), warnings=tuple(spec["warnings"]))
    for warning in gather(ledger.folder, study, spec["points"], name.rpartition("-")[2], advance):
        journal.write(WARNING + warning)


def _figure_steps(ledger: Ledger, spec: dict[str, Any]) -> Iterator[Step]:
    from heomcore._figures.draw import draw_figure

    def draw(request: dict[str, Any], progress: Progress) -> None:
        draw_figure(request, ledger.folder)

    for request in spec["requests"]:
        yield Step(f"figure {request['files'][0]}", 1.0, partial(draw, request))


def _report(error: Exception, journal: Journal, context: str = "") -> None:
    if isinstance(error, StudyError | WriteError):
        journal.write(f"{ERROR}{context}{error}")
    else:
        journal.write(traceback.format_exc())
        journal.write(f"{ERROR}{context}{type(error).__name__}: {' '.join(str(error).split())}")


def main() -> None:
    folder, name, threads = sys.argv[1:]
    ledger = Ledger(Path(folder))
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, threads))
    # For the compiled kernel, if both the installation and the home folder are read-only on this node.
    os.environ["HEOMCORE_SPARE_CACHE"] = str(ledger.root.absolute() / "kernels")
    journal = Journal(ledger.log(name), name)
    try:
        well = run_job(ledger, name, int(threads), journal)
    except KeyboardInterrupt:
        well = False
    except Exception as error:
        _report(error, journal)
        well = False
    # Every file is closed. Tearing down Numba takes time, and HDF5 can crash on a file it failed to write.
    os._exit(0 if well else 1)


if __name__ == "__main__":
    main()
