"""The text that `heomcore plan` prints: a study's points, the sizes of their hierarchies, and the cost.

Each function `_*_lines` yields the lines of one paragraph. Times are in seconds of one core, and memory and
disk are in bytes.

A task's *spread* is the factor by which its estimated cost may be off, either way. It is `KNOWN` if the size
of the hierarchy is known, and larger if the trial run had to guess or extrapolate that size.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from heomcore._amounts import duration, size
from heomcore._input.text import counted, one_line, value_text
from heomcore._run.trial import KNOWN
from heomcore._spectroscopy.cost import PROCESS_BYTES
from heomcore._spectroscopy.memory import allowed_bytes
from heomcore._stages import RULES
from heomcore._workflow.job import FIGURES_RULE, GATHER_RULE, START_SECONDS, Job
from heomcore._workflow.plan import Plan

_MOST_POINTS_SHOWN = 12
_MOST_VALUES_SHOWN = 8  # a swept setting with more values is listed by its first three and its last

# The titles of each table's columns, with what they mean.
_SITE_COLUMNS = {
    "Site": "the number by which the study and the results know the site",
    "Name": "its residue in the structure file, or the name of a further state",
    "Energy, cm-1": "its site energy",
    "Dipole, D": "the length of its transition dipole",
    "Strongest coupling, cm-1": "its V of the largest size",
    "To site": "the other site of that coupling",
}
_HIERARCHY_COLUMNS = {
    "Point": "one case at one value of each swept setting",
    "Pade order": "N of the [N/N] approximant of the baths' Bose function; colder baths need a higher one",
    "ADOs": "the expected number of auxiliary density operators; time and memory grow with it",
    "Criterion": "how well that order serves; its error is about 1/Criterion^2",
    "Bath expansion error": "the relative error from writing each bath as a few exponentials",
}
_RULE_COLUMNS = {
    "Rule": "a step of the calculation, in running order",
    "Tasks": "the step's results that the study needs; points share them where they can",
    "To do": "the tasks that are not yet in the results folder",
    "Jobs": "the processes that will compute those; they can run side by side",
    "Core time": "the time of all those jobs on one core",
    "Memory a job": "the peak of the largest of those jobs",
    "Disk": "the size of the step's files, finished ones included",
}


def overview(plan: Plan) -> str:
    """Return the whole text for a plan."""
    parts = (_study_lines, _site_lines, _hierarchy_lines, _rule_lines, _total_lines)
    return "\n\n".join(filter(None, ("\n".join(lines(plan)) for lines in parts)))


def core_seconds(jobs: Collection[Job]) -> float:
    """Return the estimated time of running these jobs one after the other, their starts included."""
    return sum(START_SECONDS + job.seconds for job in jobs)


def peak_memory(jobs: Collection[Job]) -> float:
    """Return the estimated memory of the largest of these jobs."""
    return max((job.memory for job in jobs), default=0.0)


def time_range(plan: Plan) -> tuple[float, float]:
    """Return the least and the most time that the due jobs may take, if all are off by their full spread."""
    tasks = [plan.graph.tasks[name] for name in plan.pending]
    # Starting the jobs, gathering and drawing do not depend on the hierarchy.
    overhead = core_seconds(plan.due.values()) - sum(task.cost.seconds for task in tasks)
    least = overhead / KNOWN + sum(task.cost.seconds / task.spread for task in tasks)
    most = overhead * KNOWN + sum(task.cost.seconds * task.spread for task in tasks)
    return least, most


def memory_range(plan: Plan) -> tuple[float, float]:
    """Return the least and the most memory that the largest due job may take."""
    tasks, peak = [plan.graph.tasks[name] for name in plan.pending], peak_memory(plan.due.values())
    # Only a task that could turn out to be the largest widens the range.
    spread = max((task.spread for task in tasks if task.cost.memory >= peak / task.spread), default=KNOWN)
    return max(peak / spread, min(peak / KNOWN, PROCESS_BYTES)), peak * spread


def _study_lines(plan: Plan) -> Iterator[str]:
    """Describe the study's points, signals and axes, and how each of its files was read."""
    study = plan.study
    yield f"Study {study.name}: {counted(len(study.points) + plan.points_left_out, 'point')}"
    if plan.points_left_out:
        yield f"  This plan is for an even sample of {len(study.points):,} of them:"
    for dim, values in study.coords.items():
        is_short = len(values) <= _MOST_VALUES_SHOWN or dim == "case"
        shown = values if is_short else [*values[:3], "...", values[-1]]
        yield f"  {dim} ({len(values)}): {', '.join(map(value_text, shown))}"
    yield f"  signals: {', '.join(signal.name for signal in study.signals)}"
    axis, origin = study.frequency.axis, "assumed" if plan.assumes_grids else "chosen"
    if any(signal.frequencies for signal in study.signals):
        yield f"  frequencies: {axis[0]:g} to {axis[-1]:g} cm-1, {len(axis)} values"
    for delay in study.frequency.automatic:
        step, count = plan.grids[delay]
        yield f"  {delay}, {origin}: {{stop: {step * count:g}, step: {step:g}}}"
    if plan.assumes_grids:
        yield "  The run will choose its grids. That takes too much time or memory for a plan."
    yield f"  results: {plan.workspace.folder}"
    if study.table_readings:
        yield "Tables:"
        yield from (f"  {one_line(reading)}" for reading in study.table_readings)


def _site_lines(plan: Plan) -> Iterator[str]:
    """List the sites of the first point that has a structure or further states, for the user to check."""
    if not (point := next((point for point in plan.study.points if point.site_labels), None)):
        return
    hamiltonian, dipoles = point.settings.system._excited.real, point.settings.system._dipoles
    couplings = hamiltonian - np.diag(hamiltonian.diagonal())
    rows = []
    for site, label in enumerate(point.site_labels):
        energy, dipole = hamiltonian[site, site], np.linalg.norm(dipoles[site])
        partner = int(np.abs(couplings[site]).argmax())
        coupling = couplings[site, partner]
        strongest = (f"{coupling:.1f}", str(partner + 1)) if coupling else ("-", "-")
        rows.append((str(site + 1), one_line(label) or "-", f"{energy:g}", f"{dipole:.4g}", *strongest))
    yield _heading(counted(len(point.site_labels), "site"), point.label)
    yield from _table(_SITE_COLUMNS, rows)


def _hierarchy_lines(plan: Plan) -> Iterator[str]:
    """List each point's expected hierarchy. Of a long sweep, only the largest hierarchies are listed."""
    pairs = list(zip(plan.study.points, plan.graph.forecasts, strict=True))
    largest = sorted(range(len(pairs)), key=lambda number: -pairs[number][1].ado_count)[:_MOST_POINTS_SHOWN]
    rows = []
    for point, forecast in (pairs[number] for number in sorted(largest)):
        criterion = f"{forecast.criterion:.1f}" if math.isfinite(forecast.criterion) else "-"
        baths = zip(point.bath_names, forecast.bath_errors, strict=True)
        errors = ", ".join(f"{name} {error:.1e}" for name, error in baths) or "no bath"
        label = point.label or plan.study.name
        rows.append((label, str(forecast.pade), f"{forecast.ado_count:,}", criterion, errors))
    yield from _table(_HIERARCHY_COLUMNS, rows)
    if unlisted := len(pairs) - len(largest):
        worst = max((error for _, forecast in pairs for error in forecast.bath_errors), default=0.0)
        yield f"The other {unlisted:,} need no more ADOs. The worst bath error is {worst:.1e}."
    point, forecast = pairs[largest[0]]
    if point.bath_names:
        yield _heading("Baths", point.label)
    for name, terms in zip(point.bath_names, forecast.bath_terms, strict=True):
        yield f"  {name}: {terms}"
    yield "The converge stage makes the final choice."


def _rule_lines(plan: Plan) -> Iterator[str]:
    """List each rule's tasks and due jobs, with their cost. The disk of `transform` includes `spectra.nc`."""
    rows = []
    for rule in (*RULES, GATHER_RULE, FIGURES_RULE):
        tasks = [task for task in plan.graph.tasks.values() if task.stage.rule == rule]
        jobs = [job for job in plan.due.values() if job.rule == rule]
        cost = f"{len(jobs):,}", duration(core_seconds(jobs)), size(peak_memory(jobs))
        if tasks:
            to_do = sum(task.name in plan.pending for task in tasks)
            disk = sum(task.cost.disk for task in tasks)
            rows.append((rule, f"{len(tasks):,}", f"{to_do:,}", *cost, size(disk)))
        elif jobs:
            rows.append((rule, "-", "-", *cost, "-"))
    yield from _table(_RULE_COLUMNS, rows)


def _total_lines(plan: Plan) -> Iterator[str]:
    """Give the time, memory and disk of the whole run, with the range that the estimates allow."""
    yield from plan.notices
    if not (jobs := plan.due.values()):
        yield "Everything is computed already."
        return
    seconds, memory = core_seconds(jobs), peak_memory(jobs)
    disk = sum(task.cost.disk for task in plan.graph.tasks.values())
    yield f"Estimated time: {duration(seconds)} on one core, in {len(jobs):,} jobs."
    line = "It may take from {} to {}".format(*map(duration, time_range(plan)))
    if any(plan.graph.tasks[name].spread > KNOWN for name in plan.pending):
        least, most = map(size, memory_range(plan))
        line += f", and from {least} up to {most}: a short trial could not choose every hierarchy"
    yield f"{line}."
    # The highest priority is the length of the longest chain of jobs, in tenths of a second.
    yield f"With a core for each job: {duration(max(job.priority for job in jobs) / 10)}."
    yield f"Estimated memory: {size(memory)} for the largest job."
    if memory > (limit := allowed_bytes(plan.study.execution.memory_limit)):
        yield f"That is more than the limit of {size(limit)}. Raise the tolerance, or set numerics.budget."
    yield f"Estimated disk: {size(disk)}."
    if plan.points_left_out:  # this is an upper bound, since points may share stages
        whole_time, whole_disk = duration(plan.scale * seconds), size(plan.scale * disk)
        yield f"\nThe whole sweep: up to about {whole_time}, and {whole_disk} of disk."


def _heading(subject: str, point_label: str) -> str:
    return f"{subject} at {point_label}:" if point_label else f"{subject}:"


def _table(columns: Mapping[str, str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Yield a table, with its first column aligned left and the others right; then what each column means."""
    rows = [list(columns), *rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *cells in rows:
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
    yield from (f"  * {title}: {meaning}" for title, meaning in columns.items())
