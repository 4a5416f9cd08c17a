"""A study that is too large is refused before its memory is used, with the setting that is to blame."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import heomcore
from heomcore._run.choose_grids import with_grids
from heomcore._run.graph import StudyStages, build_graph
from heomcore._run.tasks import Task
from heomcore._spectroscopy.stage import MemoryStore, Results
from heomcore._study import load_study
from heomcore._workflow.plan import make_plan

GRID, LONG = {"stop": 1020, "step": 4}, {"stop": 10000, "step": 1}
GIVEN, AUTO = {"t1": GRID, "t3": GRID}, {"t1": "auto", "t3": "auto"}
DIMER = {
    "temperature": 77,
    "system": {"site_energies": [12400, 12600], "V": -100, "dipoles": [1, -0.3]},
    "baths": {"solvent": {"type": "drude", "reorganization": 60, "correlation_time": 100}},
    "time": GIVEN,
    "execution": {"memory_limit": 1},
}
CHAIN = {"site_energies": [12500] * 100, "V": -60, "dipoles": [1] * 100}
VIBRONIC = DIMER["system"] | {"vibrations": {"ring": {"frequency": 200, "huang_rhys": 1, "levels": 49}}}
FINE = {"start": 12000, "stop": 13200, "step": 0.02}


@pytest.fixture
def peak_bytes():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


def start_a_run(study):
    make_plan(load_study(study))


@pytest.mark.parametrize(
    ("start", "changes", "cause"),
    [
        (heomcore.plan, {"time": GIVEN | {"t2": {"stop": 2000, "step": 2}}}, r"^time\.t2, .* 1,001 × 256"),
        (heomcore.simulate, {"time": AUTO | {"t2": {"stop": 10000, "step": 2}}}, r"^time\.t2: "),
        (start_a_run, {"time": {"t1": LONG, "t3": LONG}}, r"^time\.t3, time\.t1: "),
        (
            heomcore.plan,
            {"time": GIVEN | {"dq_t1": GRID | {"step": 1}}, "signals": ["double_quantum"]},
            "dq_t1",
        ),
        (heomcore.plan, {"frequency": FINE}, r"^frequency\.step: .* Raise frequency\.step"),
        (heomcore.simulate, {"frequency": FINE, "time": AUTO}, r"^frequency\.step: "),
        (heomcore.simulate, {"system": CHAIN, "time": AUTO}, "^system has 100 singly and 4,950 doubly"),
        (heomcore.plan, {"system": VIBRONIC}, "^system has 4,802 singly"),
        (heomcore.plan, {"execution": {"memory_limit": 0.1}}, r"Raise execution\.memory_limit"),
    ],
)
def test_the_refusal_comes_first_and_names_the_cause(start, changes, cause, peak_bytes):
    with pytest.raises(heomcore.StudyError, match=cause) as refusal:
        start(DIMER | changes)
    assert "numerics" not in str(refusal.value)
    assert peak_bytes() < 200 * 2**20


def test_a_few_waiting_times_are_not_blamed_for_long_automatic_grids():
    study = load_study(DIMER | {"time": AUTO | {"t2": [0, 100]}, "signals": ["absorptive"]})
    with pytest.raises(heomcore.StudyError, match=r"^time\.t3, time\.t1: .* give shorter grids"):
        build_graph(with_grids(study, {"t1": (2.0, 2048), "t3": (2.0, 3584)}))


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"time": {"t1": LONG, "t3": LONG}}, "could not choose"),
        ({"system": CHAIN, "time": AUTO}, "t1, assumed"),
    ],
)
def test_a_plan_for_a_cluster_takes_little_memory_itself(changes, says, peak_bytes):
    estimate = heomcore.plan(DIMER | changes | {"execution": {"memory_limit": 1e9}})
    assert says in repr(estimate)
    assert peak_bytes() < 200 * 2**20 < 10 * 2**30 < estimate.peak_bytes


def test_the_envelopes_are_the_same_block_by_block(monkeypatch):
    time = {"t1": {"stop": 200, "step": 10}, "t2": [0, 50, 300], "t3": {"stop": 300, "step": 10}}
    (choice,) = StudyStages(load_study(DIMER | {"time": time}), "").choices
    whole = choice.problem().envelopes
    monkeypatch.setattr("heomcore._spectroscopy.time_function._BLOCK_VALUES", 100)
    assert whole.keys() == {"t1", "t3"}
    for delay, envelope in choice.problem().envelopes.items():
        assert envelope.heights[-1] < 0.5
        np.testing.assert_allclose(envelope.heights, whole[delay].heights, rtol=1e-6)


def test_a_very_large_sweep_is_planned_by_a_sample(monkeypatch):
    sweep = {"V": {"start": 10, "stop": 80, "step": 10}, "temperature": [100, 200, 300]}
    study = DIMER | {"signals": ["absorption"], "numerics": {"pade": 1, "depth": 2}, "sweep": sweep}
    monkeypatch.setattr("heomcore._workflow.plan._MOST_POINTS_PLANNED", 20)
    monkeypatch.setattr("heomcore._workflow.plan._SAMPLED_POINTS", 4)
    sampled = heomcore.plan(study)
    corners = heomcore.plan(study | {"sweep": {"V": [10, 80], "temperature": [100, 300]}})
    assert "24 points" in repr(sampled) and "V (2): 10, 80" in repr(sampled)
    assert sampled.seconds == pytest.approx(6 * corners.seconds, rel=0.1)


def test_a_hierarchy_that_outgrows_its_forecast_is_refused_before_it_is_propagated():
    chain = {"site_energies": [12500] * 6, "V": -60, "dipoles": [1] * 6}
    study = load_study(DIMER | {"system": chain, "numerics": {"pade": 1, "depth": 3}})
    tasks, store = build_graph(study, stored=False).tasks.values(), MemoryStore()
    task = next(task for task in tasks if (task.stage.rule, task.stage.kind) == ("heisenberg_t3", "fe"))
    store |= {each.name: each.run(Results(store)) for each in tasks if each.name in task.needs}
    hopeful = replace(task, size=replace(task.size, ados=task.size.ados / 10))
    limit = (hopeful.cost.memory + task.cost.memory) / 2 / 2**30
    with pytest.raises(heomcore.StudyError, match=r"needs 455 ADOs .* execution\.memory_limit"):
        hopeful.run(Results(store, memory_limit=limit))
    assert hopeful.run(Results(store, memory_limit=1))["basis"].shape[1] == 455


def test_the_forecast_knows_that_ringing_vibrations_keep_many_vectors_along_t2(monkeypatch):
    """The rule for smooth baths would give a sixth of these bytes."""
    run, shares = Task.run, []

    def compared(task, results):
        record = run(task, results)
        if (task.stage.rule, task.stage.kind) == ("branch_t2", "ee"):
            size = replace(task.size, ados=record["basis"].shape[1])
            shares.append(task.stage.rank(size) * size.state_bytes("ee") / record["basis"].nbytes)
        return record

    monkeypatch.setattr(Task, "run", compared)
    heomcore.simulate(Path(__file__).parents[2] / "config/samples/six_mode_dimer.yaml")
    assert len(shares) == 1 and 0.5 < shares[0] < 2
