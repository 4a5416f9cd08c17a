"""The `contract` stage: one point's time functions at its polarization."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from heomcore._dynamics.factors import Trajectory
from heomcore._errors import StudyError
from heomcore._model import Model
from heomcore._pipeline import records
from heomcore._pipeline.labels import labelled
from heomcore._pipeline.physics import grids
from heomcore._pipeline.work import Work
from heomcore._record import Record
from heomcore._response import contraction
from heomcore._response.common_mode import live_grids
from heomcore._response.disorder import SCRAMBLES, Average
from heomcore._response.orientation import linear_weights, sample_mixture, third_order_weights
from heomcore._response.pathways import pathways_of
from heomcore._response.signals import LINEAR, THIRD_ORDER, TIME_FUNCTIONS, blocks_of

Factor = Callable[[str, np.ndarray], np.ndarray]
"""Multiplies the named time function by the common mode's factor, in place."""


def contract(work: Work) -> Record:
    budget, model, choice = work.budget, work.model(), work.input("choice")
    live = live_grids(grids(work["time"]), records.envelopes_of(choice), budget.tolerance)
    factor = partial(work.common_mode(model).apply, time=live)
    arrays, loss = _average(work, factor) if work.task.kind == "average" else _single(work, model, factor)
    for name in work["names"]:
        arrays[name] = arrays[name].astype(budget.complex_type, copy=False)
    error = budget.magnified(choice.attrs["magnification"]).numerical_error(loss)
    return Record(labelled(arrays, work["time"]), {"numerical_error": error})


def _linear(work: Work, name: str, terms: np.ndarray) -> np.ndarray:
    if name == "chiral_response":
        return terms.sum(axis=(1, 2)) / 3
    return np.tensordot(terms, linear_weights(np.array(work["polarization"]), work["orientation"]))


def _single(work: Work, model: Model, factor: Factor) -> tuple[dict[str, np.ndarray], float]:
    losses = [0.0]

    def load(record: Record) -> Trajectory:
        result = records.trajectory_of(record)
        losses.append(result.loss)
        return result

    def shards(block: str, first: Trajectory) -> Iterator[Trajectory]:
        for name in records.numbered(work.task.needs, block):
            record = work.shelf.load(name)
            if record.attrs["t1_basis"] != records.fingerprint(first):
                raise StudyError(
                    f"{name} was built on a t1 file that has since been replaced. Run with --forcerun "
                    "branch_t2."
                )
            yield load(record)

    needs, basis = work.task.needs, records.fock_basis_of(work.input("choice"))
    arrays = {name: _linear(work, name, work.input(name)[name]) for name in work["names"] if name in LINEAR}
    weights = third_order_weights(np.array(work["polarization"]), work["orientation"])[None]
    detections: dict[str, Trajectory] = {
        block: load(work.input(block)) for block in ("eg", "fe") if block in needs
    }
    for name in (name for name in work["names"] if name in THIRD_ORDER):
        _, *delays = TIME_FUNCTIONS[name].dims
        if blocks := blocks_of(name, doubles=work["doubles"])[0]:
            first = load(work.input(delays[-1]))
            branches = {block: shards(block, first) for block in blocks}
            arrays[name] = contraction.contract(
                model, basis, pathways_of(name), first, branches, detections, weights
            )[0]
        else:
            shape = (len(pathways_of(name)), *(len(work["time"][delay]) for delay in delays))
            arrays[name] = np.zeros(shape, work.budget.complex_type)
    return {name: factor(name, values) for name, values in arrays.items()}, max(losses)


def _average(work: Work, factor: Factor) -> tuple[dict[str, np.ndarray], float]:
    """The mean over the disorder's samples, reading one running sum at a time."""
    names, polarization = work["names"], np.array(work["polarization"])
    averages = {name: Average() for name in names}
    scales = dict.fromkeys(names, np.zeros(()))  # the sums whose largest value each error is relative to
    loss, all_samples = 0.0, 0
    for scramble in range(SCRAMBLES):
        totals, samples = dict.fromkeys(names, np.zeros((), complex)), 0
        for record in map(work.shelf.load, records.numbered(work.task.needs, scramble)):
            samples, loss = (
                samples + int(record.attrs["samples"]),
                max(loss, float(record.attrs["compression_loss"])),
            )
            summed = record["polarization"] if "polarization" in record.variables else np.empty(0)
            mixture = sample_mixture(polarization, work["orientation"], summed)
            for name in names:
                if name in THIRD_ORDER:
                    own, scale = factor(name, np.tensordot(mixture, record[name], 1))
                else:
                    terms = factor(name, record[name].astype(complex))
                    own = _linear(work, name, terms)
                    scale = terms / 3 if name == "chiral_response" else own
                totals[name], scales[name] = totals[name] + own, scales[name] + scale
        all_samples += samples
        for name in names if samples else ():
            averages[name].add(totals[name], samples)

    largest = {name: float(np.abs(scale).max()) / all_samples for name, scale in scales.items()}
    common = max((largest[name] for name in names if name in THIRD_ORDER), default=0.0)
    error = max(
        averages[name].largest_error(common if name in THIRD_ORDER else largest[name]) for name in names
    )
    return {name: averages[name].mean for name in names} | {"sampling_error": np.array(error)}, loss
