"""Which stages action detection shares and which it leaves out, and the checks of its key."""

from collections import Counter

import pytest
from pipeline.test_sharing import STUDY, TRIMER, tasks_of

import heomcore
from heomcore._figures.catalogue import plan_figures
from heomcore._study import load_study

YIELDS = {"detection.double_yield": [0, 0.5, 1, 1.25, 1.5, 1.75, 2]}
ONE = {"detection": {"double_yield": 1}}
PULSES = {"pulses": {"center": 100, "duration": 15}}


def kinds(**changes):
    return Counter(name.partition("-")[0] for name in tasks_of(**changes))


@pytest.mark.parametrize("extra", [{}, PULSES, {"disorder": {"sigma": 40, "samples": "auto"}}])
def test_a_sweep_over_the_yield_adds_only_transforms(extra):
    assert kinds(**extra, sweep=YIELDS) - kinds(**extra) == {"transform/spectra": 6}
    assert kinds(**extra, cases={"field": {}, "action": ONE}) - kinds(**extra) == {"transform/spectra": 1}


@pytest.mark.parametrize(
    ("changes", "needs_f"),
    [
        ({"signals": ["absorptive", "pump_probe"]}, False),
        ({"signals": ["absorptive"], "time": STUDY["time"] | {"t2": [200]}} | PULSES, False),
        ({"signals": ["absorptive"]} | PULSES, True),
        ({"signals": ["double_quantum"]}, True),
    ],
)
def test_complete_annihilation_skips_fe_and_keeps_f_only_for_r8(changes, needs_f):
    tasks = tasks_of(**changes, **ONE)
    assert not any(name.startswith("heisenberg_t3/fe") for name in tasks)
    assert any(name.startswith("branch_t2/fg") for name in tasks) == needs_f
    (choice,) = (task.stage for name, task in tasks.items() if name.startswith("converge/"))
    assert ("f" in choice.problem().models[0].hamiltonian) == needs_f
    assert not choice.problem().has_fe


def test_the_limit_on_doubly_excited_states_does_not_hold_where_they_are_not_built():
    chain = {"system": {"site_energies": [0] * 110, "V": 50, "dipoles": [1] * 110}, "signals": ["pump_probe"]}
    assert tasks_of(**chain, **ONE, baths={})
    for changes in ({"sweep": YIELDS}, ONE | {"system": chain["system"] | {"lifetimes": 1000}}):
        with pytest.raises(heomcore.StudyError, match="5,995 doubly excited states"):
            load_study(STUDY | chain | changes)


def test_with_lifetimes_each_yield_repeats_only_stages_with_f():
    decaying = {"system": TRIMER | {"lifetimes": 500}}
    added = kinds(**decaying, sweep={"detection.double_yield": [1, 2]}) - kinds(**decaying)
    assert added["heisenberg_t3/fe"] == 1
    assert not added.keys() & {"converge/choice", "propagate_t1/eg", "branch_t2/ee", "branch_t2/gg"}


def test_figures_name_the_detection_of_third_order_signals():
    study = load_study(STUDY | {"cases": {"field": {}, "action": ONE}})
    named = {job.name for job in plan_figures(study) if "action detection with Γ = 1." in job.caption}
    assert named == {"action", "action_absorptive"}


def test_detection_leaves_linear_signals_alone():
    assert tasks_of(signals=["absorption"], sweep=YIELDS).keys() == tasks_of(signals=["absorption"]).keys()


def test_a_study_object_keeps_its_detection(tmp_path):
    study = heomcore.Study(temperature=77, system=TRIMER, detection={"double_yield": "1.5"})
    study.save(tmp_path / "study.yaml")
    assert heomcore.Study.load(tmp_path / "study.yaml").detection.double_yield == 1.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"detection": {"double_yield": -1}}, "detection.double_yield is -1. Give at least 0"),
        ({"detection": {"double_yield": float("nan")}}, "detection.double_yield is .* Give a finite number"),
        ({"detection": {"double_yield": float("inf")}}, "detection.double_yield is .* Give a finite number"),
        ({"detection": {"double_yield": [1, 2]}}, "sweep"),
        ({"detection": {}}, "detection.double_yield is missing. Give the yield"),
        ({"detection": "fluorescence"}, "detection is .* double_yield"),
        ({"double_yield": 1}, "It belongs under detection"),
        ({"sweep": {"double_yield": [1, 2]}}, "It belongs under detection"),
    ],
)
def test_a_bad_detection_is_refused(changes, message):
    with pytest.raises(heomcore.StudyError, match=message):
        load_study(STUDY | changes)
