"""A study computes, checks and warns about only what its signals use."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import heomcore
from heomcore._run.graph import build_graph
from heomcore._study import load_study

pytestmark = pytest.mark.filterwarnings("error")

DIMER = {
    "temperature": 300,
    "system": {"site_energies": [12400, 12600], "V": -80, "dipoles": [1, -0.2]},
    "baths": {"solvent": {"type": "drude", "reorganization": 60, "correlation_time": 100}},
    "frequency": {"start": 11500, "stop": 13500, "step": 50},
}
GRID, SHORT = {"stop": 300, "step": 6}, {"stop": 20, "step": 4}


@pytest.mark.parametrize("t1", [[0], SHORT])
def test_pump_probe_alone_takes_one_t1_and_does_not_warn_of_it(t1):
    time = {"t1": t1, "t2": [0, 100], "t3": GRID}
    alone = heomcore.simulate(DIMER | {"signals": ["pump_probe"], "time": time})
    both = heomcore.simulate(DIMER | {"signals": ["pump_probe", "absorptive"], "time": time | {"t1": GRID}})
    assert alone.t1.values.tolist() == [0]
    np.testing.assert_allclose(
        alone.pump_probe, both.pump_probe, atol=2e-3 * float(abs(both.pump_probe).max())
    )
    with pytest.raises(heomcore.StudyError, match="one value of t1"):
        heomcore.pathway_spectrum(alone, "bleach", signal="absorptive")


def test_fluorescence_alone_stores_only_its_linear_response():
    tasks = build_graph(
        load_study(DIMER | {"signals": ["fluorescence"], "time": {"t1": GRID}})
    ).tasks.values()
    assert [task.stage.kind for task in tasks if task.stage.rule == "propagate_t1"] == ["linear"]


def test_the_double_quantum_window_follows_its_own_delay():
    def axis(**time):
        study = DIMER | {"signals": ["double_quantum"], "frequency": {}, "time": {"t3": GRID, **time}}
        return load_study(study).frequency.axis

    assert (
        axis(t1=SHORT, dq_t2=GRID) == axis(t1=[0], dq_t2=GRID) == axis(t1=GRID) != axis(t1=GRID, dq_t2=SHORT)
    )
    with pytest.raises(heomcore.StudyError, match="time.dq_t2 is missing"):
        axis(t1=[0])


@pytest.mark.parametrize(
    "change",
    [
        {"sweep": {"baths.solvnt.reorganization": [1]}},
        {"cases": {"a": {"baths": {"solvnt": {"sites": [1]}}}}},
    ],
)
def test_a_bath_that_does_not_exist_is_called_so(change):
    with pytest.raises(
        heomcore.StudyError, match="bath 'solvnt', which does not exist. Did you mean solvent"
    ):
        load_study(DIMER | change)


def test_a_bath_of_no_strength_has_no_expansion():
    with pytest.raises(heomcore.StudyError, match="baths.solvent has zero strength"):
        key = "baths.solvent.reorganization"
        heomcore.bath_expansion(DIMER | {"sweep": {key: [0, 60]}}, "solvent", **{key: 0})


def test_planning_holds_no_matrix_for_each_site():
    sites = 200
    system = {"site_energies": [12000] * sites, "V": -100, "dipoles": [1] * sites}
    changes = {"signals": ["absorption"], "time": {"t1": {"stop": 1020, "step": 4}}}
    study = load_study(DIMER | changes | {"system": system, "numerics": {"tolerance": 0.1}})
    tracemalloc.start()
    build_graph(study, stored=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * sites**3 / 2


def test_a_job_loads_nothing_that_reads_studies():
    modules = "_workflow.worker _workflow.instructions _run.files _run.graph _signals"
    code = (
        "".join(f"import heomcore.{name}; " for name in modules.split()) + "import sys; print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "heomcore.baths" in loaded
    assert not {
        "heomcore._study",
        "heomcore._input.tables",
        "heomcore._input.units",
        "yaml",
        "xarray",
        "numba",
    } & set(loaded)
