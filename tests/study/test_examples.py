"""The studies in config/ run, and the schema beside them is current."""

import json
import re
import warnings
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml

import heomcore
from heomcore._study import json_schema, load_study
from heomcore._study.schema import known_keys

CONFIG = Path(__file__).parents[2] / "config"
EXAMPLES = sorted(path.name for path in CONFIG.glob("*.yaml"))
SHORT = {"time": {"t1": {"stop": 240, "step": 8}, "t2": [0, 50], "t3": {"stop": 240, "step": 8}}}
SHORTENED = {
    "config.yaml": SHORT,
    "fmo.yaml": SHORT | {"numerics": {"pade": 0, "depth": 2}},
    "sweep.yaml": SHORT | {"sweep": {"V": [-360, 0], "U": [0, 360]}},
}


def test_the_committed_schema_is_current():
    committed = json.loads((CONFIG / "study.schema.json").read_text())
    assert committed == json_schema(), "Run: heomcore schema > config/study.schema.json"


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_schema_accepts_an_example_but_not_a_slip_in_it(name):
    validator = jsonschema.Draft202012Validator(json_schema())
    example = yaml.safe_load((CONFIG / name).read_bytes())
    validator.validate(example)
    validator.validate(load_study(CONFIG / name).resolved)
    for slip in ({"temperature": -1}, {"system": {"dipols": [1]}}, {"numerics": {"depth": "deep"}}):
        assert not validator.is_valid(example | slip)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_and_its_window_holds_its_absorption(name):
    study = load_study(CONFIG / name, SHORTENED.get(name))
    with (
        pytest.warns(heomcore.StudyWarning)
        if name in SHORTENED
        else warnings.catch_warnings(action="error", category=heomcore.StudyWarning)
    ):
        data = heomcore.simulate(study.resolved)
    for signal in (signal.name for signal in study.signals):
        assert np.isfinite(data[signal]).all() and abs(data[signal]).max() > 0
    assert (abs(data.absorption.isel(w1=[0, -1])) < 0.1 * data.absorption.max("w1")).all()
    assert f"`{name}`" in (CONFIG.parent / "docs/gallery.md").read_text(encoding="utf-8")


def test_the_starter_s_suggestions_work_once_uncommented(tmp_path):
    text = (CONFIG / "starter.yaml").read_text(encoding="utf-8")
    settings, suggestions = text.split("# The frequency window")
    (tmp_path / "all.yaml").write_text(settings + "\n".join(re.findall(r"^# ([a-z ].*)", suggestions, re.M)))
    study = load_study(tmp_path / "all.yaml")
    assert (len(study.points), study.frequency.axis[0]) == (12, 11900)


def test_the_manual_names_every_key():
    manual = (CONFIG.parent / "docs" / "settings.md").read_text(encoding="utf-8")
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    assert known_keys() <= quoted
