"""The stages that propagate, from records to records."""

from dataclasses import replace
from time import monotonic

import numpy as np

from heomcore._pipeline import records
from heomcore._pipeline.labels import time_coordinate
from heomcore._pipeline.physics import grids
from heomcore._pipeline.work import Work
from heomcore._record import Record, Variable
from heomcore._response import stages
from heomcore._response.chain import respond
from heomcore._response.disorder import site_shifts
from heomcore._response.orientation import sample_weights
from heomcore._response.signals import THIRD_ORDER, TIME_FUNCTIONS

_UNSAVED_SECONDS = 1.0  # of samples, after which their sum is saved
_SAVING_SHARE = 0.03  # seconds of saving that one of those may cost


def _engine(work: Work) -> stages.Engine:
    model, choice = work.model(), work.input("choice")
    hierarchy, threshold = records.hierarchy_of(choice, model), float(choice.attrs["filter"])
    return stages.Engine(
        model,
        hierarchy,
        work.budget.magnified(choice.attrs["magnification"]),
        records.envelopes_of(choice),
        threshold,
        work.threads,
        work.progress,
    )


def equilibrium(work: Work) -> Record:
    return records.state_record(stages.equilibrium(_engine(work), work.task.kind[0], work["temperature"]))


def propagate_t1(work: Work) -> Record:
    times, start = np.array(work["times"], float), work.input("start")["state"]
    if work.task.kind == "eg":
        return records.trajectory_record(
            stages.propagate_t1(_engine(work), start, times, work["delay"]), "t1", times, ("axis",)
        )
    terms = stages.linear(_engine(work), work["name"], start, times)
    return Record({"t1": time_coordinate("t1", times), work["name"]: _uncontracted(work["name"], terms)})


def branch_t2(work: Work) -> Record:
    times, first = np.array(work["times"], float), records.trajectory_of(work.input("t1"))
    result = stages.branch_t2(_engine(work), first, work.task.kind, times, tuple(work["shard"]))
    delay = "dq_t2" if work.task.kind == "fg" else "t2"
    record = records.trajectory_record(result, delay, times, ("t1_rank", "axis"))
    record.attrs["t1_basis"] = records.fingerprint(first)
    return record


def heisenberg_t3(work: Work) -> Record:
    times = np.array(work["times"], float)
    return records.trajectory_record(
        stages.heisenberg_t3(_engine(work), work.task.kind, times), "t3", times, ("axis",)
    )


def sample_disorder(work: Work) -> Record:
    """The sum over one strand of one scramble. It goes on from the longest sum so far that is no longer."""
    count, (strand, strands), earlier = work["count"], work["strand"], _earlier_sum(work)
    done, loss = (earlier.attrs["samples"], earlier.attrs["compression_loss"]) if earlier else (0, 0.0)
    sums = {name: earlier[name].astype(complex) for name in work["names"]} if earlier else {}

    engine, time = replace(_engine(work), progress=None), grids(work["time"])
    weights = sample_weights(work["orientation"], np.array(work["polarizations"]))
    shifts = site_shifts(work["sigma"], work["seed"], work["scramble"], count * strands)[strand::strands]
    next_save = monotonic() + _UNSAVED_SECONDS
    for sample in range(done, count):
        own = replace(engine, model=work.model(shifts[sample]))
        results, own_loss = respond(own, work["temperature"], work["names"], time, weights)
        loss = max(loss, own_loss)
        for name, values in results.items():
            if name in sums:
                sums[name] += values
            else:
                sums[name] = values.astype(complex)
        if sample + 1 < count and (now := monotonic()) >= next_save:
            work.shelf.save_unfinished(work.task.name, _sum_record(work, sums, sample + 1, loss))
            next_save = monotonic() + _UNSAVED_SECONDS * max(1, (monotonic() - now) / _SAVING_SHARE)
        if work.progress:
            work.progress((sample + 1 - done) / (count - done))
    sums = {name: values.astype(engine.budget.complex_type) for name, values in sums.items()}
    return _sum_record(work, sums, count, loss)


def _earlier_sum(work: Work) -> Record | None:
    if unfinished := work.shelf.load_unfinished(work.task.name):
        return unfinished
    prefix = work.task.name.rpartition("-")[0] + "-"
    finished = (int(name.removeprefix(prefix)) for name in work.shelf.names(prefix))
    done = max((number for number in finished if number < work["count"]), default=0)
    return work.shelf.load(f"{prefix}{done}") if done else None


def _sum_record(work: Work, sums: dict[str, np.ndarray], samples: int, loss: float) -> Record:
    variables = {name: time_coordinate(name, grid) for name, grid in grids(work["time"]).items()}
    variables |= {name: _uncontracted(name, sums[name]) for name in work["names"]}
    if work["polarizations"]:
        vectors = np.array(work["polarizations"])
        variables["polarization"] = Variable(
            ("setting", "pulse", "xyz"), vectors, "polarizations that were summed"
        )
    return Record(variables, {"samples": samples, "compression_loss": float(loss)})


def _uncontracted(name: str, values: np.ndarray) -> Variable:
    """A time function before its polarization is applied."""
    function = TIME_FUNCTIONS[name]
    index = "site" if name == "chiral_response" else "axis"
    dims = (
        ("weight", *function.dims) if name in THIRD_ORDER else ("t1", f"detected_{index}", f"excited_{index}")
    )
    return Variable(dims, values, function.long_name)
