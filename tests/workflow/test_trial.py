"""What a plan learns from its trial run. The benchmark `forecasts` checks its times."""

import re
import sys

import pytest
from workflow.driving import compute, dimer, plan_of

import heomcore
from benchmarks.rows import simulate
from benchmarks.stages import chain
from heomcore._progress import progress_bar
from heomcore._stages.converge import Converge
from heomcore._workflow.plan import with_trial
from heomcore._workflow.plan_printout import overview


def test_a_plan_knows_the_hierarchy_that_the_run_will_choose(tmp_path):
    study = chain(3) | {"results_dir": str(tmp_path)}
    guessed = plan_of(study)
    tried = with_trial(guessed)
    assert (
        tried.graph.forecasts[0].ado_count
        == simulate(study).ado_count
        != guessed.graph.forecasts[0].ado_count
    )
    assert tried.jobs.keys() == guessed.jobs.keys()
    assert re.search(r"It may take from .+ to [^,]+\.\n", overview(tried))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seconds", [1e-6, 0.3])
def test_a_trial_that_is_skipped_or_cut_short_widens_the_range(tmp_path, monkeypatch, seconds):
    monkeypatch.setattr("heomcore._run.trial.TRIAL_SECONDS", 1e-6)
    monkeypatch.setattr("heomcore._stages.converge.TRIAL_SECONDS", 20 * seconds)
    text = repr(heomcore.plan(chain(6) | {"results_dir": str(tmp_path)}))
    assert "a short trial could not choose every hierarchy" in text


def test_finished_work_needs_no_trial(tmp_path, monkeypatch):
    study = dimer(results_dir=str(tmp_path), numerics={"tolerance": 0.03})
    compute(study)
    monkeypatch.setattr("heomcore._stages.converge.Converge.search", None)
    assert heomcore.plan(study).seconds > 0  # the figures are still to draw


@pytest.fixture
def every_report(monkeypatch):
    monkeypatch.setattr("heomcore._progress._QUIET_SECONDS", 0)
    monkeypatch.setattr("heomcore._progress._TERMINAL_SECONDS", 0)
    monkeypatch.setitem(sys.modules, "ipykernel", sys)  # a notebook gets the bar, though it is no terminal


def test_choosing_reports_its_progress(every_report, monkeypatch, capsys):
    search = Converge.search

    def search_and_stop(*arguments, **options):
        search(*arguments, **options)
        raise KeyboardInterrupt

    monkeypatch.setattr(Converge, "search", search_and_stop)
    with pytest.raises(KeyboardInterrupt):
        heomcore.simulate(chain(3))
    assert len(set(re.findall(r"heomcore: +(\d+)%.*?<\d\d:\d\d", capsys.readouterr().err))) > 2


def test_progress_may_fall(every_report, capsys):
    with progress_bar("work") as show:
        for fraction in (0.5, 0.2, 0.3):
            show(fraction)
    assert re.findall(r"(\d+)%", capsys.readouterr().err) == ["0", "50", "20", "30"]
